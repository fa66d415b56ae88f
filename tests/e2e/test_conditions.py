"""Conditions on any value, cases, and the settings with which a listener follows another proxy."""
import json
import ssl

import pytest

from harness.backends import TcpServer
from harness.differential import mirror, see
from harness.proxy import command, pool, write_yaml
from harness.wire import connect


def saying(body, **match):
    return {"match": match, "respond": {"body": body}}


def test_conditions_ask_about_any_value(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"routes": [
        saying("cookie", when={"of": "cookie:beta", "is": ["On", "1"], "ignore_case": True}),
        saying("network", when=[{"of": "header:X-Ip", "in": "10.0.0.0/8"}, {"of": "query:x", "present": False}]),
        saying("item", when={"any_of": "header:Accept", "is": "a/b"}),
        saying("start", path_starts_with="/img/.a"),
        saying("rest")]})
    for target, headers, wanted in [
            ("/", {"Cookie": "beta=oN"}, "cookie"), ("/", {"Cookie": "beta=2"}, "rest"),
            ("/", {"X-Ip": "10.1.1.1"}, "network"), ("/?x=1", {"X-Ip": "10.1.1.1"}, "rest"), ("/", {"X-Ip": "ten"}, "rest"),
            ("/", [("Accept", "c/d"), ("Accept", "e/f , a/b")], "item"), ("/", {"Accept": '"x,a/b,y"'}, "rest"),
            ("/img/.ab/c", {}, "start"), ("/img/.b", {}, "rest"), ("/img", {}, "rest")]:
        assert proxy.get(target, headers=headers).body.decode() == wanted, (target, headers)


def test_cases_nest_and_join_and_print_as_they_load(ringway, backends):
    inner = {"of": "query:v", "cases": [{"is": "2", "then": "two-{1}"}, {"regex": "^x(.)", "then": "{1}"}]}
    body = {"of": "path", "cases": [{"regex": "^/u/([^/]+)", "then": ["<", inner, "|{1}>"]}, {"then": {"join": "q={raw_query}"}}]}
    proxy = ringway(pool(backends(1)), listener={"routes": [saying(body)]})
    wanted = {"/u/ann?v=2": b"<two-ann|ann>", "/u/ann?v=xy": b"<y|ann>", "/u/ann": b"<|ann>", "/": b"q="}
    assert {target: proxy.get(target).body for target in wanted} == wanted
    proxy.config = json.loads(command("check", "-c", proxy.path, "--print").stdout)
    proxy.reload()
    assert {target: proxy.get(target).body for target in wanted} == wanted


@pytest.mark.parametrize("route_by, answers", [
    ("path", [200, 400, 400, 200, 200]), ("decoded_path", [200, 403, 403, 400, 400]), ("raw_path", [200, 200, 200, 200, 200])])
def test_a_listener_chooses_how_routes_read_a_path(ringway, backends, route_by, answers):
    proxy = ringway(pool(backends(1)), listener={"route_by": route_by, "routes": [{"match": {"path_regex": "^/a/b$"}, "respond": {"status": 403}}]})
    assert proxy.get("/a/b").status == 403
    assert [proxy.get(target).status for target in ("/a/c", "/a%2Fb", "/x/../a/b", "/a/b%0A", "/50%")] == answers


def test_a_route_can_close_and_can_have_its_own_body_limit(ringway, backends):
    proxy = ringway(pool(backends(1, mirror)), listener={"limits": {"body_size": 4}, "routes": [
        {"match": {"path": "/close"}, "respond": {"close": True}},
        {"match": {"path": "/more"}, "pool": "p", "limits": {"body_size": 8}},
        {"match": {"path": "/any"}, "pool": "p", "limits": {"body_size": "off"}}]})
    assert see(proxy.port, "/close").status is None
    assert [see(proxy.port, target, method="PUT", body=b"x" * size).status
            for target, size in [("/", 5), ("/more", 8), ("/more", 9), ("/any", 100)]] == [413, 200, 413, 200]


def test_a_tcp_route_can_close(ringway, own):
    greeter = own(TcpServer(lambda sock: sock.sendall(b"hello")))
    proxy = ringway(pool([greeter], key="client_ip"), listener={"protocol": "tcp", "routes": [
        {"match": {"when": {"of": "client_ip", "regex": r"\.9$"}}, "respond": {"close": True}}]})
    assert [own(connect(proxy.port, source)).recv(9) for source in ("127.0.0.8", "127.0.0.9")] == [b"hello", b""]


@pytest.mark.parametrize("field, client", [(None, "10.0.0.1"), ("X-Forwarded-For", "127.0.0.5"), ("X-Real-IP", "10.0.0.2"), ("off", "127.0.0.1")])
def test_a_listener_chooses_the_field_that_names_the_client(ringway, backends, field, client):
    proxy = ringway(pool(backends(1)), listener={"trusted_proxies": "127.0.0.0/8", "client_header": field, "routes": [saying({"from": "client_ip"})]})
    assert proxy.get(headers={"X-Forwarded-For": "10.0.0.1, 127.0.0.5", "X-Real-IP": "10.0.0.2"}).body.decode() == client


def test_a_listener_can_demand_tls_1_3(ringway, backends, authority, own):
    proxy = ringway(pool(backends(1)), listener={"tls": {"certificates": [authority.localhost], "min_version": 1.3}})
    context = authority.client()
    assert own(context.wrap_socket(connect(proxy.port), server_hostname="localhost")).version() == "TLSv1.3"
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        context.wrap_socket(connect(proxy.port), server_hostname="localhost")


@pytest.mark.engine_neutral
@pytest.mark.parametrize("listener, complaint", [
    ({"routes": [saying("", when={"of": "host"})]}, "needs exactly one of"),
    ({"routes": [saying("", when={"of": "json:/a", "is": "b"})]}, "not known until a route has matched"),
    ({"routes": [saying("", when={"any_of": "host", "is": "b"})]}, "takes one header"),
    ({"routes": [saying({"of": "host", "cases": [{"then": "a"}, {"then": "b"}]})]}, "always holds"),
    ({"routes": [saying({"of": "host", "cases": [{"is": "a", "then": "{1}"}]})]}, "there is no group 1"),
    ({"routes": [saying("", path="/a", path_starts_with="/a")]}, "give only one of"),
    ({"routes": [saying("")], "client_header": "X-Real-IP"}, "there are no trusted_proxies"),
    ({"protocol": "tcp", "routes": [{"match": {"when": {"of": "path", "is": "/"}}, "respond": {"close": True}}]}, "a TCP connection has no path"),
    ({"protocol": "tcp", "routes": [{"respond": {"status": 403}}]}, "it can only close")])
def test_what_cannot_apply_is_refused(tmp_path, listener, complaint):
    path = write_yaml(tmp_path / "c.yaml", {"listeners": [{"listen": 8080, **listener}]})
    assert complaint in command("check", "-c", path, status=2).stderr
