"""How far residuals are from unit exponential, and counts from their compensator."""

import math

import numpy as np

from reliafit._arrays import Flags, Floats, Ints
from reliafit._jit import lean_kernel
from reliafit._vector_math import log

_SMALLEST_RESIDUAL = 1e-12  # a residual of 0 would make the Anderson-Darling distance infinite


def kaplan_meier(residuals: Floats, censored: Flags) -> tuple[Floats, Floats]:
    """Return the residuals in order, and the estimated distribution function at each."""
    ordered, below = np.empty(len(residuals)), np.empty(len(residuals))
    if not _product_limit(residuals, censored, residuals.argsort(), ordered, below):
        _product_limit(residuals, censored, np.lexsort((censored, residuals)), ordered, below)
    return ordered, below


@lean_kernel
def _product_limit(
    residuals: Floats, censored: Flags, order: Ints, ordered: Floats, below: Floats
) -> bool:
    """Fill in the estimate; false if the order puts a censored residual before an equal failure."""
    n, survival = len(order), 1.0
    for k in range(n):
        ordered[k] = residuals[order[k]]
        if not censored[order[k]]:
            if k and ordered[k] == ordered[k - 1] and censored[order[k - 1]]:
                return False
            survival *= 1.0 - 1.0 / (n - k)
        below[k] = 1.0 - survival
    return True


def distances(residuals: Floats, below: Floats) -> tuple[float, float, float]:
    """Return the Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling statistics.

    They compare the output of `kaplan_meier` with u = 1 - exp(-r), up to the largest residual.
    """
    residuals = np.maximum(residuals, _SMALLEST_RESIDUAL)
    return _distances(residuals, -np.expm1(-residuals), below)


@lean_kernel
def _distances(residuals: Floats, u: Floats, below: Floats) -> tuple[float, float, float]:
    n = len(u)
    ks, cvm, ad = max(u[0], abs(below[0] - u[0])), u[0] ** 3, residuals[0] - u[n - 1]
    for k in range(1, n):
        height = below[k - 1]
        ks = max(ks, max(abs(height - u[k]), abs(below[k] - u[k])))
        cvm += (u[k] - height) ** 3 - (u[k - 1] - height) ** 3
        # (F - u)^2 / (u (1 - u)) = F^2 / u + (1 - F)^2 / (1 - u) - 1, and du / (1 - u) = dr.
        ad += height**2 * log(u[k] / u[k - 1])
        ad += (1.0 - height) ** 2 * (residuals[k] - residuals[k - 1])
    return math.sqrt(n) * ks, n * cvm / 3.0, n * ad


def martingale_supremum(failures: Floats, ages: Floats, expected: Floats) -> float:
    """Return the largest gap between the fleet's count and its expectation, over root count.

    `failures` are in order, and `expected` is known at `ages`, the only ones that are compared: in
    a large fleet, the error of interpolating between them would drown the gaps.
    """
    over = failures.searchsorted(ages, side="right") - expected
    under = expected - failures.searchsorted(ages, side="left")
    return float(np.maximum(over, under).max()) / math.sqrt(len(failures))
