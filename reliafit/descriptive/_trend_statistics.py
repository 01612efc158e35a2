"""The statistics of the trend tests, and their p-values."""

from typing import NamedTuple

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit.descriptive._quadratic import chi_square_sum_tail, limit_tail
from reliafit.descriptive._windows import Windows
from reliafit.exceptions import DataError

_LEAST_GAPS = 3
_CELLS = 64
_NO_SPREAD = 1e-9


class Outcome(NamedTuple):
    """A statistic, its p-value, and a number that is positive if failures are speeding up."""

    statistic: float
    pvalue: float
    drift: float


def _normal(z: float) -> Outcome:
    return Outcome(z, 2.0 * special.ndtr(-abs(z)), z)


def _positions(windows: Windows) -> tuple[Floats, Floats]:
    """Return where each free failure lies in its window, from 0 to 1, and the window's length."""
    length = windows.length[windows.system]
    free = windows.free() & (length > 0)
    if not free.any():
        raise DataError(
            "There is no failure to test, as one that ends its record says nothing of trend. "
            "Add the end of observation, or more failures."
        )
    return windows.time[free] / length[free], length[free]


def laplace(windows: Windows) -> Outcome:
    """Compare the failure times with the middles of their windows."""
    u, length = _positions(windows)
    return _normal(np.sqrt(12.0) * ((u - 0.5) @ length) / np.linalg.norm(length))


def mil_hdbk(windows: Windows) -> Outcome:
    """Test a constant rate against a power law, by the exact chi-square distribution."""
    u, _ = _positions(windows)
    if not u.all():
        raise DataError(
            "A failure at the very start of observation makes the mil_hdbk statistic infinite. "
            "Give it a slightly later age, or use method='laplace'."
        )
    n, half = len(u), -np.log(u).sum()
    below, above = special.gammainc(n, half), special.gammaincc(n, half)
    return Outcome(2.0 * half, min(2.0 * min(below, above), 1.0), above - below)


def one_renewal(windows: Windows, method: str) -> Outcome:
    """Scale a test of uniform failure times by the gaps' coefficient of variation."""
    _, gaps = windows.gaps()
    _check_gaps(len(gaps))
    _check_spread(gaps.std() / gaps.mean() if gaps.any() else 0.0)
    variation = gaps.std(ddof=1) / gaps.mean()
    drift = laplace(windows).statistic / variation
    if method == "lewis_robinson":
        return _normal(drift)
    u, _ = _positions(windows)
    n = len(u)
    middles = (np.arange(n) + 0.5) / n
    if method == "cvm":
        distance = np.sum((u - middles) ** 2) + 1.0 / (12 * n)
    else:
        # A failure on an edge of the window would be infinitely far out. Its age is rounded.
        spacings = np.diff(u, prepend=0.0, append=1.0)
        margin = max(spacings[spacings > 0].min() / 2.0, np.finfo(float).eps)
        u = np.clip(u, margin, 1.0 - margin)
        distance = -n - 2.0 * middles @ (np.log(u) + np.log1p(-u[::-1]))
    statistic = distance / variation**2
    return Outcome(statistic, limit_tail(method, statistic), drift)


def many_renewals(windows: Windows, method: str) -> Outcome:
    """Test whether each system's complete gaps come in random order.

    Under renewal they do, whatever their distribution, the system's rate, and the stopping rule.
    Means and covariances are the exact ones over all orders, so short records add no bias.
    """
    system, gaps = windows.occasions().gaps()
    several = np.bincount(system)[system] > 1
    _check_gaps(int(several.sum()))
    gaps = gaps[several]
    _, first, system, n = np.unique(
        system[several], return_index=True, return_inverse=True, return_counts=True
    )
    excess = gaps / (np.bincount(system, gaps) / n)[system] - 1.0
    _check_spread(np.abs(excess).max())
    spread = np.bincount(system, excess**2) / (n - 1)
    rank = np.arange(len(gaps)) - first[system]
    drift = float(-(rank @ excess) / np.sqrt(spread @ (n * (n**2.0 - 1.0)) / 12.0))
    if method == "lewis_robinson":
        return _normal(drift)

    # The fleet's sum of excess gaps over the first share s of each record, on a grid of s.
    cell = (2 * rank + 1) * _CELLS // (2 * n[system])
    path = np.bincount(cell, excess, _CELLS).cumsum()[:-1]
    cuts = np.arange(1, _CELLS)
    sizes, which = np.unique(n, return_inverse=True)
    taken = (2 * np.outer(sizes, cuts) + _CELLS - 1) // (2 * _CELLS)
    by_size = np.bincount(which, spread)
    covariance = np.minimum.outer(by_size @ taken, by_size @ taken)
    covariance -= (taken.T * (by_size / sizes)) @ taken
    s = cuts / _CELLS
    weight = (np.ones_like(s) if method == "cvm" else 1.0 / (s * (1.0 - s))) / _CELLS / (spread @ n)
    statistic = weight @ path**2
    eigenvalues = np.linalg.eigvalsh(covariance * np.sqrt(np.outer(weight, weight)))
    kept = eigenvalues[eigenvalues > 1e-12 * eigenvalues[-1]]
    return Outcome(statistic, chi_square_sum_tail(kept, statistic), drift)


def _check_gaps(n: int) -> None:
    if n < _LEAST_GAPS:
        raise DataError(
            f"This test needs {_LEAST_GAPS} complete times between failures, in systems with at "
            f"least two, and there are {n}. Use method='laplace', or pooled=True for a fleet."
        )


def _check_spread(spread: float) -> None:
    if spread < _NO_SPREAD:
        raise DataError(
            "The times between a system's failures are all equal, so this test has no scale. "
            "Check that they are failures, and not scheduled events."
        )
