"""Redis through shards: the same replies as from one server, and a clear refusal where that cannot be."""
import json
import random
import re
import socket
import ssl

import pytest

from harness import free_port, keys, wait_for
from harness.proxy import command, json_lines, write_yaml
from harness.stores import QUICK_CHECKS, Redis, Shards, bulk, encode

OK = b"+OK\r\n"


@pytest.fixture
def shards(tmp_path, own, ringway):
    return Shards(Redis, tmp_path, own, ringway)


def random_commands(seed, count):
    pick = random.Random(seed)

    def key(tag=None):
        return f"{{{tag}}}{pick.randrange(4)}" if tag is not None else pick.choice(["", "a b\r\n", b"\xff\0", *keys(40), "{1}1", "{2}2"])

    def value():
        return pick.choice([pick.randrange(100), "", "x\r\n+OK\r\n", pick.randbytes(pick.choice([3, 300, 30_000]))])

    def some(make):
        return [word for _ in range(pick.randint(1, 9)) for word in make()]

    def single(name):
        return pick.choice([
            ("GET", name), ("set", name, value()), ("INCR", name), ("APPEND", name, "1"), ("TYPE", name), ("DEL", name), ("GETDEL", name),
            ("RPUSH", name, value(), value()), ("LRANGE", name, 0, -1), ("LPOP", name, 2), ("HSET", name, "f", value()), ("HGETALL", name),
            ("ZADD", name, pick.random(), pick.randrange(5)), ("ZRANGE", name, 0, -1, "WITHSCORES"), ("SADD", name, pick.randrange(9)),
            ("SMEMBERS", name), ("OBJECT", "REFCOUNT", name), ("EVAL", "return {KEYS[1], {1, redis.call('type', KEYS[1])}, false}", 1, name),
            ("SET", name), ("PING",), ("ECHO", value()), ("NOSUCH", "a"), ("BLPOP", name, "-1")])

    def tagged(tag):
        return pick.choice([("RENAME", key(tag), key(tag)), ("MSETNX", key(tag), 1, key(tag), 2), ("SUNIONSTORE", key(tag), key(tag), key(tag)),
                            ("LMOVE", key(tag), key(tag), "LEFT", "RIGHT"), ("ZUNION", 2, key(tag), key(tag)), single(key(tag))])

    for _ in range(count):
        tag, choice = pick.randrange(6), pick.random()
        if choice < 0.6:
            yield single(key())
        elif choice < 0.75:
            yield (pick.choice(["MGET", "MGET", "EXISTS", "TOUCH", "DEL", "UNLINK"]), *some(lambda: [key()]))
        elif choice < 0.8:
            yield ("MSET", *some(lambda: [key(), value()]), *["odd"] * (pick.random() < 0.1))
        elif choice < 0.94:
            yield tagged(tag)
        else:
            yield from [("MULTI",), *(tagged(tag) for _ in range(pick.randrange(4))), (pick.choice(["EXEC", "EXEC", "EXEC", "DISCARD"]),)]


@pytest.mark.parametrize("version", [2, 3])
def test_random_commands_get_the_same_replies_from_four_shards_as_from_one_server(shards, version):
    *four, one = shards.servers(5)
    ours, theirs = shards.client(shards.proxy(four, hash_tag="{}")), shards.client(one)
    commands, pick = list(random_commands(version, 4000)), random.Random(0)
    assert ours("HELLO", version)[:1] == theirs("HELLO", version)[:1]
    while commands:
        size = pick.choice([1, 5, 200])
        batch, commands = commands[:size], commands[size:]
        for words, got, wanted in zip(batch, ours.all(batch), theirs.all(batch)):
            assert got == wanted, words
    assert all(server("DBSIZE") != b":0\r\n" for server in four)


def test_each_key_is_where_locate_says_and_clients_share_connections(shards):
    servers = shards.servers(3)
    proxy = shards.proxy(servers, health_check="off", top={"workers": 2})
    names = [*keys(60), "10.0.0.1", "::FFFF:1"]
    for name in names:
        assert shards.client(proxy)("SET", name, 1) == OK
    by_name = {server.name: shards.client(server) for server in servers}
    for name, owner in proxy.expected_owners(names).items():
        assert by_name[owner]("EXISTS", name) == b":1\r\n"
    assert [client.stat("connected_clients") - 1 for client in by_name.values()] == [2, 2, 2]
    assert proxy.metric("commands_total", result="served") == proxy.metric("backend_commands_total") == len(names)
    assert proxy.metric("selections_total", outcome="owner") == proxy.metric("request_duration_seconds_count") == len(names)


