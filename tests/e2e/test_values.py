"""Text taken from a request, in headers, rewritten targets and redirects. It stays text."""
import hashlib
import pathlib
import re
import ssl

import pytest

from harness.proxy import json_lines, pool
from harness.wire import Wire, connect


def setting(**values):
    return {"set": {name.replace("_", "-"): value for name, value in values.items()}}


def received(server, name):
    return server.requests[-1].all(name)


def test_each_source_gives_its_text(ringway, backends):
    [server] = backends(1)
    expected = {"method": "PUT", "scheme": "http", "authority": "Shop.Test:81", "host": "shop.test", "decoded_path": "/a b/c+d",
                "raw_query": "q=a+%62&r", "raw_query:q": "a+%62", "query:q": "a b", "path_segment:1": "a%20b", "client_ip": "127.0.0.1"}
    fields = {f"X-{number}": {"from": source} for number, source in enumerate([*expected, "client_port"])}
    proxy = ringway(pool([server]), listener={"routes": [{"pool": "p", "request_headers": {"set": fields}}]})
    with proxy.connect() as wire:
        wire.request("/a%20b//x/../c+d?q=a+%62&r", {"Host": "Shop.Test:81"}, "PUT")
        assert [server.requests[-1].get(name) for name in fields] == [*expected.values(), str(wire.sock.getsockname()[1])]


def test_headers_are_set_and_added_from_the_request_as_it_was_sent(ringway, backends):
    [server] = backends(1, lambda call: call.reply(fields=[("Vary", "Accept"), ("X-Origin", "backend")]))
    proxy = ringway(pool([server]), listener={"routes": [{
        "pool": "p", "rewrite": "/elsewhere",
        "request_headers": {"remove": ["Origin"], "add": {"X-Tier": "edge"}, **setting(
            X_A={"from": "header:X-B"}, X_B={"from": "header:X-A", "lower": True}, X_Path={"from": "path"}, X_Plain="{host} $host",
            X_User={"from": ["query:user", "cookie:user"]}, X_Both={"template": "{{{header:X-None}:{query:id}}}"}, Host={"from": "query:host"})},
        "response_headers": {"add": {"Vary": "Origin"}, **setting(X_Origin={"from": "header:Origin"}, X_Path={"from": "path"})}}]})

    response = proxy.get("/p?id=7&host=inner:81", headers={"X-A": "ONE", "X-B": "TWO", "X-Tier": "cdn", "Origin": "o", "Cookie": "user=u"})
    names = ["X-A", "X-B", "X-Path", "X-Plain", "X-User", "X-Both", "X-Tier", "Origin", "Host"]
    assert [received(server, name) for name in names] == [["TWO"], ["one"], ["/p"], ["{host} $host"], ["u"], ["{:7}"], ["cdn", "edge"], [], ["inner:81"]]
    assert [response.all(name) for name in ("Vary", "X-Origin", "X-Path")] == [["Accept", "Origin"], ["o"], ["/p"]]

    response = proxy.get("/p", headers={"X-User": "forged", "X-Both": "forged"})
    assert [received(server, name) for name in ("X-User", "X-Both", "Host")] == [[], [], ["localhost"]]
    assert response.all("X-Origin") == []
    proxy.get("/p?user=+a%0d%0aX-Evil:%201%00+")
    assert (received(server, "X-User"), received(server, "X-Evil")) == (["a%0D%0AX-Evil: 1%00"], [])
    assert proxy.get("/p?host=a/b").status == 400


@pytest.mark.parametrize("logged", [False, True])
def test_a_request_has_one_id(ringway, backends, tmp_path, logged):
    [server] = backends(1)
    edits = setting(X_Trace={"from": "request_id"})
    proxy = ringway(pool([server]), top={"access_log": {"path": "access.log"} if logged else "off"},
                    listener={"routes": [{"pool": "p", "request_headers": edits, "response_headers": edits}]})
    made = proxy.get(headers={"X-Request-Id": "not fit"}).get("X-Trace")
    assert re.fullmatch(r"\w{32}", made) and received(server, "X-Trace") == received(server, "X-Request-Id") == [made]
    assert not logged or json_lines(tmp_path / "access.log", 1)[0]["request_id"] == made
    assert proxy.get(headers={"X-Request-Id": "mine"}).get("X-Trace") == "mine"


