"""The complete-data log-likelihood, in which every life is known, and its derivatives.

A row of *terms* holds the value; the gradient in the intercept and the baseline's own coordinates;
the intercept's row of the Hessian; and the Hessian's entries for the hazard's `pairs`.
"""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import allocating, check_interrupt, inline, kernel
from reliafit.baselines.derivatives import (
    LOG_H,
    VALUE,
    by_coordinate,
    by_pair,
    derivatives_at,
    n_derivatives,
)
from reliafit.baselines.hazard import Hazard
from reliafit.models.masked._sockets import Record, Sockets, life_of, record_of


@inline
def n_terms(hazard: Hazard) -> int:
    """Return the length of a row of terms."""
    return 3 + 2 * hazard.n_coordinates + len(hazard.pairs)


def gradients_of(terms: Floats, hazard: Hazard) -> Floats:
    """Return the gradient in each row of terms."""
    return terms[:, 1 : 2 + hazard.n_coordinates]


def hessians_of(terms: Floats, hazard: Hazard) -> Floats:
    """Return the Hessian in each row of terms."""
    n, (i, j) = 1 + hazard.n_coordinates, 1 + hazard.pairs.T
    hessians = np.zeros((len(terms), n, n))
    hessians[:, 0] = hessians[:, :, 0] = terms[:, 1 + n : 1 + 2 * n]
    hessians[:, i, j] = hessians[:, j, i] = terms[:, 1 + 2 * n :]
    return hessians


class Workspace(NamedTuple):
    """The derivatives of a hazard at age 0, and room for those at another age."""

    at_zero: Floats
    at_age: Floats


@allocating
def new_workspace(hazard: Hazard) -> Workspace:
    """Prepare for `add_terms` under this hazard."""
    at_zero = np.zeros(n_derivatives(hazard))
    derivatives_at(hazard, 0.0, at_zero)
    return Workspace(at_zero, np.zeros(len(at_zero)))


@inline
def add_terms(
    record: Record, workspace: Workspace, life: float, failed: bool, weight: float, out: Floats
) -> None:
    """Add `weight` times the terms of failed x log(risk h(life)) - risk H(life) to a row."""
    if life == 0.0 or weight == 0.0:
        return
    (at_zero, at_age), n = workspace, record.hazard.n_coordinates
    derivatives_at(record.hazard, life, at_age)
    factor, n_failed = -weight * record.risk, weight * failed
    survival = factor * (at_age[VALUE] - at_zero[VALUE])
    out[0] += survival + (weight * (record.log_risk + at_age[LOG_H + VALUE]) if failed else 0.0)
    out[1] += survival + n_failed
    out[2 + n] += survival
    for i in range(n):
        k = by_coordinate(i)
        survival = factor * (at_age[k] - at_zero[k])
        out[2 + i] += survival + n_failed * at_age[LOG_H + k]
        out[3 + n + i] += survival
    for pair in range(len(record.hazard.pairs)):
        k = by_pair(n, pair)
        out[3 + 2 * n + pair] += factor * (at_age[k] - at_zero[k]) + n_failed * at_age[LOG_H + k]


class Lives(NamedTuple):
    """Weighted lives of all systems: what the M step maximises the likelihood of."""

    offsets: Ints
    life: Floats
    weight: Floats
    failed: Floats


@kernel
def complete_terms(
    sockets: Sockets, lives: Lives, hazard: Hazard, log_risk: Floats, out: Floats
) -> None:
    """Add each system's terms to its row."""
    workspace = new_workspace(hazard)
    for system in range(len(log_risk)):
        record, row = record_of(sockets, system, hazard, log_risk[system]), out[system]
        for i in range(lives.offsets[system], lives.offsets[system + 1]):
            if i % 256 == 0:
                check_interrupt()
            add_terms(record, workspace, lives.life[i], lives.failed[i] > 0.0, lives.weight[i], row)


@kernel
def summarize_draws(
    sockets: Sockets,
    system: int,
    hazard: Hazard,
    log_risk: float,
    draws: Codes,
    mean: Floats,
    scores: Floats,
    lives: Floats,
) -> int:
    """Add the mean terms of one system's draws to `mean`, and each draw's gradient to `scores`.

    The distinct lives go into `lives`, as rows of (life, weight, failed). Returns their number.
    """
    record, workspace = record_of(sockets, system, hazard, log_risk), new_workspace(hazard)
    n, r = len(draws), len(record.start) - 1
    terms, place = np.zeros((r + 1, len(mean))), np.zeros(r + 1, np.int64)
    lives[0, 0], lives[0, 1], lives[0, 2] = record.end, record.n_sockets - (draws.shape[1] - r), 0.0
    first = used = 1
    for item in range(draws.shape[1]):
        check_interrupt()
        if item <= r:  # The items after r all stop at the end, and so share their lives.
            first = used
        for row in range(n):
            slot = np.uint32(draws[row, item])
            if place[slot] < first:
                life, failed = life_of(record, item, draws[row, item])
                lives[used, 0], lives[used, 1], lives[used, 2] = life, 0.0, failed
                place[slot], used = used, used + 1
                for k in range(len(mean)):
                    terms[slot, k] = 0.0
                add_terms(record, workspace, life, failed, 1.0, terms[slot])
            lives[place[slot], 1] += 1.0 / n
            for k in range(scores.shape[1]):
                scores[row, k] += terms[slot, 1 + k]
    for i in range(used):
        if i % 256 == 0:
            check_interrupt()
        add_terms(record, workspace, lives[i, 0], lives[i, 2] > 0.0, lives[i, 1], mean)
    return used
