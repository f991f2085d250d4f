"""How the commands that subscribe are told of their broker."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.options import host_and_port

if TYPE_CHECKING:
    from daemon.config.outputs import Broker

BrokerConfig = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="Take the broker, login and prefix from this.")
]


def broker_settings(config: Path | None, address: str | None) -> "Broker":
    """An address overrides that of the configuration."""
    from daemon.config.outputs import Broker
    from daemon.config.subscriber import load_broker

    settings = load_broker(config) if config else Broker()
    if not address:
        return settings
    host, port = host_and_port(address)
    return settings.model_copy(update={"host": host, "port": port})
