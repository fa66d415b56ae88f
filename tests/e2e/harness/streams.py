"""One request and its response behind one interface, over HTTP/1.1 or HTTP/2, for clients and for backends.

A test that is written against it runs over every pairing of versions.
"""
import queue
import select
import socket
import ssl
import threading

import h2.config
import h2.connection
import h2.events
import h2.exceptions
import h2.settings

from .backends import Hangup, TcpServer
from .wire import Message, Truncated, Wire, chunk, encode_head, last_chunk

PATIENCE = 20


class Stream:
    def body(self):
        return b"".join(self.parts())

    def response(self):
        interim = []
        while (message := self.head()).status < 200:
            interim.append(message)
        message.interim, message.body = interim, self.body()
        return message

    def reply(self, status=200, body=b"", fields=()):
        self.respond(status, fields, length=len(body))
        self.send(body)
        self.end()


class Http1Stream(Stream):
    def __init__(self, wire, name=None):
        self.wire, self.name = wire, name
        self.chunked = self.bodiless = self.to_head = False

    def _start(self, line, fields, length, has_body):
        self.chunked = has_body and length is None
        framing = [("Transfer-Encoding", "chunked")] if self.chunked else [] if length is None else [("Content-Length", length)]
        self.wire.send(encode_head(line, [*fields, *framing]))

    def ask(self, method, target, fields, length, has_body):
        self.to_head = method == "HEAD"
        self._start(f"{method} {target} HTTP/1.1", [("Host", "localhost"), *fields], length, has_body)
        return self

    def respond(self, status, fields=(), length=None, has_body=True):
        self._start(f"HTTP/1.1 {status} Whatever", [("X-Served-By", self.name), *fields], length, has_body and status >= 200)

    def send(self, data):
        if data:
            self.wire.send(chunk(data) if self.chunked else data)

    def end(self, trailers=()):
        if self.chunked:
            self.wire.send(last_chunk(trailers))

    def head(self):
        self.message = self.wire.head()
        self.bodiless = self.name is None and (self.to_head or self.message.status in (204, 304))
        return self.message

    def parts(self):
        return iter(()) if self.bodiless else self.wire.parts(self.message, until_close=self.name is None)


class Http1Client(Wire):
    def start(self, method="GET", target="/", fields=(), length=None, has_body=False):
        return Http1Stream(self).ask(method, target, fields, length, has_body or bool(length))


class Http2Stream(Stream):
    def __init__(self, peer, number):
        self.peer, self.number = peer, number
        self.events = queue.Queue()
        self.ended = False
        self.reset_code = None

    def send_fields(self, fields, end):
        self.ended = end
        with self.peer.acting():
            self.peer.h2.send_headers(self.number, [(name, str(value)) for name, value in fields], end_stream=end)

    def respond(self, status, fields=(), length=None, has_body=True):
        framing = [] if length is None else [("content-length", length)]
        fields = [(name.lower(), value) for name, value in fields]
        self.send_fields([(":status", status), ("x-served-by", self.peer.name), *fields, *framing], not has_body and status >= 200)

    def send(self, data):
        view, peer = memoryview(data), self.peer
        while view:
            with peer.acting():
                assert peer.changed.wait_for(lambda: self._room() != 0, PATIENCE), "the window never opened"
                if (size := self._room()) < 0:
                    raise Hangup
                peer.h2.send_data(self.number, bytes(view[:size]))
            view = view[size:]

    def _room(self):
        if self.reset_code is not None or self.peer.closed:
            return -1
        return min(self.peer.h2.local_flow_control_window(self.number), 16384)

    def end(self, trailers=()):
        if trailers:
            self.send_fields([(name.lower(), value) for name, value in trailers], True)
        elif not self.ended:
            with self.peer.acting():
                self.peer.h2.end_stream(self.number)

    def cancel(self, code=8):
        with self.peer.acting():
            self.peer.h2.reset_stream(self.number, code)

    def next_event(self):
        event = self.events.get(timeout=PATIENCE)
        if event is None or isinstance(event, h2.events.StreamReset):
            raise Truncated(event)
        return event

    def head(self):
        fields = dict(headers := self.next_event().headers)
        line = f"HTTP/2 {fields[':status']}" if ":status" in fields else f"{fields[':method']} {fields[':path']} HTTP/2"
        self.message = Message(line, [("host" if name == ":authority" else name, value) for name, value in headers
                                      if name == ":authority" or name[0] != ":"])
        return self.message

    def parts(self):
        while not isinstance(event := self.next_event(), h2.events.StreamEnded):
            if isinstance(event, h2.events.TrailersReceived):
                self.message.trailers = list(event.headers)
            elif event.data:
                # Only what has been read is granted again, so a reader that stops pushes back.
                with self.peer.acting():
                    if self.reset_code is None and not self.peer.closed:
                        try:
                            self.peer.h2.increment_flow_control_window(len(event.data), self.number)
                        except (h2.exceptions.ProtocolError, KeyError):
                            pass
                yield event.data


