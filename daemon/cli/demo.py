"""demo."""

import logging
from typing import Annotated

import typer

from daemon.cli.options import BrokerAddress, Duration, host_and_port
from daemon.errors import InputError
from daemon.web.address import NO_EXTRA, has_extra


def demo(
    port: Annotated[int | None, typer.Option(min=1, max=65535, metavar="N", help="For the embedded broker.")] = None,
    broker: BrokerAddress = None,
    duration: Duration = None,
    web_port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="N", help="For the live page. By default 8080, if it is free."),
    ] = None,
) -> None:
    """Run the daemon on a simulated rig, with a live page and a view in the terminal."""
    if port and broker:
        raise InputError("give --port for the embedded broker or --broker for your own, not both.")
    if web_port and not has_extra():
        raise InputError(NO_EXTRA)
    host, broker_port = host_and_port(broker) if broker else (None, None)

    from daemon.demo.session import run_demo
    from daemon.service.journal import start_logging

    start_logging(logging.WARNING)
    run_demo((host, broker_port or 1883) if host else None, port, duration, web_port)
