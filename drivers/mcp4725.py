"""The MCP4725 DAC. Only the fast write is used, whose first byte cannot reach the EEPROM commands."""

from drivers.outputs import Output


class Mcp4725(Output):
    def _write(self, encoded: bytes) -> None:
        self._bus.transfer(self._address, encoded)

    def _read(self) -> bytes:
        status, high, low = self._bus.transfer(self._address, read_count=3)
        power_down = status >> 1 & 0b11
        return (power_down << 12 | high << 4 | low >> 4).to_bytes(2)
