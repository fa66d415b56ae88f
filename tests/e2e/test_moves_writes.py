"""Nothing stale and nothing twice while keys move: each statement of docs/moves.md about writes."""
import threading

import pytest

from harness import wait_for
from harness.backends import hang_up
from harness.moves import FOREVER, HEADER, Store, Tier
from harness.proxy import FAST_CHECKS, pool
from harness.wire import encode_head

ALL = {"warm": FOREVER, "header": HEADER, "fallback": [404]}
AT_ONCE = {"header": HEADER, "fallback": [404]}
BOTH = pytest.mark.parametrize("moves", [ALL, AT_ONCE], ids=["warming", "at once"])


@pytest.fixture
def stores(own):
    return [own(Store(f"b{i}")) for i in range(5)]


def stated(ringway, stores, moves):
    """An instance whose file says that the pool has grown from three backends to four."""
    tier = Tier(ringway, stores, 4, moves, previous="was", start={"pools": {"was": pool(stores[:3])}})
    tier.before = tier.proxy.expected_owners(Tier.KEYS, "--down", "b3")
    return tier, [key for key in Tier.KEYS if tier.owners[key] == "b3"]


def leave_at_old_owners(tier, moved):
    for key in moved:
        tier.old(key).values[key, "/"] = tier.new(key).values.pop((key, "/"))


@BOTH
@pytest.mark.parametrize("method", ["DELETE", "PURGE"])
def test_a_delete_reaches_the_old_owner_and_then_the_new_one(ringway, stores, moves, method):
    tier = Tier(ringway, stores, 3, moves)
    key, both, *_ = tier.change(stores[:4])
    left = []
    stores[3].before = lambda call: left.append((key, "/") in tier.old(key).values)
    response = tier.send(method, key, b"why")
    assert (response.status, response.body, left) == (200, tier.before[key].encode(), [False])
    assert [[request.body for request in store.got(method)] for store in (tier.old(key), stores[3])] == [[b"why"]] * 2
    assert tier.read(key)[0] == tier.send(method, key).status == 404
    stores[3].values[both, "/"] = b"old"
    assert tier.send(method, both).body == b"b3" and tier.read(both)[0] == 404
    staying = next(key for key in Tier.KEYS if tier.owners[key] != "b3")
    tier.send(method, staying)
    assert sum(len(store.got(method, staying)) for store in stores) == 1


def test_a_delete_that_the_old_owner_fails_or_refuses_says_so(ringway, stores):
    tier = Tier(ringway, stores, 3, AT_ONCE, ejection="off")
    refused, failed, broken, *_ = tier.change(stores[:4])
    tier.old(refused).answer(403, "DELETE", b"x" * 1_100_000)
    assert tier.send("DELETE", refused).status == 403 and tier.read(refused)[:2] == (200, b"old")
    tier.old(failed).answer(500, "DELETE")
    assert tier.send("DELETE", failed).status == 500 and tier.read(failed)[0] == 404
    tier.old(broken).before = hang_up
    assert tier.send("DELETE", broken).status == 502 and len(stores[3].got("DELETE")) == 3


@pytest.mark.parametrize("fault", ["break", "status"])
def test_a_delete_that_the_owner_fails_is_not_saved_by_a_retry(ringway, stores, fault):
    tier = Tier(ringway, stores, 3, AT_ONCE, retry={"statuses": [500]})
    key = tier.change(stores[:4])[0]
    tier.send("PUT", key, b"new")
    stores[3].before = hang_up if fault == "break" else lambda call: call.reply(500) or True
    assert tier.send("DELETE", key).status == {"break": 502, "status": 500}[fault] and len(tier.old(key).got("DELETE")) == 1


def test_a_delete_that_finds_the_owner_away_holds_when_it_returns(ringway, stores):
    tier = Tier(ringway, stores, 3, AT_ONCE)
    key = tier.change(stores[:4])[0]
    tier.send("PUT", key, b"new")
    stores[3].stop()
    assert tier.send("DELETE", key).status == 200
    stores[3].start()
    assert tier.read(key)[0] == 404


def test_a_delete_that_missed_the_old_owner_holds_under_any_query(ringway, stores):
    tier = Tier(ringway, stores, 3, AT_ONCE)
    key = tier.change(stores[:4])[0]
    tier.old(key).stop()
    tier.send("DELETE", key, target="/?signature=1")
    tier.old(key).start()
    assert tier.read(key)[0] == 404


