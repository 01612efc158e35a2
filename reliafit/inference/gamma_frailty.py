"""A gamma frailty of mean 1, integrated out of each system's likelihood.

A system with n failures and a cumulative intensity S at a frailty of 1 has the factor
z^n exp(-z S) in its likelihood. With the variance v, the log of that factor's mean is

    sum over k < n of log(1 + k v) - (1/v + n) log(1 + v S),

which is -S at v = 0, and is smooth there.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyvander

from reliafit._arrays import Floats, Ints

_ORDERS = np.arange(1.0, 15.0)
_SERIES = (-1.0) ** (_ORDERS + 1) / _ORDERS  # of log(1 + y)/y
_SERIES_DERIVATIVES = np.array([np.pad(polyder(_SERIES, k), (0, k)) for k in range(3)])


class GammaMarginal(NamedTuple):
    """Each system's log mean factor, and its derivatives in S and in the variance v.

    The first derivative in S is minus the posterior `mean` of the frailty, and the second is its
    posterior `variance`.
    """

    value: Floats
    mean: Floats
    variance: Floats
    d_v: Floats
    d_v_v: Floats
    d_v_s: Floats


def _log_ratio(y: Floats) -> Floats:
    """Return log(1 + y)/y and its two derivatives, by series where the formulas cancel."""
    small = y < 0.05
    safe = np.where(small, 1.0, y)
    value = np.log1p(safe) / safe
    first = (1.0 / (1.0 + safe) - value) / safe
    out = np.array([value, first, (-1.0 / (1.0 + safe) ** 2 - 2.0 * first) / safe])
    if small.any():
        out[:, small] = _SERIES_DERIVATIVES @ polyvander(y[small], len(_SERIES) - 1).T
    return out


def gamma_marginal(n_failures: Ints, cumulative: Floats, variance: float) -> GammaMarginal:
    """Integrate the frailty out, given each system's count and cumulative intensity."""
    k = np.arange(n_failures.max(initial=0))
    ratio, sums = k / (1.0 + variance * k), np.zeros((3, len(k) + 1))
    np.cumsum([np.log1p(variance * k), ratio, -(ratio**2)], axis=1, out=sums[:, 1:])
    rising, y = sums[:, n_failures], variance * cumulative
    g, shrinkage = _log_ratio(y), 1.0 / (1.0 + y)
    mean, shrunk = (1.0 + variance * n_failures) * shrinkage, cumulative * shrinkage
    return GammaMarginal(
        value=rising[0] - n_failures * np.log1p(y) - cumulative * g[0],
        mean=mean,
        variance=variance * mean * shrinkage,
        d_v=rising[1] - n_failures * shrunk - cumulative**2 * g[1],
        d_v_v=rising[2] + n_failures * shrunk**2 - cumulative**3 * g[2],
        d_v_s=(cumulative - n_failures) * shrinkage**2,
    )
