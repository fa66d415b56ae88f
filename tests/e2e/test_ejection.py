"""Backends that fail in ways that checks do not see, and what that costs the clients."""
import concurrent.futures
import signal
import threading
import time

import pytest

from harness import keys, wait_for
from harness.backends import HttpBackend, TcpServer, echo, hang_up, never, reset
from harness.proxy import FAST_CHECKS, pool

QUICK_CONNECTS = {"interval": "50ms", "timeout": "5s", "fall": 1000}


def keys_of(proxy, name, count):
    return [key for key, owner in proxy.expected_owners(keys(40 * count)).items() if owner == name][:count]


def eject_by_refusals(proxy, server):
    key = proxy.key_of(server)
    server.stop()
    wait_for(lambda: proxy.get(key=key).status == 200 and proxy.states()[server.name] == "ejected")
    return key


def test_passing_checks_end_an_ejection_for_refusals(ringway, backends):
    servers = backends(2)
    proxy = ringway(pool(servers, health_check=QUICK_CONNECTS, ejection={"duration": "1h"}))
    key = eject_by_refusals(proxy, servers[0])
    servers[0].start()
    wait_for(lambda: proxy.get(key=key).backend == "b0")


def test_passing_checks_do_not_end_an_ejection_for_what_they_cannot_see(ringway, backends):
    servers = backends(2)
    servers[0].handler = lambda call: call.reply(500)
    proxy = ringway(pool(servers, health_check=FAST_CHECKS, ejection={"duration": "1h", "statuses": [500]}))
    key = proxy.key_of("b0")
    wait_for(lambda: proxy.get(key=key).backend == "b1")
    seen = len(servers[0].checks)
    wait_for(lambda: len(servers[0].checks) > seen + 5)
    assert proxy.states()["b0"] == "ejected" and proxy.metric("ejections_total") == 1


@pytest.mark.parametrize("other", ["refuses", "is drained"])
def test_an_ejected_backend_is_the_last_resort(ringway, backends, other):
    servers = backends(2)
    proxy = ringway(pool(servers, health_check={"interval": "1h"}, ejection={"duration": "1h"}))
    eject_by_refusals(proxy, servers[0])
    servers[0].start()
    servers[1].stop() if other == "refuses" else proxy.api("pools/p/backends/b1/drain", "POST")
    assert set(proxy.owners(keys(30)).values()) == {"b0"}


def test_max_share_counts_only_backends_in_service(ringway, backends):
    servers = backends(5)
    entries = [servers[0], servers[1], servers[2].entry(down=True), servers[3].entry(backup=True), servers[4]]
    proxy = ringway(pool(entries, health_check={"interval": "1h"}, ejection={"duration": "1h"}))
    proxy.api("pools/p/backends/b4/drain", "POST")
    servers[0].stop(), servers[1].stop()
    assert set(proxy.owners(keys(40)).values()) == {"b3"}
    assert proxy.metric("ejections_total") == 1


def test_try_anyway_learns_who_can_answer(ringway, backends):
    servers = backends(2)
    for server in servers:
        server.health = lambda: 500
    proxy = ringway(pool(servers, health_check=FAST_CHECKS, on_all_down="try_anyway", retry={"attempts": 1}, ejection={"duration": "1h"}))
    key = proxy.key_of("b0")
    servers[0].stop()
    wait_for(lambda: proxy.get(key=key).backend == "b1")


@pytest.mark.parametrize("fault", [hang_up, never])
def test_resets_and_timeouts_eject_by_different_keys_and_never_by_one(ringway, backends, fault):
    servers = backends(3, lambda call: (fault if call.request.target == "/poison" else echo)(call))
    proxy = ringway(pool(servers, health_check=None, timeouts={"response": "200ms"}, retry={"attempts": 1}))
    many = keys_of(proxy, "b0", 5)
    assert {proxy.get("/poison", key=many[0]).status for _ in range(12)} <= {502, 504}
    assert set(proxy.settled_states().values()) == {"up"}
    for key in many:
        proxy.get("/poison", key=key)
    proxy.wait_state("b0", "ejected")


