"""How the scripts choose packages, against a stand-in for apt."""
import shutil
import subprocess

import pytest

from harness import ROOT

pytestmark = pytest.mark.engine_neutral

APT = """
as_root() { [[ $* != *install* ]] || echo "${*##*--no-install-recommends}" | sed 's/.* -qq *//'; }
dpkg-query() { [[ " $INSTALLED " != *" ${*: -1} "* ]] || echo installed; }
apt-get() { false; }
apt-cache() { [[ " $OFFERED " == *" ${*: -1} "* ]] && echo "  Candidate: 1.0" || echo "  Candidate: (none)"; }
"""


def install(entries, system=APT, **variables):
    script = f'set -euo pipefail; source scripts/packages.sh\n{system}\ninstall_packages "$@"'
    return subprocess.run([shutil.which("bash"), "-c", script, "-", *entries], cwd=ROOT, env=variables, check=True, text=True,
                          capture_output=True).stderr


@pytest.mark.parametrize("installed, offered, chosen", [
    ("", "tool old new extra", "tool old extra"),
    ("", "tool new", "tool new"),
    ("new", "tool old", "tool"),
    ("tool new", "tool old new", None),
])
def test_each_package_is_the_first_choice_that_apt_offers(installed, offered, chosen):
    said = install(["tool", "old|new", "extra|"], PATH="/usr/bin:/bin", INSTALLED=installed, OFFERED=offered)
    assert said.splitlines() == ([f"Installing packages: {chosen}", chosen] if chosen else [])


def test_what_apt_lacks_is_listed_and_the_rest_installed():
    said = install(["tool", "old|new"], PATH="/usr/bin:/bin", INSTALLED="", OFFERED="tool")
    assert "does not offer" in said and "  old or new\n" in said and "Installing packages: tool\n" in said


def test_a_system_without_apt_gets_a_list(tmp_path):
    assert install(["tool", "old|new", "extra|"], system="", PATH=str(tmp_path)).splitlines()[1:] == ["  tool", "  old or new", "  extra"]
