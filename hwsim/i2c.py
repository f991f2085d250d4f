"""A simulated I2C bus, and what all its chips have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np

Now = Callable[[], float]
OutageKind = Literal["unplugged", "timeout", "bus_error", "garbage", "reset"]

NO_ACKNOWLEDGE = 121
_ERRNO_OF = {"unplugged": NO_ACKNOWLEDGE, "timeout": 110, "bus_error": 5}


def bus_error(number: int) -> OSError:
    return OSError(number, os.strerror(number))


class Chip(ABC):
    """A chip sees only bytes and the passing of time."""

    def __init__(self, now: Now) -> None:
        self._now = now
        self.power_on()

    @abstractmethod
    def power_on(self) -> None:
        """Return every register to its reset value."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def read(self, count: int) -> bytes: ...


@dataclass
class _Outage:
    address: int
    kind: OutageKind
    at_s: float
    end_s: float


class SimulatedBus:
    """Chips by address, behind the same `transfer` as a real bus.

    Transfers take no time, unless `spend_cycles` is set: it is called with the clock cycles of each.
    """

    def __init__(self, now: Now, seed: int = 0) -> None:
        self.chips: dict[int, Chip] = {}
        self.spend_cycles: Callable[[int], None] = lambda cycles: None
        self._now = now
        self._outages: list[_Outage] = []
        self._rng = np.random.default_rng(seed)

    def disturb(self, address: int, kind: OutageKind, at_s: float, duration_s: float = inf) -> None:
        """Make a chip misbehave for a time. One that was unplugged comes back at its defaults."""
        self._outages.append(_Outage(address, kind, at_s, at_s if kind == "reset" else at_s + duration_s))

    def transfer(self, address: int, write: bytes = b"", read_count: int = 0) -> bytes:
        trouble = self._trouble_at(address) if self._outages else None
        if address not in self.chips:
            raise bus_error(NO_ACKNOWLEDGE)
        if trouble in _ERRNO_OF:
            raise bus_error(_ERRNO_OF[trouble])
        chip = self.chips[address]
        self.spend_cycles(sum(9 * (1 + count) + 2 for count in (len(write), read_count) if count))
        if write:
            chip.write(write)
        reply = chip.read(read_count) if read_count else b""
        return self._rng.bytes(read_count) if trouble == "garbage" else reply

    def close(self) -> None:
        """Chips hold their state when the host lets go of the bus."""

    def _trouble_at(self, address: int) -> OutageKind | None:
        now_s = self._now()
        for outage in [each for each in self._outages if each.address == address and each.at_s <= now_s]:
            if now_s < outage.end_s:
                return outage.kind
            self._outages.remove(outage)
            if outage.kind in ("unplugged", "reset"):
                self.chips[address].power_on()
        return None