def test_a_clients_certificate_can_be_passed_on(ringway, backends, authority):
    [server] = backends(1)
    edits = setting(X_Subject={"from": "client_cert"}, X_Print={"from": "client_cert:fingerprint"}, X_Where={"template": "{scheme}://{sni}"})
    proxy = ringway(pool([server], key="client_cert"), listener={"tls": {"certificates": [authority.localhost], "client_ca": authority.cert},
                                                                 "routes": [{"pool": "p", "request_headers": edits}]})
    identity = authority.issue("alice")
    with Wire(authority.client(identity=identity).wrap_socket(connect(proxy.port), server_hostname="localhost")) as wire:
        wire.request("/", {"X-Subject": "CN=root"})
    fingerprint = hashlib.sha256(ssl.PEM_cert_to_DER_cert(pathlib.Path(identity["cert"]).read_text())).hexdigest()
    assert [received(server, name) for name in edits["set"]] == [["CN=alice"], [fingerprint], ["https://localhost"]]


# Each value with targets, and what becomes of them. None is a 400.
REWRITES = [
    ({"from": "path", "regex": "^/old/(.*)", "format": "/new/{1}"}, {
        "/old/a%2Fb%20c?q=1": "/new/a%2Fb%20c?q=1", "//%6Fld/x/../y": "/new/y", "/old/": "/new/", "/other?q": "/other?q", "/old/..%2Fx": None,
        "/old/%%36%31dmin": "/new/%2561dmin", "/old/a%2%46b": "/new/a%252Fb"}),
    ({"from": "path", "regex": "^/old(.*)", "format": "/new/{1}"}, {"/old../x": None, "/old..;/x": None}),
    ({"from": "path", "regex": "^/s/(?<what>[^/]+)", "format": "/find?q={what}&h={host}"}, {"/s/a&b=c+d%20e?x": "/find?q=a%26b%3Dc%2Bd%20e&h=localhost"}),
    ({"from": "decoded_path", "regex": "^/d(.*)"}, {"/d/a%3Fb%23c%0D%0A%25%20": "/a%3Fb%23c%0D%0A%25%20", "/dx": "/x"}),
    ({"from": "uri", "regex": "^/api(/.*)"}, {"/api/a?b=1&c=2": "/a?b=1&c=2"}),
    ({"template": "/u/{query:n}/p?"}, {"/?n=a/b%3Fc%23": "/u/a%2Fb%3Fc%23/p", "/?n=..": None, "/?n=.": None, "/?n=../admin": None, "/?m": "/?m"}),
    ({"template": "/login?next={uri}&{raw_query}"}, {"/a%20b?c=1&d": "/login?next=%2Fa%2520b%3Fc%3D1%26d&c=1&d"}),
    ({"template": "/v2{uri}"}, {"/a?b": "/v2/a?b"}),
    ("/fixed/{1}", {"/a?b": "/fixed/{1}?b"}),
]
LOCATIONS = [
    ({"template": "https://example.com{uri}"}, {"/a?b=1": "https://example.com/a?b=1"}),
    ({"template": "{scheme}://{authority}/new{path}"}, {"/a?b": "http://localhost/new/a"}),
    ({"template": "https://example.com{query:to}"}, {
        "/?to=/a/b": "https://example.com/a/b", "/?to=.evil.test": "https://example.com/.evil.test", "/?to=@evil.test": "https://example.com/%40evil.test"}),
    ({"from": "query:to"}, {"/?to=/a": "/a", "/?to=//evil.test": "/evil.test", "/?to=/%5Cevil.test": "/%5Cevil.test", "/?to=/%09/evil.test": "/%09/evil.test",
                            "/?to=https://evil.test": "/https%3A%2F%2Fevil.test", "/": None}),
    ({"template": "/{query:a}/{query:b}"}, {"/?b=evil.test": "/evil.test"}),
    ({"template": "https://{query:t}.example.com{path}"}, {
        "/p?t=shop": "https://shop.example.com/p", "/?t=evil.test/": None, "/?t=evil.test%23": None, "/p": None}),
    ({"template": "https://{query:t}{path}"}, {"/evil.test": None}),
    ({"from": "path", "regex": r"^/s(\d+)", "format": "https://shop{1}.example.com/"}, {"/s3": "https://shop3.example.com/"}),
    ({"template": "https://{query:a}{query:b}.example.com/"}, {
        "/?a=evil.test&b=x": "https://evil.testx.example.com/", "/?a=evil.test&b=/": None, "/?a=evil.test:&b=1": None, "/?a=evil.test": None}),
    ({"from": "path", "regex": "^/([^/]+)(.*)", "format": "https://{1}{2}.example.com/"}, {"/evil.test/x": None}),
    ({"template": "https://eu.shop{query:n}.example.com{path}"}, {"/p?n=3": "https://eu.shop3.example.com/p", "/p?n=/": None}),
    ({"template": "https://example.com{query:n}.tar.gz"}, {"/?n=.evil": "https://example.com/.evil.tar.gz"}),
    ({"template": "https://{host}{path}.tar.gz"}, {"/a": "https://localhost/a.tar.gz"}),
    ("https://example.com/docs#top", {"/?a": "https://example.com/docs#top"}),
]


