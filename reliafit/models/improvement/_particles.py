"""The steps of the filter over the hidden age and hazard factor, with their derivatives.

The newest factor b is never drawn until the next maintenance, because the gamma law is conjugate.
Until then a particle's intensity is G exp(y) h(age) with G ~ Gamma(s, 1), and a piece with a rise
D in H and n failures gives

    y <- y - log(1 + exp(y) D),    s <- s + n,
    weight x= (1 + exp(y) D)^(-s) (exp(y) h)^n s (s + 1) ... (s + n - 1).

So b is drawn given its own interval, and the weights stay even over long chains. Derivatives are
carried forward in the coordinates P, Q, LEVEL, logit age_mean, log age_concentration,
log hazard_mean and log hazard_shape.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats
from reliafit._jit import helper, inline, summing
from reliafit._vector_math import dot, exp, log
from reliafit.baselines.blocks import (
    BLOCK,
    BY_AGE,
    BY_P,
    HAZARD,
    LOG_H,
    RISE,
    column,
    evaluate_curve,
)
from reliafit.baselines.catalog import LEVEL, P, Q
from reliafit.baselines.curves import Curve

AGE_MEAN, AGE_SPREAD, HAZARD_MEAN, HAZARD_SHAPE, N_OWN = range(3, 8)
# The rows of a state: what resampling carries along, then working rows.
AGE, Y, OLD_LOG_B, _D_AGE, _D_Y = 0, 1, 2, 3 - AGE_MEAN, 5
D_LOG_WEIGHT = _D_Y + N_OWN
N_CARRIED = D_LOG_WEIGHT + N_OWN
LOG_WEIGHT, WEIGHT, SHRINK, GAIN, LOG_HAZARD, _PULL, _START, _WIDTH, _ZERO, N_ROWS = range(
    N_CARRIED, N_CARRIED + 10
)


class Exposure(NamedTuple):
    """One piece, and the shape s of G before it: infinite while no factor has been drawn."""

    length: float
    failures: int
    counted: bool
    from_zero: bool
    shape: float


@helper
def renew(state: Floats, log_risk: float) -> None:
    """Make particle 0 a new system. It stands for all until the first maintenance."""
    for row in range(N_ROWS):
        state[row, 0] = 0.0
    state[Y, 0], state[OLD_LOG_B, 0], state[WEIGHT, 0] = log_risk, log_risk, 1.0
    state[_D_Y + LEVEL, 0] = 1.0


@inline
def _log1p(x: float) -> float:
    whole = 1.0 + x
    return log(whole) + (x - (whole - 1.0)) / whole


@helper
def _weigh(state: Floats, first: int, last: int, piece: Exposure, columns: Floats) -> None:
    """Fill the working rows of one block: the fall in y, and the gain in log weight."""
    n, failures = last - first, float(piece.failures)
    rise, log_h = column(columns, RISE, n), column(columns, LOG_H, n)
    y, pull = state[Y][first:last], state[_PULL][first:last]
    shrink, gain = state[SHRINK][first:last], state[GAIN][first:last]
    log_hazard = state[LOG_HAZARD][first:last]
    for i in range(n):
        pull[i] = exp(min(y[i], 600.0)) * piece.counted
        log_hazard[i] = log_h[i]
    if piece.shape == math.inf:
        shrink[0], gain[0] = 0.0, -pull[0] * rise[0]
    else:
        for i in range(n):
            shrink[i] = _log1p(pull[i] * rise[i])
        for i in range(n):
            pull[i], gain[i] = pull[i] / (1.0 + pull[i] * rise[i]), -piece.shape * shrink[i]
    for i in range(n if piece.failures else 0):
        gain[i] += failures * (y[i] - shrink[i] + log_h[i])


@helper
def _differentiate(
    state: Floats, first: int, last: int, k: int, piece: Exposure, columns: Floats
) -> None:
    """Carry the derivatives in coordinate k of one block's y and log weight through a piece."""
    n, known, failures = last - first, piece.shape == math.inf, float(piece.failures)
    rise, pull = column(columns, RISE, n), state[_PULL][first:last]
    d_y, d_weight = state[_D_Y + k][first:last], state[D_LOG_WEIGHT + k][first:last]
    shape, learning = (1.0, 0.0) if known else (piece.shape, 1.0)
    # The curve responds to P and Q directly, and to the law of a through the age.
    on_age, on_curve = 1.0 * (k in (AGE_MEAN, AGE_SPREAD)), 1.0 * (k <= Q)
    part = BY_P + k if k <= Q else BY_AGE
    d_age = state[_D_AGE + k if on_age else _ZERO][first:last]
    d_rise = column(columns, HAZARD if on_age and piece.from_zero else part, n)
    d_log_h = column(columns, LOG_H + part, n)
    for i in range(n):
        response = on_curve + on_age * d_age[i]
        d_shrink = pull[i] * (rise[i] * d_y[i] + response * d_rise[i])
        d_y[i] -= learning * d_shrink
        d_weight[i] += failures * (d_y[i] + response * d_log_h[i]) - shape * d_shrink


