"""How many prompt tokens four llama.cpp servers find in their caches, under conf/examples/model-servers.yaml and without a key.
LLAMA_SERVER names the program, which conda-forge has in its package llama.cpp."""
import argparse
import collections
import concurrent.futures
import contextlib
import dataclasses
import http.client
import json
import os
import pathlib
import random
import shutil
import string
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import yaml  # type: ignore[import]

import tiny_model
from processes import LOAD_CORE, PROXY_CORE, RINGWAY, ROOT, fetch, running

LLAMA_SERVER = os.environ.get("LLAMA_SERVER", "llama-server")
PROXY, ADMIN, FIRST_SERVER = 7110, 7111, 7120
SERVERS, SLOTS = 4, 8
SYSTEM = "You are a helpful assistant. Answer briefly, and say so when you do not know."


@dataclasses.dataclass
class Tally:
    cached: int = 0
    prompt: int = 0
    served: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)


def words(dice: random.Random, size: int) -> str:
    return "".join(dice.choices(string.ascii_lowercase + "    ", k=size))


def converse(number: int, turns: int) -> list[tuple[str, int, int]]:
    """For each turn: the server, and the prompt's cached and further tokens. The history is the same in every run."""
    dice = random.Random(number)
    messages = [{"role": "system", "content": SYSTEM}]
    results = []
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", PROXY, timeout=120)) as connection:
        for _ in range(turns):
            messages.append({"role": "user", "content": words(dice, dice.randrange(40, 120))})
            connection.request("POST", "/v1/chat/completions", headers={"Content-Type": "application/json"}, body=json.dumps({
                "messages": messages, "model": "tiny", "stream": True, "max_tokens": 8, "grammar": "root ::= [a-z]{8}"}))
            answer = connection.getresponse()
            events = [json.loads(line[6:]) for line in answer if line.startswith(b"data: {")]
            if answer.status != 200 or "timings" not in events[-1]:
                raise RuntimeError(f"status {answer.status}: {events[-1:]}")
            results.append((answer.headers["X-Server"], events[-1]["timings"]["cache_n"], events[-1]["timings"]["prompt_n"]))
            messages.append({"role": "assistant", "content": words(dice, 40)})
    return results


def configuration(servers: int, algorithm: str | None) -> dict[str, Any]:
    example: dict[str, Any] = yaml.safe_load((ROOT / "conf/examples/model-servers.yaml").read_text())
    example["listeners"][0].update(listen=f"127.0.0.1:{PROXY}", backend_header="X-Server")
    pool = example["pools"]["models"]
    pool["backends"] = [{**backend, "address": f"127.0.0.1:{FIRST_SERVER + i}"} for i, backend in enumerate(pool["backends"][:servers])]
    pool["health_check"]["timeout"] = "20s"  # the servers share their cores
    if algorithm:
        del pool["key"], pool["max_load"]
        pool["algorithm"] = algorithm
    return {**example, "workers": 1, "log": {"level": "error"}, "admin": {"listen": f"127.0.0.1:{ADMIN}"}}


def wait_until_ready(url: str) -> None:
    for _ in range(600):
        with contextlib.suppress(OSError):
            fetch(url)
            return
        time.sleep(0.05)
    raise RuntimeError(f"{url} never answered")


@contextlib.contextmanager
def tier(folder: pathlib.Path, servers: int, algorithm: str | None) -> Iterator[None]:
    slots = SLOTS * SERVERS // servers
    with contextlib.ExitStack() as stack:
        for port in range(FIRST_SERVER, FIRST_SERVER + servers):
            stack.enter_context(running((LOAD_CORE, PROXY_CORE)[port % 2], [
                LLAMA_SERVER, "--model", str(folder / "tiny.gguf"), "--port", str(port), "--threads", "1", "--threads-http", "40", "--log-disable",
                "--parallel", str(slots), "--ctx-size", str(2048 * slots), "--slot-prompt-similarity", "0.6"], port))
            wait_until_ready(f"http://127.0.0.1:{port}/health")
        (folder / "ringway.json").write_text(json.dumps(configuration(servers, algorithm)))
        stack.enter_context(running(PROXY_CORE, [RINGWAY, "run", "-c", str(folder / "ringway.json")], PROXY))
        wait_until_ready(f"http://127.0.0.1:{ADMIN}/readyz")
        yield


def measure(arguments: argparse.Namespace) -> Tally:
    tally = Tally()
    with concurrent.futures.ThreadPoolExecutor(arguments.clients) as clients:
        for turns in clients.map(lambda number: converse(number, arguments.turns), range(arguments.conversations)):
            for server, cached, further in turns:
                tally.served[server] += 1
                tally.cached += cached
                tally.prompt += cached + further
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--conversations", type=int, default=160)
    parser.add_argument("--turns", type=int, default=6)
    parser.add_argument("--clients", type=int, default=32)
    arguments = parser.parse_args()
    if not shutil.which(LLAMA_SERVER):
        parser.error("install llama.cpp, and name its llama-server in LLAMA_SERVER")

    with tempfile.TemporaryDirectory() as name:
        tiny_model.write(pathlib.Path(name) / "tiny.gguf")
        best = 0
        for title, servers, algorithm in [("one server", 1, None), ("key: prompt", SERVERS, None),
                                          ("round_robin", SERVERS, "round_robin"), ("least_request", SERVERS, "least_request")]:
            with tier(pathlib.Path(name), servers, algorithm):
                tally = measure(arguments)
            best = best or tally.cached
            reached, busiest = tally.cached / best, max(tally.served.values()) * servers / tally.served.total()
            missed = title == "key: prompt" and (reached < 0.9 or busiest > 1.25)
            print(f"{title:14} {tally.cached / tally.prompt:6.1%} of tokens cached, {reached:6.1%} of one server's; "
                  f"the busiest has {busiest:.2f} times the mean" + "  MISSED" * missed, flush=True)


if __name__ == "__main__":
    main()
