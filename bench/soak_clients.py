"""The soak's clients. Each checks every byte that it gets, and some vanish on purpose."""
import asyncio
import base64
import collections
import contextlib
import hashlib
import itertools
import math
import random
import socket
import ssl
import time
import zlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator

from soak_wire import BROKEN, HTTP1, ONE_WRITE, RAW, TLS, Fields, Http1, Http2, answer_to

PATIENCE = 30
POOLS = ("http1", "http2", "tls", "queued", "moving", "staged")
PASSWORD_HASH = "{SHA}" + base64.b64encode(hashlib.sha1(b"secret").digest()).decode()
LOGIN = "Basic " + base64.b64encode(b"soak:secret").decode()


class Judge:
    """Counts outcomes, and keeps those that no fault of a backend excuses."""

    def __init__(self) -> None:
        self.outcomes: collections.Counter[tuple[str, str]] = collections.Counter()
        self.violations: list[str] = []
        self.harmed_until: dict[str, float] = {}

    @contextlib.contextmanager
    def harming(self, backend: str) -> Iterator[None]:
        self.harmed_until[backend] = math.inf
        yield
        self.harmed_until[backend] = time.monotonic() + 1

    def count(self, kind: str, outcome: str) -> None:
        self.outcomes[kind, outcome] += 1

    def convict(self, kind: str, what: str) -> None:
        self.count(kind, "VIOLATION")
        self.violations.append(f"{kind}: {what}")
        print(time.strftime("%T"), self.violations[-1], flush=True)

    def excuse(self, kind: str, backend: str | None, since: float, what: str) -> None:
        """`backend` is None where the client cannot know it."""
        if any(until >= since and backend in (name, None) for name, until in self.harmed_until.items() if name != "Redis"):
            return self.count(kind, "lost with a backend")
        self.convict(kind, f"{what}, though {backend or 'every backend'} was well")


class Request:
    ids = itertools.count()

    def __init__(self) -> None:
        self.method = random.choice(["GET", "GET", "PUT", "POST"])
        self.size = random.randrange(1, ONE_WRITE) if random.random() < 0.95 else random.randrange(400_000)
        self.target = f"/{self.size}/{next(self.ids)}"
        self.body = b"" if self.method == "GET" else random.randbytes(random.choice([1, 300, 3000, 60_000]))
        self.fields = {"x-key": str(random.randrange(500)), "x-pool": random.choice(POOLS), "content-length": str(len(self.body)),
                       "accept-encoding": "gzip", "authorization": LOGIN}
        self.vanishes = random.random() < 0.02
        self.started = time.monotonic()

    async def check(self, judge: Judge, kind: str, exchange: Awaitable[Fields], parts: Callable[[Fields], AsyncIterator[bytes]]) -> bool:
        """Returns whether the connection is fit for another request."""
        head: Fields = {}
        body, failure = b"", None
        try:
            async with asyncio.timeout(PATIENCE):
                head = await exchange
                async for part in parts(head):
                    body += part
        except BROKEN as error:
            failure = error
        if "content-encoding" in head:
            body = zlib.decompressobj(31).decompress(body)
        what = f"{self.method} {self.target} to {self.fields['x-pool']} got {head} {body[:90]!r} {failure!r}"
        expected = answer_to(self.target, self.body)
        if head.get(":status") == "200" and not (expected.startswith(body) if failure else expected == body):
            judge.convict(kind, f"a wrong answer: {what}")
        elif head.get(":status") == "200" and not failure:
            judge.count(kind, "right")
        elif isinstance(failure, TimeoutError):
            judge.convict(kind, f"no end: {what}")
        elif self.method == "POST" or b"only an older value" in body or (failure and self.size > ONE_WRITE and head.get(":status", "200") == "200"):
            judge.excuse(kind, head.get("x-backend"), self.started, what)
        else:
            judge.convict(kind, f"not retried: {what}")
        return failure is None and head.get("connection") != "close"


