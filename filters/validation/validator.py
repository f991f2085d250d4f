"""One sample of the array through every check, in order."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from filters._jit import helper, kernel
from filters._order import median_in_place
from filters._records import Floats, Ints, Record, Table, table, table_of
from filters.grey.bootstrap import Scratch, Singles, forecast, learn, new_scratch
from filters.grey.predictor import GreySettings, restart, take_reading
from filters.validation.jumps import bridging_a_jump, common_shape, follow_jump, jump_in, just_jumped, least_jump
from filters.validation.peers import PEERS_PERIOD_S, Peers, compare_with_peers, new_peers
from filters.validation.state import (
    DISAGREE,
    DRIFT,
    FAULT_NAMES,
    IDLE,
    MISSING,
    MOST_CHANNELS,
    NOISE_WINDOW,
    NOISY,
    OPEN,
    SHORT,
    STEP,
    STUCK,
    WIRE_OPEN,
    WIRE_SHORT,
    ValidationSettings,
    Verdict,
    Watch,
    flag,
    flagged,
    votes,
)
from filters.validation.straying import judge_straying
from filters.validation.texture import judge_noise, judge_stillness, measure_texture, noise_ratio

_FAULTS = len(FAULT_NAMES)
_SURPRISE_SCALES = 4.0
_SCALE_GAIN = 0.03
_SETTLING_SAMPLES = 20
_WITNESS_S = 1.5
_QUIET_AFTER_EVENT_S = 10.0
_LEAST_MISSING_S = 0.6
_MOVED, _MOVED_WITHIN_S = 0.1, 15.0


class _Array(Record):
    time_s: float
    started: bool
    gas_changed: bool
    event_s: float
    peers_s: float
    scratch: Annotated[Floats, float, (max(MOST_CHANNELS, NOISE_WINDOW),)]


@helper
def _take(watch: Watch, verdict: Verdict, settings: ValidationSettings, time_s: float, scratch: Floats) -> None:
    """Note a reading, or its absence."""
    watch.fresh = not math.isnan(verdict.level) and verdict.wiring != IDLE
    gap_s = time_s - watch.seen_s
    overdue = gap_s > max(_LEAST_MISSING_S, 2.5 * watch.period_s) if watch.period_s else gap_s > 5 * settings.bridge_s
    if verdict.wiring == IDLE:
        watch.seen_s, watch.samples, watch.run, watch.offset = time_s, 0, 0, 0.0
    elif verdict.wiring == WIRE_OPEN or verdict.wiring == WIRE_SHORT:
        flag(watch, settings, OPEN if verdict.wiring == WIRE_OPEN else SHORT, time_s)
        watch.fresh, watch.run = False, 0
    elif overdue:
        watch.run = 0
        if not watch.fresh:
            flag(watch, settings, MISSING, time_s)
    if not watch.fresh:
        return
    if watch.samples == 0 or gap_s > max(settings.bridge_s, 2.5 * watch.period_s):
        restart(watch.predictor)
        watch.still_since_s = watch.quiet_since_s = watch.anchor_s = time_s
    if watch.samples:
        watch.period_s += 0.2 * (min(gap_s, 3 * watch.period_s) - watch.period_s) if watch.period_s else gap_s
        watch.changes[0], watch.changes[1] = watch.changes[1], watch.changes[2]
        watch.changes[2], watch.run = verdict.level - watch.last_level, 0 if overdue else watch.run + 1
        measure_texture(watch, verdict.level, time_s, scratch)
    watch.samples, watch.seen_s, watch.last_level = watch.samples + 1, time_s, verdict.level


@helper
def _miss(watch: Watch) -> float:
    return watch.last_level - math.log(watch.predictor.prediction) if watch.predictor.count else 0.0


@helper
def _note_surprise(watch: Watch, time_s: float) -> None:
    """The paper's test: a miss of four times the usual, which is never less than a step of the converter."""
    limit = _SURPRISE_SCALES * max(watch.miss_scale, watch.converter_step, 1e-5)
    miss = abs(_miss(watch))
    if watch.samples < _SETTLING_SAMPLES:
        watch.miss_scale += (miss - watch.miss_scale) / watch.samples
        return
    if miss > limit:
        watch.surprised_s = time_s
    watch.miss_scale += _SCALE_GAIN * (1.25 * min(miss, limit) - watch.miss_scale)


