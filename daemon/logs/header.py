"""Naming a table's columns, from the lines above its data."""

import re

from daemon.logs.cells import is_moment, is_value
from daemon.logs.table import ARDUINO_STAMP, LABEL, Table
from daemon.text import printable

_UNIT = re.compile(r"[(\[].*[)\]]|[-=]+|[mkMµ]?(s|V|[Oo]hms?|Ω|g)|ppm|°?C|%(RH)?")
_LONGEST_NAME = 100


def name_columns(table: Table, above: list[str], first_line: str, width: int) -> None:
    names: list[str] = []
    if table.labelled:
        cells = Table(table.path, table.separator).cells(first_line)
        names = [found[1] if (found := LABEL.fullmatch(cell)) else "" for cell in cells]
    elif line := _header_line(table, above, width):
        names, table.header = _names_in(table, line), table.cells(line)
        if table.separator == " " and len(names) == width - 1 and all(map(is_moment, table.head[0][:2])):
            names.insert(0, "date")  # one name over a date and a time
    table.names = _distinct([*names, *[""] * (width - len(names))])


def _header_line(table: Table, above: list[str], width: int) -> str | None:
    """The nearest that names most of the columns. A row of units counts only if there is nothing better."""
    filled = sum(bool(table.column(index)) for index in range(width))
    candidates = []
    for line in reversed(above):
        names = [name for name in _names_in(table, line) if name and not is_value(name)]
        if max(filled - 1, min(filled, 2)) <= len(names) <= (width + 2 if table.separator == " " else 4 * width):
            candidates.append((all(map(_UNIT.fullmatch, names)), line))
    return min(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _names_in(table: Table, line: str) -> list[str]:
    names = [cell.strip() for cell in table.cells(line.lstrip(" ").lstrip("#%/ "))]
    if ARDUINO_STAMP.match(line):
        names[0] = "received"
    if table.separator == " ":  # in `t (s)  a (V)`, a unit belongs to the name before it
        names = re.sub(r"\t([(\[])", r" \1", "\t".join(names)).split("\t")
    return names


def _distinct(names: list[str]) -> list[str]:
    distinct: list[str] = []
    for number, name in enumerate(names, 1):
        name = printable(" ".join(name.split()))[:_LONGEST_NAME] or f"col{number}"
        distinct.append(f"{name}_{number}" if name.casefold() in map(str.casefold, distinct) else name)
    return distinct
