"""docs/walkthrough.md, followed on the simulator."""

import os
import re
import signal
import subprocess
import time
import urllib.request
from contextlib import suppress

from daemon.mqtt.embedded import free_port
from tests.support.generated import DOCS
from tests.support.nodes import MOXD


def test_it_leads_through_every_calibration_to_a_live_page(tmp_path, broker):
    blocks = re.findall(r"```sh\n(.*?)```", (DOCS / "walkthrough.md").read_text(), re.DOTALL)
    script, port = "".join(block for block in blocks if not re.search("sudo|/var/", block)), free_port()
    # The only changes: this test's own ports, and no warm-up to sit through.
    edits = rf's/^host = .*/host = "127.0.0.1"\nport = {broker.port}/; s/^load_ohms/warmup_s = 0\n&/'
    script = script.replace("--board ads1115\n", f"--board ads1115\nsed -i '{edits}' moxd.toml\n")
    script = script.replace("moxd web", f"moxd web --listen 127.0.0.1:{port}")
    environment = os.environ | {"PATH": f"{MOXD.parent}:{os.environ['PATH']}"}
    with (tmp_path / "said.txt").open("w") as said:
        shell = subprocess.Popen(
            ["bash", "-ec", script], cwd=tmp_path, env=environment, stdout=said, stderr=said, start_new_session=True
        )
    try:
        assert shell.wait(600) == 0, (tmp_path / "said.txt").read_text()
        assert _page_comes_to_show(port, b'"status":"ok"')
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    assert (tmp_path / "said.txt").read_text().count("Wrote calibration.json") == 5


def _page_comes_to_show(port, text):
    deadline_s, opener = time.monotonic() + 120, urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while time.monotonic() < deadline_s:
        with suppress(OSError), opener.open(f"http://127.0.0.1:{port}/stream", timeout=10) as stream:
            for line in stream:
                if text in line or time.monotonic() > deadline_s:
                    return text in line
        time.sleep(0.2)
    return False
