"""What ties a client to a backend or to a connection: cookies, logins and server names."""
import time

import pytest

from harness import wait_for
from harness.backends import HttpBackend, echo, hang_up, never
from harness.proxy import FAST_CHECKS, pool


def sticky(servers, **cookie):
    return pool(servers, key=None, health_check=FAST_CHECKS, sticky_cookie={"name": "sid", **cookie})


def cookie_of(response):
    return {"Cookie": response.get("Set-Cookie").split(";")[0]}


def test_pinned_sessions_stay_when_backends_are_added_on_any_instance(ringway, backends):
    servers = backends(6)
    small, large = ringway(sticky(servers[:2], pin=True)), ringway(sticky(servers, pin=True))
    for _ in range(20):
        first = small.get()
        again = large.get(headers=cookie_of(first))
        assert (again.backend, again.get("Set-Cookie")) == (first.backend, None)
        value = cookie_of(first)["Cookie"].removeprefix("sid=")
        assert large.api(f"pools/p/locate?key={value}")["backend"] == large.locate([value])[value][0] == first.backend


def test_a_session_that_loses_its_backend_is_pinned_again_but_not_for_one_failure(ringway, backends):
    servers = {server.name: server for server in backends(3)}
    proxy = ringway(sticky(servers.values(), pin=True))
    first = proxy.get()
    home = servers[first.backend]
    home.handler = hang_up
    stand_in = proxy.get(headers=cookie_of(first))
    assert stand_in.status == 200 and stand_in.get("Set-Cookie") is None
    home.handler, home.health = echo, lambda: 500
    proxy.wait_state(home, "down")
    moved = proxy.get(headers=cookie_of(first))
    home.health = lambda: 200
    proxy.wait_state(home, "up")
    assert proxy.get(headers=cookie_of(moved)).backend == moved.backend == stand_in.backend != home.name


def test_turning_pin_on_keeps_each_session_and_pins_it(ringway, backends):
    proxy = ringway(sticky(backends(4)))
    firsts = [proxy.get() for _ in range(10)]
    proxy.pool["sticky_cookie"]["pin"] = True
    proxy.reload()
    for first in firsts:
        again = proxy.get(headers=cookie_of(first))
        assert again.backend == first.backend and cookie_of(again)["Cookie"].startswith(cookie_of(first)["Cookie"] + ".")


@pytest.mark.parametrize("pin", [False, True])
def test_a_cookie_in_use_is_renewed_but_never_on_a_public_response(ringway, backends, pin):
    servers = backends(3, lambda call: call.reply(fields=[("Cache-Control", call.request.target[1:])]))
    proxy = ringway(sticky(servers, pin=pin, max_age="1s"))
    first = proxy.get("/private")
    renewed = wait_for(lambda: (response := proxy.get("/private", headers=cookie_of(first))).get("Set-Cookie") and response)
    assert proxy.get("/private", headers=cookie_of(renewed)).backend == first.backend
    assert proxy.get("/public", headers=cookie_of(first)).get("Set-Cookie") is None


def test_the_cookies_attributes(ringway, backends):
    proxy = ringway(sticky(backends(1), same_site="none", domain="example.com", path="/app"))
    assert proxy.get().get("Set-Cookie").split("; ")[1:] == ["Path=/app", "Domain=example.com", "HttpOnly", "SameSite=None", "Secure"]


@pytest.mark.parametrize("same_site, method, mode, issued", [
    ("lax", "GET", "navigate", True), ("lax", "POST", "navigate", False), ("lax", "GET", "no-cors", False),
    ("strict", "GET", "navigate", False), ("none", "POST", "navigate", True)])
def test_a_cookie_that_the_browser_may_have_withheld_is_not_replaced(ringway, backends, same_site, method, mode, issued):
    response = ringway(sticky(backends(1), same_site=same_site)).get(method=method, headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": mode})
    assert bool(response.get("Set-Cookie")) == issued


@pytest.mark.parametrize("scheme", ["NTLM", "negotiate"])
def test_a_connection_with_a_login_stays_with_its_client(ringway, backends, own, scheme):
    def handler(call):
        call.wire.user = call.request.get("Authorization") or getattr(call.wire, "user", "nobody")
        call.reply(body=call.wire.user.encode())

    [server] = backends(1, handler)
    proxy = ringway(pool([server]), top={"workers": 1})
    alice, stranger = own(proxy.connect()), own(proxy.connect())
    alice.request(headers={"Authorization": f"{scheme} alice"})
    assert (stranger.request().body, alice.request().body) == (b"nobody", f"{scheme} alice".encode())
    alice.close()
    wait_for(lambda: len(server.open) <= 1)
    assert stranger.request().body == b"nobody"


def test_a_connection_with_a_login_is_neither_hedged_nor_moved_for_load(ringway, backends, own):
    servers = backends(2, lambda call: never(call) if call.request.target == "/hold" else time.sleep(0.05) or echo(call))
    proxy = ringway(pool(servers, max_load=1.01, hedge={"after": "1ms"}))
    key, alice = proxy.key_of("b0"), own(proxy.connect())
    for _ in range(6):
        own(proxy.connect()).send(f"POST /hold HTTP/1.1\r\nHost: a\r\nX-Key: {key}\r\n\r\n".encode())
    wait_for(lambda: proxy.metric("backend_active_requests") == 6)
    assert [alice.request(headers={"X-Key": key, **more}).backend for more in ({"Authorization": "NTLM a"}, {})] == ["b0", "b0"]
    assert proxy.metric("hedges_total") == 0 and proxy.get(key=key, method="POST").backend == "b1"


def test_the_requests_host_can_be_the_server_name_and_a_wrong_one_ejects_nobody(ringway, own, authority):
    names = []
    context = authority.server(identity=authority.issue("a.test", "b.test", "IP:127.0.0.1"))
    context.sni_callback = lambda _, name, __: names.append(name)
    servers = [own(HttpBackend(tls=context, name=name)) for name in "xy"]
    proxy = ringway(pool(servers, tls={"ca": authority.cert, "server_name_from_host": True}), top={"workers": 1})
    assert [proxy.get(key="k", headers={"Host": host}).status for host in ("A.test:443", "b.test", "a.test")] == [200] * 3
    assert names == ["a.test", "b.test"]
    assert {proxy.get(key="k", headers={"Host": f"{i}.other.test"}).status for i in range(10)} == {502}
    assert proxy.metric("ejections_total") == 0
