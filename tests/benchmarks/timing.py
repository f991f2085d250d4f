"""Timing one thing beside another, and saying whether the target holds."""

import time

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

from daemon.views.tables import Table
from filters import SensorModel
from tests.filters import plain_lag

PAPER_MODEL = SensorModel(0.0, 1.0, 10.0, rise_s=4.0, recovery_s=15.0, calm_noise=0.01)


def seconds_each(work, count, repeats=7):
    """The best of several runs, since anything else on the machine can only slow one down."""
    work()
    times_s = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began_s)
    return min(times_s) / count


def duration(seconds):
    scale, unit = next((each for each in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= each[0]), (1e-9, "ns"))
    return f"{seconds / scale:.3g} {unit}"


def verdict(holds):
    return "holds" if holds else "MISSED"


def faster(what, ours_s, peer, peer_s, target=None):
    ratio = peer_s / ours_s
    row = [what, duration(ours_s), f"{peer}: {duration(peer_s)}", f"{ratio:,.1f} times faster"]
    return [*row, f"{target}", verdict(ratio >= target)] if target else row


def costlier(what, ours_s, peer, peer_s, most):
    ratio = ours_s / peer_s
    row = [what, duration(ours_s), f"{peer}: {duration(peer_s)}", f"{ratio:.1f} times"]
    return [*row, f"{most} at most", verdict(ratio <= most)]


def megabytes(what, ours_mb, most_mb):
    return [what, f"{ours_mb:.0f} MB", "", "", f"{most_mb} MB", verdict(ours_mb <= most_mb)]


def comparison(title, rows):
    return Table(
        title, ["what", "moxd", "beside", "ratio", "target", ""], [row + [""] * (6 - len(row)) for row in rows]
    )


def pulses(samples):
    time_s = np.arange(samples) / 4
    return time_s, plain_lag.toy_sensor(time_s, time_s // 60 % 2, 4.0, 15.0) + np.random.default_rng(0).normal(
        0, 0.002, samples
    )


def imm_step_s():
    """filterpy's IMM on the paper's two three-state models, for one channel. It is never discretised again."""
    kept, phases = [0, 2, 3], []
    for phase_s in (PAPER_MODEL.rise_s, PAPER_MODEL.recovery_s):
        phase = KalmanFilter(3, 1)
        phase.F, phase.Q = (each[np.ix_(kept, kept)] for each in plain_lag.discrete(PAPER_MODEL, phase_s, 0.25))
        phase.H[0, 0], phase.R[0, 0] = 1.0, PAPER_MODEL.reading_noise**2
        phases.append(phase)
    imm, readings = IMMEstimator(phases, np.array([0.5, 0.5]), np.array([[0.9, 0.1], [0.1, 0.9]])), pulses(500)[1]

    def run():
        for reading in readings:
            imm.predict()
            imm.update(reading)

    return seconds_each(run, len(readings))
