"""Stores that keep what they are given, behind a pool that a test can change."""
from . import keys, wait_for
from .backends import HttpBackend
from .proxy import pool

FOREVER = "700h"  # so long a warming that no key has its turn during a test
HEADER = "X-Previous-Owner"


class Store(HttpBackend):
    """A value for each key and target. `before` may answer in its place."""

    def __init__(self, name, **options):
        self.values = {}
        self.before = lambda call: False
        super().__init__(self.handle, name=name, **options)

    def handle(self, call):
        if self.before(call):
            return
        body, method, place = call.read(), call.request.method, (call.request.get("X-Key"), call.request.target)
        if method in ("DELETE", "PURGE"):
            call.reply(404 if self.values.pop(place, None) is None else 200, self.name.encode())
        elif method in ("PUT", "POST"):
            self.values[place] = body
            call.reply(201)
        elif method == "HEAD":
            call.head(200 if place in self.values else 404, [("Content-Length", 0)])
        else:
            call.reply(*((200, self.values[place]) if place in self.values else (404, b"not at " + self.name.encode())))

    def answer(self, status, method="GET", body=b"", fields=()):
        """From now on, for requests with this method."""
        self.before = lambda call: call.request.method == method and (call.read(), call.reply(status, body, fields))

    def got(self, method="GET", key=None):
        return [request for request in self.requests if request.method == method and key in (None, request.get("X-Key"))]

    def copies(self, key=None):
        return [request for request in self.got("GET", key) if request.get("X-Ringway-Copy")]


class Tier:
    """A proxy in front of the first `size` of `stores`, where each of KEYS has the value "old"."""
    KEYS = keys(60)

    def __init__(self, ringway, stores, size, moves, start=(), **settings):
        self.stores = {store.name: store for store in stores}
        self.proxy = ringway(pool(stores[:size], moves=moves, **settings), **dict(start))
        self.owners = self.before = self.proxy.expected_owners(self.KEYS)
        for key, name in self.owners.items():
            self.stores[name].values[key, "/"] = b"old"

    def change(self, stores=None, **settings):
        """Returns the keys that get another owner."""
        self.proxy.pool.update(settings)
        if stores:
            self.proxy.pool["backends"] = [store.entry() for store in stores]
        self.proxy.reload()
        wait_for(lambda: self.proxy.metric("pool_change_pending") == 0)
        self.proxy.reload()  # which ends once every worker has heard of all that came before it
        self.before, self.owners = self.owners, self.proxy.expected_owners(self.KEYS)
        return [key for key in self.KEYS if self.before[key] != self.owners[key]]

    def old(self, key):
        return self.stores[self.before[key]]

    def new(self, key):
        return self.stores[self.owners[key]]

    def read(self, key, target="/", **options):
        response = self.proxy.get(target, key, **options)
        return response.status, response.body, response.backend

    def send(self, method, key, body=None, target="/"):
        return self.proxy.get(target, key, method=method, body=body)

    def moves(self):
        return self.proxy.api("pools/p")["moves"]

    def wait_phases(self, *phases):
        wait_for(lambda: [move["phase"] for move in self.moves()["active"]] == list(phases))

    def copies(self, result="done", kind="warm"):
        """Once none is under way."""
        wait_for(lambda: self.proxy.metric("move_copies_active") == 0)
        return self.proxy.metric("move_copies_total", kind=kind, result=result)
