"""Whole lines from a serial port."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

from drivers.errors import DeviceError, explain
from drivers.protocols import SerialPort

SILENCE_CURE = "check the cable and `baud`, and that it prints a line end; raise `timeout_s` if it is just slow"

_LINE_END = re.compile(rb"[\r\n\0]")


class LineReader:
    """The port stays open until it fails, as opening it resets an Arduino.

    A device that `talks_unasked` may be half way through a line when the port opens, so that line is dropped.
    """

    def __init__(self, port: SerialPort, longest_bytes: int, talks_unasked: bool = True) -> None:
        self._port = port
        self._longest_bytes = longest_bytes
        self._talks_unasked = talks_unasked
        self.close()

    def close(self) -> None:
        self._port.close()
        self.unfinished = b""
        self._mid_line = self._talks_unasked

    def ask(self, request: bytes) -> None:
        with self._port_errors():
            self._port.read_available()  # a late answer to an earlier request is stale
            self.unfinished, self._mid_line = b"", False
            self._port.write(request)

    def read_lines(self) -> list[bytes]:
        """Those that have ended since the last call and are not blank, oldest first."""
        with self._port_errors():
            *lines, self.unfinished = _LINE_END.split(self.unfinished + self._port.read_available())
        if lines and self._mid_line:
            lines, self._mid_line = lines[1:], False
        if any(len(line) > self._longest_bytes for line in [*lines, self.unfinished]):
            self.unfinished, self._mid_line = b"", bool(self.unfinished)
            raise DeviceError("garbage", f"it sent over {self._longest_bytes} bytes with no line end", SILENCE_CURE)
        return [line.strip() for line in lines if line.strip()]

    @contextmanager
    def _port_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.close()
            raise _explained(error) from None


def _explained(error: OSError) -> DeviceError:
    if error.errno in (errno.EAGAIN, errno.EBUSY):
        cure = "close the program that has it, such as a serial monitor, ModemManager or another moxd"
        return DeviceError("no_port", "its port is in use", cure)
    if isinstance(error, DeviceError) or error.errno in (errno.EACCES, errno.EPERM):
        return explain(error)
    return DeviceError("bus_error", f"its port failed: {error}", "check its USB cable, hub and power")
