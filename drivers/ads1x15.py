"""The ADS1115 and ADS1015 converters, in single-shot mode against ground."""

from typing import Literal

from drivers.errors import DeviceError, Trouble, expect
from drivers.protocols import I2cBus, Steps

AdcChip = Literal["ads1115", "ads1015"]

RANGES_VOLTS = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256)
RATES_HZ: dict[AdcChip, tuple[int, ...]] = {
    "ads1115": (8, 16, 32, 64, 128, 250, 475, 860),
    "ads1015": (128, 250, 490, 920, 1600, 2400, 3300),
}
BYTES_PER_CONVERSION = 14  # start, poll and result, with their address bytes

_RESULT, _CONFIG = b"\x00", b"\x01"
_START = _IDLE = 0x8000
_SINGLE_ENDED, _SINGLE_SHOT, _COMPARATOR_OFF = 0x4000, 0x0100, 0x0003
_WAKE_S = 50e-6
_SLOWEST_S = 0.14
_POLLS = 8
_TELLING_CHANGES = 40
_NEVER_ENDED = "a conversion never ended"


def conversion_s(rate_hz: int) -> float:
    """The longest that one conversion takes: the chip's clock may be 10 % slow."""
    return 1 / (0.9 * rate_hz) + _WAKE_S


class Ads1x15:
    def __init__(
        self, bus: I2cBus, address: int, chip: AdcChip = "ads1115", range_volts: float = 4.096, rate_hz: int = 128
    ) -> None:
        self._bus = bus
        self._address = address
        self._chip = chip
        self._range_volts = range_volts
        self._conversion_s = conversion_s(rate_hz)
        gain, rate = RANGES_VOLTS.index(range_volts), RATES_HZ[chip].index(rate_hz)
        self._settings = _SINGLE_ENDED | gain << 9 | _SINGLE_SHOT | rate << 5 | _COMPARATOR_OFF
        self._in_use = False
        self._known_idle = False
        self._codes = [0] * 4
        self._coarse_changes = 0
        self._seen_fine = False

    @property
    def looks_relabelled(self) -> bool:
        """Sold as an ADS1115, but its low four bits never change. Voltages are right, only coarser."""
        return self._chip == "ads1115" and self._coarse_changes >= _TELLING_CHANGES

    @property
    def looks_like_ads1115(self) -> bool:
        """Sold as an ADS1015, but it has given more than 12 bits. Voltages are right, but come more slowly."""
        return self._chip == "ads1015" and self._seen_fine

    def read_volts(self, pin: int) -> Steps[float]:
        """Convert one input. Several tasks may share the chip: each waits for its turn."""
        while self._in_use:
            yield self._conversion_s / 2
        self._in_use = True
        try:
            if not self._known_idle:  # a start is ignored while the chip is busy
                self._bus.transfer(self._address, _CONFIG + self._settings.to_bytes(2))
                if not (yield from self._becomes_idle(self._settings, _SLOWEST_S / 4, "wrong_chip")):
                    raise DeviceError("no_answer", _NEVER_ENDED)
            self._known_idle = False
            settings = self._settings | pin << 12
            self._bus.transfer(self._address, _CONFIG + (settings | _START).to_bytes(2))
            yield self._conversion_s
            if not (yield from self._becomes_idle(settings, self._conversion_s / 4, "reset")):
                raise (yield from self._why_so_slow(settings))
            self._known_idle = True
            code = int.from_bytes(self._bus.transfer(self._address, _RESULT, 2), signed=True)
        finally:
            self._in_use = False
        self._note_resolution(pin, code)
        return code * self._range_volts / 32768

    def _becomes_idle(self, settings: int, poll_s: float, if_different: Trouble) -> Steps[bool]:
        for _ in range(_POLLS):
            config = int.from_bytes(self._bus.transfer(self._address, _CONFIG, 2))
            # After a brown-out the chip is idle with a result of 0 V: only its settings give it away.
            expect((config & ~_IDLE).to_bytes(2), settings.to_bytes(2), if_different, "its configuration")
            if config & _IDLE:
                return True
            yield poll_s
        return False

    def _why_so_slow(self, settings: int) -> Steps[DeviceError]:
        """An ADS1115 takes the same rate code to mean a rate up to 16 times lower."""
        its_s = conversion_s(RATES_HZ["ads1115"][settings >> 5 & 0b111])
        if self._chip == "ads1015" and (yield from self._becomes_idle(settings, its_s / 4, "reset")):
            cure = 'set chip = "ads1115", with one of its values for `conversion_hz`'
            return DeviceError("wrong_chip", "it converts as slowly as an ADS1115, whatever its label says", cure)
        return DeviceError("no_answer", _NEVER_ENDED)

    def _note_resolution(self, pin: int, code: int) -> None:
        if code & 0xF:
            self._coarse_changes, self._seen_fine = 0, True
        elif code != self._codes[pin]:
            self._coarse_changes += 1
        self._codes[pin] = code
