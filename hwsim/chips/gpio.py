"""One pin of the Pi's header, as an output."""

from collections.abc import Callable


class SimulatedGpio:
    def __init__(self) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._high = False

    def write(self, high: bool) -> None:
        self._high = high
        self.on_change()

    def read(self) -> bool:
        return self._high

    def close(self) -> None:
        """A Pi's pin may keep its level when it is released."""
