"""The devices with no pipeline behind them, and the commands that talk to hardware."""

import sys

import numpy as np
import pytest

from daemon.cli import main
from daemon.clock import VirtualClock
from daemon.config.load import load_config
from tests.support.nodes import write_config


class Sampled:
    """A rig in virtual time. `frames` and `faults` have an entry for each tick."""

    def __init__(self, folder, clock=None, **sections):
        from daemon.acquisition.rig import Rig

        self.config = load_config(write_config(folder, **{"calibration": None, "climate": None} | sections))
        self.clock, self.frames, self.faults = clock or VirtualClock(), [], []
        self.rig = Rig(self.config, self.clock)
        self.rig.start()

    @property
    def twins(self):
        return self.rig.wires.twins

    def until(self, time_s):
        while (tick_s := (len(self.frames) + 1) / self.config.rate_hz) <= time_s:
            self.clock.sleep_until(tick_s)
            self.frames.append(self.rig.frame(tick_s))
            self.faults.append(self.rig.faults())
        return self

    def ohms(self, channel=0):
        readings = np.array([frame.readings[channel] for frame in self.frames])
        return readings[~np.isnan(readings)]

    def faults_between(self, start_s, end_s):
        """Each different list of faults that some tick had."""
        ticks = zip(self.frames, self.faults, strict=True)
        return {tuple(faults) for frame, faults in ticks if start_s <= frame.time_s < end_s}


def fault(target, kind, at_s=10, duration_s=10, **more):
    return {"fault": [{"target": target, "kind": kind, "at_s": at_s, "duration_s": duration_s, **more}]}


def run_command(monkeypatch, capsys, *arguments):
    """Its exit status, and each line that it printed by its first word. `errors` is all of standard error."""
    monkeypatch.setattr(sys, "argv", ["moxd", *map(str, arguments)])
    with pytest.raises(SystemExit) as ended:
        main()
    said = capsys.readouterr()
    lines = {line.split()[0].rstrip(":"): line for line in said.out.splitlines() if line.strip()}
    return ended.value.code, lines | {"errors": said.err}