@helper
def expose(
    state: Floats, n: int, curve: Curve, piece: Exposure, columns: Floats, derivatives: bool
) -> None:
    """Fill the working rows for a piece. Only the derivatives, if asked for, are changed."""
    for first in range(0, n, BLOCK):
        last = min(first + BLOCK, n)
        age = state[AGE][first:last]
        start = state[_START][first:last]
        width = state[_WIDTH][first:last]
        for i in range(last - first):
            start[i] = 0.0 if piece.from_zero else age[i]
            width[i] = piece.length + (age[i] - start[i])
        evaluate_curve(curve, start, width, columns, derivatives)
        _weigh(state, first, last, piece, columns)
        for k in range(P, N_OWN if derivatives else 0):
            _differentiate(state, first, last, k, piece, columns)


@summing
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@helper
def reweigh(state: Floats, n: int) -> float:
    """Set WEIGHT to the normalised weights after a piece; return the log of their total."""
    weight, log_weight, gain, highest = state[WEIGHT][:n], state[LOG_WEIGHT], state[GAIN], -math.inf
    for i in range(n):
        weight[i] = log_weight[i] + gain[i]
    for i in range(n):
        highest = weight[i] if weight[i] > highest else highest
    for i in range(n):
        weight[i] = exp(weight[i] - highest)
    total = _total(weight)
    for i in range(n):
        weight[i] *= 1.0 / total
    return highest + math.log(total)


@helper
def commit(state: Floats, n: int, piece: Exposure, prior_shape: float, log_total: float) -> float:
    """Move the particles to the end of a piece; return its log-density given the past."""
    age, y, shrink = state[AGE], state[Y], state[SHRINK]
    log_weight, gain, d_shape = state[LOG_WEIGHT], state[GAIN], state[D_LOG_WEIGHT + HAZARD_SHAPE]
    rising = d_rising = 0.0
    for k in range(piece.failures if piece.shape < math.inf else 0):
        rising, d_rising = rising + math.log(piece.shape + k), d_rising + 1.0 / (piece.shape + k)
    for i in range(n):
        age[i], y[i] = age[i] + piece.length, y[i] - shrink[i]
    for i in range(n):
        log_weight[i] += gain[i] - log_total
        d_shape[i] += prior_shape * (d_rising - shrink[i])
    return log_total + rising


@helper
def mean_scores(state: Floats, first: int, last: int, out: Floats) -> None:
    """Set `out` to the weighted sums of the derivatives of the log weights."""
    for k in range(N_OWN):
        out[k] = dot(state[WEIGHT][first:last], state[D_LOG_WEIGHT + k][first:last])


@helper
def spread_out(state: Floats) -> None:
    """Copy the one particle of a system that has had no maintenance to all of them."""
    n = state.shape[1]
    for row in range(N_CARRIED):
        values, value = state[row], state[row, 0]
        for i in range(n):
            values[i] = value
    for i in range(n):
        state[LOG_WEIGHT, i], state[WEIGHT, i] = -math.log(n), 1.0 / n


@helper
def resample(state: Floats, first: int, last: int, point: float, parents: Codes) -> None:
    """Even out one island's weights if they have grown uneven, and note each particle's parent."""
    weight, n = state[WEIGHT][first:last], last - first
    total = _total(weight)
    if not dot(weight, weight) * n > 1.5 * total**2 > 0.0:
        return
    source, reached, spare = 0, weight[0], state[_START]
    for i in range(n):
        while reached * n < (i + point) * total and source < n - 1:
            source += 1
            reached += weight[source]
        parents[first + i] = first + source
    for row in range(N_CARRIED):
        values = state[row]
        for i in range(first, last):
            spare[i] = values[np.uint32(parents[i])]
        for i in range(first, last):
            values[i] = spare[i]
    for i in range(first, last):
        state[WEIGHT, i], state[LOG_WEIGHT, i] = total / n, math.log(total / n)


@helper
def draw_hazard_factor(state: Floats, table: Floats, ranks: Codes, shift: int) -> None:
    """Draw G, which makes y the log of the whole factor on the hazard."""
    y, d_shape = state[Y], state[_D_Y + HAZARD_SHAPE]
    for i in range(len(y)):
        rank = np.uint32(ranks[np.uint32(i ^ shift)])
        y[i] += table[0, rank]
        d_shape[i] += table[1, rank]


@helper
def maintain(state: Floats, table: Floats, ranks: Codes, shift: int, log_rate: float) -> None:
    """Scale each age by a draw of a, and open a new factor b with this log rate."""
    age, by_mean, by_spread = state[AGE], state[_D_AGE + AGE_MEAN], state[_D_AGE + AGE_SPREAD]
    for i in range(len(age)):
        rank = np.uint32(ranks[np.uint32(i ^ shift)])
        by_mean[i] = table[0, rank] * by_mean[i] + table[1, rank] * age[i]
        by_spread[i] = table[0, rank] * by_spread[i] + table[2, rank] * age[i]
        age[i] *= table[0, rank]
    y, old = state[Y], state[OLD_LOG_B]
    by_mean, by_shape = state[_D_Y + HAZARD_MEAN], state[_D_Y + HAZARD_SHAPE]
    for i in range(len(age)):
        old[i], y[i] = y[i], y[i] - log_rate
    for i in range(len(age)):
        by_mean[i], by_shape[i] = by_mean[i] + 1.0, by_shape[i] - 1.0
