"""Linux's /dev/i2c-N at the ioctl boundary, with simulated chips behind it."""

import ctypes
import errno
import os
import struct

I2C_FUNCS, I2C_RDWR, I2C_M_RD = 0x0705, 0x0707, 0x0001
MESSAGE = struct.Struct("HHHP")  # struct i2c_msg: addr, flags, len, buf


class I2cKernel:
    """Stands in for open() and ioctl() under smbus2, and decodes the C structures itself."""

    def __init__(self, monkeypatch, buses):
        self.buses = buses
        self.open_error = None
        self.calls = []
        self._descriptors = {}
        self._real_open = os.open
        monkeypatch.setattr(os, "open", self._open)
        monkeypatch.setattr("smbus2.smbus2.ioctl", self._ioctl)

    def _open(self, path, *arguments, **options):
        if not str(path).startswith("/dev/i2c-"):
            return self._real_open(path, *arguments, **options)
        number = int(path.removeprefix("/dev/i2c-"))
        if failure := self.open_error or (number not in self.buses and errno.ENOENT):
            raise OSError(failure, os.strerror(failure), path)
        descriptor = self._real_open(os.devnull, os.O_RDWR)
        self._descriptors[descriptor] = self.buses[number]
        return descriptor

    def _ioctl(self, descriptor, request, argument):
        if request == I2C_FUNCS:
            return
        assert request == I2C_RDWR
        pointer, count = struct.unpack_from("PI", bytes(argument))
        messages = list(MESSAGE.iter_unpack(ctypes.string_at(pointer, count * MESSAGE.size)))
        self.calls.append([(address, flags, length) for address, flags, length, _ in messages])
        for address, flags, length, buffer in messages:
            if flags & I2C_M_RD:
                ctypes.memmove(buffer, self._descriptors[descriptor].transfer(address, b"", length), length)
            else:
                self._descriptors[descriptor].transfer(address, ctypes.string_at(buffer, length))
