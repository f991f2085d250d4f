"""run and watch."""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.brokers import BrokerConfig, broker_settings
from daemon.cli.options import BrokerAddress, ConfigFile, Duration
from daemon.errors import InputError, MoxdError


def run(config: ConfigFile = Path("moxd.toml"), duration: Duration = None) -> None:
    """Run the service. SIGHUP reloads the calibration."""
    from daemon.service.process import serve

    serve(config, duration or math.inf)


def watch(
    node: Annotated[str | None, typer.Argument(help="By default, every node on the broker.")] = None,
    broker: BrokerAddress = None,
    config: BrokerConfig = None,
    duration: Duration = None,
) -> None:
    """Show a node live, as an MQTT subscriber."""
    from daemon.mqtt.subscription import Subscription
    from daemon.sections import safe_name
    from daemon.views.watching import Screen

    settings = broker_settings(config, broker)
    try:
        level = safe_name(node) if node else "+"
    except ValueError as error:
        raise InputError(str(error)) from None
    screen, end_s = Screen(awaited=node or "a node"), time.monotonic() + (duration or math.inf)
    topics = [f"{settings.prefix}/{level}/{kind}" for kind in ("status", "state", "health")]
    subscription = Subscription(settings, topics, screen.receive)
    try:
        screen.show(subscription.poll, lambda: time.monotonic() >= end_s)
    except KeyboardInterrupt:
        return
    finally:
        subscription.close()
    if not screen.heard_any:
        raise MoxdError(
            subscription.trouble or f"heard nothing under {settings.prefix}/{level}. Check the node's name."
        )
