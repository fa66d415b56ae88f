"""The loads that the proxies are compared under, what is measured of each, and its target."""
import contextlib
import dataclasses
import socket
import ssl
from collections.abc import Callable, Mapping
from typing import Any

from contenders import Setup
from processes import GROUP, LOAD_TOOL, cpu_seconds, find, resident_bytes, run_load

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


def wrk(path: str = "/1k", connections: int = 128, *flags: str) -> Load:
    def load(setup: Setup, seconds: int) -> Work:
        origin = f"https://127.0.0.1:{setup.https}" if setup.tls else f"http://127.0.0.1:{setup.http}"
        report = run_load("wrk", "-t1", f"-c{connections}", f"-d{seconds}", "--timeout", "10", "-s", setup.write("keys.lua", KEYS_SCRIPT),
                          *HEADER_FLAGS, *flags, origin + path)
        if "Socket errors" in report or "Non-2xx" in report:
            raise RuntimeError(report)
        return Work(int(find(r"(\d+) requests in", report)), int(find(r"p99 (\d+)", report)) / 1000)
    return load


def h2load(setup: Setup, seconds: int) -> Work:
    report = run_load("h2load", "-c16", "-m8", f"-D{seconds}", f"--groups={GROUP}",
                      *(flag.replace("Host:", ":authority:") for flag in HEADER_FLAGS),
                      "-H", "X-Key: user-1", f"https://127.0.0.1:{setup.https}/1k")
    find(r"(?s)(protocol: h2).* 0 failed", report)
    return Work(int(find(r"(\d+) 2xx", report)))


def handshakes(setup: Setup, seconds: int) -> Work:
    report = run_load("openssl", "s_time", "-connect", f"127.0.0.1:{setup.https}", "-new", "-www", "/1k", "-time", seconds)
    return Work(int(find(r"(\d+) connections in", report)))


def round_trips(mode: str, *words: int, each: float = 1) -> Load:
    return lambda setup, seconds: Work(int(run_load(LOAD_TOOL, mode, setup.raw, seconds, *words)) * each)


def cpu(load: Load, scale: float = 1e6) -> Measure:
    def measure(setup: Setup, pid: int, seconds: int) -> Result:
        before = cpu_seconds(pid)
        work = load(setup, seconds)
        return Result((cpu_seconds(pid) - before) / work.count * scale, work.count / seconds, work.p99_ms)
    return measure


def latency(setup: Setup, _: int, seconds: int) -> Result:
    count, p99 = run_load(LOAD_TOOL, "rate", setup.http, seconds, 128, 10_000).split()
    return Result(int(p99) / 1000, int(count) / seconds)


def idle_memory(count: int, each: bool) -> Measure:
    def measure(setup: Setup, pid: int, _: int) -> Result:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(setup.folder.parent / "site.pem")
        with contextlib.ExitStack() as clients:
            for index in range(count + 100 * each):
                if index == 100:
                    warm = resident_bytes(pid)
                sock = socket.create_connection(("127.0.0.1", setup.https if setup.tls else setup.http), 10)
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
    shape: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # for Setup
    targets: tuple[float, float] = (0.95, 0.85)  # of the better peer, on epoll and on io_uring
    without: str = ""
    fresh: bool = False  # measured once, on a process that has done nothing else
    repeats: int = 1  # of each round, for a figure that scatters
    over: "Scenario | None" = None  # the small case that the figure is divided by


SMALL = Scenario("HTTP/1.1 keep-alive, 1 KiB", "µs", cpu(wrk()), targets=(0.95, 0.7))
TLS, BULK = {"tls": True}, {"bulk": True}
SCENARIOS = {
    "http": SMALL,
    "https": Scenario("HTTPS keep-alive", "µs", cpu(wrk()), TLS),
    "http2": Scenario("HTTP/2 over TLS", "µs", cpu(h2load), TLS),
    "handshakes": Scenario("A full TLS handshake a request", "µs", cpu(handshakes), TLS),
    "connections": Scenario("A new connection a request", "µs", cpu(wrk("/1k", 128, "-H", "Connection: close"))),
    "large": Scenario("1 MiB bodies", "µs", cpu(wrk("/1m", 16)), BULK),
    "tcp-bulk": Scenario("TCP, a gigabyte", "ms", cpu(round_trips("tcp", 4, 1 << 20, each=(2 << 20) / 1e9), 1e3), BULK),
    "tcp": Scenario("TCP, a 64-byte round trip", "µs", cpu(round_trips("tcp", 128, 64))),
    "tcp-connections": Scenario("TCP, a new connection", "µs", cpu(round_trips("connect", 32))),
    "udp": Scenario("UDP, a 100-byte round trip", "µs", cpu(round_trips("udp", 64)), without="HAProxy"),
    "latency": Scenario("p99 at 10,000 requests a second", "ms", latency, repeats=3),
    "memory": Scenario("Memory, 9,000 idle clients", "MB", idle_memory(9000, each=False), targets=(1, 1), fresh=True),
    "tls-memory": Scenario("Memory, an idle TLS client", "kB", idle_memory(1000, each=True), TLS, (1, 1), fresh=True),
    "backends": Scenario("1,000 backends over 4", "×", cpu(wrk()), {"backends": 1000}, (1, 1), over=SMALL),
    "routes": Scenario("1,000 routes over none", "×", cpu(wrk()), {"routes": 1000}, (1, 1), over=SMALL),
    "crowd": Scenario("1,280 connections over 128", "×", cpu(wrk("/1k", 1280)), targets=(1, 1), over=SMALL),
}
