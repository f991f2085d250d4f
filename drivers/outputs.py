"""What the chips that drive heaters have in common. All of them hold their output when the host dies."""

from abc import ABC, abstractmethod

from drivers.errors import Trouble, expect
from drivers.protocols import I2cBus, Steps


class Output(ABC):
    """One output, set as a share of its full scale: of the supply for a DAC, of the period for PWM."""

    def __init__(self, bus: I2cBus, address: int, output: int = 0) -> None:
        self._bus = bus
        self._address = address
        self._output = output
        self._code = 0

    def set_up(self) -> Steps[None]:
        """Leave the chip ready, and this output off."""
        yield from ()
        self._apply(0, "wrong_chip")

    def set(self, share: float) -> None:
        """Rounds down, so that no limit is passed, and reads the setting back."""
        self._apply(min(max(int(share * 4096), 0), 4095), "garbage")

    def verify(self) -> None:
        """Raise if the output is no longer what was last set."""
        expect(self._read(), self._encoded(self._code), "reset", "its output")

    def _apply(self, code: int, if_different: Trouble) -> None:
        self._code = code
        self._write(self._encoded(code))
        expect(self._read(), self._encoded(code), if_different, "its output")

    def _encoded(self, code: int) -> bytes:
        return code.to_bytes(2)

    @abstractmethod
    def _write(self, encoded: bytes) -> None: ...

    @abstractmethod
    def _read(self) -> bytes: ...