def test_one_key_is_enough_once_a_probe_fails_too_and_an_answer_ends_it(ringway, backends):
    servers = backends(2)
    servers[0].handler = servers[0].probe = hang_up
    proxy = ringway(pool(servers, health_check=None, ejection={"duration": "1h"}))
    key = proxy.key_of("b0")
    assert {proxy.get(key=key).backend for _ in range(6)} == {"b1"}
    proxy.wait_state("b0", "ejected")
    servers[0].handler = servers[0].probe = echo
    proxy.wait_state("b0", "up")


def test_what_the_whole_pool_fails_at_ejects_nobody_and_is_not_multiplied(ringway, backends):
    servers = backends(3, hang_up)
    proxy = ringway(pool(servers, health_check=None))
    with proxy.connect() as wire:
        assert {wire.request("/", {"X-Key": key}).status for key in keys(200)} == {502}
    assert sum(len(server.requests) for server in servers) <= 200 + 40 + 10
    assert proxy.metric("ejections_total") == 0 and proxy.metric("retries_denied_total") > 100


def test_all_that_a_dying_backend_held_is_retried_beyond_the_budget(ringway, backends):
    dying, sound = backends(2)
    dying.handler = never
    proxy = ringway(pool([dying, sound], health_check=None), top={"workers": 1})
    with concurrent.futures.ThreadPoolExecutor(60) as threads:
        answers = [threads.submit(proxy.get, key=key) for key in keys_of(proxy, "b0", 60)]
        wait_for(lambda: len(dying.requests) == 60)
        dying.stop()
        assert {answer.result().backend for answer in answers} == {"b1"}


def test_a_frozen_process_is_taken_out_and_its_requests_rescued_until_it_thaws(ringway, nginx_backends):
    servers = nginx_backends(3)
    proxy = ringway(pool(servers, health_check=None, ejection={"duration": "10ms"}))
    before = proxy.owners(keys(30))
    servers[0].process.send_signal(signal.SIGSTOP)
    with concurrent.futures.ThreadPoolExecutor(30) as threads:
        assert {answer.backend for answer in threads.map(lambda key: proxy.get(key=key), keys(30))} == {"n1", "n2"}
    assert proxy.settled_states()["n0"] == "ejected" and "a probe goes unanswered" in proxy.backends()["n0"]["reason"]
    servers[0].process.send_signal(signal.SIGCONT)
    wait_for(lambda: proxy.owners(keys(30)) == before)


@pytest.mark.parametrize("settings", [{"health_check": {"path": "/", "interval": "100ms", "timeout": "500ms"}}, {"ejection": {"max_share": "0%"}}],
                         ids=["down first", "not ejected"])
def test_a_frozen_backends_requests_are_rescued_whatever_its_state(ringway, nginx_backends, settings):
    servers = nginx_backends(2)
    proxy = ringway(pool(servers, **settings))
    held = keys_of(proxy, "n0", 6)
    proxy.owners(held)
    servers[0].process.send_signal(signal.SIGSTOP)
    with concurrent.futures.ThreadPoolExecutor(6) as threads:
        assert {answer.backend for answer in threads.map(lambda key: proxy.get(key=key), held)} == {"n1"}


def test_a_frozen_shard_is_found_by_a_pile_of_like_requests_and_then_gives_503(ringway, nginx_backends, own):
    servers = nginx_backends(2)
    proxy = ringway(pool(servers, health_check=None, failover=False))
    key = proxy.key_of("n0")
    proxy.owners(keys(5))
    servers[0].process.send_signal(signal.SIGSTOP)
    for _ in range(4):
        own(proxy.connect()).send(f"GET / HTTP/1.1\r\nHost: a\r\nX-Key: {key}\r\n\r\n".encode())
    wait_for(lambda: proxy.settled_states()["n0"] == "ejected")
    assert proxy.get(key=key).status == 503


def test_a_reload_that_changes_how_a_backend_is_reached_ends_its_ejection(ringway, backends):
    servers = backends(2)
    proxy = ringway(pool(servers, ejection={"duration": "1h"}))
    eject_by_refusals(proxy, servers[0])
    proxy.reload()
    assert proxy.states()["b0"] == "ejected"
    proxy.pool["send_proxy_protocol"] = "v1"
    proxy.reload()
    assert proxy.states()["b0"] == "up"


