"""The three kernels, each beside the usual way of doing its job in Python."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from filters import AxisModel, DriftFilter, DriftSettings, LagFilter, filter_lag
from tests.benchmarks.timing import PAPER_MODEL, comparison, faster, imm_step_s, pulses, seconds_each
from tests.filters import plain_grey
from tests.support.bootstrap import example_window, forecast_often, prepared


def _stepped_s(time_s, readings, channels):
    """For each channel, with a call from Python at each sample."""
    rows = list(zip(time_s.tolist(), np.tile(readings[:, None], channels), strict=True))

    def run():
        lag = LagFilter([PAPER_MODEL] * channels)
        for now_s, responses in rows:
            lag.step(now_s, responses)

    return seconds_each(run, len(rows) * channels)


def _lag():
    even_s, readings = pulses(20_000)
    jittered_s = even_s + np.random.default_rng(0).normal(0, 1e-3, len(even_s))

    def in_bulk_s(time_s):
        return seconds_each(lambda: filter_lag(PAPER_MODEL, time_s, readings), len(time_s), repeats=20)

    found = [
        ("aSLDS step, even times, in bulk", in_bulk_s(even_s), 800),
        ("1 ms of jitter, in bulk", in_bulk_s(jittered_s), 600),
        ("jitter, LagFilter.step of 8 channels, each", _stepped_s(jittered_s, readings, 8), 600),
        ("jitter, LagFilter.step of 1 channel", _stepped_s(jittered_s, readings, 1), None),
    ]
    peer_s = imm_step_s()
    return [faster(what, ours_s, "filterpy's IMM", peer_s, target) for what, ours_s, target in found]


def _drift():
    readings, peer = np.random.default_rng(0).normal(0, 0.1, 20_000), ExtendedKalmanFilter(1, 1)
    ours = DriftFilter(AxisModel(a2=0.01, noise_g=0.01), DriftSettings(process_variance=0.01))
    peer.F[0, 0], peer.Q[0, 0], peer.R[0, 0] = 0.0, 0.01, 1e-4

    def run_peer():
        for reading in readings[:2000]:
            peer.predict()
            peer.update(reading, lambda x: 1 + 0.02 * x, lambda x: x + 0.01 * x**2)

    ours_s = seconds_each(lambda: ours.follow(readings), len(readings), repeats=30)
    return faster("drift EKF step", ours_s, "filterpy's EKF", seconds_each(run_peer, 2000), 500)


def _bootstrap():
    window, rng = example_window(), np.random.default_rng(0)
    arguments, picks = prepared(*window, resamples=2500), (rng.integers(0, 15, (2500, 15)), rng.integers(0, 256, 2500))
    ours_s = seconds_each(lambda: forecast_often(*arguments, 500), 500)
    peer_s = seconds_each(lambda: [plain_grey.bootstrap(*window, *picks, 0.6, 0.975) for _ in range(50)], 50)
    return faster("one whole grey bootstrap, B = 2500", ours_s, "numpy, with draws made beforehand", peer_s, 5)


def tables():
    yield comparison("Kernels", [*_lag(), _drift(), _bootstrap()])
