"""Where the kernel's limits and habits show: local ports, keepalive, iowait, and a process that is held up."""
import os
import pathlib
import re
import signal
import socket
import subprocess
import threading
import time

import pytest

from harness import free_port, wait_for
from harness.backends import HttpBackend, TcpServer, tcp_echo
from harness.isolation import ip, isolated, set_network
from harness.peers import Dnsmasq
from harness.proxy import FAST_CHECKS, pool

TCP = {"protocol": "tcp"}
CONNECT_CHECKS = {"interval": "30ms", "timeout": "2s", "rise": 1, "fall": 1}


@isolated
@pytest.mark.parametrize("host", ["127.0.0.2", "both.test"])
def test_running_out_of_ports_blames_no_backend(ringway, own, tmp_path, host):
    server = own(TcpServer(tcp_echo, host="127.0.0.2"))
    dns = own(Dnsmasq(tmp_path, [("127.0.0.2", "both.test"), ("::1", "both.test")]))
    proxy = ringway(pool([f"{host}:{server.port}"], key="flow", health_check=CONNECT_CHECKS, ejection={"failures": 1, "max_share": "100%"}),
                    listener=TCP, top={"dns": {**dns.settings["dns"], "min_ttl": "30s"}})
    set_network("ipv4.ip_local_port_range", "40000 40029")
    for _ in range(40):
        own(socket.create_connection(("127.0.0.1", proxy.port), source_address=("127.0.0.1", free_port())))
    wait_for(lambda: "Cannot assign" in proxy.log())
    time.sleep(0.2)  # several checks, which leave no trace
    set_network("ipv4.ip_local_port_range", "40000 50000")
    assert proxy.metric("backend_errors_total") == proxy.metric("backend_errors_total", kind="local_shortage") >= 10
    assert proxy.metric("health_checks_total", result="failure") == 0 and "ejected" not in proxy.log()


@isolated
def test_a_backend_of_a_family_that_this_host_lacks_is_still_down(ringway):
    set_network("ipv6.conf.lo.disable_ipv6", 1)
    ringway(pool([{"name": "six", "address": "[::1]:9"}], health_check=CONNECT_CHECKS)).wait_state("six", "down")


@isolated
@pytest.mark.parametrize("vanishing", ["client", "backend"])
def test_keepalive_ends_a_tunnel_whose_peer_has_vanished_and_no_other(ringway, own, authority, vanishing):
    addresses = {"client": "192.0.2.1", "backend": "192.0.2.2"}
    for address in addresses.values():
        ip(f"address add {address}/32 dev lo")
    for name in ("time", "intvl", "probes"):
        set_network(f"ipv4.tcp_keepalive_{name}", 1)
    servers = [own(TcpServer(tcp_echo, host=host, tls=authority.server())) for host in (addresses["backend"], "127.0.0.1")]
    doomed, healthy = (ringway(pool([server], key="flow", tls={"verify": False}), listener=TCP) for server in servers)
    with healthy.connect() as bystander, doomed.connect(source=addresses["client"]) as wire:
        for each in (bystander, wire):
            each.send(b"hi")
            assert each.exactly(2) == b"hi"
        wait_for(lambda: not unacknowledged_bytes())
        ip(f"address del {addresses[vanishing]}/32 dev lo")
        wait_for(lambda: doomed.metric("connections_active") == 0)
        bystander.send(b"ok")
        assert bystander.exactly(2) == b"ok"


def tcp_sockets():
    return [line.split() for line in pathlib.Path("/proc/net/tcp").read_text().splitlines()[1:]]


def unacknowledged_bytes():
    return sum(int(row[4].split(":")[0], 16) for row in tcp_sockets())


def test_both_ends_of_a_silent_tunnel_are_probed_within_a_minute(ringway, own):
    server = own(TcpServer(tcp_echo))
    proxy = ringway(pool([server], key="flow"), listener=TCP)

    def seconds_to_probes():
        ours = [row for row in tcp_sockets() if row[1].endswith(f":{proxy.port:04X}") or row[2].endswith(f":{server.port:04X}")]
        return [int(row[5][3:], 16) / os.sysconf("SC_CLK_TCK") for row in ours if row[5].startswith("02:")]

    with proxy.connect():
        wait_for(lambda: len(seconds_to_probes()) == 2)
        assert max(seconds_to_probes()) <= 60


def test_a_short_tunnel_spends_no_system_call_on_keepalive(ringway, own, tmp_path):
    proxy = ringway(pool([own(TcpServer(tcp_echo))], key="flow"), listener=TCP)
    with subprocess.Popen(["strace", "-f", "-e", "trace=setsockopt", "-o", tmp_path / "calls", "-p", str(proxy.pid)],
                          stderr=subprocess.PIPE, text=True) as tracer:
        if "attached" not in tracer.stderr.readline():
            pytest.skip("this system refuses to trace a running process")
        for _ in range(20):
            with proxy.connect() as wire:
                wire.send(b"!")
                assert wire.exactly(1) == b"!"
        tracer.terminate()
    calls = (tmp_path / "calls").read_text()
    assert calls.count("TCP_NODELAY") == 20 and calls.count("SO_KEEPALIVE") < 5  # a busy machine may hold one up


def test_idle_workers_do_not_count_as_waiting_for_io(ringway, backends):
    ringway(pool(backends(1)), top={"workers": 32})
    # The kernel counts only for the whole machine, where others may really be waiting for a disk.
    wait_for(lambda: max(time.sleep(0.02) or blocked_threads() for _ in range(10)) < 16)


def blocked_threads():
    return int(re.search(r"procs_blocked (\d+)", pathlib.Path("/proc/stat").read_text())[1])


@pytest.mark.parametrize("hold_up", ["slow reload", "stop signal"])
def test_a_check_does_not_fail_because_the_proxy_was_held_up(ringway, own, authority, hold_up):
    shaking_hands, held_up = threading.Event(), threading.Event()
    context = authority.server()
    context.sni_callback = lambda *_: shaking_hands.set() or held_up.wait() and None
    server = own(HttpBackend(tls=context))
    checked = pool([server], tls={"ca": authority.cert}, health_check={**FAST_CHECKS, "timeout": "1s"})
    proxy = ringway(pool([server]), pools={"checked": checked}, ready=False)
    shaking_hands.wait(15)
    if hold_up == "stop signal":
        proxy.signal(signal.SIGSTOP)
        wait_for(lambda: pathlib.Path(f"/proc/{proxy.pid}/stat").read_text().split()[2] == "T")
        held_up.set()
        time.sleep(1.2)
        proxy.signal(signal.SIGCONT)
    else:
        proxy.config["pools"]["added"] = dict(checked)
        proxy.save()
        text = proxy.path.read_text()
        proxy.path.unlink()
        os.mkfifo(proxy.path)
        proxy.signal(signal.SIGHUP)
        with proxy.path.open("w") as pipe:
            held_up.set()
            time.sleep(1.2)
            pipe.write(text)
        wait_for(lambda: proxy.metric("health_checks_total", pool="added"))
    wait_for(lambda: proxy.metric("health_checks_total", pool="checked"))
    assert proxy.metric("health_checks_total", result="failure") == 0
