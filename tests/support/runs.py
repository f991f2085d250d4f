"""Simulated runs, calibrations made from them, and the pipeline run over them."""

import fcntl
import functools
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import hwsim
from daemon.config.tuning import Grey, Tuning
from daemon.offline.calibrate_gas import fit_gas
from daemon.offline.gathering import Gathered
from daemon.pipeline.frames import Frame, Setup
from daemon.pipeline.pipeline import Pipeline
from daemon.storage.calibration import load_calibration, save_calibration
from daemon.storage.columns import Columns
from filters.identify.runs import Run

NAMES = [sensor.name for sensor in hwsim.PAPER_ARRAY]
NO_BOOTSTRAP = Tuning(grey=Grey(resamples=0))  # it takes most of the time, and changes no other result


def paper_trace(profile, seed, sensors=hwsim.PAPER_ARRAY, rate_hz=4.0, **world):
    emission = hwsim.paper_profile(profile, seed)
    return hwsim.World(emission, sensors, seed=seed, **world).record(emission.duration_s, rate_hz)


def run_of(trace):
    return Run(trace.time_s, -np.log(trace.ohms), trace.time_s, trace.ppm, "trace", trace.celsius, trace.percent_rh)


def training_traces(sensors=hwsim.PAPER_ARRAY, **world):
    """As in the paper: one run each of the steps, the ascending and the descending stairway."""
    return [paper_trace(profile, seed, sensors, **world) for seed, profile in enumerate(hwsim.PAPER_PROFILES[:3])]


def fit_traces(traces, names=NAMES, **options):
    data = Gathered(list(map(run_of, traces)), [None] * len(names), 1)
    return fit_gas(data, Columns(mox=list(names), signal="ohms"), "simulation", **options)


@functools.cache
def paper_calibration(paper_model=False):
    """Of the test workers, the first to ask makes it for all."""
    with tempfile.TemporaryDirectory() as own_folder:
        path = Path(os.environ.get("MOXD_TEST_SHARED", own_folder), f"calibration-{paper_model}.json")
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                save_calibration(fit_traces(training_traces(), paper_model=paper_model).calibration, path)
            return load_calibration(path)


def frames_of(trace):
    rows = zip(trace.time_s.tolist(), trace.ohms, trace.celsius.tolist(), trace.percent_rh.tolist(), strict=True)
    return [Frame(time_s, ohms, celsius=celsius, percent_rh=percent_rh) for time_s, ohms, celsius, percent_rh in rows]


def columns_of(estimates):
    """A list of estimates as arrays by field."""
    numbers = {
        key: np.array([getattr(each, key) for each in estimates])
        for key in ("time_s", "ppm", "ppm_low", "ppm_high", "status")
    }
    channels = np.array([each.channels for each in estimates])
    flagged = np.array([list(map(bool, each.channel_faults)) for each in estimates])
    return SimpleNamespace(**numbers, channels=channels, flagged=flagged, estimates=estimates)


def run_pipeline(frames, calibration=None, names=NAMES, tuning=NO_BOOTSTRAP, signal="ohms"):
    pipeline = Pipeline(Setup(channels=list(names), signal=signal, tuning=tuning, calibration=calibration))
    return columns_of([pipeline.step(frame) for frame in frames])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
