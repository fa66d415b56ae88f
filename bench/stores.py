"""Redis and memcached through Ringway and through twemproxy, each on one core, over four servers."""
import contextlib
import json
import os
import pathlib
import shutil
import statistics
import tempfile
from collections.abc import Iterator

from processes import LOAD_CORE, PEERS, PROXY_CORE, RINGWAY, ROOT, cpu_seconds, program, run_load, running
from routes import parser_for

STORE_LOAD = program("STORE_LOAD", ROOT / "build/release/bench/store_load")
NUTCRACKER = program("NUTCRACKER", PEERS / "sbin/nutcracker")
SERVERS = range(19101, 19105)
OURS, THEIRS, THEIR_STATS = 19110, 19111, 19112
CPU_TARGET, P99_TARGET = 0.8, 1.0


def server(protocol: str, folder: pathlib.Path, port: int) -> list[str]:
    if protocol == "memcached":
        return [str(PEERS / "bin/memcached"), "-l", "127.0.0.1", "-p", str(port), "-t", "1", *["-u", "root"] * (os.getuid() == 0)]
    # Debian's redis-tools has the whole server, which goes by the name that it is called.
    if not (link := folder / "redis-server").exists():
        link.symlink_to(str(shutil.which("redis-check-rdb")))
    return [str(link), "--port", str(port), "--bind", "127.0.0.1", "--save", ""]


def ringway(protocol: str, folder: pathlib.Path, engine: str) -> list[str]:
    """With its defaults, health checks among them, and twemproxy's placement."""
    (path := folder / "ringway.json").write_text(json.dumps({
        "workers": 1, "io_engine": engine, "admin": "off", "log": {"level": "error"},
        "listeners": [{"listen": f"127.0.0.1:{OURS}", "protocol": protocol, "pool": "p"}],
        "pools": {"p": {"algorithm": "ketama", "backends": [f"127.0.0.1:{port}" for port in SERVERS]}}}))
    return [RINGWAY, "run", "-c", str(path)]


def twemproxy(protocol: str, folder: pathlib.Path) -> list[str]:
    """Without a timeout, which would cost it a timer for each command."""
    servers = "".join(f"   - 127.0.0.1:{port}:1\n" for port in SERVERS)
    (path := folder / "nutcracker.yml").write_text(
        f"p:\n  listen: 127.0.0.1:{THEIRS}\n  redis: {str(protocol == 'redis').lower()}\n  preconnect: true\n  servers:\n{servers}")
    return [NUTCRACKER, "-c", str(path), "-a", "127.0.0.1", "-s", str(THEIR_STATS), "-v", "0", "-o", str(folder / "nutcracker.log")]


@contextlib.contextmanager
def both_proxies(protocol: str, engine: str) -> Iterator[dict[int, int]]:
    """Gives each one's process, by its port."""
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder = pathlib.Path(name)
        for port in SERVERS:
            stack.enter_context(running(LOAD_CORE, server(protocol, folder, port), port))
        yield {port: stack.enter_context(running(PROXY_CORE, words, port))
               for port, words in ((OURS, ringway(protocol, folder, engine)), (THEIRS, twemproxy(protocol, folder)))}


def measure(protocol: str, port: int, pid: int, *load: int) -> tuple[float, float]:
    """CPU for a command and the p99 of a round trip, both in microseconds."""
    before = cpu_seconds(pid)
    commands, p99 = map(int, run_load(STORE_LOAD, protocol, port, *load).split())
    return (cpu_seconds(pid) - before) / commands * 1e6, p99


def compared(title: str, ours: list[float], theirs: list[float], target: float) -> str:
    ratio = statistics.median(one / other for one, other in zip(ours, theirs))
    return (f"{title} {statistics.median(ours):.2f} over {statistics.median(theirs):.2f} µs: {ratio:.2f} (target {target})"
            + " MISSED" * (round(ratio, 2) > target))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--protocols", nargs="+", default=["redis", "memcached"], choices=["redis", "memcached"])
    parser.add_argument("--depths", nargs="+", type=int, default=[1, 16])
    parser.add_argument("--clients", type=int, default=50)
    arguments = parser.parse_args()
    for protocol in arguments.protocols:
        for engine in arguments.engines:
            with both_proxies(protocol, engine) as pids:
                for depth in arguments.depths:
                    figures: dict[int, list[tuple[float, float]]] = {OURS: [], THEIRS: []}
                    for turn in range(arguments.rounds + 1):
                        for port in sorted(pids, reverse=turn % 2 == 1):
                            figures[port].append(measure(protocol, port, pids[port], arguments.seconds, arguments.clients, depth))
                    # The first round warms them up.
                    results = (compared(title, [one[i] for one in figures[OURS][1:]], [one[i] for one in figures[THEIRS][1:]], target)
                               for i, (title, target) in enumerate((("CPU", CPU_TARGET), ("p99", P99_TARGET))))
                    print(f"{protocol} at depth {depth}, on {engine}\n  {'; '.join(results)}", flush=True)


if __name__ == "__main__":
    main()
