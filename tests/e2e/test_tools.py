"""explain, status, drain, enable and reload, and what the logs say."""
import json
import subprocess
import threading

import pytest

from harness import BINARY, ROOT, keys, wait_for
from harness.backends import Hangup, hang_up
from harness.proxy import FAST_CHECKS, command, json_lines, pool
from harness.wire import encode_head

ROUTES = [{"match": {"path": "/gone"}, "respond": {"status": 410}},
          {"match": {"host": "old.test"}, "redirect": {"host": "new.test"}},
          {"match": {"path_prefix": "/u", "methods": "POST"}, "pool": "p", "key": "json:/id", "strip_prefix": True},
          {"match": {"client_ip": "192.0.2.0/24"}, "pool": "p", "key": "client_ip"}]


def tool(proxy, *words, **options):
    return command(*words, "-c", proxy.path, **options)


def explain(proxy, *words):
    return json.loads(tool(proxy, "explain", "--json", *words).stdout)


@pytest.mark.parametrize("live", [[], ["--live"]])
def test_explain_says_what_the_proxy_does(ringway, backends, live):
    proxy = ringway(pool(backends(4), key=["header:X-Key", "uri"]), listener={"routes": ROUTES})
    for key in keys(4):
        assert explain(proxy, *live, "-H", f"X-Key: {key}", "/")["backend"] == proxy.get(key=key).backend
        body = json.dumps({"id": key})
        found = explain(proxy, *live, "-d", body, "/u/x")
        assert (found["route"], found["key"], found["backend"]) == (3, key, proxy.get("/u/x", method="POST", body=body.encode()).backend)
    assert "The backend is asked for /x." in found["why"]
    plain = explain(proxy, *live, "http://a.test/é?q#part")
    assert (plain["route"], plain["key"], plain["key_source"], len(plain["order"])) == (None, "/%C3%A9?q", "uri", 4)
    assert [explain(proxy, *live, url)["status"] for url in ("/gone", "old.test/a", "/x/../gone")] == [410, 302, 400]
    assert explain(proxy, *live, "--client", "192.0.2.7", "/")["key"] == "192.0.2.7"
    assert "The request has no header:X-Key.\n" in tool(proxy, "explain", *live, "/a").stdout
    for mistake in (["-H", "no colon"], ["--client", "me"], ["--listener", "other"]):
        tool(proxy, "explain", *live, *mistake, "/", status=2)


def test_explain_takes_the_servers_address_from_the_url_where_the_listener_has_all(ringway, backends):
    proxy = ringway(pool(backends(1), key="server_ip"), start=False)
    proxy.listener["listen"] = proxy.port
    proxy.save()
    assert [explain(proxy, url)["key"] for url in ("http://192.0.2.1/", "http://[2001:db8::1]/", "/")] == ["192.0.2.1", "2001:db8::1", "127.0.0.1"]


def test_live_explain_and_the_access_log_say_why_a_key_is_elsewhere(ringway, backends, tmp_path):
    servers = backends(3)
    proxy = ringway(pool(servers, health_check=FAST_CHECKS), listener={"routes": [{"pool": "p"}]}, top={"access_log": {"path": "log"}})
    key = proxy.key_of(*servers)
    servers[0].handler = hang_up
    proxy.get(key=key)
    servers[0].health = lambda: 503
    proxy.wait_state(servers[0], "down")
    proxy.settled_states()
    found = explain(proxy, "--live", "-H", f"X-Key: {key}", "/")
    assert (found["order"], found["passed_over"]) == (["b1", "b2"], [{"backend": "b0", "reason": "down (health check: status 503)"}])
    json_lines(tmp_path / "log", 1)
    proxy.get(key=key)
    assert [(line["route"], line["key_source"], line["reason"]) for line in json_lines(tmp_path / "log", 2)] == [
        (1, "header:X-Key", "its owner b0 was tried first"), (1, "header:X-Key", "its owner b0 is down (health check: status 503)")]


