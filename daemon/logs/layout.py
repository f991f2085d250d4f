"""Working out a file's layout from its first lines: its separator, where its data starts, its decimal mark."""

import itertools
import re
from collections import Counter
from contextlib import closing
from pathlib import Path

from daemon.errors import InputError
from daemon.logs.cells import is_missing, is_moment, is_value, is_whole_moment
from daemon.logs.header import name_columns
from daemon.logs.sources import MOST_COLUMNS, read_lines
from daemon.logs.table import Table

_HEAD_LINES, _TRIAL_LINES, _HEADER_REACH = 300, 40, 4
_SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark, so the others go first
_DECIMAL = {mark: re.compile(rf"[-+]?[\d.,' ]*\d\{mark}\d+([eE][-+]?\d+)?") for mark in ".,"}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_LVM_STEP = re.compile(r"Delta_X[\t,](\d+[.,]\d+(?:E[-+]?\d+)?)")


def find_table(path: Path) -> Table:
    with closing(read_lines(path)) as source:
        lines = list(itertools.islice(source, _HEAD_LINES))
    preamble = 0
    if lines and lines[0].startswith("LabVIEW Measurement"):
        preamble = next((k for k, line in enumerate(lines) if line.startswith("X_Value")), 0)
    body = {number: line for number, line in enumerate(lines, 1) if number > preamble and line.strip()}
    if any(len(re.findall(r"[,;|\t]", line)) >= 2 * MOST_COLUMNS for line in body.values()):
        raise _too_wide(path)
    candidates = [Table(path, separator, labelled) for labelled in (False, True) for separator in _SEPARATORS]
    table = max(candidates, key=lambda candidate: _fitness(candidate, list(body.values())[-_TRIAL_LINES:]))
    _locate_data(table, body)
    table.decimal = _decimal_mark(table)
    if step := _LVM_STEP.search("".join(lines[:preamble])):
        table.sample_step_s = float(step[1].replace(",", "."))
    return table


def _too_wide(path: Path) -> InputError:
    return InputError(f"{path}: it has over {MOST_COLUMNS} columns. A log has one row for each time; transpose it.")


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return bool(filled) and not filled[0].lstrip().startswith("#") and 2 * sum(map(is_value, filled)) >= len(filled)


def _fitness(table: Table, lines: list[str]) -> tuple[int, bool, int]:
    """First the lines that come out as data, then having several columns, then cells that are whole values."""
    data = [cells for line in lines if _is_data(cells := table.cells(line)[: MOST_COLUMNS + 1])]
    cells = [cell.strip() for row in data for cell in row if not is_missing(cell)]
    odd = [cell for cell in cells if not (is_whole_moment(cell) if is_moment(cell) else is_value(cell))]
    unsplit = sum(1 + len(re.findall(r"[,;|\t]", cell)) for cell in odd)
    return len(data) if len(odd) <= len(cells) / 2 else 0, any(len(row) > 1 for row in data), -unsplit


def _locate_data(table: Table, body: dict[int, str]) -> None:
    numbers, lines = list(body), list(body.values())
    rows = list(map(table.cells, lines))
    widths = Counter(map(len, filter(_is_data, rows)))
    if not widths:
        raise InputError(f"{table.path}: no rows of numbers in its first {_HEAD_LINES} lines. Is this a log?")
    usual_width = widths.most_common(1)[0][0]
    if usual_width > MOST_COLUMNS:
        raise _too_wide(table.path)
    fewest_values = min(sum(map(is_value, row)) for row in rows if len(row) == usual_width and _is_data(row))
    starts = (
        k
        for k, row in enumerate(rows)
        if _opens_data(row, fewest_values * (len(row) < usual_width), rows[k + 1 : k + _HEADER_REACH])
    )
    start = next(starts, len(rows) - 1)
    table.first_line, table.head = numbers[start], list(filter(_is_data, rows[start:])) or [rows[start]]
    width = max(usual_width, *(each for each, count in widths.items() if count > 1 or each <= usual_width))
    name_columns(table, lines[max(start - _HEADER_REACH, 0) : start], lines[start], min(width, MOST_COLUMNS))


def _opens_data(row: list[str], fewest_values: int, following: list[list[str]]) -> bool:
    """Not a line such as `Date, 2024-05-16` in a preamble, which has text in it and a header after it."""
    header_follows = any(len(later) >= max(len(row), 2) and not any(map(is_value, later)) for later in following)
    has_text = not all(is_value(cell) or is_missing(cell) for cell in row)
    return _is_data(row) and sum(map(is_value, row)) >= fewest_values and not (has_text and header_follows)


def _decimal_mark(table: Table) -> str:
    cells = [cell.strip() for row in table.head for cell in row if not is_moment(cell)]
    points, commas = ([cell for cell in cells if _DECIMAL[mark].fullmatch(cell)] for mark in ".,")
    surely_commas = any(not _THOUSANDS.fullmatch(cell) for cell in commas)
    return "," if surely_commas or (commas and not points and table.separator != ",") else "."
