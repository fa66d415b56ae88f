"""A web server that can be made to misbehave. Usage: fault_backend.py PORT
SIGUSR1 makes it reset each request, SIGUSR2 answer 500, and SIGHUP take a second. SIGTERM stops it in order."""
import asyncio
import contextlib
import signal
import socket
import struct
import sys

LIFETIME = 600


class Backend:
    def __init__(self) -> None:
        self.fault: signal.Signals | None = None

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            while head := await reader.readuntil(b"\r\n\r\n"):
                if self.fault == signal.SIGUSR1:
                    writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                    return
                await asyncio.sleep(1 if self.fault == signal.SIGHUP else 0.005)
                writer.write(b"HTTP/1.1 %d -\r\nContent-Length: 0\r\n\r\n" % (500 if self.fault == signal.SIGUSR2 else 200))
                if b"HTTP/1.0" in head:
                    return

    async def run(self, port: int) -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        for fault in (signal.SIGUSR1, signal.SIGUSR2, signal.SIGHUP):
            loop.add_signal_handler(fault, setattr, self, "fault", fault)
        loop.add_signal_handler(signal.SIGTERM, stop.set)
        loop.call_later(LIFETIME, stop.set)
        async with await asyncio.start_server(self.serve, "127.0.0.1", port, backlog=4096):
            await stop.wait()
        await asyncio.sleep(0.05)


if __name__ == "__main__":
    asyncio.run(Backend().run(int(sys.argv[1])))
