"""The commands that only look."""
import json
import os
import pty
import subprocess

import pytest

from harness import BINARY, keys
from harness.proxy import command, write_yaml

pytestmark = pytest.mark.engine_neutral


@pytest.fixture
def config(tmp_path):
    def write(count, name=None, **settings):
        backends = [{"name": f"b{i}", "address": f"10.0.0.{i}:80"} for i in range(count)]
        return write_yaml(tmp_path / f"{name or count}.yaml",
                          {"listeners": [{"listen": 80, "pool": "p"}], "pools": {"p": {"key": "uri", "backends": backends, **settings}}})
    return write


def as_json(*words, **options):
    return json.loads(command(*words, "--json", **options).stdout)


def test_usage(config, tmp_path):
    assert command("--version").stdout.startswith("ringway 0.")
    for name in ("run", "check", "locate", "shares", "plan", "compare", "demo"):
        assert f"Example:\n  ringway {name}" in command(name, "--help").stdout
    path = config(2)
    for words, message in [([], "Subcommands"), (["chek"], "not expected"), (["check"], "ringway.yaml: cannot read"), (["check", "-c", "."], "Is a directory"),
                           (["check", "-c", "/dev/zero"], "16 MiB"), (["locate", "-c", path, "--pool", "q", "k"], 'no pool "q"'),
                           (["locate", "-c", path, "--down", "b7", "k"], 'no backend "b7"'), (["shares", "-c", path, "--ranges"], "no hash ranges"),
                           (["plan", path], "no change"), (["plan", path, path, "--max-moved", "15"], "not a percentage"),
                           (["compare", "--to", "10001"], "not in range")]:
        result = command(*words, status=2, cwd=tmp_path)
        assert message in result.stderr and result.stdout == ""
    assert "no backend is up" in command("locate", "-c", path, "--down", "b0", "--down", "b1", "k", status=1).stderr


def test_the_printed_configuration_is_complete_and_valid(config, tmp_path):
    printed = command("check", "-c", config(2), "--print").stdout
    assert json.loads(printed)["pools"]["p"]["timeouts"] == {"connect": "2s", "response": "1m", "idle": "4s"}
    (tmp_path / "again.json").write_text(printed)
    assert command("check", "-c", tmp_path / "again.json", "--print").stdout == printed


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_key_lists_are_read_as_people_save_them(config, encoding):
    names = [*keys(20_000), "clé 😀"]
    plain = command("locate", "-c", config(5), input="\n".join(names)).stdout
    assert command("locate", "-c", config(5), input="\r\n \r\n".join(names).encode(encoding), text=False).stdout.decode() == plain
    assert plain.startswith(command("locate", "-c", config(5), *names[:3]).stdout)


@pytest.mark.parametrize("algorithm, size", [("ring", 2**64), ("maglev", 65537), ("ketama", 2**32)])
def test_ranges_cover_everything_and_add_up(config, algorithm, size):
    def bounds(entry):
        return [int(str(entry[end]), 0) for end in ("first", "last")]

    old, new = config(4, algorithm=algorithm), config(5, algorithm=algorithm)
    report, held, reached = as_json("shares", "-c", old, "--ranges"), {}, 0
    for entry in report["ranges"]:
        first, last = bounds(entry)
        assert first == reached
        held[entry["backend"]], reached = held.get(entry["backend"], 0) + (last - first + 1) / size, last + 1
    assert reached == size and report["exact"] and held == pytest.approx({backend["name"]: backend["share"] for backend in report["backends"]})
    plan = as_json("plan", old, new, "--ranges")["pools"]["p"]
    assert sum(bounds(entry)[1] - bounds(entry)[0] + 1 for entry in plan["ranges"]) / size == pytest.approx(plan["moved"])
    assert plan["minimum"] == pytest.approx(0.2) and (algorithm == "maglev" or {entry["to"] for entry in plan["ranges"]} == {"b4"})


def test_plan_gates_a_change_and_lists_the_keys_to_warm(config, tmp_path):
    old, new, listed = config(4), config(5), tmp_path / "keys"
    assert "sampled from 1,000,000 keys" in command("plan", old, new, "--max-moved", "21%").stdout
    assert "over --max-moved 15%" in command("plan", old, new, "--max-moved", "15%", status=1).stderr
    assert as_json("plan", old, "--down", "b0")["pools"]["p"]["moved"] == pytest.approx(0.25, abs=0.002)
    assert as_json("plan", old, config(4, "rekeyed", key="path"))["pools"]["p"]["moved"] == pytest.approx(0.75, abs=0.002)

    listed.write_text("\n".join(keys(1000)))
    before, after = (command("locate", "-c", path, input=listed.read_text()).stdout.splitlines() for path in (old, new))
    moved = [f"{was}\t{now.split()[1]}" for was, now in zip(before, after) if was != now]
    assert command("plan", old, new, "--keys", listed, "--list").stdout.splitlines() == moved
    assert as_json("plan", old, new, "--keys", listed)["pools"]["p"]["moved"] == len(moved) / 1000


