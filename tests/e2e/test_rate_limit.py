"""rate_limit and connections_per_client."""
import concurrent.futures
import time

import pytest

from harness import wait_for
from harness.backends import TcpServer, tcp_echo
from harness.proxy import command, json_lines, pool
from harness.wire import Truncated, Wire, connect


def statuses(proxy, count, *args, **options):
    """A connection for each request, so that every worker serves some."""
    return [proxy.get(*args, **options).status for _ in range(count)]


def test_a_client_gets_its_burst_and_then_hears_when_to_come_back(either_version, tmp_path):
    proxy = either_version(listener={"rate_limit": {"rate": "2/h", "burst": 3}}, top={"access_log": {"path": "access.log"}})
    clients = [proxy.client(), proxy.client()]
    answers = [clients[i % 2].start().response() for i in range(5)]
    assert [answer.status for answer in answers] == [200, 200, 200, 429, 429]
    assert 1700 < int(answers[3].get("Retry-After")) <= 1800
    assert len(proxy.servers[0].requests) == 3
    assert [proxy.metric("rate_limit_total", result=result) for result in ("passed", "refused")] == [3, 2]
    assert sorted(line["rate_limit"] for line in json_lines(tmp_path / "access.log", 5)) == ["passed"] * 3 + ["refused"] * 2


def test_the_limit_holds_over_all_workers(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"rate_limit": {"rate": "1/h", "burst": 200}}, top={"workers": 4})

    def hammer(_):
        with proxy.connect() as wire:
            return sum(wire.request().status == 200 for _ in range(50))
    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        assert sum(threads.map(hammer, range(8))) == 200


def test_the_allowance_comes_back_and_refusals_cost_nothing(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"rate_limit": {"rate": "5/s", "burst": 1}})
    wait_for(lambda: proxy.get().status == 429)
    wait_for(lambda: proxy.get().status == 200)


def test_counts_survive_a_reload_that_moves_the_route_and_changes_the_rate(ringway, backends):
    login = {"match": {"path": "/login"}, "pool": "p", "rate_limit": {"rate": "100/h", "burst": 3}}
    proxy = ringway(pool(backends(1)), listener={"routes": [login]})
    assert statuses(proxy, 2, "/login") == [200, 200]
    proxy.listener["routes"].insert(0, {"match": {"path": "/other"}, "pool": "p", "rate_limit": "1/h"})
    login["rate_limit"]["rate"] = "1/h"
    proxy.reload()
    assert statuses(proxy, 2, "/login") + statuses(proxy, 2, "/other") == [200, 429, 200, 429]


def test_routes_share_the_listeners_limit_or_a_named_one_or_have_none(ringway, backends):
    shared = {"rate": "1/h", "name": "costly", "status": 503}
    proxy = ringway(pool(backends(1)), listener={"rate_limit": "2/h", "routes": [
        {"match": {"path": "/free"}, "pool": "p", "rate_limit": "off"}, {"match": {"path": "/text"}, "respond": {}},
        {"match": {"path": "/a"}, "pool": "p", "rate_limit": shared}, {"match": {"path": "/b"}, "pool": "p", "rate_limit": shared}]})
    targets = ["/", "/text", "/", "/text", "/free", "/a", "/b"]
    assert [proxy.get(target).status for target in targets] == [200, 200, 429, 429, 200, 200, 503]


def test_a_request_that_one_limit_refuses_does_not_count_against_another(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"rate_limit": [{"rate": "3/h"}, {"key": "header:X-Key", "rate": "1/h"}]})
    assert [proxy.get(key=key).status for key in "aaaabcd"] == [200, 429, 429, 429, 200, 200, 429]


@pytest.mark.parametrize("choice, without", [("client_ip", [200, 429]), ("skip", [200, 200])])
def test_leaving_the_key_out_is_no_way_round(ringway, backends, choice, without):
    proxy = ringway(pool(backends(1)), listener={"rate_limit": {"key": "header:X-Key", "rate": "1/h", "on_missing_key": choice}})
    assert statuses(proxy, 2, key="127.0.0.1") == [200, 429]
    assert statuses(proxy, 2) == without
    assert proxy.get(source="127.0.0.2").status == 200


@pytest.mark.parametrize("key", ["client_ip", "client_ip + path"])
def test_an_ipv6_client_counts_by_its_network(ringway, backends, key):
    [backend] = backends(1)
    proxy = ringway(pool([backend]), listener={"trusted_proxies": "127.0.0.1", "rate_limit": {"key": key, "rate": "1/h"}, "routes": [
        {"pool": "p", "request_headers": {"set": {"X-Real-IP": {"from": "client_ip"}}}}]})
    clients = ["2001:db8::1", "2001:db8::ffff:2", "2001:db8:0:1::1", "192.0.2.1", "192.0.2.2", "::ffff:192.0.2.2"]
    assert [proxy.get(headers={"X-Forwarded-For": client}).status for client in clients] == [200, 429, 200, 200, 200, 429]
    assert backend.requests[0].get("X-Real-IP") == "2001:db8::1"


def test_delay_holds_the_burst_to_the_rate(either_version):
    proxy = either_version(listener={"rate_limit": {"rate": "10/s", "burst": 5, "delay": True}})
    clients = [proxy.client() for _ in range(5)]
    started = time.monotonic()
    streams = [client.start("POST", length=2) for client in clients]
    for stream in streams:
        stream.send(b"hi")
        stream.end()
    assert [stream.response().body for stream in streams] == [b"hi"] * 5
    assert time.monotonic() - started >= 0.39


