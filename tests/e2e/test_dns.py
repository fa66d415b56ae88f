"""Members that follow DNS: a real dnsmasq, or a scripted server for what dnsmasq will not do."""
import itertools
import os
import random
import signal

import pytest

from harness import free_port, keys, wait_for
from harness.backends import HttpBackend
from harness.mounts import with_mounts
from harness.name_server import REFUSED, SERVFAIL, SILENCE, Alias, NameServer, Service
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


@pytest.fixture
def following(own, ringway):
    """Starts a scripted name server, and a proxy whose pool is one entry."""
    def start(zone, entry, search=None, settings=(), ttl=0, **options):
        dns = own(NameServer(zone, ttl))
        top = {"dns": {"servers": [dns.address], "min_ttl": "20ms", "timeout": "3s", **dict(settings)}}
        if search:
            options["env"] = {**os.environ, "LOCALDOMAIN": search, "RES_OPTIONS": "ndots:3"}
        return dns, ringway(pool([entry]), top=top, **options)
    return start


def addresses(proxy):
    return {name.rpartition(":")[0] for name in proxy.backends()}


@pytest.mark.parametrize("search, name, zone, expected", [
    ("a.test b.test", "db", {"db.a.test": ["127.0.0.2"], "db.b.test": ["127.0.0.3", "::1"]}, {"127.0.0.2"}),
    ("a.test b.test", "db", {"db.a.test": ["::1"], "db.b.test": ["127.0.0.3"]}, {"[::1]"}),
    ("a.test b.test", "db", {"db.a.test": [], "db.b.test": ["127.0.0.3", "::1"]}, {"127.0.0.3", "[::1]"}),
    ("a.test b.test", "db", {"db.a.test": SERVFAIL, "db.b.test": ["127.0.0.3"]}, {"127.0.0.3"}),
    ("a.test", "db.x", {"db.x.a.test": REFUSED, "db.x": ["127.0.0.4"]}, {"127.0.0.4"}),
    ("a.test b.test", "db", {"db.a.test": SILENCE, "db.b.test": ["127.0.0.3"], "db": ["127.0.0.4"]}, {"127.0.0.4"}),
    (". a.test", "db", {"db": ["127.0.0.4"], "db.a.test": ["127.0.0.2"]}, {"127.0.0.4"}),
    ("a.test.", "db.x", {"db.x": ["127.0.0.4"], "db.x.a.test": ["127.0.0.2"]}, {"127.0.0.2"}),
    ("a.test", "db.x.y.z", {"db.x.y.z": ["127.0.0.4"], "db.x.y.z.a.test": ["127.0.0.2"]}, {"127.0.0.4"}),
    ("a.test", "db.", {"db": ["127.0.0.4"], "db.a.test": ["127.0.0.2"]}, {"127.0.0.4"})])
def test_the_search_list_is_tried_as_the_c_library_tries_it(following, search, name, zone, expected):
    _, proxy = following(zone, {"dns": f"{name}:9"}, search, {"timeout": "1s"})
    assert addresses(proxy) == expected


def test_an_outage_of_one_search_domain_sends_nothing_to_a_namesake(following):
    zone = {"_h._tcp.a.test": [Service("a.test", 9)], "_h._tcp.b.test": [Service("b.test", 9)], "a.test": ["127.0.0.2"]}
    _, proxy = following(zone, {"srv": "_h._tcp"}, "a.test b.test")
    zone["_h._tcp.a.test"] = SERVFAIL
    wait_for(lambda: proxy.metric("dns_failures_total") > 2)
    assert proxy.states() == {"a.test:9": "up"}


def test_the_systems_files_are_followed_and_a_pinned_name_is_not_asked_for(following, tmp_path):
    files = {"hosts": "127.0.0.5 other DB # 127.0.0.6 db\n", "resolv.conf": "search a.test\n", "nsswitch.conf": "hosts: files dns\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    dns, proxy = following({"db.a.test": ["127.0.0.2", "::1"], "db.b.test": ["127.0.0.3"]}, {"dns": "db:9"},
                           wrapper=with_mounts({f"/etc/{name}": tmp_path / name for name in files}))
    assert addresses(proxy) == {"127.0.0.5"} and not dns.asked
    (tmp_path / "nsswitch.conf").write_text("hosts: dns files\n")
    wait_for(lambda: addresses(proxy) == {"127.0.0.2", "[::1]"})
    (tmp_path / "resolv.conf").write_text("search a.test\nsearch b.test\n")
    wait_for(lambda: addresses(proxy) == {"127.0.0.3"})


