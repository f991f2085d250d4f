"""Heaters: started softly, watched, and switched off."""

import logging
import math

from daemon.acquisition.device import Device, Latest, rounded
from daemon.clock import Clock
from daemon.config.devices import Heater
from daemon.config.rates import HEATER_HZ
from drivers import DeviceError, I2cBus, Ina219, Mcp4725, Mcp4728, Output, Pca9685, Steps

OUTPUTS: dict[str, type[Output]] = {"mcp4725": Mcp4725, "mcp4728": Mcp4728, "pca9685": Pca9685}

_log = logging.getLogger(__name__)
_OPEN_SHARE, _SHORT_SHARE = 0.3, 2.5  # of the rated current; a cold heater draws up to half as much again
_CONVINCING_READINGS = 3
_LEAST_JUDGED_DRIVE = 0.25
_REST_AFTER_SHORT_S = 60.0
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
        return [(self.name, f"{state}; its drive is {self.section.drive_volts:g} V")]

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
    """`fault` is open_heater or shorted_heater. A shorted heater is switched off, and tried again later."""

    def __init__(self, heater: HeaterDrive, elements: int, bus: I2cBus, clock: Clock) -> None:
        super().__init__(f"{heater.name}_monitor", heater.lane, clock, HEATER_HZ, lead_s=0.5 / HEATER_HZ)
        self.volts_amps_watts = Latest(clock, HEATER_HZ, (math.nan, math.nan, math.nan))
        self.fault: str | None = None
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
            mean_volts = self._heater.duty * (section.full_scale_volts or section.drive_volts)
            self._judge(amps / (self._elements * section.expected_amps * mean_volts / section.drive_volts))

    def probe(self) -> Steps[list[tuple[str, str | DeviceError]]]:
        yield from ()
        volts, amps = self._chip.read_volts_and_amps()
        return [(self.name, f"{volts:.3f} V, {1000 * amps:.1f} mA")]

    def _judge(self, share_of_expected: float) -> None:
        verdict = (
            "open_heater"
            if share_of_expected < _OPEN_SHARE
            else "shorted_heater"
            if share_of_expected > _SHORT_SHARE
            else None
        )
        self._verdicts = [*self._verdicts, verdict][-_CONVINCING_READINGS:]
        if self._verdicts != [verdict] * _CONVINCING_READINGS:
            return
        if verdict == "shorted_heater":
            self._heater.rest_until_s, self._verdicts = self._clock.now() + _REST_AFTER_SHORT_S, []
        if verdict != self.fault:
            self.fault, self.sound_since_s = verdict, math.inf if verdict else self._clock.now()
            if verdict:
                _log.error("%s: %s, at %.0f %% of its current", self._heater.name, verdict, 100 * share_of_expected)
