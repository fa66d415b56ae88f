"""Upgrades: WebSocket over HTTP/1.1 and HTTP/2, and other protocols."""
import asyncio
import socket
import threading

import pytest
import websockets

from harness import free_port, wait_for, wait_until_stuck
from harness.backends import Hangup, reset, tcp_echo
from harness.proxy import pool
from harness.streams import Http2Client, StreamBackend
from harness.websocket import OFFER, accept_upgrade, echo_or_tunnel, echoes, open_tunnel
from harness.wire import Truncated, connect, encode_head


async def mirror(connection):
    async for message in connection:
        await connection.send(message)


@pytest.mark.parametrize("secure", [False, True])
def test_a_real_client_talks_to_a_real_server(ringway, authority, secure):
    port = free_port()
    proxy = ringway(pool([f"127.0.0.1:{port}"]), listener={"tls": {"certificates": [authority.localhost]} if secure else None})

    async def talk():
        url = f"{'wss' if secure else 'ws'}://127.0.0.1:{proxy.port}/chat"
        async with websockets.serve(mirror, "127.0.0.1", port), websockets.connect(url, ssl=authority.client() if secure else None) as client:
            for message in ("hello", bytes(range(256)) * 2000):
                await client.send(message)
                assert await client.recv() == message
        return client.close_code

    assert asyncio.run(talk()) == 1000


def test_early_bytes_and_a_half_close_lose_nothing(ringway, backends):
    def handler(call):
        accept_upgrade(call, b"first words ")
        call.wire.send(b"heard " + call.wire.file.read())
        raise Hangup

    with ringway(pool(backends(1, handler))).connect() as wire:
        wire.send(encode_head("GET / HTTP/1.1", {"Host": "a", **OFFER}) + b"early ")
        assert wire.response().get("Upgrade") == "websocket"
        wire.send(b"late")
        wire.sock.shutdown(socket.SHUT_WR)
        assert wire.file.read() == b"first words heard early late"


def test_a_declined_upgrade_is_an_ordinary_response(ringway, backends):
    with ringway(pool(backends(1, lambda call: call.reply(403)))).connect() as wire:
        assert [wire.request("/", OFFER).status, wire.request().status] == [403, 403]


def test_a_silent_tunnel_is_closed(ringway, backends):
    proxy = ringway(pool(backends(1, lambda call: accept_upgrade(call) or tcp_echo(call.wire.sock))), listener={"timeouts": {"tunnel": "100ms"}})
    with open_tunnel(proxy) as wire:
        assert wire.is_closed()
    wait_for(lambda: proxy.metric("backend_active_requests") == 0)
    assert proxy.metric("requests_total", code="101") == 1