def test_an_owner_that_was_down_at_the_change_is_remembered(ringway, stores):
    tier = Tier(ringway, stores, 3, AT_ONCE, health_check=FAST_CHECKS)
    stores[0].stop()
    tier.proxy.wait_state("b0", "down")
    key = next(key for key in tier.change(stores[:4]) if tier.before[key] == "b0")
    stores[0].start()
    wait_for(lambda: tier.proxy.settled_states()["b0"] == "up")
    assert {tier.read(key)[:2] for key in Tier.KEYS} == {(200, b"old")}
    assert tier.send("DELETE", key).status == 200 and (key, "/") not in stores[0].values


def test_an_earlier_stand_in_is_outdated_and_gets_deletes(ringway, stores):
    tier = Tier(ringway, stores, 4, AT_ONCE)
    key = tier.change(stores[1:4])[0]
    tier.new(key).stop()
    stand_in = tier.stores[tier.send("PUT", key, b"new").backend]
    tier.new(key).start()
    assert tier.send("PUT", key, b"newer").backend == tier.owners[key]
    tier.new(key).stop()
    assert tier.read(key)[0] == 404 and tier.send("DELETE", key).status == 200 and (key, "/") not in stand_in.values


def test_deletes_do_not_wait_for_each_others_permits(ringway, stores):
    tier = Tier(ringway, stores, 2, {"standby": "1%"}, queue={"timeout": "5s"})
    tier.change(backends=[store.entry(max_requests=1) for store in stores[:2]])
    with tier.proxy.connect() as one, tier.proxy.connect() as other:
        for wire, store in zip((one, other), stores):
            fields = {"Host": "a", "X-Key": tier.proxy.key_of(store), "Expect": "100-continue", "Content-Length": 1}
            wire.send(encode_head("DELETE / HTTP/1.1", fields))
            assert wire.head().status == 100
        one.send(b"x")
        other.send(b"x")
        assert (one.response().status, other.response().status) == (404, 404)


def test_stating_a_move_that_is_under_way_keeps_its_notes(ringway, stores):
    tier = Tier(ringway, stores, 3, AT_ONCE)
    written, untouched, *_ = tier.change(stores[:4])
    tier.send("PUT", written, b"new")
    stores[3].values.clear()
    for name in ("was", "renamed"):
        tier.proxy.config["pools"] = {"p": tier.proxy.pool, name: pool(stores[:3])}
        tier.change(previous=name, moves={**AT_ONCE, "window": "1ms"})
        assert (tier.read(written)[0], tier.read(untouched)[0], len(tier.moves()["active"])) == (404, 200, 1)


def test_a_conditional_delete_is_judged_by_the_current_value(ringway, stores):
    def judge(call):
        if (tag := call.request.get("If-Match")) and tag.encode() != call.backend.values.get((call.request.get("X-Key"), "/")):
            return call.reply(412) or True

    def delete(key, tag):
        status = tier.proxy.get("/", key, {"If-Match": tag}, method="DELETE").status
        return status, [store.values[key, "/"] for store in stores if (key, "/") in store.values]

    tier = Tier(ringway, stores, 3, AT_ONCE)
    untouched, written, *_ = tier.change(backends=[store.entry(max_requests=1) for store in stores[:4]])
    tier.send("PUT", written, b"new")
    for store in stores:
        store.before = judge
    assert (delete(untouched, "wrong"), delete(untouched, "old")) == ((412, [b"old"]), (200, []))
    assert (delete(written, "old"), delete(written, "new")) == ((412, [b"old", b"new"]), (200, []))


def test_a_deletes_body_is_asked_for_and_bounded(ringway, stores):
    tier = Tier(ringway, stores, 3, AT_ONCE)
    key, other, *_ = tier.change(stores[:4])
    with tier.proxy.connect() as wire:
        wire.send(encode_head("DELETE / HTTP/1.1", {"Host": "a", "X-Key": key, "Expect": "100-continue", "Content-Length": 1 << 20}))
        assert wire.head().status == 100
        wire.send(bytes(1 << 20))
        assert wire.response().status == 200 and len(stores[3].whole[0].body) == 1 << 20
    assert tier.send("DELETE", other, bytes((1 << 20) + 1)).status == 413 and tier.read(other)[0] == 200


