"""The ADXL203, whose two analog outputs are read through a converter."""

from collections.abc import Sequence

from drivers.errors import DeviceError
from drivers.protocols import Steps, Voltmeter

_MOST_G = 2.2  # it is specified to ±1.7 g, so more than this is a pin at a rail


class Adxl203:
    def __init__(self, adc: Voltmeter, pins: Sequence[int], supply_volts: float, volts_per_g: float) -> None:
        self._adc = adc
        self._pins = pins
        self._zero_volts = supply_volts / 2
        self._volts_per_g = volts_per_g

    def read_axes_g(self) -> Steps[tuple[float, ...]]:
        axes_g = []
        for pin in self._pins:
            volts = yield from self._adc.read_volts(pin)
            axes_g.append((volts - self._zero_volts) / self._volts_per_g)
            if abs(axes_g[-1]) > _MOST_G:
                raise DeviceError("rail", f"input {pin} reads {volts:.3f} V")
        return tuple(axes_g)
