"""The soak's Redis shards, which are killed and frozen in turn, and its clients, each of which may only ever see its own values."""
import asyncio
import contextlib
import pathlib
import random
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator

from soak_clients import PATIENCE, Clients, Judge
from soak_wire import BROKEN, until_open

PORT = 7304
KIND = "Redis"


class Shards:
    def __init__(self, folder: pathlib.Path, hosts: list[str]) -> None:
        self.folder, self.hosts = folder, hosts
        self.servers: dict[str, subprocess.Popen[bytes]] = {}

    def pool(self) -> dict[str, object]:
        return {"backends": [{"address": f"{host}:{PORT}", "weight": random.randint(1, 2)} for host in self.hosts],
                "health_check": {"interval": "300ms", "rise": 1}, "ejection": "off", "timeouts": {"idle": "4s"}}

    def start(self, host: str) -> None:
        # Debian's redis-tools has the server under this name.
        self.servers[host] = subprocess.Popen(["redis-server", "--bind", host, "--port", str(PORT), "--save", "", "--maxmemory", "50mb",
                                               "--maxmemory-policy", "allkeys-lru"],
                                              executable=shutil.which("redis-check-rdb"), cwd=self.folder, stdout=subprocess.DEVNULL)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        try:
            for host in self.hosts:
                self.start(host)
            yield
        finally:
            for server in self.servers.values():
                server.kill()

    async def harm(self, judge: Judge) -> None:
        while True:
            await asyncio.sleep(random.uniform(4, 10))
            host, fault = random.choice(self.hosts), random.choice([signal.SIGKILL, signal.SIGSTOP])
            with judge.harming(KIND):
                self.servers[host].send_signal(fault)
                try:
                    await asyncio.sleep(random.uniform(0.1, 3))
                finally:
                    self.servers[host].send_signal(signal.SIGCONT)
                    if fault == signal.SIGKILL:
                        self.servers[host].wait()
                        self.start(host)
                await until_open(host, PORT)
                await asyncio.sleep(2)  # until its check passes


def command(*words: bytes) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in words)


async def reply(reader: asyncio.StreamReader) -> list[bytes | None]:
    """Flattened. A status or an error keeps its first character."""
    line = (await reader.readuntil(b"\r\n"))[:-2]
    if line.startswith(b"*"):
        return [item for _ in range(int(line[1:])) for item in await reply(reader)]
    if line.startswith(b"$"):
        return [None if line == b"$-1" else (await reader.readexactly(int(line[1:]) + 2))[:-2]]
    return [line]


async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, clients: Clients) -> None:
    """A value starts with its key. It may be missing or old, since shards restart and reloads move keys."""
    judge, own = clients.judge, random.randbytes(6).hex().encode()
    async for _ in clients.turns():
        started, keys = time.monotonic(), [b"%s:%d=" % (own, random.randrange(50)) for _ in range(random.randint(1, 8))]
        writer.write(command(b"SET", keys[0], keys[0] + random.randbytes(random.choice([1, 100, 100, 100_000]))) + command(b"MGET", *keys))
        if random.random() < 0.01:
            return judge.count(KIND, "abandoned")
        async with asyncio.timeout(PATIENCE):
            [stored], values = await reply(reader), await reply(reader)
        errors = [line for line in (stored, values[0]) if line and line.startswith(b"-")]
        if errors and judge.harmed_until.get(KIND, 0) >= started:
            judge.count(KIND, "lost with a backend")
        elif errors or stored != b"+OK" or len(values) != len(keys) or any(value and not value.startswith(key) for key, value in zip(keys, values)):
            judge.convict(KIND, f"a wrong reply to {keys}: {stored!r} {[value and value[:60] for value in values]}")
        else:
            judge.count(KIND, "right")


async def use(host: str, clients: Clients) -> None:
    while not clients.stopping:
        reader, writer = await asyncio.open_connection(host, PORT)
        try:
            await converse(reader, writer, clients)
        except BROKEN as error:
            clients.judge.convict(KIND, f"the connection broke or hung: {error!r}")
        writer.transport.abort()
