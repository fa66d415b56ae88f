"""Crowds and floods, on loopback. Through each, memory stays under the bound that docs/limits.md states, a
bystander is served, and the log stays short. Afterwards Ringway recovers without help."""
import collections
import contextlib
import itertools
import resource
import socket
import struct
import time

import pytest

from harness import SANITIZED, free_port, peers, wait_for
from harness.backends import UdpServer
from harness.proxy import pool
from harness.wire import connect

pytestmark = pytest.mark.heavy

KIB, MIB = 1 << 10, 1 << 20
DESCRIPTORS = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 20_000)
CROWD = min(1000 if SANITIZED else 9000, DESCRIPTORS * 9 // 20)


class Siege:
    """A proxy in front of nginx, and a client that was there first."""

    def __init__(self, proxy):
        self.reconnects = "idle" in proxy.listener.get("timeouts", {})  # which a pause of the test itself could trip
        self.proxy, self.bystander, self.served_at = proxy, proxy.connect(), time.monotonic()
        self.serves_bystander()
        self.memory, self.descriptors = proxy.memory(), proxy.descriptors()

    def serves_bystander(self):
        if self.reconnects and time.monotonic() - self.served_at > 2:
            self.bystander.close()
            self.bystander = self.proxy.connect()
        self.served_at = time.monotonic()
        assert self.bystander.request().body == b"ok"

    def close(self):
        self.bystander.close()

    def ends_within(self, memory):
        """Waits for the recovery. `memory` bounds the growth at its peak."""
        def has_recovered():
            self.serves_bystander()
            return self.proxy.descriptors() <= self.descriptors + 8

        wait_for(has_recovered, 60)
        assert self.proxy.get().body == b"ok"
        if not SANITIZED:
            assert self.proxy.memory(peak=True) - self.memory < max(memory, 8 * MIB)
            wait_for(lambda: self.proxy.memory() - self.memory < 64 * MIB)
        lines_each_second = collections.Counter(line[:19] for line in self.proxy.log().splitlines())
        assert max(lines_each_second.values()) <= 12, self.proxy.log()


@pytest.fixture
def siege(ringway, own, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (DESCRIPTORS, limits[1]))
    (tmp_path / "large").write_bytes(bytes(16 * MIB))
    port = free_port()
    own(peers.nginx(tmp_path, port, f"""server {{
        listen 127.0.0.1:{port} backlog=4096 sndbuf=8k; root {tmp_path}; sendfile on;
        location = / {{ return 200 ok; }}
        location = /upload {{ proxy_pass http://127.0.0.1:{port}/; }} }}"""))

    def start(descriptors=DESCRIPTORS, listeners=(), pools=(), **listener):
        proxy = ringway(pool([f"127.0.0.1:{port}"], timeouts={"connect": "10s", "idle": "1s"}), listener=listener, pools=pools, start=False)
        proxy.config["listeners"] += listeners
        proxy.start(wrapper=["prlimit", f"--nofile={descriptors}:{descriptors}"])
        return own(Siege(proxy))

    yield start
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def distant_client(port):
    """With a real network's small segments, the kernel does not buffer megabytes for it."""
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536)
    sock.settimeout(20)
    sock.connect(("127.0.0.1", port))
    return sock


@pytest.mark.parametrize("opening, each", [
    (b"GET / HTTP/1.1\r\nHost: a\r\nX: ", 4 * KIB),
    (b"POST /upload HTTP/1.1\r\nHost: a\r\nContent-Length: 99999\r\n\r\n", 16 * KIB),
    (b"GET /large HTTP/1.1\r\nHost: a\r\n\r\n", 160 * KIB),
], ids=["slow_heads", "slow_bodies", "never_reading"])
def test_a_crowd_of_stalled_clients(siege, own, opening, each):
    under = siege(timeouts={"header": "6s", "idle": "6s"})
    crowd = []
    for index in range(CROWD):
        crowd.append(own(distant_client(under.proxy.port)))
        crowd[-1].sendall(opening)
        if index % 200 == 0:
            under.serves_bystander()
    for sock in crowd * 2 if not opening.startswith(b"GET /large") else ():
        with contextlib.suppress(OSError):
            sock.send(b"x")
    assert under.proxy.get().body == b"ok"
    wait_for(lambda: under.proxy.metric("connections_total") > CROWD)
    under.ends_within(CROWD * each)
    assert under.proxy.metric("backend_errors_total") == 0


