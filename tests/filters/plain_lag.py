"""The lag model in dense matrices, straight from its equations. It shares no code with the kernels."""

import itertools

import numpy as np
from scipy import integrate, linalg, special, stats


def discrete(model, phase_s, step_s):
    """A by the matrix exponential, and Q by integrating equation 9 numerically."""
    k, t, d = 1 / phase_s, 1 / model.tail_s, 1 / model.trend_s
    rates = np.array([[-k, 0, k, 0], [0, -t, t, 0], [0, 0, 0, 0], [-k * d, 0, k * d, -d]])
    noise = integrate.quad_vec(lambda s: np.outer(*[linalg.expm(rates * s)[:, 2]] * 2), 0, step_s, epsrel=1e-12)[0]
    return linalg.expm(rates * step_s), model.calm_noise * noise


def start(model, reading):
    cov = np.zeros((4, 4))
    cov[:3, :3] = model.reading_noise**2
    cov[2, 2] += (0.1 * reading) ** 2
    return np.array([reading, reading, reading, 0.0]), cov


def kalman_step(model, mean, cov, moved, noise, reading):
    """Return the new mean and covariance, and the reading's log likelihood."""
    mean, cov = moved @ mean, moved @ cov @ moved.T + noise
    if np.isnan(reading):
        return mean, cov, 0.0
    row = np.array([1 - model.tail_share, model.tail_share, 0, 0])
    variance = row @ cov @ row + model.reading_noise**2
    gain, likelihood = cov @ row / variance, stats.norm.logpdf(reading, row @ mean, np.sqrt(variance))
    return mean + gain * (reading - row @ mean), cov - np.outer(gain, row @ cov), likelihood


def kalman(model, time_s, readings):
    """Filtered means and covariances with one phase only, and the matrices of each step."""
    states, steps = [start(model, readings[0])], [discrete(model, model.rise_s, each) for each in np.diff(time_s)]
    for matrices, reading in zip(steps, readings[1:], strict=True):
        states.append(kalman_step(model, *states[-1], *matrices, reading)[:2])
    return states, steps


def dense_smoother(model, time_s, readings):
    """The input's posterior mean and variance, by conditioning the joint Gaussian of all times at once."""
    mean, cov = start(model, readings[0])
    means, joint = [mean], cov
    for step_s in np.diff(time_s):
        moved, noise = discrete(model, model.rise_s, step_s)
        across = moved @ joint[-4:]
        joint = np.block([[joint, across.T], [across, across[:, -4:] @ moved.T + noise]])
        means.append(moved @ means[-1])
    seen = np.flatnonzero(np.isfinite(readings))[1:]
    rows = np.kron(np.eye(len(time_s))[seen], [1 - model.tail_share, model.tail_share, 0, 0])
    gain = np.linalg.solve(rows @ joint @ rows.T + model.reading_noise**2 * np.eye(len(seen)), rows @ joint).T
    prior = np.concatenate(means)
    return (prior + gain @ (readings[seen] - rows @ prior))[2::4], np.diag(joint - gain @ rows @ joint)[2::4]


def enumerated(model, readings):
    """At 4 Hz, the input's mean and the probability of rise over every path of phases."""
    matrices = [discrete(model, phase_s, 0.25) for phase_s in (model.rise_s, model.recovery_s)]
    paths, results = [(phase, 0.0, *start(model, readings[0])) for phase in (0, 1)], []
    for reading in readings[1:]:
        longer = []
        for (before, log_weight, mean, cov), phase in itertools.product(paths, (0, 1)):
            against = (mean[3] if before else -mean[3]) * model.trend_s / model.reading_noise
            stay = 0.9 * special.expit(4 * (1 - against))
            *state, likelihood = kalman_step(model, mean, cov, *matrices[phase], reading)
            longer.append(
                (phase, log_weight + np.log(max(stay if phase == before else 1 - stay, 1e-300)) + likelihood, *state)
            )
        paths, weights = longer, special.softmax([path[1] for path in longer])
        results.append((weights @ [path[2][2] for path in paths], weights @ [path[0] == 0 for path in paths]))
    return np.transpose(results)


def toy_sensor(time_s, inputs, rise_s, recovery_s):
    """The paper's toy: the phase follows the last change of the input."""
    states, phase_s = [inputs[0]], rise_s
    for step_s, before, now in zip(np.diff(time_s), inputs, inputs[1:], strict=False):
        phase_s = rise_s if now > before else recovery_s if now < before else phase_s
        states.append(now + (states[-1] - now) * np.exp(-step_s / phase_s))
    return np.array(states)
