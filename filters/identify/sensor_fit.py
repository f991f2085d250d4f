"""Calibrating one channel: which terms to fit, which to keep, and how well they do on data held out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from filters._records import Floats
from filters.identify.excitation import MOST_DEAD_TIME_S, Excitation, correlated_delay_s, reading_noise
from filters.identify.noise_tuning import livelier, run_filter, truth_ppm, tune_noise
from filters.identify.prediction_error import Channel, Fit, Free
from filters.identify.runs import FOLDS, Run, fold_of_each_sample
from filters.sensor import NO_LAG_S, SensorModel, static_ppm

_LEAST_SAMPLES = 30
_LEAST_EXPLAINED = 0.5
_HELPS = 0.95
_SLOWEST_REFERENCE_S = 15.0  # a reference may trail the sensor, which shows as a negative dead time
_TEMPERING = 2.0
_CLEAN_SHARE, _CLEAN_WEIGHT = 0.02, 3.0
_OPENING_S = 30.0
_MOST_LOG_DEVIATION = 0.5
_TAIL = {"tail_share": Free(0.0, 0.6, 0.1, 0.3), "tail_s": Free(15.0, 600.0, 80.0, 1.0, logarithmic=True)}
_PER_CELSIUS, _PER_PERCENT_RH = Free(-0.2, 0.2, 0.0, 0.05), Free(-0.05, 0.05, 0.0, 0.01)


class UnusableChannelError(ValueError):
    """The data says nothing about this channel's response to gas."""


@dataclass(frozen=True)
class SensorFit:
    """`undetermined` says why, by parameter. The arrays span all runs, and are NaN where not scored."""

    model: SensorModel
    undetermined: dict[str, str]
    truth_ppm: Floats
    held_out_ppm: Floats
    held_out_static_ppm: Floats
    held_out_p_rise: Floats
    _scored: Callable[[float], "SensorFit"] = field(repr=False)

    def with_noise_factor(self, factor: float) -> "SensorFit":
        """The same fit, scored again with `factor` times the process noise that suits the sensor on its own."""
        return self._scored(factor)


class _Candidate(NamedTuple):
    free: dict[str, Free]
    whole: Fit
    folds: list[Fit]
    held_out_error: float


def fit_sensor(runs: Sequence[Run], excitation: Excitation, *, paper_model: bool, linear: bool) -> SensorFit:
    """`runs` hold one channel. `linear` says that its readings are already meant to be ppm."""
    channel, folds = Channel(runs), _folds(runs, excitation)
    everything = np.ones(len(folds), np.bool_)
    noise = _noise_of_a_live_channel(channel)
    free, undetermined = _curve(excitation, linear), _undetermined(excitation)
    free |= _dynamics(undetermined, linear)
    first = channel.fit(_first_guess(channel, free, noise), free, everything, 0.02)
    error_size = _check_that_it_follows(channel, first)
    channel.weight = _weights(channel, first, excitation)

    def candidate(start: Fit, trial: dict[str, Free]) -> _Candidate:
        whole = channel.fit(start, trial, everything, error_size)
        fits = [channel.fit(whole, trial, folds != fold, error_size) for fold in range(FOLDS)]
        errors = np.select(
            [folds == fold for fold in range(FOLDS)], [channel.error(fit.model, fit.offsets) for fit in fits]
        )
        return _Candidate(trial, whole, fits, float(np.linalg.norm((errors * channel.weight)[channel.scored])))

    best = candidate(first, free)
    for extra in _extras(excitation, paper_model):
        usual = best.whole.model.changed(**{name: extra[name].usual for name in extra.keys() - best.free.keys()})
        richer = candidate(best.whole._replace(model=usual), best.free | extra)
        if richer.held_out_error < _HELPS * best.held_out_error:
            best = richer
    if vague := _vague_time_constants(best):
        undetermined |= vague
        kept = {name: each for name, each in best.free.items() if name not in vague}
        start = best.whole.model.changed(rise_s=NO_LAG_S, recovery_s=NO_LAG_S) if len(vague) == 2 else best.whole.model
        best = candidate(best.whole._replace(model=start), kept)
    return _tuned_and_scored(channel, best, folds, undetermined, paper_model)


