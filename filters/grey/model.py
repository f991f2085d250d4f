"""GM(1,1): x(k) + a(k) z(k) = b(k), where z is the background value of the accumulated series.

Predictions solve this difference equation one step on. The usual closed form divides by a, which is
zero on a flat signal.
"""

import math
from typing import Annotated

from filters._jit import helper
from filters._linalg import factor_in_place, solve_in_place
from filters._records import Floats, Record

MOST_WINDOW = 32
MOST_DEGREE = 2

_MOST_TERMS = 2 * (MOST_DEGREE + 1)
_HUBER_SIGMAS = 2.0
_REWEIGHTINGS = 1
_A_SPREAD = 0.1
_LEAST_DIVISOR = 0.5


class Workspace(Record):
    normal: Annotated[Floats, float, (_MOST_TERMS, _MOST_TERMS)]
    terms: Annotated[Floats, float, (_MOST_TERMS,)]
    coefficients: Annotated[Floats, float, (_MOST_TERMS,)]
    weights: Annotated[Floats, float, (MOST_WINDOW,)]
    fitted: Annotated[Floats, float, (MOST_WINDOW,)]


@helper
def plain_prediction(series: Floats, alpha: float) -> float:
    """Constant a and b by ordinary least squares."""
    total, count = series[0], len(series) - 1
    sum_z = sum_x = sum_zz = sum_zx = 0.0
    for k in range(1, len(series)):
        background = total + alpha * series[k]
        total += series[k]
        sum_z, sum_zz = sum_z + background, sum_zz + background**2
        sum_x, sum_zx = sum_x + series[k], sum_zx + background * series[k]
    a = -(count * sum_zx - sum_z * sum_x) / (count * sum_zz - sum_z**2)
    b = (sum_x + a * sum_z) / count
    return float((b - a * total) / max(1 + a * alpha, _LEAST_DIVISOR))


@helper
def robust_prediction(
    series: Floats, alpha: float, a_degree: int, b_degree: int, noise: float, work: Workspace
) -> float:
    """Polynomial a(k) and b(k) by Huber's reweighted least squares. Leaves the fit in `work.fitted`.

    `series` is near 1. There z is nearly a straight line, so a is held to zero as far as the noise
    cannot tell it from the slope of b.
    """
    count = len(series)
    for k in range(count):
        work.weights[k] = 1.0
    for _ in range(1 + _REWEIGHTINGS):
        _solve(series, alpha, a_degree, b_degree, noise, work)
        total, misfit = series[0], 0.0
        work.fitted[0] = series[0]
        for k in range(1, count):
            work.fitted[k] = _next(total, _position(k, count), alpha, a_degree, b_degree, work.coefficients)
            total += series[k]
            misfit += abs(series[k] - work.fitted[k])
        limit = _HUBER_SIGMAS * max(misfit / (count - 1), noise)
        for k in range(1, count):
            work.weights[k] = limit / max(abs(series[k] - work.fitted[k]), limit)
    return _next(total, _position(count, count), alpha, a_degree, b_degree, work.coefficients)


@helper
def accuracy_grade(series: Floats, residuals: Floats) -> int:
    """The paper's table 1, from 1 (good) to 4: the worse of the grades by C and by P."""
    spread = _mean_and_deviation(series)[1]
    bias, misfit = _mean_and_deviation(residuals)
    ratio = misfit / spread if spread > 0 else 0.0
    small = 0
    for residual in residuals:
        small += abs(residual - bias) <= 0.6745 * spread
    chance = small / len(residuals)
    by_ratio = 1 + int(ratio >= 0.35) + int(ratio >= 0.5) + int(ratio > 0.65)
    return max(by_ratio, 1 + int(chance < 0.95) + int(chance < 0.8) + int(chance < 0.7))


@helper
def _mean_and_deviation(values: Floats) -> tuple[float, float]:
    mean = square = 0.0
    for value in values:
        mean += value / len(values)
    for value in values:
        square += (value - mean) ** 2 / len(values)
    return mean, math.sqrt(square)


@helper
def _position(k: int, count: int) -> float:
    """k, scaled to end at zero, so that its powers stay well conditioned."""
    return (k + 1 - count) / count


@helper
def _solve(series: Floats, alpha: float, a_degree: int, b_degree: int, noise: float, work: Workspace) -> None:
    """Equations 21 to 25. The coefficients are those of a, then those of b."""
    size, total = a_degree + b_degree + 2, series[0]
    normal, terms, coefficients = work.normal, work.terms, work.coefficients
    for row in range(size):
        coefficients[row] = 0.0
        for column in range(row + 1):
            normal[row, column] = (noise / _A_SPREAD) ** 2 if row == column and row <= a_degree else 0.0
    for k in range(1, len(series)):
        position = _position(k, len(series))
        terms[0], terms[a_degree + 1] = -(total + alpha * series[k]), 1.0
        total += series[k]
        for row in range(size):
            if row != 0 and row != a_degree + 1:
                terms[row] = terms[row - 1] * position
            weighted = work.weights[k] * terms[row]
            coefficients[row] += weighted * series[k]
            for column in range(row + 1):
                normal[row, column] += weighted * terms[column]
    factor_in_place(normal, size)
    solve_in_place(normal, size, coefficients)


@helper
def _next(total: float, position: float, alpha: float, a_degree: int, b_degree: int, coefficients: Floats) -> float:
    a = b = 0.0
    for power in range(a_degree, -1, -1):
        a = a * position + coefficients[power]
    for power in range(b_degree, -1, -1):
        b = b * position + coefficients[a_degree + 1 + power]
    return (b - a * total) / max(1 + a * alpha, _LEAST_DIVISOR)
