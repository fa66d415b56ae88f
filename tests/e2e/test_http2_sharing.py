"""No stream may starve, block or end the others on its HTTP/2 connection, towards clients or backends."""
import itertools
import queue
import struct
import threading
import time

import pytest

from harness import frames, wait_for
from harness.backends import Hangup, TcpServer
from harness.proxy import pool
from harness.streams import Http2Client, StreamBackend
from harness.wire import Truncated, connect


@pytest.fixture
def shared(ringway, own):
    """A client of one worker, so that all its requests can share one connection to the server."""
    def start(server, **settings):
        proxy = ringway(pool([own(server)], protocol="http2", **settings), top={"workers": 1})
        return own(Http2Client(connect(proxy.port)))
    return start


def watched_server(handler=lambda stream, request: stream.reply(), **options):
    """Keeps /watch open, and never answers /silent."""
    def route(stream, request):
        if request.target == "/watch":
            server.watched = stream
            stream.respond(200)
        elif request.target != "/silent":
            handler(stream, request)

    server = StreamBackend("http2", route, **options)
    return server


def watch(client, server):
    """Opens a bystander's stream. Returns a function that tells whether it is still alive."""
    stream = client.start(target="/watch")
    assert stream.head().status == 200

    def survived():
        server.watched.send(b"event")
        return next(stream.parts()) == b"event"
    return survived


def take_turns(peer, streams):
    """Whether, once all have started, each gets some of a connection window that opens a little at a time."""
    def take():
        peer.send(frames.grant(0, 100))
        return peer.next(frames.DATA).stream

    window = 65535
    while window:
        window -= len(peer.next(frames.DATA).payload)
    started = set()
    wait_for(lambda: started.add(take()) or len(started) == streams)
    return {take() for _ in range(2 * streams)} == started


def endless(call):
    call.head(200)
    while True:
        call.wire.send(bytes(1 << 20))


def test_downloads_take_turns(ringway, backends):
    with frames.Frames(connect(ringway(pool(backends(1, endless))).port)) as peer:
        peer.send(b"".join(map(frames.request, (1, 3, 5))))
        assert take_turns(peer, 3)


def test_a_slow_reader_with_wide_windows_keeps_its_streams(ringway, backends):
    proxy = ringway(pool(backends(1, endless)), listener={"timeouts": {"idle": "1s"}})
    with frames.Frames(connect(proxy.port)) as peer:
        peer.send(frames.grant(0, 1 << 30) + frames.request(1) + frames.request(3))
        for _ in range(30):
            for _ in range(8):
                peer.next(frames.DATA)
            time.sleep(0.1)
        assert proxy.metric("backend_active_requests") == 2
        wait_for(lambda: proxy.metric("backend_active_requests") == 0)


@pytest.fixture
def frame_server():
    """A server, and a function that gives the test its next connection."""
    peers, done = queue.Queue(), threading.Event()
    server = TcpServer(lambda sock: peers.put(frames.Frames(sock, server=True)) or done.wait())
    yield server, lambda: peers.get(timeout=15)
    done.set()


def upload_without_end(client):
    def send():
        with pytest.raises(Hangup):
            while True:
                stream.send(bytes(1 << 20))

    stream = client.start("PUT", has_body=True)
    threading.Thread(target=send, daemon=True).start()


def test_uploads_take_turns(shared, frame_server):
    server, accept = frame_server
    client = shared(server)
    for _ in range(3):
        upload_without_end(client)
    assert take_turns(accept(), 3)


def test_a_connection_whose_window_stays_shut_takes_no_new_requests(shared, frame_server):
    server, _ = frame_server
    client = shared(server, timeouts={"connect": "1m", "response": "1m"})
    upload_without_end(client)
    for _ in range(50):  # too few to fill the connection
        client.start()
        time.sleep(0.1)
        if server.accepted > 1:
            break
    assert server.accepted == 2


@pytest.mark.parametrize("warm", [True, False], ids=["known", "not yet heard"])
def test_requests_beyond_a_backends_stream_limit_get_another_connection(shared, warm):
    together = threading.Barrier(6)
    server = StreamBackend("http2", lambda stream, request: (request.target == "/" or together.wait(15) + 1) and stream.reply(), max_streams=2)
    client = shared(server)
    assert not warm or client.start().response().status == 200
    with client.acting():
        streams = [client.start("POST", "/together") for _ in range(6)]
    assert [stream.response().status for stream in streams] == [200] * 6
    assert (server.accepted, len(server.requests)) == (3, 6 + warm)


def answer_next(peer, followed_by=b""):
    peer.send(frames.headers(peer.next(frames.HEADERS).stream, [(":status", "200")]) + followed_by)


def test_a_connection_whose_limit_falls_to_zero_takes_no_new_requests(shared, frame_server):
    server, accept = frame_server
    client = shared(server)
    no_streams = frames.frame(frames.SETTINGS, 0, 0, struct.pack(">HI", 3, 0))
    for _ in range(2):
        stream = client.start()
        answer_next(accept(), no_streams)
        assert stream.response().status == 200


