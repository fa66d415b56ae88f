"""nginx runs each configuration, and then Ringway runs its import. Both must treat the same requests alike."""
import base64
import contextlib
import gzip
import itertools
import socket
import ssl

import pytest

from harness import keys
from harness.backends import HttpBackend, TcpServer, UdpServer, hang_up
from harness.certificates import openssl
from harness.differential import mirror, see, stopped
from harness.nginx_file import NginxFile
from harness.wire import connect, encode_head, fetch


@pytest.fixture
def servers(backends):
    return backends(4, mirror)


def visit(file, targets, **options):
    targets = list(targets)
    return file.compare(lambda: {target: see(file.port, target, **options) for target in targets})


def outcomes(seen):
    return {one.backend or one.status for one in seen.values()}


def test_locations_keep_their_precedence(tmp_path, servers):
    def location(text, inner=""):
        return f'location {text} {{ proxy_set_header X-Location "{text.replace("$", "")}"; proxy_pass http://B0; {inner} }}\n'

    file = NginxFile(tmp_path, servers, "server { listen HERE;" + "".join([
        location("/"), location("= /"), location("/api"), location("/api/v2/"), location("= /api/exact.png"),
        location("^~ /static/", location(r"~ \.css$")), location("/static/open/"), location("^~ /static/open/shut"),
        location(r"~ \.(png|css)$", location("~ ^/deep")), location(r"~* \.PNG$"), location("~ ^/api/v2/x"),
        location("/n", location("= /n/a.png") + location(r"~ \.png$") + location("^~ /n/b") + location("/n/c", location("~ 7"))),
        location("/n/long"), location("'/sp ace/é'"), location("~ ^/user/@[a-z]+:x"), location("= /only/"), location("/.a")]) + "}")
    stems = ["", "/api", "/apiary", "/api/v2", "/api/v2/x", "/api/exact", "/static", "/static/open", "/static/open/shut", "/deep", "/n", "/n/a", "/n/b",
             "/n/c", "/n/c7", "/n/long", "/sp%20ace/%C3%A9",
             "/user/%40a%3Ax", "/only", "/.ab", "//api//v2", "/x/../static", "/api%2Fv2", "/%61pi", "/API", "/..", "/%zz"]
    seen = visit(file, [(stem or "/x") + end for stem in stems for end in ("", "/", ".png", "/a.css?q=1", "/b.PnG", "?a=b")] + ["/"], sent=["X-Location"])
    assert len({tuple(one.sent["X-Location"]) for one in seen.values()}) == file.path.read_text().count("location ") + 1
    assert outcomes(seen) == {"b0", 301, 400}


def test_server_names_keep_their_precedence(tmp_path, servers):
    names = ["first.test", "*.example.test", r"~^(?<user>\w+)\.people\.", "www.*", "www.example.*", "a.example.test *.b.example.test", ".deep.b.example.test",
             r"~^www\d", "first.test second.test", '""']
    file = NginxFile(tmp_path, servers, "".join(
        f"server {{ listen HERE {'default_server' * (i == 1)}; server_name {name}; return 302 /{i}/$user; }}" for i, name in enumerate(names)))
    hosts = ["first.test", "FIRST.test.:80", "second.test", "x.example.test", "example.test", "a.example.test", "x.b.example.test", "deep.b.example.test",
             "x.deep.b.example.test", "www.example.test", "www.example.org", "www.other", "www7.x", "ann.people.org", "www.people.org", "nobody"]
    seen = file.compare(lambda: {host: see(file.port, headers={"Host": host}) for host in hosts})
    assert {one.location.split("/")[3] for one in seen.values()} == set("012345678")


