"""Fails if a folder of src/ includes one that comes after it, or a library strays from the files that hide it."""
import pathlib
import re
import sys

LAYERS = ["base", "placement", "expr", "net", "http", "kv", "config", "telemetry", "upstream", "route", "proxy", "import",
          "admin", "server", "cli"]
CONFINED = {"boost/asio": "http/h1/parser.cpp", "boost/beast": "http/h1/parser.cpp", "yaml-cpp": "config/document.cpp",
            "re2/": "expr/pattern.cpp"}


def faults(source: pathlib.Path) -> list[str]:
    found = []
    for path in sorted(source.rglob("*.?pp")):
        name = path.relative_to(source)
        allowed = LAYERS[:LAYERS.index(name.parts[0]) + 1]
        for included in re.findall(r'^#include ["<](.*)[">]', path.read_text(), re.MULTILINE):
            folder = included.split("/")[0]
            upward = folder in LAYERS and folder not in allowed or folder == "boost" and name.parts[0] in ("base", "placement", "expr")
            if upward or any(included.startswith(library) and str(name) != home for library, home in CONFINED.items()):
                found.append(f"src/{name} must not include {included}")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults(pathlib.Path(__file__).resolve().parents[1] / "src")) or 0)
