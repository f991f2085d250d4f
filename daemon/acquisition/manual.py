"""Switching heaters off, with or without a loop that has run."""

from collections.abc import Iterator

from daemon.acquisition.wires import Wires
from daemon.clock import Clock
from daemon.config.model import Config
from daemon.devices.heater import HeaterSwitch
from drivers import DeviceError, complete
from drivers.errors import explain

_OFF_ATTEMPTS = 3


def switch_heaters_off(config: Config, wires: Wires, clock: Clock) -> Iterator[tuple[str, DeviceError | None]]:
    """Every driven heater in turn, whatever became of the ones before."""
    return ((heater.name, _switch_off(heater, wires, clock)) for heater in config.heater if heater.drive != "fixed")


def _switch_off(heater: HeaterSwitch, wires: Wires, clock: Clock) -> DeviceError | None:
    """Returns why it may still be on."""
    output, failure = heater.open_output(wires), None
    for _ in range(_OFF_ATTEMPTS):
        try:
            return complete(output.set_up(), clock) if output else None
        except OSError as error:
            failure = explain(error)
    return failure
