import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.nodes import MOXD

UNIT = Path(__file__).parents[3] / "systemd/moxd-web.service"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="install systemd")
def test_systemd_finds_nothing_wrong_with_the_unit_and_its_exposure_is_low(tmp_path):
    (unit := tmp_path / UNIT.name).write_text(UNIT.read_text().replace("/opt/moxd/current/bin/moxd", str(MOXD)))
    verified, scored = (
        subprocess.check_output(["systemd-analyze", *arguments, unit], stderr=subprocess.STDOUT, text=True)
        for arguments in (["verify"], ["security", "--offline=true"])
    )
    assert "moxd" not in verified
    assert float(re.search(r"exposure level.*: ([\d.]+)", scored)[1]) <= 2.0
