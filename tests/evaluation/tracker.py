"""The general tracker: the paper's example against the EKF and dense integration, and a run against particles."""

import math
import time

import numpy as np

from daemon.views.tables import Table
from filters.dbn import Linear, Nonlinear, Tracker, previous

SLOPES, KNEES = np.linspace(0.3, 0.8, 8), np.geomspace(0.3, 5, 8)
NOISE, GAS_NOISE, GAS_KEPT, BIAS_NOISE, BIAS_KEPT = 0.01, 0.15, 0.98, 0.004, 0.97
GAS_SPREAD, BIAS_SPREAD = (
    noise / math.sqrt(1 - kept**2) for noise, kept in ((GAS_NOISE, GAS_KEPT), (BIAS_NOISE, BIAS_KEPT))
)


def example_moments():
    """Mean and variance of X = sqrt(Y1² + Y2²), where Y1 ~ N(2, 4) and Y2 | Y1 ~ N(0.5 Y1 - 1, 3)."""
    grid = np.linspace(-8, 8, 1601)
    weight = np.outer(*[np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()] * 2)
    y1 = 2 + 2 * grid[:, None]
    x = np.hypot(y1, 0.5 * y1 - 1 + math.sqrt(3) * grid)
    mean = (weight * x).sum()
    moments = {"dense": (mean, (weight * (x - mean) ** 2).sum()), "EKF": (math.hypot(2, 0), 4.0)}  # gradient (1, 0)
    for precision in (3, 5, 7):
        nodes = {"y1": Linear({}, 4, 2), "y2": Linear({"y1": 0.5}, 3, -1), "x": Nonlinear(["y1", "y2"], math.hypot)}
        tracker = Tracker({}, nodes, precision)
        tracker.step()
        moments[f"precision {precision}"] = (tracker.mean("x"), tracker.variance("x"))
    return moments


def _responses(log_gas):
    return SLOPES * np.log1p(np.exp(log_gas)[..., None] / KNEES)


def _simulate(rng, steps):
    gas, bias = rng.normal(0, GAS_SPREAD), rng.normal(0, BIAS_SPREAD, 8)
    for _ in range(steps):
        gas, bias = GAS_KEPT * gas + rng.normal(0, GAS_NOISE), BIAS_KEPT * bias + rng.normal(0, BIAS_NOISE, 8)
        yield gas, _responses(np.array(gas)) + bias + rng.normal(0, NOISE, 8)


def _tracked(readings):
    prior = {"gas": (0, GAS_SPREAD**2)} | {f"bias{i}": (0, BIAS_SPREAD**2) for i in range(8)}
    nodes = {"gas": Linear({previous("gas"): GAS_KEPT}, GAS_NOISE**2)}
    for i in range(8):
        nodes[f"bias{i}"] = Linear({previous(f"bias{i}"): BIAS_KEPT}, BIAS_NOISE**2)
        nodes[f"reading{i}"] = Nonlinear(
            ["gas", f"bias{i}"],
            lambda gas, bias, i=i: SLOPES[i] * math.log1p(math.exp(gas) / KNEES[i]) + bias,
            NOISE**2,
        )
    tracker = Tracker(prior, nodes)
    for reading in readings:
        tracker.step({f"reading{i}": value for i, value in enumerate(reading)})
        yield tracker.mean("gas"), tracker.variance("gas")


def _particles(readings, count=10_000):
    rng = np.random.default_rng(1)
    gas, bias = rng.normal(0, GAS_SPREAD, count), rng.normal(0, BIAS_SPREAD, (count, 8))
    for reading in readings:
        gas, bias = (
            GAS_KEPT * gas + rng.normal(0, GAS_NOISE, count),
            BIAS_KEPT * bias + rng.normal(0, BIAS_NOISE, bias.shape),
        )
        log_weight = -(((_responses(gas) + bias - reading) / NOISE) ** 2).sum(axis=1) / 2
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        yield weight @ gas, weight @ (gas - weight @ gas) ** 2
        chosen = rng.choice(count, count, p=weight)
        gas, bias = gas[chosen], bias[chosen]


def against_particles(steps):
    """RMS error of the log concentration, the share of truths within two deviations, and ms a step."""
    truth, readings = zip(*_simulate(np.random.default_rng(0), steps), strict=True)
    list(_tracked(readings[:1]))
    results = {}
    for name, method in (("tracker", _tracked), ("10,000 particles", _particles)):
        began_s = time.perf_counter()
        mean, variance = np.array(list(method(readings))).T
        each_ms = 1000 * (time.perf_counter() - began_s) / steps
        results[name] = np.sqrt(np.mean((mean - truth) ** 2)), np.mean((mean - truth) ** 2 <= 4 * variance), each_ms
    return results


def tables(_folder):
    rows = [[name, f"{mean:.3f}", f"{variance:.3f}"] for name, (mean, variance) in example_moments().items()]
    yield Table("The paper's example", ["method", "mean", "variance"], rows)
    rows = [
        [name, f"{error:.4f}", f"{held:.1%}", f"{ms:.2f}"]
        for name, (error, held, ms) in against_particles(2000).items()
    ]
    yield Table(
        "Simulated: one gas and eight biased sensors", ["method", "RMS error", "within 2 sigma", "ms a step"], rows
    )
