import collections
import time

import pytest

from harness import keys
from harness.backends import TcpServer
from harness.proxy import command, pool


def answering(**matches):
    return [{"match": match, "respond": {"body": name}} for name, match in matches.items()]


def test_the_first_matching_route_wins(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"pool": None, "routes": answering(
        beta={"headers": {"X-Beta": "1"}, "methods": ["get"]}, exact={"host": "Example.com", "path": "/img/logo"},
        wild={"host": ["*.example.com", "other.test"]}, images={"path_prefix": "/img/"}, never={"path": "/img/x"},
        tilde={"path_prefix": "/~a%2fb"})})
    for host, target, fields, method, expected in [
        ("example.com", "/img/logo", {"x-beta": "1"}, "GET", "beta"),
        ("example.com", "/img/logo", {"x-beta": "1"}, "POST", "exact"),
        ("EXAMPLE.com.:8080", "/img/logo?x", {"x-beta": "2"}, "GET", "exact"),
        ("example.com", "/img/logo/", {}, "GET", "images"),
        ("a.b.example.com", "/img/x", {}, "GET", "wild"),
        ("other.test", "/", {}, "GET", "wild"),
        ("notexample.com", "/img", {}, "GET", "images"),
        ("a", "//%69mg//x", {}, "GET", "images"),
        ("a", "/%7Ea%2Fb/c", {}, "GET", "tilde"),
        ("example.com", "/imgs", {}, "GET", "404 Not Found: no route matches\n"),
    ]:
        assert proxy.get(target, headers={"Host": host, **fields}, method=method).body.decode() == expected, (host, target)


def test_dot_segments_cannot_cross_routes(ringway, backends):
    [server] = backends(1)
    proxy = ringway(pool([server]), listener={"routes": [
        {"match": {"path_prefix": "/public"}, "pool": "p"},
        *answering(admin={"path_prefix": "/admin"}, deep={"path_prefix": "/a/b"})]})
    for target in ("/public/../admin", "/public/%2e%2e/admin", "/admin/../public/x", "/./admin", "/public/..%2fadmin",
                   "/public/..;x/admin", "/public/..\\admin", "/a//../b"):
        assert proxy.get(target).status == 400, target
    harmless = ["/public/a/../b", "/public/..a/.b", "/public/a%2Fb?../../admin"]
    for target in harmless:
        proxy.get(target)
    assert [request.target for request in server.requests] == harmless


def test_no_spelling_of_a_path_gets_past_a_route(ringway, backends):
    [server] = backends(1)
    blocked = [{"path_prefix": "/admin"}, {"path": "/v1/jobs:cancel"}, {"path_regex": r"\.php$"}, {"path_prefix": "/a/secret"}]
    proxy = ringway(pool([server]), pools={"q": pool([server])}, listener={"routes": [
        {"match": {"path_regex": r"\.png$"}, "pool": "p", "key": "path"},
        *({"match": match, "respond": {"status": 403}} for match in blocked),
        {"match": {"path_regex": "^/projects/[^/]+/issues$"}, "pool": "q"},
        {"match": {"path_prefix": "/guarded"}, "pool": "p", "request_headers": {"remove": ["X-User"]}},
        {"match": {"path_prefix": "/@npm"}, "pool": "q"}]})
    for target in ("/admin/x", "//%61dmin", "/x.ph%70", "/a%0A/x.php", "/\xff.php", "/admin/a%2Fb"):
        assert proxy.get(target).status == 403, target
    for target in ("/admin%2Fx", "/admin%2fx", "/%2Fadmin/x", "/admin%5Cx", "/admin\\x", "/\\admin", "/admin;x", "/;x/admin", "/;%2Fx/admin", "/admin%3Bx/y",
                   "/a%2Fsecret", "/a;x%2Fy/secret", "/x.php;y", "/v1/jobs%3Acancel", "/admin/x;.png", "/guarded%2Fx", "/@npm%2Fx"):
        assert proxy.get(target).status in (400, 403), target
    assert server.requests == []
    harmless = ["/files/a%2Fb", "/files%2Fadmin", "/admins%2Fx", "/x;admin", "/a.png;jsessionid=1", "/projects/a%2Fb/issues", "/guarded/a%2Fb;c", "/%40npm/x",
                "/fetch/https%3A%2F%2Fa.test%2Fadmin", "/?/admin%2F"]
    for target in harmless:
        proxy.get(target)
    assert [request.target for request in server.requests] == harmless


