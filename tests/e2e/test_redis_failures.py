"""Dead, slow and broken shards, reloads under load, huge values and clients that do not read."""
import contextlib
import itertools
import random
import signal
import threading

import pytest

from harness import SANITIZED, keys, wait_for, wait_until_stuck
from harness.stores import QUICK_CHECKS, Redis, RedisClient, Scripted, Shards, bulk, encode

OK = b"+OK\r\n"
MIB = 1 << 20


@pytest.fixture
def shards(tmp_path, own, ringway):
    return Shards(Redis, tmp_path, own, ringway)


@contextlib.contextmanager
def growing_by_less_than(proxy, size):
    before = proxy.memory()
    yield
    assert SANITIZED or proxy.memory(peak=True) - before < size


def test_a_dead_shard_fails_only_its_own_keys_and_they_go_nowhere_else(shards):
    dead, alive = shards.servers(2)
    proxy = shards.proxy([dead, alive], health_check={**QUICK_CHECKS, "fall": 10})
    client, lost, kept = shards.client(proxy), proxy.key_of(dead), proxy.key_of(alive)
    assert client("MSET", lost, 1, kept, 1) == OK
    dead.stop()
    for _ in range(2):
        replies = client.all([("SET", lost, 2), ("GET", kept), ("MGET", kept, lost), ("BLPOP", lost, 0), ("SET", lost, "x" * 2 * MIB), ("PING",)])
        assert [reply[:4] for reply in replies] == [b"-ERR", b"$1\r\n", b"-ERR", b"-ERR", b"-ERR", b"+PON"]
        proxy.wait_state(dead, "down")
    assert alive("DBSIZE") == b":1\r\n" and proxy.metric("commands_total", result="failed") == 8
    dead.start()
    wait_for(lambda: client("SET", lost, 3) == OK)


def test_with_failover_a_command_that_was_never_sent_goes_to_the_next_shard(shards):
    dead, alive = shards.servers(2)
    proxy = shards.proxy([dead, alive], failover=True, health_check="off")
    dead.stop()
    names = keys(50)
    assert shards.client(proxy).all([*(("SET", name, 1) for name in names), ("DEL", *names)]) == [OK] * 50 + [b":50\r\n"]
    assert proxy.metric("retries_total") > 0


def test_a_frozen_shard_costs_a_pipeline_one_timeout_and_its_late_replies_reach_nobody(shards):
    frozen, alive = shards.servers(2)
    proxy = shards.proxy([frozen, alive], health_check="off", timeouts={"response": "300ms"})
    client, slow, quick = shards.client(proxy), proxy.key_of(frozen), proxy.key_of(alive)
    client("MSET", slow, "slow", quick, "quick")
    with frozen.frozen():
        client.write((encode("GET", quick) + encode("GET", slow)) * 100)
        assert client.read() == shards.client(proxy)("GET", quick) == bulk("quick")
        replies = [client.read() for _ in range(199)]
    assert set(replies[1::2]) == {bulk("quick")} and all(b"s0 failed: no answer in 300ms" in reply for reply in replies[::2])
    assert proxy.metric("backend_errors_total", kind="timeout") == 1
    assert client("STRLEN", slow) == b":4\r\n"


def test_shards_that_never_accept_cost_a_command_one_timeout_each(shards, full_backlog):
    servers = shards.servers(1)
    proxy = shards.proxy([*servers, {"name": "a", "address": full_backlog}, {"name": "b", "address": full_backlog}],
                         health_check="off", failover=True, timeouts={"connect": "200ms"})
    assert shards.client(proxy)("SET", proxy.key_of("a", "b"), 1) == OK


@pytest.mark.parametrize("reply", [b"", b"$5\r\nab", b"*2\r\n:1\r\n", b"?\r\n", b"$1\r\nabc\r\n", b">1\r\n+push\r\n"])
def test_a_write_whose_reply_breaks_is_never_sent_again(shards, own, reply):
    seen = []

    def serve(peer):
        seen.append(peer.read())
        peer.write(reply if len(seen) == 1 else b":7\r\n")

    backends = [own(Scripted(serve, name)) for name in "ab"]
    client = shards.client(shards.proxy(backends, failover=True, health_check="off"))
    assert client("INCR", "n").endswith(b"; the command may have run\r\n") and client("DECR", "n") == b":7\r\n"
    assert seen == [encode("INCR", "n"), encode("DECR", "n")]


def test_a_command_never_overtakes_another_when_its_server_is_renamed(shards, own):
    arrived, may_answer, seen = threading.Event(), threading.Event(), []

    def serve(peer):
        while command := peer.read():
            if b"SET" in command:
                arrived.set()
                may_answer.wait(15)
            seen.append(command.split()[-1])
            peer.write(OK)

    proxy = shards.proxy([own(Scripted(serve))], health_check="off", timeouts={"response": "20s"})
    client = shards.client(proxy).send("SET", "k", "first")
    assert arrived.wait(15)
    proxy.pool["backends"][0]["name"] = "renamed"
    proxy.reload()
    client.send("APPEND", "k", "second")
    assert shards.client(proxy)("GET", "bystander") == OK
    may_answer.set()
    assert [client.read(), client.read()] == [OK, OK] and seen == [b"bystander", b"first", b"second"]


