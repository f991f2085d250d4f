"""The grey bootstrap: how far from its prediction the next reading may fall.

Each resample redraws the window's residuals around the fitted curve, refits GM(1,1), and adds one
past innovation. All values are departures from 1, relative to the last reading, so single precision
is enough.

Resample b takes draws b to b + m of one long stream. Each is still an independent draw of m residuals,
but neighbouring resamples now sit side by side in memory, and the refits run as vector instructions.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters._jit import helper
from filters._order import select_in_place
from filters._records import Floats, Record
from filters.grey.model import MOST_WINDOW
from filters.grey.predictor import GreySettings, Predictor

Singles = NDArray[np.float32]

POOL = 256

_LEAST_POOL = 10
_STARTS = 4093  # a prime, so that successive ticks begin at different places in the table of draws
_BLOCK = 512
_VOLATILITY_GAIN = 0.1
_STRETCH_GAIN = 0.1
_LEAST_STRETCH, _MOST_STRETCH = 0.5, 4.0
_TAIL_SIGMAS = 1.5


class Spread(Record):
    """One channel's past innovations, each over the volatility of its time, and the latest result.

    `stretch` widens the interval after each miss and narrows it a little after each hit, so that in the
    long run it misses as often as it says, whatever the noise is really like.
    """

    count: int
    volatility: float
    stretch: float
    estimate: float
    low: float
    high: float
    standard: float
    pool: Annotated[Floats, float, (POOL,)]


class Scratch(NamedTuple):
    draws: NDArray[np.uint16]
    stream: Singles
    sums: Singles
    outcomes: Singles
    tails: Floats


def new_scratch(settings: GreySettings) -> Scratch:
    length = settings.resamples + MOST_WINDOW
    return Scratch(
        np.random.default_rng(settings.seed).integers(0, 2**16, 2 * length + _STARTS, np.uint16),
        np.zeros(length, np.float32),
        np.zeros((4, _BLOCK), np.float32),
        np.zeros(settings.resamples, np.float32),
        np.zeros(settings.resamples),
    )


@helper
def forecast(spread: Spread, predictor: Predictor, settings: GreySettings, scratch: Scratch) -> None:
    """Set the estimate, interval and standard uncertainty of the next reading; NaN until enough is known."""
    if predictor.count < settings.window or spread.count < _LEAST_POOL or settings.resamples == 0:
        spread.estimate = spread.low = spread.high = spread.standard = math.nan
        return
    unit, start = predictor.readings[settings.window - 1], spread.count * 611 % _STARTS
    _draw_residuals(predictor, settings.window, scratch.draws[start:], scratch.stream)
    for first in range(0, settings.resamples, _BLOCK):
        _refit(predictor, settings, scratch.stream[first:], scratch.sums, scratch.outcomes[first : first + _BLOCK])
    centre = _mean(scratch.outcomes, 0.0, 1)
    _add_innovations(spread, scratch.draws[start + len(scratch.stream) :], scratch.outcomes)
    mean = _mean(scratch.outcomes, 0.0, 1)
    deviation = math.sqrt(_mean(scratch.outcomes, mean, 2))
    rank = int((1 - settings.confidence) / 2 * (settings.resamples - 1))
    below = _tail(scratch.outcomes, mean, -1.0, deviation, rank, scratch.tails)
    above = _tail(scratch.outcomes, mean, 1.0, deviation, rank, scratch.tails)
    spread.estimate = max(predictor.prediction + unit * (mean - centre), unit / 4)
    spread.low = max(spread.estimate - unit * spread.stretch * below, unit / 100)
    spread.high = spread.estimate + unit * spread.stretch * above
    spread.standard = unit * spread.stretch * deviation


@helper
def learn(spread: Spread, predictor: Predictor, settings: GreySettings, reading: float) -> None:
    """Call with each reading, before the predictor takes it."""
    if predictor.count == 0:
        return
    if spread.count == 0:
        spread.stretch, spread.low = 1.0, math.nan
    if not math.isnan(spread.low):
        missed = not spread.low <= reading <= spread.high
        stretch = spread.stretch * math.exp(_STRETCH_GAIN * (missed - (1 - settings.confidence)))
        spread.stretch = min(max(stretch, _LEAST_STRETCH), _MOST_STRETCH)
    innovation = (reading - predictor.prediction) / predictor.readings[predictor.count - 1]
    usual = max(spread.volatility if spread.count >= 3 else abs(innovation), 0.5 * predictor.noise)
    spread.pool[spread.count % POOL] = min(max(innovation / usual, -8.0), 8.0)
    spread.count += 1
    spread.volatility = max(
        usual + max(_VOLATILITY_GAIN, 1 / spread.count) * (abs(innovation) - usual), 0.5 * predictor.noise
    )


@helper
def _draw_residuals(predictor: Predictor, window: int, draws: NDArray[np.uint16], stream: Singles) -> None:
    residuals, size = predictor.residuals, np.uint32(window)
    for k in range(len(stream)):
        stream[k] = residuals[(np.uint32(draws[k]) * size) >> np.uint32(16)]


@helper
def _refit(predictor: Predictor, settings: GreySettings, stream: Singles, sums: Singles, outcomes: Singles) -> None:
    """Plain GM(1,1) on each resample. With x = 1 + d, the background z is a ramp plus the running sum of d."""
    total, sum_z, sum_zz, sum_zd = sums[0], sums[1], sums[2], sums[3]
    window, alpha, one = settings.window, np.float32(settings.alpha), np.float32(1)
    for b in range(len(outcomes)):
        total[b] = sum_z[b] = sum_zz[b] = sum_zd[b] = 0
    for k in range(1, window):
        fitted, ramp, draws = np.float32(predictor.work.fitted[k] - 1), np.float32(k - window / 2), stream[k:]
        for b in range(len(outcomes)):
            departure = fitted + draws[b]
            background = ramp + total[b] + alpha * departure
            total[b] += departure
            sum_z[b] += background
            sum_zz[b] += background * background
            sum_zd[b] += background * departure
    share, next_ramp = np.float32(1 / (window - 1)), np.float32(window / 2)
    for b in range(len(outcomes)):
        mean_z, mean_d = share * sum_z[b], share * total[b]
        slope = (sum_zd[b] - mean_z * total[b]) / (sum_zz[b] - mean_z * sum_z[b])
        outcomes[b] = (mean_d + slope * (next_ramp + total[b] - mean_z)) / max(one - slope * alpha, np.float32(0.5))


@helper
def _add_innovations(spread: Spread, draws: NDArray[np.uint16], outcomes: Singles) -> None:
    pool, size, volatility = spread.pool, np.uint32(min(spread.count, POOL)), spread.volatility
    for b in range(len(outcomes)):
        outcomes[b] += np.float32(volatility * pool[(np.uint32(draws[b]) * size) >> np.uint32(16)])


@helper
def _mean(outcomes: Singles, origin: float, power: int) -> float:
    total, shift = np.float32(0), np.float32(origin)
    for b in range(len(outcomes)):
        total += outcomes[b] - shift if power == 1 else (outcomes[b] - shift) * (outcomes[b] - shift)
    return float(total) / len(outcomes)


@helper
def _tail(outcomes: Singles, mean: float, side: float, deviation: float, rank: int, tails: Floats) -> float:
    """How far from the mean the outcome of that rank lies, counted from one end. Only that end is ordered."""
    centre, sign, cut, count = np.float32(mean), np.float32(side), np.float32(_TAIL_SIGMAS * deviation), 0
    for threshold in (cut, np.float32(-np.inf)):
        count = 0
        for b in range(len(outcomes)):
            distance = sign * (outcomes[b] - centre)
            if distance > threshold:
                tails[count] = -distance
                count += 1
        if count > rank:
            break
    return -select_in_place(tails, count, rank) if count > rank else math.nan