def _folds(runs: Sequence[Run], excitation: Excitation) -> np.ndarray:
    """Clean air that opens a run is in no fold: every fit sees it, as the daemon sees the air it starts in."""
    opening = [
        run.settled_in_clean_air(_CLEAN_SHARE * excitation.highest_ppm) & (run.time_s < run.time_s[0] + _OPENING_S)
        for run in runs
    ]
    return np.where(np.concatenate(opening), -1, np.concatenate(fold_of_each_sample(runs)))


def _noise_of_a_live_channel(channel: Channel) -> float:
    if channel.scored.sum() < _LEAST_SAMPLES:
        raise UnusableChannelError(f"it has under {_LEAST_SAMPLES} usable readings where the reference is known")
    noise = reading_noise(channel.runs)
    if np.std(channel.level[channel.scored]) < 1.5 * noise:
        raise UnusableChannelError("it is flat: it moves no more than its own noise")
    return noise


def _undetermined(excitation: Excitation) -> dict[str, str]:
    reasons = {}
    if not excitation.rises:
        reasons["rise_s"] = "the reference shows no rise in concentration"
    if not excitation.falls:
        reasons["recovery_s"] = "the reference shows no fall in concentration"
    if not (excitation.rises or excitation.falls):
        reasons["dead_time_s"] = "the reference shows no change in concentration"
    if not excitation.several_levels:
        reasons["curve"] = "the reference holds one concentration besides clean air, so the shape is assumed"
    return reasons


def _curve(excitation: Excitation, linear: bool) -> dict[str, Free]:
    top_ppm = excitation.highest_ppm
    free = {
        "baseline_level": Free(-100.0, 100.0, 0.0, 1e3),
        "slope": Free(-20.0, 20.0, 1.0, 0.3) if linear else Free(-20.0, 20.0, 0.0, 2.0),
        "knee_ppm": Free(1e-4 * top_ppm, 30 * top_ppm, 0.05 * top_ppm, 2.0, logarithmic=True),
    }
    if excitation.several_levels and not linear:
        free["bend"] = Free(-0.1, 1.0, 0.0, 0.15)
    return free


def _dynamics(undetermined: dict[str, str], linear: bool) -> dict[str, Free]:
    if "dead_time_s" in undetermined:
        return {}
    free = {
        "rise_s": Free(0.05, 900.0, 6.0, 2.0, logarithmic=True),
        "recovery_s": Free(0.05, 900.0, 15.0, 2.0, logarithmic=True),
        "dead_time_s": Free(-_SLOWEST_REFERENCE_S, MOST_DEAD_TIME_S, 0.0, 100.0),
        "lag_power": Free(-1.5, 1.5, 1.0, 0.3) if linear else Free(-1.5, 1.5, 0.0, 1.0),
    }
    return {name: each for name, each in free.items() if name not in undetermined}


def _extras(excitation: Excitation, paper_model: bool) -> list[dict[str, Free]]:
    """Groups of terms that must earn their place on held-out data."""
    climate = {"per_celsius": _PER_CELSIUS} if excitation.celsius_varies else {}
    climate |= {"per_percent_rh": _PER_PERCENT_RH} if excitation.humidity_varies else {}
    tail = _TAIL if excitation.falls and not paper_model else {}
    in_clean_air = {f"air_{name}": each for name, each in climate.items()}
    return [extra for extra in (tail, climate, climate | in_clean_air) if extra]


def _first_guess(channel: Channel, free: dict[str, Free], noise: float) -> Fit:
    knee_ppm, scored = free["knee_ppm"].usual, channel.scored
    compressed = np.log1p(np.maximum(channel.ppm[scored], 0.0) / knee_ppm)
    slope, baseline = np.linalg.lstsq(np.vander(compressed, 2), channel.level[scored])[0]
    model = SensorModel(baseline, slope or 1e-3, knee_ppm, NO_LAG_S, NO_LAG_S, reading_noise=noise)
    if "dead_time_s" in free:
        delay_s = 0.7 * correlated_delay_s(channel.runs)  # the peak also holds some of the lag
        model = model.changed(rise_s=6.0, recovery_s=15.0, dead_time_s=delay_s, lag_power=0.5 * np.sign(slope))
    return Fit(model, np.zeros(len(channel.runs)), {})


