"""The SHT4x and SHT3x temperature and humidity sensors."""

from collections.abc import Callable

from hwsim.i2c import NO_ACKNOWLEDGE, Chip, Now, bus_error


def _with_checksum(word: int) -> bytes:
    """Long division of the word by x^8 + x^5 + x^4 + 1, its first byte inverted."""
    remainder = (word ^ 0xFF00) << 8
    while remainder.bit_length() > 8:
        remainder ^= 0b1_0011_0001 << (remainder.bit_length() - 9)
    return bytes([*divmod(word, 256), remainder])


class _SimulatedSht(Chip):
    """`air` gives °C and %RH. `heater_commands` counts commands that would have heated the chip."""

    _MEASURE: bytes
    _HEAT: tuple[bytes, ...]
    _MEASURE_S: float
    _RH_SPAN: tuple[float, float]

    def __init__(self, now: Now, air: Callable[[], tuple[float, float]]) -> None:
        self.heater_commands = 0
        self._air = air
        super().__init__(now)

    def power_on(self) -> None:
        self._ready_s: float | None = None

    def write(self, data: bytes) -> None:
        if data.startswith(self._HEAT):
            self.heater_commands += 1
        elif data == self._MEASURE:
            self._ready_s = self._now() + self._MEASURE_S

    def read(self, count: int) -> bytes:
        if self._ready_s is None or self._now() < self._ready_s:
            raise bus_error(NO_ACKNOWLEDGE)
        self._ready_s = None
        celsius, percent_rh = self._air()
        driest, wettest = self._RH_SPAN
        shares = ((celsius + 45) / 175, (percent_rh - driest) / (wettest - driest))
        return b"".join(_with_checksum(round(min(max(share, 0), 1) * 0xFFFF)) for share in shares)[:count]


class SimulatedSht4x(_SimulatedSht):
    _MEASURE = b"\xfd"
    _HEAT = (b"\x39", b"\x32", b"\x2f", b"\x24", b"\x1e", b"\x15")
    _MEASURE_S = 0.0083
    _RH_SPAN = (-6.0, 119.0)


class SimulatedSht3x(_SimulatedSht):
    _MEASURE = b"\x24\x00"
    _HEAT = (b"\x30\x6d",)
    _MEASURE_S = 0.015
    _RH_SPAN = (0.0, 100.0)
