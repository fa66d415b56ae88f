"""The mappings are a storage format: golden vectors pin them, and other implementations agree with them."""
import itertools
import json
import re
import subprocess

import pytest

from harness import PEERS, ROOT, free_port, keys, peers, reference, wait_for
from harness.proxy import FAST_CHECKS, command, pool, write_yaml
from harness.wire import fetch

VECTORS = ROOT / "tests/vectors"
GOLDEN = json.loads((VECTORS / "golden.json").read_text())


def locate(folder, settings, backends, down, asked, replicas):
    path = write_yaml(folder / "c.yaml", {"pools": {"p": {**settings, "backends": [{"address": "a:1", **entry} for entry in backends]}}})
    flags = itertools.chain(*(("--down", name) for name in down))
    lines = command("locate", "-c", path, "--replicas", replicas, *flags, input="\n".join(asked)).stdout.split("\n")[:-1]
    return {key: order for key, *order in (line.split("\t") for line in lines)}


@pytest.mark.engine_neutral
@pytest.mark.parametrize("case", GOLDEN["cases"], ids=lambda case: f"{case['algorithm']}-{case['pool']}")
def test_golden_vectors(tmp_path, case):
    backends, settings = GOLDEN["pools"][case["pool"]], {"key": "uri", "algorithm": case["algorithm"], **case["settings"]}
    golden = {key: [backends[int(digit, 36)]["name"] for digit in order] for key, order in zip(GOLDEN["keys"], case["orders"].split())}
    assert locate(tmp_path, settings, backends, case["down"], GOLDEN["keys"], 99) == golden
    if hasattr(reference.Tier, case["algorithm"]):
        assert reference.orders(case["algorithm"], case["settings"], backends, case["down"], GOLDEN["keys"]) == golden


@pytest.mark.engine_neutral
def test_the_reference_agrees_on_many_keys_and_weights(tmp_path):
    backends = [{"name": f"n{i}", "weight": i * i % 997 + 1} for i in range(40)]
    assert locate(tmp_path, {}, backends, [], keys(500), 40) == reference.orders("rendezvous", {}, backends, [], keys(500))


@pytest.mark.engine_neutral
@pytest.mark.parametrize("path", sorted(VECTORS.glob("*-*.json")), ids=lambda path: path.stem)
def test_placements_observed_from_other_proxies(tmp_path, path):
    observed = json.loads(path.read_text())
    options = observed.get("options", {})
    settings = {"nginx": {"algorithm": "nginx_consistent", "key": "uri"}, "twemproxy": {"algorithm": "ketama", "key": "uri", "compat": options},
                "haproxy": {"algorithm": "haproxy_consistent", "key": "client_ip" if options.get("balance") == "source" else "header:X-Key"}}[observed["peer"]]
    if named := re.match(r"consistent (\w+)( avalanche)?", options.get("hash_type", "")):
        settings["compat"] = {"hash": named[1], **({"avalanche": True} if named[2] else {})}
    parts = ["name", "weight"] + ["id"] * (observed["peer"] == "haproxy")
    found = locate(tmp_path, settings, [{part: backend[part] for part in parts} for backend in observed["backends"]],
                   [backend["name"] for backend in observed["backends"] if not backend["up"]], observed["placements"], 1)
    assert {key: order[0] for key, order in found.items()} == observed["placements"]


def haproxy_may_mix_ids():
    """Some releases of 3.0 to 3.2 do, and a distribution's backports hide which."""
    return re.search(rb"version 3\.[012]\.", subprocess.check_output([PEERS / "sbin/haproxy", "-v"]))


@pytest.mark.parametrize("peer", ["nginx", "haproxy", "haproxy by source"])
def test_no_key_is_placed_differently_from_the_running_original(ringway, backends, own, tmp_path, peer):
    servers, weights, port = backends(5), [1, 2, 3, 5, 8], free_port()
    servers[2].stop()
    if peer == "nginx":
        lines = "".join(f"server {server.address} weight={weight}; " for server, weight in zip(servers, weights))
        own(peers.nginx(tmp_path, port, f"upstream u {{ hash $http_x_key consistent; {lines} }} "
                                        f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://u; }} }}"))
    else:
        lines = "".join(f" server {server.name} {server.address} weight {weight} {'' if server.listener else 'disabled'}\n"
                        for server, weight in zip(servers, weights))
        balance = "hdr(X-Key)" if peer == "haproxy" else "source"
        own(peers.haproxy(tmp_path, port, f"listen p\n mode http\n bind 127.0.0.1:{port}\n balance {balance}\n hash-type consistent\n{lines}"))
    proxy = ringway(pool([{"address": server.address, "weight": weight} for server, weight in zip(servers, weights)],
                         algorithm=f"{peer.split()[0]}_consistent", key="client_ip" if "source" in peer else "header:X-Key", health_check=FAST_CHECKS))
    requests = [{"headers": {"X-Key": [f"user-{i}", f"{i} , rest", f'"a,{i}",b', f"caf\xe9{i}"][i % 4]}, "source": f"127.{i}.{i * 7 % 256}.{i}"}
                for i in range(1, 250)]

    def owners(asked):
        return [fetch(asked, **request).backend for request in requests]

    original = owners(port)
    if peer != "nginx" and haproxy_may_mix_ids() and owners(proxy.port) != original:
        proxy.pool["compat"] = {"mixed_ids": True}
        proxy.reload()
    wait_for(lambda: owners(proxy.port) == original)
