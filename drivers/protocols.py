"""All that a driver knows of the world: a bus or a port, and a clock.

A driver never sleeps. An operation that takes time is a generator which yields the seconds it wants to
wait, so that whoever owns the bus can serve other chips meanwhile, on a real clock or a virtual one.
"""

from collections.abc import Generator
from typing import Protocol, TypeVar

_Result = TypeVar("_Result")

Steps = Generator[float, None, _Result]


class I2cBus(Protocol):
    def transfer(self, address: int, write: bytes = b"", read_count: int = 0) -> bytes:
        """Write, then read after a repeated start. Either may be empty. Failure is an OSError."""

    def close(self) -> None: ...


class SerialPort(Protocol):
    def write(self, data: bytes) -> None: ...

    def read_available(self) -> bytes:
        """What has arrived, without waiting."""

    def close(self) -> None: ...


class Voltmeter(Protocol):
    """Any converter."""

    def read_volts(self, pin: int) -> Steps[float]: ...


class Clock(Protocol):
    def now(self) -> float:
        """Monotonic seconds."""

    def sleep_until(self, time_s: float) -> None: ...


def complete(steps: Steps[_Result], clock: Clock) -> _Result:
    """Run one operation to its end, for a caller with nothing else to do."""
    try:
        while True:
            wait_s = next(steps)
            clock.sleep_until(clock.now() + wait_s)
    except StopIteration as done:
        result: _Result = done.value
        return result