def offer(protocols):
    return {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": protocols, "HTTP2-Settings": "x"}


@pytest.mark.parametrize("offered, relayed, body", [("SPDY/3.1", "SPDY/3.1", None), ("h2c, tcp", "tcp", b"{}")])
def test_other_protocols_are_tunnelled(ringway, backends, offered, relayed, body):
    [server] = backends(1, lambda call: (call.read(), accept_upgrade(call, protocol=relayed), tcp_echo(call.wire.sock)))
    with ringway(pool([server])).connect() as wire:
        response = wire.request("/", offer(offered), "POST", body)
        assert (response.status, response.get("Upgrade")) == (101, relayed) and echoes(wire)
    assert (server.whole[0].get("Upgrade"), server.whole[0].body) == (relayed, body or b"")


@pytest.mark.parametrize("offered", ["h2c", "H2C-14", "HTTP/2.0", "TLS/1.2", "x h2c"])
def test_upgrades_that_would_carry_requests_past_the_routes_are_dropped(ringway, backends, offered):
    [server] = backends(1)
    assert ringway(pool([server])).get(headers=offer(offered)).status == 200
    assert [server.requests[0].get(name) for name in ("Upgrade", "Connection", "HTTP2-Settings")] == [None] * 3


@pytest.mark.parametrize("granted", ["h2c", "tcp, h2c", ""])
def test_a_switch_to_what_was_not_offered_is_refused(ringway, backends, granted):
    assert ringway(pool(backends(1, lambda call: accept_upgrade(call, protocol=granted)))).get(headers=offer("tcp, h2c")).status == 502


@pytest.mark.parametrize("start", [b"HTTP/1.1 101 Go\r\nConnection: Upgrade\r\nTransfer-Encoding: chunked", b"HTTP/1.1 101 Go",
                                   b"HTTP/1.0 101 Go\r\nConnection: Upgrade"])
def test_a_sloppy_101_still_opens_the_tunnel(ringway, backends, start):
    [server] = backends(1, lambda call: (call.wire.send(start + b"\r\nUpgrade: websocket\r\n\r\n"), tcp_echo(call.wire.sock)))
    with ringway(pool([server])).connect() as wire:
        response = wire.request("/", offer("websocket"))
        assert (response.status, response.get("Connection"), response.get("Transfer-Encoding")) == (101, "Upgrade", None)
        assert echoes(wire)


def test_an_offer_is_ignored_where_no_tunnel_can_be_had(ringway, own, backends):
    assert ringway(pool([own(StreamBackend("http2"))], protocol="http2")).get(headers=offer("tcp")).status == 200
    servers = backends(2, echo_or_tunnel)
    assert ringway(pool(servers, replicate={"copies": 2})).get(key="k", headers=offer("tcp"), method="DELETE").status == 200
    wait_for(lambda: all(server.whole for server in servers))


def test_426_says_what_it_requires(ringway, backends):
    proxy = ringway(pool(backends(1, lambda call: call.reply(int(call.request.target[1:]), fields=[("Upgrade", "TLS/1.2")]))))
    for asked, answered in [("keep-alive", "Upgrade"), ("close", "Upgrade, close")]:
        response = proxy.get("/426", headers={"Connection": asked})
        assert (response.get("Upgrade"), response.get("Connection")) == ("TLS/1.2", answered)
    assert proxy.get("/200").get("Upgrade") is None


@pytest.fixture
def extended_connect(own):
    def start(proxy, protocol="websocket"):
        client = own(Http2Client(connect(proxy.port), strict=False))
        wait_for(lambda: client.h2.remote_settings.enable_connect_protocol)
        return client.open([(":method", "CONNECT"), (":protocol", protocol), (":scheme", "http"), (":authority", "a"), (":path", "/chat"),
                            ("sec-websocket-version", "13")], end=False)
    return start


def test_an_http2_client_talks_to_a_real_server(ringway, extended_connect):
    port = free_port()
    proxy = ringway(pool([f"127.0.0.1:{port}"]))

    def talk():
        stream = extended_connect(proxy)
        response = stream.head()
        assert (response.status, response.get("sec-websocket-accept")) == (200, None)
        stream.send(b"\x81\x82\0\0\0\0hi")
        assert next(stream.parts()) == b"\x81\x02hi"
        assert stream.peer.start(target="/beside").response().status == 426
        stream.send(b"\x88\x80\0\0\0\0")
        stream.end()
        assert stream.body() == b"\x88\x00"

    async def serve():
        async with websockets.serve(mirror, "127.0.0.1", port):
            await asyncio.to_thread(talk)

    asyncio.run(serve())
    wait_for(lambda: proxy.metric("backend_active_requests") == 0)


def test_over_http2_early_bytes_backpressure_and_a_half_close_lose_nothing(ringway, backends, extended_connect):
    block, sent, release = bytes(range(256)) * 2048, [], threading.Event()

    def handler(call):
        accept_upgrade(call, b"first ")
        release.wait(20)
        call.wire.send(call.wire.file.read())
        raise Hangup

    def upload():
        for _ in range(50):
            stream.send(block)
            sent.append(1)
        stream.end()

    proxy = ringway(pool(backends(1, handler)))
    stream = extended_connect(proxy)
    threading.Thread(target=upload, daemon=True).start()
    assert wait_until_stuck(sent.__len__) < 50
    release.set()
    assert stream.response().body == b"first " + block * 50
    wait_for(lambda: proxy.metric("backend_active_requests") == 0)


@pytest.mark.parametrize("answer, protocol, status", [(403, "websocket", 403), (200, "websocket", 502), (200, "connect-udp", 501)])
def test_over_http2_only_a_switch_is_a_success(ringway, backends, extended_connect, answer, protocol, status):
    stream = extended_connect(ringway(pool(backends(1, lambda call: call.reply(answer, b"page")))), protocol)
    assert stream.response().status == status
    assert wait_for(lambda: stream.reset_code is not None) and stream.peer.start().response().status == answer


@pytest.mark.parametrize("leave", [lambda stream: stream.cancel(), lambda stream: stream.peer.close()], ids=["reset", "close"])
def test_over_http2_a_client_that_leaves_frees_its_backend(ringway, backends, extended_connect, leave):
    [server] = backends(1, echo_or_tunnel)
    proxy = ringway(pool([server]))
    stream = extended_connect(proxy)
    assert stream.head().status == 200
    leave(stream)
    wait_for(lambda: not server.open and proxy.metric("backend_active_requests") == 0)


def test_over_http2_a_backends_reset_is_a_reset(ringway, backends, extended_connect):
    def handler(call):
        accept_upgrade(call)
        call.wire.exactly(1)
        reset(call.wire.sock)
        raise Hangup

    stream = extended_connect(ringway(pool(backends(1, handler))))
    assert stream.head().status == 200
    stream.send(b"!")
    with pytest.raises(Truncated):
        stream.body()
    assert stream.reset_code == 8
