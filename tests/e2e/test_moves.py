"""Moving keys: warming, the header, fallback and standby, alone and beside the other features."""
import collections
import concurrent.futures
import contextlib
import functools
import json
import re
import threading

import pytest

from harness import ROOT, free_port, keys, peers, wait_for
from harness.backends import never
from harness.moves import FOREVER, HEADER, Store, Tier
from harness.proxy import FAST_CHECKS, command, pool, write_yaml
from harness.streams import Http2Client, StreamBackend
from harness.websocket import accept_upgrade, echoes, open_tunnel, tcp_echo
from harness.wire import chunk, connect, encode_head, fetch, last_chunk


@pytest.fixture
def stores(own):
    return [own(Store(f"b{i}")) for i in range(5)]


def grown(ringway, stores, moves, **settings):
    """From three backends to four. Also gives the keys that move."""
    tier = Tier(ringway, stores, 3, moves, **settings)
    return tier, tier.change(stores[:4])


def test_old_owners_answer_and_each_moved_key_is_copied_once_over_all_workers(ringway, stores):
    tier, moved = grown(ringway, stores, {"warm": FOREVER}, health_check=FAST_CHECKS)
    with tier.proxy.connect() as one, tier.proxy.connect() as other:
        for wire in (one, other, one):
            assert {key: wire.request("/", {"X-Key": key}).backend for key in Tier.KEYS} == tier.before
    assert tier.copies() == len(moved) > 5
    assert sorted(request.get("X-Key") for store in stores for request in store.copies()) == sorted(moved)
    assert tier.proxy.metric("selections_total", outcome="previous") == 3 * len(moved)
    located = tier.proxy.api(f"pools/p/locate?key={moved[0]}")
    assert (located["order"][:2], located["previous"]) == ([tier.before[moved[0]], "b3"], [tier.before[moved[0]]])
    assert located["passed_over"] == [{"backend": "b3", "reason": "moving"}]


@pytest.mark.parametrize("settings", [{"hash_tag": "{}"}, {"compat": {"depth": 1}}, {"compat": {"len": 70}}], ids=str)
def test_hashing_another_part_of_the_key_is_a_move_and_plan_says_so(ringway, stores, tmp_path, settings):
    tier = Tier(ringway, stores, 3, {"fallback": [404]}, algorithm="haproxy_consistent")
    names = [f"/{{{i}}}{'x' * 70}/{i}" for i in range(30)]
    assert {tier.send("PUT", name, b"kept").status for name in names} == {201}
    old = write_yaml(tmp_path / "old.yaml", tier.proxy.config)
    tier.change(**settings)
    assert {tier.read(name)[:2] for name in names} == {(200, b"kept")} and tier.proxy.metric("move_fallbacks_total", result="found") > 5
    assert re.search(r"up to 6\d.\d% of keys moved", tier.proxy.log())
    assert "--keys tells how many" in command("plan", old, tier.proxy.path, "--max-moved", "50%", status=1).stdout


def test_a_hedge_to_the_cold_new_owner_does_not_beat_the_slow_old_one(ringway, stores):
    tier, moved = grown(ringway, stores, {"warm": FOREVER, "fallback": [404]}, hedge={"after": "10ms"})
    tier.old(moved[0]).before = lambda call: not wait_for(lambda: stores[3].got() and tier.proxy.backends()["b3"]["active"] == 0)
    assert tier.read(moved[0]) == (200, b"old", tier.before[moved[0]])


def test_drain_warns_that_a_move_still_needs_the_backend(ringway, stores):
    tier = Tier(ringway, stores, 3, {"fallback": [404]})
    assert "keep it running" in command("drain", "p", "b0", "--wait", "-c", tier.proxy.path).stderr


def test_progress_shows_and_a_settled_pool_does_nothing_more(ringway, stores):
    tier, moved = grown(ringway, stores, {"warm": FOREVER})
    [move] = tier.moves()["active"]
    assert (move["phase"], move["share"]) == ("warming", pytest.approx(0.25, abs=0.02)) and move["handed_over_in"] > 1e6
    assert tier.proxy.metric("move_progress_ratio") < 0.01 and tier.proxy.backends()["b3"]["share"] == 0
    assert tier.proxy.api("events")[0]["moving"] == pytest.approx(0.25, abs=0.02)
    tier.change(moves={"warm": "1ms"})
    tier.wait_phases()
    assert tier.proxy.owners(Tier.KEYS) == tier.owners
    assert [event["moves"][0]["phase"] for event in tier.proxy.api("events")] == ["over", "warming"]
    assert tier.proxy.api("events")[0]["moved"] == pytest.approx(0.25, abs=0.02) and "b3 added; move 1 warms 2" in tier.proxy.log()
    assert (tier.proxy.metric("move_progress_ratio"), tier.proxy.metric("moves_active"), tier.copies()) == (1, 0, 0)
    tier.send("PURGE", moved[0])
    assert [store.name for store in stores if store.got("PURGE")] == ["b3"]


