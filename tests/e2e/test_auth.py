"""Authentication by an htpasswd file, and by asking a pool."""
import base64
import contextlib
import socket
import subprocess
import threading

import pytest

from harness import free_port, keys, wait_for
from harness.backends import Hangup, HttpBackend, hang_up, never
from harness.pairings import post
from harness.proxy import command, json_lines, pool
from harness.streams import Http2Client
from harness.wire import chunk, connect, encode_head, fetch, last_chunk

BASIC = {"basic": "users"}


def htpasswd(user, password, *flags):
    return subprocess.run(["htpasswd", "-nb", *flags, user, password], check=True, capture_output=True, text=True).stdout


def login(user, password):
    return [("Authorization", "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode())]


@pytest.fixture
def users(tmp_path):
    (path := tmp_path / "users").write_text(htpasswd("alice", "wonder", "-B") + htpasswd("bob", "builder", "-m"))
    return path


def test_every_hash_that_htpasswd_writes_admits_only_its_password(ringway, backends, users):
    accounts = [(f"user{flag}{i}", password, flag) for flag in ("-B", "-m", "-s", "-d", "-2", "-5")
                for i, password in enumerate(["", "pä:ss w", "seventeen letters" * 3]) if flag != "-d" or i < 2]
    lines = "".join(htpasswd(*account) for account in accounts)
    users.write_text("\ufeff# staff\r\n" + lines.replace("\n", "\r\n") + "locked:!\r\n" + htpasswd("noted", "x").strip() + ":a comment", newline="")
    proxy = ringway(pool(backends(1)), listener={"auth": BASIC})
    for user, password, _ in [*accounts, ("noted", "x", "")]:
        tries = (password, "x" + password, password, password + "\0")
        assert [proxy.get(headers=login(user, tried)).status for tried in tries] == [200, 401, 200, 401], user
    assert {proxy.get(headers=login(user, "")).status for user in ("locked", "nobody", "")} == {401}


def test_the_user_is_challenged_logged_and_can_be_the_key(either_version, users, tmp_path):
    users.write_text("".join(htpasswd(user, "secret", "-s") for user in keys(12)))
    proxy = either_version(count=3, key="auth:user", top={"access_log": {"path": "access.log"}}, listener={
        "auth": {**BASIC, "realm": 'The "inner" ring'}, "routes": [{"match": {"path": "/open"}, "pool": "p", "auth": "off"}]})
    client = proxy.client()
    refused = client.start().response()
    assert (refused.status, refused.get("WWW-Authenticate")) == (401, r'Basic realm="The \"inner\" ring", charset="UTF-8"')
    answers = {user: post(client, b"body", login(user, "secret")) for user in keys(12)}
    assert {user: answer.backend for user, answer in answers.items()} == proxy.expected_owners(keys(12))
    assert {answer.body for answer in answers.values()} == {b"body"}
    assert client.start(target="/open").response().status == 200
    lines = json_lines(tmp_path / "access.log", 14)
    assert [(line.get("auth"), line.get("user")) for line in (lines[0], lines[1], lines[13])] == [("denied", None), ("admitted", "key-0"), (None, None)]
    assert proxy.metric("auth_total", result="admitted") == 12


def test_odd_credentials_are_refused(ringway, backends, users):
    proxy = ringway(pool(backends(1)), listener={"auth": BASIC})
    [(name, right)] = login("alice", "wonder")
    assert proxy.get(headers={name: right.replace("Basic ", "bAsIc   ")}).status == 200
    for fields in ({name: "Basic"}, {name: "Basic !!!!"}, {name: "Basic YWxpY2U="}, {name: right.replace("Basic", "Bearer")},
                   login("Alice", "wonder"), login("nobody", "wonder"), login("alice", "w" * 5000), login("alice", "wonder") + login("bob", "")):
        assert proxy.get(headers=fields).status == 401


def test_a_right_password_is_checked_once_and_stops_working_with_its_line(ringway, backends, users):
    proxy = ringway(pool(backends(1)), listener={"auth": BASIC})
    for _ in range(2):
        assert {proxy.get(headers=login("alice", "wonder")).status for _ in range(6)} == {200}
        proxy.reload()
    assert proxy.metric("password_checks_total") == 1
    users.write_text(users.read_text().replace("alice", "carol"))
    proxy.reload()
    assert [proxy.get(headers=login(user, "wonder")).status for user in ("alice", "carol")] == [401, 200]


def test_a_broken_file_is_named_by_line_and_never_quoted(ringway, backends, users):
    proxy = ringway(pool(backends(1)), listener={"auth": BASIC})
    for line in ("carol:hunter2", "hunter2", htpasswd("hunter2", "x", "-B")[:-5], "hunter2:$2y$18$" + "a" * 53):
        users.write_text("\n" + line)
        errors = command("check", "-c", proxy.path, status=2).stderr
        assert "users:2: " in errors and "hunter2" not in errors
    proxy.reload(status=400)
    assert proxy.get(headers=login("alice", "wonder")).status == 200


@pytest.mark.parametrize("guesser, user", [("127.0.0.2", "alice"), ("127.0.0.1", "slow")])
def test_guesses_keep_nobody_else_waiting(ringway, backends, users, own, guesser, user):
    users.write_text(htpasswd("slow", "x", "-B", "-C", "10") + htpasswd("alice", "wonder", "-B", "-C", "10"))
    proxy = ringway(pool(backends(1)), listener={"auth": BASIC})
    for guess in range(100):
        own(proxy.connect(source=guesser)).send(encode_head("GET / HTTP/1.1", [("Host", "h"), *login(user, guess)]))
    wait_for(lambda: proxy.metric("auth_total", result="busy") > 0)
    assert proxy.get(headers=login("alice", "wonder")).status == 200
    assert proxy.metric("auth_total", result="denied") < 50


def test_limits_count_guesses_by_address_and_logins_by_user(ringway, backends, users):
    proxy = ringway(pool(backends(1)), listener={"auth": BASIC, "rate_limit": [{"rate": "4/h"}, {"key": "auth:user", "rate": "1/h"}]})
    tries = [("alice", "no"), ("alice", "wonder"), ("alice", "wonder"), ("bob", "builder"), ("bob", "no"), ("bob", "no")]
    assert [proxy.get(headers=login(*tried)).status for tried in tries] == [401, 200, 429, 200, 401, 429]


@pytest.mark.parametrize("target", ["/admin%2Fx", "/admin;.png", "/public/..%2Fadmin", "/admin%5Cx"])
def test_no_spelling_gets_past_a_login(ringway, backends, users, target):
    proxy = ringway(pool(backends(1)), listener={"routes": [
        {"match": {"path_regex": r"\.png$"}, "pool": "p"}, {"match": {"path_prefix": "/admin"}, "pool": "p", "auth": BASIC}]})
    assert proxy.get(target).status == 400


def portal(call):
    if call.request.get("Cookie") != "session=good":
        return call.reply(302, b"<a>log in</a>", [("Location", "https://sso.test/?rd=x"), ("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")])
    user = [("X-User", call.request.get("X-Wish"))] if call.request.get("X-Wish") else []
    call.reply(202, b"Authenticated", [*user, ("X-Groups", "a"), ("X-Groups", "b"), ("X-Internal", "1"), ("Set-Cookie", "session=new")])


SSO = {"pool": "sso", "path": "/verify?for=edge", "copy_headers": ["X-User", "X-Groups"]}
SESSION = [("Cookie", "session=good")]


@pytest.fixture
def sso(own):
    return own(HttpBackend(portal, name="sso"))


def test_the_service_sees_the_request_and_its_word_reaches_backend_and_client(either_version, sso):
    proxy = either_version(count=3, key="auth:X-User", listener={"auth": SSO}, pools={"sso": pool([sso], key="client_ip")})
    client = proxy.client()
    claims = [(name, "forged") for name in ("X-Forwarded-Uri", "X_Forwarded_Method", "X-Forwarded-Host", "X-Original-URL", "If-None-Match",
                                            "X-Real-IP", "CF-Connecting-IP")]
    stream = client.start("POST", "/a%20b?c=1", [*SESSION, ("X-Wish", "alice"), *claims], length=200_000)
    stream.send(b"x" * 200_000)
    stream.end()
    answer = stream.response()
    assert (answer.status, len(answer.body), answer.all("Set-Cookie")) == (200, 200_000, ["session=new"])
    assert answer.get("Cache-Control") == "private"
    assert answer.backend == proxy.expected_owners(["alice"])["alice"]
    [asked], [forwarded] = sso.requests, [request for server in proxy.servers for request in server.requests]
    assert (asked.line, asked.get("Content-Length")) == ("GET /verify?for=edge HTTP/1.1", None)
    scheme = "https" if proxy.versions[0] == "http2" else "http"
    assert [asked.all("X-Forwarded-" + part) for part in ("Method", "Host", "Uri", "Proto", "For")] == [
        ["POST"], ["localhost"], ["/a%20b?c=1"], [scheme], ["127.0.0.1"]]
    assert "forged" not in str(asked.fields)
    assert [forwarded.all(name) for name in ("X-User", "X-Groups", "X-Internal")] == [["alice"], ["a", "b"], []]

    denied = client.start().response()
    assert (denied.status, denied.get("Location"), denied.all("Set-Cookie"), denied.body) == (302, "https://sso.test/?rd=x", ["a=1", "b=2"], b"<a>log in</a>")
    assert client.start("HEAD").response().status == 302
    assert sso.connections == 1


@pytest.mark.parametrize("target", ["/", "/open"])
def test_a_client_cannot_supply_a_copied_field(ringway, backends, sso, target):
    [backend] = backends(1)
    proxy = ringway(pool([backend]), pools={"sso": pool([sso])}, listener={"routes": [
        {"match": {"path": "/"}, "pool": "p", "auth": SSO}]})
    forged = [(name, "root") for name in ("X-User", "x-user", "X_User", "X.USER", "X-Groups")]
    with proxy.connect() as wire:
        wire.send(encode_head(f"POST {target} HTTP/1.1", [("Host", "h"), ("Transfer-Encoding", "chunked"), *SESSION, *forged]))
        wire.send(chunk(b"x") + last_chunk([*forged, ("X-Sum", "1")]))
        assert wire.response().status == 200
    assert "root" not in str([backend.whole, sso.requests]) and backend.whole[0].trailers == [("X-Sum", "1")]


def test_a_credential_goes_to_the_service_and_only_its_answer_to_the_backend(ringway, backends, sso):
    [backend] = backends(1)
    auth = {"pool": "sso", "copy_headers": "Authorization", "request_headers": {"set": {"X-Original-URL": {"template": "{scheme}://{host}{uri}"}}}}
    proxy = ringway(pool([backend]), pools={"sso": pool([sso])}, listener={"auth": auth})
    assert proxy.get("/x", headers=[*SESSION, ("Authorization", "Bearer mine")]).status == 200
    assert [sso.requests[0].get(name) for name in ("Authorization", "X-Original-URL")] == ["Bearer mine", "http://localhost/x"]
    assert backend.requests[0].get("Authorization") is None


@pytest.mark.parametrize("framing", [b"Content-Length: 2\r\n", b""])
def test_a_service_may_close_after_each_answer(ringway, backends, sso, framing):
    def answer_and_close(call):
        call.wire.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)  # so that the answer and the close come together
        call.wire.send(b"HTTP/1.0 200 OK\r\n" + framing + b"\r\nok")
        raise Hangup
    sso.handler = answer_and_close
    proxy = ringway(pool(backends(1)), pools={"sso": pool([sso])}, listener={"auth": SSO})
    assert {proxy.get().status for _ in range(10)} == {200}


def cut_short(call):
    call.head(200, [("Content-Length", 10)])
    raise Hangup


@pytest.mark.parametrize("handler, status", [
    (hang_up, 502), (never, 504), (cut_short, 502), (None, 502), (lambda call: call.reply(500), 500),
    (lambda call: call.reply(200, b"x" * (2 << 20)), 502), (lambda call: call.wire.send(b"200 yes\r\n\r\n"), 502)])
def test_a_service_that_fails_admits_nobody(ringway, backends, sso, handler, status):
    [backend] = backends(1)
    sso.handler = handler or sso.stop()
    proxy = ringway(pool([backend]), pools={"sso": pool([sso], timeouts={"response": "300ms" if handler is never else "60s"})}, listener={"auth": SSO})
    assert proxy.get(headers=SESSION).status == status
    assert (backend.requests, proxy.metric("auth_total", result="error")) == ([], 1)


def test_the_question_fails_over_and_waits_in_its_pools_queue(ringway, backends, sso, own):
    release = threading.Event()
    sso.handler = lambda call: release.wait(20) and portal(call)
    dead = own(HttpBackend(name="dead"))
    dead.stop()
    proxy = ringway(pool(backends(1)), listener={"auth": SSO}, pools={"sso": pool([sso.entry(max_requests=1), dead], queue={"timeout": "20s"})})
    wires = [own(proxy.connect()) for _ in range(4)]
    for wire, key in zip(wires, keys(4)):
        wire.send(encode_head("GET / HTTP/1.1", [("Host", "h"), ("X-Key", key), *SESSION]))
    wait_for(lambda: proxy.metric("queue_length") == 3)
    release.set()
    assert [wire.response().status for wire in wires] == [200] * 4


def test_a_request_that_is_being_asked_about_outlasts_a_reload_and_a_half_close(ringway, backends, sso, own):
    release = threading.Event()
    sso.handler = lambda call: release.wait(20) and portal(call)
    proxy = ringway(pool(backends(1)), listener={"auth": SSO}, pools={"sso": pool([sso])})
    staying, leaving = own(proxy.connect()), own(proxy.connect())
    staying.send(encode_head("GET / HTTP/1.1", [("Host", "h"), *SESSION]))
    staying.sock.shutdown(socket.SHUT_WR)
    leaving.send(encode_head("POST / HTTP/1.1", [("Host", "h"), ("Content-Length", 5), *SESSION]))
    wait_for(lambda: len(sso.requests) == 2)
    leaving.close()
    del proxy.listener["auth"], proxy.config["pools"]["sso"]
    proxy.reload()
    release.set()
    assert staying.response().status == 200


def test_a_refused_client_is_not_asked_for_its_body(either_version, sso):
    proxy = either_version(listener={"auth": SSO}, pools={"sso": pool([sso])})
    with contextlib.suppress(Hangup):
        stream = proxy.client().start("PUT", fields=[("Expect", "100-continue")], length=1 << 20)
    assert stream.head().status == 302


def test_a_login_on_the_services_connection_is_lent_to_nobody(ringway, backends, sso):
    proxy = ringway(pool(backends(1)), listener={"auth": SSO}, pools={"sso": pool([sso])}, top={"workers": 1})
    with proxy.connect() as first:
        first.request(headers=[*SESSION, ("Authorization", "NTLM abc")])
        proxy.get(headers=SESSION)
    assert sso.connections == 2


def test_a_split_can_follow_the_user(ringway, backends, sso):
    stable, canary = backends(2)
    proxy = ringway(pool([stable]), pools={"sso": pool([sso]), "q": pool([canary])}, listener={
        "auth": SSO, "routes": [{"split": {"key": "auth:X-User", "pools": {"p": 1, "q": 1}}}]})
    sides = [{proxy.get(headers=[*SESSION, ("X-Wish", user)]).backend for _ in range(4)} for user in keys(12)]
    assert {len(side) for side in sides} == {1} and set().union(*sides) == {"b0", "b1"}


def test_users_can_stand_in_the_configuration(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"auth": {"users": dict([htpasswd("alice", "wonder", "-5").strip().split(":")])}})
    assert [proxy.get(headers=login("alice", password)).status for password in ("wonder", "blunder")] == [200, 401]