def test_the_table_of_commands_agrees_with_the_server(shards):
    servers = shards.servers(1)
    ours, theirs = shards.client(shards.proxy(servers)), shards.client(servers[0])

    def table(client):
        found = re.findall(r"\*10\r\n\$\d+\r\n(\S+)\r\n:(-?\d+)\r\n\*\d+\r\n((?:\+.*\r\n)*):(\d+)\r\n:(-?\d+)\r\n:(\d+)\r\n", client("COMMAND").decode())
        return {name.lower(): (int(arity), "movablekeys" in flags, "+blocking" in flags, places) for name, arity, flags, *places in found}

    known, real = table(ours), table(theirs)
    assert len(real) > 300 and int(ours("COMMAND", "COUNT")[1:]) == sum("|" not in name for name in known)
    for name, (arity, *rest) in real.items():
        if name in known:
            assert known[name][1:] == tuple(rest) and known[name][0] in (arity, -arity), name
        elif name.partition("|")[0] not in ("client", "command"):
            assert b"is not supported through Ringway" in ours(*name.split("|")), name
    for line in ["EVAL s 2 a b c", "EVALSHA_RO s 1 a b", "FCALL f 1 a", "ZUNIONSTORE d 2 a b WEIGHTS 1 2", "ZDIFF 2 a b WITHSCORES", "LMPOP 2 a b LEFT",
                 "BLMPOP 0 2 a b LEFT", "BZMPOP 1 1 a MIN", "SINTERCARD 2 a b LIMIT 1", "XREAD COUNT 1 BLOCK 0 STREAMS a b 0 0",
                 "XREADGROUP GROUP streams block NOACK STREAMS a b > >", "SORT a LIMIT 0 1 STORE d", "SORT a BY store", "SORT_RO a",
                 "GEORADIUS a 0 0 1 m STORE d", "GEORADIUSBYMEMBER a store 1 m STOREDIST d", "BITOP AND d a b", "XINFO STREAM a", "MSETNX a 1 b 2"]:
        wanted = encode("a", "b") if line.startswith("XREADGROUP") else theirs("COMMAND", "GETKEYS", *line.split())  # the server misreads that one
        assert ours("COMMAND", "GETKEYS", *line.split()) == wanted, line


def test_what_cannot_work_is_refused_by_name_and_the_connection_goes_on(shards):
    servers = shards.servers(2)
    proxy = shards.proxy(servers)
    client, (here, there) = shards.client(proxy), (proxy.key_of(server) for server in servers)
    for line in ["KEYS *", "SCAN 0", "FLUSHALL", "SUBSCRIBE a", "WATCH a", "MONITOR", "RESET", "SELECT 1", "CLIENT TRACKING on", "CLIENT REPLY off",
                 "CONFIG GET *", "SCRIPT KILL", "MOVE a 1", "COPY a a DB 1", "SORT a BY w_*", "SHUTDOWN"]:
        assert re.fullmatch(rf"-ERR '{line.split()[0]}.*' is not supported through Ringway: .*\r\n", client(*line.split()).decode())
    assert client("NO\r\n+SUCH", "\n").count(b"\n") == 1
    for words in [("RENAME", here, there), ("MSETNX", here, 1, there, 2), ("EVAL", "return 1", 2, here, there), ("BLPOP", here, there, 0)]:
        assert client(*words).startswith(b"-CROSSSLOT the keys of this '%s'" % words[0].lower().encode())
    assert client.all([("MULTI",), ("SET", here, 1), ("SET", there, 1), ("EXEC",)])[-1].startswith(b"-CROSSSLOT")
    assert client.all([("MULTI",), ("SET", here, 1), ("SELECT", 0), ("EXEC",)])[-1].startswith(b"-EXECABORT")
    assert client("EXISTS", here, there) == b":0\r\n"
    assert proxy.metric("commands_total", result="refused") == 24


