"""Keys from the body: json, form and prompt."""
import json
import threading
import urllib.parse

import pytest
import xxhash

from harness import keys, wait_for
from harness.pairings import post
from harness.proxy import command, json_lines, pool
from harness.wire import encode_head

KIB = 1024


def padded(size, user="alice"):
    return json.dumps({"padding": "x" * size, "user": user}).encode()


@pytest.fixture
def key_of(ringway, backends):
    """Gives a function from a body to the text that the source takes from it."""
    def start(source, **listener):
        [backend] = backends(1)
        proxy = ringway(pool([backend]), listener={"routes": [{"pool": "p", "request_headers": {"set": {"X-Found": {"from": source}}}}], **listener})

        def find(body, fields=()):
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            assert proxy.get(method="POST", body=body, headers=fields).body == body
            return backend.requests[-1].get("X-Found")
        return find
    return start


def test_the_body_places_the_request_and_arrives_unchanged(either_version, tmp_path):
    proxy = either_version(count=3, key=["json:/user", "form:user"], top={"access_log": {"path": "log"}})
    client, owners = proxy.client(), proxy.expected_owners(keys(8, "é/ "))
    for i, (user, owner) in enumerate(owners.items()):
        for body in (padded(i * 100 * KIB, user), urllib.parse.urlencode({"a": "x" * i * KIB, "user": user}).encode()):
            answer = post(client, body)
            assert (answer.backend, answer.body) == (owner, body)
    assert {line["body_key"] for line in json_lines(tmp_path / "log", 16)} == {"found"}
    assert (proxy.metric("body_keys_total", result="found"), proxy.metric("key_body_bytes")) == (16, 0)


def test_the_request_goes_on_as_soon_as_the_key_is_known(either_version):
    proxy = either_version(key=["header:X-Key", "json:/user", "json:/other"], listener={"limits": {"key_body": KIB}})
    for count, (fields, start) in enumerate([([], b'{"user": "a", '), ([("X-Key", "a")], b""), ([], b"not json"), ([], b" " * (KIB + 1))], 1):
        stream = proxy.client().start("POST", fields=fields, has_body=True)
        stream.send(start)
        wait_for(lambda: len(proxy.servers[0].requests) == count)
        stream.send(b"x" * 300 * KIB)
        stream.end()
        assert stream.response().body == start + b"x" * 300 * KIB


def test_a_client_that_expects_100_is_invited_once(either_version):
    proxy = either_version(count=3, key="json:/user", listener={"limits": {"body_size": "1MiB"}})
    body = padded(200 * KIB)
    stream = proxy.client().start("POST", fields=[("Expect", "100-continue")], length=len(body))
    assert stream.head().status == 100
    stream.send(body)
    stream.end()
    answer = stream.response()
    assert (answer.interim, answer.backend, answer.body) == ([], proxy.expected_owners(["alice"])["alice"], body)
    assert not any(request.get("Expect") for server in proxy.servers for request in server.requests)
    assert proxy.client().start("POST", fields=[("Expect", "100-continue")], length=2 << 20).head().status == 413


def test_a_pointer_takes_strings_numbers_and_booleans(key_of):
    find = key_of("json:/a~1b/1/~0")
    for text, found in {'"x\\u0079"': "xy", "1.50e3": "1.50e3", "12345678901234567890123": "12345678901234567890123", "false": "false",
                        "null": None, '{"a": 1}': None, "[1]": None, '""': None, '"cut': None, "tru": None}.items():
        assert find(('\ufeff{"~": 0, "a/b": [{"~": "no"}, {"~": %s}]}' % text).encode()) == found, text
    assert find({"a/b": {"1": {"~": "member"}}}) == "member"
    assert find({"a/b": [0, {"~": "x"}]}, {"Content-Encoding": "gzip"}) is None


def test_too_deep_or_too_long_has_no_key(key_of):
    find = key_of("json:/user", limits={"key_body": "100KiB"})
    assert [find(b'{"a":%s0%s,"user":"u"}' % (b"[" * depth, b"]" * depth)) for depth in (63, 64, 40_000)] == ["u", None, None]
    most = 100 * KIB - len(padded(0)) + 1
    assert [find(padded(size)) for size in (most, most + 1)] == ["alice", None]


def test_both_kinds_of_form(key_of):
    find = key_of("form:user")
    assert [find(body) for body in (b"users=1&us%65r=a+b%26c&user=2", b"a=user", b"user=last")] == ["a b&c", None, "last"]
    assert find(b"user=a", {"Content-Type": "text/plain"}) is None
    multipart = (b'--B\r\nContent-Disposition: form-data; filename="a; name=user"; name="file"\r\n\r\n' + b"-\r\n-" * 50_000 +
                 b'\r\n--B\r\ncontent-disposition: form-data; name="user"\r\n\r\nbob\r\n--B--\r\n')
    assert find(multipart, {"Content-Type": 'multipart/form-data; boundary="B"'}) == "bob"


