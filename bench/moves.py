"""What a change costs a tier of nginx caches under Zipf traffic, behind Ringway and behind its peers' consistent hashing."""
import argparse
import concurrent.futures
import contextlib
import dataclasses
import itertools
import json
import os
import pathlib
import random
import signal
import socket
import tempfile
import time
from collections.abc import Callable

import plots
from contenders import Setup, nginx_command, versions
from processes import HAPROXY, LOAD_CORE, PROXY_CORE, RINGWAY, ROOT, fetch, running

KEYS, RATE, BATCH = 1000, 250, 100
ONE_OFF = 0.05  # of the requests are for a URL that nobody asks for again
# Seconds.
HISTORY, BEFORE, WARM, AFTER, STEP = 600, 10, 120, 40, 5
STANDBY_LEAD = 120  # how long a standby has been on when a cache is killed
MOST_BEHIND = 15
HEADER = "X-Previous-Owner"


@dataclasses.dataclass(frozen=True)
class Trial:
    change: str  # "grow", "rehash" or "kill"
    name: str
    moves: dict[str, object] = dataclasses.field(default_factory=dict)


WARMING: dict[str, object] = {"warm": f"{WARM}s"}
TRIALS = [
    Trial("grow", "nginx"), Trial("grow", "HAProxy"), Trial("grow", "warm 2m", WARMING), Trial("grow", "warm 30s", {"warm": "30s"}),
    Trial("grow", "header", {"header": HEADER}), Trial("grow", "warm 2m + header", {**WARMING, "header": HEADER}),
    Trial("rehash", "without moves"), Trial("rehash", "warm 2m", WARMING),
    Trial("kill", "nginx"), Trial("kill", "HAProxy"), Trial("kill", "standby 10%", {"standby": "10%"}),
    Trial("kill", "standby 25%", {"standby": "25%"})]
TITLES = {"grow": "From 4 caches to 5", "rehash": "From nginx_consistent to rendezvous", "kill": "One of 4 caches is killed"}


@dataclasses.dataclass
class Result:
    hit_rates: list[float]  # in percent, for each step from BEFORE seconds before the change
    added_misses: int
    added_fetches: int
    failed: int


def trace(seconds: int, seed: int) -> list[str]:
    draws = random.Random(seed)
    ranks = draws.choices(range(KEYS), cum_weights=list(itertools.accumulate(1 / rank for rank in range(1, KEYS + 1))), k=seconds * RATE)
    return [f"/once/{seed}/{i}" if draws.random() < ONE_OFF else f"/item/{rank}" for i, rank in enumerate(ranks)]


class Client:
    """Sends its requests in batches, one on each of its connections."""

    def __init__(self, port: int) -> None:
        self.files = [socket.create_connection(("127.0.0.1", port), 30).makefile("rwb") for _ in range(BATCH)]

    def get(self, targets: list[str]) -> list[bool | None]:
        """For each, whether it was a hit, or None if it failed."""
        for file, target in zip(self.files, targets):
            file.write(b"GET %s HTTP/1.1\r\nHost: bench\r\n\r\n" % target.encode())
            file.flush()
        verdicts = []
        for file in self.files[:len(targets)]:
            head = b"".join(itertools.takewhile(lambda line: line != b"\r\n", file)).lower()
            file.read(int(head.partition(b"content-length:")[2].split()[0]))
            verdicts.append(b"x-cache: hit" in head if head.startswith(b"http/1.1 200") else None)
        return verdicts

    def play(self, targets: list[str]) -> list[bool | None]:
        """At RATE. After a stall it catches up, so each request keeps its place in the change."""
        start, verdicts = time.monotonic(), []
        for i in range(0, len(targets), BATCH):
            early = start + i / RATE - time.monotonic()
            if early < -MOST_BEHIND:
                raise RuntimeError("the machine cannot keep the rate; try fewer --jobs")
            time.sleep(max(early, 0))
            verdicts += self.get(targets[i:i + BATCH])
        return verdicts


