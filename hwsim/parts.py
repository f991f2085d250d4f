"""The simulated sensors: plausible parts in ethanol, not measurements of real ones.

The array is that of Di Lello et al. Time constants of the TGS2600, TGS2611 and TGS2620 are the GADEN
simulator's fits. Every other figure is invented within the range that data sheets suggest.
"""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Sensor:
    """One sensing element. Settled, its conductance is 1 + (ppm / doubling_ppm) ** exponent of clean air's.

    One ppm of the second gas acts on it like `cross_sensitivity` ppm of the first.
    """

    name: str
    air_ohms: float
    doubling_ppm: float
    exponent: float
    rise_s: float
    recovery_s: float
    tail_share: float = 0.12
    tail_s: float = 80.0
    resistance_rises: bool = False
    per_celsius: float = 0.013
    per_percent_rh: float = 0.002
    drift_per_day: float = 0.005
    ageing_per_day: float = -0.0005
    noise: float = 0.001
    heater_volts: float = 5.0
    heater_ohms: float = 119.0
    load_ohms: float = 10_000.0
    cross_sensitivity: float = 1.0


_PARTS = (
    Sensor("tgs2600_a", 48e3, 14.0, 0.52, 4.8, 18.8, 0.14, 90.0),
    Sensor("tgs2600_b", 39e3, 17.0, 0.55, 5.3, 17.2, 0.11, 75.0, drift_per_day=-0.003),
    Sensor("tgs2602", 42e3, 4.0, 0.58, 6.5, 24.0, 0.20, 110.0, heater_ohms=89.0, load_ohms=4_700.0),
    Sensor("tgs2611", 33e3, 130.0, 0.62, 3.4, 6.4, 0.08, 50.0, heater_ohms=89.0, per_celsius=0.018),
    Sensor("tgs2620", 63e3, 6.0, 0.74, 3.0, 15.7, 0.15, 85.0, drift_per_day=0.008, load_ohms=4_700.0),
    Sensor(
        "mics2710", 2.4e3, 160.0, 0.60, 7.0, 21.0, 0.17, 100.0,
        resistance_rises=True, per_celsius=0.006, heater_volts=1.7, heater_ohms=65.0, load_ohms=2_200.0,
    ),
    Sensor(
        "mics5121", 420e3, 9.0, 0.66, 2.6, 9.5, 0.10, 60.0,
        noise=0.002, drift_per_day=-0.006, heater_volts=2.4, heater_ohms=75.0, load_ohms=47_000.0,
    ),
    Sensor(
        "mics5135", 160e3, 11.0, 0.61, 3.1, 11.0, 0.12, 70.0,
        noise=0.002, per_percent_rh=0.003, heater_volts=3.2, heater_ohms=100.0, load_ohms=22_000.0,
    ),
)  # fmt: skip

# The second gas is like hydrogen: the general-purpose parts feel it most, the odour and oxidant parts hardly.
_CROSS_SENSITIVITIES = (2.5, 2.2, 0.08, 1.2, 0.35, 0.05, 0.6, 0.15)
PAPER_ARRAY = tuple(
    replace(part, cross_sensitivity=each) for part, each in zip(_PARTS, _CROSS_SENSITIVITIES, strict=True)
)


def mixed_array(count: int, seed: int = 0) -> tuple[Sensor, ...]:
    """`count` sensors of the paper's types in turn, each with its own manufacturing spread."""
    rng = np.random.default_rng(seed)
    return tuple(_one_unit_of(PAPER_ARRAY[i % len(PAPER_ARRAY)], f"mox{i + 1}", rng) for i in range(count))


def _one_unit_of(part: Sensor, name: str, rng: np.random.Generator) -> Sensor:
    def spread(value: float, share: float) -> float:
        return value * float(rng.lognormal(0.0, share))

    return replace(
        part,
        name=name,
        air_ohms=spread(part.air_ohms, 0.2),
        doubling_ppm=spread(part.doubling_ppm, 0.2),
        exponent=spread(part.exponent, 0.05),
        rise_s=spread(part.rise_s, 0.15),
        recovery_s=spread(part.recovery_s, 0.15),
        tail_s=spread(part.tail_s, 0.15),
        per_celsius=spread(part.per_celsius, 0.2),
        drift_per_day=float(rng.normal(0.002, 0.006)),
        ageing_per_day=float(rng.normal(-0.0005, 0.001)),
    )
