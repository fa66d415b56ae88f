"""Mixed traffic, every answer checked, while backends are killed, frozen, slowed and reset, clients vanish and
the configuration reloads. One backend is harmed at a time, so a retry always has somewhere to go."""
import argparse
import asyncio
import collections
import contextlib
import json
import os
import pathlib
import random
import re
import signal
import statistics
import subprocess
import sys
import tempfile

import soak_redis
from processes import RINGWAY, fetch, make_certificate, resident_bytes
from soak_clients import PASSWORD_HASH, POOLS, Clients, Judge
from soak_wire import HTTP1, HTTP2, RAW, TLS, until_open

ADMIN = 7309
ENGINES = ("epoll", "io_uring")


class Soak:
    def __init__(self, folder: pathlib.Path, engine: str, seconds: float, sanitized: bool) -> None:
        # Each engine has its own addresses, so that both can soak at once.
        self.host, *self.names = (f"127.0.{30 + ENGINES.index(engine)}.{i}" for i in range(1, 7))
        self.folder, self.engine, self.seconds, self.sanitized = folder, engine, seconds, sanitized
        self.certificate = make_certificate(folder)
        self.judge = Judge()
        self.faults: collections.Counter[str] = collections.Counter()
        self.samples: list[tuple[int, int]] = []
        self.backends: dict[str, subprocess.Popen[bytes]] = {}
        self.shards = soak_redis.Shards(folder, self.names[:3])

    def start_backend(self, name: str) -> None:
        script = pathlib.Path(__file__).with_name("soak_backend.py")
        self.backends[name] = subprocess.Popen([sys.executable, script, name, self.certificate, str(self.seconds + 120)])

    def configure(self) -> None:
        """Another configuration each time."""
        def pool(port: int, **more: object) -> dict[str, object]:
            cap = {"max_requests": 3} if "queue" in more else {}
            backends = [{"name": name, "address": f"{name}:{port}", "weight": random.randint(1, 3), **cap} for name in names]
            check = {"path": "/1/check", "interval": "300ms", "fall": 2} if port != RAW else {"port": HTTP1, "path": "/1/check", "interval": "300ms"}
            return {"algorithm": random.choice(["rendezvous", "maglev", "ring"]), "backends": backends, "health_check": check,
                    **random.choice([{}, {"max_load": 1.5}, {"slow_start": "2s"}]), **more}

        def listener(port: int, **more: object) -> dict[str, object]:
            return {"listen": f"{self.host}:{port}", **more}

        names = random.sample(self.names, random.choice([4, 5]))
        web = {"key": "header:X-Key", "timeouts": {"response": "3s"}, "retry": {"on_timeout": True}}
        moves = random.choice([{"warm": "3s", "header": "X-Was-At"}, {"warm": "2s", "fallback": [404], "window": "5s", "standby": "20%"}])
        stages: dict[str, object] = {
            "rate_limit": {"rate": f"{random.choice([5000, 9000])}/s", "delay": True}, "compress": {"types": "*", "min_size": 0},
            "auth": random.choice([{"pool": "login", "path": "/1/verify", "copy_headers": "X-User"}, {"users": {"soak": PASSWORD_HASH}}]),
            "key": ["form:absent", "header:X-Key"]}
        routes: list[dict[str, object]] = [
            {"match": {"headers": {"X-Pool": name}}, "pool": name, **(stages if name == "staged" else {})} for name in POOLS]
        site = {"pool": "http1", "backend_header": "X-Backend", "routes": routes}
        draft = self.folder / "draft.json"
        draft.write_text(json.dumps({
            "workers": 2, "io_engine": self.engine, "admin": {"listen": f"{self.host}:{ADMIN}"}, "access_log": {"path": os.devnull},
            "listeners": [listener(HTTP1, **site), listener(TLS, **site, tls={"certificates": [{"cert": "site.pem", "key": "site.pem"}]}),
                          listener(RAW, protocol="tcp", pool="raw"), listener(RAW, protocol="udp", pool="raw", timeouts={"idle": "5s"}),
                          listener(soak_redis.PORT, protocol="redis", pool="shards"),
                          *[listener(HTTP2, pool="http1")] * random.randint(0, 1)],
            "pools": {"http1": pool(HTTP1, **web), "http2": pool(HTTP2, **web, protocol="http2"), "raw": pool(RAW, key="flow"),
                      "queued": pool(HTTP1, **web, queue={"timeout": "20s"}), "moving": pool(HTTP1, **web, moves=moves),
                      "staged": pool(HTTP1, **web), "login": pool(HTTP1, **web), "shards": self.shards.pool(),
                      "tls": pool(TLS, **web, tls={"ca": "site.pem", "server_name": "bench"})}}))
        draft.replace(self.folder / "ringway.json")

    async def metric(self, pattern: str) -> list[float]:
        lines = (await asyncio.to_thread(fetch, f"http://{self.host}:{ADMIN}/metrics")).splitlines()
        return [float(line.split()[-1]) for line in lines if re.match(f"ringway_{pattern}", line)]

    async def until_all_are_up(self) -> None:
        async with asyncio.timeout(60):
            while not all(await self.metric('backend_up{(?!.*pool="shards")')):
                await asyncio.sleep(0.2)

    async def harm(self, fault: str, name: str) -> None:
        backend = self.backends[name]
        first, last = {"killed": (signal.SIGKILL, 0), "frozen": (signal.SIGSTOP, signal.SIGCONT),
                       "slowed": (signal.SIGUSR1, signal.SIGUSR1), "reset": (signal.SIGUSR2, signal.SIGUSR2)}[fault]
        backend.send_signal(first)
        await asyncio.sleep(random.uniform(0.1, 5 if fault == "frozen" else 2))
        if last:
            return backend.send_signal(last)
        backend.wait()
        self.start_backend(name)
        await until_open(name, HTTP1)

    async def harm_backends(self) -> None:
        while True:
            await self.until_all_are_up()
            await asyncio.sleep(2)
            fault, name = random.choice(["killed", "frozen", "slowed", "reset"]), random.choice(self.names)
            self.faults[fault] += 1
            with self.judge.harming(name) if fault != "slowed" else contextlib.nullcontext():
                await asyncio.shield(self.harm(fault, name))

    async def reload(self, pid: int) -> None:
        while True:
            await asyncio.sleep(random.uniform(0.5, 4))
            self.configure()
            os.kill(pid, signal.SIGHUP)

    async def sample(self, pid: int) -> None:
        while True:
            self.samples.append((resident_bytes(pid), descriptors(pid)))
            await asyncio.sleep(1)

    async def idle_descriptors(self, pid: int) -> int:
        """The fewest over a while, since health checks come and go."""
        counts = []
        for _ in range(100):
            counts.append(descriptors(pid))
            await asyncio.sleep(0.1)
        return min(counts)

    async def run(self, pid: int) -> None:
        await until_open(self.host, HTTP1)
        await self.until_all_are_up()
        before = await self.idle_descriptors(pid)
        clients = Clients(self.host, str(self.certificate), self.judge)
        async with asyncio.TaskGroup() as group:
            group.create_task(clients.run())
            for _ in range(4):
                group.create_task(soak_redis.use(self.host, clients))
            background = [group.create_task(work) for work in (self.harm_backends(), self.shards.harm(self.judge), self.reload(pid), self.sample(pid))]
            await asyncio.sleep(self.seconds)
            clients.stopping = True
            for task in background:
                task.cancel()
        await asyncio.sleep(10)
        await self.report(before, await self.idle_descriptors(pid))

    async def report(self, descriptors_before: int, descriptors_after: int) -> None:
        for (kind, outcome), count in sorted(self.judge.outcomes.items()):
            print(f"{kind:14}{outcome:20}{count:10,}")
        failed_reloads, reloads = [sum(await self.metric(f'config_reloads_total{{result="{result}"')) for result in ("failure", "success")]
        print(f"{self.engine}: {reloads:.0f} reloads; backends", ", ".join(f"{fault} {count}" for fault, count in sorted(self.faults.items())))
        quarter = len(self.samples) // 4
        memory = [statistics.median(size for size, _ in self.samples[i * quarter:(i + 1) * quarter]) / 1e6 for i in range(4)]
        print("median memory by quarter:", ", ".join(f"{size:.1f} MB" for size in memory))
        print(f"descriptors at rest: {descriptors_before} before, {descriptors_after} after; at most {max(count for _, count in self.samples)}")
        held = sum(await self.metric("(connections_active|backend_active_requests)"))
        # Each worker may keep a pipe, and one listener with a socket for each comes and goes.
        for is_wrong, what in [(descriptors_after > descriptors_before + 6, "descriptors grew"),
                               (memory[3] > 1.1 * memory[1] and not self.sanitized, "memory grew"),
                               (held, f"{held:.0f} still count as active"), (failed_reloads, "a reload failed")]:
            if is_wrong:
                self.judge.convict("process", what)


def descriptors(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/fd"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--engine", choices=ENGINES, default="io_uring")
    parser.add_argument("--binary", default=RINGWAY)
    parser.add_argument("--sanitized", action="store_true", help="it holds on to freed memory, and reports leaks itself")
    parser.add_argument("--log", default=os.devnull, help="where the proxy's own log goes")
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        soak = Soak(pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory())), arguments.engine, arguments.minutes * 60,
                    arguments.sanitized)
        for name in soak.names:
            soak.start_backend(name)
            stack.callback(lambda name=name: soak.backends[name].kill())
            asyncio.run(until_open(name, HTTP1))
        stack.enter_context(soak.shards.running())
        soak.configure()
        proxy = stack.enter_context(subprocess.Popen([arguments.binary, "run", "-c", soak.folder / "ringway.json"],
                                                     stderr=stack.enter_context(open(arguments.log, "w"))))
        stack.callback(proxy.terminate)
        asyncio.run(soak.run(proxy.pid))
    if proxy.returncode != 0:
        soak.judge.convict("process", f"it exited with {proxy.returncode}")
    print(f"{len(soak.judge.violations)} violations")
    sys.exit(bool(soak.judge.violations))


if __name__ == "__main__":
    main()