def test_an_alias_is_asked_for_again_by_its_own_ttl(following):
    zone = {"live.test": [Alias("blue.test", ttl=0)], "blue.test": ["127.0.0.2"], "green.test": ["127.0.0.3"]}
    _, proxy = following(zone, {"dns": "live.test.:9"}, settings={"max_ttl": "1h"}, ttl=3600)
    zone["live.test"] = [Alias("green.test", ttl=0)]
    wait_for(lambda: addresses(proxy) == {"127.0.0.3"})


def test_max_ttl_bounds_a_long_ttl(following):
    zone = {"db.test": ["127.0.0.2"]}
    _, proxy = following(zone, {"dns": "db.test.:9"}, settings={"max_ttl": "50ms"}, ttl=3600)
    zone["db.test"] = ["127.0.0.3"]
    wait_for(lambda: addresses(proxy) == {"127.0.0.3"})


def test_every_target_of_a_large_srv_answer_resolves_at_the_first_try(following):
    targets = [f"n{i}.test" for i in range(1200)]
    zone = {"_h._tcp.test": [Service(target, 9) for target in targets], **{target: ["127.0.0.2"] for target in targets}}
    _, proxy = following(zone, {"srv": "_h._tcp.test."}, ttl=3600)
    assert list(proxy.states().values()) == ["up"] * len(targets) and proxy.metric("dns_failures_total") == 0


@pytest.mark.parametrize("kind", ["dns", "srv"])
@pytest.mark.parametrize("choice", ["random", "halves"])
def test_answers_that_each_hold_a_few_records_move_no_key(following, kind, choice):
    hosts = {f"n{i}.test": [f"127.0.0.{i}"] for i in range(1, 7)}
    everyone = [Service(name, 9) if kind == "srv" else ip for name, (ip,) in hosts.items()]
    chance, halves = random.Random(1), itertools.cycle([everyone[:3], everyone[3:]])
    zone = {**hosts, "all.test": lambda: chance.sample(everyone, 3) if choice == "random" else next(halves)}
    dns, proxy = following(zone, {kind: "all.test." + ":9" * (kind == "dns")}, settings={"hold": "10ms"})

    def after_more_answers(count):
        target = dns.asked["all.test"] + count
        wait_for(lambda: dns.asked["all.test"] >= target)
        return len(proxy.backends()), len(proxy.api("events"))
    settled = after_more_answers(40)
    assert settled[0] == 6 and after_more_answers(60) == settled
    zone["all.test"] = everyone[:3]
    wait_for(lambda: len(proxy.backends()) == 3)


def test_a_lasting_nxdomain_takes_members_down_but_a_failure_does_not(following):
    zone = {"db.test": ["127.0.0.2"]}
    _, proxy = following(zone, {"dns": "db.test.:9"}, settings={"hold_nxdomain": "200ms"})
    zone["db.test"] = SERVFAIL
    wait_for(lambda: proxy.metric("dns_answer_age_seconds") > 0.6)
    assert proxy.states() == {"127.0.0.2:9": "up"}
    del zone["db.test"]
    proxy.wait_state("127.0.0.2:9", "down")
    assert "no longer in DNS" in proxy.backends()["127.0.0.2:9"]["reason"]
    zone["db.test"] = ["127.0.0.2"]
    proxy.wait_state("127.0.0.2:9", "up")


def test_a_failure_between_denials_brings_no_member_back(following):
    zone = {"db.test": ["127.0.0.2"]}
    _, proxy = following(zone, {"dns": "db.test.:9"}, settings={"hold_nxdomain": "1s"})
    del zone["db.test"]
    proxy.wait_state("127.0.0.2:9", "down")
    zone["db.test"] = SERVFAIL
    wait_for(lambda: "the name servers failed" in proxy.log())
    del zone["db.test"]
    wait_for(lambda: "no such name" in proxy.log().rpartition("the name servers failed")[2])
    assert "keeping the last answer" not in proxy.log().partition("its backends are down")[2]
    assert proxy.states() == {"127.0.0.2:9": "down"}


def test_members_can_outlast_any_nxdomain(following):
    zone = {"db.test": ["127.0.0.2"]}
    _, proxy = following(zone, {"dns": "db.test.:9"}, settings={"hold_nxdomain": "forever"})
    del zone["db.test"]
    wait_for(lambda: proxy.metric("dns_failures_total") > 10)
    assert proxy.states() == {"127.0.0.2:9": "up"}
