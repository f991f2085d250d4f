"""The accelerometer's side of the pipeline."""

import math
from collections.abc import Sequence

from daemon.pipeline.frames import Axis, Estimate, Setup
from filters import AxisModel, DriftFilter, DriftSettings

_UNKNOWN = Axis(*[math.nan] * len(Axis._fields))
_FRESH_S = 0.6
_CALM_SHARE = 0.7


class Vibration:
    """An axis with no calibration still has a vibration RMS, but its drift is unknown."""

    def __init__(self, setup: Setup) -> None:
        tuning = setup.tuning.drift
        settings = DriftSettings(int(tuning.estimator[-1]), max(tuning.memory_s * setup.accel_hz or math.inf, 2.0))
        self._fits = setup.axis_fits
        self._filters = [DriftFilter(AxisModel(**fit.model_dump() if fit else {}), settings) for fit in self._fits]
        self._limit_g = tuning.vibration_g
        self._latest = [(-math.inf, _UNKNOWN)] * len(setup.axes)
        self._vibrating = False

    @property
    def calibrated(self) -> bool:
        return any(self._fits)

    def fill_in(self, estimate: Estimate, accel_g: Sequence[Sequence[float]]) -> None:
        for index, samples_g in enumerate(accel_g):
            if samples_g:
                axis = Axis(*self._filters[index].latest(samples_g))
                if not self._fits[index]:
                    axis = axis._replace(drift_g=math.nan, drift_uncertainty_g=math.nan)
                self._latest[index] = (estimate.time_s, axis)
        estimate.axes = [axis if estimate.time_s - seen_s <= _FRESH_S else _UNKNOWN for seen_s, axis in self._latest]
        if known_g := [axis.vibration_rms_g for axis in estimate.axes if axis is not _UNKNOWN]:
            estimate.vibrating = self._vibrating = max(known_g) > self._limit_g * (
                _CALM_SHARE if self._vibrating else 1
            )
