"""A shaken, weakly nonlinear accelerometer, and the analog ADXL203 built around one."""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Shaker:
    """Drives the x axis with a sine; z carries gravity. Each axis reads a + a2 a² + a4 a⁴ and noise."""

    peak_g: float = 0.0
    frequency_hz: float = 17.0
    second_order_per_g: float = 0.01
    fourth_order_per_g3: float = 0.0
    noise_g: float = 0.004
    seed: int = 0
    _rng: np.random.Generator = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng(self.seed)

    def sensed_g(self, time_s: float) -> list[float]:
        true_g = (self.peak_g * math.sin(math.tau * self.frequency_hz * time_s), 0.0, 1.0)
        noise_g = self._rng.normal(0.0, self.noise_g, 3).tolist()
        return [
            g + self.second_order_per_g * g**2 + self.fourth_order_per_g3 * g**4 + noise
            for g, noise in zip(true_g, noise_g, strict=True)
        ]


def adxl203_volts(sensed_g: float, supply_volts: float) -> float:
    """One output pin: mid-supply at rest, 560 mV/g on 3 V rising to 1000 mV/g on 5 V."""
    volts_per_g = 0.56 + 0.22 * (supply_volts - 3.0)
    return supply_volts / 2 + volts_per_g * min(max(sensed_g, -1.7), 1.7)
