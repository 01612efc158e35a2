"""Updates of the shapes, the coefficients and the expected failures, given the frailties.

The expected failures alpha are integrated out of the Metropolis steps, and drawn afterwards.
With A_q the sum over systems of z exp(coef'x) (end^shape_q - entry^shape_q), in units of the
reference time, a free alpha_q leaves the factor A_q^(-n_q).
"""

import math
from typing import NamedTuple

from reliafit._arrays import Flags, Floats, Ints
from reliafit._jit import helper
from reliafit._random import Stream, log_gamma, normal, uniform
from reliafit._vector_math import dot, dot3, exp
from reliafit.models.power_law._hamiltonian import Frailties, accept, project

LEAST_SHAPE = 0.005


class Regression(NamedTuple):
    """The data, state and working memory of these updates.

    `X` has a whitened row for each free coefficient. `log_proposal_scale` has an entry
    for each shape, then two for each coefficient. `log_entry`, `log_end` and `proposal` have one
    for each stretch at risk, and system j owns ``offsets[j]:offsets[j + 1]``.
    """

    number: Floats
    log_age: Floats
    zeta: float
    log_end: Floats
    log_entry: Floats
    offsets: Ints
    X: Floats
    free_alpha: Flags
    free_shape: Flags
    alpha: Floats
    shape: Floats
    coef: Floats
    risk: Floats
    window: Floats
    proposal: Floats
    log_proposal_scale: Floats


@helper
def _accepts(model: Regression, move: int, log_ratio: float, tuning: float, stream: Stream) -> bool:
    accepted = math.log(uniform(stream)) < log_ratio
    model.log_proposal_scale[move] += tuning * (accepted - 0.44)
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
    change = math.exp(model.log_proposal_scale[q]) * normal(stream)
    shape, proposal, window = model.shape[q] * math.exp(change), model.proposal, model.window[q]
    for j in range(len(proposal)):
        proposal[j] = exp(shape * model.log_end[j]) - exp(shape * model.log_entry[j])
    for j in range(len(window) if len(proposal) > len(window) else 0):
        total = 0.0
        for k in range(model.offsets[j], model.offsets[j + 1]):
            total += proposal[k]
        proposal[j] = total
    log_ratio = (model.number[q] + 1.0 - model.zeta) * change + (
        shape - model.shape[q]
    ) * model.log_age[q]
    log_ratio += _cause_term(model, q, dot3(z, model.risk, proposal)) - _cause_term(
        model, q, dot3(z, model.risk, window)
    )
    if _accepts(model, q, log_ratio if shape > LEAST_SHAPE else -math.inf, tuning, stream):
        model.shape[q] = shape
        for j in range(len(window)):
            window[j] = proposal[j]


@helper
def _move_coefficient(
    model: Regression, k: int, state: Frailties, offset: bool, tuning: float, stream: Stream
) -> None:
    """Move one coefficient; with `offset`, the frailties make up for it.

    The first kind of move is long when systems have few failures, the second when they have many.
    """
    move = len(model.shape) + 2 * k + offset
    change, x, proposal = (
        math.exp(model.log_proposal_scale[move]) * normal(stream),
        model.X[k],
        model.proposal,
    )
    for j in range(len(x)):
        proposal[j] = model.risk[j] * exp(change * x[j])
    z, log_ratio = state.z, change * dot(state.n, x) - _all_causes(model, state.z, model.risk)
    if offset:
        for j in range(len(x)):
            state.new_w[j] = state.w[j] - change * x[j]
        project(state.new_w, state.new_z)
        z = state.new_z
        for j in range(len(x)):
            distance = 0.5 * (state.new_w[j] + state.w[j]) - state.mean[j]
            log_ratio += (state.new_w[j] - state.w[j]) * (
                state.n[j] - state.precision[j] * distance
            )
    if _accepts(model, move, log_ratio + _all_causes(model, z, proposal), tuning, stream):
        model.coef[k] += change
        for j in range(len(x)):
            model.risk[j] = proposal[j]
        if offset:
            accept(state)


@helper
def update(model: Regression, state: Frailties, tuning: float, stream: Stream) -> None:
    """Update all this, and each system's cumulative intensity. `tuning` is 0 after warm-up."""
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
            expected = model.alpha[q] * model.risk[j] * window[j]
            state.cumulative[j] = state.cumulative[j] + expected if q else expected
