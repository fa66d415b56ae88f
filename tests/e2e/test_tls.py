import os
import pathlib
import shutil
import ssl
import subprocess
import time

import pytest

from harness import SANITIZED, wait_for
from harness.backends import Hangup, HttpBackend, TcpServer, tcp_echo
from harness.certificates import Authority, chained, openssl, pem
from harness.proxy import FAST_CHECKS, command, pool
from harness.wire import Truncated, Wire, connect

VERSIONS = [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3]


def secure(proxy, context, name="localhost", **options):
    return Wire(context.wrap_socket(connect(proxy.port), server_hostname=name, **options))


def s_client(proxy, *flags):
    return subprocess.run(["openssl", "s_client", "-connect", f"127.0.0.1:{proxy.port}", *flags], input="", text=True, capture_output=True)


@pytest.mark.parametrize("flag, version", [("--http1.1", "1.1"), ("--http2", "2")])
def test_curl_negotiates_its_version(ringway, backends, authority, flag, version):
    [server] = backends(1)
    proxy = ringway(pool([server]), listener={"tls": {"certificates": [authority.localhost]}})
    assert subprocess.check_output(["curl", "-sS", flag, "--cacert", authority.cert, "-d", "hi ", "-w", "%{http_version}",
                                    f"https://127.0.0.1:{proxy.port}/"], text=True) == f"hi {version}"
    assert server.requests[0].get("X-Forwarded-Proto") == "https"


def test_certificates_are_chosen_by_name_and_kind_and_old_versions_refused(ringway, backends, authority):
    certificates = [authority.localhost, authority.issue("*.shop.test"), authority.issue("*.shop.test", rsa=True), authority.issue("vip.shop.test")]
    proxy = ringway(pool(backends(1)), listener={"tls": {"certificates": certificates}})
    for flags, name, kind in [(["-servername", "A.Shop.test"], "*.shop.test", "ECDSA"), (["-servername", "vip.shop.test"], "vip.shop.test", "ECDSA"),
                              (["-servername", "a.shop.test", "-sigalgs", "rsa_pss_rsae_sha256"], "*.shop.test", "RSA-PSS"),
                              (["-servername", "a.shop.test", "-tls1_2", "-cipher", "aRSA"], "*.shop.test", "RSA-PSS"),
                              (["-servername", "a.b.shop.test"], "localhost", "ECDSA"), (["-noservername"], "localhost", "ECDSA")]:
        output = s_client(proxy, *flags).stdout
        said = output.replace(" = ", "=").upper().replace("_", "-")  # OpenSSL's releases spell these differently
        assert f"SUBJECT=CN={name.upper()}\n" in said and f"PEER SIGNATURE TYPE: {kind}" in said, flags
    assert "alert protocol version" in s_client(proxy, "-tls1_1", "-cipher", "ALL:@SECLEVEL=0").stderr
    assert s_client(proxy, "-tls1_2", "-cipher", "ECDHE-ECDSA-AES128-SHA").returncode != 0
    assert proxy.metric("listener_errors_total", kind="tls_handshake") == 2


@pytest.mark.parametrize("version", VERSIONS)
def test_sessions_resume_across_workers_and_reloads(ringway, backends, authority, version):
    proxy = ringway(pool(backends(4), key="sni"), listener={"tls": {"certificates": [authority.localhost]}})
    context = authority.client()
    context.maximum_version = version
    with secure(proxy, context) as first:
        owner = first.request().backend
        proxy.reload()
        with secure(proxy, context, session=first.sock.session) as second:
            assert second.request().backend == owner == proxy.expected_owners(["localhost"])["localhost"]
            assert second.sock.session_reused and proxy.metric("worker_connections", worker="0") == 1
    assert proxy.metric("selections_total", outcome="no_key") == 0


