"""Each limit of docs/limits.md, at its value and one step past it."""
import json
import re
import resource
import select

import pytest

from harness import SANITIZED, wait_for
from harness.proxy import command, pool
from harness.streams import Http2Client
from harness.wire import Truncated, Wire, connect

MIB = 1 << 20


def capped():
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60) if SANITIZED else (10, 10))
    if not SANITIZED:  # their shadow memory takes terabytes of address space
        resource.setrlimit(resource.RLIMIT_AS, (512 * MIB, 512 * MIB))


def config(top=(), listener=(), **settings):
    return json.dumps({**dict(top), "listeners": [{"listen": 80, "pool": "p", **dict(listener)}], "pools": {"p": {"backends": ["a:1"], **settings}}})


def hosts(count):
    return [f"a:{port + 1}" for port in range(count)]


def aliased(mebibytes):
    return f'x-a: &a {"a" * (MIB - 1000)}\nx-b: [{", ".join(["*a"] * (mebibytes - 1))}]\n<<: {config()}'


LIMITS = {
    "file": (lambda n: config().ljust(n), 16 * MIB, "16 MiB"),
    "levels": (lambda n: f'x-a: {"[" * (n - 1)}{"]" * (n - 1)}\n<<: {config()}', 64, "64 levels"),
    "aliases": (aliased, 64, "64 MiB"),
    "backends": (lambda n: config(backends=hosts(n)), 10_000, "10,000"),
    "weight": (lambda n: config(backends=[{"address": "a:1", "weight": n}]), 1000, "1000"),
    "haproxy_weight": (lambda n: config(algorithm="haproxy_consistent", backends=[{"address": "a:1", "weight": n}]), 256, "256"),
    "ring_points": (lambda n: config(algorithm="ring", vnodes=n), 16_000_000, "16 million"),
    "envoy_ring": (lambda n: config(algorithm="envoy_ring", compat={"max_ring_size": n}), 8_388_608, "8,?388,?608"),
    "maglev_slots": (lambda n: config(algorithm="maglev", table_size=n), 5_000_011, "5,?000,?011"),
    "maglev_backends": (lambda n: config(algorithm="maglev", table_size=101, backends=hosts(n)), 101, "without a slot"),
    "attempts": (lambda n: config(retry={"attempts": n}), 16, "16"),
    "body_buffer": (lambda n: config(retry={"body_buffer": n}), 64 * MIB, "64MiB"),
    "copies": (lambda n: config(replicate={"copies": n}, backends=hosts(20)), 16, "16"),
    "spread": (lambda n: config(hot_keys={"spread": n}), 64, "64"),
    "max_load": (lambda n: config(max_load=n), 1000, "1000"),
    "rise": (lambda n: config(health_check={"rise": n}), 1000, "1000"),
    "fall": (lambda n: config(health_check={"fall": n}), 1000, "1000"),
    "header_size": (lambda n: config(listener={"limits": {"header_size": n}}), MIB, "1MiB"),
    "streams": (lambda n: config(listener={"limits": {"streams": n}}), 10_000, "10000"),
    "workers": (lambda n: config({"workers": n}), 1024, "1024"),
    "duration": (lambda n: config({"shutdown_grace": f"{n}d"}), 3650, "3650d"),
    "dns_timeout": (lambda n: config({"dns": {"timeout": f"{n}s"}}), 180, "3m"),
    "socket_path": (lambda n: config(backends=["unix:" + "/".ljust(n, "a")]), 107, "107 bytes"),
}


@pytest.mark.engine_neutral
@pytest.mark.parametrize("name", LIMITS)
def test_a_configuration_one_step_past_a_limit_is_refused_by_name(tmp_path, name):
    text, limit, message = LIMITS[name]
    path = tmp_path / "ringway.yaml"
    path.write_text(text(limit))
    command("check", "-c", path, preexec_fn=capped)
    path.write_text(text(limit + 1))
    assert re.search(message, command("check", "-c", path, status=2, preexec_fn=capped).stderr.splitlines()[0].partition(": ")[2])


@pytest.mark.engine_neutral
def test_input_without_an_end_is_refused(tmp_path):
    path = tmp_path / "ringway.yaml"
    path.write_text("x-0: &a0 [x, x]\n" + "".join(f"x-{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)))
    assert "64 MiB" in command("check", "-c", path, status=2, preexec_fn=capped).stderr
    assert "16 MiB" in command("check", "-c", "/dev/zero", status=2, preexec_fn=capped).stderr
    path.write_text(config())
    assert command("locate", "-c", path, input="k" * MIB + "\n", preexec_fn=capped).stdout == "k" * MIB + "\ta:1\n"
    assert "1 MiB" in command("locate", "-c", path, input="k" * (MIB + 1) + "\n", status=2, preexec_fn=capped).stderr


def padded_head(start, size):
    return (start + b"\r\nX: ").ljust(size - 4, b"x") + b"\r\n\r\n"


@pytest.mark.parametrize("past, statuses", [(0, (200, 200, 200)), (1, (431, 502, 413))])
def test_heads_and_bodies_pass_up_to_the_byte(ringway, backends, past, statuses):
    def handler(call):
        call.read()
        call.wire.send(padded_head(b"HTTP/1.1 200 OK\r\nContent-Length: 0", 1000 + past * (call.request.target == "/long")))

    proxy = ringway(pool(backends(1, handler)), listener={"limits": {"header_size": 1000, "body_size": 5000}})
    with proxy.connect() as wire:
        wire.send(padded_head(b"GET / HTTP/1.1\r\nHost: a", 1000 + past))
        answers = wire.response(), proxy.get("/long"), proxy.get(method="PUT", body=bytes(5000 + past))
    assert tuple(answer.status for answer in answers) == statuses
    assert [setting in answer.body for setting, answer in zip([b"header_size", b"header_size", b"body_size"], answers)] == [bool(past)] * 3


def test_a_stream_past_the_limit_ends_in_an_error(ringway, backends, own):
    [server] = backends(1)
    client = own(Http2Client(connect(ringway(pool([server]), listener={"limits": {"streams": 3}}).port)))
    client.start().response()
    for _ in range(3):
        client.start("POST", has_body=True)
    wait_for(lambda: len(server.requests) == 4)
    client.h2.remote_settings.max_concurrent_streams = 4
    client.h2.remote_settings.acknowledge()
    with pytest.raises(Truncated):
        client.start().response()
    assert len(server.requests) == 4


def test_a_lowered_connection_limit_holds_from_the_next_connection(ringway, backends, own):
    proxy = ringway(pool(backends(1)), listener={"limits": {"connections": 100_000}})
    first = own(proxy.connect())
    assert first.request().status == 200
    proxy.listener["limits"]["connections"] = 1
    proxy.reload()
    second = own(proxy.connect())
    second.send(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
    assert select.select([second.sock], [], [], 0.3)[0] == []
    first.close()
    assert second.response().status == 200


def test_the_admin_server_makes_its_257th_client_wait(ringway, backends, own):
    proxy = ringway(pool(backends(1)))
    clients = [own(Wire(connect(proxy.admin_port))) for _ in range(257)]
    assert [client.request("/healthz").status for client in clients[:256]] == [200] * 256
    clients[256].send(b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n")
    assert select.select([clients[256].sock], [], [], 0.3)[0] == []
    clients[0].close()
    assert clients[256].response().status == 200
