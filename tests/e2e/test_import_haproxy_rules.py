"""HAProxy's ACLs and rules: the real program and Ringway on the import get the same requests."""
import base64
import itertools
import ssl
import subprocess

import pytest

from harness import free_port
from harness.differential import mirror, see
from harness.haproxy_files import Original, backend_each


@pytest.fixture
def original(tmp_path, backends):
    servers = backends(4, mirror)
    return lambda text, **more: Original(tmp_path, text + backend_each(servers).replace("\n", "\n        "), servers, **more)


def each(original, requests, **options):
    """Compares the answers to a target, or to a target with its fields."""
    requests = [(request, []) if isinstance(request, str) else request for request in requests]
    return original.compare(lambda: {str(request): see(original.port, *request, **options) for request in requests}).values()


def test_paths_are_matched_as_they_were_sent(original):
    seen = each(original(r"""
        frontend f
          bind @@front
          acl static path_end -i .css .js
          acl static path_beg /img/ /fonts
          use_backend b1 if static !{ path_sub private }
          use_backend b2 if { path /exact /exact/too } || { path_dir /deep/er/ }
          use_backend b3 if { path_reg ^/v[0-9]+/ (?i)^/UP } or { path -m beg -i /CASE }
          use_backend b1 if { url_beg /q?x }
          http-request deny if { path_beg /admin }
          http-request deny deny_status 410 if { path /gone }
          default_backend b0
        """), ["/", "/a.css", "/a.CSS?x", "/a.css/", "/img", "/img/", "/fontsx", "/img/private", "/exact", "/exact/", "/exact?x", "/exact/too", "/a/deep/er",
               "/deep/err", "/v12/", "/V1/", "/up", "/case", "/q?x=1", "/q?y", "/admin", "/admins.css", "//admin", "/%61dmin", "/x/../admin", "/img/../x",
               "/a%2Fb", "/gone", "/gone/", "//gone", "http://localhost/admin"])
    assert {one.backend or one.status for one in seen} == {"b0", "b1", "b2", "b3", 403, 410}


def test_any_header_cookie_or_parameter_of_a_name_can_match(original):
    fields = [[("X-Role", "admin")], [("x-role", "a, admin")], [("X-Role", "a"), ("X-Role", "admin")], [("X-Role", '"a, admin"')], [("X-Role", "Admin")],
              [("X-Flag", "")], [("User-Agent", "a (b, c)")], [("User-Agent", "BadBot/1")], [("Cookie", "a=1; tier=gold")], [("Cookie", "xtier=gold")],
              [("Cookie", "tier=tin"), ("Cookie", "tier=gold")], [("X-From", "1.1.1.1, 10.2.3.4")], [("X-From", "11.0.0.1")], [("X-Last", "1, 2")],
              [("X-Last", "2, 1")], [("Connection", "keep-alive, Upgrade"), ("Upgrade", "WebSocket"), ("Sec-WebSocket-Key", "MDEyMzQ1Njc4OWFiY2RlZg==")],
              [("X-Low", "a, YES")]]
    hosts = ["api.test", "API.test", "api.test:81", "api.test.", "www.shop.test:81", "myshop.test", "shop.test.x", "Bare.test:8", "bare.test.x", "cdn1.test"]
    seen = each(original(r"""
        frontend f
          bind @@front
          http-request deny if { hdr(x-role) admin }
          http-request deny deny_status 429 if { hdr_sub(user-agent) -i badbot }
          use_backend b1 if { hdr(X-Flag) -m found } || { req.fhdr(User-Agent) -m end "b, c)" } || { req.cook(tier) gold }
          use_backend b2 if { req.hdr_ip(X-From) 10.0.0.0/255.0.0.0 } || { hdr(X-Last,-1) 2 } || { url_param(v) -i two }
          use_backend b3 if { hdr(Connection) -i upgrade } { hdr(Upgrade) -i websocket }
          use_backend b3 if { hdr(X-Low),lower yes } || { urlp(debug) -m found }
          use_backend b1 if { hdr(host) -i api.test }
          use_backend b2 if { hdr_dom(host) shop.test }
          use_backend b3 if { req.hdr(host),field(1,:),lower bare.test } || { hdr_beg(host) cdn } { hdr_cnt(X-Role) eq 0 }
          default_backend b0
        """), [*(("/", some) for some in fields), *(("/", [("Host", host)]) for host in hosts),
               "/?v=TWO", "/?v=1&v=two", "/?a=1;v=two", "/?vv=two", "/?V=two", "/?v=tw%6f", "/?debug=", "/?debug"])
    assert {one.backend or one.status for one in seen} == {"b0", "b1", "b2", "b3", 403, 429}


