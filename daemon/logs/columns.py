"""Which column is which: as the user says, or as the names and values suggest."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from daemon.errors import InputError, suggestion
from daemon.logs.cells import is_moment
from daemon.logs.table import Table
from daemon.logs.times import numbers_in
from daemon.storage.columns import Columns, Signal

_TIME = re.compile(
    r"(t|x_value|ms|zeit|tiempo|temps|sec(ond)?s?|millis\w*|elapsed.*)(\W.*|_m?s)?|.*(time|date|epoch).*"
)
_TEMPERATURE = re.compile(r"(.*[ _])?(temp(?!s\b)\w*|celsius)(\W.*)?|t(_?\d)? ?[(\[](deg ?c?|°c|c)[)\]]")
_HUMIDITY = re.compile(r"(.*[ _%])?(rh|hum|humid\w*|percent_rh)([\W_].*)?|.*[(\[]% ?r\.?h\.?[)\]]")
_OTHER = re.compile(
    r"x_value.*|comment|index|seq|row|sample|stage|no\.?|ref\w*|tru\w+|pid\w*|set_?point\w*|wdir.*|wspd.*"
)
_KLIPPER = ["time", "accel_x", "accel_y", "accel_z"]
_SCALES = {"ppb": 1e-3, "kohm": 1e3, "kohms": 1e3, "kω": 1e3}
_SIGNALS: dict[Signal, str] = {
    "ppm": r"pp[mb]",
    "ohms": r"k?ohms?|k?ω|rs|resistance",
    "siemens": r"siemens|conductance",
    "volts": r"m?v|volts?|voltage",
    "counts": r"counts?|adc|raw",
}


@dataclass(frozen=True)
class Roles:
    """Column indices, or None for a column that this file lacks."""

    mox: list[int | None]
    accel: list[int | None]
    reference: int | None
    temperature: int | None
    humidity: int | None

    @property
    def all(self) -> list[int | None]:
        return [*self.mox, *self.accel, self.reference, self.temperature, self.humidity]


def find_column(table: Table, wanted: str | None) -> int | None:
    """By name in any letter case, by name without its unit, or by number from 1."""
    if wanted is None:
        return None
    for tidy in (str.strip, _folded, lambda name: _folded(re.sub(r"\s*[(\[].*", "", name))):
        if len(found := [index for index, name in enumerate(table.names) if tidy(name) == tidy(wanted)]) == 1:
            return found[0]
    number = wanted.strip().removeprefix("col")
    return int(number) - 1 if number.isdecimal() and 1 <= int(number) <= len(table.names) else None


def missing_column(table: Table, wanted: str, option: str) -> InputError:
    hint = suggestion(wanted, table.names)
    near = f" {hint[0].upper()}{hint[1:]}" if hint.endswith("?") else ""
    return InputError(f"{table.path}: no column {wanted!r} for {option}.{near} {listing(table)}")


def listing(table: Table) -> str:
    return "Columns found: " + ", ".join(f"{number}={name}" for number, name in enumerate(table.names, 1))


def time_column(table: Table, choices: Columns) -> int | None:
    """None if rows are to be counted instead."""
    if choices.rate_hz:
        return None
    if (chosen := find_column(table, choices.time)) is not None:
        return chosen
    filled = [index for index in range(len(table.names)) if table.column(index)]
    moments = [index for index in filled if is_moment(table.column(index)[0])]
    dated = [index for index in moments if not re.match(r"\d+:", table.column(index)[0])]
    named = [index for index in filled if _TIME.fullmatch(_folded(table.names[index])) and numbers_in(table, index)]
    # A serial monitor's stamps say when lines arrived; the device's own clock is better, if it sent one.
    if found := dated or named or moments:
        return found[0]
    if table.sample_step_s:
        return None
    if filled and not table.header and _counts_up(numbers_in(table, filled[0])):
        return filled[0]
    raise InputError(f"{table.path}: no column looks like the time. Give --time COL or --rate HZ. {listing(table)}")


def complete_choices(table: Table, choices: Columns, reference: str | None, timing: Sequence[int]) -> Columns:
    """Fill in what the user left unsaid, from the first file that has sensors."""
    names = [_folded(name) for name in table.names]
    found: dict[str, object] = {}
    if names == _KLIPPER:
        found = {"accel_unit": "mm/s2"} | ({} if choices.mox else {"accel": table.names[1:]})
    taken = {*timing, *(find_column(table, name) for name in (reference, *(choices.mox or ()), *(choices.accel or ())))}
    numeric = [index for index in range(len(names)) if index not in taken and numbers_in(table, index)]
    for key, pattern, least, most in (("temperature", _TEMPERATURE, -50, 90), ("humidity", _HUMIDITY, 0, 105)):
        matching = [index for index in numeric if pattern.fullmatch(names[index])]
        plausible = [index for index in matching if all(least <= value <= most for value in numbers_in(table, index))]
        found[key] = table.names[plausible[0]] if plausible else None
        matching.append(find_column(table, getattr(choices, key)) or -1)
        numeric = [index for index in numeric if index not in matching]
    if not (choices.accel or "accel" in found):
        found["mox"] = [
            table.names[index]
            for index in numeric
            if not (_OTHER.fullmatch(names[index]) or _TIME.fullmatch(names[index]))
        ]
    return choices.over(Columns.model_validate(found))


def signal_named(names: Sequence[str]) -> Signal | None:
    """The unit that the columns' names give, if they agree."""
    words = list(map(_words, names))
    for signal, pattern in _SIGNALS.items():
        if all(any(re.fullmatch(pattern, word) for word in each) for each in words):
            return signal
    return None


def scale_named(name: str) -> float:
    """What turns a column into ohms or ppm, if its name gives a multiple of either."""
    return next((_SCALES[word] for word in _words(name) if word in _SCALES), 1.0)


def roles_in(table: Table, choices: Columns, reference: str | None, timing: Sequence[int]) -> Roles:
    reference_index = find_column(table, reference)

    def sensor(name: str) -> int | None:
        index = find_column(table, name)
        return None if index == reference_index or index in timing else index

    climate = (find_column(table, name) for name in (choices.temperature, choices.humidity))
    return Roles(
        list(map(sensor, choices.mox or ())), list(map(sensor, choices.accel or ())), reference_index, *climate
    )


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", name.casefold())


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _counts_up(values: list[float]) -> bool:
    """Steadily enough to be a clock, in either direction, and not a sensor that happens to rise."""
    ordered = sorted(set(values))
    steps = sorted(later - earlier for earlier, later in itertools.pairwise(ordered))
    signs = [later > earlier for earlier, later in itertools.pairwise(values) if later != earlier]
    one_way = max(signs.count(True), signs.count(False)) >= 0.9 * len(signs)
    return len(steps) >= 2 and one_way and steps[len(steps) * 3 // 4] <= 2.1 * steps[len(steps) // 4]
