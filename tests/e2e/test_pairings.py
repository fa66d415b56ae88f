"""What must hold over every pairing of HTTP/1.1 and HTTP/2, plain and TLS."""
import concurrent.futures
import contextlib
import hashlib
import itertools
import random
import threading
import time

import pytest

from harness import SANITIZED, keys, wait_for, wait_until_stuck
from harness.backends import Hangup
from harness.pairings import ALPN, pairing, post
from harness.streams import echo_stream
from harness.wire import Truncated

MIB = 1 << 20
BLOCK = random.Random(1).randbytes(MIB)


@pytest.fixture(params=itertools.product(ALPN, ALPN, ["plain", "tls"]), ids="-".join)
def serve(request, ringway, own, authority):
    return pairing(ringway, own, authority, *request.param)


def test_each_request_on_a_connection_is_placed_by_its_own_key(serve):
    proxy = serve(count=3)
    client = proxy.client()
    served = {key: client.start(fields=[("X-Key", key)]).response().backend for key in keys(40)}
    assert served == proxy.expected_owners(keys(40))


def test_clients_in_turn_share_backend_connections(serve):
    proxy = serve()
    for _ in range(10):
        client = proxy.client()
        assert client.start().response().status == 200
        client.close()
    assert proxy.servers[0].accepted <= proxy.config["workers"]


@pytest.mark.parametrize("method, status, length", [("HEAD", 200, 10**9), ("GET", 204, None), ("GET", 304, None), ("GET", 304, 0)])
def test_no_body_is_awaited_and_no_framing_invented(serve, method, status, length):
    def handler(stream, request):
        if request.target == "/next":
            return stream.reply(body=b"next")
        stream.respond(status, length=length, has_body=False)

    client = serve(handler).client()
    response = client.start(method).response()
    assert (response.status, response.body) == (status, b"")
    assert response.get("Content-Length") == (None if length is None else str(length))
    assert response.get("Transfer-Encoding") is None
    assert client.start(target="/next").response().body == b"next"


@pytest.mark.parametrize("declared", [True, False], ids=["length", "chunked"])
def test_large_bodies_arrive_whole_in_flat_memory(serve, declared):
    def digest(parts):
        total = hashlib.sha1()
        for part in parts:
            total.update(part)
        return total.hexdigest()

    def send_blocks(stream):
        for block in blocks():
            stream.send(block)
        stream.end()

    def handler(stream, request):
        stream.respond(200, [("X-Digest", digest(stream.parts()))], length)
        send_blocks(stream)

    def blocks():
        return (BLOCK[i:] + BLOCK[:i] for i in range(count))

    proxy = serve(handler)
    count = 100 if proxy.versions == ("http1", "http1") else 20
    length = count * MIB if declared else None
    before = proxy.memory()
    stream = proxy.client().start("PUT", length=length, has_body=True)
    send_blocks(stream)
    assert stream.head().get("X-Digest") == digest(stream.parts()) == digest(blocks())
    assert SANITIZED or proxy.memory() - before < 16 * MIB


def test_a_client_that_stops_reading_stops_the_backend(serve):
    sent = []

    def handler(stream, request):
        stream.respond(200)
        for _ in range(200):
            stream.send(BLOCK)
            sent.append(1)

    proxy = serve(handler)
    before = proxy.memory()
    proxy.client().start().head()
    assert wait_until_stuck(sent.__len__) < 60
    assert SANITIZED or proxy.memory() - before < 12 * MIB


