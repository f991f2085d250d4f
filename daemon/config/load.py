"""From a file to a configuration that is known to make sense."""

from pathlib import Path

from pydantic import ConfigDict

from daemon.config.devices import Heater
from daemon.config.documents import Section, read_toml
from daemon.config.model import Config
from daemon.config.rates import rate_problems
from daemon.config.wiring import wiring_problems
from daemon.errors import InputError


def load_config(path: Path) -> Config:
    return checked(read_toml(path, Config), str(path))


class _Heaters(Section):
    model_config = ConfigDict(extra="ignore")

    simulated: bool = False
    heater: list[Heater] = []


def load_heaters(path: Path) -> Config:
    """Only the heaters, so that a mistake elsewhere in the file cannot keep them on."""
    found = read_toml(path, _Heaters)
    return Config(node="any", simulated=found.simulated, heater=found.heater)


def checked(config: Config, source: str) -> Config:
    if problems := wiring_problems(config) or rate_problems(config):
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems))
    return config
