"""One channel's baseline: its prediction, its update in clean air, and its interval. All sizes are in level."""

import math
from dataclasses import dataclass

from filters._jit import helper
from filters._records import Record
from filters.sample import Z_95

DAY_S = 86_400.0
GATE_SIGMAS = 3.0  # clean air falls outside one time in 370, and then only pauses the tracking

_WANDER_S = 600.0  # how long a sensor's slow noise and the weather stay alike: one independent check
_TREND_S = 10_800.0  # a trend is learned over this long, and believed to go on for as long
_MOST_DEVIATION = 0.5  # a baseline that may be off by a factor of e is simply unknown


@dataclass(frozen=True)
class BaselineSettings(Record):
    """With `automatic` off, a calibrated baseline moves only on request.

    With `ever_clean` off, as outdoors, no air can check it: it stays, and its drift is left to the calibration's age.
    """

    automatic: bool = True
    shared_air: bool = True
    tracking_s: float = 1800.0
    drift_per_day: float = 0.02
    ever_clean: bool = True


class Estimate(Record):
    # From the calibration
    direction: float  # of the response to gas; zero if uncalibrated
    clean_response: float  # to the gas that clean air holds
    wander: float  # the standard deviation of clean air about the baseline
    reach: float  # the farthest that it may move towards gas
    harmless: float  # a move that is within both its wander and the faintest gas that matters
    hidden_gas_variance: float  # for the chance that air which passed for clean was not
    per_celsius: float  # how far the temperature may move the level, where nothing corrects for it
    spread: float  # how far baselines were apart between the calibration's runs; zero if unknown

    baseline: float
    variance: float
    trend: float  # a second
    room: float  # what is left of the reach. It comes back at the rate of drift.
    awaiting: bool  # its first setting
    support_s: float  # for how long air has agreed with it
    dip: float  # a level on the far side from gas that is not adopted yet; NaN if there is none
    former: float  # the baseline before such a level was adopted, in case it was a dip after all; or NaN
    former_support_s: float
    reported: float  # the baseline at the sample before
    predicted_s: float
    celsius: float  # the latest; NaN with no climate sensor
    checked_celsius: float  # that of the air which the baseline was taken from
    gas_s: float  # when the air last held gas

    # Of the readings, less `clean_response`
    smooth: float
    seen_s: float
    step_s: float  # since the reading before; NaN if there is none at this tick
    steady_since_s: float
    steady_level: float  # the mean since then
    steady_samples: int
    provisional: bool  # the first steady stretch is still going on, and may be clean air
    calibrated_baseline: float


@helper
def departure(estimate: Estimate) -> float:
    """How far the readings are from the baseline, towards gas. With no calibration, either way may be gas."""
    difference = estimate.smooth - estimate.baseline
    return difference * estimate.direction if estimate.direction else abs(difference)


@helper
def gate(estimate: Estimate) -> float:
    """The largest departure that clean air can explain."""
    return GATE_SIGMAS * math.sqrt(estimate.variance + estimate.wander**2)


@helper
def predict(estimate: Estimate, settings: BaselineSettings, time_s: float, free: bool) -> None:
    """b += trend dt. The deviation grows by the drift, and by a random walk that gives `tracking_s` in steady state."""
    step_s, estimate.predicted_s = time_s - estimate.predicted_s, time_s
    drift = settings.drift_per_day / DAY_S
    estimate.room = min(estimate.room + drift * step_s, estimate.reach)
    deviation = math.sqrt(estimate.variance) + (drift / Z_95 + abs(estimate.trend)) * step_s
    walk = estimate.wander**2 * _WANDER_S / settings.tracking_s**2
    estimate.variance = min(deviation**2 + walk * step_s, _MOST_DEVIATION**2)
    if free:
        _move(estimate, estimate.trend * step_s / (1 + step_s / _TREND_S))


@helper
def note_celsius(estimate: Estimate, celsius: float) -> None:
    if not math.isnan(celsius):
        estimate.celsius = celsius
        estimate.checked_celsius = celsius if math.isnan(estimate.checked_celsius) else estimate.checked_celsius


@helper
def fade_trend(estimate: Estimate, step_s: float) -> None:
    estimate.trend /= 1 + step_s / _TREND_S


@helper
def correct(estimate: Estimate, settings: BaselineSettings, step_s: float) -> None:
    """The Kalman update. Readings within `_WANDER_S` share their error, so each counts as that share of a check."""
    innovation, share = estimate.smooth - estimate.baseline, min(step_s / _WANDER_S, 1.0)
    gain = share * estimate.variance / (share * estimate.variance + estimate.wander**2)
    _move(estimate, gain * innovation)
    estimate.variance *= 1 - gain
    estimate.checked_celsius += gain * (estimate.celsius - estimate.checked_celsius)
    # Holt's method, on the part of the update that steady tracking makes: catching up is no trend.
    usual = min(max(innovation, -GATE_SIGMAS * estimate.wander), GATE_SIGMAS * estimate.wander)
    estimate.trend += usual * step_s / (settings.tracking_s + step_s) / (_TREND_S + step_s)


@helper
def _move(estimate: Estimate, change: float) -> None:
    towards_gas = change * (estimate.direction if estimate.direction else 1.0)
    if towards_gas <= estimate.room:
        estimate.baseline += change
        estimate.room = min(estimate.room - towards_gas, estimate.reach)
    else:
        estimate.trend = 0.0


@helper
def adopt(estimate: Estimate, baseline: float, support_s: float) -> None:
    """Start afresh from a level that is taken to be clean air."""
    estimate.baseline, estimate.support_s, estimate.variance = baseline, support_s, estimate.wander**2 / 4
    estimate.trend, estimate.dip, estimate.awaiting, estimate.provisional = 0.0, math.nan, False, False
    estimate.checked_celsius = estimate.celsius


@helper
def interval(estimate: Estimate) -> tuple[float, float]:
    """The lowest and highest that the baseline may be, at 95 %.

    Beside the variance, it allows for faint gas, for a change of temperature since the last check, and for a dip that
    may be the true baseline, or the other way round. And a move towards gas that was quicker than drift may be gas.
    """
    warmer = 0.0 if math.isnan(estimate.celsius) else estimate.celsius - estimate.checked_celsius
    half_width = Z_95 * math.sqrt(
        estimate.variance + estimate.hidden_gas_variance + (estimate.per_celsius * warmer) ** 2
    )
    maybe_gas = max(estimate.reach - estimate.room - estimate.harmless, 0.0)
    dip = 0.0 if math.isnan(estimate.dip) else abs(estimate.dip - estimate.baseline)
    cleaner = estimate.baseline - estimate.direction * (half_width + max(maybe_gas, dip))
    undecided = estimate.support_s < min(estimate.former_support_s, _WANDER_S) and not math.isnan(estimate.former)
    former = estimate.former if undecided else estimate.baseline
    return min(estimate.baseline - half_width, cleaner, former), max(estimate.baseline + half_width, cleaner, former)
