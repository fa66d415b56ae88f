"""Reading HAProxy's files as people keep them, and failing closed on what is not translated."""
import pytest

from harness.differential import Imported, imported, mirror, see
from harness.haproxy_files import DEFAULTS, Original, backend_each
from harness.proxy import command

RING = "listen app\n bind :80\n balance source\n hash-type consistent\n server a 10.0.0.1:80\n server b 10.0.0.2:80\n"


def test_quoting_variables_blocks_and_named_defaults(tmp_path, backends, monkeypatch):
    servers = backends(3, mirror)
    monkeypatch.setenv("SECOND", servers[1].address)
    monkeypatch.setenv("PATHS", "/one  /two")
    config = Original(tmp_path, r"""
        global
          presetenv SECOND unused
          setenv TIER gold
        defaults guarded
          mode http
          timeout connect 5s
          timeout client 1m
          timeout server 60000
          http-request deny if { path /no }
        defaults
          mode tcp
        frontend f from guarded
          bind @@front# a comment
          http-request set-header X-Text a\ b"#$TIER ${ABSENT-none} \$"'\x41$x'\x42
          use_backend second if { path "${PATHS[*]}" }
        .if defined(ABSENT) || !streq("$TIER",gold)
          default_backend second
        .elif defined(PATHS) && (0 || 1)
          default_backend first
        .else
          nonsense
        .endif
        defaults plain
          mode http
          timeout connect 5s
          timeout server 1m
        backend first
          server s @@b0
        backend second
          server s ${SECOND}
        """, servers, defaults="")
    seen = config.compare(lambda: [see(config.port, target, sent=["X-Text"]) for target in ("/", "/two", "/no")])
    assert [one.backend for one in seen] == ["b0", "b1", None] and seen[0].sent == {"X-Text": [r"a b#gold none $\x41$xB"]}


@pytest.mark.engine_neutral
def test_the_same_text_in_other_forms_gives_the_same(tmp_path):
    text = DEFAULTS + RING
    (tmp_path / "plain.cfg").write_text(text)
    (tmp_path / "windows.cfg").write_bytes(b"\xef\xbb\xbf" + text.replace("\n", "\r\n").replace(" ", "\t").rstrip().encode())
    (folder := tmp_path / "conf.d").mkdir()
    for name, part in [("10-defaults.cfg", DEFAULTS), ("20-app.cfg", RING), ("30-old.cfg.bak", "nonsense")]:
        (folder / name).write_text(part)
    expected = imported("haproxy", tmp_path / "plain.cfg")[0]
    assert imported("haproxy", tmp_path / "windows.cfg")[0] == imported("haproxy", folder)[0] == expected
    assert expected["pools"]["app"]["backends"] == [{"name": "a", "address": "10.0.0.1:80"}, {"name": "b", "address": "10.0.0.2:80"}]


@pytest.mark.engine_neutral
def test_a_lone_backend_gives_a_pool_to_locate_keys_in(tmp_path):
    (path := tmp_path / "app.cfg").write_text("backend app\n balance source\n server a 10.0.0.1:80\n server b 10.0.0.2:80\n")
    command("import", "haproxy", path, "-o", tmp_path / "ringway.yaml")
    assert command("locate", "10.0.0.2", "10.0.0.3", cwd=tmp_path).stdout == "10.0.0.2\ta\n10.0.0.3\tb\n"


@pytest.mark.engine_neutral
@pytest.mark.parametrize("version, more, status, mixed, said", [
    (None, "", 0, None, "give --haproxy-version"), ("2.8", "", 0, None, ""), ("3.3.1", "", 0, None, ""),
    ("HAProxy version 3.0.11-1+deb13u1 2025/10/03", "", 0, True, "compare"), ("3.2.9", "", 0, None, "compare"), ("3.0", "", 1, None, "all three numbers"),
    (None, " server c 10.0.0.3:80 guid c", 1, None, "give --haproxy-version"), ("latest", "", 2, None, "such as 2.8.5")])
def test_the_version_is_asked_for_where_it_matters(tmp_path, version, more, status, mixed, said):
    config, findings = Original(tmp_path, RING + more).imported(*["--haproxy-version", version] * bool(version), status=status)
    assert said in findings and (config is None if status else config["pools"]["app"].get("compat", {}).get("mixed_ids") == mixed)


@pytest.mark.engine_neutral
def test_clients_that_haproxy_kept_from_http2_keep_their_keys(tmp_path):
    config = Original(tmp_path, "listen app\n bind :443 ssl crt /site.pem\n balance uri\n server a 10.0.0.1:80")
    assert "--haproxy-version" in config.imported(status=1)[1]
    assert config.imported("--haproxy-version", "2.6")[0]["listeners"][0]["routes"] == [{"pool": "app", "key": "path"}]
    assert config.imported("--haproxy-version", "2.8")[0]["pools"]["app"]["key"] == "target_path"


