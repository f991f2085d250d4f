"""Rows put in time order on disk, so that a log of any length and disorder needs little memory."""

import itertools
import math
import sqlite3
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from daemon.errors import MoxdError

_COARSE_SHARE = 1.5
_MOST_SHARING_A_TIME = 10_000


class Row(NamedTuple):
    time_s: float
    run: int  # logs whose clocks each start afresh are separate runs
    values: list[float]


class SortedRows:
    """A temporary SQLite file, about the size of the chosen columns, that goes when this closes."""

    def __init__(self, tally: Counter[str]) -> None:
        self._tally = tally
        self._store = sqlite3.connect("")
        self._store.execute("PRAGMA journal_mode = OFF")
        self._store.execute("CREATE TABLE rows (time_s REAL, run INTEGER, cells BLOB)")
        self._store.execute("CREATE INDEX by_time ON rows (time_s)")

    def add(self, rows: Iterable[Row]) -> None:
        packed = ((time_s, run, array("d", values).tobytes()) for time_s, run, values in rows)
        self._execute_many("INSERT INTO rows VALUES (?, ?, ?)", packed)

    def shift(self, run: int, by_s: float) -> None:
        self._execute_many("UPDATE rows SET time_s = time_s + ? WHERE run = ?", [(by_s, run)])

    def __len__(self) -> int:
        return int(self._store.execute("SELECT COUNT(*) FROM rows").fetchone()[0])

    def __iter__(self) -> Iterator[Row]:
        """Rows that share a time are merged; or spread out, if the clock is simply coarser than the sampling."""
        coarse, step_s = self._clock_is_coarse(), math.inf
        ordered = self._store.execute("SELECT time_s, run, cells FROM rows ORDER BY time_s, rowid")
        groups = (
            list(itertools.islice(group, _MOST_SHARING_A_TIME))
            for _, group in itertools.groupby(ordered, lambda row: row[0])
        )
        for group, following in itertools.pairwise(itertools.chain(groups, [[]])):
            time_s, run, _ = group[0]
            rows = [array("d", cells).tolist() for _, _, cells in group]
            if coarse:
                step_s = min(following[0][0] - time_s, step_s) if following else min(step_s, 1.0)
                yield from (Row(time_s + step_s * k / len(rows), run, values) for k, values in enumerate(rows))
            else:
                self._tally["merged with another of the same time"] += len(rows) - 1
                yield Row(time_s, run, rows[0] if len(rows) == 1 else list(map(_mean, *rows)))

    def as_added(self) -> Iterator[Row]:
        for time_s, run, cells in self._store.execute("SELECT time_s, run, cells FROM rows ORDER BY rowid"):
            yield Row(time_s, run, array("d", cells).tolist())

    def close(self) -> None:
        self._store.close()

    def _clock_is_coarse(self) -> bool:
        query = "SELECT time_s, cells FROM rows ORDER BY time_s, rowid LIMIT 3000"
        sample = [
            (time_s, cells) for time_s, cells in self._store.execute(query) if not math.isnan(array("d", cells)[0])
        ]
        return len(set(sample)) > _COARSE_SHARE * len({time_s for time_s, _ in sample})

    def _execute_many(self, statement: str, rows: Iterable[tuple[object, ...]]) -> None:
        try:
            self._store.executemany(statement, rows)
        except sqlite3.Error as error:
            raise MoxdError(f"cannot sort the log: {error}. Point TMPDIR at a disk with more room.") from None


def _mean(*values: float) -> float:
    known = {value for value in values if not math.isnan(value)}
    return sum(known) / len(known) if known else math.nan
