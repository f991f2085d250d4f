"""A photo-ionization detector that sends its reading as a line of text."""

import math
import re
from dataclasses import dataclass

from drivers.errors import DeviceError
from drivers.line_reader import LineReader
from drivers.protocols import SerialPort, Steps

_LONGEST_LINE_BYTES = 256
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
        self._line = line or LineFormat()
        self._reader = LineReader(port, _LONGEST_LINE_BYTES, talks_unasked=not self._line.request)
        self._response_factor = response_factor

    def reopen(self) -> None:
        """Seldom needed: a port that fails is opened again by itself. It resets an Arduino."""
        self._reader.close()

    def read_ppm(self) -> Steps[float]:
        """The newest line that holds a reading. Others, such as a banner or an echo, are passed over."""
        if self._line.request:
            self._reader.ask(self._line.request)
        last_line = b""
        for _ in range(math.ceil(self._line.timeout_s / _POLL_S)):
            yield _POLL_S
            lines = self._reader.read_lines()
            for line in reversed(lines):
                if math.isfinite(value := self._number_in(line)):
                    return value * self._line.ppm_per_unit * self._response_factor
            last_line = lines[-1] if lines else last_line
        if last_line:
            cure = "check `baud` and `pattern`, and the instrument's mode"
            raise DeviceError("garbage", f"it sent {last_line[:40]!r}, which is no reading", cure)
        raise DeviceError("no_answer", f"no line within {self._line.timeout_s:g} s")

    def _number_in(self, line: bytes) -> float:
        found = re.search(self._line.pattern, line.decode("latin-1"))
        try:
            return float(found[1].replace(",", ".")) if found and found[1] else math.nan
        except ValueError:
            return math.nan
