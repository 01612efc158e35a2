"""A gamma frailty of mean 1, integrated out of each system's likelihood.

A system with n failures and a cumulative intensity S at a frailty of 1 has the factor
z^n exp(-z S) in its likelihood. With the variance v, the log of that factor's mean is

    sum over k < n of log(1 + k v) - (1/v + n) log(1 + v S),

which is -S at v = 0, and is smooth there. Given the record, z is gamma with shape 1/v + n and
rate 1/v + S. The helpers take numbers in kernels; those without a branch take arrays in Python.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from reliafit._arrays import Floats, Ints
from reliafit._jit import helper, inline
from reliafit._random import Stream, log_gamma


class GammaMarginal(NamedTuple):
    """A system's log mean factor, and its derivatives in S and in the variance v.

    The first derivative in S is minus the posterior `mean` of the frailty, and the second is its
    posterior `variance`.
    """

    value: Any
    mean: Any
    variance: Any
    d_v: Any
    d_v_v: Any
    d_v_s: Any


@inline
def _log_ratio(y: Any) -> tuple[Any, Any, Any]:
    """Return log(1 + y)/y and its two derivatives, by series where the formulas cancel."""
    near = y < 0.01
    far, safe, u = 1.0 - near, y + near, y * near
    value = np.log1p(safe) / safe
    first = (1.0 / (1.0 + safe) - value) / safe
    second = (-1.0 / (1.0 + safe) ** 2 - 2.0 * first) / safe
    p0 = p1 = p2 = 0.0 * u
    for order in range(9, 0, -1):  # This is Horner's rule with two derivatives.
        p0, p1, p2 = p0 * u + (order % 2 * 2 - 1) / order, p1 * u + p0, p2 * u + 2.0 * p1
    return far * value + near * p0, far * first + near * p1, far * second + near * p2


@inline
def posterior_mean(n: Any, cumulative: Any, variance: float) -> Any:
    """Return the mean of the frailty given a record."""
    return (1.0 + variance * n) / (1.0 + variance * cumulative)


@inline
def exposure_part(n: Any, cumulative: Any, variance: float) -> GammaMarginal:
    """Return the part of the log mean factor that depends on S."""
    y, mean = variance * cumulative, posterior_mean(n, cumulative, variance)
    (g0, g1, g2), shrinkage = _log_ratio(y), 1.0 / (1.0 + y)
    shrunk = cumulative * shrinkage
    return GammaMarginal(
        -(n * y + cumulative) * g0,
        mean,
        variance * mean * shrinkage,
        -n * shrunk - cumulative**2 * g1,
        n * shrunk**2 - cumulative**3 * g2,
        (cumulative - n) * shrinkage**2,
    )


@inline
def count_part(k: Any, variance: float) -> tuple[Any, Any, Any]:
    """Return what a failure that follows k others adds, and its two derivatives in v."""
    ratio = k / (1.0 + variance * k)
    return np.log1p(variance * k), ratio, -(ratio**2)


def gamma_marginal(n_failures: Ints, cumulative: Floats, variance: float) -> GammaMarginal:
    """Integrate the frailty out, given each system's count and cumulative intensity."""
    k = np.arange(n_failures.max(initial=0))
    sums = np.zeros((3, len(k) + 1))
    np.cumsum(count_part(k, variance), axis=1, out=sums[:, 1:])
    (value, d_v, d_v_v), part = sums[:, n_failures], exposure_part(n_failures, cumulative, variance)
    return part._replace(value=part.value + value, d_v=part.d_v + d_v, d_v_v=part.d_v_v + d_v_v)


def log_marginal(n_failures: Ints, cumulative: Floats, variance: float) -> Floats:
    """Return the value of `gamma_marginal` alone, for arrays of any shape."""
    if variance < 1e-100:
        return -cumulative
    sums = np.append(0.0, np.log1p(variance * np.arange(n_failures.max(initial=0))).cumsum())
    exposure = (1.0 / variance + n_failures) * np.log1p(variance * cumulative)
    return np.asarray(sums[n_failures] - exposure)


@helper
def filtered_increment(n: float, cumulative: float, more: float, variance: float) -> float:
    """Return the rise of the compensator while S rises by `more` and nothing fails."""
    if variance == 0.0:
        return more
    return (1.0 / variance + n) * math.log1p(variance * more / (1.0 + variance * cumulative))


@helper
def draw_frailty(stream: Stream, n: float, cumulative: float, variance: float) -> float:
    """Draw the frailty given a record."""
    if variance == 0.0:
        return 1.0
    return math.exp(log_gamma(stream, 1.0 / variance + n)) / (1.0 / variance + cumulative)


def posterior_table(n_failures: Ints, cumulative: Floats, variance: float) -> pd.DataFrame:
    """Return each system's posterior mean, standard deviation and 95% interval."""
    part = exposure_part(n_failures, cumulative, variance)
    lower = upper = part.mean
    if variance > 0.0:
        counts, which = np.unique(n_failures, return_inverse=True)
        shape = 1.0 / variance + counts
        over_mean = special.gammaincinv(shape, [[0.025], [0.975]]) / shape
        lower, upper = over_mean[:, which] * part.mean
    columns = {"mean": part.mean, "sd": np.sqrt(part.variance), "lower": lower, "upper": upper}
    return pd.DataFrame(columns)
