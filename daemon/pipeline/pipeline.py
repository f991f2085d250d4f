"""Validate each channel, refer it to clean air, compensate its lag, and fuse the array.

The stages take a block of frames. The live loop gives them a block of one, and gets the same numbers.
"""

import math
from collections.abc import Sequence

import numpy as np

from daemon.pipeline.estimates import Estimate, Estimates
from daemon.pipeline.frames import ACTIONS, HEATINGS, Action, Block, Frame, Setup, Shaking
from daemon.pipeline.joint import JointStage
from daemon.pipeline.models import array_model, sensor_model, validity_of
from daemon.pipeline.report import OK, UNCALIBRATED, Report
from daemon.pipeline.signals import SCALES, take_readings
from daemon.pipeline.vibration import Vibration
from daemon.storage.baselines import BaselineState
from daemon.storage.columns import channel_key
from filters import Baseline, BaselineSettings, Fusion, FusionSettings, GreySettings, ValidationSettings, Validator
from filters._records import Table
from filters.ageing import Ageing
from filters.aslds.live import GuardedLagFilter
from filters.conditions import Conditions
from filters.fusion.live import span_of
from filters.sample import Z_95, blank_samples
from filters.trend import Trends

_UNKNOWN_RANGE = 20.0  # times the strongest puff seen: puffs say nothing of how strong the next may be
_UNKNOWN_BASELINE = 1.0  # in level: puffs say nothing of another day's clean air, so the first air is taken as clean
_CLEAN_RANGE_SHARE = 0.02  # a calibration that never came nearer to zero than this has seen no clean air