def test_the_connections_own_commands_are_answered_here(shards):
    servers = shards.servers(1)
    proxy = shards.proxy(servers, health_check="off")
    client = shards.client(proxy)
    assert client.all([("SELECT", 0), ("CLIENT", "SETNAME", "me"), ("CLIENT", "GETNAME"), ("PING", "a")]) == [OK, OK, bulk("me"), bulk("a")]
    assert client("CLIENT", "ID") != shards.client(proxy)("CLIENT", "ID")
    assert b"loading:0" in client("INFO") and b"loading" not in client("INFO", "server")
    assert client("HELLO", 4).startswith(b"-NOPROTO") and client("AUTH", "x").startswith(b"-ERR AUTH <password> called without")
    assert servers[0].stat("total_commands_processed") == 0
    replies = client.all([("SET", "k", 1), ("GET", "none"), ("HELLO", 3), ("INCR", "k"), ("GET", "none"), ("HELLO", 2), ("GET", "k"), ("QUIT",)])
    assert [reply[:3] for reply in replies] == [b"+OK", b"$-1", b"%7\r", b":2\r", b"_\r\n", b"*14", b"$1\r", b"+OK"] and client.is_closed()


def test_inline_commands_and_a_client_that_half_closes(shards):
    *two, one = shards.servers(3)
    lines = b"""\r\n  set a "x y\\n\\x41\\"" \r\nGET a\nSET 'b\\'' c"d e"\r\n*0\r\n*-1\r\nMGET a "b'" none\r\nPING\r\n"""
    replies = []
    for client in (shards.client(shards.proxy(two)), shards.client(one)):
        client.write(lines).sock.shutdown(socket.SHUT_WR)
        replies.append(client.file.read())
    assert replies[0] == replies[1] and b'x y\nA"' in replies[0]


@pytest.mark.parametrize("sent", [b"*1\r\n$04\r\nPING\r\n", b"*1\r\n:1\r\n", b"*2\r\n$3\r\nGET\r\n$1\r\nab\r\n", b"*9999999\r\n", b"*1\r\n$999999999\r\n",
                                  b'GET "a\r\n', b"POST / HTTP/1.1\r\n", pytest.param(b"a" * 70_000, id="long")])
def test_broken_framing_ends_only_that_client_after_its_earlier_replies(shards, sent):
    proxy = shards.proxy(shards.servers(1))
    other, client = shards.client(proxy), shards.client(proxy).write(encode("INCR", "n") + sent + encode("INCR", "n"))
    assert client.read() == b":1\r\n" and client.read().startswith(b"-ERR Protocol error") and client.is_closed()
    assert other("GET", "n") == bulk(1) and proxy.metric("listener_errors_total", kind="bad_command") == 1


def test_scripts_and_functions_are_loaded_everywhere(shards):
    servers = shards.servers(3)
    proxy = shards.proxy(servers, health_check=QUICK_CHECKS)
    client = shards.client(proxy)
    library = "#!lua name=lib\nredis.register_function('f', function(keys) return keys[1] end)"
    digest = client("SCRIPT", "LOAD", "return KEYS[1]").split()[1]
    assert client("FUNCTION", "LOAD", library) == bulk("lib") and client("SCRIPT", "LOAD", "(").startswith(b"-ERR")
    assert all(client("EVALSHA", digest, 1, name) == client("FCALL", "f", 1, name) == bulk(name) for name in keys(20))
    assert client("SCRIPT", "EXISTS", digest, "0" * 40) == b"*2\r\n:1\r\n:0\r\n"
    servers[1]("SCRIPT", "FLUSH")
    assert client("SCRIPT", "EXISTS", digest) == b"*1\r\n:0\r\n"
    servers[0].stop()
    assert client("SCRIPT", "LOAD", "return KEYS[1]") == bulk(digest) and client("SCRIPT", "EXISTS", digest) == b"*1\r\n:1\r\n"
    proxy.wait_state(servers[0], "down")
    assert client("SCRIPT", "FLUSH") == b"-ERR backend s0 is not up\r\n"


