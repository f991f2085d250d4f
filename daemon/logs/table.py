"""Finding the table in a file's lines: its separator, its decimal mark, its header, and where its data starts."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from daemon.errors import InputError
from daemon.logs.cells import is_missing, is_moment, is_value
from daemon.logs.sources import MOST_COLUMNS, Progress, read_lines
from daemon.text import printable

_HEAD_LINES = 300
_SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark, so the others go first
_ARDUINO_STAMP = re.compile(r"^(\d\d:\d\d:\d\d\.\d{3}) -> ")
_LABEL = re.compile(r"\s*([A-Za-z_][\w-]*)\s*[:=]\s*(.+)")
_DECIMAL = {mark: re.compile(rf"[-+]?[\d.,' ]*\d\{mark}\d+([eE][-+]?\d+)?") for mark in ".,"}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass
class Table:
    """`head` holds the first rows of data. Columns with no name are called col1, col2 and so on."""

    path: Path
    separator: str
    decimal: str = "."
    names: list[str] = field(default_factory=list)
    head: list[list[str]] = field(default_factory=list)
    first_line: int = 1
    header: list[str] = field(default_factory=list)
    labelled: bool = False  # cells look like `mq2:512`, as for Arduino's serial plotter
    sample_step_s: float | None = None  # from LabVIEW's preamble

    def cells(self, line: str) -> list[str]:
        line = line.rstrip("\r\n\x1a").replace("\0", "").lstrip("\ufeff")
        if stamp := _ARDUINO_STAMP.match(line):
            return [stamp[1], *self.cells(line[stamp.end() :])]
        if '"' in line:
            cells = next(csv.reader([line.strip(" ")], delimiter=self.separator, skipinitialspace=True), [])
        else:
            cells = line.split(None if self.separator == " " else self.separator)
        return [_unlabelled(cell) for cell in cells] if self.labelled else cells

    def rows(self, progress: Progress = lambda _: None) -> Iterator[tuple[int, list[str], bool]]:
        """Each row's line number, its cells, and whether its line was ended."""
        for number, line in enumerate(read_lines(self.path, progress), 1):
            if number >= self.first_line and not line.lstrip().startswith("#"):
                cells = self.cells(line)
                if "".join(cells).strip() and cells != self.header:
                    yield number, cells, line.endswith("\n")

    def column(self, index: int) -> list[str]:
        """The head's cells in one column, less the missing ones."""
        return [row[index].strip() for row in self.head if index < len(row) and not is_missing(row[index])]


def find_table(path: Path) -> Table:
    with closing(read_lines(path)) as source:
        lines = list(itertools.islice(source, _HEAD_LINES))
    preamble = 0
    if lines and lines[0].startswith("LabVIEW Measurement"):
        preamble = next((k for k, line in enumerate(lines) if line.startswith("X_Value")), 0)
    body = [(number, line) for number, line in enumerate(lines, 1) if number > preamble and line.strip()]
    if any(len(re.findall(r"[,;|\t]", line)) >= 2 * MOST_COLUMNS for _, line in body):
        raise _too_wide(path)
    candidates = [Table(path, separator, labelled=labelled) for labelled in (False, True) for separator in _SEPARATORS]
    table = max(candidates, key=lambda candidate: _fit(candidate, body))
    _locate_data(table, body)
    table.decimal = _decimal_mark(table)
    table.sample_step_s = _lvm_step_s(table, lines[:preamble])
    return table


def _too_wide(path: Path) -> InputError:
    return InputError(f"{path}: it has over {MOST_COLUMNS} columns. A log has one row for each time; transpose it.")


def _unlabelled(cell: str) -> str:
    return labelled[2] if (labelled := _LABEL.fullmatch(cell)) else cell


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return bool(filled) and not filled[0].lstrip().startswith("#") and 2 * sum(map(is_value, filled)) >= len(filled)


def _fit(table: Table, body: list[tuple[int, str]]) -> tuple[int, int, int]:
    """Lines that come out as data; then values that swallow no other separator; then no needless splitting."""
    data = [cells for _, line in body[-40:] if _is_data(cells := table.cells(line)[: MOST_COLUMNS + 1])]
    values = [cell.strip() for cells in data for cell in cells if not is_missing(cell)]
    unsplit = sum(bool(re.search(r"[\t;|]", cell)) or not is_value(cell) or _swallows(cell) for cell in values)
    several = any(len(cells) > 1 for cells in data)
    return len(data) * (unsplit < 0.4 * len(values)), several, -unsplit


def _swallows(cell: str) -> bool:
    """A date with the rest of the line still attached."""
    return is_moment(cell) and not re.fullmatch(
        r"[-./\d]*[T ,]*([\d:]+([.,]\d+)?)? ?([AaPp][Mm]|Z|UTC|[-+][\d:]+)?", cell
    )


