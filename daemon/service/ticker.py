"""The fixed-rate loop's timing."""

import math
from collections import deque
from collections.abc import Callable, Iterator

from daemon.clock import Clock
from daemon.mqtt.payloads import Loop

_LONGEST_NAP_S = 0.25
_MOST_REMEMBERED = 10_000


class Ticker:
    """Deadlines are multiples of the period on the monotonic clock. Those that are missed are skipped."""

    def __init__(self, clock: Clock, rate_hz: float) -> None:
        self.count = 0
        self.missed = 0
        self._clock = clock
        self._rate_hz = rate_hz
        self._lateness_s: deque[float] = deque(maxlen=_MOST_REMEMBERED)
        self._work_s: deque[float] = deque(maxlen=_MOST_REMEMBERED)

    def ticks(self, first_s: float, stopping: Callable[[], bool]) -> Iterator[float]:
        """Yield each deadline as it comes."""
        clock, index = self._clock, math.ceil(first_s * self._rate_hz)
        while not stopping():
            deadline_s = index / self._rate_hz
            if deadline_s - clock.now() > 1.2 * _LONGEST_NAP_S:
                clock.sleep_until(clock.now() + _LONGEST_NAP_S)
                continue
            clock.sleep_until(deadline_s)
            woke_s = clock.now()
            self._lateness_s.append(woke_s - deadline_s)
            overdue = math.floor((woke_s - deadline_s) * self._rate_hz)
            self.missed, self.count, index = self.missed + overdue, self.count + 1, index + overdue
            yield index / self._rate_hz
            self._work_s.append(clock.now() - woke_s)
            index += 1

    def report(self) -> Loop:
        """The times start afresh after each report."""
        lateness_s, work_s = sorted(self._lateness_s) or [math.nan], list(self._work_s) or [math.nan]
        self._lateness_s.clear()
        self._work_s.clear()
        return Loop(
            rate_hz=self._rate_hz,
            ticks=self.count,
            missed_ticks=self.missed,
            lateness_p99_ms=round(1000 * lateness_s[int(0.99 * len(lateness_s))], 3),
            lateness_max_ms=round(1000 * lateness_s[-1], 3),
            work_mean_ms=round(1000 * sum(work_s) / len(work_s), 3),
        )
