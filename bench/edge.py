"""What a rate limit, an authentication sub-request and gzip cost, in CPU time for each request, beside nginx doing the same."""
import json
import random

from contenders import BACKEND, Setup, nginx_command
from processes import RINGWAY
from routes import Command, Duel, hold_all, parser_for

LEVEL = 4
# Every request is counted, and none is refused.
RATE, BURST = 1_000_000, 100_000


def backend(setup: Setup) -> list[str]:
    words = random.Random(1).choices([f"word{i}" for i in range(300)], k=3000)
    page = "".join(f'<li class="item"><a href="/{words[i]}">{" ".join(words[i:i + 6])}</a></li>\n' for i in range(0, len(words), 6))
    for size in (4, 32):
        setup.write(f"{size}k.html", page[:size * 1024])
    listen = " ".join(f"listen {host}:{BACKEND} backlog=4096;" for host in ["127.0.0.1", *setup.hosts()])
    return nginx_command(setup, "backend", f"""server {{ {listen} root {setup.folder}; open_file_cache max=10;
        location = /1k {{ return 200 "{"x" * 1024}"; }}
        location = /verify {{ add_header X-User alice; return 204; }} }}""")


def ringway(engine: str, **stages: object) -> Command:
    def command(setup: Setup) -> list[str]:
        kept = {"health_check": "off", "timeouts": {"idle": "60s"}}
        return [RINGWAY, "run", "-c", setup.write("ringway.json", json.dumps({
            "workers": 1, "io_engine": engine, "log": {"level": "error"}, "admin": "off",
            "listeners": [{"listen": f"127.0.0.1:{setup.http}", "pool": "web", **stages}],
            "pools": {"web": {"key": "header:X-Key", "backends": [f"{host}:{BACKEND}" for host in setup.hosts()], **kept},
                      "sso": {"algorithm": "round_robin", "backends": [f"127.0.0.1:{BACKEND}"], **kept}}}))]
    return command


def nginx(in_location: str) -> Command:
    def command(setup: Setup) -> list[str]:
        servers = " ".join(f"server {host}:{BACKEND};" for host in setup.hosts())
        kept = "keepalive 4000; keepalive_requests 1000000000;"
        usual = 'proxy_set_header Connection ""; proxy_set_header Host $http_host; proxy_set_header X-Forwarded-For $remote_addr;'
        return nginx_command(setup, "nginx", f"""
            upstream web {{ hash $http_x_key consistent; {servers} {kept} }}
            upstream sso {{ server 127.0.0.1:{BACKEND}; {kept} }}
            limit_req_zone $http_x_key zone=keys:16m rate={RATE}r/s; proxy_http_version 1.1;
            server {{ listen 127.0.0.1:{setup.http} backlog=4096;
                location / {{ proxy_pass http://web; {usual} {in_location} }}
                location = /verify {{ internal; proxy_pass http://sso; proxy_pass_request_body off; {usual}
                    proxy_set_header Content-Length ""; proxy_set_header X-Forwarded-Method $request_method;
                    proxy_set_header X-Forwarded-Host $http_host; proxy_set_header X-Forwarded-Uri $request_uri; }} }}""")
    return command


def duels(engine: str) -> list[Duel]:
    gzip = ringway(engine, compress={"algorithms": "gzip", "level": LEVEL})
    their_gzip = nginx(f"gzip on; gzip_comp_level {LEVEL}; gzip_vary on; proxy_buffer_size 64k; proxy_buffers 4 64k;")
    return [Duel("A rate limit over 10,000 keys, over nginx", ringway(engine, rate_limit={"key": "header:X-Key", "rate": f"{RATE}/s", "burst": BURST}),
                 nginx(f"limit_req zone=keys burst={BURST} nodelay;"), 0.85),
            Duel("A sub-request, over nginx", ringway(engine, auth={"pool": "sso", "path": "/verify", "copy_headers": "X-User"}),
                 nginx("auth_request /verify; auth_request_set $user $upstream_http_x_user; proxy_set_header X-User $user;"), 0.85),
            *(Duel(f"gzip of {size} KiB, over nginx", gzip, their_gzip, 1.0, f"/{size}k.html") for size in (4, 32))]


if __name__ == "__main__":
    hold_all(parser_for(__doc__).parse_args(), backend, duels)
