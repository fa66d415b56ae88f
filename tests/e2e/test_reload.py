"""Reloads lose nothing and forget nothing."""
import signal
import socket
import threading

import pytest

from harness import SANITIZED, accepts, free_port, keys, wait_for
from harness.backends import HttpBackend
from harness.proxy import FAST_CHECKS, pool
from harness.websocket import echo_or_tunnel, echoes, open_tunnel
from harness.wire import fetch


@pytest.mark.timeout(600)  # under TSan
def test_a_hundred_reloads_under_load(ringway, backends, nginx_backends, wrk):
    servers = nginx_backends(4)
    sockets = {"match": {"headers": {"Upgrade-Me": "1"}}, "pool": "sockets"}
    proxy = ringway(pool(servers, algorithm="maglev", health_check={"interval": "1s"}), listener={"routes": [sockets]},
                    pools={"sockets": pool(backends(1, echo_or_tunnel))})
    tunnel = open_tunnel(proxy, fields={"Upgrade-Me": "1"})
    load = wrk(proxy)
    extra_port = free_port()

    def reload_times(count):
        for turn in range(count):
            odd = turn % 2
            proxy.pool["backends"] = [server.entry() for server in servers[odd:][:3]]
            proxy.listener["routes"] = [sockets] + [{"match": {"path": "/"}, "pool": "p", "key": "path"}] * odd
            proxy.config["listeners"][1:] = [{"listen": f"127.0.0.1:{extra_port}", "pool": "p"}] * odd
            proxy.reload()
            assert echoes(tunnel)
            assert fetch(extra_port).status == 200 if odd else wait_for(lambda: not accepts(extra_port))

    reload_times(20)
    memory, descriptors = proxy.memory(), proxy.descriptors()
    reload_times(100)
    assert SANITIZED or proxy.memory() - memory < 3 << 20
    load.finish()
    wait_for(lambda: proxy.descriptors() <= descriptors)
    assert proxy.metric("config_reloads_total", result="success") == 120
    tunnel.close()


def test_an_open_connection_follows_the_new_configuration_and_keeps_its_backends(ringway, backends):
    [server] = backends(1)
    proxy = ringway(pool([server]))
    with proxy.connect() as wire:
        assert wire.request().get("X-Backend") is None
        proxy.listener["backend_header"] = "X-Backend"
        proxy.pool["timeouts"] = {"response": "9s"}
        proxy.save()
        proxy.signal(signal.SIGHUP)
        wait_for(lambda: proxy.metric("config_reloads_total") == 1)
        assert wire.request().get("X-Backend") == "b0"
    assert (server.connections, proxy.metric("requests_total", backend="b0"), proxy.metric("connections_total")) == (1, 2, 1)


def test_a_request_in_flight_outlives_its_pool_and_its_listener(ringway, backends):
    release = threading.Event()
    [server] = backends(1, lambda call: release.wait(20) and call.reply(body=b"late"))
    proxy = ringway(pool([server]))
    with proxy.connect() as wire:
        wire.send(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        wait_for(lambda: server.requests)
        proxy.config.update(pools={}, listeners=[{"listen": f"127.0.0.1:{free_port()}", "routes": [{"respond": {}}]}])
        proxy.reload()
        release.set()
        response = wire.response()
    assert (response.body, response.get("Connection")) == (b"late", "close")
    assert not any(labels.get("backend") == "b0" or labels.get("listener") == "main" for _, labels, _ in proxy.series())


def test_health_and_drains_survive(ringway, backends):
    servers = backends(3)
    servers[0].health = lambda: 500
    proxy = ringway(pool(servers, health_check={**FAST_CHECKS, "interval": "1h"}))
    proxy.api("pools/p/backends/b1/drain", "POST")
    proxy.pool["backends"].reverse()
    proxy.pool["algorithm"] = "ring"
    proxy.reload()
    assert set(proxy.owners(keys(50)).values()) == {"b2"}
    assert proxy.states() == {"b0": "down", "b1": "drained", "b2": "up"}


def test_the_old_members_serve_until_the_newcomers_are_checked(ringway, backends, own):
    checked = threading.Event()
    good, bad = own(HttpBackend(name="good")), own(HttpBackend(name="bad"))
    good.health, bad.health = lambda: checked.wait(20) and 200, lambda: 500
    proxy = ringway(pool(backends(1), health_check={**FAST_CHECKS, "timeout": "20s"}))
    proxy.pool["backends"] = [good.entry(), bad.entry()]
    proxy.reload()
    wait_for(lambda: good.checks and bad.checks)
    assert set(proxy.owners(keys(20)).values()) == {"b0"}
    checked.set()
    wait_for(lambda: set(proxy.owners(keys(20)).values()) == {"good"})
    assert bad.requests == []


def test_a_new_address_moves_no_key(ringway, backends):
    proxy = ringway(pool(backends(3), algorithm="maglev"))
    before = proxy.owners(keys(50))
    moved = backends(3)
    proxy.pool["backends"] = [server.entry() for server in moved]
    proxy.reload()
    assert proxy.owners(keys(50)) == before
    assert sum(len(server.requests) for server in moved) == 50
    assert proxy.api("events")[0]["moved"] == 0


@pytest.mark.parametrize("spoil, message", [
    (lambda config, taken: config["pools"]["p"].update(algoritm="ring"), 'did you mean "algorithm"'),
    (lambda config, taken: config.update(workers=3), "workers cannot change in a reload"),
    (lambda config, taken: config.update(admin="off"), "admin.listen cannot change"),
    (lambda config, taken: config.update(access_log={"path": "/no/such/folder/log"}), "cannot open the log"),
    (lambda config, taken: config["listeners"].append({"listen": taken, "pool": "p"}), "Address already in use"),
    (lambda config, taken: config["listeners"][0].update(listen=config["listeners"][0]["listen"][9:]), "that change needs a restart"),
])
def test_a_failed_reload_changes_nothing(ringway, backends, own, spoil, message):
    proxy = ringway(pool(backends(1)))
    taken, fresh = own(socket.create_server(("127.0.0.1", 0))), free_port()
    proxy.listener["backend_header"] = "X-Backend"
    proxy.config["listeners"].append({"listen": f"127.0.0.1:{fresh}", "pool": "p"})
    spoil(proxy.config, f"127.0.0.1:{taken.getsockname()[1]}")
    assert message in proxy.reload(400)["errors"][0]
    assert proxy.get().status == 200 and proxy.get().get("X-Backend") is None and not accepts(fresh)
    assert (proxy.metric("config_last_reload_successful"), proxy.metric("config_reloads_total", result="failure")) == (0, 1)
    wait_for(lambda: message in proxy.log())


def test_instances_agree_whatever_their_history(ringway, backends):
    fleets = [backends(5) for _ in range(3)]
    proxies = [ringway(pool(fleet[shift:] + fleet[:shift], algorithm="maglev", health_check=FAST_CHECKS))
               for shift, fleet in enumerate(fleets)]
    whole = proxies[0].metric("placement_fingerprint")
    for proxy, fleet, history in zip(proxies, fleets, [[1, 3], [3, 1], [0, 3, 1, 0]]):
        for index in history:
            status = 700 - fleet[index].health()
            fleet[index].health = lambda status=status: status
            proxy.wait_state(fleet[index], "up" if status == 200 else "down")
    fingerprints = {proxy.metric("placement_fingerprint") for proxy in proxies} | {proxies[0].api("pools/p")["fingerprint"]}
    assert len(fingerprints) == 1 and whole not in fingerprints
    assert proxies[0].owners(keys(500)) == proxies[1].owners(keys(500)) == proxies[2].owners(keys(500))
