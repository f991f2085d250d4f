"""What one cell of a log holds."""

import math
import re

_MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nil", "-", "--", "?", "\u2013", "\u2014", "ovf", "#nv"}
)
_MOMENT = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{2,4}|\d{1,2}:\d\d")
_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}([,' \xa0\u202f\u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?\d{1,3}([.' \xa0\u202f\u2019]\d{3})+(,\d*)?"),
}


def number_in(cell: str, decimal: str) -> float:
    """NaN if the cell is marked as missing; ValueError if it holds anything else that is no number."""
    if decimal == "." or "." not in cell:
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    cell = cell.strip().lstrip("'").replace("\u2212", "-")
    if cell.lower() in _MISSING:
        return math.nan
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal}]", "", cell)
    elif decimal == "," and "." in cell:
        raise ValueError(cell)
    return float(cell.replace(decimal, "."))


def is_moment(cell: str) -> bool:
    return bool(_MOMENT.match(cell.strip()))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_value(cell: str) -> bool:
    """A number, with either decimal mark, or a date or time."""
    for decimal in ".,":
        try:
            return not math.isnan(number_in(cell, decimal))
        except ValueError:
            continue
    return is_moment(cell)