def test_a_reload_picks_up_renewed_files_and_their_expiry(ringway, backends, authority, tmp_path):
    def install(identity):
        for part, path in identity.items():
            shutil.copy(path, tmp_path / part)

    install(authority.issue("old.test", days=2))
    proxy = ringway(pool(backends(1)), listener={"tls": {"certificates": [{"cert": "cert", "key": "key"}]}})
    with secure(proxy, authority.client(), "old.test") as old:
        install(authority.issue("new.test", days=10))
        proxy.reload()
        with secure(proxy, authority.client(), "new.test") as new:
            assert old.request().status == new.request().status == 200
    assert round((proxy.metric("certificate_expiry_timestamp_seconds") - time.time()) / 86400) == 10


def test_client_certificates_are_demanded_even_of_an_older_session(ringway, backends, authority, tmp_path):
    proxy = ringway(pool(backends(1)), listener={"tls": {"certificates": [authority.localhost]}})
    anonymous = authority.client()
    with secure(proxy, anonymous) as wire:
        wire.request()
        session = wire.sock.session
    proxy.listener["tls"]["client_ca"] = authority.cert
    proxy.reload()
    for context, resumed in [(anonymous, None), (anonymous, session), (authority.client(identity=Authority(tmp_path).localhost), None)]:
        with pytest.raises((OSError, Truncated)), secure(proxy, context, session=resumed) as wire:
            wire.request()
    with secure(proxy, authority.client(identity=authority.issue("me"))) as wire:
        assert wire.request().status == 200


def test_tcp_listeners_terminate_tls_and_time_a_handshake(ringway, own, authority):
    server = own(TcpServer(lambda sock: sock.sendall(b"hello") or tcp_echo(sock), tls=authority.server()))
    proxy = ringway(pool([server], key="sni", tls={"ca": authority.cert}),
                    listener={"protocol": "tcp", "tls": {"certificates": [authority.localhost]}, "timeouts": {"header": "1s"}})
    with secure(proxy, authority.client()) as wire, proxy.connect() as stalled:
        stalled.send(b"\x16\x03\x01")
        assert stalled.is_closed()
        wire.send(bytes(100_000))
        assert wire.exactly(100_005) == b"hello" + bytes(100_000)


def test_check_names_what_is_wrong_with_a_file(ringway, authority):
    good, other, expired = authority.localhost, authority.issue("other"), authority.issue("old", until=1_700_000_000)
    proxy = ringway(pool(["127.0.0.1:1"]), start=False)
    for files, status, message in [({**good, "cert": "/no/such.pem"}, 2, "/no/such.pem cannot be read: No such file"),
                                   ({**good, "key": other["key"]}, 2, "does not match the certificate"),
                                   ({**good, "cert": good["key"]}, 2, "holds no PEM certificate"),
                                   (expired, 0, f"warning: the certificate {expired['cert']} expired on")]:
        proxy.listener["tls"] = {"certificates": [files]}
        proxy.save()
        errors = command("check", "-c", proxy.path, status=status).stderr
        assert errors.startswith(f"{proxy.path}:") and message in errors


@pytest.mark.parametrize("settings, status", [({"server_name": "inner.test"}, 200), ({"server_name": "wrong.test"}, 502), ({}, 502),
                                              ({"server_name": "inner.test", "ca": None}, 502), ({"verify": False, "ca": None}, 200)])
def test_backends_are_verified_by_chain_and_name(ringway, backends, authority, settings, status):
    servers = backends(1, tls=authority.server(identity=authority.issue("inner.test")))
    tls = {name: value for name, value in {"ca": authority.cert, **settings}.items() if value is not None}
    proxy = ringway(pool(servers, tls=tls), pools={"checked": pool(servers, tls=tls, health_check=True)})
    response = proxy.get()
    assert (response.status, response.get("Proxy-Status")) == (status, None if status == 200 else "ringway; error=tls_certificate_error")
    assert proxy.backends("checked")["b0"]["state"] == ("up" if status == 200 else "down")


def test_a_response_cut_inside_a_record_never_looks_whole(ringway, backends, authority):
    def handler(call):
        call.head(200)
        os.write(call.wire.sock.fileno(), b"\x17\x03\x03\x01\x00half a record")
        raise Hangup

    with pytest.raises(Truncated):
        ringway(pool(backends(1, handler, tls=authority.server()), tls={"ca": authority.cert})).get()


