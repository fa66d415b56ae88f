"""HTTP/1 on the wire: framing, hop-by-hop fields, forwarded fields, timeouts and limits."""
import select
import socket
import subprocess
import threading
import time

import pytest

from harness import SANITIZED, accepts, keys, wait_for
from harness.backends import Hangup, HttpBackend, TcpServer
from harness.proxy import FAST_CHECKS, pool
from harness.wire import Truncated, Wire, chunk, connect, fetch, last_chunk

POST = b"POST / HTTP/1.1\r\nHost: a\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"


def test_curl_reaches_nginx(ringway, nginx_backends):
    proxy = ringway(pool(nginx_backends(3), key="uri"), listener={"backend_header": "X-Backend"})
    for path, owner in proxy.expected_owners(keys(10, "/page")).items():
        output = subprocess.check_output(["curl", "-sS", "-w", " %header{x-backend}", f"http://127.0.0.1:{proxy.port}{path}"])
        assert output.decode() == f"{owner} {owner}"


def test_pipelined_requests_are_answered_in_order(ringway, backends):
    def handler(call):
        time.sleep(0.05 if call.request.target == "/0" else 0)
        call.reply(body=call.request.target.encode() + call.read())

    with ringway(pool(backends(3, handler), key="uri")).connect() as wire:
        wire.send(b"".join(b"PUT /%d HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n!\r\n" % i for i in range(50)))
        wire.sock.shutdown(socket.SHUT_WR)
        assert [wire.response().body for _ in range(50)] == [b"/%d!" % i for i in range(50)]
        assert wire.is_closed()


def test_a_request_may_come_a_byte_at_a_time(ringway, backends):
    with ringway(pool(backends(1))).connect() as wire:
        for body in (b"", b"hello"):
            for byte in POST + b"Transfer-Encoding: chunked\r\n\r\n" + (chunk(body) if body else b"") + last_chunk():
                wire.send(bytes([byte]))
                time.sleep(0.001)
            assert wire.response().body == body


def chunked_answer(call):
    call.head(200, [("Transfer-Encoding", "chunked")])
    call.wire.send(chunk(b"one") + chunk(b"two") + (b"" if call.request.target == "/cut" else last_chunk()))
    if call.request.target == "/cut":
        raise Hangup


def test_http_1_0_is_served_without_host_or_chunks(ringway, backends):
    [server] = backends(1, chunked_answer)
    proxy = ringway(pool([server]))
    with proxy.connect() as wire:
        wire.send(b"GET / HTTP/1.0\r\n\r\n")
        response = wire.response()
    assert (response.body, response.get("Transfer-Encoding")) == (b"onetwo", None)
    assert server.requests[0].get("Host") == f"127.0.0.1:{proxy.port}"
    with proxy.connect() as wire, pytest.raises((ConnectionResetError, Truncated)):
        wire.send(b"GET /cut HTTP/1.0\r\n\r\n")
        wire.response()


def test_http_1_0_may_ask_for_keep_alive(ringway, backends):
    with ringway(pool(backends(1))).connect() as wire:
        for _ in range(2):
            wire.send(b"GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n")
            assert wire.response().get("Connection") == "keep-alive"


def test_hop_by_hop_fields_stop_and_the_rest_keep_case_and_order(ringway, backends):
    kept = [("Host", "a"), ("zeta", "1"), ("ALPHA", "2"), ("zeta", "3"), ("X-Empty", "")]
    hops = [("Connection", "X-Hop, Host"), ("x-hop", "1"), ("Keep-Alive", "timeout=5"), ("Proxy-Connection", "x")]
    [server] = backends(1, lambda call: call.reply(fields=kept[1:3] + hops + kept[3:]))
    response = ringway(pool([server])).get(headers=kept[:2] + hops + kept[2:])
    assert [field for field in server.requests[0].fields if not field[0].startswith("X-Forwarded")] == kept
    assert response.fields == [("X-Served-By", "b0"), *kept[1:], ("Content-Length", "0")]


