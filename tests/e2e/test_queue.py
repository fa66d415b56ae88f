"""Waiting for a backend, and shards that nobody stands in for."""
import concurrent.futures
import json
import socket
import threading
import time

import pytest

from harness import keys, wait_for
from harness.backends import TcpServer, echo, never, tcp_echo
from harness.proxy import FAST_CHECKS, command, json_lines, pool, write_yaml
from harness.streams import Http2Client
from harness.wire import connect, encode_head

PATIENT = {"timeout": "30s"}


@pytest.fixture
def busy(ringway, backends, own):
    """A proxy whose one backend holds all that it may, until the event is set."""
    def start(queue=PATIENT, **options):
        release = threading.Event()
        [server] = backends(1, lambda call: release.wait(30) and echo(call))
        proxy = ringway(pool([server.entry(max_requests=1)], health_check=None, queue=queue), **options)
        own(proxy.connect()).send(encode_head("GET /first HTTP/1.1", {"Host": "a"}))
        wait_for(lambda: server.requests)
        return proxy, server, release
    return start


def waiting(proxy):
    return proxy.api("pools/p")["queued"]


def enqueue(proxy, own, target, body=b"", key="k"):
    before, wire = waiting(proxy), own(proxy.connect())
    head = encode_head(f"POST {target} HTTP/1.1", {"Host": "a", "X-Key": key, "Content-Length": len(body)})
    threading.Thread(target=wire.send, args=[head + body], daemon=True).start()
    wait_for(lambda: waiting(proxy) == before + 1)
    return wire


def test_requests_are_served_in_their_order_over_all_workers_with_their_bodies(busy, own, tmp_path):
    proxy, server, release = busy(top={"workers": 3, "access_log": {"path": str(tmp_path / "log")}})
    bodies = [bytes([i]) * size for i, size in enumerate([0, 10, 3_000_000, 1, 70_000, 5, 0, 9])]
    wires = [enqueue(proxy, own, f"/{i}", body) for i, body in enumerate(bodies)]
    release.set()
    assert [wire.response().body for wire in wires] == bodies
    assert [request.target for request in server.requests] == ["/first", *(f"/{i}" for i in range(8))]
    assert proxy.metric("queued_total", result="served") == proxy.metric("queue_wait_seconds_count") == 8
    assert sum("queue_ms" in line for line in json_lines(tmp_path / "log", 9)) == 8


def test_a_full_queue_and_a_timeout_each_give_503(busy, own):
    proxy, _, _ = busy({"timeout": "2s", "size": 1})
    wire = enqueue(proxy, own, "/")
    assert proxy.get().body.endswith(b"the queue is full\n")
    response = wire.response()
    assert (response.status, response.get("Proxy-Status")) == (503, "ringway; error=connection_limit_reached")
    assert [proxy.metric("queued_total", result=result) for result in ("full", "timeout")] == [1, 1]


@pytest.mark.parametrize("version", [1, 2])
def test_a_request_leaves_with_its_client(busy, own, version):
    proxy, server, release = busy()
    if version == 1:
        enqueue(proxy, own, "/gone", b"body").close()
    else:
        stream = own(Http2Client(connect(proxy.port))).start(target="/gone")
        wait_for(lambda: waiting(proxy) == 1)
        stream.cancel()
    wait_for(lambda: waiting(proxy) == 0)
    release.set()
    assert proxy.get("/next").status == 200 and [request.target for request in server.requests] == ["/first", "/next"]
    assert proxy.metric("queued_total", result="left") == 1


def test_a_reload_that_adds_room_serves_those_who_wait(busy, own, backends):
    proxy, _, _ = busy()
    wire = enqueue(proxy, own, "/")
    proxy.pool["backends"].append({**backends(1)[0].entry(), "name": "new"})
    proxy.reload()
    assert wire.response().status == 200


def test_tcp_connections_wait_and_keep_what_they_sent(ringway, own):
    server = own(TcpServer(tcp_echo))
    proxy = ringway(pool([server.entry(max_requests=1)], key=None, queue=PATIENT), listener={"protocol": "tcp"})
    first = own(proxy.connect())
    wait_for(lambda: server.accepted == 1)
    leaver, stayer = own(proxy.connect()), own(proxy.connect())
    stayer.send(b"early")
    stayer.sock.shutdown(socket.SHUT_WR)
    wait_for(lambda: waiting(proxy) == 2)
    leaver.close()
    wait_for(lambda: waiting(proxy) == 1)
    first.close()
    assert stayer.file.read() == b"early" and server.accepted == 2


