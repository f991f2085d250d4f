"""Photo-ionization detectors: a serial instrument, byte by byte, and an analog head."""

import math
from collections.abc import Callable
from typing import Literal

from hwsim.i2c import Now, bus_error

_REPLY_S = 0.02
_BUFFER_BYTES = 4096


class SimulatedSerialPid:
    """Answers `request` with a line, as a RAE instrument answers `R`; with no request it talks unasked.

    `line` formats the reading in ppm. Set `trouble` to make it misbehave. `P` switches it off.
    With `boot_s`, it resets when its port opens, as an Arduino does, and is deaf and dumb for that long.
    """

    def __init__(
        self,
        now: Now,
        ppm: Callable[[], float],
        *,
        request: bytes = b"R",
        line: Callable[[float], str] = lambda ppm: f"{round(ppm * 1000)}\r\n",
        period_s: float = 1.0,
        boot_s: float = 0.0,
    ) -> None:
        self.trouble: Callable[[], Literal["unplugged", "timeout", "garbage"] | None] = lambda: None
        self.powered = True
        self._now = now
        self._ppm = ppm
        self._request = request
        self._line = line
        self._period_s = period_s
        self._boot_s = boot_s
        self._booted_s: float | None = None
        self._heard = b""
        self._speak_at_s = math.inf if request else now()

    def write(self, data: bytes) -> None:
        if not self._is_up():
            return
        self.powered ^= self._request == b"R" and data.count(b"P") % 2 == 1
        self._heard = (self._heard + data)[-_BUFFER_BYTES:]
        if self._request and self._request in self._heard:
            self._heard, self._speak_at_s = b"", self._now() + _REPLY_S

    def read_available(self) -> bytes:
        if self._is_up() and self._now() >= self._speak_at_s:
            self._speak_at_s = math.inf if self._request else self._now() + self._period_s
            if self.powered and self.trouble() != "timeout":
                return b"\xfe?Err\r\n" if self.trouble() == "garbage" else self._line(self._ppm()).encode()
        return b""

    def close(self) -> None:
        self._heard, self._booted_s = b"", None

    def _is_up(self) -> bool:
        if self.trouble() == "unplugged":
            raise bus_error(5)
        if self._booted_s is None:
            self._booted_s = self._now() + self._boot_s
        return self._now() >= self._booted_s


class SimulatedAnalogPid:
    """A sensor head whose output rests at an offset, and falls to 35 mV when its lamp is out."""

    def __init__(self, ppm: Callable[[], float], offset_mv: float = 55.0, mv_per_ppm: float = 5.0) -> None:
        self.lamp_lit: Callable[[], bool] = lambda: True
        self._ppm = ppm
        self._offset_mv = offset_mv
        self._mv_per_ppm = mv_per_ppm

    def output_volts(self) -> float:
        return (self._offset_mv + self._mv_per_ppm * self._ppm()) / 1000 if self.lamp_lit() else 0.035