def test_one_bad_key_ejects_no_shard_and_several_do(shards, own):
    backends = [own(Scripted(lambda peer: peer.read(), name)) for name in "ab"]
    proxy = shards.proxy(backends, health_check="off", failover=True)
    client = shards.client(proxy)
    names = [name for name, owner in proxy.expected_owners(keys(40)).items() if owner == "a"]
    assert all(client("GET", names[0]).startswith(b"-ERR backend a failed") for _ in range(12))
    assert proxy.settled_states() == {"a": "up", "b": "up"}
    for name in names[:6]:
        client("GET", name)
    proxy.wait_state("a", "ejected")


def test_a_reply_that_nobody_asked_for_reaches_nobody(shards, own):
    def serve(peer):
        while True:
            peer.write(peer.read().split()[-1].join([b"+", b"\r\n+stray\r\n"]))

    client = shards.client(shards.proxy([own(Scripted(serve))], health_check="off"))
    assert [client("GET", name) for name in "ab"] == [b"+a\r\n", b"+b\r\n"]


def test_a_redis_that_is_loading_is_down(shards):
    [server] = shards.servers(1, "--key-load-delay", 20_000, "--loading-process-events-interval-bytes", 1024, "--rdbcompression", "no")
    shards.client(server).all([*(("SET", name, "x" * 1100) for name in keys(1000)), ("SAVE",)])
    server.stop()
    server.start()
    proxy = shards.proxy([server], health_check=QUICK_CHECKS, start=False)
    proxy.start(ready=False)
    wait_for(lambda: proxy.admin("/api/v1/pools/p").status == 200)
    wait_for(lambda: "LOADING" in proxy.backends()["s0"].get("reason", ""))
    server("CONFIG", "SET", "key-load-delay", 0)
    proxy.wait_state(server, "up")


def test_a_redis_that_lacks_the_pools_database_is_down(shards):
    proxy = shards.proxy(shards.servers(1, "--databases", 2), database=2, health_check=QUICK_CHECKS, start=False)
    proxy.start(ready=False)
    wait_for(lambda: proxy.admin("/api/v1/pools/p").status == 200)
    wait_for(lambda: "DB index is out of range" in proxy.backends()["s0"].get("reason", ""))
    proxy.config["pools"]["p"]["database"] = 1
    proxy.reload()
    proxy.wait_state("s0", "up")


def test_max_requests_bounds_the_commands_at_a_shard(shards):
    [server] = shards.servers(1)
    proxy = shards.proxy([{**server.entry(), "max_requests": 1}])
    blocked, other = shards.client(proxy), shards.client(proxy)
    assert other("MGET", "a", "b") == b"*2\r\n$-1\r\n$-1\r\n"
    blocked.send("BLPOP", "a", 0)
    wait_for(lambda: server.stat("blocked_clients") == 1)
    assert b"max_requests" in other("GET", "a")
    blocked.close()
    wait_for(lambda: other("GET", "a") == b"$-1\r\n")


