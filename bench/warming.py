"""CPU time for each request in a pool of 1,000 backends while most of them warm, over the same pool once settled."""
import argparse
import contextlib
import json
import pathlib
import statistics
import tempfile
from collections.abc import Callable

from contenders import BACKEND, Setup, web_backend
from processes import LOAD_CORE, PROXY_CORE, RINGWAY, fetch, running
from scenarios import cpu, wrk

BACKENDS = 1000
TARGET = 2


def configure(setup: Setup, algorithm: str, count: int, zones: int) -> str:
    backends = [{"address": f"{host}:{BACKEND}", **({"zone": f"z{i % zones}"} if zones else {})} for i, host in enumerate(setup.hosts()[:count])]
    key = {} if algorithm in ("round_robin", "least_request") else {"key": "header:X-Key"}
    return setup.write("ringway.json", json.dumps({
        "workers": 1, "log": {"level": "error"}, "admin": {"listen": f"127.0.0.1:{setup.http + 3}"},
        "listeners": [{"listen": f"127.0.0.1:{setup.http}", "pool": "web"}],
        "pools": {"web": {"algorithm": algorithm, **key, "slow_start": "1h", "health_check": "off", "timeouts": {"idle": "60s"},
                          "backends": backends}}}))


def ratio(folder: pathlib.Path, algorithm: str, zones: int, warm: int, rounds: int) -> float:
    def start(port: int, first: int) -> Callable[[], float]:
        setup = Setup(pathlib.Path(tempfile.mkdtemp(dir=folder)), port, BACKENDS)
        pid = stack.enter_context(running(PROXY_CORE, [RINGWAY, "run", "-c", configure(setup, algorithm, first, zones)], port))
        configure(setup, algorithm, BACKENDS, zones)
        fetch(f"http://127.0.0.1:{port + 3}/api/v1/reload", "POST")
        return lambda: cpu(wrk())(setup, pid, 1).figure

    with contextlib.ExitStack() as stack:
        warming, settled = start(Setup.http, warm), start(Setup.http + 4, BACKENDS)
        ratios = [warming() / settled() for _ in range(rounds + 1)]
    return statistics.median(ratios[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, running(LOAD_CORE, web_backend(Setup(pathlib.Path(name))), BACKEND):
        for algorithm, zones in [("rendezvous", 0), ("rendezvous", 3), ("maglev", 0), ("ring", 0), ("round_robin", 0)]:
            for warm in (1, BACKENDS // 2):
                found = ratio(pathlib.Path(name), algorithm, zones, warm, arguments.rounds)
                print(f"{algorithm}{' with zones' * bool(zones)}, {BACKENDS - warm} warming: {found:.2f}" + "  MISSED" * (found > TARGET), flush=True)


if __name__ == "__main__":
    main()
