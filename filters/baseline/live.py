"""The baselines of an array from sample to sample. Channels that breathe the same air vote on whether it is clean."""

import math
from collections.abc import Sequence

import numpy as np

from filters._jit import helper, in_place_kernel
from filters._records import Table, renamed, table, table_of
from filters.baseline.estimate import (
    DAY_S,
    GATE_SIGMAS,
    BaselineSettings,
    Estimate,
    adopt,
    correct,
    departure,
    fade_trend,
    gate,
    interval,
    note_celsius,
    predict,
)
from filters.sample import (
    DISAGREE,
    DRIFT,
    FREEZE_BASELINE,
    SET_BASELINE,
    STEP,
    UNFREEZE_BASELINE,
    ChannelSample,
    blank_samples,
)
from filters.sensor import SensorModel, static_response

_SMOOTHING_S = 5.0  # takes out white noise, and is shorter than any recovery
_STEADY_S = 20.0  # a recovery's fast part, or a tail of any size, moves visibly in this time
_STEADY_WANDERS = 1.5  # four and a half times the noise of one reading at least
_SHORTEST_START_S = 2.0  # of steady air before the first gas; less may be the turn of a puff
_CLEAN_FOR_S = 600.0  # after gas: six time constants of a usual tail
_WANDER_SPAN_SHARE, _WANDER_NOISES = 0.004, 3.0  # flicker noise, as seen in clean air on real and simulated sensors
_MOST_WANDER = 0.02  # a calibration from slow readings takes turbulence for noise
_REACH_RANGE_SHARE = 0.02  # the faintest steady gas that is never learned as air
_MOST_REACH = 0.3  # for a sensor that even so little gas moves further
_LEAST_UNKNOWN = 0.02  # a day's drift and weather, however weak the sensor's response
_STEADY_GAS_ODDS = 0.3  # the prior odds that steady air holds gas, of any strength in the range
_USUAL_PER_CELSIUS = 0.01  # data sheets' slope of conductance, for a channel that has no term of its own
_CURED_BY_A_NEW_BASELINE = 1 << STEP | 1 << DRIFT | 1 << DISAGREE

_CLEANER, _CLEAN, _AS_FORMERLY, _GAS, _BEYOND_REACH = range(5)  # the air, from least gas to most


@helper
def _take_level(estimate: Estimate, sample: ChannelSample, time_s: float, free: bool) -> float:
    """Follow the mean of the last few seconds, and how long it has been steady. Return the time since the last."""
    level, step_s = sample.corrected_level - estimate.clean_response, time_s - estimate.seen_s
    first = math.isinf(step_s) or (sample.jumped and estimate.awaiting)
    if estimate.direction == 0:
        estimate.wander = min(max(_WANDER_NOISES * sample.noise, _WANDER_SPAN_SHARE), _MOST_WANDER)
    if first:
        estimate.smooth, estimate.steady_samples, estimate.gas_s, step_s = level, 0, time_s, 0.0
        estimate.provisional = estimate.awaiting and (free or estimate.direction == 0)
    early = 1 / (estimate.steady_samples + 1) if estimate.provisional else 0.0
    estimate.smooth += min(max(step_s / _SMOOTHING_S, early), 1.0) * (level - estimate.smooth)
    estimate.seen_s = time_s
    if first or abs(estimate.smooth - estimate.steady_level) > _STEADY_WANDERS * estimate.wander:
        if estimate.provisional and not first:
            _end_provisional(estimate, sample, time_s)
        estimate.steady_since_s, estimate.steady_level, estimate.steady_samples = time_s, estimate.smooth, 0
    estimate.steady_samples += 1
    estimate.steady_level += (level - estimate.steady_level) / estimate.steady_samples
    return step_s


@helper
def _end_provisional(estimate: Estimate, sample: ChannelSample, time_s: float) -> None:
    """A first steady stretch that ends by gas arriving was clean air. One that ends by falling was a recovery."""
    lasted = time_s - estimate.steady_since_s >= _SHORTEST_START_S and estimate.steady_samples >= 2
    gas_came = lasted and estimate.direction * (estimate.smooth - estimate.steady_level) > 0
    if gas_came or estimate.direction == 0:
        _set_first(estimate, sample, estimate.steady_level)
    else:
        estimate.baseline, estimate.provisional = estimate.calibrated_baseline, False


