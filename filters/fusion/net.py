"""One time slice of the array's net.

Variables, in order: a bias for each channel; the concentration; temperature and humidity. Each channel
then adds its encapsulated variables and its evidence, which are dropped again once observed.
"""

import math
from typing import NamedTuple

import numpy as np

from filters._jit import helper
from filters._order import median_in_place
from filters._records import Table
from filters.dbn.belief import Belief, add_linear, add_nonlinear, add_root, contract, observe, place_points
from filters.dbn.rules import Rule
from filters.fusion.heater import add_excess_kelvin
from filters.fusion.model import ArrayModel, Fused, FusionSettings, Voice, error_scale_ppm
from filters.sensor import USUAL_CELSIUS, USUAL_PERCENT_RH, SensorModel, ppm_at, response_at, response_per_ppm

SPARE_VARIABLES = 7

_LEAST_OWN_SHARE = 0.1
_OUTLIER_SIGMAS, _AGREEING_SIGMAS = 3.0, 2.5
_PRIOR_WIDTHS = 10.0
_MAD_TO_SIGMA = 1.4826
_MEASURED_CELSIUS, _UNKNOWN_CELSIUS = 0.1, 2.0
_MEASURED_RH, _UNKNOWN_RH = 0.5, 8.0
_UNSURE_PER_KELVIN = 0.005
_PID_FLOOR_SHARE = 0.005


class Rules(NamedTuple):
    one_parent: Rule
    two_parents: Rule


@helper
def read_voices(models: Table, array: ArrayModel, voices: Table) -> None:
    """Each channel's own concentration."""
    for i in range(len(voices)):
        voice, model = voices[i], models[i]
        voice.ppm = math.nan if math.isnan(voice.response) else ppm_at(model, voice.response)
        voice.deviation_ppm = _error(model, voice) * error_scale_ppm(array, voice.ppm)


@helper
def carry_biases(belief: Belief, settings: FusionSettings, voices: Table, step_s: float) -> int:
    """b' = gamma b + noise. Return how many channels are heard.

    When a channel leaves, what it taught the others is suspect too, so all the biases start afresh.
    """
    kept, heard = math.exp(-step_s / settings.bias_s), 0
    for i in range(len(voices)):
        voice = voices[i]
        hearing = voice.usable and not math.isnan(voice.response)
        if voice.heard and not hearing:
            kept = 0.0
        voice.heard = hearing
        heard += hearing
    for i in range(len(voices)):
        contract(belief, len(voices), i, kept, settings.bias_spread**2 * (1 - kept * kept))
    return heard


@helper
def weigh_voices(models: Table, array: ArrayModel, voices: Table, heard: int) -> tuple[float, float]:
    """Distrust channels far from the median; return the weighted mean and its deviation, in ppm."""
    median_ppm, spread_ppm = _median_and_spread(voices, heard)
    total = weighted = 0.0
    for i in range(len(voices)):
        voice = voices[i]
        voice.own_deviation_ppm = _own_error(models[i], array, voice) * error_scale_ppm(array, median_ppm)
        voice.disagreement = _disagreement(models[i], voice, median_ppm) if heard >= 2 else math.nan
        if voice.heard:
            excess = abs(voice.ppm - median_ppm) / (_OUTLIER_SIGMAS * max(spread_ppm, voice.own_deviation_ppm))
            voice.own_deviation_ppm *= max(excess, 1.0) ** 2
            total += voice.own_deviation_ppm**-2
            weighted += voice.ppm * voice.own_deviation_ppm**-2
    return weighted / total, total**-0.5


