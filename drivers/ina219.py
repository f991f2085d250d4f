"""The INA219 monitor. Current comes from the shunt voltage, as its own register reads 0 after a reset."""

from drivers.errors import expect
from drivers.protocols import I2cBus, Steps

_CONFIG, _SHUNT, _BUS = b"\x00", b"\x01", b"\x02"
_AVERAGING = b"\x3f\xff"  # 32 V, ±320 mV, continuous, 128 samples each: many periods of a PWM heater
_BOTH_CONVERSIONS_S = 0.15
_SHUNT_VOLTS_PER_COUNT, _BUS_VOLTS_PER_COUNT = 10e-6, 4e-3


class Ina219:
    def __init__(self, bus: I2cBus, address: int, shunt_ohms: float = 0.1) -> None:
        self._bus = bus
        self._address = address
        self._shunt_ohms = shunt_ohms

    def set_up(self) -> Steps[None]:
        self._bus.transfer(self._address, _CONFIG + _AVERAGING)
        expect(self._word(_CONFIG), _AVERAGING, "wrong_chip", "its configuration")
        yield _BOTH_CONVERSIONS_S

    def read_volts_and_amps(self) -> tuple[float, float]:
        expect(self._word(_CONFIG), _AVERAGING, "reset", "its configuration")
        shunt_volts = int.from_bytes(self._word(_SHUNT), signed=True) * _SHUNT_VOLTS_PER_COUNT
        return (int.from_bytes(self._word(_BUS)) >> 3) * _BUS_VOLTS_PER_COUNT, shunt_volts / self._shunt_ohms

    def _word(self, register: bytes) -> bytes:
        return self._bus.transfer(self._address, register, 2)
