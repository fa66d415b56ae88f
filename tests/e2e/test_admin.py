"""The admin API, metrics and logs."""
import json
import os
import re
import signal
import subprocess
import urllib.parse

import pytest

from harness import PEERS, keys, wait_for
from harness.proxy import FAST_CHECKS, json_lines, pool
from harness.websocket import echo_or_tunnel, echoes, open_tunnel

ODD_NAME = 'a/b "<i>\\é'


def test_metrics_are_clean_and_count_what_happened(ringway, backends):
    servers = backends(2)
    proxy = ringway(pool([servers[0].entry(name=ODD_NAME), servers[1]], health_check=FAST_CHECKS, hot_keys=True, replicate={"copies": 2}))
    for key in keys(20):
        proxy.get(key=key)
    subprocess.run([PEERS / "bin/promtool", "check", "metrics"], input=proxy.admin("/metrics").body, check=True)
    names = [(name, tuple(labels.items())) for name, labels, _ in proxy.series()]
    assert len(names) == len(set(names))
    assert proxy.metric("requests_total", listener="main", pool="p", backend="b1", code="200") == len(servers[1].requests)
    for name in ("request_duration_seconds_count", "connections_total", "selections_total"):
        assert proxy.metric(name) == 20
    assert proxy.metric("request_duration_seconds_bucket", le="+Inf") == 20
    assert proxy.metric("received_bytes_total") == sum(len(f"GET / HTTP/1.1\r\nHost: localhost\r\nX-Key: {key}\r\n\r\n") for key in keys(20))
    assert (proxy.metric("backend_up"), proxy.metric("backend_key_share_ratio")) == (2, 1)


def test_locate_follows_live_health(ringway, backends):
    proxy = ringway(pool(backends(3), algorithm="ring"))
    [order] = proxy.locate(["a b/é"], "--replicas", 3).values()
    query = "pools/p/locate?key=" + urllib.parse.quote_plus("a b/é")
    assert [proxy.api(query)[part] for part in ("key", "backend", "order")] == ["a b/é", order[0], order]
    proxy.api(f"pools/p/backends/{order[0]}/drain", "POST")
    assert proxy.api(query)["order"] == order[1:]
    assert [each["name"] for each in proxy.api("pools")] == ["p"]


def test_mistakes_get_clear_errors(ringway, backends):
    proxy = ringway(pool(backends(1)))
    for path, method, status in [("pools/q", "GET", 404), ("pools/p/locate", "GET", 400), ("reload", "GET", 405), ("nothing", "GET", 404),
                                 ("pools/p/backends/b9/drain", "POST", 404), ("pools/p/backends/b0/drain", "GET", 405),
                                 ("pools/p/backends/b0/drain?over=60", "POST", 400), ("pools/p/backends/b0/drain?ovr=60s", "POST", 400),
                                 ("pools/p/map?change=add&backend=b0", "GET", 400), ("pools/%ff", "GET", 404)]:
        assert proxy.api(path, method, status)["error"]
    assert proxy.states() == {"b0": "up"}


def test_drained_means_that_nothing_is_in_flight(ringway, backends):
    servers = backends(2, echo_or_tunnel)
    proxy = ringway(pool([servers[0].entry(name=ODD_NAME), servers[1]]))
    path, key = "pools/p/backends/" + urllib.parse.quote(ODD_NAME, safe=""), proxy.key_of(ODD_NAME)
    with open_tunnel(proxy, key) as tunnel:
        drained = proxy.api(path + "/drain", "POST")
        assert (drained["state"], drained["active"], drained["share"]) == ("draining", 1, 0)
        assert proxy.get(key=key).backend == "b1" and echoes(tunnel)
    proxy.wait_state(ODD_NAME, "drained")
    assert proxy.api(path + "/enable", "POST")["state"] == "up" and proxy.get(key=key).backend == "b0"
    assert [(event["changes"][0]["change"], event["moved"]) for event in proxy.api("events")] == [("up", 0.5), ("draining", 0.5)]


def test_on_owner_change_closes_only_what_moved(ringway, backends):
    def handler(call):
        if call.request.target != "/events":
            return echo_or_tunnel(call)
        call.head(200, [("Transfer-Encoding", "chunked")])
        call.wire.is_closed()

    proxy = ringway(pool(backends(2, handler), on_owner_change="close"))
    with open_tunnel(proxy, proxy.key_of("b0")) as moved, open_tunnel(proxy, proxy.key_of("b1")) as kept, proxy.connect() as events:
        events.send(b"GET /events HTTP/1.1\r\nHost: a\r\nX-Key: %s\r\n\r\n" % proxy.key_of("b0").encode())
        events.head()
        assert proxy.api("pools/p/backends/b0/drain", "POST")["state"] == "drained"
        assert moved.is_closed() and events.is_closed() and echoes(kept)


