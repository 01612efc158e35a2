"""The steps of the filter over the hidden age and hazard factor, with their derivatives.

The newest factor b is not drawn until the next maintenance, because its gamma distribution is
conjugate. Until then a particle's intensity is G exp(y) h(age) with G ~ Gamma(s, 1), and a piece
with cumulative baseline hazard D and n failures gives

    y <- y - log(1 + exp(y) D),    s <- s + n,
    weight x= (1 + exp(y) D)^(-s) (exp(y) h)^n s (s + 1) ... (s + n - 1).

So b is drawn given its own interval, and the weights stay even over many maintenances. Derivatives
are carried forward in the intercept, the baseline's own coordinates, logit age_mean,
log age_concentration, log hazard_mean and log hazard_shape.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats
from reliafit._jit import helper, inline, summing
from reliafit._vector_math import dot, exp, log
from reliafit.baselines.derivatives import (
    BLOCK,
    BY_AGE,
    HAZARD,
    LOG_H,
    SPARE,
    VALUE,
    by_coordinate,
    column,
    evaluate_block,
)
from reliafit.baselines.hazard import Hazard, cumulative_hazards, log_hazards

# A state has a column for each particle. These rows are weights and working memory.
LOG_WEIGHT, WEIGHT, Y_DECREASE, LOG_DENSITY, LOG_HAZARD, _RISK, _START, _WIDTH, _ZERO = range(9)
# Resampling copies the rows from AGE on. From _D_Y on they come in pairs, one for each coordinate:
# the derivative of y, and that of the log weight.
AGE, Y, PREVIOUS_Y, _AGE_BY_MEAN, _AGE_BY_CONCENTRATION, _D_Y, _D_LOG_WEIGHT = range(9, 16)
# The factors' coordinates are the last, so their rows are counted from the end.
_Y_BY_MEAN, _Y_BY_SHAPE, _LOG_WEIGHT_BY_SHAPE = -4, -2, -1
N_FACTOR_PARAMETERS = 4


class Piece(NamedTuple):
    """One piece, and the shape s of G before it: infinite while no factor has been drawn."""

    length: float
    failures: int
    counted: bool
    from_zero: bool
    shape: float


def empty_state(n_coordinates: int, n_particles: int) -> Floats:
    """Make room for particles that carry derivatives in this many coordinates."""
    return np.zeros((_D_Y + 2 * n_coordinates, n_particles))


@helper
def renew(state: Floats, log_risk: float) -> None:
    """Make particle 0 a new system. It stands for all until the first maintenance."""
    for row in range(len(state)):
        state[row, 0] = 0.0
    state[Y, 0], state[PREVIOUS_Y, 0], state[WEIGHT, 0] = log_risk, log_risk, 1.0
    state[_D_Y, 0] = 1.0


@inline
def _log1p(x: float) -> float:
    whole = 1.0 + x
    return log(whole) + (x - (whole - 1.0)) / whole


@helper
def _log_densities(state: Floats, first: int, last: int, piece: Piece, columns: Floats) -> None:
    """Fill the working rows of one block: the decrease in y, and the piece's log-density."""
    n, failures = last - first, float(piece.failures)
    cumulative, log_h = column(columns, VALUE, n), column(columns, LOG_H + VALUE, n)
    y, risk = state[Y][first:last], state[_RISK][first:last]
    decrease, log_density = state[Y_DECREASE][first:last], state[LOG_DENSITY][first:last]
    log_hazard = state[LOG_HAZARD][first:last]
    for i in range(n):
        risk[i] = exp(min(y[i], 600.0)) * piece.counted
        log_hazard[i] = log_h[i]
    if piece.shape == math.inf:
        decrease[0], log_density[0] = 0.0, -risk[0] * cumulative[0]
    else:
        for i in range(n):
            decrease[i] = _log1p(risk[i] * cumulative[i])
        for i in range(n):
            risk[i], log_density[i] = (
                risk[i] / (1.0 + risk[i] * cumulative[i]),
                -piece.shape * decrease[i],
            )
    for i in range(n if piece.failures else 0):
        log_density[i] += failures * (y[i] - decrease[i] + log_h[i])


@helper
def _differentiate(
    state: Floats, first: int, last: int, k: int, n_baseline: int, piece: Piece, columns: Floats
) -> None:
    """Carry the derivatives in coordinate k of one block's y and log weight through a piece."""
    n, known, failures = last - first, piece.shape == math.inf, float(piece.failures)
    cumulative, risk = column(columns, VALUE, n), state[_RISK][first:last]
    d_y, d_weight = state[_D_Y + 2 * k][first:last], state[_D_LOG_WEIGHT + 2 * k][first:last]
    shape, updates = (1.0, 0.0) if known else (piece.shape, 1.0)
    # The baseline depends on its own coordinates directly, and on those of a through the age.
    direct, through_age = 0 < k <= n_baseline, n_baseline < k <= n_baseline + 2
    part = by_coordinate(k - 1) if direct else BY_AGE
    d_age = state[_AGE_BY_MEAN + k - n_baseline - 1 if through_age else _ZERO][first:last]
    d_cumulative = column(columns, HAZARD if through_age and piece.from_zero else part, n)
    d_log_h = column(columns, LOG_H + part, n)
    for i in range(n):
        inner = direct + d_age[i]
        d_decrease = risk[i] * (cumulative[i] * d_y[i] + inner * d_cumulative[i])
        d_y[i] -= updates * d_decrease
        d_weight[i] += failures * (d_y[i] + inner * d_log_h[i]) - shape * d_decrease


