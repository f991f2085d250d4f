"""A real serial port, through pyserial."""

import errno
from typing import TYPE_CHECKING

from drivers.errors import DeviceError

if TYPE_CHECKING:
    from serial import Serial

_MOST_BYTES, _MOST_READS = 4096, 32
_WRITE_TIMEOUT_S = 0.5


class SystemSerialPort:
    """8N1. It opens on first use and after `close`, so a USB adapter may come and go."""

    def __init__(self, path: str, baud: int = 9600) -> None:
        self._path = path
        self._baud = baud
        self._port: Serial | None = None

    def write(self, data: bytes) -> None:
        self._opened().write(data)

    def read_available(self) -> bytes:
        port, pieces = self._opened(), list[bytes]()
        while len(pieces) < _MOST_READS and (piece := port.read(_MOST_BYTES)):
            pieces.append(piece)
        return b"".join(pieces)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _opened(self) -> "Serial":
        import termios

        from serial import Serial

        if self._port is None:
            try:
                self._port = Serial(self._path, self._baud, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True)
            except OSError as error:
                if error.errno == errno.ENOENT:
                    raise DeviceError("no_port", f"{self._path} does not exist") from None
                raise
            except (termios.error, ValueError) as error:  # pyserial lets these through, and neither is an OSError
                raise DeviceError("no_port", f"{self._path} cannot be set to {self._baud} baud: {error}") from None
        return self._port
