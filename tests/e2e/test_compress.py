"""Compression of responses."""
import random
import threading
import zlib

import brotli
import pytest
import zstandard

from harness import SANITIZED, wait_for, wait_until_stuck
from harness.backends import Hangup
from harness.proxy import json_lines, pool
from harness.wire import Truncated, chunk, encode_head

DECODERS = {"gzip": lambda: zlib.decompressobj(31).decompress, "br": lambda: brotli.Decompressor().process,
            "zstd": lambda: zstandard.ZstdDecompressor().decompressobj().decompress}
TEXT = " ".join(random.Random(1).choices([f"word{i}" for i in range(500)], k=150_000)).encode()
PAGE = TEXT[:5000]
HTML = [("Content-Type", "text/html; charset=utf-8")]


def accepting(encodings):
    return [("Accept-Encoding", encodings)]


@pytest.fixture
def site(ringway, backends):
    """Gives a function that has the backend answer as it is told, and returns what the client gets."""
    def start(compress=True, **listener):
        [backend] = backends(1)
        proxy = ringway(pool([backend]), listener={"compress": compress, **listener})

        def fetch(fields=HTML, body=PAGE, status=200, asking=accepting("gzip"), **options):
            bodiless = status == 304 or options.get("method") == "HEAD"
            backend.handler = lambda call: call.head(status, [*fields, ("Content-Length", len(body))]) if bodiless else call.reply(status, body, fields)
            return proxy.get(headers=asking, **options)
        return fetch
    return start


def test_each_encoding_gives_back_the_same_bytes(either_version, tmp_path):
    proxy = either_version(lambda stream, _: stream.reply(body=TEXT, fields=HTML), listener={"compress": True}, top={"access_log": {"path": "log"}})
    client, sent = proxy.client(), 0
    for encoding in [*DECODERS] * 2:
        answer = client.start(fields=accepting(encoding)).response()
        assert (answer.get("Content-Encoding"), answer.get("Content-Length")) == (encoding, None)
        assert DECODERS[encoding]()(answer.body) == TEXT and len(answer.body) < len(TEXT) / 2
        sent += len(answer.body)
    lines = json_lines(tmp_path / "log", 6)
    assert ([line["encoding"] for line in lines], sum(line["sent_bytes"] for line in lines)) == ([*DECODERS] * 2, sent)
    assert [proxy.metric(f"compression_{side}_bytes_total") for side in ("input", "output")] == [6 * len(TEXT), sent]
    assert proxy.metric("compressed_responses_total", encoding="br") == 2


def test_small_bodies_come_out_whole_at_every_level(site):
    for level in (1, 9):
        fetch = site({"level": level, "min_size": 0})
        for encoding, decoder in DECODERS.items():
            for size in (1, 16_384, 40_000, 70_000):
                assert decoder()(fetch(body=TEXT[:size], asking=accepting(encoding)).body) == TEXT[:size]


def test_the_clients_weights_decide_and_then_the_settings(site):
    fetch = site()
    for accepted, chosen in {"gzip, deflate, br, zstd": "zstd", "gzip, br": "br", "GZIP;Q=1.0, br; q=0.5": "gzip", "*": "zstd", "x-gzip": "gzip",
                             "*, zstd;q=0": "br", "gzip;q=0": None, "gzip;q=0.000, *;q=0": None, "deflate": None, "": None, "gzipped": None,
                             "identity, gzip;q=0.5": None, "identity;q=0, gzip;q=0.1": "gzip", "gzip;q=nan": None}.items():
        answer = fetch(asking=accepting(accepted))
        assert (answer.get("Content-Encoding"), answer.get("Vary")) == (chosen, "Accept-Encoding"), accepted
    assert fetch(asking=accepting("deflate") + accepting("br")).get("Content-Encoding") == "br"
    assert fetch(asking=[]).body == PAGE


def test_settings_narrow_it_and_a_route_overrides_them(site):
    fetch = site({"algorithms": ["gzip", "br"], "types": ["image/*", "application/JSON"], "min_size": 10, "level": 9}, routes=[
        {"match": {"path": "/raw"}, "pool": "p", "compress": "off"},
        {"match": {"path": "/own"}, "respond": {"body": PAGE.decode()}, "compress": True},
        {"match": {"path": "/plain"}, "pool": "p", "request_headers": {"remove": "Accept-Encoding"}}])
    json, anything = [("Content-Type", "Application/json")], accepting("*")
    assert [fetch(json, b"x" * size, asking=anything).get("Content-Encoding") for size in (9, 10)] == [None, "gzip"]
    assert [fetch(fields).get("Content-Encoding") for fields in (HTML, [("Content-Type", "image/bmp")])] == [None, "gzip"]
    assert [fetch(json, target=target).get("Content-Encoding") for target in ("/raw", "/plain")] == [None, "gzip"]
    assert DECODERS["zstd"]()(fetch(target="/own", asking=anything).body) == PAGE


def test_what_must_stay_as_it_is_does(site):
    fetch = site({"types": "*"})
    for answer in (fetch([*HTML, ("Content-Range", "bytes 0-4999/9000")], status=206), fetch(asking=[*accepting("gzip"), ("Range", "bytes=0-")]),
                   fetch([*HTML, ("Cache-Control", "public"), ("Cache-Control", "max-age=1, No-Transform")]),
                   fetch(asking=[*accepting("gzip"), ("Cache-Control", "no-transform")]),
                   fetch([("Content-Type", "application/grpc-web+proto")]), fetch([("Content-Type", "text/event-stream")])):
        assert (answer.get("Content-Encoding"), answer.body) == (None, PAGE)
    encoded = fetch([*HTML, ("Content-Encoding", "br"), ("ETag", '"1"')])
    assert (encoded.all("Content-Encoding"), encoded.get("ETag"), encoded.body) == (["br"], '"1"', PAGE)


