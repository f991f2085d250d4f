"""A node on the real clock, and what it tells a broker and systemd."""

import socket
from contextlib import suppress

from tests.support.nodes import running, write_config

EVERYTHING = {
    "pid": {"kind": "rae", "port": "simulated"},
    "accel": {"chip": "adxl345"},
    "heater": [{"name": "h", "part": "tgs2600", "monitor_address": 0x41}],
    "home_assistant": {"enabled": True},
}


def on(folder, port, rate_hz=20, mqtt=None, **sections):
    folder.mkdir(exist_ok=True)
    settings = {"port": port, "drain_after_s": 0} | (mqtt or {})
    return running(write_config(folder, rate_hz=rate_hz, mqtt=settings, **sections))


def seqs(heard, boot=None):
    return {state["seq"] for state in heard.json("/state") + heard.json("/backlog") if boot in (None, state["boot"])}


def troubles(heard):
    return " ".join(trouble for health in heard.json("/health")[-1:] for trouble in health["troubles"])


class Systemd:
    def __init__(self, address):
        self.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "200000"}
        self._socket, self._heard = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM), []
        self._socket.bind(address.replace("@", "\0", 1))
        self._socket.setblocking(False)

    def heard(self):
        with suppress(BlockingIOError):
            while True:
                self._heard.append(self._socket.recv(4096).decode())
        return self._heard

    def close(self):
        self._socket.close()
