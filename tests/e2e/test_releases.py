"""What worked against a release keeps working. Each folder of tests/releases has configurations from one, and what its binary made of them.

To record a release, put its configurations into a new folder, and run this file with RINGWAY_RECORD=FOLDER and RINGWAY=ITS_BINARY.
"""
import json
import os
import re

import pytest

from harness import ROOT, keys, wait_for
from harness.proxy import FAST_CHECKS, command, json_lines, pool, write_yaml

RELEASES = sorted((ROOT / "tests/releases").iterdir())


def leaves(value, path=""):
    if isinstance(value, dict):
        return [leaf for name, child in value.items() for leaf in leaves(child, f"{path}.{name}")]
    if isinstance(value, list):
        return [leaf for index, child in enumerate(value) for leaf in leaves(child, f"{path}[{index}]")]
    return [(path, value)]


def shape(title, value):
    kinds = {bool: "boolean", int: "number", float: "number", str: "text"}
    return {title + " " + re.sub(r"\[\d+", "[", path) + ": " + kinds[type(leaf)] for path, leaf in leaves(value) if leaf is not None}


def hold(release, part, facts):
    path = release / f"{part}.txt"
    if os.environ.get("RINGWAY_RECORD") == release.name:
        path.write_text("".join(fact + "\n" for fact in sorted(facts)))
    assert set(path.read_text().splitlines()) - facts == set()


@pytest.mark.engine_neutral
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_its_configurations_mean_the_same_and_place_keys_alike(release, tmp_path, authority):
    (tmp_path / "site.pem").symlink_to(authority.localhost["cert"])
    (tmp_path / "site.key").symlink_to(authority.localhost["key"])
    facts = set()
    for stored in release.glob("*.yaml"):
        (path := tmp_path / stored.name).write_text(stored.read_text())
        effective = json.loads(command("check", "-c", path, "--print").stdout.replace(str(tmp_path), ""))
        facts |= {f"{stored.name} {setting} = {json.dumps(value)}" for setting, value in leaves(effective)}
        for name, settings in effective["pools"].items():
            if "key" in settings and all("address" in backend for backend in settings["backends"]):
                owners = command("locate", "-c", path, "--pool", name, *keys(8, "/key"), "192.0.2.1").stdout.split()[1::2]
                facts.add(f"{stored.name} {name} places on {' '.join(owners)}")
    hold(release, "configurations", facts)


@pytest.mark.engine_neutral
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_its_commands_keep_their_flags_and_their_output(release, tmp_path):
    facts = set()
    for name in re.findall(r"^  ([a-z]+) ", command("--help").stdout, re.MULTILINE):
        facts |= {f"{name} {flag}" for flag in re.findall(r"(?<![\w-])--?[a-z][a-z-]*", command(name, "--help").stdout.split("Example")[0])}
    path = write_yaml(tmp_path / "c.yaml", {"pools": {"p": pool(["a:1", "b:1", "c:1"], algorithm="maglev", table_size=307)}})
    for words in (["shares", "-c", path, "--ranges"], ["plan", path, "--down", "a:1", "--ranges"]):
        facts |= shape(words[0], json.loads(command(*words, "--json").stdout))
        facts |= {f"{words[0]} writes {line}" for line in command(*words).stdout.splitlines()[:8]}
    hold(release, "commands", facts)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_its_admin_routes_metrics_and_log_fields_are_there(release, ringway, backends, tmp_path):
    servers = backends(3)
    proxy = ringway(pool(servers, algorithm="ring", health_check=FAST_CHECKS, hot_keys=True, replicate={"copies": 2}), top={"access_log": {"path": "log"}})
    proxy.get(key="a", headers={"Referer": "r", "User-Agent": "u"})
    facts = shape("log", json_lines(tmp_path / "log", 1))
    for route in ("pools/p/backends/b0/drain", "pools/p/backends/b0/enable", "reload"):
        facts |= shape(route, proxy.api(route, "POST"))
    wait_for(lambda: proxy.api("events"))
    for route in ("pools", "pools/p", "pool-names", "pools/p/locate?key=a", "pools/p/hot-keys", "pools/p/map?change=down&backend=b1", "events"):
        facts |= shape(route, proxy.api(route))
    facts |= {f"{target} answers {proxy.admin(target).status}" for target in ("/", "/healthz", "/readyz", "/metrics")}
    for name, labels, _ in proxy.series():
        fixed = ("kind", "outcome", "result", "log")
        facts.add(f"metric {name} " + ",".join(f"{label}={value}" if label in fixed else label for label, value in labels.items()))
    hold(release, "running", facts)
