"""The names of faults, the thresholds for them, and what is remembered of each channel."""

from dataclasses import dataclass
from typing import Annotated

from filters._jit import helper
from filters._records import Floats, Record
from filters.grey.bootstrap import Spread
from filters.grey.predictor import Predictor

FAULT_NAMES = ("spike", "step", "stuck", "noisy", "open", "short", "missing", "drift", "disagree")
SPIKE, STEP, STUCK, NOISY, OPEN, SHORT, MISSING, DRIFT, DISAGREE = range(len(FAULT_NAMES))

# What the hardware says of a reading. An idle channel, such as one that is warming up, is not judged.
WIRED, WIRE_OPEN, WIRE_SHORT, IDLE = range(4)

MOST_CHANNELS = 64
NOISE_WINDOW = 24


@dataclass(frozen=True)
class ValidationSettings(Record):
    """Jumps, drift and noise are in units of level: 0.1 is about 10 % of the conductance."""

    shared_air: bool = True
    least_jump: float = 0.08
    most_drift: float = 0.1
    most_noise: float = 0.05
    stuck_s: float = 10.0
    bridge_s: float = 2.0
    clear_s: float = 3.0


class Verdict(Record):
    """The first three fields are given for each sample; the others come back.

    `clean_level` is the level, or its prediction while a fault is bridged. The last five fields are the
    grey bootstrap's view of this reading before it came: three levels, and relative uncertainties.
    """

    level: float
    wiring: int
    disagreement: float  # with the calibrated array, beyond what its error explains; NaN if unknown
    clean_level: float
    usable: bool
    jumped: bool  # the clean level is no continuation of the last, so whatever follows it must start again
    faults: int  # bit k stands for FAULT_NAMES[k]
    estimate: float
    low: float
    high: float
    standard_uncertainty: float
    mean_uncertainty: float


class Watch(Record):
    samples: int
    fresh: bool
    seen_s: float
    period_s: float
    last_level: float
    changes: Annotated[Floats, float, (3,)]  # the last three increments, oldest first
    run: int  # increments since the last gap
    miss_scale: float
    converter_step: float
    surprised_s: float
    held: bool
    # Jumps
    offset: float
    jump_size: float
    jump_s: float
    last_jump_s: float
    # Noise and stillness
    bends: Annotated[Floats, float, (NOISE_WINDOW,)]
    noise: float
    usual_noise: float
    reversal_rate: float
    lively: bool  # whether its usual noise is white, and not a converter's occasional step
    still_since_s: float
    still_samples: int
    quiet_since_s: float
    anchor_level: float
    anchor_s: float
    others_s: float
    others_at_rest: Annotated[Floats, float, (MOST_CHANNELS,)]
    # Against the others
    residual: float
    unexplained: float
    creep: float
    creep_sum: float
    creep_trust: float
    astray_since_s: float
    agreed_since_s: float
    flagged_until_s: Annotated[Floats, float, (len(FAULT_NAMES),)]
    out: bool
    uncertainty_squares: float
    uncertainty_count: int
    predictor: Predictor
    spread: Spread


@helper
def flag(watch: Watch, settings: ValidationSettings, fault: int, time_s: float) -> None:
    """A flag stays up for `clear_s` after its cause was last seen, and for at least one more sample."""
    watch.flagged_until_s[fault] = time_s + max(settings.clear_s, 1.5 * watch.period_s)


@helper
def flagged(watch: Watch, fault: int, time_s: float) -> bool:
    return bool(time_s < watch.flagged_until_s[fault])


@helper
def votes(watch: Watch) -> bool:
    return watch.run >= 3 and not watch.out and watch.offset == 0
