"""The forward filter in a sensor's own terms: responses in, the response it will settle at out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters._jit import helper, kernel
from filters._records import Floats, Table, table, table_of
from filters.aslds.forward import MOST_COMPONENTS, Track, advance, summarise
from filters.sensor import SensorModel, coverage_of, coverage_per_response, response_of


class Settled(NamedTuple):
    """Where each reading is heading, as a response; NaN until there has been a reading."""

    response: Floats
    deviation: Floats
    p_rise: Floats


def new_settled(shape: int | tuple[int, int]) -> Settled:
    return Settled(np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape, np.nan))


def new_tracks(count: int, components: int, hard_switching: bool = False) -> Table:
    if not 1 <= components <= MOST_COMPONENTS:
        raise ValueError(f"components must be from 1 to {MOST_COMPONENTS}, not {components}")
    tracks = table(Track, count)
    tracks["components"], tracks["hard_switching"] = components, hard_switching
    return tracks


@helper
def take_response(track: Track, model: SensorModel, time_s: float, response: float) -> None:
    coverage = coverage_of(model, response)
    advance(track, model, time_s, coverage, (model.reading_noise * coverage_per_response(model, coverage)) ** 2)


@helper
def settled_of(track: Track, model: SensorModel) -> tuple[float, float, float]:
    if track.alive == 0:
        return math.nan, math.nan, math.nan
    coverage, variance, p_rise = summarise(track)
    return response_of(model, coverage), math.sqrt(variance) / coverage_per_response(model, coverage), p_rise


@kernel
def _filter(
    tracks: Table, models: Table, time_s: Floats, responses: Floats, settled: Floats, deviation: Floats, p_rise: Floats
) -> None:
    """`responses` and the three results have a row for each time and a column for each channel."""
    for i in range(len(tracks)):
        track, model = tracks[i], models[i]
        for k in range(len(time_s)):
            take_response(track, model, time_s[k], responses[k, i])
            settled[k, i], deviation[k, i], p_rise[k, i] = settled_of(track, model)


class LagFilter:
    """The aSLDS for several channels, one sample at a time."""

    def __init__(self, models: Sequence[SensorModel], components: int = 1) -> None:
        self._models = table_of(models)
        self._tracks = new_tracks(len(models), components)
        self._time_s = np.zeros(1)
        self._rows = new_settled((1, len(models)))
        self._settled = Settled(*(rows[0] for rows in self._rows))

    def step(self, time_s: float, responses: Floats) -> Settled:
        """NaN marks a missing response. The result's arrays are reused by the next step."""
        self._time_s[0] = time_s
        _filter(self._tracks, self._models, self._time_s, responses[None], *self._rows)
        return self._settled

    def restart(self, channel: int) -> None:
        """Forget a channel's past, as after a new baseline or a long fault."""
        self._tracks["alive"][channel] = 0


def filter_lag(
    model: SensorModel, time_s: Floats, response: Floats, *, components: int = 1, hard_switching: bool = False
) -> Settled:
    """The forward filter over one channel's whole record. `hard_switching` gives the paper's baseline."""
    if len(time_s) != len(response):
        raise ValueError(f"{len(time_s)} times for {len(response)} responses")
    settled = new_settled((len(time_s), 1))
    tracks, column = new_tracks(1, components, hard_switching), np.array(response, np.float64)[:, None]
    _filter(tracks, table_of([model]), np.ascontiguousarray(time_s, np.float64), column, *settled)
    return Settled(*(rows[:, 0] for rows in settled))
