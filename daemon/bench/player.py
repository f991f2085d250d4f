"""The electrical loop: real DACs play the simulated sensors' voltages into the real converters."""

import math

from daemon.acquisition.twins import divider_volts
from daemon.bench.scenario import Player
from daemon.clock import Clock, Task, next_slot_s
from daemon.config.model import Config
from daemon.errors import InputError, MoxdError
from drivers import LinuxI2cBus, Mcp4728
from drivers.errors import explain
from hwsim import World

_FIRST_ADDRESS = 0x60


def players_for(config: Config, given: list[Player], source: str) -> list[Player]:
    """By default the sensors go to MCP4728s from 0x60 up, four each, in the order of the configuration."""
    names = [mox.name for mox in config.mox]
    players = given or [
        Player(sensors=names[first : first + 4], address=_FIRST_ADDRESS + first // 4)
        for first in range(0, min(len(names), 32), 4)
    ]
    if sorted(name for player in players for name in player.sensors) != sorted(names):
        raise InputError(f"{source}: the [[player]] sections must name each sensor once: {', '.join(names)}.")
    return players


class Playback:
    def __init__(self, player: Player, config: Config, world: World, clock: Clock, lead_s: float) -> None:
        self.lane = f"i2c-{player.bus}"
        self._player = player
        self._bus = LinuxI2cBus(player.bus)
        self._outputs = [Mcp4728(self._bus, player.address, output) for output in range(len(player.sensors))]
        self._sensors = [next(mox for mox in config.mox if mox.name == name) for name in player.sensors]
        self._world = world
        self._clock = clock
        self._rate_hz = config.rate_hz
        self._lead_s = (lead_s + 1 / config.rate_hz) / 2  # between one tick and the scan for the next

    def run(self) -> Task:
        while True:
            self.play()
            yield next_slot_s(self._clock.now() + self._lead_s, self._rate_hz) - self._lead_s - self._clock.now()

    def play(self) -> None:
        """A missing sample cannot be played, so it comes out as an open circuit."""
        ohms = self._world.at(self._clock.now()).ohms
        for output, mox in zip(self._outputs, self._sensors, strict=True):
            volts = divider_volts(mox, ohms[self._world.index_of(mox.name)])
            try:
                output.set(0.0 if math.isnan(volts) else volts / self._player.supply_volts)
            except OSError as error:
                cause = explain(error)
                raise MoxdError(f"the MCP4728 at {self._player.address:#04x}: {cause}; {cause.cure}.") from None

    def close(self) -> None:
        self._bus.close()
