"""Runs an image's own command and health check under buildah, and sends a request through it.

scripts/image starts this as root, in network and process namespaces of its own.
"""
import http.server
import json
import os
import pathlib
import signal
import subprocess
import sys
import threading
import time
import urllib.request

BACKEND_PORTS = (9001, 9002)  # those of the packaged configuration


class Backend(http.server.BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"hello")

    def log_message(self, format: str, *args: object) -> None:
        pass


def buildah(*words: str) -> str:
    return subprocess.run(["buildah", *words], check=True, text=True, stdout=subprocess.PIPE).stdout.strip()


def proxy_process() -> pathlib.Path:
    [process] = [name.parent for name in pathlib.Path("/proc").glob("[0-9]*/comm") if name.read_text() == "ringway\n"]
    return process


def check(container: str) -> None:
    settings = json.loads(buildah("inspect", container))["Docker"]["config"]
    inside = ["buildah", "run", "--isolation", "chroot", container, "--"]
    with subprocess.Popen([*inside, *settings["Entrypoint"], *settings["Cmd"]], stdin=subprocess.DEVNULL) as proxy:
        try:
            deadline = time.monotonic() + 60
            while subprocess.run([*inside, *settings["Healthcheck"]["Test"][1:]], stderr=subprocess.DEVNULL).returncode != 0:
                if proxy.poll() is not None or time.monotonic() > deadline:
                    sys.exit("The image's health check does not pass.")
                time.sleep(0.2)
            body = urllib.request.build_opener(urllib.request.ProxyHandler({})).open("http://127.0.0.1:8080/", timeout=15).read()
            process = proxy_process()
            user = process.stat().st_uid
            os.kill(int(process.name), signal.SIGTERM)
            status = proxy.wait(60)
        finally:
            proxy.terminate()
    if body != b"hello" or user == 0 or status != 0:
        sys.exit(f"The image answered {body!r} as user {user}, and stopped with status {status}.")
    print(f"The image passed its health check, served a request as user {user}, and stopped cleanly.")


def main() -> None:
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    for port in BACKEND_PORTS:
        threading.Thread(target=http.server.ThreadingHTTPServer(("127.0.0.1", port), Backend).serve_forever, daemon=True).start()
    container = buildah("from", "--pull-never", sys.argv[1])
    try:
        check(container)
    finally:
        buildah("rm", container)


if __name__ == "__main__":
    main()