@pytest.mark.parametrize("algorithm", ["rendezvous", "ketama", "modulo"])
def test_without_failover_only_the_lost_shards_keys_fail(ringway, backends, algorithm):
    servers = backends(3)
    proxy = ringway(pool(servers, algorithm=algorithm, failover=False, health_check={**FAST_CHECKS, "fall": 5}))
    before, shares = proxy.owners(keys(60)), {name: backend["share"] for name, backend in proxy.backends().items()}
    key = proxy.key_of("b0")
    servers[0].stop()
    assert proxy.get(key=key).status == 503
    proxy.wait_state("b0", "down")
    assert proxy.owners(keys(60)) == {key: None if owner == "b0" else owner for key, owner in before.items()}
    assert {name: backend["share"] for name, backend in proxy.backends().items()} == {**shares, "b0": 0}
    assert proxy.api("events")[0]["moved"] == 0 and proxy.api(f"pools/p/locate?key={key}")["backend"] is None
    assert proxy.expected_owners(keys(60), "--down", "b0") == {key: owner.replace("b0", "(none)") for key, owner in before.items()}
    planned = json.loads(command("plan", proxy.path, "--down", "b0", "--json").stdout)["pools"]["p"]
    assert planned["moved"] == 0 and "no backend that is up" in planned["note"]


@pytest.mark.parametrize("checks", [FAST_CHECKS, {"interval": "1h"}], ids=["seen by the checks", "not yet seen"])
def test_a_queue_carries_a_shard_through_its_restart(ringway, backends, own, checks):
    servers = backends(2)
    proxy = ringway(pool(servers, failover=False, queue=PATIENT, health_check=checks))
    key = proxy.key_of("b0")
    servers[0].stop()
    wire = enqueue(proxy, own, "/", b"x" * 200_000, key)
    assert proxy.get(key=proxy.key_of("b1")).backend == "b1"
    servers[0].start()
    response = wire.response()
    assert (response.backend, len(response.body)) == ("b0", 200_000)


@pytest.mark.parametrize("settings, message", [
    ({"failover": False, "max_load": 1.25}, "only its owner"), ({"failover": False, "hedge": {"after": "1s"}}, "only its owner"),
    ({"failover": False, "backends": ["a:1", {"address": "b:1", "backup": True}]}, "a backup would never serve"),
    ({"hedge": {"after": "1s"}, "retry": {"attempts": 1}}, "retry.attempts is 1"), ({"queue": {"size": 100_001}}, "over the limit"),
    ({"sticky_cookie": {"name": "s", "pin": True}, "replicate": True}, "cannot go with replicate"),
    ({"sticky_cookie": {"name": "s", "same_site": "none", "secure": False}}, "only if it is secure"),
    ({"sticky_cookie": {"name": "s", "path": "/a; Domain=b"}}, "is not a path")])
@pytest.mark.engine_neutral
def test_settings_that_cannot_work_together_are_refused(tmp_path, settings, message):
    path = write_yaml(tmp_path / "c.yaml", {"listeners": [{"listen": 8080, "pool": "p"}], "pools": {"p": {"backends": ["a:1", "b:1"], **settings}}})
    assert message in command("check", "-c", path, status=2).stderr


def test_a_backend_that_fails_at_once_does_not_empty_the_queue(ringway, backends, own):
    release = threading.Event()
    broken, sound = backends(2, lambda call: release.wait(30) and echo(call))
    broken.handler = lambda call: call.reply(500)
    proxy = ringway(pool([broken, sound.entry(max_requests=1)], queue=PATIENT, ejection={"statuses": [500], "failures": 1, "duration": "1h"}))
    proxy.get(key=proxy.key_of("b0"))
    wait_for(lambda: proxy.settled_states()["b0"] == "ejected")
    own(proxy.connect()).send(encode_head("GET / HTTP/1.1", {"Host": "a"}))
    wait_for(lambda: sound.requests)
    wires = [enqueue(proxy, own, "/") for _ in range(3)]
    release.set()
    assert [wire.response().status for wire in wires] == [200] * 3


def test_a_waiting_request_returns_to_a_backend_that_refused_it(ringway, backends, own):
    restarting, full = backends(2)
    full.handler = never
    proxy = ringway(pool([restarting, full.entry(max_requests=1)], queue=PATIENT, ejection="off"))
    own(proxy.connect()).send(encode_head("GET / HTTP/1.1", {"Host": "a", "X-Key": proxy.key_of("b1")}))
    wait_for(lambda: full.requests)
    restarting.stop()
    wire = enqueue(proxy, own, "/", key=proxy.key_of("b0"))
    restarting.start()
    assert wire.response().backend == "b0"


def test_a_request_that_a_backend_has_seen_does_not_start_over(ringway, backends):
    busy, gone = backends(2, lambda call: call.reply(503))
    gone.stop()
    proxy = ringway(pool([busy, gone], queue=PATIENT, retry={"statuses": [503], "attempts": 2}))
    assert proxy.get(key=proxy.key_of("b0")).status == 502 and len(busy.requests) == 1


def test_replicated_writes_wait_for_a_quorum_of_places(ringway, backends):
    servers = backends(3, lambda call: time.sleep(0.02) or echo(call))
    proxy = ringway(pool([server.entry(max_requests=2) for server in servers], queue=PATIENT, replicate={"copies": 3}))
    with concurrent.futures.ThreadPoolExecutor(20) as threads:
        assert set(threads.map(lambda key: proxy.get(key=key, method="PUT", body=b"v").status, keys(40))) == {200}
    assert proxy.metric("queued_total", result="served") > 0
