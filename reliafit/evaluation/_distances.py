"""How far residuals are from unit exponential, and counts from their compensator."""

import math

import numpy as np

from reliafit._arrays import Flags, Floats, frozen
from reliafit._jit import lean_kernel, summing
from reliafit._vector_math import log
from reliafit.base._residuals import Residuals
from reliafit.data import Histories
from reliafit.data._fleet import Ages

_SMALLEST_RESIDUAL = 1e-12  # a residual of 0 would make the Anderson-Darling distance infinite
_QUERIES, _LEAST_AGES = 2000, 16  # the compensator is computed at this many system-ages, or ages


def in_order(rows: Residuals) -> tuple[Floats, Floats, Floats]:
    """Return the ages at failure, the residuals of untied failures, and the censored ones."""
    out = np.empty((3, len(rows.time)))
    counts = _split(rows.time, rows.residual, rows.censored, rows.tied, out)
    ages, complete, censored = out[0, : counts[0]], out[1, : counts[1]], out[2, : counts[2]]
    for part in (ages, complete, censored):
        part.sort()
    return ages, complete, censored


@lean_kernel
def _split(
    time: Floats, residual: Floats, censored: Flags, tied: Flags, out: Floats
) -> tuple[int, int, int]:
    n_failures = n_complete = n_censored = 0
    for k in range(len(time)):
        out[0, n_failures], out[1, n_complete], out[2, n_censored] = (
            time[k],
            residual[k],
            residual[k],
        )
        n_failures += not censored[k]
        n_complete += not (censored[k] or tied[k])
        n_censored += censored[k] and not tied[k]
    return n_failures, n_complete, n_censored


def kaplan_meier(complete: Floats, censored: Floats) -> tuple[Floats, Floats]:
    """Merge two ordered sets of residuals, and estimate the distribution function at each."""
    n = len(complete) + len(censored)
    ordered, below = np.empty(n), np.empty(n)
    _product_limit(complete, censored, ordered, below)
    return ordered, below


@lean_kernel
def _product_limit(complete: Floats, censored: Floats, ordered: Floats, below: Floats) -> None:
    n, i, survival = len(ordered), 0, 1.0
    for k in range(n):
        # A failure comes before an equal censored residual.
        if k - i == len(censored) or (i < len(complete) and complete[i] <= censored[k - i]):
            ordered[k], i = complete[i], i + 1
            survival *= 1.0 - 1.0 / (n - k)
        else:
            ordered[k] = censored[k - i]
        below[k] = 1.0 - survival


def distances(residuals: Floats, below: Floats) -> tuple[float, float, float]:
    """Return the Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling statistics.

    They compare the output of `kaplan_meier` with u = 1 - exp(-r), up to the largest residual.
    """
    residuals = np.maximum(residuals, _SMALLEST_RESIDUAL)
    return _distances(residuals, -np.expm1(-residuals), below)


@summing
def _integrals(
    r0: Floats, r1: Floats, u0: Floats, u1: Floats, height: Floats
) -> tuple[float, float]:
    """Integrate the squared gap, plain and weighted, over the steps of the estimate."""
    cvm = ad = 0.0
    for k in range(len(u1)):
        cvm += (u1[k] - height[k]) ** 3 - (u0[k] - height[k]) ** 3
        # (F - u)^2 / (u (1 - u)) = F^2 / u + (1 - F)^2 / (1 - u) - 1, and du / (1 - u) = dr.
        ad += height[k] ** 2 * log(u1[k] / u0[k]) + (1.0 - height[k]) ** 2 * (r1[k] - r0[k])
    return cvm, ad


@lean_kernel
def _distances(residuals: Floats, u: Floats, below: Floats) -> tuple[float, float, float]:
    n, ks, height = len(u), 0.0, 0.0
    for k in range(n):
        ks, height = max(ks, max(abs(height - u[k]), abs(below[k] - u[k]))), below[k]
    cvm, ad = _integrals(residuals, residuals[1:], u, u[1:], below)
    return math.sqrt(n) * ks, n * (cvm + u[0] ** 3) / 3.0, n * (ad + residuals[0] - u[n - 1])


def martingale_supremum(failures: Floats, ages: Floats, expected: Floats) -> float:
    """Return the largest gap between the fleet's count and its expectation, over root count.

    `failures` are in order, and `expected` has a row for each system at `ages`, the only ones that
    are compared: in a large fleet, the error of interpolating between them would drown the gaps.
    """
    return _largest_gap(failures, ages, frozen(expected)) / math.sqrt(len(failures))


@lean_kernel
def _largest_gap(failures: Floats, ages: Floats, expected: Floats) -> float:
    largest, before, until = -math.inf, 0, 0
    for k in range(len(ages)):
        total = 0.0
        for system in range(len(expected)):
            total += expected[system, k]
        while before < len(failures) and failures[before] < ages[k]:
            before += 1
        until = max(until, before)
        while until < len(failures) and failures[until] <= ages[k]:
            until += 1
        if math.isnan(total):
            return math.nan
        largest = max(largest, max(until - total, total - before))
    return largest


def compared_ages(failures: Floats, histories: Histories) -> tuple[Floats, Ages]:
    """Return ages spread over the ordered failures, and the same within each system's record."""
    n = 1 + min(max(_QUERIES // len(histories), _LEAST_AGES), len(failures))
    ages, seen = np.empty(n), np.empty((len(histories), n))
    _fill_ages(failures, histories.entry, histories.end, ages, seen)
    return ages, Ages.from_matrix(seen)


@lean_kernel
def _fill_ages(failures: Floats, entry: Floats, end: Floats, ages: Floats, seen: Floats) -> None:
    n, ages[-1] = len(ages) - 1, -math.inf
    for k in range(n):
        ages[k] = failures[k * (len(failures) - 1) // max(n - 1, 1)]
    for system in range(len(end)):
        ages[-1] = max(ages[-1], end[system])
    for system in range(len(end)):
        for k in range(n + 1):
            seen[system, k] = min(max(ages[k], entry[system]), end[system])
