"""The fixed-point node of Lerner section 4.3: a heater's equilibrium temperature, reached well within one tick."""

import numpy as np

from filters._jit import helper
from filters.dbn.belief import Belief, add_nonlinear, add_root, place_points
from filters.dbn.rules import Rule

# A generic element, not any one part: 300 K above the room at rated power, a fifth of it radiated.
_ROOM_KELVIN, _RATED_KELVIN = 295.0, 595.0
_RADIATED = 0.2 / (_RATED_KELVIN**4 - _ROOM_KELVIN**4)
_CONDUCTED = 0.8 / (_RATED_KELVIN - _ROOM_KELVIN)
_READBACK_SHARE = 0.005  # an INA219's error


@helper
def equilibrium_kelvin(power_share: float, ambient_kelvin: float) -> float:
    """Solve power = conduction + radiation by iteration, with radiation as a conductance so that it converges."""
    kelvin = _RATED_KELVIN
    for _ in range(50):
        radiative = _RADIATED * (kelvin**2 + ambient_kelvin**2) * (kelvin + ambient_kelvin)
        kelvin, before = ambient_kelvin + max(power_share, 0.0) / (_CONDUCTED + radiative), kelvin
        if abs(kelvin - before) < 1e-3:
            break
    return kelvin


@helper
def add_excess_kelvin(belief: Belief, size: int, ambient: int, power_share: float, rule: Rule) -> None:
    """Add the power as variable `size`, and next how much hotter it makes the element than rated power would."""
    add_root(belief, size, power_share, _READBACK_SHARE**2)
    points = place_points(belief, (size, ambient), rule)
    excess = np.empty(len(points))
    for k in range(len(points)):
        ambient_kelvin = points[k, 1] + 273.15
        excess[k] = equilibrium_kelvin(points[k, 0], ambient_kelvin) - equilibrium_kelvin(1.0, ambient_kelvin)
    add_nonlinear(belief, size + 1, (size, ambient), rule, points, excess, 0.0)
