"""Linux's industrial I/O devices, as the files that their kernel drivers show in sysfs."""

import errno
import math
from collections.abc import Callable, Sequence

import numpy as np

from hwsim.i2c import Now, OutageKind, bus_error

Air = Callable[[], tuple[float, float]]
Files = dict[str, Callable[[], object]]

_ERRNO_OF = {"timeout": 110, "bus_error": errno.EIO, "garbage": errno.EIO}


class SimulatedIioDevice:
    """One device's folder. `files` gives each file's content; set `trouble` to make it misbehave."""

    def __init__(self, name: str, files: Files | None = None) -> None:
        self.files: Files = {"name": lambda: name, **(files or {})}
        self.trouble: Callable[[], OutageKind | None] = lambda: None

    def read(self, file: str) -> str:
        trouble = self.trouble()
        if file not in self.files or trouble == "unplugged":
            raise bus_error(errno.ENOENT)
        if trouble in _ERRNO_OF and file != "name":
            raise bus_error(_ERRNO_OF[trouble])
        return f"{self.files[file]()}\n"


class SimulatedSysfs:
    """Devices by the path of their folder."""

    def __init__(self) -> None:
        self.devices: dict[str, SimulatedIioDevice] = {}

    def folders(self, under: str = "") -> list[str]:
        present = [folder for folder, device in self.devices.items() if device.trouble() != "unplugged"]
        return [folder for folder in present if folder.startswith(under)]

    def read(self, folder: str, file: str) -> str:
        if folder not in self.devices:
            raise bus_error(errno.ENOENT)
        return self.devices[folder].read(file)


def mcp320x_files(
    pins: Sequence[Callable[[], float]], bits: int = 10, reference_volts: float = 3.3, knows_reference: bool = False
) -> Files:
    """An MCP3008 or MCP3208. The Pi's overlays name no reference regulator, and reading the scale then fails."""

    def code(pin: int) -> int:
        if math.isnan(volts := pins[pin]()):
            raise bus_error(errno.EIO)
        return min(max(math.floor(volts / reference_volts * (1 << bits) + 0.5), 0), (1 << bits) - 1)

    def scale() -> str:
        if not knows_reference:
            raise bus_error(errno.EINVAL)
        return f"{1000 * reference_volts / (1 << bits):.9f}"

    def raw(pin: int) -> Callable[[], int]:
        return lambda: code(pin)

    return {"in_voltage_scale": scale} | {f"in_voltage{pin}_raw": raw(pin) for pin in range(len(pins))}


def bme280_files(air: Air) -> Files:
    """`air` gives °C and %RH. Both are shown in thousandths."""
    return {
        "in_temp_input": lambda: 10 * round(100 * air()[0]),
        "in_humidityrelative_input": lambda: round(1000 * air()[1]),
    }


def bme680_files(air: Air, ohms: Callable[[], float]) -> Files:
    """Its driver shows humidity in percent, against the ABI."""

    def resistance() -> int:
        if not math.isfinite(value := ohms()):
            raise bus_error(errno.EINVAL)  # as when its heater does not reach its temperature
        return round(value)

    percent: Files = {"in_humidityrelative_input": lambda: f"{air()[1]:.3f}000000"}
    return bme280_files(air) | percent | {"in_resistance_input": resistance}


def dht22_files(now: Now, air: Air, failing_share: float = 0.3, seed: int = 0) -> Files:
    """The driver times each bit by interrupt, so many transfers fail. A good one serves both files for 2 s."""
    rng, taken_s, tenths = np.random.default_rng(seed), -math.inf, (0, 0)

    def thousandths(index: int) -> int:
        nonlocal taken_s, tenths
        if now() - taken_s > 2:
            if rng.random() < failing_share:
                raise bus_error(110 if rng.random() < 0.5 else errno.EIO)
            taken_s, tenths = now(), (round(10 * air()[0]), round(10 * air()[1]))
        return 100 * tenths[index]

    return {"in_temp_input": lambda: thousandths(0), "in_humidityrelative_input": lambda: thousandths(1)}
