"""The ADS1115 and ADS1015 converters."""

import math
from collections.abc import Callable

import numpy as np

from hwsim.i2c import Chip, Now, bus_error

_FULL_SCALE_MILLIVOLTS = (6144, 4096, 2048, 1024, 512, 256, 256, 256)
_PINS_BY_MUX = ((0, 1), (0, 3), (1, 3), (2, 3), (0, None), (1, None), (2, None), (3, None))
_RATES_BY_BITS = {16: (8, 16, 32, 64, 128, 250, 475, 860), 12: (128, 250, 490, 920, 1600, 2400, 3300, 3300)}
_WAKE_S = 25e-6


class SimulatedAds1x15(Chip):
    """`pins` gives the volts on each input; NaN makes that conversion's result fail on the bus.

    `clock_ratio` is the chip's true data rate over its nominal one (0.9 to 1.1 by the data sheet).
    """

    def __init__(
        self,
        now: Now,
        *,
        bits: int = 16,
        supply_volts: float = 3.3,
        clock_ratio: float = 0.96,
        noise_counts: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.pins: list[Callable[[], float]] = [lambda: 0.0] * 4
        self.clock_ratio = clock_ratio
        self._bits = bits
        self._supply_volts = supply_volts
        self._noise_counts = noise_counts
        self._rng = np.random.default_rng(seed)
        super().__init__(now)

    def power_on(self) -> None:
        self._registers = [0x0000, 0x0583, 0x8000, 0x7FFF]
        self._pointer = 0
        self._converting: tuple[float, int] | None = None  # when it ends, and the settings it began with
        self._result_lost = False

    def write(self, data: bytes) -> None:
        self._catch_up()
        self._pointer = data[0] % 4
        if len(data) < 3 or self._pointer == 0:
            return
        word = data[1] * 256 + data[2]
        self._registers[self._pointer] = word % 0x8000 if self._pointer == 1 else word
        if self._pointer == 1 and self._converting is None and (word >= 0x8000 or self._continuous()):
            self._begin(self._now() + _WAKE_S)

    def read(self, count: int) -> bytes:
        self._catch_up()
        if self._pointer == 0 and self._result_lost:
            raise bus_error(5)
        word = self._registers[self._pointer]
        if self._pointer == 1 and self._converting is None:
            word += 0x8000
        return bytes(divmod(word, 256)).ljust(count, b"\xff")[:count]

    def _continuous(self) -> bool:
        return self._registers[1] // 256 % 2 == 0

    def _begin(self, start_s: float) -> None:
        settings = self._registers[1]
        rate = _RATES_BY_BITS[self._bits][settings // 32 % 8] * self.clock_ratio
        self._converting = (start_s + 1 / rate, settings)

    def _catch_up(self) -> None:
        while self._converting and self._converting[0] <= self._now():
            end_s, settings = self._converting
            self._converting = None
            self._latch(settings)
            if self._continuous():
                self._begin(end_s)

    def _latch(self, settings: int) -> None:
        positive, negative = _PINS_BY_MUX[settings // 4096 % 8]
        volts = self._pin_volts(positive) - (0.0 if negative is None else self._pin_volts(negative))
        self._result_lost = math.isnan(volts)
        if self._result_lost:
            return
        top = 2 ** (self._bits - 1)
        counts = 1000 * volts / _FULL_SCALE_MILLIVOLTS[settings // 512 % 8] * top
        code = min(max(round(counts + self._noise_counts * self._rng.standard_normal()), -top), top - 1)
        self._registers[0] = code * 2 ** (16 - self._bits) % 65536

    def _pin_volts(self, pin: int) -> float:
        volts = self.pins[pin]()
        return volts if math.isnan(volts) else min(max(volts, -0.3), self._supply_volts + 0.3)
