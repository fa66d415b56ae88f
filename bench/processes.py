"""Starting, pinning and measuring the programs of a benchmark. All of it stays on loopback."""
import contextlib
import functools
import os
import pathlib
import re
import shutil
import socket
import subprocess
import time
import urllib.request
from collections.abc import Iterator, Sequence

ROOT = pathlib.Path(__file__).resolve().parents[1]
LOAD_TOOL = str(ROOT / "build/release/bench/load_tool")
PEERS = ROOT / "build/peers/usr"
GROUP = "X25519"  # as in openssl.cnf
ENVIRONMENT = {**os.environ, "OPENSSL_CONF": str(ROOT / "bench/openssl.cnf")}
ENVIRONMENT.pop("NGINX", None)  # nginx would take it for a list of inherited sockets


def program(variable: str, otherwise: pathlib.Path) -> str:
    chosen = os.environ.get(variable) or str(otherwise)
    return os.path.abspath(shutil.which(chosen) or chosen)


RINGWAY = program("RINGWAY", ROOT / "build/release/ringway")
NGINX = program("NGINX", PEERS / "sbin/nginx")
HAPROXY = program("HAPROXY", PEERS / "sbin/haproxy")

LOAD_CORE, PROXY_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))


def pinned(core: int, words: Sequence[str]) -> list[str]:
    return ["taskset", "-c", str(core), *words]


def run_load(*words: object) -> str:
    return subprocess.run(pinned(LOAD_CORE, [str(word) for word in words]), check=True, capture_output=True, text=True, timeout=600,
                          stdin=subprocess.DEVNULL, env=ENVIRONMENT).stdout


@functools.cache
def self_description(path: str, flag: str) -> str:
    return subprocess.run([path, flag], check=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout


def version_of(path: str, flag: str = "-v") -> str:
    return find(r"(\d+\.\d+[\w.+~-]*)", self_description(path, flag))


def key_exchange(port: int) -> str:
    """The group that a client of the benchmark agrees on with this server."""
    return find(r"(?:Temp Key: (?:ECDH, )?|Negotiated TLS1.3 group: )([\w-]+)", run_load("openssl", "s_client", "-connect", f"127.0.0.1:{port}"))


def accepts(port: int, host: str = "127.0.0.1") -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@contextlib.contextmanager
def running(core: int, words: Sequence[str], port: int | None, patience: float = 20) -> Iterator[int]:
    """Gives the process's id once it accepts on `port`."""
    deadline = time.monotonic() + patience
    while port and accepts(port):  # io_uring lets go of a dead process's sockets a moment late
        if time.monotonic() > deadline:
            raise RuntimeError(f"port {port} is taken")
        time.sleep(0.01)
    with subprocess.Popen(pinned(core, words), stdout=subprocess.DEVNULL, env=ENVIRONMENT) as process:
        try:
            while port and not accepts(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{words[0]} did not start")
                time.sleep(0.01)
            yield process.pid
        finally:
            process.kill()


def fetch(url: str, method: str = "GET") -> str:
    """Never through a proxy that the environment names."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(urllib.request.Request(url, method=method), timeout=60) as answer:
        return str(answer.read().decode())


def make_certificate(folder: pathlib.Path) -> pathlib.Path:
    """For the name "bench", with its key in the same file."""
    path = folder / "site.pem"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=bench",
                    "-keyout", path, "-out", path], check=True, capture_output=True)
    return path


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
