"""The Kalman-grey predictor and its bootstrap in plain numpy, from the equations. No code is shared."""

import numpy as np

MOVE = np.array([[1.0, 1, 1], [0, 1, 1], [0, 0, 1]])  # total, reading, slope
KICK = np.array([0.5, 0.5, 1.0])


def gm11(series, alpha):
    """Least squares for x(k) + a z(k) = b, solved one step on. `series` may be a stack of rows."""
    total = np.cumsum(series, axis=-1)
    z, x = alpha * total[..., 1:] + (1 - alpha) * total[..., :-1], series[..., 1:]
    z_off = z - z.mean(axis=-1, keepdims=True)
    a = -(z_off * x).sum(axis=-1) / (z_off**2).sum(axis=-1)
    return (x.mean(axis=-1) + a * z.mean(axis=-1) - a * total[..., -1]) / np.maximum(1 + a * alpha, 0.5)


def robust_gm11(series, alpha, noise, p, q):
    """Return the one-step fit at every position, and the prediction."""
    n, total = len(series), np.cumsum(series)
    k = (np.arange(1, n + 1) + 1 - n) / n
    a_terms, b_terms = k[:, None] ** np.arange(p + 1), k[:, None] ** np.arange(q + 1)
    design = np.hstack([-(total[:-1] + alpha * series[1:])[:, None] * a_terms[:-1], b_terms[:-1]])
    ridge, weights = np.eye(p + q + 2)[: p + 1] * noise / 0.1, np.ones(n - 1)
    for _ in range(2):
        root = np.sqrt(weights)
        beta = np.linalg.lstsq(np.vstack([design * root[:, None], ridge]), np.r_[series[1:] * root, np.zeros(p + 1)])[0]
        a, b = a_terms @ beta[: p + 1], b_terms @ beta[p + 1 :]
        fit = (b - a * total) / np.maximum(1 + a * alpha, 0.5)
        misses = np.abs(series[1:] - fit[:-1])
        weights = np.minimum(1, 2 * max(misses.mean(), noise) / np.maximum(misses, 1e-300))
    return np.r_[series[0], fit[:-1]], fit[-1]


def is_good(series, residuals):
    small = np.mean(np.abs(residuals - residuals.mean()) <= 0.6745 * series.std())
    return residuals.std() < 0.35 * series.std() and small >= 0.95


def fused_prediction(readings, filtered, noise, alpha, p, q):
    candidates = []
    for share in (1.0, 0.7, 0.45):
        length = min(max(round(share * len(readings)), p + q + 4), len(readings))
        fit, prediction = robust_gm11(filtered[-length:], alpha, noise, p, q)
        residuals = readings[-length:] - fit
        if not is_good(readings[-length:], residuals) and residuals[1:] @ residuals[:-1] > 0.4 * residuals @ residuals:
            shift = 4 * np.linalg.norm(residuals)
            prediction += gm11(residuals + shift, alpha) - shift
        candidates.append(prediction)
    support = np.exp(-np.abs(np.subtract.outer(candidates, candidates)) / noise)
    weights = np.linalg.matrix_power(support, 12) @ [1, 2, 3]
    return weights @ candidates / weights.sum()


def noises(readings):
    result = [1e-5, 1e-5]
    for k in range(2, len(readings)):
        sample, gain = abs(np.diff(readings[k - 2 : k + 1], 2)[0]) / readings[k] * np.sqrt(np.pi / 12), 1 / (k - 1)
        sample, gain = (sample, gain) if gain > 0.02 else (min(sample, 4 * result[-1]), 0.02)
        result.append(max(result[-1] + gain * (sample - result[-1]), 1e-5))
    return np.array(result)


def filter_accumulated(readings, variances):
    """A three-state Kalman filter that observes the running total, with both adaptations of its process noise."""
    totals, process = np.cumsum(readings), variances[0]
    states = [(np.array([totals[0], readings[0], 0]), np.diag([0, variances[0], variances[0]]))]

    def excess(state, steps, reading, variance, sigmas):
        row = np.array([0, 1, steps])
        return (reading - row @ state[0]) ** 2 - sigmas**2 * (row @ state[1] @ row + variance)

    leverage = np.cumsum((np.arange(5) + 0.5) ** 2)
    for k in range(1, len(readings)):
        if k >= 5:
            excesses = [excess(states[k - 5], i, readings[k - 5 + i], variances[k], 1) for i in range(1, 6)]
            process = max(0.85 * process + 0.15 * (leverage @ excesses) / (leverage @ leverage), 1e-5 * variances[k])
        sudden = max(process, excess(states[-1], 1, readings[k], variances[k], 3) / leverage[0])
        mean, cov = MOVE @ states[-1][0], MOVE @ states[-1][1] @ MOVE.T + sudden * np.outer(KICK, KICK)
        cov[0, 0] += variances[k]
        states.append((mean + cov[0] / cov[0, 0] * (totals[k] - mean[0]), cov - np.outer(cov[0], cov[0]) / cov[0, 0]))
    return np.array([mean[1] for mean, _ in states])


def kalman_grey(readings, window, alpha, p, q):
    """The predictions of readings[window:]."""
    noise = noises(readings)
    filtered = filter_accumulated(readings, (noise * readings) ** 2)
    spans = [(slice(end - window, end), readings[end - 1], noise[end - 1]) for end in range(window, len(readings))]
    return np.array(
        [unit * fused_prediction(readings[s] / unit, filtered[s] / unit, n, alpha, p, q) for s, unit, n in spans]
    )


def bootstrap(fit, residuals, innovations, picks, innovation_picks, alpha, confidence):
    """Distances from the mean to the interval's two edges, and the standard deviation."""
    outcomes = gm11(fit + residuals[picks], alpha) + innovations[innovation_picks]
    low, high = np.quantile(outcomes, [(1 - confidence) / 2, (1 + confidence) / 2])
    return outcomes.mean() - low, high - outcomes.mean(), outcomes.std()
