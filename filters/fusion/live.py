"""The fusion from tick to tick, and the interval around its answer."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from filters._jit import helper, in_place_kernel
from filters._records import Floats, Record, Table, renamed, table, table_of
from filters.dbn.belief import Belief, new_belief
from filters.dbn.rules import Rule, monomial_rule
from filters.fusion.channels import median_and_spread, own_deviation_ppm, read_channel, weighted_mean
from filters.fusion.model import ArrayModel, FusionSettings
from filters.fusion.net import SPARE_VARIABLES, Net, anchor_biases, carry_biases, infer
from filters.fusion.pattern import (
    Agreement,
    Pattern,
    apply_flags,
    excess_ppm,
    follow_disagreement,
    judge_pattern,
    least_if_inconsistent,
)
from filters.sample import MOST_CHANNELS, OTHER_GAS, OUT_OF_RANGE, Z_95, ArraySample, blank_samples, has_fault
from filters.sensor import PLACEHOLDER, SensorModel, static_response

_PRECISION = 5  # of the integration rule: the lowest that gets a variance right for a quadratic curve
EXTRAPOLATION_SHARE = 0.25  # of the distance beyond the calibrated range: a curve's exponent is known to about this
RANGE_MARGIN = 0.05  # of the range: an estimate at its very top scatters this far


class _State(Record):
    previous_s: float
    recent_ppm: float  # NaN while there is no estimate
    motion_ppm: float
    pattern: Pattern
    scratch: Annotated[Floats, float, (MOST_CHANNELS,)]


@helper
def _beyond_ppm(array: ArrayModel, ppm: float) -> float:
    return max(ppm - array.highest_ppm, array.lowest_ppm - max(ppm, 0.0), 0.0)


@helper
def _choose_channels(agreements: Table, settings: FusionSettings, samples: Table) -> tuple[int, bool]:
    """Return how many are heard, and whether one has just left."""
    heard, one_left = 0, False
    for i in range(len(samples)):
        sample = samples[i]
        sample.heard = settings.shared_air and sample.usable and not math.isnan(sample.settled)
        heard, one_left = heard + sample.heard, one_left or (agreements[i].was_heard and not sample.heard)
        agreements[i].was_heard = sample.heard
    return heard, one_left


@helper
def _follow_motion(state: _State, array: ArrayModel, ppm: float, step_s: float) -> float:
    """How far the estimate has lately moved. While the gas changes, what is left of the lag is error."""
    kept = 0.0 if math.isnan(state.recent_ppm) else math.exp(-step_s / array.motion_s)
    state.recent_ppm = ppm + kept * (state.recent_ppm - ppm) if kept > 0 else ppm
    state.motion_ppm = max(abs(ppm - state.recent_ppm), kept * state.motion_ppm)
    return state.motion_ppm


@helper
def _report_array(array: ArrayModel, moment: ArraySample, samples: Table, scatter_ppm: float, least_ppm: float) -> None:
    """The channels' doubts are of the same gas and the same weather, so they are averaged, and do not shrink."""
    total = rising = below_ppm = above_ppm = 0.0
    for i in range(len(samples)):
        sample = samples[i]
        if sample.heard:
            weight = sample.own_deviation_ppm**-2
            total, rising = total + weight, rising + weight * sample.p_rise
            below_ppm, above_ppm = below_ppm + weight * sample.below_ppm, above_ppm + weight * sample.above_ppm
    ppm, beyond_ppm = moment.fused_ppm, _beyond_ppm(array, moment.fused_ppm)
    variance = (array.net_scale * moment.net_deviation_ppm) ** 2 + array.floor_ppm**2 + (array.share * ppm) ** 2
    variance += (array.motion * moment.motion_ppm) ** 2 + (EXTRAPOLATION_SHARE * beyond_ppm) ** 2 + scatter_ppm**2
    below_ppm = math.sqrt(Z_95**2 * variance + (below_ppm / total) ** 2)
    above_ppm = math.sqrt(Z_95**2 * variance + (above_ppm / total) ** 2)
    moment.ppm, moment.p_rise, moment.deviation_ppm = max(ppm, 0.0), rising / total, (below_ppm + above_ppm) / 2 / Z_95
    moment.ppm_low, moment.ppm_high = max(min(moment.ppm - below_ppm, least_ppm), 0.0), moment.ppm + above_ppm
    moment.faults |= (beyond_ppm > RANGE_MARGIN * array.highest_ppm) << OUT_OF_RANGE


@helper
def _report_channels(belief: Belief, array: ArrayModel, samples: Table) -> None:
    for i in range(len(samples)):
        sample = samples[i]
        sample.bias_level = belief.mean[i] if sample.heard else math.nan
        extrapolation_ppm = EXTRAPOLATION_SHARE * _beyond_ppm(array, sample.curve_ppm)
        sample.deviation_ppm = math.sqrt(sample.deviation_ppm**2 + extrapolation_ppm**2)


@helper
def _compare_channels(
    state: _State, agreements: Table, models: Table, array: ArrayModel, samples: Table, heard: int, step_s: float
) -> tuple[float, float, float]:
    """Their median and spread, and the RMS of what their own errors leave unexplained, in ppm."""
    median_ppm, spread_ppm = median_and_spread(samples, state.scratch) if heard else (math.nan, math.nan)
    squares = 0.0
    for i in range(len(samples)):
        sample = samples[i]
        sample.own_deviation_ppm = own_deviation_ppm(models[i], array, sample, median_ppm)
        follow_disagreement(agreements[i], models[i], sample, median_ppm if heard >= 2 else math.nan, step_s)
        squares += excess_ppm(sample, median_ppm) ** 2 if sample.heard else 0.0
    return median_ppm, spread_ppm, math.sqrt(squares / heard)


