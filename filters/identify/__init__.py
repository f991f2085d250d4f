"""Fitting the filters' models to data. Only the offline tools import this package, and scipy with it."""

from filters.identify.array_fit import ArrayFit, fit_array, tuned_together
from filters.identify.excitation import excitation_of
from filters.identify.harmonics import NoDriveError, fit_axis
from filters.identify.runs import Run
from filters.identify.sensor_fit import SensorFit, UnusableChannelError, fit_sensor

__all__ = [
    "ArrayFit",
    "NoDriveError",
    "Run",
    "SensorFit",
    "UnusableChannelError",
    "excitation_of",
    "fit_array",
    "fit_axis",
    "fit_sensor",
    "tuned_together",
]