def _check_that_it_follows(channel: Channel, fit: Fit) -> float:
    error_size = float(np.std(channel.error(fit.model, fit.offsets)[channel.scored]))
    spread = float(np.std(channel.response(fit.model, fit.offsets)[channel.scored]))
    explained = 1 - (error_size / spread) ** 2
    if explained < _LEAST_EXPLAINED:
        raise UnusableChannelError(f"it does not follow the reference, which explains {max(explained, 0):.0%} of it")
    return error_size


def _weights(channel: Channel, fit: Fit, excitation: Excitation) -> Floats:
    """In gas, a small error of level is many ppm: weigh each sample by that, tempered to keep the low end.

    Clean air counts heavily all the same. The baseline is measured there again in use, so the fitted one
    must not absorb a misfit of the curve.
    """
    model = fit.model
    ppm = np.clip(np.nan_to_num(static_ppm(model, channel.response(model, fit.offsets))), 0, excitation.highest_ppm)
    weight = (1 + ppm / model.knee_ppm) ** (1 - model.bend) / (ppm + _TEMPERING * excitation.highest_ppm)
    weight /= math.sqrt(np.mean(weight[channel.scored] ** 2))
    clean_air = [run.settled_in_clean_air(_CLEAN_SHARE * excitation.highest_ppm) for run in channel.runs]
    return np.where(np.concatenate(clean_air), _CLEAN_WEIGHT, weight)


def _vague_time_constants(best: _Candidate) -> dict[str, str]:
    return {
        name: "the readings fit a wide range of values equally well"
        for name in ("rise_s", "recovery_s")
        if best.whole.deviations.get(name, 0.0) > _MOST_LOG_DEVIATION
        or getattr(best.whole.model, name) > 0.9 * best.free.get(name, Free(0, math.inf, 0, 0)).high
    }


def _tuned_and_scored(
    channel: Channel, best: _Candidate, folds: np.ndarray, undetermined: dict[str, str], paper_model: bool
) -> SensorFit:
    start: dict[str, Any] = {"calm_noise": 1e-3 * best.whole.model.slope**2}
    if not paper_model:
        start |= {"turbulent_noise": 1e-3, "step_boost": 3.0, "trend_s": 0.5}
    model = best.whole.model.changed(checks_phase=not paper_model, **start)
    lags = "dead_time_s" in best.free  # if not, there is nothing to tune the noise for
    model = tune_noise(channel, model, best.whole.offsets, list(start) * lags, np.ones(len(folds), np.bool_))
    shared = {name: getattr(model, name) for name in [*start, "checks_phase"]}
    tuned = [
        tune_noise(channel, fit.model.changed(**shared), fit.offsets, ["calm_noise"] * lags, folds != fold)
        for fold, fit in enumerate(best.folds)
    ]
    truth = truth_ppm(channel, model)
    baseline_level = model.baseline_level + float(best.whole.offsets[-1])
    model = model.changed(baseline_level=baseline_level, dead_time_s=max(model.dead_time_s, 0.0))
    if all(run.kind == "schedule" for run in channel.runs):
        model = model.changed(dead_time_s=0.0)
        undetermined["dead_time_s"] = "a schedule cannot tell it from the time that gas takes to arrive"

    def scored(noise_factor: float) -> SensorFit:
        fits = [fit._replace(model=livelier(each, noise_factor)) for fit, each in zip(best.folds, tuned, strict=True)]
        return SensorFit(livelier(model, noise_factor), undetermined, truth, *_held_out(channel, fits, folds), scored)

    return scored(1.0)


def _held_out(channel: Channel, fits: Sequence[Fit], folds: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """The live ppm, the static ppm and the probability of rise, each from the fit that did not see it."""
    ppm, static, p_rise = (np.full(len(folds), np.nan) for _ in range(3))
    for fold, (model, offsets, _) in enumerate(fits):
        held_out, settled = (folds == fold) & channel.scored, run_filter(channel, model, offsets)
        ppm[held_out], p_rise[held_out] = static_ppm(model, settled.response[held_out]), settled.p_rise[held_out]
        static[held_out] = static_ppm(model, channel.response(model, offsets)[held_out])
    return ppm, static, p_rise