def test_settings_may_follow_the_last_answer_on_a_connection(ringway, frame_server):
    """A check's connections end with its answer. Under a sanitizer, this shows a use of them after that."""
    server, accept = frame_server
    proxy = ringway(pool([server], protocol="http2", health_check={"path": "/", "interval": "1m", "timeout": "15s"}), ready=False)
    answer_next(accept(), frames.frame(frames.SETTINGS, 0, 0))
    wait_for(lambda: proxy.admin("/readyz").status == 200)
    assert proxy.states() == {server.name: "up"}


def test_a_request_that_waited_for_settings_is_retried_if_none_come(ringway, own):
    def babble(sock):
        both_wait.wait(15)
        sock.sendall(frames.frame(frames.PING, 0, 0, bytes(8)))
        while sock.recv(4096):
            pass

    both_wait = threading.Event()
    broken, sound = own(TcpServer(babble, name="broken")), own(StreamBackend("http2"))
    proxy = ringway(pool([broken, sound], protocol="http2"), top={"workers": 1})
    client, key = own(Http2Client(connect(proxy.port))), proxy.key_of(broken, sound)
    streams = [client.start("POST", fields=[("x-key", key)]) for _ in range(2)]
    wait_for(lambda: broken.accepted and proxy.metric("backend_active_requests") == 2)
    both_wait.set()
    assert [stream.response().status for stream in streams] == [502, 200]


def test_a_head_past_the_backends_limit_gets_431_and_is_not_sent(shared):
    server = watched_server(max_head=16_000)
    client = shared(server)
    survived = watch(client, server)
    assert [client.start(fields=[("cookie", "x" * size)]).response().status for size in (16_000, 15_000)] == [431, 200]
    assert survived() and (server.accepted, len(server.requests)) == (1, 2)


def test_a_large_head_goes_alone_to_a_backend_that_names_no_limit(shared):
    def handler(stream, request):
        if len(request.get("cookie")) > 20_000:
            raise Hangup
        stream.reply()

    server = watched_server(handler)
    client = shared(server)
    survived = watch(client, server)
    assert [client.start(fields=[("cookie", "x" * 10_000)]).response().status for _ in range(3)] == [200] * 3
    assert server.accepted == 2
    assert client.start(fields=[("cookie", "x" * 30_000)]).response().status == 502
    assert survived()


def test_trailers_past_the_backends_limit_fail_their_own_stream(shared):
    server = watched_server(lambda stream, request: stream.body(), max_head=16_000)
    client = shared(server)
    survived = watch(client, server)
    stream = client.start("POST", has_body=True)
    stream.end([("x", "x" * 16_000)])
    assert stream.response().status == 502 and survived()


def test_what_is_past_the_clients_limit_fails_its_own_stream(ringway, own):
    def handler(stream, request):
        big = [("x", "x" * 9000)]
        stream.respond(200, big if request.target == "/head" else [])
        stream.end(big if request.target == "/trailers" else [])

    client = own(Http2Client(connect(ringway(pool([own(StreamBackend("http1", handler))])).port), max_head=8000))
    assert client.start(target="/head").response().status == 502
    with pytest.raises(Truncated):
        client.start(target="/trailers").response()
    assert client.start().response().status == 200


@pytest.mark.parametrize("size", [9000, 20_000], ids=["for the client", "for Ringway"])
def test_a_response_head_that_is_too_large_is_resource_exhausted_in_grpc(ringway, own, size):
    server = own(StreamBackend("http2", lambda stream, request: stream.reply(fields=[("x", "x" * size)])))
    proxy = ringway(pool([server], protocol="http2"), listener={"limits": {"header_size": "16KiB"}})
    client = own(Http2Client(connect(proxy.port), max_head=8000))
    assert client.start("POST", fields=[("content-type", "application/grpc")]).response().get("grpc-status") == "8"


def test_a_head_of_many_frames_fails_its_own_stream(shared):
    crumbs = [("cookie", f"c{i}=" + "~" * 4000) for i in range(60)]
    server = watched_server(lambda stream, request: stream.reply(fields=[("set-cookie", value) for _, value in crumbs]))
    client = shared(server)
    survived = watch(client, server)
    assert [client.start(fields=crumbs).response().status, client.start().response().status] == [431, 502]
    assert survived()


def cancel_unanswered(client, server):
    seen = len(server.requests)
    stream = client.start("POST", "/silent")
    wait_for(lambda: len(server.requests) > seen)
    stream.cancel()


def test_cancelled_calls_cost_no_ping_and_no_flood_of_resets(shared):
    server = watched_server()
    client = shared(server)
    survived = watch(client, server)
    for count in itertools.takewhile(lambda _: server.accepted == 1, range(400)):
        cancel_unanswered(client, server)
        assert survived()
    assert 100 < count < 399 and server.watched.peer.pings == 0


def test_a_connection_that_has_fallen_silent_takes_no_new_requests(shared):
    server = watched_server()
    client = shared(server, timeouts={"connect": "1s", "response": "200ms"})
    assert client.start().response().status == 200
    wait_for(lambda: client.start(target="/silent").response().status == 504 and server.accepted == 2)
