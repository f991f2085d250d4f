"""The forward filter over a whole record, then Expectation Correction back through it."""

import math
from typing import Annotated

import numpy as np

from filters._jit import helper, kernel
from filters._records import Floats, Record, Table, table, table_of
from filters.aslds.backward import Factor, factorise, log_density, pull_back
from filters.aslds.component import Component, absorb, predict
from filters.aslds.forward import RECOVERY, RISE, Track, set_step, stay_chance
from filters.aslds.live import Settled, new_settled, new_tracks, settled_of, take_response
from filters.sensor import SensorModel


class _Moment(Record):
    """What the backward pass needs of one forward step."""

    started: bool
    process_noise: float
    trend_noise: float
    belief: Annotated[Table, Component, (2,)]


class _Scratch(Record):
    predicted: Component
    factor: Factor
    pairs: Annotated[Table, Component, (2, 2)]  # by phase now, and phase next


@helper
def _remember(track: Track, moment: _Moment) -> None:
    moment.started = track.alive > 0
    moment.process_noise, moment.trend_noise = track.process_noise, track.trend_noise
    for phase in (RISE, RECOVERY):
        moment.belief[phase] = track.belief[phase, 0]
        for k in range(1, track.alive):
            absorb(moment.belief[phase], track.belief[phase, k])


@helper
def _step_back(track: Track, model: SensorModel, now: _Moment, following: _Moment, scratch: _Scratch) -> None:
    """`track.belief` goes from the smoothed belief of the following step to that of this one."""
    track.trend_noise = following.trend_noise
    for next_phase in (RISE, RECOVERY):
        later, motion = track.belief[next_phase, 0], track.motion[next_phase]
        for phase in (RISE, RECOVERY):
            filtered, pair = now.belief[phase], scratch.pairs[phase, next_phase]
            predict(filtered, motion, following.process_noise, scratch.predicted)
            factorise(scratch.predicted.cov, scratch.factor)
            pull_back(filtered, motion, scratch.predicted, scratch.factor, later, pair)
            staying = stay_chance(track, model, phase, filtered.trend)
            chance = staying if phase == next_phase else 1 - staying
            correction = log_density(scratch.factor, scratch.predicted, later)
            pair.log_weight = filtered.log_weight + math.log(chance) + correction
        from_rise, from_recovery = scratch.pairs[RISE, next_phase], scratch.pairs[RECOVERY, next_phase]
        rescale = later.log_weight - np.logaddexp(from_rise.log_weight, from_recovery.log_weight)
        from_rise.log_weight += rescale
        from_recovery.log_weight += rescale
    for phase in (RISE, RECOVERY):
        track.belief[phase, 0] = scratch.pairs[phase, RISE]
        absorb(track.belief[phase, 0], scratch.pairs[phase, RECOVERY])


@kernel
def _smooth(
    tracks: Table, models: Table, moments: Table, scratch: Table, time_s: Floats, response: Floats, out: Floats
) -> None:
    track, model, last = tracks[0], models[0], len(time_s) - 1
    for k in range(len(time_s)):
        take_response(track, model, time_s[k], response[k])
        _remember(track, moments[k])
    track.alive = 1
    for phase in (RISE, RECOVERY):
        track.belief[phase, 0] = moments[last].belief[phase]
    for k in range(last, -1, -1):
        if not moments[k].started:
            return
        if k < last:
            set_step(track, model, time_s[k + 1] - time_s[k])
            _step_back(track, model, moments[k], moments[k + 1], scratch[0])
        out[0, k], out[1, k], out[2, k] = settled_of(track, model)


def smooth_lag(model: SensorModel, time_s: Floats, response: Floats, *, components: int = 1) -> Settled:
    """Like `filter_lag`, but each estimate also uses the readings after it. Dead time is not removed."""
    if len(time_s) != len(response):
        raise ValueError(f"{len(time_s)} times for {len(response)} responses")
    out = np.array(new_settled(len(time_s)))
    if len(time_s):
        state = new_tracks(1, components), table_of([model]), table(_Moment, len(time_s)), table(_Scratch)
        _smooth(*state, np.ascontiguousarray(time_s, np.float64), np.ascontiguousarray(response, np.float64), out)
    return Settled(*out)
