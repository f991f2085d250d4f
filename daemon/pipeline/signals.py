"""Between a reading in its own unit and the filters' *level*, the logarithm of conductance."""

import numpy as np
from numpy.typing import NDArray

from daemon.storage.columns import Signal
from filters.validation.state import WIRE_OPEN, WIRE_SHORT

Floats = NDArray[np.float64]

# A reading in ppm may be zero or a little negative. It is shifted, and far below zero goes on straight.
_PPM_SHIFT, _PPM_CORNER = 10.0, 5.0
_MOST_LEVEL = 80.0


def levels_of(readings: Floats, signal: Signal) -> tuple[Floats, NDArray[np.int64]]:
    """Levels, NaN where there is none; and which readings mean an open or a shorted circuit."""
    if signal == "ppm":
        shifted = readings + _PPM_SHIFT
        levels = np.log(np.maximum(shifted, _PPM_CORNER)) + np.minimum(shifted / _PPM_CORNER - 1, 0.0)
    else:
        levels = np.log(np.maximum(readings, 1e-300))
        levels = -levels if signal == "ohms" else levels
    wiring = WIRE_OPEN * (levels < -_MOST_LEVEL) + WIRE_SHORT * (levels > _MOST_LEVEL)
    return np.where(wiring, np.nan, levels), wiring


def readings_of(levels: Floats, signal: Signal) -> Floats:
    if signal != "ppm":
        return np.exp(-levels if signal == "ohms" else levels)
    below = _PPM_CORNER * np.minimum(levels - np.log(_PPM_CORNER), 0.0)
    return np.asarray(np.maximum(np.exp(levels), _PPM_CORNER) + below - _PPM_SHIFT)
