"""A certificate authority for one test run."""
import itertools
import pathlib
import ssl
import subprocess
import time


def openssl(*words):
    return subprocess.run(["openssl", *map(str, words)], check=True, capture_output=True).stdout


def pem(*identities):
    return "".join(pathlib.Path(identity["cert"]).read_text() for identity in identities)


def chained(leaf, *issuers):
    """The leaf, with a file that has the others after it."""
    (path := pathlib.Path(leaf["cert"]).with_suffix(".chain")).write_text(pem(leaf, *issuers))
    return {**leaf, "cert": str(path)}


class Authority:
    def __init__(self, folder):
        self.folder, self.serials = folder, itertools.count(1)
        self.cert, self.key = str(folder / "ca.pem"), str(folder / "ca.key")
        openssl("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", f"/CN={folder.name}",
                "-keyout", self.key, "-out", self.cert)
        self.localhost = self.issue("localhost", "IP:127.0.0.1")

    def issue(self, *names, rsa=False, days=30, until=None, signs=False, issuer=None):
        """Returns {"cert": path, "key": path}. `until` is a Unix time, and `issuer` was issued with `signs`."""
        stem = self.folder / str(next(self.serials))
        kind = ["rsa:2048"] if rsa else ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        alternatives = ",".join(name if name.startswith("IP:") else f"DNS:{name}" for name in names)
        openssl("req", "-newkey", *kind, "-nodes", "-subj", f"/CN={names[0]}", "-addext", f"subjectAltName={alternatives}",
                *["-addext", "basicConstraints=critical,CA:TRUE"] * signs, "-keyout", f"{stem}.key", "-out", f"{stem}.csr")
        issuer = issuer or {"cert": self.cert, "key": self.key}
        if until:
            self._sign_until(stem, issuer, until)
        else:
            openssl("x509", "-req", "-in", f"{stem}.csr", "-CA", issuer["cert"], "-CAkey", issuer["key"], "-days", days,
                    "-copy_extensions", "copy", "-out", f"{stem}.pem")
        return {"cert": f"{stem}.pem", "key": f"{stem}.key"}

    def _sign_until(self, stem, issuer, until):
        # Only this command takes a time that is not a whole number of days away.
        stem.with_suffix(".index").touch()
        stem.with_suffix(".cnf").write_text("\n".join([
            "[issuing]", f"database={stem}.index", "rand_serial=yes", "default_md=sha256", "copy_extensions=copy", "policy=names",
            "[names]", "CN=supplied", ""]))
        openssl("ca", "-batch", "-notext", "-config", f"{stem}.cnf", "-name", "issuing", "-outdir", self.folder, "-cert", issuer["cert"],
                "-keyfile", issuer["key"], "-in", f"{stem}.csr", "-out", f"{stem}.pem", "-enddate", time.strftime("%Y%m%d%H%M%SZ", time.gmtime(until)))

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
