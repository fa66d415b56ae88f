"""One backend of the soak, for every protocol. SIGUSR1 makes it slow or quick again, and SIGUSR2 resets its connections.

Usage: soak_backend.py ADDRESS CERTIFICATE SECONDS
"""
import asyncio
import contextlib
import functools
import random
import signal
import socket
import ssl
import struct
import sys
from collections.abc import Awaitable, Callable

from soak_wire import BROKEN, HTTP1, HTTP2, ONE_WRITE, RAW, TLS, Http1, Http2, answer_to

Serve = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


class Backend:
    def __init__(self, name: str) -> None:
        self.name = name
        self.slow = False
        self.open: set[asyncio.StreamWriter] = set()
        self.tasks: set[asyncio.Task[None]] = set()

    def toggle_slow(self) -> None:
        self.slow = not self.slow

    def reset_all(self) -> None:
        for writer in self.open:
            with contextlib.suppress(OSError, AttributeError):
                writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                writer.transport.abort()

    async def dawdle(self) -> None:
        if self.slow:
            await asyncio.sleep(random.random() / 2)

    async def connection(self, serve: Serve, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.open.add(writer)
        with contextlib.suppress(*BROKEN):
            await serve(reader, writer)
        self.open.remove(writer)
        writer.close()

    async def echo(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(self.name.encode() + b"\n")
        while data := await reader.read(1 << 18):
            await self.dawdle()
            writer.write(data)
            await writer.drain()

    async def http1(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        wire = Http1(reader, writer)
        while True:
            (_, target, _), fields = await wire.head()
            if "upgrade" in fields:
                wire.send_head("HTTP/1.1 101 Switching Protocols", {"Connection": "Upgrade", "Upgrade": "websocket"})
                return await self.echo(reader, writer)
            answer = answer_to(target, b"".join([part async for part in wire.parts(fields)]))
            await self.dawdle()
            if len(answer) <= ONE_WRITE or len(answer) % 2:
                wire.send_head("HTTP/1.1 200 OK", {"Content-Length": len(answer)}, answer)
                continue
            wire.send_head("HTTP/1.1 200 OK", {"Transfer-Encoding": "chunked"})
            for part in (answer[:ONE_WRITE], answer[ONE_WRITE:], b""):
                writer.write(b"%x\r\n%s\r\n" % (len(part), part))
                await asyncio.sleep(0.005)

    async def http2(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def start(peer: Http2, stream: int) -> None:
            self.tasks.add(task := asyncio.create_task(self.http2_stream(peer, stream)))
            task.add_done_callback(self.tasks.remove)
        await Http2(reader, writer, start).run()

    async def http2_stream(self, peer: Http2, stream: int) -> None:
        with contextlib.suppress(*BROKEN, KeyError):
            target = (await peer.head(stream))[":path"]
            answer = answer_to(target, b"".join([part async for part in peer.parts(stream)]))
            await self.dawdle()
            await peer.send(stream, {":status": 200}, answer)
        del peer.events[stream]


async def main(address: str, certificate: str, seconds: float) -> None:
    backend, loop = Backend(address), asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGUSR1, backend.toggle_slow)
    loop.add_signal_handler(signal.SIGUSR2, backend.reset_all)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    datagrams = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    datagrams.bind((address, RAW))
    loop.add_reader(datagrams, lambda: datagrams.sendto(*datagrams.recvfrom(65536)))
    # The port that is checked opens last.
    for port, serve in [(RAW, backend.echo), (TLS, backend.http1), (HTTP2, backend.http2), (HTTP1, backend.http1)]:
        await asyncio.start_server(functools.partial(backend.connection, serve), address, port, ssl=context if port == TLS else None)
    await asyncio.sleep(seconds)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], float(sys.argv[3])))
