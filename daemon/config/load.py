"""From a file to a configuration that is known to make sense."""

from pathlib import Path

from daemon.config.documents import read_toml
from daemon.config.model import Config
from daemon.config.rates import rate_problems
from daemon.config.wiring import wiring_problems
from daemon.errors import InputError


def load_config(path: Path) -> Config:
    return checked(read_toml(path, Config), str(path))


def checked(config: Config, source: str) -> Config:
    if problems := wiring_problems(config) or rate_problems(config):
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems))
    return config
