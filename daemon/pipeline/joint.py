"""The stage that takes the array's ppm from the calibration's joint model, in place of the fusion's."""

import numpy as np

from daemon.pipeline.frames import Setup
from daemon.pipeline.models import joint_model
from daemon.storage.columns import channel_key
from filters._records import Table
from filters.fusion.live import EXTRAPOLATION_SHARE, RANGE_MARGIN
from filters.joint import CLIMATE_INPUTS, Inputs, Joint
from filters.sample import DISAGREE, OUT_OF_RANGE, Z_95


class JointInputs:
    """From a block of samples to what a joint model reads: every channel, then temperature and humidity."""

    def __init__(self, setup: Setup) -> None:
        self._in_ppm = setup.signal == "ppm"
        follows = bool(setup.array and setup.array.sees_clean_air and not self._in_ppm)
        self._baselines = np.array([fit.baseline_level if fit and follows else np.nan for fit in setup.fits])

    def __call__(self, array: Table, channels: Table) -> Inputs:
        shape, of_channels = (len(array), channels.shape[1] + CLIMATE_INPUTS), np.s_[:, :-CLIMATE_INPUTS]
        values, drifts, usable, jumped = np.empty(shape), np.zeros(shape), np.empty(shape, bool), np.zeros(shape, bool)
        believed = ~(channels["bridged"] | channels["suspect"])
        values[of_channels] = np.where(believed, channels["reading" if self._in_ppm else "clean_level"], np.nan)
        values[:, -2], values[:, -1] = array["celsius"], array["percent_rh"]
        drifts[of_channels] = np.nan_to_num(channels["baseline"] - self._baselines)
        usable[of_channels], jumped[of_channels] = channels["usable"], channels["jumped"]
        usable[:, -CLIMATE_INPUTS:] = np.isfinite(values[:, -CLIMATE_INPUTS:])
        return Inputs(values, drifts, usable, jumped)


class JointStage:
    """A channel of the model that this rig lacks counts as one that has dropped out."""

    def __init__(self, setup: Setup) -> None:
        joint, array = setup.joint, setup.array
        assert joint, "only made for a calibration that has one"
        assert array
        self._array = array
        model, names = joint_model(joint, self._array), [channel_key(name) for name in setup.channels]
        self._joint, self._inputs = Joint(model), JointInputs(setup)
        found = [names.index(key) if (key := channel_key(name)) in names else -1 for name in joint.channels]
        self._columns = np.array([*found, *range(-CLIMATE_INPUTS, 0)])
        self._wired = np.array([index >= 0 for index in found] + [True] * CLIMATE_INPUTS)

    def run(self, array: Table, channels: Table) -> None:
        inputs = self._inputs(array, channels).part(slice(None), self._columns)
        inputs.usable[:] &= self._wired
        answers = self._joint.step(array["time_s"], inputs)
        ppm = np.maximum(answers["ppm"], 0.0)
        beyond_ppm = np.maximum(np.maximum(ppm - self._array.highest_ppm, self._array.lowest_ppm - ppm), 0.0)
        array["deviation_ppm"] = np.hypot(answers["deviation_ppm"], EXTRAPOLATION_SHARE * beyond_ppm)
        reach_ppm = Z_95 * array["deviation_ppm"]
        array["ppm"], array["ppm_low"], array["ppm_high"] = ppm, np.maximum(ppm - reach_ppm, 0.0), ppm + reach_ppm
        out_of_range = beyond_ppm > RANGE_MARGIN * self._array.highest_ppm
        array["faults"] = array["faults"] & ~(1 << OUT_OF_RANGE) | out_of_range << OUT_OF_RANGE
        wild = np.flatnonzero(answers["wild"] >= 0)
        channels["faults"][wild, self._columns[answers["wild"][wild]]] |= 1 << DISAGREE