@pytest.mark.parametrize("probe", [echo, never], ids=["answers probes", "holds everything"])
def test_long_polls_eject_nobody(ringway, backends, own, probe):
    servers = backends(2, lambda call: (never if call.request.target == "/poll" else echo)(call))
    for server in servers:
        server.probe = probe
    proxy = ringway(pool(servers, health_check=None))
    proxy.owners(keys(10))
    for key in keys_of(proxy, "b0", 20):
        own(proxy.connect()).send(f"GET /poll HTTP/1.1\r\nHost: a\r\nX-Key: {key}\r\n\r\n".encode())
    wait_for(lambda: servers[0].probes == 1 and servers[1].probes == (probe is never))
    time.sleep(2.5 if probe is never else 0)  # the peer's probe has to time out before anything could happen
    assert proxy.metric("ejections_total") == 0 and proxy.backends()["b0"]["active"] == 20


def test_tcp_resets_eject(ringway, own):
    broken = own(TcpServer(lambda sock: sock.recv(1) and reset(sock), name="broken"))
    proxy = ringway(pool([broken, own(TcpServer(lambda sock: sock.sendall(sock.recv(1))))], key="flow", health_check=None),
                    listener={"protocol": "tcp"})

    def is_ejected():
        with proxy.connect() as wire:
            wire.send(b"x")
            wire.is_closed()
        return proxy.states()["broken"] == "ejected"

    wait_for(is_ejected)


def test_a_backend_marked_down_keeps_its_place_and_is_left_alone(ringway, backends):
    servers = backends(3)
    proxy = ringway(pool([servers[0], servers[1].entry(down=True), servers[2]], algorithm="maglev", health_check=FAST_CHECKS))
    during = proxy.owners(keys(100))
    assert during == proxy.expected_owners(keys(100)) and servers[1].accepted == 0
    assert proxy.backends()["b1"]["reason"] == "by the configuration"
    proxy.pool["backends"][1]["down"] = False
    proxy.reload()
    proxy.wait_state("b1", "up")
    after = proxy.owners(keys(100))
    assert "b1" in after.values() and all(after[key] in ("b1", owner) for key, owner in during.items())


def test_a_check_can_leave_the_pools_transport(ringway, own, authority):
    server, side = own(HttpBackend(tls=authority.server(["h2"]))), own(HttpBackend())
    check = {"path": "/healthz", "port": side.port, "tls": False, "protocol": "http1", "send_proxy_protocol": "off"}
    proxy = ringway(pool([server], tls={"ca": authority.cert}, protocol="http2", send_proxy_protocol="v2", health_check=check))
    assert proxy.states() == {"b": "up"} and side.checks and server.accepted == 0


def test_a_check_can_use_tls_where_the_pool_does_not(ringway, own, authority):
    server, side = own(HttpBackend()), own(HttpBackend(tls=authority.server()))
    proxy = ringway(pool([server], health_check={"path": "/healthz", "port": side.port, "tls": {"ca": authority.cert}}))
    assert side.checks and proxy.get().status == 200


def test_a_hedge_beats_a_slow_backend_for_safe_requests_only(ringway, backends):
    release = threading.Event()
    slow, quick = backends(2)
    slow.handler = lambda call: release.wait(20) and echo(call)
    proxy = ringway(pool([slow, quick], health_check=None, hedge={"after": "20ms"}))
    key = proxy.key_of("b0")
    assert proxy.get(key=key).backend == "b1"
    assert (proxy.metric("hedges_won_total"), proxy.metric("backend_active_requests")) == (1, 0)
    threading.Timer(0.3, release.set).start()
    assert proxy.get(key=key, method="DELETE").backend == "b0" and proxy.metric("hedges_total") == 1


@pytest.mark.parametrize("second", [hang_up, lambda call: call.reply(500)])
def test_a_hedge_that_fails_leaves_the_request_with_its_owner(ringway, backends, second):
    owner, other = backends(2)
    owner.handler = lambda call: wait_for(lambda: other.requests and proxy.metric("backend_active_requests") == 1) and echo(call)
    other.handler = second
    proxy = ringway(pool([owner, other], health_check=None, hedge={"after": "1ms"}))
    response = proxy.get(key=proxy.key_of("b0"))
    assert (response.status, response.backend) == (200, "b0")


def test_hedges_stay_within_the_budget(ringway, backends):
    servers = backends(3, lambda call: time.sleep(0.01) or echo(call))
    proxy = ringway(pool(servers, health_check=None, hedge={"after": "1ms"}))
    proxy.owners(keys(100))
    assert 10 <= proxy.metric("hedges_total") <= 25
