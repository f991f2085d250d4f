"""The MOX sensors of one converter."""

import logging
import math

from daemon.acquisition.device import Device, Latest, rounded
from daemon.clock import Clock
from daemon.config.devices import Adc
from daemon.config.model import Config
from daemon.config.rates import scan_s
from drivers import Ads1x15, DeviceError, Divider, Steps

_log = logging.getLogger(__name__)
_MOST_MARGIN_S = 0.03
_RELABELLED = "its low four bits never change, so it is probably an ADS1015; voltages are right, but coarser"


class SensorScan(Device):
    def __init__(self, config: Config, section: Adc, adc: Ads1x15, clock: Clock) -> None:
        lead_s = min(1.3 * scan_s(config, section) + _MOST_MARGIN_S, 0.98 / config.rate_hz)
        super().__init__(section.name, f"i2c-{section.bus}", clock, config.rate_hz, lead_s)
        self._adc = adc
        self._sensors = [
            (mox, Divider(mox.load_ohms, mox.circuit_volts, section.top_volts))
            for mox in config.mox
            if mox.adc == section.name
        ]
        self.ohms = {mox.name: Latest(clock, config.rate_hz, math.nan) for mox, _ in self._sensors}
        self._warned = False

    def poll(self) -> Steps[None]:
        """One failed conversion costs one sample. Only if all of them fail has the chip failed."""
        failures = []
        for mox, divider in self._sensors:
            try:
                self.ohms[mox.name].put(rounded(divider.ohms((yield from self._adc.read_volts(mox.input)))))
            except OSError as error:
                failures.append(error)
        if len(failures) == len(self._sensors):
            raise failures[0]
        self.errors += len(failures)
        if self._adc.looks_relabelled and not self._warned:
            self._warned = True
            _log.warning("%s: %s", self.name, _RELABELLED)

    def probe(self) -> Steps[list[tuple[str, str | DeviceError]]]:
        findings: list[tuple[str, str | DeviceError]] = [(self.name, "answers")]
        for mox, divider in self._sensors:
            volts = yield from self._adc.read_volts(mox.input)
            if 0 < (ohms := divider.ohms(volts)) < math.inf:
                findings.append((mox.name, f"{volts:.4f} V, {ohms:,.0f} ohms"))
            else:
                meaning = (
                    "an open sensor or a shorted load" if ohms else "a shorted sensor, an open load or too much gas"
                )
                findings.append((mox.name, DeviceError("rail", f"input {mox.input} reads {volts:.4f} V: {meaning}")))
        return findings
