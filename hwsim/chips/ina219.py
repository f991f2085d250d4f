"""The INA219 current and voltage monitor."""

from collections.abc import Callable

from hwsim.i2c import Chip, Now


class SimulatedIna219(Chip):
    """`load` gives the mean volts at its VIN- pin and the mean amps through the shunt."""

    def __init__(self, now: Now, load: Callable[[], tuple[float, float]], shunt_ohms: float = 0.1) -> None:
        self._load = load
        self._shunt_ohms = shunt_ohms
        super().__init__(now)

    def power_on(self) -> None:
        self._config, self._calibration, self._pointer = 0x399F, 0, 0

    def write(self, data: bytes) -> None:
        self._pointer = data[0]
        if len(data) < 3:
            return
        word = data[1] * 256 + data[2]
        if self._pointer == 0 and word >= 0x8000:
            self.power_on()
        elif self._pointer == 0:
            self._config = word
        elif self._pointer == 5:
            self._calibration = word - word % 2

    def read(self, count: int) -> bytes:
        volts, amps = self._load()
        limit = 4000 * 2 ** (self._config // 2048 % 4)
        shunt = min(max(round(amps * self._shunt_ohms * 100_000), -limit), limit)
        bus = round(volts * 250)
        current = shunt * self._calibration // 4096
        registers = (self._config, shunt, bus * 8 + 2, current * bus // 5000, current, self._calibration)
        word = registers[self._pointer] if self._pointer < len(registers) else 0
        return bytes(divmod(word % 65536, 256)).ljust(count, b"\xff")[:count]
