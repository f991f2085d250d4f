"""Drift and lost sensitivity: a channel that strays from the rest, and the way back for it."""

import math

from filters._jit import helper
from filters.validation.state import DISAGREE, DRIFT, NOISY, STUCK, ValidationSettings, Watch, flag, flagged

_ASTRAY_S, _PLAINLY_ASTRAY_S, _AGREED_S = 40.0, 15.0, 30.0
_FEW_VOTERS, _FEW_VOTERS_CAUTION = 4, 1.5
_PLACE_SHARE, _BACK_SHARE = 0.8, 0.6
_STEP_UNDONE_SHARE = 0.3


@helper
def judge_straying(watch: Watch, settings: ValidationSettings, disagreement: float, voters: int, time_s: float) -> None:
    """`disagreement` is the calibrated array's view, which also sees drift too slow to show as creep."""
    calibrated = 0.0 if math.isnan(disagreement) else abs(disagreement)
    limit = settings.most_drift * (_FEW_VOTERS_CAUTION if voters <= _FEW_VOTERS else 1.0)
    fault = DISAGREE if voters == 2 else DRIFT
    if flagged(watch, fault, time_s):
        astray = max(abs(watch.residual), calibrated) > _BACK_SHARE * limit
        watch.creep_sum = 0.0
    else:
        creeping = abs(watch.creep) > limit and watch.residual * math.copysign(1.0, watch.creep) > _PLACE_SHARE * limit
        plainly = calibrated > limit or (voters > _FEW_VOTERS + 1 and watch.unexplained > _FEW_VOTERS_CAUTION * limit)
        if not (creeping or plainly):
            watch.astray_since_s = time_s
        astray = time_s - watch.astray_since_s >= (_PLAINLY_ASTRAY_S if plainly else _ASTRAY_S)
    explained = watch.offset != 0 or flagged(watch, STUCK, time_s) or flagged(watch, NOISY, time_s)
    if astray and not explained:
        flag(watch, settings, fault, time_s)
    _end_step_if_agreed(watch, max(abs(watch.residual), calibrated), time_s)


@helper
def _end_step_if_agreed(watch: Watch, distance: float, time_s: float) -> None:
    """A step may fade away instead of jumping back."""
    if distance > _STEP_UNDONE_SHARE * watch.jump_size:
        watch.agreed_since_s = math.inf
    else:
        watch.agreed_since_s = min(watch.agreed_since_s, time_s)
    if time_s - watch.agreed_since_s >= _AGREED_S:
        watch.offset = 0.0
