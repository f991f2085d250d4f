"""Ways in which a simulated sensor goes wrong."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

FaultKind = Literal["spike", "step", "stuck", "noisy", "open", "short", "missing", "drift", "insensitive"]

_SPIKE_S = 0.25


@dataclass(frozen=True)
class Fault:
    """One fault of one sensor.

    `size` is the relative change of conductance for a spike, step or drift (reached after `ramp_s`), the
    standard deviation for noise, and the share of the response that an insensitive sensor has lost.
    With no `duration_s`, a spike lasts a quarter of a second and the others for good.
    """

    sensor: str
    kind: FaultKind
    at_s: float
    duration_s: float | None = None
    size: float = 0.3
    ramp_s: float = 300.0

    @property
    def end_s(self) -> float:
        if self.duration_s is not None:
            return self.at_s + self.duration_s
        return self.at_s + _SPIKE_S if self.kind == "spike" else math.inf


class Injector:
    """Applies one fault to a sensor's resistance, block after block."""

    def __init__(self, fault: Fault, air_ohms: float, rng: np.random.Generator) -> None:
        self.fault = fault
        self._air_ohms = air_ohms
        self._rng = rng
        self._first_ohms: float | None = None

    def corrupt(self, time_s: NDArray[np.float64], ohms: NDArray[np.float64]) -> None:
        active = (time_s >= self.fault.at_s) & (time_s < self.fault.end_s)
        if active.any():
            ohms[active] = self._faulty(time_s[active] - self.fault.at_s, ohms[active])

    def _faulty(self, age_s: NDArray[np.float64], ohms: NDArray[np.float64]) -> NDArray[np.float64] | float:
        size, progress = self.fault.size, np.minimum(age_s / self.fault.ramp_s, 1.0)
        match self.fault.kind:
            case "spike" | "step":
                return ohms / (1 + size)
            case "drift":
                return ohms / (1 + size * progress)
            case "insensitive":
                return ohms * (self._air_ohms / ohms) ** (size * progress)
            case "noisy":
                return ohms * self._rng.lognormal(0.0, abs(size), len(ohms))
            case "stuck":
                self._first_ohms = self._first_ohms or float(ohms[0])
                return self._first_ohms
            case "open":
                return math.inf
            case "short":
                return 0.0
            case "missing":
                return math.nan
