"""What a node sends, and what an outage stores and writes: ten virtual minutes each, with a real file.

The writes are those that Linux counts for the process, so TMPDIR must be on a disk and not in memory.
"""

import logging
import re
import tempfile
from pathlib import Path

from daemon.clock import VirtualClock
from daemon.config.load import load_config
from daemon.demo import RIG
from daemon.mqtt.embedded import free_port
from daemon.service.node import Node
from daemon.service.setups import compile_kernels
from daemon.storage.backlog import Backlog
from daemon.views.tables import Table
from tests.benchmarks.rigs import array_config
from tests.benchmarks.timing import verdict

SECONDS, DAY_S = 600, 86_400


def _written_bytes():
    return int(re.search(r"^write_bytes: (\d+)", Path("/proc/self/io").read_text(), re.MULTILINE)[1])


def _outage(config, **mqtt):
    """Return bytes a state, bytes sent a day, hours that the default backlog holds, and bytes written a day."""
    compile_kernels(config)
    with tempfile.TemporaryDirectory() as folder:
        settings = config.mqtt.model_copy(update={"enabled": True, "host": "127.0.0.1", "port": free_port()} | mqtt)
        clock, before = VirtualClock(), _written_bytes()
        node = Node(config.model_copy(update={"state_dir": Path(folder), "mqtt": settings}), clock)
        node.run(until=lambda: clock.now() >= SECONDS)
        written, backlog = _written_bytes() - before, Backlog(Path(folder), 10**9)
        sizes, stored = [len(payload) for _, payload in backlog.take(10**9)], backlog.stored_bytes
        backlog.close()
    hours = settings.backlog_mb * 1e6 / stored * SECONDS / 3600
    return sum(sizes) / len(sizes), sum(sizes) * DAY_S / SECONDS, hours, written * DAY_S / SECONDS


def tables():
    logging.getLogger("daemon.mqtt").setLevel(logging.ERROR)  # that there is no broker is the point
    demo = load_config(RIG)
    with tempfile.TemporaryDirectory() as folder:
        full, brief = _outage(demo), _outage(demo, detail="brief")
        found = {
            "demo rig, 4 Hz": full,
            "demo rig, 1 Hz": _outage(demo, publish_hz=1.0),
            "one sensor, 4 Hz": _outage(load_config(array_config(Path(folder), 1))),
            "brief, 4 Hz": brief,
            "brief, 0.1 Hz": _outage(demo, detail="brief", publish_hz=0.1),
        }
    rows = [
        [name, f"{each:,.0f}", f"{sent / 1e6:,.0f}", f"{hours:,.0f}", f"{written / 1e6:,.0f}"]
        for name, (each, sent, hours, written) in found.items()
    ]
    yield Table("Sizing", ["node", "bytes a state", "MB sent a day", "hours held", "MB written a day of outage"], rows)
    targets = [
        ["a brief state has at most 400 bytes", verdict(brief[0] <= 400)],
        ["the backlog holds 24 hours of the demo rig", verdict(full[2] >= 24)],
        ["an outage writes at most 0.5 GB a day", verdict(full[3] <= 0.5e9) if full[3] else "not measured"],
    ]
    yield Table("Sizing targets", ["target", ""], targets)
