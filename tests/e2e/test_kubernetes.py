"""Members that follow a service's EndpointSlices. Under scripts/with-kubernetes, most of these meet a real API server."""
import json
import os
import re
import subprocess
import time
import uuid
import threading

import pytest

from harness import free_port, keys, wait_for
from harness.backends import HttpBackend
from harness.kubernetes import ACCOUNT, REAL, SERVICE_LABEL, SLICES, MockCluster, RealCluster, endpoint, pod_ip
from harness.mounts import with_mounts
from harness.name_server import NameServer, Service
from harness.proxy import command, pool, write_yaml

needs_real = pytest.mark.skipif(not REAL, reason="needs scripts/with-kubernetes")
OUTSIDE_A_POD = {name: value for name, value in os.environ.items() if not name.startswith("KUBERNETES_")}


class App:
    """A service, with five pods that it may list."""

    def __init__(self, cluster, folder, own):
        self.cluster, self.folder, self.name, self.port = cluster, folder, f"app-{uuid.uuid4().hex[:8]}", free_port()
        self.pods = [own(HttpBackend(name=f"pod-{i}", host=pod_ip(i + 1), port=self.port)) for i in range(5)]
        self.kubeconfig = cluster.kubeconfig(folder)

    def endpoints(self, *numbers, **details):
        return [endpoint(self.pods[i].name, self.pods[i].host, **details) for i in numbers]

    def put(self, endpoints, part="a"):
        self.cluster.put(self.name, part, endpoints, {"metrics": 9, "http": self.port})

    def pool(self, settings=(), **options):
        source = {"service": self.name, "port": "http", "kubeconfig": self.kubeconfig, **options}
        return pool([{"kubernetes": {key: value for key, value in source.items() if value is not None}}], **dict(settings))


@pytest.fixture
def app(own, tmp_path, authority):
    return App(own(RealCluster() if REAL else MockCluster(authority)), tmp_path, own)


@pytest.fixture
def mocked(own, tmp_path, authority):
    app = App(own(MockCluster(authority)), tmp_path, own)
    app.put(app.endpoints(0))
    return app


def wait_live(proxy):
    wait_for(lambda: [value for name, _, value in proxy.series() if name == "discovery_age_seconds"] == [0])


def test_slices_are_joined_and_conditions_read(ringway, app):
    app.put(app.endpoints(0, zone="east") + app.endpoints(1, ready=False) + app.endpoints(2, ready=True, serving=False))
    app.put(app.endpoints(0, ready=False) + app.endpoints(3, ready=False, serving=True, terminating=True) + [endpoint(None, app.pods[4].host)], "b")
    app.put([endpoint("pod-0", "fd00::1", zone="east")], "c")
    app.put([], "d")
    app.cluster.put(f"{app.name}-x", "a", [endpoint("stranger", pod_ip(9))], {"http": 9})
    proxy = ringway(app.pool())
    assert proxy.states() == {"pod-0": "up", "pod-1": "down", "pod-2": "up", "pod-3": "draining", f"{app.pods[4].host}:{app.port}": "up"}
    assert proxy.backends()["pod-0"]["zone"] == "east" and "not ready" in proxy.backends()["pod-1"]["reason"]
    owners = proxy.owners(keys(60))
    assert set(owners.values()) == {"pod-0", "pod-2", "pod-4"}
    assert owners == {key: "pod-4" if ":" in name else name for key, name in proxy.expected_owners(keys(60)).items()}
    assert f"looked up {app.name} in Kubernetes: 5 backends" in command("shares", "-c", proxy.path).stderr
    app.cluster.delete(app.name, "b")
    proxy.wait_state("pod-3", "down")


@pytest.mark.parametrize("algorithm", ["rendezvous", "maglev", "ring", "jump", "modulo", "nginx_consistent", "haproxy_consistent",
                                       "ketama", "envoy_ring", "envoy_maglev"])
