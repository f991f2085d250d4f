"""The section that says what happens in the simulated room."""

from typing import Literal, Self

from pydantic import Field, model_validator

from daemon.config.documents import Section

SENSOR_FAULTS = ("spike", "step", "stuck", "noisy", "open", "short", "missing", "drift", "insensitive")


class Hold(Section):
    seconds: float = Field(gt=0, le=1e7, description="How long.")
    ppm: float = Field(ge=0, le=1e6, description="The set point.")


class Gas(Section):
    profile: Literal["steps", "ascending", "descending", "random"] | None = Field(
        None, description="One of the paper's emission profiles."
    )
    holds: list[Hold] = Field([], description="Or your own: `[{seconds = 60, ppm = 0}, ...]`.")
    repeat: bool = Field(False, description="Start again at the end, instead of ending in clean air.")

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        if self.profile and self.holds:
            raise ValueError("give `profile` or `holds`, not both")
        if self.repeat and not (self.profile or self.holds):
            raise ValueError("there is nothing to repeat: give `profile` or `holds`")
        return self


class Fault(Section):
    target: str = Field(description="A sensor, converter or heater by name; or `pid`, `climate` or `accel`.")
    kind: Literal[
        "spike", "step", "stuck", "noisy", "open", "short", "missing", "drift", "insensitive",
        "unplugged", "timeout", "bus_error", "garbage", "reset", "lamp_failure",
    ] = Field(description="What goes wrong.")  # fmt: skip
    at_s: float = Field(ge=0, description="When it starts.")
    duration_s: float | None = Field(None, gt=0, description="By default a spike is one sample, and others last.")
    size: float = Field(0.3, gt=-1, le=100, description="As a share of the conductance, or of the response lost.")
    ramp_s: float = Field(300.0, gt=0, description="How long a drift or loss of sensitivity takes.")


class Simulation(Section):
    seed: int = Field(0, ge=0, description="For turbulence, weather and noise.")
    warm: bool = Field(False, description="The sensors start hot. moxd still waits for their `warmup_s`.")
    turbulence: float = Field(0.08, ge=0, le=1, description="The plume's relative standard deviation.")
    transport_s: float = Field(10.0, ge=0, description="The time from source to sensors.")
    vibration_g: float = Field(0.0, ge=0, le=16, description="The peak of a 17 Hz shake on the x axis.")
    gas: Gas = Field(default_factory=Gas)
    other_gas: Gas = Field(default_factory=Gas)
    fault: list[Fault] = Field([])
