"""One weighted Gaussian over (fast, tail, input, trend), and the Kalman algebra on it.

The matrices are small and mostly zeros, so each product is written out.
"""

import math

from filters._jit import helper
from filters._records import Record
from filters.aslds.dynamics import Covariance, Motion


class Component(Record):
    log_weight: float
    fast: float
    tail: float
    input: float
    trend: float
    cov: Covariance


@helper
def predict(before: Component, motion: Motion, process_noise: float, after: Component) -> None:
    """x = A x, P = A P A' + q Q."""
    p, q, out = before.cov, motion.noise, after.cov
    ff, ft, fi, tt, ti, ii, df, dt, di = p.ff, p.ft, p.fi, p.tt, p.ti, p.ii, p.df, p.dt, p.di
    fast_pull, tail_pull, kept, pull = motion.fast_pull, motion.tail_pull, motion.trend_kept, motion.trend_pull
    fast, tail, input_, trend = before.fast, before.tail, before.input, before.trend
    after.fast = fast + fast_pull * (input_ - fast)
    after.tail = tail + tail_pull * (input_ - tail)
    after.input = input_
    after.trend = kept * trend + pull * (input_ - fast)

    # The rows of A P: covariances of each new state with the old fast, tail and input.
    f_f, f_t, f_i = ff + fast_pull * (fi - ff), ft + fast_pull * (ti - ft), fi + fast_pull * (ii - fi)
    t_t, t_i = tt + tail_pull * (ti - tt), ti + tail_pull * (ii - ti)
    d_f, d_t, d_i = kept * df + pull * (fi - ff), kept * dt + pull * (ti - ft), kept * di + pull * (ii - fi)
    out.ff = f_f + fast_pull * (f_i - f_f) + process_noise * q.ff
    out.ft = f_t + tail_pull * (f_i - f_t) + process_noise * q.ft
    out.fi = f_i + process_noise * q.fi
    out.tt = t_t + tail_pull * (t_i - t_t) + process_noise * q.tt
    out.ti = t_i + process_noise * q.ti
    out.ii = ii + process_noise * q.ii
    out.df = d_f + fast_pull * (d_i - d_f) + process_noise * q.df
    out.dt = d_t + tail_pull * (d_i - d_t) + process_noise * q.dt
    out.di = d_i + process_noise * q.di


@helper
def expected_reading(belief: Component, tail_share: float) -> tuple[float, float]:
    """C x and C P C'."""
    p = belief.cov
    with_fast, with_tail = p.ff + tail_share * (p.ft - p.ff), p.ft + tail_share * (p.tt - p.ft)
    return belief.fast + tail_share * (belief.tail - belief.fast), with_fast + tail_share * (with_tail - with_fast)


@helper
def correct(belief: Component, reading: float, variance: float, tail_share: float) -> tuple[float, float]:
    """Condition on a reading; return the innovation and its precision, 1 / S."""
    p = belief.cov
    mean, spread = expected_reading(belief, tail_share)
    innovation, precision = reading - mean, 1 / (spread + variance)
    # P C'
    fast, tail = p.ff + tail_share * (p.ft - p.ff), p.ft + tail_share * (p.tt - p.ft)
    input_, trend = p.fi + tail_share * (p.ti - p.fi), p.df + tail_share * (p.dt - p.df)
    _move(belief, innovation * precision, fast, tail, input_, trend)
    _add_outer(p, -precision, fast, tail, input_, trend)
    return innovation, precision


@helper
def absorb(into: Component, other: Component) -> None:
    """Replace `into` by the Gaussian with the weight, mean and covariance of the two together."""
    gap = other.log_weight - into.log_weight
    lesser = math.exp(-abs(gap))
    share = (1.0 if gap > 0 else lesser) / (1 + lesser)
    into.log_weight = max(into.log_weight, other.log_weight) + math.log(1 + lesser)
    fast, tail = other.fast - into.fast, other.tail - into.tail
    input_, trend = other.input - into.input, other.trend - into.trend
    _move(into, share, fast, tail, input_, trend)
    _blend(into.cov, other.cov, share)
    _add_outer(into.cov, share * (1 - share), fast, tail, input_, trend)


@helper
def _move(belief: Component, scale: float, fast: float, tail: float, input_: float, trend: float) -> None:
    belief.fast += scale * fast
    belief.tail += scale * tail
    belief.input += scale * input_
    belief.trend += scale * trend


@helper
def _add_outer(p: Covariance, scale: float, fast: float, tail: float, input_: float, trend: float) -> None:
    p.ff += scale * fast * fast
    p.ft += scale * fast * tail
    p.fi += scale * fast * input_
    p.tt += scale * tail * tail
    p.ti += scale * tail * input_
    p.ii += scale * input_ * input_
    p.df += scale * trend * fast
    p.dt += scale * trend * tail
    p.di += scale * trend * input_


@helper
def _blend(p: Covariance, other: Covariance, share: float) -> None:
    p.ff += share * (other.ff - p.ff)
    p.ft += share * (other.ft - p.ft)
    p.fi += share * (other.fi - p.fi)
    p.tt += share * (other.tt - p.tt)
    p.ti += share * (other.ti - p.ti)
    p.ii += share * (other.ii - p.ii)
    p.df += share * (other.df - p.df)
    p.dt += share * (other.dt - p.dt)
    p.di += share * (other.di - p.di)