def test_drain_waits_spares_the_last_backend_and_is_undone(ringway, backends, own, tmp_path):
    release = threading.Event()
    servers = backends(2, lambda call: release.wait(20) and call.reply())
    (tmp_path / "token").write_text("secret\n")
    proxy = ringway(pool(servers), start=False)
    proxy.config["admin"]["token_file"] = "token"
    proxy.start()
    own(proxy.connect()).send(encode_head("GET / HTTP/1.1", {"Host": "h", "X-Key": proxy.key_of(servers[0])}))
    wait_for(lambda: servers[0].requests)
    assert "still draining" in tool(proxy, "drain", "p", "b0", "--wait", "--timeout", "200ms", status=1).stderr
    assert "--force" in tool(proxy, "drain", "p", "b1", status=1).stderr
    release.set()
    assert tool(proxy, "drain", "p", "b0", "--wait").stdout.startswith("pool p: b0 is drained")
    assert tool(proxy, "status").stdout.startswith("pool p (rendezvous): 1 up, 1 drained\n")
    assert json.loads(tool(proxy, "drain", "p", "b1", "--force", "--over", "1h", "--json").stdout)["state"] == "draining"
    for name in ("b0", "b1"):
        tool(proxy, "enable", "p", name)
    assert [backend["state"] for backend in json.loads(tool(proxy, "status", "p", "--json").stdout)["backends"]] == ["up", "up"]
    assert "no backend" in tool(proxy, "enable", "p", "b7", status=1).stderr and "no pool" in tool(proxy, "status", "q", status=1).stderr
    assert "token_file" in command("status", "--admin", f"127.0.0.1:{proxy.admin_port}", status=1, cwd=tmp_path).stderr


def test_reload_reports_a_refusal_and_the_tools_still_reach_the_proxy(ringway, backends):
    proxy = ringway(pool(backends(1)))
    assert tool(proxy, "reload").stdout == "reloaded\n"
    proxy.pool["algorithm"] = "magic"
    proxy.save()
    assert '"magic" is not one of' in tool(proxy, "reload", status=1).stderr
    assert json.loads(tool(proxy, "reload", "--json", status=1).stdout)["reloaded"] is False
    assert "1 up" in tool(proxy, "status").stdout
    proxy.path.write_text("oops: [")
    assert "--admin" in tool(proxy, "status", status=2).stderr and "1 up" in tool(proxy, "status", "--admin", proxy.admin_port).stdout
    proxy.save()
    proxy.stop()
    assert f"cannot reach the admin server at 127.0.0.1:{proxy.admin_port}" in tool(proxy, "status", status=1).stderr


def test_completion_offers_the_running_pools_and_backends_as_text(ringway):
    proxy = ringway(pool([{"name": "$(false)", "address": "127.0.0.1:1"}, {"name": "b", "address": "127.0.0.1:2"}]))
    script = f'source {ROOT}/conf/ringway.bash; COMP_WORDS=(ringway "$@"); COMP_CWORD=$#; _ringway {BINARY}; echo "${{COMPREPLY[@]}}"'
    offered = [subprocess.check_output(["bash", "-c", script, "-", "drain", "-c", proxy.path, *words], text=True).split() for words in ([""], ["p", ""])]
    assert offered == [["p"], [r"\$\(false\)", "b"]]


def test_a_time_in_a_drains_body_is_refused(ringway, backends):
    proxy = ringway(pool(backends(2)))
    assert proxy.admin("/api/v1/pools/p/backends/b0/drain", method="POST", body=b"over=60s").status == 400
    assert proxy.admin("/api/v1/pools/p/backends/b1/drain", method="POST", body=b"{}").status == 200
    assert proxy.states() == {"b0": "up", "b1": "drained"}


def test_each_own_error_names_its_line_in_the_access_log(ringway, backends, tmp_path):
    proxy = ringway(pool(backends(1, hang_up)), listener={"rate_limit": "2/h"}, top={"access_log": {"path": "log"}, "workers": 1})
    answers = [proxy.get(), proxy.get(headers={"X-Request-Id": "mine"}), proxy.get(), proxy.get("no-slash"), proxy.get(headers={"A b": "c"})]
    ids = [line["request_id"] for line in json_lines(tmp_path / "log", 5)]
    assert [(answer.status, answer.get("X-Request-Id")) for answer in answers] == list(zip([502, 502, 429, 400, 400], ids))
    assert ids[1] == "mine" and all(answer.body.endswith(f"request id: {id}\n".encode()) for answer, id in zip(answers, ids))