def test_a_restarting_pod_moves_only_its_own_keys(ringway, app, algorithm):
    others = app.endpoints(3, 0, 2)
    app.put(others + app.endpoints(1))
    proxy = ringway(app.pool({"algorithm": algorithm, "retry": {"attempts": 1}}))
    before = proxy.owners(keys(100))
    assert set(before.values()) > {"pod-1"}
    for listed, reason in [(app.endpoints(1, ready=False, serving=True, terminating=True), "terminating"), ([], "gone"),
                           ([endpoint("pod-1", app.pods[4].host, ready=False)], "not ready")]:
        app.put(listed + others)
        wait_for(lambda: reason in proxy.backends()["pod-1"]["reason"])
        proxy.reload()
        assert all(owner == before[key] != "pod-1" or before[key] == "pod-1" != owner for key, owner in proxy.owners(keys(100)).items())
    app.put(others + [endpoint("pod-1", app.pods[4].host)])
    wait_for(lambda: proxy.owners(keys(100)) == {key: owner.replace("pod-1", "pod-4") for key, owner in before.items()})


def test_a_held_pod_outlasts_a_change_of_its_hold(ringway, app):
    app.put(app.endpoints(0, 1))
    proxy = ringway(app.pool(hold="10m"))
    app.put(app.endpoints(0))
    proxy.wait_state("pod-1", "down")
    proxy.pool["backends"] = app.pool(hold="20m")["backends"]
    proxy.reload()
    wait_for(lambda: proxy.metric("pool_change_pending") == 0)
    assert proxy.states() == {"pod-0": "up", "pod-1": "down"}


def test_a_mistyped_service_shows_as_pending(ringway, app):
    app.put(app.endpoints(0))
    proxy = ringway(app.pool())
    proxy.pool["backends"][0]["kubernetes"]["service"] += "-typo"
    proxy.reload()
    wait_for(lambda: "the old members serve" in proxy.log())
    assert proxy.metric("pool_change_pending") == 1 and proxy.get().status == 200


def test_a_pod_that_has_gone_does_not_wait_for_a_newcomers_check(ringway, app):
    answer = threading.Event()
    app.pods[2].health = lambda: answer.wait(30) and 200
    app.put(app.endpoints(0, 1))
    proxy = ringway(app.pool({"health_check": {"path": "/healthz", "timeout": "1m"}}))
    app.put(app.endpoints(0, 2))
    wait_for(lambda: proxy.states() == {"pod-0": "up", "pod-1": "down"})
    answer.set()
    proxy.wait_state("pod-2", "up")


def test_a_vanished_name_is_let_go_after_its_hold(ringway, app):
    app.put(app.endpoints(0, 1))
    proxy = ringway(app.pool(hold="300ms"))
    app.put(app.endpoints(0))
    wait_for(lambda: proxy.states() == {"pod-0": "up"})
    app.cluster.delete(app.name, "a")
    wait_for(lambda: proxy.states() == {} and proxy.get().status == 503)


def test_a_terminating_pod_finishes_its_request_and_serves_when_nobody_else_can(ringway, app):
    app.put(app.endpoints(0))
    proxy = ringway(app.pool())
    with proxy.connect() as wire:
        wire.send(b"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nx")
        wait_for(lambda: app.pods[0].requests)
        app.put(app.endpoints(0, ready=False, serving=True, terminating=True))
        proxy.wait_state("pod-0", "draining")
        assert proxy.get().backend == "pod-0"
        app.put(app.endpoints(0, ready=False, serving=False, terminating=True) + app.endpoints(1))
        wait_for(lambda: proxy.get().backend == "pod-1")
        wire.send(b"y")
        assert wire.head().status == 200


