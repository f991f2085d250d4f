"""The ADXL345 accelerometer, with its FIFO and its own slightly wrong clock."""

import struct
from collections import deque
from collections.abc import Callable, Sequence

from hwsim.i2c import Chip, Now

_DEPTH = 33  # 32 in the FIFO and one in the output registers


class SimulatedAdxl345(Chip):
    """`motion` gives the three axes in g at a time. `clock_ratio` is the true rate over the nominal."""

    def __init__(self, now: Now, motion: Callable[[float], Sequence[float]], clock_ratio: float = 1.015) -> None:
        self._motion = motion
        self._clock_ratio = clock_ratio
        super().__init__(now)

    def power_on(self) -> None:
        self._registers = bytearray(64)
        self._registers[0x00], self._registers[0x2C] = 0xE5, 0x0A
        self._samples: deque[bytes] = deque()
        self._output = bytes(6)
        self._overrun = False
        self._next_sample_s = 0.0
        self._pointer = 0

    def write(self, data: bytes) -> None:
        self._catch_up()
        self._pointer = data[0] % 64
        for register, byte in enumerate(data[1:], self._pointer):
            if register == 0x2D and not self._measuring():
                self._next_sample_s = self._now() + self._period_s()
            if register == 0x38 and byte < 64:
                self._samples.clear()
            if 0x1D <= register <= 0x38:
                self._registers[register] = byte

    def read(self, count: int) -> bytes:
        self._catch_up()
        waiting = len(self._samples)
        if self._pointer <= 0x37 and self._pointer + count > 0x32 and waiting:
            self._output, self._overrun = self._samples.popleft(), False
        watermark = waiting >= self._registers[0x38] % 32
        self._registers[0x30] = 128 * bool(waiting) + 2 * watermark + self._overrun
        self._registers[0x32:0x38] = self._output
        self._registers[0x39] = min(len(self._samples), 32)
        return bytes(self._registers[self._pointer : self._pointer + count]).ljust(count, b"\0")

    def _measuring(self) -> bool:
        return bool(self._registers[0x2D] & 8)

    def _period_s(self) -> float:
        return 2.0 ** (15 - self._registers[0x2C] % 16) / 3200 / self._clock_ratio

    def _catch_up(self) -> None:
        now_s, mode = self._now(), self._registers[0x38] // 64
        while self._measuring() and self._next_sample_s <= now_s:
            full = len(self._samples) >= (_DEPTH if mode else 1)
            self._overrun |= full
            if full and mode != 1:  # only FIFO mode keeps the oldest samples
                self._samples.popleft()
            if not full or mode != 1:
                self._samples.append(self._digitised(self._motion(self._next_sample_s)))
            self._next_sample_s += self._period_s()

    def _digitised(self, axes_g: Sequence[float]) -> bytes:
        range_g = 2 << self._registers[0x31] % 4
        per_g = 256 if self._registers[0x31] & 8 else 512 // range_g
        top = per_g * range_g
        return struct.pack("<3h", *(min(max(round(g * per_g), -top), top - 1) for g in axes_g))
