"""nginx configurations for differential tests."""
import re

from . import PEERS, free_port
from .differential import compare, imported

TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


class NginxFile:
    """In its text, PORT and PORT2 are free ports, HERE is `127.0.0.1:PORT`, and B0, B1 and so on are the backends' addresses."""

    def __init__(self, folder, backends=(), http="", stream=""):
        self.port, self.port2, self.path = free_port(), free_port(), folder / "nginx.conf"
        words = {"PORT": self.port, "PORT2": self.port2, "HERE": f"127.0.0.1:{self.port}",
                 **{f"B{i}": backend.address for i, backend in enumerate(backends)}}
        temporary = "".join(f"{kind}_temp_path {folder}/{kind}; " for kind in TEMPORARY)
        text = f"events {{}} http {{ access_log off; {temporary}{http}\n}}"
        if stream:
            text = f"load_module {PEERS}/lib/nginx/modules/ngx_stream_module.so; {text}\nstream {{{stream}\n}}"
        self.path.write_text(re.sub(r"\b(PORT2?|HERE|B\d)\b", lambda word: str(words[word[0]]), text))

    def compare(self, scenario):
        return compare("nginx", self.path, self.port, scenario)

    def imported(self, *flags, status=0):
        return imported("nginx", self.path, *flags, status=status)
