"""A history of fixed size: samples fall into bins of equal length, and the oldest bin is dropped."""

import math
from array import array
from collections.abc import Sequence
from typing import Literal

Keep = Literal["mean", "least", "most"]
Row = list[float | None]

TIMING = ("start_s", "end_s", "after_gap")


class Trace:
    """A row is `TIMING`, then a value for each of `keeps`: the mean, least or most of the bin's known samples."""

    def __init__(self, span_s: float, bins: int, keeps: Sequence[Keep]) -> None:
        self._span_s = span_s
        self._bin_s = span_s / bins
        self._keeps = keeps
        self._width = len(TIMING) + len(keeps)
        self._cells = array("d")  # row after row, with NaN for unknown: a fifth of the size of lists
        self._counts: list[int] = []

    def add(self, time_s: float, values: Sequence[float | None], after_gap: bool) -> None:
        cells, width = self._cells, self._width
        if not cells or cells[-width] // self._bin_s != time_s // self._bin_s:
            self._open_row(time_s)
        cells[1 - width] = time_s
        cells[2 - width] = cells[2 - width] or after_gap
        for column, (value, keep) in enumerate(zip(values, self._keeps, strict=True), -len(values)):
            if value is None:
                continue
            self._counts[column] += 1
            if self._counts[column] == 1:
                cells[column] = value
            elif keep == "mean":
                cells[column] += (value - cells[column]) / self._counts[column]
            else:
                cells[column] = (min if keep == "least" else max)(cells[column], value)

    def rows(self, since_s: float = -math.inf) -> list[Row]:
        """Those that were begun or changed at or after this time, oldest first."""
        cells, width = self._cells, self._width
        first = len(cells)
        while first and cells[first - width + 1] >= since_s:
            first -= width
        return [_plain(cells[start : start + width]) for start in range(first, len(cells), width)]

    def _open_row(self, time_s: float) -> None:
        self._cells.extend([time_s, time_s, False, *[math.nan] * len(self._keeps)])
        self._counts = [0] * len(self._keeps)
        while self._cells[1] < time_s - self._span_s:
            del self._cells[: self._width]


def _plain(row: Sequence[float]) -> Row:
    """With no more digits than a chart can show."""
    times = [round(each, 3) for each in row[: len(TIMING)]]
    return [*times, *(None if math.isnan(each) else float(f"{each:.6g}") for each in row[len(TIMING) :])]