@pytest.mark.engine_neutral
@pytest.mark.parametrize("text, line, said", [
    ("bind :80", 1, "outside any section"), ("frontend f\n acl a path '/", 2, "quote is not closed"),
    ("frontend f\n bind :80\n default_backend x", 3, "no backend named"),
    ("listen f\n mode http\n bind :80\n http-request deny\n http-request deny if nobody", 5, "no ACL named"),
    ("listen f\n bind :80\n tcp-request content reject if { src ::1", 3, "not closed"),
    ("backend b\nbackend b", 2, "another section"), ("defaults\n timeout client soon", 2, "not a time"), ("listen f\n bind 10.0.0.1", 2, "needs a port"),
    (".if 1\nglobal", 1, "no .endif"), ("backend b\n server s {{ host }}:80", 2, "not been rendered"),
    ("listen b\n bind :1\n maxconn ${MOST}", 3, "not been rendered"),
    ("frontend f\n mode http\n bind :80\n default_backend b\nbackend b\n server s a:1", 5, "has mode tcp"),
    (".if 1\n" * 101, 101, "limit of 100"), (".if " + "!" * 200, 1, "limit of 100"), ("global\n" + " a" * 1025, 2, "limit of 1,024"),
    ("listen f\n mode http\n bind :80\n server s a:1\n" + "".join(f" http-request set-header A{i} 1 if {{ hdr(B{i}) 1 }}\n" for i in range(30)), None,
     "over the limit")])
def test_a_file_that_is_not_valid(tmp_path, text, line, said):
    config, findings = Original(tmp_path, text, defaults="").imported("--partial", status=2)
    assert config is None and said in findings and (line is None or f"haproxy.cfg:{line}:" in findings)


@pytest.mark.parametrize("front, back, refused, said", [
    ("http-request deny if { path_beg /a } { nbsrv(b0) lt 1 }", "", "/a /a/b", "nbsrv"),
    ("http-request deny unless { path_beg /a } || { lua.trusted }", "", "/ /b", "keep HAProxy behind"),
    ("http-request allow if { path /b } { req.ver 1.0 }\n http-request deny if { path /b }", "", "/b", "req.ver"),
    ("http-request deny if { path_reg ^/a(?=/) }", "", "/ /a /a/b /b", "haproxy.cfg"),
    ("http-request deny if { src -f /no/such/list } { path /a }", "", "/a", "/no/such/list"),
    ('http-request deny if { path "$NOT_SET" }', "", "/ /a /a/b /b", "NOT_SET"),
    ("http-request deny if { path /a } { sc0_http_err_rate gt 1 }", "", "/a", "sc0_http_err_rate"),
    ("stick-table type ip size 1 store http_req_rate(1s)\n http-request track-sc0 src\n http-request deny if { path /a } { sc0_http_req_rate gt 1 }", "", "/a",
     "only the requests that it counts"),
    ("http-request return file /page content-type text/html if { path /a }", "", "/a", "serves no files"),
    ("", "http-response deny if { status 200 }", "/b", "status"),
    ("", "http-request cache-use all", "/b", "does not cache"),
    ("", "server t 127.0.0.1:1 agent-check", "/b", "agent-check"),
    ("", "server t 127.0.0.1:1 ssl ssl-min-ver TLSv1.3", "/b", "TLS 1.2"),
    ("", "cookie S insert\n server t 127.0.0.1:1 cookie t", "/b", "has no cookie"),
    ('.if streq("$NOT_SET",prod)\n http-request deny\n.endif', "", "/ /a /a/b /b", "NOT_SET"),
    ("", "reqideny ^X-Bad:", "/b", "reqideny"),
    ("filter spoe config /waf.conf", "", "/ /a /a/b /b", "filter spoe")])
def test_what_is_not_translated_refuses_all_that_it_might(tmp_path, backends, own, front, back, refused, said):
    servers = backends(2, mirror)
    config = Original(tmp_path, f"frontend f\n bind @@front\n @@rule\n use_backend b1 if {{ path /b }}\n default_backend b0{backend_each(servers)}\n @@more",
                      servers, rule=front, more=back)
    written, findings = config.imported(status=1)
    assert written is None and "not translated" in findings and said in findings
    own(Imported(tmp_path, config.imported("--partial", status=1)[0]))
    assert {target: see(config.port, target).status for target in ("/", "/a", "/a/b", "/b")} == {
        target: 501 if target in refused.split() else 200 for target in ("/", "/a", "/a/b", "/b")}


@pytest.mark.engine_neutral
@pytest.mark.parametrize("words", ["interface eth1", "ssl crt /a.pem ca-file /ca.pem verify required crl-file /gone.pem", "ssl crt /a.pem strict-sni"])
def test_an_address_with_a_restriction_that_is_lost_is_not_opened(tmp_path, words):
    config, _ = Original(tmp_path, f"listen app\n bind :80\n bind :81 {words}\n server a 10.0.0.1:80").imported("--partial", status=1)
    assert [listener["listen"] for listener in config["listeners"]] == ["0.0.0.0:80"]


@pytest.mark.engine_neutral
def test_what_defaults_and_the_chroot_change(tmp_path):
    text = "global\n chroot /jail\ndefaults\n disabled\nlisten app\n enabled\n bind /front.sock\n server a /app.sock"
    config, _ = Original(tmp_path, text, defaults="").imported()
    assert config["listeners"][0]["listen"] == "unix:/front.sock" and config["pools"]["app"]["backends"][0]["address"] == "unix:/jail/app.sock"


@pytest.mark.engine_neutral
def test_each_line_that_is_dropped_is_named_and_no_secret_is(tmp_path):
    config, findings = Original(tmp_path, """\
        global
          daemon
        listen stats
          mode http
          bind :9000
          stats auth admin:hunter2
        listen app
          mode http
          bind :80
          option httplog
          http-request capture req.hdr(Host) len 9
          http-request deny if { ssl_fc }
          server a 10.0.0.1:80 init-addr none
        backend idle
          server a 10.0.0.1:80 agent-check
        """, defaults="").imported()
    assert [int(line.split(":")[1]) for line in findings.splitlines()] == [2, 5, 6, 10, 11, 12, 13, 14]
    assert "hunter2" not in findings and list(config["pools"]) == ["app"] and len(config["listeners"]) == 1
