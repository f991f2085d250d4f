"""The CSV that replay writes."""

import csv
import math
from collections.abc import Sequence
from typing import TextIO

from daemon.pipeline.frames import Axis, Estimate, phase_of

_CHANNEL_NUMBERS = (
    "ppm",
    "ppm_low",
    "ppm_high",
    "p_rise",
    "reading",
    "response",
    "bias",
    "estimate",
    "low",
    "high",
    "expanded_uncertainty",
    "standard_uncertainty",
    "mean_uncertainty",
)
_FORMULA_STARTS = ("=", "+", "-", "@")


class ResultWriter:
    """Numbers have six significant digits, as on MQTT. What is unknown is left empty."""

    def __init__(self, file: TextIO, channels: Sequence[str], axes: Sequence[str]) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._start_s: float | None = None
        names = ["time_s", "ppm", "ppm_low", "ppm_high", "phase", "p_rise", "status"]
        for channel in channels:
            names += [f"{channel}.{each}" for each in ("ppm", "faults", "status", *_CHANNEL_NUMBERS[1:])]
        names += [f"{axis}.{each}" for axis in axes for each in Axis._fields]
        self._writer.writerow(map(_as_text, [*names, *["vibrating"] * bool(axes), "faults"]))

    def write(self, estimate: Estimate) -> None:
        if self._start_s is None:
            self._start_s = estimate.time_s
        cells = [repr(round(estimate.time_s - self._start_s, 6))]
        cells += [*map(_number, (estimate.ppm, estimate.ppm_low, estimate.ppm_high)), phase_of(estimate.p_rise) or ""]
        cells += [_number(estimate.p_rise), estimate.status]
        rows = estimate.channels[list(_CHANNEL_NUMBERS)].tolist()
        for (ppm, *rest), faults, status in zip(rows, estimate.channel_faults, estimate.channel_status, strict=True):
            cells += [_number(ppm), "|".join(faults), status, *map(_number, rest)]
        if estimate.axes:
            cells += [_number(value) for axis in estimate.axes for value in axis]
            cells.append("" if estimate.vibrating is None else str(estimate.vibrating).lower())
        self._writer.writerow([*cells, _as_text("|".join(estimate.faults))])


def _number(value: float) -> str:
    return f"{value:.6g}" if math.isfinite(value) else ""


def _as_text(cell: str) -> str:
    """A spreadsheet would run a column name such as =CMD() as a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell
