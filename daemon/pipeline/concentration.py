"""The calibrated channels' last stage: from where each is heading to ppm, for each and for the array."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daemon.pipeline.frames import Estimate, Setup
from daemon.pipeline.models import array_model, sensor_model
from daemon.pipeline.signals import Floats
from filters import Fusion, FusionSettings, Settled
from filters.fusion.model import Z_95

OUT_OF_RANGE = "out_of_range"

_RANGE_MARGIN = 0.05


class Concentration:
    """`indices` say which of the pipeline's channels the calibrated ones are."""

    def __init__(self, setup: Setup) -> None:
        channels, array, tuning = {index: fit for index, fit in enumerate(setup.fits) if fit}, setup.array, setup.tuning
        assert array, "a calibration with channels always has an array"
        self.indices = np.array(list(channels))
        self.models = [sensor_model(channel) for channel in channels.values()]
        self._array = array
        self._tuning = tuning
        self._usual_watts = np.array([channel.heater_watts or np.nan for channel in channels.values()])
        settings = FusionSettings(**tuning.fusion.model_dump(exclude={"use_pid"}))
        self._fusion = Fusion(self.models, array_model(array), settings)
        self._voices = {name: self._fusion.voices[name] for name in self._fusion.voices.dtype.names or ()}
        self._fused = self._fusion.fused[0]

    @property
    def disagreement(self) -> Floats:
        return self._voices["disagreement"]

    def note_conditions(self, celsius: float, percent_rh: float, pid_ppm: float, heater_watts: Sequence[float]) -> None:
        self._fused["celsius"], self._fused["percent_rh"] = celsius, percent_rh
        self._fused["pid_ppm"] = pid_ppm if self._tuning.fusion.use_pid else math.nan
        if heater_watts:
            self._voices["heater_share"][:] = np.array(heater_watts)[self.indices] / self._usual_watts

    def fill_in(self, estimate: Estimate, settled: Settled, usable: NDArray[np.bool_]) -> None:
        voices, channels, indices = self._voices, estimate.channels, self.indices
        voices["response"][:], voices["p_rise"][:] = settled.response, settled.p_rise
        voices["usable"][:] = False if self._tuning.separate else usable
        self._fusion.step(estimate.time_s)
        shown = np.where(usable, 1.0, np.nan)
        ppm, half_width = np.maximum(voices["ppm"], 0.0) * shown, Z_95 * voices["deviation_ppm"]
        channels["ppm"][indices], channels["p_rise"][indices] = ppm, settled.p_rise * shown
        channels["ppm_low"][indices], channels["ppm_high"][indices] = (
            np.maximum(ppm - half_width, 0.0),
            ppm + half_width,
        )
        channels["bias"][indices] = np.expm1(voices["bias"])
        self._fill_in_array(estimate)

    def _fill_in_array(self, estimate: Estimate) -> None:
        fused_ppm, half_width = float(self._fused["ppm"]), Z_95 * float(self._fused["deviation_ppm"])
        estimate.ppm, estimate.p_rise = max(fused_ppm, 0.0), float(self._fused["p_rise"])
        estimate.ppm_low, estimate.ppm_high = max(estimate.ppm - half_width, 0.0), estimate.ppm + half_width
        margin_ppm = _RANGE_MARGIN * self._array.highest_ppm
        if estimate.ppm < self._array.lowest_ppm - margin_ppm or estimate.ppm > self._array.highest_ppm + margin_ppm:
            estimate.faults.append(OUT_OF_RANGE)