def test_proxy_pass_gives_the_same_target_and_host(tmp_path, servers):
    file = NginxFile(tmp_path, servers, r"""upstream app { server B0; }
        server { listen HERE;
            location /plain { proxy_pass http://app; }
            location /direct { proxy_pass http://B1; }
            location /strip/ { proxy_pass http://app/; proxy_set_header Host $host; }
            location /half { proxy_pass http://app/; proxy_set_header Host $http_host; }
            location /swap/ { proxy_pass http://app/v2; proxy_set_header Host $host:$server_port; }
            location /same/ { proxy_pass http://app/same/; }
            location = /exact { proxy_pass http://app/other; }
            location /var { set $to B2; proxy_pass http://$to; }
            location /whole { proxy_pass http://app$request_uri; }
            location /fixed { set $to app; proxy_pass http://$to/fixed; }
            location ~ ^/group/(?<rest>[a-z/]*) { proxy_pass http://app/g/$rest$is_args$args; }
            location /broken { rewrite ^/broken/(.*) /b/$1 break; proxy_pass http://app/ignored/; }
        }""")
    starts = "/plain /direct /strip /half /swap /same /exact /var /whole /fixed /group /broken /none".split()
    ends = ["", "/", "x", "/a/b?c=1&d=%2F", "//a/./b/../c", "/a%20b%3F%25;v=1", "/%C3%A9/a+b@c:d", "/a%2Fb"]
    seen = visit(file, map("".join, itertools.product(starts, ends)), headers={"Host": "Site.test:81"})
    assert outcomes(visit(file, ["/none"], method="PUT")) == {405}
    assert seen["/half/a/b?c=1&d=%2F"].target == "//a/b?c=1&d=%2F" and seen["/plain"].host == "app"


def test_rewrites_ifs_and_returns(tmp_path, servers):
    file = NginxFile(tmp_path, servers, r"""
        map $uri $moved { /old.html /new.html; ~^/docs/(?<page>.+)$ https://docs.test/$page; }
        server { listen HERE; server_name site.test;
            if ($moved) { return 301 $moved; }
            rewrite ^/v1/(.*)$ /api/$1;
            rewrite ^/gone/(.*) https://$host/$1 permanent;
            rewrite ^/ask/(\w+) /found?q=$1 redirect;
            location / { proxy_pass http://B0; }
            location /api/ { proxy_pass http://B1/inner/; }
            location /user { rewrite ^/user/(\w+)$ /api/show?name=$1 last; rewrite ^/user/(\w+)/ /api/show?name=$1? last; return 410; }
            location /hidden { internal; proxy_pass http://B2; }
            location /door { rewrite ^ /hidden$uri last; }
            location /drop { return 444; }
            location /secure { return 308 https://$server_name$request_uri; }
            location /next { return 302 /login/$arg_to?next=$request_uri&h=$http_host; }
            location /short { absolute_redirect off; return 302 /short/x; }
            location /flags {
                set $flags "";
                if ($arg_a) { set $flags "${flags}a"; }
                if ($args ~* "B=(\d)") { set $flags "${flags}$1"; }
                if ($flags = a7) { return 402; }
                if ($arg_to != "") { proxy_pass http://B3; }
                proxy_pass http://B0;
            }
            location /jump { error_page 418 = @other; if ($arg_a = 1) { return 418; } try_files /dev/null @last; }
            location @other { proxy_pass http://B2; }
            location @last { set $args "$args&via=last"; proxy_pass http://B3; }
        }""")
    paths = "/old.html /OLD.html /docs/a/b /v1/x%20y /gone/a/b /ask/me /api /user/ann /user/ann/x /user".split()
    paths += "/hidden /door/a /drop /secure/a%2Fb //secure /short /next /flags /jump".split()
    seen = visit(file, map("".join, itertools.product(paths, ["", "?a=1", "?A=1&b=7", "?a=0&b=7&to=x/%41"])))
    assert outcomes(seen) == {"b0", "b1", "b2", "b3", None, 301, 302, 308, 402, 404, 410}


@pytest.mark.parametrize("method", ["hash $user consistent", "hash $request_uri", "hash u:$arg_user$cookie_sid consistent", "ip_hash",
                                    "hash $binary_remote_addr consistent", "hash $scheme$host$uri"])
