"""Real Redis clients, with their default options."""
import subprocess

import pytest
import redis

from harness import ROOT, keys
from harness.stores import Redis, Shards, encode


@pytest.fixture(params=[None, "secret"])
def password(request):
    return request.param


@pytest.fixture
def proxy(tmp_path, own, ringway, password):
    shards = Shards(Redis, tmp_path, own, ringway)
    return shards.proxy(shards.servers(3), listener={"password": password}, hash_tag="{}")


def test_redis_py(proxy, password, own):
    client, values = own(redis.Redis(port=proxy.port, password=password)), {name: name.encode() for name in keys(300)}
    assert client.ping() and client.mset(values) and client.mget(values) == list(values.values())
    assert client.pipeline().incr("{t}a").incr("{t}b").execute() == [1, 1]
    pipeline, script = client.pipeline(transaction=False), client.register_script("return redis.call('get', KEYS[1])")
    for name in values:
        script([name], client=pipeline)
    assert pipeline.execute() == list(values.values())
    with client.lock("lock", timeout=10):
        assert client.exists("lock")
    assert client.info()["loading"] == 0 and "get" in client.command() and client.delete(*values) == len(values)


def test_redis_cli(proxy, password):
    def run(*words, **options):
        login = ["--no-auth-warning", "-a", password] if password else []
        return subprocess.run(["redis-cli", "-p", str(proxy.port), *login, *words], check=True, stdout=subprocess.PIPE, **options).stdout

    assert b"errors: 0, replies: 1000" in run("--pipe", input=b"".join(encode("SET", name, name) for name in keys(1000)))
    assert run("-3", "MGET", "key-1", "key-2") == run(input=b"GET key-1\nGET key-2\n") == b"key-1\nkey-2\n"


def test_node_redis_and_ioredis(proxy, password):
    subprocess.run(["node", ROOT / "tests/e2e/clients/redis.js", str(proxy.port), *filter(None, [password])], check=True, timeout=60)