class Http2Peer:
    """One thread does all the I/O, because an SSL socket cannot be shared."""

    def __init__(self, sock, on_request=None, name=None, strict=True, max_streams=100, max_head=None):
        self.sock, self.on_request, self.name = sock, on_request, name
        self.h2 = h2.connection.H2Connection(h2.config.H2Configuration(
            client_side=on_request is None, header_encoding="latin-1", normalize_inbound_headers=False,
            validate_outbound_headers=strict, normalize_outbound_headers=strict))
        codes = h2.settings.SettingCodes
        self.h2.local_settings = h2.settings.Settings(on_request is None, {
            codes.INITIAL_WINDOW_SIZE: 1 << 20, codes.MAX_CONCURRENT_STREAMS: max_streams, codes.ENABLE_PUSH: 0,
            **({codes.MAX_HEADER_LIST_SIZE: max_head} if max_head else {})})
        self.h2.decoder.max_header_list_size = max_head or 1 << 20
        self.h2.initiate_connection()
        self.h2.increment_flow_control_window(1 << 30)
        self.changed = threading.Condition()
        self.streams, self.goaways, self.closed, self.output = {}, [], False, bytearray()
        self.pings = 0
        self.bell, self.ringer = socket.socketpair()
        self.ringer.setblocking(False)

    def acting(self):
        return self

    def __enter__(self):
        self.changed.acquire()

    def __exit__(self, kind, *_):
        self.output += self.h2.data_to_send()
        self.changed.release()
        try:
            self.ringer.send(b"!")
        except OSError:
            pass
        if kind and issubclass(kind, h2.exceptions.ProtocolError):
            raise Hangup

    def run(self):
        self.sock.setblocking(False)
        try:
            while not self.closed or self.output:
                self._pump()
        except (OSError, ValueError, h2.exceptions.ProtocolError):
            pass
        with self.changed:
            self.closed = True
            self.changed.notify_all()
        for stream in list(self.streams.values()):
            stream.events.put(None)
        for sock in (self.sock, self.bell, self.ringer):
            sock.close()

    def _pump(self):
        with self.changed:
            self.output += self.h2.data_to_send()
        readable, writable, _ = select.select([self.sock, self.bell], [self.sock] if self.output else [], [])
        if self.bell in readable:
            self.bell.recv(4096)
        try:
            if self.sock in readable:
                if not (data := self.sock.recv(1 << 18)):
                    raise Hangup
                with self.changed:
                    # After its own GOAWAY python-h2 takes any frame for an error, and would close before sending that.
                    said_goaway = self.h2.state_machine.state is h2.connection.ConnectionState.CLOSED
                    for event in () if said_goaway else self.h2.receive_data(data):
                        self._dispatch(event)
                    self.changed.notify_all()
            if writable:
                with self.changed:
                    del self.output[:self.sock.send(self.output)]
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError, BlockingIOError):
            pass

    def _dispatch(self, event):
        self.pings += isinstance(event, h2.events.PingReceived)
        if isinstance(event, h2.events.ConnectionTerminated):
            self.goaways.append(event)
            # python-h2 takes any GOAWAY for the end. The streams that it spares may go on.
            self.h2.state_machine.state = h2.connection.ConnectionState.CLIENT_OPEN
        if isinstance(event, h2.events.RequestReceived):
            self.streams[event.stream_id] = Http2Stream(self, event.stream_id)
            threading.Thread(target=self.on_request, args=[self.streams[event.stream_id]], daemon=True).start()
        stream = self.streams.get(getattr(event, "stream_id", 0))
        if stream and not isinstance(event, h2.events.WindowUpdated):
            if isinstance(event, h2.events.StreamReset):
                stream.reset_code = event.error_code
            stream.events.put(event)

    def close(self):
        with self.acting():
            self.closed = True


class Http2Client(Http2Peer):
    def __init__(self, sock, **options):
        super().__init__(sock, **options)
        threading.Thread(target=self.run, daemon=True).start()

    def open(self, fields, end=True):
        with self.changed:
            stream = Http2Stream(self, self.h2.get_next_available_stream_id())
            self.streams[stream.number] = stream
            stream.send_fields(fields, end)
        return stream

    def start(self, method="GET", target="/", fields=(), length=None, has_body=False):
        pseudo = [(":method", method), (":scheme", "http"), (":authority", "localhost"), (":path", target)]
        framing = [] if length is None else [("content-length", length)]
        return self.open([*pseudo, *((name.lower(), value) for name, value in fields), *framing], not (has_body or length))


def echo_stream(stream, request):
    request.body = stream.body()
    stream.reply(body=request.body)


class StreamBackend(TcpServer):
    """Calls handler(stream, request). Hangup drops the connection."""

    def __init__(self, version, handler=echo_stream, max_streams=100, max_head=None, strict=True, **options):
        self.version, self.handler = version, handler
        self.settings = {"max_streams": max_streams, "max_head": max_head, "strict": strict}
        self.requests = []
        super().__init__(**options)

    def serve(self, sock):
        if self.version == "http2":
            return Http2Peer(sock, self._serve_http2, self.name, **self.settings).run()
        with Wire(sock) as wire:
            while True:
                self._handle(Http1Stream(wire, self.name))

    def _serve_http2(self, stream):
        try:
            self._handle(stream)
        except Truncated:
            pass
        except Hangup:
            if stream.reset_code is None:
                stream.peer.close()

    def _handle(self, stream):
        self.requests.append(request := stream.head())
        self.handler(stream, request)