def test_no_key_moves_even_with_a_backend_down(tmp_path, servers, method):
    file = NginxFile(tmp_path, servers, r"""
        map $arg_user $from_query { default $arg_user; "~^t_(?<name>[^_]+)_" $name; }
        map $http_authorization $user { default $http_authorization; "~Bearer t_(.*?)_" $1; "" $from_query; }
        upstream app { METHOD; server B0 weight=2; server B1; server B2 down; server B3 weight=3; }
        server { listen HERE; location / { proxy_pass http://app; } }""".replace("METHOD", method))

    def owners():
        headers = [{}, {"Authorization": "Bearer t_{}_x"}, {"Authorization": "Basic {}"}, {"Cookie": "a=b; SID={}"}]
        return [see(file.port, f"/p/%61{key}?User={'t_' * (i % 3 == 0)}{key}_{i}", {name: value.format(key) for name, value in headers[i % 4].items()},
                    source=f"127.{i}.{i * 7 % 256}.1").backend for i, key in enumerate(keys(60))]

    def scenario():
        before = owners()
        with stopped(servers[0]):
            return before, owners()

    before, after = file.compare(scenario)
    assert set(before) == {"b0", "b1", "b3"} and set(after) == {"b1", "b3"}


def test_maps_splits_and_geo_choose_the_same_upstream(tmp_path, servers):
    file = NginxFile(tmp_path, servers, r"""
        upstream a { server B0; } upstream b { server B1; } upstream c { server B2; }
        split_clients "${arg_id}x" $side { 20.5% a; 30% b; * c; }
        geo $inside { default 0; 127.1.0.0/16 1; 127.1.2.0/24 0; }
        map $host $named { hostnames; .a.test a; *.x.a.test b; www.* c; ~^\d B3; }
        map "$inside:$arg_mode" $to { 1:Split $side; ~^0: $named; default c; }
        server { listen HERE; location / { proxy_pass http://$to; } }""")
    asked = [*itertools.product(["a.test", "y.x.a.test", "www.a.test", "www.b", "7.test", "none"], ["127.1.1.1", "127.1.2.1"], ["/"]),
             *(("a.test", "127.1.1.1", f"/?mode=split&id={i}") for i in range(60))]
    seen = file.compare(lambda: {(host, source, target): see(file.port, target, {"Host": host}, source=source) for host, source, target in asked})
    assert outcomes(seen) == {"b0", "b1", "b2", "b3", 500}


def test_failures_lead_to_the_same_backends_and_statuses(tmp_path, backends):
    servers = [*backends(3, mirror), *backends(1, lambda call: call.reply(503))]
    file = NginxFile(tmp_path, servers, """
        upstream spare { server B0; server B1 backup; }
        upstream strict { hash $uri; server B0 max_fails=0; server B2 max_fails=0; }
        upstream busy { server B3; server B1 backup; }
        server { listen HERE;
            location /spare { proxy_pass http://spare; }
            location /strict { proxy_pass http://strict; proxy_next_upstream off; }
            location /busy { proxy_pass http://busy; proxy_next_upstream error http_503; }
            location /alone { proxy_pass http://B0; } }""")

    def scenario():
        # Few enough for the retry budget, should they all come before the busy backend is ejected.
        targets = [f"/{name}/{i}" for name in ("spare", "strict", "busy", "alone") for i in range(4 if name == "busy" else 8)]
        seen = {("up", target): see(file.port, target) for target in targets}
        with stopped(servers[0]):
            seen |= {("down", target): see(file.port, target) for target in targets}
            with stopped(servers[1]):
                return seen | {("none", i): see(file.port, "/spare") for i in range(3)}

    assert outcomes(file.compare(scenario)) == {"b0", "b1", "b2", 502}


