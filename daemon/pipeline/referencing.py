"""The second stage: from levels to responses, by taking out the climate and the level of clean air."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daemon.pipeline.frames import Estimate, Frame, Setup
from daemon.pipeline.held import Held
from daemon.pipeline.models import sensor_model
from daemon.pipeline.signals import Floats
from daemon.storage.baselines import BaselineState
from filters import Baseline, BaselineSettings, SensorModel
from filters._records import table_of
from filters.climate import USUAL_CELSIUS, USUAL_PERCENT_RH, without_climate

NO_CLIMATE = "no_climate"

_CLIMATE_FRESH_S = 60.0
_UNAFFECTED = SensorModel(0.0, 1.0, 1.0, 1.0, 1.0)
_CURED_BY_A_NEW_BASELINE = {"step", "drift", "disagree"}


class Referencing:
    def __init__(self, setup: Setup, state: BaselineState) -> None:
        self.celsius = Held(_CLIMATE_FRESH_S, USUAL_CELSIUS)
        self.percent_rh = Held(_CLIMATE_FRESH_S, USUAL_PERCENT_RH)
        self._names = setup.channels
        models = [sensor_model(fit) if fit else None for fit in setup.fits]
        self._models = table_of([model or _UNAFFECTED for model in models])
        self._needs = [
            held
            for held, term in ((self.celsius, "per_celsius"), (self.percent_rh, "per_percent_rh"))
            if self._models[term].any() or self._models[f"air_{term}"].any()
        ]
        tuning, array = setup.tuning.baseline, setup.array
        # An instrument that reports ppm has already taken out a baseline of its own.
        automatic = tuning.automatic and setup.signal != "ppm"
        settings = BaselineSettings(automatic, not setup.tuning.separate, tuning.tracking_s, tuning.drift_per_day)
        highest_ppm, clean_air_ppm = (array.highest_ppm, array.clean_air_ppm) if array else (0.0, 0.0)
        self._baseline = Baseline(models, highest_ppm, clean_air_ppm, settings)
        self._baseline.frozen = state.frozen
        for index, name in enumerate(self._names):
            if name in state.levels:
                self._baseline.restore(index, state.levels[name])
        self.just_set = self._baseline.zeros["just_set"]

    def state(self) -> BaselineState:
        zeros = zip(self._names, self._baseline.zeros, strict=True)
        levels = {name: float(zero["baseline"]) for name, zero in zeros if not zero["awaiting"]}
        return BaselineState(levels=levels, frozen=self._baseline.frozen)

    def fill_in(self, estimate: Estimate, frame: Frame, levels: Floats, usable: NDArray[np.bool_]) -> None:
        levels, zeros = self._without_climate(estimate, frame, levels), self._baseline.zeros
        zeros["level"] = np.where(usable, levels, np.nan)
        estimate.baseline_set = self._baseline.step(frame.time_s)
        if frame.action == "set_baseline":
            estimate.baseline_set = self._set(np.where(usable, zeros["smooth"], levels), estimate.channel_faults)
        elif frame.action:
            self._baseline.frozen = frame.action == "freeze_baseline"
        estimate.channels["log_response"] = levels - zeros["baseline"]
        estimate.channels["response"] = np.exp(zeros["level"] - zeros["baseline"])

    def _without_climate(self, estimate: Estimate, frame: Frame, levels: Floats) -> Floats:
        """With no fresh reading the last one stands, and the fusion widens the interval."""
        self.celsius.update(frame.time_s, frame.celsius)
        self.percent_rh.update(frame.time_s, frame.percent_rh)
        if not self._needs:
            return levels
        if any(math.isnan(held.now) for held in self._needs):
            estimate.faults.append(NO_CLIMATE)
        climate = np.array([[self.celsius.last, self.percent_rh.last]])
        return np.asarray(without_climate(self._models, np.array([levels]), climate)[0])

    def _set(self, levels: Floats, faults: Sequence[tuple[str, ...]]) -> bool:
        """Never from a channel that is at a rail, cold, stuck or noisy."""
        for index, level in enumerate(levels):
            if math.isfinite(level) and _CURED_BY_A_NEW_BASELINE.issuperset(faults[index]):
                self._baseline.set_to(index, level)
        return bool(self.just_set.any())