@helper
def _evaluate_values(hazard: Hazard, start: Floats, width: Floats, columns: Floats) -> None:
    """Fill only the columns of H and log h, since a baseline's derivatives can cost far more."""
    n, work = len(start), column(columns, SPARE, len(start))
    cumulative_hazards(hazard, start, width, work, column(columns, VALUE, n))
    for i in range(n):
        work[i] = start[i] + width[i]
    log_hazards(hazard, work, column(columns, LOG_H + VALUE, n))


@helper
def evaluate_piece(
    state: Floats, n: int, hazard: Hazard, piece: Piece, columns: Floats, derivatives: bool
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
        if derivatives:
            evaluate_block(hazard, start, width, columns)
        else:
            _evaluate_values(hazard, start, width, columns)
        _log_densities(state, first, last, piece, columns)
        for k in range((len(state) - _D_Y) // 2 if derivatives else 0):
            _differentiate(state, first, last, k, hazard.n_coordinates, piece, columns)


@summing
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@helper
def reweight(state: Floats, n: int) -> float:
    """Set WEIGHT to the normalised weights after a piece; return the log of their total."""
    weight, log_weight, log_density, highest = (
        state[WEIGHT][:n],
        state[LOG_WEIGHT],
        state[LOG_DENSITY],
        -math.inf,
    )
    for i in range(n):
        weight[i] = log_weight[i] + log_density[i]
    for i in range(n):
        highest = weight[i] if weight[i] > highest else highest
    for i in range(n):
        weight[i] = exp(weight[i] - highest)
    total = _total(weight)
    for i in range(n):
        weight[i] *= 1.0 / total
    return highest + math.log(total)


@helper
def advance(state: Floats, n: int, piece: Piece, prior_shape: float, log_total: float) -> float:
    """Move the particles to the end of a piece; return its log-density given the past."""
    age, y, decrease = state[AGE], state[Y], state[Y_DECREASE]
    log_weight, log_density, d_shape = (
        state[LOG_WEIGHT],
        state[LOG_DENSITY],
        state[_LOG_WEIGHT_BY_SHAPE],
    )
    log_rising_factorial = d_log_rising = 0.0
    for k in range(piece.failures if piece.shape < math.inf else 0):
        log_rising_factorial, d_log_rising = (
            log_rising_factorial + math.log(piece.shape + k),
            d_log_rising + 1.0 / (piece.shape + k),
        )
    for i in range(n):
        age[i], y[i] = age[i] + piece.length, y[i] - decrease[i]
    for i in range(n):
        log_weight[i] += log_density[i] - log_total
        d_shape[i] += prior_shape * (d_log_rising - decrease[i])
    return log_total + log_rising_factorial


@helper
def mean_scores(state: Floats, first: int, last: int, out: Floats) -> None:
    """Set `out` to the weighted sums of the derivatives of the log weights."""
    for k in range(len(out)):
        out[k] = dot(state[WEIGHT][first:last], state[_D_LOG_WEIGHT + 2 * k][first:last])


@helper
def replicate(state: Floats) -> None:
    """Copy the one particle of a system that has had no maintenance to all of them."""
    n = state.shape[1]
    for row in range(AGE, len(state)):
        values, value = state[row], state[row, 0]
        for i in range(n):
            values[i] = value
    for i in range(n):
        state[LOG_WEIGHT, i], state[WEIGHT, i] = -math.log(n), 1.0 / n


@helper
def resample(state: Floats, first: int, last: int, offset: float, parents: Codes) -> None:
    """Resample one island systematically if its weights are uneven, and note the parents."""
    weight, n = state[WEIGHT][first:last], last - first
    total = _total(weight)
    if not dot(weight, weight) * n > 1.5 * total**2 > 0.0:
        return
    source, reached, spare = 0, weight[0], state[_START]
    for i in range(n):
        while reached * n < (i + offset) * total and source < n - 1:
            source += 1
            reached += weight[source]
        parents[first + i] = first + source
    for row in range(AGE, len(state)):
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
    y, d_shape = state[Y], state[_Y_BY_SHAPE]
    for i in range(len(y)):
        rank = np.uint32(ranks[np.uint32(i ^ shift)])
        y[i] += table[0, rank]
        d_shape[i] += table[1, rank]


@helper
def maintain(state: Floats, table: Floats, ranks: Codes, shift: int, log_rate: float) -> None:
    """Scale each age by a draw of a, and open a new factor b with this log rate."""
    age, by_mean, by_concentration = state[AGE], state[_AGE_BY_MEAN], state[_AGE_BY_CONCENTRATION]
    for i in range(len(age)):
        rank = np.uint32(ranks[np.uint32(i ^ shift)])
        by_mean[i] = table[0, rank] * by_mean[i] + table[1, rank] * age[i]
        by_concentration[i] = table[0, rank] * by_concentration[i] + table[2, rank] * age[i]
        age[i] *= table[0, rank]
    y, old = state[Y], state[PREVIOUS_Y]
    by_mean, by_shape = state[_Y_BY_MEAN], state[_Y_BY_SHAPE]
    for i in range(len(age)):
        old[i], y[i] = y[i], y[i] - log_rate
    for i in range(len(age)):
        by_mean[i], by_shape[i] = by_mean[i] + 1.0, by_shape[i] - 1.0
