"""TCP listeners, TLS passthrough and the PROXY protocol."""
import concurrent.futures
import random
import socket
import ssl
import subprocess
import time
import zlib

import pytest

from harness import SANITIZED, free_port, peers, wait_for, wait_until_stuck
from harness.backends import Call, HttpBackend, TcpServer, echo, reset, tcp_echo
from harness.proxy import json_lines, pool
from harness.wire import Wire, connect, fetch

TCP = {"protocol": "tcp"}
SOURCES = [f"127.0.1.{i}" for i in range(1, 21)]
TRUSTING = {"proxy_protocol": True, "trusted_proxies": ["127.0.0.1"]}


@pytest.fixture
def greeters(own):
    """Servers that speak first, with their names, and then echo."""
    def greet(name):
        return lambda sock: sock.sendall(name.encode()) or tcp_echo(sock)
    return lambda count: [own(TcpServer(greet(f"b{i}"), name=f"b{i}")) for i in range(count)]


def greeting(port, source=None, first=b""):
    with Wire(connect(port, source)) as wire:
        wire.send(first)
        return wire.exactly(2).decode()


def test_redis_cli_reaches_its_own_redis(ringway, own, tmp_path):
    servers = [own(peers.redis(tmp_path)) for _ in range(2)]
    proxy = ringway(pool([f"127.0.0.1:{server.port}" for server in servers], key="client_ip", health_check=True), listener=TCP)

    def redis(port, *words):
        return subprocess.check_output(["redis-cli", "-p", str(port), *words], text=True).strip()

    assert [redis(proxy.port, "incr", "n") for _ in range(5)] == list("12345")
    assert redis(proxy.expected_owners(["127.0.0.1"])["127.0.0.1"].split(":")[1], "get", "n") == "5"


def test_tcp_and_http_listeners_agree_on_a_shared_pool(ringway, backends):
    proxy = ringway(pool(backends(4), key="client_ip"), start=False)
    proxy.config["listeners"].append({"listen": f"127.0.0.1:{(port := free_port())}", "pool": "p", **TCP})
    proxy.start()
    for source, owner in proxy.expected_owners(SOURCES).items():
        assert proxy.get(source=source).backend == fetch(port, source=source).backend == owner


def test_failover_follows_the_order_and_is_logged(ringway, greeters, tmp_path):
    servers = greeters(3)
    proxy = ringway(pool(servers, key="client_ip", ejection="off"), listener=TCP, top={"access_log": {"path": "log"}})
    servers[0].stop()
    assert {source: greeting(proxy.port, source) for source in SOURCES} == proxy.expected_owners(SOURCES, "--down", "b0")
    assert {(entry["selection"], entry["attempts"], entry["sent_bytes"]) for entry in json_lines(tmp_path / "log", 20)} == {
        ("owner", 1, 2), ("failover", 2, 2)}


def test_a_half_close_passes_each_way(ringway, own):
    heard = []

    def serve(sock):
        with Wire(sock) as wire:
            if wire.exactly(1) == b"c":
                return wire.send(b"got " + wire.file.read())
            sock.shutdown(socket.SHUT_WR)
            heard.append(wire.file.read())

    proxy = ringway(pool([own(TcpServer(serve))], key="flow"), listener=TCP)
    with proxy.connect() as wire:
        wire.send(b"client first")
        wire.sock.shutdown(socket.SHUT_WR)
        assert wire.file.read() == b"got lient first"
    with proxy.connect() as wire:
        wire.send(b"s")
        assert wire.file.read() == b""
        wire.send(b"still here")
    assert wait_for(lambda: heard) == [b"still here"]


def test_a_reset_passes_each_way(ringway, own):
    errors = []

    def serve(sock):
        sock.sendall(b"hi")
        try:
            sock.recv(1)
            reset(sock)
        except ConnectionResetError as error:
            errors.append(error)

    proxy = ringway(pool([own(TcpServer(serve))], key="flow"), listener=TCP)
    with connect(proxy.port) as sock, pytest.raises(ConnectionResetError):
        sock.recv(2)
        sock.send(b"!")
        sock.recv(1)
    with connect(proxy.port) as sock:
        sock.recv(2)
        reset(sock)
    assert wait_for(lambda: errors)


def test_a_reset_ends_a_tunnel_that_is_full_both_ways(ringway, own):
    server = own(TcpServer(tcp_echo))
    proxy = ringway(pool([server], key="flow"), listener=TCP)
    with connect(proxy.port, seconds=0.5) as sock, pytest.raises(TimeoutError):
        for _ in range(1000):
            sock.sendall(bytes(1 << 20))
    wait_for(lambda: not server.open and proxy.metric("connections_active") == 0)


