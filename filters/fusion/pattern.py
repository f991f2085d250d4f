"""Does the array respond in the pattern of the calibrated gas? If not, is a sensor at fault, or the air?

In the calibrated gas every channel's curve gives the same concentration. One channel that leaves the rest has
drifted. Sensors do not fail together, so when several leave at once the air holds another gas. That takes
three channels, and ones that differ: sensors of one type answer every gas alike.
"""

import math

from filters._jit import helper
from filters._records import Record, Table
from filters.fusion.model import FusionSettings
from filters.sample import DISAGREE, DRIFT, OTHER_GAS, STEP, ArraySample, ChannelSample
from filters.sensor import SensorModel, response_at
from filters.validation.drift import AGREED_S, CLEARS_AT, PLAINLY_ASTRAY_S, drift_limit

_AGREEING_SIGMAS = 2.5  # a healthy channel is further from the median one time in eighty
_INCONSISTENT_SIGMAS = 2.0  # of chi-squared; a false alarm only widens the interval, so it may come often
_MEMORY_S = 2.0  # the disagreement is averaged, or noise would hide that it lasts
_MOST_DISAGREEMENT = 0.5  # in level; keeps a brief, gross one from lingering in that average
_SEVERAL_SHARE = 0.25  # of the array, and two at least
_SEVERAL_LIMIT = 0.5  # of one channel's limit: two that pass it together are about as unlikely
_FRONT_S = 5.0  # longer than sensors disagree at a front, and well before any one is blamed
_TOGETHER_S = 60.0  # a channel that strayed this recently may be the quickest of several
_TAIL_S = 600.0  # the sensor that felt another gas most is the last to recover, and is no more at fault than the rest
_LEAST_SAMPLES = 3  # two may be one glitch


class Agreement(Record):
    """One channel against the median of the array."""

    span: float  # in level; at most 1, a typical sensor's
    disagreement: float
    residual: float  # like the disagreement, but with no allowance for the channel's errors
    apart_since_s: float  # since when that has been over half the limit; infinite while it is not
    doubted_until_s: float  # until then, it bears out a flag of validation's
    was_stepped: bool
    limit: float
    astray_since_s: float  # infinite while it agrees
    astray_samples: int
    flagged_since_s: float
    flagged_until_s: float
    was_heard: bool


class Pattern(Record):
    mismatch_since_s: float  # infinite while no more than one channel disagrees
    mismatch_s: float  # when that last held for long enough
    other_gas_until_s: float


@helper
def excess_ppm(sample: ChannelSample, median_ppm: float) -> float:
    """How much further it is from the median than its usual error explains."""
    return max(abs(sample.curve_ppm - median_ppm) - _AGREEING_SIGMAS * sample.own_deviation_ppm, 0.0)


@helper
def least_if_inconsistent(samples: Table, median_ppm: float) -> float:
    """The lowest channel's ppm if the channels fail a chi-squared test of agreeing, and infinity if they pass.

    Another gas adds to what each channel reads, so there may be no more of the calibrated one than the least shows.
    """
    heard, chi_squared, least_ppm = 0, 0.0, math.inf
    for i in range(len(samples)):
        if samples[i].heard:
            heard, least_ppm = heard + 1, min(least_ppm, samples[i].curve_ppm)
            chi_squared += ((samples[i].curve_ppm - median_ppm) / samples[i].own_deviation_ppm) ** 2
    freedom = heard - 1
    return least_ppm if chi_squared > freedom + _INCONSISTENT_SIGMAS * math.sqrt(2 * freedom) else math.inf


@helper
def follow_disagreement(
    agreement: Agreement, model: SensorModel, sample: ChannelSample, median_ppm: float, step_s: float
) -> None:
    """In level, and beyond the channel's doubts: a gap, a front or an unchecked baseline is no fault."""
    if math.isnan(sample.curve_ppm) or math.isnan(median_ppm):
        agreement.disagreement = sample.disagreement = math.nan
        return
    residual = sample.settled - response_at(model, max(median_ppm, 0.0))
    agreement.residual += (residual - agreement.residual) * step_s / (_MEMORY_S + step_s)
    higher = sample.curve_ppm > median_ppm
    unexplained_ppm = max(excess_ppm(sample, median_ppm) - (sample.below_ppm if higher else sample.above_ppm), 0.0)
    latest = 0.0
    if unexplained_ppm > 0:
        edge_ppm = sample.curve_ppm - (unexplained_ppm if higher else -unexplained_ppm)
        latest = min(max(sample.settled - response_at(model, edge_ppm), -_MOST_DISAGREEMENT), _MOST_DISAGREEMENT)
    before = 0.0 if math.isnan(agreement.disagreement) else agreement.disagreement
    agreement.disagreement = sample.disagreement = latest + (before - latest) / (1 + step_s / _MEMORY_S)


@helper
def _count_outliers(agreements: Table, samples: Table, time_s: float) -> tuple[int, int, int]:
    """The channels that have a say; those that are somewhat out; and those that are beyond their limit."""
    judged = somewhat = plainly = 0
    for i in range(len(samples)):
        agreement, sample = agreements[i], samples[i]
        long_astray = time_s < agreement.flagged_until_s and time_s - agreement.flagged_since_s > _TOGETHER_S
        if (sample.usable or sample.strayed) and not (long_astray or math.isnan(agreement.disagreement)):
            judged += 1
            somewhat += abs(agreement.disagreement) > _SEVERAL_LIMIT * agreement.limit
            plainly += abs(agreement.disagreement) > agreement.limit
    return judged, somewhat, plainly


