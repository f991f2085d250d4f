import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.nodes import MOXD

FOLDER = Path(__file__).parents[2] / "systemd"
UNIT = (FOLDER / "moxd.service").read_text()


def analyze(tmp_path, *arguments):
    if not shutil.which("systemd-analyze"):
        pytest.skip("install systemd")
    (unit := tmp_path / "moxd.service").write_text(UNIT.replace("/opt/moxd/current/bin/moxd", str(MOXD)))
    done = subprocess.run(["systemd-analyze", *arguments, unit], capture_output=True, text=True, check=True)
    return done.stdout + done.stderr


def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    assert "moxd" not in analyze(tmp_path, "verify")


def test_its_exposure_is_low(tmp_path):
    assert float(re.search(r"exposure level.*: ([\d.]+)", analyze(tmp_path, "security", "--offline=true"))[1]) <= 2.0


def test_reports_18_and_19_the_sandbox_leaves_the_cache_the_compiler_and_the_devices_usable():
    lines = set(UNIT.splitlines())
    assert {"Type=notify", "CacheDirectory=moxd", "Environment=NUMBA_CACHE_DIR=/var/cache/moxd"} <= lines
    assert {"DeviceAllow=char-i2c rw", "DeviceAllow=char-ttyUSB rw", "SupplementaryGroups=i2c dialout gpio"} <= lines
    assert not re.search("^(MemoryDenyWriteExecute|PrivateDevices)=|notify-reload", UNIT, re.MULTILINE)
    assert not re.search("^(InaccessiblePaths|TemporaryFileSystem|PrivateNetwork)=", UNIT, re.MULTILINE)
    assert re.search("^ExecStopPost=.* heaters-off ", UNIT, re.MULTILINE)
    assert re.search("^RestrictAddressFamilies=.*AF_UNIX", UNIT, re.MULTILINE)


def test_each_group_is_made_and_the_password_has_a_fallback():
    groups = re.search("^SupplementaryGroups=(.*)", UNIT, re.MULTILINE)[1].split()
    assert groups == re.findall("^m moxd (.*)", (FOLDER / "moxd.sysusers").read_text(), re.MULTILINE)
    assert r"SetCredential=mqtt_password:\n" in UNIT.splitlines()


def test_report_17_the_installer_refuses_a_32_bit_system_before_it_does_anything(tmp_path):
    (root := tmp_path / "root").mkdir()
    (tmp_path / "getconf").write_text("#!/bin/sh\necho 32\n")
    (tmp_path / "getconf").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = subprocess.run([FOLDER / "install.sh", "--root", root], env=environment, capture_output=True, text=True)
    assert (done.returncode, list(root.iterdir())) == (1, [])
    assert "64-bit Raspberry Pi OS" in done.stderr