def test_a_stripped_path_is_not_decoded_into_a_blocked_one(ringway, backends):
    [server] = backends(1)
    proxy = ringway(pool([server]), listener={"routes": [
        {"match": {"path_prefix": "/app/admin"}, "respond": {"status": 403}}, {"match": {"path_prefix": "/app"}, "pool": "p", "strip_prefix": True}]})
    proxy.get("/app/./%6%31dmin")
    assert [request.target for request in server.requests] == ["/%2561dmin"]


def test_conditions_on_patterns_queries_headers_and_their_negation(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"routes": answering(
        image={"path_regex": r"\.(png|jpg)$", "not": {"methods": ["POST"], "path_prefix": "/upload"}},
        query={"query": {"v": "a b", "key": {"regex": r"^\d+$"}, "debug": {"present": False}}},
        flag={"query": {"flag": {"present": True}}},
        bot={"headers": {"User-Agent": {"regex": "(?i)bot"}, "From": {"present": True}}},
        foreign={"not": [{"host": "*.example.com"}, {"host": "localhost"}]}, rest={})})
    for target, fields, method, expected in [
        ("/a.png?x", {}, "GET", "image"), ("/a.png", {}, "POST", "image"), ("/upload/a.jpg", {}, "GET", "image"), ("/upload/a.jpg", {}, "POST", "rest"),
        ("/?x=.png", {}, "GET", "rest"), ("/?key=12&%76=a+b", {}, "GET", "query"), ("/?key=12%0A&v=a+b", {}, "GET", "rest"),
        ("/?key=1&v=a+b&debug", {}, "GET", "rest"), ("/?flag", {}, "GET", "flag"), ("/?flags=1", {}, "GET", "rest"),
        ("/", {"user-agent": "A\xffBot", "From": ""}, "GET", "bot"), ("/", {"User-Agent": "bot"}, "GET", "rest"),
        ("/", {"Host": "example.com"}, "GET", "foreign"), ("/", {"Host": "A.example.com:1"}, "GET", "rest"),
    ]:
        assert proxy.get(target, headers=fields, method=method).body.decode() == expected, (target, fields)


def test_client_conditions_follow_trusted_proxies(ringway, backends):
    networks = [f"10.{i // 100}.{i % 100 * 2}.0/24" for i in range(10_000)] + ["2001:db8::/32", "127.0.0.3"]
    proxy = ringway(pool(backends(1)), listener={"trusted_proxies": ["127.0.0.1"], "routes": answering(inside={"client_ip": networks}, outside={})})
    for source, claim, expected in [("127.0.0.1", "10.99.198.255", "inside"), ("127.0.0.1", "10.99.197.1", "outside"), ("127.0.0.1", "2001:db8::1", "inside"),
                                    ("127.0.0.1", "10.0.0.1, 2001:db9::1", "outside"), ("127.0.0.2", "10.0.0.1", "outside"),
                                    ("127.0.0.3", "8.8.8.8", "inside")]:
        assert proxy.get(headers={"X-Forwarded-For": claim}, source=source).body.decode() == expected, (source, claim)


def test_tcp_routes_match_and_split_clients_without_waiting_for_them_to_speak(ringway, own):
    pools = {name: pool([own(TcpServer(lambda sock, name=name: sock.sendall(name.encode())))], key=None) for name in "pqr"}
    proxy = ringway(pools["p"], pools=pools, listener={"protocol": "tcp", "proxy_protocol": True, "trusted_proxies": ["127.0.0.1"], "routes": [
        {"match": {"client_ip": ["10.0.0.0/8"], "not": {"client_ip": "10.1.0.0/16"}}, "pool": "q"},
        {"match": {"client_ip": "::/0"}, "split": {"pools": {"q": 1, "r": 1}}}]})

    def pool_of(client):
        with proxy.connect() as wire:
            wire.send((f"PROXY TCP6 {client} ::1 1 2\r\n" if ":" in client else f"PROXY TCP4 {client} 127.0.0.1 1 2\r\n").encode())
            return wire.exactly(1).decode()

    assert [pool_of(client) for client in ("10.0.0.1", "10.1.0.1", "11.0.0.1")] == ["q", "p", "p"]
    sides = [pool_of(f"2001:db8::{i}") for i in range(20)]
    assert set(sides) == {"q", "r"} and sides == [pool_of(f"2001:db8::{i}") for i in range(20)]