def test_fields_are_inherited_set_and_added_alike(tmp_path, backends):
    def answer(call):
        if location := call.request.get("X-Go"):
            return call.reply(302, fields=[("Location", location), ("X-Secret", "s")])
        return call.reply(404) if call.request.target.endswith("missing") else mirror(call)

    file = NginxFile(tmp_path, backends(1, answer), """upstream app { server B0; }
        proxy_set_header X-Outer outer; add_header X-Good "good $scheme"; add_header X-Any any always;
        server { listen HERE; proxy_hide_header X-Secret;
            location / { proxy_pass http://app; }
            location /own/ { proxy_pass http://app/base/; add_header X-Own $arg_a; expires 1h;
                proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; proxy_set_header X-Real-IP $remote_addr;
                proxy_set_header Accept ""; proxy_set_header X-Mixed "a=$arg_a"; proxy_set_header X-Up $http_upgrade; }
            location /up { proxy_pass http://app; proxy_redirect http://app/ https://$host/; }
            location /off { proxy_pass http://app; proxy_redirect off; }
            location /say { default_type application/json; return 200 '{"a": "$arg_a"}'; } }""")
    sent = "X-Outer X-Forwarded-For X-Forwarded-Proto X-Forwarded-Host X-Real-IP Accept X-Mixed X_Under".split()
    claims = [{}, {"X-Forwarded-For": "1.2.3.4", "X-Forwarded-Proto": "https", "X_Under": "u", "Accept": "*/*", "X-Real-IP": "x"},
              *({"X-Go": location} for location in ("http://app/base/x", "http://app/y", "/z", "http://other/"))]
    seen = file.compare(lambda: {
        (target, i): see(file.port, target, headers, sent, "X-Good X-Any X-Own X-Secret Cache-Control".split())
        for target in ("/", "/missing", "/own/", "/own/x?a=1", "/own/missing", "/up", "/off", "/say") for i, headers in enumerate(claims)}
        | {"body": (lambda said: (said.body, said.get("Content-Type")))(fetch(file.port, "/say?a=1"))})
    assert seen["/own/", 1].sent["X-Forwarded-For"] == ["1.2.3.4, 127.0.0.1"] and seen["/own/", 2].location == f"http://localhost:{file.port}/own/x"


def test_access_rules_admit_the_same_requests(tmp_path, servers, own):
    def judge(call):
        status = {"good": 200, "bad": 403}.get(call.request.get("X-Token"), 401)
        who = f"{call.request.target},{call.request.get('X-Original-URI')}"
        call.wire.send(encode_head(f"HTTP/1.1 {status} Judged", {"X-Who": who, "Content-Length": 0}))

    (tmp_path / "users").write_bytes(b"ann:" + openssl("passwd", "-apr1", "secret"))
    file = NginxFile(tmp_path, [servers[0], own(HttpBackend(judge))], r"""
        set_real_ip_from 127.9.0.0/16; deny 127.3.0.0/16;
        server { listen HERE;
            location / { proxy_pass http://B0; }
            location /list { deny 127.1.1.0/24; allow 127.1.0.0/16; allow 127.3.0.1; deny all; proxy_pass http://B0; }
            location /said { deny all; return 204; }
            location /read { limit_except GET { allow 127.1.0.0/16; deny all; } proxy_pass http://B0; }
            location /both { auth_basic Staff; auth_basic_user_file users; allow 127.1.0.0/16; deny all; proxy_pass http://B0;
                proxy_set_header X-User $remote_user;
                location /both/open { auth_basic off; proxy_set_header X-User ""; proxy_pass http://B0; } }
            location /either { satisfy any; auth_basic Staff; auth_basic_user_file users; allow 127.1.0.0/16; deny all; proxy_pass http://B0; }
            location /sso { auth_request /judge; auth_request_set $who $upstream_http_x_who; proxy_set_header X-User $who; proxy_pass http://B0; }
            location /login { auth_request /whole; auth_request_set $who $upstream_http_x_who; error_page 401 = @sign_in; proxy_pass http://B0; }
            location @sign_in { return 302 /start?rd=$scheme://$http_host$request_uri&who=$who; }
            location = /whole { internal; proxy_pass http://B1/decide$request_uri; }
            location = /judge { internal; proxy_pass http://B1/check; proxy_pass_request_body off; proxy_set_header Content-Length "";
                proxy_set_header X-Original-URI $request_uri; }
            location ~ /\.(?!well-known) { deny all; } }""")
    logins = [{}, {"Authorization": "Basic " + base64.b64encode(b"ann:secret").decode(), "X-Token": "good"},
              {"Authorization": "Basic " + base64.b64encode(b"ann:wrong").decode(), "X-Token": "bad", "X-Real-IP": "127.1.0.1"}]
    targets = "/ /list /x/../list /%6cist /said /read /both /both/open /either /sso /login/a%2Fb?c=1&d=2 /judge /.git /.well-known/a /.well"
    asked = itertools.product(targets.split(), ["127.1.1.1", "127.1.2.1", "127.3.0.1", "127.9.0.1"], range(len(logins)))
    asked = [(*one, method) for one in asked for method in (("GET", "HEAD", "POST") if one[0] == "/read" else ("GET",))]
    seen = file.compare(lambda: {one: see(file.port, one[0], logins[one[2]], ["X-User"], source=one[1], method=one[3]) for one in asked})
    assert outcomes(seen) == {"b0", 204, 302, 401, 403, 404}


