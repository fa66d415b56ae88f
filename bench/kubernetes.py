"""Replaces each pod of a service in turn, under load, through a real API server and its EndpointSlice controller.
The proxy has the shipped configuration and service account, and no retries that could hide a failure.
This program stands in for the kubelet: each pod is an nginx on an address of its own."""
import argparse
import contextlib
import functools
import http.client
import json
import os
import pathlib
import signal
import ssl
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

from processes import LOAD_CORE, NGINX, PROXY_CORE, RINGWAY, accepts, find, pinned, running

PORT, POD_PORT, ADMIN_PORT, API_PORT = 7600, 8080, 7601, 6443
PODS = "/api/v1/namespaces/default/pods"
TARGET_SECONDS = 1.0
KEYS = [f"/key-{i}" for i in range(400)]


class Cluster:
    def __init__(self, folder: pathlib.Path) -> None:
        self.run = folder / "run"
        self.token = (folder / "admin-token").read_text().strip()
        self.tls = ssl.create_default_context(cafile=self.run / "secrets/kubernetes.io/serviceaccount/ca.crt")

    def call(self, method: str, path: str, body: object = None) -> str:
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        with contextlib.closing(http.client.HTTPSConnection("127.0.0.1", API_PORT, timeout=30, context=self.tls)) as wire:
            wire.request(method, path, json.dumps(body) if body else None, {"Authorization": f"Bearer {self.token}", "Content-Type": kind})
            response = wire.getresponse()
            text = response.read().decode()
        if response.status >= 300:
            raise RuntimeError(f"{method} {path}: {text}")
        return text


