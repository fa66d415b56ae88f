"""What the dashboard's overview is told: each listener's and pool's last minutes, and what is wrong."""
import socket

import pytest

from harness import free_port, keys, wait_for
from harness.backends import TcpServer, UdpServer, never, tcp_echo
from harness.proxy import FAST_CHECKS, pool, write_yaml
from harness.stores import Redis, RedisClient
from harness.wire import connect

REQUEST = b"GET / HTTP/1.1\r\nHost: a\r\nX-Key: k\r\n\r\n"


def rows(proxy, kind, query=""):
    return {row["name"]: row for row in proxy.api(f"overview?{query}")[kind]["shown"]}


def totals(proxy, kind):
    return {name: (sum(row["history"]["requests"]), sum(row["history"]["failures"])) for name, row in rows(proxy, kind).items()}


def findings(proxy):
    return {finding["summary"]: finding for finding in proxy.api("overview")["findings"]["shown"]}


def test_every_protocol_is_counted_and_a_reload_forgets_nothing(ringway, backends, own):
    [server] = backends(1, lambda call: call.reply(int(call.request.target[1:])))
    stream, datagrams = own(TcpServer(tcp_echo)), own(UdpServer())
    nobody = [{"address": "127.0.0.1:1", "down": True}]
    others = {"tcp": [stream], "udp": [datagrams], "dead-tcp": nobody, "dead-udp": nobody}
    ports = {name: free_port() for name in others}
    proxy = ringway(pool([server]), pools={name: pool(members, key=None) for name, members in others.items()}, start=False)
    proxy.config["listeners"] += [{"name": name, "listen": f"127.0.0.1:{port}", "protocol": name[-3:], "pool": name} for name, port in ports.items()]
    proxy.start()
    for status in [200] * 20 + [404] * 10 + [500] * 10:
        assert proxy.get(f"/{status}", key="k").status == status
    for name, port in ports.items():
        sock = own(connect(port) if name.endswith("tcp") else socket.socket(type=socket.SOCK_DGRAM))
        if name.endswith("udp"):
            sock.sendto(b"x", ("127.0.0.1", port))
    assert proxy.backends()["b0"]["server_errors"] == 10
    proxy.pool["backends"] = [server.entry(name="renamed")]
    proxy.reload()

    expected = {"tcp": (1, 0), "udp": (1, 0), "dead-tcp": (1, 1), "dead-udp": (1, 1)}
    wait_for(lambda: totals(proxy, "listeners") == {"main": (40, 10), **expected})
    assert totals(proxy, "pools") == {"p": (40, 10), **expected}
    listeners, found = rows(proxy, "listeners"), findings(proxy)
    assert listeners["main"]["failing_share"] == 0.25 and 0 < listeners["main"]["median"] <= listeners["main"]["p99"]
    assert [listeners[name]["health"] for name in ("main", "tcp", "dead-udp")] == ["critical", "ok", "warning"]
    assert [listeners["udp"][field] for field in ("unit", "connections", "p99", "pools")] == ["flows", 1, None, ["udp"]]
    assert found["Pool p fails 25% of its requests"]["severity"] == "critical" and "Pool dead-tcp fails 100% of its connections" in found
    assert not any(finding["listener"] for finding in found.values())


@pytest.mark.engine_neutral
def test_a_command_fails_only_if_no_backend_answers_it(ringway, own, tmp_path):
    server = own(Redis(tmp_path))
    proxy = ringway(pool([server], key=None), listener={"protocol": "redis"})
    client = own(RedisClient(proxy))
    assert [reply[:1] for reply in client.all([("SET", "k", "text"), ("INCR", "k")])] == [b"+", b"-"]
    server.stop()
    assert all(client("GET", "k").startswith(b"-") for _ in range(8))
    wait_for(lambda: totals(proxy, "listeners") == {"main": (10, 8)} and totals(proxy, "pools") == {"p": (10, 8)})
    assert "Pool p fails 80% of its commands" in findings(proxy) and rows(proxy, "listeners")["main"]["p99"] > 0


