"""Stuck and noisy channels: too little jitter, or too much."""

import math

from filters._jit import helper
from filters._order import median_in_place
from filters._records import Floats
from filters.validation.state import NOISE_WINDOW, NOISY, STUCK, ValidationSettings, Watch, flag, flagged

_BEND_TO_SIGMA = 1.4826 / math.sqrt(20)  # third differences of white noise
_NOISIER = 5.0
_LEAST_NOISY = 0.005
_USUAL_GAIN = 0.01
_QUIETER = 0.35
_REVERSAL_GAIN = 0.01
_LIVELY = 0.5
_IMPLAUSIBLE_NATS = 25.0
_ANCHOR_SIGMAS = 5.0
_LEFT_BEHIND = 0.06


@helper
def measure_texture(watch: Watch, level: float, time_s: float, scratch: Floats) -> None:
    before, middle, after = watch.changes
    if after != 0:
        watch.converter_step = min(watch.converter_step, abs(after)) if watch.converter_step else min(abs(after), 0.02)
        watch.still_since_s, watch.still_samples = time_s, 0
    else:
        watch.still_samples += 1
    if watch.still_samples < 4:  # a stuck reading must not teach that stillness is usual
        gain = max(_REVERSAL_GAIN, 1 / (watch.samples + 10))
        watch.reversal_rate += gain * (((middle - before) * (after - middle) < 0) - watch.reversal_rate)
    if watch.run >= 3:
        watch.bends[watch.samples % NOISE_WINDOW] = abs(before - 2 * middle + after)
        for k in range(NOISE_WINDOW):
            scratch[k] = watch.bends[k]
        watch.noise = max(_BEND_TO_SIGMA * median_in_place(scratch, NOISE_WINDOW), 0.3 * watch.converter_step)
    if abs(level - watch.anchor_level) > _ANCHOR_SIGMAS * max(watch.noise, watch.usual_noise):
        watch.anchor_level, watch.anchor_s = level, time_s


@helper
def noise_ratio(watch: Watch) -> float:
    return watch.noise / watch.usual_noise if watch.usual_noise else 1.0


@helper
def _quiet(watch: Watch, time_s: float) -> bool:
    """At rest, with far less jitter than it had: only the converter's own noise is left."""
    return noise_ratio(watch) < 1.5 * _QUIETER and time_s - watch.anchor_s > NOISE_WINDOW / 2 * watch.period_s


@helper
def judge_noise(watch: Watch, settings: ValidationSettings, common_ratio: float, time_s: float) -> None:
    """Noisy beyond any working sensor, or beyond its own past by much more than its neighbours are."""
    if watch.samples < NOISE_WINDOW:
        return
    ease = 0.6 if flagged(watch, NOISY, time_s) else 1.0
    louder = noise_ratio(watch) > ease * _NOISIER * max(common_ratio, 1.0) and watch.noise > ease * _LEAST_NOISY
    if watch.noise > ease * settings.most_noise or (louder and watch.reversal_rate > _LIVELY / 2):
        flag(watch, settings, NOISY, time_s)
        watch.offset = 0.0  # what looked like jumps was the noise
    elif watch.still_samples < 4 and not _quiet(watch, time_s):
        watch.lively = watch.reversal_rate > _LIVELY
        watch.usual_noise += max(_USUAL_GAIN, 1 / (watch.samples + 1 - NOISE_WINDOW)) * (
            watch.noise - watch.usual_noise
        )


@helper
def judge_stillness(watch: Watch, settings: ValidationSettings, others_moved: bool, time_s: float) -> None:
    """Still for longer than its own jitter makes plausible, or while the array has clearly moved on.

    A coarse converter can rest on one code for minutes, so stillness alone proves nothing.
    """
    frozen = time_s - watch.still_since_s >= settings.stuck_s and watch.still_samples >= 4
    implausible = watch.lively and -watch.still_samples * math.log(1 - 0.9 * watch.reversal_rate) > _IMPLAUSIBLE_NATS
    resting = time_s - watch.anchor_s >= settings.stuck_s
    left_behind = resting and others_moved and abs(watch.residual) > _LEFT_BEHIND
    if not (_quiet(watch, time_s) and noise_ratio(watch) < _QUIETER):
        watch.quiet_since_s = time_s
    hushed = time_s - watch.quiet_since_s >= max(settings.stuck_s, NOISE_WINDOW * watch.period_s) and watch.lively
    was_stuck = flagged(watch, STUCK, time_s)
    if (frozen and (implausible or others_moved or was_stuck)) or left_behind or hushed:
        flag(watch, settings, STUCK, time_s)
