"""The first stage: from readings to levels that can be believed, with their faults and uncertainty."""

import functools

import numpy as np

from daemon.pipeline.frames import Estimate, Frame, Setup
from daemon.pipeline.signals import levels_of, readings_of
from filters import GreySettings, ValidationSettings, Validator
from filters.validation.state import IDLE
from filters.validation.validator import fault_names

_names_of = functools.cache(lambda faults: tuple(fault_names(faults)))


class Validation:
    """After each step `levels`, `usable` and `jumped` hold the result. `disagreement` takes the fusion's view."""

    def __init__(self, setup: Setup) -> None:
        settings = ValidationSettings(shared_air=not setup.tuning.separate, **setup.tuning.validation.model_dump())
        self._validator = Validator(len(setup.channels), settings, GreySettings(**setup.tuning.grey.model_dump()))
        self._signal = setup.signal
        self._verdicts = {name: self._validator.verdicts[name] for name in self._validator.verdicts.dtype.names or ()}
        self.levels, self.usable = self._verdicts["clean_level"], self._verdicts["usable"]
        self.jumped = self._verdicts["jumped"]
        self.disagreement = self._verdicts["disagreement"]

    def fill_in(self, estimate: Estimate, frame: Frame) -> None:
        verdicts = self._verdicts
        verdicts["level"][:], verdicts["wiring"][:] = levels_of(frame.readings, self._signal)
        estimate.channels["reading"] = np.where(verdicts["wiring"], np.nan, frame.readings)
        if any(frame.heating):
            verdicts["wiring"][[bool(state) for state in frame.heating]] = IDLE
        estimate.gas_changed = self._validator.step(frame.time_s)
        estimate.channel_faults = list(map(_names_of, verdicts["faults"].tolist()))
        for index, state in enumerate(frame.heating):
            if state == "cold":
                estimate.channel_faults[index] = ("heater",)
        self._fill_in_uncertainty(estimate)

    def _fill_in_uncertainty(self, estimate: Estimate) -> None:
        verdicts, channels = self._verdicts, estimate.channels
        levels = [
            verdicts["estimate"],
            verdicts["estimate"] + verdicts["standard_uncertainty"],
            verdicts["low"],
            verdicts["high"],
        ]
        centre, beside, one, other = readings_of(np.array(levels), self._signal)
        channels["estimate"], channels["low"], channels["high"] = centre, np.minimum(one, other), np.maximum(one, other)
        channels["expanded_uncertainty"], channels["standard_uncertainty"] = (
            np.abs(one - other),
            np.abs(beside - centre),
        )
        channels["mean_uncertainty"] = verdicts["mean_uncertainty"]
