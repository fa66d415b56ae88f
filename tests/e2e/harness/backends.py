"""Backends on threads, whose behaviour each test can script."""
import contextlib
import socket
import struct
import threading

from . import free_port
from .wire import Truncated, Wire, encode_head


def reset(sock):
    """Makes closing the socket send a reset."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


class TcpServer:
    """Calls serve(socket) on a thread for each connection."""

    def __init__(self, serve=None, name="b", host="127.0.0.1", port=None, path=None, tls=None):
        self.serve = serve or self.serve
        self.name, self.host, self.path, self.tls = name, host, path, tls
        self.port = port or free_port()
        self.address = f"unix:{path}" if path else f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"
        self.open = set()
        self.accepted = 0
        self.listener = None
        self.start()

    def entry(self, **more):
        return {"name": self.name, "address": self.address, **more}

    def start(self):
        if self.path:
            self.listener = socket.create_server(self.path, family=socket.AF_UNIX, backlog=1024)
        else:
            family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
            self.listener = socket.create_server((self.host, self.port), family=family, backlog=1024)
        self.acceptor = threading.Thread(target=self._accept, args=[self.listener], daemon=True)
        self.acceptor.start()

    def stop(self):
        if self.listener:
            self.listener.shutdown(socket.SHUT_RDWR)
            self.acceptor.join()
            self.listener.close()
            self.listener = None
        for sock in list(self.open):
            with contextlib.suppress(OSError, ValueError):
                socket.socket.shutdown(sock, socket.SHUT_RDWR)

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                sock = listener.accept()[0]
                self.accepted += 1
                self.open.add(sock)
                threading.Thread(target=self._run, args=[sock], daemon=True).start()

    def _run(self, sock):
        with contextlib.suppress(OSError, Truncated):
            if not self.path:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self.tls:
                self.open.discard(sock)
                sock = self.tls.wrap_socket(sock, server_side=True)
                self.open.add(sock)
            self.serve(sock)
        self.open.discard(sock)
        sock.close()


class Hangup(OSError):
    """Raised by a handler to drop its connection."""


class Call:
    """A request as a backend's handler sees it."""

    def __init__(self, backend, wire, request):
        self.backend, self.wire, self.request = backend, wire, request

    def parts(self):
        return self.wire.parts(self.request)

    def read(self):
        self.request.body = b"".join(self.parts())
        self.backend.whole.append(self.request)
        return self.request.body

    def head(self, status=200, fields=()):
        self.wire.send(self._head(status, fields))

    def reply(self, status=200, body=b"", fields=()):
        self.wire.send(self._head(status, [*fields, ("Content-Length", len(body))]) + body)

    def _head(self, status, fields):
        return encode_head(f"HTTP/1.1 {status} Whatever", [("X-Served-By", self.backend.name), *fields])


def echo(call):
    call.reply(body=call.read())


def hang_up(call):
    raise Hangup


def never(call):
    """Until the proxy closes the connection."""
    call.wire.file.read()


class HttpBackend(TcpServer):
    def __init__(self, handler=echo, **options):
        self.handler = handler
        self.health = lambda: 200
        self.requests = []  # as soon as their heads have come
        self.whole = []     # once their bodies have too
        self.checks = []
        self.probe, self.probes = echo, 0  # those that a suspicion brings
        self.connections = 0  # those that carried a request other than a check
        super().__init__(**options)

    def serve(self, sock):
        with Wire(sock) as wire:
            for count in range(1 << 62):
                call = Call(self, wire, wire.head())
                if call.request.target == "/healthz":
                    self.checks.append(call.request)
                    call.reply(self.health(), b"all is well")
                    continue
                if call.request.target == "*" and call.request.get("User-Agent") == "ringway-health-check":
                    self.probes += 1
                    self.probe(call)
                    continue
                call.earlier = count
                self.connections += count == 0
                self.requests.append(call.request)
                self.handler(call)


def tcp_echo(sock):
    while data := sock.recv(1 << 18):
        sock.sendall(data)


class UdpServer:
    """Answers each datagram with its name, a colon and the datagram."""

    def __init__(self, name="b", prefix=True, host="127.0.0.1"):
        self.name, self.host, self.port = name, host, free_port()
        self.prefix = f"{name}:".encode() if prefix else b""
        self.sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.sock.bind((host, self.port))
        self.peers = []
        self.stopped = False
        self.thread = threading.Thread(target=self._run, daemon=True)
        self.thread.start()

    def entry(self):
        return {"name": self.name, "address": f"{self.host}:{self.port}"}

    def _run(self):
        while True:
            data, peer = self.sock.recvfrom(65536)
            if self.stopped:
                return self.sock.close()
            self.peers.append(peer)
            self.sock.sendto(self.prefix + data, peer)

    def stop(self):
        if not self.stopped:
            self.stopped = True
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as waker:
                waker.sendto(b"", (self.host, self.port))
            self.thread.join()
