"""A microcontroller on USB that prints its readings, byte by byte, at its own pace."""

import math
from collections.abc import Callable

from hwsim.i2c import Now, OutageKind, bus_error

_BANNER = b"\x00\xf8\r\nGas logger v1.2\r\nHeating for 20 seconds...\r\n"
_BITS_PER_BYTE = 10


class SimulatedArduino:
    """Opening its port resets it. After `boot_s` it prints a banner, and then `record()` every `period_s`.

    Bytes take their time on the wire, so a read may end in the middle of a line. Set `trouble` to make it
    misbehave: after `reset` or `unplugged` it boots again, and what it had not yet sent is lost.
    """

    def __init__(
        self, now: Now, record: Callable[[], str], *, period_s: float = 0.25, boot_s: float = 1.6, baud: int = 9600
    ) -> None:
        self.trouble: Callable[[], OutageKind | None] = lambda: None
        self.boots = 0
        self._now = now
        self._record = record
        self._period_s = period_s
        self._boot_s = boot_s
        self._byte_s = _BITS_PER_BYTE / baud
        self._open = self._resetting = False
        self._unsent = b""
        self._sent_until_s = self._print_at_s = math.inf

    def write(self, data: bytes) -> None:
        """The sketch does not listen."""
        self._connect()

    def read_available(self) -> bytes:
        self._connect()
        now_s = self._now()
        if now_s >= self._print_at_s and not self._unsent:
            self._unsent, self._sent_until_s = self._record().encode(), self._print_at_s
            self._print_at_s = max(self._print_at_s + self._period_s, now_s)
        count = min(int(max(now_s - self._sent_until_s, 0.0) / self._byte_s), len(self._unsent))
        arrived, self._unsent = self._unsent[:count], self._unsent[count:]
        self._sent_until_s += count * self._byte_s
        if self.trouble() == "garbage":  # as at a wrong baud rate
            return bytes(byte | 0x80 for byte in arrived)
        return b"" if self.trouble() == "timeout" else arrived

    def close(self) -> None:
        self._open = False

    def _connect(self) -> None:
        trouble = self.trouble()
        if trouble in ("unplugged", "bus_error"):
            self._open = False
            raise bus_error(5)
        if not self._open or (trouble == "reset" and not self._resetting):
            self.boots += 1
            self._unsent, self._sent_until_s = _BANNER, self._now() + self._boot_s
            self._print_at_s = self._sent_until_s + len(_BANNER) * self._byte_s
        self._open, self._resetting = True, trouble == "reset"
