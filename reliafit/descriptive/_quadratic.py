"""Tail probabilities of the Cramér-von Mises and Anderson-Darling statistics."""

import numpy as np
from scipy import optimize

from reliafit._arrays import Floats

_TERMS = np.arange(1.0, 101.0)
# By method: the leading weights of the limit distribution, and the sum of all its weights.
_LIMITS = {"cvm": ((np.pi * _TERMS) ** -2, 1 / 6), "ad": (1 / (_TERMS * (_TERMS + 1)), 1.0)}
_STEP = 0.1


def limit_tail(method: str, x: float) -> float:
    """Return the probability that the statistic of a Brownian bridge exceeds x."""
    weights, mean = _LIMITS[method]
    return chi_square_sum_tail(weights, x - (mean - weights.sum()))


def chi_square_sum_tail(weights: Floats, x: float) -> float:
    """Return the probability that a weighted sum of squared standard normals exceeds x.

    The moment generating function is inverted along a ray from its saddle point, where nothing
    cancels, so small probabilities keep their relative accuracy.
    """
    x, weights = x / (2.0 * weights.max()), weights / weights.max()
    if x < 1e-12:
        return 1.0
    if x > 1e4:
        return 0.0
    saddle = optimize.brentq(
        lambda s: 0.5 * np.sum(weights / (1.0 - weights * s)) - x - 1.0 / s, 1e-9, 1.0 - 1e-9
    )
    # The nodes crowd toward the saddle, and stop where exp(-s x) has vanished.
    unit = min(saddle, 1.0 - saddle)
    v = np.arange(-3.5, np.log(100.0 / (x * unit)), _STEP)
    ray = unit * np.exp(v - np.exp(-v) + 1j * np.pi / 3)
    s = saddle + ray
    factors = 1.0 - np.outer(s, weights)
    log_mgf = -0.5 * (np.log(np.abs(factors)).sum(axis=1) + 1j * np.angle(factors).sum(axis=1))
    integral = _STEP * np.sum(np.exp(log_mgf - s * x) * ray * (1.0 + np.exp(-v)) / s)
    return float(np.clip(integral.imag / np.pi, 0.0, 1.0))
