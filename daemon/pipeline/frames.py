"""What goes into the pipeline at each tick, and what comes out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from daemon.config.documents import Section
from daemon.config.tuning import Tuning
from daemon.pipeline.signals import Floats
from daemon.pipeline.words import Phase, Status
from daemon.storage.calibration import ArrayCalibration, AxisCalibration, Calibration, ChannelCalibration
from daemon.storage.columns import Signal

Heating = Literal["", "warming", "cold"]
Action = Literal["", "set_baseline", "freeze_baseline", "unfreeze_baseline"]


class Setup(Section):
    """Everything that decides what the pipeline makes of its frames."""

    channels: list[str]
    signal: Signal = "ohms"
    axes: list[str] = []
    accel_hz: float = 100.0
    tuning: Tuning = Field(default_factory=Tuning)
    calibration: Calibration | None = None

    @property
    def fits(self) -> list[ChannelCalibration | None]:
        return [self.calibration.channel(name) if self.calibration else None for name in self.channels]

    @property
    def array(self) -> ArrayCalibration | None:
        return self.calibration.array if self.calibration else None

    @property
    def axis_fits(self) -> list[AxisCalibration | None]:
        return [self.calibration.axis(name) if self.calibration else None for name in self.axes]

    def mismatch(self) -> str | None:
        """Why the calibration cannot be meant for these sensors, if so."""
        if not (calibration := self.calibration):
            return None
        if not any([*self.fits, *self.axis_fits]):
            theirs, ours = (
                ", ".join([*calibration.channels, *calibration.axes]),
                ", ".join([*self.channels, *self.axes]),
            )
            return f"the calibration is for {theirs}, but the sensors here are {ours}. Use the same names."
        made_from = calibration.columns.signal
        if any(self.fits) and made_from != self.signal and {made_from, self.signal} != {"ohms", "siemens"}:
            return f"the calibration is for {made_from}, but these readings are {self.signal}. Calibrate from them."
        return None


@dataclass(slots=True)
class Frame:
    """The samples that are new at this tick; NaN where there is none. An empty sequence says nothing."""

    time_s: float
    readings: Floats
    heating: Sequence[Heating] = ()
    heater_watts: Sequence[float] = ()
    celsius: float = math.nan
    percent_rh: float = math.nan
    pid_ppm: float = math.nan
    accel_g: Sequence[Sequence[float]] = ()  # for each axis, its samples since the last tick
    action: Action = ""


CHANNEL = np.dtype(
    [
        (name, np.float64)
        for name in (
            "ppm",
            "ppm_low",
            "ppm_high",
            "p_rise",
            "reading",
            "response",  # conductance over that of clean air
            "bias",
            "estimate",  # this and the next four are in the reading's unit
            "low",
            "high",
            "expanded_uncertainty",
            "standard_uncertainty",
            "mean_uncertainty",  # of the whole run, as a share of the conductance
            "log_response",  # what the lag filter was given
        )
    ]
)


class Axis(NamedTuple):
    drift_g: float
    drift_uncertainty_g: float
    corrected_g: float
    corrected_uncertainty_g: float
    vibration_rms_g: float
    vibration_uncertainty_g: float


@dataclass(slots=True)
class Estimate:
    """NaN stands for unknown. `faults` names each as `channel:fault`, or plainly if it is the array's."""

    time_s: float
    channels: NDArray[Any]
    channel_faults: list[tuple[str, ...]] = field(default_factory=list)
    channel_status: Sequence[Status] = ()
    status: Status = "uncalibrated"
    faults: list[str] = field(default_factory=list)
    ppm: float = math.nan
    ppm_low: float = math.nan
    ppm_high: float = math.nan
    p_rise: float = math.nan
    axes: Sequence[Axis] = ()
    vibrating: bool | None = None
    gas_changed: bool = False
    baseline_set: bool = False


def phase_of(p_rise: float) -> Phase:
    return "rise" if p_rise >= 0.5 else "recovery" if p_rise < 0.5 else None
