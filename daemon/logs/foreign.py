"""Logs that something other than moxd wrote."""

import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from daemon.errors import InputError
from daemon.logs.columns import (
    Roles,
    complete_choices,
    find_column,
    listing,
    missing_column,
    roles_in,
    scale_named,
    signal_named,
    time_column,
)
from daemon.logs.entries import Contents, Entry
from daemon.logs.layout import find_table
from daemon.logs.rows import parsed_rows, split_at_restarts, usual_step_s
from daemon.logs.sorting import Row, SortedRows
from daemon.logs.table import Table
from daemon.logs.times import Timing, counted, numbers_in, timing_of
from daemon.pipeline.frames import Frame
from daemon.storage.columns import Columns, Signal
from filters.validation.state import MOST_CHANNELS

_G_IN = {"g": 1.0, "m/s2": 9.80665, "mm/s2": 9806.65}


class ForeignLog:
    """Several files are one run if their times fit together, and each may hold only some of the columns."""

    def __init__(
        self,
        paths: Sequence[Path],
        choices: Columns,
        reference: str | None,
        remembered: Columns,
        progress: Callable[[Path, int], None],
    ) -> None:
        self._skipped: Counter[str] = Counter()
        self._notes: list[str] = []
        self._tables = [find_table(path) for path in paths]
        choices = choices.over(self._applicable(remembered))
        timings = [self._timing(table, choices) for table in self._tables]
        self._choices = choices = self._completed(choices, reference, timings)
        roles = [
            roles_in(table, choices, reference, timing.columns)
            for table, timing in zip(self._tables, timings, strict=True)
        ]
        self._check_roles(roles, reference)
        channels, axes = (self._names([getattr(each, kind) for each in roles]) for kind in ("mox", "accel"))
        if channels:
            choices = choices.model_copy(update={"signal": choices.signal or self._guessed_signal(channels, roles)})
        self._rows = SortedRows(self._skipped)
        self._spans: dict[int, tuple[float, float]] = {}
        for table, timing, role in zip(self._tables, timings, roles, strict=True):
            self._load(table, timing, role, functools.partial(progress, table.path))
        columns = choices.model_copy(update={"mox": channels or None, "accel": axes or None})
        shaken = (row for row in self._rows.as_added() if not math.isnan(row.values[len(channels)]))
        accel_hz = 1 / ((axes and usual_step_s(shaken)) or 0.01)
        self.contents = Contents(channels, axes, accel_hz, columns, len(self._rows), self._notes, self._skipped)

    def entries(self) -> Iterator[Entry]:
        count, per_g = len(self.contents.channels), _G_IN[self.contents.columns.accel_unit or "g"]
        for time_s, run, (*sensors, reference_ppm, celsius, percent_rh) in self._rows:
            accel_g = [[value / per_g] if math.isfinite(value) else [] for value in sensors[count:]]
            frame = Frame(time_s, np.array(sensors[:count]), celsius=celsius, percent_rh=percent_rh, accel_g=accel_g)
            yield Entry(frame, reference_ppm, run)

    def close(self) -> None:
        self._rows.close()

    def _applicable(self, remembered: Columns) -> Columns:
        """A later log may lack the climate or name its time otherwise, and may hold only gas or only motion."""

        def present(*names: str | None) -> bool:
            return any(find_column(table, name) is not None for table in self._tables for name in names)

        lacking = [key for key in ("time", "temperature", "humidity") if not present(getattr(remembered, key))]
        if present(*remembered.mox or ()) != present(*remembered.accel or ()):
            lacking.append("accel" if present(*remembered.mox or ()) else "mox")
        return remembered.model_copy(update=dict.fromkeys(lacking))

    def _timing(self, table: Table, choices: Columns) -> Timing:
        if choices.time and not any(find_column(each, choices.time) is not None for each in self._tables):
            raise missing_column(table, choices.time, "--time")
        index = time_column(table, choices)
        if index is None:
            return counted(1 / choices.rate_hz if choices.rate_hz else table.sample_step_s or 1.0)
        if not (table.header or choices.time) and table is self._tables[0]:
            self._notes.append(f"took column {index + 1} as the time; --time or --rate changes that")

        def all_dates() -> Iterator[str]:
            for each in self._tables:
                yield from (cells[index] for _, cells, _ in each.rows() if index < len(cells))

        return timing_of(table, index, choices, all_dates)

    def _completed(self, choices: Columns, reference: str | None, timings: Sequence[Timing]) -> Columns:
        table, timing = max(zip(self._tables, timings, strict=True), key=lambda pair: len(pair[0].names))
        completed = complete_choices(table, choices, reference, timing.columns)
        if not (completed.mox or completed.accel):
            raise InputError(f"{table.path}: no column looks like a sensor. Give --mox COLS. {listing(table)}")
        if len(completed.mox or ()) > MOST_CHANNELS:
            raise InputError(f"{table.path}: over {MOST_CHANNELS} channels. Choose some with --mox COLS.")
        if completed.mox and not choices.mox:
            self._notes.append(f"took {', '.join(completed.mox)} as sensors; --mox changes that")
        return completed

    def _check_roles(self, roles: Sequence[Roles], reference: str | None) -> None:
        choices = self._choices
        wanted = [
            *((name, "--mox") for name in choices.mox or ()),
            *((name, "--accel") for name in choices.accel or ()),
        ]
        wanted += [
            (reference or "", "--reference"),
            (choices.temperature or "", "--temperature"),
            (choices.humidity or "", "--humidity"),
        ]
        for position, (name, option) in enumerate(wanted):
            if name and all(each.all[position] is None for each in roles):
                if find_column(table := self._tables[0], name) is not None:
                    raise InputError(
                        f"{table.path}: {option} {name} is already the time or the reference. {listing(table)}"
                    )
                raise missing_column(table, name, option)
        for table, role in zip(self._tables, roles, strict=True):
            if all(index is None for index in role.all):
                raise missing_column(table, *wanted[0])
            sensors = [index for index in (*role.mox, *role.accel) if index is not None]
            if len(set(sensors)) < len(sensors):
                raise InputError(f"{table.path}: a column is chosen twice. {listing(table)}")

    def _names(self, indices_by_table: Sequence[Sequence[int | None]]) -> list[str]:
        return [
            next(table.names[index] for table, index in zip(self._tables, indices, strict=True) if index is not None)
            for indices in zip(*indices_by_table, strict=True)
        ]

    def _guessed_signal(self, channels: list[str], roles: Sequence[Roles]) -> Signal:
        if named := signal_named(channels):
            return named
        columns = ((table, index) for table, role in zip(self._tables, roles, strict=True) for index in role.mox)
        negative = any(value < 0 for table, index in columns if index is not None for value in numbers_in(table, index))
        signal: Signal = "ppm" if negative else "ohms"
        self._notes.append(f"no unit is named, so took the readings as {signal}; --signal changes that")
        return signal

    def _load(self, table: Table, timing: Timing, roles: Roles, progress: Callable[[int], None]) -> None:
        """A clock that starts again, in a new file or within one, begins a new run after the last."""
        known = set(self._spans)
        first_run = 0 if timing.absolute else max(known, default=0) + 1
        rows = parsed_rows(table, timing, roles.all, progress, self._skipped)
        scales = [1.0 if index is None else scale_named(table.names[index]) for index in roles.all]
        if set(scales) != {1.0}:
            rows = (row._replace(values=list(map(operator.mul, row.values, scales))) for row in rows)
        self._rows.add(self._noting_spans(rows if timing.absolute else split_at_restarts(rows, first_run)))
        for run in sorted(set(self._spans) - known - {0}):
            start_s, end_s = self._spans[run]
            earlier = [span for other, span in self._spans.items() if other < run]
            if any(start_s <= other_end_s and other_start_s <= end_s for other_start_s, other_end_s in earlier):
                by_s = (
                    max(other_end_s for _, other_end_s in earlier)
                    + (usual_step_s(self._rows.as_added()) or 1.0)
                    - start_s
                )
                self._rows.shift(run, by_s)
                self._spans[run] = (start_s + by_s, end_s + by_s)
                self._notes.append(f"{table.path}: its clock starts again, so it follows on from what came before")

    def _noting_spans(self, rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            start_s, end_s = self._spans.get(row.run, (row.time_s, row.time_s))
            self._spans[row.run] = (min(start_s, row.time_s), max(end_s, row.time_s))
            yield row
