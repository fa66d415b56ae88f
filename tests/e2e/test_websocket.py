import asyncio
import socket

import pytest
import websockets

from harness import free_port, wait_for
from harness.backends import Hangup, tcp_echo
from harness.proxy import pool
from harness.websocket import OFFER, accept_upgrade, open_tunnel
from harness.wire import encode_head


@pytest.mark.parametrize("secure", [False, True])
def test_a_real_client_talks_to_a_real_server(ringway, authority, secure):
    port = free_port()
    proxy = ringway(pool([f"127.0.0.1:{port}"]), listener={"tls": {"certificates": [authority.localhost]} if secure else None})

    async def mirror(connection):
        async for message in connection:
            await connection.send(message)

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
