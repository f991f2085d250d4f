"""Where the heaters' faults were named before each kind of device had its own file."""

from daemon.devices.heater_control import HeaterFault

__all__ = ["HeaterFault"]
