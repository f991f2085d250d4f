"""The installer, into a scratch root."""

import os
import subprocess
import sys

from tests.installation.packages import CHECKOUT, run

INSTALLER = CHECKOUT / "systemd/install.sh"


def test_install_upgrade_and_uninstall_never_touch_configuration_or_state(tmp_path):
    def install(*options, **environment):
        return subprocess.run(
            [INSTALLER, "--root", tmp_path, *options], env=os.environ | {"PYTHON": sys.executable} | environment
        ).returncode

    assert install() == 0
    moxd, first = tmp_path / "usr/local/bin/moxd", (tmp_path / "opt/moxd/current").resolve()
    assert (tmp_path / "etc/moxd/mqtt_password").stat().st_mode & 0o777 == 0o600
    assert (tmp_path / "etc/systemd/system/moxd.service").read_text() == (CHECKOUT / "systemd/moxd.service").read_text()
    if os.geteuid() == 0:
        assert "moxd:" in (tmp_path / "etc/passwd").read_text()
    (tmp_path / "var/lib/moxd").mkdir(parents=True)
    kept = [tmp_path / name for name in ("etc/moxd/moxd.toml", "etc/moxd/mqtt_password", "var/lib/moxd/baseline.json")]
    for path in kept:
        path.write_text("mine")

    assert install(PIP_NO_INDEX="1", PIP_FIND_LINKS="") != 0  # an upgrade that fails leaves the old one working
    assert list(first.parent.glob("release-*")) == [first]
    assert run(moxd, "--version").startswith("moxd")
    assert install() == 0
    assert not first.exists()
    assert run(moxd, "--version").startswith("moxd")

    assert (install("--uninstall"), install("--uninstall")) == (0, 0)
    assert not any(os.path.lexists(path) for path in (moxd, first.parent, tmp_path / "etc/systemd/system/moxd.service"))
    assert [path.read_text() for path in kept] == ["mine"] * 3