@helper
def _set_first(estimate: Estimate, sample: ChannelSample, baseline: float) -> None:
    """Beyond the spread between calibration runs, a move towards gas may be gas, and one away from it a dip."""
    if estimate.direction:
        towards_gas = estimate.direction * (baseline - estimate.calibrated_baseline)
        estimate.room = min(max(estimate.reach - towards_gas + GATE_SIGMAS * estimate.spread, 0.0), estimate.reach)
        if 2 * GATE_SIGMAS * max(estimate.wander, estimate.spread) < -towards_gas < 2 * estimate.reach:
            estimate.former, estimate.former_support_s = estimate.calibrated_baseline, 0.0
    adopt(estimate, baseline, estimate.seen_s - estimate.steady_since_s)
    sample.just_set = True


@helper
def _is_steady(estimate: Estimate, for_s: float) -> bool:
    return estimate.seen_s - estimate.steady_since_s >= for_s and estimate.steady_samples >= 2


@helper
def _air(estimates: Table, samples: Table) -> int:
    """What most channels say. A tie counts as gas, which moves nothing."""
    voters = in_gas = beyond_reach = cleaner = as_formerly = 0
    for i in range(len(estimates)):
        estimate = estimates[i]
        if samples[i].usable and math.isfinite(estimate.seen_s):
            towards_gas, reach = departure(estimate), estimate.reach
            if estimate.awaiting and estimate.direction:
                towards_gas = estimate.direction * (estimate.smooth - estimate.calibrated_baseline)
                reach = max(reach, GATE_SIGMAS * estimate.spread)
            voters += 1
            in_gas += towards_gas > min(gate(estimate), reach)
            beyond_reach += towards_gas > reach
            cleaner += towards_gas < -gate(estimate)
            as_formerly += abs(estimate.smooth - estimate.former) < GATE_SIGMAS * estimate.wander
    if 2 * in_gas >= voters and 2 * as_formerly > voters:
        return _AS_FORMERLY
    if 2 * in_gas >= voters:
        return _BEYOND_REACH if 2 * beyond_reach >= voters else _GAS
    return _CLEANER if 2 * cleaner > voters else _CLEAN


@helper
def _await_clean_air(estimate: Estimate, sample: ChannelSample, air: int) -> None:
    """With no calibration the first air is clean by definition.

    The calibration's baseline stands meanwhile, unless it is known to differ from run to run. After gas a tail can
    look steady, so it is waited out, unless the air is plainly cleaner than that baseline.
    """
    in_tail = estimate.seen_s - estimate.gas_s < _CLEAN_FOR_S and not estimate.provisional and air != _CLEANER
    if air == _BEYOND_REACH and estimate.direction:
        estimate.baseline, estimate.provisional = estimate.calibrated_baseline, False
    elif _is_steady(estimate, _STEADY_S) and not (in_tail and estimate.direction):
        _set_first(estimate, sample, estimate.steady_level)
    elif estimate.provisional and (estimate.spread or estimate.direction == 0):
        estimate.baseline = estimate.steady_level


@helper
def _track(estimate: Estimate, settings: BaselineSettings, air: int, step_s: float) -> None:
    """Follow clean air. Adopt cleaner air once it has lasted as long as the baseline had, and go back if it passes."""
    estimate.support_s += step_s if air == _CLEAN else 0.0
    if estimate.support_s > DAY_S:
        estimate.former = math.nan
    if air == _CLEAN and estimate.seen_s - estimate.gas_s >= _CLEAN_FOR_S and departure(estimate) <= estimate.reach:
        correct(estimate, settings, step_s)
        return
    fade_trend(estimate, step_s)
    if air == _CLEANER and _is_steady(estimate, min(max(estimate.support_s, _STEADY_S), settings.tracking_s)):
        if math.isnan(estimate.former):
            estimate.former, estimate.former_support_s = estimate.baseline, estimate.support_s
        estimate.room = min(estimate.room - departure(estimate), estimate.reach)
        adopt(estimate, estimate.smooth, 0.0)
    elif air == _AS_FORMERLY and math.isfinite(estimate.former) and _is_steady(estimate, 3 * _STEADY_S):
        adopt(estimate, estimate.former, estimate.former_support_s)
        estimate.former = math.nan


@helper
def _note_dip(estimate: Estimate) -> None:
    """Remember the farthest that the readings have been on the far side from gas, until they agree again."""
    if departure(estimate) < -gate(estimate):
        if not abs(estimate.dip - estimate.baseline) > -departure(estimate):
            estimate.dip = estimate.smooth
    elif departure(estimate) <= gate(estimate) and _is_steady(estimate, _STEADY_S):
        estimate.dip = math.nan