def test_a_gigabyte_each_way_arrives_intact(ringway, own):
    block, count = random.Random(2).randbytes(1 << 20), 64 if SANITIZED else 1024
    proxy = ringway(pool([own(TcpServer(tcp_echo))], key="flow"), listener=TCP)
    idle = proxy.descriptors()

    def send():
        total = 0
        for i in range(count):
            sock.sendall(part := block[i:] + block[:i])
            total = zlib.crc32(part, total)
        return total

    with connect(proxy.port) as sock, concurrent.futures.ThreadPoolExecutor() as threads:
        sending, total, size = threads.submit(send), 0, 0
        while size < count << 20:
            assert (part := sock.recv(1 << 20))
            total, size = zlib.crc32(part, total), size + len(part)
        assert total == sending.result()
        wait_for(lambda: proxy.descriptors() <= idle + 4)  # two sockets, and the worker's spare pipe
    wait_for(lambda: proxy.metric("sent_bytes_total") == proxy.metric("received_bytes_total") == size)


def test_urgent_data_does_not_stall_a_bulk_transfer(ringway, own):
    with ringway(pool([own(TcpServer(tcp_echo))], key="flow"), listener=TCP).connect() as wire:
        for _ in range(20):
            wire.send(bytes(50_000))
            assert wire.exactly(50_000) == bytes(50_000)
            wire.sock.send(b"!", socket.MSG_OOB)
        wire.send(b"end")
        assert wire.exactly(3) == b"end"


def test_a_stalled_reader_costs_no_more_memory(ringway, own):
    sent = []

    def flood(sock):
        for _ in range(1000):
            sock.sendall(bytes(1 << 20))
            sent.append(1)

    proxy = ringway(pool([own(TcpServer(flood))], key="flow"), listener=TCP)
    before = proxy.memory()
    with proxy.connect():
        assert wait_until_stuck(sent.__len__) < 60
        assert SANITIZED or proxy.memory() - before < 2 << 20


def test_silence_and_the_connection_limit(ringway, greeters):
    proxy = ringway(pool(greeters(1), key="flow"), listener={**TCP, "timeouts": {"tunnel": "1500ms"}, "limits": {"connections": 1}})
    started = time.monotonic()
    with proxy.connect() as first, proxy.connect() as second:
        assert second.exactly(2) == first.exactly(2) == b"b0" and first.is_closed()
    assert time.monotonic() - started >= 1.4


def test_curl_is_routed_by_its_server_name_without_decryption(ringway, own, authority):
    identity = authority.issue("*.shop.test", "other.test")
    servers = [own(HttpBackend(name=f"b{i}", tls=authority.server(identity=identity))) for i in range(4)]
    proxy = ringway(pool(servers[:3], key="sni"), pools={"rest": pool(servers[3:], key="flow")},
                    listener={**TCP, "pool": "rest", "routes": [{"match": {"sni": "*.shop.test"}, "pool": "p"}]})
    expected = {**proxy.expected_owners([f"t{i}.shop.test" for i in range(8)]), "other.test": "b3"}
    for name, owner in expected.items():
        assert subprocess.check_output(["curl", "-sS", "--cacert", authority.cert, "--resolve", f"{name}:{proxy.port}:127.0.0.1",
                                        "-w", "%header{x-served-by}", f"https://{name}:{proxy.port}/"], text=True) == owner


def client_hello(name, record_size):
    context, out = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.set_alpn_protocols([f"{i:0200}" for i in range(20)])  # as large as a post-quantum one
    with pytest.raises(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), out, server_hostname=name).do_handshake()
    body = out.read()[5:]
    parts = [body[at:at + record_size] for at in range(0, len(body), record_size)]
    return b"".join(b"\x16\x03\x01" + len(part).to_bytes(2, "big") + part for part in parts)


