import socket
import subprocess

import pytest

from harness import wait_for
from harness.backends import UdpServer
from harness.peers import Dnsmasq
from harness.proxy import pool

UDP = {"protocol": "udp"}


@pytest.fixture
def servers(own):
    return lambda count, **options: [own(UdpServer(f"b{i}", **options)) for i in range(count)]


@pytest.fixture
def flow(own):
    """A connected socket, which takes replies only from the address that it sends to."""
    def start(proxy, host="127.0.0.1"):
        sock = own(socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM))
        sock.settimeout(10)
        sock.connect((host, proxy.port))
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
    assert (proxy.metric("connections_active"), proxy.metric("listener_errors_total", kind="flow_evicted")) == (5, 16)
    wait_for(lambda: proxy.metric("connections_active") == 0 and proxy.descriptors() <= idle)
