"""Resident memory: of the service, over a simulated day, and of replay as the log grows."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hwsim
from daemon.mqtt.embedded import free_port
from tests.benchmarks.rigs import array_config
from tests.benchmarks.timing import comparison, duration, verdict
from tests.support.nodes import CALIBRATION, moxd
from tests.support.runs import NAMES

STATUS = """
def megabytes(key):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(key)) / 1000
"""

COMMAND = """
import atexit, sys
from daemon.cli import main
atexit.register(lambda: print(megabytes("VmHWM")))
main()
"""

# Nothing listens on the port, so the backlog fills to its limit too.
DAY = """
import sys
from pathlib import Path
from daemon.clock import VirtualClock
from daemon.config.load import load_config
from daemon.service.node import Node
clock = VirtualClock()
def hourly():
    while True:
        yield 3600
        print(megabytes("VmRSS"))
clock.start("meter", [hourly()])
Node(load_config(Path(sys.argv[1])), clock).run(until=lambda: clock.now() > 86_401)
"""


def _printed(code, *arguments):
    command = [sys.executable, "-c", STATUS + code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def _service(folder):
    outage = {
        "mqtt": {"port": free_port(), "backlog_mb": 20},
        "recording": {"enabled": True, "file_mb": 5, "total_mb": 20},
    }
    path = array_config(folder, 8, **outage)
    moxd("run", "-c", path, "--duration", 1)
    peak = float(_printed(COMMAND, "run", "-c", path, "--duration", 10)[-1])
    hours = list(map(float, _printed(DAY, path)))
    return [
        ["moxd run, peak", f"{peak:.0f} MB", "", "", "200 MB", verdict(peak <= 200)],
        [
            "after 24 simulated hours",
            f"{hours[-1]:.1f} MB",
            f"after 2: {hours[1]:.1f} MB",
            f"{hours[-1] / hours[1]:.3f} times",
            "flat",
            verdict(hours[-1] < 1.02 * hours[1]),
        ],
    ]


def _replay(folder, samples):
    trace = hwsim.World(hwsim.Profile([(90, 0), (90, 100)], repeat=True)).record(samples / 4)
    table = np.column_stack([trace.time_s, trace.ohms])
    np.savetxt(folder / "log.csv", table, "%.8g", ",", header=",".join(["time_s", *NAMES]), comments="")
    began_s = time.perf_counter()
    peak = _printed(COMMAND, "replay", folder / "log.csv", "--calibration", CALIBRATION, "-o", folder / "out.csv")[-1]
    return time.perf_counter() - began_s, float(peak)


def tables():
    with tempfile.TemporaryDirectory() as scratch:
        rows = _service(Path(scratch))
        (short_s, short_mb), (long_s, long_mb) = (_replay(Path(scratch), samples) for samples in (20_000, 200_000))
    rows += [
        [
            "replay of 200,000 rows",
            duration(long_s),
            f"20,000: {duration(short_s)}",
            f"{long_s / short_s:.1f} times",
            "11 at most",
            verdict(long_s <= 11 * short_s),
        ],
        [
            "its peak memory",
            f"{long_mb:.0f} MB",
            f"20,000: {short_mb:.0f} MB",
            f"{long_mb / short_mb:.2f} times",
            "the same",
            verdict(long_mb <= 1.05 * short_mb),
        ],
    ]
    yield comparison("Memory, 8 channels", rows)