def test_limits_and_compression(tmp_path, backends):
    def answer(call):
        call.read()
        call.reply(body=b"text " * 100, fields=[("Content-Type", call.request.get("Accept") or "text/html")])

    file = NginxFile(tmp_path, backends(1, answer), """
        limit_req_zone $binary_remote_addr zone=slow:1m rate=1r/m; limit_req_zone $http_x_key zone=keyed:1m rate=1r/m;
        gzip on; gzip_types application/json;
        server { listen HERE;
            location / { proxy_pass http://B0; }
            location /small { client_max_body_size 10; gzip off; proxy_pass http://B0; }
            location /a { limit_req zone=slow burst=2 nodelay; proxy_pass http://B0; }
            location /b { limit_req zone=slow burst=2 nodelay; limit_req_status 429; proxy_pass http://B0; }
            location /k { limit_req zone=keyed; proxy_pass http://B0; } }""")

    def scenario():
        sizes = [see(file.port, target, {"Content-Length": size}, method="PUT").status for target, size in [("/", 2**20 + 1), ("/small", 11)]]
        sizes += [see(file.port, target, method="PUT", body=b"x" * size).status for target, size in [("/", 2**20), ("/small", 10)]]
        rates = [see(file.port, target).status for target in "/a /b /a /a /b /k /k".split()] + [see(file.port, "/k", {"X-Key": key}).status for key in "aab"]
        answers = [fetch(file.port, target, {"Accept-Encoding": "br, gzip", "Accept": kind})
                   for target, kind in [("/", "text/html"), ("/", "application/json"), ("/", "text/css"), ("/small", "text/html")]]
        return sizes, rates, [answer.get("Content-Encoding") for answer in answers], gzip.decompress(answers[0].body)

    assert file.compare(scenario) == ([413, 413, 200, 200], [200, 200, 200, 503, 429, 200, 200, 200, 503, 200], ["gzip", "gzip", None, None], b"text " * 100)


def test_tls_at_both_ends_and_several_addresses_on_a_port(tmp_path, backends, authority):
    other = authority.issue("other.test")
    servers = [*backends(1, mirror), *backends(1, mirror, tls=authority.server())]
    certificate = "ssl_certificate {cert}; ssl_certificate_key {key};".format
    file = NginxFile(tmp_path, servers, f"""
        server {{ listen PORT ssl; server_name other.test; {certificate(**other)} location / {{ proxy_pass https://B1; }} }}
        server {{ listen PORT ssl default_server; {certificate(**authority.localhost)}
                  location / {{ proxy_pass http://B0; proxy_set_header X-Forwarded-Proto $scheme; }} location /dir/ {{ proxy_pass http://B0; }} }}
        server {{ listen 127.0.0.2:PORT ssl; {certificate(**authority.localhost)} return 204; }}""")

    def ask(address, name, target):
        return see((address, file.port), target, {"Host": name}, ["X-Forwarded-Proto"],
                   tls=lambda sock: authority.client().wrap_socket(sock, server_hostname=name))

    seen = file.compare(lambda: {one: ask(*one) for one in itertools.product(["127.0.0.1"], ["localhost", "other.test"], ["/", "/dir"])}
                        | {"second": ask("127.0.0.2", "localhost", "/")})
    assert outcomes(seen) == {"b0", 301, 204} and seen["127.0.0.1", "other.test", "/"].host == servers[1].address