def test_the_log_keeps_the_errors_of_different_backends_and_causes_apart(ringway, backends):
    def misbehave(call):
        call.wire.send(b"junk\r\n\r\n" if call.request.target == "/junk" else b"")
        raise Hangup
    servers = backends(2, misbehave)
    proxy = ringway(pool(servers, retry={"attempts": 1}, ejection="off"))
    for key in [proxy.key_of(server) for server in servers] * 5:
        assert [proxy.get(target, key).status for target in ("/", "/junk")] == [502, 502]
    wait_for(lambda: len({line.split("warn")[1].split(" (and")[0] for line in proxy.log().splitlines() if "pool p: backend" in line}) == 4)


def test_a_new_key_is_an_event(ringway, backends):
    proxy = ringway(pool(backends(4), key="uri"))
    proxy.pool["key"] = "host + uri"
    proxy.reload()
    [event] = wait_for(lambda: proxy.api("events"))
    assert event["summary"].startswith("the key is now host + uri; ") and event["moved"] == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("failures, reason", [(1, "status 500"), (2, "2 failures in a row, the last: status 500")])
def test_an_ejection_counts_its_failures_only_if_there_are_several(ringway, backends, failures, reason):
    servers = backends(3)
    servers[0].handler = lambda call: call.reply(500)
    proxy = ringway(pool(servers, ejection={"failures": failures, "statuses": [500]}))
    key = proxy.key_of(servers[0])
    assert [proxy.get(key=key).status for _ in range(failures)] == [500] * failures
    proxy.wait_state("b0", "ejected")
    assert proxy.backends()["b0"]["reason"] == reason


def test_without_failover_an_event_says_how_many_keys_are_stranded(ringway, backends):
    servers = backends(4)
    proxy = ringway(pool(servers, failover=False, health_check=FAST_CHECKS))
    servers[0].health = lambda: 503
    wait_for(lambda: "b0 down (health check: status 503); without failover, 25.0% of keys have no backend that is up\n" in proxy.log())
    servers[0].health = lambda: 200
    wait_for(lambda: "b0 up (its health checks pass); every key has a backend that is up\n" in proxy.log())
    assert [(event["moved"], event["stranded"]) for event in proxy.api("events")] == [(0, 0), (0, pytest.approx(0.25))]


def test_a_routes_new_key_is_an_event_and_its_new_place_is_none(ringway, backends):
    images, users = ({"match": {"path_prefix": prefix}, "pool": "p", "key": key} for prefix, key in [("/img", "uri"), ("/u", "query:id")])
    proxy = ringway(pool(backends(4)), listener={"routes": [images, users]})
    proxy.listener["routes"] = [users, images]
    proxy.reload()
    assert proxy.api("events") == []
    images["key"] = "path"
    proxy.reload()
    del users["key"]
    users["match"] = {"path_prefix": "/users"}
    proxy.reload()
    assert [event["summary"] for event in proxy.api("events")] == [
        "the key of route 1 of listener main is now header:X-Key; 75.0% of its keys moved",
        "the key of route 2 of listener main is now path; 75.0% of its keys moved"]


def test_errors_reach_the_terminal_as_text(ringway, backends, tmp_path):
    assert "no\\x1b[2J.yaml: cannot read" in command("check", tmp_path / "no\x1b[2J.yaml", status=2).stderr
    (folder := tmp_path / "a\x1b[2J").mkdir()
    proxy = ringway(pool(backends(1)), start=False)
    proxy.path = folder / "ringway.yaml"
    proxy.start()
    proxy.pool["algorithm"] = "magic"
    proxy.save()
    for refusal in (tool(proxy, "reload", status=1), command("signal", "reload", "--pid", proxy.pid, status=1)):
        assert "a\\x1b[2J/ringway.yaml:" in refusal.stderr and "\n    " in refusal.stderr


def test_reload_shows_the_warnings_that_check_does(ringway, backends):
    proxy = ringway(pool(backends(1)))
    proxy.pool["max_load"] = 125
    proxy.listener["routes"] = [{"pool": "p"}, {"match": {"path": "/a"}, "pool": "p"}]
    proxy.save()
    result = tool(proxy, "reload")
    assert (result.stdout, result.stderr) == ("reloaded\n", tool(proxy, "check").stderr) and result.stderr.count("warning:") == 2
    del proxy.pool["max_load"], proxy.listener["routes"]
    assert proxy.reload()["warnings"] == []