def test_a_conversation_keeps_its_key_however_it_is_spelled(key_of):
    find = key_of("prompt")
    system, user = {"role": "system", "content": "Be brief."}, {"role": "user", "content": "Grüß dich"}
    first = find({"model": "m", "messages": [system, user]})
    # As the manual gives it. It lays out the servers' caches, so it must never change.
    digest = xxhash.xxh64_hexdigest
    assert first == digest("m") + digest(f"system:{digest(system['content'])}\nuser:{digest(user['content'])}\n")
    parts = {"content": [{"type": "text", "text": user["content"], "cache_control": {"type": "ephemeral"}}], "role": "user"}
    later = [{"role": "assistant", "content": None, "tool_calls": [{"id": "1"}]}, {"role": "user", "content": "More"}]
    assert find(json.dumps({"stream": True, "messages": [system, parts, *later], "model": "m"}, indent=1, ensure_ascii=False).encode()) == first
    others = [{"model": "n", "messages": [system, user]}, {"model": "m", "messages": [user]}, {"messages": [system, user]},
              {"model": "m", "messages": [system, {**user, "content": "Hello"}]}, {"model": "m", "prompt": "a"},
              {"model": "m", "prompt": [1, 23]}, {"model": "m", "prompt": [12, 3]}]
    assert len({first, None, *map(find, others)}) == len(others) + 2
    images = [{"url": "a", "detail": "low"}, {"detail": "high", "url": "a"}, {"url": "b"}]
    same, also, other = (find({"messages": [{"role": "user", "content": [{"type": "image_url", "image_url": image}]}]}) for image in images)
    assert same == also != other
    assert find({"model": "m", "prompt": "a" * 256}) == find({"prompt": "a" * 256 + "and on", "model": "m"}) != find({"model": "m", "prompt": "a" * 255})
    assert {find(body) for body in ({"model": "m"}, {"model": "m", "messages": []}, [], "prompt")} == {None}


def test_large_bodies_wait_for_room_and_small_ones_pass(ringway, backends, own):
    proxy = ringway(pool(backends(3), key="json:/user", on_missing_key="reject"), listener={"limits": {"key_body": "256KiB", "key_body_total": "512KiB"}})
    body, owner = padded(200 * KIB), proxy.expected_owners(["alice"])["alice"]
    wires, finish = [own(proxy.connect()) for _ in range(6)], threading.Event()

    def send(wire):
        wire.send(encode_head("POST / HTTP/1.1", {"Host": "h", "Content-Length": len(body)}) + body[:-20])
        finish.wait(20)
        wire.send(body[-20:])
    for wire in wires:
        threading.Thread(target=send, args=[wire], daemon=True).start()
    wait_for(lambda: proxy.metric("key_body_bytes") == 2 * len(body))
    assert proxy.get(method="POST", body=padded(KIB)).backend == owner
    assert proxy.get(method="POST", body=b"{}").status == 400
    finish.set()
    assert {(answer.backend, answer.body) for answer in (wire.response() for wire in wires)} == {(owner, body)}
    assert proxy.metric("key_body_bytes") == 0


def test_a_client_that_stalls_or_leaves_gives_its_room_back(ringway, backends, own):
    proxy = ringway(pool(backends(1), key="json:/user"), listener={"timeouts": {"idle": "500ms"}})
    stalling, leaving = own(proxy.connect()), own(proxy.connect())
    for wire in (stalling, leaving):
        wire.send(encode_head("POST / HTTP/1.1", {"Host": "h", "Content-Length": 1 << 20}) + padded(50 * KIB)[:-30])
    leaving.close()
    assert stalling.response().status == 408
    wait_for(lambda: proxy.metric("key_body_bytes") == 0)


def test_a_limit_can_count_by_the_body_and_a_retry_sends_it_again(ringway, backends):
    servers = backends(2)
    proxy = ringway(pool(servers, key="json:/user"), listener={"rate_limit": {"key": "json:/user", "rate": "1/h"}})
    user = proxy.key_of(*servers)
    servers[0].stop()
    answers = [proxy.get(method="POST", body=padded(300 * KIB, name)) for name in (user, "other", user)]
    assert [answer.status for answer in answers] == [200, 200, 429] and answers[0].body == padded(300 * KIB, user)


def test_answers_and_their_fields_can_come_from_the_body_but_a_login_cannot(ringway, backends):
    user = {"from": "json:/user"}
    routes = [{"match": {"path": "/own"}, "respond": {"body": user}}, {"pool": "p", "response_headers": {"on_success": {"set": {"X-User": user}}}}]
    proxy = ringway(pool(backends(1)), listener={"routes": routes})
    assert proxy.get("/own", method="POST", body=padded(1)).body == b"alice"
    assert proxy.get(method="POST", body=padded(1)).get("X-User") == "alice"
    for key in ("path", "sign_in"):
        proxy.listener["auth"] = {"pool": "p", key: {"template": "/v/{json:/user}"}}
        proxy.save()
        assert "known when the pool is asked" in command("check", "-c", proxy.path, status=2).stderr
