"""The demo's live page. It has a process of its own, as `moxd web` has, so that no browser can delay the loop."""

import logging
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from daemon.config.outputs import Broker
from daemon.mqtt.embedded import free_port
from daemon.web import USUAL_HOST, USUAL_PORT
from daemon.web.address import Address, listening_socket, page_url


@contextmanager
def live_page(broker: tuple[str, int], port: int | None) -> Iterator[str]:
    """Yields the page's address. With no port, it takes the usual one if that is free."""
    with listening_socket(Address(USUAL_HOST, port or free_port(USUAL_PORT)), "--web-port") as listener:
        command = [sys.executable, "-P", "-m", __name__, *map(str, (listener.fileno(), *broker))]
        # A session of its own keeps Ctrl-C from it. It ends when its input closes, however the demo ends.
        with subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()], start_new_session=True):
            yield page_url(listener)


def _serve(descriptor: str, broker_host: str, broker_port: str) -> None:
    from daemon.web.server import PageServer, subscribed

    logging.disable(logging.WARNING)  # the demo's own view tells of a lost broker
    with subscribed(Broker(host=broker_host, port=int(broker_port))) as fleet:
        server = PageServer(fleet, socket.socket(fileno=int(descriptor)), USUAL_HOST)
        thread = threading.Thread(target=server.serve_page)
        thread.start()
        sys.stdin.read()
        server.stop()
        thread.join()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
