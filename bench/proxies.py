"""Ringway, HAProxy and nginx in front of the same backends. The proxies have one core, and the load and the
backends another. They take turns in short rounds, so that a drift in the machine's speed meets them all."""
import argparse
import contextlib
import dataclasses
import functools
import itertools
import pathlib
import statistics
import tempfile
from collections.abc import Callable, Iterator

import plots
from contenders import BACKEND, CONTENDERS, TCP_BACKEND, UDP_BACKEND, Setup, versions, web_backend
from processes import LOAD_CORE, LOAD_TOOL, PROXY_CORE, key_exchange, make_certificate, running
from scenarios import SCENARIOS, Result, Scenario

OURS = [name for name in CONTENDERS if name.startswith("Ringway")]
FLAT_ENOUGH = 1.15


@dataclasses.dataclass
class Contest:
    scenario: Scenario
    rounds: dict[str, list[Result]]
    groups: dict[str, str]  # of each proxy's key exchange, under TLS

    def median(self, name: str, of: str = "figure") -> float:
        return float(statistics.median(getattr(result, of) for result in self.rounds[name]))

    def ratios(self, name: str) -> list[float]:
        """To the better peer, round by round, in order of size."""
        peer = min((other for other in self.rounds if other not in OURS), key=self.median)
        return sorted(ours.figure / theirs.figure for ours, theirs in zip(self.rounds[name], self.rounds[peer]))

    def ratio(self, name: str) -> float:
        return statistics.median(self.ratios(name))

    def meets_target(self, name: str) -> bool:
        is_flat = self.scenario.over is not None and self.median(name) <= FLAT_ENOUGH
        return is_flat or round(self.ratio(name), 2) <= self.scenario.targets[OURS.index(name)]

    def report(self) -> None:
        print(self.scenario.title)
        for name in self.rounds:
            ratios, rate, p99 = self.ratios(name), self.median(name, "rate"), self.median(name, "p99_ms")
            print(f"  {name:18}{self.median(name):9.2f} {self.scenario.unit}  {self.ratio(name):5.2f} of the better peer"
                  + f" (middle half {ratios[len(ratios) // 4]:.2f} to {ratios[-1 - len(ratios) // 4]:.2f})" * (len(ratios) > 1)
                  + f"{rate:11,.0f} a second" * bool(rate) + f"  p99 {p99:.2f} ms" * bool(p99)
                  + f"  {self.groups.get(name)}" * (name in self.groups)
                  + "  MISSED" * (name in OURS and not self.meets_target(name)), flush=True)

    def cell(self, name: str) -> str:
        if name not in self.rounds:
            return "none"
        value = self.median(name)
        figure = f"{value:,.{(value < 100) + (value < 10)}f} {self.scenario.unit}".replace(" ×", "×")
        if name not in OURS:
            return figure
        bold = "" if self.meets_target(name) else "**"
        return f"{figure} ({bold}{self.ratio(name):.2f}{bold})"


@contextlib.contextmanager
def backends() -> Iterator[pathlib.Path]:
    """Gives a folder that holds the certificate."""
    with contextlib.ExitStack() as stack:
        folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))
        make_certificate(folder)
        stack.enter_context(running(LOAD_CORE, [LOAD_TOOL, "udp-echo", str(UDP_BACKEND), "86400"], None))
        stack.enter_context(running(LOAD_CORE, [LOAD_TOOL, "tcp-echo", str(TCP_BACKEND), "86400"], TCP_BACKEND))
        stack.enter_context(running(LOAD_CORE, web_backend(Setup(folder)), BACKEND))
        yield folder


def hold_contest(scenario: Scenario, folder: pathlib.Path, rounds: int, seconds: int) -> Contest:
    ports = itertools.count(Setup.http, 4)
    groups: dict[str, str] = {}

    def start(name: str, case: Scenario) -> Callable[[], Result]:
        setup = Setup(pathlib.Path(tempfile.mkdtemp(dir=folder)), next(ports), **case.shape)
        pid = stack.enter_context(running(PROXY_CORE, CONTENDERS[name](setup), setup.http))
        if setup.tls:
            groups[name] = key_exchange(setup.https)
        if not case.fresh:
            case.measure(setup, pid, 1)
        measure = functools.partial(case.measure, setup, pid, seconds)
        if not case.over:
            return measure
        small = start(name, case.over)
        return lambda: Result(measure().figure / small().figure)

    with contextlib.ExitStack() as stack:
        turns = [(name, start(name, scenario)) for name in CONTENDERS if name != scenario.without]
        contest = Contest(scenario, {name: [] for name, _ in turns}, groups)
        for _ in range(1 if scenario.fresh else rounds * scenario.repeats):
            for name, measure in turns:
                contest.rounds[name].append(measure())
            turns.append(turns.pop(0))
    return contest


def print_table(contests: dict[str, Contest]) -> None:
    print("\n| Scenario | Work |", " | ".join(CONTENDERS), "| Target |\n|---|---|" + "--:|" * (len(CONTENDERS) + 1))
    for name, contest in contests.items():
        target = "; ".join(f"{value:g}" for value in dict.fromkeys(contest.scenario.targets)) + f", or {FLAT_ENOUGH}×" * bool(contest.scenario.over)
        print(f"| `{name}` | {contest.scenario.title} |", " | ".join(map(contest.cell, CONTENDERS)), f"| {target} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default="http", choices=[*SCENARIOS, "all"])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seconds", type=int, default=1)
    parser.add_argument("--plot", type=pathlib.Path, help="write the ratios as SVG, and print a Markdown table")
    arguments = parser.parse_args()
    names = [arguments.scenarios] if isinstance(arguments.scenarios, str) else arguments.scenarios
    if LOAD_CORE == PROXY_CORE:
        parser.error("this needs two cores")

    print(versions(), flush=True)
    contests = {}
    with backends() as folder:
        for name in SCENARIOS if "all" in names else names:
            contests[name] = hold_contest(SCENARIOS[name], folder, arguments.rounds, arguments.seconds)
            contests[name].report()
    if arguments.plot:
        print_table(contests)
        plots.ratio_bars(arguments.plot, "Ringway over the better of HAProxy and nginx. Lower is better.",
                         {contest.scenario.title: {name: contest.ratio(name) for name in OURS} for contest in contests.values()})


if __name__ == "__main__":
    main()
