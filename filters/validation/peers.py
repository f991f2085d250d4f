"""What the other channels say that each one should read. It needs no calibration.

Some blend of faster and slower neighbours mimics any sensor, so each channel is regressed on the rest,
twice. The regression of *changes*, learned while gas moves, shows a channel creeping while the others
rest. The regression of *levels*, learned two minutes late so that it does not absorb the creep, shows
whether the channel is leaving its place or only returning to it, as a slow tail does.
"""

import math
from typing import NamedTuple

import numpy as np

from filters._jit import helper
from filters._linalg import factor_in_place, solve_in_place
from filters._records import Floats, Ints, Table
from filters.validation.state import votes

PEERS_PERIOD_S = 1.0
CREEP_SPAN_S = 300.0

_DELAY, _CHANGE_SPAN, _EARLY_LESSONS = 120, 10, 30  # in comparisons
_LEVEL_MEMORY, _CHANGE_MEMORY = 21_600, 2000
_LEVEL_FLOOR, _CHANGE_FLOOR = 0.004, 0.1
_TELLING_CHANGE, _LARGE_CHANGE = 0.012, 0.03
_OTHERS_REST, _OWN_CREEP = 0.02, 0.033
_USUAL_NOVELTY, _MOST_CAUTION = 3.0, 30.0
_CREEP_MEMORY_S, _DOUBT = 100.0, 0.1


class Peers(NamedTuple):
    history: Floats
    mean: Floats
    levels: Floats
    changes: Floats
    factor: Floats
    counts: Ints


_COMPARED, _LEVELS_LEARNED, _CHANGES_LEARNED = range(3)


def new_peers(count: int) -> Peers:
    levels, changes, factor = np.zeros((3, count, count))
    return Peers(np.zeros((_DELAY + 1, count)), np.full(count, np.nan), levels, changes, factor, np.zeros(3, np.int64))


@helper
def compare_with_peers(peers: Peers, watches: Table, step_s: float) -> None:
    """Set each channel's `residual` in level, and the worst one's `unexplained` and `creep`."""
    jury, size = np.empty(len(watches), np.int64), 0
    for i in range(len(watches)):
        if votes(watches[i]):
            jury[size], size = i, size + 1
            if math.isnan(peers.mean[i]):
                peers.mean[i] = peers.history[:, i] = watches[i].last_level
    if size:
        _compare_levels(peers, watches, jury[:size])
        _compare_changes(peers, watches, jury[:size], step_s)
        peers.counts[_COMPARED] += 1


