"""What loading, checking health, reloading and scraping cost at the usual size, and at ten times that."""
import argparse
import collections
import contextlib
import dataclasses
import json
import pathlib
import statistics
import sys
import tempfile
import time
import urllib.error
from collections.abc import Iterator

from contenders import BACKEND, Setup, web_backend
from processes import LOAD_CORE, PROXY_CORE, RINGWAY, cpu_seconds, fetch, resident_bytes, running

PORT, ADMIN = 7400, 7401
INTERVAL = 2
# Sorting, and caches that no longer hold everything, take a little over ten times. Quadratic work takes a hundred.
MOST_GROWTH = 15


@dataclasses.dataclass(frozen=True)
class Size:
    pools: int
    backends: int  # in each
    algorithm: str = "rendezvous"

    def text(self, first_weight: int, interval: int) -> str:
        hosts = Setup(pathlib.Path(), backends=self.pools * self.backends).hosts()
        table: dict[str, object] = {"table_size": 100_003 if self.backends <= 1000 else 1_000_003} if self.algorithm == "maglev" else {}
        check = {"interval": f"{interval}s", "timeout": "5s"}
        pools: dict[str, dict[str, object]] = {f"p{i}": {"algorithm": self.algorithm, **table, "health_check": check, "backends": [
            {"address": f"{host}:{BACKEND}", "weight": 1 if place else first_weight} for place, host in enumerate(hosts[i::self.pools])]}
            for i in range(self.pools)}
        routes = [{"match": {"host": f"{name}.example.com"}, "pool": name} for name in pools]
        return json.dumps({"workers": 2, "log": {"level": "error"}, "admin": {"listen": f"127.0.0.1:{ADMIN}"},
                           "listeners": [{"listen": f"127.0.0.1:{PORT}", "routes": routes}], "pools": pools}, indent=1)


CASES = {
    "1,000 to 10,000 backends, rendezvous": (Size(1, 1000), Size(1, 10_000)),
    "the same, ring": (Size(1, 1000, "ring"), Size(1, 10_000, "ring")),
    "the same, maglev": (Size(1, 1000, "maglev"), Size(1, 10_000, "maglev")),
    "100 to 1,000 pools of 10": (Size(100, 10), Size(1000, 10)),
}


def is_ready() -> bool:
    try:
        return bool(fetch(f"http://127.0.0.1:{ADMIN}/readyz"))
    except urllib.error.HTTPError:
        return False


def measure(size: Size, path: pathlib.Path) -> dict[str, float]:
    """CPU time in milliseconds, and memory in megabytes."""
    costs: dict[str, list[float]] = collections.defaultdict(list)

    @contextlib.contextmanager
    def timing(work: str, times: int = 1) -> Iterator[None]:
        before = cpu_seconds(pid)
        yield
        costs[work].append((cpu_seconds(pid) - before) * 1000 / times)

    path.write_text(size.text(1, INTERVAL))
    with running(PROXY_CORE, [RINGWAY, "run", "-c", str(path)], ADMIN) as pid:
        while not is_ready():
            time.sleep(0.02)
        costs["start"].append(cpu_seconds(pid) * 1000)
        costs["memory"].append(resident_bytes(pid) / 1e6)
        with timing("a round of checks", 2):
            time.sleep(2 * INTERVAL)
        # From here on no check runs, since its time would count towards the other work.
        path.write_text(size.text(1, 3600))
        fetch(f"http://127.0.0.1:{ADMIN}/api/v1/reload", "POST")
        time.sleep(INTERVAL)
        for weight in range(2, 7):
            path.write_text(size.text(weight, 3600))
            with timing("reload"):
                fetch(f"http://127.0.0.1:{ADMIN}/api/v1/reload", "POST")
            with timing("scrape"):
                metrics = fetch(f"http://127.0.0.1:{ADMIN}/metrics")
        if sum(line.startswith("ringway_backend_up") and line.endswith(" 1") for line in metrics.splitlines()) != size.pools * size.backends:
            raise RuntimeError("not every backend is up")
    return {work: statistics.median(found) for work, found in costs.items()}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    worst = 0.0
    with tempfile.TemporaryDirectory() as name, running(LOAD_CORE, web_backend(Setup(pathlib.Path(name))), BACKEND):
        for title, sizes in CASES.items():
            small, large = (measure(size, pathlib.Path(name) / "ringway.json") for size in sizes)
            print(title)
            for work in small:
                worst = max(worst, growth := large[work] / small[work])
                print(f"  {work:18}{small[work]:8.0f}{large[work]:8.0f} {'MB' if work == 'memory' else 'ms'}{growth:7.1f}×", flush=True)
    sys.exit(f"something grew more than {MOST_GROWTH} times" if worst > MOST_GROWTH else 0)


if __name__ == "__main__":
    main()
