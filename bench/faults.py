"""Ringway, HAProxy and nginx, each at its defaults, in front of the same backends while those fail.
Each proxy gets GETs for random keys at a fixed rate, whether or not it answers."""
import argparse
import asyncio
import contextlib
import dataclasses
import json
import math
import os
import pathlib
import random
import signal
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable, Mapping

from contenders import Setup, nginx_command
from processes import HAPROXY, LOAD_CORE, PROXY_CORE, RINGWAY, ROOT, running

RATE = 100
PATIENCE = 3  # seconds, after which a request counts as hung
CALM = 2  # seconds before the fault
FIRST_BACKEND, FIRST_PROXY = 7200, 7220
PEERS = ["HAProxy", "nginx"]


class Fleet:
    def __init__(self, stack: contextlib.ExitStack, size: int) -> None:
        self.stack = stack
        self.ports = range(FIRST_BACKEND, FIRST_BACKEND + size)
        self.pids = [self.start(port) for port in self.ports]

    def start(self, port: int) -> int:
        return self.stack.enter_context(running(LOAD_CORE, [sys.executable, str(ROOT / "bench/fault_backend.py"), str(port)], port))

    async def restart_each(self) -> None:
        for index, port in enumerate(self.ports):
            os.kill(self.pids[index], signal.SIGTERM)
            await asyncio.sleep(2)
            self.pids[index] = await asyncio.to_thread(self.start, port)
            await asyncio.sleep(1)


def to_first(number: signal.Signals) -> Callable[[Fleet], Awaitable[None]]:
    async def send(fleet: Fleet) -> None:
        os.kill(fleet.pids[0], number)
    return send


@dataclasses.dataclass
class Tally:
    sent: int = 0
    failed: int = 0
    hung: int = 0
    recovery: float = 0  # from the fault to the start of the last request that failed or hung
    times: list[float] = dataclasses.field(default_factory=list)

    def p99_ms(self) -> float:
        return 1000 * sorted(self.times)[math.ceil(0.99 * len(self.times)) - 1]


def loses_nothing(tallies: Mapping[str, Tally]) -> bool:
    return tallies["Ringway"].failed + tallies["Ringway"].hung == 0


@dataclasses.dataclass
class Scenario:
    title: str
    fault: Callable[[Fleet], Awaitable[None]]
    target: Callable[[Mapping[str, Tally]], bool] | None = loses_nothing
    backends: int = 4
    tuned: Mapping[str, object] = dataclasses.field(default_factory=dict)  # for a second Ringway


SCENARIOS = {
    "restart": Scenario("A rolling restart", Fleet.restart_each),
    "restart-two": Scenario("A rolling restart of two", Fleet.restart_each, backends=2),
    "kill": Scenario("SIGKILL", to_first(signal.SIGKILL)),
    "resets": Scenario("A reset for every request", to_first(signal.SIGUSR1)),
    "freeze": Scenario("SIGSTOP", to_first(signal.SIGSTOP), lambda tallies: 2 * tallies["Ringway"].hung <= min(tallies[peer].hung for peer in PEERS)),
    "errors": Scenario("500 for every request", to_first(signal.SIGUSR2), None, tuned={"ejection": {"statuses": [500]}, "retry": {"statuses": [500]}}),
    "slow": Scenario("One of ten takes a second", to_first(signal.SIGHUP), lambda tallies: tallies["Ringway, tuned"].p99_ms() < 100, 10,
                     {"hedge": {"after": "50ms"}}),
}


def ringway(setup: Setup, addresses: list[str], settings: Mapping[str, object]) -> list[str]:
    return [RINGWAY, "run", "-c", setup.write(f"ringway-{setup.http}.json", json.dumps({
        "admin": "off", "log": {"level": "error"}, "listeners": [{"listen": f"127.0.0.1:{setup.http}", "pool": "web"}],
        "pools": {"web": {"key": "uri", "backends": addresses, **settings}}}))]


