"""A curve's jets over many stretches of age at once, in columns that vectorised loops can sum."""

import numpy as np

from reliafit._arrays import Floats, aligned
from reliafit._jit import helper, inline, kernel, view
from reliafit._vector_math import exp
from reliafit.baselines.curves import WEIBULL, Curve
from reliafit.baselines.jets import (
    Jet,
    cancels,
    combine,
    jets,
    narrow_increment_jet,
    weibull_jets,
    weibull_log_age,
)

# Whole groups of vectors, with all the columns in the first-level cache at once.
BLOCK = 160
# The jet of H(start + width) - H(start); from LOG_H on, in the same order, that of log h at the
# stop; then h there, a column for the caller, and working columns.
RISE, BY_AGE, BY_AGE2, BY_P, BY_Q, BY_AGE_P, BY_AGE_Q, BY_PP, BY_PQ, BY_QQ, LOG_H = range(11)
HAZARD, SPARE, _CANCELS, _LOG_START, _LOG_STOP, _START, _STOP, N_COLUMNS = range(20, 28)


@view
def column(columns: Floats, k: int, n: int) -> Floats:
    """Return the first n entries of column k."""
    return columns[k * BLOCK : k * BLOCK + n]


@inline
def _store(columns: Floats, at: int, jet: Jet, with_q: bool) -> None:
    # Constant strides into one array let the compiler see that the stores do not overlap.
    columns[at + RISE * BLOCK], columns[at + BY_AGE * BLOCK] = jet.f, jet.v
    columns[at + BY_P * BLOCK], columns[at + BY_PP * BLOCK] = jet.p, jet.pp
    columns[at + BY_AGE2 * BLOCK], columns[at + BY_AGE_P * BLOCK] = jet.vv, jet.vp
    if with_q:
        columns[at + BY_Q * BLOCK], columns[at + BY_AGE_Q * BLOCK] = jet.q, jet.vq
        columns[at + BY_PQ * BLOCK], columns[at + BY_QQ * BLOCK] = jet.pq, jet.qq


@inline
def _store_segment(
    columns: Floats, s: int, width: float, before: Jet, at_stop: tuple[Jet, Jet], with_q: bool
) -> None:
    after, log_hazard = at_stop
    _store(columns, s, combine(1.0, after, -1.0, before), with_q)
    _store(columns, s + LOG_H * BLOCK, log_hazard, with_q)
    columns[s + HAZARD * BLOCK] = after.v
    columns[s + _CANCELS * BLOCK] = cancels(after.f - before.f, after.f, width, log_hazard.v)


@helper
def evaluate_curve(
    curve: Curve, start: Floats, width: Floats, columns: Floats, with_q: bool
) -> None:
    """Fill the columns for at most `BLOCK` stretches of age; those in Q only if asked."""
    if curve.family == WEIBULL:
        # Three short loops overlap their long chains of arithmetic better than one long loop.
        for s in range(len(start)):
            columns[s + _LOG_START * BLOCK] = weibull_log_age(curve, start[s])
            columns[s + _LOG_STOP * BLOCK] = weibull_log_age(curve, start[s] + width[s])
        for s in range(len(start)):
            columns[s + _START * BLOCK] = exp(curve.shape * columns[s + _LOG_START * BLOCK])
            columns[s + _STOP * BLOCK] = exp(curve.shape * columns[s + _LOG_STOP * BLOCK])
        for s in range(len(start)):
            log_age, power = columns[s + _LOG_START * BLOCK], columns[s + _START * BLOCK]
            before = weibull_jets(curve, start[s], log_age, power)[0]
            log_age, power = columns[s + _LOG_STOP * BLOCK], columns[s + _STOP * BLOCK]
            at_stop = weibull_jets(curve, start[s] + width[s], log_age, power)
            _store_segment(columns, s, width[s], before, at_stop, with_q)
    else:
        for s in range(len(start)):
            before = jets(curve, start[s])[0]
            _store_segment(columns, s, width[s], before, jets(curve, start[s] + width[s]), with_q)
    for s in range(len(start)):
        if columns[s + _CANCELS * BLOCK]:
            _store(columns, s, narrow_increment_jet(curve, start[s], width[s]), with_q)


@kernel
def _evaluate_all(curve: Curve, start: Floats, width: Floats, columns: Floats, out: Floats) -> None:
    for first in range(0, len(start), BLOCK):
        last = min(first + BLOCK, len(start))
        evaluate_curve(curve, start[first:last], width[first:last], columns, True)
        for k in range(len(out)):
            for i in range(last - first):
                out[k, first + i] = columns[k * BLOCK + i]


def all_columns(curve: Curve, start: Floats, width: Floats) -> Floats:
    """Return the columns up to `HAZARD` as rows, for any number of stretches."""
    out = np.empty((HAZARD + 1, len(start)))
    _evaluate_all(curve, np.array(start), np.array(width), aligned(N_COLUMNS * BLOCK), out)
    return out
