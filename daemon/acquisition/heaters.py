"""Heaters: started softly, watched, and switched off."""

import logging
import math
from typing import Literal

from daemon.acquisition.device import Device, Latest, rounded
from daemon.clock import Clock
from daemon.config.devices import Heater
from daemon.config.rates import HEATER_HZ
from drivers import DeviceError, I2cBus, Ina219, Mcp4725, Mcp4728, Output, Pca9685, Steps

HeaterFault = Literal["open_heater", "shorted_heater", "overdriven_heater"]

OUTPUTS: dict[str, type[Output]] = {"mcp4725": Mcp4725, "mcp4728": Mcp4728, "pca9685": Pca9685}

_log = logging.getLogger(__name__)
_OPEN_SHARE, _SHORT_SHARE = 0.3, 2.5  # of the rated current; a cold heater draws up to half as much again
_CONVINCING_READINGS = 3
_LEAST_JUDGED_DRIVE = 0.25
_OVERDRIVEN_SHARE = 1.15
_REST_S = {"shorted_heater": 60.0, "overdriven_heater": math.inf}  # a wrong full scale does not mend itself
_GLITCH_S = 2.0


class HeaterDrive(Device):
    """`hot_since_s` is when full drive began, or infinity. A fixed heater is taken as on from the start."""

    def __init__(self, section: Heater, bus: I2cBus, clock: Clock) -> None:
        super().__init__(section.name, f"i2c-{section.bus}", clock, HEATER_HZ)
        self.section = section
        self.output = (
            OUTPUTS[section.drive](bus, section.drive_address, section.output) if section.drive != "fixed" else None
        )
        self.drive = 0.0 if self.output else 1.0  # as a share of the full voltage
        self.hot_since_s = math.inf if self.output else 0.0
        self.rest_until_s = 0.0
        self._ramp_from_s = 0.0
        self._confirmed_s = -math.inf

    @property
    def lost(self) -> bool:
        """Out of control for longer than a glitch of the bus, during which the chip holds its output."""
        return self.trouble is not None and self._clock.now() - self._confirmed_s > _GLITCH_S

    @property
    def duty(self) -> float:
        """The output's share of full scale. With PWM, power follows duty, so it is the square of the voltage's."""
        section = self.section
        share = self.drive * section.drive_volts / (section.full_scale_volts or section.drive_volts)
        return share**2 if section.drive == "pca9685" else share

    def set_up(self) -> Steps[None]:
        if self.output and not self._still_as_set(self.output):
            self.drive, self.hot_since_s = 0.0, math.inf
            yield from self.output.set_up()
            self._ramp_from_s = self._clock.now()

    def poll(self) -> Steps[None]:
        yield from ()
        if not self.output:
            return
        self.output.verify()
        now_s, ramp_s = self._clock.now(), self.section.soft_start_s
        elapsed_s = now_s - max(self._ramp_from_s, self.rest_until_s)
        drive = 0.0 if elapsed_s < 0 else min(elapsed_s / ramp_s, 1.0) if ramp_s else 1.0
        if drive != self.drive:
            self.drive, self.hot_since_s = drive, now_s if drive == 1 else math.inf
            self.output.set(self.duty)
        self._confirmed_s = now_s

    def probe(self) -> Steps[list[tuple[str, str | DeviceError]]]:
        yield from ()
        state = "answers, and is left off" if self.output else "is wired fixed"
        found, half_volts = (
            f"{state}; its drive is {self.section.drive_volts:g} V",
            (self.section.full_scale_volts or 0) / 2,
        )
        if self.section.drive == "mcp4725" and half_volts > self.section.drive_volts:
            found += f"; WARNING: a new MCP4725 gives it {half_volts:g} V at power-on, so store 0 in its EEPROM"
        return [(self.name, found)]

    def _still_as_set(self, output: Output) -> bool:
        """After a glitch the heater is as hot as before, and must not be cooled by starting again."""
        if self.drive == 0:
            return False
        try:
            output.verify()
        except DeviceError:
            return False
        return True


class HeaterMonitor(Device):
    """A shorted or overdriven heater is switched off."""

    def __init__(self, heater: HeaterDrive, elements: int, bus: I2cBus, clock: Clock) -> None:
        super().__init__(f"{heater.name}_monitor", heater.lane, clock, HEATER_HZ, lead_s=0.5 / HEATER_HZ)
        self.volts_amps_watts = Latest(clock, HEATER_HZ, (math.nan, math.nan, math.nan))
        self.fault: HeaterFault | None = None
        self.sound_since_s = -math.inf
        self._heater = heater
        self._elements = max(elements, 1)
        self._chip = Ina219(bus, heater.section.monitor_address or 0, heater.section.shunt_ohms)
        self._verdicts: list[str | None] = []

    def set_up(self) -> Steps[None]:
        yield from self._chip.set_up()

    def poll(self) -> Steps[None]:
        yield from ()
        section, (volts, amps) = self._heater.section, self._chip.read_volts_and_amps()
        # The chip averages over PWM periods, but current only flows while the whole supply is applied.
        conducting_volts = (section.full_scale_volts or 0.0) if section.drive == "pca9685" else volts
        self.volts_amps_watts.put((rounded(volts), rounded(amps), rounded(conducting_volts * amps)))
        if self._heater.drive >= _LEAST_JUDGED_DRIVE and not self._heater.trouble:
            self._judge(volts, amps)

    def probe(self) -> Steps[list[tuple[str, str | DeviceError]]]:
        yield from ()
        volts, amps = self._chip.read_volts_and_amps()
        return [(self.name, f"{volts:.3f} V, {1000 * amps:.1f} mA")]

    def _verdict(self, volts: float, amps: float) -> HeaterFault | None:
        section = self._heater.section
        mean_volts = self._heater.duty * (section.full_scale_volts or section.drive_volts)
        siemens = self._elements * section.expected_amps / section.drive_volts
        most_volts = section.full_scale_volts if section.drive == "pca9685" else section.drive_volts
        if section.drive != "fixed" and volts > _OVERDRIVEN_SHARE * (most_volts or 0.0):
            return "overdriven_heater"
        if amps < _OPEN_SHARE * siemens * mean_volts:
            return "open_heater"
        # A supply that limits its current shows a short by its voltage collapsing.
        return "shorted_heater" if amps > _SHORT_SHARE * siemens * min(volts, mean_volts) else None

    def _judge(self, volts: float, amps: float) -> None:
        verdict = self._verdict(volts, amps)
        self._verdicts = [*self._verdicts, verdict][-_CONVINCING_READINGS:]
        if self._verdicts != [verdict] * _CONVINCING_READINGS:
            return
        if verdict and verdict in _REST_S:
            self._heater.rest_until_s, self._verdicts = self._clock.now() + _REST_S[verdict], []
        if verdict != self.fault:
            self.fault, self.sound_since_s = verdict, math.inf if verdict else self._clock.now()
            if verdict:
                _log.error("%s: %s, at %.2f V and %.0f mA", self._heater.name, verdict, volts, 1000 * amps)