@pytest.mark.parametrize("change", [{"seed": 7}, {"algorithm": "maglev"}, "weight", "removal", "file"], ids=str)
def test_any_change_of_placement_is_warmed(ringway, stores, tmp_path, change):
    tier = Tier(ringway, stores, 3, {"warm": FOREVER})
    if change == "file":
        path = write_yaml(tmp_path / "backends.yaml", [store.entry() for store in stores[:3]])
        tier.change(backends=[{"file": str(path)}])
        write_yaml(path, [store.entry() for store in stores[1:4]])
        tier.wait_phases("warming")
    entries = {"weight": [stores[0].entry(weight=4), *(store.entry() for store in stores[1:3])], "removal": [stores[0].entry()]}
    moved = tier.change(**change if isinstance(change, dict) else {"backends": entries[change]} if change in entries else {})
    assert [tier.read(key) for key in Tier.KEYS] == [(200, b"old", tier.before[key]) for key in Tier.KEYS]
    assert tier.copies() == len(moved) > 5 and all(tier.new(key).copies(key) for key in moved)
    assert tier.proxy.metric("requests_total") == len(Tier.KEYS)


def test_explain_knows_that_a_removed_backend_still_answers_reads(ringway, stores):
    tier = Tier(ringway, stores, 3, {"warm": FOREVER})
    key = tier.change(stores[1:3])[0]
    assert [tier.proxy.api(f"explain?url=/&header=X-Key:{key}&method={method}")["backend"] for method in ("GET", "PUT")] == ["b0", tier.owners[key]]


def test_a_drain_warms_the_heirs_and_ends_as_drained(ringway, stores):
    tier = Tier(ringway, stores, 3, {"warm": FOREVER})
    assert tier.proxy.api("pools/p/backends/b0/drain", "POST")["state"] == "draining"
    heirs = {key: heir for key, heir in tier.proxy.expected_owners(Tier.KEYS, "--down", "b0").items() if tier.owners[key] == "b0"}
    assert tier.proxy.owners(Tier.KEYS) == tier.owners
    assert tier.copies() == len(heirs) and all(tier.stores[heir].copies(key) for key, heir in heirs.items())
    tier.proxy.api("pools/p/backends/b0/drain?over=50ms", "POST")
    tier.proxy.wait_state("b0", "drained")
    assert tier.proxy.owners(heirs) == heirs
    tier.proxy.api("pools/p/backends/b0/enable", "POST")
    assert tier.proxy.owners(heirs) == heirs and tier.copies() == 2 * len(heirs)


def test_a_failure_is_no_move_and_a_dead_old_owner_costs_no_request(ringway, stores):
    tier = Tier(ringway, stores, 4, {"warm": FOREVER, "fallback": [404], "header": HEADER}, health_check=FAST_CHECKS)
    stores[0].stop()
    tier.proxy.wait_state("b0", "down")
    stores[0].start()
    tier.proxy.wait_state("b0", "up")
    assert tier.moves()["active"] == []
    moved = tier.change(stores[1:4])
    stores[0].stop()
    assert [tier.read(key)[::2] for key in moved] == [(404, tier.owners[key]) for key in moved]
    wait_for(lambda: tier.moves()["former_backends"] == [{"name": "b0", "address": stores[0].address, "up": False, "active": 0}])


def test_a_backend_that_is_listed_before_it_runs_is_warmed_when_it_comes_up(ringway, stores):
    stores[3].stop()
    tier, moved = grown(ringway, stores, {"warm": FOREVER}, health_check=FAST_CHECKS, slow_start="1h")
    assert tier.moves()["active"] == []
    stores[3].start()
    tier.proxy.wait_state("b3", "warming")
    tier.proxy.settled_states()
    assert tier.proxy.owners(Tier.KEYS) == tier.before and tier.copies() == len(moved)
    assert tier.send("PUT", moved[0], b"new").backend == "b3"