def test_changing_over_from_srv_moves_no_key(ringway, own, app):
    domain = f"{app.name}.default.svc.cluster.local"
    targets = {f"{host}.{domain}": [pod.host] for host, pod in zip(["web-0", "web-1", app.pods[2].host.replace(".", "-")], app.pods)}
    dns = own(NameServer({f"_http._tcp.{domain}": [Service(target, app.port) for target in targets], **targets}, ttl=30))
    app.put(app.endpoints(0, hostname="web-0") + app.endpoints(1, hostname="web-1") + app.endpoints(2))
    proxy = ringway(pool([{"srv": f"_http._tcp.{domain}."}], algorithm="maglev"), top={"dns": {"servers": [dns.address]}})
    before = proxy.owners(keys(100)), proxy.states()
    proxy.pool.update(app.pool(names="srv"))
    proxy.reload()
    wait_live(proxy)
    assert (proxy.owners(keys(100)), proxy.states()) == before
    proxy.pool.update(app.pool(names="dns", port=app.port))
    proxy.reload()
    wait_for(lambda: set(proxy.states()) == {f"{pod.host}:{app.port}" for pod in app.pods[:3]})


def test_members_outlast_an_outage_and_a_reload_and_then_catch_up(ringway, app):
    app.put(app.endpoints(0, 1))
    app.cluster.kubeconfig(app.folder, host="localhost")
    proxy = ringway(app.pool())
    wait_live(proxy)
    app.cluster.relay.stop()
    app.put(app.endpoints(0, 1, 2))
    wait_for(lambda: proxy.metric("discovery_age_seconds", pool="p", source=f"kubernetes:{app.name}") > 1)
    proxy.reload()
    assert set(proxy.owners(keys(40)).values()) == {"pod-0", "pod-1"}
    assert 2 <= proxy.metric("discovery_failures_total", pool="p") < 20 + proxy.metric("discovery_age_seconds")
    assert "no members" in command("locate", "-c", proxy.path, "k", status=1).stderr
    app.cluster.relay.start()
    proxy.wait_state("pod-2", "up")
    wait_live(proxy)


def test_a_pod_needs_only_its_service_account_and_reads_its_token_again(ringway, app, tmp_path):
    app.cluster.put(app.name, "a", app.endpoints(0), {"": app.port})
    (account := tmp_path / "run" / ACCOUNT).mkdir(parents=True)
    with open(app.cluster.ca) as authority:
        for name, text in {"ca.crt": authority.read(), "namespace": "default", "token": "expired"}.items():
            (account / name).write_text(text)
    proxy = ringway(app.pool(kubeconfig=None, port=None), wrapper=with_mounts({"/var/run": tmp_path / "run"}), ready=False,
                    env={**os.environ, "KUBERNETES_SERVICE_HOST": "127.0.0.1", "KUBERNETES_SERVICE_PORT": str(app.cluster.relay.port)})
    wait_for(lambda: "status 401" in proxy.log())
    (account / "token").write_text(app.cluster.token + "\n")
    proxy.wait_state("pod-0", "up")
    assert proxy.get().backend == "pod-0"


@pytest.mark.parametrize("options, said", [
    ({"namespace": "kube-system"}, 'status 403: .* cannot list resource "endpointslices"'),
    ({"context": "there"}, 'in the namespace "kube-system"'),
    ({"service": "typo"}, "it has no EndpointSlices"),
    ({"port": "grpc"}, r"no port grpc, but metrics \(9\), http"),
    ({"port": None}, 'choose a "port"'),
    ({"kubeconfig": None}, "this is not a pod")])
def test_a_mistake_that_only_the_cluster_shows_is_explained(ringway, app, options, said):
    app.put(app.endpoints(0))
    proxy = ringway(app.pool(**options), ready=False, env=OUTSIDE_A_POD)
    wait_for(lambda: re.search(said, proxy.log()))


