"""A sensor in series with a load resistor, read where the two meet."""

import math
from dataclasses import dataclass
from typing import Literal

Side = Literal["high", "low"]

_RAIL_SHARE = 0.002


@dataclass(frozen=True)
class Divider:
    """`top_volts` is the most that the converter can read: its range, or its supply if that is lower.

    The sensor is on the high `side` if it goes to the supply, and on the low if it goes to ground. `output_ohms` are
    the upper and lower resistor of a second divider on the way to the converter, which also loads the first.
    """

    load_ohms: float
    circuit_volts: float
    top_volts: float = math.inf
    side: Side = "high"
    output_ohms: tuple[float, float] | None = None

    @property
    def most_volts(self) -> float:
        """What the converter gets with the sensor shorted on the high side, or open on the low."""
        share = 1.0 if self.side == "high" else 1 / (1 + self.load_ohms * self._output_siemens)
        return self.circuit_volts * share * self._output_share

    def ohms(self, volts: float) -> float:
        """The sensor's resistance. At a rail there is none to be had: infinity means open, and zero short."""
        top_volts, high = min(self.most_volts, self.top_volts), self.side == "high"
        if volts <= _RAIL_SHARE / 4 * top_volts:
            return math.inf if high else 0.0
        if volts >= (1 - _RAIL_SHARE) * top_volts:
            return 0.0 if high else math.inf
        # The current from the supply equals that to ground: (Vc - V) G_upper = V (G_lower + G_output).
        junction_volts = volts / self._output_share
        ratio = (self.circuit_volts - junction_volts) / junction_volts
        if high:
            return ratio * self.load_ohms / (1 + self.load_ohms * self._output_siemens)
        return 1 / (ratio / self.load_ohms - self._output_siemens)

    @property
    def _output_share(self) -> float:
        return self.output_ohms[1] / sum(self.output_ohms) if self.output_ohms else 1.0

    @property
    def _output_siemens(self) -> float:
        return 1 / sum(self.output_ohms) if self.output_ohms else 0.0
