"""A photo-ionization detector with a voltage output, read through a converter."""

from dataclasses import dataclass

from drivers.errors import DeviceError
from drivers.protocols import Steps, Voltmeter

_LAMP_OUT_SHARE = 0.8  # a MiniPID rests at 51 mV or more, and signals a dead lamp with 35 mV


@dataclass(frozen=True)
class AnalogPid:
    """`mv_per_ppm` is for isobutylene, and `response_factor` turns that into the target gas."""

    adc: Voltmeter
    pin: int
    offset_mv: float
    mv_per_ppm: float
    top_volts: float
    response_factor: float = 1.0

    def read_ppm(self) -> Steps[float]:
        volts = yield from self.adc.read_volts(self.pin)
        if volts >= 0.998 * self.top_volts:
            raise DeviceError("rail", f"it reads {volts:.3f} V, the top of the converter's range")
        if self.offset_mv > 0 and 1000 * volts < _LAMP_OUT_SHARE * self.offset_mv:
            raise DeviceError("lamp_failure", f"it reads {1000 * volts:.0f} mV, well under its offset")
        return (1000 * volts - self.offset_mv) / self.mv_per_ppm * self.response_factor
