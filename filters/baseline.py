"""Each channel's level in clean air: set once, followed slowly in clean air, frozen during gas.

Nothing in a steady reading tells drift from gas, so there is a limit. The baseline may move towards gas
by `reach` at most, and that allowance comes back only at the rate at which sensors drift.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters._jit import helper, kernel
from filters._records import Record, Table, table, table_of
from filters.sensor import SensorModel, static_response

_SMOOTHING_S = 5.0
_STEADY_S, _STEADY_BAND = 20.0, 0.01
_GATE = 0.04
_CLEAN_FOR_S = 600.0
_CLEANER_S = 120.0
_MOST_REACH, _REACH_SHARE = 0.3, 0.02
_DAY_S = 86_400.0


@dataclass(frozen=True)
class BaselineSettings(Record):
    """With `automatic` off, a calibrated baseline moves only on request."""

    automatic: bool = True
    shared_air: bool = True
    tracking_s: float = 1800.0
    drift_per_day: float = 0.02


class Zero(Record):
    """One channel. `level` is given for each sample, NaN if there is none to learn from."""

    level: float
    baseline: float
    just_set: bool
    awaiting: bool  # its first setting
    direction: float  # of the response to gas; zero if uncalibrated
    clean_response: float
    reach: float
    room: float  # what is left of the reach
    noise: float
    smooth: float
    samples: int
    seen_s: float
    steady_since_s: float
    steady_level: float
    gas_s: float
    clean_s: float


@helper
def _towards_gas(zero: Zero) -> float:
    departure = zero.smooth - zero.clean_response - zero.baseline
    return departure * zero.direction if zero.direction else abs(departure)


@helper
def _gate(zero: Zero, settings: BaselineSettings, time_s: float) -> float:
    """Wider after a long exposure, for the drift that it hid."""
    return min(_GATE + settings.drift_per_day * (time_s - zero.clean_s) / _DAY_S, zero.reach)


@helper
def _smooth(zero: Zero, time_s: float) -> float:
    step_s = min(time_s - zero.seen_s, _SMOOTHING_S) if zero.samples else 0.0
    if zero.samples == 0 or time_s - zero.seen_s > 12 * _SMOOTHING_S:
        zero.samples, zero.steady_since_s, zero.steady_level = 0, time_s, zero.level
    if zero.seen_s == -math.inf:
        zero.gas_s = zero.clean_s = time_s
    zero.samples, zero.seen_s = zero.samples + 1, time_s
    zero.smooth += max(step_s / _SMOOTHING_S, 1 / zero.samples) * (zero.level - zero.smooth)
    if abs(zero.smooth - zero.steady_level) > _STEADY_BAND + zero.noise:
        zero.steady_since_s, zero.steady_level = time_s, zero.smooth
    return step_s


@helper
def _first_setting(zero: Zero, plausible: bool, time_s: float) -> None:
    steady = time_s - zero.steady_since_s >= _STEADY_S
    if zero.direction == 0:  # with no calibration, the first air is clean by definition
        moved = zero.samples > 4 and abs(zero.level - zero.baseline) > _GATE
        zero.baseline = zero.baseline if moved else zero.smooth
        zero.just_set = moved or time_s - zero.clean_s >= _STEADY_S
    elif steady and plausible:
        zero.baseline, zero.just_set = zero.smooth - zero.clean_response, True
    zero.awaiting = not zero.just_set


@helper
def _track(zero: Zero, settings: BaselineSettings, gas: bool, cleaner: bool, time_s: float, step_s: float) -> None:
    zero.room = min(zero.room + settings.drift_per_day * step_s / _DAY_S, zero.reach)
    if gas:
        zero.gas_s = time_s
    elif cleaner or time_s - zero.gas_s >= _CLEAN_FOR_S:
        zero.clean_s = time_s
        departure = zero.smooth - zero.clean_response - zero.baseline
        move = departure * step_s / (_CLEANER_S if cleaner else settings.tracking_s)
        towards_gas = move * (zero.direction or 1.0)
        if towards_gas <= zero.room:
            zero.baseline, zero.room = zero.baseline + move, min(zero.room - towards_gas, zero.reach)


@helper
def _follow_group(zeros: Table, settings: BaselineSettings, frozen: bool, time_s: float) -> bool:
    """The channels of one group breathe the same air, and vote on whether it is clean."""
    voters = in_gas = beyond_reach = cleaner = 0
    for i in range(len(zeros)):
        zero = zeros[i]
        if not math.isnan(zero.level) and zero.samples:
            towards_gas = _towards_gas(zero)
            voters += 1
            in_gas += towards_gas > _gate(zero, settings, time_s)
            beyond_reach += towards_gas > zero.reach
            cleaner += towards_gas < -_GATE
    any_set = False
    for i in range(len(zeros)):
        zero = zeros[i]
        zero.just_set = False
        if math.isnan(zero.level):
            continue
        step_s = _smooth(zero, time_s)
        if math.isnan(zero.baseline):
            zero.baseline = zero.level
        if zero.awaiting and (zero.direction == 0 or (settings.automatic and not frozen)):
            _first_setting(zero, 2 * beyond_reach < voters, time_s)
        elif settings.automatic and not frozen:
            _track(zero, settings, 2 * in_gas >= voters, 2 * cleaner > voters, time_s, step_s)
        any_set |= zero.just_set
    return any_set


@kernel
def _follow(zeros: Table, settings: Table, frozen: bool, time_s: float) -> bool:
    size, any_set = len(zeros) if settings[0].shared_air else 1, False
    for first in range(0, len(zeros), size):
        any_set |= _follow_group(zeros[first : first + size], settings[0], frozen, time_s)
    return any_set


class Baseline:
    """Fill in `zeros["level"]`, step, and read `zeros["baseline"]`. A model of None is an uncalibrated channel.

    `clean_air_ppm` is what clean air holds of the gas, such as 2 ppm of methane.
    """

    def __init__(
        self,
        models: Sequence[SensorModel | None],
        highest_ppm: float = 0.0,
        clean_air_ppm: float = 0.0,
        settings: BaselineSettings | None = None,
    ) -> None:
        self.frozen = False
        self.zeros = table(Zero, len(models))
        self.zeros[["level", "baseline"]] = np.nan
        self.zeros["awaiting"], self.zeros["reach"], self.zeros["seen_s"] = True, _MOST_REACH, -np.inf
        for zero, model in zip(self.zeros, models, strict=True):
            if model:
                clean, faint = static_response(model, clean_air_ppm + np.array([0.0, _REACH_SHARE * highest_ppm]))
                zero["baseline"], zero["direction"] = model.baseline_level, math.copysign(1, model.slope)
                zero["clean_response"], zero["noise"] = clean, model.reading_noise
                zero["reach"] = min(max(abs(faint - clean), _GATE), _MOST_REACH)
        self.zeros["room"] = self.zeros["reach"]
        self._settings = table_of([settings or BaselineSettings()])

    def step(self, time_s: float) -> bool:
        """Return whether any channel's baseline has just been set for the first time."""
        return _follow(self.zeros, self._settings, self.frozen, float(time_s))

    def set_to(self, channel: int, level: float) -> None:
        """Take this level as clean air. `zeros["smooth"]` holds the mean of the last few seconds."""
        self.restore(channel, level - self.zeros["clean_response"][channel])
        self.zeros["just_set"][channel] = True

    def restore(self, channel: int, baseline: float) -> None:
        zero = self.zeros[channel]
        zero["baseline"], zero["awaiting"], zero["room"] = baseline, False, zero["reach"]
