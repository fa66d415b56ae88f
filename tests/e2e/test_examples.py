"""The shipped examples that route by values, run as they are, but for their addresses."""
import collections

import yaml

from harness import ROOT


def run_example(name, ringway, backends):
    """Each backend is named POOL-N."""
    example = yaml.safe_load((ROOT / "conf/examples" / name).read_text())
    for pool, settings in example["pools"].items():
        servers = backends(len(settings["backends"]))
        for number, server in enumerate(servers):
            server.name = f"{pool}-{number}"
        settings["backends"] = [server.entry() for server in servers]
    listener = {"pool": None, **example["listeners"][0]}
    del listener["listen"]
    proxy = ringway(None, listener=listener, start=False)
    proxy.config["pools"] = example["pools"]
    proxy.start()
    return proxy


def test_matrix_workers_keep_users_and_rooms_together(ringway, backends):
    proxy = run_example("matrix-workers.yaml", ringway, backends)
    users, rooms = set(), set()
    with proxy.connect() as wire:
        for i in range(30):
            [worker] = {wire.request("/_matrix/client/v3/sync?since=1", {"Authorization": f"Bearer syt_user{i}_phone_1"}).backend,
                        wire.request(f"/_matrix/client/r0/sync?access_token=syt_user{i}_laptop_2").backend}
            users.add(worker)
            [worker] = {wire.request(f"/_matrix/client/v3/rooms/!r{i}:example.org/messages").backend,
                        wire.request(f"/_matrix/client/r0/rooms/%21r{i}%3aexample.org/event/%24a%2Fb").backend}
            rooms.add(worker)
        assert (users, rooms) == ({"sync-0", "sync-1", "sync-2"}, {"rooms-0", "rooms-1", "rooms-2"})
        assert wire.request("/_matrix/federation/v1/version").backend.startswith("federation")
        assert wire.request("/_matrix/client/v3/login").backend == "main-0"
        assert [wire.request(path).status for path in ("/_synapse/admin/v2/users", "/_synapse%2Fadmin/v2/users")] == [403, 400]


def test_the_canary_keeps_each_visitor_on_one_side_from_the_first_request(ringway, backends):
    proxy = run_example("sticky-canary.yaml", ringway, backends)
    sides = collections.Counter()
    with proxy.connect() as wire:
        for _ in range(400):
            first = wire.request()
            assert wire.request("/", {"Cookie": first.get("Set-Cookie").split(";")[0]}).backend == first.backend
            sides[first.backend.split("-")[0]] += 1
        assert 2 <= sides["canary"] <= 50
        assert wire.request("/", {"X-Canary": "always"}).backend == "canary-0"
