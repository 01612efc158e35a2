"""Updates of the shapes, the coefficients and the expected failures, given the frailties.

The expected failures alpha are integrated out of the Metropolis steps, and drawn afterwards.
With A_q the sum over systems of z exp(coef'x) (end^shape_q - entry^shape_q), in units of the
reference time, a free alpha_q leaves the factor A_q^(-n_q).
"""

import math
from typing import NamedTuple

from reliafit._arrays import Flags, Floats
from reliafit._jit import helper
from reliafit._random import Stream, log_gamma, normal, uniform
from reliafit._vector_math import dot, dot3, exp
from reliafit.models.power_law._hamiltonian import Frailties, accept, project

LEAST_SHAPE = 0.005


class Regression(NamedTuple):
    """The data, state and working memory of these updates.

    `X` has a whitened row for each free coefficient. `reach` holds the log sizes of the
    proposals: one for each shape, then two for each coefficient.
    """

    number: Floats
    log_age: Floats
    zeta: float
    log_end: Floats
    log_entry: Floats
    X: Floats
    free_alpha: Flags
    free_shape: Flags
    alpha: Floats
    shape: Floats
    coef: Floats
    risk: Floats
    window: Floats
    trial: Floats
    reach: Floats


@helper
def _accepts(model: Regression, move: int, gain: float, tuning: float, stream: Stream) -> bool:
    accepted = math.log(uniform(stream)) < gain
    model.reach[move] += tuning * (accepted - 0.44)
    return accepted


@helper
def _cause_term(model: Regression, q: int, total: float) -> float:
    return -model.number[q] * math.log(total) if model.free_alpha[q] else -model.alpha[q] * total


@helper
def _all_causes(model: Regression, z: Floats, risk: Floats) -> float:
    value = 0.0
    for q in range(len(model.shape)):
        value += _cause_term(model, q, dot3(z, risk, model.window[q]))
    return value


@helper
def _move_shape(model: Regression, q: int, z: Floats, tuning: float, stream: Stream) -> None:
    change = math.exp(model.reach[q]) * normal(stream)
    shape, trial, window = model.shape[q] * math.exp(change), model.trial, model.window[q]
    for j in range(len(trial)):
        trial[j] = exp(shape * model.log_end[j]) - exp(shape * model.log_entry[j])
    gain = (model.number[q] + 1.0 - model.zeta) * change + (shape - model.shape[q]) * model.log_age[
        q
    ]
    gain += _cause_term(model, q, dot3(z, model.risk, trial)) - _cause_term(
        model, q, dot3(z, model.risk, window)
    )
    if _accepts(model, q, gain if shape > LEAST_SHAPE else -math.inf, tuning, stream):
        model.shape[q] = shape
        for j in range(len(trial)):
            window[j] = trial[j]


@helper
def _move_coefficient(
    model: Regression, k: int, state: Frailties, offset: bool, tuning: float, stream: Stream
) -> None:
    """Move one coefficient; with `offset`, the frailties make up for it.

    The first kind of move is long when systems have few failures, the second when they have many.
    """
    move = len(model.shape) + 2 * k + offset
    change, x, trial = math.exp(model.reach[move]) * normal(stream), model.X[k], model.trial
    for j in range(len(x)):
        trial[j] = model.risk[j] * exp(change * x[j])
    z, gain = state.z, change * dot(state.n, x) - _all_causes(model, state.z, model.risk)
    if offset:
        for j in range(len(x)):
            state.new_w[j] = state.w[j] - change * x[j]
        project(state.new_w, state.new_z)
        z = state.new_z
        for j in range(len(x)):
            distance = 0.5 * (state.new_w[j] + state.w[j]) - state.mean[j]
            gain += (state.new_w[j] - state.w[j]) * (state.n[j] - state.precision[j] * distance)
    if _accepts(model, move, gain + _all_causes(model, z, trial), tuning, stream):
        model.coef[k] += change
        for j in range(len(x)):
            model.risk[j] = trial[j]
        if offset:
            accept(state)


@helper
def update(model: Regression, state: Frailties, tuning: float, stream: Stream) -> None:
    """Update everything here, and each system's exposure. `tuning` is 0 after the warm-up."""
    for q in range(len(model.shape)):
        if model.free_shape[q]:
            _move_shape(model, q, state.z, tuning, stream)
    for move in range(2 * len(model.coef)):
        _move_coefficient(model, move // 2, state, move % 2 == 1, tuning, stream)
    for q in range(len(model.shape)):
        window = model.window[q]
        if model.free_alpha[q]:
            total = dot3(state.z, model.risk, window)
            model.alpha[q] = math.exp(log_gamma(stream, model.number[q])) / total
        for j in range(len(window)):
            spent = model.alpha[q] * model.risk[j] * window[j]
            state.exposure[j] = state.exposure[j] + spent if q else spent