def test_kills_and_reloads_under_load_never_give_a_client_anothers_reply(shards):
    servers = shards.servers(4)
    proxy = shards.proxy(servers[:3], health_check=QUICK_CHECKS, top={"workers": 2})
    proxy.config["pools"]["q"] = {"backends": [server.entry() for server in servers[1:]]}
    done, wrong, served = threading.Event(), [], itertools.count()

    def work(number):
        pick = random.Random(number)
        try:
            while not done.is_set():
                with RedisClient(proxy) as client:
                    names = [f"{number}-{pick.random()}" for _ in range(20)]
                    client("HELLO", pick.choice([2, 3]))
                    for name, reply in zip(names, client.all([("EVAL", "return KEYS[1]", 1, name) for name in names])):
                        assert reply == bulk(name) or reply.startswith(b"-ERR"), reply
                    found = client.all([("MSET", *(word for name in names for word in (name, name))), ("MGET", *names)])[1]
                    assert all(word[:1] in b"*$_" or word.decode() in names for word in found.split()) or found.startswith(b"-ERR"), found
                    client.write(encode("MGET", *names) * 3)  # and leaves
                    next(served)
        except Exception as error:
            wrong.append(error)

    threads = [threading.Thread(target=work, args=(number,)) for number in range(4)]
    for thread in threads:
        thread.start()
    try:
        for turn in range(12):
            goal = next(served) + 15
            if turn % 3 == 0:
                servers[turn // 3].stop()
                servers[turn // 3].start()
            proxy.pool.update(backends=[server.entry() for server in servers[turn % 2:]], database=turn // 4)
            proxy.listener["pool"] = "q" if turn % 5 == 4 else "p"
            proxy.reload()
            wait_for(lambda: wrong or next(served) > goal + 15)
    finally:
        done.set()
        for thread in threads:
            thread.join()
    assert not wrong
    wait_for(lambda: proxy.metric("backend_active_requests") == proxy.metric("connections_active") == 0)


def test_a_shutdown_lets_commands_finish_and_closes_idle_clients(shards):
    [server] = shards.servers(1)
    proxy = shards.proxy([server], top={"shutdown_grace": "30s"})
    idle, blocked, midway = (shards.client(proxy) for _ in range(3))
    assert idle("GET", "a") and midway("MULTI") == OK
    blocked.send("BLPOP", "list", 0)
    wait_for(lambda: server.stat("blocked_clients") == 1)
    proxy.signal(signal.SIGTERM)
    assert idle.is_closed()
    assert midway("RPUSH", "list", "a") == b"+QUEUED\r\n" and midway("EXEC") == b"*1\r\n:1\r\n" and midway.is_closed()
    assert blocked.read() == encode("list", "a") and blocked.is_closed()
    for client in (idle, blocked, midway):
        client.close()
    assert proxy.process.wait(15) == 0


def test_a_huge_value_passes_both_ways_in_little_memory_and_holds_nobody_up(shards):
    proxy = shards.proxy(shards.servers(1))
    client, other = shards.client(proxy), shards.client(proxy)
    value = random.Random(1).randbytes(MIB) * 80
    sent = encode("SET", "huge", value, "EX", 100) + encode("GET", "huge")
    with growing_by_less_than(proxy, 24 * MIB):
        client.write(sent[:40 * MIB])
        assert other("INCR", "n") == b":1\r\n"
        assert client.write(sent[40 * MIB:]).read() == OK
        wait_until_stuck(lambda: proxy.metric("sent_bytes_total") > MIB and proxy.metric("sent_bytes_total"))
        assert other("INCR", "n") == b":2\r\n"
        assert client.read() == bulk(value)


def test_a_client_that_does_not_read_costs_little_and_later_gets_every_reply(shards):
    proxy = shards.proxy(shards.servers(2))
    client, other = shards.client(proxy), shards.client(proxy)
    values = {name: name.encode() * 20_000 for name in keys(8)}
    client.all([("SET", *pair) for pair in values.items()])
    with growing_by_less_than(proxy, 24 * MIB):
        client.write(b"".join(encode("GET", name) for name in values) * 200)
        wait_until_stuck(lambda: proxy.metric("sent_bytes_total"))
        assert other("EXISTS", *values) == b":8\r\n"
        assert all(client.read() == bulk(value) for _ in range(200) for value in values.values())


def test_a_pipeline_that_is_written_whole_before_any_of_it_is_read(shards):
    client = shards.client(shards.proxy(shards.servers(2)))
    client("SET", "k" * 1000, "v" * 2000)
    assert set(client.all([("GET", "k" * 1000)] * 15_000)) == {bulk("v" * 2000)}


def test_replies_past_the_buffer_become_errors_where_others_wait_behind_them(shards):
    [server] = shards.servers(1)
    proxy = shards.proxy([server], listener={"limits": {"reply_buffer": "8MiB"}}, health_check="off")
    client, other, value = shards.client(proxy), shards.client(proxy), b"x" * (MIB // 2)
    client.all([("SET", "large", value), *[("GET", "none")] * 200])
    with server.frozen():
        client.write(encode("GET", "large") * 100)
        wait_for(lambda: proxy.metric("backend_active_requests") == 100)
        other.send("INCR", "n")
        wait_for(lambda: proxy.metric("backend_active_requests") == 101)
    assert other.read() == b":1\r\n"
    dropped = b"-ERR the reply was dropped: this client's unread replies are over reply_buffer\r\n"
    assert {client.read() for _ in range(100)} == {bulk(value), dropped} and client("GET", "large") == bulk(value)


def test_a_command_over_the_limit_is_refused_at_once_and_skipped(shards):
    servers = shards.servers(2)
    client = shards.client(shards.proxy(servers, listener={"limits": {"command_size": "4MiB"}}))
    for words in [("SET", "a", "x" * 5 * MIB), ("MSET", "a", 1, "b", "x" * 5 * MIB, "c", 1)]:
        assert client.write(encode(*words)[:100]).read() == b"-ERR the command is over the limit of 4194304 bytes\r\n"
        assert client.write(encode(*words)[100:])("EXISTS", "a") == b":0\r\n"
    large = {name: name * 50_000 for name in keys(10)}
    assert client("MSET", *(word for pair in large.items() for word in pair)) == OK and client("MGET", *large) == encode(*large.values())
    assert client.all([("MULTI",), ("SET", "a", "x" * 3 * MIB), ("SET", "a", "x" * 3 * MIB), ("EXEC",)])[-1].startswith(b"-EXECABORT")
    client.write(encode("SET", "cut", "x" * 3 * MIB)[:2 * MIB]).close()
    assert all(server("EXISTS", "cut") == b":0\r\n" for server in servers)
