"""The fusion from tick to tick, and the interval around its answer."""

import math
from collections.abc import Sequence

import numpy as np

from filters._jit import helper, kernel
from filters._records import Floats, Table, table, table_of
from filters.dbn.belief import Belief, new_belief
from filters.dbn.rules import Rule, monomial_rule
from filters.fusion.model import ArrayModel, Fused, FusionSettings, Voice
from filters.fusion.net import SPARE_VARIABLES, Net, carry_biases, infer
from filters.fusion.voices import read_voices, weigh_voices
from filters.sensor import SensorModel

_PRECISION = 5
_EXTRAPOLATION_SHARE = 0.25


@helper
def _beyond_ppm(array: ArrayModel, ppm: float) -> float:
    return max(ppm - array.highest_ppm, array.lowest_ppm - max(ppm, 0.0), 0.0)


@helper
def _follow_motion(array: ArrayModel, fused: Fused, step_s: float) -> None:
    """How far the estimate has lately moved. While the gas changes, what is left of the lag is error."""
    kept = math.exp(-step_s / array.motion_s)
    fused.recent_ppm = fused.ppm + kept * (fused.recent_ppm - fused.ppm) if kept > 0 else fused.ppm
    fused.motion_ppm = max(abs(fused.ppm - fused.recent_ppm), kept * fused.motion_ppm)


@helper
def _deviation_ppm(array: ArrayModel, fused: Fused) -> float:
    variance = (array.net_scale * fused.net_deviation_ppm) ** 2 + array.floor_ppm**2
    variance += (array.share * fused.ppm) ** 2 + (array.motion * fused.motion_ppm) ** 2
    return math.sqrt(variance + (_EXTRAPOLATION_SHARE * _beyond_ppm(array, fused.ppm)) ** 2)


@helper
def _report_voices(belief: Belief, array: ArrayModel, voices: Table, fused: Fused) -> None:
    total = rising = 0.0
    for i in range(len(voices)):
        voice = voices[i]
        voice.bias = belief.mean[i] if voice.heard else math.nan
        beyond_ppm = _EXTRAPOLATION_SHARE * _beyond_ppm(array, voice.ppm)
        voice.deviation_ppm = math.hypot(voice.deviation_ppm, beyond_ppm)
        if voice.heard:
            total += voice.own_deviation_ppm**-2
            rising += voice.own_deviation_ppm**-2 * voice.p_rise
    fused.p_rise = rising / total if total else math.nan


@kernel
def _fuse(
    mean: Floats,
    cov: Floats,
    points: Floats,
    weights: Floats,
    pair_points: Floats,
    pair_weights: Floats,
    models: Table,
    arrays: Table,
    settings: Table,
    voices: Table,
    results: Table,
) -> None:
    belief, array, fused = Belief(mean, cov), arrays[0], results[0]
    step_s, fused.previous_s = fused.time_s - fused.previous_s, fused.time_s
    read_voices(models, array, voices)
    heard = carry_biases(belief, settings[0], voices, step_s)
    if heard:
        net = Net(belief, Rule(points, weights), Rule(pair_points, pair_weights), len(voices))
        guess_ppm, guess_deviation_ppm = weigh_voices(models, array, voices, heard, step_s)
        resuming = math.isnan(fused.ppm)
        infer(net, models, array, settings[0], voices, fused, guess_ppm, guess_deviation_ppm)
        _follow_motion(array, fused, math.inf if resuming else step_s)
        fused.deviation_ppm = _deviation_ppm(array, fused)
    else:
        fused.ppm = fused.deviation_ppm = math.nan
        for i in range(len(voices)):
            voices[i].disagreement = math.nan
    _report_voices(belief, array, voices, fused)


class Fusion:
    """Fill in the given fields of `voices` and `fused` (see `Voice` and `Fused`), step, and read the rest."""

    def __init__(
        self, models: Sequence[SensorModel], array: ArrayModel, settings: FusionSettings | None = None
    ) -> None:
        self.voices = table(Voice, len(models))
        self.voices["usable"], self.voices["heater_share"], self.voices["disagreement"] = True, np.nan, np.nan
        self.fused = table(Fused)
        self.fused[["celsius", "percent_rh", "pid_ppm", "ppm"]] = np.nan
        self.fused["previous_s"] = -np.inf
        self._time_s = self.fused["time_s"]
        self._arguments = (
            *new_belief(len(models) + SPARE_VARIABLES),
            *monomial_rule(1, _PRECISION),
            *monomial_rule(2, _PRECISION),
            table_of(models),
            table_of([array]),
            table_of([settings or FusionSettings()]),
            self.voices,
            self.fused,
        )

    def step(self, time_s: float) -> None:
        self._time_s[0] = time_s
        _fuse(*self._arguments)
