"""Fitting a log's MOX channels against a reference."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from daemon.errors import InputError
from daemon.offline.gathering import Gathered
from daemon.pipeline.signals import Floats
from daemon.storage.calibration import ArrayCalibration, Calibration, ChannelCalibration
from daemon.storage.columns import Columns
from filters import SensorModel
from filters.identify.array_fit import ArrayFit, fit_array, rms, tuned_together
from filters.identify.excitation import Excitation, excitation_of
from filters.identify.sensor_fit import SensorFit, UnusableChannelError, fit_sensor
from filters.sample import Z_95

_CLEAN_AIR_SHARE = 0.02
_LEAST_SPAN_SHARE = 0.2
_LONGEST_GAP_S = 60.0


@dataclass(frozen=True)
class GasFit:
    """A calibration, and how it did on data held out from the fit."""

    calibration: Calibration
    time_s: Floats
    sensors: dict[str, SensorFit]
    array: ArrayFit

    @property
    def truth_ppm(self) -> Floats:
        return np.asarray(np.median([fit.truth_ppm for fit in self.sensors.values()], axis=0))

    @property
    def static_ppm(self) -> Floats:
        each = np.ma.masked_invalid([fit.held_out_static_ppm for fit in self.sensors.values()])
        return np.asarray(each.mean(axis=0).filled(np.nan))

    def error_ppm(self, estimate_ppm: Floats) -> float:
        return rms(np.maximum(estimate_ppm, 0.0) - self.truth_ppm)

    @property
    def coverage(self) -> float:
        miss_ppm = np.abs(np.maximum(self.array.held_out_ppm, 0.0) - self.truth_ppm)
        return float(np.mean((miss_ppm <= Z_95 * self.array.held_out_deviation_ppm)[np.isfinite(miss_ppm)]))


def fit_gas(
    data: Gathered,
    columns: Columns,
    source: str,
    *,
    paper_model: bool = False,
    separate: bool = False,
    progress: Callable[[], None] = lambda: None,
) -> GasFit:
    excitation = excitation_of(data.runs)
    if excitation.highest_ppm - max(excitation.lowest_ppm, 0) <= _LEAST_SPAN_SHARE * abs(excitation.highest_ppm):
        raise InputError(
            f"{source}: the reference only goes from {excitation.lowest_ppm:.4g} to {excitation.highest_ppm:.4g} ppm. "
            "Calibration needs a log with both clean air and gas."
        )
    sensors, watts, left_out = {}, [], {}
    for index, name in enumerate(columns.mox or ()):
        runs = [run.channel(index) for run in data.runs]
        try:
            sensors[name] = fit_sensor(runs, excitation, paper_model=paper_model, linear=columns.signal == "ppm")
            watts.append(data.heater_watts[index])
        except UnusableChannelError as error:
            left_out[name] = str(error)
        progress()
    if not sensors:
        reasons = "".join(f"\n  {name}: {why}" for name, why in left_out.items())
        raise InputError(f"{source}: no channel can be calibrated. Check --mox and --reference.{reasons}")
    if not (separate or paper_model):
        sensors = dict(zip(sensors, tuned_together(list(sensors.values())), strict=True))
    time_s = np.concatenate([run.time_s for run in data.runs])
    time_s = np.cumsum(np.clip(np.diff(time_s, prepend=time_s[0]), 0.0, _LONGEST_GAP_S))  # the runs, end to end
    array = fit_array(list(sensors.values()), time_s, excitation)
    channels = {
        name: _stored(model, sensors[name], heater_watts, data.averaged)
        for name, model, heater_watts in zip(sensors, array.models, watts, strict=True)
    }
    whole = ArrayCalibration(**asdict(array.array), clean_air_ppm=_clean_air_ppm(data, excitation))
    calibration = Calibration(columns=columns, separate=separate, array=whole, channels=channels, left_out=left_out)
    return GasFit(calibration, time_s, sensors, array)


def _stored(model: SensorModel, fit: SensorFit, heater_watts: float | None, averaged: int) -> ChannelCalibration:
    values = {name: value if isinstance(value, bool) else float(value) for name, value in asdict(model).items()}
    values["reading_noise"] *= math.sqrt(averaged)
    unknown = dict.fromkeys(fit.undetermined.keys() & values.keys())
    return ChannelCalibration.model_validate(
        values | unknown | {"heater_watts": heater_watts, "undetermined": fit.undetermined}
    )


def _clean_air_ppm(data: Gathered, excitation: Excitation) -> float:
    """What the reference read when there was no gas to speak of."""
    ppm = np.concatenate([run.reference_ppm for run in data.runs])
    lowest = ppm[
        ppm <= min(1.5 * max(ppm.min(), 0) + 1e-3 * excitation.highest_ppm, _CLEAN_AIR_SHARE * excitation.highest_ppm)
    ]
    return max(float(np.median(lowest)), 0.0) if len(lowest) else 0.0
