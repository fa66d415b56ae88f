import os
import shutil
import ssl
import subprocess
import time

import pytest

from harness import wait_for
from harness.backends import Hangup, HttpBackend, TcpServer, tcp_echo
from harness.certificates import Authority
from harness.proxy import FAST_CHECKS, command, pool
from harness.wire import Truncated, Wire, connect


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
        assert f"subject=CN = {name}\n" in output and f"Peer signature type: {kind}" in output, flags
    assert "alert protocol version" in s_client(proxy, "-tls1_1", "-cipher", "ALL:@SECLEVEL=0").stderr
    assert s_client(proxy, "-tls1_2", "-cipher", "ECDHE-ECDSA-AES128-SHA").returncode != 0
    assert proxy.metric("listener_errors_total", kind="tls_handshake") == 2


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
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
    good, other, expired = authority.localhost, authority.issue("other"), authority.issue("old", days=-1)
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
