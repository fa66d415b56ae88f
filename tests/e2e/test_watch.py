"""`watch: true` reloads when the configuration or one of its files changes."""
import shutil
import ssl
import threading
import time

import pytest
import yaml

from harness import wait_for
from harness.name_server import NameServer
from harness.proxy import pool

QUIET = 1.5  # longer than a watch takes to act, where the test is that it does not


def reloads(proxy, result):
    return proxy.metric("config_reloads_total", result=result)


def answer(proxy, text):
    proxy.listener["routes"] = [{"respond": {"status": 200, "body": text}}]


def wait_for_answer(proxy, text):
    wait_for(lambda: proxy.get().body == text.encode())


def presents(proxy, identity):
    with open(identity["cert"]) as wanted:
        return ssl.get_server_certificate(("127.0.0.1", proxy.port)) == wanted.read()


@pytest.fixture
def proxy(ringway, backends):
    return ringway(pool(backends(1)), top={"watch": True})


def test_a_broken_or_missing_file_changes_nothing_and_watching_goes_on(proxy):
    for failures, spoil in enumerate([lambda: proxy.path.write_text("broken: ["), proxy.path.unlink], 1):
        before = proxy.get().body
        spoil()
        wait_for(lambda: reloads(proxy, "failure") >= failures)
        assert proxy.get().body == before
        answer(proxy, f"mended {failures}")
        proxy.save()
        wait_for_answer(proxy, f"mended {failures}")


def write_in_halves(proxy, meanwhile):
    """`meanwhile` runs between them, and returns how many reloads there should have been before the second."""
    answer(proxy, "whole")
    text = yaml.safe_dump({name: proxy.config[name] for name in [*proxy.config.keys() - {"listeners"}, "listeners"]}, sort_keys=False)
    half = text.index("  routes:")
    with proxy.path.open("w") as file:
        file.write(text[:half])
        file.flush()
        expected = meanwhile()
        time.sleep(QUIET)
        assert reloads(proxy, "success") + reloads(proxy, "failure") == expected
        file.write(text[half:])
    wait_for_answer(proxy, "whole")


def test_a_half_written_file_is_not_read_though_it_is_valid(proxy):
    write_in_halves(proxy, lambda: 0)


def test_a_change_that_waited_for_a_slow_reload_waits_for_a_writer_too(proxy, own):
    released = threading.Event()
    dns = own(NameServer({"slow.test": lambda: released.wait(30) and ["127.0.0.2"]}, ttl=30))
    proxy.config["dns"] = {"servers": [dns.address], "timeout": "30s"}
    proxy.config["pools"]["slow"] = pool([{"dns": "slow.test.:9"}])
    proxy.save()
    wait_for(lambda: dns.asked)
    proxy.save()
    time.sleep(QUIET)

    def finish_the_reload():
        released.set()
        wait_for(lambda: reloads(proxy, "success"))
        return 1
    write_in_halves(proxy, finish_the_reload)


def test_a_reload_turns_watching_off_and_on(proxy):
    proxy.config["watch"] = False
    proxy.save()
    wait_for(lambda: reloads(proxy, "success") == 1)
    proxy.save()
    time.sleep(QUIET)
    assert reloads(proxy, "success") == 1
    proxy.config["watch"] = True
    proxy.reload()
    answer(proxy, "watched")
    proxy.save()
    wait_for_answer(proxy, "watched")


def test_a_mounted_secret_is_followed_through_its_swaps(ringway, backends, authority, tmp_path):
    def mount(generation):
        identity = authority.issue("localhost")
        (folder := tmp_path / f"..{generation}").mkdir()
        for name, path in identity.items():
            shutil.copy(path, folder / name)
        (tmp_path / "..next").symlink_to(folder.name)
        (tmp_path / "..next").replace(tmp_path / "..data")
        shutil.rmtree(tmp_path / f"..{generation - 1}", ignore_errors=True)
        return identity

    mount(0)
    for name in ("cert", "key"):
        (tmp_path / name).symlink_to(f"..data/{name}")
    proxy = ringway(pool(backends(1)), listener={"tls": {"certificates": [{"cert": "cert", "key": "key"}]}}, top={"watch": True})
    for generation in (1, 2):
        identity = mount(generation)
        wait_for(lambda: presents(proxy, identity))


def test_a_certificate_waits_for_its_key(ringway, backends, authority):
    files, renewed = authority.issue("localhost"), authority.issue("localhost")
    proxy = ringway(pool(backends(1)), listener={"tls": {"certificates": [files]}}, top={"watch": True})
    shutil.copy(renewed["cert"], files["cert"])
    wait_for(lambda: reloads(proxy, "failure"))
    assert not presents(proxy, renewed)
    shutil.copy(renewed["key"], files["key"])
    wait_for(lambda: presents(proxy, renewed))


def test_a_file_that_a_refused_configuration_lacked_is_awaited(proxy, tmp_path):
    proxy.config["admin"]["token_file"] = "token"
    proxy.save()
    wait_for(lambda: reloads(proxy, "failure"))
    for token in ("first", "second"):
        (tmp_path / "token").write_text(token)
        wait_for(lambda: proxy.admin("/api/v1/pools").status == 401)
        wait_for(lambda: proxy.admin("/api/v1/pools", headers={"Authorization": f"Bearer {token}"}).status == 200)
