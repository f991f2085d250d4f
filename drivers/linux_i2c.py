"""A real I2C bus, through smbus2. Raw messages only: SMBus word calls would swap the bytes."""

from typing import TYPE_CHECKING

from drivers.errors import DeviceError

if TYPE_CHECKING:
    from smbus2 import SMBus


class LinuxI2cBus:
    """/dev/i2c-N. It opens on first use and again after an error, so an adapter may come and go."""

    def __init__(self, number: int) -> None:
        self._path = f"/dev/i2c-{number}"
        self._bus: SMBus | None = None

    def transfer(self, address: int, write: bytes = b"", read_count: int = 0) -> bytes:
        from smbus2 import i2c_msg  # it imports fcntl, which the offline tools must not need

        messages = [i2c_msg.write(address, write)] if write else []
        if read_count:
            messages.append(i2c_msg.read(address, read_count))
        try:
            self._opened().i2c_rdwr(*messages)
        except OSError:
            self.close()
            raise
        return bytes(messages[-1]) if read_count else b""

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            bus.close()

    def _opened(self) -> "SMBus":
        from smbus2 import SMBus

        if self._bus is None:
            self._bus = SMBus()
            try:
                self._bus.open(self._path)
            except FileNotFoundError:
                raise DeviceError("bus_disabled", f"{self._path} does not exist") from None
        return self._bus
