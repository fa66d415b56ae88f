"""What check warns of, how it names mistakes, and what plan makes of the files that people have."""
import fcntl
import gzip
import json
import subprocess
import termios

import pytest

from harness import BINARY, wait_for
from harness.proxy import command, write_yaml

pytestmark = pytest.mark.engine_neutral

PATHS = [f"/img/{i}.png?v=1" for i in range(200)]


@pytest.fixture
def write(tmp_path):
    def configuration(listener=(), pool=(), routes=(), **top):
        main = {"key": "uri", "backends": ["10.0.0.1:80", "10.0.0.2:80", "10.0.0.3:80"], **dict(pool)}
        return write_yaml(tmp_path / "ringway.yaml", {
            "listeners": [{"listen": 8080, "pool": "p", "routes": list(routes), **dict(listener)}], "pools": {"p": main}, **top})
    return configuration


def route(**match):
    return {"match": match, "pool": "p"}


@pytest.mark.parametrize("settings, warning", [
    ({"routes": [route(path_prefix="/"), route(path="/admin")]}, "can never match: route 1"),
    ({"routes": [route(host="a.test"), route(host="*.b.test"), route(host=["a.test", "x.b.test"], methods="GET")]}, "can never match: route 2"),
    ({"pool": {"key": ["host", "uri"]}}, "write host + uri"),
    ({"routes": [{"pool": "p", "key": ["client_ip", "header:X-User"]}]}, "header:X-User is never used"),
    ({"pool": {"key": "query:id, client_ip"}}, "a comma"),
    ({"pool": {"key": {"template": "$host$request_uri"}}}, "$host stays as it is written"),
    ({"routes": [{"pool": "p", "request_headers": {"set": {"X-Real-IP": "$remote_addr"}}}]}, "{template: '{client_ip}'}"),
    ({"routes": [{"pool": "p", "response_headers": {"add": {"X-From": "%[src]"}}}]}, "%[src] stays"),
    ({"routes": [{"pool": "p", "rewrite": {"from": "path", "regex": "/(.*)", "format": "/v2/$1"}}]}, "write {1}"),
    ({"routes": [{"redirect": {"location": "https://a.test/$request_uri"}}]}, "$request_uri stays"),
    ({"routes": [{"match": {"path_prefix": "/users/%40admin"}, "respond": {"status": 403}}]}, "write @"),
    ({"routes": [{**route(headers={"x-role": "admin"}), "auth": {"pool": "p", "copy_headers": "X-Role"}}]}, "before the login"),
    ({"routes": [{"redirect": {"location": "https://{host}{uri}"}}]}, "{template: 'https://{host}{uri}'}"),
    ({"pool": {"key": "cookie:$sid"}}, "a $ in it"),
    ({"routes": [route(path_prefix="/api;")]}, "semicolon"),
    ({"listener": {"limits": {"body_size": 0}}}, 'write "off"'),
    ({"pool": {"backends": ["10.0.0.1:80", "127.0.0.1:8080"]}}, "127.0.0.1:8080 leads back to Ringway's own listener http/:8080"),
    ({"routes": [route(path_prefix="/a")], "pool": {"backends": ["localhost:8080"]}}, "leads back"),
    ({"listener": {"listen": "10.0.0.1:80"}}, "10.0.0.1:80 leads back"),
    ({"listener": {"listen": "unix:/run/a.sock"}, "pool": {"backends": ["unix:/run/a.sock"]}}, "leads back"),
    ({"listeners": [{"listen": 1, "pool": "a", "routes": [{"match": {"path": "/x"}, "respond": {"status": 403}}]}, {"listen": 2, "pool": "b"}],
      "pools": {"a": {"backends": ["127.0.0.1:2"]}, "b": {"backends": ["[::1]:1"]}}}, "127.0.0.1:2 leads back"),
    ({"routes": [{"pool": "p", "limits": {"body_size": 0}}]}, 'write "off"'),
    ({"routes": [{"pool": "p", "response_headers": {"on_success": {"set": {"X-Host": "$host"}}}}]}, "$host stays"),
    ({"pool": {"max_load": 125}}, "write 1.25"),
    ({"access_log": {"path": "missing/access.log"}}, "there is no folder")])
