import contextlib
import ctypes
import socket

import pytest

from harness import ENGINE, peers
from harness.backends import HttpBackend, echo
from harness.certificates import Authority
from harness.pairings import pairing
from harness.proxy import Proxy


def pytest_sessionstart(session):
    if ENGINE == "io_uring" and not hasattr(session.config, "workerinput") and not has_io_uring():
        pytest.exit("this kernel or container refuses io_uring", returncode=77)


def has_io_uring():
    setup, parameters = 425, (ctypes.c_uint32 * 30)(0, 0, 1 << 12 | 1 << 13)  # with deferred task work
    return ctypes.CDLL(None).syscall(setup, 1, parameters) >= 0


@pytest.fixture
def own():
    """Stops what it is given when the test ends, the last first."""
    with contextlib.ExitStack() as stack:
        def keep(thing):
            stack.callback(getattr(thing, "stop", None) or thing.close)
            return thing
        yield keep


@pytest.fixture
def backends(own):
    return lambda count, handler=echo, **options: [own(HttpBackend(handler, name=f"b{i}", **options)) for i in range(count)]


@pytest.fixture
def ringway(own, tmp_path):
    def start(*args, start=True, listener=(), top=(), pools=(), **options):
        proxy = own(Proxy(tmp_path, *args, listener, top, pools, start=False))
        if start:
            proxy.start(**options)
        return proxy
    return start


@pytest.fixture(params=[("http1", "http1", "plain"), ("http2", "http2", "tls")], ids="-".join)
def either_version(request, ringway, own, authority):
    return pairing(ringway, own, authority, *request.param)


@pytest.fixture
def nginx_backends(own, tmp_path):
    return lambda count: [own(peers.nginx_backend(tmp_path, f"n{i}")) for i in range(count)]


@pytest.fixture
def wrk(own, tmp_path):
    def start(proxy, **options):
        return own(peers.Wrk(tmp_path, proxy.port, **options))
    return start


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture
def full_backlog(own):
    """An address where connecting hangs."""
    listener = own(socket.create_server(("127.0.0.1", 0), backlog=0))
    own(socket.create_connection(listener.getsockname()))
    return f"127.0.0.1:{listener.getsockname()[1]}"
