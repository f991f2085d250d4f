"""A second pass over a whole run, in which each estimate also uses what came after it."""

from collections.abc import Sequence

import numpy as np

from daemon.pipeline.concentration import OUT_OF_RANGE, Concentration
from daemon.pipeline.frames import Estimate, Frame, Setup
from daemon.pipeline.referencing import NO_CLIMATE
from daemon.pipeline.signals import Floats
from filters import SensorModel, Settled, smooth_lag


def smooth(setup: Setup, frames: Sequence[Frame], estimates: Sequence[Estimate]) -> None:
    """Overwrite the concentrations in the live `estimates`. Faults and status stay as they were."""
    if not any(setup.fits):
        return
    concentration = Concentration(setup)
    time_s = np.array([estimate.time_s for estimate in estimates])
    responses = np.array([estimate.channels["log_response"][concentration.indices] for estimate in estimates])
    usable = np.array([np.isfinite(estimate.channels["ppm"][concentration.indices]) for estimate in estimates])
    responses[~usable] = np.nan
    breaks = [k for k, estimate in enumerate(estimates) if estimate.baseline_set and k]
    pieces = list(zip([0, *breaks], [*breaks, len(estimates)], strict=True))
    settled = np.empty((len(Settled._fields), *responses.shape))
    for position, model in enumerate(concentration.models):
        for start, end in pieces:  # a new baseline is a jump that no gas made
            piece = time_s[start:end], responses[start:end, position]
            settled[:, start:end, position] = _smoothed(model, *piece, setup.tuning.lag.components)
    for k, (frame, estimate) in enumerate(zip(frames, estimates, strict=True)):
        climate = np.nan if NO_CLIMATE in estimate.faults else 0.0  # the responses are already corrected
        estimate.faults = [fault for fault in estimate.faults if fault != OUT_OF_RANGE]
        concentration.note_conditions(climate, climate, frame.pid_ppm, frame.heater_watts)
        concentration.fill_in(estimate, Settled(*settled[:, k]), usable[k])


def _smoothed(model: SensorModel, time_s: Floats, responses: Floats, components: int) -> list[Floats]:
    """The sensor felt each concentration a dead time late. The run's last moments keep their last value."""
    settled = smooth_lag(model, time_s, responses, components=components)
    return [np.interp(time_s + model.dead_time_s, time_s, values) for values in settled]