def test_streams(tmp_path, own, authority):
    def greeter(name):
        return own(TcpServer(lambda sock: (sock.sendall(name.encode()), sock.recv(4096))))

    servers = [*map(greeter, "abc"), own(UdpServer("u")), own(UdpServer("v"))]
    for server in servers[3:]:
        server.address = server.entry()["address"]
    file = NginxFile(tmp_path, servers, stream="""
        upstream hashed { hash $remote_addr consistent; server B0; server B1 weight=2; server B2; }
        upstream dns { hash $remote_addr; server B3; server B4; }
        map $ssl_preread_server_name $to { one.test B0; ~^two hashed; }
        server { listen HERE; deny 127.0.3.0/24; proxy_pass hashed; }
        server { listen 127.0.0.1:PORT2; ssl_preread on; proxy_pass $to; }
        server { listen HERE udp; proxy_pass dns; }""")

    def greeting(port, source, hello=b""):
        with connect(port, source) as sock, contextlib.suppress(ConnectionError):
            sock.sendall(hello)
            return sock.recv(1) or None

    def hello(name):
        outgoing = ssl.MemoryBIO()
        with contextlib.suppress(ssl.SSLWantReadError):
            authority.client().wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname=name).do_handshake()
        return outgoing.read()

    def datagram(source):
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.settimeout(15)
            sock.bind((source, 0))
            sock.sendto(b"?", ("127.0.0.1", file.port))
            return sock.recv(9)

    def scenario():
        sources = [f"127.0.{i}.1" for i in range(1, 30)]
        seen = [[greeting(file.port, source) for source in sources], [datagram(source) for source in sources],
                [greeting(file.port2, sources[0], hello(name)) for name in ("one.test", "two.test", "three.test")]]
        with stopped(servers[1]):
            return [*seen, [greeting(file.port, source) for source in sources]]

    assert list(map(set, file.compare(scenario)))[::3] == [{b"a", b"b", b"c", None}, {b"a", b"c", None}]


def test_the_proxy_protocol_and_client_certificates(tmp_path, servers, authority):
    file = NginxFile(tmp_path, servers, f"""
        server {{ listen HERE proxy_protocol; set_real_ip_from 127.0.0.0/8; real_ip_header proxy_protocol; deny 192.0.2.9;
                  location / {{ proxy_pass http://B0; proxy_set_header X-Who $remote_addr; }} }}
        server {{ listen 127.0.0.1:PORT2 ssl; ssl_verify_client on; ssl_client_certificate {authority.cert};
                  ssl_certificate {authority.localhost["cert"]}; ssl_certificate_key {authority.localhost["key"]};
                  location / {{ proxy_pass http://B1; proxy_set_header X-Who $ssl_client_s_dn; }} }}""")

    def announcing(client):
        return lambda sock: sock.sendall(f"PROXY TCP4 {client} 127.0.0.1 1000 80\r\n".encode()) or sock

    def showing(identity):
        return lambda sock: authority.client(identity=identity).wrap_socket(sock, server_hostname="localhost")

    def scenario():
        seen = [see(file.port, "/", {"X-Forwarded-For": "192.0.2.7"}, ["X-Who"], tls=announcing(client)) for client in ("127.0.0.8", "192.0.2.9")]
        seen.append(see(file.port2, sent=["X-Who"], tls=showing(authority.localhost)))
        with contextlib.suppress(ssl.SSLError):
            assert see(file.port2, tls=showing(None)).backend is None
        return [(one.status, one.sent["X-Who"]) for one in seen]

    assert file.compare(scenario) == [(200, ["127.0.0.8"]), (403, []), (200, ["CN=localhost"])]


