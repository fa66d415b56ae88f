"""memcached through shards, in the text and the meta protocol."""
import base64
import random

import pymemcache
import pytest

from harness import keys, wait_for
from harness.stores import QUICK_CHECKS, Memcached, Scripted, Shards


@pytest.fixture
def shards(tmp_path, own, ringway):
    return Shards(Memcached, tmp_path, own, ringway)


def random_commands(seed, count):
    pick = random.Random(seed)

    def key():
        return pick.choice([*keys(30), "noreply", "q", "é\x01", "k" * 250])

    def maybe(*words):
        return "".join(f" {word}" for word in words if pick.random() < 0.3)

    for _ in range(count):
        data = pick.choice([str(pick.randrange(100)), "", "MN", "END\r\nget a", "x" * 20_000])
        name, several = key(), " ".join(key() for _ in range(pick.choice([1, 2, 12])))
        meta = pick.choice([name, name, base64.b64encode(name[:100].encode()).decode()])
        flags = ("" if meta == name else " b") + maybe("q", "k", f"O{pick.randrange(99)}")
        yield pick.choice([
            f"get {several}", f"get  {name} ", f"gat 100 {several}", f"delete {name}{maybe(0, 'noreply')}", f"touch {name} 100{maybe('noreply')}",
            f"{pick.choice(['incr', 'decr'])} {name} {pick.choice([1, 7, 'x'])}{maybe('noreply')}",
            *[f"{pick.choice(['set', 'set', 'add', 'replace', 'append', 'prepend'])} {name} {pick.randrange(9)} 0 {len(data)}{maybe('noreply')}\r\n{data}"] * 3,
            f"cas {name} 0 0 1 99999999{maybe('noreply')}\r\na", f"mg {meta}{flags}{maybe('v', 'f', 's')}", f"mg {meta}{flags} v",
            f"ms {meta} {len(data)}{flags}{maybe('F3', pick.choice(['ME', 'MA', 'MX']))}\r\n{data}", f"md {meta}{flags}", f"ma {meta}{flags}{maybe('v', 'N0')}",
            pick.choice(["", "nosuch", "get", "GET a", f"get {'k' * 251}", f"set {name} 0 0 x\r\nab", f"set {name} 0 0 1\r\nabc", f"touch {name} x",
                         f"delete {name} 5", f"set {name} 0 0", f"ms {name}", f"mg {name} v v"])]).encode() + b"\r\n"


def test_random_commands_get_the_same_replies_from_four_shards_as_from_one_server(shards):
    *four, one = shards.servers(5)
    ours, theirs = shards.client(shards.proxy(four)), shards.client(one)
    commands, pick = list(random_commands(1, 4000)), random.Random(0)
    while commands:
        size = pick.choice([1, 5, 50])
        batch, commands = commands[:size], commands[size:]
        # One by one, because an error makes the server drop replies that it has not sent yet.
        got = ours(b"".join(batch))
        for sent in batch:
            wanted = theirs(sent)
            assert got[:len(wanted)] == wanted, sent[:300]
            got = got[len(wanted):]
        assert got == b""
    assert all(b"STAT curr_items 0" not in server("stats\r\n") for server in four)


def test_pymemcache_works_with_its_defaults(shards, own):
    servers = shards.servers(3)
    proxy = shards.proxy(servers)
    client, values = own(pymemcache.Client(("127.0.0.1", proxy.port))), {name: name.encode() for name in keys(500)}
    client.set_many(values)
    assert client.get_many(values) == values and client.version() and client.stats()
    assert client.cas("key-1", "1", client.gets("key-1")[1]) and client.incr("key-1", 2) == 3
    for name, owner in proxy.expected_owners(keys(20)).items():
        assert b"VALUE" in next(server for server in servers if server.name == owner)(f"get {name}\r\n")
    assert shards.client(proxy)(f"gat 0 {' '.join(list(values) * 10)}\r\n").count(b"VALUE") == 5000
    assert client.flush_all(noreply=False) and client.get_many(values) == {}


