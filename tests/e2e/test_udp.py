import contextlib
import resource
import select
import socket
import subprocess

import pytest

from harness import SANITIZED, free_port, wait_for
from harness.backends import UdpServer
from harness.isolation import ip, isolated, set_network
from harness.peers import Dnsmasq
from harness.proxy import pool

UDP = {"protocol": "udp"}


@pytest.fixture
def servers(own):
    return lambda count, **options: [own(UdpServer(f"b{i}", **options)) for i in range(count)]


@pytest.fixture
def flow(own):
    """A connected socket, which takes replies only from the address that it sends to."""
    def start(proxy, host="127.0.0.1", port=None, source_port=0):
        sock = own(socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM))
        sock.settimeout(10)
        sock.bind(("", source_port))
        sock.connect((host, port or proxy.port))
        return sock
    return start


def ask(sock, data=b""):
    sock.send(data)
    return sock.recv(65536)


def test_dig_reaches_dnsmasq(ringway, own, tmp_path):
    resolvers = [own(Dnsmasq(tmp_path, [(f"192.0.2.{i}", "a.test")])) for i in (1, 2)]
    proxy = ringway(pool([f"127.0.0.1:{resolver.port}" for resolver in resolvers], key="flow"), listener=UDP)
    answers = subprocess.check_output(["dig", "+short", "@127.0.0.1", "-p", str(proxy.port), *["a.test"] * 25], text=True).split()
    assert len(answers) == 25 and set(answers) == {"192.0.2.1", "192.0.2.2"}


@pytest.mark.parametrize("listen, hosts", [("0.0.0.0:", ["127.0.0.1", "127.0.0.7"]), (":", ["127.0.0.7", "::1"])])
def test_replies_leave_from_the_address_that_was_asked(ringway, servers, flow, listen, hosts):
    proxy = ringway(pool(servers(3), key="flow"), listener=UDP, start=False)
    proxy.listener["listen"] = f"{listen}{proxy.port}"
    proxy.start()
    served = {}
    for sock in [flow(proxy, host) for host in hosts * 5]:
        ends = [(f"[{host}]" if ":" in host else host) + f":{port}" for host, port, *_ in (sock.getsockname(), sock.getpeername())]
        served[">".join(ends)] = ask(sock)[:2].decode()
    assert served == proxy.expected_owners(served)


def test_empty_and_largest_datagrams_and_bursts(ringway, servers, flow):
    sock = flow(ringway(pool(servers(1, prefix=False), key="flow"), listener=UDP))
    for data in (b"", bytes(range(256)) * 255 + bytes(227), b""):
        assert ask(sock, data) == data
    for i in range(100):
        sock.send(b"%d" % i)
    assert [int(sock.recv(9)) for _ in range(100)] == list(range(100))


def test_a_flow_stays_through_changes_and_moves_when_its_backend_dies(ringway, servers, flow):
    fleet = servers(8)
    proxy = ringway(pool(fleet[:2], key="flow", ejection={"failures": 3, "duration": "1h"}), listener=UDP)
    socks = [flow(proxy) for _ in range(30)]
    before = [ask(sock) for sock in socks]
    proxy.pool["backends"] = [server.entry() for server in fleet]
    proxy.reload()
    assert [ask(sock) for sock in socks] == before

    fleet[0].stop()
    orphan = socks[before.index(b"b0:")]
    wait_for(lambda: orphan.send(b"") or proxy.settled_states()["b0"] == "ejected")
    wait_for(lambda: ask(orphan, b"x").endswith(b"x"))
    for sock, owner in zip(socks, before):
        assert (ask(sock)[:3] == owner) == (owner == b"b1:")


def test_idle_flows_expire_and_the_table_has_a_cap(ringway, servers, flow):
    [server] = servers(1)
    proxy = ringway(pool([server], key="flow"), listener={**UDP, "timeouts": {"idle": "2s"}, "limits": {"connections": 5}})
    idle, busy = proxy.descriptors(), flow(proxy)
    for _ in range(20):
        assert ask(busy) == ask(flow(proxy)) == b"b0:"
    assert len(set(server.peers[::2])) == 1
    wait_for(lambda: (proxy.metric("connections_active"), proxy.metric("listener_errors_total", kind="flow_evicted")) == (5, 16))
    wait_for(lambda: proxy.metric("connections_active") == 0 and proxy.descriptors() <= idle)


@pytest.mark.parametrize("live", ["127.0.0.2", "127.0.0.4"])
def test_the_other_addresses_of_a_name_are_tried_and_nothing_is_lost(ringway, servers, flow, own, tmp_path, live):
    [server] = servers(1, host=live)
    dns = own(Dnsmasq(tmp_path, [(f"127.0.0.{i}", "echo.test") for i in (2, 3, 4)]))
    proxy = ringway(pool([f"echo.test:{server.port}"], key="flow"), listener=UDP, top=dns.settings)
    for _ in range(3):
        sock = flow(proxy)
        sock.send(b"first")
        assert [ask(sock, b"second"), sock.recv(99)] == [b"b0:first", b"b0:second"]
    assert proxy.metric("backend_errors_total") == 0
    server.stop()
    wait_for(lambda: sock.send(b"") or proxy.metric("backend_errors_total", kind="refused"))


