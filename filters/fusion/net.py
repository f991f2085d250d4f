"""One time slice of the array's net.

A bias for each channel comes first, and then the slice's own variables. Each channel in turn adds its
encapsulated variables (Lerner section 5.4) and its evidence, which are dropped again once that is observed:

    settled response = curve(gas) + bias + climate's error + heater's excess temperature + noise      section 4.1

Responses and biases are in units of level, the logarithm of a conductance. `models[c]`, `samples[c]` and
`agreements[c]` have a record for each channel.
"""

import math
from typing import NamedTuple

from filters._jit import helper
from filters._order import median_in_place
from filters._records import Floats, Table
from filters.climate import USUAL_CELSIUS, USUAL_PERCENT_RH, sensitivities
from filters.dbn.belief import MARGIN, Belief, add_linear, add_root, contract, observe, slope_and_variance
from filters.dbn.rules import Rule
from filters.fusion.heater import add_excess_kelvin
from filters.fusion.model import ArrayModel, FusionSettings, error_scale_ppm
from filters.fusion.pattern import Agreement
from filters.sample import ArraySample, ChannelSample
from filters.sensor import MOST_PPM, SensorModel, response_at, response_per_ppm

# Positions after the biases. The last three are each channel's in turn.
SPARE_VARIABLES = 7
_GAS, _GUESS, _CELSIUS, _HUMIDITY, _POWER, _EXCESS_KELVIN, _EVIDENCE = range(SPARE_VARIABLES)

_VAGUE = 1.0  # the prior variance of the compressed concentration: a factor of e either way
_WIDEST_GUESS = 0.05  # a curve averaged over more is bent enough to bias the answer
_MOST_BIAS = 0.3  # more than this is a fault, and must not linger as a bias after it
_SPREAD_PER_DISAGREEMENT = 2.0  # so that a bias which explains the disagreement is well inside its prior
# Standard deviations: of a climate sensor's reading, and of a room's climate when there is none.
_MEASURED_CELSIUS, _UNKNOWN_CELSIUS = 0.1, 2.0
_MEASURED_RH, _UNKNOWN_RH = 0.5, 8.0
_UNSURE_PER_KELVIN = 0.005  # in level: no part's temperature coefficient is confirmed, and they are of this order
_PID_FLOOR_SHARE = 0.005  # of the calibrated range: the PID's error in clean air
_MOST_COMPRESSED = 30.0  # far beyond pure gas, and far short of overflow


class Net(NamedTuple):
    belief: Belief
    one_parent: Rule  # this and the next: integration rules, for the curves and for the heaters
    two_parents: Rule
    biases: int  # how many there are, which is where the slice's own variables begin


@helper
def carry_biases(belief: Belief, settings: FusionSettings, agreements: Table, step_s: float) -> None:
    """Lerner section 4.1: b' = gamma b + noise, where gamma is `kept`. An infinite step starts them afresh."""
    kept = math.exp(-step_s / settings.bias_s)
    for i in range(len(agreements)):
        contract(belief, len(agreements), i, kept, _bias_variance(settings, agreements[i], kept) * (1 - kept * kept))


@helper
def _bias_variance(settings: FusionSettings, agreement: Agreement, kept: float) -> float:
    """A channel that disagrees is the likeliest to be drifting. Were all alike, its drift would be shared out."""
    unknown = math.isnan(agreement.disagreement) or kept == 0
    straying = 0.0 if unknown else _SPREAD_PER_DISAGREEMENT * agreement.disagreement
    return (settings.bias_spread * min(2 * agreement.span, 1.0)) ** 2 + straying**2


@helper
def anchor_biases(belief: Belief, models: Table, samples: Table, ppm: float, slack_ppm: float, scratch: Floats) -> None:
    """Hold the median bias to within `slack_ppm` of none.

    A bias that all channels share looks just like gas, so no evidence would ever undo one that a glitch had caused.
    """
    count = 0
    for i in range(len(samples)):
        if samples[i].heard:
            scratch[count] = belief.mean[i] / response_per_ppm(models[i], ppm)
            count += 1
    shared_ppm = median_in_place(scratch, count)
    if abs(shared_ppm) > slack_ppm:
        for i in range(len(samples)):
            belief.mean[i] -= (shared_ppm - math.copysign(slack_ppm, shared_ppm)) * response_per_ppm(models[i], ppm)


