"""A name server that says what a test tells it to, over UDP and TCP."""
import collections
import ipaddress
import socketserver
import struct
import threading

from . import free_port

SERVFAIL, NXDOMAIN, REFUSED, SILENCE = 2, 3, 5, -1
A, CNAME, AAAA, SRV = 1, 5, 28, 33
Alias = collections.namedtuple("Alias", "target ttl")
Service = collections.namedtuple("Service", "target port")


def encoded(name):
    return b"".join(bytes([len(label)]) + label.encode() for label in [*name.split("."), ""])


class NameServer:
    """`zone` maps a name to addresses, aliases and services, to a function that gives those, or to a failure."""

    def __init__(self, zone, ttl=0):
        self.zone, self.ttl, self.asked = zone, ttl, collections.Counter()
        port = free_port()
        self.address = f"127.0.0.1:{port}"
        owner = self

        class Datagrams(socketserver.BaseRequestHandler):
            def handle(self):
                question, sender = self.request
                if reply := owner.reply(question, 512):
                    sender.sendto(reply, self.client_address)

        class Stream(socketserver.StreamRequestHandler):
            def handle(self):
                while size := self.rfile.read(2):
                    reply = owner.reply(self.rfile.read(int.from_bytes(size, "big")), 65535)
                    self.wfile.write(struct.pack("!H", len(reply)) + reply)

        self.servers = [socketserver.UDPServer(("127.0.0.1", port), Datagrams),
                        socketserver.ThreadingTCPServer(("127.0.0.1", port), Stream)]
        for server in self.servers:
            server.daemon_threads = True
            threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        for server in self.servers:
            server.shutdown()
            server.server_close()

    def records(self, name, entries, wanted):
        if callable(entries):
            entries = entries() if wanted != AAAA else []
        for entry in entries:
            if isinstance(entry, Alias):
                kind, ttl, data = CNAME, entry.ttl, encoded(entry.target)
            elif isinstance(entry, Service):
                kind, ttl, data = SRV, self.ttl, struct.pack("!3H", 0, 1, entry.port) + encoded(entry.target)
            else:
                data = ipaddress.ip_address(entry).packed
                kind, ttl = A if len(data) == 4 else AAAA, self.ttl
            if kind in (wanted, CNAME):
                yield encoded(name) + struct.pack("!HHIH", kind, 1, ttl, len(data)) + data
            if kind == CNAME:
                yield from self.records(entry.target, self.zone[entry.target], wanted)

    def reply(self, question, room):
        end = question.index(0, 12)
        labels, rest = [], question[12:end]
        while rest:
            labels.append(rest[1:1 + rest[0]].decode().lower())
            rest = rest[1 + rest[0]:]
        name, wanted = ".".join(labels), int.from_bytes(question[end + 1:end + 3], "big")
        self.asked[name] += 1
        entries = self.zone.get(name, NXDOMAIN)
        if entries == SILENCE:
            return None
        code, records = (entries, []) if isinstance(entries, int) else (0, list(self.records(name, entries, wanted)))
        truncated = end + 5 + sum(map(len, records)) > room
        records = [] if truncated else records
        head = struct.pack("!5H", 0x8580 | truncated << 9 | code, 1, len(records), 0, 0)
        return question[:2] + head + question[12:end + 5] + b"".join(records)