@BOTH
def test_what_was_deleted_while_the_old_owner_was_away_stays_deleted(ringway, stores, moves):
    tier = Tier(ringway, stores, 3, moves, health_check=FAST_CHECKS)
    key = tier.change(stores[:4])[0]
    tier.old(key).stop()
    assert tier.send("DELETE", key).status == 404
    tier.old(key).start()
    wait_for(lambda: set(tier.proxy.settled_states().values()) == {"up"})
    assert tier.read(key)[::2] == (404, "b3") and not stores[3].requests[-1].get(HEADER)


@BOTH
@pytest.mark.parametrize("method", ["PUT", "POST"])
def test_a_write_is_sent_once_and_no_worker_reads_the_older_value_again(ringway, stores, moves, method):
    tier = Tier(ringway, stores, 3, moves)
    moved = tier.change(stores[:4])
    with tier.proxy.connect() as writer, tier.proxy.connect() as reader:
        for key in moved:
            assert reader.request("/", {"X-Key": key}).body == b"old"
            assert writer.request("/", {"X-Key": key}, method, b"new").backend == "b3"
            assert reader.request("/", {"X-Key": key}).body == b"new"
    assert [len(store.got(method)) for store in stores] == [0, 0, 0, len(moved), 0]
    key = moved[0]
    tier.old(key).values[key, "/other"] = b"kept"
    assert tier.read(key, "/other")[:2] == (200, b"kept")
    stores[3].values.clear()
    assert tier.read(key)[0] == 404
    stores[3].stop()
    assert tier.read(key)[0] == 404


def test_a_refused_write_changes_nothing_and_a_doubtful_one_hides_nothing(ringway, stores):
    tier = Tier(ringway, stores, 3, {**ALL, "standby": "1%"})
    key = tier.change(stores[:4])[0]
    stores[3].answer(403, "POST")
    assert tier.send("POST", key, b"new").status == 403 and tier.read(key) == (200, b"old", tier.before[key])
    stores[3].answer(500, "POST")
    assert tier.send("POST", key, b"new").status == 500 and tier.read(key)[:2] == (200, b"old")
    stores[3].values[key, "/"] = b"new"
    assert tier.read(key) == (200, b"new", "b3")


def test_a_read_that_a_write_overtakes_is_not_copied(ringway, stores):
    tier = Tier(ringway, stores, 3, ALL)
    key, gate = tier.change(stores[:4])[0], threading.Event()
    tier.old(key).before = lambda call: not gate.wait(20)
    with tier.proxy.connect() as wire:
        wire.send(encode_head("GET / HTTP/1.1", {"Host": "localhost", "X-Key": key}))
        wait_for(lambda: tier.old(key).requests)
        tier.send("PUT", key, b"new")
        gate.set()
        assert wire.response().body == b"old" and tier.copies() == 0


def test_a_second_change_leaves_each_key_with_whoever_has_it(ringway, stores):
    tier = Tier(ringway, stores, 3, ALL)
    written, deleted, *untouched = tier.change(stores[:4])
    first = tier.before
    tier.send("PUT", written, b"new")
    tier.change([*stores[:3], stores[4]], seed=1)
    tier.wait_phases("warming", "warming")
    assert tier.read(written) == (200, b"new", "b3")
    assert [tier.read(key) for key in untouched] == [(200, b"old", first[key]) for key in untouched]
    assert tier.copies() > 0 and not stores[3].copies()
    assert all(copy.get(HEADER) == tier.stores[first[key]].address for key in untouched for copy in tier.new(key).copies(key))
    assert tier.send("DELETE", deleted).status == 200
    assert {store.name for store in stores if store.got("DELETE")} == {first[deleted], "b3", tier.owners[deleted]}
    tier.change(moves=AT_ONCE)
    assert [tier.read(key)[:2] for key in [written, *untouched]] == [(200, b"new"), *[(200, b"old")] * len(untouched)]


@BOTH
def test_a_key_that_moves_back_stays_with_its_last_write_while_the_moves_last(ringway, stores, moves):
    tier = Tier(ringway, stores, 3, moves)
    key, again, *_ = tier.change(stores[:4])
    for one in (key, again):
        tier.send("PUT", one, b"new")
    tier.change(stores[:3], moves=AT_ONCE)
    assert tier.read(key) == (200, b"new", "b3")
    assert tier.send("PUT", again, b"newer").backend == tier.owners[again] and tier.read(again) == (200, b"newer", tier.owners[again])
    tier.change(moves={**AT_ONCE, "window": "1ms"})
    assert tier.read(key) == (200, b"old", tier.owners[key])