@pytest.mark.parametrize("max_requests, most", [(0, 64), (8, 4)])
def test_copies_are_not_waited_for_and_are_bounded(ringway, stores, max_requests, most):
    stores[3].handler = never
    tier = Tier(ringway, stores, 3, {"warm": FOREVER}, ejection="off")
    tier.change(backends=[*tier.proxy.pool["backends"], stores[3].entry(**{"max_requests": max_requests} if max_requests else {})])
    assert "b3" not in tier.proxy.owners(keys(500)).values()
    wait_for(lambda: len(stores[3].requests) == most)
    assert tier.proxy.metric("move_copies_active") == most and tier.proxy.metric("move_copies_total", result="shed") > 20


def test_a_failed_copy_is_tried_three_times(ringway, stores):
    tier, moved = grown(ringway, stores, {"warm": FOREVER})
    stores[3].answer(503)
    for count in (1, 2, 3, 3):
        assert tier.read(moved[0])[0] == 200 and tier.copies("failed") == count


def test_a_copy_asks_for_the_whole_thing_once_for_each_variant(ringway, stores):
    tier, [key, *_] = grown(ringway, stores, {"warm": FOREVER})

    def copies_after(target, status, fields=(), headers=(), **options):
        stores[3].requests.clear()
        tier.old(key).answer(status, options.get("method", "GET"), fields=fields)
        assert tier.proxy.get(target, key, headers, **options).backend == tier.before[key]
        tier.copies()
        return stores[3].requests

    asks = {"Range": "bytes=0-1", "If-Range": '"a"', "If-None-Match": '"a"', "Cache-Control": "only-if-cached"}
    [copy] = copies_after("/part", 206, [("Content-Range", "bytes 0-1/9")], {**asks, "Cookie": "a=b"})
    assert not any(map(copy.get, asks)) and copy.get("Cookie") == "a=b" and not copies_after("/part", 200)
    for part in ("0-1", "2-3"):
        [copy] = copies_after("/film", 206, [("Content-Range", f"bytes {part}/{1 << 40}")], {"Range": f"bytes={part}"})
        assert copy.get("Range") == f"bytes={part}"
    assert len(copies_after("/same", 304, headers={"If-Modified-Since": "then"})) == 1
    varies = [("Vary", "Origin, accept-encoding")]
    assert [len(copies_after("/v", 200, varies, {"Accept-Encoding": coding, "User-Agent": str(i)}))
            for i, coding in enumerate(["gzip", "br", "gzip"])] == [1, 1, 0]
    for status, fields in [(200, [("Vary", "*")]), (200, [("Content-Type", "text/event-stream")]), (500, ()), (401, ())]:
        assert not copies_after("/never", status, fields)
    assert not copies_after("/never", 200, body=b"x") and not copies_after("/never", 200, method="HEAD")


def test_endless_answers_and_websockets_are_not_copied_and_follow_their_key(ringway, stores):
    tier, [key, *_] = grown(ringway, stores, {"warm": FOREVER}, on_owner_change="close")

    def serve(call):
        if call.request.get("Upgrade"):
            accept_upgrade(call)
            tcp_echo(call.wire.sock)
        else:
            call.head(200, [("Transfer-Encoding", "chunked")])
            never(call)

    tier.old(key).handler = serve
    with open_tunnel(tier.proxy, key) as tunnel, tier.proxy.connect() as stream:
        stream.send(encode_head("GET / HTTP/1.1", {"Host": "a", "X-Key": key}))
        assert stream.head().backend == tier.before[key] and echoes(tunnel)
        tier.change(moves={"warm": "1ms"})
        assert tunnel.is_closed() and stream.is_closed() and not stores[3].requests


def test_the_header_names_the_old_owner_and_no_client_can_set_it(ringway, stores):
    tier = Tier(ringway, stores, 3, {"header": HEADER})

    def told(key, method="GET"):
        with tier.proxy.connect() as wire:
            forged = [(HEADER, "forged"), ("x-previous-owner", "forged"), ("X_Previous_Owner", "forged"), ("X-Ringway-Copy", "forged")]
            wire.send(encode_head(f"{method} / HTTP/1.1", [("Host", "a"), ("X-Key", key), ("Transfer-Encoding", "chunked"), *forged])
                      + chunk(b"x") + last_chunk(forged))
            request = tier.stores[wire.response().backend].requests[-1]
        assert "forged" not in str(request)
        return request.all(HEADER)

    assert told("any") == []
    moved = tier.change(stores[:4])
    assert {key: told(key) for key in Tier.KEYS} == {key: [tier.old(key).address] * (key in moved) for key in Tier.KEYS}
    assert (told(moved[0], "POST"), told(moved[0])) == ([tier.old(moved[0]).address], [])
    stores[3].stop()
    assert told(moved[1]) == [] and tier.old(moved[1]).got("GET", moved[1])
    stores[3].start()
    tier.change(moves={"header": HEADER, "window": "1ms"})
    assert told(moved[2]) == [] and tier.moves()["active"] == []


