"""The PCA9685 PWM controller."""

from collections.abc import Callable

from hwsim.i2c import Chip, Now


class SimulatedPca9685(Chip):
    def __init__(self, now: Now) -> None:
        self.on_change: Callable[[], None] = lambda: None
        super().__init__(now)

    def power_on(self) -> None:
        self._registers = bytearray(256)
        self._registers[0x00], self._registers[0x01], self._registers[0xFE] = 0x11, 0x04, 0x1E
        self._registers[0x09:0x46:4] = b"\x10" * 16
        self._pointer = 0
        self.on_change()

    @property
    def frequency_hz(self) -> float:
        return 25e6 / 4096 / (self._registers[0xFE] + 1)

    def duty(self, output: int) -> float:
        """The share of the time for which the pin is high. MODE2's INVRT turns every output over."""
        share = self._active_share(output)
        return 1 - share if self._registers[1] & 16 else share

    def _active_share(self, output: int) -> float:
        on_low, on_high, off_low, off_high = self._registers[6 + 4 * output : 10 + 4 * output]
        if self._asleep() or off_high & 16:
            return 0.0
        if on_high & 16:
            return 1.0
        return ((off_high - on_high) * 256 + off_low - on_low) % 4096 / 4096

    def write(self, data: bytes) -> None:
        self._pointer = data[0]
        for byte in data[1:]:
            self._store(self._pointer, byte)
            self._move_on()
        self.on_change()

    def read(self, count: int) -> bytes:
        reply = bytearray()
        for _ in range(count):
            reply.append(self._registers[self._pointer])
            self._move_on()
        return bytes(reply)

    def _asleep(self) -> bool:
        return bool(self._registers[0] & 16)

    def _store(self, register: int, byte: int) -> None:
        if 0xFA <= register <= 0xFD:
            self._registers[6 + register - 0xFA : 0x46 : 4] = bytes([byte]) * 16
        elif register != 0xFE:
            self._registers[register] = byte
        elif self._asleep():
            self._registers[register] = max(byte, 3)

    def _move_on(self) -> None:
        if self._registers[0] & 32:
            self._pointer = (self._pointer + 1) % 256