def test_backends_get_sni_a_certificate_and_resumed_sessions(ringway, own, authority):
    names, context = [], authority.server(demand_certificate=True)
    context.sni_callback = lambda sock, name, _: names.append(name)
    server = own(HttpBackend(lambda call: call.reply(body=b"%d" % call.wire.sock.session_reused), tls=context))
    proxy = ringway(pool([f"localhost:{server.port}"], tls={"ca": authority.cert, **authority.issue("me")}, timeouts={"idle": "0s"},
                         health_check={**FAST_CHECKS, "interval": "1h"}))
    with proxy.connect() as wire:
        assert [wire.request().body for _ in range(3)] == [b"0", b"1", b"1"]
    assert set(names) == {"localhost"} and wait_for(lambda: server.checks)


def visit(proxy, context, session=None, name="localhost"):
    """Returns the backend, whether the session was resumed, and the next session."""
    with secure(proxy, context, name, session=session) as wire:
        return wire.request().backend, wire.sock.session_reused, wire.sock.session


def test_no_session_outlives_a_certificate_in_its_chain(ringway, backends, authority):
    end = int(time.time()) + 8
    brief_issuer = authority.issue("issuer", signs=True, until=end)
    identities = [authority.issue("localhost", until=end), chained(authority.issue("localhost", issuer=brief_issuer), brief_issuer)]
    front = ringway(pool(backends(1)), listener={"tls": {"certificates": [authority.localhost], "client_ca": authority.cert}})
    sessions, servers = [], []
    for identity in identities:
        for version in VERSIONS:
            client, server = authority.client(identity=identity), authority.server(identity=identity)
            client.maximum_version = server.maximum_version = version
            _, resumed, renewed = visit(front, client, visit(front, client)[2])
            assert resumed
            sessions.append((client, renewed))
            servers += backends(1, lambda call: call.reply(body=b"%d" % call.wire.sock.session_reused), tls=server)
    back = ringway(pool([server.address for server in servers], algorithm="round_robin", key=None, timeouts={"idle": "0s"},
                        tls={"ca": authority.cert, "server_name": "localhost"}), top={"workers": 1})
    assert [back.get().body for _ in range(12)] == [b"0"] * 4 + [b"1"] * 8

    wait_for(lambda: time.time() > end + 1)
    for client, session in sessions:
        with pytest.raises((OSError, Truncated)):
            visit(front, client, session)
    assert {back.get().get("Proxy-Status") for _ in servers} == {"ringway; error=tls_certificate_error"}


@pytest.mark.parametrize("version", VERSIONS)
def test_a_session_resumes_only_under_its_own_name(ringway, backends, authority, version):
    first, second = backends(2)
    proxy = ringway(pool([first], key="flow"), pools={"other": pool([second], key="flow")},
                    listener={"protocol": "tcp", "tls": {"certificates": [authority.issue("a.test", "b.test")]},
                              "routes": [{"match": {"sni": "b.test"}, "pool": "other"}]})
    context = authority.client()
    context.maximum_version, context.check_hostname = version, False
    session = visit(proxy, context, name="b.test")[2]
    assert [visit(proxy, context, session, name)[:2] for name in ("a.test", None, "B.test")] == [("b0", False), ("b0", False), ("b1", True)]


def test_a_tcp_listener_chooses_a_protocol_by_its_own_preference(ringway, backends, authority):
    proxy = ringway(pool(backends(1), key="flow"), listener={"protocol": "tcp", "tls": {"certificates": [authority.localhost], "alpn": ["mqtt", "h2"]}})
    for offered, chosen in [(["h2", "mqtt"], "mqtt"), (["imap", "h2"], "h2"), (None, None)]:
        with secure(proxy, authority.client(offered)) as wire:
            assert wire.sock.selected_alpn_protocol() == chosen
    assert "no application protocol" in s_client(proxy, "-alpn", "imap").stderr


