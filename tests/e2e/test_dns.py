"""Members that follow a real dnsmasq."""
import signal

import pytest

from harness import free_port, keys, wait_for
from harness.backends import HttpBackend
from harness.peers import Dnsmasq
from harness.proxy import FAST_CHECKS, command, pool

SERVICE = "_http._tcp.cache.test"


@pytest.fixture
def fleet(own):
    """Backends on one port of 127.0.0.1 to 127.0.0.4, each named after its address."""
    port = free_port()
    return [own(HttpBackend(name=f"127.0.0.{i}:{port}", host=f"127.0.0.{i}", port=port)) for i in range(1, 5)]


@pytest.fixture
def dnsmasq(own, tmp_path):
    return lambda *args, **options: own(Dnsmasq(tmp_path, *args, **options))


def records(servers, name="cache.test"):
    return [(server.host, name) for server in servers]


def test_members_follow_additions_removals_and_an_outage(ringway, dnsmasq, fleet):
    dns = dnsmasq(records(fleet[:3]))
    proxy = ringway(pool([{"dns": f"cache.test:{fleet[0].port}"}], health_check=FAST_CHECKS), top=dns.settings)
    before = proxy.owners(keys(100))
    assert before == proxy.expected_owners(keys(100)) and len(set(before.values())) == 3
    assert "looked up cache.test" in command("shares", "-c", proxy.path).stderr

    dns.set_hosts(records(fleet))
    proxy.wait_state(fleet[3], "up")
    assert all(owner in (before[key], fleet[3].name) for key, owner in proxy.owners(keys(100)).items())
    dns.set_hosts(records(fleet[2::-1]))
    wait_for(lambda: proxy.owners(keys(100)) == before)

    dns.stop()
    wait_for(lambda: proxy.metric("dns_answer_age_seconds") > 0.5 and proxy.metric("dns_failures_total") > 0)
    proxy.reload()
    assert proxy.owners(keys(100)) == before
    assert len(proxy.api("events")) == 2  # dnsmasq rotates its answers, which is no change
    command("locate", "-c", proxy.path, "k", status=1)
    command("check", "-c", proxy.path)
    dns.start()
    wait_for(lambda: proxy.metric("dns_answer_age_seconds") < 0.4)


def test_replacing_every_member_fails_no_request(ringway, dnsmasq, fleet):
    dns = dnsmasq(records(fleet[:2]))
    fleet[3].stop()
    proxy = ringway(pool([{"dns": f"cache.test:{fleet[0].port}"}], health_check=FAST_CHECKS, retry={"attempts": 1}), top=dns.settings)
    dns.set_hosts(records(fleet[2:]))
    wait_for(lambda: set(proxy.owners(keys(20)).values()) == {fleet[2].name})
    assert proxy.metric("requests_total") == proxy.metric("requests_total", code="200")


def test_srv_members_keep_their_keys_at_a_new_address(ringway, dnsmasq, fleet):
    port = fleet[0].port
    lines = [f"srv-host={SERVICE},{name}.test,{port},{priority},{weight}"
             for name, priority, weight in [("Pod-0", 10, 30), ("pod-1", 10, 10), ("spare", 20, 0)]]
    hosts = [("127.0.0.1", "pod-0.test"), ("127.0.0.2", "pod-1.test"), ("127.0.0.3", "spare.test")]
    dns = dnsmasq(hosts, lines)
    proxy = ringway(pool([{"srv": SERVICE}]), top=dns.settings, pools={"weighted": pool([{"srv": SERVICE, "use_weights": True}])})
    assert [(name, backend["share"]) for name, backend in proxy.backends().items()] == [
        (f"pod-0.test:{port}", 0.5), (f"pod-1.test:{port}", 0.5), (f"spare.test:{port}", 0)]
    assert [backend["weight"] for backend in proxy.backends("weighted").values()] == [30, 10, 1]

    before, fingerprint = proxy.owners(keys(50)), proxy.metric("placement_fingerprint", pool="p")
    dns.set_hosts([("127.0.0.4", "pod-0.test"), *hosts[1:]])
    wait_for(lambda: proxy.owners(keys(50)) == {key: owner.replace("0.1:", "0.4:") for key, owner in before.items()})
    assert proxy.metric("placement_fingerprint", pool="p") == fingerprint


def test_a_truncated_answer_is_fetched_over_tcp(ringway, dnsmasq):
    dns = dnsmasq([(f"127.0.{i // 200}.{i % 200 + 1}", "big.test") for i in range(400)])
    assert len(ringway(pool([{"dns": "big.test:9"}]), top=dns.settings).backends()) == 400


def test_a_host_name_is_one_backend_that_may_resolve_late(ringway, dnsmasq, fleet):
    dns = dnsmasq()
    name = f"app.test:{fleet[0].port}"
    proxy = ringway(pool([name]), top=dns.settings)
    assert (proxy.get().status, proxy.backends()[name]["reason"]) == (503, "its name does not resolve")
    fleet[0].stop()
    dns.set_hosts(records(fleet[:2], "app.test"))
    wait_for(lambda: proxy.get().backend == fleet[1].name)
    assert proxy.states() == {name: "up"}


def test_a_new_pool_takes_traffic_only_once_it_has_members(ringway, dnsmasq, fleet):
    dns = dnsmasq(records(fleet[1:2]))
    proxy = ringway(pool(fleet[:1]))
    proxy.config.update(dns.settings, pools={"q": pool([{"dns": f"cache.test:{fleet[0].port}"}])})
    proxy.listener["pool"] = "q"
    proxy.reload()
    assert proxy.get().backend == fleet[1].name


def test_a_failure_for_one_family_keeps_its_members(ringway, dnsmasq, fleet):
    # Outside "test", dnsmasq refuses the questions that it has no record for.
    dns = dnsmasq([("127.0.0.1", "cache.other")])
    proxy = ringway(pool([{"dns": f"cache.other:{fleet[0].port}"}]), top=dns.settings)
    dns.set_hosts([("::1", "cache.other")])
    wait_for(lambda: len(proxy.backends()) == 2)


def test_a_reload_never_swaps_working_members_for_none(ringway, dnsmasq, fleet):
    dns = dnsmasq()
    proxy = ringway(pool(fleet[:1], algorithm="maglev"), top=dns.settings)
    proxy.pool["backends"] = [{"dns": f"cache.test:{fleet[0].port}"}]
    proxy.reload()
    wait_for(lambda: "none of its new names resolves" in proxy.log())
    assert proxy.get().backend == fleet[0].name
    dns.set_hosts(records(fleet[1:]))
    wait_for(lambda: len(proxy.backends()) == 3)
    proxy.pool["table_size"] = 2
    assert "without a slot" in proxy.reload(400)["errors"][0]


def test_a_successor_waits_out_an_outage_and_changes_are_refused_meanwhile(ringway, dnsmasq, fleet):
    dns = dnsmasq(records(fleet[:1]))
    proxy = ringway(pool([{"dns": f"cache.test:{fleet[0].port}"}]), top=dns.settings)
    dns.stop()
    proxy.signal(signal.SIGUSR2)
    wait_for(lambda: "no backend is up" in proxy.log())
    assert proxy.get().status == 200 and proxy.pid == proxy.process.pid
    proxy.api(f"pools/p/backends/{fleet[0].name}/drain", "POST", 503)
    dns.start()
    assert proxy.process.wait(20) == 0 and proxy.get().status == 200