BAD_REQUESTS = [
    (400, POST + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nab"),
    (400, POST + b"Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"),
    (400, POST + b"Transfer-Encoding: chunked\r\nContent-Length: 5\r\n\r\n0\r\n\r\n"),
    (400, POST + b"Transfer-Encoding: gzip\r\nContent-Length: 1\r\n\r\na"),
    *((501, POST + b"Transfer-Encoding: %s\r\n\r\n0\r\n\r\n" % coding)
      for coding in (b"gzip", b"gzip, chunked", b"chunked, gzip", b"chunked, chunked", b"xchunked", b"chunked;q=1", b"")),
    *((400, POST + b"Content-Length: %s\r\n\r\nabc" % length) for length in (b"+3", b"-1", b"0x3", b"3 3", b"", b"9" * 25)),
    (400, b"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"),
    (400, POST + b"Content-Length : 0\r\n\r\n"),
    (400, POST + b"X: a\rb\r\n\r\n"),
    (400, POST + b"X: a\0b\r\n\r\n"),
    (400, b"GET / HTTP/1.1\nHost: a\n\n"),
    (400, b"GET / HTTP/1.1\r\n\r\n"),
    (400, POST + b"Host: b\r\n\r\n"),
    (400, b"GET / HTTP/1.1\r\nHost: a/b\r\n\r\n"),
    (400, b"GET path HTTP/1.1\r\nHost: a\r\n\r\n"),
    (400, b"GET /a#b HTTP/1.1\r\nHost: a\r\n\r\n"),
    (400, b"\x16\x03\x01\x02\x00"),
    *((400, line + b"\r\nHost: a\r\n\r\n") for line in (
        b"GET /a b HTTP/1.1", b"GET /a b HTTP/3.0", b"GET  / HTTP/1.1", b"GET / HTTP/1.1 ", b"GET / HTTP/1.x", b"GET / HTTP/", b"GET /")),
    *((505, b"GET / HTTP/%s\r\nHost: a\r\n\r\n" % version) for version in (b"3.0", b"2.0", b"2", b"0.9")),
    (501, b"CONNECT a:443 HTTP/1.1\r\nHost: a\r\n\r\n"),
]


def test_malformed_heads_are_refused_and_reach_no_backend(ringway, backends):
    [server] = backends(1)
    proxy = ringway(pool([server]))
    for status, request in BAD_REQUESTS:
        with proxy.connect() as wire:
            wire.send(request + b"GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n")
            response = wire.response()
            assert (response.status, response.get("Proxy-Status")) == (status, "ringway; error=http_request_error"), request
            assert response.get("Date") and wire.is_closed()
    assert server.requests == []
    assert proxy.metric("requests_total", backend="") == len(BAD_REQUESTS)


def test_malformed_chunks_never_make_a_whole_request(ringway, backends):
    [server] = backends(1)
    proxy = ringway(pool([server]))
    for body in (b"zz\r\n", b"1\r\nab\r\n", b"1\na\r\n", b"1 \r\na\r\n", b"1\r\na\n",
                 b"1" + b"0" * 16 + b"\r\n\r\n", b"1;" + b"x" * 70_000 + b"\r\na\r\n",
                 b"0\r\nX: " + b"x" * 70_000 + b"\r\n\r\n"):
        with proxy.connect() as wire:
            wire.send(POST + b"Transfer-Encoding: chunked\r\n\r\n" + body + last_chunk())
            assert wire.response().status == 400, body[:30]
    assert server.whole == []


@pytest.mark.parametrize("answer, status, body", [
    (b"HTTP/1.1 200\r\nContent-Length: 2\r\n\r\nok", 200, b"ok"),
    (b"HTTP/1.1 200\nA: b\r\nContent-Length: 3\n\n\nok", 200, b"\nok"),
    (b"\r\n\nHTTP/1.2  200  OK\r\nContent-Length\t: 2\r\n\nok", 200, b"ok"),
    (b"HTTP/1.1 100 Go on\n\nHTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\na\n\n1\r\n\r\n0\nT : 1\n\n", 200, b"a\n\r"),
    (CHUNKED + b"2   \r\nab\r\n 0001\t; x=y \r\nc\r\n00 \r\n\r\n", 200, b"abc"),
    (b"HTTP/1.1 200 OK\nContent-Length: 1\nContent-Length : 2\n\nab", 502, None),
    (b"HTTP/1.1 200 OK\nA: b\rContent-Length: 2\n\nab", 502, None),
    (b"HTTP/1.0 299 Odd\r\n\r\nuntil the close", 299, b"until the close"),
    (b"HTTP/1.1 204 Empty\r\nContent-Length: 2\r\n\r\nxx", 204, b""),
    (b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\naHTTP/1.1 500 Extra\r\n\r\n", 200, b"a"),
    (b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab", 502, None),
    (b"HTTP/1.1 101 Unasked\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n", 502, None),
    (b"HTTP/1.1 099 Low\r\n\r\n", 502, None),
    (b"SSH-2.0-OpenSSH\r\n\r\n", 502, None),
    (b"", 502, None),
])
def test_odd_responses(ringway, own, answer, status, body):
    server = own(TcpServer(lambda sock: Wire(sock).head() and sock.sendall(answer)))
    with ringway(pool([server])).connect() as wire:
        for _ in range(2):
            response = wire.request()
            assert response.status == status and body in (None, response.body)


@pytest.mark.parametrize("chunks", [b"1 1\r\na\r\n", b"0x1\r\na\r\n", b"\r\n", b"1\r\nab\r\n", b"1\r\na\rb\n", b"1;" + b"x" * 70_000 + b"\r\na\r\n"],
                         ids=range(6))
def test_a_response_with_doubtful_chunks_never_looks_whole(ringway, own, chunks):
    server = own(TcpServer(lambda sock: Wire(sock).head() and sock.sendall(CHUNKED + chunks + last_chunk())))
    with pytest.raises(Truncated):
        ringway(pool([server])).get()


def test_a_later_minor_version_is_served_as_1_1(ringway, backends):
    [server] = backends(1)
    with ringway(pool([server])).connect() as wire:
        wire.send(b"OPTIONS http://a HTTP/1.2\r\nHost: a\r\n\r\n")
        assert wire.response().status == wire.request().status == 200
    assert server.requests[0].line == "OPTIONS * HTTP/1.1"


def test_an_absolute_target_becomes_a_path_and_a_host(ringway, backends):
    [server] = backends(1)
    ringway(pool([server])).get("http://Example.com:81?x=1", headers={"Host": "other"})
    assert (server.requests[0].target, server.requests[0].get("Host")) == ("/?x=1", "Example.com:81")


def test_forwarded_fields_are_believed_only_from_trusted_peers(ringway, backends):
    servers = backends(4)
    proxy = ringway(pool(servers, key="client_ip"), listener={"trusted_proxies": ["127.0.0.2", "10.0.0.0/8"]})

    def seen(source, client):
        claims = [("X-Forwarded-For", f"6.6.6.6, {client}"), ("X-Forwarded-For", "10.1.1.1"),
                  ("X-Forwarded-Proto", "https"), ("X-Forwarded-Host", "shop")]
        name = proxy.get(headers=claims, source=source).backend
        request = servers[int(name[1])].requests[-1]
        return name, *(request.all(f"X-Forwarded-{part}") for part in ("For", "Proto", "Host"))

    clients = [f"192.0.2.{i}" for i in range(20)]
    owners = proxy.expected_owners([*clients, "127.0.0.3"])
    for client in clients:
        assert seen("127.0.0.3", client) == (owners["127.0.0.3"], ["127.0.0.3"], ["http"], ["localhost"])
        assert seen("127.0.0.2", client) == (owners[client], [f"6.6.6.6, {client}, 10.1.1.1, 127.0.0.2"], ["https"], ["shop"])


def test_a_slow_head_gets_408(ringway, backends):
    with ringway(pool(backends(1)), listener={"timeouts": {"header": "1s"}}).connect() as wire:
        wire.send(POST + b"X: ")
        wait_for(lambda: wire.send(b"x") or select.select([wire.sock], [], [], 0.05)[0])
        assert wire.response().status == 408


def test_a_client_that_stalls_before_its_version_is_known_gets_a_whole_408(ringway, backends):
    with ringway(pool(backends(1)), listener={"timeouts": {"header": "1s"}}).connect() as wire:
        wire.send(b"P")
        response = wire.response()
    assert response.status == 408 and response.get("Date") and int(response.get("Content-Length")) == len(response.body)


def test_an_idle_connections_408_does_not_answer_a_get_that_is_not_sent_yet(ringway, backends):
    def handler(call):
        call.reply(body=call.read())
        if call.request.target == "/first":
            taken.wait(15)
            if not select.select([call.wire.sock], [], [], 0)[0]:
                call.reply(408)
            said.set()

    taken, said = threading.Event(), threading.Event()
    [server] = backends(1, handler)
    proxy = ringway(pool([server]))
    with proxy.connect() as wire:
        assert wire.request("/first").status == 200
        wire.send(b"GET / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n")
        wait_for(lambda: proxy.metric("backend_active_requests") == 1)
        taken.set()
        said.wait(15)
        wait_for(lambda: select.select([wire.sock], [], [], 0)[0] or len(server.requests) == 2)
        wire.send(b"0\r\n\r\n")
        assert wire.response().status == 200


def test_an_empty_line_after_a_body_earns_no_408(ringway, backends):
    with ringway(pool(backends(1)), listener={"timeouts": {"header": "1s", "idle": "1500ms"}}).connect() as wire:
        wire.send(POST + b"Content-Length: 1\r\n\r\na\r\n")
        assert wire.response().status == 200 and wire.is_closed()


def test_idle_and_stalled_clients_are_closed(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"timeouts": {"idle": "1500ms", "header": "1500ms"}})
    with proxy.connect() as silent, proxy.connect() as idle, proxy.connect() as stalled:
        stalled.send(POST + b"Content-Length: 9\r\n\r\nab")
        idle.request()
        assert silent.is_closed() and idle.is_closed()
        assert stalled.response().status == 408


def test_a_client_that_never_reads_is_dropped_but_a_slow_one_is_not(ringway, backends):
    proxy = ringway(pool(backends(1, lambda call: call.reply(body=bytes(30 << 20)))), listener={"timeouts": {"idle": "1s"}})
    with proxy.connect() as never, proxy.connect() as slow:
        for wire in (never, slow):
            wire.send(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        slow.head()
        for _ in range(25):
            slow.exactly(1 << 17)
            time.sleep(0.1)
        slow.exactly((30 << 20) - (25 << 17))
        with pytest.raises(Truncated):
            never.response()


def test_unused_backend_connections_are_closed(ringway, backends):
    [server] = backends(1)
    ringway(pool([server], timeouts={"idle": "50ms"})).get()
    assert wait_for(lambda: not server.open, 3)


def test_an_early_success_still_gets_its_whole_upload(ringway, backends):
    [server] = backends(1, lambda call: call.reply(202) or call.read())
    with ringway(pool([server])).connect() as wire:
        wire.send(POST + b"Content-Length: 4\r\n\r\nab")
        assert wire.response().status == 202
        wire.send(b"cd")
        assert wait_for(lambda: server.whole)[0].body == b"abcd"


def test_the_end_of_an_accepted_upload_waits_for_a_slow_backend(ringway, own, tmp_path_factory):
    server = own(HttpBackend(lambda call: call.reply(202) or time.sleep(0.3) or call.read(), path=f"{tmp_path_factory.mktemp('s')}/b"))
    proxy, sizes = ringway(pool([server])), [220_000, 240_000, 260_000, 280_000]
    for size in sizes:
        with proxy.connect() as wire:
            wire.send(POST + b"Content-Length: %d\r\n\r\n" % size)
            assert wire.response().status == 202
            wire.send(bytes(size))
            wait_for(lambda: size in [len(request.body) for request in server.whole])


def test_interim_responses_are_bounded(ringway, backends):
    proxy = ringway(pool(backends(1, lambda call: [call.head(103) for _ in range(100)] and call.reply())))
    assert len(proxy.get().interim) == 16


def test_endless_interim_responses_are_no_progress(ringway, backends):
    def handler(call):
        while True:
            call.head(102)
            time.sleep(0.01)

    assert ringway(pool(backends(1, handler), timeouts={"response": "500ms"})).get().status == 504


def test_the_connection_limit_makes_newcomers_wait(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"limits": {"connections": 1}})
    with proxy.connect() as first, proxy.connect() as second:
        first.request()
        second.send(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        wait_for(lambda: "limit of 1 connections" in proxy.log())
        assert proxy.metric("connections_total") == 1
        first.close()
        assert second.response().status == 200


@pytest.mark.skipif(SANITIZED, reason="UBSan needs descriptors of its own")
def test_accepting_pauses_without_descriptors_and_resumes(ringway, backends):
    proxy = ringway(pool(backends(1), health_check=FAST_CHECKS), listener={"limits": {"connections": 1000}},
                    wrapper=["prlimit", "--nofile=64:64"])
    crowd = [connect(proxy.port) for _ in range(100)]
    wait_for(lambda: "accepting pauses" in proxy.log())
    before = proxy.cpu_seconds()
    time.sleep(1)
    assert proxy.cpu_seconds() - before < 0.3
    for sock in crowd:
        sock.close()
    wait_for(lambda: proxy.get().status == 200)
    assert "b0 down" not in proxy.log()


def test_connections_spread_over_the_workers(ringway, backends, own):
    proxy = ringway(pool(backends(1)), top={"workers": 4})
    for _ in range(40):
        own(proxy.connect()).request()
    assert [proxy.metric("worker_connections", worker=str(i)) for i in range(4)] == [10] * 4


def test_ipv6_unix_sockets_and_host_names(ringway, own, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    six, local, named = (own(HttpBackend(name=name, **where))
                         for name, where in [("six", {"host": "::1"}), ("unix", {"path": f"{folder}/b"}), ("named", {})])
    proxy = ringway(pool([six, local, {"name": "named", "address": f"http://localhost:{named.port}"}], health_check=FAST_CHECKS), start=False)
    proxy.listener["listen"] = proxy.port
    proxy.config["listeners"].append({"listen": f"unix:{folder}/front", "pool": "p"})
    proxy.start()
    for address in (proxy.port, ("::1", proxy.port), f"{folder}/front"):
        assert {fetch(address, "/", {"X-Key": key}).backend for key in keys(30)} == {"six", "unix", "named"}
    assert six.checks[0].get("Host") == f"[::1]:{six.port}"
    assert {request.get("X-Forwarded-For") for request in six.requests} == {"127.0.0.1", "::1", None}
    proxy.stop()
    assert not (folder / "front").exists() and not accepts(proxy.port)


def test_a_client_that_leaves_frees_its_backend(ringway, backends):
    gone = threading.Event()

    def endless(call):
        call.head(200)
        try:
            while True:
                call.wire.send(bytes(1 << 16))
        finally:
            gone.set()

    proxy = ringway(pool(backends(1, endless)))
    with proxy.connect() as wire:
        wire.send(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        wire.head()
    assert gone.wait(15)
    wait_for(lambda: proxy.metric("backend_active_requests") == proxy.metric("connections_active") == 0)


@pytest.mark.parametrize("after", [b"", b"GET /pipelined HTTP/1.1\r\n"], ids=["alone", "pipelined"])
@pytest.mark.parametrize("leave", [Wire.close, lambda wire: wire.sock.shutdown(socket.SHUT_WR)], ids=["close", "half-close"])
def test_cancel_on_close_ends_the_backends_work(ringway, backends, after, leave):
    [server] = backends(1, lambda call: call.wire.file.read())
    proxy = ringway(pool([server]), listener={"cancel_on_close": True})
    with proxy.connect() as wire:
        wire.send(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n" + after)
        wait_for(lambda: server.requests)
        leave(wire)
        wait_for(lambda: not server.open and proxy.metric("requests_total", code="499") == 1)


def test_cancel_on_close_sees_past_a_paused_body(ringway, full_backlog):
    proxy = ringway(pool([full_backlog], timeouts={"connect": "1m"}), listener={"cancel_on_close": True})
    with proxy.connect() as wire:
        wire.send(POST + b"Content-Length: 200000\r\n\r\n" + bytes(150_000))
    wait_for(lambda: proxy.metric("requests_total", code="499") == 1)


def test_cancel_on_close_loses_nothing_of_a_client_that_stays(ringway, backends):
    body = bytes(range(256)) * 20_000
    with ringway(pool(backends(1)), listener={"cancel_on_close": True}).connect() as wire:
        wire.send(POST + b"Content-Length: %d\r\n\r\n" % len(body) + body + (POST + b"Content-Length: 1\r\n\r\n!") * 3)
        assert [wire.response().body for _ in range(4)] == [body, b"!", b"!", b"!"]


def test_the_connection_of_an_event_stream_is_not_used_again(ringway, backends):
    def stream_then_ignore(call):
        call.read()
        call.head(200, [("Content-Type", "text/event-stream"), ("Transfer-Encoding", "chunked")])
        call.wire.send(chunk(b"data: 1\n\n") + last_chunk())
        call.wire.file.read(1)
        raise Hangup
    with ringway(pool(backends(1, stream_then_ignore))).connect() as wire:
        assert [wire.request(method="POST", body=b"{}").status for _ in range(3)] == [200] * 3
