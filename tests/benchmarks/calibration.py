"""`moxd calibrate` on the twelve ethanol runs."""

import resource
import tempfile
from pathlib import Path

from tests.benchmarks.timing import comparison, duration, verdict
from tests.support.nodes import moxd
from tests.support.recordings import ethanol_runs, recordings_folder


def _cpu_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def tables():
    if not (folder := recordings_folder()):
        print("Calibration is not measured: MOXD_RECORDINGS names no folder.")
        return
    with tempfile.TemporaryDirectory() as name:
        logs, options = ethanol_runs(folder, Path(name), (1, 2)), ("--reference", "pulse", "-o", f"{name}/c.json")
        moxd("calibrate", *logs[-3:], *options)  # so that nothing is left to compile
        before_s = _cpu_s()
        moxd("calibrate", *logs, *options)
        spent_s = _cpu_s() - before_s
    row = ["twelve runs of six sensors, CPU time", duration(spent_s), "", "", "60 s at most", verdict(spent_s <= 60)]
    yield comparison("Calibration", [row])