def test_the_head_tells_caches_the_truth(site):
    fetch = site()
    fields = [*HTML, ("ETag", '"v1"'), ("Vary", "Origin"), ("Vary", "Cookie"), ("Accept-Ranges", "bytes"), ("Content-Digest", "sha-256=:x:")]
    for answer in (fetch(fields), fetch(fields, method="HEAD")):
        assert [answer.all(name) for name in ("Content-Encoding", "ETag", "Vary", "Accept-Ranges", "Content-Digest", "Content-Length")] == [
            ["gzip"], ['W/"v1"'], ["Origin, Cookie, Accept-Encoding"], [], [], []]
    assert fetch(fields, asking=[]).get("ETag") == '"v1"'
    assert [fetch([*HTML, ("Vary", vary)]).all("Vary") for vary in ("*", "accept-encoding")] == [["*"], ["accept-encoding"]]
    assert fetch([*HTML, ("Content-Range", "bytes 0-1/9000")], b"ab", 206).get("Vary") == "Accept-Encoding"
    assert fetch([("Content-Type", "image/png")]).get("Vary") is None
    for tag in ('W/"v1"', '"v1"'):
        unchanged = fetch([("ETag", '"v1"')], status=304, asking=[*accepting("gzip"), ("If-None-Match", tag)])
        assert [unchanged.get(name) for name in ("ETag", "Vary", "Content-Encoding")] == [tag, "Accept-Encoding", None]


def test_each_event_arrives_before_the_next_is_sent(either_version):
    seen = threading.Semaphore(0)

    def events(stream, _):
        stream.respond(200, [("Content-Type", "text/event-stream")])
        for i in range(3):
            stream.send(b"data: %d\n\n" % i)
            seen.acquire(timeout=20)
        stream.end([("X-Sum", "3"), ("Content-Digest", "x")])
    proxy = either_version(events, listener={"compress": {"types": "text/event-stream"}})
    for encoding, decoder in DECODERS.items():
        stream = proxy.client().start(fields=[*accepting(encoding), ("TE", "trailers")])
        assert stream.head().get("Content-Encoding") == encoding
        parts, decode = stream.parts(), decoder()
        for i in range(3):
            assert decode(next(parts)) == b"data: %d\n\n" % i
            seen.release()
        list(parts)
        assert [name.lower() for name, _ in stream.message.trailers] == ["x-sum"]


def test_a_body_that_is_cut_short_does_not_look_whole(either_version):
    def cut(stream, _):
        stream.respond(200, HTML, length=len(TEXT) + 1)
        stream.send(TEXT)
        raise Hangup
    with pytest.raises(Truncated):
        either_version(cut, listener={"compress": True}).client().start(fields=accepting("gzip")).response()


def test_a_body_that_ends_with_its_connection_is_whole(ringway, backends):
    def answer_and_close(call):
        call.wire.send(encode_head("HTTP/1.0 200 OK", HTML) + TEXT)
        raise Hangup
    proxy = ringway(pool(backends(1, answer_and_close)), listener={"compress": True})
    assert DECODERS["br"]()(proxy.get(headers=accepting("br")).body) == TEXT


def test_a_backends_last_words_arrive(ringway, backends):
    def dying(call):
        call.wire.send(encode_head("HTTP/1.1 200 OK", [*HTML, ("Transfer-Encoding", "chunked")]) + chunk(b"out of memory") + b"junk\r\n")
    with ringway(pool(backends(1, dying)), listener={"compress": True}).connect() as wire:
        wire.send(encode_head("GET / HTTP/1.1", [("Host", "h"), *accepting("gzip")]))
        assert DECODERS["gzip"]()(next(wire.parts(wire.head()))) == b"out of memory"


def test_a_client_that_does_not_read_stops_the_backend_and_nobody_else(ringway, backends, own):
    noise, sent = random.Random(2).randbytes(1 << 18), [0]

    def endless(call):
        if call.request.target == "/small":
            return call.reply(body=PAGE, fields=HTML)
        call.head(200, [*HTML, ("Transfer-Encoding", "chunked")])
        while True:
            call.wire.send(chunk(noise))
            sent[0] += len(noise)
    proxy = ringway(pool(backends(1, endless)), listener={"compress": True}, top={"workers": 1})
    before = proxy.memory()
    wire = own(proxy.connect())
    wire.send(encode_head("GET / HTTP/1.1", [("Host", "h"), *accepting("zstd")]))
    stuck = wait_until_stuck(lambda: sent[0])
    assert SANITIZED or proxy.memory() - before < 8 << 20
    assert DECODERS["gzip"]()(proxy.get("/small", headers=accepting("gzip")).body) == PAGE
    wait_for(lambda: wire.exactly(1 << 20) and sent[0] > stuck)


def test_past_the_memory_for_encoders_responses_go_as_they_are(ringway, backends, own):
    proxy = ringway(pool(backends(1, lambda call: call.head(200, [*HTML, ("Transfer-Encoding", "chunked")]))),
                    listener={"compress": True}, top={"workers": 1})
    encodings = []
    for _ in range(66):
        (wire := own(proxy.connect())).send(encode_head("GET / HTTP/1.1", [("Host", "h"), *accepting("br")]))
        encodings.append(wire.head().get("Content-Encoding"))
    assert encodings == ["br"] * 64 + [None] * 2 and proxy.metric("compression_skipped_total") == 2
