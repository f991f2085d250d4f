"""Lags with no reference. The simulator, and a plain loop here, share no code with the fit."""

from dataclasses import replace

import numpy as np
import pytest

import hwsim
from filters.identify.puffs import fit_puffs
from tests.support.puffs import random_puffs, trace_of, unreferenced_run

SLOW, QUICK, RISING = (hwsim.PAPER_ARRAY[index] for index in (0, 3, 5))
SENSORS = (SLOW, QUICK, RISING)
ONE_PUFF = [(60, 0), (40, 100), (150, 0)]


def fitted(holds, sensors=SENSORS, damage=lambda ohms, time_s: ohms, **world):
    trace = trace_of(holds, sensors, **world)
    return fit_puffs([unreferenced_run(trace.time_s, damage(trace.ohms, trace.time_s))])


def assert_lags(fits, sensors, rise=0.3, recovery=0.15):
    assert [fit.model.recovery_s for fit in fits] == pytest.approx([each.recovery_s for each in sensors], rel=recovery)
    assert [fit.model.rise_s for fit in fits] == pytest.approx([each.rise_s for each in sensors], rel=rise)
    assert [fit.model.slope < 0 for fit in fits] == [each.resistance_rises for each in sensors]


@pytest.mark.parametrize(("count", "rate_hz"), [(1, 4), (2, 20), (5, 0.2), (16, 1)])
def test_the_lags_of_any_array_are_found_at_any_rate(count, rate_hz):
    sensors = hwsim.mixed_array(count, seed=count)
    fits = fitted(random_puffs(count), sensors, seed=count, rate_hz=rate_hz)
    assert_lags(fits, sensors)
    assert np.median([fit.model.tail_share for fit in fits]) == pytest.approx(0.14, abs=0.07)
    assert {fit.puffs for fit in fits} == {4}


@pytest.mark.parametrize(
    "holds",
    [
        ONE_PUFF,
        [(60, 0), (60, 40), (60, 100), (60, 200), (60, 70), (150, 0)],
        [(4000, 0), (30, 100), (3000, 0), (30, 50), (2000, 0)],
    ],
    ids=["one puff", "a stairway", "hours between"],
)
def test_other_exposures_will_do(holds):
    assert_lags(fitted(holds, rate_hz=1), SENSORS)


def test_a_slow_clearing_that_all_sensors_share_is_the_air_and_not_their_lag():
    fading = [(0.5, 200 * np.exp(-k / 16)) for k in range(240)]
    assert_lags(fitted([(60, 0), *fading * 3], rate_hz=2), SENSORS, rise=0.6)


@pytest.mark.parametrize("power", [1.0, 0.01, -1.0], ids=["conductance", "level", "resistance"])
def test_it_finds_which_quantity_lags(power):
    time_s, lagging, state = np.arange(0, 400, 0.5), [], 0.0
    for ppm in hwsim.Profile([(40, 0), (30, 100), (140, 0), (20, 30)]).ppm_at(time_s):
        goal = ((1 + ppm / 10) ** (power / 2) - 1) / power
        state += (goal - state) * (1 - np.exp(-0.5 / (5.0 if goal > state else 20.0)))
        lagging.append((1 + power * state) ** (1 / power))
    ohms = 1e4 / np.array(lagging)[:, None] * np.random.default_rng(0).lognormal(0, 0.001, (len(time_s), 1))
    (fit,) = fit_puffs([unreferenced_run(time_s, ohms)])
    assert (fit.model.rise_s, fit.model.recovery_s) == pytest.approx((5, 20), rel=0.04)
    assert (fit.model.lag_power, fit.model.tail_share) == pytest.approx((power, 0), abs=0.05)
    assert np.exp([fit.largest_response, -fit.model.baseline_level]) == pytest.approx([11**0.5, 1e4], rel=0.02)


def test_dead_channels_are_left_out_and_spoil_no_other():
    def with_dead_channels(ohms, time_s):
        rng = np.random.default_rng(1)
        levels = [
            0 * time_s,
            np.nan * time_s,
            rng.normal(0, 0.3, len(time_s)),
            rng.normal(0, 0.02, len(time_s)).cumsum(),
        ]
        return np.column_stack([ohms, *np.exp(levels)])

    fits = fitted(random_puffs(2, 3), damage=with_dead_channels, rate_hz=2)
    assert_lags(fits[:3], SENSORS)
    assert [type(each) for each in fits[3:]] == [str] * 4
    assert "flat" in fits[3]


def test_warm_up_spikes_and_gaps_do_not_matter():
    def damaged(ohms, time_s):
        chance = np.random.default_rng(2).random(ohms.shape)
        missing = (chance > 0.98) | (np.abs(time_s - 400) < 7)[:, None]
        return np.where(missing, np.nan, ohms * np.where(chance < 0.003, 0.6, 1.0))

    assert_lags(fitted([(200, 0), *random_puffs(3, 3)], damage=damaged, warm=False, rate_hz=2), SENSORS)


@pytest.mark.parametrize(
    ("holds", "world", "why"),
    [
        ([(600, 0)], {}, "flat"),
        ([(600, 0)], {"warm": False}, "no recovery to time"),
        ([(60, 0), (200, 100)], {}, "no recovery to time"),
        ([(600, 0), (600, 100)] * 4, {"rate_hz": 1 / 120}, "120 s apart"),
        ([(60, 0), (60, 100), *((10, 100 * np.exp(-k / 40)) for k in range(200))], {"rate_hz": 1}, "the air changing"),
        ([(60, 0), *((2, 50 - 50 * np.cos(k * np.pi / 50)) for k in range(300))], {"rate_hz": 1}, "too gradually"),
    ],
    ids=["clean air", "warm-up", "no fall", "too slow a log", "a room that airs", "a slow wave"],
)
def test_a_log_that_cannot_determine_a_lag_is_told_so(holds, world, why):
    (fit,) = fitted(holds, [SLOW], **world)
    assert why in fit


@pytest.mark.parametrize("seed", range(5))
def test_a_random_walk_is_no_puffs(seed):
    levels = np.random.default_rng(seed).normal(0, 0.01, (600, 1)).cumsum(axis=0)
    assert isinstance(fit_puffs([unreferenced_run(np.arange(600.0), np.exp(levels))])[0], str)


def test_a_rise_between_two_readings_is_unknown_and_errs_on_the_short_side():
    (fit,) = fitted(random_puffs(4), [replace(SLOW, rise_s=1.0, recovery_s=30.0)], rate_hz=0.1)
    assert "rise_s" in fit.undetermined
    assert fit.model.rise_s < 2
    assert fit.model.recovery_s == pytest.approx(30, rel=0.15)