def test_rules_run_by_their_kind_and_section_whatever_their_place(original):
    config = original("""
        frontend f
          bind @@front
          use_backend guarded if { path_beg /app }
          redirect location /moved if { path_end /old }
          http-request allow if { src 127.0.0.2 }
          http-request deny if { path_sub secret } || METH_POST
          acl late path_beg /one
          use_backend b1 if late
          acl late path_beg /two
          monitor-uri /ping/secret
          tcp-request connection reject if { src 127.0.0.8/30 }
        backend guarded
          redirect prefix /new code 301 if { path_end /was }
          http-request deny deny_status 404 unless { src 127.0.0.1 127.0.0.3 } METH_GET
          server s @@b2
        """)
    asked = itertools.product(["/", "/app", "/app/secret", "/app/old", "/secret/old", "/app/was", "/one", "/two", "/ping/secret", "/ping/secret?x"],
                              ["127.0.0.1", "127.0.0.2", "127.0.0.4", "127.0.0.9"], ["GET", "POST", "PUT"])
    asked = list(asked)
    seen = config.compare(lambda: {(target, source, method): see(config.port, target, source=source, method=method) for target, source, method in asked})
    assert {one.status for one in seen.values()} == {200, 301, 302, 403, 404, 503, None}


def test_later_rules_see_what_earlier_ones_did(original):
    seen = each(original(r"""
        frontend f
          bind @@front
          acl api path_beg /api
          http-request set-var(txn.was) path
          http-request set-path %[path,regsub(^/api,)] if api
          http-request replace-path ^/u/([0-9]+)(.*) /users\2/\1 if { path_beg /u/ }
          http-request set-path /static%[path] if { path_end .png }
          http-request set-query %[query]&via=edge if { path /q }
          http-request set-pathq %[path] if { path /bare }
          http-request replace-pathq ^/id\?n=(.*) /item/\1
          http-request set-header X-Tier gold if { hdr(X-Key) 1 }
          http-request del-header X-Internal
          http-request deny if { hdr(X-Internal) -m found } || { path_beg /admin }
          use_backend b1 if api
          use_backend b2 if { var(txn.was) -m beg /api }
          use_backend b3 if { hdr(X-Tier) gold } || { path_beg /static/ }
          default_backend b0
        """), ["/api/x?y=1", "/api/", "/api/api/x", "/api/admin", "/u/7/posts?a=%20", "/u/x", "/a%20b.png?v=1", "/api/a.png", "/q?a=1", "/q",
               "/bare?a=1", "/id?n=5", "/id?m=5", ("/", [("X-Key", "1")]), ("/", [("X-Tier", "gold")]), ("/", [("X-Internal", "1")])],
               sent=["X-Tier", "X-Internal"])
    assert {"/x?y=1", "/users/posts/7?a=%20", "/static/a.png", "/item/5"} <= {one.target for one in seen}


@pytest.mark.parametrize("forwardfor", ["", "option forwardfor", "option forwardfor except 127.0.0.2", "option forwardfor if-none header X-Client"])
def test_headers(original, forwardfor):
    config = original(r"""
        frontend f
          bind @@front
          @@forwardfor
          http-request set-header X-Forwarded-Proto https if { ssl_fc }
          http-request set-header X-Forwarded-Proto http unless { ssl_fc }
          http-request set-header X-About "%ci to %[dst_port] {%[req.hdr(Host),lower]} 100%%"
          http-request add-header X-Seen edge
          http-request replace-header Host ^(.*):81$ \1.inner
          http-response set-header X-Order front
          http-response del-header X-Back if { src 127.0.0.2 }
          http-after-response set-header X-Always yes
          http-request return status 418 content-type text/plain string tea hdr X-Order own if { path /tea }
          default_backend app
        backend app
          http-request set-header X-Seen back if { path /b }
          http-response set-header X-Order back
          http-response add-header X-Back 1
          server s @@b1
        """, forwardfor=forwardfor)
    claims = [("Host", "A.test:81"), ("X-Forwarded-For", "10.0.0.1"), ("X-Client", "c"), ("X-Forwarded-Proto", "https"), ("X-Seen", "1")]
    names = {"sent": ["X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host", "X-Client", "X-About", "X-Seen"],
             "answered": ["X-Order", "X-Back", "X-Always"]}
    seen = config.compare(lambda: [see(config.port, target, fields, source=source, **names)
                                   for target in ("/", "/b", "/tea") for fields in ([], claims) for source in ("127.0.0.1", "127.0.0.2")])
    assert seen[2].host == "A.test.inner" and seen[-1].status == 418


