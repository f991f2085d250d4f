"""Logs that something other than moxd wrote."""

import functools
import itertools
import math
import statistics
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from daemon.errors import InputError
from daemon.logs.cells import number_in
from daemon.logs.columns import (
    Roles,
    complete_choices,
    find_column,
    listing,
    missing_column,
    roles_in,
    signal_named,
    time_column,
)
from daemon.logs.entries import Contents, Entry
from daemon.logs.sorting import Row, SortedRows
from daemon.logs.table import Table, find_table
from daemon.logs.times import Timing, counted, numbers_in, timing_of
from daemon.pipeline.frames import Frame
from daemon.storage.calibration import Columns, Signal
from filters.validation.state import MOST_CHANNELS

_G_IN = {"g": 1.0, "m/s2": 9.80665, "mm/s2": 9806.65}
_RESTART_ROWS = 20
_MOST_TIME_S = 1e11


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
        accel_hz = self._accel_hz(len(channels)) if axes else 100.0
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
        """A later log may lack the climate columns, or name its time otherwise. It may not lack the sensors."""
        lacking = [
            key
            for key in ("time", "temperature", "humidity")
            if all(find_column(table, getattr(remembered, key)) is None for table in self._tables)
        ]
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
                raise missing_column(self._tables[0], name, option)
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
        for table, role in zip(self._tables, roles, strict=True):
            if any(value < 0 for index in role.mox if index is not None for value in numbers_in(table, index)):
                raise InputError(f"{table.path}: it has negative readings and names no unit. Say which with --signal.")
        self._notes.append("no unit is named, so took the readings as ohms; --signal changes that")
        return "ohms"

    def _load(self, table: Table, timing: Timing, roles: Roles, progress: Callable[[int], None]) -> None:
        """A clock that starts again, in a new file or within one, begins a new run after the last."""
        known = set(self._spans)
        first_run = 0 if timing.absolute else max(known, default=0) + 1
        rows = _parsed(table, timing, roles, progress, self._skipped)
        self._rows.add(self._noting_spans(rows if timing.absolute else _split_at_restarts(rows, first_run)))
        for run in sorted(set(self._spans) - known - {0}):
            start_s, end_s = self._spans[run]
            earlier = [span for other, span in self._spans.items() if other < run]
            if any(start_s <= other_end_s and other_start_s <= end_s for other_start_s, other_end_s in earlier):
                by_s = max(other_end_s for _, other_end_s in earlier) + _usual_step_s(table, timing) - start_s
                self._rows.shift(run, by_s)
                self._spans[run] = (start_s + by_s, end_s + by_s)
                self._notes.append(f"{table.path}: its clock starts again, so it follows on from what came before")

    def _noting_spans(self, rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            start_s, end_s = self._spans.get(row.run, (row.time_s, row.time_s))
            self._spans[row.run] = (min(start_s, row.time_s), max(end_s, row.time_s))
            yield row

    def _accel_hz(self, first_axis: int) -> float:
        before = self._skipped.copy()
        times_s = [row.time_s for row in itertools.islice(self._rows, 1000) if not math.isnan(row.values[first_axis])]
        self._skipped.subtract(self._skipped - before)
        return 1 / float(np.median(np.diff(times_s))) if len(times_s) > 1 else 100.0


def _usual_step_s(table: Table, timing: Timing) -> float:
    times_s = []
    for cells in table.head:
        try:
            times_s.append(timing.of(cells))
        except (ValueError, IndexError):
            continue
    steps_s = [abs(later - earlier) for earlier, later in itertools.pairwise(times_s) if abs(later - earlier) > 0]
    return statistics.median(steps_s) if steps_s else 1.0


def _parsed(
    table: Table, timing: Timing, roles: Roles, progress: Callable[[int], None], skipped: Counter[str]
) -> Iterator[Row]:
    indices, good, first_bad = roles.all, 0, 0
    least_cells = min(len(row) for row in table.head[:-1] or table.head)
    most_cells = max(len(table.names), *map(len, table.head[: len(table.head) // 2 + 1]))
    last_lengths: deque[int] = deque(maxlen=20)
    for number, cells, ended in table.rows(progress):
        if not ended and (len(cells) < least_cells or len(cells[-1]) < min(last_lengths, default=0)):
            skipped["skipped as cut off"] += 1
            continue
        last_lengths.append(len(cells[-1]))
        try:
            time_s = timing.of(cells)
            if not abs(time_s) < _MOST_TIME_S or "".join(cells[most_cells:]).strip():
                raise ValueError(cells)
            values = _values(cells, indices, table.decimal, skipped)
        except (ValueError, IndexError, OverflowError):
            first_bad = first_bad or number
            skipped[f"skipped as unreadable (in {table.path.name}, first at line {first_bad})"] += 1
            good -= 1
        else:
            good += 1
            yield Row(time_s, 0, values)
    if good <= 0:
        place = f"line {first_bad} and most others" if first_bad else "its rows"
        raise InputError(f"{table.path}: cannot read {place}. Check --time and --mox. {listing(table)}")


def _values(cells: list[str], indices: Sequence[int | None], decimal: str, skipped: Counter[str]) -> list[float]:
    values, unreadable = [], 0
    for index in indices:
        try:
            values.append(math.nan if index is None or index >= len(cells) else number_in(cells[index], decimal))
        except ValueError:
            values.append(math.nan)
            unreadable += 1
    if unreadable and all(map(math.isnan, values)):
        raise ValueError(cells)
    skipped["had a cell that is no number, taken as missing"] += bool(unreadable)
    return values


def _split_at_restarts(rows: Iterator[Row], run: int) -> Iterator[Row]:
    """A logger that reboots counts from the start again, steadily. A stray early row does not."""
    window = deque(itertools.islice(rows, _RESTART_ROWS))
    first, previous_s, rising = window[0] if window else None, -math.inf, 0
    while window and first:
        row = window[0]
        if row.time_s < previous_s:
            steady = all(a.time_s < b.time_s < previous_s for a, b in itertools.islice(itertools.pairwise(window), 10))
            step_s = (previous_s - first.time_s) / max(rising, 1)
            restarted = (
                rising >= _RESTART_ROWS
                and len(window) == _RESTART_ROWS
                and steady
                and abs(row.time_s - first.time_s)
                <= max(5 * step_s, 0) + max(first.time_s, 0) * (row.time_s < first.time_s)
            )
            if restarted and str(row.values) != str(first.values):
                run, first, rising = run + 1, row, 0
        previous_s, rising = row.time_s, rising + 1
        yield window.popleft()._replace(run=run)
        window.extend(itertools.islice(rows, 1))