def test_a_watch_resumes_from_its_bookmark_with_the_token_of_the_day(ringway, mocked, tmp_path):
    api, token = mocked.cluster, tmp_path / "token"
    token.write_text(api.token)
    api.kubeconfig(tmp_path, user={"tokenFile": "token"})
    proxy = ringway(mocked.pool())
    wait_live(proxy)
    api.token = "second-token"
    token.write_text(api.token)
    for byte in json.dumps(api.bookmark()).encode():
        api.send(bytes([byte]))
    api.send(None)
    wait_for(lambda: len(api.asked) == 3)
    assert [query.get("resourceVersion") for query in api.asked] == [None, "101", "111"] and api.asked[2]["allowWatchBookmarks"] == "true"
    mocked.put(mocked.endpoints(0, 1))
    proxy.wait_state("pod-1", "up")
    assert proxy.metric("discovery_failures_total") == 0


def test_an_expired_version_brings_a_new_list(ringway, mocked):
    proxy = ringway(mocked.pool())
    wait_live(proxy)
    mocked.cluster.change_unseen(lambda: (mocked.cluster.delete(mocked.name, "a"), mocked.put(mocked.endpoints(1), "b")))
    wait_for(lambda: proxy.states() == {"pod-0": "down", "pod-1": "up"})
    wait_live(proxy)
    assert ["watch" in query for query in mocked.cluster.asked] == [False, True, True, False, True] and proxy.metric("discovery_failures_total") == 0


@pytest.mark.parametrize("nonsense", [b"<html>", b"[]\n", b'{"type": "ERROR", "object": {"code": 500}}\n', b"[" * 1000, b'["' + b"x" * (64 << 20)],
                         ids=["html", "array", "error", "deep", "endless"])
def test_nonsense_in_a_watch_costs_no_member(ringway, mocked, nonsense):
    proxy = ringway(mocked.pool())
    wait_live(proxy)
    mocked.cluster.send(nonsense)
    wait_for(lambda: len(mocked.cluster.asked) == 4, 60)
    assert proxy.states() == {"pod-0": "up"} and proxy.metric("discovery_failures_total") == 1


def through_short_watches(app, own, events):
    """Puts a plain server in the cluster's place, whose watches give `events()` and end. Returns when each began."""
    begun = []

    def answer(call):
        if "watch=true" in call.request.target:
            begun.append(time.monotonic())
            documents = events()
        else:
            documents = [{"metadata": {"resourceVersion": "1"}, "items": list(app.cluster.slices.values())}]
        call.reply(200, "".join(json.dumps(one) + "\n" for one in documents).encode())
    app.cluster.kubeconfig(app.folder, cluster={"server": f"http://127.0.0.1:{own(HttpBackend(answer)).port}"})
    return begun


@pytest.mark.parametrize("last, least", [([], 0.35), ([{"type": "ERROR", "object": {"code": 500}}], 1)], ids=["ended", "failed"])
def test_watches_that_end_after_each_event_are_paced(ringway, own, mocked, last, least):
    begun = through_short_watches(mocked, own, lambda: [mocked.cluster.bookmark(), *last])
    ringway(mocked.pool())
    wait_for(lambda: len(begun) >= 6, 30)
    assert begun[5] - begun[0] > least


def test_watches_that_never_tell_anything_give_way_to_lists(ringway, own, mocked):
    through_short_watches(mocked, own, list)
    proxy = ringway(mocked.pool())
    mocked.put(mocked.endpoints(0, 1))
    wait_for(lambda: "pod-1" in proxy.states(), 30)
    assert "each watch ends at once" in proxy.log() and proxy.metric("discovery_failures_total") > 0


def test_a_client_certificate_serves_in_place_of_a_token_and_a_false_server_gets_neither(ringway, own, tmp_path, authority):
    app = App(own(MockCluster(authority, demand_certificate=True)), tmp_path, own)
    app.put(app.endpoints(0))
    user = {"client-certificate": authority.localhost["cert"], "client-key": authority.localhost["key"]}
    app.cluster.kubeconfig(tmp_path, user=user, cluster={"tls-server-name": "elsewhere.test"})
    proxy = ringway(app.pool(), ready=False)
    wait_for(lambda: "certificate" in proxy.log())
    assert not app.cluster.asked
    app.cluster.kubeconfig(tmp_path, user=user)
    proxy.wait_state("pod-0", "up")


