"""Calibrating the array as a whole, from each channel's held-out estimates: weights, and a true interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from filters._records import Floats, Table
from filters.fusion.live import Fusion
from filters.fusion.model import FLOOR_SHARE, ArrayModel
from filters.identify.excitation import Excitation
from filters.identify.sensor_fit import SensorFit
from filters.sample import Z_95
from filters.sensor import SensorModel, static_response

_COVERAGE = 0.95
_LEAST_ERROR = 0.005
_MOST_REMOVAL_TICKS = 3000
_LEAST_FLOOR_SHARE, _LEAST_SHARE = 0.002, 0.02  # no calibration is better than its reference


@dataclass(frozen=True)
class ArrayFit:
    """`removal_cost` is the factor by which the error grows without each channel; NaN for a lone one."""

    models: list[SensorModel]
    array: ArrayModel
    held_out_ppm: Floats
    held_out_deviation_ppm: Floats
    held_out_p_rise: Floats
    removal_cost: list[float]


def tuned_together(fits: Sequence[SensorFit]) -> list[SensorFit]:
    """Noise averages away over channels and delay does not, so a filter in an array can afford to be livelier."""
    truth_ppm = np.median([fit.truth_ppm for fit in fits], axis=0)

    def error_ppm(trial: Sequence[SensorFit]) -> float:
        mean_ppm = np.ma.masked_invalid([fit.held_out_ppm for fit in trial]).mean(axis=0).filled(np.nan)
        return rms(np.maximum(mean_ppm, 0.0) - truth_ppm)

    factors = sorted({1.0, math.sqrt(len(fits)), len(fits)})
    return min(([fit.with_noise_factor(factor) for fit in fits] for factor in factors), key=error_ppm)


def fit_array(fits: Sequence[SensorFit], time_s: Floats, excitation: Excitation) -> ArrayFit:
    """`time_s` runs on through all the runs, as the fits' arrays do."""
    truth_ppm = np.median([fit.truth_ppm for fit in fits], axis=0)
    scale_ppm = np.maximum(truth_ppm, 0.0) + FLOOR_SHARE * excitation.highest_ppm
    errors = np.array([(fit.held_out_ppm - truth_ppm) / scale_ppm for fit in fits])
    models = [_with_errors(fit, error) for fit, error in zip(fits, errors, strict=True)]
    array = ArrayModel(
        highest_ppm=excitation.highest_ppm,
        lowest_ppm=max(excitation.lowest_ppm, 0.0),
        shared_error=_shared_error(errors),
        motion_s=max(3.0, *(model.dead_time_s for model in models)),
    )
    responses = np.column_stack([static_response(fit.model, fit.held_out_ppm) for fit in fits])
    p_rise = np.column_stack([fit.held_out_p_rise for fit in fits])
    fused = _fuse(models, array, time_s, responses, p_rise)
    array, deviation_ppm = _with_interval(array, fused, truth_ppm)

    some = slice(None, None, 1 + len(time_s) // _MOST_REMOVAL_TICKS)

    def error_without(channel: int) -> float:
        kept = np.where(np.arange(len(fits)) == channel, np.nan, responses[some])
        return rms(_fuse(models, array, time_s[some], kept, p_rise[some])["ppm"] - truth_ppm[some])

    whole = error_without(-1)
    costs = [error_without(channel) / whole for channel in range(len(fits))]
    return ArrayFit(models, array, fused["ppm"], deviation_ppm, fused["p_rise"], costs)


def rms(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return math.sqrt(np.mean(known**2)) if len(known) else math.nan


def _typical(errors: Floats) -> float:
    """The deviation of a normal distribution with the same 95th percentile: rare gross errors do not set it."""
    return float(np.nanquantile(np.abs(errors), _COVERAGE)) / Z_95


def _with_errors(fit: SensorFit, error: Floats) -> SensorModel:
    def in_phase(chosen: np.ndarray) -> float:
        return max(_typical(error[chosen] if np.isfinite(error[chosen]).sum() > 100 else error), _LEAST_ERROR)

    return replace(
        fit.model, rise_error=in_phase(fit.held_out_p_rise >= 0.5), recovery_error=in_phase(fit.held_out_p_rise < 0.5)
    )


def _shared_error(errors: Floats) -> float:
    """What is left when the channels are averaged."""
    counts = np.isfinite(errors).sum(axis=0)
    mean = np.nansum(errors, axis=0)[counts > 0] / counts[counts > 0]
    return min(_typical(mean), *map(_typical, errors))


def _fuse(models: Sequence[SensorModel], array: ArrayModel, time_s: Floats, responses: Floats, p_rise: Floats) -> Table:
    fusion = Fusion(models, array)
    fusion.fused[["celsius", "percent_rh"]] = 0.0  # known; the responses are already corrected for them
    fused, given = np.repeat(fusion.fused, len(time_s)), (fusion.voices["response"], fusion.voices["p_rise"])
    for k in np.flatnonzero(np.isfinite(responses).any(axis=1)):
        given[0][:], given[1][:] = responses[k], p_rise[k]
        fusion.step(time_s[k])
        fused[k : k + 1] = fusion.fused
    return fused


def _with_interval(array: ArrayModel, fused: Table, truth_ppm: Floats) -> tuple[ArrayModel, Floats]:
    """Fit the interval's terms by the pinball loss of its 95 % edge, then widen it if it holds less."""
    terms = np.array([fused["net_deviation_ppm"], np.ones(len(fused)), fused["ppm"], fused["motion_ppm"]]) ** 2
    scored = np.isfinite(fused["ppm"])
    miss_ppm = np.abs(np.maximum(fused["ppm"], 0.0) - truth_ppm)[scored]
    least = np.array([0.5, _LEAST_FLOOR_SHARE * array.highest_ppm, _LEAST_SHARE, 0.05])

    def edge_ppm(sizes: Floats) -> Floats:
        return np.asarray(Z_95 * np.sqrt(sizes**2 @ terms[:, scored]))

    def loss(logs: Floats) -> float:
        excess_ppm = miss_ppm - edge_ppm(least * np.exp(logs))
        return float(np.mean(np.maximum(_COVERAGE * excess_ppm, (_COVERAGE - 1) * excess_ppm)))

    sizes = least * np.exp(optimize.minimize(loss, np.full(4, 0.5), method="Powell", bounds=[(0, 6)] * 4).x)
    sizes *= max(np.quantile(miss_ppm / edge_ppm(sizes), _COVERAGE), 1.0)
    net_scale, floor_ppm, share, motion = map(float, sizes)
    fitted = replace(array, net_scale=net_scale, floor_ppm=floor_ppm, share=share, motion=motion)
    return fitted, np.sqrt(sizes**2 @ terms)