@pytest.mark.engine_neutral
def test_a_pool_that_hangs_is_critical_before_any_request_has_timed_out(ringway, backends, own):
    [server] = backends(1)
    proxy = ringway(pool([server]))
    proxy.get(key="k")
    server.handler = never
    for _ in range(4):
        own(connect(proxy.port)).sendall(REQUEST)
    assert wait_for(lambda: findings(proxy).get("Pool p is not answering"))["severity"] == "critical"
    assert totals(proxy, "pools") == {"p": (1, 0)}


@pytest.mark.engine_neutral
def test_what_an_operator_took_out_is_no_trouble_until_nothing_is_left(ringway, backends):
    servers = backends(3)
    proxy = ringway(pool([servers[0].entry(down=True), *servers[1:]]))
    proxy.api("pools/p/backends/b1/drain", "POST")
    assert proxy.api("overview")["health"] == "ok"
    proxy.api("pools/p/backends/b2/drain", "POST")
    assert findings(proxy)["Pool p has no backend in service"]["detail"] == "b1, b2 (drained or draining); b0 (by the configuration)"


@pytest.mark.engine_neutral
@pytest.mark.parametrize("failover, health", [(True, "warning"), (False, "critical")])
def test_a_lost_backend_is_critical_only_where_its_keys_have_nowhere_to_go(ringway, backends, failover, health):
    servers = backends(2)
    proxy = ringway(pool(servers, health_check=FAST_CHECKS, failover=failover))
    servers[0].stop()
    wait_for(lambda: proxy.api("overview")["health"] == health)
    [flow] = proxy.api("pools/p/map?change=recover")["flows"]
    assert (flow["from"], flow["to"], flow["share"]) == ("b1", "b0", pytest.approx(0.5, abs=0.02))
    servers[0].start()
    wait_for(lambda: proxy.api("overview")["health"] == "ok")


@pytest.mark.engine_neutral
def test_a_failed_reload_a_broken_source_and_an_old_certificate_are_named(ringway, authority, tmp_path):
    listed = write_yaml(tmp_path / "backends.yaml", ["127.0.0.1:1"])
    proxy = ringway(pool([{"file": str(listed)}]), listener={"tls": {"certificates": [authority.issue("localhost", days=5)]}})
    assert list(findings(proxy)) in ([f"Listener main has a certificate that expires in {days} days"] for days in (4, 5))
    proxy.pool["algoritm"] = "ring"
    proxy.reload(400)
    assert "algoritm" in findings(proxy)["The last reload failed, so an older configuration serves"]["detail"]
    del proxy.pool["algoritm"]
    proxy.reload()
    assert len(findings(proxy)) == 1
    write_yaml(listed, "not a list")
    assert "backends.yaml" in wait_for(lambda: findings(proxy).get("Pool p cannot refresh its backends"))["detail"]


@pytest.mark.engine_neutral
def test_a_filling_queue_and_a_full_listener_are_named(ringway, backends, own):
    [server] = backends(1, never)
    proxy = ringway(pool([server.entry(max_requests=1)], queue={"size": 4, "timeout": "1m"}), listener={"limits": {"connections": 3}})

    def send():
        own(connect(proxy.port)).sendall(REQUEST)

    send()
    send()
    assert wait_for(lambda: findings(proxy).get("Pool p has 1 waiting in its queue"))["severity"] == "note"
    assert proxy.api("overview")["health"] == "ok"
    send()
    assert wait_for(lambda: findings(proxy).get("Pool p has 2 waiting in its queue"))["severity"] == "warning"
    assert findings(proxy)["Listener main is at its limit of 3 connections"]["severity"] == "critical"


@pytest.mark.engine_neutral
def test_among_a_thousand_pools_the_worst_come_first_and_the_answer_stays_small(ringway):
    others = {name: pool(["127.0.0.1:1"]) for name in keys(998, "pool")}
    proxy = ringway(pool(["127.0.0.1:1"]), pools={**others, "zero": pool([{"address": "127.0.0.1:1", "down": True}])})
    pools = proxy.api("overview")["pools"]
    assert (pools["count"], len(pools["shown"]), pools["shown"][0]["name"]) == (1000, 30, "zero")
    assert list(rows(proxy, "pools", "filter=OOL-99")) == ["pool-99", *[f"pool-99{i}" for i in range(8)]]
    assert list(rows(proxy, "pools", "pool=pool-99")) == ["pool-99"] and not rows(proxy, "pools", "pool=pool")
