"""`ringway import twemproxy`, against the real program: each key must be where twemproxy put it."""
import contextlib
import json
import random

import pytest
import yaml

from harness import PEERS, free_port, keys, wait_for
from harness.differential import Imported, imported
from harness.peers import Program
from harness.proxy import command
from harness.stores import Memcached, MemcachedClient, Redis, RedisClient, encode

HASHES = ["fnv1a_64", "md5", "fnv1_64", "fnv1a_32", "fnv1_32", "one_at_a_time", "crc16", "crc32", "crc32a", "hsieh", "murmur", "jenkins"]
NAMES = [*keys(10), "", "a{tag}b", "{tag}", "{}a", "a}{b", *(random.Random(size).randbytes(size % 40 + 1) for size in range(200))]

needs_twemproxy = pytest.mark.skipif(not (PEERS / "sbin/nutcracker").exists(), reason="this system's apt has no nutcracker")


def written(folder, pools):
    (path := folder / "nutcracker.yml").write_text(yaml.safe_dump(json.loads(json.dumps(pools))))  # twemproxy takes no aliases
    return path


def listening(**settings):
    return {"listen": f"127.0.0.1:{free_port()}", **settings}


def port_of(pool):
    return int(pool["listen"].rpartition(":")[2])


@contextlib.contextmanager
def twemproxy(path, pools):
    words = [PEERS / "sbin/nutcracker", "-a", "127.0.0.1", "-s", str(free_port()), "-o", path.with_suffix(".log"), "-c", path]
    program = Program(words, port_of(pools[max(pools)]))
    try:
        yield
    finally:
        program.stop()


@needs_twemproxy
def test_every_hash_and_distribution_finds_the_keys_that_twemproxy_wrote(tmp_path, own):
    servers = [own(Redis(tmp_path, "r", "--databases", 32)) for _ in range(4)]
    named = [f"127.0.0.1:{server.port}:{weight} {name}" for server, weight, name in zip(servers, (1, 3, 2, 1), ("s10", "s9", "b", "a:b"))]
    heavy = [f"127.0.0.1:{server.port}:{weight}" for server, weight in zip(servers, (100_000, 1, 51_234, 7000))]
    variants = [*({"hash": name, "distribution": kind, "servers": named} for name in HASHES for kind in ("ketama", "modula")),
                {"hash_tag": "{}", "servers": named}, {"hash_tag": "{}", "distribution": "modula", "servers": named}, {"servers": heavy}]
    pools = {f"p{i:02}": listening(redis=True, redis_db=i, **variant) for i, variant in enumerate(variants)}
    path = written(tmp_path, pools)
    with twemproxy(path, pools):
        for pool in pools.values():
            with RedisClient(port_of(pool)) as client:
                assert set(client.all([("SET", name, name) for name in NAMES])) == {b"+OK\r\n"}
    own(Imported(tmp_path, imported("twemproxy", path)[0]))
    for pool in pools.values():
        with RedisClient(port_of(pool)) as client:
            assert client("MGET", *NAMES) == encode(*NAMES), pool


@needs_twemproxy
def test_the_password_is_kept_on_both_sides_and_so_is_the_database_that_twemproxy_really_uses(tmp_path, own):
    server = own(Redis(tmp_path, "r", "--requirepass", "se${cret}"))
    pools = {"p": listening(redis=True, redis_db=1, redis_auth="se${cret}", servers=[f"127.0.0.1:{server.port}:1"])}
    path = written(tmp_path, pools)
    with twemproxy(path, pools), RedisClient(port_of(pools["p"])) as client:
        assert client("AUTH", "se${cret}") == client("SET", "a", 1) == b"+OK\r\n"
    config, findings = imported("twemproxy", path)
    printed = command("check", "--print", "-c", own(Imported(tmp_path, config)).path).stdout
    assert "database 0" in findings and "cret}" not in findings + printed
    client = own(RedisClient(port_of(pools["p"])))
    assert client("GET", "a").startswith(b"-NOAUTH") and client("AUTH", "se${cret}") and client("INCR", "a") == b":2\r\n"


