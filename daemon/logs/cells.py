"""What one cell of a log holds."""

import math
import re
import unicodedata

_MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nil", "-", "--", "?", "\u2013", "\u2014", "ovf", "#nv"}
)
_MOMENT = re.compile(r"\d{4}[-./]\d\d?[-./]\d|\d{1,4}[-./]\d{1,2}[-./]\d{2,4}|\d{1,2}:\d\d")
_WHOLE_MOMENT = re.compile(r"[-./\d]*[T ,]*([\d:]+([.,]\d+)?)? ?([AaPp][Mm]|Z|UTC|[-+][\d:]+)?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_NAMED_DATES = [
    re.compile(rf"\s*(?:[a-z]{{3,9}},? )?{order},?[ -](?P<year>\d{{4}}|\d\d(?!:))", re.IGNORECASE)
    for order in (rf"(?P<day>\d\d?)[ -]{_MONTH}", rf"{_MONTH} (?P<day>\d\d?)")
]
_UNIT = re.compile(r"(?<=\d) ?(s|m?V|ppm|[Oo]hms?|Ω|°?C|%(RH)?|g)$")  # none of them scales the number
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
    cell = _UNIT.sub("", unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("\u2212", "-"))
    if cell.lower() in _MISSING:
        return math.nan
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal}]", "", cell)
    elif decimal == "," and "." in cell:
        raise ValueError(cell)
    return float(cell.replace(decimal, "."))


def is_moment(cell: str) -> bool:
    return bool(_MOMENT.match(with_numeric_date(cell).strip()))


def is_whole_moment(cell: str) -> bool:
    """Not one with the rest of its line still attached."""
    return bool(_WHOLE_MOMENT.fullmatch(with_numeric_date(cell)))


def with_numeric_date(cell: str) -> str:
    """`4 Mar 2026` and `March 4, 2026` become 2026-3-4."""
    for pattern in _NAMED_DATES:
        if found := pattern.match(cell):
            year, month = f"20{found['year']}"[-4:], _MONTHS.index(found["month"].lower()) + 1
            return f"{year}-{month}-{found['day']}{cell[found.end() :]}"
    return cell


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
