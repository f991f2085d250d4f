"""From a table's cells to timed rows of numbers, counting what has to be skipped."""

import itertools
import math
import statistics
from collections import Counter, deque
from collections.abc import Iterator, Sequence

from daemon.errors import InputError
from daemon.logs.cells import number_in
from daemon.logs.columns import listing
from daemon.logs.sorting import Row
from daemon.logs.sources import Progress
from daemon.logs.table import Table
from daemon.logs.times import Timing

_MOST_TIME_S = 1e11
_STEADY_ROWS = 10
_RESTART_STEPS = 5


def parsed_rows(
    table: Table, timing: Timing, indices: Sequence[int | None], progress: Progress, skipped: Counter[str]
) -> Iterator[Row]:
    good = bad = first_bad = 0
    for number, cells in _whole_rows(table, progress, skipped):
        try:
            time_s = timing.of(cells)
            if not abs(time_s) < _MOST_TIME_S or "".join(cells[len(table.names) :]).strip():
                raise ValueError(cells)
            values = _values(cells, indices, table.decimal, skipped)
        except (ValueError, IndexError, OverflowError):
            bad, first_bad = bad + 1, first_bad or number
        else:
            good += 1
            yield Row(time_s, 0, values)
    if good <= bad:
        place = f"line {first_bad} and most others" if bad else "its rows"
        raise InputError(f"{table.path}: cannot read {place}. Check --time and --mox. {listing(table)}")
    skipped[f"skipped as unreadable (in {table.path.name}, first at line {first_bad})"] += bad


def _whole_rows(table: Table, progress: Progress, skipped: Counter[str]) -> Iterator[tuple[int, list[str]]]:
    """A last line with no end is cut off if it has fewer cells, or a shorter last one, than those before it."""
    recent: deque[list[str]] = deque(maxlen=2 * _STEADY_ROWS)
    for number, cells, ended in table.rows(progress):
        if ended or not recent or (len(cells), len(cells[-1])) >= min((len(each), len(each[-1])) for each in recent):
            if len(cells) >= min(len(table.names), 2):  # not a stray message
                recent.append(cells)
            yield number, cells
        else:
            skipped["skipped as cut off"] += 1


def _values(cells: list[str], indices: Sequence[int | None], decimal: str, skipped: Counter[str]) -> list[float]:
    values, unreadable = [], False
    for index in indices:
        try:
            values.append(math.nan if index is None or index >= len(cells) else number_in(cells[index], decimal))
        except ValueError:
            values.append(math.nan)
            unreadable = True
    if unreadable:
        if all(map(math.isnan, values)):
            raise ValueError(cells)
        skipped["had a cell that is no number, taken as missing"] += 1
    return values


def split_at_restarts(rows: Iterator[Row], run: int) -> Iterator[Row]:
    """A logger that reboots counts from the start again, steadily and with new readings. Each such part is a run."""
    ahead = deque(itertools.islice(rows, _STEADY_ROWS))
    opening, previous_s = list(ahead), -math.inf
    while ahead:
        if ahead[0].time_s < previous_s and _starts_again(list(ahead), opening, previous_s):
            run, opening = run + 1, list(ahead)
        previous_s = ahead[0].time_s
        yield ahead.popleft()._replace(run=run)
        ahead.extend(itertools.islice(rows, 1))


def _starts_again(ahead: list[Row], opening: list[Row], previous_s: float) -> bool:
    steps_s = [
        later.time_s - earlier.time_s for part in (opening, ahead) for earlier, later in itertools.pairwise(part)
    ]
    steady = len(ahead) == _STEADY_ROWS and min(steps_s) >= 0 and ahead[-1].time_s < previous_s
    repeated = repr(ahead) == repr(opening)  # NaN equals NaN only as text
    return steady and not repeated and ahead[0].time_s <= opening[0].time_s + _RESTART_STEPS * statistics.mean(steps_s)


def usual_step_s(rows: Iterator[Row]) -> float | None:
    times_s = [row.time_s for row in itertools.islice(rows, 1000)]
    steps_s = [later - earlier for earlier, later in itertools.pairwise(times_s) if later > earlier]
    return statistics.median(steps_s) if steps_s else None
