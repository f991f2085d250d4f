"""Talking to the devices while no loop runs: probing them, and switching heaters off."""

from collections.abc import Iterator

from daemon.acquisition.device import Device
from daemon.acquisition.heaters import OUTPUTS
from daemon.acquisition.wires import Wires
from daemon.clock import Clock
from daemon.config.model import Config
from drivers import DeviceError, Steps, complete
from drivers.errors import explain

_OFF_ATTEMPTS = 3


def probe(device: Device, clock: Clock) -> list[tuple[str, str | DeviceError]]:
    def steps() -> Steps[list[tuple[str, str | DeviceError]]]:
        yield from device.set_up()
        return (yield from device.probe())

    try:
        return complete(steps(), clock)
    except OSError as error:
        return [(device.name, explain(error))]


def switch_heaters_off(config: Config, wires: Wires, clock: Clock) -> Iterator[tuple[str, DeviceError | None]]:
    """Every driven heater in turn, whatever became of the ones before."""
    for heater in config.heater:
        if heater.drive == "fixed":
            continue
        output, failure = OUTPUTS[heater.drive](wires.i2c(heater), heater.drive_address, heater.output), None
        for _ in range(_OFF_ATTEMPTS):
            try:
                failure = complete(output.set_up(), clock)
                break
            except OSError as error:
                failure = explain(error)
        yield heater.name, failure
