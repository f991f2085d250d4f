"""The accelerometer's drift: the paper's Gaussian simulation, and its sine drives simulated."""

import numpy as np

import hwsim
from daemon.views.tables import Table
from filters import AxisModel, DriftFilter, DriftSettings
from filters.identify.harmonics import fit_axis

FREQUENCIES_HZ = (100, 125, 150, 175, 200)
SAMPLE_HZ, PEAK_G = 3171.0, 1.2


def gaussian_errors(runs, samples=250):
    """Each estimator's mean relative error against a2 * mean(x²) of the true state."""
    errors = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        state = rng.normal(0, 0.1, samples)
        readings = state + 0.01 * state**2 + rng.normal(0, 0.01, samples)
        filters = (
            DriftFilter(AxisModel(a2=0.01, noise_g=0.01), DriftSettings(k, process_variance=0.01)) for k in (1, 2, 3)
        )
        errors.append([abs(each.follow(readings).drift_g[-1] / (0.01 * np.mean(state**2)) - 1) for each in filters])
    return np.mean(errors, axis=0)


def drive(frequency_hz, seed, peak_g=PEAK_G, samples=6000):
    shaker = hwsim.Shaker(peak_g, frequency_hz, 0.01, fourth_order_per_g3=0.004, seed=seed)
    time_s = seed + np.arange(samples) / SAMPLE_HZ
    return time_s, np.array([shaker.sensed_g(each)[0] for each in time_s])


def sine_errors():
    """Fitted on five sets at each frequency. Scored on a sixth, and on one at another amplitude."""
    model = fit_axis([drive(hz, 10 * hz + k) for hz in FREQUENCIES_HZ for k in range(5)], PEAK_G)

    def error(frequency_hz, peak_g):
        estimate_g = DriftFilter(model).follow(drive(frequency_hz, frequency_hz + 7, peak_g)[1]).drift_g[-1]
        return estimate_g / (0.01 * peak_g**2 / 2 + 0.004 * 3 * peak_g**4 / 8) - 1

    return {hz: (error(hz, PEAK_G), error(hz, 0.6)) for hz in FREQUENCIES_HZ}


def tables(_folder):
    row = [f"{error:.1%}" for error in gaussian_errors(1000)]
    yield Table("Simulated: Gaussian state, error of the drift after 250 samples", ["EKF1", "EKF2", "EKF3"], [row])
    rows = [[str(hz), *(f"{error:+.1%}" for error in errors)] for hz, errors in sine_errors().items()]
    yield Table("Simulated: sine drives, error of the drift", ["Hz", "at 1.2 g, as fitted", "at 0.6 g"], rows)