@helper
def _compare_levels(peers: Peers, watches: Table, jury: Ints) -> None:
    compared, learned = peers.counts[_COMPARED], peers.counts[_LEVELS_LEARNED]
    now, departure = peers.history[compared % (_DELAY + 1)], np.empty(len(watches))
    for i in range(len(watches)):
        departure[i] = watches[i].last_level - peers.mean[i]
    _factor(peers.levels, jury, _LEVEL_FLOOR, peers.factor)
    residuals, precisions = _residuals(peers.levels, peers.factor, jury, departure)
    _accuse_of_level(watches, jury, departure, residuals, precisions)
    for i in range(len(watches)):
        watches[i].residual = 0.0 if math.isnan(residuals[i]) else residuals[i]
        now[i] = watches[i].last_level - (0.0 if votes(watches[i]) else watches[i].residual)
    if learned > max(compared - _DELAY, min(compared // 2, _EARLY_LESSONS)):
        return
    for i in range(len(watches)):
        departure[i] = peers.history[learned % (_DELAY + 1), i] - peers.mean[i]
    residuals, _ = _residuals(peers.levels, peers.factor, jury, departure)
    gain = 1 / min(learned + 1, _LEVEL_MEMORY)
    for i in range(len(watches)):  # a channel that is out now teaches only what it should have read
        lesson = departure[i] if votes(watches[i]) else departure[i] - residuals[i]
        departure[i] = 0.0 if math.isnan(lesson) else lesson
        peers.mean[i] += gain * departure[i]
    _learn(peers.levels, departure, gain, gain * (1 - gain))
    peers.counts[_LEVELS_LEARNED] += 1


@helper
def _accuse_of_level(watches: Table, jury: Ints, departure: Floats, residuals: Floats, precisions: Floats) -> None:
    """The channel that best explains the misfit, by what is left after allowing for air unlike any seen before."""
    accused, misfit = jury[0], 0.0
    for i in range(len(watches)):
        watches[i].unexplained = 0.0
    for i in jury:
        misfit += departure[i] * residuals[i] * precisions[i]
        if residuals[i] ** 2 * precisions[i] > residuals[accused] ** 2 * precisions[accused]:
            accused = i
    novelty = max(misfit - residuals[accused] ** 2 * precisions[accused], 0.0)
    allowance = math.sqrt(
        novelty * min(max(novelty / (_USUAL_NOVELTY * len(jury)), 1.0), _MOST_CAUTION) / precisions[accused]
    )
    watches[accused].unexplained = max(abs(residuals[accused]) - allowance, 0.0)


@helper
def _compare_changes(peers: Peers, watches: Table, jury: Ints, step_s: float) -> None:
    compared, change, total = peers.counts[_COMPARED], np.zeros(len(watches)), 0.0
    if compared < _CHANGE_SPAN or len(jury) < 2:
        return
    now, then = peers.history[compared % (_DELAY + 1)], peers.history[(compared - _CHANGE_SPAN) % (_DELAY + 1)]
    for i in range(len(watches)):
        watches[i].creep = 0.0
        change[i] = 0.0 if math.isnan(peers.mean[i]) else now[i] - then[i]
        total += change[i] ** 2
    _factor(peers.changes, jury, _CHANGE_FLOOR, peers.factor)
    residuals, precisions = _residuals(peers.changes, peers.factor, jury, change)
    gain, accused, worst, worst_creep = min(step_s / _CREEP_MEMORY_S, 0.5), 0, 0.0, 0.0
    for i in jury:
        watch, others = watches[i], (total - change[i] ** 2) / (len(jury) - 1)
        trust = 1 / (1 + others / _OTHERS_REST**2 + (change[i] / _OWN_CREEP) ** 2)
        watch.creep_trust += gain * (trust - watch.creep_trust)
        watch.creep_sum += gain * (trust * residuals[i] - watch.creep_sum)
        creep = watch.creep_sum / (watch.creep_trust + _DOUBT) * CREEP_SPAN_S / (_CHANGE_SPAN * step_s)
        if creep**2 * precisions[i] > worst:
            accused, worst, worst_creep = i, creep**2 * precisions[i], creep
    watches[accused].creep = worst_creep
    if total / len(jury) > _TELLING_CHANGE**2:
        peers.counts[_CHANGES_LEARNED] += 1
        gain = 1 / min(peers.counts[_CHANGES_LEARNED], _CHANGE_MEMORY)
        _learn(peers.changes, change, gain, gain / (total / len(jury) + _LARGE_CHANGE**2))


@helper
def _factor(cov: Floats, jury: Ints, floor: float, factor: Floats) -> None:
    for row in range(len(jury)):
        for column in range(row + 1):
            factor[row, column] = cov[jury[row], jury[column]]
        factor[row, row] += floor**2
    factor_in_place(factor, len(jury))


@helper
def _residuals(cov: Floats, factor: Floats, jury: Ints, values: Floats) -> tuple[Floats, Floats]:
    """Each value less its regression on the jury, itself excepted; and for jurors, that residual's precision."""
    size = len(jury)
    pull, column, residuals, precisions = np.empty(size), np.empty(size), values.copy(), np.zeros(len(values))
    for seat in range(size):
        pull[seat] = values[jury[seat]]
    solve_in_place(factor, size, pull)
    for i in range(len(values)):
        for seat in range(size):
            residuals[i] -= cov[i, jury[seat]] * pull[seat]
    for seat in range(size):
        for row in range(seat, size):  # a column of inv(L), whose squares sum to a diagonal entry of inv(cov)
            rest = 1.0 if row == seat else 0.0
            for k in range(seat, row):
                rest -= factor[row, k] * column[k]
            column[row] = rest / factor[row, row]
            precisions[jury[seat]] += column[row] ** 2
        residuals[jury[seat]] = pull[seat] / precisions[jury[seat]]
    return residuals, precisions


@helper
def _learn(cov: Floats, values: Floats, forgotten: float, weight: float) -> None:
    for row in range(len(values)):
        for column in range(len(values)):
            cov[row, column] += weight * values[row] * values[column] - forgotten * cov[row, column]
