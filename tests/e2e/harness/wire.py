"""HTTP/1 by hand, for both ends, so that tests see exactly what is on the wire."""
import dataclasses
import json
import socket


@dataclasses.dataclass
class Message:
    line: str = ""
    fields: list = dataclasses.field(default_factory=list)
    body: bytes = b""
    trailers: list = dataclasses.field(default_factory=list)
    interim: list = dataclasses.field(default_factory=list)

    def all(self, name):
        return [value for key, value in self.fields if key.lower() == name.lower()]

    def get(self, name):
        return next(iter(self.all(name)), None)

    @property
    def status(self):
        return int(self.line.split(" ")[1])

    @property
    def method(self):
        return self.line.split(" ")[0]

    @property
    def target(self):
        return self.line.split(" ")[1]

    @property
    def backend(self):
        return self.get("X-Served-By")

    def json(self):
        return json.loads(self.body)


class Truncated(Exception):
    """The peer ended a message in a way that shows it is not whole."""


def encode_head(line, fields):
    fields = fields.items() if isinstance(fields, dict) else fields
    return "".join([line, "\r\n", *(f"{name}: {value}\r\n" for name, value in fields), "\r\n"]).encode("latin-1")


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


def last_chunk(trailers=()):
    return encode_head("0", trailers)


def connect(address, source=None, seconds=15):
    """`address` is a port, a (host, port) pair or a Unix socket's path."""
    if isinstance(address, str):
        sock = socket.socket(socket.AF_UNIX)
        sock.settimeout(seconds)
        sock.connect(address)
        return sock
    host_port = ("127.0.0.1", address) if isinstance(address, int) else address
    sock = socket.create_connection(host_port, seconds, source and (source, 0))
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock


class Wire:
    def __init__(self, sock):
        self.sock = sock
        self.file = sock.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.file.close()
        self.sock.close()

    def send(self, data):
        self.sock.sendall(data)

    def line(self):
        try:
            line = self.file.readline()
        except ConnectionResetError as error:
            raise Truncated from error
        if not line.endswith(b"\r\n"):
            raise Truncated(line)
        return line[:-2].decode("latin-1")

    def exactly(self, size):
        try:
            data = self.file.read(size)
        except ConnectionResetError as error:
            raise Truncated from error
        if len(data) < size:
            raise Truncated(f"{len(data)} of {size} bytes")
        return data

    def fields(self):
        return [(name, value.strip()) for name, _, value in (line.partition(":") for line in iter(self.line, ""))]

    def head(self):
        return Message(self.line(), self.fields())

    def parts(self, message, until_close=False):
        if message.get("Transfer-Encoding") == "chunked":
            while size := int(self.line(), 16):
                yield self.exactly(size + 2)[:-2]
            message.trailers = self.fields()
        elif message.get("Content-Length") is not None:
            left = int(message.get("Content-Length"))
            while left:
                part = self.exactly(min(left, 1 << 18))
                left -= len(part)
                yield part
        elif until_close:
            yield from iter(lambda: self.file.read1(1 << 18), b"")

    def response(self, method="GET"):
        interim = []
        while (message := self.head()).status < 200 and message.status != 101:
            interim.append(message)
        message.interim = interim
        if method != "HEAD" and message.status not in (101, 204, 304):
            message.body = b"".join(self.parts(message, until_close=True))
        return message

    def request(self, target="/", headers=(), method="GET", body=None):
        fields = list(headers.items() if isinstance(headers, dict) else headers)
        if not any(name.lower() == "host" for name, _ in fields):
            fields.insert(0, ("Host", "localhost"))
        if body is not None:
            fields.append(("Content-Length", len(body)))
        self.send(encode_head(f"{method} {target} HTTP/1.1", fields) + (body or b""))
        return self.response(method)

    def is_closed(self):
        try:
            return self.file.read(1) == b""
        except ConnectionResetError:
            return True


def fetch(address, *args, source=None, **kwargs):
    with Wire(connect(address, source)) as wire:
        return wire.request(*args, **kwargs)
