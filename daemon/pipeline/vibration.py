"""The accelerometer's side of the pipeline."""

import math
from collections.abc import Sequence

from daemon.pipeline.estimates import Axis
from daemon.pipeline.frames import Setup, Shaking
from filters import AxisModel, DriftFilter, DriftSettings

_UNKNOWN = Axis(*[math.nan] * len(Axis._fields))
_FRESH_S = 0.6  # a busy bus can delay a batch of samples this long
_CALM_SHARE = 0.7  # of the limit, so that vibration near it does not flicker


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

    def follow(self, time_s: Sequence[float], accel_g: Sequence[Shaking]) -> tuple[list[list[Axis]], list[bool | None]]:
        """For each tick, its axes and whether they vibrate."""
        axes = list(map(self._axes_at, time_s, accel_g or [()] * len(time_s)))
        return axes, list(map(self._vibrates, axes))

    def _axes_at(self, time_s: float, accel_g: Shaking) -> list[Axis]:
        for index, samples_g in enumerate(accel_g):
            if samples_g:
                axis = Axis(*self._filters[index].latest(samples_g))
                if not self._fits[index]:
                    axis = axis._replace(drift_g=math.nan, drift_uncertainty_g=math.nan)
                self._latest[index] = (time_s, axis)
        return [axis if time_s - seen_s <= _FRESH_S else _UNKNOWN for seen_s, axis in self._latest]

    def _vibrates(self, axes: Sequence[Axis]) -> bool | None:
        if not (known_g := [axis.vibration_rms_g for axis in axes if axis is not _UNKNOWN]):
            return None
        self._vibrating = max(known_g) > self._limit_g * (_CALM_SHARE if self._vibrating else 1)
        return self._vibrating
