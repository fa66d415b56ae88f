"""A Kubernetes API server: the real one under scripts/with-kubernetes, or else a mock that a test compares with it."""
import base64
import contextlib
import http.client
import json
import os
import pathlib
import queue
import select
import socket
import ssl
import threading
import time
import urllib.parse

from .backends import Hangup, HttpBackend, TcpServer
from .proxy import write_yaml
from .wire import chunk, connect, last_chunk

REAL = os.environ.get("RINGWAY_CLUSTER")
ACCOUNT = "secrets/kubernetes.io/serviceaccount"
SLICES = "/apis/discovery.k8s.io/v1/namespaces/{}/endpointslices"
SERVICE_LABEL = "kubernetes.io/service-name"


def pod_ip(number):
    """The real server refuses loopback addresses."""
    return f"10.77.1.{number}" if REAL else f"127.0.1.{number}"


def endpoint(name, ip, zone=None, hostname=None, **conditions):
    fields = {"addresses": [ip], "conditions": conditions, "hostname": hostname, "targetRef": name and {"kind": "Pod", "name": name}, "zone": zone}
    return {key: value for key, value in fields.items() if value is not None}


class Cluster:
    """Clients reach the server through a relay, which stands for the network between them."""

    def __init__(self, port, ca, token, admin_token):
        self.port, self.ca, self.token, self.admin_token = port, ca, token, admin_token
        self.relay = TcpServer(self._relay)

    def _relay(self, client):
        with connect(self.port) as server:
            while True:
                for source in select.select([client, server], [], [])[0]:
                    if not (data := source.recv(1 << 16)):
                        return
                    (server if source is client else client).sendall(data)

    def stop(self):
        self.relay.stop()

    def kubeconfig(self, folder, host="127.0.0.1", user=None, cluster=()):
        authority = base64.b64encode(pathlib.Path(self.ca).read_bytes()).decode()
        return str(write_yaml(folder / "kubeconfig", {
            "apiVersion": "v1", "kind": "Config", "current-context": "here",
            "clusters": [{"name": "c", "cluster": {"server": f"https://{host}:{self.relay.port}", "certificate-authority-data": authority, **dict(cluster)}}],
            "users": [{"name": "u", "user": {"token": self.token} if user is None else user}],
            "contexts": [{"name": "there", "context": {"cluster": "c", "user": "u", "namespace": "kube-system"}},
                         {"name": "here", "context": {"cluster": "c", "user": "u"}}]}))

    @contextlib.contextmanager
    def call(self, method, target, body=None, token=None):
        tls = ssl.create_default_context(cafile=self.ca)
        fields = {"Authorization": f"Bearer {token or self.admin_token}", "Content-Type": "application/json"}
        with contextlib.closing(http.client.HTTPSConnection("127.0.0.1", self.port, timeout=30, context=tls)) as wire:
            wire.request(method, target, body and json.dumps(body), fields)
            yield wire.getresponse()

    def put(self, service, part, endpoints, ports):
        """Creates or replaces one of a service's slices. `ports` maps names to numbers."""
        family = "IPv6" if any(":" in one["addresses"][0] for one in endpoints) else "IPv4"
        self.store({"kind": "EndpointSlice", "apiVersion": "discovery.k8s.io/v1", "addressType": family, "endpoints": endpoints or None,
                    "metadata": {"name": f"{service}-{part}", "namespace": "default", "labels": {SERVICE_LABEL: service}},
                    "ports": [{"name": name, "protocol": "TCP", "port": port} for name, port in ports.items()]})

    def delete(self, service, part):
        self.remove(f"{service}-{part}")


class RealCluster(Cluster):
    def __init__(self):
        account = pathlib.Path(REAL, "run", ACCOUNT)
        super().__init__(6443, account / "ca.crt", (account / "token").read_text().strip(), pathlib.Path(REAL, "admin-token").read_text().strip())

    def store(self, item):
        for method, target in [("PUT", f"/{item['metadata']['name']}"), ("POST", "")]:
            with self.call(method, SLICES.format("default") + target, item) as response:
                if response.status != 404:
                    assert response.status < 300, response.read()
                    return

    def remove(self, name):
        with self.call("DELETE", f"{SLICES.format('default')}/{name}") as response:
            assert response.status == 200, response.read()


def refusal(code, reason, message):
    return {"kind": "Status", "apiVersion": "v1", "metadata": {}, "status": "Failure", "message": message, "reason": reason, "code": code}


