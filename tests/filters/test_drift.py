import numpy as np
import pytest

from filters import AxisModel, DriftFilter, DriftSettings
from filters.identify import NoDriveError, fit_axis
from tests.evaluation.drift import drive, gaussian_errors, sine_errors

MODEL = AxisModel(a0=0.02, a1=0.98, a2=0.01, a4=0.004, noise_g=0.01)


def sensed(state, seed=0):
    return np.polyval([0.004, 0, 0.01, 0.98, 0.02], state) + np.random.default_rng(seed).normal(0, 0.01, len(state))


def plain_ekf(readings, carry_over, process_variance):
    """The three drifts, by the textbook EKF and the paper's running means."""
    h = np.poly1d([0.004, 0, 0.01, 0.98, 0.02])
    states, variances, x, p = [], [], 0.0, 0.0
    for reading in readings:
        centre = np.mean(states or [0])
        x, p = centre + carry_over * (x - centre), carry_over**2 * p + process_variance
        gain = p * h.deriv()(x) / (h.deriv()(x) ** 2 * p + 1e-4)
        x, p = x + gain * (reading - h(x)), (1 - gain * h.deriv()(x)) * p
        states.append(x)
        variances.append(p)

    def running(values):
        return np.cumsum(values) / np.arange(1, len(readings) + 1)

    mean, p = running(states), np.array(variances)
    swing = states - mean
    moments = swing**2 + p, swing**3 + 3 * swing * p, swing**4 + 6 * swing**2 * p + 3 * p**2

    def drift(second, third, fourth):
        return 0.01 * second + 0.004 * (6 * mean**2 * second + 4 * mean * third + fourth)

    first = drift(*map(running, moments))
    return first, running(drift(*moments)), running(first)


@pytest.mark.parametrize("carry_over", [0.0, 0.7])
@pytest.mark.parametrize("estimator", [1, 2, 3])
def test_each_estimator_matches_the_textbook(estimator, carry_over):
    readings = sensed(np.random.default_rng(1).normal(0.2, 0.5, 200))
    drift = DriftFilter(MODEL, DriftSettings(estimator, carry_over=carry_over, process_variance=0.25)).follow(readings)
    np.testing.assert_allclose(drift.drift_g, plain_ekf(readings, carry_over, 0.25)[estimator - 1], rtol=1e-8)


def test_the_papers_gaussian_simulation():
    ekf1, ekf2, ekf3 = gaussian_errors(100)
    assert ekf1 == pytest.approx(ekf2, rel=1e-9)
    assert ekf1 < 0.05 < ekf3 < 0.15


def test_sine_drives_fitted_on_some_sets_and_scored_on_others():
    assert np.abs(list(sine_errors().values())).max() < 0.1


def test_a_gaussian_state_gives_a2_sigma2_and_3_a4_sigma4():
    drift = DriftFilter(MODEL).follow(sensed(np.random.default_rng(2).normal(0, 0.8, 100_000)))
    assert drift.drift_g[-1] == pytest.approx(0.01 * 0.8**2 + 3 * 0.004 * 0.8**4, rel=0.06)


def test_gravity_is_not_vibration_and_the_correction_removes_the_shift():
    state = 1 + 0.8 * np.sin(np.arange(50_000))
    readings = sensed(state)
    drift = DriftFilter(MODEL).follow(readings)
    assert drift.vibration_rms_g[-1] == pytest.approx(0.8 / 2**0.5, rel=0.02)
    assert drift.corrected_g[10_000:].mean() == pytest.approx(1, abs=0.001)
    assert (readings.mean() - 0.02) / 0.98 > 1.02


def test_forgetting_lets_the_drift_go_when_the_shaking_stops():
    readings = sensed(np.r_[np.sin(np.arange(5000)), np.zeros(3000)])
    forever, forgetful = (
        DriftFilter(MODEL, DriftSettings(memory_samples=each)).follow(readings) for each in (np.inf, 300)
    )
    assert forgetful.drift_g[4999] == pytest.approx(forever.drift_g[4999], rel=0.05)
    assert forgetful.drift_g[-1] < 0.01 * forever.drift_g[-1]


def test_the_stated_uncertainty_is_the_scatter_between_runs():
    results = [
        DriftFilter(AxisModel(a2=0.01)).follow(np.random.default_rng(seed).normal(0, 0.5, 500)) for seed in range(200)
    ]
    for value, uncertainty in (("drift_g", "drift_uncertainty_g"), ("vibration_rms_g", "vibration_uncertainty_g")):
        values, stated = np.array([(getattr(each, value)[-1], getattr(each, uncertainty)[-1]) for each in results]).T
        assert stated.mean() == pytest.approx(values.std(), rel=0.15)


@pytest.mark.parametrize("steady_g", [0.0, 1.0])
@pytest.mark.parametrize("a2", [0.02, -0.02])
def test_the_fit_finds_each_coefficient_with_its_sign(a2, steady_g):
    time_s = np.arange(20_000) / 3200
    state = steady_g + 1.5 * np.cos(2 * np.pi * 137.3 * time_s + 1.0)
    readings = np.polyval([0.003, 0, a2, 1.04, 0], state) + np.random.default_rng(0).normal(0, 0.003, len(state))
    model = fit_axis([(time_s, readings)], 1.5)
    assert (model.a0, model.a1, model.a2, model.a4) == pytest.approx((0, 1.04, a2, 0.003), abs=6e-4)


def test_the_fit_refuses_noise_and_an_aliased_harmonic():
    with pytest.raises(NoDriveError, match="holds only"):
        fit_axis([drive(100, 0, peak_g=0.0)], 1.0)
    with pytest.raises(NoDriveError, match="aliasing"):
        fit_axis([(np.arange(2000) / 400, np.sin(np.arange(2000) * np.pi / 2 + 0.3))], 1.0)
