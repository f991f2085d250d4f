"""Telling a sensor whose heater is stepped through temperatures, so that each step has a resistance of its own."""

import numpy as np

from daemon.logs.names import Kind
from daemon.logs.series import Series
from daemon.logs.spool import Floats
from daemon.logs.survey import Survey

_TRIAL_READINGS = 20_000  # several cycles of a slow scan that is sampled quickly
_LEVELS = 16
_LEAST_SWING = 0.2  # of the heater's figure: a regulated one moves by a few percent
_LEAST_EFFECT = 0.1  # of the reading
_LONGEST_CYCLE = 16
_CYCLE_CONTRAST = 10


@np.errstate(all="ignore")
def heater_scan(survey: Survey, sensor: Series) -> tuple[str, str] | None:
    """The heater's column and its commonest value, if it cycles and the sensor's readings follow it."""
    heaters = [
        each
        for each in survey.series
        if (each.sheet, each.key, each.kind) == (sensor.sheet, sensor.key, Kind.HEATER) and each is not sensor
    ]
    parts: list[Floats] = []
    for chunk, rows in survey.readings(sensor) if heaters else ():
        parts.append(chunk.values[rows][:, [sensor.index, *(each.index for each in heaters)]])
        if sum(map(len, parts)) >= _TRIAL_READINGS:
            break
    for position, heater in enumerate(heaters if parts else (), 1):
        readings, drive = np.concatenate(parts)[:, [0, position]].T
        readings, drive = readings[np.isfinite(drive)], drive[np.isfinite(drive)]
        if len(drive) and _cycles(drive) and _follows(readings, drive):
            values, counts = np.unique(drive, return_counts=True)
            return heater.column, f"{values[counts.argmax()]:.15g}"
    return None


@np.errstate(all="ignore")
def cycle_rows(readings: Floats) -> int | None:
    """After how many rows the readings come round again, if they leap about in a fixed pattern."""
    readings = readings[np.isfinite(readings)]
    if len(readings) < 4:
        return None
    leap = np.mean(np.abs(np.diff(readings)))
    if np.percentile(np.abs(np.diff(readings)), 60) > _LEAST_EFFECT * np.median(np.abs(readings)):
        for rows in range(2, min(_LONGEST_CYCLE, len(readings) // 3) + 1):
            if _CYCLE_CONTRAST * np.mean(np.abs(readings[rows:] - readings[:-rows])) < leap:
                return rows
    return None


def _cycles(drive: Floats) -> bool:
    """It goes from low to high and back, and then again. A heater that is switched on and later off does not."""
    low, high = np.percentile(drive, [5, 95])
    crossings = np.count_nonzero(np.diff(drive > (low + high) / 2))
    return bool(high - low > _LEAST_SWING * max(abs(high), abs(low)) and crossings >= 3)


def _follows(readings: Floats, drive: Floats) -> bool:
    levels = np.rint((_LEVELS - 1) * (drive - drive.min()) / np.ptp(drive))
    medians = [np.median(readings[levels == level]) for level in np.unique(levels)]
    return bool(np.ptp(medians) > _LEAST_EFFECT * np.abs(medians).max())