def test_without_warm_a_stated_move_holds_on_every_instance_and_across_a_restart(ringway, stores):
    (one, moved), (other, _) = stated(ringway, stores, AT_ONCE), stated(ringway, stores, AT_ONCE)
    leave_at_old_owners(one, moved)
    written, deleted, untouched, *_ = moved
    one.send("PUT", written, b"new")
    one.send("DELETE", deleted)
    one.proxy.stop()
    one.proxy.start()
    for tier in (one, other):
        assert [tier.read(key)[:2] for key in (written, deleted, untouched)] == [(200, b"new"), (404, b"not at b3"), (200, b"old")]
    stores[3].stop()
    assert other.read(written)[1] == b"old"  # one limit: it does not know that its stand-in is outdated
    stores[3].start()
    # Another: only the instance that saw a write knows not to look further once the new owner has lost it.
    other.send("PUT", written, b"newer")
    stores[3].values.clear()
    assert (other.read(written)[0], one.read(written)[1]) == (404, b"old")
    del one.proxy.pool["previous"]
    one.change()
    assert one.read(untouched)[0] == 404 and one.moves()["active"] == []


def test_while_warming_deletes_hold_everywhere_and_other_writes_only_where_they_were_seen(ringway, stores):
    (one, moved), (other, _) = stated(ringway, stores, ALL), stated(ringway, stores, ALL)
    leave_at_old_owners(one, moved)
    written, deleted, *_ = moved
    one.send("PUT", written, b"new")
    one.send("PUT", written, b"made", "/made")
    one.send("DELETE", deleted)
    assert (one.read(written)[1], other.read(written)[1], other.read(written, "/made")[1]) == (b"new", b"old", b"made")
    one.proxy.stop()
    one.proxy.start()
    assert one.read(written)[1] == b"old" and one.read(deleted)[0] == other.read(deleted)[0] == 404
    other.change(moves={**ALL, "warm": "1ms"})
    assert other.read(written)[1] == b"new"


def test_a_restart_forgets_a_move_that_is_not_stated(ringway, stores):
    tier = Tier(ringway, stores, 3, ALL)
    written, untouched, *_ = tier.change(stores[:4])
    tier.send("PUT", written, b"new")
    tier.proxy.stop()
    tier.proxy.start()
    assert (tier.read(written)[1], tier.read(untouched)[0], tier.moves()["active"]) == (b"new", 404, [])


def test_previous_knows_a_server_by_its_address_and_can_be_chained(ringway, stores):
    pools = {"v1": pool([stores[0].entry(name="same")]), "v2": pool([stores[1].entry(name="same")], previous="v1", moves=AT_ONCE)}
    proxy = ringway(pool([stores[2].entry(name="same")], previous="v2", moves=AT_ONCE), pools=pools)
    stores[0].values["k", "/"] = b"oldest"
    assert proxy.get(key="k").body == b"oldest" and proxy.get(key="k", method="DELETE").status == 200
    assert [len(store.got("DELETE")) for store in stores[:3]] == [1, 1, 1]
    proxy.pool["backends"] = [stores[1].entry(name="renamed")]
    proxy.reload()
    proxy.get(key="k", method="DELETE")
    assert [len(store.got("DELETE")) for store in stores[:2]] == [2, 2]


def test_a_standby_gets_deletes_and_never_serves_what_a_write_has_outdated(ringway, stores):
    tier = Tier(ringway, stores, 4, {"standby": "100%"})
    orders = tier.proxy.locate(Tier.KEYS, "--replicas", 2)
    written, deleted, untouched, *_ = held = [key for key in Tier.KEYS if tier.owners[key] == "b0"]
    for key in held:
        tier.stores[orders[key][1]].values[key, "/"] = b"old"
    tier.send("PUT", written, b"new")
    assert tier.send("PURGE", deleted).status == 200 and tier.read(written)[1] == b"new" and tier.copies(kind="standby") == 0
    stores[0].stop()
    assert [tier.read(key)[0] for key in (written, deleted, untouched)] == [404, 404, 200]
    assert tier.send("PUT", written, b"newer").backend == orders[written][1] and tier.read(written)[1] == b"newer"
    assert tier.send("PURGE", untouched).status == 200
    stores[0].start()
    tier.change(ejection="off")
    assert (tier.read(written)[1], tier.read(untouched)[0], tier.read(deleted)[2]) == (b"newer", 404, "b0")


