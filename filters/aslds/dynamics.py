"""One phase's linear model, discretised exactly for the actual time step.

d fast / dt  = (input - fast) / phase_s
d tail / dt  = (input - tail) / tail_s
d input / dt = white noise
d trend / dt = (d fast / dt - trend) / trend_s
reading      = (1 - tail_share) * fast + tail_share * tail + noise
"""

import math

import numpy as np

from filters._jit import helper
from filters._records import Floats, Record

_FAST, _TAIL, _INPUT, _TREND = range(4)
_STATES = 4
_TAYLOR_TERMS = 10


class Covariance(Record):
    """Named by initials: f(ast), t(ail), i(nput), and d for the trend, whose own variance nothing needs."""

    ff: float
    ft: float
    fi: float
    tt: float
    ti: float
    ii: float
    df: float
    dt: float
    di: float


class Motion(Record):
    """fast' = fast + fast_pull * (input - fast), likewise the tail; `noise` is for unit process noise."""

    fast_pull: float
    tail_pull: float
    trend_kept: float
    trend_pull: float
    noise: Covariance


@helper
def discretise(phase_s: float, tail_s: float, trend_s: float, step_s: float, motion: Motion) -> None:
    rates = np.zeros((_STATES, _STATES))
    rates[_FAST, _FAST], rates[_FAST, _INPUT] = -1 / phase_s, 1 / phase_s
    rates[_TAIL, _TAIL], rates[_TAIL, _INPUT] = -1 / tail_s, 1 / tail_s
    rates[_TREND, _FAST], rates[_TREND, _INPUT] = -1 / (phase_s * trend_s), 1 / (phase_s * trend_s)
    rates[_TREND, _TREND] = -1 / trend_s
    moved, noise = _van_loan(rates, step_s, min(phase_s, tail_s, trend_s))
    motion.fast_pull, motion.tail_pull = moved[_FAST, _INPUT], moved[_TAIL, _INPUT]
    motion.trend_kept, motion.trend_pull = moved[_TREND, _TREND], moved[_TREND, _INPUT]
    out = motion.noise
    out.ff, out.ft, out.fi = noise[_FAST, _FAST], noise[_FAST, _TAIL], noise[_FAST, _INPUT]
    out.tt, out.ti, out.ii = noise[_TAIL, _TAIL], noise[_TAIL, _INPUT], noise[_INPUT, _INPUT]
    out.df, out.dt, out.di = noise[_TREND, _FAST], noise[_TREND, _TAIL], noise[_TREND, _INPUT]


@helper
def _van_loan(rates: Floats, step_s: float, quickest_s: float) -> tuple[Floats, Floats]:
    """A and Q from exp([[-F, G G'], [0, F']] h) = [[., inv(A) Q], [0, A']].

    The -F block would overflow across a long gap, so h is a short piece of the step, doubled up after.
    """
    doublings = max(0, math.ceil(math.log2(8 * step_s / quickest_s)))
    piece_s = step_s / 2.0**doublings
    block = np.zeros((2 * _STATES, 2 * _STATES))
    for row in range(_STATES):
        for column in range(_STATES):
            block[row, column] = -rates[row, column] * piece_s
            block[_STATES + column, _STATES + row] = rates[row, column] * piece_s
    block[_INPUT, _STATES + _INPUT] = piece_s
    exponential = _exponential(block)
    moved = exponential[_STATES:, _STATES:].T.copy()
    noise = _product(moved, exponential[:_STATES, _STATES:].copy())
    for _ in range(doublings):
        noise = noise + _product(_product(moved, noise), moved.T.copy())
        moved = _product(moved, moved)
    return moved, noise


@helper
def _exponential(matrix: Floats) -> Floats:
    """Taylor's series by Horner's rule, for a matrix of small norm."""
    total = np.zeros(matrix.shape)
    for order in range(_TAYLOR_TERMS + 1, 0, -1):
        total = _product(matrix, total)
        for row in range(len(matrix)):
            for column in range(len(matrix)):
                total[row, column] = total[row, column] / order + (row == column)
    return total


@helper
def _product(left: Floats, right: Floats) -> Floats:
    """Written out, because numba's `@` would load a BLAS into the daemon."""
    result = np.zeros(left.shape)
    for row in range(len(left)):
        for inner in range(len(left)):
            if left[row, inner] != 0.0:
                for column in range(len(left)):
                    result[row, column] += left[row, inner] * right[inner, column]
    return result
