"""The tutorial and the how-tos, followed as a reader would, and the manual's links.

On those pages, a YAML block after "Save this as `NAME`:" is saved, each `sh` block is run, and a `text` block after it
is what it must write, with ... for any text. Each page has a network of its own, so its addresses stay as they are.
"""
import contextlib
import os
import re
import signal
import subprocess
import time

import pytest
import yaml

from harness import BINARY, ROOT, accepts, keys, wait_for
from harness.backends import HttpBackend
from harness.isolation import ip, isolated
from harness.kubernetes import ACCOUNT, MockCluster, endpoint
from harness.mounts import with_mounts
from harness.peers import Program
from harness.stores import REDIS_SERVER, RedisClient
from harness.wire import fetch

pytestmark = pytest.mark.engine_neutral  # the pages' files name no engine

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
STEP = re.compile(r"Save this as `(?P<name>\S+)`:\s+```yaml\n(?P<file>.*?)```|```sh\n(?P<script>.*?)```(?:\n```text\n(?P<output>.*?)```)?", re.DOTALL)
CHANGES_SOMETHING = re.compile(r"\b(kill|cp|mv|sed|drain|enable|reload)\b")


def comparable(output):
    """Without the widths of columns, and the counts in `ringway status`, which depend on how often the reader has asked."""
    return " ".join(re.sub(r"% +\d+ +\d+", "%", output).split())


class Reader:
    """One shell, in a folder that has the checkout's conf/."""

    def __init__(self, folder):
        (folder / "bin").mkdir()
        (folder / "bin/ringway").symlink_to(BINARY)
        (folder / "conf").symlink_to(ROOT / "conf")
        self.folder = folder
        options = {name: value for name, value in os.environ.items() if name.endswith("SAN_OPTIONS")}
        self.shell = subprocess.Popen(["bash"], cwd=folder, env={"PATH": f"{folder}/bin:/usr/bin:/bin", "LANG": "C.UTF-8", **options}, text=True,
                                      stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True)
        self.run("trap 'echo FAILED: $BASH_COMMAND' ERR\n")

    def stop(self):
        os.killpg(self.shell.pid, signal.SIGKILL)
        self.shell.communicate()

    def run(self, script):
        print(f"{{ {script}}} </dev/null; echo; echo THE END", file=self.shell.stdin, flush=True)
        return "".join(iter(lambda: self.shell.stdout.readline() or pytest.fail("the shell has ended"), "THE END\n"))

    def expect(self, script, output):
        """A command that only looks is repeated until what it looks for has happened."""
        wanted = ".+?".join(map(re.escape, comparable(output).split("...")))
        deadline = time.monotonic() + (0 if CHANGES_SOMETHING.search(script) else 30)
        while not re.fullmatch(wanted, comparable(written := self.run(script))):
            assert time.monotonic() < deadline, f"{script}wrote:\n{written}"
            time.sleep(0.1)

    def follow(self, page):
        for step in STEP.finditer((ROOT / "docs" / page).read_text()):
            if step["name"]:
                self.expect(f"cat >{step['name']} <<'END'\n{step['file']}END\n", "")
            elif step["output"]:
                self.expect(step["script"], step["output"])
            else:
                assert "FAILED" not in (written := self.run(step["script"])), written


@pytest.fixture
def reader(own, tmp_path):
    return lambda: own(Reader(tmp_path))


@pytest.fixture
def servers(own):
    """Backends on 10.0.0.1 and up."""
    def start(count, port):
        ip("address add 10.0.0.0/24 dev lo")
        return [own(HttpBackend(name=f"b{i}", host=f"10.0.0.{i + 1}", port=port)) for i in range(count)]
    return start


@isolated
def test_the_tutorial(reader, tmp_path):
    reader().follow("tutorial.md")
    wait_for(lambda: not (tmp_path / "ringway-tutorial/ringway.pid").exists())


@isolated
def test_https(reader, own):
    backends = [own(HttpBackend(port=port)) for port in (9001, 9002)]
    reader().follow("how-to/https.md")
    assert {request.get("X-Forwarded-Proto") for backend in backends for request in backend.requests} == {"https"}


@isolated
def test_a_cache_tier(reader, servers, tmp_path):
    (tmp_path / "access.log").write_text('192.0.2.1 - - [23/Dec/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-" "curl"\n')
    caches = servers(3, 6081)
    reader().follow("how-to/cache-tier.md")
    assert [cache.requests[-1].line for cache in caches] == ["PURGE /logo.png HTTP/1.1"] * 3