@pytest.mark.parametrize("before, after, modulo, others, margin", [(10, 11, 0.91, 0.09, 0.012), (4, 5, 0.80, 0.20, 0.025), (4, 3, 0.75, 0.25, 0.025)])
def test_compare_gives_the_textbook_figures(before, after, modulo, others, margin):
    figures = as_json("compare", "--from", before, "--to", after)["algorithms"]
    assert figures["modulo"]["moved"] == pytest.approx(modulo, abs=0.005)
    for name in ("rendezvous", "maglev", "ring", "jump"):
        assert figures[name]["moved"] == pytest.approx(others, abs=margin)


def test_plan_compares_the_keys_of_routes_too(config, tmp_path):
    def keyed(key):
        content = {"listeners": [{"listen": 80, "routes": [{"pool": "p", "key": key}]}], "pools": {"p": {"backends": ["a:1", "b:1"]}}}
        return write_yaml(tmp_path / f"{key}.yaml", content)

    for key, moved in [("header:x-user", 0), ("path", 0.5)]:
        assert as_json("plan", keyed("header:X-User"), keyed(key))["pools"]["p"]["moved"] == pytest.approx(moved, abs=0.002)


def test_plan_follows_each_listener_and_route_to_its_new_pool_and_key(tmp_path):
    def layout(name, pool="a", route_key="uri", pool_key="uri", path="/r"):
        pools = {name: {"key": pool_key, "backends": backends} for name, backends in [("a", ["x:1", "y:1"]), ("b", ["z:1"]), ("twin", ["x:1", "y:1"])]}
        routes = [{"match": {"path": path}, "pool": "a", "key": route_key}]
        return write_yaml(tmp_path / f"{name}.yaml", {"listeners": [{"listen": 80, "pool": pool, "routes": routes}], "pools": pools})

    for change, moved in [({"route_key": "host"}, 0.5), ({"pool_key": "host"}, 0.5), ({"pool": "b"}, 1), ({"pool": "twin"}, 0)]:
        paths = layout("old"), layout("new", **change)
        assert as_json("plan", *paths, "--pool", "a")["pools"]["a"]["moved"] == pytest.approx(moved, abs=0.002), change
        assert "--keys cannot apply" in command("plan", *paths, "--pool", "a", "--keys", "-", input="k", status=2).stderr
    assert "routes differ" in command("plan", layout("old"), layout("new", path="/other")).stdout
    assert "--max-moved" in command("plan", *paths, "--max-moved", "", status=2).stderr


def routed(*routes, **settings):
    return {"listen": 80, "routes": list(routes), **settings}


def to(pool, **match):
    return {"match": match, "pool": pool}


def refusing(**match):
    return {"match": match, "respond": {"status": 403}}


def split(key="client_ip", **pools):
    return routed({"split": {"key": key, "pools": pools}})