def test_the_shipped_nginx_example_fills_from_the_old_owner(ringway, backends, own, tmp_path):
    [origin] = backends(1, lambda call: call.reply(body=call.read() + call.request.target.encode()))
    caches = []
    for port in [free_port() for _ in range(3)]:
        text = (ROOT / "conf/nginx/cache.conf").read_text()
        for shipped, here in [("/var/cache/nginx/objects", f"{tmp_path}/{port}"), ("10.0.1.1:80", origin.address),
                              (r"10\.0\.0\.[0-9]+:80", r"127\.0\.0\.1:[0-9]+"), ("listen 80", f"listen 127.0.0.1:{port}")]:
            assert shipped in text
            text = text.replace(shipped, here)
        caches.append(own(peers.nginx(tmp_path, port, text)))
    addresses = [f"127.0.0.1:{cache.port}" for cache in caches]
    proxy = ringway(pool(addresses[:2], key="uri", moves={"header": HEADER}))
    targets = [f"/a%20b/{i}?c=d" for i in range(40)]

    def verdicts():
        responses = [proxy.get(target) for target in targets]
        assert [response.body.decode() for response in responses] == targets
        return collections.Counter(verdict for response in responses for verdict in response.all("X-Cache"))

    assert verdicts() == {"MISS": 40}
    proxy.pool["backends"] = addresses
    proxy.reload()
    assert 0 < verdicts()["MISS"] < 30 and verdicts() == {"HIT": 40} and len(origin.requests) == 40
    caches[0].stop()
    for method in ("GET", "POST"):
        assert fetch(caches[2].port, "/new", {HEADER: addresses[0]}, method).body == b"/new"
    assert len(origin.requests) == 42 and not any(request.get(HEADER) for request in origin.requests)


def test_fallback_finds_moved_keys_and_else_gives_the_new_owners_answer(ringway, stores):
    tier, moved = grown(ringway, stores, {"fallback": [404]}, failover=False)
    assert [tier.read(key) for key in Tier.KEYS] == [(200, b"old", tier.before[key]) for key in Tier.KEYS]
    key, large = moved[0], bytes(range(256)) * 4096
    assert tier.read(key, method="HEAD")[0] == 200 and tier.read(key, "/other") == (404, b"not at b3", "b3")
    assert tier.read(key, method="PROPFIND", body=b"which")[0] == 200 and tier.old(key).whole[-1].body == b"which"
    assert tier.moves()["fallbacks"] == {"found": len(moved) + 2, "missing": 1, "failed": 0}
    assert tier.send("PATCH", key, b"x").status == 404 and not tier.old(key).got("PATCH")

    stores[3].answer(404, body=large)
    tier.old(key).values[key, "/large"] = large[::-1]
    assert tier.read(key, "/other") == (404, large, "b3") and tier.read(key, "/large")[:2] == (200, large[::-1])
    tier.old(key).answer(503)
    assert tier.read(key)[0] == 503
    tier.old(key).stop()
    assert tier.read(key) == (404, large, "b3")


@pytest.mark.parametrize("queue, status", [("off", 503), ({"timeout": "10s"}, 200)])
def test_a_fallback_respects_max_requests_and_the_queue(ringway, stores, queue, status):
    tier = Tier(ringway, stores, 3, {"fallback": [404]}, queue=queue, failover=False)
    key = tier.change(backends=[store.entry(max_requests=1) for store in stores[:4]])[0]
    gate, staying = threading.Event(), next(other for other in Tier.KEYS if tier.owners[other] == tier.before[key])
    tier.old(key).before = lambda call: not gate.wait(20)
    with concurrent.futures.ThreadPoolExecutor() as threads:
        first = threads.submit(tier.read, staying)
        wait_for(lambda: tier.old(key).requests)
        second = threads.submit(tier.read, key)
        wait_for(lambda: second.done() or tier.proxy.metric("queue_length") == 1)
        assert tier.proxy.backends()["b3"]["active"] == 0 or second.done()
        gate.set()
        assert (first.result()[0], second.result()[0]) == (200, status)


