"""The same job, configured as well as each proxy allows: one worker, kept backend connections, no access log."""
import dataclasses
import json
import os
import pathlib
import re
from collections.abc import Callable

from processes import GROUP, HAPROXY, NGINX, RINGWAY, self_description, version_of

BACKEND, TCP_BACKEND, UDP_BACKEND = range(7100, 7103)
CIPHER = "TLS_AES_128_GCM_SHA256"


@dataclasses.dataclass(frozen=True)
class Setup:
    """One proxy's folder and ports, and the shape of its job."""
    folder: pathlib.Path
    http: int = 7110
    backends: int = 4
    routes: int = 0
    tls: bool = False
    bulk: bool = False  # lets the peers splice, or use large buffers, where that helps them

    @property
    def https(self) -> int:
        return self.http + 1

    @property
    def raw(self) -> int:
        """For TCP and for UDP."""
        return self.http + 2

    def hosts(self) -> list[str]:
        return [f"127.0.{1 + i // 250}.{1 + i % 250}" for i in range(self.backends)]

    def sites(self) -> list[str]:
        """The load asks for the last."""
        return [f"site{i}.example.com" for i in range(self.routes - 1)] + ["www.example.com"] * bool(self.routes)

    def write(self, name: str, text: str) -> str:
        (self.folder / name).write_text(text)
        return str(self.folder / name)


def ringway(setup: Setup, engine: str) -> list[str]:
    def pool(key: str, addresses: list[str], **more: object) -> dict[str, object]:
        return {"key": key, "backends": addresses, "health_check": "off", **more}

    def web(port: int, **more: object) -> dict[str, object]:
        return dict(more, listen=f"127.0.0.1:{port}", pool="web", routes=[{"match": {"host": site}, "pool": "web"} for site in setup.sites()])

    secure = [web(setup.https, tls={"certificates": [{"cert": "../site.pem", "key": "../site.pem"}]})] * setup.tls
    return [RINGWAY, "run", "-c", setup.write("ringway.json", json.dumps({
        "workers": 1, "io_engine": engine, "log": {"level": "error"}, "admin": {"listen": f"127.0.0.1:{setup.http + 3}"},
        "listeners": [web(setup.http), *secure,
                      {"listen": f"127.0.0.1:{setup.raw}", "protocol": "tcp", "pool": "tcp"},
                      {"listen": f"127.0.0.1:{setup.raw}", "protocol": "udp", "pool": "udp"}],
        "pools": {"web": pool("header:X-Key", [f"{host}:{BACKEND}" for host in setup.hosts()], timeouts={"idle": "60s"}),
                  "tcp": pool("client_ip", [f"127.0.0.1:{TCP_BACKEND}"]), "udp": pool("client_ip", [f"127.0.0.1:{UDP_BACKEND}"])}}))]


def haproxy(setup: Setup) -> list[str]:
    servers = "\n".join(f"  server s{i} {host}:{BACKEND}" for i, host in enumerate(setup.hosts()))
    sites = setup.write("sites.map", "".join(f"{site} web\n" for site in setup.sites()))
    splice = "option splice-request\n  option splice-response"
    return [HAPROXY, "-db", "-f", setup.write("haproxy.cfg", f"""
global
  nbthread 1
  maxconn 9500
  maxpipes 64
  tune.pipesize 262144
  ssl-default-bind-ciphersuites {CIPHER}
defaults
  timeout connect 10s
  timeout client 60s
  timeout server 60s
  {splice if setup.bulk else ""}
frontend clients
  mode http
  bind 127.0.0.1:{setup.http}
  {f"bind 127.0.0.1:{setup.https} ssl crt {setup.folder.parent}/site.pem curves {GROUP} alpn h2,http/1.1" if setup.tls else ""}
  {f"use_backend %[req.hdr(host),lower,map({sites})]" if setup.routes else ""}
  default_backend web
backend web
  mode http
  option forwardfor
  http-reuse always
  balance hdr(X-Key)
  hash-type consistent
  default-server pool-purge-delay 60s
{servers}
listen tcp
  bind 127.0.0.1:{setup.raw}
  balance source
  server s 127.0.0.1:{TCP_BACKEND}
""")]


def nginx_command(setup: Setup, name: str, http: str, stream: str = "", connections: int = 10_000) -> list[str]:
    temporary = " ".join(f"{kind}_temp_path {setup.folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    module = pathlib.Path(NGINX).resolve().parents[1] / "lib/nginx/modules/ngx_stream_module.so"
    return [NGINX, "-e", "stderr", "-c", setup.write(f"{name}.conf", f"""
{f"load_module {module};" if "--with-stream=dynamic" in self_description(NGINX, "-V") else ""}
{"user root;" if os.geteuid() == 0 else ""} daemon off; master_process off; pid {setup.folder}/{name}.pid; error_log stderr crit;
events {{ worker_connections {connections}; }}
http {{ access_log off; keepalive_requests 1000000000; {temporary} {http} }}
stream {{ {stream} }}
""")]


def nginx(setup: Setup) -> list[str]:
    servers = " ".join(f"server {host}:{BACKEND};" for host in setup.hosts())
    location = "location / { proxy_pass http://web; }"
    sites = " ".join(f"server {{ listen 127.0.0.1:{setup.http}; server_name {site}; {location} }}" for site in setup.sites())
    http2 = "; http2 on" if [int(part) for part in re.findall(r"\d+", version_of(NGINX))] >= [1, 25, 1] else " http2"
    secure = f"""listen 127.0.0.1:{setup.https} ssl{http2}; ssl_ecdh_curve {GROUP}; ssl_certificate {setup.folder.parent}/site.pem;
        ssl_certificate_key {setup.folder.parent}/site.pem; ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites {CIPHER};"""
    buffer = "proxy_buffer_size 64k;" if setup.bulk else ""
    return nginx_command(setup, "nginx", f"""
        upstream web {{ hash $http_x_key consistent; {servers} keepalive 4000; keepalive_requests 1000000000; }}
        proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header Host $http_host;
        proxy_set_header X-Forwarded-For $remote_addr; server_names_hash_max_size 8192;
        {buffer + " proxy_buffers 4 64k; proxy_buffering off;" if setup.bulk else ""}
        server {{ listen 127.0.0.1:{setup.http} backlog=4096; {secure if setup.tls else ""} {location} }} {sites}""", f"""
        server {{ listen 127.0.0.1:{setup.raw} backlog=4096; proxy_pass 127.0.0.1:{TCP_BACKEND}; proxy_half_close on; {buffer} }}
        server {{ listen 127.0.0.1:{setup.raw} udp; proxy_pass 127.0.0.1:{UDP_BACKEND}; }}""")


def web_backend(setup: Setup) -> list[str]:
    """One nginx that answers on every 127.x address, so it can stand for any number of backends."""
    setup.write("1m", "x" * (1 << 20))
    return nginx_command(setup, "backend", f"""server {{
        listen {BACKEND} backlog=4096; allow 127.0.0.0/8; deny all; sendfile on; root {setup.folder};
        location = /1k {{ return 200 "{"x" * 1024}"; }} }}""", connections=19_000)


def versions() -> str:
    return f"Ringway {version_of(RINGWAY, '--version')}, HAProxy {version_of(HAPROXY)}, nginx {version_of(NGINX)}"


CONTENDERS: dict[str, Callable[[Setup], list[str]]] = {
    "Ringway epoll": lambda setup: ringway(setup, "epoll"),
    "Ringway io_uring": lambda setup: ringway(setup, "io_uring"),
    "HAProxy": haproxy,
    "nginx": nginx,
}