@isolated
def test_sticky_sessions(reader, own):
    for port in (9001, 9002, 9003):
        own(HttpBackend(name=f"app-{port % 10}", port=port))
    reader().follow("how-to/sticky-sessions.md")
    wait_for(lambda: {fetch(8080).backend for _ in range(60)} == {"app-2", "app-3"})


@isolated
def test_kubernetes(servers, own, authority, tmp_path):
    """The manifest's configuration, in what stands for a pod. test_kubernetes.py applies the rest to a real API server."""
    pods, cluster = servers(6, 8000), own(MockCluster(authority))
    cluster.put("cache", "a", [endpoint(f"cache-{i}", pod.host) for i, pod in enumerate(pods[:5])], {"http": 8000})
    (account := tmp_path / "run" / ACCOUNT).mkdir(parents=True)
    (account / "ca.crt").symlink_to(cluster.ca)
    (account / "namespace").write_text("default")
    (account / "token").write_text(cluster.token)
    objects = {entry["kind"]: entry for entry in yaml.safe_load_all((ROOT / "conf/kubernetes/ringway.yaml").read_text())}
    (path := tmp_path / "ringway.yaml").write_text(objects["ConfigMap"]["data"]["ringway.yaml"])
    pod = objects["Deployment"]["spec"]["template"]["spec"]
    [maker], [container] = pod["initContainers"], pod["containers"]
    mounted = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert mounted == {"config": container["workingDir"], "token": maker["volumeMounts"][0]["mountPath"]}
    (tmp_path / mounted["token"].lstrip("/")).mkdir()
    subprocess.run([*with_mounts({"/var/run": tmp_path / "run"}), *maker["command"]], check=True)
    in_pod = [*with_mounts({"/var/run": tmp_path / "run"}), "env", "KUBERNETES_SERVICE_HOST=127.0.0.1", f"KUBERNETES_SERVICE_PORT={cluster.port}", BINARY]
    own(Program([*in_pod, "run", "-c", path], 8080))
    wait_for(lambda: fetch(9901, "/readyz").status == 200)
    located = subprocess.check_output([*in_pod, "locate", "-c", path, "/logo.png"], text=True).split()[1]
    assert f"kubectl delete pod {located}\n" in (ROOT / "docs/how-to/kubernetes.md").read_text()
    assert fetch(8080, "/logo.png").backend == pods[int(located[-1])].name
    assert subprocess.check_output([*in_pod, "status"], cwd=tmp_path, text=True).startswith("pool cache (rendezvous): 5 ")
    assert fetch(9901, "/api/v1/pools").status == 401


@isolated
def test_model_servers(reader, servers):
    models = servers(4, 8000)
    reader().follow("how-to/model-servers.md")
    [asked] = [model.address for model in models if any(request.method == "POST" for request in model.requests)]
    assert f"backend  {asked}\n" in (ROOT / "docs/how-to/model-servers.md").read_text()


@isolated
def test_redis(reader, own, tmp_path):
    ip("address add 10.0.0.0/24 dev lo")
    shards = [(f"10.0.0.{i}", 6379) for i in (1, 2, 3)]
    for host, _ in shards:
        server = subprocess.Popen(["redis-server", "--bind", host, "--protected-mode", "no", "--save", ""], executable=REDIS_SERVER,
                                  cwd=tmp_path, stdout=subprocess.DEVNULL)
        own(stack := contextlib.ExitStack())
        stack.callback(server.wait)
        stack.callback(server.kill)
        wait_for(lambda: accepts(6379, host))
    reader().follow("how-to/redis.md")
    assert sorted(own(RedisClient(shard))("EXISTS", "user:1", "user:2") for shard in shards) == [b":0\r\n", b":1\r\n", b":1\r\n"]


@isolated
def test_scaling_out(reader, servers):
    caches = servers(5, 80)
    reader().follow("how-to/scaling-out.md")
    for path in keys(60, "/page"):
        assert fetch(8080, path).status == 200 and fetch(8081, path).backend == fetch(8082, path).backend
    wait_for(lambda: any(request.get("X-Ringway-Copy") == "warm" for request in caches[4].requests))


def test_each_how_to_is_followed_here():
    with open(__file__) as this:
        assert set(re.findall(r"how-to/([\w-]+\.md)", this.read())) == {page.name for page in ROOT.glob("docs/how-to/*")}


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)}


def links(page):
    """Each relative link, as a file and an anchor."""
    for target in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_each_link_leads_somewhere(page):
    assert [f"{path}#{anchor}" for path, anchor in links(page) if not path.exists() or (anchor and anchor not in anchors(path))] == []


def test_each_page_is_linked_from_another():
    assert set(PAGES[1:]) <= {path for page in PAGES for path, _ in links(page) if path != page}
