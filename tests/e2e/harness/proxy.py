"""The Ringway binary, as a command and as a running process."""
import json
import os
import pathlib
import re
import signal
import subprocess

import yaml

from . import BINARY, ENGINE, accepts, free_port, wait_for
from .wire import Wire, connect, fetch

FAST_CHECKS = {"path": "/healthz", "interval": "30ms", "timeout": "2s", "rise": 1, "fall": 1}


def command(*words, status=0, **options):
    options.setdefault("text", True)
    result = subprocess.run([BINARY, *map(str, words)], capture_output=True, timeout=100, **options)
    assert result.returncode == status, result.stderr
    return result


def write_yaml(path, content):
    path.with_suffix(".new").write_text(yaml.dump(content, Dumper=yaml.CSafeDumper, sort_keys=False))
    return path.with_suffix(".new").replace(path)


def pool(backends, **settings):
    """Keyed on X-Key and unchecked, unless the settings say otherwise. None leaves a setting out."""
    entries = [backend.entry() if hasattr(backend, "entry") else backend for backend in backends]
    merged = {"key": "header:X-Key", "health_check": "off", "backends": entries, **settings}
    return {name: value for name, value in merged.items() if value is not None}


class Proxy:
    """One listener in front of the pool "p". Change `config` and reload for anything else."""

    def __init__(self, folder, main_pool, listener=(), top=(), pools=(), start=True, **options):
        self.port, self.admin_port = free_port(), free_port()
        self.path = folder / f"ringway-{self.port}.yaml"
        self.log_path = folder / f"ringway-{self.port}.log"
        self.pid_path = folder / f"ringway-{self.port}.pid"
        self.listener = {"name": "main", "listen": f"127.0.0.1:{self.port}", "pool": "p", **dict(listener)}
        self.listener = {name: value for name, value in self.listener.items() if value is not None}
        self.pool = main_pool
        self.config = {"workers": 2, "io_engine": ENGINE, "shutdown_grace": "50ms",
                       "admin": {"listen": f"127.0.0.1:{self.admin_port}"},
                       "listeners": [self.listener], "pools": {"p": main_pool, **dict(pools)}, **dict(top)}
        self.process = None
        self.save()
        if start:
            self.start(**options)

    def save(self):
        write_yaml(self.path, self.config)

    def start(self, wrapper=(), binary=BINARY, ready=True, **options):
        self.save()
        with self.log_path.open("a") as log:
            words = [*wrapper, binary, "run", "-c", self.path, "--pid-file", self.pid_path]
            self.process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stderr=log, **options)
        wait_for(lambda: self.process.poll() is not None or accepts(self.admin_port))
        assert self.process.poll() is None, self.log()
        if ready:
            wait_for(lambda: self.admin("/readyz").status == 200)

    def stop(self):
        """Fails the test if the process crashed, or a sanitizer spoke."""
        if not self.process:
            return
        if self.pid_path.exists():
            self.signal(signal.SIGTERM)
        try:
            status = self.process.wait(30)
        finally:
            self.process.kill()
        wait_for(lambda: not self.pid_path.exists() or "second signal" in self.log())
        assert status == 0 and "Sanitizer" not in self.log() and "runtime error" not in self.log(), self.log()

    @property
    def pid(self):
        return int(self.pid_path.read_text())

    def signal(self, number):
        os.kill(self.pid, number)

    def log(self):
        return self.log_path.read_text()

    def connect(self, **options):
        return Wire(connect(self.port, **options))

    def get(self, target="/", key=None, headers=(), **options):
        fields = list(headers.items() if isinstance(headers, dict) else headers)
        return fetch(self.port, target, fields + ([("X-Key", key)] if key is not None else []), **options)

    def owners(self, keys):
        with self.connect() as wire:
            return {key: wire.request("/", {"X-Key": key}).backend for key in keys}

    def locate(self, keys, *flags):
        """Each key's backends, by the command line."""
        lines = command("locate", "-c", self.path, "--pool", "p", *flags, input="\n".join(keys)).stdout.splitlines()
        return {key: rest for key, *rest in (line.split("\t") for line in lines)}

    def expected_owners(self, keys, *flags):
        return {key: order[0] for key, order in self.locate(keys, *flags).items()}

    def key_of(self, *order):
        """A key whose order starts with these backends."""
        names = [getattr(backend, "name", backend) for backend in order]
        found = self.locate([f"k{i}" for i in range(2000)], "--replicas", len(names))
        return next(key for key, backends in found.items() if backends == names)

    def admin(self, target, **options):
        return fetch(self.admin_port, target, **options)

    def api(self, path, method="GET", status=200):
        response = self.admin("/api/v1/" + path, method=method)
        assert response.status == status, response.body
        return response.json()

    def reload(self, status=200):
        self.save()
        return self.api("reload", "POST", status)

    def backends(self, name="p"):
        return {backend["name"]: backend for backend in self.api(f"pools/{name}")["backends"]}

    def states(self):
        return {name: backend["state"] for name, backend in self.backends().items()}

    def settled_states(self):
        """With the changes that were waiting to be merged, and once every worker has them. No backend may be drained."""
        self.api(f"pools/p/backends/{next(iter(self.backends()))}/enable", "POST")
        return self.states()

    def wait_state(self, backend, state):
        wait_for(lambda: self.states().get(getattr(backend, "name", backend)) == state)

    def series(self):
        lines = self.admin("/metrics").body.decode().splitlines()
        parsed = (re.fullmatch(r"ringway_(\w+)(?:{(.*)})? (\S+)", line) for line in lines if line[0] != "#")
        return [(match[1], dict(re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', match[2] or "")), float(match[3]))
                for match in parsed]

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        return sum(value for found, has, value in self.series() if found == name and labels.items() <= has.items())

    def memory(self, peak=False):
        return int(re.search(rf"Vm{'HWM' if peak else 'RSS'}:\s+(\d+)", pathlib.Path(f"/proc/{self.pid}/status").read_text())[1]) * 1024

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def cpu_seconds(self):
        fields = pathlib.Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def json_lines(path, count):
    wait_for(lambda: path.exists() and path.read_text().count("\n") >= count)
    return [json.loads(line) for line in path.read_text().splitlines()]
