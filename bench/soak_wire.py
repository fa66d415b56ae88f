"""What the soak's clients and backends share: ports, the answer that a request must get, and HTTP on asyncio."""
import asyncio
import hashlib
from collections.abc import AsyncIterator, Callable, Mapping

import h2.config  # type: ignore[import]
import h2.connection  # type: ignore[import]
import h2.events  # type: ignore[import]
import h2.exceptions  # type: ignore[import]

from processes import accepts

HTTP1, HTTP2, TLS, RAW = range(7300, 7304)  # on the proxy and on each backend; RAW is TCP and UDP
ONE_WRITE = 8192  # an answer up to this size leaves its backend whole or not at all
BROKEN = (OSError, EOFError, h2.exceptions.ProtocolError)

Fields = dict[str, str]


def answer_to(target: str, body: bytes) -> bytes:
    """A target is /SIZE/ID. Every byte of its answer depends on the whole request."""
    return hashlib.shake_128(target.encode() + body).digest(int(target.split("/")[1]))


class Http1:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer

    def send_head(self, line: str, fields: Mapping[str, object], body: bytes = b"") -> None:
        self.writer.write("".join([line, "\r\n", *(f"{name}: {value}\r\n" for name, value in fields.items()), "\r\n"]).encode() + body)

    async def head(self) -> tuple[list[str], Fields]:
        line, *lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().split("\r\n")[:-2]
        return line.split(" "), {name.lower(): value for name, _, value in (each.partition(": ") for each in lines)}

    async def parts(self, fields: Fields) -> AsyncIterator[bytes]:
        if "transfer-encoding" not in fields:
            yield await self.reader.readexactly(int(fields.get("content-length", 0)))
            return
        while size := int(await self.reader.readuntil(b"\r\n"), 16):
            yield (await self.reader.readexactly(size + 2))[:-2]
        await self.reader.readexactly(2)


class Http2:
    """A server if it has `on_request`, and otherwise a client."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, on_request: Callable[["Http2", int], None] | None = None) -> None:
        self.reader, self.writer, self.on_request = reader, writer, on_request
        self.h2 = h2.connection.H2Connection(h2.config.H2Configuration(client_side=on_request is None, header_encoding="ascii"))
        self.h2.initiate_connection()
        self.events: dict[int, asyncio.Queue[object]] = {}
        self.heard = asyncio.Event()
        self.closed = False
        self.flush()

    def flush(self) -> None:
        if not self.writer.is_closing():
            self.writer.write(self.h2.data_to_send())

    async def run(self) -> None:
        try:
            while data := await self.reader.read(1 << 18):
                for event in self.h2.receive_data(data):
                    self.dispatch(event)
                self.flush()
                self.heard.set()
        except BROKEN:
            pass
        finally:
            self.closed = True
            self.heard.set()
            self.writer.transport.abort()
            for waiting in self.events.values():
                waiting.put_nowait(None)

    def dispatch(self, event: h2.events.Event) -> None:
        if isinstance(event, h2.events.DataReceived):
            self.h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
        if isinstance(event, h2.events.RequestReceived) and self.on_request:
            self.events[event.stream_id] = asyncio.Queue()
            self.on_request(self, event.stream_id)
        if not isinstance(event, h2.events.WindowUpdated) and getattr(event, "stream_id", 0) in self.events:
            self.events[event.stream_id].put_nowait(event)

    async def send(self, stream: int, fields: Mapping[str, object], body: bytes) -> None:
        self.h2.send_headers(stream, [(name, str(value)) for name, value in fields.items()], end_stream=not body)
        while body:
            size = min(self.h2.local_flow_control_window(stream), 16384)
            if self.closed:
                raise EOFError
            if size > 0:
                self.h2.send_data(stream, body[:size], end_stream=size >= len(body))
                body = body[size:]
            else:
                self.flush()
                self.heard.clear()
                await self.heard.wait()
        self.flush()

    async def next_event(self, stream: int) -> h2.events.Event:
        event = await self.events[stream].get()
        if event is None or isinstance(event, h2.events.StreamReset):
            raise EOFError(event)
        return event

    async def head(self, stream: int) -> Fields:
        return dict((await self.next_event(stream)).headers)

    async def parts(self, stream: int) -> AsyncIterator[bytes]:
        while not isinstance(event := await self.next_event(stream), h2.events.StreamEnded):
            yield event.data


async def until_open(host: str, port: int) -> None:
    async with asyncio.timeout(60):
        while not accepts(port, host):
            await asyncio.sleep(0.05)
