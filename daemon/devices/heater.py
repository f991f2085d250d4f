"""A heater: how it is driven and read back, and the limits that it must stay within."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from daemon.devices.heater_control import HEATER_HZ, HeaterDrive, HeaterMonitor
from daemon.devices.kind import OUTAGES, Claim, I2cSection, Layout, Load, Room, Site
from daemon.errors import suggestion
from daemon.sections import Name
from drivers import PARTS, GpioOutput, Mcp4725, Mcp4728, Output, Pca9685
from drivers.parts import CYCLED_PARTS

_CHIPS: dict[str, type[Output]] = {"mcp4725": Mcp4725, "mcp4728": Mcp4728, "pca9685": Pca9685}
_OUTPUTS = {"mcp4728": 4, "pca9685": 16}
_USUAL_ADDRESS = {"mcp4725": 0x62, "mcp4728": 0x60, "pca9685": 0x40}
_BYTES_PER_POLL = 80
_TWIN_DAC_SUPPLY_VOLTS = 3.3
_TWIN_SHORT_AMPS_SHARE = 8.0


def _known_part(part: str) -> str:
    tidy = part.lower().replace("-", "")
    if tidy in CYCLED_PARTS:
        raise ValueError(f"{part!r} cycles its heater between two voltages, and such parts are not supported")
    if tidy not in PARTS:
        raise ValueError(f"no preset for {part!r}; {suggestion(tidy, PARTS)}")
    return tidy


class HeaterSwitch(I2cSection):
    """As much of a heater's section as it takes to switch it off."""

    name: Name = Field(description="What sensors call it. Sensors that share it are wired in parallel.")
    drive: Literal["fixed", "mcp4725", "mcp4728", "pca9685", "gpio"] = Field(
        "fixed", description="What sets its power."
    )
    address: int | None = Field(
        None, ge=0x08, le=0x77, description="The drive chip. By default 0x62, 0x60 or 0x40, in that order."
    )
    output: int = Field(0, ge=0, description="The chip's output.")
    gpio: int | None = Field(None, ge=0, le=53, description="`gpio`: the pin that switches it on, by its BCM number.")

    @property
    def drive_address(self) -> int:
        return self.address or _USUAL_ADDRESS[self.drive]

    def open_output(self, site: Site) -> Output | GpioOutput | None:
        if self.drive == "gpio":
            return GpioOutput(site.gpio(self, self.gpio or 0))
        return _CHIPS[self.drive](site.i2c(self), self.drive_address, self.output) if self.drive in _CHIPS else None

    def claims(self, key: str) -> Iterator[Claim]:
        if self.drive == "gpio":
            yield Claim(key, ("gpio", self.gpio), f"GPIO {self.gpio}", "move one to a free pin")
        elif self.drive != "fixed":
            place = f"output {self.output} of the {self.drive} at {self.drive_address:#04x}"
            yield Claim(key, (self.bus, self.drive_address, self.output), place, "move one to a free output")
            yield self._address_claim(f"the heaters' {self.drive}", self.drive_address)  # they may share the chip

    @model_validator(mode="after")
    def _can_be_addressed(self) -> Self:
        if self.output >= (outputs := _OUTPUTS.get(self.drive, 1)):
            raise ValueError(f"output = {self.output}, but a {self.drive} drive has 0 to {outputs - 1}")
        if (self.drive == "gpio") != (self.gpio is not None):
            raise ValueError('drive = "gpio" and the key `gpio` go together')
        return self