@isolated
def test_broadcasts_and_multicasts_are_answered_on_a_bare_port(ringway, servers, own):
    ip("link add near type veth peer name far")
    for link, address in [("near", "fe80::1"), ("far", "fe80::2")]:
        ip(f"link set {link} addrgenmode none")
        ip(f"address add {address}/64 dev {link} nodad")
        ip(f"link set {link} up")
    proxy = ringway(pool(servers(1), key="flow"), listener=UDP, start=False)
    proxy.listener["listen"] = proxy.port
    proxy.start()

    def answer(family, *to):
        with socket.socket(family, socket.SOCK_DGRAM) as sock, contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            sock.settimeout(1)
            sock.sendto(b"anyone?", to)
            return sock.recv(99)

    assert wait_for(lambda: answer(socket.AF_INET, "127.255.255.255", proxy.port)) == b"b0:anyone?"
    assert wait_for(lambda: answer(socket.AF_INET6, "ff02::1", proxy.port, 0, socket.if_nametoindex("far"))) == b"b0:anyone?"
    assert proxy.metric("worker_connections", worker=str(proxy.port % 2)) == proxy.metric("connections_total")


@isolated
def test_when_ports_run_out_a_new_flow_takes_the_place_of_the_longest_silent(ringway, servers, flow):
    [server] = servers(1)
    proxy = ringway(pool([server], key="flow"), listener=UDP, start=False)
    others = [free_port(), free_port()]  # neighbours, so one for each worker
    proxy.config["listeners"] += [{"listen": f"127.0.0.1:{port}", "pool": "p", **UDP} for port in others]
    proxy.start()
    set_network("ipv4.ip_local_port_range", "40000 40019")
    busy = flow(proxy, source_port=free_port())
    for _ in range(50):
        assert ask(busy) == ask(flow(proxy, source_port=free_port())) == b"b0:"
    assert len(set(server.peers[::2])) == 1
    assert (proxy.metric("listener_errors_total", kind="flow_evicted"), proxy.metric("backend_errors_total")) == (31, 0)

    for port in others:
        sock = flow(proxy, port=port, source_port=free_port())
        wait_for(lambda: sock.send(b"") or select.select([sock], [], [], 0.1)[0])
    assert proxy.settled_states() == {"b0": "up"}


@isolated
def test_a_crowd_at_one_listener_costs_another_no_datagram_and_no_flow(ringway, servers, flow):
    [server] = servers(1)
    proxy = ringway(pool([server], key="flow", health_check="off"), listener=UDP, top={"workers": 4}, start=False)
    port = free_port()
    proxy.config["listeners"].append({"listen": f"127.0.0.1:{port}", "pool": "p", **UDP})
    proxy.start()
    quiet = [flow(proxy, port=port) for _ in range(12)]
    crowd = [flow(proxy) for _ in range(250)]
    set_network("ipv4.ip_local_port_range", "20000 20199")
    for sock in crowd + quiet + quiet:
        assert ask(sock) == b"b0:"
    assert server.peers[-24:-12] == server.peers[-12:]


@pytest.mark.skipif(SANITIZED, reason="UBSan needs descriptors of its own")
def test_a_new_flow_that_finds_no_descriptor_and_no_other_flow_is_only_dropped(ringway, servers, flow):
    proxy = ringway(pool(servers(1), key="flow", health_check="off"), listener={**UDP, "limits": {"connections": 1}})
    assert ask(flow(proxy)) == b"b0:"
    soft, hard = resource.prlimit(proxy.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(proxy.pid, resource.RLIMIT_NOFILE, (3, hard))
    sock = flow(proxy)
    sock.send(b"")
    wait_for(lambda: "Too many open files" in proxy.log())
    resource.prlimit(proxy.pid, resource.RLIMIT_NOFILE, (soft, hard))
    assert ask(sock) == b"b0:"


def test_a_lowered_limit_ends_the_longest_silent_flows_of_all_workers(ringway, servers, flow):
    [server] = servers(1)
    proxy = ringway(pool([server], key="flow"), listener={**UDP, "limits": {"connections": 5000}}, top={"workers": 4})
    silent, live = [flow(proxy) for _ in range(400)], [flow(proxy) for _ in range(40)]
    assert {ask(sock) for sock in silent + live} == {b"b0:"}
    before = server.peers[-40:]
    proxy.listener["limits"]["connections"] = 100
    proxy.reload()
    ask(flow(proxy))
    wait_for(lambda: proxy.metric("connections_active") == 100)
    assert {ask(sock) for sock in live} == {b"b0:"} and server.peers[-40:] == before


def test_every_worker_serves_flows_and_keeps_them_through_a_reload(ringway, servers, flow):
    [server] = servers(1)
    proxy = ringway(pool([server], key="flow"), listener=UDP, top={"workers": 3})
    socks = [flow(proxy) for _ in range(60)]
    for _ in range(2):
        assert {ask(sock) for sock in socks} == {b"b0:"}
        proxy.reload()
    assert server.peers[:60] == server.peers[60:]
    assert all(proxy.metric("worker_connections", worker=str(worker)) > 0 for worker in range(3))