class Pipeline:
    """`epoch_unix_s` is the wall clock at time_s = 0, if it is known."""

    def __init__(self, setup: Setup, baseline: BaselineState | None = None, epoch_unix_s: float | None = None) -> None:
        self.setup = setup
        self.epoch_unix_s = epoch_unix_s
        self._vibration = Vibration(setup)
        self._models = [sensor_model(fit) if fit else None for fit in setup.fits]
        if setup.channels:
            self._validator = self._new_validator()
            self._conditions = Conditions(self._models)
            self._report = Report(len(setup.channels), setup.signal, not setup.tuning.separate)
            self._calibrate(baseline or BaselineState())

    def step(self, frame: Frame) -> Estimate:
        array, channels = blank_samples(1, len(self.setup.channels))
        moment, samples = array[0], channels[0]
        moment["time_s"], moment["pid_ppm"] = frame.time_s, frame.pid_ppm
        moment["celsius"], moment["percent_rh"] = frame.celsius, frame.percent_rh
        samples["reading"] = frame.readings
        if any(frame.heating):
            samples["heating"] = [HEATINGS.index(each) for each in frame.heating]
        if frame.heater_watts:
            samples["heater_share"] = frame.heater_watts / self._usual_watts
        return self._follow(array, channels, [frame.accel_g], frame.action)[0]

    def step_block(self, block: Block) -> Estimates:
        """A sample takes about half a kilobyte for each channel, so give a long run in parts: `Block.parts`."""
        array, channels = blank_samples(len(block.time_s), len(self.setup.channels))
        for name in ("time_s", "celsius", "percent_rh", "pid_ppm"):
            array[name] = getattr(block, name)
        channels["reading"], channels["heating"] = block.readings, block.heating
        if self.setup.channels:
            channels["heater_share"] = block.heater_watts / self._usual_watts
        return self._follow(array, channels, block.accel_g, block.action)

    def recalibrate(self, setup: Setup) -> None:
        """Take a new calibration between two steps. Whatever it does not change carries on undisturbed."""
        before, baseline, self.setup = self.setup, self.baseline(), setup
        if setup.axis_fits != before.axis_fits:
            self._vibration = Vibration(setup)
        if setup.channels and setup.gas_calibration != before.gas_calibration:
            fits = zip(setup.channels, setup.fits, before.fits, strict=True)
            self._models = [sensor_model(fit) if fit else None for fit in setup.fits]
            self._calibrate(baseline.only([name for name, new, old in fits if new == old]))

    def baseline(self) -> BaselineState:
        if not self.setup.channels:
            return BaselineState()
        known = {self.setup.channels[index]: each for index, each in self._baseline.known().items()}
        return BaselineState(
            levels={name: level for name, (level, _) in known.items()},
            deviations={name: deviation for name, (_, deviation) in known.items()},
            frozen=self._baseline.frozen,
        )

    def conclude(self, array: Table, channels: Table) -> None:
        """The stages after the lag filter, from settled responses to what is published. Smoothing repeats these."""
        if self._fusion:
            if not self.setup.tuning.fusion.use_pid:
                array["pid_ppm"] = math.nan
            self._fusion.run(array, channels)
        if self._joint:
            self._joint.run(array, channels)
        self._report.run(array, channels)
        if self._ageing:
            self._ageing.run(array, channels, self._made_s())

    def _made_s(self) -> float:
        """When the calibration was made, on the frames' clock. With either date unknown, it never ages."""
        made = self.setup.calibration and self.setup.calibration.made
        return made.timestamp() - self.epoch_unix_s if made and self.epoch_unix_s is not None else math.inf

    def _follow(self, array: Table, channels: Table, accel_g: Sequence[Shaking], action: Action) -> Estimates:
        estimates = Estimates(self.setup, array, channels, self.epoch_unix_s)
        if self.setup.channels:
            if action:
                array["action"][-1] = ACTIONS.index(action)
            take_readings(SCALES[self.setup.signal], channels)
            for stage in (self._validator, *self._stages):
                stage.run(array, channels)
            self.conclude(array, channels)
            if action == "set_baseline" and array["baseline_set"][-1]:
                self._validator = self._new_validator()  # forget how the channels used to compare
        else:
            array["status"] = OK if self._vibration.calibrated else UNCALIBRATED
        if self.setup.axes:
            estimates.axes, estimates.vibrating = self._vibration.follow(array["time_s"].tolist(), accel_g)
        return estimates

    def _new_validator(self) -> Validator:
        tuning = self.setup.tuning
        settings = ValidationSettings(shared_air=not tuning.separate, **tuning.validation.model_dump())
        return Validator(len(self._models), settings, GreySettings(**tuning.grey.model_dump()), self._spans())

    def _spans(self) -> list[float]:
        array = self.setup.array
        return [span_of(model, array.highest_ppm) if model and array else math.nan for model in self._models]

    def _calibrate(self, baseline: BaselineState) -> None:
        setup, models, tuning = self.setup, self._models, self.setup.tuning
        self._usual_watts = np.array([(fit and fit.heater_watts) or np.nan for fit in setup.fits])
        self._validator.use_spans(self._spans())
        self._conditions.use_models(models, needed=bool(setup.joint and setup.joint.has_climate_terms))
        self._report.use_models(models, setup.counted)
        self._baseline = self._new_baseline(baseline)
        self._stages: list[Conditions | Baseline | Trends | GuardedLagFilter] = [
            self._conditions,
            self._baseline,
            Trends(models),
        ]
        self._joint = JointStage(setup) if setup.joint and not tuning.separate else None
        self._ageing = Ageing(validity_of(setup.array)) if setup.array else None
        self._fusion = None
        if setup.array and any(models):
            array = array_model(setup.array)
            highest_ppm = array.highest_ppm * (1.0 if setup.gives_ppm else _UNKNOWN_RANGE)
            self._stages.append(GuardedLagFilter(models, highest_ppm, tuning.lag.components))
            settings = FusionSettings(
                **tuning.fusion.model_dump(exclude={"use_pid"}),
                most_drift=tuning.validation.most_drift,
                clear_s=tuning.validation.clear_s,
                shared_air=setup.gives_ppm and not (tuning.separate or setup.joint),
                one_pattern=setup.curves_agree,
            )
            self._fusion = Fusion(models, array, settings)

    def _new_baseline(self, state: BaselineState) -> Baseline:
        setup, tuning, array = self.setup, self.setup.tuning.baseline, self.setup.array
        highest_ppm, clean_air_ppm = (array.highest_ppm, array.clean_air_ppm) if array else (0.0, 0.0)
        saw_clean_air = not array or (
            array.sees_clean_air and array.lowest_ppm - clean_air_ppm <= _CLEAN_RANGE_SHARE * highest_ppm
        )
        # An instrument that reports ppm has already taken out a baseline of its own.
        ever_clean = saw_clean_air and setup.signal != "ppm"
        settings = BaselineSettings(
            tuning.automatic and ever_clean,
            not setup.tuning.separate,
            tuning.tracking_s,
            tuning.drift_per_day,
            ever_clean,
        )
        known = {channel_key(name): each for name, each in array.baseline_spreads.items()} if array else {}
        spreads = [
            known.get(channel_key(name), 0.0) if setup.gives_ppm else _UNKNOWN_BASELINE for name in setup.channels
        ]
        baseline = Baseline(self._models, highest_ppm, clean_air_ppm, settings, spreads)
        baseline.frozen = state.frozen
        unwatched = ever_clean * tuning.drift_per_day * state.age_days / Z_95
        for index, name in enumerate(setup.channels):
            if name in state.levels:
                baseline.restore(index, state.levels[name], state.deviations.get(name, 0.0) + unwatched)
        return baseline
