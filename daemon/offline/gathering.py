"""From a log to the runs that calibration fits."""

import math
import warnings
from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daemon.errors import InputError
from daemon.logs.entries import Entry, Log
from daemon.pipeline.signals import Floats, levels_of
from filters.identify.runs import PLATEAU_S, ReferenceKind, Run

MOST_VALUES = 20_000_000

_NEW_RUN_AFTER_S = 600.0
_FINEST_STEP_S = 0.1
_LEAST_SAMPLES = 10
_SPARSE_S = 60.0


@dataclass(frozen=True)
class Gathered:
    """Times count from the log's first row. `averaged` says how many samples went into each that is left."""

    runs: list[Run]
    heater_watts: list[float | None]
    averaged: int
    rows_left_out: int = 0  # in runs that are too short, or that the reference does not cover


def gather(
    log: Log,
    source: str,
    kind: ReferenceKind | None,
    plateaus: Sequence[tuple[float, float]],
    *,
    referenced: bool = True,
) -> Gathered:
    """`plateaus`, as (seconds, ppm), take the place of a reference column. If not `referenced`, neither is needed."""
    count = len(log.contents.channels)
    if log.contents.rows * (2 * count + 5) > MOST_VALUES:
        most = MOST_VALUES // (2 * count + 5)
        raise InputError(f"{source}: calibration takes up to {most} rows of {count} channels. Give fewer logs.")
    values = array("d")
    for entry in log.entries():
        values.extend(_row(entry, count))
    rows = np.array(values).reshape(-1, 2 * count + 5)
    if len(rows) < _LEAST_SAMPLES:
        raise InputError(f"{source}: it holds {len(rows)} rows. Calibration needs minutes of clean air and gas.")
    time_s, (run, ppm, celsius, percent_rh) = rows[:, 0] - rows[0, 0], rows[:, 1:5].T
    levels, _ = levels_of(rows[:, 5 : 5 + count], log.contents.columns.signal or "ohms")
    known = np.isfinite(ppm)
    reference_s, ppm = np.array(sorted(plateaus)).T if plateaus else (time_s[known], ppm[known])
    kind = "plateaus" if plateaus else _checked_kind(kind, reference_s, source) if referenced else "trace"
    if plateaus and reference_s[-1] > time_s[-1] + PLATEAU_S:
        raise InputError(
            f"{source}: it ends after {time_s[-1]:.0f} s, before --plateau {reference_s[-1]:g}={ppm[-1]:g}."
        )
    sampled = np.flatnonzero(np.isfinite(levels).any(axis=1))
    breaks = 1 + np.flatnonzero((np.diff(time_s[sampled]) > _NEW_RUN_AFTER_S) | (np.diff(run[sampled]) != 0))
    averaged = max(1, round(_FINEST_STEP_S / np.median(np.diff(time_s[sampled])))) if len(sampled) > 1 else 1
    runs, rows_left_out = [], len(sampled)
    for part in np.split(sampled, breaks):
        if len(part) >= _LEAST_SAMPLES * averaged:
            chosen = _reference_for(time_s[part], reference_s, kind)
            columns = time_s[part], levels[part], *(_held(time_s, each)[part] for each in (celsius, percent_rh))
            times_s, run_levels, *climate = (_averaged(column, averaged) for column in columns)
            candidate = Run(times_s, run_levels, reference_s[chosen], ppm[chosen], kind, *climate)
            if not referenced or (chosen.any() and candidate.known().any()):
                runs.append(candidate)
                rows_left_out -= len(part)
    if not runs:
        if not referenced:
            raise InputError(
                f"{source}: it has no {_LEAST_SAMPLES} readings in a row from warm sensors. Log for longer."
            )
        raise InputError(f"{source}: the reference and the sensors have no time in common. Check both clocks.")
    watts = [_median(column) for column in np.where(np.isfinite(levels), rows[:, 5 + count :], np.nan).T]
    return Gathered(runs, watts, averaged, rows_left_out)


def _row(entry: Entry, count: int) -> list[float]:
    frame, readings = entry.frame, entry.frame.readings.tolist()
    if any(frame.heating):
        readings = [math.nan if state else each for state, each in zip(frame.heating, readings, strict=True)]
    conditions = frame.time_s, entry.run, entry.reference_ppm, frame.celsius, frame.percent_rh
    return [*conditions, *readings, *(frame.heater_watts or [math.nan] * count)]


def _checked_kind(kind: ReferenceKind | None, reference_s: Floats, source: str) -> ReferenceKind:
    if len(reference_s) < 2:
        raise InputError(
            f"{source}: it has no reference values. Give --reference COL or --plateau SECONDS=PPM; "
            "or, with neither, --puffs for the lags and --part or --curve for a data sheet's ppm."
        )
    if kind is None and np.median(np.diff(reference_s)) > _SPARSE_S:
        raise InputError(
            f"{source}: the reference has a value only every {np.median(np.diff(reference_s)):.0f} s. Say what each "
            "means with --reference-kind: schedule (from then on), plateaus (just before) or trace (at that moment)."
        )
    return kind or "trace"


def _reference_for(time_s: Floats, reference_s: Floats, kind: ReferenceKind) -> np.ndarray:
    start_s, end_s = time_s[0], time_s[-1] + (PLATEAU_S if kind == "plateaus" else 0.0)
    if kind == "schedule":  # the set point in force at the start was given before it
        start_s = max(reference_s[reference_s <= start_s], default=start_s)
    return np.asarray((reference_s >= start_s) & (reference_s <= end_s))


def _held(time_s: Floats, values: Floats) -> Floats:
    known = np.isfinite(values)
    return np.interp(time_s, time_s[known], values[known]) if known.any() else values


def _averaged(values: Floats, count: int) -> Floats:
    whole = values[: len(values) // count * count]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a group may be all missing
        return np.asarray(np.nanmean(whole.reshape(-1, count, *values.shape[1:]), axis=1))


def _median(values: Floats) -> float | None:
    return float(np.median(values[values > 0])) if (values > 0).any() else None
