"""Runs another proxy on its configuration, then Ringway on the import of it, and compares what each did.

They take turns on the same ports, so that nothing in the configuration or in the requests differs.
"""
import contextlib
import dataclasses
import json

import yaml

from . import ENGINE, PEERS, free_port
from .peers import Program
from .proxy import Proxy, command
from .wire import Truncated, Wire, connect


def mirror(call):
    """A backend's handler, which tells the client what it was sent."""
    request = call.request
    call.read()
    call.reply(fields=[("X-Saw", json.dumps({"target": request.target, "fields": request.fields}))])


@dataclasses.dataclass
class Seen:
    status: int | None  # None where the connection was closed
    backend: str | None = None
    target: str | None = None
    host: str | None = None
    location: str | None = None
    sent: dict = dataclasses.field(default_factory=dict)      # to the backend
    answered: dict = dataclasses.field(default_factory=dict)  # to the client


def see(port, target="/", headers=(), sent=(), answered=(), source=None, tls=None, **options):
    """One request to `mirror` backends. `sent` and `answered` name further fields to compare, and `tls` wraps the socket."""
    try:
        sock = connect(port, source)
        with Wire(tls(sock) if tls else sock) as wire:
            response = wire.request(target, headers, **options)
    except (Truncated, ConnectionError):
        return Seen(None)
    saw = json.loads(response.get("X-Saw") or '{"target": null, "fields": []}')

    def values(name):
        return [value for key, value in saw["fields"] if key.lower() == name.lower()]

    return Seen(response.status, response.backend, saw["target"], next(iter(values("Host")), None), response.get("Location"),
                {name: values(name) for name in sent}, {name: response.all(name) for name in answered})


def imported(peer, path, *flags, status=0):
    """The configuration, and the findings."""
    result = command("import", peer, path, *flags, status=status)
    return yaml.safe_load(result.stdout), result.stderr


class Imported(Proxy):
    """Ringway on an import, with nothing changed but the settings of its own process."""

    def __init__(self, folder, config):
        super().__init__(folder, None, start=False)
        self.config = {**config, "workers": 1, "io_engine": ENGINE, "shutdown_grace": "50ms", "admin": self.config["admin"]}
        self.save()
        command("check", "--strict", "-c", self.path)
        self.start()


def original(peer, path, port):
    """One process in the foreground, once it accepts on `port`."""
    words = {"nginx": [PEERS / "sbin/nginx", "-e", "stderr", "-g", f"daemon off; master_process off; pid {path}.pid;", "-c", path],
             "haproxy": [PEERS / "sbin/haproxy", "-db", "-f", path],
             "twemproxy": [PEERS / "sbin/nutcracker", "-a", "127.0.0.1", "-s", str(free_port()), "-c", path]}
    return Program(words[peer], port)


def compare(peer, path, port, scenario, *flags, status=0):
    """Asserts that scenario() returns the same before both, and returns that. It must leave the backends as it found them."""
    config, _ = imported(peer, path, *flags, status=status)
    results = []
    for start in (lambda: original(peer, path, port), lambda: Imported(path.parent, config)):
        with contextlib.ExitStack() as stack:
            stack.callback(start().stop)
            results.append(scenario())
    theirs, ours = results
    if isinstance(theirs, dict):
        assert not (different := {key: (theirs[key], ours.get(key)) for key in theirs if theirs[key] != ours.get(key)}), different
    assert ours == theirs
    return theirs


@contextlib.contextmanager
def stopped(backend):
    backend.stop()
    try:
        yield
    finally:
        backend.start()
