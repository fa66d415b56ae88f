"""`ringway import` as a command: what it reads, what it writes, and how it says no."""
import json
import os
import subprocess

import jsonschema
import pytest
import yaml

from harness import PEERS, ROOT
from harness.differential import Imported, imported, mirror, see
from harness.nginx_file import NginxFile
from harness.proxy import command

SITE = """upstream cache {
    hash $request_uri consistent;
    server 10.0.0.1:8080 weight=2;
    server 10.0.0.2;
}
server {
    listen 8080;
    listen [::]:8080;
    sendfile on;  # a comment; with { braces
    proxy_set_header Host $http_host;
    location /admin { deny all; }
    location / { proxy_pass http://cache; proxy_redirect off; }
}
"""
WRITTEN = """listeners:
  - listen: 8080
    pool: cache
    timeouts: {header: 1m, idle: 75s, tunnel: 1m}
    limits: {body_size: 1MiB}
    route_by: decoded_path
    forwarded_headers: false
    underscores_in_headers: false
    routes:
      - match: {path_starts_with: /admin}
        respond: {status: 403}
pools:
  cache:
    algorithm: nginx_consistent
    key: uri
    ejection: {failures: 1, max_share: 100%}
    health_check: off
    retry: {on_timeout: true}
    timeouts: {connect: 1m}
    backends:
      - {address: 10.0.0.1:8080, weight: 2}
      - {name: 10.0.0.2, address: 10.0.0.2:80}
"""

tool = pytest.mark.engine_neutral


