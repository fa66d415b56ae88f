"""nginx's and HAProxy's plain hashes and their options, against the running programs, with a backend down too."""
import json
import re
import subprocess

import pytest

from harness import PEERS, ROOT, free_port, keys, peers
from harness.backends import HttpBackend
from harness.name_server import NameServer, Service
from harness.proxy import command, pool, write_yaml
from harness.wire import fetch

WEIGHTS = [2, 4, 6, 10, 16]
CLIENTS = [f"127.{i}.{i * 7 % 256}.{i}" for i in range(1, 90)]
REQUESTS = [{"target": f"/{i % 7}x{i % 5}/d{i % 11}/e{i}/f?id={i * 37}&p=/{i}", "source": client,
             "headers": {"X-Key": [f"user-{i}", f"{i * 7919} , rest", f"-{i}", f"caf\xe9{i}", f"{i}" * 25][i % 5]}}
            for i, client in enumerate(CLIENTS)]


def haproxy_version():
    return tuple(map(int, re.search(rb"version (\d+)\.(\d+)", subprocess.check_output([PEERS / "sbin/haproxy", "-v"])).groups()))


def owners(port):
    return [fetch(port, **request).backend for request in REQUESTS]


def entries(servers, down):
    return [server.entry(weight=weight, down=i == down) for i, (server, weight) in enumerate(zip(servers, WEIGHTS))]


@pytest.fixture(params=[None, 3], ids=["all up", "one down"])
def down(request):
    return request.param


@pytest.mark.parametrize("directive, listen, settings", [
    ("hash $http_x_key", "127.0.0.1:{}", {"algorithm": "nginx_hash", "key": "header:X-Key"}),
    ("hash $binary_remote_addr", "127.0.0.1:{}", {"algorithm": "nginx_hash", "compat": {"binary_ip": True}}),
    ("hash $remote_addr consistent", "[::ffff:127.0.0.1]:{} ipv6only=off", {"algorithm": "nginx_consistent", "compat": {"dual_stack": True}}),
    ("ip_hash", "127.0.0.1:{}", {"algorithm": "nginx_ip_hash"}),
    ("ip_hash", "[::ffff:127.0.0.1]:{} ipv6only=off", {"algorithm": "nginx_ip_hash", "compat": {"dual_stack": True}})])
def test_nginx(ringway, backends, own, tmp_path, directive, listen, settings, down):
    servers, port = backends(5), free_port()
    if down:
        servers[down].stop()
    lines = "".join(f"server {server.address} weight={weight}; " for server, weight in zip(servers, WEIGHTS))
    own(peers.nginx(tmp_path, port, f"upstream u {{ {directive}; {lines} }} server {{ listen {listen.format(port)}; location / {{ proxy_pass http://u; }} }}"))
    proxy = ringway(pool([{"address": server.address, "weight": weight} for server, weight in zip(servers, WEIGHTS)],
                         **{"key": "client_ip", **settings}))
    assert owners(proxy.port) == owners(port)


def haproxy_case(balance, hash_type, key, server="", since=(2, 6), **compat):
    return pytest.param(balance, hash_type, server, since, {
        "algorithm": "haproxy_map" if "map" in hash_type else "haproxy_consistent", "key": key, "compat": compat},
        id=" ".join([balance, hash_type, server, *compat]))


@pytest.mark.parametrize("balance, hash_type, server_words, since, settings", [
    haproxy_case("hdr(X-Key)", "map-based", "header:X-Key"),
    haproxy_case("hdr(X-Key)", "map-based wt6 avalanche", "header:X-Key", hash="wt6", avalanche=True),
    haproxy_case("url_param id", "consistent wt6", "raw_query:id", hash="wt6"),
    haproxy_case("uri depth 2", "map-based", "target_path", depth=2),
    haproxy_case("uri whole len 22 path-only", "map-based djb2", "uri", hash="djb2", len=22),
    haproxy_case("source", "map-based", "client_ip"),
    haproxy_case("source", "map-based", "client_ip", dual_stack=True),
    haproxy_case("hash src", "map-based crc32", "client_ip", hash="crc32", binary_ip=True),
    haproxy_case("hdr(X-Key)", "map-based none", "header:X-Key", since=(2, 9), hash="none"),
    haproxy_case("source", "consistent", "client_ip", "hash-key addr", (3, 0), hash_key="addr"),
    haproxy_case("source", "consistent", "client_ip", "hash-key addr-port", (3, 0), hash_key="addr-port"),
    haproxy_case("source", "consistent", "client_ip", "hash-key id32", (3, 4), hash_key="id32"),
    haproxy_case("source", "consistent", "client_ip", "hash-key guid guid {}", (3, 4), hash_key="guid")])
