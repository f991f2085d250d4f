"""The ADXL345 accelerometer, through its FIFO, at full resolution and ±16 g."""

import struct
from typing import NamedTuple

from drivers.errors import DeviceError, Trouble, expect
from drivers.protocols import Clock, I2cBus, Steps
from drivers.sample_clock import SampleClock

RATES_HZ = (25, 50, 100, 200, 400, 800)
BYTES_PER_SAMPLE = 9
FIFO_SAMPLES = 32

_DEVID, _BW_RATE, _POWER_CTL, _INT_SOURCE = 0x00, 0x2C, 0x2D, 0x30
_DATA_FORMAT, _DATA, _FIFO_CTL, _FIFO_STATUS = 0x31, 0x32, 0x38, 0x39
_ID, _RATE_25_HZ = b"\xe5", 0x08
_STANDBY, _MEASURE, _FULL_RESOLUTION_16_G, _BYPASS, _STREAM = 0x00, 0x08, 0x0B, 0x00, 0x90
_OVERRUN, _ENTRIES = 0x01, 0x3F
_COUNTS_PER_G, _MOST_COUNTS = 256, 4096
_DEAD_RUN = 16
_SLOW_LOOK_S = 0.003


class Acceleration(NamedTuple):
    time_s: float
    axes_g: tuple[float, ...]


class Adxl345:
    """`overruns` counts the times that the FIFO filled and samples were lost."""

    def __init__(self, bus: I2cBus, clock: Clock, address: int = 0x53, rate_hz: int = 100) -> None:
        self.overruns = 0
        self._bus = bus
        self._clock = clock
        self._address = address
        self._rate_code = _RATE_25_HZ + RATES_HZ.index(rate_hz)
        self._sample_clock = SampleClock(rate_hz)
        self._count = self._zero_run = 0

    @property
    def rate_hz(self) -> float:
        """The rate that the chip really keeps."""
        return self._sample_clock.rate_hz

    def set_up(self) -> None:
        expect(self._read(_DEVID), _ID, "wrong_chip", "its ID")
        for register, value in (
            (_POWER_CTL, _STANDBY),
            (_DATA_FORMAT, _FULL_RESOLUTION_16_G),
            (_FIFO_CTL, _BYPASS),  # empties it
            (_BW_RATE, self._rate_code),
            (_FIFO_CTL, _STREAM),
            (_POWER_CTL, _MEASURE),
        ):
            self._bus.transfer(self._address, bytes([register, value]))
        self._check_settings("garbage")
        self._sample_clock.restart()
        self._count = 0

    def read_samples(self) -> Steps[list[Acceleration]]:
        """Drain the FIFO, oldest first, leaving the bus to others between samples."""
        self._check_settings("reset")
        overrun = self._read(_INT_SOURCE)[0] & _OVERRUN  # reading data clears it, so look first
        asked_s = self._clock.now()
        entries = self._read(_FIFO_STATUS)[0] & _ENTRIES
        answered_s = self._clock.now()
        if entries > FIFO_SAMPLES + 1:
            raise DeviceError("garbage", f"its FIFO claims {entries} entries")
        if overrun:
            self.overruns += 1
            self._sample_clock.restart()
            self._count = 0
        if self._count == 0 or answered_s - asked_s < _SLOW_LOOK_S:
            self._sample_clock.observe(self._count + entries, (asked_s + answered_s) / 2)
        samples = []
        for _ in range(entries):
            self._count += 1
            samples.append(Acceleration(self._sample_clock.time_of(self._count), self._pop()))
            yield 0.0
        return samples

    def _pop(self) -> tuple[float, ...]:
        """Exactly six bytes: a longer read runs on into other registers, not into the next sample."""
        counts = struct.unpack("<3h", self._read(_DATA, 6))
        self._zero_run = 0 if any(counts) else self._zero_run + 1
        if self._zero_run >= _DEAD_RUN:
            raise DeviceError("garbage", "every axis reads exactly zero, even that of gravity")
        if max(map(abs, counts)) > _MOST_COUNTS:
            raise DeviceError("garbage", f"a sample of {counts} counts is beyond its range")
        return tuple(count / _COUNTS_PER_G for count in counts)

    def _check_settings(self, if_different: Trouble) -> None:
        seen = self._read(_BW_RATE, 2) + self._read(_DATA_FORMAT) + self._read(_FIFO_CTL)
        expect(seen, bytes([self._rate_code, _MEASURE, _FULL_RESOLUTION_16_G, _STREAM]), if_different, "its setup")

    def _read(self, register: int, count: int = 1) -> bytes:
        return self._bus.transfer(self._address, bytes([register]), count)
