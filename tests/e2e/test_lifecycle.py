"""Starting, stopping and replacing the process."""
import os
import pathlib
import signal
import socket
import subprocess
import threading

import pytest

from harness import BINARY, ENGINE, accepts, free_port, keys, wait_for
from harness.proxy import FAST_CHECKS, command, pool, write_yaml
from harness.websocket import echo_or_tunnel, echoes, open_tunnel


def ask(proxy, *words, **options):
    return command("signal", *words, "--pid-file", proxy.pid_path, **options)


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


@pytest.fixture
def systemd(own):
    notices = own(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    notices.bind("")
    notices.settimeout(15)
    return notices


def under(systemd, *held):
    """Options for a proxy's start."""
    environment = {**os.environ, "NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode()}
    if not held:
        return {"env": environment}
    numbers = " ".join(f"{number}<&{sock.fileno()}" for number, sock in enumerate(held, 3))
    activate = ["bash", "-c", f'LISTEN_PID=$$ LISTEN_FDS={len(held)} exec "$@" {numbers}', "-"]
    return {"env": environment, "wrapper": activate, "pass_fds": [sock.fileno() for sock in held]}


def test_systemd_passes_sockets_and_is_told_of_each_state(ringway, backends, own, systemd):
    proxy = ringway(pool(backends(1)), start=False)
    held = own(socket.create_server(("127.0.0.1", proxy.port)))
    for _ in range(2):
        with proxy.connect() as early:  # while no process runs
            proxy.start(**under(systemd, held))
            assert early.request().status == 200
        proxy.reload()
        proxy.stop()
        assert [systemd.recv(99).split()[0] for _ in range(5)] == [b"READY=1", b"RELOADING=1", b"READY=1", b"STOPPING=1",
                                                                   b"EXTEND_TIMEOUT_USEC=5050000"]


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this host has no IPv6")
def test_a_bare_port_takes_systemds_socket_of_each_family_through_a_hand_over(ringway, backends, own, systemd):
    proxy = ringway(pool(backends(1)), start=False)
    proxy.listener["listen"] = proxy.port
    held = [own(socket.create_server(("", proxy.port), family=family)) for family in (socket.AF_INET, socket.AF_INET6)]
    proxy.start(**under(systemd, *held))
    for _ in range(2):
        for host in ("127.0.0.1", "::1"):
            with socket.create_connection((host, proxy.port), 10) as sock:
                sock.sendall(b"GET / HTTP/1.0\r\n\r\n")
                assert sock.recv(12) == b"HTTP/1.1 200"
        ask(proxy, "hand-over")


def test_a_successor_under_systemd_is_no_child_of_its_predecessor(ringway, backends, systemd):
    proxy = ringway(pool(backends(1, echo_or_tunnel)), top={"shutdown_grace": "1h"}, **under(systemd))
    with open_tunnel(proxy):
        ask(proxy, "hand-over")
        assert [systemd.recv(99) for _ in range(2)] == [b"READY=1", b"MAINPID=%d" % proxy.pid]
        assert f"PPid:\t{proxy.process.pid}\n" not in pathlib.Path(f"/proc/{proxy.pid}/status").read_text()
        for _ in range(2):
            proxy.process.terminate()
            assert systemd.recv(99) == b"EXTEND_TIMEOUT_USEC=3605000000"
    proxy.path.write_text("broken: [")
    assert "the new process failed" in ask(proxy, "hand-over", status=1).stderr and proxy.get().status == 200


def test_a_successor_keeps_only_systemds_sockets_for_good(ringway, backends, own, systemd):
    proxy, extra = ringway(pool(backends(1)), start=False), free_port()
    proxy.config["listeners"].append({"listen": f"127.0.0.1:{extra}", "pool": "p"})
    proxy.start(**under(systemd, own(socket.create_server(("127.0.0.1", proxy.port)))))
    ask(proxy, "hand-over")
    proxy.process.wait(15)
    proxy.config["listeners"].pop()
    proxy.reload()
    wait_for(lambda: not accepts(extra))


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this host has no IPv6")
@pytest.mark.parametrize("old, new", [("[::]:", ":"), ("0.0.0.0:", ":"), (":", "[::]:"), (":", "0.0.0.0:")])
def test_a_hand_over_never_takes_a_socket_of_other_families(ringway, backends, old, new):
    proxy = ringway(pool(backends(1)), start=False)
    proxy.listener["listen"] = f"{old}{proxy.port}"
    proxy.start()
    ask(proxy, "hand-over")
    proxy.listener["listen"] = f"{new}{proxy.port}"
    proxy.save()
    ask(proxy, "hand-over", status=1)
    wait_for(lambda: f"while listening on {old}{proxy.port}: that change needs a restart" in proxy.log())


def test_asking_for_a_reload_gives_its_outcome(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"backend_header": "X-Before"})
    proxy.listener["backend_header"] = "X-After"
    proxy.save()
    assert ask(proxy, "reload").stdout == "reloaded\n" and proxy.get().get("X-After")
    proxy.config["workers"] = 3
    proxy.save()
    assert ask(proxy, "reload", status=1).stderr == "workers cannot change in a reload: it needs a restart\n"


def test_askers_whose_signals_were_merged_are_all_answered(ringway, backends):
    proxy = ringway(pool(backends(1)))
    proxy.signal(signal.SIGSTOP)
    try:
        assert "does not answer" in ask(proxy, "reload", "--timeout", "100ms", status=1).stderr
        askers = [subprocess.Popen([BINARY, "signal", "reload", "--pid", str(proxy.pid)], stdout=subprocess.DEVNULL) for _ in range(2)]
        wait_for(lambda: pathlib.Path("/proc/net/unix").read_text().count("@ringway-answer-") >= 2)
    finally:
        proxy.signal(signal.SIGCONT)
    assert [asker.wait(30) for asker in askers] == [0, 0]


@pytest.mark.parametrize("words, status, message", [([], 2, "--pid or --pid-file"), (["--pid-file", "/dev/null"], 1, "cannot read a process id"),
                                                    (["--timeout", "5"], 2, "needs a unit")])
def test_asking_needs_a_process_and_a_timeout(words, status, message):
    assert message in command("signal", "reload", *words, status=status).stderr


def test_readiness_follows_the_named_pools(ringway, backends):
    needed, other = backends(2)
    proxy = ringway(pool([needed], health_check=FAST_CHECKS), pools={"other": pool([other], health_check=FAST_CHECKS)}, start=False)
    proxy.config["admin"]["ready_pools"] = ["p"]
    proxy.start()
    other.stop()
    wait_for(lambda: proxy.backends("other")[other.name]["state"] == "down")
    assert proxy.admin("/readyz").status == 200
    proxy.config["admin"]["ready_pools"] = ["p", "other"]
    proxy.reload()
    assert (proxy.admin("/readyz").status, proxy.admin("/readyz").body) == (503, b"pool other has no backend up\n")
    assert proxy.admin("/healthz").status == 200 and proxy.get().status == 200
    proxy.config["pools"]["other"]["backends"] = [needed.entry()]
    proxy.reload()
    wait_for(lambda: proxy.admin("/readyz").status == 200)
    proxy.config["admin"]["ready_pools"] = ["othre"]
    assert 'there is no pool "othre"; did you mean "other"?' in proxy.reload(400)["errors"][0]


def test_a_unix_socket_has_its_mode_through_reloads_and_hand_overs(ringway, backends, tmp_path):
    path = tmp_path / "s"
    proxy, listener = ringway(pool(backends(1)), start=False), {"listen": f"unix:{path}", "pool": "p", "mode": "0660"}
    proxy.config["listeners"].append(listener)
    proxy.start(umask=0o027)
    assert path.stat().st_mode & 0o777 == 0o660
    for action in ("reload", "hand-over"):
        for mode in ("0600", "0777", None):
            listener.update(mode=mode) if mode else listener.pop("mode")
            proxy.save()
            ask(proxy, action)
            assert path.stat().st_mode & 0o777 == int(mode or "0750", 8)
    path.chmod(0o700)
    proxy.reload()
    listener["mode"], proxy.config["access_log"] = "0666", {"path": "/no/such/folder/log"}
    proxy.reload(400)
    assert path.stat().st_mode & 0o777 == 0o700


def test_a_unix_socket_is_never_wider_than_its_mode(ringway, backends, tmp_path):
    path = tmp_path / "s"
    pause_after_bind = ["strace", "-f", "-qq", "-o", "/dev/null", "--seccomp-bpf", "-e", "trace=bind", "-e", "inject=bind:delay_exit=300ms"]
    proxy, first_seen = ringway(pool(backends(1)), listener={"listen": f"unix:{path}", "mode": "0600"}, start=False), []
    observer = threading.Thread(target=lambda: first_seen.append(wait_for(lambda: path.exists() and path.stat().st_mode) & 0o777))
    observer.start()
    proxy.start(wrapper=pause_after_bind, umask=0, env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"})
    observer.join()
    assert first_seen == [0o600]


def test_asking_leaves_a_stranger_alone():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as stranger:
        assert "not a running Ringway" in command("signal", "reload", "--pid", stranger.pid, status=1).stderr
    assert stranger.returncode == 0


def sockets_on(port):
    return subprocess.check_output(["ss", "-Hltn", f"sport = {port}"], text=True).count("\n")


def test_each_worker_has_a_socket_that_no_second_process_can_share(ringway, backends):
    proxy = ringway(pool(backends(1)), top={"workers": 3})
    assert sockets_on(proxy.port) == 3
    write_yaml(other := proxy.path.with_name("other.yaml"), {**proxy.config, "admin": "off"})
    assert "Address already in use" in command("run", "-c", other, status=1).stderr


def test_a_successor_with_fewer_workers_serves_every_socket(ringway, backends):
    proxy = ringway(pool(backends(1)), top={"workers": 4})
    proxy.config["workers"] = 1
    proxy.save()
    command("signal", "hand-over", "--pid-file", proxy.pid_path)
    assert proxy.process.wait(20) == 0
    assert {proxy.get().status for _ in range(40)} == {200} and sockets_on(proxy.port) == 4
