"""Fifty whole nodes on one mosquitto, on the loopback interface, for half a minute."""

import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from daemon.views.tables import Table
from tests.benchmarks.timing import verdict
from tests.support.broker import MOSQUITTO, Mosquitto
from tests.support.nodes import running, write_config

NODES, SECONDS = 50, 30


def tables():
    if not MOSQUITTO:
        print("The fleet is not measured: install mosquitto.")
        return
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch)) as broker:
        heard, nodes = broker.subscribe(), []
        with ExitStack() as stack:
            for number in range(NODES):
                (folder := Path(scratch, str(number))).mkdir()
                nodes.append(
                    stack.enter_context(running(write_config(folder, node=f"n{number}", mqtt={"port": broker.port})))
                )
            time.sleep(SECONDS)
        time.sleep(1)
        seen = defaultdict(set)
        for state in heard.json("/state") + heard.json("/backlog"):
            seen[state["boot"]].add(state["seq"])
    sent, received = sum(node.ticker.count for node in nodes), sum(map(len, seen.values()))
    row = [str(len(seen)), str(sent), str(sent - received), verdict(sent == received)]
    yield Table("A fleet at 4 Hz", ["nodes", "states made", "lost", "none lost"], [row])