def _locate_data(table: Table, body: list[tuple[int, str]]) -> None:
    rows = [(number, line, table.cells(line)) for number, line in body]
    widths = Counter(len(cells) for _, _, cells in rows if _is_data(cells))
    if not widths:
        raise InputError(f"{table.path}: no rows of numbers in its first {_HEAD_LINES} lines. Is this a log?")
    width = widths.most_common(1)[0][0]
    if width > MOST_COLUMNS:
        raise _too_wide(table.path)
    least_filled = min(
        sum(not is_missing(cell) for cell in cells)
        for _, _, cells in rows[len(rows) // 2 :]
        if len(cells) == width or cells is rows[-1][2]
    )
    start = next(
        k for k, (_, _, cells) in enumerate(rows) if _opens_data(cells, width, least_filled, rows[k + 1 : k + 4])
    )
    table.first_line = rows[start][0]
    table.head = [cells for _, _, cells in rows[start:] if _is_data(cells)]
    headers = [_header_cells(table, line) for _, line, _ in rows[max(start - 4, 0) : start]]
    names = _labels(table, rows[start][1]) if table.labelled else _best_header(headers, table, width)
    table.header = next(
        (cells for (_, _, cells), tidy in zip(rows[max(start - 4, 0) : start], headers, strict=True) if tidy is names),
        [],
    )
    table.names = _distinct([*names, *[""] * (max(widths) - len(names))][:MOST_COLUMNS])


def _opens_data(cells: list[str], width: int, least_filled: int, following: list[tuple[int, str, list[str]]]) -> bool:
    """Not a line such as `Date, 2024-05-16` in a preamble, which a header still follows."""
    header_follows = any(
        len(later) >= width > 1 and not any(map(is_value, later)) and not any(map(is_missing, later[:width]))
        for _, _, later in following
    )
    complete = len(cells) >= width or sum(map(is_value, cells)) >= least_filled
    return _is_data(cells) and complete and not (header_follows and not all(map(is_value, filter(str.strip, cells))))


def _header_cells(table: Table, line: str) -> list[str]:
    cells = [cell.strip() for cell in table.cells(line.lstrip().lstrip("#%/ "))]
    if _ARDUINO_STAMP.match(line):
        cells[0] = "received"
    if table.separator == " ":  # `t (s)  a (V)`: a unit belongs to the name before it
        cells = [name.strip() for name in re.sub(r"\t([(\[])", r" \1", "\t".join(cells)).split("\t")]
    return cells


def _best_header(candidates: list[list[str]], table: Table, width: int) -> list[str]:
    """The nearest line above the data that names most of its columns. A row of units does not count."""
    filled = sum(bool(table.column(index)) for index in range(width))
    for cells in reversed(candidates):
        named = [cell for cell in cells if cell and not is_value(cell)]
        units = all(
            re.fullmatch(r"[(\[].*[)\]]|[-=]+|[mkMµ]?(s|V|[Oo]hms?|Ω|g)|ppm|°?C|%(RH)?", cell) for cell in named
        )
        if (
            len(named) >= max(filled - 1, min(filled, 2))
            and len(cells) <= width + 2
            and not (units and cells is not candidates[0])
        ):
            if table.separator == " " and len(cells) == width - 1 and all(map(is_moment, table.head[0][:2])):
                cells.insert(0, "date")  # one name over a date and a time
            return cells
    return []


def _labels(table: Table, line: str) -> list[str]:
    return [
        found[1] if (found := _LABEL.fullmatch(cell)) else "" for cell in Table(table.path, table.separator).cells(line)
    ]


def _distinct(names: list[str]) -> list[str]:
    seen: set[str] = set()
    for index, name in enumerate(names):
        name = printable(" ".join(name.split()))[:100] or f"col{index + 1}"
        names[index] = f"{name}_{index + 1}" if name.casefold() in seen else name
        seen.add(names[index].casefold())
    return names


def _decimal_mark(table: Table) -> str:
    cells = [cell.strip() for row in table.head for cell in row if not is_moment(cell)]
    points, commas = ([cell for cell in cells if _DECIMAL[mark].fullmatch(cell)] for mark in ".,")
    if any(not _THOUSANDS.fullmatch(cell) and cell.count(",") == 1 for cell in commas) or (
        commas and not points and table.separator != ","
    ):
        return ","
    return "."


def _lvm_step_s(table: Table, preamble: list[str]) -> float | None:
    steps = [table.cells(line)[1:2] for line in preamble if line.startswith("Delta_X")]
    return (
        float(steps[0][0].replace(",", "."))
        if steps and steps[0] and re.fullmatch(r"[\d.,]+([eE][-+]?\d+)?", steps[0][0])
        else None
    )