@needs_twemproxy
@pytest.mark.parametrize("distribution", ["ketama", "modula"])
def test_keys_of_an_ejected_server_go_where_twemproxy_sends_them(tmp_path, own, distribution):
    servers = [own(Memcached(tmp_path)) for _ in range(3)]
    lines = [f"127.0.0.1:{port}:{weight}" for port, weight in zip([free_port(), *(server.port for server in servers)], (2, 1, 3, 1))]
    pools = {"p": listening(distribution=distribution, auto_eject_hosts=True, server_failure_limit=1, timeout=5000, servers=lines)}
    path, names = written(tmp_path, pools), [random.Random(i).randbytes(6).hex() for i in range(200)]

    def store():
        with contextlib.suppress(OSError, EOFError), MemcachedClient(port_of(pools["p"])) as client:
            return all(client.write(f"set {name} 0 0 1\r\na\r\n".encode()).line() == b"STORED\r\n" for name in names)

    with twemproxy(path, pools):
        wait_for(store)
        for server in servers:
            server("flush_all\r\n")
        assert store()
    own(Imported(tmp_path, imported("twemproxy", path)[0]))
    assert own(MemcachedClient(port_of(pools["p"])))(f"get {' '.join(names)}\r\n").count(b"VALUE") == len(names)


@pytest.mark.engine_neutral
def test_names_addresses_and_findings(tmp_path):
    lines = ["10.0.0.1:11211:1", "10.0.0.1:11212:2", "/run/m.sock:1", "::1:11213:1 six", "cache.test:11211:1"]
    config, findings = imported("twemproxy", written(tmp_path, {
        "web": {"listen": "/run/n.sock 0660", "timeout": 60_000, "preconnect": True, "servers": lines},
        "reads": {"listen": "0.0.0.0:6379", "redis": True, "distribution": "random", "servers": ["a:1:5", "b:1:1"]}}))
    assert config["listeners"][1] == {"listen": "unix:/run/n.sock", "mode": "0660", "protocol": "memcached", "pool": "web"}
    assert config["pools"]["web"] == {"algorithm": "ketama", "timeouts": {"connect": "1m", "response": "1m"}, "backends": [
        {"name": "10.0.0.1", "address": "10.0.0.1:11211"}, {"address": "10.0.0.1:11212", "weight": 2}, {"name": "/run/m.sock:", "address": "unix:/run/m.sock"},
        {"name": "six", "address": "[::1]:11213"}, {"name": "cache.test", "address": "cache.test:11211"}]}
    assert config["pools"]["reads"]["algorithm"] == "round_robin" and config["pools"]["reads"]["backends"] == ["a:1", "b:1"]
    assert "nutcracker.yml:10: " in findings and "preconnect" in findings


@pytest.mark.engine_neutral
@pytest.mark.parametrize("settings, status, said", [
    ({"distribution": "modula", "servers": ["a:1:2000", "b:1:1"]}, 1, "no weights of at most 1000"), ({"sentinels": ["a:1"]}, 2, 'no setting "sentinels"'),
    ({"hash": "sha1"}, 2, '"sha1"'), ({"servers": ["a:1"]}, 2, "HOST:PORT:WEIGHT"), ({"servers": ["a:1:0"]}, 2, "above 0"), ({"servers": []}, 2, "no servers"),
    ({"servers": ["a:1:1 x", "b:1:1 x"]}, 2, "two servers"), ({"listen": "80"}, 2, "HOST:PORT"), ({"timeout": "1s"}, 2, "whole number"),
    ({"redis_auth": "a"}, 2, "redis: true"), ({"hash_tag": "{"}, 2, "two characters"), ({"redis": "yes"}, 2, '"yes"')])
def test_what_cannot_be_kept_is_said_with_its_line(tmp_path, settings, status, said):
    result = command("import", "twemproxy", written(tmp_path, {"p": {"listen": "127.0.0.1:1", "servers": ["a:1:1"], **settings}}), status=status)
    assert result.stdout == "" and said in result.stderr and "nutcracker.yml:" in result.stderr


@pytest.mark.engine_neutral
def test_a_file_with_a_password_is_not_written_for_everybody(tmp_path):
    (source := tmp_path / "nutcracker.yml").write_text("a:\n  listen: 127.0.0.1:1\n  redis: true\n  redis_auth: x\n  servers:\n    - 127.0.0.1:2:1\n")
    command("import", "twemproxy", source, "-o", tmp_path / "out.yaml")
    assert (tmp_path / "out.yaml").stat().st_mode & 0o007 == 0
