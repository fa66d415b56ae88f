"""Ringway, HAProxy and nginx in turn, in front of the same backends. The proxy has one core, and the load
and the backends another. Each figure is the median of interleaved rounds."""
import argparse
import contextlib
import dataclasses
import pathlib
import socket
import ssl
import statistics
import subprocess
import tempfile
from collections.abc import Callable

import plots
from contenders import BACKEND, CONTENDERS, HTTP, HTTPS, TCP, TCP_BACKEND, UDP, UDP_BACKEND, Setup, web_backend
from processes import LOAD_CORE, LOAD_TOOL, PROXY_CORE, cpu_seconds, find, resident_bytes, run_load, running

BROWSER = {
    "Host": "www.example.com", "User-Agent": "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
    "Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8", "Accept-Language": "en-GB,en;q=0.5",
    "Accept-Encoding": "gzip, deflate, br", "Referer": "https://www.example.com/catalogue/page-2",
    "Cookie": "theme=dark; session=0123456789abcdef0123456789abcdef"}
HEADER_FLAGS = [word for name, value in BROWSER.items() for word in ("-H", f"{name}: {value}")]
KEYS_SCRIPT = """
local all, turn = {}, 0
function init() for i = 1, 10000 do wrk.headers["X-Key"] = "user-" .. i; all[i] = wrk.format() end end
function request() turn = turn % #all + 1; return all[turn] end
function done(_, latency) print("p99 " .. latency:percentile(99)) end
"""


@dataclasses.dataclass
class Work:
    count: float
    p99_ms: float = 0


@dataclasses.dataclass
class Result:
    figure: float
    rate: float = 0
    p99_ms: float = 0


Load = Callable[[Setup, int], Work]
Measure = Callable[[Setup, int, int], Result]  # from the proxy's pid and the seconds to take


def wrk(url: str, connections: int, *flags: str) -> Load:
    def load(setup: Setup, seconds: int) -> Work:
        report = run_load("wrk", "-t1", f"-c{connections}", f"-d{seconds}", "--timeout", "10", "-s", setup.write("keys.lua", KEYS_SCRIPT),
                          *HEADER_FLAGS, *flags, url)
        if "Socket errors" in report or "Non-2xx" in report:
            raise RuntimeError(report)
        return Work(int(find(r"(\d+) requests in", report)), int(find(r"p99 (\d+)", report)) / 1000)
    return load


def h2load(_: Setup, seconds: int) -> Work:
    report = run_load("h2load", "-c16", "-m8", f"-D{seconds}", *(flag.replace("Host:", ":authority:") for flag in HEADER_FLAGS),
                      "-H", "X-Key: user-1", f"https://127.0.0.1:{HTTPS}/1k")
    find(r"(?s)(protocol: h2).* 0 failed", report)
    return Work(int(find(r"(\d+) 2xx", report)))


def handshakes(_: Setup, seconds: int) -> Work:
    report = run_load("openssl", "s_time", "-connect", f"127.0.0.1:{HTTPS}", "-new", "-www", "/1k", "-time", seconds)
    return Work(int(find(r"(\d+) connections in", report)))


def tool(mode: str, port: int, *words: int, each: float = 1) -> Load:
    def load(_: Setup, seconds: int) -> Work:
        count, *p99 = run_load(LOAD_TOOL, mode, port, seconds, *words).split()
        return Work(int(count) * each, int(p99[0]) / 1000 if p99 else 0)
    return load


def cpu(load: Load, scale: float = 1e6) -> Measure:
    def measure(setup: Setup, pid: int, seconds: int) -> Result:
        before = cpu_seconds(pid)
        work = load(setup, seconds)
        return Result((cpu_seconds(pid) - before) / work.count * scale, work.count / seconds, work.p99_ms)
    return measure


def latency(setup: Setup, _: int, seconds: int) -> Result:
    work = tool("rate", HTTP, 128, 20_000)(setup, seconds)
    return Result(work.p99_ms, work.count / seconds)


def idle_memory(count: int, each: bool) -> Measure:
    def measure(setup: Setup, pid: int, _: int) -> Result:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(setup.folder / "site.pem")
        with contextlib.ExitStack() as clients:
            for index in range(count + 100 * each):
                if index == 100:
                    warm = resident_bytes(pid)
                sock = socket.create_connection(("127.0.0.1", HTTPS if setup.tls else HTTP), 10)
                sock = clients.enter_context(context.wrap_socket(sock, server_hostname="bench") if setup.tls else sock)
                sock.sendall(b"HEAD /1k HTTP/1.1\r\nHost: bench\r\nX-Key: %d\r\n\r\n" % index)
                find("^(HTTP/1.1 200)", sock.recv(4096).decode())
            full = resident_bytes(pid)
        return Result((full - warm) / count / 1e3 if each else full / 1e6)
    return measure


@dataclasses.dataclass
class Scenario:
    title: str
    unit: str
    measure: Measure
    setup: Callable[[pathlib.Path], Setup] = Setup
    without: str = ""


