"""The Gaussian-sum forward filter: branch every component into both phases, then merge back to a few."""

import math
from typing import Annotated

from filters._jit import helper
from filters._records import Record, Table
from filters.aslds.component import Component, absorb, correct, expected_reading, predict
from filters.aslds.dynamics import Motion, discretise
from filters.sensor import SensorModel

RISE, RECOVERY = 0, 1
MOST_COMPONENTS = 8

_PAPER_STEP_S = 0.25
_SWITCH_CHANCE = 0.1  # 1 - p in the paper, for one of its steps
_HOLE_SIGMAS, _SLOPE_SIGMAS = 1.0, 0.25
_LOGISTIC_PER_SIGMA = 1.7  # makes the logistic function match the normal distribution
_IMPOSSIBLE = 1e-300
_SAME_STEP = 1e-3
_SURPRISE_S = 0.5
_CALM_SURPRISE = 2.5
_INPUT_PRIOR = 0.1


class Track(Record):
    """One channel's filter. `belief[phase]` holds `alive` components, at most `components`."""

    components: int
    hard_switching: bool
    alive: int
    time_s: float
    step_s: float
    steady_chance: float
    surprise_kept: float
    surprise: float
    process_noise: float
    trend_noise: float
    motion: Annotated[Table, Motion, (2,)]
    belief: Annotated[Table, Component, (2, MOST_COMPONENTS)]
    branches: Annotated[Table, Component, (2, 2 * MOST_COMPONENTS)]


@helper
def advance(track: Track, model: SensorModel, time_s: float, coverage: float, variance: float) -> None:
    """Move to `time_s` and take one reading, which is NaN if it is missing."""
    if track.alive == 0:
        if not math.isnan(coverage):
            _start(track, model, time_s, coverage, variance)
        return
    set_step(track, model, time_s - track.time_s)
    track.time_s = time_s
    if not math.isnan(coverage):
        track.trend_noise = math.sqrt(variance) / max(model.trend_s, track.step_s)
    track.process_noise = _process_noise(track, model, coverage, variance)
    _branch(track, model, coverage, variance)
    for phase in (RISE, RECOVERY):
        _collapse(track, phase)
    track.alive = min(2 * track.alive, track.components)
    _rebase_weights(track)


@helper
def summarise(track: Track) -> tuple[float, float, float]:
    """The input's mean and variance over the whole mixture, and the probability of rise."""
    origin = track.belief[RISE, 0].input
    total = rising = first = second = 0.0
    for phase in (RISE, RECOVERY):
        for k in range(track.alive):
            component = track.belief[phase, k]
            weight, offset = math.exp(component.log_weight), component.input - origin
            total += weight
            rising += weight if phase == RISE else 0.0
            first += weight * offset
            second += weight * (component.cov.ii + offset * offset)
    return origin + first / total, max(second / total - (first / total) ** 2, 0.0), rising / total


@helper
def set_step(track: Track, model: SensorModel, step_s: float) -> None:
    step_s = max(step_s, 1e-6)
    if abs(step_s - track.step_s) > _SAME_STEP * step_s:
        track.step_s = step_s
        track.steady_chance = 1 - _SWITCH_CHANCE * min(step_s / _PAPER_STEP_S, 1.0)
        track.surprise_kept = math.exp(-step_s / _SURPRISE_S)
        for phase in (RISE, RECOVERY):
            phase_s = model.rise_s if phase == RISE else model.recovery_s
            discretise(phase_s, model.tail_s, model.trend_s, step_s, track.motion[phase])


@helper
def stay_chance(track: Track, model: SensorModel, phase: int, trend: float) -> float:
    """The paper's table 1: a trend against the previous phase makes staying less likely, by a sigmoid.

    The sigmoid goes all the way to zero. Short of that, the likelihood can hold the filter in a "rise"
    towards an input below the reading, for most of a recovery.
    """
    against = -trend if (phase == RISE) == (model.slope > 0) else trend
    if track.hard_switching:
        return 0.0 if against > 0 else 1.0
    excess = (against / track.trend_noise - _HOLE_SIGMAS) / _SLOPE_SIGMAS
    return track.steady_chance / (1 + math.exp(min(max(excess, -50.0), 600.0)))


