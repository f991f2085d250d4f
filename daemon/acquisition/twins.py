"""Building the simulated room, and wiring a twin of every simulated device to it."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import hwsim
from daemon.clock import Clock
from daemon.config.devices import Accel, Heater, Mox, Pid
from daemon.config.model import Config
from daemon.config.simulation import OUTAGES, Fault, Gas
from drivers import PARTS

_DRIVES = {"mcp4725": hwsim.SimulatedMcp4725, "mcp4728": hwsim.SimulatedMcp4728, "pca9685": hwsim.SimulatedPca9685}
_DAC_SUPPLY_VOLTS = 3.3
_SHORT_AMPS_SHARE = 8.0


def profile_of(gas: Gas, seed: int) -> hwsim.Profile:
    holds = (
        hwsim.paper_profile(gas.profile, seed).holds
        if gas.profile
        else [(each.seconds, each.ppm) for each in gas.holds]
    )
    return hwsim.Profile(holds, gas.repeat)


def world_of(config: Config) -> hwsim.World:
    """A sensor named after one of the paper's array behaves like it; the others are a mixture."""
    simulation, known = config.simulation, {sensor.name: sensor for sensor in hwsim.PAPER_ARRAY}
    mixture = hwsim.mixed_array(len(config.mox))
    sensors = [
        known.get(mox.name) or replace(other, name=mox.name) for mox, other in zip(config.mox, mixture, strict=True)
    ]
    faults = [
        hwsim.Fault(
            fault.target,
            cast(Any, fault.kind),
            fault.at_s,
            fault.duration_s or (1 / config.rate_hz if fault.kind == "spike" else None),
            fault.size,
            fault.ramp_s,
        )
        for fault in simulation.fault
        if fault.target in {mox.name for mox in config.mox}
    ]
    return hwsim.World(
        profile_of(simulation.gas, simulation.seed),
        sensors,
        seed=simulation.seed,
        faults=faults,
        turbulence=simulation.turbulence,
        transport_s=simulation.transport_s,
        warm=simulation.warm,
        step_s=min(0.05, 1 / config.rate_hz),
    )


def divider_volts(mox: Mox, sensor_ohms: float) -> float:
    return mox.circuit_volts * mox.load_ohms / (mox.load_ohms + sensor_ohms)