@helper
def _witnesses(watches: Table, time_s: float) -> tuple[int, int]:
    """How many channels can vote, and how many of them were just surprised. Slow ones get time to be."""
    voters = surprised = 0
    for i in range(len(watches)):
        if watches[i].run >= 3 and not watches[i].out:
            voters += 1
            surprised += watches[i].offset == 0 and time_s - watches[i].surprised_s <= _WITNESS_S
    return voters, surprised


@helper
def _common_noise_ratio(watches: Table, scratch: Floats) -> float:
    count = 0
    for i in range(len(watches)):
        if votes(watches[i]):
            scratch[count] = noise_ratio(watches[i])
            count += 1
    return median_in_place(scratch, count) if count >= 3 else 1.0


@helper
def _others_moved(watches: Table, index: int) -> bool:
    """Whether most channels are well away from where they lately were, while this one has been at rest."""
    watch, others, moved = watches[index], 0, 0
    if watch.anchor_s == watch.seen_s or watch.seen_s - watch.others_s > _MOVED_WITHIN_S:
        watch.others_s = watch.seen_s
    for i in range(len(watches)):
        if watch.others_s == watch.seen_s:
            watch.others_at_rest[i] = watches[i].last_level
        if i != index and votes(watches[i]):
            others += 1
            moved += abs(watches[i].last_level - watch.others_at_rest[i]) > _MOVED
    return 2 * moved > others


@helper
def _conclude(watch: Watch, verdict: Verdict, settings: ValidationSettings, voters: int, time_s: float) -> None:
    """Bridge a short fault by the prediction, and take the channel out for a lasting one."""
    verdict.faults = 0
    for fault in range(_FAULTS):
        verdict.faults |= flagged(watch, fault, time_s) << fault
    lost = not watch.fresh and (verdict.faults & (1 << OPEN | 1 << SHORT | 1 << MISSING)) != 0
    lost_too_long = lost and time_s - watch.seen_s > max(settings.bridge_s, 2.5 * watch.period_s)
    condemned = 1 << STUCK | 1 << NOISY | (1 << STEP | 1 << DRIFT if voters >= 3 or watch.out else 0)
    watch.out = lost_too_long or (verdict.faults & condemned) != 0 or (watch.out and verdict.faults != 0)
    verdict.usable = not watch.out and watch.samples > 0
    bridged = not watch.out and watch.predictor.count > 0 and (lost or watch.held or bridging_a_jump(watch, time_s))
    level = watch.last_level if watch.fresh else math.nan
    verdict.clean_level = math.log(watch.predictor.prediction) if bridged else level
    verdict.jumped = (
        watch.fresh and not bridged and just_jumped(watch, time_s) and abs(_miss(watch)) > settings.least_jump
    )
    if verdict.jumped:
        restart(watch.predictor)


@helper
def _predict(watch: Watch, verdict: Verdict, grey: GreySettings, scratch: Scratch) -> None:
    spread = watch.spread
    verdict.estimate = verdict.low = verdict.high = verdict.standard_uncertainty = math.nan
    if math.isnan(verdict.clean_level):
        return
    if watch.fresh:
        forecast(spread, watch.predictor, grey, scratch)
        verdict.estimate = math.log(spread.estimate)
        verdict.low, verdict.high = math.log(spread.low), math.log(spread.high)
        verdict.standard_uncertainty = spread.standard / spread.estimate
        if not math.isnan(spread.standard):
            watch.uncertainty_squares += verdict.standard_uncertainty**2
            watch.uncertainty_count += 1
            verdict.mean_uncertainty = math.sqrt(watch.uncertainty_squares / watch.uncertainty_count)
    if verdict.clean_level == watch.last_level:
        learn(spread, watch.predictor, grey, math.exp(verdict.clean_level))
    take_reading(watch.predictor, grey, math.exp(verdict.clean_level))


