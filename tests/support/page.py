"""Payloads for the live page, written by hand as a node of any release might send them."""

import json

from daemon.clock import VirtualClock
from daemon.mqtt.encoding import utc_text
from daemon.web.fleet import Fleet

CHANNEL = {"status": "ok", "faults": [], "ppm": 49.0, "phase": "rise", "response": 2.5, "ohms": 12_500.0}
STATE = {
    "gas": "ethanol",
    "ppm": 50.0,
    "ppm_low": 45.0,
    "ppm_high": 56.0,
    "phase": "rise",
    "p_rise": 0.9,
    "status": "ok",
    "faults": [],
    "warmup_left_s": 0.0,
    "channels": {"a": CHANNEL, "b": CHANNEL},
}


def with_ppm(ppm):
    return {"ppm": ppm, "ppm_low": 0.9 * ppm, "ppm_high": 1.1 * ppm}


class Speaker:
    """Speaks to a fleet in virtual time, as any node."""

    def __init__(self):
        self.clock = VirtualClock()
        self.fleet = Fleet(self.clock, "broker:1883")
        self.seq = 0

    def wait(self, seconds):
        self.clock.sleep_until(self.clock.now() + seconds)

    def payload(self, fields):
        return json.dumps({"schema": 1, "boot": "b1", "time": utc_text(self.clock.unix_s())} | fields).encode()

    def say(self, kind, node="n1", **fields):
        self.fleet.receive(f"moxd/{node}/{kind}", self.payload(fields))

    def status(self, word, node="n1"):
        self.fleet.receive(f"moxd/{node}/status", word.encode())

    def states(self, count=1, period_s=0.25, node="n1", **changes):
        for _ in range(count):
            self.wait(period_s)
            self.seq += 1
            self.say("state", node, **(STATE | {"seq": self.seq} | changes))

    def node(self, span_s=120, name="n1"):
        """As a browser is told of it, with the cells of each row named."""
        view = self.fleet.view(name, span_s)
        return view["node"] | {"rows": [dict(zip(view["columns"], row, strict=True)) for row in view["node"]["rows"]]}