class Tier:
    """An origin, five caches with the shipped configuration, and a proxy."""

    def __init__(self, trial: Trial, setup: Setup, stack: contextlib.ExitStack) -> None:
        self.trial, self.setup, self.stack = trial, setup, stack
        origin, self.fetches = setup.http + 3, setup.folder / "fetches"
        server = f'log_format dot .; server {{ listen 127.0.0.1:{origin}; access_log {self.fetches} dot; return 200 "{"x" * 1000}"; }}'
        stack.enter_context(running(LOAD_CORE, nginx_command(setup, "origin", server), origin))
        self.ports = [setup.http + 4 + i for i in range(5)]
        self.pids = [self.start_cache(port, origin) for port in self.ports]

    def start_cache(self, port: int, origin: int) -> int:
        text = (ROOT / "conf/nginx/cache.conf").read_text()
        for shipped, here in [("/var/cache/nginx/objects", f"{self.setup.folder}/{port}"), ("10.0.1.1:80", f"127.0.0.1:{origin}"),
                              (r"10\.0\.0\.[0-9]+:80", r"127\.0\.0\.1:[0-9]+"), ("listen 80", f"listen 127.0.0.1:{port}"), ("valid 10m", "valid 1d")]:
            text = text.replace(shipped, here)
        return self.stack.enter_context(running(LOAD_CORE, nginx_command(self.setup, f"cache-{port}", text), port))

    def addresses(self, count: int) -> list[str]:
        return [f"127.0.0.1:{port}" for port in self.ports[:count]]

    def fetch_count(self) -> int:
        return self.fetches.read_text().count("\n")

    def ringway(self, count: int, algorithm: str, moves: dict[str, object]) -> list[str]:
        pool = {"key": "uri", "algorithm": algorithm, "backends": self.addresses(count), "moves": moves or "off"}
        return [RINGWAY, "run", "-c", self.setup.write("ringway.json", json.dumps({
            "workers": 2, "log": {"level": "error"}, "admin": {"listen": f"127.0.0.1:{self.setup.http + 2}"},
            "listeners": [{"listen": f"127.0.0.1:{self.setup.http}", "pool": "p"}], "pools": {"p": pool}}))]

    def reload(self, count: int, algorithm: str) -> None:
        self.ringway(count, algorithm, self.trial.moves)
        fetch(f"http://127.0.0.1:{self.setup.http + 2}/api/v1/reload", "POST")

    def peer(self, count: int, port: int) -> list[str]:
        if self.trial.name == "nginx":
            servers = " ".join(f"server {address};" for address in self.addresses(count))
            return nginx_command(self.setup, f"proxy-{port}", f"""upstream p {{ hash $request_uri consistent; {servers} keepalive 128; }}
                proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header Host $host;
                server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://p; }} }}""")
        # Weight 100 gives HAProxy's ring 1,600 points a server, where the default would give 16.
        servers = "".join(f" server s{i} {address} weight 100 check observe layer4 error-limit 1 on-error mark-down\n"
                          for i, address in enumerate(self.addresses(count)))
        return [HAPROXY, "-db", "-q", "-f", self.setup.write(f"proxy-{port}.cfg", (
            "global\n nbthread 1\n maxconn 1000\nlisten p\n mode http\n timeout connect 2s\n timeout client 60s\n timeout server 60s\n"
            f" bind 127.0.0.1:{port}\n http-reuse always\n retry-on all-retryable-errors\n option redispatch 1\n"
            f" balance uri\n hash-type consistent\n{servers}"))]

    def connect(self, command: list[str], port: int) -> Client:
        self.stack.enter_context(running(PROXY_CORE, command, port))
        return Client(port)