@pytest.mark.parametrize("target", ["/login%2Fx", "/login;a/x", "/x/..%2Flogin"])
def test_no_spelling_gets_past_a_limited_route(ringway, backends, target):
    proxy = ringway(pool(backends(1)), listener={"routes": [{"match": {"path_prefix": "/login"}, "pool": "p", "rate_limit": "1/h"}]})
    assert proxy.get(target).status == 400


def is_served(sock):
    try:
        return Wire(sock).request().status == 200
    except (Truncated, OSError):
        return False


def test_connections_per_client_holds_over_workers_and_reloads(ringway, backends, own):
    proxy = ringway(pool(backends(1)), listener={"limits": {"connections_per_client": 3}})
    held = [own(proxy.connect()) for _ in range(3)]
    assert all(wire.request().status == 200 for wire in held)
    proxy.reload()
    assert not is_served(own(connect(proxy.port)))
    assert proxy.metric("listener_errors_total", kind="client_limit") == 1
    assert is_served(own(connect(proxy.port, source="127.0.0.2")))
    held[0].close()
    wait_for(lambda: is_served(own(connect(proxy.port))))


def test_connections_per_client_counts_whom_the_proxy_header_names_on_tcp(ringway, own):
    proxy = ringway(pool([own(TcpServer(tcp_echo))], key="client_ip"), listener={
        "protocol": "tcp", "proxy_protocol": True, "trusted_proxies": "127.0.0.1", "limits": {"connections_per_client": 1}})

    def echoes(client):
        wire = own(proxy.connect())
        wire.send(f"PROXY TCP6 {client} ::1 1 2\r\nx".encode())
        return not wire.is_closed()
    assert [echoes(client) for client in ("2001:db8::1", "2001:db8::2", "2001:db8:1::1")] == [True, False, True]


def test_a_client_that_closes_before_it_connects_again_is_within_its_limit(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"limits": {"connections_per_client": 1}})
    assert statuses(proxy, 20) == [200] * 20


def test_a_trusted_proxy_may_have_any_number_of_connections(ringway, backends, own):
    proxy = ringway(pool(backends(1)), listener={"trusted_proxies": "127.0.0.1", "limits": {"connections_per_client": 1}})
    assert all([is_served(own(connect(proxy.port))) for _ in range(3)])


@pytest.mark.engine_neutral
@pytest.mark.parametrize("listener, message", [
    ({"rate_limit": "10"}, "not a rate such as 10/s"),
    ({"rate_limit": True}, "not a rate"),
    ({"rate_limit": []}, "write a rate"),
    ({"rate_limit": "0/s"}, "from 1 to"),
    ({"rate_limit": "10000001/s"}, "over the limit of 10000000"),
    ({"rate_limit": "1/25h"}, "limit"),
    ({"rate_limit": {"burst": 1}}, '"rate" is missing'),
    ({"rate_limit": {"rate": "1/d", "burst": 400}}, "over a year"),
    ({"rate_limit": ["1/s"] * 17}, "limit of 16"),
    ({"rate_limit": {"rate": "1/s", "key": "auth:user"}}, "never has the key auth:user"),
    ({"rate_limits": "1/s"}, 'did you mean "rate_limit"'),
    ({"protocol": "tcp", "rate_limit": "1/s"}, "does not speak HTTP"),
    ({"protocol": "udp", "limits": {"connections_per_client": 1}}, "UDP"),
    ({"rate_limit": {"rate": "1/s", "name": "n"}, "routes": [{"pool": "p", "rate_limit": {"rate": "2/s", "name": "n"}}]}, "the same rate"),
    ({"auth": True}, 'one of "basic"'),
    ({"auth": {"users": {"alice": "plain"}}}, "alice: this is not a whole"),
    ({"auth": {"pool": "p", "copy_headers": "Remote-*"}}, "no wildcard"),
    ({"auth": {"pool": "p", "request_headers": {"set": {"A": {"from": "json:/a"}}}}}, "is known when the pool is asked"),
    ({"auth": {"basic": "nowhere"}}, "nowhere: cannot read"),
    ({"auth": {"pool": "q"}}, 'no pool "q"'),
    ({"auth": {"pool": "p", "realm": "r"}}, "cannot apply"),
    ({"auth": {"pool": "p", "copy_headers": "host"}}, "writes host itself"),
    ({"auth": {"pool": "p", "copy_headers": [f"X-{i}" for i in range(65)]}}, "limit of 64"),
    ({"compress": {"algorithms": ["deflate"]}}, "zstd, br, gzip"),
    ({"compress": {"types": ["html"]}}, "not a type"),
    ({"compress": {"level": 10}}, "limit of 9"),
    ({"limits": {"key_body": "65MiB"}}, "limit"),
    ({"routes": [{"pool": "p", "key": "json:user"}]}, "needs a pointer")])
def test_mistakes_in_the_stages_settings_are_named(ringway, listener, message):
    proxy = ringway(pool(["127.0.0.1:1"], key="client_ip"), listener=listener, start=False)
    assert message in command("check", "-c", proxy.path, status=2).stderr
