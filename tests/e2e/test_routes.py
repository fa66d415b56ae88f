import time

from harness import keys
from harness.proxy import pool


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
