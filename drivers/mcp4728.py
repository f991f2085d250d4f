"""One output of the MCP4728 DAC, referred to its supply. Only the volatile multi-write is used."""

from drivers.outputs import Output

_MULTI_WRITE = 0x40
_BYTES_PER_OUTPUT = 6


class Mcp4728(Output):
    def _write(self, encoded: bytes) -> None:
        self._bus.transfer(self._address, bytes([_MULTI_WRITE | (self._output & 0b11) << 1]) + encoded)

    def _read(self) -> bytes:
        start = self._output * _BYTES_PER_OUTPUT + 1
        return self._bus.transfer(self._address, read_count=4 * _BYTES_PER_OUTPUT)[start : start + 2]
