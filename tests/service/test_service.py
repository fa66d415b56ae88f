"""The Debian package under a real systemd. These tests install and purge it, so scripts/test-service gives them a system of their own."""
import os
import pathlib
import signal
import subprocess
import sys
import threading
import time

import pytest

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "e2e"))

from harness import accepts, wait_for  # noqa: E402
from harness.backends import HttpBackend  # noqa: E402
from harness.peers import Wrk  # noqa: E402
from harness.proxy import pool, write_yaml  # noqa: E402
from harness.wire import Wire, connect, fetch  # noqa: E402

PACKAGE = os.environ.get("RINGWAY_DEB")
CONFIGURATION = pathlib.Path("/etc/ringway/ringway.yaml")
LOG = pathlib.Path("/var/log/ringway/access.log")
PORT = 8080

pytestmark = pytest.mark.skipif(not PACKAGE, reason="run scripts/test-service")


def run(*words, check=True):
    result = subprocess.run(words, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert not check or result.returncode == 0, result.stdout
    return result


def state(name, unit="ringway"):
    return run("systemctl", "show", "--value", "--property", name, unit).stdout.strip()


class Service:
    def __init__(self):
        self.release = threading.Event()
        self.backend = HttpBackend(lambda call: (call.request.target != "/slow" or self.release.wait(100)) and call.reply(body=b"done"), name="b")
        self.cursor = run("journalctl", "--lines=1", "--show-cursor").stdout.split()[-1]

    def configure(self, **top):
        write_yaml(CONFIGURATION, {"listeners": [{"listen": PORT, "pool": "p"}], "pools": {"p": pool([self.backend])}, **top})
        run("systemctl", "reload", "ringway")

    def journal(self):
        return run("journalctl", "--unit=ringway", "--after-cursor", self.cursor).stdout

    def slow_request(self):
        wire = Wire(connect(PORT))
        wire.send(b"GET /slow HTTP/1.1\r\nHost: a\r\n\r\n")
        wait_for(lambda: any(request.target == "/slow" for request in self.backend.requests))
        return wire

    def hand_over(self):
        before = state("MainPID")
        run("systemctl", "kill", "--kill-whom=main", "--signal=USR2", "ringway")
        wait_for(lambda: state("MainPID") != before)


@pytest.fixture
def service():
    pathlib.Path("/usr/sbin/policy-rc.d").unlink(missing_ok=True)
    installed = Service()
    run("dpkg", "--install", PACKAGE)
    yield installed
    installed.release.set()
    print(installed.journal())
    run("dpkg", "--purge", "ringway")
    run("rm", "-rf", "/run/systemd/system/ringway.service.d", "/etc/ringway")
    run("systemctl", "reset-failed")
    installed.backend.stop()


def test_installing_starts_and_enables_it_without_root(service):
    assert (state("ActiveState"), state("UnitFileState"), state("UnitFileState", "ringway.socket")) == ("active", "enabled", "disabled")
    assert accepts(PORT) and pathlib.Path("/proc", state("MainPID")).stat().st_uid != 0


@pytest.mark.parametrize("change, message", [({"workerz": 2}, 'did you mean "workers"'), ({"io_engine": "epoll"}, "io_engine cannot change")])
def test_a_refused_reload_fails(service, change, message):
    service.configure()
    with pytest.raises(AssertionError, match="failed"):
        service.configure(**change)
    wait_for(lambda: message in service.journal())
    assert state("ActiveState") == "active" and fetch(PORT, "/").body == b"done"
    service.configure()


@pytest.mark.parametrize("request_starts", ["with no hand-over", "before a hand-over", "after a hand-over"])
def test_stopping_waits_for_requests_beyond_the_units_timeout(service, request_starts):
    override = pathlib.Path("/run/systemd/system/ringway.service.d/short.conf")
    override.parent.mkdir()
    override.write_text("[Service]\nTimeoutStopSec=1s\n")
    run("systemctl", "daemon-reload")
    service.configure()
    if request_starts == "after a hand-over":
        service.hand_over()
    with service.slow_request() as wire:
        if request_starts == "before a hand-over":
            service.hand_over()
        run("systemctl", "stop", "--no-block", "ringway")
        wait_for(lambda: not accepts(PORT))
        time.sleep(2)  # the timeout must pass
        assert state("ActiveState") == "deactivating"
        service.release.set()
        assert wire.response().body == b"done"
    wait_for(lambda: state("ActiveState") != "deactivating")
    assert (state("ActiveState"), state("Result")) == ("inactive", "success")


def test_a_successor_that_crashes_is_seen_while_its_predecessor_drains(service):
    service.configure()
    with service.slow_request():
        service.hand_over()
        os.kill(int(state("MainPID")), signal.SIGKILL)
        wait_for(lambda: "status=9/KILL" in service.journal())
        service.release.set()
    wait_for(lambda: (state("NRestarts"), state("ActiveState")) == ("1", "active"))


def test_an_upgrade_drops_no_request(service, tmp_path):
    service.configure()
    before, load = state("MainPID"), Wrk(tmp_path, PORT, connections=4, headers=["Connection: close"])
    try:
        with service.slow_request() as wire:
            wait_for(lambda: len(service.backend.requests) > 100)
            assert "has handed over" in run("dpkg", "--install", PACKAGE).stdout
            assert state("MainPID") != before and os.readlink(f"/proc/{state('MainPID')}/exe") == "/usr/bin/ringway"
            service.release.set()
            assert wire.response().body == b"done"
        wait_for(lambda: not os.path.exists(f"/proc/{before}"))
        load.finish()
    finally:
        load.stop()
    service.configure()


def test_an_upgrade_that_cannot_start_leaves_the_old_process_serving(service):
    service.configure()
    before = state("MainPID")
    CONFIGURATION.write_text("broken: [")
    assert "has not taken over" in run("dpkg", "--install", PACKAGE).stdout
    assert state("MainPID") == before and fetch(PORT, "/").body == b"done"


def test_an_upgrade_leaves_a_disabled_service_alone(service):
    run("systemctl", "disable", "--now", "ringway")
    run("dpkg", "--install", PACKAGE)
    assert (state("ActiveState"), state("UnitFileState")) == ("inactive", "disabled")


def test_the_systems_policy_can_forbid_starts_and_upgrades(service):
    policy = pathlib.Path("/usr/sbin/policy-rc.d")
    policy.write_text("#!/bin/sh\nexit 101\n")
    policy.chmod(0o755)
    before = state("MainPID")
    run("dpkg", "--install", PACKAGE)
    assert state("MainPID") == before
    run("systemctl", "stop", "ringway")
    run("dpkg", "--install", PACKAGE)
    assert state("ActiveState") == "inactive"


def test_connections_wait_on_the_socket_unit_through_a_restart(service):
    service.configure()
    run("systemctl", "stop", "ringway")
    run("systemctl", "enable", "--now", "ringway.socket")
    assert fetch(PORT, "/").body == b"done"
    assert "has handed over" in run("dpkg", "--install", PACKAGE).stdout
    run("systemctl", "stop", "ringway.service")
    assert fetch(PORT, "/").body == b"done"
    run("dpkg", "--purge", "ringway")
    assert not accepts(PORT) and not list(pathlib.Path("/etc/systemd").rglob("ringway*"))


def test_logs_rotate(service):
    service.configure(access_log={"path": str(LOG)})
    fetch(PORT, "/first")
    wait_for(lambda: "/first" in LOG.read_text())
    run("logrotate", "--force", "/etc/logrotate.d/ringway")
    wait_for(lambda: "access log reopened" in service.journal())
    fetch(PORT, "/second")
    wait_for(lambda: "/second" in LOG.read_text())
    assert "/first" in LOG.with_suffix(".log.1").read_text() and "/first" not in LOG.read_text()


def test_removing_keeps_the_configuration_and_purging_leaves_nothing(service):
    service.configure(access_log={"path": str(LOG)})
    run("dpkg", "--remove", "ringway")
    assert not accepts(PORT) and CONFIGURATION.exists() and LOG.exists()
    run("logrotate", "--force", "/etc/logrotate.d/ringway")
    run("dpkg", "--install", PACKAGE)
    assert state("UnitFileState") == "enabled" and fetch(PORT, "/").body == b"done"
    run("dpkg", "--purge", "ringway")
    assert run("find", "/etc", "/var/log", "/var/lib/systemd", "/usr/bin", "/usr/share", "/usr/lib", "-name", "*ringway*").stdout == ""
