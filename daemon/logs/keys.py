"""Long tables: the columns that say which sensor a row belongs to, and the labels that they give."""

import itertools
import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from daemon.errors import InputError
from daemon.logs.names import Kind, kind_of, names_key, names_unit, names_value, words
from daemon.logs.sheet import EMPTY, MOST_WORDS, NUMBER, OTHER_TEXT, Chunk, Sheet
from daemon.logs.spool import Floats, Indices
from daemon.logs.table import tidy_name

_MOST_TAKING_TURNS = 64
_SMOOTHER = 5  # a noisy signal that is split at a threshold gets 3 times smoother
_MOST_TELLING = ("field", "entity id")
_NEVER = (Kind.HEATER, Kind.REFERENCE, Kind.TIME, Kind.TEMPERATURE, Kind.HUMIDITY)

Key = tuple[str, ...]  # a row's cells in the key columns
_Part = TypeVar("_Part", bound=Hashable)


def key_columns(sheet: Sheet, spoken_for: Collection[int]) -> list[int]:
    """Those that are named as such, and those whose values take turns or each go over the same time."""
    names, first = sheet.table.names, next(sheet.chunks(), None)
    if first is None:
        return []
    free = set(range(len(names))) - {*spoken_for, *sheet.timing.columns, *sheet.other_times}
    free = {index for index in free if not (names_unit(names[index]) or names_value(names[index]))} | (
        free & {index for index, name in enumerate(names) if names_key(name)}
    )
    labels = [index for index in sorted(free) if _holds_labels(sheet, first, index)]
    anonymous = any(map(names_value, names))
    rewinding = _rewinding(sheet, labels)
    return [
        index
        for index in labels
        if (_is_named(sheet, first, index, anonymous, index in rewinding) or _takes_turns(sheet, first, index))
        or (index in rewinding and sheet.timing.clock == "unix" and sheet.words[index].known[OTHER_TEXT + 1 :])
        or (index in rewinding and words(names[index]) in ("id", "node", "device", "table", "name"))
    ]


def rows_by_key(sheet: Sheet, chunk: Chunk, columns: Sequence[int]) -> Iterator[tuple[Key, Indices]]:
    """In the order in which the keys first occur."""
    if not columns:
        yield (), np.arange(len(chunk.time_s))
        return
    combined = np.zeros(len(chunk.time_s), np.intp)
    for index in columns:
        if (chunk.tags[:, index] == OTHER_TEXT).any():
            raise too_many_keys(sheet, index)
        combined = np.unique(combined * len(combined) + _codes(chunk, index), return_inverse=True)[1]
    order = np.argsort(combined, kind="stable")
    for rows in sorted(np.split(order, 1 + np.flatnonzero(np.diff(combined[order]))), key=lambda rows: int(rows[0])):
        yield tuple(sheet.text(k, chunk.values[rows[0], k], chunk.tags[rows[0], k]) for k in columns), rows


def too_many_keys(sheet: Sheet, index: int) -> InputError:
    name = sheet.table.names[index]
    return InputError(
        f"{sheet.table.path}: column {name!r} names over {MOST_WORDS} sensors. Export fewer, or say "
        "--sensor-column none if it does not name sensors."
    )


def label_part(column: str, cell: str) -> str:
    """A bare number gets its column's first word: 0 under `sensor_index` is sensor0."""
    if re.fullmatch(r"-?[\d.]+", cell):
        word = (words(column.rpartition(".")[2]).split() or ["sensor"])[0]
        return f"{word}_{cell}" if word[-1].isdigit() else word + cell
    return tidy_name(cell.replace(",", " "))


def fewest_parts(rows: Sequence[dict[_Part, str]], pairs: Sequence[tuple[int, int]], order: list[_Part]) -> list[_Part]:
    """The parts that still tell each pair of rows apart, once as many as can be are dropped in this order."""
    kept = list(order)
    for part in order:
        rest = [each for each in kept if each != part]
        labels = [tuple(row.get(each) for each in rest) for row in rows]
        if all(labels[one] != labels[other] for one, other in pairs):
            kept = rest
    return kept


def labels_of(keys: Sequence[dict[str, str]]) -> list[str]:
    """For distinct keys, each by column name, the shortest labels that differ. One key alone needs none."""
    columns = list(dict.fromkeys(name for key in keys for name in key))
    order = sorted(columns, key=lambda name: (names_key(name), words(name) in _MOST_TELLING, -columns.index(name)))
    kept = fewest_parts(keys, list(itertools.combinations(range(len(keys)), 2)), order)
    return [".".join(label_part(name, key[name]) for name in columns if name in kept and key.get(name)) for key in keys]


