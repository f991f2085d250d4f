"""One output of the PCA9685 PWM controller, at 1017 Hz: far quicker than a heater can follow."""

from drivers.errors import expect
from drivers.outputs import Output
from drivers.protocols import Steps

_MODE1, _MODE2, _PRESCALE, _FIRST_OUTPUT = 0x00, 0x01, 0xFE, 0x06
_SLEEP, _AUTO_INCREMENT, _RESTART = 0x10, 0x20, 0x80
_TOTEM_POLE = 0x04  # and not inverted: with INVRT left set by other software, "off" is full power
_FULL_OFF = 0x1000
_PRESCALE_1017_HZ = 5
_OSCILLATOR_START_S = 0.0005
_SET_UP = ((_MODE2, _TOTEM_POLE), (_MODE1, _SLEEP), (_PRESCALE, _PRESCALE_1017_HZ), (_MODE1, _AUTO_INCREMENT))
_MODES = bytes([_AUTO_INCREMENT, _TOTEM_POLE, _PRESCALE_1017_HZ])


class Pca9685(Output):
    def set_up(self) -> Steps[None]:
        if self._modes() != _MODES:  # else other outputs may be in use
            for register, value in _SET_UP:
                self._bus.transfer(self._address, bytes([register, value]))
            yield _OSCILLATOR_START_S
            expect(self._modes(), _MODES, "wrong_chip", "its modes and prescale")
        yield from super().set_up()

    def verify(self) -> None:
        expect(self._modes(), _MODES, "reset", "its modes and prescale")
        super().verify()

    def _modes(self) -> bytes:
        mode1, *rest = (self._bus.transfer(self._address, bytes([each]), 1)[0] for each in (_MODE1, _MODE2, _PRESCALE))
        return bytes([mode1 & ~_RESTART, *rest])

    def _encoded(self, code: int) -> bytes:
        return bytes(2) + (code or _FULL_OFF).to_bytes(2, "little")

    def _write(self, encoded: bytes) -> None:
        self._bus.transfer(self._address, bytes([_FIRST_OUTPUT + 4 * self._output]) + encoded)

    def _read(self) -> bytes:
        return self._bus.transfer(self._address, bytes([_FIRST_OUTPUT + 4 * self._output]), 4)