def test_a_backend_that_stops_reading_stops_the_client(serve):
    sent, release = [], threading.Event()

    def upload():
        for _ in range(70):
            stream.send(BLOCK[:MIB // 2])
            sent.append(1)
        stream.end()

    proxy = serve(lambda stream, request: release.wait(20) and stream.reply(body=b"%d" % sum(map(len, stream.parts()))))
    stream = proxy.client().start("PUT", has_body=True)
    before = proxy.memory()
    with concurrent.futures.ThreadPoolExecutor() as threads:
        uploading = threads.submit(upload)
        stuck_at = wait_until_stuck(sent.__len__)
        growth = proxy.memory() - before
        release.set()
        uploading.result()
    assert stuck_at < 70
    assert SANITIZED or growth < 7 * MIB
    assert int(stream.response().body) == 35 * MIB


def test_trailers_arrive_as_trailers(serve):
    def handler(stream, request):
        body = stream.body()
        stream.respond(200)
        stream.send(body)
        stream.end([("x-out", "2")])

    proxy = serve(handler)
    stream = proxy.client().start("POST", has_body=True)
    stream.send(b"data")
    stream.end([("x-in", "1")])
    response, request = stream.response(), proxy.servers[0].requests[0]
    assert (response.body, response.trailers, response.get("x-out")) == (b"data", [("x-out", "2")], None)
    assert (request.trailers, request.get("x-in")) == ([("x-in", "1")], None)


def test_a_get_has_chunks_only_if_it_has_a_body(serve):
    proxy = serve()
    client = proxy.client()
    for body in (b"", b"query"):
        stream = client.start(has_body=True)
        stream.send(body)
        stream.end()
        assert stream.response().body == body
    assert proxy.servers[0].requests[0].get("Transfer-Encoding") is None


def test_interim_answers_pass_at_once(serve):
    def handler(stream, request):
        stream.respond(100)
        stream.respond(103, [("Link", "</a.css>")])
        echo_stream(stream, request)

    stream = serve(handler).client().start("POST", fields=[("Expect", "100-continue")], length=4)
    assert stream.head().status == 100
    assert stream.head().get("Link") == "</a.css>"
    stream.send(b"body")
    stream.end()
    assert stream.response().body == b"body"


def test_a_refusal_reaches_a_client_that_is_still_uploading(serve):
    def handler(stream, request):
        stream.reply(401, b"who are you?")
        if proxy.versions[1] == "http1":
            raise Hangup

    proxy = serve(handler)
    stream = proxy.client().start("PUT", length=50 * MIB)
    with contextlib.suppress(Hangup):
        for _ in range(50):
            stream.send(BLOCK)
    response = stream.response()
    assert (response.status, response.body) == (401, b"who are you?")


def test_events_arrive_as_they_are_sent(serve):
    seen = threading.Semaphore(0)

    def handler(stream, request):
        stream.respond(200, [("Content-Type", "text/event-stream")])
        for i in range(3):
            seen.acquire(timeout=30)
            stream.send(b"data: %d\n\n" % i)
        stream.end()

    stream = serve(handler).client().start()
    assert stream.head().status == 200
    parts = stream.parts()
    for i in range(3):
        seen.release()
        assert next(parts) == b"data: %d\n\n" % i


def test_targets_and_fields_pass_unchanged(serve):
    cookies = ["a=1", "b=2; Expires=Wed, 21 Oct 2037 07:28:00 GMT", "big=" + "x" * 24_000]
    proxy = serve(lambda stream, request: stream.reply(fields=[("Set-Cookie", cookie) for cookie in cookies]))
    target = "/q/%2F/a%20b//c;p=1?x=%26+&y"
    response = proxy.client().start(target=target, fields=[("Cookie", cookies[2])]).response()
    request = proxy.servers[0].requests[0]
    assert response.all("Set-Cookie") == cookies
    assert (request.target, request.get("Cookie"), request.get("Host")) == (target, cookies[2], "localhost")


def test_heads_past_the_limit_are_refused(serve):
    big = [("X-Big", "x" * 5000)]
    proxy = serve(lambda stream, request: stream.reply(fields=big), listener={"limits": {"header_size": "4KiB"}})
    assert proxy.client().start(fields=big).response().status == 431
    assert proxy.servers[0].requests == []
    response = proxy.client().start().response()
    assert (response.status, response.get("Proxy-Status")) == (502, "ringway; error=http_response_header_section_size")


@pytest.mark.parametrize("length", [1000, None])
def test_a_backend_that_dies_in_mid_body_never_looks_whole(serve, length):
    started = threading.Event()

    def handler(stream, request):
        stream.respond(200, length=length)
        stream.send(b"half")
        started.wait(20)
        raise Hangup

    stream = serve(handler).client().start()
    assert stream.head().status == 200
    started.set()
    with pytest.raises(Truncated):
        stream.body()


def test_a_client_that_dies_in_mid_body_never_looks_whole(serve):
    outcomes = []

    def handler(stream, request):
        with contextlib.suppress(Truncated):
            outcomes.append(stream.body())
        outcomes.append("cut")

    proxy = serve(handler)
    client = proxy.client()
    client.start("PUT", has_body=True).send(b"half")
    wait_for(lambda: proxy.servers[0].requests)
    client.close()
    assert wait_for(lambda: outcomes) == ["cut"]


def test_a_steady_download_outlasts_the_response_timeout(serve):
    def handler(stream, request):
        stream.respond(200)
        for _ in range(60):
            stream.send(b".")
            time.sleep(0.05)
        stream.end()

    proxy = serve(handler, timeouts={"response": "1200ms"}, listener={"timeouts": {"idle": "1200ms"}})
    assert proxy.client().start().response().body == b"." * 60


def test_a_silent_backend_gets_504(serve):
    response = serve(lambda *_: time.sleep(5), timeouts={"response": "100ms"}).client().start().response()
    assert (response.status, response.get("Proxy-Status")) == (504, "ringway; error=http_response_timeout")


def test_a_stale_connection_repeats_a_get_but_not_a_post(serve):
    def handler(stream, request):
        connection = getattr(stream, "peer", None) or stream.wire
        request.body = stream.body()
        if hasattr(connection, "used"):
            raise Hangup
        connection.used = True
        stream.reply()

    proxy = serve(handler, count=2)
    fields = [("X-Key", proxy.key_of("b0"))]
    client = proxy.client()
    assert [client.start(fields=fields).response().backend for _ in range(3)] == ["b0"] * 3
    assert post(client, b"once", fields).status == 502
    assert [request.body for server in proxy.servers for request in server.requests if request.method == "POST"] == [b"once"]


def test_a_refusing_backend_costs_no_request(serve):
    proxy = serve(count=2, ejection="off", retry={"body_buffer": "1KiB"})
    proxy.servers[0].stop()
    response = post(proxy.client(), BLOCK, [("X-Key", proxy.key_of("b0"))])
    assert (response.backend, response.body == BLOCK, len(proxy.servers[1].requests)) == ("b1", True, 1)


def test_a_body_past_the_limit_is_refused(serve):
    proxy = serve(listener={"limits": {"body_size": "1KiB"}})
    assert post(proxy.client(), b"x" * 1024).status == 200
    assert proxy.client().start("POST", length=1025).response().status == 413
    stream = proxy.client().start("POST", has_body=True)
    stream.send(b"x" * 1025)
    assert stream.response().status == 413
