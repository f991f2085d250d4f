import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters import LagFilter, SensorModel, filter_lag, smooth_lag, static_ppm, static_response
from tests.filters import plain_lag
from tests.support.runs import rms

TWO_PHASES = SensorModel(0.0, 1.0, 10.0, rise_s=4.0, recovery_s=15.0, reading_noise=0.002, calm_noise=0.01)
ADAPTIVE = TWO_PHASES.changed(calm_noise=1e-4, turbulent_noise=1e-4, step_boost=10.0, trend_s=0.5, checks_phase=True)


def pulses(seed=0):
    time_s = np.arange(1200) / 4
    inputs = np.array([0, 1.0, 0, 0.6, 0.2])[(time_s // 60).astype(int)]
    noise = np.random.default_rng(seed).normal(0, 0.002, len(time_s))
    return time_s, inputs, plain_lag.toy_sensor(time_s, inputs, 4.0, 15.0) + noise


def ragged_record():
    """Uneven steps, a long gap, and missing samples."""
    rng = np.random.default_rng(1)
    time_s = np.cumsum(np.where(np.arange(30) == 20, 90.0, rng.uniform(0.1, 2.0, 30)))
    readings = 0.5 + np.cumsum(rng.normal(0, 0.01, 30))
    readings[[5, 6, 17]] = np.nan
    return time_s, readings


@pytest.mark.parametrize("components", [1, 3])
@pytest.mark.parametrize("tail_share", [0.0, 0.2])
def test_with_equal_phases_it_is_a_plain_kalman_filter(components, tail_share):
    model, (time_s, readings) = TWO_PHASES.changed(recovery_s=4.0, tail_share=tail_share), ragged_record()
    states, _ = plain_lag.kalman(model, time_s, readings)
    settled = filter_lag(model, time_s, readings, components=components)
    np.testing.assert_allclose(settled.response, [mean[2] for mean, _ in states], rtol=1e-7)
    np.testing.assert_allclose(settled.deviation**2, [cov[2, 2] for _, cov in states], rtol=1e-6)


@pytest.mark.parametrize("tail_share", [0.0, 0.2])
def test_with_equal_phases_the_smoother_is_the_dense_solution(tail_share):
    model, (time_s, readings) = TWO_PHASES.changed(recovery_s=4.0, tail_share=tail_share), ragged_record()
    mean, variance = plain_lag.dense_smoother(model, time_s, readings)
    settled = smooth_lag(model, time_s, readings)
    np.testing.assert_allclose(settled.response, mean, atol=2e-5)
    np.testing.assert_allclose(settled.deviation**2, variance, rtol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_it_nears_the_exact_enumeration_of_switch_paths_as_components_grow(seed):
    rng = np.random.default_rng(seed)
    readings = 0.3 + np.array([0, 0, 0.01, 0.025, 0.035, 0.04, 0.037, 0.033, 0.03]) + rng.normal(0, 0.002, 9)
    exact = plain_lag.enumerated(TWO_PHASES, readings)
    gaps = {}
    for components in (1, 8):
        settled = filter_lag(TWO_PHASES, np.arange(9) / 4, readings, components=components)
        gaps[components] = np.abs([settled.response[1:], settled.p_rise[1:]] - exact)
    assert gaps[8][:, :4].max() < 1e-9  # up to here no path has been merged
    assert gaps[8].max() < 0.02
    assert gaps[8].max() < gaps[1].max() < 0.2


@pytest.mark.parametrize("model", [TWO_PHASES, ADAPTIVE])
def test_it_arrives_long_before_the_sensor_and_knows_the_phase(model):
    time_s, inputs, readings = pulses()
    settled = filter_lag(model, time_s, readings)
    assert rms(settled.response - inputs) < 0.45 * rms(readings - inputs)
    assert settled.p_rise[(time_s > 61) & (time_s < 65)].min() > 0.9
    assert settled.p_rise[(time_s > 124) & (time_s < 135)].max() < 0.2


def test_adaptive_noise_is_quieter_on_a_plateau_and_no_slower_on_a_step():
    time_s, inputs, readings = pulses()
    fixed, adaptive = (filter_lag(model, time_s, readings).response - inputs for model in (TWO_PHASES, ADAPTIVE))
    assert rms(adaptive[360:480]) < 0.5 * rms(fixed[360:480])
    assert rms(adaptive) < rms(fixed)


def test_a_sensor_whose_resistance_rises_is_the_mirror_image():
    time_s, _, readings = pulses()
    usual = filter_lag(ADAPTIVE.changed(lag_power=0.7), time_s, readings)
    mirrored = filter_lag(ADAPTIVE.changed(slope=-1.0, lag_power=-0.7), time_s, -readings)
    np.testing.assert_allclose([-mirrored.response, mirrored.p_rise], [usual.response, usual.p_rise], atol=1e-8)


def test_hard_switching_is_always_sure_and_follows_the_trend():
    time_s, _, readings = pulses()
    p_rise = filter_lag(TWO_PHASES, time_s, readings, hard_switching=True).p_rise
    assert np.minimum(p_rise, 1 - p_rise)[2:].max() < 1e-6
    assert (p_rise[260], p_rise[520]) == pytest.approx((1, 0), abs=1e-6)


def test_smoothing_beats_filtering():
    time_s, inputs, readings = pulses()
    assert rms(smooth_lag(TWO_PHASES, time_s, readings).response - inputs) < rms(
        filter_lag(TWO_PHASES, time_s, readings).response - inputs
    )


def test_stepping_gives_what_the_whole_record_gives():
    time_s, _, readings = pulses()
    bank = LagFilter([TWO_PHASES, ADAPTIVE])
    stepped = [
        bank.step(each_s, np.array([reading, reading])).response[1]
        for each_s, reading in zip(time_s, readings, strict=True)
    ]
    np.testing.assert_array_equal(stepped, filter_lag(ADAPTIVE, time_s, readings).response)


@given(
    st.lists(st.tuples(st.floats(0, 1e5), st.floats(-8, 8) | st.just(np.nan)), min_size=1, max_size=40),
    st.floats(-1, 1),
)
def test_no_record_makes_it_lose_its_numbers(samples, lag_power):
    steps_s, readings = np.array([(1.0, 0.0), *samples]).T
    model = ADAPTIVE.changed(lag_power=lag_power, tail_share=0.1)
    for method in (filter_lag, smooth_lag):
        settled = method(model, np.cumsum(steps_s), readings)
        assert np.isfinite(settled).all()
        assert np.all((settled.p_rise >= 0) & (settled.p_rise <= 1))


@given(st.floats(-5, 5000), st.floats(0.05, 2) | st.floats(-2, -0.05), st.floats(0.1, 500), st.floats(-0.1, 1))
def test_the_static_curve_and_its_inverse_agree(ppm, slope, knee_ppm, bend):
    model = TWO_PHASES.changed(slope=slope, knee_ppm=knee_ppm, bend=bend)
    assert static_ppm(model, static_response(model, np.array([ppm])))[0] == pytest.approx(ppm, rel=1e-6, abs=1e-9)


def test_the_unbent_curve_is_the_power_law():
    assert np.exp(static_response(TWO_PHASES.changed(slope=0.5), np.array([0, 30, 80]))) == pytest.approx(
        [1, 2, 3], abs=1e-12
    )


def test_the_closed_form_holds_where_the_trend_is_as_slow_as_the_sensor():
    model, (time_s, readings) = TWO_PHASES.changed(recovery_s=4.0, trend_s=4.0), ragged_record()
    states, _ = plain_lag.kalman(model, time_s, readings)
    np.testing.assert_allclose(filter_lag(model, time_s, readings).response, [each[2] for each, _ in states], rtol=1e-7)


@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("size", [0.05, -0.05, 0.5])
@pytest.mark.parametrize("row", [100, 400, 530], ids=["clean air", "a plateau", "a recovery"])
def test_given_a_range_a_glitch_is_as_if_it_were_missing(row, size, length):
    time_s, _, readings = pulses()
    glitched, missing = readings.copy(), readings.copy()
    glitched[row : row + length] += size
    missing[row : row + length] = np.nan
    guarded, expected = (filter_lag(ADAPTIVE, time_s, each, highest_ppm=40.0).response for each in (glitched, missing))
    np.testing.assert_allclose(guarded, expected, atol=0.02)
    assert np.abs(filter_lag(ADAPTIVE, time_s, glitched).response - expected).max() > 5 * abs(size)


def test_a_step_that_no_gas_could_make_is_followed_without_overshoot():
    time_s = np.arange(200) / 4
    readings = 0.5 + 0.07 * (time_s > 30) + np.random.default_rng(0).normal(0, 0.002, 200)
    settled = filter_lag(ADAPTIVE, time_s, readings, highest_ppm=40.0).response[time_s > 29]
    assert settled.max() < 0.7 < 1.2 < filter_lag(ADAPTIVE, time_s, readings).response.max()
    assert settled[-20:].mean() == pytest.approx(0.57, abs=0.01)


def test_guarding_costs_a_front_one_sample():
    time_s, inputs, readings = pulses()
    settled = filter_lag(ADAPTIVE, time_s, readings, highest_ppm=40.0).response
    assert np.abs(settled - inputs)[243:480].max() < 0.25


def test_the_estimate_goes_far_beyond_the_range_only_where_the_reading_does():
    time_s = np.arange(400) / 4
    readings = plain_lag.toy_sensor(time_s, 3.0 * (time_s > 10), 4.0, 15.0)
    ppm = static_ppm(ADAPTIVE, filter_lag(ADAPTIVE, time_s, readings, highest_ppm=20.0).response)
    assert ppm[time_s < 11.5].max() == pytest.approx(24, abs=1e-6)
    assert ppm[-1] == pytest.approx(10 * np.expm1(3), rel=0.01)
