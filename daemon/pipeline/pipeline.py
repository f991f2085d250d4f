"""One step: validate each channel, refer it to clean air, compensate its lag, fuse the array."""

from collections.abc import Sequence

import numpy as np

from daemon.pipeline.concentration import Concentration
from daemon.pipeline.frames import CHANNEL, Estimate, Frame, Heating, Setup
from daemon.pipeline.held import Held
from daemon.pipeline.referencing import Referencing
from daemon.pipeline.status import array_status, channel_status
from daemon.pipeline.validation import Validation
from daemon.pipeline.vibration import Vibration
from daemon.storage.baselines import BaselineState
from filters import LagFilter

_PID_FRESH_S = 1.5


class Pipeline:
    def __init__(self, setup: Setup, baseline: BaselineState | None = None) -> None:
        self.setup = setup
        self._blank = np.full(len(setup.channels), np.nan, CHANNEL)
        self._all_warm: list[Heating] = [""] * len(setup.channels)
        self._warmed_up = False
        self._pid_ppm = Held(_PID_FRESH_S)
        self._vibration = Vibration(setup)
        if setup.channels:
            self._validation = Validation(setup)
            self._calibrate(baseline or BaselineState())

    def step(self, frame: Frame) -> Estimate:
        estimate = Estimate(frame.time_s, self._blank.copy())
        if self.setup.channels:
            self._follow_gas(estimate, frame)
        elif self._vibration.calibrated:
            estimate.status = "ok"
        if self.setup.axes:
            self._vibration.fill_in(estimate, frame.accel_g)
        return estimate

    def recalibrate(self, setup: Setup) -> None:
        """Take a new calibration between two steps. Whatever it does not change carries on undisturbed."""
        before, self.setup = self.setup, setup
        if setup.axis_fits != before.axis_fits:
            self._vibration = Vibration(setup)
        if setup.channels and (setup.fits, setup.array) != (before.fits, before.array):
            self._validation.disagreement[:] = np.nan
            self._calibrate(BaselineState(frozen=self.baseline().frozen))

    def baseline(self) -> BaselineState:
        return self._referencing.state() if self.setup.channels else BaselineState()

    def _calibrate(self, baseline: BaselineState) -> None:
        self._calibrated = [fit is not None for fit in self.setup.fits]
        self._referencing = Referencing(self.setup, baseline)
        if any(self._calibrated):
            self._concentration = Concentration(self.setup)
            self._lag = LagFilter(self._concentration.models, self.setup.tuning.lag.components)

    def _follow_gas(self, estimate: Estimate, frame: Frame) -> None:
        validation, heating = self._validation, frame.heating or self._all_warm
        self._warmed_up |= "warming" not in heating
        validation.fill_in(estimate, frame)
        self._referencing.fill_in(estimate, frame, validation.levels, validation.usable)
        if any(self._calibrated):
            self._estimate_ppm(estimate, frame, heating)
        states = self._calibrated, heating, validation.usable.tolist(), estimate.channel_faults
        estimate.channel_status = list(map(channel_status, *states))
        estimate.status = array_status(estimate.channel_status, self._calibrated, self._warmed_up)
        for name, faults in zip(self.setup.channels, estimate.channel_faults, strict=True):
            if faults:
                estimate.faults += [f"{name}:{fault}" for fault in faults]
        if frame.action == "set_baseline" and estimate.baseline_set:
            self._validation = Validation(self.setup)  # forget how the channels used to compare

    def _estimate_ppm(self, estimate: Estimate, frame: Frame, heating: Sequence[Heating]) -> None:
        concentration, referencing, chosen = self._concentration, self._referencing, self._concentration.indices
        if estimate.baseline_set or any(heating) or self._validation.jumped.any():
            for position, index in enumerate(chosen):
                if heating[index] or referencing.just_set[index] or self._validation.jumped[index]:
                    self._lag.restart(position)
        settled = self._lag.step(frame.time_s, estimate.channels["log_response"][chosen])
        self._pid_ppm.update(frame.time_s, frame.pid_ppm)
        conditions = referencing.celsius.now, referencing.percent_rh.now, self._pid_ppm.now, frame.heater_watts
        concentration.note_conditions(*conditions)
        concentration.fill_in(estimate, settled, self._validation.usable[chosen] & self._warmed_up)
        self._validation.disagreement[chosen] = concentration.disagreement
