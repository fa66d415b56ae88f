"""Other people's programs: nginx, HAProxy, dnsmasq, Redis and wrk."""
import os
import re
import shutil
import signal
import subprocess

from . import PEERS, accepts, free_port, wait_for


class Program:
    def __init__(self, words, port, **options):
        self.words, self.port, self.options = words, port, options
        self.start()

    def start(self):
        self.process = subprocess.Popen(self.words, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, **self.options)
        wait_for(lambda: self.process.poll() is not None or accepts(self.port))
        assert self.process.poll() is None, self.words

    def stop(self):
        self.process.kill()
        self.process.wait()


def nginx(folder, port, http):
    """One process, so that killing it leaves nothing behind."""
    path = folder / f"nginx-{port}.conf"
    temporary = "".join(f"{kind}_temp_path {folder}/{kind}; " for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    path.write_text(f"""daemon off; master_process off; pid {folder}/nginx-{port}.pid;
        events {{ worker_connections 12000; }}
        http {{ access_log off; keepalive_requests 1000000000; {temporary} {http} }}""")
    return Program([PEERS / "sbin/nginx", "-e", "stderr", "-c", path], port)


def nginx_backend(folder, name):
    port = free_port()
    program = nginx(folder, port, f"server {{ listen 127.0.0.1:{port}; add_header X-Served-By {name}; return 200 {name}; }}")
    program.name = name
    program.entry = lambda: {"name": name, "address": f"127.0.0.1:{port}"}
    return program


def haproxy(folder, port, sections):
    path = folder / f"haproxy-{port}.cfg"
    path.write_text(f"global\n maxconn 500\ndefaults\n timeout connect 5s\n timeout client 30s\n timeout server 30s\n{sections}\n")
    return Program([PEERS / "sbin/haproxy", "-db", "-f", path], port)


def redis(folder):
    # redis-tools has the whole server, which goes by the name that it is called.
    port = free_port()
    return Program(["redis-server", "--port", str(port), "--bind", "127.0.0.1", "--save", "", "--dir", folder], port,
                   executable=shutil.which("redis-check-rdb"))


class Dnsmasq(Program):
    """Serves the domain "test", and asks nobody else."""

    def __init__(self, folder, hosts=(), lines=()):
        port = free_port()
        self.hosts_path, self.lines_path = folder / f"hosts-{port}", folder / f"dnsmasq-{port}.conf"
        self.hosts_path.write_text("".join(f"{ip} {name}\n" for ip, name in hosts))
        self.lines_path.write_text("\n".join(lines))
        self.settings = {"dns": {"servers": [f"127.0.0.1:{port}"], "min_ttl": "50ms", "timeout": "1s", "hold": "100ms"}}
        super().__init__([shutil.which("dnsmasq", path="/usr/sbin:" + os.environ["PATH"]), "--no-daemon", f"--port={port}",
                          "--listen-address=127.0.0.1", "--bind-interfaces", "--no-resolv", "--no-hosts", "--local=/test/",
                          f"--addn-hosts={self.hosts_path}", f"--conf-file={self.lines_path}"], port, stderr=subprocess.DEVNULL)

    def set_hosts(self, hosts):
        self.hosts_path.write_text("".join(f"{ip} {name}\n" for ip, name in hosts))
        self.process.send_signal(signal.SIGHUP)

    def set_lines(self, lines):
        self.stop()
        self.lines_path.write_text("\n".join(lines))
        self.start()


class Wrk:
    """Keep-alive load with many keys, until finish() or for a minute at most."""

    def __init__(self, folder, port, connections=16, headers=()):
        script = folder / "keys.lua"
        script.write_text('request = function() wrk.headers["X-Key"] = "key-" .. math.random(1000) return wrk.format() end')
        flags = [word for header in headers for word in ("-H", header)]
        self.process = subprocess.Popen(["wrk", "-t1", f"-c{connections}", "-d60s", "--timeout", "20s", "-s", script, *flags,
                                         f"http://127.0.0.1:{port}/"], stdout=subprocess.PIPE, text=True)

    def finish(self):
        """Asserts that no request failed."""
        self.process.send_signal(signal.SIGINT)
        report = self.process.communicate()[0]
        assert "Socket errors" not in report and "Non-2xx" not in report, report
        assert int(re.search(r"(\d+) requests in", report)[1]) > 100, report

    def stop(self):
        self.process.kill()
        self.process.wait()
