"""How far residuals are from unit exponential, and counts from their compensator."""

import numpy as np

from reliafit._arrays import Flags, Floats

_SMALLEST_RESIDUAL = 1e-12  # a residual of 0 would make the Anderson-Darling distance infinite


def kaplan_meier(residuals: Floats, censored: Flags) -> tuple[Floats, Floats]:
    """Return the residuals in order, and the estimated distribution function at each."""
    order = np.lexsort((censored, residuals))
    at_risk = np.arange(len(order), 0, -1)
    return residuals[order], 1.0 - np.cumprod(1.0 - ~censored[order] / at_risk)


def distances(residuals: Floats, below: Floats) -> tuple[float, float, float]:
    """Return the Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling statistics.

    They compare the output of `kaplan_meier` with u = 1 - exp(-r), up to the largest residual.
    """
    n, residuals = len(residuals), np.maximum(residuals, _SMALLEST_RESIDUAL)
    stop = -np.expm1(-residuals)
    start, height = np.concatenate([[0.0], stop[:-1]]), np.concatenate([[0.0], below[:-1]])
    ks = max(np.abs(height - stop).max(), np.abs(below - stop).max())
    cvm = np.sum((stop - height) ** 3 - (start - height) ** 3) / 3.0
    # (F - u)^2 / (u (1 - u)) = F^2 / u + (1 - F)^2 / (1 - u) - 1, and du / (1 - u) = dr.
    ad = height[1:] ** 2 @ np.diff(np.log(stop)) + (1.0 - height) ** 2 @ np.diff(
        residuals, prepend=0.0
    )
    return float(np.sqrt(n) * ks), float(n * cvm), float(n * (ad - stop[-1]))


def martingale_supremum(failures: Floats, ages: Floats, expected: Floats) -> float:
    """Return the largest gap between the fleet's count and its expectation, over root count.

    `failures` are in order, and `expected` is known at `ages` and interpolated between them.
    """
    gap = np.arange(len(failures)) - np.interp(failures, ages, expected)
    largest = np.abs(np.concatenate([gap, gap + 1.0, [len(failures) - expected[-1]]])).max()
    return float(largest / np.sqrt(max(len(failures), 1)))
