"""Widening the interval as a calibration ages, and in a climate that it never saw."""

import math
from dataclasses import dataclass

from filters._jit import helper, in_place_kernel
from filters._records import Record, Table, table_of
from filters.fusion.model import FLOOR_SHARE
from filters.sample import Z_95

# Drift is a random walk, so its variance grows in step with time. In the three co-locations that moxd was developed
# on, it matched the calibration's own error after two to six months.
_DOUBLING_S = 90 * 86_400.0
_LEAST_DRIFT_SHARE = 0.05  # of the concentration in that time, or 10 % in a year: even an exact fit ages

# Data sheets put a sensor's conductance at about 1 % a degree and 0.3 % a percent of humidity; ppm moves twice that.
_SHARE_PER_CELSIUS, _SHARE_PER_PERCENT_RH = 0.02, 0.006
_FREE_CELSIUS, _FREE_PERCENT_RH = 2.0, 5.0  # what two climate sensors may differ by


@dataclass(frozen=True)
class Validity(Record):
    """The lowest and highest climate that a calibration saw. Infinite limits never widen anything."""

    highest_ppm: float
    coldest_celsius: float = -math.inf
    warmest_celsius: float = math.inf
    driest_percent_rh: float = -math.inf
    dampest_percent_rh: float = math.inf


@helper
def _beyond(value: float, low: float, high: float, free: float) -> float:
    return 0.0 if math.isnan(value) else max(low - free - value, value - high - free, 0.0)


@helper
def _widened(
    validity: Validity, ppm: float, low: float, high: float, doublings: float, climate_share: float
) -> tuple[float, float]:
    """The upper side gives the size of the interval, as the lower may be cut off at zero."""
    if math.isnan(ppm):
        return low, high
    drift_ppm = max(high - ppm, Z_95 * _LEAST_DRIFT_SHARE * ppm)
    added = doublings * drift_ppm**2 + (Z_95 * climate_share * (ppm + FLOOR_SHARE * validity.highest_ppm)) ** 2
    return max(ppm - math.sqrt((ppm - low) ** 2 + added), 0.0), ppm + math.sqrt((high - ppm) ** 2 + added)


@in_place_kernel
def _widen(validities: Table, made_s: float, moments: Table, channels: Table) -> None:
    seen = validities[0]
    for k in range(len(moments)):
        moment = moments[k]
        doublings = max(moment.time_s - made_s, 0.0) / _DOUBLING_S
        warmer = _beyond(moment.celsius, seen.coldest_celsius, seen.warmest_celsius, _FREE_CELSIUS)
        damper = _beyond(moment.percent_rh, seen.driest_percent_rh, seen.dampest_percent_rh, _FREE_PERCENT_RH)
        share = math.sqrt((_SHARE_PER_CELSIUS * warmer) ** 2 + (_SHARE_PER_PERCENT_RH * damper) ** 2)
        if doublings > 0 or share > 0:
            moment.ppm_low, moment.ppm_high = _widened(
                seen, moment.ppm, moment.ppm_low, moment.ppm_high, doublings, share
            )
            for each in channels[k]:
                each.ppm_low, each.ppm_high = _widened(seen, each.ppm, each.ppm_low, each.ppm_high, doublings, share)


class Ageing:
    def __init__(self, validity: Validity) -> None:
        self._validity = table_of([validity])

    def run(self, array: Table, channels: Table, made_s: float) -> None:
        """Widen the published intervals in place. `made_s` is the calibration's time on the samples' clock, or inf."""
        _widen(self._validity, made_s, array, channels)
