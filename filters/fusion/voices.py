"""What each channel says alone, and how much that is worth beside the others."""

import math

import numpy as np

from filters._jit import helper
from filters._order import median_in_place
from filters._records import Table
from filters.fusion.model import ArrayModel, Voice, error_scale_ppm
from filters.sensor import SensorModel, ppm_at, response_at

_LEAST_OWN_SHARE = 0.1
_OUTLIER_SIGMAS, _AGREEING_SIGMAS = 3.0, 2.5
_MAD_TO_SIGMA = 1.4826
_DISAGREEMENT_MEMORY_S, _MOST_DISAGREEMENT = 2.0, 0.5


@helper
def read_voices(models: Table, array: ArrayModel, voices: Table) -> None:
    for i in range(len(voices)):
        voice, model = voices[i], models[i]
        voice.ppm = math.nan if math.isnan(voice.response) else ppm_at(model, voice.response)
        voice.deviation_ppm = _error(model, voice) * error_scale_ppm(array, voice.ppm)


@helper
def weigh_voices(models: Table, array: ArrayModel, voices: Table, heard: int, step_s: float) -> tuple[float, float]:
    """Distrust channels far from the median; return the weighted mean and its deviation, in ppm."""
    median_ppm, spread_ppm = _median_and_spread(voices, heard)
    total = weighted = 0.0
    for i in range(len(voices)):
        voice = voices[i]
        voice.own_deviation_ppm = _own_error(models[i], array, voice) * error_scale_ppm(array, median_ppm)
        _follow_disagreement(voice, _disagreement(models[i], voice, median_ppm) if heard >= 2 else math.nan, step_s)
        if voice.heard:
            excess = abs(voice.ppm - median_ppm) / (_OUTLIER_SIGMAS * max(spread_ppm, voice.own_deviation_ppm))
            voice.own_deviation_ppm *= max(excess, 1.0) ** 2
            total += 1 / voice.own_deviation_ppm**2
            weighted += voice.ppm / voice.own_deviation_ppm**2
    return weighted / total, 1 / math.sqrt(total)


@helper
def _error(model: SensorModel, voice: Voice) -> float:
    """The phase, a known mode, says how far off the channel tends to be."""
    return model.rise_error if voice.p_rise >= 0.5 else model.recovery_error


@helper
def _own_error(model: SensorModel, array: ArrayModel, voice: Voice) -> float:
    """The part that is independent of the other channels. Only this averages away."""
    variance = _error(model, voice) ** 2
    return math.sqrt(max(variance - array.shared_error**2, _LEAST_OWN_SHARE * variance))


@helper
def _disagreement(model: SensorModel, voice: Voice, median_ppm: float) -> float:
    if math.isnan(voice.ppm):
        return math.nan
    allowed_ppm = _AGREEING_SIGMAS * voice.own_deviation_ppm
    return voice.response - response_at(model, min(max(voice.ppm, median_ppm - allowed_ppm), median_ppm + allowed_ppm))


@helper
def _follow_disagreement(voice: Voice, latest: float, step_s: float) -> None:
    """Average it, or noise would hide that it lasts. The limit keeps a brief, gross one from lingering."""
    if abs(latest) > _MOST_DISAGREEMENT:
        latest = math.copysign(_MOST_DISAGREEMENT, latest)
    before = 0.0 if math.isnan(voice.disagreement) else voice.disagreement
    voice.disagreement = latest + math.exp(-step_s / _DISAGREEMENT_MEMORY_S) * (before - latest)


@helper
def _median_and_spread(voices: Table, heard: int) -> tuple[float, float]:
    values, count = np.empty(heard), 0
    for i in range(len(voices)):
        if voices[i].heard:
            values[count] = voices[i].ppm
            count += 1
    median_ppm = median_in_place(values, heard)
    for k in range(heard):
        values[k] = abs(values[k] - median_ppm)
    return median_ppm, _MAD_TO_SIGMA * median_in_place(values, heard)
