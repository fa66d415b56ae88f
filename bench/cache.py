"""Zipf-distributed keys in front of caching backends, through one backend's failure and its cold return."""
import argparse
import asyncio
import collections
import contextlib
import dataclasses
import itertools
import json
import math
import pathlib
import random
import statistics
import tempfile
import time

import plots
from processes import HAPROXY, PROXY_CORE, RINGWAY, running

PORT, FIRST_BACKEND = 7200, 7210
BACKENDS, CLIENTS, KEYS, CAPACITY = 8, 64, 5000, 700
SLOTS, HIT_SECONDS, MISS_SECONDS = 8, 0.005, 0.030  # a backend works on this many requests at once
# Seconds from the start.
WARM, FAILS, RETURNS, ENDS, STEP = 6, 8, 12, 17, 0.5

POLICIES: dict[str, dict[str, object] | None] = {
    "round robin": {"algorithm": "round_robin"},
    "modulo": {"algorithm": "modulo", "key": "uri"},
    "rendezvous": {"key": "uri"},
    "max_load 1.25": {"key": "uri", "max_load": 1.25},
    "hot_keys": {"key": "uri", "hot_keys": {"share": "3%"}},
    "slow_start 4s": {"key": "uri", "slow_start": "4s"},
    "read_quorum 2": {"key": "uri", "replicate": {"copies": 3, "read_quorum": 2, "version_header": "X-Version"}},
    "max_load + hot_keys": {"key": "uri", "max_load": 1.25, "hot_keys": {"share": "3%"}},
    "HAProxy, factor 125": None,
}


class Cache:
    """A least-recently-used cache over HTTP."""

    def __init__(self, index: int) -> None:
        self.index = index
        self.items: collections.OrderedDict[bytes, None] = collections.OrderedDict()
        self.slots = asyncio.Semaphore(SLOTS)
        self.writers: set[asyncio.StreamWriter] = set()
        self.held = self.most_held = 0

    async def start(self) -> None:
        self.server = await asyncio.start_server(self.serve, "127.0.0.1", FIRST_BACKEND + self.index)

    def crash(self) -> None:
        self.server.close()
        self.items.clear()
        for writer in self.writers:
            writer.transport.abort()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.writers.add(writer)
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                hit = await self.look_up((await reader.readuntil(b"\r\n\r\n")).split(b" ")[1])
                writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nX-Cache: %d %d \r\n\r\n" % (self.index, hit))
        self.writers.discard(writer)
        writer.close()

    async def look_up(self, key: bytes) -> bool:
        self.held += 1
        self.most_held = max(self.most_held, self.held)
        async with self.slots:
            hit = key in self.items
            await asyncio.sleep(HIT_SECONDS if hit else MISS_SECONDS)
        self.held -= 1
        self.items[key] = None
        self.items.move_to_end(key)
        if len(self.items) > CAPACITY:
            self.items.popitem(last=False)
        return hit


@dataclasses.dataclass
class Answer:
    at: float
    seconds: float
    backend: int  # -1 for a failure
    hit: bool


async def client(seed: int, start: float, answers: list[Answer]) -> None:
    popularity = list(itertools.accumulate(1 / rank for rank in range(1, KEYS + 1)))
    keys = random.Random(seed).choices(range(KEYS), cum_weights=popularity, k=int(ENDS / HIT_SECONDS))
    writer = None
    for key in keys:
        if (sent := time.monotonic()) > start + ENDS:
            break
        if writer is None:
            reader, writer = await asyncio.open_connection("127.0.0.1", PORT)
        writer.write(b"GET /item/%d HTTP/1.1\r\nHost: bench\r\n\r\n" % key)
        try:
            backend, hit = (await reader.readuntil(b"\r\n\r\n")).lower().partition(b"x-cache: ")[2].split()[:2]
            answers.append(Answer(sent - start, time.monotonic() - sent, int(backend), hit == b"1"))
        except (ValueError, asyncio.IncompleteReadError, ConnectionError):
            answers.append(Answer(sent - start, time.monotonic() - sent, -1, False))
            writer.close()
            writer = None
    if writer:
        writer.close()