def test_what_is_missing_or_spelled_oddly_gets_past_no_refusal(original, tmp_path):
    (tmp_path / "keys.map").write_text("a b\n")
    config = original("""
        frontend f
          bind @@front
          http-request set-var(txn.ip) src
          http-request set-var(txn.ip) req.hdr(X-Real-IP)
          http-request deny if { path /var } { var(txn.ip) -m ip 127.0.0.0/8 }
          http-request deny if { path /map } !{ req.hdr(X-Real-IP,1),map(@@folder/keys.map,other) -m found }
          http-request deny if { method -i propfind } || { method -m str -i delete } || { urlp(debug) 1 } || { req.hdr(X-Empty,1) -m found }
          default_backend b0
        """)
    seen = config.compare(lambda: [*(see(config.port, target, fields) for fields in ({}, {"X-Real-IP": "10.0.0.1"}) for target in ("/var", "/map")),
                                   *(see(config.port, method=method) for method in ("PROPFIND", "DELETE")),
                                   see(config.port, "/?a=b?debug=1"), see(config.port, "/", {"X-Empty": ""})])
    assert [one.status for one in seen] == [403, 403, 200, 200, 403, 403, 403, 403]


def test_redirects(original):
    seen = each(original(r"""
        frontend f
          bind @@front
          http-request redirect location https://%[hdr(host),regsub(^www\.,,i)]%[capture.req.uri] code 308 if { hdr_beg(host) -i www. }
          http-request redirect prefix /v2 drop-query if { path_beg /v1 }
          stats enable
          http-request set-path /fixed if { path /moved }
          redirect prefix /p if { path /fixed }
          redirect prefix / drop-query append-slash code 301 if { path /dir }
          redirect location /login set-cookie SEEN=1 if { path /in }
          redirect location /bye%20now clear-cookie SEEN= code 303 if { path /out }
          redirect scheme https code 301 if !{ ssl_fc }
        """), [("/a?b=c%20d", [("Host", "WWW.a.test:81")]), "/v1/x?y", "/dir?x", "/in", "/out", "/moved", "/moved?a",
               ("/a/b%2F?c=/d&e", [("Host", "A.test:81")])], answered=["Set-Cookie"])
    assert [one.status for one in seen] == [308, 302, 301, 302, 303, 302, 302, 301]


def test_files_of_patterns_and_maps(original, tmp_path):
    (tmp_path / "blocked").write_text("# those who may not\n  127.0.0.2\r\n\n127.0.1.0/24\n")
    (tmp_path / "hosts.map").write_text("a.test b1\nb.test\tb2\nc.test b1\na.test b3\nlost.test nowhere\n")
    (tmp_path / "paths.map").write_text("/a b1\n/a/b b2\n")
    config = original("""
        frontend f
          bind @@front
          http-request deny if { src -f @@folder/blocked }
          http-request set-header X-Site %[req.hdr(host),map(@@folder/hosts.map,other)]
          use_backend %[path,map_beg(@@folder/paths.map)] if { path_beg /a }
          use_backend b%[urlp(n)] if { urlp(n) -m found }
          use_backend %[req.hdr(host),lower,map(@@folder/hosts.map,b3)]
          default_backend b0
        """)
    seen = config.compare(lambda: [*(see(config.port, "/", {"Host": host}, sent=["X-Site"]) for host in ("A.test", "b.test", "c.test", "lost.test", "z")),
                                   *(see(config.port, target) for target in ("/a/c", "/a/b/c", "/?n=2", "/?n=9")),
                                   *(see(config.port, source=source) for source in ("127.0.0.2", "127.0.1.7", "127.0.2.1"))])
    assert [one.backend for one in seen] == ["b1", "b2", "b1", "b0", "b3", "b1", "b2", "b2", "b0", None, None, "b3"]