def test_what_is_surely_a_mistake_is_a_warning_and_fails_strict(write, settings, warning):
    path = write(**settings)
    assert warning in command("check", path).stderr
    found = json.loads(command("check", path, "--strict", "--json", status=2).stdout)
    assert (found["valid"], found["errors"], len(found["warnings"])) == (False, [], 1)


@pytest.mark.parametrize("settings", [
    {"routes": [route(path="/admin"), route(path_prefix="/admin", methods="GET"), route(path_prefix="/admin"), route(path_prefix="/administration")]},
    {"pool": {"backends": ["10.0.0.1:8080", {"address": "127.0.0.1:8080", "down": True}]}},
    {"listener": {"listen": "10.0.0.9:8080"}, "pool": {"backends": ["127.0.0.1:8080"]}},
    {"listeners": [{"listen": 53, "protocol": "udp", "pool": "a"}, {"listen": 1, "pool": "b"}, {"listen": 2, "pool": "c"}],
     "pools": {"a": {"backends": ["127.0.0.1:1"]}, "b": {"backends": ["127.0.0.1:2", "127.0.0.1:53"]}, "c": {"backends": ["10.0.0.1:1"]}}},
    {"listeners": [{"listen": 1, "pool": "a", "routes": [{"match": {"path_prefix": "/old"}, "strip_prefix": True, "pool": "b"}]}],
     "pools": {"a": {"backends": ["10.0.0.1:1"]}, "b": {"backends": ["127.0.0.1:1"]}}},
    {"routes": [{"pool": "p", "rewrite": "/odata/$metadata"}]},
    {"pool": {"key": ["header:X-User", "host + uri"], "max_load": 2}},
    {"listener": {"listen": "unix:/run/a.sock"}, "pool": {"key": ["client_ip", "uri"]}},
    {"routes": [{"pool": "p", "rewrite": "/odata?$filter=a", "response_headers": {"set": {"X-Price": "$5, or US$ 6"}}}]}])
def test_what_may_be_meant_passes_strict(write, settings):
    assert command("check", "--strict", "-c", write(**settings)).stderr == ""


@pytest.mark.parametrize("settings, fix", [
    ({"access_log": "access.log"}, "access_log: {path: access.log}"), ({"admin": "127.0.0.1:1"}, "admin: {listen: 127.0.0.1:1}"),
    ({"pool": {"health_check": "/up"}}, "health_check: {path: /up}"), ({"pool": {"retry": 2}}, "retry: {attempts: 2}"),
    ({"listener": {"auth": "users"}}, "auth: {basic: users}"), ({"listener": {"tls": "site.pem"}}, "tls: {NAME: VALUE}")])
def test_a_value_in_place_of_settings_is_shown_its_place(write, settings, fix):
    assert fix in command("check", write(**settings), status=2).stderr


def test_a_no_break_space_is_named(write):
    path = write()
    path.write_text(path.read_text().replace("key: uri", "key:\u00a0uri"))
    assert "U+00A0" in command("check", path, status=2).stderr


def test_help_is_a_subcommand_too():
    assert command("help").stdout == command("--help").stdout
    assert command("help", "drain").stdout == command("drain", "--help").stdout
    command("help", "nothing", status=2)


def plan(config, name, content, *flags, status=0):
    (path := config.parent / name).write_bytes(content if isinstance(content, bytes) else "".join(line + "\n" for line in content).encode())
    return command("plan", "-c", config, "--down", "10.0.0.1:80", "--keys", path, "--list", *flags, status=status)


COMBINED = '192.0.2.1 - - [23/Dec/2026:10:00:00 +0000] "GET {} HTTP/1.1" 200 5 "http://a.test/" "curl"'
HAPROXY = 'Dec 23 10:00:00 lb haproxy[1]: 192.0.2.1:4000 [23/Dec/2026:10:00:00.000] in p/s 0/0/0/1/1 200 5 - - ---- 1/1/0/0/0 0/0 "GET {} HTTP/2.0"'


