"""The files in conf/ and docs/, the installed library and the Debian package."""
import functools
import json
import operator
import re
import subprocess

import jsonschema
import pytest
import yaml

from harness import BINARY, PEERS, ROOT, SANITIZED
from harness.proxy import command, write_yaml

pytestmark = pytest.mark.engine_neutral

SCHEMA = json.loads((ROOT / "conf/ringway.schema.json").read_text())
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CONFIGURATIONS = {
    **{path.name: path.read_text() for path in [ROOT / "conf/ringway.yaml", *sorted(ROOT.glob("conf/examples/*"))]},
    "compose": (ROOT / "conf/compose/ringway.yaml").read_text(),
    "kubernetes": next(yaml.safe_load_all((ROOT / "conf/kubernetes/ringway.yaml").read_text()))["data"]["ringway.yaml"].replace("/run/ringway/", ""),
    **{f"{path.relative_to(ROOT)}-{i}": block for path in MANUAL
       for i, block in enumerate(re.findall(r"```yaml\n(.*?)```", path.read_text(), re.DOTALL))}}


def run(*words, **options):
    return subprocess.run(list(map(str, words)), check=True, text=True, stdout=subprocess.PIPE, **options).stdout


@pytest.fixture
def named_files(tmp_path, authority):
    """A folder with the files that the examples name."""
    for name, target in {"site.pem": authority.localhost["cert"], "site.key": authority.localhost["key"], "ca.pem": authority.cert}.items():
        (tmp_path / name).symlink_to(target)
    for name in ("admin.secret", "clients.secret", "backends.secret"):
        (tmp_path / name).write_text("secret\n")
    (tmp_path / "users.htpasswd").write_text("alice:!\n")
    write_yaml(tmp_path / "backends.yaml", ["10.0.0.1:8080"])
    write_yaml(tmp_path / "kubeconfig", {
        "clusters": [{"name": "c", "cluster": {"server": "https://127.0.0.1:6443"}}], "users": [{"name": "u", "user": {"token": "secret"}}],
        "contexts": [{"name": "staging", "context": {"cluster": "c", "user": "u"}}]})
    return tmp_path


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_each_example_is_valid_without_warnings_and_fits_the_schema(named_files, monkeypatch, name):
    for variable in ("CLIENT_PASSWORD", "SHARD_PASSWORD"):
        monkeypatch.setenv(variable, "secret")
    (path := named_files / "example.yaml").write_text(CONFIGURATIONS[name])
    result = command("check", "-c", path, "--strict", "--print")
    assert result.stderr == ""
    for content in (yaml.safe_load(CONFIGURATIONS[name]), json.loads(result.stdout)):
        jsonschema.validate(content, SCHEMA)


def settings_in(content, node=SCHEMA, place=""):
    """Each setting that the content gives, by its place in the schema, such as pool.retry.attempts."""
    if not isinstance(node, dict):
        return
    if "$ref" in node:
        steps = node["$ref"].split("/")[1:]
        yield from settings_in(content, functools.reduce(operator.getitem, steps, SCHEMA), ".".join(steps[1::2]))
    for branch in [*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())]:
        yield from settings_in(content, branch, place)
    for item in content if isinstance(content, list) else ():
        yield from settings_in(item, node.get("items"), place)
    for key, value in content.items() if isinstance(content, dict) else ():
        if key in node.get("properties", ()):
            yield f"{place}.{key}"
            yield from settings_in(value, node["properties"][key], f"{place}.{key}")
        else:
            yield from settings_in(value, node.get("additionalProperties"), place)


def all_settings(node=SCHEMA, place=""):
    for word, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        if word == "definitions":
            for name, definition in child.items():
                yield from all_settings(definition, name)
        elif word == "properties":
            for key, setting in child.items():
                yield f"{place}.{key}"
                yield from all_settings(setting, f"{place}.{key}")
        else:
            yield from all_settings(child, place)


def test_each_setting_is_in_an_example():
    shown = {setting for text in CONFIGURATIONS.values() for setting in settings_in(yaml.safe_load(text))}
    assert sorted(set(all_settings()) - shown) == []