def test_raising_a_splits_weight_moves_keys_only_to_that_pool(ringway, backends):
    servers, weights = backends(3), {"p": 90, "canary": 10, "unused": 0}
    proxy = ringway(pool(servers[:1]), pools={"canary": pool(servers[1:2]), "unused": pool(servers[2:])},
                    listener={"routes": [{"split": {"key": "header:X-Key", "pools": weights}}]})
    before = proxy.owners(keys(600))
    weights.update(p=60, canary=40)
    proxy.reload()
    after = proxy.owners(keys(600))
    pairs = collections.Counter((before[key], after[key]) for key in before)
    assert {pair: count / 600 for pair, count in pairs.items()} == pytest.approx({("b0", "b0"): 0.6, ("b0", "b1"): 0.3, ("b1", "b1"): 0.1}, abs=0.06)
    assert {proxy.get().backend for _ in range(50)} == {"b0", "b1"}


def test_a_split_by_a_pinned_cookie_keeps_each_visitor_on_one_side(ringway, backends):
    servers, sticky = backends(2), {"key": None, "sticky_cookie": {"name": "s", "pin": True}}
    proxy = ringway(pool(servers[:1], **sticky), pools={"q": pool(servers[1:], **sticky)},
                    listener={"routes": [{"split": {"key": "cookie:s", "pools": {"p": 1, "q": 1}}}]})
    firsts = [proxy.get() for _ in range(30)]
    sides = [first.backend for first in firsts]
    assert set(sides) == {"b0", "b1"} and sides == [proxy.get(headers={"Cookie": first.get("Set-Cookie").split(";")[0]}).backend for first in firsts]


def test_a_route_keys_on_the_request_as_sent_and_then_edits_it(ringway, backends):
    servers = backends(4, lambda call: call.reply(body=call.request.target.encode(), fields=[("Server", "x"), ("X-Frame", "a")]))
    proxy = ringway(pool(servers), listener={"routes": [{
        "match": {"path_prefix": "/img"}, "pool": "p", "key": "path", "strip_prefix": True,
        "request_headers": {"set": {"X-Tier": "edge", "Host": "inner"}, "remove": ["x-debug"]},
        "response_headers": {"set": {"X-Frame": "DENY"}, "remove": ["Server"]}}]})
    for path, owner in proxy.expected_owners(keys(20, "/img/a")).items():
        response = proxy.get(path, key="ignored", headers={"X-Debug": "1", "x-tier": "forged"})
        request = servers[int(owner[1])].requests[-1]
        assert (response.backend, response.all("X-Frame"), response.get("Server")) == (owner, ["DENY"], None)
        assert (request.all("X-Tier"), request.get("X-Debug"), request.all("Host")) == (["edge"], None, ["inner"])
    for target, stripped in [("/img", "/"), ("/img?a=1", "/?a=1"), ("//%69mg/a%2Fb//c", "/a%2Fb//c"), ("/img/../img/a", "/a")]:
        assert proxy.get(target).body.decode() == stripped


def test_redirects_and_fixed_responses(ringway, backends):
    proxy = ringway(pool(backends(1)), listener={"routes": [
        {"match": {"host": "old"}, "redirect": {"scheme": "https", "host": "example.com", "status": 308}},
        {"match": {"host": "plain"}, "redirect": {"scheme": "https"}},
        {"match": {"path": "/moved"}, "redirect": {"path": "/new"}},
        {"match": {"path": "/no"}, "respond": {"status": 403, "body": "Forbidden"}, "response_headers": {"set": {"Content-Type": "a/b"}}}]})
    with proxy.connect() as wire:
        for host, target, status, location in [("old", "/a?b", 308, "https://example.com/a?b"), ("plain:80", "/", 302, "https://plain/"),
                                               ("h:81", "/moved?q", 302, "http://h:81/new?q")]:
            response = wire.request(target, {"Host": host})
            assert (response.status, response.get("Location")) == (status, location)
        assert wire.request("/no", method="HEAD").get("Content-Length") == "9"
        response = wire.request("/no")
        assert (response.status, response.body, response.all("Content-Type")) == (403, b"Forbidden", ["a/b"])


def test_a_routes_timeout_overrides_the_pools(ringway, backends):
    proxy = ringway(pool(backends(1, lambda call: time.sleep(0.5 if call.request.target == "/report" else 10) or call.reply()), timeouts={"response": "50ms"}),
                    listener={"routes": [{"match": {"path": "/report"}, "pool": "p", "timeouts": {"response": "1m"}}]})
    assert (proxy.get("/").status, proxy.get("/report").status) == (504, 200)


def test_a_redirect_to_a_port_alone_gets_a_warning(ringway):
    proxy = ringway(pool(["127.0.0.1:1"]), listener={"routes": [{"redirect": {"host": ":8448"}}]}, start=False)
    assert "a port needs a name before it" in command("check", "-c", proxy.path).stderr
