"""Time, real or virtual, and the tasks that wait on it.

A task is a generator that yields the seconds it wants to wait. Tasks come in *lanes*: those of one lane
share a bus, a port or a file and never run at once, and a lane that hangs holds up no other.
"""

import heapq
import itertools
import math
import threading
import time
from collections.abc import Iterable
from typing import Protocol

from drivers import Steps

Task = Steps[None]

_STOP_WAIT_S = 2.0
_VIRTUAL_EPOCH_S = 1_767_225_600.0


class Clock(Protocol):
    def now(self) -> float:
        """Monotonic seconds since this clock was made."""

    def unix_s(self) -> float:
        """The wall clock, which may jump. Nothing is scheduled by it."""

    def sleep_until(self, time_s: float) -> None:
        """Raises what a task raised, if one has."""

    def start(self, lane: str, tasks: Iterable[Task]) -> None: ...

    def hung_lanes(self, longer_than_s: float) -> list[str]: ...

    def stop(self) -> None:
        """End every task, waiting only briefly for a lane that hangs."""


def next_slot_s(after_s: float, rate_hz: float) -> float:
    """The first multiple of the period after this time. Deadlines are absolute, so error never builds up."""
    return (math.floor(after_s * rate_hz + 1e-6) + 1) / rate_hz


class _Agenda:
    """Tasks by the time at which they next want to run."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Task]] = []
        self._order = itertools.count()

    @property
    def next_s(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def add(self, task: Task, at_s: float) -> None:
        heapq.heappush(self._heap, (at_s, next(self._order), task))

    def run_next(self, clock: Clock) -> None:
        task = heapq.heappop(self._heap)[2]
        if (wait_s := next(task, None)) is not None:
            self.add(task, clock.now() + max(wait_s, 0.0))


class VirtualClock:
    """Time passes only while the loop sleeps, and tasks then run in order, so every run is the same."""

    def __init__(self) -> None:
        self.wall_offset_s = _VIRTUAL_EPOCH_S
        self._now_s = 0.0
        self._agenda = _Agenda()

    def now(self) -> float:
        return self._now_s

    def unix_s(self) -> float:
        return self.wall_offset_s + self._now_s

    def sleep_until(self, time_s: float) -> None:
        while (next_s := self._agenda.next_s) <= time_s:
            self._now_s = max(self._now_s, next_s)
            self._agenda.run_next(self)
        self._now_s = max(self._now_s, time_s)

    def start(self, lane: str, tasks: Iterable[Task]) -> None:
        for task in tasks:
            self._agenda.add(task, self._now_s)

    def hung_lanes(self, longer_than_s: float) -> list[str]:
        return []

    def stop(self) -> None:
        self._agenda = _Agenda()


class RealClock:
    """Each lane has a thread."""

    def __init__(self) -> None:
        self._origin_s = time.monotonic()
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._busy_since_s: dict[str, float] = {}
        self._crash: Exception | None = None

    def now(self) -> float:
        return time.monotonic() - self._origin_s

    def unix_s(self) -> float:
        return time.time()

    def sleep_until(self, time_s: float) -> None:
        if self._crash:
            raise self._crash
        time.sleep(max(time_s - self.now(), 0.0))

    def start(self, lane: str, tasks: Iterable[Task]) -> None:
        agenda = _Agenda()
        for task in tasks:
            agenda.add(task, self.now())
        self._busy_since_s[lane] = math.inf
        self._threads.append(threading.Thread(target=self._serve, args=(lane, agenda), name=lane, daemon=True))
        self._threads[-1].start()

    def hung_lanes(self, longer_than_s: float) -> list[str]:
        return [lane for lane, since_s in self._busy_since_s.items() if self.now() - since_s > longer_than_s]

    def stop(self) -> None:
        self._stopping.set()
        deadline_s = self.now() + _STOP_WAIT_S
        for thread in self._threads:
            thread.join(max(deadline_s - self.now(), 0.0))

    def _serve(self, lane: str, agenda: _Agenda) -> None:
        try:
            while agenda.next_s < math.inf and not self._stopping.wait(max(agenda.next_s - self.now(), 0.0)):
                self._busy_since_s[lane] = self.now()
                agenda.run_next(self)
                self._busy_since_s[lane] = math.inf
        except Exception as error:
            self._crash = error
