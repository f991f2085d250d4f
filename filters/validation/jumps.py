"""Spikes and steps: one increment that stands out from those on either side of it.

Judging it takes the sample after. While gas arrives every channel's increments rise and fall together,
so each is compared with the shape that the others show at that moment.
"""

import math

from filters._jit import helper
from filters._order import median_in_place
from filters._records import Floats, Table
from filters.validation.state import DISAGREE, SPIKE, STEP, ValidationSettings, Watch, flag, votes

_SPIKE_S = 1.0
_UNWITNESSED_S = 10.0
_SLOW_SAMPLE_S = 0.5
_NOISE_SIGMAS = 10.0
_MOVING_SIGMAS = 8.0
_STEADY_SHAPE, _SHAPE_SPREADS = 0.5, 3.0
_LEAST_SHAPE_SPREAD, _AGREED_SHAPE_SPREAD, _UNKNOWN_SHAPE_SPREAD = 0.12, 0.5, 2.0
_STANDS_OUT = 0.15
_RETURNED = 0.45


@helper
def least_jump(watch: Watch, settings: ValidationSettings, voters: int) -> float:
    """With no witness, allow for how far gas can take a sensor between two slow samples."""
    slowness = max(watch.period_s / _SLOW_SAMPLE_S, 1.0) if voters < 3 else 1.0
    return max(settings.least_jump * slowness, _NOISE_SIGMAS * watch.noise, 3 * watch.converter_step)


@helper
def common_shape(watches: Table, scratch: Floats) -> tuple[float, float]:
    """The middle increment over the sum of its neighbours: median and tolerance among moving channels."""
    count = 0
    for i in range(len(watches)):
        watch = watches[i]
        before, middle, after = watch.changes
        if watch.fresh and votes(watch) and abs(before + after) > _MOVING_SIGMAS * watch.noise:
            scratch[count] = middle / (before + after)
            count += 1
    if count < 3:
        return _STEADY_SHAPE, _UNKNOWN_SHAPE_SPREAD
    shape = median_in_place(scratch, count)
    for k in range(count):
        scratch[k] = abs(scratch[k] - shape)
    return shape, _LEAST_SHAPE_SPREAD + _SHAPE_SPREADS * median_in_place(scratch, count)


@helper
def jump_in(watch: Watch, least: float, shape: float, tolerance: float) -> float:
    """The size of the jump that the previous sample made, or zero."""
    before, middle, after = watch.changes
    if watch.run < 3:
        return 0.0
    turned_back = (middle - before) * (after - before) < -0.25 * (middle - before) ** 2
    if turned_back and tolerance > _AGREED_SHAPE_SPREAD:  # gas never does, and the others agree on no such shape
        shape, tolerance = _STEADY_SHAPE, _AGREED_SHAPE_SPREAD
    jump = middle - shape * (before + after)
    stands_out = min((middle - before) * jump, (middle - after) * jump) > _STANDS_OUT * jump**2
    if watch.offset * jump < 0:  # a return, whose neighbour may be the jump itself
        tolerance = min(tolerance, _LEAST_SHAPE_SPREAD)
        stands_out &= min(abs(middle - before), abs(middle - after)) > least / 2
    return float(jump) if stands_out and abs(jump) > least + tolerance * abs(before + after) else 0.0


@helper
def follow_jump(watch: Watch, settings: ValidationSettings, jump: float, voters: int, time_s: float) -> None:
    """A jump that is undone within a second was a spike. One that stays is a step until it is undone."""
    if watch.offset == 0:
        if jump == 0:
            return
        watch.jump_s, watch.jump_size, watch.agreed_since_s = time_s - watch.period_s, abs(jump), math.inf
    watch.offset += jump
    watch.last_jump_s = time_s if jump else watch.last_jump_s
    age_s = time_s - watch.jump_s
    before, middle, after = watch.changes
    turned_back = jump != 0 and abs(middle + after - 2 * before) < _RETURNED * abs(middle - before)
    lasting = age_s > _SPIKE_S and not turned_back
    if abs(watch.offset) < _RETURNED * watch.jump_size or (voters < 2 and age_s > _UNWITNESSED_S):
        watch.offset = 0.0
        if age_s <= _SPIKE_S + 2 * watch.period_s:
            flag(watch, settings, SPIKE, time_s)
    elif turned_back and age_s <= _SPIKE_S + watch.period_s:
        flag(watch, settings, SPIKE, time_s)
    elif lasting:
        flag(watch, settings, DISAGREE if voters == 2 else STEP, time_s)


@helper
def just_jumped(watch: Watch, time_s: float) -> bool:
    return time_s - watch.last_jump_s <= _SPIKE_S + watch.period_s


@helper
def bridging_a_jump(watch: Watch, time_s: float) -> bool:
    return watch.offset != 0 and time_s - watch.jump_s <= _SPIKE_S