def test_standby_copies_a_share_of_reads_to_where_a_failure_sends_the_key(ringway, stores):
    tier = Tier(ringway, stores, 4, {"standby": "100%"})
    tier.proxy.owners(Tier.KEYS)
    assert tier.copies(kind="standby") == len(Tier.KEYS)
    stores[0].stop()
    for key in Tier.KEYS:
        if tier.owners[key] == "b0":
            assert len(tier.stores[tier.read(key)[2]].copies(key)) == 1
    stores[0].start()
    tier.change(moves={"standby": "20%"}, ejection="off")
    tier.proxy.owners(keys(500))
    assert 55 < tier.copies(kind="standby") - len(Tier.KEYS) < 150


def test_a_standbys_copy_costs_no_more_than_the_clients_request(ringway, stores):
    tier = Tier(ringway, stores, 2, {"standby": "100%"})
    key, asks = tier.proxy.key_of(stores[0]), {"Range": "bytes=0-1", "If-None-Match": '"a"'}
    for fields in ([("Content-Range", "bytes 0-1/9")], [("Cache-Control", "max-age=0, private")]):
        stores[0].answer(206, fields=fields)
        tier.read(key, headers=asks)
    assert tier.copies(kind="standby") == 1 and {name: stores[1].requests[0].get(name) for name in asks} == asks


def test_a_slow_old_owner_is_hedged_and_overflows_to_the_new_one(ringway, stores):
    tier, [key, *_] = grown(ringway, stores, {"warm": FOREVER}, hedge={"after": "20ms"})
    old = tier.old(key)
    old.handler = never
    assert tier.read(key)[2] == "b3"
    tier.change(hedge="off", max_load=1.25)
    wires = [tier.proxy.connect() for _ in range(4)]
    for wire in wires:
        wire.send(encode_head("GET / HTTP/1.1", {"Host": "a", "X-Key": key}))
    wait_for(lambda: tier.proxy.backends()[old.name]["active"] == 4)
    assert tier.read(key)[2] == "b3" and tier.proxy.metric("selections_total", outcome="overflow") == 1
    for wire in wires:
        wire.close()


def test_a_pinned_session_moves_only_when_its_backend_leaves(ringway, stores):
    tier = Tier(ringway, stores, 3, {"warm": FOREVER}, key=None, sticky_cookie={"name": "sid", "pin": True})

    def sessions():
        return {response.get("Set-Cookie").split(";")[0]: response.backend for response in (tier.proxy.get() for _ in range(60))}

    known = sessions()
    tier.change(stores[1:4])
    assert {cookie: tier.proxy.get(headers={"Cookie": cookie}).backend for cookie in known} == known
    assert tier.copies() == list(known.values()).count("b0") and set(sessions().values()) == {"b1", "b2", "b3"}


def test_over_http2_on_both_sides(ringway, own):
    def serve(name, stream, request):
        seen.append((name, request.method, request.get(HEADER)))
        stream.body()
        stream.reply(200 if name == "old" else 404)

    seen = []
    old, new = (own(StreamBackend("http2", functools.partial(serve, name), name=name)) for name in ("old", "new"))
    proxy = ringway(pool([new], protocol="http2", previous="was", moves={"warm": FOREVER, "header": HEADER, "fallback": [404]}),
                    pools={"was": pool([old], protocol="http2")})
    with contextlib.closing(Http2Client(connect(proxy.port))) as client:
        def ask(method):
            return client.start(method, "/", [("x-key", "k"), (HEADER.lower(), "forged")]).response().status
        assert ask("GET") == 200 and wait_for(lambda: len(seen) == 2)
        proxy.pool["moves"]["warm"] = "1ms"
        proxy.reload()
        assert (ask("GET"), ask("DELETE")) == (200, 200)
    assert seen == [("old", "GET", None), ("new", "GET", old.address), ("new", "GET", old.address), ("old", "GET", None),
                    ("old", "DELETE", None), ("new", "DELETE", None)]


def test_a_new_key_forgets_the_moves(ringway, stores):
    tier, _ = grown(ringway, stores, {"warm": FOREVER})
    tier.change(stores, key="header:X-Other")
    assert tier.moves()["active"] == []


