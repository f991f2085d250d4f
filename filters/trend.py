"""The phase of a channel with no calibration, from the trend of its response alone.

The trend is a quick running mean less a slow one. A trend that stands out from the noise is evidence for its
phase, and a plateau keeps the phase that led to it, as in Di Lello et al.
"""

import math
from collections.abc import Sequence

import numpy as np

from filters._jit import helper, in_place_kernel
from filters._records import Record, Table, table
from filters.sample import ChannelSample
from filters.sensor import SensorModel

_QUICK_S, _SLOW_S = 1.0, 5.0  # around the time constant of a rise
_SIGNIFICANT_SIGMAS = 3.0  # noise alone passes it one time in 370
_WANDER = 0.001  # in level: what flicker noise moves a sensor between the two means, however little white noise it has
_TURBULENCE = 0.005  # of the response: likewise for the gusts on a plateau
_EVIDENCE_S = 0.25  # a trend one sigma beyond significance gives one nat in this time
_MOST_LOG_ODDS = 5.0  # so that a long phase takes no longer to leave than a short one
_FIRST_LOG_ODDS = -1.0  # the first air is clean, as at the end of a recovery
_GAS_RESPONSE = 0.05  # a smaller excursion may be weather, and does not show which way gas moves the sensor


class _Trend(Record):
    calibrated: bool
    direction: float
    largest: float  # the size of the largest response so far
    seen_s: float
    quick: float
    slow: float
    log_odds: float  # of rise


@helper
def _take(trend: _Trend, sample: ChannelSample, time_s: float) -> None:
    response, step_s = sample.log_response, time_s - trend.seen_s
    if sample.jumped or math.isinf(step_s):
        trend.quick, trend.slow, step_s = response, response, 0.0
    # Where readings are far apart, the slow mean is the reading before.
    quick_gain = 1 - math.exp(-step_s / _QUICK_S)
    trend.slow += (1 - math.exp(-step_s / _SLOW_S)) * (trend.quick - trend.slow)
    trend.quick, trend.seen_s = trend.quick + quick_gain * (response - trend.quick), time_s
    if abs(trend.quick) > max(trend.largest, _GAS_RESPONSE):
        trend.largest, trend.direction = abs(trend.quick), math.copysign(1.0, trend.quick)
    deviation = sample.noise * math.sqrt(2 * quick_gain) + _WANDER + _TURBULENCE * abs(trend.slow)
    sigmas = trend.direction * (trend.quick - trend.slow) / deviation
    evidence = math.copysign(max(abs(sigmas) - _SIGNIFICANT_SIGMAS, 0.0), sigmas) * step_s / _EVIDENCE_S
    trend.log_odds = min(max(trend.log_odds + evidence, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)


@in_place_kernel
def _follow(trends: Table, moments: Table, channels: Table) -> None:
    for k in range(len(moments)):
        for i in range(len(trends)):
            trend, sample = trends[i], channels[k, i]
            if not trend.calibrated:
                if sample.usable and not (sample.suspect or math.isnan(sample.log_response)):
                    _take(trend, sample, moments[k].time_s)
                sample.p_rise = 1 / (1 + math.exp(-trend.log_odds))
            sample.direction = trend.direction


class Trends:
    """Gives every channel its `direction`, and `p_rise` to those whose model is None."""

    def __init__(self, models: Sequence[SensorModel | None]) -> None:
        self._trends = table(_Trend, len(models))
        self._trends["calibrated"] = [model is not None for model in models]
        self._trends["direction"] = [math.copysign(1.0, model.slope) if model else 1.0 for model in models]
        self._trends["seen_s"], self._trends["log_odds"] = -np.inf, _FIRST_LOG_ODDS

    def run(self, array: Table, channels: Table) -> None:
        """Follow a block of samples, in place."""
        _follow(self._trends, array, channels)
