"""Members that follow a file."""
import json
import os
import time

import pytest

from harness import keys, wait_for
from harness.name_server import NameServer
from harness.proxy import command, pool, write_yaml


def test_members_follow_the_file_and_outlast_its_faults(ringway, backends, tmp_path):
    servers = backends(3)
    path = write_yaml(tmp_path / "backends.yaml", [servers[0].entry(weight=2), servers[1].entry(zone="z")])
    proxy = ringway(pool([{"file": "backends.yaml"}]))
    assert proxy.owners(keys(50)) == proxy.expected_owners(keys(50)) and proxy.backends()["b0"]["weight"] == 2
    for count, damage in enumerate([lambda: path.write_text("- 10.0.0.1"), lambda: path.write_text(""), path.unlink], 1):
        damage()
        wait_for(lambda: proxy.metric("discovery_failures_total", pool="p", source=f"file:{path}") == count)
        assert proxy.states() == {"b0": "up", "b1": "up"}
    assert f"{path}:1:3: address:" in proxy.log() and proxy.metric("discovery_age_seconds") > 0

    path.write_text(json.dumps([servers[1].entry(down=True), servers[2].address]))
    wait_for(lambda: proxy.states() == {"b1": "down", servers[2].address: "up"})
    assert proxy.metric("discovery_age_seconds") == 0 and set(proxy.expected_owners(keys(20)).values()) == {servers[2].address}
    write_yaml(path, [])
    wait_for(lambda: proxy.states() == {})


def test_a_half_written_file_is_not_taken_even_at_a_reload(ringway, tmp_path):
    path = write_yaml(tmp_path / "backends.yaml", ["127.0.0.1:1", "127.0.0.1:2"])
    proxy = ringway(pool([{"file": str(path)}]))
    with path.open("w") as writer:
        print("- 127.0.0.1:1", file=writer, flush=True)
        time.sleep(0.5)
        proxy.reload()
        assert len(proxy.states()) == 2
        print("- 127.0.0.1:2\n- 127.0.0.1:3", file=writer)
    wait_for(lambda: len(proxy.states()) == 3)
    assert len(proxy.api("events")) == 1


def test_a_file_may_hold_names_and_stand_beside_other_entries(ringway, own, tmp_path):
    dns = own(NameServer({"db.test": ["127.0.0.2", "127.0.0.3"]}))
    old = write_yaml(tmp_path / "old.yaml", [{"dns": "db.test.:9"}])
    proxy = ringway(pool(["127.0.0.1:9", {"file": str(old)}]), top={"dns": {"servers": [dns.address]}})
    assert set(proxy.states()) == {f"127.0.0.{i}:9" for i in (1, 2, 3)}
    proxy.pool["backends"][1]["file"] = str(write_yaml(tmp_path / "new.yaml", [{"dns": "db.test.:9"}, "127.0.0.4:9"]))
    plan = command("plan", proxy.path, write_yaml(tmp_path / "next.yaml", proxy.config))
    assert "127.0.0.4:9" in plan.stdout and "new.yaml: 3 backends" in plan.stderr


@pytest.mark.engine_neutral
@pytest.mark.parametrize("content, more, said", [
    (None, {}, "cannot read"),
    (os.mkfifo, {}, "not a regular file"),
    ("", {}, "expected a list of backends"),
    ("[a:1, a:1]", {}, "list.yaml:1:7: duplicate backend name"),
    ("[{file: list.yaml}]", {}, "belongs in the configuration itself"),
    ("[{address: a:1, id: 3}]", {}, "only haproxy_consistent"),
    (str([f"a:{i + 1}" for i in range(10001)]), {}, "over the limit of 10,000"),
    ("[a:1]", {"weight": 2}, "the file says this")], ids=["absent", "pipe", "empty", "twice", "nested", "id", "long", "weight"])
def test_a_wrong_file_is_refused_at_once(tmp_path, content, more, said):
    if content is not None:
        content(tmp_path / "list.yaml") if callable(content) else (tmp_path / "list.yaml").write_text(content)
    path = write_yaml(tmp_path / "c.yaml", {"listeners": [{"listen": 1, "pool": "p"}], "pools": {"p": pool([{"file": "list.yaml", **more}])}})
    assert said in command("check", "-c", path, status=2).stderr
