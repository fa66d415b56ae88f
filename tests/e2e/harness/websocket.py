"""Tunnels that carry raw bytes after a WebSocket's 101."""
from .backends import echo, tcp_echo
from .wire import encode_head

OFFER = {"Connection": "keep-alive, Upgrade", "Upgrade": "websocket"}


def accept_upgrade(call, early=b"", protocol="websocket"):
    call.wire.send(encode_head("HTTP/1.1 101 Switching", {"Connection": "Upgrade", "Upgrade": protocol}) + early)


def echo_or_tunnel(call):
    if not call.request.get("Upgrade"):
        return echo(call)
    accept_upgrade(call)
    tcp_echo(call.wire.sock)


def open_tunnel(proxy, key="k", fields=()):
    wire = proxy.connect()
    assert wire.request("/", {"X-Key": key, **OFFER, **dict(fields)}).status == 101
    return wire


def echoes(wire):
    wire.send(b"ping")
    return wire.exactly(4) == b"ping"