def test_a_dead_shard_fails_only_its_own_keys(shards):
    dead, alive = shards.servers(2)
    proxy = shards.proxy([dead, alive], health_check={**QUICK_CHECKS, "fall": 10})
    client, lost, kept = shards.client(proxy), proxy.key_of(dead), proxy.key_of(alive)
    dead.stop()
    for _ in range(2):
        lines = client(f"set {lost} 0 0 1 noreply\r\na\r\nset {kept} 0 0 1\r\nb\r\nmg {lost} v q\r\nget {kept} {lost}\r\nflush_all\r\nmg {kept} v\r\n")
        assert [line.split()[0] for line in lines.splitlines()] == [b"STORED", *[b"SERVER_ERROR"] * 3, b"VA", b"b"]
        proxy.wait_state(dead, "down")


def test_large_values_pass_and_larger_ones_are_skipped(shards):
    client = shards.client(shards.proxy(shards.servers(2, "-I", "4m"), listener={"limits": {"command_size": "8MiB"}}))
    fits, over_server, over_limit = (b"get a\r\n " * (size << 17) for size in (3, 6, 9))
    assert client(b"set a 0 0 %d noreply\r\n%s\r\nms b %d q\r\n%s\r\n" % (len(fits), fits, len(fits), fits)) == b""
    assert client("get a b\r\n") == b"VALUE a 0 %d\r\n%s\r\nVALUE b 0 %d\r\n%s\r\nEND\r\n" % (len(fits), fits, len(fits), fits)
    for data in (over_server, over_limit):
        assert client(b"set c 0 0 %d\r\n%s\r\nmg c\r\n" % (len(data), data)) == b"SERVER_ERROR object too large for cache\r\nEN\r\n"


def test_what_could_put_a_shared_connection_out_of_step_never_reaches_it(shards):
    [server] = shards.servers(1)
    proxy = shards.proxy([server], health_check="off")
    for sent in [b"set a\0b 0 0 1\r\nx\r\n", b"\x80\x0a" + bytes(22), b"POST / HTTP/1.1\r\n", b"set " + b"a" * 3000]:
        client = shards.client(proxy).write(sent)
        assert client.line().startswith(b"CLIENT_ERROR") and client.is_closed()
    client = shards.client(proxy)
    for line in ["set a 4294967296 0 1", "set a 0 99999999999 1", f"set {'k' * 251} 0 0 1", "ms a -1", "ms a 1" + " O1" * 20, "cas a 0 0 1 -1"]:
        assert client(f"{line}\r\nx\r\n").endswith(b"\r\nERROR\r\n")
    for sent in ["mg eQ0KRU5E b k", "me dwo= b", "ms dwo= 1 k b\r\nx", "mg d!wo= b k"]:
        assert client(sent + "\r\n") == b"CLIENT_ERROR a key with a line end, or in bad base64, cannot be echoed\r\n"
    for line in ["shutdown", "watch fetchers", "stats items", "lru_crawler metadump all"]:
        assert client(line + "\r\n").startswith(f"CLIENT_ERROR '{line}' is not supported".encode())
    assert proxy.metric("backend_commands_total") == 0


def test_a_server_without_the_meta_protocol_loses_the_connection_and_not_its_place_in_it(shards, own):
    def serve(peer):
        while line := peer.line():
            peer.write(b"END\r\n" if line.startswith(b"get") else b"ERROR\r\n")

    client = shards.client(shards.proxy([own(Scripted(serve))], health_check="off"))
    assert client("ms a 1\r\nx\r\n").startswith(b"SERVER_ERROR") and client("get a\r\n") == b"END\r\n"


def test_passwords_on_both_sides(shards, tmp_path):
    (tmp_path / "users").write_text("app:inner\n")
    proxy = shards.proxy(shards.servers(1, "-Y", tmp_path / "users"), listener={"username": "me", "password": "outer"},
                         username="app", password="inner", health_check=QUICK_CHECKS)
    client = shards.client(proxy).write(b"get a\r\nset a 0 0 9\r\napp inner\r\nset a 0 0 8\r\nme outer\r\n")
    assert [client.line() for _ in range(3)] == [b"CLIENT_ERROR unauthenticated\r\n", b"CLIENT_ERROR authentication failure\r\n", b"STORED\r\n"]
    assert client("get a\r\n") == b"END\r\n"
    wait_for(lambda: proxy.metric("health_checks_total", result="success"))
