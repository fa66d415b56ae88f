"""Starting, pinning and measuring the programs of a benchmark. All of it stays on loopback."""
import contextlib
import os
import pathlib
import re
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence

ROOT = pathlib.Path(__file__).resolve().parents[1]
RINGWAY = str(ROOT / "build/release/ringway")
LOAD_TOOL = str(ROOT / "build/release/bench/load_tool")
PEERS = ROOT / "build/peers/usr"
NGINX = str(PEERS / "sbin/nginx")
HAPROXY = str(PEERS / "sbin/haproxy")

LOAD_CORE, PROXY_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))


def pinned(core: int, words: Sequence[str]) -> list[str]:
    return ["taskset", "-c", str(core), *words]


def run_load(*words: object) -> str:
    return subprocess.run(pinned(LOAD_CORE, [str(word) for word in words]), check=True, capture_output=True, text=True, timeout=600).stdout


def accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(core: int, words: Sequence[str], port: int | None) -> Iterator[int]:
    """Gives the process's id once it accepts on `port`."""
    deadline = time.monotonic() + 20
    while port and accepts(port):  # io_uring lets go of a dead process's sockets a moment late
        if time.monotonic() > deadline:
            raise RuntimeError(f"port {port} is taken")
        time.sleep(0.01)
    with subprocess.Popen(pinned(core, words), stdout=subprocess.DEVNULL) as process:
        try:
            while port and not accepts(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{words[0]} did not start")
                time.sleep(0.01)
            yield process.pid
        finally:
            process.kill()


def cpu_seconds(pid: int) -> float:
    """User and kernel time of all threads, to the nanosecond."""
    return sum(int(path.read_text().split()[0]) for path in pathlib.Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def find(pattern: str, text: str) -> str:
    match = re.search(pattern, text)
    if not match:
        raise RuntimeError(f"no {pattern!r} in:\n{text}")
    return match[1]


def resident_bytes(pid: int) -> int:
    return int(find(r"VmRSS:\s+(\d+)", pathlib.Path(f"/proc/{pid}/status").read_text())) * 1024
