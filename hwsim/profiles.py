"""What the gas source emits over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

PAPER_PROFILES = ("steps", "ascending", "descending", "random")

_CLEAN_AIR_S = 120.0
_LEVELS_PPM = (35.0, 68.0, 101.0, 134.0, 167.0, 200.0)


@dataclass(frozen=True)
class Profile:
    """Set points as (seconds, ppm) pairs, held one after the other; then clean air, or the same again."""

    holds: Sequence[tuple[float, float]]
    repeat: bool = False

    @property
    def duration_s(self) -> float:
        return sum(seconds for seconds, _ in self.holds)

    def ppm_at(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        ends_s = np.cumsum([0.0, *(seconds for seconds, _ in self.holds)])
        levels_ppm = np.array([0.0, *(ppm for _, ppm in self.holds), 0.0])
        if self.repeat:
            time_s = np.where(time_s < 0, time_s, time_s % ends_s[-1])
        return levels_ppm[np.searchsorted(ends_s, time_s, side="right")]


def paper_profile(name: str, seed: int = 0) -> Profile:
    """One of the four profiles of Di Lello et al., between two minutes of clean air at each end.

    The paper gives the range and the shapes; the hold times are ours. `seed` matters to "random" only.
    """
    match name:
        case "steps":
            holds = [hold for ppm in _LEVELS_PPM for hold in ((90.0, ppm), (90.0, 0.0))][:-1]
        case "ascending":
            holds = [(120.0, ppm) for ppm in _LEVELS_PPM]
        case "descending":
            holds = [(120.0, ppm) for ppm in reversed(_LEVELS_PPM)]
        case "random":
            rng = np.random.default_rng(seed)
            holds = [(float(rng.integers(45, 120)), float(rng.choice(_LEVELS_PPM))) for _ in range(12)]
        case _:
            raise ValueError(f"no profile {name!r}; choose from {', '.join(PAPER_PROFILES)}")
    return Profile([(_CLEAN_AIR_S, 0.0), *holds, (_CLEAN_AIR_S, 0.0)])