def test_a_hello_split_over_records_and_packets_is_read_and_passed_whole(ringway, greeters):
    proxy = ringway(pool(greeters(4), key="sni"), listener={**TCP, "timeouts": {"header": "2s"}})
    for name, owner in proxy.expected_owners([f"n{i}.test" for i in range(6)]).items():
        hello = client_hello(name.upper(), 50)
        with proxy.connect() as wire:
            for at in range(0, len(hello), 333):
                wire.send(hello[at:at + 333])
                time.sleep(0.002)
            assert wire.exactly(2 + len(hello)) == owner.encode() + hello
    assert greeting(proxy.port, first=b"not TLS") and proxy.metric("selections_total", outcome="no_key") == 1


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("protocol", ["tcp", "http"])
def test_proxy_protocol_from_haproxy_and_on_to_haproxy(ringway, own, tmp_path, version, protocol):
    outer, inner = free_port(), free_port()
    own(peers.haproxy(tmp_path, inner, f"""frontend inner
        mode http
        bind 127.0.0.1:{inner} accept-proxy
        http-request return status 200 content-type text/plain lf-string "%[src]:%[src_port] %[dst_port]" """))
    proxy = ringway(pool([f"127.0.0.1:{inner}"], key="client_ip", send_proxy_protocol=version, health_check={"path": "/"}),
                    listener={"protocol": protocol, **TRUSTING})
    own(peers.haproxy(tmp_path, outer, f"""listen outer
        bind 127.0.0.1:{outer}
        bind [::1]:{outer}
        server ringway 127.0.0.1:{proxy.port} {"send-proxy" if version == "v1" else "send-proxy-v2 proxy-v2-options crc32c"}"""))
    for address, source in [*((outer, source) for source in SOURCES[:5]), (("::1", outer), "::1")]:
        with Wire(connect(address, source)) as wire:
            for _ in range(2):
                assert wire.request().body.decode() == f"{source}:{wire.sock.getsockname()[1]} {outer}"


def test_a_backend_connection_with_one_clients_header_serves_only_that_client(ringway, own):
    class Backend(HttpBackend):
        def serve(self, sock):
            with Wire(sock) as wire:
                header = wire.line()
                while True:
                    Call(self, wire, wire.head()).reply(body=header.encode())

    server = own(Backend(echo))
    proxy = ringway(pool([server], send_proxy_protocol="v1"), top={"workers": 1})
    with proxy.connect(source=SOURCES[0]) as first, proxy.connect(source=SOURCES[1]) as second:
        assert [wire.request().body.split()[2].decode() for wire in (first, second) * 3] == SOURCES[:2] * 3
    assert server.accepted == 2 and wait_for(lambda: not server.open, 3)


def test_the_header_sets_client_ip_and_a_bad_one_is_counted(ringway, greeters):
    proxy = ringway(pool(greeters(4), key="client_ip"), listener={**TCP, **TRUSTING})
    for client, owner in proxy.expected_owners([f"192.0.2.{i}" for i in range(12)]).items():
        assert greeting(proxy.port, first=f"PROXY TCP4 {client} 192.0.2.99 1 2\r\n".encode()) == owner
    bad = [b"GET / HTTP/1.1\r\n", b"PROXY TCP4 1.2.3 1.2.3.4 1 2\r\n", b"PROXY TCP4 " + b"1" * 200, b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x02ab"]
    for header, source in [*((header, None) for header in bad), (b"", "127.0.0.2")]:
        with proxy.connect(source=source) as wire:
            wire.send(header)
            assert wire.is_closed()
    assert [proxy.metric("listener_errors_total", kind=kind) for kind in ("proxy_protocol", "untrusted_peer")] == [len(bad), 1]


def test_a_connection_survives_reloads_until_its_key_moves(ringway, greeters):
    proxy = ringway(pool(greeters(2), key="client_ip"), listener=TCP)
    with proxy.connect() as wire:
        owner = wire.exactly(2).decode()
        proxy.api(f"pools/p/backends/{owner}/drain", "POST")
        proxy.reload()
        wire.send(b"ok")
        assert wire.exactly(2) == b"ok"
        proxy.pool["on_owner_change"] = "close"
        proxy.reload()
        assert wire.is_closed()


@pytest.mark.parametrize("check", [{}, {"path": "/"}])
@pytest.mark.parametrize("host, family", [("127.0.0.2", "TCP4"), ("::1", "TCP6")])
def test_a_check_sends_its_own_addresses_in_version_1_and_local_in_version_2(ringway, own, check, host, family):
    heard = []
    server = own(TcpServer(lambda sock: heard.append((sock.getpeername(), sock.recv(999))), host=host))
    for version in ("v1", "v2"):
        ringway(pool([server], send_proxy_protocol=version, health_check={**check, "interval": "1h"}))
        (source, port, *_), header = wait_for(lambda: heard and heard.pop())
        assert header.startswith(f"PROXY {family} {source} {host} {port} {server.port}\r\n".encode() if version == "v1"
                                 else b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0")
