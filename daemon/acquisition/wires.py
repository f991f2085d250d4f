"""Which bus or port each device is on: the machine's, or the simulator's."""

import functools
from typing import TYPE_CHECKING

from daemon.clock import Clock
from daemon.config.devices import Attached, Pid
from daemon.config.model import Config
from drivers import I2cBus, LinuxI2cBus, SerialPort, SystemSerialPort

if TYPE_CHECKING:
    from daemon.acquisition.twins import Twins


class Wires:
    def __init__(self, config: Config, clock: Clock) -> None:
        self._config = config
        self._clock = clock
        self._buses: dict[int, I2cBus] = {}
        self._ports: list[SerialPort] = []

    @functools.cached_property
    def twins(self) -> "Twins":
        from daemon.acquisition.twins import Twins  # a rig with no simulated device never loads the simulator

        return Twins(self._config, self._clock)

    def i2c(self, device: Attached) -> I2cBus:
        if self._config.simulates(device):
            return self.twins.buses[device.bus]
        return self._buses.setdefault(device.bus, LinuxI2cBus(device.bus))

    def serial(self, pid: Pid) -> SerialPort:
        self._ports.append(
            self.twins.pid_port if self._config.simulates(pid) else SystemSerialPort(pid.port or "", pid.baud)
        )
        return self._ports[-1]

    def close(self) -> None:
        for bus in self._buses.values():
            bus.close()
        for port in self._ports:
            port.close()
