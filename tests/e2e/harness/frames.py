"""HTTP/2 a frame at a time, for tests that decide every grant and every mistake themselves."""
import collections
import struct

import hpack

from .wire import Wire

DATA, HEADERS, PRIORITY, RST_STREAM, SETTINGS, PUSH_PROMISE, PING, GOAWAY, WINDOW_UPDATE = range(9)
END_STREAM, END_HEADERS = 1, 4
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

Frame = collections.namedtuple("Frame", "kind flags stream payload")


def frame(kind, flags, stream, payload=b""):
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


def headers(stream, fields, end=True):
    block = hpack.Encoder().encode(hpack.NeverIndexedHeaderTuple(*field) for field in fields)
    return frame(HEADERS, END_HEADERS | end, stream, block)


def request(stream, target="/", method="GET", end=True):
    return headers(stream, [(":method", method), (":scheme", "http"), (":authority", "a"), (":path", target)], end)


def grant(stream, size):
    return frame(WINDOW_UPDATE, 0, stream, struct.pack(">I", size))


class Frames(Wire):
    """Its streams have windows of 1 GiB, and the connection has the usual 64 KiB."""

    def __init__(self, sock, server=False):
        super().__init__(sock)
        if server:
            self.exactly(len(PREFACE))
        self.send((b"" if server else PREFACE) + frame(SETTINGS, 0, 0, struct.pack(">HI", 4, 1 << 30)))

    def next(self, *kinds):
        """The next frame of one of these kinds."""
        while True:
            start, flags, stream = struct.unpack(">IBI", self.exactly(9))
            found = Frame(start & 255, flags, stream, self.exactly(start >> 8))
            if found.kind in kinds:
                return found