def test_without_a_token_only_local_programs_get_in(ringway, backends):
    proxy = ringway(pool(backends(1)))
    own_host = f"127.0.0.1:{proxy.admin_port}"
    for fields, status in [({"Host": own_host, "Origin": f"http://{own_host}"}, 200), ({"Host": "[::1]:1"}, 200), ({"Host": "evil.example"}, 403),
                           ({"Origin": "http://evil.example"}, 403), ({"Origin": "null"}, 403), ({"Origin": "http://localhost:3000"}, 403)]:
        assert proxy.admin("/api/v1/pools", headers=fields).status == status, fields
    assert proxy.admin("/metrics", headers={"Host": "scraper.example"}).status == 200


def test_beyond_loopback_the_api_needs_its_token(ringway, backends, tmp_path):
    proxy = ringway(pool(backends(1)), start=False)
    proxy.config["admin"]["listen"] = proxy.admin_port
    proxy.start()
    proxy.api("pools", status=403)
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfs3cret\r\n")
    proxy.config["admin"]["token_file"] = "token"
    proxy.save()
    proxy.signal(signal.SIGHUP)
    wait_for(lambda: proxy.admin("/api/v1/pools").status == 401)
    for credential, status in [("Bearer s3cret", 200), ("bearer s3cre", 401), ("Basic s3cret", 401)]:
        assert proxy.admin("/api/v1/pools", headers={"Authorization": credential}).status == status


def test_the_json_access_log_tells_the_story_but_not_the_key(ringway, backends, tmp_path):
    dead, alive = backends(2)
    dead.stop()
    proxy = ringway(pool([dead, alive]), top={"access_log": {"path": "access.log"}})
    key = proxy.key_of("b0")
    proxy.get("/a?b", key=key, headers={"User-Agent": 'x"\\\t\xff'}, method="PUT", body=b"abc")
    [entry] = json_lines(tmp_path / "access.log", 1)
    assert entry.items() >= {"listener": "main", "client": "127.0.0.1", "method": "PUT", "target": "/a?b", "status": 200, "backend": "b1",
                             "selection": "failover", "attempts": 2, "received_bytes": 3, "sent_bytes": 3, "user_agent": 'x"\\\t\xff',
                             "request_id": alive.requests[0].get("X-Request-Id"),
                             "key_hash": proxy.api(f"pools/p/locate?key={key}")["key_hash"]}.items()
    assert key not in entry.values() and entry["connect_ms"] <= entry["response_ms"] <= entry["duration_ms"]
    proxy.get(headers={"X-Request-Id": "from-outside"})
    assert alive.requests[1].all("X-Request-Id") == ["from-outside"]


def test_the_combined_log_is_reopened_on_request(ringway, backends, tmp_path):
    path = tmp_path / "access.log"
    proxy = ringway(pool(backends(1)), top={"access_log": {"path": str(path), "format": "combined"}})
    proxy.get("/first", headers={"User-Agent": 'a"b'})
    assert re.match(r'127.0.0.1 - - \[\d\d/\w{3}/\d{4}:[\d:]{8} \+0000] "GET /first HTTP/1.1" 200 0 "-" "a\\x22b" pool="p" backend="b0"',
                    wait_for(path.read_text))
    path.rename(tmp_path / "old.log")
    proxy.signal(signal.SIGUSR1)
    wait_for(lambda: "access log reopened" in proxy.log())
    proxy.get("/second")
    assert "/second" in wait_for(path.read_text)


@pytest.mark.parametrize("disk", ["full", "stuck"])
def test_a_bad_disk_drops_lines_and_stalls_nothing(ringway, nginx_backends, wrk, tmp_path, own, disk):
    path = "/dev/full"
    if disk == "stuck":
        os.mkfifo(path := str(tmp_path / "pipe"))
        own(os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK)))
    proxy = ringway(pool(nginx_backends(1)), top={"access_log": {"path": path}})
    load = wrk(proxy, headers=["User-Agent: " + "x" * 4000])
    wait_for(lambda: proxy.metric("log_lines_dropped_total", log="access") > 200, 50)
    load.finish()


def test_the_process_log_can_be_json(ringway, backends):
    proxy = ringway(pool([backends(1)[0].entry(name=ODD_NAME)]), top={"log": {"format": "json"}})
    proxy.api(f"pools/p/backends/{urllib.parse.quote(ODD_NAME)}/drain", "POST")
    proxy.stop()
    entries = [json.loads(line) for line in proxy.log().splitlines()]
    assert [(entry["backend"], entry["moved"]) for entry in entries if "moved" in entry] == [(ODD_NAME, "1.0000")]
