"""HTTP/2 at the level of frames, and gRPC."""
import concurrent.futures
import contextlib
import signal
import subprocess
import threading

import grpc
import pytest

from harness import frames, free_port, keys, wait_for, wait_until_stuck
from harness.backends import Hangup
from harness.proxy import pool
from harness.streams import Http2Client, StreamBackend, echo_stream
from harness.wire import Truncated, connect

GET = [(":method", "GET"), (":scheme", "http"), (":authority", "a"), (":path", "/")]
POST = [(":method", "POST"), *GET[1:]]


@pytest.fixture
def client(own):
    return lambda proxy: own(Http2Client(connect(proxy.port), strict=False))


def is_refused(stream):
    try:
        return stream.response().status in (400, 501)
    except Truncated:
        return True


def test_h2load_gets_every_answer(ringway, nginx_backends, authority):
    proxy = ringway(pool(nginx_backends(2)), listener={"tls": {"certificates": [authority.localhost]}})
    report = subprocess.check_output(["h2load", "-n5000", "-c4", "-m50", f"https://127.0.0.1:{proxy.port}/"], text=True)
    assert "Application protocol: h2" in report and "status codes: 5000 2xx" in report


def test_malformed_requests_reach_no_backend_and_spare_the_connection(ringway, backends, client):
    [server] = backends(1)
    connection = client(ringway(pool([server])))
    extras = [("Upper", "x"), ("connection", "close"), ("transfer-encoding", "chunked"), ("upgrade", "websocket"), ("te", "gzip"),
              ("x", "a\r\nb: c"), ("x", "a\nb"), ("x", "a\0b"), ("a b", "c"), ("a:b", "c"), (":path", "/again"), (":status", "200"),
              ("host", "b"), ("content-length", "5"), ("content-length", "-1")]
    for fields in [*(GET + [extra] for extra in extras), GET[1:], GET[:3], GET[:2] + GET[3:], [("x", "1"), *GET],
                   *(GET[:3] + [(":path", path)] for path in ("", "x", "/ HTTP/1.1\r\nHost: b\r\n\r\nGET /", "/a b", "/#f")),
                   [(":method", "GET /x"), *GET[1:]], [*GET[:2], (":authority", "a/b"), GET[3]], [(":method", "CONNECT"), (":authority", "a:1")]]:
        assert is_refused(connection.open(fields)), fields
    assert server.requests == []
    assert connection.open(GET).response().status == 200


@pytest.mark.parametrize("body", [b"short", b"0123456789GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n"])
def test_a_wrong_length_smuggles_nothing(ringway, backends, client, body):
    [server] = backends(1)
    connection = client(ringway(pool([server])))
    stream = connection.open(POST + [("content-length", "10")], end=False)
    with connection.acting():
        connection.h2.send_data(stream.number, body, end_stream=True)
    assert is_refused(stream) and connection.open(GET).response().status == 200
    assert [request.method for request in server.whole] == ["GET"]


def test_blanks_around_values_are_trimmed_both_ways(ringway, own, client):
    def handler(stream, request):
        stream.respond(200, [("x-out", " b\t")])
        stream.end([("x-last", "c ")])

    server = own(StreamBackend("http2", handler, strict=False))
    response = client(ringway(pool([server], protocol="http2"))).start(fields=[("x-in", "\ta "), ("x-blank", " ")]).response()
    assert [server.requests[0].get(name) for name in ("x-in", "x-blank")] == ["a", ""]
    assert (response.get("x-out"), response.trailers) == ("b", [("x-last", "c")])


def test_a_status_below_100_is_malformed(ringway, own):
    server = own(StreamBackend("http2", lambda stream, request: stream.send_fields([(":status", "099")], True)))
    assert ringway(pool([server], protocol="http2")).get().get("Proxy-Status") == "ringway; error=http_protocol_error"


def test_a_get_that_stays_open_is_still_forwarded(ringway, backends, client):
    assert client(ringway(pool(backends(1, lambda call: call.reply(403))))).start(has_body=True).response().status == 403


OPEN_AND_RESET = frames.request(1, end=False) + frames.frame(frames.RST_STREAM, 0, 1, bytes(4))


@pytest.mark.parametrize("sent, kind, code", [
    (OPEN_AND_RESET + frames.frame(frames.DATA, 0, 1, b"late"), frames.RST_STREAM, 5),
    (OPEN_AND_RESET + frames.request(1), frames.GOAWAY, 5),
    (frames.request(5) + frames.request(3), frames.GOAWAY, 1),
    (frames.frame(frames.PRIORITY, 0, 0, b"\0\0\0\1\0"), frames.GOAWAY, 1),
    (frames.frame(frames.PRIORITY, 0, 1, b"\0\0\0\1\0"), frames.GOAWAY, 1),
], ids=["data after reset", "head after reset", "lower stream", "priority of no stream", "depends on itself"])
def test_frames_that_break_the_protocol_get_their_error(ringway, backends, sent, kind, code):
    with frames.Frames(connect(ringway(pool(backends(1))).port)) as peer:
        peer.send(sent)
        error = peer.next(frames.RST_STREAM, frames.GOAWAY)
    assert (error.kind, error.payload[-1]) == (kind, code)


