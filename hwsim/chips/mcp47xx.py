"""The MCP4725 and MCP4728 DACs. Both count EEPROM writes, which a driver must never cause."""

from collections.abc import Callable

from hwsim.i2c import Chip, Now


class SimulatedMcp4725(Chip):
    def __init__(self, now: Now, supply_volts: float = 3.3) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.eeprom_writes = 0
        self._supply_volts = supply_volts
        self._stored = (0, 2048)  # it leaves the factory at mid-scale
        super().__init__(now)

    def power_on(self) -> None:
        self._power_down, self._code = self._stored
        self.on_change()

    def output_volts(self, output: int = 0) -> float:
        return 0.0 if self._power_down else self._supply_volts * self._code / 4096

    def write(self, data: bytes) -> None:
        if data[0] < 0x40 and len(data) >= 2:
            self._power_down, self._code = data[0] // 16, data[0] % 16 * 256 + data[1]
        elif data[0] < 0x80 and len(data) >= 3:
            self._power_down, self._code = data[0] // 2 % 4, data[1] * 16 + data[2] // 16
            if data[0] >= 0x60:
                self._stored = (self._power_down, self._code)
                self.eeprom_writes += 1
        self.on_change()

    def read(self, count: int) -> bytes:
        live = (0xC0 + 2 * self._power_down, self._code // 16, self._code % 16 * 16)
        stored = divmod(self._stored[0] * 8192 + self._stored[1], 256)
        return bytes(live + stored).ljust(count, b"\xff")[:count]


class SimulatedMcp4728(Chip):
    _FACTORY_WORD = 0x8000  # internal reference, gain 1, code 0

    def __init__(self, now: Now, supply_volts: float = 3.3) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.eeprom_writes = 0
        self._supply_volts = supply_volts
        super().__init__(now)

    def power_on(self) -> None:
        self._words = [self._FACTORY_WORD] * 4
        self._outputs = list(self._words)
        self.on_change()

    def output_volts(self, output: int = 0) -> float:
        flags, code = divmod(self._outputs[output], 4096)
        if flags // 2 % 4:
            return 0.0
        span_volts = 2.048 * (1 + flags % 2) if flags >= 8 else self._supply_volts
        return min(span_volts * code / 4096, self._supply_volts)

    def write(self, data: bytes) -> None:
        if 0x50 <= data[0] < 0x80:
            self.eeprom_writes += 1
        elif 0x40 <= data[0] < 0x48:
            for command, high, low in zip(data[::3], data[1::3], data[2::3], strict=False):
                output, held_back = divmod(command % 8, 2)
                self._words[output] = high * 256 + low
                if not held_back:
                    self._outputs[output] = self._words[output]
        self.on_change()

    def read(self, count: int) -> bytes:
        reply: list[int] = []
        for output, word in enumerate(self._words):
            status = 0xC0 + 16 * output
            reply += [status, *divmod(word, 256), status + 8, *divmod(self._FACTORY_WORD, 256)]
        return bytes(reply).ljust(count, b"\xff")[:count]
