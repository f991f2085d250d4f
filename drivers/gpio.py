"""A pin of the Pi's header that switches a heater, through Linux's GPIO character device."""

import errno
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from drivers.errors import DeviceError, explain
from drivers.protocols import Steps

if TYPE_CHECKING:
    from periphery import GPIO

_DEVICES = Path("/dev")


class GpioLine(Protocol):
    def write(self, high: bool) -> None: ...

    def read(self) -> bool: ...

    def close(self) -> None: ...


class LinuxGpioLine:
    """Found by its name, such as GPIO24, as the header's chip has another number on a Pi 5. It starts low."""

    def __init__(self, number: int) -> None:
        self._name = f"GPIO{number}"
        self._line: GPIO | None = None

    def write(self, high: bool) -> None:
        self._opened().write(high)

    def read(self) -> bool:
        return self._opened().read()

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            line.close()

    def _opened(self) -> "GPIO":
        self._line = self._line or self._claimed()
        return self._line

    def _claimed(self) -> "GPIO":
        from periphery import CdevGPIO  # it imports fcntl, which the offline tools must not need

        for chip in sorted(_DEVICES.glob("gpiochip*")):
            try:
                return CdevGPIO(str(chip), self._name, "low", label="moxd")
            except LookupError:
                continue
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EPERM):
                    cure = "add the user to the gpio group; under systemd, check the sandbox (DeviceAllow=)"
                    raise DeviceError("no_permission", f"{chip}: {explain(error)}", cure) from None
                cure = "stop the program or remove the overlay that has it; `gpioinfo` names it"
                raise DeviceError("bus_error", f"{self._name} cannot be claimed: {error.strerror}", cure) from None
        raise DeviceError("no_chip", f"no line is named {self._name}", "correct `gpio`; `gpioinfo` lists the lines")


class GpioOutput:
    """On at any share above zero. It is used like an `Output`."""

    def __init__(self, line: GpioLine) -> None:
        self._line = line
        self._high = False

    def set_up(self) -> Steps[None]:
        yield from ()
        self.set(0.0)

    def set(self, share: float) -> None:
        self._high = share > 0
        self._line.write(self._high)
        self.verify()

    def verify(self) -> None:
        if self._line.read() != self._high:
            raise DeviceError(
                "reset", "its pin is not at the level that was set", "look for a short or another program"
            )
