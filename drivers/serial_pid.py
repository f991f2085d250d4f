"""A photo-ionization detector that sends its reading as a line of text."""

import math
import re
from dataclasses import dataclass

from drivers.errors import DeviceError
from drivers.protocols import SerialPort, Steps

_LINE_END = re.compile(rb"[\r\n\0]")
_LONGEST_LINE = 256
_POLL_S = 0.01


@dataclass(frozen=True)
class LineFormat:
    """The defaults are a RAE instrument's. With an empty `request`, the instrument talks unasked.

    `pattern` must match somewhere in the line, and its one group times `ppm_per_unit` is the reading.
    """

    request: bytes = b"R"
    pattern: str = r"^([-+]?\d+(?:\.\d+)?)$"
    ppm_per_unit: float = 0.001
    timeout_s: float = 0.5


class SerialPid:
    def __init__(self, port: SerialPort, line: LineFormat | None = None, response_factor: float = 1.0) -> None:
        self._port = port
        self._line = line or LineFormat()
        self._response_factor = response_factor
        self.reopen()

    def reopen(self) -> None:
        self._port.close()
        self._partial = b""
        self._mid_line = not self._line.request  # a talker may be half way through a number

    def read_ppm(self) -> Steps[float]:
        if self._line.request:
            self._port.read_available()  # a late answer to an earlier request is stale
            self._partial = b""
            self._port.write(self._line.request)
        for _ in range(math.ceil(self._line.timeout_s / _POLL_S)):
            yield _POLL_S
            if lines := self._complete_lines():
                return self._parsed(lines[-1])
        raise DeviceError("no_answer", f"no line within {self._line.timeout_s:g} s")

    def _complete_lines(self) -> list[bytes]:
        *lines, self._partial = _LINE_END.split(self._partial + self._port.read_available())
        if lines and self._mid_line:
            lines, self._mid_line = lines[1:], False
        if any(len(line) > _LONGEST_LINE for line in [*lines, self._partial]):
            raise DeviceError("garbage", f"it sent over {_LONGEST_LINE} bytes with no line end")
        return [line.strip() for line in lines if line.strip()]

    def _parsed(self, line: bytes) -> float:
        found = re.search(self._line.pattern, line.decode("latin-1"))
        try:
            value = float(found[1].replace(",", ".")) if found and found[1] else math.nan
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise DeviceError("garbage", f"it sent {line[:40]!r}, which is no reading")
        return value * self._line.ppm_per_unit * self._response_factor