def test_the_schema_and_the_manual_have_exactly_the_parsers_keys(tmp_path):
    source = "".join(path.read_text() for path in ROOT.glob("src/config/**/*.cpp"))
    parsed = set(re.findall(r'\b(?:read\w*|require|section|feature|each\w*)\(\s*(?:section, )?"(\w+)"', source))
    assert {setting.rpartition(".")[2] for setting in all_settings()} == parsed
    assert parsed <= set(re.findall(r"\w+", "".join(path.read_text() for path in MANUAL)))
    refusal = command("check", "-c", write_yaml(tmp_path / "c.yaml", {"pools": {"p": {"algorithm": "?"}}}), status=2).stderr
    listed = SCHEMA["definitions"]["pool"]["properties"]["algorithm"]["anyOf"][0]["enum"]
    assert set(re.search("is not one of (.*)", refusal)[1].split(", ")) == set(listed)


def test_the_alert_rules_pass_their_tests():
    for words in (["check", "config", "prometheus.yml"], ["test", "rules", "alerts_test.yml"]):
        assert "SUCCESS" in run(PEERS / "bin/promtool", *words, cwd=ROOT / "conf/prometheus")


def test_completion_offers_subcommands_and_flags():
    script = f'source {ROOT}/conf/ringway.bash; COMP_WORDS=(ringway "$@"); COMP_CWORD=$#; _ringway {BINARY}; echo "${{COMPREPLY[@]}}"'
    assert [run("bash", "-c", script, "-", *words).split() for words in (["c"], ["plan", "--m"])] == [["check", "compare"], ["--max-moved"]]


@pytest.mark.skipif(SANITIZED, reason="a sanitized library links only into sanitized programs")
def test_a_program_builds_against_the_installed_library(tmp_path):
    run("cmake", "--install", BINARY.parent, "--prefix", tmp_path / "prefix")
    run("cmake", "-G", "Ninja", "-S", ROOT / "examples/locate", "-B", tmp_path / "build", f"-DCMAKE_PREFIX_PATH={tmp_path}/prefix")
    run("cmake", "--build", tmp_path / "build")
    backends = [{"name": name, "address": "a:1", "weight": weight} for name, weight in zip("abc", [1, 1, 2])]
    path = write_yaml(tmp_path / "c.yaml", {"pools": {"p": {"algorithm": "maglev", "backends": backends}}})
    located = run(tmp_path / "prefix/bin/ringway", "locate", "-c", path, "--replicas", 2, "user-42")
    assert run(tmp_path / "build/locate") == located + "without c, 0.499992 of the keys move\n"
    assert not any("boost" in header.read_text() for header in (tmp_path / "prefix/include").rglob("*.hpp"))


@pytest.mark.skipif(SANITIZED, reason="only release builds are packaged")
def test_the_package_is_complete_and_its_binary_hardened(tmp_path):
    run("cpack", "--config", BINARY.parent / "CPackConfig.cmake", "-B", tmp_path)
    [package] = tmp_path.glob("ringway_*.deb")
    files = set(run("dpkg-deb", "-c", package).replace("./usr/lib/systemd", "./lib/systemd").split())
    assert {"./usr/bin/ringway", "./lib/systemd/system/ringway.service", "./usr/share/man/man1/ringway.1",
            "./usr/share/bash-completion/completions/ringway"} <= files
    assert {"." + name for name in run("dpkg-deb", "-I", package, "conffiles").split()} == {
        name for name in files if name.startswith("./etc") and name[-1] != "/"} == {"./etc/ringway/ringway.yaml", "./etc/logrotate.d/ringway"}
    assert "libssl3" in run("dpkg-deb", "-f", package, "Depends")
    assert all(run("dpkg-deb", "-I", package, script).startswith("#!/bin/sh") for script in ("postinst", "prerm", "postrm"))
    details = run("readelf", "-W", "--dynamic", "--segments", "--dyn-syms", BINARY)
    assert all(re.search(mark, details) for mark in ("NOW PIE", "GNU_RELRO", "__stack_chk_fail", r"__\w+_chk@"))
