"""HAProxy's backends: the real program and Ringway on the import choose, fail and wait alike."""
import concurrent.futures
import contextlib
import gzip
import threading

import pytest

from harness import keys, wait_for
from harness.backends import TcpServer
from harness.differential import mirror, see, stopped
from harness.haproxy_files import Original, version_flags
from harness.wire import Wire, connect, fetch

CHECKED = "check inter 20ms fall 1 rise 1"
SERVERS = """
          server a @@b0 weight 3
          server off 127.0.0.1:9 disabled
          server b @@b1 id 9
          server c @@b2 weight 2
          server d @@b3 weight 5
"""


def requests(port, count=30):
    return [see(port, f"/d{i % 7}/e{i}/f?u=1&id={key}", {"X-Key": key, "Host": f"www.{key}.test"}, source=f"127.0.{i}.{i + 1}")
            for i, key in enumerate(keys(count))]


def settled(scenario, without):
    """Once the checks have taken a backend out."""
    wait_for(lambda: all(one.status == 200 and one.backend != without for one in scenario()))
    return scenario()


@pytest.mark.parametrize("lines", [
    "balance source", "balance uri depth 1\n hash-type consistent", "balance uri whole len 20\n hash-type map-based djb2",
    "balance url_param id\n hash-type consistent wt6 avalanche", "balance hdr(Host) use_domain_only",
    "balance hash req.hdr(X-Key),word(2,-)\n hash-type consistent",
    "balance hash src", "balance uri\n http-request set-path /v2%[path]", "balance hdr(X-Forwarded-For)\n option forwardfor"])
def test_keys_stay_where_they_are_also_with_a_server_down(tmp_path, backends, lines):
    servers = backends(4, mirror)
    config = Original(tmp_path, f"""
        listen app
          bind @@front
          @@lines
          default-server {CHECKED}{SERVERS}""", servers, lines=lines)

    def scenario():
        before = requests(config.port)
        with stopped(servers[3]):
            return before, settled(lambda: requests(config.port), "b3")

    before, _ = config.compare(scenario, *version_flags())
    assert len({one.backend for one in before}) > 2


def test_a_dual_stack_listener_hashes_the_mapped_address(tmp_path, backends):
    config = Original(tmp_path, f"""
        listen app
          bind ::ffff:127.0.0.1:@@port
          balance source{SERVERS}""", backends(4, mirror))
    config.compare(lambda: requests(config.port))


@pytest.mark.parametrize("lines, fails", [("hash-type consistent", True), ("hash-type consistent\n option redispatch", False), ("option redispatch", True)])
def test_without_checks_only_a_redispatch_on_the_ring_finds_another_server(tmp_path, backends, lines, fails):
    servers = backends(4, mirror)
    config = Original(tmp_path, f"""
        listen app
          bind @@front
          balance hdr(X-Key)
          retries 1
          @@lines{SERVERS}""", servers, lines=lines)
    servers[3].stop()

    def scenario():
        with concurrent.futures.ThreadPoolExecutor(40) as threads:
            return list(threads.map(lambda key: see(config.port, "/", {"X-Key": key}), keys(40)))

    assert {one.status for one in config.compare(scenario, *version_flags())} == ({200, 503} if fails else {200})


@pytest.mark.parametrize("option, expected", [("", {"b1"}), ("option allbackups", {"b1", "b2", "b3"})])
def test_backups(tmp_path, backends, option, expected):
    servers = backends(4, mirror)
    config = Original(tmp_path, f"""
        listen app
          bind @@front
          {option}
          server a @@b0 {CHECKED}
          server b @@b1 backup {CHECKED}
          server c @@b2 backup {CHECKED}
          server d @@b3 backup""", servers)

    def serving(without):
        return {one.backend for one in settled(lambda: requests(config.port, 6), without)}

    def scenario():
        seen = [serving(None)]
        with contextlib.ExitStack() as stack:
            for server in servers[:3]:
                stack.enter_context(stopped(server))
                seen.append(serving(server.name))
            with stopped(servers[3]):
                return [*seen, see(config.port).status]

    assert config.compare(scenario)[:2] == [{"b0"}, expected]