class Heater(HeaterSwitch):
    part: Annotated[str, AfterValidator(_known_part)] | None = Field(None, description="The preset, such as `tgs2600`.")
    full_scale_volts: float | None = Field(
        None, gt=0, le=24, description="Across the heater at full output: after the DAC's buffer, or the PWM supply."
    )
    volts: float | None = Field(None, gt=0, description="The drive; for PWM, the RMS. By default the part's rating.")
    max_volts: float | None = Field(None, gt=0, description="From your data sheet. Needed if the preset has no limit.")
    amps: float | None = Field(None, gt=0, description="One heater's current at `volts`. By default from the preset.")
    soft_start_s: float = Field(5.0, ge=0, le=600, description="The time over which the drive rises.")
    monitor_address: int | None = Field(None, ge=0x40, le=0x4F, description="An INA219 that reads it back.")
    shunt_ohms: float = Field(0.1, gt=0, description="The INA219's shunt.")

    @property
    def lane(self) -> str:
        return "gpio" if self.drive == "gpio" and not self.monitor_address else super().lane

    @property
    def adjustable(self) -> bool:
        """moxd chooses its voltage."""
        return self.drive in _CHIPS

    @property
    def drive_volts(self) -> float:
        return (self.full_scale_volts if self.drive == "gpio" else None) or self.volts or PARTS[self.part or ""].volts

    @property
    def limit_volts(self) -> float:
        """Infinity if none is known."""
        return min(self.max_volts or math.inf, (PARTS[self.part].most_volts if self.part else None) or math.inf)

    @property
    def expected_amps(self) -> float:
        return self.amps or PARTS[self.part or ""].amps * self.drive_volts / PARTS[self.part or ""].volts

    def claims(self, key: str) -> Iterator[Claim]:
        yield from super().claims(key)
        if self.monitor_address:
            yield self._address_claim(f"{key}.monitor_address", self.monitor_address)

    def loads(self, layout: Layout) -> Iterator[Load]:
        if self.adjustable or self.monitor_address:
            yield Load(self.bus, HEATER_HZ * self._transfer_s(layout, _BYTES_PER_POLL))

    def possible_faults(self, name: str) -> dict[str, tuple[str, ...]]:
        """A `step` raises its supply by `size`, as a wrong full scale does. A `stuck` drive is fully on."""
        kinds = ("open", "short", *(("stuck",) if self.drive != "fixed" else ()))
        monitor: dict[str, tuple[str, ...]] = {f"{name}_monitor": OUTAGES} if self.monitor_address else {}
        return {name: (*kinds, "step", *OUTAGES) if self.adjustable else kinds} | monitor

    def pollers(self, site: Site) -> tuple[HeaterDrive, HeaterMonitor | None]:
        drive, elements = HeaterDrive(self, site), sum(mox.heater == self.name for mox in site.layout.mox)
        return drive, HeaterMonitor(drive, max(elements, 1), site) if self.monitor_address else None

    def twin_volts(self, room: Room) -> float:
        """What a meter across the simulated heater would read; for PWM, the RMS."""
        if self.drive == "fixed":
            return self.drive_volts
        if room.fault_now(self.name) == "stuck":
            return self._twin_supply_volts(room)
        if self.drive == "gpio":
            return self.drive_volts * room.gpios[self.gpio or 0].read()
        chip: Any = room.buses[self.bus].chips[self.drive_address]
        pwm = self.drive == "pca9685"
        share = math.sqrt(chip.duty(self.output)) if pwm else chip.output_volts(self.output) / _TWIN_DAC_SUPPLY_VOLTS
        return float(share * self._twin_supply_volts(room))

    def wire_twin(self, room: Room) -> None:
        import hwsim

        sensors = [room.world.index_of(mox.name) for mox in room.layout.mox if mox.heater == self.name]
        rated_volts = PARTS[self.part].volts if self.part else self.drive_volts

        def heat() -> None:
            broken = room.fault_now(self.name) in ("open", "short")
            for sensor in sensors:
                room.world.power_heater(sensor, room.now(), 0 if broken else (self.twin_volts(room) / rated_volts) ** 2)

        def monitored() -> tuple[float, float]:
            """Above a low-side switch the INA219 sees the whole supply, and the mean current."""
            heat()
            volts, supply_volts = self.twin_volts(room), self._twin_supply_volts(room)
            switched = self.drive in ("pca9685", "gpio")
            mean_volts = volts**2 / supply_volts if switched else volts
            share = {"open": 0.0, "short": _TWIN_SHORT_AMPS_SHARE}.get(room.fault_now(self.name), 1.0)
            siemens = share * max(len(sensors), 1) * self.expected_amps / self.drive_volts
            return supply_volts if switched else volts, siemens * mean_volts

        if self.drive != "fixed" and room.layout.simulates(self):
            chip = self._twin_drive(room)
            heat_others = chip.on_change

            def heat_all() -> None:
                heat_others()
                heat()

            chip.on_change = heat_all
            if not room.starts_warm:
                heat()
        if self.monitor_address:
            monitor = hwsim.SimulatedIna219(room.now, monitored, self.shunt_ohms)
            room.attach(f"{self.name}_monitor", self.bus, self.monitor_address, monitor)

    def _twin_drive(self, room: Room) -> Any:
        import hwsim

        if self.drive == "gpio":
            return room.gpios.setdefault(self.gpio or 0, hwsim.SimulatedGpio())
        twins = {
            "mcp4725": hwsim.SimulatedMcp4725,
            "mcp4728": hwsim.SimulatedMcp4728,
            "pca9685": hwsim.SimulatedPca9685,
        }
        return room.attach(self.name, self.bus, self.drive_address, twins[self.drive](room.now))

    def _twin_supply_volts(self, room: Room) -> float:
        raised = room.fault_size(self.name) if room.fault_now(self.name) == "step" else 0.0
        return (self.full_scale_volts or self.drive_volts) * (1 + raised)

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        part = PARTS.get(self.part or "")
        if not part and not (self.volts and (self.amps or self.monitor_address is None)):
            raise ValueError("give its `part`; or its `volts`, and `amps` if it is read back")
        if self.drive == "gpio" and (not self.full_scale_volts or self.volts not in (None, self.full_scale_volts)):
            raise ValueError("a pin can only switch: state the voltage that the heater then gets as `full_scale_volts`")
        if part and self.drive_volts >= part.ruinous_volts:
            raise ValueError(f"{self.drive_volts:g} V would destroy a {self.part}; set volts = {part.volts:g}")
        if self.drive_volts > self.limit_volts:
            raise ValueError(f"volts = {self.drive_volts:g} is above its limit of {self.limit_volts:g} V; lower it")
        if self.adjustable and math.isinf(self.limit_volts):
            raise ValueError("no limit is confirmed for this part: state `max_volts` from its data sheet")
        if self.adjustable and (self.full_scale_volts or 0) < self.drive_volts:
            raise ValueError(f"state `full_scale_volts`, which must reach the drive of {self.drive_volts:g} V")
        return self
