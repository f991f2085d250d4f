"""From starting the command to the first `state`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.rigs import array_config
from tests.benchmarks.timing import comparison, duration, seconds_each, verdict
from tests.support.broker import MOSQUITTO, Mosquitto, wait_for
from tests.support.nodes import MOXD


def _first_state_s(broker, path, **environment):
    heard, began_s = broker.subscribe("+/+/state"), time.time()
    with subprocess.Popen(
        [MOXD, "run", "-c", path], env=os.environ | environment, stderr=subprocess.DEVNULL
    ) as process:
        wait_for(lambda: heard.messages, patience_s=3600)
        process.terminate()
    return heard.messages[0][3] - began_s


def tables():
    if not MOSQUITTO:
        print("The start is not measured: install mosquitto.")
        return
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        path = array_config(Path(folder), 8, mqtt={"port": broker.port})
        cold_s, *warm_s = (_first_state_s(broker, path, NUMBA_CACHE_DIR=f"{folder}/cache") for _ in range(6))
    peer_s = seconds_each(lambda: subprocess.run([sys.executable, "-c", "import numba"], check=True), 1, repeats=5)
    ratio = min(warm_s) / peer_s
    warm = [
        "start to first state",
        duration(min(warm_s)),
        f"import numba: {duration(peer_s)}",
        f"{ratio:.1f} times",
        "6 at most",
        verdict(ratio <= 6),
    ]
    yield comparison("Start", [warm, ["the same with nothing cached", duration(cold_s)]])