@pytest.mark.parametrize("cookie", ["SRV insert", "SRV insert indirect nocache httponly domain .a.test attr SameSite=Strict", "SID prefix"])
def test_sessions_keep_their_servers(tmp_path, backends, cookie):
    def start_session(call):
        reply = call.reply
        call.reply = lambda fields: reply(fields=[*fields, *[("Set-Cookie", "SID=new; Path=/"), ("Set-Cookie", "other=1")] * (call.request.target == "/login")])
        mirror(call)

    servers = backends(3, start_session)
    config = Original(tmp_path, f"""
        listen app
          bind @@front
          cookie {cookie}
          default-server {CHECKED}
          server a @@b0 cookie one
          server b @@b1 cookie two weight 0
          server c @@b2 cookie three backup""", servers)

    def visit(name, target="/"):
        fields = {"Cookie": f"x=1; SID={name}~s" if "prefix" in cookie else f"x=1; SRV={name}"} if name else {}
        # Without `indirect`, HAProxy repeats a cookie that the client has.
        compared = ["Set-Cookie"] * (cookie != "SRV insert" or name in (None, "lost"))
        seen = see(config.port, target, fields, sent=["Cookie"], answered=compared)
        seen.sent = [line.rstrip("; ") for line in seen.sent["Cookie"]]
        return seen

    def scenario():
        seen = [visit(name, target) for name in (None, "one", "two", "three", "lost") for target in ("/", "/login")]
        with stopped(servers[1]):
            return seen + settled(lambda: [visit("two")], "b1")

    assert [one.backend for one in config.compare(scenario)][::2] == ["b0", "b0", "b1", "b2", "b0", "b0"]


@pytest.mark.parametrize("balance, overflows", [("hdr(X-Key)", False), ("first", True)])
def test_a_full_server_has_a_queue(tmp_path, backends, balance, overflows):
    release = threading.Event()

    def hold(call):
        if call.request.target == "/hold":
            release.wait(10)
        mirror(call)

    servers = backends(2, hold)
    config = Original(tmp_path, f"""
        listen app
          bind @@front
          balance {balance}
          timeout queue 200ms
          server a @@b0 maxconn 1
          server b @@b1 maxconn 1""", servers)

    def scenario():
        release.clear()
        for server in servers:
            server.requests.clear()
        with concurrent.futures.ThreadPoolExecutor() as threads:
            held = threads.submit(see, config.port, "/hold", {"X-Key": "k"})
            wait_for(lambda: any(server.requests for server in servers))
            second = see(config.port, "/", {"X-Key": "k"})
            release.set()
            return held.result(), second, see(config.port, "/", {"X-Key": "k"})

    assert config.compare(scenario)[1].status == (200 if overflows else 503)


@pytest.mark.parametrize("check, passing, failing", [
    ("option httpchk /healthz", 302, 404),
    ("option httpchk\n http-check send meth HEAD uri /healthz ver HTTP/1.1 hdr Host in.test hdr X-Token t\n http-check expect status 200,401", 401, 302),
    ("option httpchk GET /healthz\n http-check expect ! rstatus ^5", 404, 500)])
def test_http_checks(tmp_path, backends, check, passing, failing):
    servers = backends(2, mirror)
    config = Original(tmp_path, f"""
        listen app
          bind @@front
          @@check
          timeout check 5s
          server a @@b0 {CHECKED}
          server b @@b1 backup""", servers, check=check)

    def scenario():
        for status, backend in [(failing, "b1"), (passing, "b0")]:
            servers[0].health = lambda: status
            wait_for(lambda: see(config.port).backend == backend)
        asked = servers[0].checks[-1]
        return asked.method, asked.get("X-Token"), "Host" in check and asked.get("Host"), servers[1].checks

    config.compare(scenario)