def test_a_field_that_a_route_fills_from_the_login_is_reserved_on_every_listener(ringway, backends, users):
    [backend] = backends(1)
    proxy = ringway(pool([backend]), start=False, listener={"routes": [
        {"match": {"path": "/in"}, "pool": "p", "auth": BASIC, "request_headers": {"set": {"X-User": {"from": "auth:user"}}}}]})
    proxy.config["listeners"].append({"listen": f"127.0.0.1:{(other := free_port())}", "pool": "p"})
    proxy.start()
    for port, target in [(proxy.port, "/in"), (proxy.port, "/"), (other, "/")]:
        assert fetch(port, target, [*login("alice", "wonder"), ("X_User", "root"), ("X-User", "root")]).status == 200
    assert [request.get("X-User") for request in backend.requests] == ["alice", None, None] and "root" not in str(backend.requests)


def test_the_service_reads_the_host_and_the_path_as_the_backend_would(ringway, backends, sso):
    proxy = ringway(pool(backends(1)), listener={"auth": SSO}, pools={"sso": pool([sso])})
    assert {proxy.get(target, headers=SESSION).status for target in ("/public/../admin", "/public/%2e%2e%2Fadmin", "/public/..;/admin")} == {400}
    assert proxy.get("//admin/public?a=..", headers=[("Host", "A.Test.:81"), *SESSION]).status == 200
    assert [(asked.get("X-Forwarded-Host"), asked.get("X-Forwarded-Uri")) for asked in sso.requests] == [("a.test:81", "/admin/public?a=..")]


def test_refusals_carry_the_routes_response_headers(ringway, backends, sso):
    proxy = ringway(pool(backends(1)), pools={"sso": pool([sso])}, listener={"routes": [
        {"pool": "p", "auth": SSO, "rate_limit": "1/h", "response_headers": {"set": {"Access-Control-Allow-Origin": {"from": "header:Origin"}}}}]})
    answers = [proxy.get(headers={"Origin": "https://a.test"}) for _ in range(2)]
    assert [(answer.status, answer.get("Access-Control-Allow-Origin")) for answer in answers] == [(302, "https://a.test"), (429, "https://a.test")]


@pytest.mark.parametrize("said, status", [(302, "16"), (403, "7"), (500, "14")])
def test_a_grpc_client_gets_a_grpc_status(ringway, backends, own, said, status):
    sso = own(HttpBackend(lambda call: call.reply(said), name="sso"))
    proxy = ringway(pool(backends(1)), listener={"auth": SSO}, pools={"sso": pool([sso])})
    answer = own(Http2Client(connect(proxy.port))).start("POST", fields=[("Content-Type", "application/grpc")]).response()
    assert answer.get("grpc-status") == status