def replicated(ringway, stores, size, moves, copies=2):
    tier = Tier(ringway, stores, size, moves, replicate={"copies": copies, "write_quorum": copies}, health_check=FAST_CHECKS)
    assert {tier.send("PUT", key, b"old").status for key in Tier.KEYS} == {201}
    return tier


@pytest.mark.parametrize("moves", [{"warm": FOREVER}, {"fallback": [404]}])
def test_no_old_replica_serves_a_value_that_has_been_replaced(ringway, stores, moves):
    tier = replicated(ringway, stores, 2, moves)
    tier.change(stores[:4])
    put_new(tier)
    stop(tier, *stores[2:4])
    for key in Tier.KEYS:
        survives = b"new" in (store.values[key, "/"] for store in stores[:2])
        assert tier.read(key)[:2] == (200, b"new") if survives else b"only an older value" in tier.read(key)[1]


def put_new(tier):
    assert {tier.send("PUT", key, b"new").status for key in Tier.KEYS} == {201}


def stop(tier, *stores):
    for store in stores:
        store.stop()
        tier.proxy.wait_state(store, "down")


def test_a_replica_that_is_added_after_a_write_is_not_taken_to_have_it(ringway, stores):
    tier = Tier(ringway, stores, 2, {"fallback": [404]})
    tier.change(stores[:3])
    put_new(tier)
    tier.change(stores[:2], replicate={"copies": 2})
    assert {tier.read(key)[:2] for key in Tier.KEYS} == {(200, b"new")}


def test_every_stand_in_that_took_a_write_serves_it_and_gets_its_delete(ringway, stores):
    tier = replicated(ringway, stores, 2, {"fallback": [404]})
    moved = tier.change(stores[:4])
    stop(tier, *stores[2:4])
    put_new(tier)
    for store in stores[2:4]:
        store.start()
        tier.proxy.wait_state(store, "up")
    assert {tier.send("DELETE", key).status for key in moved[:5]} == {200}
    assert not any((key, "/") in store.values for key in moved[:5] for store in stores)
    stop(tier, stores[0])
    assert {tier.read(key)[:2] for key in set(Tier.KEYS) - set(moved[:5])} == {(200, b"new")}


def test_after_an_undo_either_replica_of_the_write_serves_it(ringway, stores):
    tier = replicated(ringway, stores, 2, {"fallback": [404]})
    tier.change(stores[2:4])
    put_new(tier)
    tier.change(stores[:2])
    stores[2].stop()
    wait_for(lambda: {tier.read(key) for key in Tier.KEYS} == {(200, b"new", "b3")})


def test_fewer_copies_alone_are_a_move(ringway, stores):
    tier = replicated(ringway, stores, 4, {"fallback": [404]}, copies=3)
    tier.change(replicate={"copies": 2, "write_quorum": 2})
    assert {tier.send("DELETE", key).status for key in Tier.KEYS} == {200}
    assert not any(store.values for store in stores)


def test_a_fallback_asks_each_old_replica(ringway, stores):
    tier = replicated(ringway, stores, 2, {"fallback": [404]})
    tier.change(stores[2:4])
    stores[0].stop()
    assert {tier.read(key) for key in Tier.KEYS} == {(200, b"old", "b1")}


def test_a_delete_reaches_the_copies_of_before_when_there_are_fewer_now(ringway, stores):
    tier = replicated(ringway, stores, 3, {"fallback": [404]}, copies=3)
    tier.change(stores[:4], replicate={"copies": 2, "write_quorum": 2})
    assert {tier.send("DELETE", key).status for key in Tier.KEYS} == {200}
    assert not any(store.values for store in stores)


def test_with_replicas_a_delete_reaches_each_old_and_new_copy_once(ringway, stores):
    tier = Tier(ringway, stores, 3, ALL, replicate={"copies": 2, "write_quorum": 2})
    before = tier.proxy.locate(Tier.KEYS, "--replicas", 2)
    written, *moved = tier.change(stores)
    after = tier.proxy.locate(Tier.KEYS, "--replicas", 2)
    assert tier.read(written) == (200, b"old", tier.before[written])
    tier.send("PUT", written, b"new")
    assert [store.name for store in stores if store.got("PUT")] == sorted(after[written]) and tier.read(written)[1] == b"new"
    for key in set(Tier.KEYS) - {written}:
        assert tier.send("DELETE", key).status in (200, 404)
        assert [store.name for store in stores for _ in store.got("DELETE", key)] == sorted({*before[key], *after[key]})