class MockCluster(Cluster):
    def __init__(self, authority, demand_certificate=False):
        self.lock = threading.Lock()
        self.slices, self.history, self.watchers = {}, [], []
        self.version = self.oldest = 100
        self.asked = []  # the parameters of each request
        self.server = HttpBackend(self._answer, tls=authority.server(demand_certificate=demand_certificate))
        super().__init__(self.server.port, authority.cert, None if demand_certificate else "first-token", None)

    def stop(self):
        super().stop()
        self.send(None)
        self.server.stop()

    def store(self, item):
        with self.lock:
            name = item["metadata"]["name"]
            kind = "MODIFIED" if name in self.slices else "ADDED"
            self.slices[name] = self._record(kind, item)

    def remove(self, name):
        with self.lock:
            self._record("DELETED", self.slices.pop(name))

    def _record(self, kind, item):
        self.version += 1
        item = {**item, "metadata": {**item["metadata"], "resourceVersion": str(self.version)}}
        self.history.append({"type": kind, "object": item})
        self.send(self.history[-1])
        return item

    def send(self, event):
        """To each open watch: an event, raw bytes, or None to end it."""
        for watcher in list(self.watchers):
            watcher.put(event)

    def bookmark(self):
        self.version += 10
        return {"type": "BOOKMARK", "object": {"kind": "EndpointSlice", "apiVersion": "discovery.k8s.io/v1", "metadata": {"resourceVersion": str(self.version)},
                                               "addressType": "", "endpoints": None, "ports": None}}

    def change_unseen(self, change):
        """Ends the watches, and forgets the change, as a server does that has restarted."""
        watchers, self.watchers = self.watchers, []
        change()
        self.history, self.oldest = [], self.version
        for watcher in watchers:
            watcher.put(None)

    def _answer(self, call):
        url = urllib.parse.urlsplit(call.request.target)
        query = dict(urllib.parse.parse_qsl(url.query))
        self.asked.append(query)
        namespace = url.path.split("/")[-2]
        assert url.path == SLICES.format(namespace)
        label, service = query["labelSelector"].split("=")
        if call.request.get("Authorization") != (self.token and f"Bearer {self.token}"):
            status, body = 401, refusal(401, "Unauthorized", "Unauthorized")
        elif namespace != "default":
            status, body = 403, refusal(403, "Forbidden", 'endpointslices.discovery.k8s.io is forbidden: User "system:serviceaccount:default:ringway" '
                                        f'cannot list resource "endpointslices" in API group "discovery.k8s.io" in the namespace "{namespace}"')
        elif "watch" in query:
            return self._watch(call, query, lambda item: item["metadata"].get("labels", {label: service})[label] == service)
        else:
            with self.lock:
                items = [{key: value for key, value in item.items() if key not in ("kind", "apiVersion")}
                         for _, item in sorted(self.slices.items()) if item["metadata"]["labels"][label] == service]
                status, body = 200, {"kind": "EndpointSliceList", "apiVersion": "discovery.k8s.io/v1", "metadata": {"resourceVersion": str(self.version)},
                                     "items": items}
        call.reply(status, json.dumps(body).encode() + b"\n", [("Content-Type", "application/json")])

    def _watch(self, call, query, selected):
        events, since = queue.Queue(), int(query["resourceVersion"])
        with self.lock:
            missed = [event for event in self.history if int(event["object"]["metadata"]["resourceVersion"]) > since]
            if since < self.oldest:
                missed = [{"type": "ERROR", "object": refusal(410, "Expired", f"too old resource version: {since} ({self.oldest})")}, None]
            for event in missed:
                events.put(event)
            self.watchers.append(events)
        call.head(200, [("Content-Type", "application/json"), ("Transfer-Encoding", "chunked")])
        end = time.monotonic() + int(query["timeoutSeconds"])
        try:
            while (event := events.get(timeout=max(end - time.monotonic(), 0))) is not None:
                if isinstance(event, bytes) or selected(event["object"]):
                    call.wire.send(chunk(event if isinstance(event, bytes) else json.dumps(event).encode() + b"\n"))
        except queue.Empty:
            if query.get("allowWatchBookmarks") == "true":
                call.wire.send(chunk(json.dumps(self.bookmark()).encode() + b"\n"))
        finally:
            with contextlib.suppress(ValueError):
                self.watchers.remove(events)
        call.wire.send(last_chunk())
        call.wire.sock.shutdown(socket.SHUT_WR)
        raise Hangup