def run(trial: Trial, setup: Setup) -> Result:
    with contextlib.ExitStack() as stack:
        tier, is_peer = Tier(trial, setup, stack), trial.name in ("nginx", "HAProxy")
        algorithm = "nginx_consistent" if trial.change == "rehash" else "rendezvous"
        client = tier.connect(tier.peer(4, setup.http) if is_peer else tier.ringway(4, algorithm, {}), setup.http)
        # Nothing is evicted, so asking once for each leaves the caches as the whole history would.
        known = {target for target in trace(HISTORY, 0) if target.startswith("/item")}
        client.play(sorted(known))
        if not is_peer:
            tier.reload(4, algorithm)
        lead = trace(STANDBY_LEAD, 1)[:None if "standby" in trial.moves else BEFORE * RATE]
        before = client.play(lead)[-BEFORE * RATE:]
        known.update(lead)

        fetches = tier.fetch_count()
        if trial.change == "kill":
            os.kill(tier.pids[0], signal.SIGKILL)
        elif is_peer:
            client = tier.connect(tier.peer(5, setup.http + 1), setup.http + 1)
        else:
            tier.reload(5 if trial.change == "grow" else 4, "rendezvous")
        targets = trace(WARM + AFTER, 2)
        after = client.play(targets)
        fetches = tier.fetch_count() - fetches

    unavoidable = len(set(targets) - known)
    verdicts, size = before + after, STEP * RATE
    return Result([100 * verdicts[i:i + size].count(True) / size for i in range(0, len(verdicts), size)],
                  len(after) - after.count(True) - unavoidable, fetches - unavoidable, after.count(None))


def report(results: dict[tuple[str, str], Result]) -> None:
    def against_peers(change: str, name: str, figure: Callable[[Result], int]) -> float:
        return figure(results[change, name]) / min(figure(results[change, peer]) for peer in ("nginx", "HAProxy"))

    # The trace's own ups and downs are the same in every trial.
    once = [sum(target.startswith("/once") for target in step) for step in zip(*[iter(trace(WARM + AFTER, 2))] * (STEP * RATE))]
    dips = {key: max(100 - 100 * count / (STEP * RATE) - rate for count, rate in zip(once, result.hit_rates[BEFORE // STEP:]))
            for key, result in results.items()}
    print(f"| Change | Proxy | Added misses | Added fetches | Worst {STEP} s, points lost | Failed |\n|---|---|--:|--:|--:|--:|")
    for (change, name), result in results.items():
        print(f"| {TITLES[change]} | {name} | {result.added_misses:,} | {result.added_fetches:,} | {dips[change, name]:.1f} | {result.failed} |")
    print()
    for what, found, target in [
            ("misses with warm, over the better peer's", against_peers("grow", "warm 2m", lambda result: result.added_misses), 0.1),
            ("fetches with header, over the better peer's", against_peers("grow", "header", lambda result: result.added_fetches), 0.1),
            ("points of hit rate that a new algorithm costs at worst", dips["rehash", "warm 2m"], 2),
            ("misses after a kill with standby 10%, over the better peer's", against_peers("kill", "standby 10%", lambda result: result.added_misses), 0.5),
            ("misses after a kill with standby 25%, over the better peer's", against_peers("kill", "standby 25%", lambda result: result.added_misses), 0.5)]:
        print(f"{what}: {found:.2f} (at most {target})" + "  MISSED" * (found > target))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=pathlib.Path, help="write the hit rates over time as SVG")
    parser.add_argument("--jobs", type=int, default=6, help="how many trials run at once")
    arguments = parser.parse_args()
    print(versions() + "\n", flush=True)
    # The caches write a file for each miss, and a slow disk would hold the rate back.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder, concurrent.futures.ProcessPoolExecutor(arguments.jobs) as processes:
        setups = [Setup(pathlib.Path(tempfile.mkdtemp(dir=folder)), 7300 + 10 * i) for i in range(len(TRIALS))]
        results = {(trial.change, trial.name): result for trial, result in zip(TRIALS, processes.map(run, TRIALS, setups))}
    report(results)
    if arguments.plot:
        panels = {f"{title}: hit rate, %": {name: result.hit_rates for (kind, name), result in results.items() if kind == change}
                  for change, title in TITLES.items()}
        marks = {"the change": BEFORE, "2 minutes later": BEFORE + WARM}
        plots.time_panels(arguments.plot, panels, {name: at / (BEFORE + WARM + AFTER) for name, at in marks.items()})


if __name__ == "__main__":
    main()
