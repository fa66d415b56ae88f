import random
import threading
import time

import pytest

from harness import SANITIZED, wait_for
from harness.backends import echo, hang_up, never
from harness.proxy import command, pool
from harness.wire import chunk

QUORUMS = {"copies": 3, "write_quorum": 2, "read_quorum": 2, "version_header": "X-Version"}


@pytest.fixture
def replicated(ringway, backends):
    """A proxy, a key, and four backends in that key's order."""
    def start(*handlers, **settings):
        servers = backends(4)
        for server, handler in zip(servers, handlers):
            server.handler = handler
        proxy = ringway(pool(servers, replicate={**QUORUMS, **settings}, ejection="off"))
        return proxy, proxy.key_of(*servers), servers
    return start


def answers(status, version=None):
    return lambda call: call.read() is None or call.reply(status, call.backend.name.encode() * 100_000, [("X-Version", version)] * bool(version))


def test_the_client_is_answered_at_the_quorum_while_the_rest_finish(replicated):
    release = threading.Event()
    proxy, key, servers = replicated(lambda call: release.wait(20) and echo(call))
    assert proxy.get(key=key, method="PUT", body=b"value").body == b"value"
    assert servers[0].whole == [] and proxy.backends()["b0"]["active"] == 1
    release.set()
    wait_for(lambda: proxy.metric("backend_active_requests") == 0)
    assert [[request.body for request in server.whole] for server in servers] == [[b"value"]] * 3 + [[]]


@pytest.mark.parametrize("method, handlers, status", [
    ("PUT", [hang_up, answers(201), answers(201)], 201), ("PUT", [answers(500), hang_up, answers(201)], 502),
    ("PUT", [answers(404), answers(404), answers(201)], 502), ("PURGE", [answers(404), answers(200), hang_up], 200),
    ("PUT", [answers(412), answers(412), answers(412)], 412), ("PUT", [answers(403), never, answers(403)], 403),
    ("POST", [answers(500), answers(201), answers(201)], 500)])
def test_a_write_needs_its_quorum(replicated, method, handlers, status):
    proxy, key, _ = replicated(*handlers)
    response = proxy.get(key=key, method=method, body=b"value")
    assert response.status == status
    assert status != 502 or b"1 of 3 replicas succeeded, and the quorum is 2" in response.body


def test_writes_skip_backends_that_are_out_and_need_a_key(replicated):
    proxy, key, servers = replicated(write_quorum=3)
    proxy.api("pools/p/backends/b1/drain", "POST")
    assert proxy.get(key=key, method="DELETE").status == 200
    proxy.api("pools/p/backends/b2/drain", "POST")
    assert b"2 of 3 replicas are available" in proxy.get(key=key, method="DELETE").body
    assert proxy.get(method="DELETE").status == 400
    assert [len(server.requests) for server in servers] == [1, 0, 1, 1]


@pytest.mark.parametrize("handlers, winner, asked", [
    ([answers(200, "9"), answers(200, "10"), answers(200, "11")], "b1", 2), ([answers(200, "10"), answers(200, "9")], "b0", 2),
    ([answers(404), answers(200, "1")], "b1", 2), ([hang_up, answers(200, "1"), answers(200, "2")], "b2", 3),
    ([answers(200, "2026-02"), answers(503), answers(200, "2026-01")], "b0", 3), ([hang_up, hang_up, answers(200, "1")], None, 3)])
def test_a_read_returns_the_newest_of_its_quorum(replicated, handlers, winner, asked):
    proxy, key, servers = replicated(*handlers)
    response = proxy.get(key=key)
    assert (response.body == winner.encode() * 100_000) if winner else (response.status == 502)
    assert sum(len(server.requests) for server in servers) == asked


def test_a_replica_that_falls_behind_is_dropped_in_bounded_memory(replicated):
    body = random.Random(3).randbytes(1 << 20) * 60
    proxy, key, servers = replicated(lambda call: threading.Event().wait(60), answers(201), answers(201))
    before = proxy.memory()
    assert proxy.get(key=key, method="PUT", body=body).status == 201
    assert [server.whole[0].body == body for server in servers[1:3]] == [True, True]
    assert proxy.metric("replica_errors_total", kind="dropped") == 1
    assert SANITIZED or proxy.memory() - before < 16 << 20


def test_a_replica_that_answers_early_and_leaves_holds_nothing_up(replicated):
    proxy, key, _ = replicated(lambda call: call.reply(201) or hang_up(call), answers(201), answers(201))
    assert proxy.get(key=key, method="PUT", body=bytes(30 << 20)).status == 201


def test_an_abandoned_write_is_whole_nowhere(replicated):
    proxy, key, servers = replicated()
    with proxy.connect() as wire:
        wire.send(b"PUT / HTTP/1.1\r\nHost: a\r\nX-Key: %s\r\nTransfer-Encoding: chunked\r\n\r\n" % key.encode() + chunk(b"half"))
        wait_for(lambda: all(server.requests for server in servers[:3]))
    wait_for(lambda: not any(server.open for server in servers))
    assert not any(server.whole for server in servers)


def test_check_warns_of_quorums_that_miss_and_spreads_that_a_purge_cannot_reach(ringway):
    proxy = ringway(pool([f"127.0.0.1:{port}" for port in range(1, 6)], replicate={"copies": 3}, hot_keys={"spread": 4}), start=False)
    warnings = command("check", "-c", proxy.path).stderr
    assert "read_quorum 1 + write_quorum 2 is not above copies 3" in warnings and "a purge reaches only 3 copies" in warnings


@pytest.mark.parametrize("method", ["GET", "PUT"])
def test_endless_answers_end_once_nobody_waits_for_them(ringway, backends, method):
    def handler(call):
        call.head(fields=[("Transfer-Encoding", "chunked")])
        while True:
            call.wire.send(b"1\r\n.\r\n")
            time.sleep(0.02)

    proxy = ringway(pool(backends(3, handler), replicate={"read_quorum": 2, "version_header": "X-Version"}, timeouts={"response": "2s"}))
    with proxy.connect() as wire:
        wire.send(f"{method} / HTTP/1.1\r\nHost: a\r\nX-Key: k\r\n\r\n".encode())
        assert wire.head().status == 200
    wait_for(lambda: proxy.metric("backend_active_requests") == 0)


def test_replicas_that_refuse_for_different_reasons_give_502(replicated):
    proxy, key, _ = replicated(answers(403), answers(409), answers(412))
    assert proxy.get(key=key, method="PUT", body=b"value").status == 502


def test_a_mute_replica_holds_a_bounded_number_of_connections(replicated):
    proxy, key, servers = replicated(never)
    with proxy.connect() as wire:
        assert {wire.request("/", {"X-Key": key}, "PUT", b"v").status for _ in range(100)} == {200}
    assert proxy.backends()["b0"]["active"] == 32 and proxy.metric("replica_errors_total", kind="dropped") >= 68


def test_a_read_never_leaves_the_set_that_writes_go_to(ringway, backends):
    servers = backends(3)
    proxy = ringway(pool(servers, replicate={"copies": 2}))
    key = proxy.key_of(*servers)
    servers[0].handler = servers[1].handler = hang_up
    assert proxy.get(key=key).status == 502 and servers[2].requests == []