@helper
def infer(
    net: Net,
    models: Table,
    array: ArrayModel,
    settings: FusionSettings,
    samples: Table,
    moment: ArraySample,
    guess_ppm: float,
    guess_deviation_ppm: float,
) -> None:
    """Build the slice and condition on it. Sets `fused_ppm` and `net_deviation_ppm` of the moment.

    The concentration's prior is vague, and a curve integrated over all of it would come out bent. So
    curves are integrated around the channels' weighted mean, the guess, which is evidence of nothing.
    """
    belief, gas, guess = net.belief, net.biases + _GAS, _compressed(array, guess_ppm)
    add_root(belief, gas, guess, _VAGUE)
    width = min(guess_deviation_ppm / error_scale_ppm(array, guess_ppm), _WIDEST_GUESS)
    add_root(belief, net.biases + _GUESS, guess, width**2)
    climate = (
        _add_climate(belief, net.biases + _CELSIUS, moment.celsius, USUAL_CELSIUS, _MEASURED_CELSIUS, _UNKNOWN_CELSIUS),
        _add_climate(belief, net.biases + _HUMIDITY, moment.percent_rh, USUAL_PERCENT_RH, _MEASURED_RH, _UNKNOWN_RH),
    )
    for i in range(len(samples)):
        if samples[i].heard:
            _add_heater(net, samples[i])
            _observe_channel(net, models[i], array, settings, samples[i], i, guess_ppm, climate)
    if not math.isnan(moment.pid_ppm):
        _observe_pid(net, array, settings, moment.pid_ppm)
    for i in range(len(samples)):
        belief.mean[i] = min(max(belief.mean[i], -_MOST_BIAS), _MOST_BIAS)
    moment.fused_ppm = _expanded(array, belief.mean[gas])
    moment.net_deviation_ppm = math.sqrt(max(belief.cov[gas, gas], 0.0)) * error_scale_ppm(array, moment.fused_ppm)


@helper
def _add_climate(belief: Belief, size: int, value: float, usual: float, measured: float, unknown: float) -> float:
    """Add a reading as a root, or the usual value with a wide variance if there is none. Return its mean."""
    value, deviation = (usual, unknown) if math.isnan(value) else (value, measured)
    add_root(belief, size, value, deviation**2)
    return value


@helper
def _add_heater(net: Net, sample: ChannelSample) -> None:
    if math.isnan(sample.heater_share):
        add_root(net.belief, net.biases + _POWER, 1.0, 0.0)
        add_root(net.belief, net.biases + _EXCESS_KELVIN, 0.0, 0.0)
    else:
        add_excess_kelvin(net.belief, net.biases + _POWER, net.biases + _CELSIUS, sample.heater_share, net.two_parents)


@helper
def _curve(net: Net, model: SensorModel, array: ArrayModel) -> tuple[float, float, float]:
    """The sensor's curve as a linear node: its weight on the concentration, its offset, and its noise.

    The rule's weights are positive, so its moments never need the repair of section 5.3.
    """
    index, rule = net.biases + _GUESS, net.one_parent
    guess, deviation = net.belief.mean[index], math.sqrt(net.belief.cov[index, index])
    origin = mean = square = with_gas = 0.0
    for k in range(len(rule.weights)):
        response = response_at(model, _expanded(array, guess + deviation * rule.points[k, 0]))
        origin = origin if k else response  # moments about one of the values lose no digits
        mean += rule.weights[k] * (response - origin)  # Lerner eq. 1
        square += rule.weights[k] * (response - origin) ** 2  # eq. 2
        with_gas += rule.weights[k] * (response - origin) * rule.points[k, 0]  # eq. 3
    per_gas, explained = slope_and_variance(with_gas, deviation)
    return per_gas, origin + mean - per_gas * guess, max(square - mean**2 - explained, MARGIN * explained)


@helper
def _observe_channel(
    net: Net,
    model: SensorModel,
    array: ArrayModel,
    settings: FusionSettings,
    sample: ChannelSample,
    bias: int,
    guess_ppm: float,
    climate: tuple[float, float],
) -> None:
    belief, first = net.belief, net.biases
    per_gas, offset, variance = _curve(net, model, array)
    variance += (sample.own_deviation_ppm * response_per_ppm(model, guess_ppm)) ** 2
    variance += (_UNSURE_PER_KELVIN * belief.mean[first + _EXCESS_KELVIN]) ** 2
    # The response is already corrected for the measured climate, so only the error of that is left.
    per_celsius, per_percent_rh = sensitivities(model, sample.settled)
    offset -= per_celsius * climate[0] + per_percent_rh * climate[1]
    parents = first + _GAS, bias, first + _CELSIUS, first + _HUMIDITY, first + _EXCESS_KELVIN
    weights = per_gas, 1.0, per_celsius, per_percent_rh, settings.heater_per_kelvin
    add_linear(belief, first + _EVIDENCE, parents, weights, offset, variance)
    observe(belief, first + _EVIDENCE + 1, first + _EVIDENCE, sample.settled)


@helper
def _observe_pid(net: Net, array: ArrayModel, settings: FusionSettings, pid_ppm: float) -> None:
    deviation_ppm = settings.pid_share * abs(pid_ppm) + _PID_FLOOR_SHARE * array.highest_ppm
    evidence = net.biases + _POWER  # the first place that the channels have given back
    variance = (deviation_ppm / error_scale_ppm(array, pid_ppm)) ** 2
    add_linear(net.belief, evidence, (net.biases + _GAS,), (1.0,), 0.0, variance)
    observe(net.belief, evidence + 1, evidence, _compressed(array, pid_ppm))


@helper
def _compressed(array: ArrayModel, ppm: float) -> float:
    """The net's concentration variable: linear in clean air and logarithmic in gas, where errors are relative."""
    share = ppm / error_scale_ppm(array, 0.0)
    return share if share < 0 else math.log1p(share)


@helper
def _expanded(array: ArrayModel, compressed: float) -> float:
    """The inverse of `_compressed`."""
    ppm = error_scale_ppm(array, 0.0) * (
        compressed if compressed < 0 else math.expm1(min(compressed, _MOST_COMPRESSED))
    )
    return min(ppm, 10 * MOST_PPM)