@helper
def infer(
    belief: Belief,
    rules: Rules,
    models: Table,
    array: ArrayModel,
    settings: FusionSettings,
    voices: Table,
    fused: Fused,
    guess_ppm: float,
    guess_deviation_ppm: float,
) -> None:
    """Build the slice and condition on it. The guess only says where to integrate: its prior is wide."""
    gas, celsius, humidity = len(voices), len(voices) + 1, len(voices) + 2
    knee_ppm = error_scale_ppm(array, 0.0)
    width = min(_PRIOR_WIDTHS * guess_deviation_ppm / error_scale_ppm(array, guess_ppm), 0.3)
    add_root(belief, gas, _compressed(guess_ppm, knee_ppm), width**2)
    _add_climate(belief, celsius, fused.celsius, USUAL_CELSIUS, _MEASURED_CELSIUS, _UNKNOWN_CELSIUS)
    _add_climate(belief, humidity, fused.percent_rh, USUAL_PERCENT_RH, _MEASURED_RH, _UNKNOWN_RH)
    climate = belief.mean[celsius], belief.mean[humidity]
    for i in range(len(voices)):
        if voices[i].heard:
            _hear(belief, rules, models[i], settings, voices[i], i, gas, knee_ppm, guess_ppm, climate)
    if not math.isnan(fused.pid_ppm):
        deviation_ppm = settings.pid_share * abs(fused.pid_ppm) + _PID_FLOOR_SHARE * array.highest_ppm
        variance = (deviation_ppm / error_scale_ppm(array, fused.pid_ppm)) ** 2
        add_linear(belief, humidity + 1, (gas,), (1.0,), 0.0, variance)
        observe(belief, humidity + 2, humidity + 1, _compressed(fused.pid_ppm, knee_ppm))
    fused.ppm = _expanded(belief.mean[gas], knee_ppm)
    fused.net_deviation_ppm = math.sqrt(max(belief.cov[gas, gas], 0.0)) * error_scale_ppm(array, fused.ppm)


@helper
def _error(model: SensorModel, voice: Voice) -> float:
    """The phase, a known mode, says how far off the channel tends to be."""
    return model.rise_error if voice.p_rise >= 0.5 else model.recovery_error


@helper
def _own_error(model: SensorModel, array: ArrayModel, voice: Voice) -> float:
    """The part that is independent of the other channels. Only this averages away."""
    return math.sqrt(
        max(_error(model, voice) ** 2 - array.shared_error**2, _LEAST_OWN_SHARE * _error(model, voice) ** 2)
    )


@helper
def _disagreement(model: SensorModel, voice: Voice, median_ppm: float) -> float:
    if math.isnan(voice.ppm):
        return math.nan
    allowed_ppm = _AGREEING_SIGMAS * voice.own_deviation_ppm
    return voice.response - response_at(model, min(max(voice.ppm, median_ppm - allowed_ppm), median_ppm + allowed_ppm))


@helper
def _hear(
    belief: Belief,
    rules: Rules,
    model: SensorModel,
    settings: FusionSettings,
    voice: Voice,
    bias: int,
    gas: int,
    knee_ppm: float,
    guess_ppm: float,
    climate: tuple[float, float],
) -> None:
    celsius, humidity, curve, power, excess_kelvin, evidence = gas + 1, gas + 2, gas + 3, gas + 4, gas + 5, gas + 6
    points = place_points(belief, (gas,), rules.one_parent)
    responses = np.empty(len(points))
    for k in range(len(points)):
        responses[k] = response_at(model, _expanded(points[k, 0], knee_ppm))
    add_nonlinear(belief, curve, (gas,), rules.one_parent, points, responses, 0.0)
    if math.isnan(voice.heater_share):
        add_root(belief, power, 1.0, 0.0)
        add_root(belief, excess_kelvin, 0.0, 0.0)
    else:
        add_excess_kelvin(belief, power, celsius, voice.heater_share, rules.two_parents)
    variance = (voice.own_deviation_ppm * response_per_ppm(model, guess_ppm)) ** 2
    variance += (_UNSURE_PER_KELVIN * belief.mean[excess_kelvin]) ** 2
    # The response is already corrected for the measured climate, so only the error of that is left.
    offset = -model.per_celsius * climate[0] - model.per_percent_rh * climate[1]
    weights = 1.0, 1.0, model.per_celsius, model.per_percent_rh, settings.heater_per_kelvin
    add_linear(belief, evidence, (curve, bias, celsius, humidity, excess_kelvin), weights, offset, variance)
    observe(belief, evidence + 1, evidence, voice.response)


@helper
def _add_climate(belief: Belief, size: int, value: float, usual: float, measured: float, unknown: float) -> None:
    if math.isnan(value):
        add_root(belief, size, usual, unknown**2)
    else:
        add_root(belief, size, value, measured**2)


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


@helper
def _compressed(ppm: float, knee_ppm: float) -> float:
    """The net's concentration variable: linear in clean air and logarithmic in gas, where errors are relative."""
    return ppm / knee_ppm if ppm < 0 else math.log1p(ppm / knee_ppm)


@helper
def _expanded(compressed: float, knee_ppm: float) -> float:
    return knee_ppm * (compressed if compressed < 0 else math.expm1(min(compressed, 30.0)))
