"""Redis and memcached: the real servers, and clients by hand that give each reply as it was on the wire."""
import contextlib
import os
import shutil
import signal
import socket
import threading

from . import PEERS, free_port
from .peers import Program
from .wire import connect

# Debian's redis-tools has the whole server, which goes by the name that it is called.
REDIS_SERVER = os.environ.get("REDIS_SERVER") or shutil.which("redis-check-rdb")
MEMCACHED = os.environ.get("MEMCACHED") or PEERS / "bin/memcached"


def as_bytes(word):
    return word if isinstance(word, bytes) else str(word).encode()


def encode(*words):
    return b"*%d\r\n" % len(words) + b"".join(bulk(word) for word in words)


def bulk(word):
    return b"$%d\r\n%s\r\n" % (len(as_bytes(word)), as_bytes(word))


class Client:
    def __init__(self, to, **options):
        self.sock = to if isinstance(to, socket.socket) else connect(getattr(to, "port", to), **options)
        self.file = self.sock.makefile("rb")

    def write(self, data):
        self.sock.sendall(data)
        return self

    def line(self):
        if not (line := self.file.readline()):
            raise EOFError
        return line

    def is_closed(self):
        with contextlib.suppress(ConnectionResetError):
            return self.file.read(1) == b""
        return True

    def close(self):
        self.file.close()
        self.sock.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class RedisClient(Client):
    def send(self, *words):
        return self.write(encode(*words))

    def read(self):
        line = self.line()
        if line[:1] not in b"$=!*~%" or (count := int(line[1:])) < 0:
            return line
        if line[:1] in b"$=!":
            return line + self.file.read(count + 2)
        return line + b"".join(self.read() for _ in range(count * (2 if line[:1] == b"%" else 1)))

    def __call__(self, *words):
        return self.send(*words).read()

    def all(self, commands):
        """Writes them all, and only then reads."""
        self.write(b"".join(encode(*words) for words in commands))
        return [self.read() for _ in commands]

    def stat(self, name):
        return int(self("INFO", "all").decode().partition(f"\n{name}:")[2].split()[0])


class MemcachedClient(Client):
    def __call__(self, commands):
        """All that the commands are answered with."""
        self.write(as_bytes(commands) + b"mn\r\n")
        replies = b""
        while (line := self.line()) != b"MN\r\n":
            words = line.split()
            size = {b"VALUE": 3, b"VA": 1}.get(words[0])
            replies += line + (self.file.read(int(words[size]) + 2) if size else b"")
        return replies


class Store(Program):
    def entry(self):
        return {"name": self.name, "address": f"127.0.0.1:{self.port}"}

    def __call__(self, *words):
        with self.client(self) as client:
            return client(*words)

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


class Redis(Store):
    client = RedisClient

    def __init__(self, folder, name="r", *flags, port=None):
        self.name, port = name, port or free_port()
        super().__init__(["redis-server", "--port", str(port), "--bind", "127.0.0.1", "--save", "", "--dir", folder,
                          "--dbfilename", f"{port}.rdb", *map(str, flags)], port, executable=REDIS_SERVER)

    def stat(self, name):
        with RedisClient(self) as client:
            return client.stat(name)


class Memcached(Store):
    client = MemcachedClient

    def __init__(self, folder, name="m", *flags, port=None):
        self.name, port = name, port or free_port()
        super().__init__([MEMCACHED, "-l", "127.0.0.1", "-p", str(port), "-t", "1", *["-u", "root"] * (os.getuid() == 0), *map(str, flags)], port)


class Scripted:
    """A backend that gives each connection to `serve`, as a RedisClient whose read() is a command."""

    def __init__(self, serve, name="s"):
        self.name, self.port = name, free_port()
        self.listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, args=(serve,), daemon=True).start()

    entry = Store.entry

    def _accept(self, serve):
        def run(sock):
            with RedisClient(sock) as peer, contextlib.suppress(OSError, EOFError):
                serve(peer)

        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=run, args=(self.listener.accept()[0],), daemon=True).start()

    def stop(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()


QUICK_CHECKS = {"interval": "30ms", "timeout": "2s", "rise": 1, "fall": 1}


class Shards:
    """Makes servers, and Ringway in front of them with its defaults."""

    def __init__(self, kind, folder, own, ringway):
        self.kind, self.folder, self.own, self.ringway = kind, folder, own, ringway

    def servers(self, count, *flags):
        return [self.own(self.kind(self.folder, f"s{i}", *flags)) for i in range(count)]

    def proxy(self, servers, listener=(), top=(), start=True, **settings):
        entries = [server.entry() if hasattr(server, "entry") else server for server in servers]
        return self.ringway({"backends": entries, **settings}, listener={"protocol": self.kind.__name__.lower(), **dict(listener)},
                            top={"workers": 1, **dict(top)}, start=start)

    def client(self, to, **options):
        return self.own(self.kind.client(to, **options))