def test_each_server_is_checked_on_its_own_port(tmp_path, backends):
    *servers, first, second = backends(4, mirror)
    config = Original(tmp_path, f"""
        listen app
          bind @@front
          option httpchk GET /healthz
          timeout check 5s
          server a @@b0 {CHECKED} port {first.port}
          server b @@b1 {CHECKED} port {second.port}""", servers)
    first.health = lambda: 503
    assert config.compare(lambda: {one.backend for one in settled(lambda: requests(config.port, 4), "b0")}) == {"b1"}


@pytest.mark.parametrize("check, greeting, good, bad", [
    (r"option tcp-check@ tcp-check send info\ replication\r\n@ tcp-check expect string role:master", b"", b"# R\r\nrole:master\r\n", b"role:slave\r\n"),
    ("option redis-check", b"", b"+PONG\r\n", b"-LOADING\r\n"),
    ("option pgsql-check user probe", b"", b"R\0\0\0\x08\0\0\0\0", b"E\0\0\0\x0cSFATAL\0\0"),
    ("option mysql-check user probe", b"\x07\0\0\0\x0a8.0.1\0", b"\x07\0\0\x02\0\0\0\x02\0\0\0", b"\x0b\0\0\x02\xff\x15\x04#28000no")],
    ids=["tcp", "redis", "pgsql", "mysql"])
def test_tcp_checks_and_the_sessions_of_a_server_that_fails_them(tmp_path, own, check, greeting, good, bad):
    state = {"asked": set()}

    def serve(sock):
        sock.sendall(greeting)
        while data := sock.recv(1000):
            if data == b"who\n":
                sock.sendall(b"main\n")
            else:
                state["asked"].add(data)
                sock.sendall(state["answer"])

    server = own(TcpServer(serve, name="b0"))
    config = Original(tmp_path, f"""
        listen db
          mode tcp
          bind @@front
          @@check
          timeout check 300ms
          server a @@b0 {CHECKED} on-marked-down shutdown-sessions""", [server], check=check.replace("@", "\n"))

    def scenario():
        wait_for(lambda: state["asked"])
        with Wire(connect(config.port)) as session:
            session.send(b"who\n")
            assert session.exactly(len(greeting) + 5) == greeting + b"main\n"
            state["answer"] = bad
            assert session.is_closed()
        asked, state["asked"], state["answer"] = min(state["asked"], key=lambda data: -len(data)), set(), good
        return asked

    state["answer"] = good
    config.compare(scenario)


def test_compression(tmp_path, backends):
    servers = backends(1, lambda call: call.reply(body=b"text " * 500, fields=[("Content-Type", call.request.target[1:])]))
    config = Original(tmp_path, """
        listen app
          bind @@front
          compression algo gzip
          compression type text/html application/json
          server a @@b0""", servers)

    def scenario():
        responses = [fetch(config.port, kind, {"Accept-Encoding": "br, gzip"}) for kind in ("/text/html", "/text/css")]
        return [response.get("Content-Encoding") for response in responses], gzip.decompress(responses[0].body)

    assert config.compare(scenario)[0] == ["gzip", None]


def test_the_proxy_protocol_names_the_client_and_no_header_does(tmp_path, backends):
    config = Original(tmp_path, """
        listen app
          bind @@front accept-proxy
          option forwardfor
          http-request deny unless { src 10.0.0.0/8 }
          server a @@b0""", backends(1, mirror))

    def claiming(client):
        def announce(sock):
            sock.sendall(f"PROXY TCP4 {client} 10.9.9.9 1000 80\r\n".encode())
            return sock
        return see(config.port, "/", {"X-Forwarded-For": "10.1.1.1"}, tls=announce, sent=["X-Forwarded-For"])

    assert [one.status for one in config.compare(lambda: [claiming("10.0.0.1"), claiming("192.0.2.1")])] == [200, 403]
