"""The whole instrument: every device that the configuration names, and one frame from them at each tick."""

import math
from collections import defaultdict

import numpy as np

from daemon.acquisition.device import Device
from daemon.acquisition.heaters import HeaterDrive, HeaterMonitor
from daemon.acquisition.instruments import (
    Accelerometer,
    AnalogAccelerometer,
    ClimateReader,
    FifoAccelerometer,
    PidReader,
)
from daemon.acquisition.sensors import SensorScan
from daemon.acquisition.wires import Wires
from daemon.clock import Clock, Task
from daemon.config.devices import Accel, Mox, Pid
from daemon.config.model import Config
from daemon.pipeline.frames import Frame, Heating
from drivers import Ads1x15, Adxl203, Adxl345, AnalogPid, SerialPid, Sht


class Rig:
    def __init__(self, config: Config, clock: Clock) -> None:
        self.wires = wires = Wires(config, clock)
        self._config = config
        self._clock = clock
        self._adcs = {
            adc.name: Ads1x15(wires.i2c(adc), adc.address, adc.chip, adc.range_volts, adc.conversion_hz)
            for adc in config.adc
        }
        used = [adc for adc in config.adc if any(mox.adc == adc.name for mox in config.mox)]
        scans = [SensorScan(config, adc, self._adcs[adc.name], clock) for adc in used]
        self._ohms = [next(scan.ohms[mox.name] for scan in scans if mox.name in scan.ohms) for mox in config.mox]
        self._warmups_s = [config.warmup_s(mox) for mox in config.mox]
        self.heaters = {each.name: HeaterDrive(each, wires.i2c(each), clock) for each in config.heater}
        self.monitors = {
            each.name: HeaterMonitor(self.heaters[each.name], len(config.sensors_on(each)), wires.i2c(each), clock)
            for each in config.heater
            if each.monitor_address
        }
        self.pid = self._pid_reader(config.pid) if config.pid else None
        self.accel = self._accelerometer(config.accel) if config.accel else None
        self.climate = None
        if climate := config.climate:
            sht = Sht(wires.i2c(climate), climate.address, climate.chip)
            self.climate = ClimateReader(sht, f"i2c-{climate.bus}", clock, climate.rate_hz)
        instruments = filter(None, (self.pid, self.climate, self.accel))
        self.devices: list[Device] = [*self.heaters.values(), *self.monitors.values(), *scans, *instruments]
        self.lead_s = max((scan.lead_s for scan in scans), default=0.0)
        self.warmup_left_s = math.nan

    @property
    def sampled_s(self) -> float:
        """When the newest reading was taken."""
        return max((each.sampled_s for each in self._ohms), default=self.accel.sampled_s if self.accel else -math.inf)

    def start(self, extra: dict[str, list[Task]] | None = None) -> None:
        """`extra` tasks join the lanes that they name, to share their bus."""
        lanes: dict[str, list[Task]] = defaultdict(list, extra or {})
        for device in self.devices:
            lanes[device.lane].append(device.run())
        for lane, tasks in lanes.items():
            self._clock.start(lane, tasks)

    def frame(self, time_s: float) -> Frame:
        frame = Frame(time_s, np.array([each.take() for each in self._ohms]))
        left_s = [
            self._hot_since_s(mox) + warmup_s - time_s
            for mox, warmup_s in zip(self._config.mox, self._warmups_s, strict=True)
        ]
        frame.heating = [self._heating(mox, each) for mox, each in zip(self._config.mox, left_s, strict=True)]
        waits_s = [
            each if each < math.inf else self._ramp_left_s(mox) + warmup_s
            for mox, each, warmup_s, state in zip(self._config.mox, left_s, self._warmups_s, frame.heating, strict=True)
            if state == "warming"
        ]
        self.warmup_left_s = max(waits_s, default=math.nan)
        if self.monitors:
            frame.heater_watts = [self._watts(mox) for mox in self._config.mox]
        if self.climate:
            frame.celsius, frame.percent_rh = self.climate.celsius_and_rh.take()
        if self.pid:
            frame.pid_ppm = self.pid.ppm.take()
        if self.accel and self._config.accel:
            frame.accel_g = list(zip(*self.accel.take(), strict=True)) or [()] * len(self._config.accel.axes)
        return frame

    def faults(self) -> list[str]:
        found = [f"{device.name}:{fault}" for device in self.devices for fault in device.faults]
        return found + [f"{name}:{monitor.fault}" for name, monitor in self.monitors.items() if monitor.fault]

    def _hot_since_s(self, mox: Mox) -> float:
        if mox.heater is None:
            return 0.0
        monitor = self.monitors.get(mox.heater)
        return max(self.heaters[mox.heater].hot_since_s, monitor.sound_since_s if monitor else 0.0)

    def _ramp_left_s(self, mox: Mox) -> float:
        heater = self.heaters[mox.heater or ""]
        return (1 - heater.drive) * heater.section.soft_start_s

    def _heating(self, mox: Mox, left_s: float) -> Heating:
        monitor = self.monitors.get(mox.heater or "")
        if mox.heater and (self.heaters[mox.heater].lost or (monitor and monitor.fault)):
            return "cold"
        return "warming" if left_s > 0 else ""

    def _watts(self, mox: Mox) -> float:
        monitor = self.monitors.get(mox.heater or "")
        return monitor.volts_amps_watts.peek()[2] if monitor else math.nan

    def _pid_reader(self, pid: Pid) -> PidReader:
        if pid.kind != "analog":
            return PidReader(
                SerialPid(self.wires.serial(pid), pid.line_format, pid.response_factor),
                "serial",
                self._clock,
                pid.rate_hz,
            )
        adc = self._config.adc_named(pid.adc)
        constants = pid.offset_mv or 0.0, pid.mv_per_ppm or 1.0, adc.top_volts, pid.response_factor
        return PidReader(
            AnalogPid(self._adcs[adc.name], pid.input or 0, *constants), f"i2c-{adc.bus}", self._clock, pid.rate_hz
        )

    def _accelerometer(self, accel: Accel) -> Accelerometer:
        if accel.chip == "adxl345":
            chip = Adxl345(self.wires.i2c(accel), self._clock, accel.address, accel.rate_hz)
            return FifoAccelerometer(chip, f"i2c-{accel.bus}", self._clock, accel.rate_hz)
        adc = self._config.adc_named(accel.adc)
        analog = Adxl203(self._adcs[adc.name], accel.inputs or (), accel.supply_volts or 0.0, accel.volts_per_g or 1.0)
        return AnalogAccelerometer(analog, f"i2c-{adc.bus}", self._clock, accel.rate_hz)