def test_a_blocking_command_has_a_connection_of_its_own_for_as_long_as_it_asks(shards):
    [server] = shards.servers(1)
    proxy = shards.proxy([server], timeouts={"response": "200ms"}, health_check="off")
    waiting, leaving, other = (shards.client(proxy) for _ in range(3))
    waiting.write(encode("SET", "before", 1) + encode("BLPOP", "list", 0) + encode("SET", "after", 1))
    leaving.send("XREAD", "BLOCK\0ed", 0, "STREAMS", "stream", "$").write(b"PING\r\n" * 20_000)
    wait_for(lambda: server.stat("blocked_clients") == 2)
    assert other("BRPOP", "none", 0.5) == b"*-1\r\n" and other("EXISTS", "before", "after") == b":1\r\n"
    leaving.close()
    wait_for(lambda: server.stat("blocked_clients") == 1)
    other("RPUSH", "list", "a", "b")
    assert [waiting.read() for _ in range(3)] == [OK, encode("list", "a"), OK]
    before = server.stat("total_connections_received")
    assert waiting("BLPOP", "list", 0) == encode("list", "b") and server.stat("total_connections_received") == before + 1
    assert proxy.metric("backend_errors_total") == 0


def test_a_blocked_command_ends_when_its_client_half_closes_and_takes_nothing_later(shards):
    [server] = shards.servers(1)
    client = shards.client(shards.proxy([server])).send("BLPOP", "list", 0)
    wait_for(lambda: server.stat("blocked_clients") == 1)
    client.sock.shutdown(socket.SHUT_WR)
    assert client.read() == b"-ERR the client has closed its side\r\n"
    assert server("RPUSH", "list", "a") == server("LLEN", "list") == b":1\r\n"


@pytest.mark.parametrize("change", ["pool", "database"])
def test_a_blocked_command_ends_when_a_reload_sends_its_key_elsewhere(shards, change):
    first, second = shards.servers(2)
    proxy = shards.proxy([first])
    client = shards.client(proxy).send("BLPOP", "list", 0)
    wait_for(lambda: first.stat("blocked_clients") == 1)
    if change == "pool":
        proxy.config["pools"]["other"] = {"backends": [second.entry()]}
        proxy.listener["pool"] = "other"
    else:
        proxy.pool["database"] = 1
    proxy.reload()
    assert client.read() == b"-ERR the key has moved to another backend\r\n" and client("RPUSH", "list", 1) == b":1\r\n"


def test_a_blocked_command_ends_when_its_key_moves(shards):
    servers = shards.servers(2)
    proxy = shards.proxy(servers)
    name = proxy.key_of(servers[1])
    proxy.pool["backends"].pop()
    proxy.reload()
    client = shards.client(proxy).send("BLPOP", name, 0)
    wait_for(lambda: servers[0].stat("blocked_clients") == 1)
    proxy.pool["backends"].append(servers[1].entry())
    proxy.reload()
    assert client.read() == b"-ERR the key has moved to another backend\r\n" and client("RPUSH", name, 1) == servers[1]("LLEN", name)


def test_passwords_on_both_sides_follow_a_reload(shards, tmp_path):
    [server] = shards.servers(1, "--requirepass", "root", "--user", "app", "on", ">inner one", "~*", "+@all")
    (tmp_path / "outer").write_text("outer\r\n")
    (tmp_path / "inner").write_text("inner one\n")
    proxy = shards.proxy([server], listener={"password_file": "outer"}, password_file="inner", username="app", database=3)
    client, direct = shards.client(proxy), shards.client(server)
    assert [reply.split()[0] for reply in client.all([("GET", "a"), ("HELLO", 3), ("AUTH", "oute"), ("AUTH", "app", "outer"), ("PING",)])] == [
        b"-NOAUTH", b"-NOAUTH", b"-WRONGPASS", b"-WRONGPASS", b"-NOAUTH"]
    assert client("HELLO", 3, "AUTH", "default", "outer").startswith(b"%7") and client("SET", "a", 1) == OK
    assert direct.all([("AUTH", "root"), ("SELECT", 3), ("GET", "a")])[-1] == bulk(1)
    assert shards.client(proxy)("SET", "a", "x" * 20_000).startswith(b"-ERR Protocol error")
    assert proxy.metric("listener_errors_total", kind="bad_password") == 2

    (tmp_path / "outer").write_text("changed")
    proxy.pool.update(database=4, health_check="off")
    proxy.reload()
    assert client("GET", "a") == b"_\r\n" and shards.client(proxy)("AUTH", "changed") == OK
    (tmp_path / "inner").write_text("mistaken")
    proxy.reload()
    assert b"WRONGPASS" in client("GET", "a") and "mistaken" not in proxy.log()
    proxy.pool["health_check"] = QUICK_CHECKS
    proxy.reload()
    wait_for(lambda: "WRONGPASS" in proxy.backends()["s0"].get("reason", ""))


