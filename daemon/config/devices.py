"""The sections that describe the hardware."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from daemon.config.documents import Section
from daemon.errors import suggestion
from drivers import PARTS, LineFormat, ads1x15

_OUTPUTS = {"fixed": 1, "mcp4725": 1, "mcp4728": 4, "pca9685": 16}
_USUAL_ADDRESS = {"mcp4725": 0x62, "mcp4728": 0x60, "pca9685": 0x40}


def safe_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,47}", name):
        raise ValueError(f"{name!r} cannot go into a topic: use up to 48 letters, digits, _ and -, such as 'lab-1'")
    return name


def _known_part(part: str) -> str:
    tidy = part.lower().replace("-", "")
    if tidy not in PARTS:
        raise ValueError(f"no preset for {part!r}; {suggestion(tidy, PARTS)}")
    return tidy


Name = Annotated[str, AfterValidator(safe_name)]
Pin = Annotated[int, Field(ge=0, le=3)]
Address = Annotated[int, Field(ge=0x08, le=0x77)]


class Bus(Section):
    number: int = Field(ge=0, description="The N of /dev/i2c-N.")
    speed_hz: int = Field(ge=10_000, le=1_000_000, description="Its clock, as set at boot. An unlisted bus has 100000.")


class Attached(Section):
    simulated: bool | None = Field(None, description="Use a simulated twin. By default, the top-level `simulated`.")
    bus: int = Field(1, ge=0, description="The I2C bus.")


class Adc(Attached):
    name: Name = Field(description="What sensors call it.")
    chip: ads1x15.AdcChip = Field("ads1115", description="The converter.")
    address: int = Field(0x48, ge=0x48, le=0x4B, description="0x48 to 0x4B, by its ADDR pin.")
    supply_volts: float = Field(3.3, ge=2, le=5.5, description="Its VDD. It cannot read above this.")
    range_volts: float = Field(4.096, description="Full scale: 6.144, 4.096, 2.048, 1.024, 0.512 or 0.256.")
    conversion_hz: int = Field(128, description="Its data rate. Slower is quieter.")

    @property
    def top_volts(self) -> float:
        return min(self.supply_volts, self.range_volts)

    @model_validator(mode="after")
    def _has_these_settings(self) -> Self:
        for key, valid in (("range_volts", ads1x15.RANGES_VOLTS), ("conversion_hz", ads1x15.RATES_HZ[self.chip])):
            if getattr(self, key) not in valid:
                raise ValueError(f"{key} = {getattr(self, key)}, but an {self.chip} has {', '.join(map(str, valid))}")
        return self


class Mox(Section):
    name: Name = Field(description="The channel's name in payloads, recordings and calibrations.")
    adc: str = Field(description="The name of its converter.")
    input: Pin = Field(description="The converter's input, 0 to 3.")
    load_ohms: float = Field(ge=100, le=1e8, description="The load resistor in ohms. Measure it: boards differ.")
    circuit_volts: float = Field(gt=0, le=24, description="The voltage across sensor and load together.")
    heater: str | None = Field(None, description="The name of its heater, if moxd drives or watches it.")
    warmup_s: float | None = Field(None, ge=0, description="Wait after heating starts. By default the part's, or 180.")


class Heater(Attached):
    name: Name = Field(description="What sensors call it. Sensors that share it are wired in parallel.")
    part: Annotated[str, AfterValidator(_known_part)] | None = Field(None, description="The preset, such as `tgs2600`.")
    drive: Literal["fixed", "mcp4725", "mcp4728", "pca9685"] = Field("fixed", description="What sets its power.")
    address: Address | None = Field(None, description="The drive chip. By default 0x62, 0x60 or 0x40, in that order.")
    output: int = Field(0, ge=0, description="The chip's output.")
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
    def drive_address(self) -> int:
        return self.address or _USUAL_ADDRESS[self.drive]

    @property
    def drive_volts(self) -> float:
        return self.volts or PARTS[self.part or ""].volts

    @property
    def expected_amps(self) -> float:
        return self.amps or PARTS[self.part or ""].amps * self.drive_volts / PARTS[self.part or ""].volts

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        part = PARTS.get(self.part or "")
        if not part and not (self.volts and (self.amps or self.monitor_address is None)):
            raise ValueError("give its `part`; or its `volts`, and `amps` if it is read back")
        if self.output >= _OUTPUTS[self.drive]:
            raise ValueError(f"output = {self.output}, but a {self.drive} drive has 0 to {_OUTPUTS[self.drive] - 1}")
        if part and self.drive_volts >= part.ruinous_volts:
            raise ValueError(f"{self.drive_volts:g} V would destroy a {self.part}; set volts = {part.volts:g}")
        limits = [limit for limit in (part.most_volts if part else None, self.max_volts) if limit]
        if limits and self.drive_volts > min(limits):
            raise ValueError(f"volts = {self.drive_volts:g} is above its limit of {min(limits):g} V; lower it")
        if self.drive != "fixed":
            if not limits:
                raise ValueError("no limit is confirmed for this part: state `max_volts` from its data sheet")
            if (self.full_scale_volts or 0) < self.drive_volts:
                raise ValueError(f"state `full_scale_volts`, which must reach the drive of {self.drive_volts:g} V")
        return self


class Pid(Section):
    kind: Literal["rae", "line", "analog"] = Field(description="RAE polling, another text format, or a voltage.")
    simulated: bool | None = Field(None, description="Serial kinds only. By default, the top-level `simulated`.")
    rate_hz: float = Field(1.0, ge=0.01, le=20, description="How often it is read.")
    response_factor: float = Field(1.0, gt=0, description="Target gas ppm for each ppm that it reads.")
    port: str | None = Field(None, description="Serial: the device, best from /dev/serial/by-id.")
    baud: int = Field(9600, ge=300, le=4_000_000, description="Serial: the speed, at 8N1.")
    timeout_s: float | None = Field(None, gt=0, le=60, description="Serial: wait for a line. 0.5 if polled, else 3.")
    ppm_per_unit: float | None = Field(None, gt=0, description="Serial: the number's scale. 0.001 for `rae`, else 1.")
    request: str = Field("", max_length=64, description="`line`: the text that asks. Empty if it talks unasked.")
    pattern: str = Field(LineFormat.pattern, description="`line`: a regular expression with the number as its group.")
    adc: str | None = Field(None, description="`analog`: the name of its converter.")
    input: Pin | None = Field(None, description="`analog`: the converter's input.")
    offset_mv: float | None = Field(None, ge=0, description="`analog`: its output in clean air.")
    mv_per_ppm: float | None = Field(None, gt=0, description="`analog`: its sensitivity to isobutylene.")

    @property
    def line_format(self) -> LineFormat:
        request = b"R" if self.kind == "rae" else self.request.encode()
        scale = self.ppm_per_unit or (0.001 if self.kind == "rae" else 1.0)
        return LineFormat(request, self.pattern, scale, self.timeout_s or (0.5 if request else 3.0))

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        _require(self, self.kind, ("adc", "input", "offset_mv", "mv_per_ppm") if self.kind == "analog" else ("port",))
        try:
            groups = re.compile(self.pattern).groups
        except re.error as error:
            raise ValueError(f"pattern is not a regular expression: {error}") from None
        if groups != 1:
            raise ValueError("pattern needs exactly one group, around the number, as in '([0-9.]+) ppm'")
        return self


class Climate(Attached):
    chip: Literal["sht4x", "sht3x"] = Field(description="Which it is. They cannot safely be told apart by probing.")
    address: int = Field(0x44, ge=0x44, le=0x46, description="Its address.")
    rate_hz: float = Field(1.0, ge=0.05, le=10, description="How often it is read.")


class Accel(Attached):
    chip: Literal["adxl345", "adxl203"] = Field(description="Digital, or analog through a converter.")
    rate_hz: int = Field(100, ge=1, le=800, description="Samples a second. ADXL345: 25, 50, 100, 200, 400 or 800.")
    address: Literal[0x53, 0x1D] = Field(0x53, description="ADXL345: 0x53 or 0x1D.")
    adc: str | None = Field(None, description="ADXL203: the name of its converter.")
    inputs: list[Pin] | None = Field(None, min_length=1, max_length=2, description="ADXL203: the inputs of x and y.")
    supply_volts: float | None = Field(None, ge=3, le=6, description="ADXL203: its supply. Zero g is half of it.")
    volts_per_g: float | None = Field(None, gt=0, description="ADXL203: about 0.56 on 3 V and 1.0 on 5 V.")

    @property
    def axes(self) -> list[str]:
        return list("xyz"[: len(self.inputs or ()) if self.chip == "adxl203" else 3])

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        _require(self, self.chip, ("adc", "inputs", "supply_volts", "volts_per_g") if self.chip == "adxl203" else ())
        return self


def _require(section: Section, kind: str, keys: tuple[str, ...]) -> None:
    if missing := [key for key in keys if getattr(section, key) is None]:
        raise ValueError(f"{kind!r} also needs {', '.join(missing)}")