@pytest.mark.parametrize("name, content, said", [
    ("keys.gz", gzip.compress("\n".join(PATHS[:50] + [""]).encode()) + gzip.compress("\n".join(PATHS[50:]).encode()), "pool p:"),
    ("padded.gz", gzip.compress("\n".join(PATHS).encode()) + bytes(512), "pool p:"),
    ("urls", [f"https://a.test{path}#top" for path in PATHS], "read as URLs; took uri as the key of 200 requests"),
    ("bare", ["URL", *(f"a.test{path}" for path in PATHS)], "read as URLs"),
    ("access", ["junk", *map(COMBINED.format, [*PATHS, "/private/x"])], "left out 1 that no route sends to pool p; left out 1 line"),
    ("lb.log.gz", gzip.compress("\n".join(map(HAPROXY.format, PATHS)).encode()), "read as an access log"),
    ("json", [json.dumps({"client": "192.0.2.1", "method": "GET", "target": path}) for path in PATHS], "read as an access log"),
    ("top.csv", ["\ufeffhits;URL;note", *(f'1;"http://a.test{path}";"a;\n""b"""' for path in PATHS)], 'column "URL"; took uri'),
    ("export", ["sep=,", "hits,key", *(f"1,{path}" for path in PATHS)], "took each cell as a key")],
    ids=lambda value: value[:12] if isinstance(value, str) else "")
def test_plan_finds_the_same_keys_in_each_kind_of_file(write, name, content, said):
    config = write(routes=[{"match": {"path_prefix": "/private"}, "respond": {"status": 403}}])
    result = plan(config, name, content)
    assert result.stdout == plan(config, "plain", PATHS).stdout != "" and said in result.stderr


@pytest.mark.parametrize("key, name, content, why", [
    ("header:X-User", "access.log", [COMBINED.format("/")], "is header:X-User, which this file's requests do not tell"),
    ("host + uri", "access.log", [COMBINED.format("/")], "do not tell"),
    ("uri", "a.csv", ["one,two", "/a,/b"], "--column: one, two"),
    ("uri", "a.csv", ["key", '"open'], "inside a quoted cell"),
    ("uri", "a.gz", gzip.compress(b"/a\n" * 1000)[:-9], "cut short"),
    ("uri", "a.zst", b"\x28\xb5\x2f\xfd...", "a zstd file"),
    ("uri", "a.bin", b"\x01\x02\x03\x04\n", "not text")], ids=lambda value: value[:12] if isinstance(value, str) else "")
def test_plan_says_why_it_cannot_tell(write, key, name, content, why):
    assert why in plan(write(pool={"key": key}), name, content, status=2).stderr


def test_plan_can_be_told_what_a_file_holds(write):
    config, rows = write(), [f"1,{path}" for path in PATHS]
    assert plan(config, "rows", rows, "--column", "2").stdout == plan(config, "plain", PATHS).stdout
    assert plan(config, "rows.csv", rows, "--keys-as", "keys").stdout.startswith("1,/img")
    assert "took client_ip" in plan(write(pool={"key": ["cookie:sid", "client_ip"]}), "log", [COMBINED.format("/")]).stderr


