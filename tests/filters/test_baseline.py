import numpy as np
import pytest

from filters import Baseline, BaselineSettings, SensorModel

MODEL = SensorModel(-10.0, 0.5, 5.0, 3.0, 9.0)
HOUR_S, DAY_S = 3600, 86_400


def follow(response_at, duration_s, step_s=2.0, models=(MODEL,) * 3, frozen=False, **options):
    """How far the baseline ends from the calibration's."""
    baseline = Baseline(models, 200.0, **options)
    baseline.frozen = frozen
    for time_s in np.arange(0, duration_s, step_s):
        baseline.zeros["level"] = -10 + response_at(time_s)
        baseline.step(time_s)
    return baseline.zeros["baseline"][0] + 10


@pytest.mark.parametrize("offset", [0.15, -0.5])
def test_it_is_set_from_the_first_steady_clean_air(offset):
    assert follow(lambda _: offset, 30) == pytest.approx(offset, abs=1e-9)
    assert follow(lambda _: offset, 15) == 0


def test_a_start_in_gas_keeps_the_calibrations_baseline_until_the_air_is_clean():
    assert follow(lambda _: 1.0, HOUR_S) == 0
    assert follow(lambda time_s: 1.0 if time_s < HOUR_S else 0.1, HOUR_S + 100) == pytest.approx(0.1, abs=0.002)


@pytest.mark.parametrize("response", [0.35, 1.5])
def test_a_month_of_steady_gas_is_not_learned_as_clean_air(response):
    assert follow(lambda time_s: response * (time_s > 100), 30 * DAY_S, 50.0) == pytest.approx(0, abs=0.002)


def test_a_slow_leak_takes_the_baseline_no_further_than_its_reach():
    assert follow(lambda time_s: time_s / DAY_S, 2 * DAY_S, 5.0) < 0.35


@pytest.mark.parametrize("per_day", [0.015, -0.05])
def test_drift_is_followed_through_daily_exposures(per_day):
    def response(time_s):
        return per_day * time_s / DAY_S + (40_000 < time_s % DAY_S < 44_000)

    assert follow(response, 10 * DAY_S, 10.0) == pytest.approx(10 * per_day, abs=0.005)


def test_frozen_or_manual_it_does_not_move():
    assert follow(lambda _: 0.02, HOUR_S, frozen=True) == 0
    assert follow(lambda _: 0.02, HOUR_S, settings=BaselineSettings(automatic=False)) == 0


def test_clean_air_may_hold_some_of_the_gas():
    assert follow(lambda _: 0.5 * np.log(1.4), 60, clean_air_ppm=2.0) == pytest.approx(0, abs=1e-9)


def test_with_no_calibration_the_first_air_is_clean_even_if_gas_comes_soon():
    assert follow(lambda time_s: 2.0 + (time_s > 5), 60, 0.25, models=[None]) == pytest.approx(2.0, abs=1e-9)