def secure(folder: pathlib.Path) -> Setup:
    return Setup(folder, tls=True)


def bulk(folder: pathlib.Path) -> Setup:
    return Setup(folder, bulk=True)


SMALL = f"http://127.0.0.1:{HTTP}/1k"
SCENARIOS = {
    "http": Scenario("HTTP/1.1 keep-alive, 1 KiB", "µs", cpu(wrk(SMALL, 128))),
    "https": Scenario("HTTPS keep-alive", "µs", cpu(wrk(f"https://127.0.0.1:{HTTPS}/1k", 128)), secure),
    "http2": Scenario("HTTP/2 over TLS", "µs", cpu(h2load), secure),
    "handshakes": Scenario("A full TLS handshake a request", "µs", cpu(handshakes), secure),
    "connections": Scenario("A new connection a request", "µs", cpu(wrk(SMALL, 128, "-H", "Connection: close"))),
    "large": Scenario("1 MiB bodies", "µs", cpu(wrk(f"http://127.0.0.1:{HTTP}/1m", 16)), bulk),
    "tcp-bulk": Scenario("TCP, a gigabyte", "ms", cpu(tool("tcp", TCP, 4, 1 << 20, each=(2 << 20) / 1e9), 1e3), bulk),
    "tcp": Scenario("TCP, a 64-byte round trip", "µs", cpu(tool("tcp", TCP, 128, 64))),
    "tcp-connections": Scenario("TCP, a new connection", "µs", cpu(tool("connect", TCP, 32))),
    "udp": Scenario("UDP, a 100-byte round trip", "µs", cpu(tool("udp", UDP, 64)), without="HAProxy"),
    "backends": Scenario("1,000 backends", "µs", cpu(wrk(SMALL, 128)), lambda folder: Setup(folder, backends=1000)),
    "routes": Scenario("1,000 routes", "µs", cpu(wrk(SMALL, 128)), lambda folder: Setup(folder, routes=1000)),
    "crowd": Scenario("1,280 connections", "µs", cpu(wrk(SMALL, 1280))),
    "latency": Scenario("p99 at 20,000 requests a second", "ms", latency),
    "memory": Scenario("Memory, 9,000 idle clients", "MB", idle_memory(9000, each=False)),
    "tls-memory": Scenario("Memory, an idle TLS client", "kB", idle_memory(1000, each=True), secure),
}


def contest(scenario: Scenario, folder: pathlib.Path, rounds: int, seconds: int) -> dict[str, Result]:
    setup = scenario.setup(folder)
    results: dict[str, list[Result]] = {name: [] for name in CONTENDERS if name != scenario.without}
    for _ in range(rounds):
        for name, found in results.items():
            with running(PROXY_CORE, CONTENDERS[name](setup), HTTP) as pid:
                found.append(scenario.measure(setup, pid, seconds))
    return {name: Result(statistics.median(each.figure for each in found), statistics.median(each.rate for each in found),
                         statistics.median(each.p99_ms for each in found)) for name, found in results.items()}


def report(scenario: Scenario, results: dict[str, Result]) -> dict[str, float]:
    """Returns Ringway's figures over the better peer's."""
    best = min(result.figure for name, result in results.items() if not name.startswith("Ringway"))
    print(scenario.title)
    for name, result in results.items():
        print(f"  {name:18}{result.figure:9.2f} {scenario.unit}  {result.figure / best:5.2f} of the better peer"
              + f"{result.rate:11,.0f} a second" * bool(result.rate) + f"  p99 {result.p99_ms:.2f} ms" * bool(result.p99_ms), flush=True)
    return {name: result.figure / best for name, result in results.items() if name.startswith("Ringway")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default="http", choices=[*SCENARIOS, "all"])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--plot", type=pathlib.Path, help="write the ratios as SVG")
    arguments = parser.parse_args()
    names = [arguments.scenarios] if isinstance(arguments.scenarios, str) else arguments.scenarios
    if LOAD_CORE == PROXY_CORE:
        parser.error("this needs two cores")

    with contextlib.ExitStack() as stack:
        folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=bench",
                        "-keyout", folder / "site.pem", "-out", folder / "site.pem"], check=True, capture_output=True)
        stack.enter_context(running(LOAD_CORE, [LOAD_TOOL, "udp-echo", str(UDP_BACKEND), "86400"], None))
        stack.enter_context(running(LOAD_CORE, [LOAD_TOOL, "tcp-echo", str(TCP_BACKEND), "86400"], TCP_BACKEND))
        stack.enter_context(running(LOAD_CORE, web_backend(Setup(folder)), BACKEND))
        chosen = [scenario for name, scenario in SCENARIOS.items() if name in names or "all" in names]
        ratios = {scenario.title: report(scenario, contest(scenario, folder, arguments.rounds, arguments.seconds)) for scenario in chosen}
    if arguments.plot:
        plots.ratio_bars(arguments.plot, "Ringway over the better of HAProxy and nginx. Lower is better.", ratios)


if __name__ == "__main__":
    main()
