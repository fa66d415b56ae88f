"""What the end-to-end tests are built from: real processes, real sockets, loopback only."""
import itertools
import os
import pathlib
import socket
import time

ROOT = pathlib.Path(__file__).resolve().parents[3]
BINARY = pathlib.Path(os.environ.get("RINGWAY", ROOT / "build/release/ringway"))
ENGINE = os.environ.get("RINGWAY_ENGINE", "auto")
SANITIZED = bool(os.environ.get("RINGWAY_SANITIZED"))
PEERS = ROOT / "build/peers/usr"

# Below the ephemeral range, so that no outgoing connection can take one, and apart for each test process.
_worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_first_port = 11000 + (os.getppid() * 4 + _worker) % 40 * 500
_ports = itertools.cycle(range(_first_port, _first_port + 500))


def free_port():
    for port in _ports:
        try:
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                with socket.socket(socket.AF_INET, kind) as probe:
                    probe.bind(("0.0.0.0", port))
            return port
        except OSError:
            continue


def wait_for(condition, seconds=15):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value


def wait_until_stuck(progress):
    """Returns the value of progress() once it has stopped growing."""
    wait_for(progress)
    seen = -1
    while seen != (seen := progress()):
        time.sleep(0.25)
    return seen


def accepts(port, host="127.0.0.1"):
    try:
        socket.create_connection((host, port), 1).close()
        return True
    except OSError:
        return False


def keys(count, prefix="key"):
    return [f"{prefix}-{i}" for i in range(count)]
