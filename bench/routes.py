"""What routing and values cost, in CPU time for each request. Two proxies share a core and take turns in short rounds.
RINGWAY names another binary to measure."""
import argparse
import contextlib
import dataclasses
import json
import pathlib
import statistics
import tempfile
from collections.abc import Callable

from contenders import BACKEND, Setup, nginx_command
from processes import LOAD_CORE, PROXY_CORE, RINGWAY, running
from scenarios import cpu, wrk

ROUTES = 1000
USER_PATH, USER_PATTERN = "/users/alice-42/photos/7", "^/users/([^/]+)/"

Command = Callable[[Setup], list[str]]


@dataclasses.dataclass
class Duel:
    title: str
    ours: Command
    theirs: Command
    target: float
    path: str = "/1k"


def ringway(engine: str, routes: list[dict[str, object]], binary: str = RINGWAY) -> Command:
    """With routes there is no default pool, so a request that misses them fails the round."""
    def command(setup: Setup) -> list[str]:
        backends = [f"{host}:{BACKEND}" for host in setup.hosts()]
        listener: dict[str, object] = {"routes": routes} if routes else {"pool": "web"}
        return [binary, "run", "-c", setup.write("ringway.json", json.dumps({
            "workers": 1, "io_engine": engine, "log": {"level": "error"}, "admin": "off",
            "listeners": [{"listen": f"127.0.0.1:{setup.http}", **listener}],
            "pools": {"web": {"key": "header:X-Key", "backends": backends, "health_check": "off", "timeouts": {"idle": "60s"}}}}))]
    return command


def backend(setup: Setup) -> list[str]:
    """Answers every path with 1 KiB, on the pool's addresses."""
    listen = " ".join(f"listen {host}:{BACKEND} backlog=4096;" for host in ["127.0.0.1", *setup.hosts()])
    return nginx_command(setup, "backend", f"""server {{ {listen} location / {{ return 200 "{"x" * 1024}"; }} }}""")


def ringway_with_values(engine: str) -> Command:
    return ringway(engine, [{
        "match": {"path_prefix": "/users"}, "pool": "web", "key": {"from": "path", "regex": USER_PATTERN},
        "request_headers": {"set": {"X-Client": {"template": "{client_ip}:{client_port}"}, "X-Origin": {"template": "{scheme}://{host}{uri}"}}}}])


def nginx_with_values(setup: Setup) -> list[str]:
    """Ringway always sends the three X-Forwarded fields, and nginx here only one."""
    servers = " ".join(f"server {host}:{BACKEND};" for host in setup.hosts())
    return nginx_command(setup, "nginx", f"""
        map $uri $user_key {{ "~{USER_PATTERN}" $1; }}
        upstream web {{ hash $user_key consistent; {servers} keepalive 4000; keepalive_requests 1000000000; }}
        server {{ listen 127.0.0.1:{setup.http} backlog=4096; location /users/ {{
            proxy_pass http://web; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Client $remote_addr:$remote_port;
            proxy_set_header X-Origin $scheme://$host$request_uri; }} }}""")


def ringway_with_routes(engine: str, place: int) -> Command:
    """The load matches the route at `place`. Of the others, some share its host and some its prefix."""
    def other(i: int) -> dict[str, str]:
        return {"host": f"site{i}.example.com" if i % 3 else "www.example.com", "path_prefix": "/1k" if i % 3 == 1 else f"/part{i}"}

    matches = [other(i) for i in range(ROUTES - 1)]
    matches.insert(place, {"host": "www.example.com", "path_prefix": "/1k"})
    return ringway(engine, [{"match": match, "pool": "web"} for match in matches])


def duels(engine: str, release: str | None) -> list[Duel]:
    return [*([Duel("The plain path, over the release", ringway(engine, []), ringway(engine, [], release), 1.03)] if release else []),
            Duel("A regex key and two templated headers, over nginx", ringway_with_values(engine), nginx_with_values, 0.8, USER_PATH),
            Duel(f"The last of {ROUTES:,} routes, over the first", ringway_with_routes(engine, ROUTES - 1), ringway_with_routes(engine, 0), 1.1)]


def hold(duel: Duel, folder: pathlib.Path, rounds: int, seconds: int) -> str:
    measure = cpu(wrk(duel.path))
    setups = [Setup(pathlib.Path(tempfile.mkdtemp(dir=folder)), Setup.http + 4 * side) for side in (0, 1)]
    figures: list[list[float]] = [[], []]
    with contextlib.ExitStack() as stack:
        pids = [stack.enter_context(running(PROXY_CORE, command(setup), setup.http)) for command, setup in zip((duel.ours, duel.theirs), setups)]
        for turn in range(rounds + 1):
            for side in (turn % 2, 1 - turn % 2):
                figures[side].append(measure(setups[side], pids[side], seconds).figure)
    ours, theirs = (side[1:] for side in figures)  # the first round warms them up
    ratios = sorted(one / other for one, other in zip(ours, theirs))
    ratio = statistics.median(ratios)
    return (f"{statistics.median(ours):.2f} µs over {statistics.median(theirs):.2f} µs: {ratio:.2f} "
            f"(middle half {ratios[rounds // 4]:.2f} to {ratios[-1 - rounds // 4]:.2f}; target {duel.target})" + "  MISSED" * (round(ratio, 2) > duel.target))


def parser_for(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--engines", nargs="+", default=["epoll", "io_uring"], choices=["epoll", "io_uring"])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seconds", type=int, default=1)
    if LOAD_CORE == PROXY_CORE:
        parser.error("this needs two cores")
    return parser


def hold_all(arguments: argparse.Namespace, server: Command, duels_on: Callable[[str], list[Duel]]) -> None:
    with tempfile.TemporaryDirectory() as name, running(LOAD_CORE, server(Setup(pathlib.Path(name))), BACKEND):
        for engine in arguments.engines:
            for duel in duels_on(engine):
                print(f"{duel.title}, on {engine}\n  {hold(duel, pathlib.Path(name), arguments.rounds, arguments.seconds)}", flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--release", metavar="BINARY", help="also compare the plain path with this earlier build")
    arguments = parser.parse_args()
    hold_all(arguments, backend, lambda engine: duels(engine, arguments.release))


if __name__ == "__main__":
    main()
