"""Tests that change the system: each runs in network and mount namespaces of its own, with only loopback."""
import functools
import os
import pathlib
import subprocess
import sys

import pytest

from . import ROOT

UNSHARE = ["unshare", "--map-root-user", "--net", "--mount"]
MARK = "RINGWAY_ISOLATED"


def isolated(test):
    """Runs the test again in a pytest of its own, inside the namespaces."""
    @functools.wraps(test)
    def run(*args, **kwargs):
        if MARK in os.environ:
            ip("link set lo up")
            return test(*args, **kwargs)
        if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0:
            pytest.skip("this system refuses namespaces")
        name = os.environ["PYTEST_CURRENT_TEST"].removesuffix(" (call)")
        inner = subprocess.run([*UNSHARE, sys.executable, "-m", "pytest", "-q", "--tb=short", name], cwd=ROOT,
                               env={**os.environ, MARK: "1"}, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert inner.returncode == 0, inner.stdout
    return run


def _demand_isolation():
    assert MARK in os.environ, "only an @isolated test may change the system"


def ip(words):
    _demand_isolation()
    subprocess.run(["ip", *words.split()], check=True, env={"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"})


def set_network(name, value):
    """Sets the sysctl net.NAME."""
    _demand_isolation()
    pathlib.Path("/proc/sys/net", *name.split(".")).write_text(str(value))


def replace_file(path, text, folder):
    """Returns a path in `folder` through which it can be written again."""
    _demand_isolation()
    (own := folder / os.path.basename(path)).write_text(text)
    subprocess.run(["mount", "--bind", own, path], check=True)
    return own