def haproxy(setup: Setup, addresses: list[str]) -> list[str]:
    """With checks, and the timeouts of Debian's configuration, since it has none of its own."""
    servers = "".join(f"  server s{i} {address} check\n" for i, address in enumerate(addresses))
    return [HAPROXY, "-q", "-db", "-f", setup.write("haproxy.cfg", f"""global
  maxconn 4000
listen web
  mode http
  timeout connect 5s
  timeout client 50s
  timeout server 50s
  bind 127.0.0.1:{setup.http}
  balance uri
  hash-type consistent
{servers}""")]


def nginx(setup: Setup, addresses: list[str]) -> list[str]:
    servers = " ".join(f"server {address};" for address in addresses)
    return nginx_command(setup, "nginx", f"""upstream web {{ hash $request_uri consistent; {servers} }}
        server {{ listen 127.0.0.1:{setup.http}; location / {{ proxy_pass http://web; }} }}""")


async def succeeds(port: int) -> bool:
    try:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        with contextlib.closing(writer):
            writer.write(b"GET /%d HTTP/1.1\r\nHost: bench\r\n\r\n" % random.randrange(10_000))
            return (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 200")
    except (OSError, asyncio.IncompleteReadError):
        return False


async def offer_load(port: int, fault_at: float, seconds: int) -> Tally:
    tally = Tally()

    async def request() -> None:
        started = time.monotonic()
        try:
            outcome: bool | None = await asyncio.wait_for(succeeds(port), PATIENCE)
        except asyncio.TimeoutError:
            outcome = None
        if started < fault_at and outcome:
            return
        tally.sent += 1
        tally.failed += outcome is False
        tally.hung += outcome is None
        tally.times.append(time.monotonic() - started)
        if not outcome:
            tally.recovery = max(tally.recovery, started - fault_at)

    requests = []
    for number in range(-CALM * RATE, seconds * RATE):
        await asyncio.sleep(fault_at + number / RATE - time.monotonic())
        requests.append(asyncio.create_task(request()))
    await asyncio.gather(*requests)
    return tally


async def hold_trial(scenario: Scenario, seconds: int) -> dict[str, Tally]:
    with contextlib.ExitStack() as stack:
        folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))
        fleet = Fleet(stack, scenario.backends)
        addresses = [f"127.0.0.1:{port}" for port in fleet.ports]
        commands: dict[str, Callable[[Setup, list[str]], list[str]]] = {
            "Ringway": lambda setup, backends: ringway(setup, backends, {}), "HAProxy": haproxy, "nginx": nginx}
        if scenario.tuned:
            commands["Ringway, tuned"] = lambda setup, backends: ringway(setup, backends, scenario.tuned)
        ports = dict(zip(commands, range(FIRST_PROXY, FIRST_PROXY + len(commands))))
        for name, port in ports.items():
            stack.enter_context(running(PROXY_CORE, commands[name](Setup(folder, port), addresses), port))

        fault_at = time.monotonic() + CALM
        loads = asyncio.gather(*(offer_load(port, fault_at, seconds) for port in ports.values()))
        await asyncio.sleep(CALM)
        await scenario.fault(fleet)
        tallies = await loads
    return dict(zip(ports, tallies))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default="all", choices=[*SCENARIOS, "all"])
    parser.add_argument("--seconds", type=int, default=20, help="of load after the fault")
    arguments = parser.parse_args()
    print("| Fault | Proxy | Sent | Failed | Hung | Recovered after | p99 |\n|---|---|--:|--:|--:|--:|--:|")
    missed = []
    for name in SCENARIOS if "all" in arguments.scenarios else arguments.scenarios:
        scenario = SCENARIOS[name]
        tallies = asyncio.run(hold_trial(scenario, arguments.seconds))
        for proxy, tally in tallies.items():
            recovery = "never" if tally.recovery > arguments.seconds - 1 else f"{tally.recovery:.1f} s"
            print(f"| {scenario.title} | {proxy} | {tally.sent} | {tally.failed} | {tally.hung} | {recovery} | {tally.p99_ms():.0f} ms |", flush=True)
        if scenario.target and not scenario.target(tallies):
            missed.append(name)
    sys.exit(f"MISSED: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