def test_an_upgrade_can_choose_the_backend(tmp_path, backends):
    def answer(call):
        upgrade = call.request.get("Upgrade")
        call.head(101, [("Connection", "Upgrade"), ("Upgrade", upgrade)]) if upgrade else mirror(call)

    file = NginxFile(tmp_path, backends(2, answer), """map $http_upgrade $upgrading { default upgrade; "" close; }
        server { listen HERE; proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $upgrading;
            location / { if ($http_upgrade ~* websocket) { proxy_pass http://B1; } proxy_pass http://B0; } }""")
    seen = file.compare(lambda: [see(file.port, "/", headers) for headers in ({}, {"Connection": "Upgrade", "Upgrade": "WebSocket"})])
    assert [(one.status, one.backend) for one in seen] == [(200, "b0"), (101, "b1")]


@pytest.mark.parametrize("answer", [b"HTTP/1.0 200 OK\r\n\r\nto the end", b"HTTP/1.1 204 Fine\r\nConnection: close\r\n\r\n"])
def test_a_login_service_may_close_after_its_answer(tmp_path, servers, own, answer):
    service = own(HttpBackend(lambda call: (call.wire.send(answer), hang_up(call))))
    file = NginxFile(tmp_path, [servers[0], service], """server { listen HERE;
        location / { auth_request /auth; proxy_pass http://B0; } location = /auth { internal; proxy_pass http://B1; } }""")
    assert outcomes(visit(file, [f"/{i}" for i in range(20)])) == {"b0"} and len(service.requests) == 40


def test_what_nginx_has_settled_outlasts_a_jump(tmp_path, servers):
    (tmp_path / "users").write_text("ann:{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=")
    file = NginxFile(tmp_path, servers, """map $uri $area { ~^/old admin; } map $http_host $blocked { hostnames; .bad.test 1; }
        set_real_ip_from unix:;
        server { listen HERE; if ($blocked) { return 403; } set $seen $area; rewrite ^/old /new;
            location / { proxy_pass http://B0; }
            location /new { if ($area = admin) { return 402; } proxy_pass http://B0; }
            location /office { allow 10.0.0.1; deny all; proxy_pass http://B0; }
            location /small { client_max_body_size 4; rewrite ^ /any last; }
            location /login { auth_basic Staff; auth_basic_user_file users; try_files /nonexistent @a; }
            location @a { error_page 418 = @b; return 418; }
            location @b { proxy_pass http://B0; } }
        server { listen HERE; server_name _; return 410; }""")
    asked = [*((target, "good.test") for target in "/ /old /new /office /small /login".split()), ("/", "x.bad.test."), ("/", "_")]
    seen = file.compare(lambda: [see(file.port, target, {"Host": host, "X-Real-IP": "10.0.0.1"}, method="POST", body=b"12345") for target, host in asked])
    assert [one.status for one in seen] == [200, 402, 200, 403, 413, 401, 403, 410]


def test_a_rejected_handshake_serves_no_host(tmp_path, servers, authority):
    file = NginxFile(tmp_path, servers, f"""server {{ listen HERE ssl; ssl_reject_handshake on; }}
        server {{ listen HERE ssl; server_name localhost; location / {{ proxy_pass http://B0; }}
                  ssl_certificate {authority.localhost["cert"]}; ssl_certificate_key {authority.localhost["key"]}; }}""")

    def served(name):
        with contextlib.suppress(ssl.SSLError):
            return see(file.port, tls=lambda sock: authority.client().wrap_socket(sock, server_hostname=name)).backend

    assert file.compare(lambda: [served("localhost"), served("127.0.0.1")]) == ["b0", None]
