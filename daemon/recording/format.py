"""moxd's own recordings: a comment that says how the pipeline was set up, then a CSV row for each tick.

Numbers are written in full, so that a replay gives the pipeline exactly what it had live.
"""

import json
import math
from collections.abc import Sequence
from typing import Literal, cast, get_args

import numpy as np

from daemon.config.documents import Section, validated
from daemon.errors import InputError
from daemon.pipeline.frames import Action, Frame, Heating, Setup
from daemon.recording import MARK
from daemon.storage.baselines import BaselineState
from daemon.storage.calibration import check_format

VERSION = 2  # its header holds a calibration and a baseline, whose formats are at 2. Its rows are as in 1.


class Header(Section):
    """`number` counts the files of a folder. `boot_unix_s` is the wall clock at time_s = 0."""

    format: Literal["moxd-recording"] = "moxd-recording"
    version: int = VERSION
    node: str
    boot: str
    boot_unix_s: float
    number: int = 0
    setup: Setup
    baseline: BaselineState


def column_names(setup: Setup) -> list[str]:
    ohms, watts = ([f"{name}.{unit}" for name in setup.channels] for unit in ("ohms", "heater_watts"))
    accel = [f"accel_{axis}" for axis in setup.axes]
    return ["time_s", "time", *ohms, "celsius", "percent_rh", "pid_ppm", *watts, "heating", "action", *accel]


def opening_lines(header: Header) -> str:
    return f"{MARK}{header.model_dump_json()}\n{','.join(column_names(header.setup))}\n"


def parse_header(line: str, source: str) -> Header:
    try:
        data = json.loads(line.removeprefix(MARK))
    except (json.JSONDecodeError, RecursionError):
        raise InputError(f"{source}: line 1 is damaged. Delete it to read the file as a plain log.") from None
    check_format(data, "moxd-recording", VERSION, source)
    return validated(data, Header, f"{source}: line 1")


def row_line(frame: Frame, utc: str) -> str:
    watts = frame.heater_watts or [math.nan] * len(frame.readings)
    numbers = [*frame.readings.tolist(), frame.celsius, frame.percent_rh, frame.pid_ppm, *watts]
    heating = "|".join(frame.heating) if any(frame.heating) else ""
    accel = [" ".join(map(repr, samples)) for samples in frame.accel_g]
    cells = [repr(frame.time_s), utc, *("" if math.isnan(each) else repr(each) for each in numbers)]
    return ",".join([*cells, heating, frame.action, *accel]) + "\n"


def parse_row(cells: Sequence[str], setup: Setup) -> Frame:
    """Raises ValueError if the row is damaged."""
    count = len(setup.channels)
    numbers = [float(cell) if cell else math.nan for cell in cells[2 : 2 * count + 5]]
    heating_cell, action, *accel = cells[2 * count + 5 :]
    heating = heating_cell.split("|") if heating_cell else []
    known = action in get_args(Action) and set(heating) <= set(get_args(Heating))
    if not (known and len(accel) == len(setup.axes) and len(heating) in (0, count) and math.isfinite(float(cells[0]))):
        raise ValueError(cells)
    celsius, percent_rh, pid_ppm, *watts = numbers[count:]
    accel_g = [list(map(float, cell.split())) for cell in accel]
    conditions = cast(list[Heating], heating), watts, celsius, percent_rh, pid_ppm
    return Frame(float(cells[0]), np.array(numbers[:count]), *conditions, accel_g, cast(Action, action))
