"""From a row to its time in seconds."""

import itertools
import math
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime

from daemon.errors import InputError
from daemon.logs.cells import is_moment, number_in, with_numeric_date
from daemon.logs.table import Table
from daemon.storage.columns import Columns

_DAY_S = 86_400
_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_UNIT_WORDS = {
    "ms": r"ms|millis\w*|msecs?",
    "us": r"us|µs|micros\w*",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "s": r"s|secs?|seconds?|x_value",
}
_UNIX_S = 5e8  # from 1985 on
_DOUBTFUL_STEP = 20
_SPREADSHEET_DAYS = range(36_526, 54_789)  # their dates from 2000 to 2050
_YEAR_LAST = re.compile(r"\s*(\d{1,2})([-./])(\d{1,2})[-./](\d{4}|\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"\s*(\d{4})[-./](\d{1,2})[-./](\d{1,2})")
_CLOCK = re.compile(
    r"[T ,]*(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?\s*(Z|UTC|[-+]\d\d(?::?\d\d)?)?\s*", re.I
)


@dataclass(frozen=True)
class Timing:
    """`absolute` times can be compared between files. `of` raises ValueError for a row with no time."""

    columns: tuple[int, ...]
    absolute: bool
    of: Callable[[list[str]], float]


def counted(step_s: float) -> Timing:
    rows = itertools.count()
    return Timing((), False, lambda _: next(rows) * step_s)


def timing_of(table: Table, index: int, choices: Columns, all_dates: Callable[[], Iterable[str]]) -> Timing:
    """`all_dates` reads every date of every log, which is only needed if day and month are in doubt."""
    cells = table.column(index)
    if not cells or not is_moment(cells[0]):
        return _numeric(table, index, choices)
    if _CLOCK.fullmatch(cells[0]):
        return Timing((index,), False, _TimeOfDay(index))
    day_first = _day_first(table, cells, all_dates) if choices.day_first is None else choices.day_first
    beside = [
        other for other in (index + 1, index - 1) if other >= 0 and _CLOCK.fullmatch("".join(table.column(other)[:1]))
    ]
    columns = (index, beside[0]) if ":" not in cells[0] and beside else (index,)
    return Timing(columns, True, lambda row: moment_s(" ".join(row[column] for column in columns), day_first))


def moment_s(text: str, day_first: bool = True) -> float:
    """Unix seconds. A time with no zone is taken as UTC: only differences matter."""
    text = with_numeric_date(text)
    if found := _YEAR_FIRST.match(text):
        year, month, day = map(int, found.groups())
    elif found := _YEAR_LAST.match(text):
        first, second, year = int(found[1]), int(found[3]), int(found[4]) + (2000 if len(found[4]) == 2 else 0)
        day, month = (first, second) if day_first else (second, first)
    else:
        raise ValueError(text)
    rest = text[found.end() :]
    return datetime(year, month, day, tzinfo=UTC).timestamp() + (_clock_s(rest) if rest.strip() else 0.0)


def _clock_s(text: str) -> float:
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    hours, minutes, seconds, half, zone = found.groups("")
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    digits = zone[1:].replace(":", "") if zone[:1] in ("+", "-") else "0"
    offset_s = (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60) * (-1 if zone.startswith("-") else 1)
    return hour * 3600 + int(minutes) * 60 + float(seconds.replace(",", ".") or 0) - offset_s


class _TimeOfDay:
    """Clock times with no date. Each falls on the day that puts it nearest the row before."""

    def __init__(self, index: int) -> None:
        self._index = index
        self._last_s: float | None = None

    def __call__(self, row: list[str]) -> float:
        time_s = _clock_s(row[self._index].strip())
        if self._last_s is not None:
            time_s += _DAY_S * round((self._last_s - time_s) / _DAY_S)
        self._last_s = time_s
        return time_s


def _day_first(table: Table, cells: Sequence[str], all_dates: Callable[[], Iterable[str]]) -> bool:
    days: set[tuple[int, int, int]] = set()
    for cell in itertools.chain(cells, all_dates()):
        if not (found := _YEAR_LAST.match(cell)):
            if not days:
                return True
            continue
        first, second = int(found[1]), int(found[3])
        if found[2] == "." or first > 12 or second > 12:
            return second <= 12
        days.add((first, second, int(found[4])))
    if len(days) > 1:  # within one day, the order changes no difference of times
        first, second, _ = (
            min(day for day in days if day[0] != day[1]) if any(a != b for a, b, _ in days) else min(days)
        )
        raise InputError(
            f"{table.path}: its dates, such as {cells[0]!r}, could be {first} {date(2000, max(second, 1), 1):%B} or "
            f"{date(2000, max(first, 1), 1):%B} {second}. Say --day-first or --month-first."
        )
    return True


def _numeric(table: Table, index: int, choices: Columns) -> Timing:
    values = [value for value in numbers_in(table, index) if math.isfinite(value)]
    if not values:
        raise InputError(f"{table.path}: column {table.names[index]!r} holds no times. Give --time or --rate.")
    unit = choices.time_unit or _unit_named(table.names[index])
    scale = _SECONDS_IN[unit] if unit else _unnamed_scale(table, index, values)
    return Timing((index,), abs(values[0]) * scale > _UNIX_S, lambda row: number_in(row[index], table.decimal) * scale)


def _unit_named(name: str) -> str | None:
    words = re.findall(r"x_value|[a-zµ]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return next((unit for unit, names in _UNIT_WORDS.items() if any(re.fullmatch(names, each) for each in words)), None)


def _unnamed_scale(table: Table, index: int, values: list[float]) -> float:
    """Unix time gives its unit away by its size. Anything else is seconds, unless its steps cast doubt on that."""
    for scale in (1e-9, 1e-6, 1e-3, 1.0):
        if _UNIX_S < values[0] * scale < 10 * _UNIX_S:
            return scale
    step = statistics.median([abs(later - earlier) for earlier, later in itertools.pairwise(values)] or [1.0])
    if step >= _DOUBTFUL_STEP:
        unit, meaning = "ms", "milliseconds"
    elif int(values[0]) in _SPREADSHEET_DAYS and step < 1e-3 and table.names[1:2] != ["accel_x"]:
        unit, meaning = "d", "a spreadsheet's days"
    else:
        return 1.0
    raise InputError(
        f"{table.path}: times in column {table.names[index]!r} go up by {step:g}, which could be {meaning} or "
        f"seconds. Say --time-unit {unit} or --time-unit s. Columns found: {', '.join(table.names)}"
    )


def numbers_in(table: Table, index: int) -> list[float]:
    """The head's values in one column, if most of its cells are numbers."""
    cells, values = table.column(index), []
    for cell in cells:
        try:
            values.append(number_in(cell, table.decimal))
        except ValueError:
            continue
    return values if 2 * len(values) > len(cells) else []
