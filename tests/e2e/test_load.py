"""Affinity under uneven load: caps, hot keys and ramps."""
import math

from harness import keys, wait_for
from harness.backends import TcpServer, never
from harness.proxy import FAST_CHECKS, pool
from harness.wire import encode_head


def hold_requests(proxy, servers, own, key, count):
    """Sends requests one by one that are never answered, and returns the backends' counts after each."""
    history = []
    for sent in range(1, count + 1):
        own(proxy.connect()).send(encode_head("GET / HTTP/1.1", {"Host": "a", "X-Key": key}))
        wait_for(lambda: sum(len(server.requests) for server in servers) == sent)
        history.append([len(server.requests) for server in servers])
    return history


def test_max_load_caps_each_backend_across_workers_and_overflows_in_order(ringway, backends, own):
    servers = backends(4, never)
    proxy = ringway(pool(servers, max_load=1.25))
    held = [0] * 4
    for in_flight, counts in enumerate(hold_requests(proxy, servers, own, proxy.key_of("b0", "b1", "b2", "b3"), 40)):
        cap = max(4, math.ceil(1.25 * (in_flight + 1) / 4))
        held[next(i for i in range(4) if held[i] < cap)] += 1
        assert counts == held


def test_max_requests_overflows_and_then_refuses_without_touching_the_backup(ringway, backends, own):
    servers = backends(3, never)
    proxy = ringway(pool([servers[0].entry(max_requests=2), servers[1].entry(max_requests=1), servers[2].entry(backup=True)]))
    key = proxy.key_of("b0")
    assert hold_requests(proxy, servers, own, key, 3) == [[1, 0, 0], [2, 0, 0], [2, 1, 0]]
    response = proxy.get(key=key)
    assert (response.status, response.get("Proxy-Status")) == (503, "ringway; error=connection_limit_reached")


def test_max_load_counts_tcp_connections(ringway, own):
    servers = [own(TcpServer(lambda sock: sock.sendall(b"!") or sock.recv(1), name=f"b{i}")) for i in range(2)]
    proxy = ringway(pool(servers, key="client_ip", max_load=1.2), listener={"protocol": "tcp"})
    for _ in range(20):
        own(proxy.connect()).exactly(1)
    assert sorted(server.accepted for server in servers) == [8, 12]
    assert proxy.metric("selections_total", outcome="overflow") == 8


def test_a_hot_key_is_spread_until_it_cools_and_secrets_stay_hashes(ringway, backends):
    proxy = ringway(pool(backends(5), key=["header:X-Key", "cookie:sid"], hot_keys={"share": "20%", "spread": 3}))
    cold = proxy.expected_owners(keys(10))
    [order] = proxy.locate(["star"], "--replicas", 3).values()
    served = set()

    def traffic():
        for _ in range(10):
            served.add(wire.request("/", {"X-Key": "star"}).backend)
            wire.request("/", {"Cookie": "sid=private"})
        assert proxy.owners(cold) == cold
        return len(served) == 3 and len(proxy.api("pools/p/hot-keys")) == 2

    with proxy.connect() as wire:
        wait_for(traffic, 30)
    assert served == set(order) and proxy.metric("selections_total", outcome="hot") > 0
    assert sorted(entry["key"][:5] for entry in proxy.api("pools/p/hot-keys")) == ["hash:", "star"]
    wait_for(lambda: proxy.api("pools/p/hot-keys") == [])
    assert {proxy.get(key="star").backend for _ in range(10)} == {order[0]}


def watch_ramp(proxy, name, until):
    """Returns the keys that a backend held at each look, and checks that no other key moves."""
    others = proxy.expected_owners(keys(60), "--down", name)
    looks = []
    while True:
        finished = proxy.states()[name] == until
        owners = proxy.owners(keys(60))
        assert all(owner in (name, others[key]) for key, owner in owners.items())
        looks.append({key for key, owner in owners.items() if owner == name})
        if finished:
            return looks


def test_keys_leave_and_return_gradually_and_switch_once(ringway, backends):
    servers = backends(2)
    proxy = ringway(pool(servers, slow_start="4s", health_check=FAST_CHECKS))
    own_keys = {key for key, owner in proxy.owners(keys(60)).items() if owner == "b0"}
    assert set(proxy.states().values()) == {"up"} and proxy.metric("selections_total", outcome="owner") == 60

    proxy.api("pools/p/backends/b0/drain?over=4s", "POST")
    looks = watch_ramp(proxy, "b0", "drained")
    assert all(a >= b for a, b in zip(looks, looks[1:])) and looks[-1] == set() and len(set(map(len, looks))) > 3

    proxy.api("pools/p/backends/b0/enable", "POST")
    looks = watch_ramp(proxy, "b0", "up")
    assert all(a <= b for a, b in zip(looks, looks[1:])) and looks[-1] == own_keys and len(set(map(len, looks))) > 3
    assert proxy.metric("selections_total", outcome="warming") > 0

    servers[1].health = lambda: 500
    proxy.wait_state("b1", "down")
    servers[1].health = lambda: 200
    proxy.wait_state("b1", "warming")


def test_a_cap_from_a_reload_counts_what_both_workers_hold(ringway, backends, own):
    servers = backends(2, never)
    proxy = ringway(pool(servers))
    key = proxy.key_of("b0")
    hold_requests(proxy, servers, own, key, 4)
    proxy.pool["backends"][0]["max_requests"] = 4
    proxy.reload()
    servers[1].handler = lambda call: call.reply()
    assert proxy.get(key=key).backend == "b1"


def test_locate_says_whom_it_passed_over(ringway, backends):
    servers = backends(2)
    proxy = ringway(pool(servers[:1], slow_start="1000h"))
    proxy.pool["backends"].append(servers[1].entry())
    proxy.reload()
    key = proxy.key_of("b1")
    told = proxy.api(f"pools/p/locate?key={key}")
    assert (told["order"], told["passed_over"]) == (["b0", "b1"], [{"backend": "b1", "reason": "warming"}])
    assert proxy.get(key=key).backend == "b0" and proxy.metric("backend_key_share_ratio", backend="b1") < 0.01
    assert "b1 added (warming); 0.0% of keys moved, and " in proxy.api("events")[0]["summary"]
