"""State-dependent drift of a weakly nonlinear accelerometer, by an extended Kalman filter.

A sensor that reads z = a0 + a1 x + a2 x² + a4 x⁴ rectifies vibration: the even terms have a mean that
is not zero, so the output shifts while the sensor shakes. The EKF recovers x from z, and running
moments of x give that shift. Gravity is no vibration, so moments are taken about the running mean.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters._jit import helper, kernel
from filters._records import Floats, Record, Table, table, table_of

_ONSET_SIGMAS = 4.0
_LEAST_VARIANCE_SHARE = 0.01


@dataclass(frozen=True)
class AxisModel(Record):
    """The polynomial in g, the noise of one sample, and the standard uncertainties of a2 and a4."""

    a0: float = 0.0
    a1: float = 1.0
    a2: float = 0.0
    a4: float = 0.0
    noise_g: float = 0.005
    a2_uncertainty: float = 0.0
    a4_uncertainty: float = 0.0


@dataclass(frozen=True)
class DriftSettings(Record):
    """`estimator` is 1, 2 or 3, for EKF1 to EKF3. Means forget over `memory_samples`; never if it is infinite.

    The state follows x' = mean + carry_over * (x - mean) + noise. A `process_variance` of NaN follows the
    vibration, which in service is not known beforehand.
    """

    estimator: int = 1
    memory_samples: float = math.inf
    carry_over: float = 0.0
    process_variance: float = math.nan


class _Axis(Record):
    samples: int
    state_g: float
    state_variance: float
    mean_g: float
    second: float
    third: float
    fourth: float
    mean_of_instants_g: float
    mean_of_means_g: float


class Drift(NamedTuple):
    """A value for each sample, all in g. Uncertainties are standard deviations."""

    drift_g: Floats
    drift_uncertainty_g: Floats
    corrected_g: Floats
    corrected_uncertainty_g: Floats
    vibration_rms_g: Floats
    vibration_uncertainty_g: Floats


@helper
def _filter(axis: _Axis, model: AxisModel, settings: DriftSettings, reading_g: float) -> None:
    x = axis.mean_g + settings.carry_over * (axis.state_g - axis.mean_g)
    innovation = reading_g - (model.a0 + x * (model.a1 + x * (model.a2 + model.a4 * x * x)))
    slope, noise_variance = model.a1 + x * (2 * model.a2 + 4 * model.a4 * x * x), model.noise_g**2
    variance = settings.carry_over**2 * axis.state_variance
    if math.isnan(settings.process_variance):
        variance += max(axis.second * (1 - settings.carry_over**2), _LEAST_VARIANCE_SHARE * noise_variance)
        if innovation**2 > _ONSET_SIGMAS**2 * (slope**2 * variance + noise_variance):
            variance = (innovation / slope) ** 2
    else:
        variance += settings.process_variance
    gain = variance * slope / (slope**2 * variance + noise_variance)
    axis.state_g, axis.state_variance = x + gain * innovation, (1 - gain * slope) * variance


@helper
def _rectified_g(model: AxisModel, mean_g: float, second: float, third: float, fourth: float) -> float:
    """E[h(x)] - h(E[x]) from central moments. For Gaussian x about zero, a2 s² + 3 a4 s⁴."""
    return model.a2 * second + model.a4 * (6 * mean_g**2 * second + 4 * mean_g * third + fourth)


@helper
def _accumulate(axis: _Axis, model: AxisModel, settings: DriftSettings, share: float) -> float:
    axis.mean_g += share * (axis.state_g - axis.mean_g)
    # The estimate's square falls short of the state's by the posterior variance.
    swing, doubt = axis.state_g - axis.mean_g, axis.state_variance
    second, third = swing**2 + doubt, swing * (swing**2 + 3 * doubt)
    fourth = swing**4 + doubt * (6 * swing**2 + 3 * doubt)
    axis.second += share * (second - axis.second)
    axis.third += share * (third - axis.third)
    axis.fourth += share * (fourth - axis.fourth)
    of_means_g = _rectified_g(model, axis.mean_g, axis.second, axis.third, axis.fourth)
    axis.mean_of_instants_g += share * (
        _rectified_g(model, axis.mean_g, second, third, fourth) - axis.mean_of_instants_g
    )
    axis.mean_of_means_g += share * (of_means_g - axis.mean_of_means_g)
    if settings.estimator == 1:
        return of_means_g
    return axis.mean_of_instants_g if settings.estimator == 2 else axis.mean_of_means_g


@kernel
def _follow(axes: Table, models: Table, all_settings: Table, readings_g: Floats, out: Floats) -> None:
    axis, model, settings = axes[0], models[0], all_settings[0]
    for k in range(len(readings_g)):
        if math.isnan(readings_g[k]):
            out[k] = math.nan
            continue
        axis.samples += 1
        share = 1 / min(axis.samples, settings.memory_samples)
        _filter(axis, model, settings, readings_g[k])
        drift_g = _accumulate(axis, model, settings, share)
        second_variance = max(axis.fourth - axis.second**2, 0.0) * share
        drift_variance = model.a2**2 * second_variance + (model.a2_uncertainty * axis.second) ** 2
        drift_variance += (model.a4_uncertainty * axis.fourth) ** 2
        at_rest_g = model.a0 + axis.mean_g**2 * (model.a2 + model.a4 * axis.mean_g**2)
        out[k, 0], out[k, 1] = drift_g, math.sqrt(drift_variance)
        out[k, 2] = (readings_g[k] - at_rest_g - drift_g) / model.a1
        out[k, 3] = math.sqrt(model.noise_g**2 + drift_variance) / abs(model.a1)
        out[k, 4], out[k, 5] = math.sqrt(axis.second), math.sqrt(second_variance / (4 * axis.second))


class DriftFilter:
    """One axis. It keeps its state from one batch of samples to the next."""

    def __init__(self, model: AxisModel, settings: DriftSettings | None = None) -> None:
        self._tables = table(_Axis), table_of([model]), table_of([settings or DriftSettings()])

    def follow(self, readings_g: Floats) -> Drift:
        """NaN marks a missing sample, in and out."""
        return Drift(*self._rows(readings_g).T)

    def latest(self, readings_g: Sequence[float]) -> list[float]:
        """Follow the samples, and give the fields of `Drift` for the last one only."""
        return list(self._rows(readings_g)[-1].tolist())

    def _rows(self, readings_g: Floats | Sequence[float]) -> Floats:
        out = np.empty((len(readings_g), len(Drift._fields)))
        _follow(*self._tables, np.array(readings_g, np.float64), out)
        return out