@pytest.mark.parametrize("limit, complaint", [
    ("auto", "at its limit of 384 connections"),
    pytest.param(50_000, "accepting pauses", marks=pytest.mark.skipif(SANITIZED, reason="UBSan needs descriptors of its own")),
])
def test_a_flood_of_connections_up_to_the_descriptor_limit(siege, own, limit, complaint):
    under = siege(descriptors=1024, timeouts={"header": "1s"}, limits={"connections": limit})
    for index in range(min(CROWD, 2000)):
        own(connect(under.proxy.port))
        if index % 50 == 0:
            under.serves_bystander()
    wait_for(lambda: under.serves_bystander() or complaint in under.proxy.log())
    under.ends_within(8 * MIB)
    assert set(under.proxy.settled_states().values()) == {"up"}


def frame(kind, flags, stream, payload=b""):
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


def request(stream, flags=5):
    return frame(1, flags, stream, b"\x82\x86\x84\x01\x01a")


FLOODS = {
    "resets": lambda stream: request(stream) + frame(3, 0, stream, struct.pack(">I", 8)),
    # An overflowing window makes the server reset the stream itself.
    "provoked_resets": lambda stream: request(stream, 4) + frame(8, 0, stream, b"\x7f\xff\xff\xff"),
    "continuations": lambda stream: (request(1, 0) if stream == 1 else b"") + frame(9, 0, 1, b"\x00\x01x\x01y" * 20),
    "pings": lambda stream: frame(6, 0, 0, bytes(8)) * 50,
    "settings": lambda stream: frame(4, 0, 0) * 50,
}


def is_ended(sock):
    """By the state of its TCP, since the flooder never reads."""
    return sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1) != b"\x01"


@pytest.mark.parametrize("kind", FLOODS)
def test_a_flood_of_http2_frames_ends_its_connection(siege, kind):
    under = siege()
    for _ in range(3):
        with connect(under.proxy.port) if "resets" in kind else distant_client(under.proxy.port) as sock:
            sock.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(4, 0, 0))
            with contextlib.suppress(ConnectionError):
                # Few at a time, since those past the limit on open streams are refused at no cost.
                for first in itertools.takewhile(lambda _: not is_ended(sock), range(1, 100_000, 20)):
                    sock.sendall(b"".join(map(FLOODS[kind], range(first, first + 20, 2))))
                    under.serves_bystander()
            assert is_ended(sock)
    under.ends_within(8 * MIB)
    assert under.proxy.metric("requests_total", code="499") < 3 * 2000


def test_a_flood_of_udp_flows_evicts_only_the_silent(siege, own):
    port, server = free_port(), own(UdpServer())
    under = siege(listeners=[{"name": "udp", "listen": f"127.0.0.1:{port}", "protocol": "udp", "pool": "udp", "timeouts": {"idle": "5s"}}],
                  pools={"udp": pool([server], key="flow")})
    most_flows = DESCRIPTORS // 2
    steady = own(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    steady.settimeout(10)
    for index in range(3 * CROWD):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            sock.bind((f"127.1.{index >> 8}.{index & 255}", 0))
            sock.sendto(b"flood", ("127.0.0.1", port))
        if index % 50 == 0:
            steady.sendto(b"%d" % index, ("127.0.0.1", port))
            assert steady.recv(100) == b"b:%d" % index
            under.serves_bystander()
    wait_for(lambda: under.proxy.metric("connections_total", listener="udp") == 3 * CROWD + 1)
    under.ends_within(most_flows * 2 * KIB)