@helper
def _start(track: Track, model: SensorModel, time_s: float, coverage: float, variance: float) -> None:
    """Both phases alike: the sensor is taken as roughly settled."""
    track.alive, track.time_s, track.surprise = 1, time_s, 0.0
    track.trend_noise = math.sqrt(variance) / model.trend_s
    for phase in (RISE, RECOVERY):
        first = track.belief[phase, 0]
        first.log_weight = first.trend = 0.0
        first.fast = first.tail = first.input = coverage
        p = first.cov
        p.ff = p.ft = p.fi = p.tt = p.ti = variance
        p.ii = variance + (_INPUT_PRIOR * coverage) ** 2
        p.df = p.dt = p.di = 0.0


@helper
def _process_noise(track: Track, model: SensorModel, coverage: float, variance: float) -> float:
    """More where there is more gas to swirl, and much more while innovations keep to one side."""
    if model.turbulent_noise == 0 and model.step_boost == 0:
        return model.calm_noise
    phase = RISE if track.belief[RISE, 0].log_weight >= track.belief[RECOVERY, 0].log_weight else RECOVERY
    likeliest, ahead = track.belief[phase, 0], track.branches[phase, 0]
    steady = model.calm_noise + model.turbulent_noise * likeliest.input**2
    if math.isnan(coverage):
        return float(steady)
    predict(likeliest, track.motion[phase], steady, ahead)
    mean, spread = expected_reading(ahead, model.tail_share)
    kept = track.surprise_kept
    track.surprise = kept * track.surprise + (coverage - mean) * math.sqrt((1 - kept**2) / (spread + variance))
    return float(steady * (1 + model.step_boost * max(track.surprise**2 - _CALM_SURPRISE**2, 0.0)))


@helper
def _branch(track: Track, model: SensorModel, coverage: float, variance: float) -> None:
    alive = track.alive
    for previous in (RISE, RECOVERY):
        for k in range(alive):
            parent = track.belief[previous, k]
            staying = stay_chance(track, model, previous, parent.trend)
            for phase in (RISE, RECOVERY):
                child = track.branches[phase, previous * alive + k]
                predict(parent, track.motion[phase], track.process_noise, child)
                chance, misfit = staying if phase == previous else 1 - staying, 0.0
                if not math.isnan(coverage):
                    innovation, precision = correct(child, coverage, variance, model.tail_share)
                    chance, misfit = chance * math.sqrt(precision), innovation * innovation * precision / 2
                    if model.checks_phase:
                        chance *= _consistency(child, model, phase)
                child.log_weight = parent.log_weight + math.log(max(chance, _IMPOSSIBLE)) - misfit


@helper
def _consistency(child: Component, model: SensorModel, phase: int) -> float:
    """The chance that the input is on this phase's side of the reading. The trend knows only a step later."""
    p, ahead = child.cov, child.input - child.fast
    sigmas = (ahead if (phase == RISE) == (model.slope > 0) else -ahead) / math.sqrt(
        max(p.ii - 2 * p.fi + p.ff, _IMPOSSIBLE)
    )
    return 1 / (1 + math.exp(min(-_LOGISTIC_PER_SIGMA * sigmas, 600.0)))


@helper
def _collapse(track: Track, phase: int) -> None:
    """Barber's rule: keep the heaviest branches whole, and merge all the others into one."""
    count = 2 * track.alive
    last = min(count, track.components) - 1
    for kept in range(last):
        heaviest = kept
        for k in range(kept + 1, count):
            if track.branches[phase, k].log_weight > track.branches[phase, heaviest].log_weight:
                heaviest = k
        track.belief[phase, kept] = track.branches[phase, heaviest]
        track.branches[phase, heaviest] = track.branches[phase, kept]
    track.belief[phase, last] = track.branches[phase, last]
    for k in range(last + 1, count):
        absorb(track.belief[phase, last], track.branches[phase, k])


@helper
def _rebase_weights(track: Track) -> None:
    """Only differences of log weights matter. With the largest at zero, none overflows or ties."""
    largest = -math.inf
    for phase in (RISE, RECOVERY):
        for k in range(track.alive):
            largest = max(largest, track.belief[phase, k].log_weight)
    for phase in (RISE, RECOVERY):
        for k in range(track.alive):
            track.belief[phase, k].log_weight -= largest
