"""Why a device gave no reading, in words that say what to do about it."""

import errno
from typing import Literal

Trouble = Literal[
    "bus_disabled",
    "no_port",
    "no_permission",
    "no_chip",
    "wrong_chip",
    "no_answer",
    "bus_error",
    "reset",
    "garbage",
    "rail",
    "lamp_failure",
]

_NOT_ACKNOWLEDGED = (121, errno.ENXIO)  # 121 is EREMOTEIO, which only Linux names

_CURES: dict[Trouble, str] = {
    "bus_disabled": "enable I2C with `sudo raspi-config nonint do_i2c 0` and reboot, or correct `bus`",
    "no_port": "plug the instrument in, or correct `port` (see /dev/serial/by-id)",
    "no_permission": "add the user to the i2c or dialout group; under systemd, check the sandbox (DeviceAllow=)",
    "no_chip": "check power, SDA, SCL and the address pins; `i2cdetect -y 1` lists what answers",
    "wrong_chip": "another kind of chip has this address: correct `chip` or `address`",
    "no_answer": "check the cable and the power; for an instrument, also its baud rate and mode",
    "bus_error": "shorten the wires, check the pull-up resistors, or lower the bus speed",
    "reset": "the chip lost its settings: check its supply for dips",
    "garbage": "look for electrical noise, a loose wire or a wrong baud rate",
    "rail": "check the sensor, its load resistor and the circuit voltage, or widen `range_volts`",
    "lamp_failure": "clean or replace the lamp, or correct `offset_mv`",
}


class DeviceError(OSError):
    """`trouble` names the kind of failure, and `cure` says what to try: by default, what suits that kind."""

    def __init__(self, trouble: Trouble, detail: str, cure: str = "") -> None:
        super().__init__(detail)
        self.trouble: Trouble = trouble
        self.cure = cure or _CURES[trouble]


def explain(error: OSError) -> DeviceError:
    """Any error of a bus or port, as a DeviceError."""
    if isinstance(error, DeviceError):
        return error
    if error.errno in _NOT_ACKNOWLEDGED:
        return DeviceError("no_chip", "nothing acknowledges its address")
    if error.errno in (errno.EACCES, errno.EPERM):
        return DeviceError("no_permission", str(error))
    if error.errno in (110, errno.ETIMEDOUT):
        return DeviceError("no_answer", "the transfer timed out")
    return DeviceError("bus_error", str(error))


def expect(seen: bytes, wanted: bytes, trouble: Trouble, what: str) -> None:
    if seen != wanted:
        raise DeviceError(trouble, f"{what} reads {seen.hex(' ').upper()}, not {wanted.hex(' ').upper()}")
