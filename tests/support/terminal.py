"""A real pseudo-terminal, with the test at the instrument's end."""

import os
import pty
import select
import threading
import tty
from contextlib import contextmanager


@contextmanager
def instrument_on_a_terminal(respond):
    """Yield the port's path. `respond` is called often, with what was received, and returns what to send."""
    far, near = pty.openpty()
    tty.setraw(near)
    done = threading.Event()

    def serve():
        while not done.is_set():
            received = os.read(far, 1024) if select.select([far], [], [], 0.005)[0] else b""
            os.write(far, respond(received))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(near)
    finally:
        done.set()
        thread.join()
        os.close(far)
        os.close(near)