class Clients:
    def __init__(self, host: str, certificate: str, judge: Judge) -> None:
        self.host, self.judge = host, judge
        self.stopping = False
        self.contexts = {alpn: ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) for alpn in ("http/1.1", "h2")}
        for alpn, context in self.contexts.items():
            context.load_verify_locations(certificate)
            context.set_alpn_protocols([alpn])

    async def run(self) -> None:
        """Until `stopping`."""
        async def repeat(kind: str, session: Callable[[str], Awaitable[None]]) -> None:
            while not self.stopping:
                try:
                    await session(kind)
                except BROKEN as error:
                    self.judge.convict(kind, f"could not start: {error!r}")
                    await asyncio.sleep(1)

        mix = [("HTTP/1.1", self.http1, 8), ("HTTP/1.1 TLS", self.http1, 8), ("HTTP/2", self.http2, 2), ("HTTP/2 TLS", self.http2, 2),
               ("WebSocket", self.tunnel, 3), ("WebSocket TLS", self.tunnel, 3), ("TCP", self.tunnel, 4), ("UDP", self.udp, 4)]
        await asyncio.gather(*(repeat(kind, session) for kind, session, count in mix for _ in range(count)))

    @contextlib.asynccontextmanager
    async def connection(self, kind: str) -> AsyncIterator[Http1]:
        context = self.contexts["h2" if "HTTP/2" in kind else "http/1.1"] if "TLS" in kind else None
        wire = Http1(*await asyncio.open_connection(self.host, TLS if context else RAW if kind == "TCP" else HTTP1, ssl=context,
                                                    server_hostname="bench" if context else None))
        try:
            yield wire
        finally:
            wire.writer.transport.abort()

    async def turns(self) -> AsyncIterator[None]:
        for _ in range(random.randrange(1, 400)):
            await asyncio.sleep(random.random() / 12)
            if self.stopping:
                return
            yield

    async def http1(self, kind: str) -> None:
        async def head() -> Fields:
            line, fields = await wire.head()
            return {":status": line[1], **fields}

        async with self.connection(kind) as wire:
            async for _ in self.turns():
                request = Request()
                body = request.body[:random.choice([0, len(request.body)])] if request.vanishes else request.body
                wire.send_head(f"{request.method} {request.target} HTTP/1.1", {"host": "bench", **request.fields}, body)
                if request.vanishes:
                    await asyncio.sleep(random.random() / 200)
                    return self.judge.count(kind, "abandoned")
                if not await request.check(self.judge, kind, head(), wire.parts):
                    return

    async def http2(self, kind: str) -> None:
        async def ask(request: Request, stream: int) -> Fields:
            pseudo = {":method": request.method, ":scheme": "http", ":authority": "bench", ":path": request.target}
            with contextlib.suppress(*BROKEN):  # an answer may have ended the stream early
                await peer.send(stream, pseudo | request.fields, request.body)
            if request.vanishes:
                await asyncio.sleep(random.random() / 200)
                return {}
            return await peer.head(stream)

        async def streams() -> None:
            async for _ in self.turns():
                request, stream = Request(), peer.h2.get_next_available_stream_id()
                peer.events[stream] = asyncio.Queue()
                if request.vanishes:
                    await ask(request, stream)
                    self.judge.count(kind, "abandoned")
                else:
                    await request.check(self.judge, kind, ask(request, stream), lambda _: peer.parts(stream))
                with contextlib.suppress(*BROKEN):
                    peer.h2.reset_stream(stream)
                del peer.events[stream]
                if peer.closed:
                    return self.judge.convict(kind, "the connection was closed")

        async with self.connection(kind) as wire:
            peer = Http2(wire.reader, wire.writer)
            reading = asyncio.create_task(peer.run())
            await asyncio.gather(*(streams() for _ in range(5)))
        await reading

    async def tunnel(self, kind: str) -> None:
        started, backend = time.monotonic(), None
        async with self.connection(kind) as wire:
            if kind != "TCP":
                wire.send_head("GET / HTTP/1.1", {"host": "bench", "x-key": random.random(), "connection": "upgrade", "upgrade": "websocket"})
                if (line := (await asyncio.wait_for(wire.head(), PATIENCE))[0])[1] != "101":
                    return self.judge.convict(kind, f"not retried: {line}")
            try:
                backend = (await asyncio.wait_for(wire.reader.readuntil(b"\n"), PATIENCE)).decode().strip()
                async for _ in self.turns():
                    wire.writer.write(sent := random.randbytes(random.choice([1, 100, 100, 100, 5000, 200_000])))
                    if random.random() < 0.002:
                        return self.judge.count(kind, "abandoned")
                    if await asyncio.wait_for(wire.reader.readexactly(len(sent)), PATIENCE) != sent:
                        return self.judge.convict(kind, "wrong bytes")
                    self.judge.count(kind, "right")
            except TimeoutError:
                self.judge.convict(kind, f"no end, at {backend}")
            except BROKEN as error:
                self.judge.excuse(kind, backend, started, repr(error))

    async def udp(self, kind: str) -> None:
        loop, unanswered = asyncio.get_running_loop(), set()
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sock:
            # A late reply for an earlier flow must not reach this one.
            sock.bind((f"127.9.{random.randrange(256)}.{random.randrange(1, 255)}", 0))
            sock.connect((self.host, RAW))
            async for _ in self.turns():
                started = time.monotonic()
                unanswered.add(sent := random.randbytes(random.randrange(16, 1400)))
                sock.send(sent)
                try:
                    while sent in unanswered:
                        unanswered.remove(await asyncio.wait_for(loop.sock_recv(sock, 65536), 2))
                    self.judge.count(kind, "right")
                except KeyError:
                    self.judge.convict(kind, "a wrong or repeated datagram")
                except TimeoutError:
                    self.judge.excuse(kind, None, started, "no reply")