@helper
def _judge_each(watches: Table, verdicts: Table, array: _Array, settings: ValidationSettings) -> int:
    time_s, shared = array.time_s, settings.shared_air
    voters, surprised = _witnesses(watches, time_s)
    gas = 2 * surprised > voters if shared else surprised > 0
    shape, tolerance = common_shape(watches if shared else watches[:0], array.scratch)
    common_ratio = _common_noise_ratio(watches, array.scratch) if shared else 1.0
    company, doubted = voters if shared else 1, False
    for i in range(len(watches)):
        watch = watches[i]
        if watch.fresh:
            witnesses = company + watch.out if shared else 1
            least = least_jump(watch, settings, witnesses)
            lone = witnesses < 2 or surprised < 2
            sudden = watch.surprised_s == time_s and abs(_miss(watch)) > least and abs(watch.changes[1]) < least / 4
            watch.held = lone and sudden and not watch.held
            follow_jump(watch, settings, jump_in(watch, least, shape, tolerance), witnesses, time_s)
            judge_noise(watch, settings, common_ratio, time_s)
            left_behind = shared and _others_moved(watches, i) and array.event_s > watch.anchor_s
            judge_stillness(watch, settings, left_behind, time_s)
            if witnesses >= 2:
                judge_straying(watch, settings, verdicts[i].disagreement, witnesses, time_s)
            doubted |= watch.held
    array.gas_changed = gas and not doubted and time_s - array.event_s > _QUIET_AFTER_EVENT_S
    if gas and not doubted:
        array.event_s = time_s
    return company


@helper
def _share_disagreement(watches: Table) -> None:
    """Of two channels, nothing says which is wrong."""
    until_s = -math.inf
    for i in range(len(watches)):
        until_s = max(until_s, watches[i].flagged_until_s[DISAGREE])
    for i in range(len(watches)):
        if not watches[i].out:
            watches[i].flagged_until_s[DISAGREE] = until_s


@kernel
def _validate(
    watches: Table,
    verdicts: Table,
    arrays: Table,
    all_settings: Table,
    greys: Table,
    history: Floats,
    mean: Floats,
    levels: Floats,
    changes: Floats,
    factor: Floats,
    counts: Ints,
    draws: NDArray[np.uint16],
    stream: Singles,
    sums: Singles,
    outcomes: Singles,
    tails: Floats,
) -> bool:
    array, settings = arrays[0], all_settings[0]
    for i in range(len(watches)):
        if not array.started:
            watches[i].seen_s = watches[i].astray_since_s = array.time_s
        _take(watches[i], verdicts[i], settings, array.time_s, array.scratch)
        watches[i].held &= watches[i].fresh
        if watches[i].fresh:
            _note_surprise(watches[i], array.time_s)
    array.started = True
    company = _judge_each(watches, verdicts, array, settings)
    if company == 2:
        _share_disagreement(watches)
    for i in range(len(watches)):
        _conclude(watches[i], verdicts[i], settings, company, array.time_s)
        _predict(watches[i], verdicts[i], greys[0], Scratch(draws, stream, sums, outcomes, tails))
    if settings.shared_air and len(watches) > 1 and array.time_s - array.peers_s > 0.99 * PEERS_PERIOD_S:
        step_s, array.peers_s = min(array.time_s - array.peers_s, 60 * PEERS_PERIOD_S), array.time_s
        compare_with_peers(Peers(history, mean, levels, changes, factor, counts), watches, step_s)
    return bool(array.gas_changed)


class Validator:
    """Fill in the given fields of `verdicts` (see `Verdict`), step, and read the rest."""

    def __init__(
        self, channels: int, settings: ValidationSettings | None = None, grey: GreySettings | None = None
    ) -> None:
        if not 1 <= channels <= MOST_CHANNELS:
            raise ValueError(f"an array has 1 to {MOST_CHANNELS} channels, not {channels}")
        grey = grey or GreySettings()
        self.verdicts = table(Verdict, channels)
        self.verdicts[["disagreement", "mean_uncertainty"]] = np.nan
        watches, array = table(Watch, channels), table(_Array)
        watches["flagged_until_s"] = watches["surprised_s"] = watches["last_jump_s"] = -np.inf
        array["event_s"] = array["peers_s"] = -np.inf
        self._time_s = array["time_s"]
        tables = watches, self.verdicts, array, table_of([settings or ValidationSettings()]), table_of([grey])
        self._arguments = (*tables, *new_peers(channels), *new_scratch(grey))

    def step(self, time_s: float) -> bool:
        """Return whether the gas has just changed abruptly."""
        self._time_s[0] = time_s
        return _validate(*self._arguments)


def fault_names(faults: int) -> list[str]:
    """The names in a verdict's `faults`."""
    return [name for bit, name in enumerate(FAULT_NAMES) if faults >> bit & 1]
