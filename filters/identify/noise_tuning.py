"""The lag filter's noise settings, chosen so that its live estimate best follows the reference."""

from collections.abc import Sequence

import numpy as np

from filters._records import Flags, Floats
from filters.aslds.live import Settled, filter_lag
from filters.identify.prediction_error import Channel
from filters.sensor import SensorModel, static_ppm

_FACTORS = (10.0, 3.0, 1.7)
_MOST_MOVES = 6
_WORTHWHILE = 0.998
_LIMITS = {
    "calm_noise": (1e-12, 1e3),
    "turbulent_noise": (1e-8, 10.0),
    "step_boost": (1e-3, 100.0),
    "trend_s": (0.1, 10.0),
}


def run_filter(channel: Channel, model: SensorModel, offsets: Floats) -> Settled:
    response = channel.response(model, offsets)
    parts = [
        filter_lag(model, run.time_s, response[channel.run_index == index]) for index, run in enumerate(channel.runs)
    ]
    return Settled(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def livelier(model: SensorModel, factor: float) -> SensorModel:
    return model.changed(calm_noise=factor * model.calm_noise, turbulent_noise=factor * model.turbulent_noise)


def truth_ppm(channel: Channel, model: SensorModel) -> Floats:
    """What a live estimate should say. A slow reference, or gas on its way from a source, is no error of the sensor."""
    delays_s = [model.dead_time_s if run.kind == "schedule" else min(model.dead_time_s, 0.0) for run in channel.runs]
    return np.concatenate([run.ppm_at(run.time_s - each_s) for run, each_s in zip(channel.runs, delays_s, strict=True)])


def tune_noise(channel: Channel, model: SensorModel, offsets: Floats, names: Sequence[str], seen: Flags) -> SensorModel:
    """Search one setting at a time, by ever smaller factors: the error is flat over decades, and not smooth."""
    seen = seen & channel.scored
    truth = truth_ppm(channel, model)[seen]

    def error_ppm(trial: SensorModel) -> float:
        estimate = static_ppm(trial, run_filter(channel, trial, offsets).response[seen])
        return float(np.sqrt(np.mean((np.maximum(estimate, 0.0) - truth) ** 2)))

    best_ppm = error_ppm(model)
    for factor in _FACTORS:
        for name in names:
            for change in (factor, 1 / factor):
                for _ in range(_MOST_MOVES):
                    trial = model.changed(**{name: float(np.clip(getattr(model, name) * change, *_LIMITS[name]))})
                    if not (trial_ppm := error_ppm(trial)) < _WORTHWHILE * best_ppm:
                        break
                    model, best_ppm = trial, trial_ppm
    return model
