"""Which bytes are the key, and what happens without one."""
import collections
import re
import threading

import pytest

from harness import keys, wait_for
from harness.proxy import pool

# The rule; then the target and fields of a request, and its key, each with {} for a number.
SOURCES = [
    ("uri", "/a%20b//{}?x=1", [], "/a%20b//{}?x=1"),
    ("path", "/p/{}?x=1", [], "/p/{}"),
    ("path_segment:2", "//users//{}/photo?x", [], "{}"),
    ("host", "/", [("Host", "Shop{}.Example.COM.:8080")], "shop{}.example.com"),
    ("header:x-user", "/", [("X-USER", " a, {} "), ("X-User", "second")], "a, {}"),
    ("cookie:sid", "/", [("Cookie", "xsid=1"), ("Cookie", 'b=2; sid="%41{}"; sid=later')], '"%41{}"'),
    ("query:q", "/?aq=1&q=a+b%2B{}&q=later", [], "a b+{}"),
    ("host + path", "/{}", [("Host", "A")], "a/{}"),
    (["header:X-None", "cookie:none + path", "header:X-Empty", "query:id"], "/?id={}", [("X-Empty", "")], "{}"),
    ({"header": "X-User"}, "/", [("X-User", "u{}")], "u{}"),
    ("raw_query:q", "/?q=a+b%2B{}", [], "a+b%2B{}"),
    ({"from": "path", "regex": r"^/u/([^/]+)/(\d+)", "format": "{2}-{1}"}, "//%75/a%2fb/{}", [], "{}-a%2Fb"),
    ([{"from": "path", "regex": "^/none/(.*)"}, {"from": ["header:X-None", "uri"], "regex": r"\d+"}], "/a?{}", [], "{}"),
    ({"template": "{header:X-None}:{query:id}", "lower": True}, "/?id=A{}", [], ":a{}"),
]


@pytest.mark.parametrize("rule, target, fields, key", SOURCES, ids=lambda value: str(value)[:20])
def test_each_source_gives_the_documented_bytes(ringway, backends, rule, target, fields, key):
    proxy = ringway(pool(backends(4), key=rule))
    served = {key.format(i): proxy.get(target.format(i), headers=[(name, value.format(i)) for name, value in fields]).backend
              for i in range(30)}
    assert served == proxy.expected_owners(served)


@pytest.mark.parametrize("algorithm", ["rendezvous", "haproxy_consistent"])
def test_locate_knows_the_keys_of_routes(ringway, backends, algorithm):
    routes = [{"match": {"path_prefix": "/img"}, "pool": "p", "key": "path"}, {"match": {"path": "/ip"}, "pool": "p", "key": "client_ip"}]
    proxy = ringway(pool(backends(4), key="host", algorithm=algorithm), listener={"routes": routes})
    served = {}
    for i in range(1, 15):
        served[f"/img/A,{i}"] = proxy.get(f"/img/A,{i}").backend
        served[f"Shop{i}.Test"] = proxy.get(headers={"Host": f"Shop{i}.Test"}).backend
        served[f"127.0.0.{i}"] = proxy.get("/ip", source=f"127.0.0.{i}").backend
    assert served == proxy.expected_owners(served) == {key: proxy.api(f"pools/p/locate?key={key}")["backend"] for key in served}


def test_flow_is_both_ends(ringway, backends):
    proxy = ringway(pool(backends(4), key="flow"))
    served = {}
    for _ in range(20):
        with proxy.connect() as wire:
            served[f"127.0.0.1:{wire.sock.getsockname()[1]}>127.0.0.1:{proxy.port}"] = wire.request().backend
    assert served == proxy.expected_owners(served)


@pytest.mark.parametrize("algorithm", ["rendezvous", "ring", "maglev"])
def test_list_order_addresses_workers_and_processes_change_nothing(ringway, backends, algorithm):
    first = ringway(pool(backends(4), algorithm=algorithm))
    second = ringway(pool(backends(4)[::-1], algorithm=algorithm))
    assert first.locate(keys(100_000)) == second.locate(keys(100_000))
    with first.connect():  # so that the next connection goes to the other worker
        assert first.owners(keys(200)) == second.owners(keys(200)) == first.expected_owners(keys(200))


def test_requests_without_a_key_are_spread_and_counted(ringway, backends):
    proxy = ringway(pool(backends(3)))
    counts = collections.Counter(proxy.get(key=key).backend for key in [None, ""] * 75)
    assert len(counts) == 3 and min(counts.values()) > 20
    assert proxy.metric("selections_total", outcome="no_key") == 150


def test_a_missing_key_can_be_refused(ringway, backends):
    with ringway(pool(backends(1), on_missing_key="reject")).connect() as wire:
        assert wire.request(method="POST", body=b"unread").status == 400
        assert wire.request("/", {"X-Key": "k"}).status == 200


def test_a_sticky_cookie_works_from_the_first_request(ringway, backends):
    proxy = ringway(pool(backends(4), key=None, sticky_cookie={"name": "sid", "max_age": "1h"}))
    owners = set()
    for _ in range(20):
        first = proxy.get()
        cookie = re.fullmatch(r"(sid=\w{32}); Path=/; Max-Age=3600; HttpOnly; SameSite=Lax", first.get("Set-Cookie"))[1]
        second = proxy.get(headers={"Cookie": cookie})
        assert (second.backend, second.get("Set-Cookie")) == (first.backend, None)
        owners.add(first.backend)
    assert len(owners) > 1


def test_round_robin_is_weighted_and_smooth(ringway, backends):
    entries = [server.entry(weight=weight) for server, weight in zip(backends(4), [5, 1, 1, 0])]
    with ringway(pool(entries, algorithm="round_robin", key=None)).connect() as wire:
        assert "".join(wire.request().backend[1] for _ in range(14)) == "0010200" * 2


def test_least_request_avoids_the_busy_backend(ringway, backends):
    release = threading.Event()
    servers = backends(2, lambda call: call.reply() if call.request.target == "/" else release.wait(30))
    proxy = ringway(pool(servers, algorithm="least_request", key=None), top={"workers": 1})
    with proxy.connect() as holder:
        holder.send(b"GET /hold HTTP/1.1\r\nHost: a\r\n\r\n")
        busy = wait_for(lambda: [server.name for server in servers if server.requests])
        assert {proxy.get().backend for _ in range(30)} == {"b0", "b1"} - set(busy)
        release.set()