def _codes(chunk: Chunk, index: int) -> Indices:
    """Equal for equal cells."""
    return np.unique(_cells(chunk, index), return_inverse=True)[1]


def _cells(chunk: Chunk, index: int) -> np.ndarray:
    return np.asarray(np.nan_to_num(chunk.values[:, index]) + 1j * chunk.tags[:, index])


def _holds_labels(sheet: Sheet, first: Chunk, index: int) -> bool:
    """Text, or a few whole numbers, beside some column of numbers."""
    name, values = sheet.table.names[index], first.values[:, index]
    numbers, kind = values[np.isfinite(values)], kind_of(name, None)
    if kind in _NEVER or (np.isnan(np.delete(first.values, index, axis=1)).all() and not names_key(name)):
        return False
    if 2 * len(numbers) <= (first.tags[:, index] != EMPTY).sum() or not len(numbers):
        return True
    whole = bool((numbers == np.rint(numbers)).all() and (first.tags[np.isfinite(values), index] == NUMBER).all())
    few = len(np.unique(numbers)) <= min(_MOST_TAKING_TURNS, max(len(numbers) // 2, 1))
    return whole and few and (kind in (Kind.COUNTER, Kind.UNKNOWN) or names_key(name))


def _is_named(sheet: Sheet, first: Chunk, index: int, anonymous: bool, rewinding: bool) -> bool:
    """Numbers under a bare `sensor` or `channel` may be its readings, unless they behave as labels."""
    name, values = sheet.table.names[index], first.values[:, index]
    if np.isnan(values).all():
        return names_key(name) or (anonymous and words(name) in ("name", "type", "key", "id", "tag", "tags", "device"))
    constant = bool(np.nanmin(values) == np.nanmax(values) < _MOST_TAKING_TURNS)
    return names_key(name) and (" " in words(name) or constant or rewinding or _turns(_codes(first, index)) > 0.9)


def _turns(codes: Indices) -> float:
    """The share of rows that differ from the row before."""
    return float(np.mean(codes[1:] != codes[:-1])) if len(codes) > 1 else 0.0


def _takes_turns(sheet: Sheet, first: Chunk, index: int) -> bool:
    """Its values alternate, and either it is text that does so in every row, or readings alternate with it."""
    filled = first.tags[:, index] != EMPTY
    codes, values = _codes(first, index)[filled], first.values[filled]
    distinct = len(np.unique(codes))
    if not 2 <= distinct <= min(_MOST_TAKING_TURNS, len(codes) // 3) or _turns(codes) < 1 / 3:
        return False
    if (
        np.isnan(values[:, index]).all()
        and _turns(codes) > 0.9
        and kind_of(sheet.table.names[index], None) != Kind.STATUS
    ):
        return True
    order = np.argsort(codes, kind="stable")
    for other in set(range(values.shape[1])) - {index}:
        within = _usual_change(values[order, other], np.diff(codes[order]) == 0)
        across = _usual_change(values[:, other], np.diff(codes) != 0)
        if _SMOOTHER * within < across and len(np.unique(values[:, other])) > 2 * distinct:
            return True
    return False


def _usual_change(values: Floats, counted: np.ndarray) -> float:
    changes = np.abs(np.diff(np.where(np.isfinite(values), values, np.nan)))[counted]
    return float(np.median(changes[np.isfinite(changes)])) if np.isfinite(changes).any() else np.nan


def _rewinding(sheet: Sheet, columns: Sequence[int]) -> set[int]:
    """The columns that change whenever the time turns back to go over the same stretch, and seldom otherwise."""
    changes, with_turn = np.zeros(len(columns)), np.zeros(len(columns))
    last_s, last_cells, direction = np.empty(0), np.empty((0, len(columns))), 0.0
    for chunk in sheet.chunks() if columns else ():
        time_s = np.concatenate([last_s, chunk.time_s])
        cells = np.concatenate([last_cells, np.column_stack([_cells(chunk, index) for index in columns])])
        steps_s, changed = np.diff(time_s), cells[1:] != cells[:-1]
        direction = direction or float(np.sign(np.sign(steps_s).sum()))
        changes += changed.sum(axis=0)
        with_turn += changed[steps_s * direction < 0].sum(axis=0)
        last_s, last_cells = time_s[-1:], cells[-1:]
    seldom = 3 * changes < sheet.rows
    return {index for index, rewinds in zip(columns, seldom & (2 * with_turn > changes), strict=True) if rewinds}