def saved(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


@tool
def test_the_result_is_short_valid_and_explained(tmp_path):
    path = saved(tmp_path / "site.conf", SITE)
    result = command("import", "nginx", path)
    assert (result.stdout, result.stderr) == (WRITTEN, f"{path}:9: dropped as harmless: sendfile on: it tunes buffers or sockets\n")
    assert command("import", "nginx", path, "-o", tmp_path / "out.yaml").stdout == ""
    assert (tmp_path / "out.yaml").read_text() == WRITTEN and command("check", "--strict", "-c", tmp_path / "out.yaml").stderr == ""
    jsonschema.validate(yaml.safe_load(WRITTEN), json.loads((ROOT / "conf/ringway.schema.json").read_text()))
    assert "being imported" in command("import", "nginx", path, "-o", path, status=2).stderr
    assert "cannot write" in command("import", "nginx", path, "-o", tmp_path / "no/such.yaml", status=1).stderr


@tool
@pytest.mark.parametrize("encode", [lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"), lambda text: text.encode("utf-16"),
                                    lambda text: f"# caf\xe9\n{text}".encode("latin-1"), lambda text: f"events {{}} http {{{text}}}".encode()])
def test_files_are_read_as_people_save_them(tmp_path, encode):
    assert command("import", "nginx", saved(tmp_path / "site.conf", encode(SITE))).stdout == WRITTEN


@tool
def test_includes_globs_fragments_and_dumps_give_the_same(tmp_path):
    upstream, server = SITE.split("}\n", 1)
    saved(tmp_path / "conf.d/a.conf", upstream + "}")
    saved(tmp_path / "conf.d/b.conf", server.replace("deny all;", "include snippets/deny;"))
    saved(tmp_path / "conf.d/b.conf.old", "nonsense")
    saved(tmp_path / "snippets/deny", "deny all;")
    main = NginxFile(tmp_path, http="include conf.d/*.conf;").path
    result = command("import", "nginx", main)
    assert result.stdout == WRITTEN and f"{tmp_path}/conf.d/b.conf:4: dropped as harmless: sendfile" in result.stderr
    assert "403" in command("import", "nginx", tmp_path / "conf.d/b.conf").stdout

    dump = subprocess.run([PEERS / "sbin/nginx", "-T", "-e", "stderr", "-g", f"pid {tmp_path}/pid;", "-c", main],
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
    (tmp_path / "snippets/deny").unlink()
    commented = dump.replace("deny all;", "# configuration file /old/acl.conf:\ndeny all;")
    assert "/old/acl.conf: nothing in the dump includes" in command("import", "nginx", "-", input=commented, status=2).stderr
    assert (lambda again: (again.stdout, again.stderr))(command("import", "nginx", "-", input=dump)) == (result.stdout, result.stderr)


@tool
@pytest.mark.parametrize("text, complaint", [
    ("server {\n listen 80\n}", ":2: listen: the semicolon is missing"),
    ("server {\n listen 80;", ":1: server: this block is never closed"),
    ("# nothing", "this file has no directives"),
    ("\n}", ":2: unexpected }"),
    ("server { return 200 'a; }", ":1: this quote is never closed"),
    ("server { access_log off\n deny all; }", "is a semicolon missing?"),
    ("server { location / { server_name a; } }", "it is not allowed here"),
    ("server { deny 10.0.0.0/33; }", "is not an address or a network"),
    ("server { location ~ a { proxy_pass http://a/b; } }", "it cannot have a URI"),
    ("location / { deny all; }", "a part of a server"),
    ("include site.conf;", "include loop"),
    ("include missing.conf;", "missing.conf: cannot read"),
    ("include pipe;", "is not a regular file"),
    ("a {" * 100, "the limit of 32 levels"),
    ("a " + "b" * 70000 + ";", "the limit of 64 KiB"),
    ("include big;" * 70, "the limit of 64 MiB"),
    ("server {\n listen {{ port }};\n}", ":2: this is a template that has not been rendered"),
    ("{% if tls %}\n{% endif %}", ":1: this is a template"),
    ("server { listen <%= @port %>; }", "this is a template"),
    ("server { listen ${PORT}; }", "this is a template"),
    ("server { location / { proxy_pass http://${APP_HOST}:80; } }", "this is a template"),
    ("text\0\0\0\1", "not a text file")], ids=lambda value: value[:30])
def test_an_invalid_file_gets_status_2_and_its_line(tmp_path, text, complaint):
    os.mkfifo(tmp_path / "pipe")
    saved(tmp_path / "big", "#" * 2**20)
    result = command("import", "nginx", saved(tmp_path / "site.conf", text), "--partial", status=2)
    assert result.stdout == "" and result.stderr.startswith(f"{tmp_path}/site.conf:") and complaint in result.stderr


@tool
def test_any_text_comes_back_from_the_yaml_as_it_was(tmp_path):
    texts = ["on", "null", "1e3", "010", "2024-01-02", "12:30", "a: b", "a #b", "- x", "*a", "&a", "[a]", "{a}", "it's", "a\\b", "é", " a", "a\nb\t", "%"]
    blocks = "".join(f'location /{i}/ {{ return 200 "{text}"; }}'.replace("\\", "\\\\") for i, text in enumerate(texts))
    config, _ = imported("nginx", saved(tmp_path / "site.conf", f"server {{ {blocks} }}"))
    routes = config["listeners"][0]["routes"][:len(texts)]
    assert {int(route["match"]["path_starts_with"].strip("/")): route["respond"]["body"] for route in routes} == dict(enumerate(texts))


@tool
@pytest.mark.parametrize("text, status, finding", [
    ("location /private/ { internal; proxy_pass http://b:1; }", 1, "not translated: location /private/: only a backend's X-Accel-Redirect"),
    ("error_page 502 /50x.html; location = /50x.html { root html; }", 0, "note: error_page 502 /50x.html"),
    ("error_page 404 /404.html; location /404.html { internal; root html; }", 0, "note: error_page 404"),
    ("error_page 403 /in; deny 10.0.0.1; location = /in { return 302 /x; }", 1, "not translated: error_page 403"),
    ("types { absolute_redirect; }", 0, "dropped as harmless: types"),
    ("charset utf-8;", 0, "note: charset utf-8"),
    ("proxy_set_header X-Request-Start t=$msec;", 0, "note: proxy_set_header X-Request-Start"),
    ("proxy_set_header X-Now $msec;", 1, "Ringway has nothing for $msec"),
    ("limit_conn each 5;", 0, "note: limit_conn each 5"),
    ("root html;", 0, "dropped as harmless: root html")])
def test_each_line_is_accounted_for(tmp_path, text, status, finding):
    site = f"limit_conn_zone $binary_remote_addr zone=each:1m; server {{ {text} location / {{ proxy_pass http://a:1; }} }}"
    assert finding in imported("nginx", saved(tmp_path / "site.conf", site), status=status)[1]


def test_what_is_not_translated_is_reported_and_answers_501(tmp_path, backends, own):
    refused = {"files": "root /srv;", "php": "fastcgi_pass B0;", "cache": "proxy_cache zone; proxy_pass http://B0;",
               "lua": 'access_by_lua_block { if x then t = {"}"} end } proxy_pass http://B0;', "unknown": "modsecurity on; proxy_pass http://B0;",
               "country": "if ($geoip_country_code = XX) { return 403; } proxy_pass http://B0;", "anywhere": "proxy_pass http://$arg_host;",
               "zone": "limit_req zone=elsewhere; proxy_pass http://B0;", "heavy": "proxy_pass http://heavy;"}
    file = NginxFile(tmp_path, backends(1, mirror), "upstream heavy { server B0 weight=5000; } server { listen HERE;\n" + "".join(
        f"location /{name} {{ {inside} }}\n" for name, inside in refused.items()
    ) + r"location ~ ^/twice/(.)\1 { deny all; } location / { proxy_pass http://B0; } }")
    config, findings = file.imported("-o", tmp_path / "out.yaml", status=1)
    assert config is None and not (tmp_path / "out.yaml").exists()
    assert [line for line in range(1, 12) if f"{file.path}:{line}: not translated: " not in findings] == [10]
    assert findings.count("keep nginx behind it for this route") == 4 and findings.endswith("--partial writes the rest\n")

    own(Imported(tmp_path, file.imported("--partial", status=1)[0]))
    assert {see(file.port, f"/{name}/aa").status for name in [*refused, "twice"]} == {501} and see(file.port, "/other").backend == "b0"


@tool
@pytest.mark.parametrize("text", [
    "server { listen 443 ssl; ssl_certificate a; ssl_certificate_key a; ssl_verify_client optional; location / { proxy_pass http://a:1; } }",
    "server { listen 443 ssl; ssl_certificate a; ssl_certificate_key a; ssl_crl b; location / { proxy_pass http://a:1; } }",
    "server { listen 443 ssl; ssl_certificate a; ssl_certificate_key a; return 204; }"
    "server { listen 443; server_name b; ssl_verify_client on; ssl_client_certificate c; location / { proxy_pass http://a:1; } }",
    "server { listen 80 proxy_protocol; allow 10.0.0.1; deny all; location / { proxy_pass http://a:1; } }",
    "server { location / { set_real_ip_from 10.0.0.1; deny 10.0.0.2; proxy_pass http://a:1; } }",
    "limit_conn_zone $host zone=z:1m; server { location / { limit_conn z 1; proxy_pass http://a:1; } }",
    "server { location / { auth_request /nowhere/; proxy_pass http://a:1; } location /nowhere/ { return 403; } }",
    "server { location / {" + "".join(f"if ($arg_a{i}) {{ add_header A {i}; }}" for i in range(60)) + "deny all; proxy_pass http://a:1; } }",
    "server { listen 8080; location / { proxy_pass http://a:1; } } server { listen inside.test:8080; return 403; }",
    "server { location / { proxy_pass http://a:1; } } server { server_name $hostname; return 403; }",
    "server { set $r no; location / { set $r yes; auth_request /a; proxy_pass http://a:1; } location = /a { internal; proxy_pass http://b:1; } }",
    "server { if ($uri = /a) { return 403; } location / { auth_request /a; proxy_pass http://a:1; } location = /a { internal; proxy_pass http://b:1; } }",
    "server { listen 53 udp; deny 10.0.0.1; proxy_pass a:1; }",
    "server { listen 25; js_access check; proxy_pass a:1; }"], ids=lambda text: text[-70:])
def test_a_restriction_that_cannot_be_kept_lets_nothing_through(tmp_path, text):
    config, findings = imported("nginx", saved(tmp_path / "site.conf", text), "--partial", status=1)
    assert "site.conf:1: not translated" in findings and "pool:" not in yaml.dump((config or {}).get("listeners"))