@pytest.mark.engine_neutral
@pytest.mark.parametrize("options, kubeconfig, said", [
    ({"service": "a/../b"}, {}, "lower-case letters"),
    ({"service": None}, {}, '"service" is missing'),
    ({"port": 65536}, {}, "from 1 to 65535"),
    ({"kubeconfig": "absent"}, {}, "cannot read"),
    ({"context": "nowhere"}, {}, 'there is no context "nowhere"'),
    ({"cluster_domain": "a.b"}, {}, "cannot apply"),
    ({}, {"user": {"exec": {"command": "true"}}}, '"exec" is not supported'),
    ({}, {"user": {"token": "hush\r\nX: y"}}, "one word"),
    ({}, {"user": {"client-key-data": "hush"}}, "go together"),
    ({}, {"cluster": {"certificate-authority-data": "?"}}, "not base64"),
    ({}, {"cluster": {"server": "127.0.0.1:1"}}, "must be a URL")])
def test_a_wrong_setting_is_refused_at_once(mocked, tmp_path, options, kubeconfig, said):
    mocked.cluster.kubeconfig(tmp_path, **kubeconfig)
    path = write_yaml(tmp_path / "c.yaml", {"listeners": [{"listen": 1, "pool": "p"}], "pools": {"p": mocked.pool(**options)}})
    errors = command("check", "-c", path, status=2).stderr
    assert said in errors and "hush" not in errors and not mocked.cluster.asked


def transcript(app):
    """A server's replies to each kind of request that Ringway makes, without what differs from run to run."""
    def ask(query="", namespace="default", token=app.cluster.token):
        with app.cluster.call("GET", f"{SLICES.format(namespace)}?labelSelector={SERVICE_LABEL}%3Dcompared{query}", token=token) as response:
            app.cluster.put("unrelated", uuid.uuid4().hex, [], {"": 80})  # gives a bookmark something to tell
            return [response.status, response.getheader("Content-Type"), *map(json.loads, response)]

    def plain(value):
        if isinstance(value, dict):
            return {key: plain(inner) for key, inner in value.items() if key not in ("uid", "generation", "creationTimestamp", "managedFields", "details")}
        return list(map(plain, value)) if isinstance(value, list) else re.sub(r"^\d+$|\d+ \(\d+\)$", "N", value) if isinstance(value, str) else value

    app.cluster.put("compared", "a", app.endpoints(0, zone="z", hostname="h") + app.endpoints(1, ready=False, terminating=True), {"http": 80})
    wait_for(lambda: ask()[2]["items"])
    listed = ask()
    app.cluster.put("compared", "a", [], {"http": 80})
    app.cluster.put("compared", "b", app.endpoints(2), {"": 80})
    app.cluster.delete("compared", "b")
    watch = "&watch=true&allowWatchBookmarks=true&timeoutSeconds=4&resourceVersion="
    return plain([listed, ask(watch + listed[2]["metadata"]["resourceVersion"]), ask(watch + "1"), ask(token="wrong"), ask(namespace="kube-system")])


@needs_real
def test_the_mock_replies_as_the_real_server_does(app, mocked):
    assert transcript(mocked) == transcript(app)


@needs_real
def test_the_shipped_role_allows_no_more_than_it_must():
    def rules(user):
        words = ["kubectl", "auth", "can-i", "--list", "--no-headers", "--as", f"system:serviceaccount:default:{user}"]
        return {" ".join(line.split()) for line in subprocess.run(words, check=True, capture_output=True, text=True).stdout.splitlines()}
    assert rules("ringway") - rules("default") == {"endpointslices.discovery.k8s.io [] [] [list watch]"}