@pytest.mark.parametrize("rules", [
    "http-request auth realm Inner if { path_beg /in } !{ http_auth(people) }\n http-request deny if { path_end /no }",
    "http-request auth unless { http_auth_group(people) staff } or { src 127.0.0.2 }",
    "http-request allow if { http_auth(people) }\n http-request auth realm Old\n http-request deny"])
def test_logins(original, rules):
    hashed = subprocess.check_output(["openssl", "passwd", "-5", "b:b"], text=True).strip()
    config = original("""
        userlist people
          group staff users bob
          user alice insecure-password "a a"
          user bob password @@hashed
        frontend f
          bind @@front
          @@rules
          default_backend b0
        """, rules=rules, hashed=hashed)
    logins = [{}, *({"Authorization": "Basic " + base64.b64encode(pair).decode()} for pair in (b"alice:a a", b"alice:b:b", b"bob:b:b", b"eve:"))]
    seen = config.compare(lambda: [see(config.port, target, login, source=source, sent=["Authorization"])
                                   for target in ("/", "/in", "/in/no") for login in logins for source in ("127.0.0.1", "127.0.0.2")])
    assert {200, 401} <= {one.status for one in seen} and "a a" not in str(config.imported())


def test_a_rate_limit_counts_across_routes(original):
    config = original("""
        frontend f
          bind @@front
          stick-table type ip size 1k expire 1h store http_req_rate(1h)
          http-request track-sc0 src unless { path /free }
          http-request deny deny_status 429 if { sc_http_req_rate(0) gt 3 } !{ src 127.0.0.3 }
          use_backend b1 if { path /1 }
          default_backend b0
        """)
    seen = config.compare(lambda: [see(config.port, target, source=source).status
                                   for source in ("127.0.0.1", "127.0.0.2", "127.0.0.3") for target in ("/", "/1", "/free", "/", "/1", "/free")])
    assert seen == [200, 200, 200, 200, 429, 200] * 2 + [200] * 6


def test_tls_and_plain_binds_of_one_frontend(original, tmp_path, authority):
    (certificates := tmp_path / "certs").mkdir()
    for name in ("a.test", "b.test"):
        identity = authority.issue(name)
        (certificates / f"{name}.pem").symlink_to(identity["cert"])
        (certificates / f"{name}.pem.key").symlink_to(identity["key"])
    secure = free_port()
    config = original("""
        frontend f
          bind @@front
          bind 127.0.0.1:@@secure ssl crt @@folder/certs alpn h2,http/1.1
          redirect scheme https unless { ssl_fc }
          http-request set-header X-Port %[dst_port]
          use_backend b1 if { ssl_fc_sni b.test }
          default_backend b0
        """, secure=secure)
    context = ssl.create_default_context(cafile=authority.cert)
    seen = config.compare(lambda: [see(config.port), *(see(secure, tls=lambda sock: context.wrap_socket(sock, server_hostname=name), sent=["X-Port"])
                                                       for name in ("a.test", "b.test"))])
    assert [one.backend for one in seen] == [None, "b0", "b1"]


def test_tcp_is_routed_by_server_name_and_client(tmp_path, backends, authority):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(authority.localhost["cert"], authority.localhost["key"])
    servers = backends(4, mirror, tls=context)
    config = Original(tmp_path, """
        defaults
          timeout connect 5s
          timeout client 5s
          timeout server 5s
        frontend f
          bind @@front
          tcp-request inspect-delay 2s
          tcp-request content reject if { src 127.0.0.2 }
          tcp-request content accept if { req.ssl_hello_type 1 }
          use_backend one if { req.ssl_sni -i a.test }
          use_backend many if { req_ssl_sni -m end .b.test }
        backend one
          server s @@b0
        backend many
          use-server own if { req.ssl_sni own.b.test }
          server usual @@b1
          server own @@b2 weight 0
        """, servers)
    client = ssl.create_default_context(cafile=authority.cert)
    client.check_hostname = False

    def backend(name, source=None):
        try:
            return see(config.port, source=source, tls=lambda sock: client.wrap_socket(sock, server_hostname=name)).backend
        except ssl.SSLError:
            return None

    seen = config.compare(lambda: [*map(backend, ["A.test", "x.y.b.test", "own.b.test", "b.test"]), backend("a.test", "127.0.0.2")])
    assert seen == ["b0", "b1", "b2", None, None]