@pytest.mark.engine_neutral
@pytest.mark.parametrize("protocol, alpn, message", [
    ("http", ["h2"], "cannot apply"), ("tcp", [], "the list is empty"), ("tcp", ["h2,http/1.1"], "write several as [a, b]"),
    ("tcp", ["x" * 256], "at most 255 bytes"), ("tcp", [f"p{i}" for i in range(65)], "over the limit of 64")])
def test_alpn_is_refused_where_it_cannot_work(ringway, authority, protocol, alpn, message):
    proxy = ringway(pool(["127.0.0.1:1"], key="flow"), start=False,
                    listener={"protocol": protocol, "tls": {"certificates": [authority.localhost], "alpn": alpn}})
    assert message in command("check", "-c", proxy.path, status=2).stderr


@pytest.mark.engine_neutral
@pytest.mark.parametrize("damage", [
    lambda text: " " + text, lambda text: text[1:], lambda text: text.replace("-----", "\N{EM DASH}"), lambda text: text.partition("\n")[2],
    lambda text: text[:200], lambda text: text.replace("\n", " "), lambda text: text[:100] + text[160:]])
def test_a_damaged_certificate_is_named_wherever_it_stands(ringway, authority, tmp_path, damage):
    good = pem(authority.localhost)
    (path := tmp_path / "chain.pem").write_text(good + damage(pem({"cert": authority.cert})) + "\n" + good)
    files = {**authority.localhost, "cert": str(path)}
    proxy = ringway(pool(["127.0.0.1:1"], tls={"ca": str(path)}), listener={"tls": {"certificates": [files]}}, start=False)
    assert command("check", "-c", proxy.path, status=2).stderr.count(f"{path} holds a damaged certificate at line ") == 2


def test_a_file_may_hold_its_key_comments_and_windows_line_ends(ringway, backends, authority, tmp_path):
    issuer = authority.issue("issuer", signs=True)
    leaf = authority.issue("localhost", issuer=issuer)
    retired = "".join(f"# {line}\n" for line in pem(authority.localhost).splitlines())
    (path := tmp_path / "all.pem").write_text("\N{BYTE ORDER MARK}" + pem(leaf) + pathlib.Path(leaf["key"]).read_text() + retired + "subject=issuer\n"
                                              + pem(issuer).strip(), newline="\r\n")
    proxy = ringway(pool(backends(1)), listener={"tls": {"certificates": [{"cert": str(path), "key": str(path)}]}})
    assert visit(proxy, authority.client())[0] == "b0"
    proxy.listener["tls"]["client_ca"] = "/dev/zero"
    assert "/dev/zero is over the limit of 16 MiB" in str(proxy.reload(status=400))


@pytest.mark.parametrize("trust, status", [("-addtrust", 200), ("-addreject", 502)])
def test_a_trusted_certificate_block_counts_with_its_purposes(ringway, backends, authority, tmp_path, trust, status):
    (path := tmp_path / "trusted.pem").write_bytes(openssl("x509", "-in", authority.cert, trust, "serverAuth"))
    assert ringway(pool(backends(1, tls=authority.server()), tls={"ca": str(path)})).get().status == status


@pytest.mark.parametrize("policy, allowed, refused", [
    ("MinProtocol=TLSv1.3", ["-tls1_3"], ["-tls1_2"]),
    ("MinProtocol=TLSv1\nCipherString=ALL:@SECLEVEL=0", ["-tls1_2"], ["-tls1_1", "-cipher", "ALL:@SECLEVEL=0"]),
    ("Ciphersuites=TLS_AES_256_GCM_SHA384", ["-tls1_3"], ["-tls1_3", "-ciphersuites", "TLS_AES_128_GCM_SHA256"]),
    ("CipherString=DEFAULT:!AES128", ["-tls1_2"], ["-tls1_2", "-cipher", "AES128"])])