@helper
def _check_without_moving(estimate: Estimate, air: int) -> None:
    """A baseline that may not move is still checked by clean air, and is then known to be this far off."""
    if air == _CLEAN and _is_steady(estimate, _STEADY_S):
        estimate.checked_celsius = estimate.celsius
        estimate.variance = (estimate.steady_level - estimate.baseline) ** 2 + estimate.wander**2 / 4


@helper
def _follow_group(estimates: Table, settings: BaselineSettings, frozen: bool, time_s: float, samples: Table) -> None:
    free = settings.automatic and not frozen
    for i in range(len(estimates)):
        estimate, sample = estimates[i], samples[i]
        estimate.predicted_s = min(estimate.predicted_s, time_s)
        if settings.ever_clean:
            predict(estimate, settings, time_s, free)
        sample.just_set, estimate.step_s = False, math.nan
        if sample.usable and not (sample.suspect or math.isnan(sample.corrected_level)):
            estimate.step_s = _take_level(estimate, sample, time_s, free)
    air = _air(estimates, samples)
    for i in range(len(estimates)):
        estimate = estimates[i]
        if air > _CLEAN:
            estimate.gas_s = time_s
        if math.isnan(estimate.step_s) or not (settings.ever_clean or estimate.direction == 0):
            continue
        if estimate.awaiting and (free or estimate.direction == 0):
            _await_clean_air(estimate, samples[i], air)
        elif free:
            _track(estimate, settings, air, estimate.step_s)
        else:
            _check_without_moving(estimate, air)
        _note_dip(estimate)


@helper
def _set_on_request(estimate: Estimate, sample: ChannelSample, tracking_s: float) -> None:
    """Never from a channel that is at a rail, cold, stuck or noisy."""
    level = estimate.smooth if sample.usable else sample.corrected_level - estimate.clean_response
    if math.isfinite(level) and sample.faults & ~_CURED_BY_A_NEW_BASELINE == 0 and not sample.heating:
        adopt(estimate, level, tracking_s)
        estimate.room, estimate.former, sample.just_set = estimate.reach, math.nan, True


@helper
def _report(estimate: Estimate, sample: ChannelSample) -> None:
    sample.jumped |= abs(estimate.baseline - estimate.reported) > GATE_SIGMAS * estimate.wander
    sample.baseline = estimate.reported = estimate.baseline
    sample.baseline_low, sample.baseline_high = interval(estimate)
    sample.awaiting, sample.smooth_level = estimate.awaiting, estimate.smooth + estimate.clean_response
    sample.log_response = sample.corrected_level - estimate.baseline


@helper
def _all_set(estimates: Table, samples: Table, requested: bool) -> bool:
    """Sensors see the first gas one after another. That is one setting, which ends with the last of them."""
    just_set = waiting = False
    for i in range(len(samples)):
        just_set, waiting = just_set or samples[i].just_set, waiting or (samples[i].usable and estimates[i].provisional)
    return just_set and (requested or not waiting)


@in_place_kernel
def _follow(estimates: Table, all_settings: Table, frozen: bool, moments: Table, channels: Table) -> bool:
    """Return whether the baselines are frozen after the block."""
    settings = all_settings[0]
    size = len(estimates) if settings.shared_air else 1
    for k in range(len(moments)):
        moment, samples = moments[k], channels[k]
        for i in range(len(estimates)):
            note_celsius(estimates[i], moment.celsius)
        for first in range(0, len(estimates), size):
            _follow_group(
                estimates[first : first + size], settings, frozen, moment.time_s, samples[first : first + size]
            )
        frozen = (frozen or moment.action == FREEZE_BASELINE) and moment.action != UNFREEZE_BASELINE
        for i in range(len(estimates)):
            if moment.action == SET_BASELINE:
                _set_on_request(estimates[i], samples[i], settings.tracking_s)
            _report(estimates[i], samples[i])
        moment.baseline_set = _all_set(estimates, samples, moment.action == SET_BASELINE)
    return frozen


