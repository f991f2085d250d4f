"""A sensor in series with a load resistor to ground, read across the load."""

import math
from dataclasses import dataclass

_RAIL_SHARE = 0.002


@dataclass(frozen=True)
class Divider:
    """`top_volts` is the most that the converter can read: its range, or its supply if that is lower."""

    load_ohms: float
    circuit_volts: float
    top_volts: float = math.inf

    def ohms(self, volts: float) -> float:
        """The sensor's resistance. At a rail there is none to be had: infinity means open, and zero short."""
        top_volts = min(self.circuit_volts, self.top_volts)
        if volts <= _RAIL_SHARE / 4 * top_volts:
            return math.inf
        if volts >= (1 - _RAIL_SHARE) * top_volts:
            return 0.0
        return self.load_ohms * (self.circuit_volts - volts) / volts