@helper
def _fuse_moment(
    net: Net,
    state: _State,
    agreements: Table,
    models: Table,
    array: ArrayModel,
    settings: FusionSettings,
    moment: ArraySample,
    samples: Table,
) -> None:
    step_s, state.previous_s = moment.time_s - min(state.previous_s, moment.time_s), moment.time_s
    filters = 0
    for i in range(len(samples)):
        filters += not math.isnan(samples[i].settled)
    for i in range(len(samples)):
        read_channel(models[i], array, samples[i], filters if settings.shared_air else 1)
    if settings.one_pattern:
        apply_flags(state.pattern, agreements, samples, moment.time_s, step_s)
    heard, one_left = _choose_channels(agreements, settings, samples)
    median_ppm, spread_ppm, scatter_ppm = _compare_channels(state, agreements, models, array, samples, heard, step_s)
    least_ppm = least_if_inconsistent(samples, median_ppm)
    other_gas = settings.one_pattern and judge_pattern(state.pattern, agreements, settings, moment, samples, step_s)
    # What a channel taught the others before it left is suspect, and so is all that another gas teaches.
    afresh = one_left or math.isnan(state.recent_ppm) or has_fault(moment.faults, OTHER_GAS)
    carry_biases(net.belief, settings, agreements, math.inf if afresh else step_s)
    if heard:
        guess_ppm, guess_deviation_ppm = weighted_mean(samples, median_ppm, spread_ppm)
        if math.isnan(moment.pid_ppm):  # a PID can tell a shared bias from gas
            anchor_biases(net.belief, models, samples, guess_ppm, guess_deviation_ppm / 2, state.scratch)
        infer(net, models, array, settings, samples, moment, guess_ppm, guess_deviation_ppm)
        moment.motion_ppm = _follow_motion(state, array, moment.fused_ppm, step_s)
        _report_array(array, moment, samples, scatter_ppm, 0.0 if other_gas else least_ppm)
    else:
        moment.fused_ppm = moment.deviation_ppm = moment.p_rise = state.recent_ppm = math.nan
        moment.ppm = moment.ppm_low = moment.ppm_high = math.nan
    _report_channels(net.belief, array, samples)


@in_place_kernel
def _fuse(
    mean: Floats,
    cov: Floats,
    points: Floats,
    weights: Floats,
    pair_points: Floats,
    pair_weights: Floats,
    states: Table,
    agreements: Table,
    models: Table,
    arrays: Table,
    settings: Table,
    moments: Table,
    channels: Table,
) -> None:
    net = Net(Belief(mean, cov), Rule(points, weights), Rule(pair_points, pair_weights), len(models))
    for k in range(len(moments)):
        _fuse_moment(net, states[0], agreements, models, arrays[0], settings[0], moments[k], channels[k])


class Fusion:
    """A model of None is a channel with no calibration, which has no say.

    For one sample at a time, fill in `response` (settled, in log units), `p_rise`, `usable` and `heater_share` of
    `voices`, and `celsius`, `percent_rh` and `pid_ppm` of `fused`. Step, and read `ppm` and `deviation_ppm` of
    both. `filters.sample` describes their other fields.
    """

    def __init__(
        self, models: Sequence[SensorModel | None], array: ArrayModel, settings: FusionSettings | None = None
    ) -> None:
        state, agreements = table(_State), table(Agreement, len(models))
        state[["previous_s", "recent_ppm", "pattern"]] = (np.inf, np.nan, (np.inf, -np.inf, -np.inf))
        agreements[["disagreement", "astray_since_s", "flagged_until_s"]] = (np.nan, np.inf, -np.inf)
        agreements[["apart_since_s", "doubted_until_s"]] = (np.inf, -np.inf)
        filled = [model or PLACEHOLDER for model in models]
        agreements["span"] = [min(span_of(model, array.highest_ppm), 1.0) for model in filled]
        self._arguments = (
            *new_belief(len(models) + SPARE_VARIABLES),
            *monomial_rule(1, _PRECISION),
            *monomial_rule(2, _PRECISION),
            state,
            agreements,
            table_of(filled),
            table_of([array]),
            table_of([settings or FusionSettings()]),
        )
        self._moment, self._samples = blank_samples(1, len(models))
        self.voices = renamed(self._samples[0], response="settled", ppm="curve_ppm", bias="bias_level")
        self.fused = renamed(self._moment, ppm="fused_ppm")
        self.voices["usable"] = True

    def step(self, time_s: float) -> None:
        usable = self.voices["usable"].copy()
        self._moment["time_s"], self._moment["faults"], self.voices["faults"] = time_s, 0, 0
        self.run(self._moment, self._samples)
        self.voices["usable"], self.voices["strayed"] = usable, False

    def run(self, array: Table, channels: Table) -> None:
        """From the `settled` responses to concentrations in a block of samples, in place."""
        _fuse(*self._arguments, array, channels)


def span_of(model: SensorModel, highest_ppm: float) -> float:
    """The size of the log response at the top of the calibrated range."""
    return abs(float(static_response(model, np.array([highest_ppm]))[0]))
