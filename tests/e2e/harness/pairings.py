"""A proxy between a client and backends of any version of HTTP, plain or TLS."""
import contextlib

from .backends import Hangup
from .proxy import pool
from .streams import Http1Client, Http2Client, StreamBackend, echo_stream
from .wire import connect

ALPN = {"http1": "http/1.1", "http2": "h2"}


def pairing(ringway, own, authority, front, back, security):
    secure = security == "tls"

    def start(handler=echo_stream, count=1, listener=(), top=(), pools=(), **settings):
        context = authority.server([ALPN[back]]) if secure else None
        servers = [own(StreamBackend(back, handler, name=f"b{i}", tls=context)) for i in range(count)]
        proxy = ringway(pool(servers, protocol=back, tls={"ca": authority.cert} if secure else None, **settings),
                        listener={"tls": {"certificates": [authority.localhost]} if secure else None, **dict(listener)}, top=top, pools=pools)

        def client():
            sock = connect(proxy.port)
            if secure:
                sock = authority.client([ALPN[front]]).wrap_socket(sock, server_hostname="localhost")
            return own((Http2Client if front == "http2" else Http1Client)(sock))
        proxy.client, proxy.servers, proxy.versions = client, servers, (front, back)
        return proxy
    return start


def post(client, body, fields=(), method="POST"):
    stream = client.start(method, "/", fields, length=len(body))
    stream.send(body)
    with contextlib.suppress(Hangup):  # an error may be answered, and the stream reset, before this
        stream.end()
    return stream.response()
