"""What each channel says alone, how sure it is at this moment, and how much it is worth beside the others."""

import math

from filters._jit import helper
from filters._order import median_in_place
from filters._records import Floats, Table
from filters.fusion.model import ArrayModel, error_scale_ppm
from filters.sample import Z_95, ChannelSample
from filters.sensor import SensorModel, ppm_at

_LEAST_OWN_SHARE = 0.1  # of a channel's error variance, so that no channel's weight is infinite
_OUTLIER_SIGMAS = 3.0  # a healthy channel is further from the median one time in 370
_MAD_TO_SIGMA = 1.4826  # for a normal distribution
_MOST_DOUBT = 2.0  # times the range, or the estimate: a wider interval would say nothing more


@helper
def read_channel(model: SensorModel, array: ArrayModel, sample: ChannelSample, filters: int) -> None:
    """Its concentration, its usual error, and what the doubts of the moment add to each side of its interval.

    Calibration makes each of an array's `filters` livelier, by up to their number, since their noise averages away.
    """
    if math.isnan(sample.settled):
        sample.curve_ppm = sample.deviation_ppm = sample.below_ppm = sample.above_ppm = math.nan
        return
    sample.curve_ppm = ppm_at(model, sample.settled)
    sample.deviation_ppm = _error(model, sample) * error_scale_ppm(array, sample.curve_ppm)
    posterior = max(Z_95 * sample.settled_deviation / math.sqrt(filters), 1e-12)
    less = _doubt_ppm(model, array, sample, -posterior, sample.settled_least, sample.baseline_high)
    more = _doubt_ppm(model, array, sample, posterior, sample.settled_most, sample.baseline_low)
    sample.below_ppm, sample.above_ppm = (less, more) if model.slope > 0 else (more, less)


@helper
def _doubt_ppm(
    model: SensorModel, array: ArrayModel, sample: ChannelSample, posterior: float, extreme: float, baseline: float
) -> float:
    """On one side of the settled response, given the extremes that the lag filter and the baseline allow there.

    `posterior` is the lag filter's half-width in level, and its sign says which side.
    """
    side = 1.0 if posterior > 0 else -1.0
    of_lag = 0.0 if math.isnan(extreme) else extreme - sample.settled
    of_baseline = 0.0 if math.isnan(baseline) else baseline - sample.baseline
    of_step = max(-side * sample.doubtful_step, 0.0)
    in_level = math.sqrt(of_lag**2 + of_baseline**2 + of_step**2 + sample.converter_step**2 / 4)
    systematic = ppm_at(model, sample.settled + side * in_level) - sample.curve_ppm
    # The calibrated error already holds the filter's usual variance, so only what exceeds it is added.
    posterior_ppm = ppm_at(model, sample.settled + posterior) - sample.curve_ppm
    excess = max(posterior_ppm**2 - (Z_95 * sample.deviation_ppm) ** 2, 0.0)
    return min(math.sqrt(systematic**2 + excess), _MOST_DOUBT * max(array.highest_ppm, sample.curve_ppm))


@helper
def _error(model: SensorModel, sample: ChannelSample) -> float:
    """The phase, a known mode, says how far off the channel tends to be."""
    return model.rise_error if sample.p_rise >= 0.5 else model.recovery_error


@helper
def own_deviation_ppm(model: SensorModel, array: ArrayModel, sample: ChannelSample, ppm: float) -> float:
    """The part of its error that is independent of the other channels. Only this averages away."""
    variance = _error(model, sample) ** 2
    return math.sqrt(max(variance - array.shared_error**2, _LEAST_OWN_SHARE * variance)) * error_scale_ppm(array, ppm)


@helper
def median_and_spread(samples: Table, scratch: Floats) -> tuple[float, float]:
    """Of the channels that are heard, in ppm. There must be one."""
    count = 0
    for i in range(len(samples)):
        if samples[i].heard:
            scratch[count] = samples[i].curve_ppm
            count += 1
    median_ppm = median_in_place(scratch, count)
    for k in range(count):
        scratch[k] = abs(scratch[k] - median_ppm)
    return median_ppm, _MAD_TO_SIGMA * median_in_place(scratch, count)


@helper
def weighted_mean(samples: Table, median_ppm: float, spread_ppm: float) -> tuple[float, float]:
    """Raise the `own_deviation_ppm` of outliers; return the weighted mean and its deviation, in ppm."""
    total = weighted = 0.0
    for i in range(len(samples)):
        sample = samples[i]
        if sample.heard:
            excess = abs(sample.curve_ppm - median_ppm) / (_OUTLIER_SIGMAS * max(spread_ppm, sample.own_deviation_ppm))
            sample.own_deviation_ppm *= max(excess, 1.0) ** 2
            total += 1 / sample.own_deviation_ppm**2
            weighted += sample.curve_ppm / sample.own_deviation_ppm**2
    return weighted / total, 1 / math.sqrt(total)
