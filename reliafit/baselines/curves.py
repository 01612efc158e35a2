"""Hazard curves in compiled code: values, increments without cancellation, and inverses."""

import math
from typing import NamedTuple

from reliafit._jit import helper

WEIBULL, LOG_LINEAR, LOGNORMAL, LOGLOGISTIC = range(4)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
GAUSS_NODES = (0.5 - 0.5 / math.sqrt(3.0), 0.5 + 0.5 / math.sqrt(3.0))


class Curve(NamedTuple):
    """A hazard curve. The log-linear has scale 1/rate and shape slope; the lognormal 1/sigma."""

    family: int
    scale: float
    shape: float
    offset: float


@helper
def standard_hazard(family: int, z: float) -> tuple[float, float]:
    """Return the cumulative hazard and the log hazard of the standard normal or logistic law."""
    if family == LOGLOGISTIC:
        tail = math.log1p(math.exp(-abs(z)))
        return max(z, 0.0) + tail, min(z, 0.0) - tail
    minus_log_density = 0.5 * z * z + _LOG_ROOT_TWO_PI
    if z > 35.0:  # erfc underflows; Laplace's continued fraction has long since converged
        log_hazard = math.log(z + 1.0 / (z + 2.0 / (z + 3.0 / (z + 4.0 / (z + 5.0 / z)))))
        return minus_log_density + log_hazard, log_hazard
    tail = 0.5 * math.erfc(abs(z) * _ROOT_HALF)
    cumulative = -math.log(tail) if z > 0.0 else -math.log1p(-tail)
    return cumulative, cumulative - minus_log_density


@helper
def _standard_quantile(family: int, cumulative: float) -> float:
    """Return the z at which the standard law has spent a cumulative hazard."""
    if family == LOGLOGISTIC:
        return cumulative + math.log(-math.expm1(-cumulative))
    if cumulative <= 0.0:
        return -math.inf
    z = math.sqrt(2.0 * cumulative) - 1.0
    if cumulative < 0.1:
        z = 0.8 - math.sqrt(-2.0 * math.log(cumulative))
    for _ in range(50):  # Newton's method on the log, which is concave
        reached, log_hazard = standard_hazard(family, z)
        step = math.log(cumulative / reached) * reached * math.exp(-log_hazard)
        z += step
        if not abs(step) > 1e-9 * (1.0 + abs(z)):
            break
    return z


@helper
def _standard_at(curve: Curve, age: float) -> tuple[float, float]:
    return standard_hazard(curve.family, curve.shape * math.log(age / curve.scale))


@helper
def log_hazard(curve: Curve, age: float) -> float:
    """Return log h(age)."""
    if curve.family == LOG_LINEAR:
        return curve.shape * age - math.log(curve.scale)
    if curve.family == WEIBULL or (curve.family == LOGLOGISTIC and age == 0.0):
        if curve.shape == 1.0:
            return -math.log(curve.scale)
        log_age = math.log((age + curve.offset) / curve.scale)
        return math.log(curve.shape / curve.scale) + (curve.shape - 1.0) * log_age
    if age == 0.0:
        return -math.inf
    return math.log(curve.shape / age) + _standard_at(curve, age)[1]


@helper
def increment(curve: Curve, age: float, width: float) -> float:
    """Return H(age + width) - H(age), accurate however small the width is."""
    if width <= 0.0:
        return 0.0
    if curve.family == WEIBULL:
        start = age + curve.offset
        at_stop = ((start + width) / curve.scale) ** curve.shape
        if start == 0.0:
            return at_stop
        return -at_stop * math.expm1(-curve.shape * math.log1p(width / start))
    if curve.family == LOG_LINEAR:
        span = math.expm1(curve.shape * width) / curve.shape if curve.shape != 0.0 else width
        return span * math.exp(curve.shape * age) / curve.scale
    if width * max(curve.shape, 1.0) < 1e-4 * age:
        first = math.exp(log_hazard(curve, age + GAUSS_NODES[0] * width))
        second = math.exp(log_hazard(curve, age + GAUSS_NODES[1] * width))
        return 0.5 * width * (first + second)
    return _standard_at(curve, age + width)[0] - _standard_at(curve, age)[0]


@helper
def width_to_spend(curve: Curve, age: float, amount: float) -> float:
    """Return the width whose `increment` is `amount`; infinite if there is none."""
    if amount == math.inf:
        return math.inf
    if curve.family == WEIBULL:
        start = age + curve.offset
        spent = (start / curve.scale) ** curve.shape
        if amount >= 1e-2 * spent:
            return curve.scale * (spent + amount) ** (1.0 / curve.shape) - start
        return start * math.expm1(math.log1p(amount / spent) / curve.shape)
    if curve.family == LOG_LINEAR:
        span = amount * curve.scale * math.exp(-curve.shape * age)
        if curve.shape == 0.0:
            return span
        growth = curve.shape * span
        return math.log1p(growth) / curve.shape if growth > -1.0 else math.inf
    spent = _standard_at(curve, age)[0]
    if amount < 1e-8 * spent:
        return amount * math.exp(-log_hazard(curve, age))
    z = _standard_quantile(curve.family, spent + amount)
    return max(curve.scale * math.exp(z / curve.shape) - age, 0.0)


@helper
def width_to_hazard(curve: Curve, age: float, log_level: float) -> float:
    """Return how much older a system gets before its log hazard first reaches `log_level`."""
    if log_hazard(curve, age) >= log_level:
        return 0.0
    if curve.family == WEIBULL:
        if curve.shape <= 1.0:
            return math.inf
        log_age = (log_level - math.log(curve.shape / curve.scale)) / (curve.shape - 1.0)
        return max(curve.scale * math.exp(log_age) - curve.offset - age, 0.0)
    if curve.family == LOG_LINEAR:
        return (log_level - log_hazard(curve, age)) / curve.shape if curve.shape > 0 else math.inf
    # These hazards have one peak, which lies below `high`: bisect to the level or to the peak.
    low, high = age, max(age, curve.scale * (3.0 + 2.0 * curve.shape))
    while high - low > 1e-14 * high and high > 1e-100 * curve.scale:
        middle = 0.5 * (low + high)
        here = log_hazard(curve, middle)
        if here >= log_level or log_hazard(curve, middle * (1.0 + 1e-7)) < here:
            high = middle
        else:
            low = middle
    return high - age if log_hazard(curve, high) >= log_level else math.inf