def test_gzip_is_recognised_when_its_first_byte_comes_alone(write):
    packed = gzip.compress(b"/a\n")
    with subprocess.Popen([BINARY, "locate", "-c", write()], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(packed[:1])
        wait_for(lambda: fcntl.ioctl(process.stdin, termios.FIONREAD, bytes(4)) == bytes(4))
        assert process.communicate(packed[1:])[0].startswith(b"/a\t")


def keys_taken(config, name, content, *flags):
    """With every backend down, each key moves and is listed."""
    result = plan(config, name, content, "--down", "10.0.0.2:80", "--down", "10.0.0.3:80", *flags)
    return [line.split("\t")[0] for line in result.stdout.splitlines()], result.stderr


@pytest.mark.parametrize("key, line, expected", [
    ("uri", COMBINED.format(r"/a\x22b\x5Cc"), '/a"b\\c'),
    ("uri", COMBINED.format(r'/a\"b\\c'), '/a"b\\c'),
    ("uri", HAPROXY.format("/a#22b"), '/a"b'),
    ("client_ip", HAPROXY.format("/").replace(" lb ", " 10.0.0.9 "), "192.0.2.1"),
    ("client_ip", HAPROXY.format("/").replace("192.0.2.1", "2001:db8::1"), "2001:db8::1"),
    ("client_ip", "10.0.0.9:80 " + COMBINED.format("/").replace("192.0.2.1", "2001:db8::1:2"), "2001:db8::1:2"),
    ("client_ip", json.dumps({"uri": "/", "remote_addr": "[2001:db8::1]:4000"}), "2001:db8::1"),
    ("binary_client_ip", COMBINED.format("/"), "192.0.2.1"),
    ("nginx_uri", COMBINED.format("/a%20b?c"), "/a b"),
    ("nginx_arg:id", COMBINED.format("/?ID=7"), "7"),
    ("uri", json.dumps({"uri": "/a", "args": "b=1"}), "/a?b=1"),
    ("scheme + host", json.dumps({"uri": "/a", "host": "a.test", "scheme": "https"}), "httpsa.test")])
def test_plan_takes_the_key_that_the_logged_request_had(write, key, line, expected):
    assert keys_taken(write(pool={"key": key}), "log", [line])[0] == [expected]


def test_plan_says_what_a_log_lacks(write):
    found, said = keys_taken(write(pool={"key": "host + uri"}), "log", [HAPROXY.format("/a"), HAPROXY.format("https://a.test/b")])
    assert found == ["a.test/b"] and "left out 1 that do not tell host + uri" in said
    assert "the routes go by the host" in keys_taken(write(routes=[route(host="a.test")]), "log", [COMBINED.format("/")])[1]


def test_a_urls_scheme_chooses_its_listener(write):
    config = write(listeners=[{"listen": 443, "pool": "p", "tls": {"certificates": [{"cert": "a.pem", "key": "a.key"}]}}, {"listen": 80, "pool": "p"}],
                   pool={"key": "scheme + uri"})
    assert keys_taken(config, "urls", ["http://a.test/a", "https://a.test/b"])[0] == ["http/a", "https/b"]
    assert "do not tell" in plan(config, "log", [COMBINED.format("/")], status=2).stderr


@pytest.mark.parametrize("name, content, flags, expected, said", [
    ("export", ["Top keys;", "hits;key", "1;a", "hits;key", "2;b"], [], ["a", "b"], 'column "key"'),
    ("a.csv", ["sep=|", "hits|key", "1|a,b"], [], ["a,b"], 'column "key"'),
    ("a.csv", ['"hits, all, ever";key', '1; "a;b"'], [], ["a;b"], 'column "key"'),
    ("a.csv", ["key", "a,b"], [], ["a,b"], 'column "key"'),
    ("a.csv", ["hits,key", "1,a"], ["--column", "2"], ["a"], 'column "key"'),
    ("a.csv", ["hits,key", "1,a,b", "2", "3,c,"], [], ["c"], "left out 2 rows with too few or too many cells"),
    ("a.csv", ["hits,url", "1,/a?id=7"], [], ["7"], "took query:id"),
    ("urls", [' "http://a.test/?id=7"'], [], ["7"], "read as URLs"),
    ("rows", ["1,a", "2,b"], [], ["1,a", "2,b"], "seem to have several fields")])
def test_plan_reads_tables_as_people_save_them(write, name, content, flags, expected, said):
    found, stderr = keys_taken(write(pool={"key": "query:id"}), name, content, *flags)
    assert found == expected and said in stderr


def test_a_key_from_a_log_is_listed_as_one_line_of_text(write):
    config = write(pool={"key": "query:id"})
    assert keys_taken(config, "log", [COMBINED.format("/?id=%1b[2J%0a%09")])[0] == [r"\x1b[2J\x0a\x09"]
    assert keys_taken(config, "plain", ["a\x01b"], "--keys-as", "keys")[0] == ["a\x01b"]