def test_a_token_that_the_proxy_has_not_read_is_named_as_the_cause(ringway, backends, tmp_path):
    (tmp_path / "token").write_text("old\n")
    proxy = ringway(pool(backends(1)), start=False)
    proxy.config["admin"]["token_file"] = "token"
    proxy.start()
    (tmp_path / "token").write_text("new\n")
    assert "`ringway signal reload`" in tool(proxy, "reload", status=1).stderr
    command("signal", "reload", "--pid", proxy.pid)
    assert tool(proxy, "reload").stdout == "reloaded\n"


@pytest.mark.parametrize("status, body", [(200, b"{}"), (200, b"[1]"), (404, b'{"error": {"code": 404}}'), (200, b"<html>")])
def test_another_server_is_not_taken_for_the_admin_server(backends, tmp_path, status, body):
    [other] = backends(1, lambda call: call.reply(status, body))
    for words in (["reload"], ["status"], ["drain", "p", "b"], ["explain", "--live", "/"]):
        assert "Ringway's admin server" in command(*words, "--admin", other.address, status=1, cwd=tmp_path).stderr


def test_status_exits_with_3_while_a_pool_has_no_backend_in_service(ringway, backends):
    servers = backends(2)
    proxy = ringway(pool(servers, health_check=FAST_CHECKS), pools={"other": pool(servers)})
    servers[0].health = lambda: 503
    proxy.wait_state("b0", "down")
    assert tool(proxy, "status").stderr == ""
    tool(proxy, "drain", "p", "b1", "--force")
    for words in ([], ["p"], ["--json"]):
        result = tool(proxy, "status", *words, status=3)
        assert "drained" in result.stdout and result.stderr == "ringway: pool p has no backend in service\n"
    assert "2 up" in tool(proxy, "status", "other").stdout


def test_status_reads_the_answers_of_the_first_release(backends, tmp_path):
    backend = {"name": "b", "address": "a:1", "weight": 1, "state": "up", "reason": "", "share": 1, "active": 0, "served": 0}
    [old] = backends(1, lambda call: call.reply(200, json.dumps([{"name": "p", "algorithm": "ring", "backends": [backend]}]).encode()))
    assert command("status", "--admin", old.address, cwd=tmp_path).stdout.startswith("pool p (ring): 1 up\n")


def test_drain_warns_that_a_shards_keys_go_nowhere(ringway, backends):
    servers = backends(2)
    proxy = ringway(pool(servers, failover=False), pools={"other": pool(servers)})
    assert "has no failover" in tool(proxy, "drain", "p", "b0").stderr and proxy.get(key=proxy.key_of("b0")).status == 503
    assert tool(proxy, "drain", "other", "b0").stderr == ""


@pytest.mark.parametrize("live", [[], ["--live"]])
@pytest.mark.parametrize("settings", [{}, {"algorithm": "round_robin", "key": None}], ids=["no key", "round robin"])
def test_explain_knows_of_an_empty_pool_and_a_closed_connection(ringway, backends, live, settings):
    routes = [{"match": {"path": "/close"}, "respond": {"close": True}}]
    proxy = ringway(pool([backends(1)[0].entry(down=True)], **settings), listener={"routes": routes})
    assert explain(proxy, *live, "/")["status"] == proxy.get().status == 503
    closed = explain(proxy, *live, "/close")
    assert closed["status"] is None and closed["why"][-1].endswith("closes the connection.")


def test_completion_joins_the_words_that_bash_splits(ringway):
    proxy = ringway(pool(["127.0.0.1:11", "127.0.0.1:12", "127.0.0.2:13", {"name": "a b", "address": "127.0.0.1:1"}]))
    script = f'source {ROOT}/conf/ringway.bash; COMP_WORDS=(ringway "$@"); COMP_CWORD=$#; _ringway {BINARY}; echo "${{COMPREPLY[@]}}"'

    def offered(*words):
        return subprocess.check_output(["bash", "-c", script, "-", "drain", *map(str, words)], cwd=proxy.path.parent, text=True).strip()
    assert offered("--admin", "127.0.0.1", ":", proxy.admin_port, "") == "p"
    endings = (["127.0.0.1", ":"], ["127.0.0.2", ":", "1"], ["a"])
    assert [offered("--config", "=", proxy.path, "p", *words) for words in endings] == ["11 12", "13", r"a\ b"]
