"""Finds the cache lines that one worker writes and another uses, from Valgrind's trace of every load and store.
Taking a lock writes it, so a shared lock would show too. A second run, with max_load, must find its counters.
The engine is epoll, because io_uring hangs under Valgrind."""
import argparse
import collections
import json
import os
import pathlib
import subprocess
import sys
import tempfile
import threading
from http.client import HTTPConnection

from contenders import BACKEND, Setup, web_backend
from processes import LOAD_CORE, RINGWAY, find, running

PORT = 7500
CLIENTS, WARM_UP, ROUNDS = 8, 40, 50


class Trace:
    def __init__(self) -> None:
        self.recording = False
        self.used: dict[str, collections.Counter[int]] = collections.defaultdict(collections.Counter)
        self.written: dict[str, set[int]] = collections.defaultdict(set)

    def follow(self, path: pathlib.Path) -> None:
        thread = ""
        with subprocess.Popen(["grep", "-E", "^ [LSM] |acquired lock", path], stdout=subprocess.PIPE, text=True, env={"LC_ALL": "C"}) as lines:
            for line in lines.stdout or ():
                if line[0] != " ":
                    thread = find(r"SCHED\[(\d+)\]", line)
                elif self.recording:
                    address, size = line[3:].split(",")
                    touched = {int(address, 16) // 64, (int(address, 16) + int(size) - 1) // 64}
                    self.used[thread].update(touched)
                    if line[1] != "L":
                        self.written[thread] |= touched


def shared_lines(folder: pathlib.Path, title: str, **settings: object) -> int:
    setup, trace, pipe = Setup(folder), Trace(), folder / title
    os.mkfifo(pipe)
    pool: dict[str, object] = {"key": "header:X-Key", "backends": [f"{host}:{BACKEND}" for host in setup.hosts()],
                               "timeouts": {"idle": "1h", "connect": "1m"}, "health_check": "off", **settings}
    path = setup.write("ringway.json", json.dumps({
        "workers": 2, "io_engine": "epoll", "admin": "off", "log": {"level": "error"},
        "listeners": [{"listen": f"127.0.0.1:{PORT}", "pool": "web"}], "pools": {"web": pool}}))
    threading.Thread(target=trace.follow, args=[pipe], daemon=True).start()
    tracer = ["valgrind", "--tool=lackey", "--trace-mem=yes", "--trace-sched=yes", f"--log-file={pipe}"]
    with running(LOAD_CORE, [*tracer, RINGWAY, "run", "-c", path], PORT, patience=300):
        clients = [HTTPConnection("127.0.0.1", PORT) for _ in range(CLIENTS)]
        for turn in range(WARM_UP + ROUNDS):
            trace.recording = turn >= WARM_UP
            for client in clients:
                client.request("GET", "/1k", headers={"X-Key": f"user-{turn}"})
            if any(len(client.getresponse().read()) != 1024 for client in clients):
                raise RuntimeError("a request failed")
        trace.recording = False
    first, second = sorted(trace.used, key=lambda thread: trace.used[thread].total())[-2:]
    shared = trace.written[first] & trace.used[second].keys() | trace.written[second] & trace.used[first].keys()
    print(f"{title}: {CLIENTS * ROUNDS} requests")
    for thread in (first, second):
        print(f"  a worker made {trace.used[thread].total():,} accesses to {len(trace.used[thread])} lines, and wrote {len(trace.written[thread])}")
    print(f"  written by one and used by the other: {len(shared)}", *(hex(line * 64) for line in sorted(shared)), flush=True)
    return len(shared)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as name, running(LOAD_CORE, web_backend(Setup(folder := pathlib.Path(name))), BACKEND):
        is_clean = shared_lines(folder, "by default") == 0 and shared_lines(folder, "with max_load", max_load=1.25) > 0
    sys.exit(not is_clean)


if __name__ == "__main__":
    main()