class Baseline:
    """A model of None is an uncalibrated channel. `clean_air_ppm` is what clean air holds, such as 2 ppm of methane.

    `spreads` give, in level, the standard deviation of each baseline between calibration runs, if that is known.
    For one sample at a time, fill in `zeros["level"]`, step, and read `baseline`, `baseline_low` and `baseline_high`.
    """

    def __init__(
        self,
        models: Sequence[SensorModel | None],
        highest_ppm: float = 0.0,
        clean_air_ppm: float = 0.0,
        settings: BaselineSettings | None = None,
        spreads: Sequence[float] = (),
    ) -> None:
        self.frozen = False
        settings = settings or BaselineSettings()
        self._settings, self._estimates = table_of([settings]), table(Estimate, len(models))
        estimates = self._estimates
        estimates[["baseline", "reported", "dip", "former", "smooth", "celsius", "checked_celsius"]] = np.nan
        estimates[["awaiting", "reach", "wander", "seen_s", "predicted_s"]] = (True, _MOST_REACH, 0, -np.inf, np.inf)
        estimates["spread"] = spreads if len(spreads) else 0.0
        for estimate, model in zip(estimates, models, strict=True):
            if model:
                _calibrate(estimate, model, highest_ppm, clean_air_ppm, settings.ever_clean)
        estimates["room"], estimates["calibrated_baseline"] = estimates["reach"], estimates["baseline"]
        self._moment, self._samples = blank_samples(1, len(models))
        self.zeros = renamed(self._samples[0], level="corrected_level", smooth="smooth_level")
        self.zeros["baseline"], self.zeros["awaiting"] = estimates["baseline"], True

    def step(self, time_s: float) -> bool:
        """Return whether the baselines have just been set for the first time."""
        self._moment["time_s"], self.zeros["jumped"] = time_s, False
        self.zeros["usable"] = np.isfinite(self.zeros["level"])
        self.run(self._moment, self._samples)
        return bool(self._moment["baseline_set"][0])

    def run(self, array: Table, channels: Table) -> None:
        """From `corrected_level` to `log_response` in a block of samples, in place."""
        self.frozen = _follow(self._estimates, self._settings, self.frozen, array, channels)

    def set_to(self, channel: int, level: float) -> None:
        """Take this level as clean air. `zeros["smooth"]` holds the mean of the last few seconds."""
        self.restore(channel, level - self._estimates["clean_response"][channel])
        self.zeros["just_set"][channel] = True

    def restore(self, channel: int, baseline: float, deviation: float = 0.0) -> None:
        """Carry on from a baseline that was known to this standard deviation, both in level."""
        estimate = self._estimates.view(np.recarray)[channel]
        adopt(estimate, baseline, float(self._settings["tracking_s"][0]))
        estimate.variance, estimate.room, estimate.former = max(estimate.variance, deviation**2), estimate.reach, np.nan
        self.zeros[["baseline", "awaiting"]][channel] = (baseline, False)

    def known(self) -> dict[int, tuple[float, float]]:
        """What `restore` takes, by channel, for those whose baseline has been set."""
        rows = enumerate(self._estimates[["awaiting", "baseline", "variance"]].tolist())
        return {
            index: (baseline, math.sqrt(variance)) for index, (awaiting, baseline, variance) in rows if not awaiting
        }


def _calibrate(estimate: np.void, model: SensorModel, highest_ppm: float, clean_ppm: float, ever_clean: bool) -> None:
    clean, faint, top = static_response(model, clean_ppm + highest_ppm * np.array([0.0, _REACH_RANGE_SHARE, 1.0]))
    wander = max(_WANDER_NOISES * model.reading_noise, _WANDER_SPAN_SHARE * abs(top - clean))
    estimate["baseline"], estimate["direction"] = model.baseline_level, math.copysign(1, model.slope)
    estimate["clean_response"], estimate["wander"] = clean, min(wander, _MOST_WANDER)
    estimate["harmless"] = min(abs(faint - clean), GATE_SIGMAS * estimate["wander"])
    estimate["reach"] = min(max(abs(faint - clean), GATE_SIGMAS * estimate["wander"]), _MOST_REACH)
    # Gas that moves the level by less than a day's drift passes for clean air. For a weak sensor, much of it does.
    odds = _STEADY_GAS_ODDS * _LEAST_UNKNOWN / abs(top - clean) if highest_ppm and ever_clean else 0.0
    estimate["hidden_gas_variance"] = odds / (1 + odds) * _LEAST_UNKNOWN**2
    estimate["per_celsius"] = _USUAL_PER_CELSIUS if ever_clean and not model.per_celsius else 0.0
    if ever_clean:  # until clean air sets it, it may be anywhere that would then be accepted
        estimate["variance"] = max(estimate["reach"] / GATE_SIGMAS, estimate["spread"], _LEAST_UNKNOWN) ** 2
