"""HAProxy configurations for the tests of its importer."""
import string
import subprocess
import textwrap

from . import PEERS, free_port
from .differential import compare, imported

DEFAULTS = """
defaults
  mode http
  retries 0
  timeout connect 300ms
  timeout client 30s
  timeout server 30s
"""


class Template(string.Template):
    delimiter = "@@"


class Original:
    """In the text, @@front is an address to bind, @@port its port, and @@b0 the address of that backend."""

    def __init__(self, folder, text, servers=(), defaults=DEFAULTS, **more):
        self.port, self.path = free_port(), folder / "haproxy.cfg"
        names = {"front": f"127.0.0.1:{self.port}", "port": self.port, "folder": folder, **{server.name: server.address for server in servers}, **more}
        self.path.write_text(defaults + Template(textwrap.dedent(text)).substitute(names) + "\n")

    def compare(self, scenario, *flags):
        return compare("haproxy", self.path, self.port, scenario, *flags)

    def imported(self, *flags, status=0):
        return imported("haproxy", self.path, *flags, status=status)


def backend_each(servers):
    """A backend named after each server."""
    return "".join(f"\nbackend {server.name}\n  server s {server.address}" for server in servers)


def version_flags():
    return "--haproxy-version", subprocess.check_output([PEERS / "sbin/haproxy", "-v"], text=True).splitlines()[0]