def test_the_stricter_of_ringways_and_the_systems_settings_holds(ringway, backends, authority, tmp_path, policy, allowed, refused):
    (path := tmp_path / "openssl.cnf").write_text(f"openssl_conf=start\n[start]\nssl_conf=ssl\n[ssl]\nsystem_default=policy\n[policy]\n{policy}\n")
    old = authority.server()
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    proxy = ringway(pool(backends(1, tls=old), tls={"ca": authority.cert}), listener={"tls": {"certificates": [authority.localhost]}},
                    env={**os.environ, "OPENSSL_CONF": str(path)})
    assert s_client(proxy, *allowed).returncode == 0 and s_client(proxy, *refused).returncode != 0
    assert visit(proxy, authority.client())[0] == (None if "TLSv1.3" in policy else "b0")


def test_a_reload_applies_a_changed_chain_and_otherwise_keeps_connections(ringway, backends, authority):
    issuer = authority.issue("issuer", signs=True)
    leaf = authority.issue("me", issuer=issuer)
    [server] = backends(1, tls=authority.server(demand_certificate=True))
    proxy = ringway(pool([server], tls={"ca": authority.cert, **chained(leaf)}, ejection="off"), top={"workers": 1})
    assert proxy.get().status == 502
    chained(leaf, issuer)
    for _ in range(2):
        proxy.reload()
        assert proxy.get().status == 200
    assert server.connections == 1
    chained(leaf)
    proxy.reload()
    assert proxy.get().status == 502


@pytest.mark.parametrize("place", ["ca", "system bundle", "system folder"])
def test_a_reload_applies_changed_authorities(ringway, backends, authority, tmp_path, place):
    (folder := tmp_path / "certs").mkdir()
    by_hash = openssl("x509", "-in", authority.cert, "-noout", "-subject_hash").decode().strip() + ".0"
    path = {"ca": tmp_path / "own.pem", "system bundle": tmp_path / "bundle.pem", "system folder": folder / by_hash}[place]
    stranger = Authority(tmp_path).cert
    shutil.copy(stranger, path)
    proxy = ringway(pool(backends(1, tls=authority.server()), tls={"ca": str(path)} if place == "ca" else True, ejection="off"), top={"workers": 1},
                    env={**os.environ, "SSL_CERT_FILE": str(tmp_path / "bundle.pem"), "SSL_CERT_DIR": f"/no/such:{folder}"})
    assert proxy.get().status == 502
    for trusted, status in [(authority.cert, 200), (stranger, 502)]:
        shutil.copy(trusted, path)
        proxy.reload()
        assert proxy.get().status == status


@pytest.mark.skipif(SANITIZED, reason="sanitizers change what memory is used")
@pytest.mark.parametrize("system", [True, False])
def test_pools_that_trust_the_same_share_one_store(ringway, system):
    def many(count):
        return {f"p{i}": pool(["127.0.0.1:1"], tls=system or {"ca": "/etc/ssl/certs/ca-certificates.crt"}) for i in range(count)}

    few, lots = (ringway(pool(["127.0.0.1:1"]), pools=many(count)) for count in (1, 50))
    assert lots.memory() - few.memory() < 10 << 20


@pytest.mark.parametrize("version, tickets", [(ssl.TLSVersion.TLSv1_2, 0), (ssl.TLSVersion.TLSv1_3, 0), (ssl.TLSVersion.TLSv1_3, 2)])
def test_a_connect_check_waits_for_the_verdict_on_its_certificate(ringway, backends, authority, tmp_path, version, tickets):
    context = authority.server(demand_certificate=True)
    context.maximum_version, context.num_tickets = version, tickets
    servers = backends(1, tls=context)
    identities = {"known": authority.issue("me"), "stranger": Authority(tmp_path).localhost, "anonymous": {}}
    proxy = ringway(pool(servers), pools={name: pool(servers, tls={"ca": authority.cert, **identity}, health_check={"timeout": "10s", "interval": "1h"})
                                          for name, identity in identities.items()})
    wait_for(lambda: proxy.metric("health_checks_total") == 3, 8)
    assert [wait_for(lambda: proxy.metric("health_checks_total", pool=name, result=result))
            for name, result in zip(identities, ["success", "failure", "failure"])] == [1, 1, 1]
    assert "unknown ca" in wait_for(lambda: proxy.backends("stranger")["b0"].get("reason"))