def test_tls_on_both_sides(shards, authority):
    port, identity = free_port(), authority.localhost
    shards.servers(1, "--tls-port", port, "--tls-cert-file", identity["cert"], "--tls-key-file", identity["key"], "--tls-ca-cert-file", authority.cert)
    proxy = shards.proxy([f"localhost:{port}"], listener={"tls": {"certificates": [identity]}}, tls={"ca": authority.cert, **identity})
    client = shards.client(authority.client().wrap_socket(socket.create_connection(("127.0.0.1", proxy.port)), server_hostname="localhost"))
    value = random.Random(1).randbytes(9_000_000)
    assert client.all([("SET", "a", value), ("GET", "a"), ("BLPOP", "b", 0.01), ("QUIT",)]) == [OK, bulk(value), b"*-1\r\n", OK]
    assert isinstance(client.sock, ssl.SSLSocket) and client.is_closed()


def test_a_hot_key_is_reported_and_stays_on_its_shard(shards):
    proxy = shards.proxy(shards.servers(3), hot_keys="on")
    client, name = shards.client(proxy), b"hot\xff"
    client("SET", name, 1)

    def is_hot():
        assert set(client.all([("GET", name)] * 200)) == {bulk(1)}
        return proxy.metric("hot_keys") == 1

    wait_for(is_hot)
    assert is_hot() and "hot" in json.dumps(proxy.api("pools/p/hot-keys")).partition('"key"')[2]


def test_the_listeners_limits_timeouts_and_log(shards, tmp_path):
    proxy = shards.proxy(shards.servers(1), listener={"limits": {"connections_per_client": 1}, "timeouts": {"idle": "200ms"}},
                         top={"access_log": {"path": "access.log"}})
    client = shards.client(proxy)
    assert client("PING") == b"+PONG\r\n" and shards.client(proxy).is_closed()
    assert client("BLPOP", "a", 0.5) == b"*-1\r\n" and client.is_closed()
    [line] = json_lines(tmp_path / "access.log", 1)
    assert (line["protocol"], line["pool"], line["error"]) == ("REDIS", "p", "timeout")


@pytest.mark.engine_neutral
@pytest.mark.parametrize("listener, pool, said", [
    ({}, {"key": "uri"}, "each command's own"), ({}, {"moves": {"warm": "1m"}}, '"moves" cannot apply'), ({}, {"previous": "q"}, '"previous" cannot apply'),
    ({}, {"queue": "on"}, '"queue" cannot apply'), ({}, {"hedge": {"after": "1s"}}, '"hedge" cannot apply'), ({}, {"replicate": "on"}, '"replicate" cannot'),
    ({}, {"failover": True, "max_load": 2}, "do not hold them"), ({}, {"hot_keys": {"spread": 2}}, "only reported"),
    ({}, {"send_proxy_protocol": "v2"}, "share their"), ({}, {"health_check": {"type": "memcached"}}, "the other"),
    ({}, {"password_file": "none"}, "cannot read"), ({}, {"password": ""}, "1 to 4096"), ({}, {"username": "a"}, "no password"),
    ({"routes": [{"pool": "p"}]}, {}, '"routes" cannot'), ({"rate_limit": {"rate": "1/s"}}, {}, '"rate_limit" cannot'),
    ({"timeouts": {"tunnel": "1s"}}, {}, '"tunnel" cannot'), ({"protocol": "memcached", "password": "a"}, {}, 'needs a "username"'),
    ({"protocol": "memcached"}, {"database": 1}, "no Redis listener"), ({"protocol": "tcp", "password": "a"}, {}, '"password" cannot'),
    ({"protocol": "http", "limits": {"command_size": "1MB"}}, {}, '"command_size" cannot'), ({"protocol": "http"}, {"password": "a"}, '"password" cannot')])
def test_a_setting_that_cannot_apply_is_an_error(tmp_path, listener, pool, said):
    path = write_yaml(tmp_path / "c.yaml", {"listeners": [{"listen": 6379, "protocol": "redis", "pool": "p", **listener}],
                                            "pools": {"p": {"backends": ["a:1"], **pool}, "q": {"backends": ["a:1"]}}})
    assert said in command("check", "-c", path, status=2).stderr