def proxy_command(policy: dict[str, object] | None, path: pathlib.Path) -> list[str]:
    addresses = [f"127.0.0.1:{FIRST_BACKEND + i}" for i in range(BACKENDS)]
    if policy is not None:
        pool: dict[str, object] = {**policy, "backends": addresses, "health_check": {"interval": "100ms", "rise": 2, "fall": 2}}
        path.write_text(json.dumps({"workers": 1, "admin": "off", "log": {"level": "error"},
                                    "listeners": [{"listen": f"127.0.0.1:{PORT}", "pool": "p"}], "pools": {"p": pool}}))
        return [RINGWAY, "run", "-c", str(path)]
    # Weight 100 gives HAProxy's ring 1,600 points a server, where the default would give 16.
    servers = "".join(f" server s{i} {address} weight 100 check inter 100ms rise 2 fall 2\n" for i, address in enumerate(addresses))
    path.write_text("global\n nbthread 1\n maxconn 500\n quiet\nlisten p\n mode http\n timeout connect 2s\n timeout client 60s\n"
                    f" timeout server 60s\n bind 127.0.0.1:{PORT}\n http-reuse always\n retry-on all-retryable-errors\n option redispatch 1\n"
                    f" balance uri\n hash-type consistent\n hash-balance-factor 125\n{servers}")
    return [HAPROXY, "-db", "-q", "-f", str(path)]


async def trial(policy: dict[str, object] | None, folder: pathlib.Path) -> tuple[list[Answer], int]:
    """Returns the answers after the warm-up, and the most requests that one backend held at once."""
    caches = [Cache(index) for index in range(BACKENDS)]
    for cache in caches:
        await cache.start()
    answers: list[Answer] = []
    with running(PROXY_CORE, proxy_command(policy, folder / "proxy.conf"), PORT):
        start = time.monotonic()
        crowd = asyncio.gather(*(client(seed, start, answers) for seed in range(CLIENTS)))
        await asyncio.sleep(FAILS)
        caches[0].crash()
        await asyncio.sleep(RETURNS - FAILS)
        await caches[0].start()
        await crowd
    for cache in caches:
        cache.crash()
    return [answer for answer in answers if answer.at >= WARM], max(cache.most_held for cache in caches)


def hit_rate(answers: list[Answer]) -> float:
    return 100 * sum(answer.hit for answer in answers) / len(answers)


def imbalance(answers: list[Answer]) -> float:
    counts = collections.Counter(answer.backend for answer in answers if answer.backend >= 0).values()
    return max(counts) / statistics.mean(counts)


def p99(answers: list[Answer]) -> float:
    return 1000 * statistics.quantiles([answer.seconds for answer in answers], n=100)[98]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=pathlib.Path, help="write the figures over time as SVG")
    arguments = parser.parse_args()
    figures = {"Hit rate, %": hit_rate, "Busiest backend over the mean": imbalance, "p99, ms": p99}
    panels: dict[str, dict[str, list[float]]] = {title: {} for title in figures}
    print(f"With one backend down, a factor of 1.25 allows a backend {math.ceil(1.25 * CLIENTS / (BACKENDS - 1))} requests at once.\n")
    print("| Policy | Hit rate | Busiest ÷ mean | p99 | Most held at once | Requests a second | Failed |\n|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, policy in POLICIES.items():
            answers, most_held = asyncio.run(trial(policy, pathlib.Path(folder)))
            steps = [[answer for answer in answers if int((answer.at - WARM) / STEP) == step] for step in range(int((ENDS - WARM) / STEP))]
            for title, figure in figures.items():
                panels[title][name] = [figure(step) for step in steps]
            print(f"| {name} | {hit_rate(answers):.1f}% | {statistics.median(map(imbalance, steps)):.2f} | {p99(answers):.0f} ms | {most_held} "
                  f"| {len(answers) / (ENDS - WARM):,.0f} | {sum(answer.backend < 0 for answer in answers)} |", flush=True)
    if arguments.plot:
        marks = {"a backend fails": FAILS, "it returns, cold": RETURNS}
        plots.time_panels(arguments.plot, panels, {name: (at - WARM) / (ENDS - WARM) for name, at in marks.items()})


if __name__ == "__main__":
    main()