@helper
def _follow_other_gas(pattern: Pattern, agreements: Table, samples: Table, clear_s: float, time_s: float) -> bool:
    """Return whether the pattern is off at this moment, be it for too short a time to flag."""
    judged, somewhat, plainly = _count_outliers(agreements, samples, time_s)
    mismatch = judged >= 3 and plainly >= 1 and somewhat >= max(2, _SEVERAL_SHARE * judged)
    pattern.mismatch_since_s = min(pattern.mismatch_since_s, time_s) if mismatch else math.inf
    if time_s - pattern.mismatch_since_s >= _FRONT_S:
        pattern.mismatch_s, pattern.other_gas_until_s = time_s, time_s + clear_s
    elif somewhat and time_s < pattern.other_gas_until_s and time_s - pattern.mismatch_s < _TAIL_S:
        pattern.other_gas_until_s = time_s + clear_s
    return mismatch


@helper
def _follow_drift(agreement: Agreement, sample: ChannelSample, clear_s: float, excused: bool, time_s: float) -> None:
    flagged = time_s < agreement.flagged_until_s
    astray = abs(agreement.disagreement) > agreement.limit * (CLEARS_AT if flagged else 1.0)
    if excused or not astray or not (sample.usable or sample.strayed):
        agreement.astray_since_s, agreement.astray_samples = math.inf, 0
        return
    agreement.astray_since_s = min(agreement.astray_since_s, time_s)
    agreement.astray_samples += 1
    if flagged or (
        time_s - agreement.astray_since_s >= PLAINLY_ASTRAY_S and agreement.astray_samples >= _LEAST_SAMPLES
    ):
        agreement.flagged_since_s = agreement.flagged_since_s if flagged else time_s
        agreement.flagged_until_s = time_s + clear_s


@helper
def judge_pattern(
    pattern: Pattern, agreements: Table, settings: FusionSettings, moment: ArraySample, samples: Table, step_s: float
) -> bool:
    """Update the flags, which take effect at the next tick. Return whether the air may hold another gas."""
    time_s, heard, clear_s = moment.time_s, 0, max(settings.clear_s, 1.5 * step_s)
    for i in range(len(samples)):
        heard += samples[i].heard
    for i in range(len(samples)):
        sample = samples[i]
        agreements[i].limit = drift_limit(settings.most_drift * agreements[i].span, heard, 0.0, sample.converter_step)
    mismatch = _follow_other_gas(pattern, agreements, samples, clear_s, time_s)
    other_gas = time_s < pattern.other_gas_until_s
    for i in range(len(samples)):
        if other_gas and time_s - agreements[i].flagged_since_s <= _TOGETHER_S:
            agreements[i].flagged_until_s = -math.inf
        _follow_drift(
            agreements[i], samples[i], clear_s, other_gas and not time_s < agreements[i].flagged_until_s, time_s
        )
    moment.faults |= other_gas << OTHER_GAS
    return mismatch or other_gas


@helper
def _review_validation(
    agreement: Agreement, sample: ChannelSample, other_gas: bool, time_s: float, step_s: float
) -> None:
    """Validation knows no lags and no gases. Its flag is lifted if the channel's ppm keeps agreeing with the rest."""
    of_two = sample.faults == 1 << DISAGREE  # each is then only half their difference from the median
    stepped = of_two or (not sample.usable and sample.faults == 1 << STEP)
    apart = abs(agreement.residual) > agreement.limit / (4 if of_two else 2)
    agreement.apart_since_s = min(agreement.apart_since_s, time_s) if apart else math.inf
    if time_s - agreement.apart_since_s >= _FRONT_S:
        agreement.doubted_until_s = time_s + max(AGREED_S, _LEAST_SAMPLES * step_s)
    elif stepped and not agreement.was_stepped:  # it is believed until it has had time to show
        agreement.doubted_until_s = max(agreement.doubted_until_s, time_s + max(2 * _FRONT_S, _LEAST_SAMPLES * step_s))
    agreement.was_stepped, agrees = stepped, time_s >= agreement.doubted_until_s
    explained = (sample.strayed and (agrees or other_gas)) or (stepped and agrees)
    if explained and not math.isnan(agreement.disagreement):
        sample.usable, sample.faults = sample.usable or not of_two, 0


@helper
def apply_flags(pattern: Pattern, agreements: Table, samples: Table, time_s: float, step_s: float) -> None:
    """Exclude the channels that drift, and take back those that validation excluded for no cause."""
    candidates = 0
    for i in range(len(samples)):
        _review_validation(agreements[i], samples[i], time_s - pattern.mismatch_s < _TAIL_S, time_s, step_s)
        candidates += (samples[i].usable or samples[i].strayed) and not math.isnan(samples[i].settled)
    for i in range(len(samples)):
        if time_s < agreements[i].flagged_until_s and samples[i].usable:
            if candidates >= 3:
                samples[i].usable, samples[i].strayed = False, True
                samples[i].faults |= 1 << DRIFT
            else:  # of two channels, nothing says which is wrong
                for other in range(len(samples)):
                    samples[other].faults |= (samples[other].usable and candidates == 2) << DISAGREE
