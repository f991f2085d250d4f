"""Slow readings between their samples."""

import math


class Held:
    """`now` is NaN once the reading is stale; `last` keeps it."""

    def __init__(self, fresh_s: float, last: float = math.nan) -> None:
        self.last = last
        self.now = math.nan
        self._fresh_s = fresh_s
        self._seen_s = -math.inf

    def update(self, time_s: float, sample: float) -> None:
        if math.isfinite(sample):
            self.last, self._seen_s = sample, time_s
        self.now = self.last if time_s - self._seen_s <= self._fresh_s else math.nan
