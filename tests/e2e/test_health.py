"""Checks, ejection, backups and retries."""
import itertools
import re
import threading
import time

import pytest

from harness import free_port, keys, wait_for
from harness.backends import Hangup, TcpServer, never
from harness.proxy import FAST_CHECKS, pool
from harness.streams import StreamBackend

ALGORITHMS = ["rendezvous", "ring", "maglev"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_only_a_failed_backends_keys_move_and_they_return(ringway, backends, algorithm):
    servers = backends(4)
    proxy = ringway(pool(servers, algorithm=algorithm, health_check=FAST_CHECKS))
    before, share = proxy.owners(keys(200)), proxy.backends()["b1"]["share"]
    servers[1].health = lambda: 503
    proxy.wait_state("b1", "down")
    during = proxy.owners(keys(200))
    assert during == proxy.expected_owners(keys(200), "--down", "b1")
    assert {key for key in before if before[key] != during[key]} == {key for key in before if before[key] == "b1"}
    assert proxy.metric("selections_total", outcome="failover") == list(before.values()).count("b1")
    wait_for(lambda: f"pool p: b1 down (health check: status 503); {share:.1%} of keys moved" in proxy.log())
    servers[1].health = lambda: 200
    proxy.wait_state("b1", "up")
    assert proxy.owners(keys(200)) == before


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_killing_half_the_backends_under_load_fails_nothing(ringway, nginx_backends, wrk, algorithm):
    servers = nginx_backends(4)
    proxy = ringway(pool(servers, algorithm=algorithm, health_check={"interval": "200ms"}))
    before = proxy.owners(keys(300))
    load = wrk(proxy)
    wait_for(lambda: proxy.metric("requests_total") > 2000)
    for server in servers[:2]:
        server.stop()
    during = proxy.owners(keys(300))
    wait_for(lambda: list(proxy.states().values()).count("down") == 2)
    load.finish()
    assert during == proxy.owners(keys(300)) == proxy.expected_owners(keys(300), "--down", "n0", "--down", "n1")
    assert all(during[key] == owner for key, owner in before.items() if owner in ("n2", "n3"))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_last_light_survivor_serves_all_then_503_then_recovery(ringway, backends, algorithm):
    servers = backends(3)
    entries = [server.entry(weight=weight) for server, weight in zip(servers, [1000, 1000, 1])]
    proxy = ringway(pool(entries, algorithm=algorithm, health_check={"interval": "30ms", "fall": 1}))
    for server in servers[:2]:
        server.stop()
        proxy.wait_state(server, "down")
    assert set(proxy.owners(keys(100)).values()) == {"b2"}
    servers[2].stop()
    proxy.wait_state("b2", "down")
    response = proxy.get(key="k")
    assert (response.status, response.get("Proxy-Status")) == (503, "ringway; error=destination_unavailable")
    assert response.body == b"503 Service Unavailable: no backend is up\n"
    servers[0].start()
    wait_for(lambda: proxy.get(key="k").backend == "b0")


def test_alternating_checks_never_reach_fall(ringway, backends):
    [server] = backends(1)
    server.health = itertools.cycle([200, 500, 500]).__next__
    proxy = ringway(pool([server], health_check={**FAST_CHECKS, "fall": 3}))
    wait_for(lambda: proxy.metric("health_checks_total", result="failure") > 15)
    assert proxy.api("events") == []


def test_backends_count_as_up_until_the_first_check_decides_alone(ringway, backends):
    answer = threading.Event()
    [server] = backends(1)
    server.health = lambda: answer.wait(20) and 500
    proxy = ringway(pool([server], health_check={"path": "/healthz", "interval": "1h", "timeout": "20s", "fall": 9}), ready=False)
    assert (proxy.get().status, proxy.admin("/readyz").status, proxy.admin("/healthz").status) == (200, 503, 200)
    answer.set()
    wait_for(lambda: proxy.admin("/readyz").status == 200)
    assert proxy.get().status == 503


def test_a_checks_port_host_statuses_body_and_timeout(ringway, backends, own):
    server, side = backends(2)
    side.health = lambda: 418
    check = {"path": "/healthz", "port": side.port, "host": "probe.example", "statuses": ["4xx"], "body_contains": "well"}
    mute = own(TcpServer(lambda sock: time.sleep(5)))
    proxy = ringway(pool([server], health_check=check), pools={
        "body": pool([server], health_check={**check, "body_contains": "ill"}),
        "mute": pool([mute], health_check={"path": "/", "timeout": "50ms"})})
    assert (proxy.states(), server.checks, side.checks[0].get("Host")) == ({"b0": "up"}, [], "probe.example")
    assert proxy.backends("body")["b0"]["reason"] == 'health check: the body lacks "ill"'
    assert re.search("50ms|timed out", proxy.backends("mute")["b"]["reason"])


def test_a_burst_of_changes_takes_few_rebuilds_and_ends_right(ringway, own, nginx_backends):
    # One socket answers for all the steady backends, and another for those that flip.
    steady, flipping = nginx_backends(2)
    entries = [{**(flipping if i < 200 else steady).entry(), "name": f"m{i}"} for i in range(2000)]
    proxy = ringway(pool(entries, algorithm="maglev", table_size=200003, ejection="off", retry={"attempts": 16},
                         health_check={"interval": "1s", "timeout": "10s", "rise": 1, "fall": 1}), listener={"backend_header": "X-B"})
    before = proxy.metric("placement_rebuilds_total")
    started = time.monotonic()
    flipping.stop()
    wait_for(lambda: proxy.get(key="k").status == 200 and proxy.metric("backend_up") == 1800, 40)
    assert proxy.metric("placement_rebuilds_total") - before <= 2 + 10 * (time.monotonic() - started)
    expected = proxy.expected_owners(keys(100), *itertools.chain(*(("--down", f"m{i}") for i in range(200))))
    for wire in [own(proxy.connect()) for _ in range(2)]:
        assert {key: wire.request("/", {"X-Key": key}).get("X-B") for key in expected} == expected


def test_failures_to_connect_eject_for_a_while_within_the_share(ringway, backends):
    servers = backends(3)
    proxy = ringway(pool(servers, ejection={"failures": 3, "duration": "4s", "max_share": "40%"}))
    first, second = proxy.key_of("b0", "b2"), proxy.key_of("b1", "b2")
    for server in servers[:2]:
        server.stop()
    assert [proxy.get(key=first).backend for _ in range(2)] == ["b2"] * 2 and proxy.settled_states()["b0"] == "up"
    proxy.get(key=first)
    proxy.wait_state("b0", "ejected")
    assert [proxy.get(key=second).backend for _ in range(6)] == ["b2"] * 6
    assert proxy.settled_states()["b1"] == "up"
    servers[0].start()
    wait_for(lambda: proxy.get(key=first).backend == "b0")


@pytest.mark.parametrize("statuses, state", [([], "up"), ([500], "ejected")])
def test_statuses_eject_only_when_listed(ringway, backends, statuses, state):
    proxy = ringway(pool(backends(2, lambda call: call.reply(500)), ejection={"statuses": statuses}))
    key = proxy.key_of("b0")
    for _ in range(20):
        proxy.get(key=key)
    wait_for(lambda: proxy.settled_states() == {"b0": state, "b1": "up"})


@pytest.mark.parametrize("settings", [{}, {"algorithm": "round_robin", "key": None}])
def test_a_backup_serves_only_when_no_other_does(ringway, backends, settings):
    main, spare = backends(2)
    proxy = ringway(pool([main, spare.entry(backup=True)], health_check=FAST_CHECKS, **settings))
    assert set(proxy.owners(keys(20)).values()) == {"b0"}
    main.stop()
    assert set(proxy.owners(keys(20)).values()) == {"b1"}
    main.start()
    wait_for(lambda: set(proxy.owners(keys(20)).values()) == {"b0"})


def test_try_anyway_keeps_the_mapping_when_all_are_down(ringway, backends):
    servers = backends(3)
    for server in servers:
        server.health = lambda: 500
    proxy = ringway(pool(servers, health_check=FAST_CHECKS, on_all_down="try_anyway"))
    assert set(proxy.states().values()) == {"down"}
    assert proxy.owners(keys(30)) == proxy.expected_owners(keys(30))


def test_attempts_bound_the_backends_tried(ringway):
    proxy = ringway(pool([f"127.0.0.1:{free_port()}" for _ in range(4)], retry={"attempts": 2}))
    response = proxy.get(key="k")
    assert (response.status, response.get("Proxy-Status")) == (502, "ringway; error=connection_refused")
    assert (proxy.metric("backend_errors_total", kind="refused"), proxy.metric("retries_total")) == (2, 1)


@pytest.mark.parametrize("method, size, status", [("PUT", 1024, 200), ("PUT", 1025, 502), ("POST", 1, 502)])
def test_only_idempotent_requests_whose_body_is_held_are_sent_twice(ringway, backends, method, size, status):
    def crash(call):
        call.read()
        raise Hangup

    broken, sound = backends(2)
    broken.handler = crash
    proxy = ringway(pool([broken, sound], retry={"body_buffer": "1KiB"}))
    assert proxy.get(key=proxy.key_of("b0"), method=method, body=bytes(size)).status == status
    assert [request.body for request in sound.whole] == ([bytes(size)] if status == 200 else [])


def test_retries_by_status_stay_within_a_fifth(ringway, backends):
    servers = backends(3, lambda call: call.reply(503, b"busy"))
    with ringway(pool(servers, retry={"statuses": [503]})).connect() as wire:
        assert {wire.request("/", {"X-Key": key}).body for key in keys(500)} == {b"busy"}
    assert 500 + 100 <= sum(len(server.requests) for server in servers) <= 500 + 100 + 10


@pytest.mark.parametrize("on_timeout, status", [(True, 200), (False, 504)])
def test_timeouts_are_retried_only_when_asked(ringway, backends, on_timeout, status):
    slow, quick = backends(2)
    slow.handler = lambda call: time.sleep(10)
    proxy = ringway(pool([slow, quick], timeouts={"response": "1500ms"}, retry={"on_timeout": on_timeout}))
    assert proxy.get(key=proxy.key_of("b0")).status == status


def test_a_backend_that_never_accepts_is_passed_over(ringway, backends, full_backlog):
    [sound] = backends(1)
    proxy = ringway(pool([{"name": "full", "address": full_backlog}, sound], timeouts={"connect": "200ms"}))
    assert proxy.get(key=proxy.key_of("full"), method="POST", body=b"once").body == b"once"
    assert proxy.metric("backend_errors_total", kind="connect_timeout") == 1


@pytest.mark.parametrize("handler, route_idle, status", [
    (never, "1h", 504), (lambda call: call.head(100) or call.read(), "100ms", 408)])
def test_whoever_is_awaited_after_expect_is_the_one_that_times_out(ringway, backends, own, handler, route_idle, status):
    proxy = ringway(pool(backends(1, handler), timeouts={"response": "1s"}),
                    listener={"routes": [{"pool": "p", "timeouts": {"idle": route_idle}}]})
    wire = own(proxy.connect())
    wire.send(b"PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 5\r\n\r\n")
    assert wire.response().status == status


def test_a_refused_stream_is_retried_whatever_its_size(ringway, own):
    def refuse_once(stream, request):
        if not refused:
            refused.append(time.sleep(0.3))
            return stream.cancel(7)
        stream.reply(body=str(len(stream.body())).encode())

    refused = []
    proxy = ringway(pool([own(StreamBackend("http2", refuse_once))], protocol="http2", retry={"body_buffer": "1KiB"}))
    assert proxy.get(method="POST", body=bytes(3_000_000)).body == b"3000000"
