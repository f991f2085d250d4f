"""How late ticks are on the real clock, with the broker up and frozen; and what the daemon costs meanwhile."""

import json
import signal
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np

from daemon.views.tables import Table
from tests.benchmarks.rigs import array_config
from tests.benchmarks.timing import verdict
from tests.support.broker import MOSQUITTO, Mosquitto

SECONDS = {4: 60, 5: 30, 100: 20}

BARE_LOOP = """
import sys, time
rate_hz, seconds = map(float, sys.argv[1:])
start_s, late_s = time.monotonic(), []
for tick in range(1, int(rate_hz * seconds)):
    time.sleep(max(start_s + tick / rate_hz - time.monotonic(), 0))
    late_s.append(time.monotonic() - start_s - tick / rate_hz)
print(1000 * sorted(late_s)[int(0.99 * len(late_s))])
"""

# As `moxd run`, but it reports once, at the end, where a frozen broker cannot hide it.
NODE = """
import json, sys, time
from pathlib import Path
from daemon.clock import RealClock
from daemon.config.load import load_config
from daemon.service.node import Node
from daemon.service.process import in_charge
from daemon.service.setups import compile_kernels
config, seconds = load_config(Path(sys.argv[1])), float(sys.argv[2])
config.state_folder.mkdir(exist_ok=True)
compile_kernels(config)
node = Node(config, clock := RealClock())
began_s = time.process_time()
with in_charge(node):
    node.run(until=lambda: clock.now() > seconds)
print(json.dumps(node.ticker.report() | {"cpu": (time.process_time() - began_s) / seconds}))
"""


def _python(code, *arguments):
    return subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], stdout=subprocess.PIPE)


def _row(channels, rate_hz, frozen):
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        options = {"rate_hz": rate_hz, "mqtt": {"port": broker.port, "health_s": 3600}}
        path = array_config(Path(folder), channels, 860 if rate_hz > 20 else 128, **options)
        heard, node = broker.subscribe("+/+/state"), _python(NODE, path, SECONDS[rate_hz])
        heard.wait("state", 4)
        if frozen:
            broker.process.send_signal(signal.SIGSTOP)
        bare = _python(BARE_LOOP, rate_hz, SECONDS[rate_hz] - 2)  # at the same time, so under the same disturbances
        bare_ms, loop = float(bare.communicate()[0]), json.loads(node.communicate()[0])
        broker.process.send_signal(signal.SIGCONT)
        ages_s = [
            came_s - datetime.fromisoformat(json.loads(payload)["time"]).timestamp()
            for _, payload, _, came_s in heard.messages
        ]
    return [
        f"{channels} at {rate_hz} Hz",
        "frozen" if frozen else "up",
        f"{loop['lateness_p99_ms']:.2f}",
        f"{bare_ms:.2f}",
        verdict(loop["lateness_p99_ms"] <= bare_ms + 1),
        str(loop["missed_ticks"]),
        f"{loop['cpu']:.1%}",
        "-" if frozen else f"{1000 * np.median(ages_s):.0f}",
    ]


def tables():
    if not MOSQUITTO:
        print("Lateness is not measured: install mosquitto.")
        return
    headings = [
        "channels",
        "broker",
        "p99 late ms",
        "bare loop ms",
        "within 1 ms",
        "missed",
        "CPU, with simulator",
        "sample to subscriber ms",
    ]
    rows = [_row(8, rate_hz, frozen) for rate_hz in (4, 100) for frozen in (False, True)]
    yield Table("Tick lateness, every stage on, B = 2500", headings, [*rows, _row(45, 5, False)])