def test_haproxy(ringway, own, tmp_path, balance, hash_type, server_words, since, settings, down):
    if haproxy_version() < since:
        pytest.skip("this HAProxy is too old for the option, which tests/vectors pins")
    servers, port = [own(HttpBackend(name=f"b{i}", host=f"127.0.{i}.9")) for i in range(5)], free_port()
    lines = "".join(f" server {entry['name']} {entry['address']} weight {entry['weight']} {server_words.format(entry['name'])}"
                    f"{' disabled' * entry['down']}\n" for entry in entries(servers, down))
    host = "::ffff:127.0.0.1" if settings["compat"].get("dual_stack") else "127.0.0.1"
    own(peers.haproxy(tmp_path, port, f"listen p\n mode http\n bind {host}:{port}\n balance {balance}\n hash-type {hash_type}\n{lines}"))
    proxy = ringway(pool(entries(servers, down), **settings))
    if hash_type.startswith("consistent") and not server_words and (3, 0) <= haproxy_version() <= (3, 2) and owners(proxy.port) != owners(port):
        proxy.pool["compat"]["mixed_ids"] = True
        proxy.reload()
    assert owners(proxy.port) == owners(port)


@pytest.mark.parametrize("flags", [["--http2-prior-knowledge"], ["--http2-prior-knowledge", "-H", "Host: Example.test:80"],
                                   ["--request-target", "http://example.test/{}", "-H", "Host: example.test"]])
def test_haproxy_hashes_the_scheme_and_host_of_an_absolute_target(ringway, backends, own, tmp_path, flags):
    servers, port = backends(5), free_port()
    lines = "".join(f" server {server.name} {server.address}\n" for server in servers)
    own(peers.haproxy(tmp_path, port, f"listen p\n mode http\n bind 127.0.0.1:{port}\n balance uri\n{lines}"))
    proxy = ringway(pool([server.entry() for server in servers], algorithm="haproxy_map", key="target_path"))

    def owner(asked, key):
        words = ["curl", "-s", "-o/dev/null", "-D-", "--connect-to", f"::127.0.0.1:{asked}", *(flag.format(key) for flag in flags), f"http://a.test:81/{key}"]
        return re.search(rb"(?i)x-served-by: (\w+)", subprocess.check_output(words))[1]

    assert all(owner(port, key) == owner(proxy.port, key) for key in keys(6))


def located(folder, settings, asked, *flags, **top):
    path = write_yaml(folder / "c.yaml", {"pools": {"p": {"key": "header:X-Key", **settings}}, **top})
    return [line.split("\t", 1)[1] for line in command("locate", "-c", path, *flags, input="\n".join(asked)).stdout.splitlines()]


@pytest.mark.engine_neutral
def test_golden_vectors(tmp_path):
    golden = json.loads((ROOT / "tests/vectors/golden_more.json").read_text())
    for case in golden["cases"]:
        orders = located(tmp_path, {"backends": golden["backends"], **case["settings"]}, golden["keys"], "--replicas", 9)
        assert " ".join(order.replace("\t", "") for order in orders) == case["orders"], case["settings"]


@pytest.mark.engine_neutral
def test_a_hash_tag_works_under_every_algorithm(tmp_path):
    for algorithm in json.loads(command("compare", "--from", 1, "--to", 1, "--json").stdout)["algorithms"]:
        plain = {"algorithm": algorithm, "backends": [f"h{i}:1" for i in range(7)]}
        untagged = [*keys(20), "a{}b{c}", "a{b", "}a{"]
        expected = located(tmp_path, plain, keys(20) + untagged)
        assert located(tmp_path, {**plain, "hash_tag": "{}"}, [f"x{{{key}}}:{{y}}" for key in keys(20)] + untagged) == expected, algorithm


@pytest.mark.engine_neutral
@pytest.mark.parametrize("algorithm, compat", [("jump", {}), ("nginx_hash", {}), ("haproxy_map", {}), ("haproxy_consistent", {"hash_key": "addr"})])
def test_discovered_backends_have_one_order(own, tmp_path, algorithm, compat):
    numbers = [10, 2, 11, 9, 1]
    names = own(NameServer({"all.test": [f"10.0.0.{i}" for i in numbers], "_c._tcp.test": [Service(target=f"cache-{i}.test", port=80) for i in numbers],
                            **{f"cache-{i}.test": [f"10.0.0.{i}"] for i in numbers}}))
    settings = {"algorithm": algorithm, "compat": compat}
    for entry, name in [({"dns": "all.test:80"}, "10.0.0.{}:80"), ({"srv": "_c._tcp.test"}, "cache-{}.test:80")]:
        written = [{"name": name.format(i), "address": f"10.0.0.{i}:80"} for i in sorted(numbers)]
        expected = located(tmp_path, {**settings, "backends": written}, keys(50))
        assert located(tmp_path, {**settings, "backends": [entry]}, keys(50), dns={"servers": [names.address]}) == expected