def test_no_request_fails_under_load_through_many_changes(ringway, nginx_backends, wrk):
    servers = nginx_backends(4)
    proxy = ringway(pool(servers[:2], moves={"warm": "300ms", "header": HEADER, "fallback": [404], "standby": "10%"}))
    load = wrk(proxy)
    for step in range(10):
        served = proxy.metric("selections_total")
        proxy.pool.update(seed=step, backends=[server.entry() for server in servers[step % 2:2 + step % 3]])
        proxy.reload()
        wait_for(lambda: proxy.metric("selections_total") > served + 100)
    load.finish()
    assert proxy.metric("moves_active") == 8 and "move 1 ends early" in proxy.log()


@pytest.mark.engine_neutral
@pytest.mark.parametrize("settings, protocol, message", [
    ({"moves": {"warm": "1m"}, "key": "client_ip"}, "tcp", "a listener that is not HTTP"),
    ({"moves": {"warm": "1m"}, "key": "client_ip"}, "udp", "a listener that is not HTTP"),
    ({"moves": {"warm": "1m"}, "key": None, "algorithm": "round_robin"}, "http", "round_robin has no key"),
    ({"moves": {"window": "1m"}}, "http", "does nothing without"),
    ({"moves": {"header": "Content-Length"}}, "http", "writes Content-Length itself"),
    ({"moves": {"header": "Host"}}, "http", "the request needs its Host"),
    ({"moves": {"fallback": ["2xx"]}}, "http", "the new owner has it"),
    ({"moves": {"standby": "5%", "window": "1ms"}}, "http", "window"),
    ({"moves": {"standby": "5%"}, "failover": False}, "http", "no second backend"),
    ({"moves": {"warm": "1m"}, "replicate": {"copies": 2, "read_quorum": 2, "version_header": "V"}}, "http", "read_quorum above 1"),
    ({"previous": "was"}, "http", "does nothing without"),
    ({"moves": {"warm": "1m"}, "previous": "wax"}, "http", 'there is no pool "wax"'),
    ({"moves": {"warm": "1m"}, "previous": "p"}, "http", "before itself"),
    ({"moves": {"warm": "1m"}, "previous": "was", "key": "uri"}, "http", "has another key")])
def test_what_cannot_work_is_refused(tmp_path, settings, protocol, message):
    config = {"listeners": [{"listen": 8080, "protocol": protocol, "pool": "p"}], "pools": {"p": pool(["a:1", "b:1"], **settings), "was": pool(["a:1"])}}
    assert message in command("check", "-c", write_yaml(tmp_path / "c.yaml", config), status=2).stderr


@pytest.mark.engine_neutral
def test_plan_says_what_a_change_will_warm(tmp_path):
    four, moves = [f"10.0.0.{i}:80" for i in range(4)], {"warm": "5m", "header": HEADER}

    def plan(*flags, **pools):
        sides = [{name: {"algorithm": "maglev", "table_size": 5003, **one} for name, one in side.items()} for side in ({"p": pool(four)}, pools)]
        paths = [write_yaml(tmp_path / f"{i}.yaml", {"listeners": [{"listen": 8080, "pool": next(iter(side))}], "pools": side})
                 for i, side in enumerate(sides)]
        text, report = (command("plan", *paths, "--pool", "p", *flags, *more).stdout for more in ([], ["--json"]))
        return text, json.loads(report)["pools"]["p"].get("moves")

    text, forecast = plan(p=pool([*four, "10.0.0.4:80"], moves=moves))
    assert re.search(r"will warm 2\d\.\d+% of keys", text) and "within 5m" in text and f"{HEADER} will name" in text
    assert (forecast["warmed"], forecast["warm_seconds"]) == (pytest.approx(0.2, abs=0.02), 300)
    assert plan(p=pool(four[1:]))[1] is None
    assert plan("--down", four[0], p=pool(four, moves=moves))[1]["warmed"] == 0
    assert "the key changes" in plan(p=pool(four, key="uri", moves=moves))[0]
    assert 'give it "previous: p"' in plan(q=pool(four[1:], moves=moves))[0]
    renamed = [{"name": f"n{i}", "address": address} for i, address in enumerate(four)]
    assert plan(q=pool(renamed, moves=moves, previous="p"), p=pool(four))[1]["warmed"] == pytest.approx(0.75, abs=0.02)
