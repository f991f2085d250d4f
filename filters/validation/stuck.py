"""Stuck channels. A coarse converter can rest on one code for minutes, so stillness alone proves nothing."""

import math

from filters._jit import helper
from filters._records import Table
from filters.sample import STUCK
from filters.validation.monitor import (
    NOISE_WINDOW,
    QUICK_PERIOD_S,
    Monitor,
    ValidationSettings,
    at_least_samples,
    flag,
    flagged,
    votes,
)
from filters.validation.noise import QUIETER, STILL_QUIETER, is_quieter

_IMPLAUSIBLE_NATS = 25.0  # a chance of 1e-11: once in centuries of samples
_REPEAT_DISCOUNT = 0.9  # a channel that reverses often still repeats a code now and then
_DITHER_STEPS = 0.8  # with less noise, a reading jitters on the edge of a code and rests in its middle
_MOVED_SHARE = 0.1  # of a span: a change of gas that every working sensor shows
_MOVED_WITHIN_S = 15.0  # about a recovery's time constant; over longer, drift and weather also move sensors
_VISIBLE_STEPS = 8.0  # of the converter; sensors' spans differ, so the move expected of this one is a rough figure
_LEFT_BEHIND_SHARE = 0.06  # of a span: three times the usual residual of its regression on the others


@helper
def others_moved(monitors: Table, index: int) -> bool:
    """Whether most channels have lately moved far enough for this one, which is at rest, to have shown it."""
    monitor, others, moved = monitors[index], 0, 0
    expired = monitor.seen_s - monitor.others_noted_s > at_least_samples(monitor, _MOVED_WITHIN_S, 2)
    if monitor.rest_since_s == monitor.seen_s or expired:
        monitor.others_noted_s = monitor.seen_s
    least_share = max(
        _MOVED_SHARE, _VISIBLE_STEPS * max(monitor.converter_step, monitor.noise) / min(monitor.span, 1.0)
    )
    for i in range(len(monitors)):
        other = monitors[i]
        if monitor.others_noted_s == monitor.seen_s:
            monitor.others_then[i] = other.level
        if i != index and votes(other):
            others += 1
            least = max(least_share * min(other.span, 1.0), _VISIBLE_STEPS * other.converter_step)
            moved += abs(other.level - monitor.others_then[i]) > least
    return 2 * moved > others


@helper
def _is_frozen(monitor: Monitor, settings: ValidationSettings, gas_moved: bool, time_s: float) -> bool:
    """One reading over and over: for longer than its own jitter makes plausible, or through a change of gas."""
    if time_s - monitor.changed_s < at_least_samples(monitor, settings.stuck_s, 4):
        return False
    nats = -monitor.repeats * math.log(1 - _REPEAT_DISCOUNT * monitor.reversal_rate)
    always_changes = monitor.jitters and monitor.usual_noise > _DITHER_STEPS * monitor.usual_step
    return (always_changes and nats > _IMPLAUSIBLE_NATS) or gas_moved or flagged(monitor, STUCK, time_s)


@helper
def _missed_the_gas(monitor: Monitor, settings: ValidationSettings, gas_moved: bool, time_s: float) -> bool:
    """At rest while the gas changed, and now away from where the other channels put it."""
    at_rest = time_s - monitor.rest_since_s >= at_least_samples(monitor, settings.stuck_s, 2)
    return at_rest and gas_moved and abs(monitor.peer_residual) > _LEFT_BEHIND_SHARE * min(monitor.span, 1.0)


@helper
def _lost_its_noise(monitor: Monitor, settings: ValidationSettings, common_ratio: float, time_s: float) -> bool:
    """Only the converter's noise is left, while the other channels keep theirs."""
    share = STILL_QUIETER if time_s - monitor.quiet_since_s > NOISE_WINDOW / 2 * monitor.period_s else QUIETER
    if monitor.period_s > QUICK_PERIOD_S or not is_quieter(monitor, common_ratio, share, time_s):
        monitor.quiet_since_s = time_s
    quiet_s = time_s - monitor.quiet_since_s
    return monitor.jitters and quiet_s >= at_least_samples(monitor, settings.stuck_s, NOISE_WINDOW)


@helper
def judge_stuck(
    monitor: Monitor, settings: ValidationSettings, gas_moved: bool, common_ratio: float, time_s: float
) -> None:
    silent = _lost_its_noise(monitor, settings, common_ratio, time_s)
    frozen = _is_frozen(monitor, settings, gas_moved, time_s)
    if silent or frozen or _missed_the_gas(monitor, settings, gas_moved, time_s):
        flag(monitor, settings, STUCK, time_s)
