"""The validator alone, on made-up levels."""

import numpy as np
import pytest

from filters import GreySettings, Validator
from filters.sample import blank_samples, fault_names


def judged(levels, period_s=0.25, spans=(), **grey):
    array, channels = blank_samples(*levels.shape)
    array["time_s"], channels["level"] = period_s * np.arange(len(levels)), levels
    Validator(levels.shape[1], grey=GreySettings(resamples=0, **grey), spans=spans).run(array, channels)
    return channels


def names(channels):
    return [fault_names(each) for each in np.bitwise_or.reduce(channels["faults"], axis=0).tolist()]


def quiet(rows, count, noise=0.001):
    return np.random.default_rng(0).normal(-10, noise, (rows, count))


@pytest.mark.parametrize("period_s", [0.01, 0.25, 2, 10, 3600])
@pytest.mark.parametrize("length", [1, 2])
def test_one_channels_spike_is_named_at_any_rate(period_s, length):
    levels = quiet(1000, 4)
    levels[300 : 300 + length, 1] += 0.3
    channels = judged(levels, period_s)
    assert names(channels) == [[], ["spike"], [], []]
    assert not channels["faults"][-1].any()


@pytest.mark.parametrize(("period_s", "faults"), [(0.25, ["step"]), (10, [])])
def test_a_lone_sensors_step_could_be_gas_between_slow_readings(period_s, faults):
    assert names(judged(quiet(200, 1) + 0.3 * (np.arange(200) > 100)[:, None], period_s)) == [faults]


def test_a_step_on_all_channels_excludes_none_and_stays_in_doubt_until_it_is_undone():
    rows = np.arange(800)[:, None]
    channels = judged(quiet(800, 4) - 0.3 * ((rows > 200) & (rows < 600)))
    assert names(channels) == [["step"]] * 4
    assert channels["usable"].all()
    assert channels["doubtful_step"][500] == pytest.approx(-0.3, abs=0.02)
    assert not channels["doubtful_step"][-1].any()


def test_a_jump_is_measured_against_the_channels_span():
    levels = quiet(200, 4, 1e-4)
    levels[100, 0] += 0.01
    assert (names(judged(levels))[0], names(judged(levels, spans=[0.03] * 4))[0]) == ([], ["spike"])


@pytest.mark.parametrize(("period_s", "faults"), [(1, ["noisy"]), (3600, [])])
def test_hourly_readings_that_leap_about_are_not_noise(period_s, faults):
    assert names(judged(quiet(200, 1, 0.2), period_s)) == [faults]


@pytest.mark.parametrize(("quieter", "faults"), [([0], [["stuck"], [], [], []]), ([0, 1, 2, 3], [[]] * 4)])
def test_noise_that_falls_is_a_fault_only_if_the_neighbours_keep_theirs(quieter, faults):
    levels = quiet(2000, 4, 0.005)
    levels[1000:, quieter] = -10 + 0.1 * (levels[1000:, quieter] + 10)
    assert names(judged(levels)) == faults


def test_a_coarse_converter_may_dither_and_then_rest():
    codes = np.round(
        20.5 + np.random.default_rng(0).normal(0, 0.1, (2000, 3)) + 0.4 * (np.arange(2000) > 1000)[:, None]
    )
    assert names(judged(np.log(codes))) == [[]] * 3


def test_a_frozen_reading_is_stuck_at_any_rate_and_clears_when_it_moves():
    for period_s in (0.25, 1800):
        levels = quiet(400, 1, 0.01)
        levels[200:300] = levels[199]
        channels = judged(levels, period_s)
        assert fault_names(channels["faults"][299, 0]) == ["stuck"]
        assert not channels["faults"][330:].any()


def test_one_sample_at_a_time_the_verdicts_keep_their_names():
    validator = Validator(1)
    for k, level in enumerate(quiet(60, 1)):
        validator.verdicts["level"] = level
        validator.step(k / 4)
    low, estimate, high = validator.verdicts[["low", "estimate", "high"]].item()
    assert -10.01 < low < estimate < high < -9.99
