"""A certificate authority for one test run."""
import itertools
import ssl
import subprocess


def openssl(*words):
    return subprocess.run(["openssl", *map(str, words)], check=True, capture_output=True).stdout


class Authority:
    def __init__(self, folder):
        self.folder, self.serials = folder, itertools.count(1)
        self.cert, self.key = str(folder / "ca.pem"), str(folder / "ca.key")
        openssl("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", f"/CN={folder.name}",
                "-keyout", self.key, "-out", self.cert)
        self.localhost = self.issue("localhost", "IP:127.0.0.1")

    def issue(self, *names, rsa=False, days=30):
        """Returns {"cert": path, "key": path}."""
        stem = self.folder / str(next(self.serials))
        kind = ["rsa:2048"] if rsa else ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        alternatives = ",".join(name if name.startswith("IP:") else f"DNS:{name}" for name in names)
        openssl("req", "-newkey", *kind, "-nodes", "-subj", f"/CN={names[0]}", "-addext", f"subjectAltName={alternatives}",
                "-keyout", f"{stem}.key", "-out", f"{stem}.csr")
        openssl("x509", "-req", "-in", f"{stem}.csr", "-CA", self.cert, "-CAkey", self.key, "-days", days,
                "-copy_extensions", "copy", "-out", f"{stem}.pem")
        return {"cert": f"{stem}.pem", "key": f"{stem}.key"}

    def client(self, alpn=None, identity=None):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.cert)
        return self._finish(context, alpn, identity)

    def server(self, alpn=None, identity=None, demand_certificate=False):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        if demand_certificate:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(self.cert)
        return self._finish(context, alpn, identity or self.localhost)

    @staticmethod
    def _finish(context, alpn, identity):
        if alpn:
            context.set_alpn_protocols(alpn)
        if identity:
            context.load_cert_chain(identity["cert"], identity["key"])
        return context