class Pod(contextlib.ExitStack):
    def __init__(self, cluster: Cluster, folder: pathlib.Path, name: str, ip: str) -> None:
        super().__init__()
        self.cluster, self.name, self.ip = cluster, name, ip
        cluster.call("POST", PODS, {"metadata": {"name": name, "labels": {"app": "cache"}}, "spec": {
            "nodeName": "node", "serviceAccountName": "ringway", "containers": [{"name": "cache", "image": "cache"}]}})
        self.report(ready=False)
        temporary = "".join(f"{kind}_temp_path {folder}; " for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (path := folder / f"{ip}.conf").write_text(f"""daemon off; user root; master_process off; pid {folder}/{ip}.pid; events {{}}
            http {{ access_log off; {temporary} server {{ listen {ip}:{POD_PORT}; return 200 {name}; }} }}""")
        self.enter_context(running(LOAD_CORE, [NGINX, "-e", "stderr", "-c", str(path)], None))
        seconds_until(lambda: accepts(POD_PORT, ip))

    def report(self, ready: bool) -> None:
        self.cluster.call("PATCH", f"{PODS}/{self.name}/status", {"status": {
            "phase": "Running", "podIP": self.ip, "podIPs": [{"ip": self.ip}], "conditions": [{"type": "Ready", "status": str(ready)}]}})

    def delete(self, grace: int) -> None:
        self.cluster.call("DELETE", f"{PODS}/{self.name}?gracePeriodSeconds={grace}")


def seconds_until(condition: Callable[[], object], after: Callable[[], object] = lambda: None) -> float:
    started = time.monotonic()
    after()
    while not condition():
        if time.monotonic() - started > 60:
            raise RuntimeError("the change never showed")
        time.sleep(0.005)
    return time.monotonic() - started


def owners(keys: list[str]) -> dict[str, str]:
    found = {}
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", PORT, timeout=30)) as wire:
        for key in keys:
            wire.request("GET", key)
            found[key] = wire.getresponse().read().decode()
    return found


def proxy_command(cluster: Cluster, folder: pathlib.Path, binary: str, algorithm: str) -> list[str]:
    shipped = json.loads(cluster.call("GET", "/api/v1/namespaces/default/configmaps/ringway"))["data"]["ringway.yaml"]
    for old, new in [("listen: 8080", f"listen: {PORT}"), ("listen: 9901", f"listen: {ADMIN_PORT}"), ("format: json", "level: warn"),
                     ("slow_start: 30s", f"algorithm: {algorithm}\n    retry: {{attempts: 1}}")]:
        shipped = shipped.replace(find(f"({old})", shipped), new)
    (path := folder / "ringway.yaml").write_text(shipped)
    return ["env", "KUBERNETES_SERVICE_HOST=127.0.0.1", f"KUBERNETES_SERVICE_PORT={API_PORT}", "unshare", "--mount", "sh", "-c",
            'mount --bind "$0" /var/run && exec "$@"', str(cluster.run), binary, "run", "-c", str(path)]


def replace(pod: Pod, successor: Callable[[], Pod], settled: dict[str, str]) -> tuple[float, float, int]:
    """Returns the seconds that its keys took to leave and to return, and how many other keys moved."""
    key = next(key for key, owner in settled.items() if owner == pod.name)
    leaving = seconds_until(lambda: owners([key])[key] != pod.name, after=lambda: pod.delete(grace=30))
    time.sleep(max(TARGET_SECONDS - leaving, 0.1))  # its preStop hook
    pod.close()
    pod.delete(grace=0)
    time.sleep(0.3)  # while its name is in no slice
    strays = sum(settled[key] not in (owner, pod.name) for key, owner in owners(KEYS).items())
    new = successor()
    returning = seconds_until(lambda: owners([key])[key] == pod.name, after=lambda: new.report(ready=True))
    return leaving, returning, strays + sum(settled[key] != owner for key, owner in owners(KEYS).items())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pods", type=int, default=20, choices=range(2, 41), metavar="2..40")
    parser.add_argument("--algorithm", default="maglev")
    parser.add_argument("--ringway", default=RINGWAY)
    arguments = parser.parse_args()
    if "RINGWAY_CLUSTER" not in os.environ:
        os.execv("scripts/with-kubernetes", ["scripts/with-kubernetes", sys.executable, *sys.argv])

    cluster = Cluster(pathlib.Path(os.environ["RINGWAY_CLUSTER"]))
    cluster.call("POST", "/api/v1/nodes", {"metadata": {"name": "node"}})
    with contextlib.ExitStack() as stack:
        folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def start(number: int, generation: int) -> Pod:
            return stack.enter_context(Pod(cluster, folder, f"cache-{number}", f"10.77.{generation}.{number + 1}"))

        pods = [start(number, 2) for number in range(arguments.pods)]
        for pod in pods:
            pod.report(ready=True)
        stack.enter_context(running(PROXY_CORE, proxy_command(cluster, folder, arguments.ringway, arguments.algorithm), PORT))
        seconds_until(lambda: set(owners(KEYS).values()) == {pod.name for pod in pods})
        settled = owners(KEYS)

        (script := folder / "keys.lua").write_text('request = function() return wrk.format("POST", "/key-" .. math.random(10000), nil, "x") end')
        words = ["wrk", "-t1", "-c16", "-d600s", "--timeout", "20s", "-s", str(script), f"http://127.0.0.1:{PORT}/"]
        with subprocess.Popen(pinned(LOAD_CORE, words), stdout=subprocess.PIPE, text=True) as load:
            try:
                results = [replace(pod, functools.partial(start, number, 3), settled) for number, pod in enumerate(pods)]
            finally:
                load.send_signal(signal.SIGINT)
            report = load.communicate()[0]

    leaving, returning, strays = zip(*results)
    failures = [line.strip() for line in report.splitlines() if "Socket errors" in line or "Non-2xx" in line]
    print(f"{len(pods)} pods replaced under {arguments.algorithm}; {find(r'([0-9]+) requests in', report)} requests; failed: {'; '.join(failures) or 0}")
    print(f"keys of other pods that moved: {sum(strays)}")
    for change, seconds in [("a deletion", leaving), ("readiness", returning)]:
        print(f"from {change} to traffic: median {statistics.median(seconds) * 1000:.0f} ms, slowest {max(seconds) * 1000:.0f} ms")
    return int(bool(failures) or sum(strays) > 0 or max(leaving + returning) > TARGET_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