class Twins:
    """Every configured device has a twin here. Only those of simulated devices are ever spoken to."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self.world = world_of(config)
        self.buses: dict[int, hwsim.SimulatedBus] = defaultdict(lambda: hwsim.SimulatedBus(clock.now))
        self._config = config
        self._now = clock.now
        self._adcs = {
            adc.name: hwsim.SimulatedAds1x15(
                clock.now,
                bits=16 if adc.chip == "ads1115" else 12,
                supply_volts=adc.supply_volts,
                noise_counts=0.5,
                seed=index,
            )
            for index, adc in enumerate(config.adc)
        }
        for adc in config.adc:
            self._attach(adc.name, adc.bus, adc.address, self._adcs[adc.name])
        for index, mox in enumerate(config.mox):
            self._adcs[mox.adc].pins[mox.input] = functools.partial(self._sensor_volts, index, mox)
        self._listeners: list[Callable[[], None]] = []
        for heater in config.heater:
            self._wire_heater(heater)
        if climate := config.climate:
            twin = hwsim.SimulatedSht4x if climate.chip == "sht4x" else hwsim.SimulatedSht3x
            self._attach(
                "climate", climate.bus, climate.address, twin(clock.now, lambda: self.world.at(clock.now())[1:3])
            )
        if config.pid:
            self._wire_pid(config.pid)
        if config.accel:
            self._wire_accelerometer(config.accel)

    def heater_volts(self, heater: Heater) -> float:
        """What a meter across the heater would read; for PWM, the RMS."""
        if heater.drive == "fixed":
            return heater.drive_volts
        chip: Any = self.buses[heater.bus].chips[heater.drive_address]
        pwm = heater.drive == "pca9685"
        share = math.sqrt(chip.duty(heater.output)) if pwm else chip.output_volts(heater.output) / _DAC_SUPPLY_VOLTS
        return float(share * (heater.full_scale_volts or 0.0))

    def _faults(self, target: str) -> list[Fault]:
        return [fault for fault in self._config.simulation.fault if fault.target == target]

    def _fault_now(self, target: str) -> Any:
        now_s = self._now()
        return next(
            (each.kind for each in self._faults(target) if 0 <= now_s - each.at_s < (each.duration_s or math.inf)), None
        )

    def _attach(self, name: str, bus: int, address: int, chip: Any) -> Any:
        for fault in self._faults(name):
            if fault.kind in OUTAGES:
                self.buses[bus].disturb(address, cast(Any, fault.kind), fault.at_s, fault.duration_s or math.inf)
        return self.buses[bus].chips.setdefault(address, chip)

    def _sensor_volts(self, index: int, mox: Mox) -> float:
        return divider_volts(mox, self.world.at(self._now()).ohms[index])

    def _wire_heater(self, heater: Heater) -> None:
        sensors = [self.world.index_of(mox.name) for mox in self._config.sensors_on(heater)]
        part = PARTS.get(heater.part or "")
        rated_volts = part.volts if part else heater.drive_volts

        def heat() -> None:
            broken = self._fault_now(heater.name) in ("open", "short")
            for sensor in sensors:
                self.world.power_heater(
                    sensor, self._now(), 0.0 if broken else (self.heater_volts(heater) / rated_volts) ** 2
                )

        def load() -> tuple[float, float]:
            heat()
            volts = self.heater_volts(heater)
            mean_volts = volts**2 / (heater.full_scale_volts or 1.0) if heater.drive == "pca9685" else volts
            share = {"open": 0.0, "short": _SHORT_AMPS_SHARE}.get(self._fault_now(heater.name), 1.0)
            return mean_volts, share * max(len(sensors), 1) * heater.expected_amps * mean_volts / heater.drive_volts

        if heater.drive != "fixed" and self._config.simulates(heater):
            chip = self._attach(heater.name, heater.bus, heater.drive_address, _DRIVES[heater.drive](self._now))
            self._listeners.append(heat)
            chip.on_change = self._heaters_changed
            if not self._config.simulation.warm:
                heat()
        if heater.monitor_address:
            self.buses[heater.bus].chips[heater.monitor_address] = hwsim.SimulatedIna219(
                self._now, load, heater.shunt_ohms
            )

    def _heaters_changed(self) -> None:
        for listener in self._listeners:
            listener()

    def _wire_pid(self, pid: Pid) -> None:
        def ppm() -> float:
            return self.world.at(self._now()).ppm / pid.response_factor

        if pid.kind == "analog":
            head = hwsim.SimulatedAnalogPid(ppm, pid.offset_mv or 0.0, pid.mv_per_ppm or 0.0)
            head.lamp_lit = lambda: not self._fault_now("pid")
            self._adcs[pid.adc or ""].pins[pid.input or 0] = head.output_volts
            return
        line = pid.line_format
        options: dict[str, Any] = {"request": line.request, "line": lambda ppm: f"{ppm / line.ppm_per_unit:.3f}\r\n"}
        self.pid_port = hwsim.SimulatedSerialPid(self._now, ppm, **({} if pid.kind == "rae" else options))
        self.pid_port.trouble = lambda: self._fault_now("pid")

    def _wire_accelerometer(self, accel: Accel) -> None:
        shaker = hwsim.Shaker(self._config.simulation.vibration_g, seed=self._config.simulation.seed)
        if accel.chip == "adxl345":
            self._attach("accel", accel.bus, accel.address, hwsim.SimulatedAdxl345(self._now, shaker.sensed_g))
            return

        def volts(axis: int) -> float:
            return hwsim.adxl203_volts(shaker.sensed_g(self._now())[axis], accel.supply_volts or 0.0)

        for axis, pin in enumerate(accel.inputs or ()):
            self._adcs[accel.adc or ""].pins[pin] = functools.partial(volts, axis)
