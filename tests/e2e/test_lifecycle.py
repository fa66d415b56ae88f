"""Starting, stopping and replacing the process."""
import os
import signal
import socket
import subprocess
import threading

import pytest

from harness import BINARY, ENGINE, accepts, keys, wait_for
from harness.proxy import FAST_CHECKS, command, pool
from harness.websocket import echo_or_tunnel, echoes, open_tunnel


def test_shutdown_fails_readiness_then_closes_then_finishes(ringway, backends):
    release = threading.Event()
    [server] = backends(1, lambda call: (call.request.target == "/" or release.wait(20)) and call.reply(body=b"done"))
    proxy = ringway(pool([server]), top={"shutdown_delay": "3s", "shutdown_grace": "1m"})
    with proxy.connect() as busy, proxy.connect() as idle:
        idle.request()
        busy.send(b"GET /slow HTTP/1.1\r\nHost: a\r\n\r\n")
        proxy.signal(signal.SIGTERM)
        wait_for(lambda: proxy.admin("/readyz").status == 503)
        assert proxy.get().status == 200
        wait_for(lambda: not accepts(proxy.port))
        assert idle.is_closed() and proxy.process.poll() is None
        release.set()
        response = busy.response()
        assert (response.body, response.get("Connection")) == (b"done", "close")
    assert proxy.process.wait(15) == 0


@pytest.mark.parametrize("grace, signals", [("100ms", 1), ("1h", 2)])
def test_the_grace_or_a_second_signal_ends_what_is_left(ringway, backends, grace, signals):
    proxy = ringway(pool(backends(1, echo_or_tunnel)), top={"shutdown_grace": grace})
    with open_tunnel(proxy) as tunnel:
        for _ in range(signals):
            proxy.signal(signal.SIGINT)
            wait_for(lambda: "shutting down" in proxy.log())
        assert tunnel.is_closed() and proxy.process.wait(15) == 0
    proxy.pid_path.unlink(missing_ok=True)


def test_a_taken_port_is_a_clear_failure(ringway, backends):
    proxy = ringway(pool(backends(1)))
    assert f"cannot listen on 127.0.0.1:{proxy.port}: Address already in use" in command("run", "-c", proxy.path, status=1).stderr


def test_a_restart_straight_after_a_crash_gets_its_ports(ringway, backends):
    proxy = ringway(pool(backends(1)))
    proxy.process.kill()
    proxy.process.wait()
    proxy.process = subprocess.Popen([BINARY, "run", "-c", proxy.path, "--pid-file", proxy.pid_path], stderr=subprocess.DEVNULL)
    wait_for(lambda: proxy.process.poll() is not None or proxy.pid == proxy.process.pid)
    assert proxy.get().status == 200


def test_workers_follow_the_affinity_and_the_engine_is_named(ringway, backends):
    proxy = ringway(pool(backends(1)), top={"workers": "auto"}, wrapper=["taskset", "-c", str(min(os.sched_getaffinity(0)))])
    [engine] = [labels["io_engine"] for name, labels, _ in proxy.series() if name == "build_info"]
    assert ENGINE in ("auto", engine)
    wait_for(lambda: f"1 worker, io_engine {engine}" in proxy.log())


def test_auto_falls_back_where_io_uring_is_forbidden(ringway, backends, tmp_path):
    forbid = ["strace", "-f", "-qq", "-o", "/dev/null", "--seccomp-bpf", "-e", "trace=io_uring_setup", "-e", "inject=io_uring_setup:error=EPERM"]
    proxy = ringway(pool(backends(1)), top={"io_engine": "auto"}, wrapper=forbid, env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"})
    assert proxy.get().status == 200 and proxy.metric("build_info", io_engine="epoll") == 1
    wait_for(lambda: "io_uring is not available" in proxy.log())


@pytest.mark.parametrize("headers", [[], ["Connection: close"]], ids=["kept", "new"])
def test_the_binary_is_replaced_under_load(ringway, nginx_backends, wrk, tmp_path, headers):
    link = tmp_path / "ringway"
    link.symlink_to(BINARY)
    proxy = ringway(pool(nginx_backends(3), health_check={"interval": "1s"}), top={"shutdown_grace": "20s"}, binary=link)
    proxy.api("pools/p/backends/n0/drain", "POST")
    load = wrk(proxy, headers=headers)
    for generation in range(1, 4):
        wait_for(lambda: proxy.metric("requests_total") > 200)
        before = proxy.pid
        proxy.signal(signal.SIGUSR2)
        wait_for(lambda: proxy.pid != before and proxy.log().count("info  stopped") == generation)
    load.finish()
    assert set(proxy.owners(keys(50)).values()) == {"n1", "n2"}


def test_a_successor_that_fails_leaves_the_old_process_serving(ringway, backends):
    proxy = ringway(pool(backends(1, echo_or_tunnel), health_check=FAST_CHECKS), top={"shutdown_grace": "20s"})
    with open_tunnel(proxy) as tunnel:
        proxy.path.write_text("broken: [")
        proxy.signal(signal.SIGUSR2)
        wait_for(lambda: "the new process failed" in proxy.log())
        assert proxy.pid == proxy.process.pid and proxy.get().status == 200
        proxy.save()
        proxy.signal(signal.SIGUSR2)
        wait_for(lambda: "has taken over" in proxy.log())
        assert echoes(tunnel) and proxy.get().status == 200
    assert proxy.process.wait(15) == 0


def test_systemd_passes_sockets_and_is_told_of_each_state(ringway, backends, own):
    proxy = ringway(pool(backends(1)), start=False)
    held = own(socket.create_server(("127.0.0.1", proxy.port)))
    systemd = own(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(f"\0ringway-{proxy.port}")
    systemd.settimeout(15)
    activate = ["bash", "-c", f'LISTEN_PID=$$ LISTEN_FDS=1 NOTIFY_SOCKET=@ringway-{proxy.port} exec "$@" 3<&{held.fileno()}', "-"]
    for _ in range(2):
        with proxy.connect() as early:  # while no process runs
            proxy.start(wrapper=activate, pass_fds=[held.fileno()])
            assert early.request().status == 200
        proxy.reload()
        proxy.stop()
        assert [systemd.recv(99).split()[0] for _ in range(4)] == [b"READY=1", b"RELOADING=1", b"READY=1", b"STOPPING=1"]
