"""What the fusion is told, and what it answers."""

from dataclasses import dataclass

from filters._jit import helper
from filters._records import Record

FLOOR_SHARE = 0.1
Z_95 = 1.96


@dataclass(frozen=True)
class ArrayModel(Record):
    """What calibration learns of the array as a whole. It covered `lowest_ppm` to `highest_ppm`.

    `shared_error` is the part of the channels' errors that averaging cannot remove, in the unit of
    `error_scale_ppm`. The interval's variance is the sum of the squares of: `net_scale` times the net's
    own deviation, `floor_ppm`, `share` times the concentration, and `motion` times its recent change.
    """

    highest_ppm: float
    lowest_ppm: float = 0.0
    shared_error: float = 0.0
    net_scale: float = 1.0
    floor_ppm: float = 0.0
    share: float = 0.0
    motion: float = 0.0
    motion_s: float = 3.0


@dataclass(frozen=True)
class FusionSettings(Record):
    """`bias_spread` is in units of level; `heater_per_kelvin` is level for each kelvin of the element."""

    bias_spread: float = 0.02
    bias_s: float = 1800.0
    heater_per_kelvin: float = 0.0
    pid_share: float = 0.03


class Voice(Record):
    """One channel in the net. The first four fields are given at each tick; the others come back."""

    response: float
    p_rise: float
    usable: bool
    heater_share: float  # power over what it was when calibrated; NaN if it is not read back
    heard: bool
    ppm: float
    deviation_ppm: float
    own_deviation_ppm: float
    bias: float
    disagreement: float  # of late, with the median concentration, in level, beyond what its own error explains


class Fused(Record):
    """The first four fields are given at each tick, NaN where unknown; the others come back."""

    time_s: float
    celsius: float
    percent_rh: float
    pid_ppm: float
    ppm: float
    net_deviation_ppm: float
    motion_ppm: float
    deviation_ppm: float
    p_rise: float
    previous_s: float
    recent_ppm: float


@helper
def error_scale_ppm(array: ArrayModel, ppm: float) -> float:
    """Errors grow with concentration but do not vanish in clean air: they are stated as shares of this."""
    return max(ppm, 0.0) + FLOOR_SHARE * array.highest_ppm