PLAIN, TRUSTING = routed(pool="a"), routed(pool="a", trusted_proxies=["10.0.0.0/8"])
BY_TEMPLATE = {"pool": "a", "key": {"template": "{host}/{client_ip}"}}
# The listeners before and after; the share of pool a's keys that move, and a part of the note.
CHANGES = [
    (TRUSTING, PLAIN, 0.5, "trusted_proxies changes"),
    (TRUSTING, {**TRUSTING, "proxy_protocol": True}, 0.5, "proxy_protocol changes"),
    (TRUSTING, {**PLAIN, "trusted_proxies": ["10.128.0.0/9", "10.0.0.0/9"]}, 0, None),
    (routed({"pool": "a", "key": "uri"}, trusted_proxies=["10.0.0.0/8"]), routed({"pool": "a", "key": "uri"}), 0, None),
    (routed({"pool": "a", "key": ["cookie:s", "client_ip"]}, trusted_proxies=["::1"]), routed({"pool": "a", "key": ["cookie:s", "client_ip"]}), 0, "fallback"),
    (routed({"pool": "a", "key": {"from": "path", "regex": "a"}}), routed({"pool": "a", "key": {"from": "path", "regex": "b"}}), 0.5, "key changes"),
    (routed({"pool": "a", "key": {"from": ["path"]}}), routed({"pool": "a", "key": "path"}), 0, None),
    (PLAIN, routed(to("a", path="/x")), 1, "without a pool"),
    (PLAIN, routed(refusing(path_prefix="/"), pool="a"), 1, "without a pool"),
    (routed(to("a", path="/x/y")), routed(refusing(path_prefix="/x"), pool="a"), 1, "without a pool"),
    ([PLAIN, {**PLAIN, "listen": 81}], PLAIN, 1, "without a pool"),
    (PLAIN, routed(refusing(path="/admin"), pool="a"), 0, "answers some"),
    (routed(refusing(path="/admin"), pool="a"), routed(refusing(path="/admin"), pool="a"), 0, None),
    (PLAIN, {**PLAIN, "listen": 81}, 0, "listeners or routes differ"),
    (routed(to("a", host=["x", "y"])), routed(to("a", host="y"), to("a", host="x")), 0, "routes differ"),
    (routed(to("a", path_regex="a")), routed(to("a", path_regex="a|b")), 0, "routes differ"),
    (routed(to("a", path_regex="a"), to("a", path_regex="b")), routed(to("a", path_regex="b")), 1, "without a pool"),
    (routed(BY_TEMPLATE), routed(BY_TEMPLATE, protocol="tcp"), 0.5, "protocol changes"),
    (routed(to("a", path_prefix="/x"), pool="b"), routed(pool="b"), 1, "pool b instead"),
    (PLAIN, split(a=95, b=5), 0.05, "a split sends"),
    (split(a=80, b=20), split(a=60, b=40), 0.25, "a split sends"),
    (split(a=60, b=40), split(a=80, b=20), 0, None),
    (split(a=80, b=20), split("uri", a=80, b=20), 0.2, "split key changes"),
]


@pytest.mark.parametrize("before, after, moved, note", CHANGES)
def test_plan_sees_what_routing_does_to_a_pools_requests(tmp_path, before, after, moved, note):
    pools = {"a": {"algorithm": "maglev", "backends": ["x:1", "y:1"]}, "b": {"algorithm": "maglev", "backends": ["z:1"]}}
    paths = [write_yaml(tmp_path / name, {"listeners": listeners, "pools": pools}) for name, listeners in [("old.yaml", before), ("new.yaml", after)]]
    change = as_json("plan", *paths, "--pool", "a")["pools"]["a"]
    assert change["moved"] == pytest.approx(moved, abs=0.002)
    assert note in change["note"] if note else "note" not in change


@pytest.mark.parametrize("pin, moved, note", [(True, 0, "only if its backend leaves"), (False, 0.5, "no longer pinned")])
def test_plan_knows_of_pinned_sessions(tmp_path, pin, moved, note):
    paths = [write_yaml(tmp_path / name, {"listeners": PLAIN, "pools": {"a": {"sticky_cookie": {"name": "s", "pin": pins}, "backends": ["x:1", "y:1"]}}})
             for name, pins in [("old.yaml", True), ("new.yaml", pin)]]
    change = as_json("plan", *paths)["pools"]["a"]
    assert change["moved"] == pytest.approx(moved, abs=0.002) and note in change["note"]


def test_compare_shows_a_rings_deviation():
    for vnodes, deviation in [(100, 0.10), (400, 0.05)]:
        assert as_json("compare", "--from", 199, "--to", 200, "--vnodes", vnodes)["algorithms"]["ring"]["deviation"] == pytest.approx(deviation, rel=0.12)


def test_colour_appears_only_on_a_terminal(config):
    words = ["shares", "-c", config(2, algorithm="maglev")]
    piped = command(*words).stdout
    assert "█" in piped and "\x1b" not in piped
    reader, terminal = pty.openpty()
    subprocess.run([BINARY, *words], stdout=terminal, env={"TERM": "xterm"}, check=True)
    assert b"\x1b[1m" in os.read(reader, 4096)


def test_check_refuses_a_blank_that_no_path_can_match(tmp_path):
    def check(pattern, status):
        path = write_yaml(tmp_path / "blank.yaml", {"listeners": routed(refusing(path_regex=pattern))})
        return command("check", "-c", path, status=status).stderr

    for pattern in ("^/my files", r"^/[a-z]+\ b"):
        assert "write %20" in check(pattern, 2)
    for pattern in ("^/my%20files", r"^/[^\] ]+$"):
        check(pattern, 0)