def outcomes(ringway, server, table, route_of, outcome_of):
    proxy = ringway(pool([server]), listener={"routes": [{"match": {"headers": {"X-Row": row}}, **route_of(value)} for row, (value, _) in enumerate(table)]})
    for row, (value, targets) in enumerate(table):
        responses = {target: proxy.get(target, headers={"X-Row": row}) for target in targets}
        yield value, {target: None if response.status == 400 else outcome_of(response) for target, response in responses.items()}


def test_a_client_cannot_change_the_shape_of_a_rewritten_target(ringway, backends):
    [server] = backends(1, lambda call: call.reply(body=call.request.target.encode()))
    assert list(outcomes(ringway, server, REWRITES, lambda value: {"pool": "p", "rewrite": value}, lambda response: response.body.decode())) == REWRITES


@pytest.mark.parametrize("route_of", [lambda value: {"redirect": {"location": value}},
                                      lambda value: {"respond": {"status": 201}, "response_headers": setting(Location=value)}], ids=["redirect", "header"])
def test_a_client_cannot_change_the_host_of_a_location(ringway, backends, route_of):
    found = list(outcomes(ringway, backends(1)[0], LOCATIONS, route_of, lambda response: response.get("Location")))
    assert found == LOCATIONS


def test_a_location_can_be_built_on_the_requests_own_host(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"routes": [
        {"match": {"path": "/www"}, "redirect": {"location": {"template": "https://www.{authority}{uri}"}}},
        {"redirect": {"location": {"template": "https://{host}:8443{uri}"}}}]})
    for host, target, location in [("a.test:81", "/www", "https://www.a.test:81/www"), ("a.test.", "/www", "https://www.a.test./www"),
                                   ("[::1]:80", "/a", "https://[::1]:8443/a")]:
        assert proxy.get(target, headers={"Host": host}).get("Location") == location


def test_the_first_of_several_forwarded_schemes_counts_if_the_peer_is_trusted(ringway, backends):
    proxy = ringway(pool(backends(1), key=None, sticky_cookie={"name": "s"}), listener={
        "trusted_proxies": ["127.0.0.1"], "routes": [{"match": {"path": "/old"}, "redirect": {"path": "/new"}}]})
    for claim, source, scheme in [("https, http", "127.0.0.1", "https"), ("HTTPS", "127.0.0.1", "https"), ("http,https", "127.0.0.1", "http"),
                                  ("https", "127.0.0.2", "http")]:
        options = {"headers": {"X-Forwarded-Proto": claim}, "source": source}
        assert proxy.get("/old", **options).get("Location") == f"{scheme}://localhost/new"
        assert ("Secure" in proxy.get("/", **options).get("Set-Cookie")) == (scheme == "https")


def test_via_names_this_hop_in_both_directions(ringway, backends):
    [server] = backends(1, lambda call: call.reply(fields=[("Via", "1.1 cache")]))
    proxy = ringway(pool([server]), listener={"via": "edge", "routes": [{"match": {"path": "/own"}, "respond": {}}]})
    response = proxy.get(headers=[("Via", "1.0 a"), ("via", "1.1 b")])
    assert (received(server, "Via"), response.all("Via")) == (["1.0 a, 1.1 b, 1.1 edge"], ["1.1 cache, 1.1 edge"])
    with proxy.connect() as wire:
        wire.send(b"GET / HTTP/1.0\r\n\r\n")
        wire.response()
    assert (received(server, "Via"), proxy.get("/own").all("Via")) == (["1.0 edge"], [])
