"""Gives one process files of its own in place of the system's."""
import shlex
import subprocess

import pytest

UNSHARE = ["unshare", "--map-root-user", "--mount"]


def with_mounts(mounts):
    """A wrapper that runs a program with each path replaced. Skips the test where namespaces are refused."""
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0:
        pytest.skip("this kernel or container refuses mount namespaces")
    steps = [shlex.join(["mount", "--bind", str(own), path]) for path, own in mounts.items()]
    return [*UNSHARE, "sh", "-c", " && ".join([*steps, 'exec "$@"']), "sh"]
