"""One channel's curve and dynamics, by minimising the error of the readings that they predict."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from filters._jit import kernel
from filters._records import Flags, Floats, Table, table_of
from filters.climate import without_climate
from filters.identify.runs import Run
from filters.sensor import SensorModel, coverage_of, response_at, response_of

_ERROR_MEMORY_S = 20.0
_RUN_OFFSET_SPREAD = 0.02


class Free(NamedTuple):
    """A parameter to fit. Its weak prior settles it only where the data is silent."""

    low: float
    high: float
    usual: float
    spread: float
    logarithmic: bool = False

    def encode(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        return math.log(value) if self.logarithmic else value

    def decode(self, coded: float) -> float:
        return math.exp(coded) if self.logarithmic else coded


class Fit(NamedTuple):
    """`offsets` shift the baseline for each run. `deviations` are relative for logarithmic parameters."""

    model: SensorModel
    offsets: Floats
    deviations: dict[str, float]


@kernel
def _simulate(models: Table, time_s: Floats, ppm: Floats) -> Floats:
    model, response = models[0], np.empty(len(time_s))
    fast = tail = coverage_of(model, response_at(model, ppm[0]))
    known_step_s = rise_kept = recovery_kept = tail_kept = 0.0
    for k in range(len(time_s)):
        step_s = time_s[k] - time_s[max(k - 1, 0)]
        if abs(step_s - known_step_s) > 1e-6:
            known_step_s, tail_kept = step_s, math.exp(-step_s / model.tail_s)
            rise_kept, recovery_kept = math.exp(-step_s / model.rise_s), math.exp(-step_s / model.recovery_s)
        goal = coverage_of(model, response_at(model, ppm[k]))
        fast = goal + (fast - goal) * (rise_kept if (goal - fast) * model.slope > 0 else recovery_kept)
        tail = goal + (tail - goal) * tail_kept
        response[k] = response_of(model, fast + model.tail_share * (tail - fast))
    return response


class Channel:
    """One channel's runs, joined end to end, and the arithmetic on them that every fit repeats."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = runs
        self.run_index = np.concatenate([np.full(len(run.time_s), index) for index, run in enumerate(runs)])
        self.level = np.concatenate([run.levels[:, 0] for run in runs])
        self.scored: Flags = np.concatenate([run.known() for run in runs]) & np.isfinite(self.level)
        self.ppm = np.concatenate([run.ppm_at(run.time_s) for run in runs])
        self.climate = np.concatenate([run.climate() for run in runs])
        self.weight = np.ones(len(self.level))
        self._step_s = float(np.median(np.concatenate([np.diff(run.time_s) for run in runs])))
        self._inputs = functools.lru_cache(4)(lambda dead_s: [run.mean_ppm_before(dead_s) for run in runs])

    def response(self, model: SensorModel, offsets: Floats) -> Floats:
        level = (self.level - offsets[self.run_index])[:, None]
        return np.asarray(without_climate(table_of([model]), level, self.climate)[:, 0] - model.baseline_level)

    def error(self, model: SensorModel, offsets: Floats) -> Floats:
        models, inputs = table_of([model]), self._inputs(model.dead_time_s)
        predicted = [_simulate(models, run.time_s, ppm) for run, ppm in zip(self.runs, inputs, strict=True)]
        return self.response(model, offsets) - np.concatenate(predicted)

    def fit(self, start: Fit, free: Mapping[str, Free], seen: Flags, error_size: float) -> Fit:
        """Fit the `free` parameters, and each run's baseline, to the samples that are `seen`."""
        seen = seen & self.scored
        # Neighbouring errors are alike, so the samples hold less evidence than their number suggests.
        prior_weight = error_size * math.sqrt(max(_ERROR_MEMORY_S / self._step_s, 1.0))
        limits = [*free.values(), *[Free(-5.0, 5.0, 0.0, _RUN_OFFSET_SPREAD)] * len(self.runs)]
        usual, low, high = (
            np.array([each.encode(getattr(each, field)) for each in limits]) for field in ("usual", "low", "high")
        )
        spreads = np.array([each.spread for each in limits])

        def decoded(coded: Floats) -> tuple[SensorModel, Floats]:
            values = {name: each.decode(float(x)) for (name, each), x in zip(free.items(), coded, strict=False)}
            if "rise_s" in free and "recovery_s" not in free:
                values["recovery_s"] = values["rise_s"]
            if "recovery_s" in free and "rise_s" not in free:
                values["rise_s"] = values["recovery_s"]
            return start.model.changed(**values), coded[len(free) :]

        def residuals(coded: Floats) -> Floats:
            errors = (self.error(*decoded(coded)) * self.weight)[seen]
            return np.concatenate([errors, prior_weight * (coded - usual) / spreads])

        first = [*(each.encode(getattr(start.model, name)) for name, each in free.items()), *start.offsets]
        margin = 1e-3 * (high - low)  # from the very edge, the optimiser's first step is too small to go on from
        result = optimize.least_squares(
            residuals,
            np.clip(first, low + margin, high - margin),
            bounds=(low, high),
            x_scale="jac",
            ftol=1e-4,
            max_nfev=60,
        )
        deviations = prior_weight * np.sqrt(np.abs(np.diag(np.linalg.pinv(result.jac.T @ result.jac))))
        model, offsets = decoded(result.x)
        return Fit(model, offsets, dict(zip(free, deviations, strict=False)))
