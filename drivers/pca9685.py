"""One output of the PCA9685 PWM controller, at 1017 Hz: far quicker than a heater can follow."""

from drivers.errors import expect
from drivers.outputs import Output
from drivers.protocols import Steps

_MODE1, _PRESCALE, _FIRST_OUTPUT = 0x00, 0xFE, 0x06
_SLEEP, _AUTO_INCREMENT, _RESTART = 0x10, 0x20, 0x80
_FULL_OFF = 0x1000
_PRESCALE_1017_HZ = 5
_OSCILLATOR_START_S = 0.0005


class Pca9685(Output):
    def set_up(self) -> Steps[None]:
        if self._mode() != bytes([_AUTO_INCREMENT, _PRESCALE_1017_HZ]):  # else other outputs may be in use
            for register, value in ((_MODE1, _SLEEP), (_PRESCALE, _PRESCALE_1017_HZ), (_MODE1, _AUTO_INCREMENT)):
                self._bus.transfer(self._address, bytes([register, value]))
            yield _OSCILLATOR_START_S
            expect(self._mode(), bytes([_AUTO_INCREMENT, _PRESCALE_1017_HZ]), "wrong_chip", "its mode and prescale")
        yield from super().set_up()

    def _mode(self) -> bytes:
        mode = self._bus.transfer(self._address, bytes([_MODE1]), 1)[0] & ~_RESTART
        return bytes([mode]) + self._bus.transfer(self._address, bytes([_PRESCALE]), 1)

    def _encoded(self, code: int) -> bytes:
        return bytes(2) + (code or _FULL_OFF).to_bytes(2, "little")

    def _write(self, encoded: bytes) -> None:
        self._bus.transfer(self._address, bytes([_FIRST_OUTPUT + 4 * self._output]) + encoded)

    def _read(self) -> bytes:
        return self._bus.transfer(self._address, bytes([_FIRST_OUTPUT + 4 * self._output]), 4)