def test_frames_that_cross_a_reset_are_no_error(ringway, backends):
    with frames.Frames(connect(ringway(pool(backends(1, lambda call: call.reply(403)))).port)) as peer:
        peer.send(frames.request(1, method="POST", end=False))
        peer.next(frames.RST_STREAM)
        peer.send(frames.frame(frames.DATA, 0, 1, b"late") + frames.headers(1, [("x", "y")]) + frames.request(3))
        answer = peer.next(frames.HEADERS, frames.RST_STREAM, frames.GOAWAY)
    assert (answer.kind, answer.stream) == (frames.HEADERS, 3)


def test_a_client_that_chose_h2_must_send_its_preface(ringway, backends, authority):
    proxy = ringway(pool(backends(1)), listener={"tls": {"certificates": [authority.localhost]}})
    with authority.client(["h2"]).wrap_socket(connect(proxy.port), server_hostname="localhost") as sock:
        sock.sendall(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        assert b"HTTP" not in sock.makefile("rb").read()


@pytest.mark.parametrize("started", [False, True])
def test_a_reset_becomes_the_grpc_status_that_it_stands_for(ringway, own, client, started):
    def handler(stream, request):
        if started:
            stream.respond(200)
        stream.cancel(int(request.target[1:]))

    connection = client(ringway(pool([own(StreamBackend("http2", handler))], protocol="http2")))
    for code, status in {0: 13, 1: 13, 2: 13, 7: 14, 8: 1, 11: 8, 12: 7}.items():
        response = connection.start("POST", f"/{code}", [("content-type", "application/grpc")]).response()
        assert dict(response.trailers if started else response.fields)["grpc-status"] == str(status), code
        assert started or response.get("date")


def test_translation_joins_cookies_and_frames_every_body(ringway, backends, client):
    [server] = backends(1)
    connection = client(ringway(pool([server])))
    stream = connection.open(GET + [("cookie", "a=1"), ("x", "y"), ("cookie", "b=2")], end=False)
    stream.send(b"GET /smuggled HTTP/1.1\r\n\r\n")
    stream.end([("x-sum", "1"), ("cookie", "late")])
    assert stream.response().status == connection.open(POST).response().status == 200
    first, second = server.whole
    assert (first.all("Cookie"), first.get("Transfer-Encoding"), first.trailers) == (["a=1; b=2"], "chunked", [("x-sum", "1")])
    assert second.get("Content-Length") == "0"


@pytest.mark.parametrize("version", ["http1", "http2"])
def test_a_stalled_stream_spares_its_neighbours_and_can_be_cancelled(ringway, own, client, version):
    cancelled = threading.Event()

    def handler(stream, request):
        if request.target == "/":
            return echo_stream(stream, request)
        stream.respond(200)
        try:
            while True:
                stream.send(bytes(1 << 16))
        finally:
            cancelled.set()

    server = own(StreamBackend(version, handler))
    connection = client(ringway(pool([server], protocol=version)))
    stalled = connection.start(target="/endless")
    wait_for(lambda: stalled.events.qsize() > 60)
    for _ in range(20):
        stream = connection.start("POST", length=300_000)
        stream.send(bytes(300_000))
        stream.end()
        assert len(stream.response().body) == 300_000
    assert version == "http1" or server.accepted == 1
    stalled.cancel()
    assert cancelled.wait(15)


def test_a_client_that_leaves_a_little_unread_still_times_out(ringway, backends, client):
    def handler(call):
        call.head(fields=[("Content-Length", 1 << 30)])
        call.wire.send(bytes((1 << 20) + 40_000))  # the client's window, and enough to congest
        call.wire.file.read()

    connection = client(ringway(pool(backends(1, handler), timeouts={"response": "3s"}), listener={"timeouts": {"idle": "3s"}}))
    stream = connection.start("POST", has_body=True)
    wait_until_stuck(stream.events.qsize)
    with connection.acting():
        connection.h2.increment_flow_control_window(30_000, stream.number)
    wait_until_stuck(stream.events.qsize)
    with contextlib.suppress(Hangup):
        stream.end()
    wait_for(lambda: stream.reset_code is not None)


def test_a_backend_that_leaves_a_little_unread_still_times_out(ringway, own):
    streams = []
    server = own(StreamBackend("http2", lambda stream, request: streams.append(stream)))
    with ringway(pool([server], protocol="http2", timeouts={"response": "3s"})).connect() as wire:
        wire.send(b"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9000000\r\n\r\n" + bytes(1 << 20))
        [stream] = wait_for(lambda: streams)
        wait_for(lambda: stream.peer.h2.remote_flow_control_window(stream.number) == 0)
        wire.send(bytes(40_000))
        wait_until_stuck(stream.events.qsize)
        with stream.peer.acting():
            stream.peer.h2.increment_flow_control_window(30_000, stream.number)
        wait_for(lambda: stream.peer.h2.remote_flow_control_window(stream.number) == 0)
        stream.respond(103)
        assert wire.response().status == 504


@pytest.mark.parametrize("refuse", [lambda stream: stream.cancel(7), lambda stream: stream.peer.h2.close_connection(last_stream_id=0)],
                         ids=["REFUSED_STREAM", "GOAWAY"])
def test_a_refused_post_is_sent_again(ringway, own, client, refuse):
    def handler(stream, request):
        body = stream.body()
        if len(server.requests) > 1:
            return stream.reply(body=body)
        with stream.peer.acting():
            refuse(stream)

    server = own(StreamBackend("http2", handler))
    stream = client(ringway(pool([server], protocol="http2"))).start("POST", length=4)
    stream.send(b"once")
    stream.end()
    assert stream.response().body == b"once"


def test_shutdown_says_goaway_and_finishes_open_streams(ringway, backends, client):
    release = threading.Event()
    [server] = backends(1, lambda call: release.wait(20) and call.reply(body=b"done"))
    proxy = ringway(pool([server]), top={"shutdown_grace": "1m"})
    connection = client(proxy)
    stream = connection.start()
    wait_for(lambda: server.requests)
    proxy.signal(signal.SIGTERM)
    wait_for(lambda: len(connection.goaways) == 2)
    assert [(goaway.error_code, goaway.last_stream_id) for goaway in connection.goaways] == [(0, 2**31 - 1), (0, 1)]
    release.set()
    assert stream.response().body == b"done" and proxy.process.wait(15) == 0


def test_the_stream_limit_is_advertised_and_an_idle_connection_closed(ringway, backends, client):
    connection = client(ringway(pool(backends(1)), listener={"limits": {"streams": 7}, "timeouts": {"idle": "1500ms"}}))
    connection.start().response()
    assert connection.h2.remote_settings.max_concurrent_streams == 7
    assert wait_for(lambda: connection.closed) and connection.goaways[0].error_code == 0


class GrpcBackend:
    def __init__(self, name):
        self.name, self.port, self.serving = name, free_port(), b"\x08\x01"
        tag = name.encode()
        self.server = grpc.server(concurrent.futures.ThreadPoolExecutor(8), [
            grpc.method_handlers_generic_handler("t.T", {
                "Who": grpc.unary_unary_rpc_method_handler(lambda request, _: tag),
                "Fail": grpc.unary_unary_rpc_method_handler(lambda request, call: call.abort(grpc.StatusCode.NOT_FOUND, "no such thing")),
                "Split": grpc.unary_stream_rpc_method_handler(lambda request, _: iter(request.split())),
                "Join": grpc.stream_unary_rpc_method_handler(lambda requests, _: b"".join(requests)),
                "Echo": grpc.stream_stream_rpc_method_handler(lambda requests, _: requests)}),
            grpc.method_handlers_generic_handler("grpc.health.v1.Health", {
                "Check": grpc.unary_unary_rpc_method_handler(lambda request, _: self.serving if request == b"\n\x03t.T" else b"")})])
        self.server.add_insecure_port(f"127.0.0.1:{self.port}")
        self.server.start()

    def entry(self):
        return {"name": self.name, "address": f"127.0.0.1:{self.port}"}

    def stop(self):
        self.server.stop(0).wait()


def test_grpc_in_all_its_forms(ringway, own):
    servers = [own(GrpcBackend(f"b{i}")) for i in range(3)]
    proxy = ringway(pool(servers, protocol="http2", health_check={"type": "grpc", "service": "t.T", "interval": "50ms", "timeout": "5s", "fall": 1}))
    channel = own(grpc.insecure_channel(f"127.0.0.1:{proxy.port}", [("grpc.enable_http_proxy", 0)]))
    who = channel.unary_unary("/t.T/Who")
    assert {key: who(b"", metadata=[("x-key", key)]).decode() for key in keys(20)} == proxy.expected_owners(keys(20))
    assert list(channel.unary_stream("/t.T/Split")(b"a b c")) == [b"a", b"b", b"c"]
    assert channel.stream_unary("/t.T/Join")(iter([bytes(500_000)] * 4)) == bytes(2_000_000)

    heard = threading.Semaphore(1)
    for count, reply in enumerate(channel.stream_stream("/t.T/Echo")(b"%d" % i for i in range(5) if heard.acquire(timeout=15))):
        assert reply == b"%d" % count
        heard.release()

    def failure(method):
        with pytest.raises(grpc.RpcError) as raised:
            channel.unary_unary(method)(b"")
        return raised.value.code(), raised.value.details()

    assert failure("/t.T/Fail") == (grpc.StatusCode.NOT_FOUND, "no such thing")
    for server in servers:
        server.serving = b"\x08\x02"
        proxy.wait_state(server, "down")
    assert failure("/t.T/Who") == (grpc.StatusCode.UNAVAILABLE, "ringway: no backend is up")
