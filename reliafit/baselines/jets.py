"""First and second derivatives of the hazard curves, for likelihood kernels.

Derivatives are taken in the age `v` and in two coordinates of the curve:

==========================  ==============  =============
Family                      `p`             `q`
==========================  ==============  =============
Weibull                     log shape       offset
log-linear                  slope
lognormal and loglogistic   log shape       log scale
==========================  ==============  =============
"""

import math
from typing import NamedTuple

from reliafit._jit import helper, inline
from reliafit._vector_math import exp, log
from reliafit.baselines.curves import (
    GAUSS_NODES,
    LOG_LINEAR,
    LOGLOGISTIC,
    WEIBULL,
    Curve,
    standard_hazard,
)

# The hazard at age 0 can be infinite. Its value at this share of the scale stands in for it.
_NEW = 1e-12


class Jet(NamedTuple):
    """A function's value `f` and its derivatives, each named by the variables it is taken in."""

    f: float
    v: float
    vv: float
    p: float
    q: float
    vp: float
    vq: float
    pp: float
    pq: float
    qq: float


@helper
def curve_at(family: int, unit: float, p: float, q: float) -> Curve:
    """Return the curve with coordinates (p, q), of scale `unit` where q is not its scale."""
    if family == WEIBULL:
        return Curve(family, unit, math.exp(p), q)
    if family == LOG_LINEAR:
        return Curve(family, unit, p, 0.0)
    return Curve(family, unit * math.exp(q), math.exp(p), 0.0)


@inline
def combine(s: float, a: Jet, t: float, b: Jet) -> Jet:
    """Return s a + t b."""
    return Jet(
        s * a.f + t * b.f,
        s * a.v + t * b.v,
        s * a.vv + t * b.vv,
        s * a.p + t * b.p,
        s * a.q + t * b.q,
        s * a.vp + t * b.vp,
        s * a.vq + t * b.vq,
        s * a.pp + t * b.pp,
        s * a.pq + t * b.pq,
        s * a.qq + t * b.qq,
    )


@inline
def _compose(value: float, slope: float, bend: float, z: Jet) -> Jet:
    """Return the jet of F(z), given F and its two derivatives at z."""
    return Jet(
        value,
        slope * z.v,
        slope * z.vv + bend * z.v * z.v,
        slope * z.p,
        slope * z.q,
        slope * z.vp + bend * z.v * z.p,
        slope * z.vq + bend * z.v * z.q,
        slope * z.pp + bend * z.p * z.p,
        slope * z.pq + bend * z.p * z.q,
        slope * z.qq + bend * z.q * z.q,
    )


@inline
def _shifted(f: float, v: float, vv: float, p: float, vp: float, pp: float) -> Jet:
    """Return the jet of a function of age + offset, whose derivatives in the two are equal."""
    return Jet(f, v, vv, p, v, vp, vv, pp, vp, vv)


@inline
def weibull_log_age(curve: Curve, age: float) -> float:
    """Return log((age + offset)/scale)."""
    return log(_NEW if age + curve.offset == 0.0 else (age + curve.offset) * (1.0 / curve.scale))


@inline
def weibull_jets(curve: Curve, age: float, log_age: float, power: float) -> tuple[Jet, Jet]:
    """Return the jets of `power` = exp(shape x log_age) and of log h, without a branch."""
    shape = curve.shape
    new = age + curve.offset == 0.0
    shifted = _NEW * curve.scale if new else age + curve.offset
    inverse = 1.0 / shifted
    z = shape * log_age
    hazard = shape * power * inverse
    power = 0.0 if new else power
    trend = 0.0 if new else (shape - 1.0) * inverse
    cumulative = _shifted(
        power, hazard, hazard * trend, power * z, hazard * (1.0 + z), power * z * (1.0 + z)
    )
    log_rate = log(shape / curve.scale) + z - log_age
    return cumulative, _shifted(log_rate, trend, -trend * inverse, 1.0 + z, shape * inverse, z)


@helper
def _log_linear_jets(curve: Curve, age: float) -> tuple[Jet, Jet]:
    x = curve.shape * age
    growth = math.exp(x)
    # m_k is the integral of t^k e^(x t) over (0, 1); its recurrence cancels for small x.
    if abs(x) < 0.5:
        m0 = m1 = m2 = 0.0
        term = 1.0
        for k in range(1, 17):
            m0, m1, m2 = m0 + term / k, m1 + term / (k + 1), m2 + term / (k + 2)
            term *= x / k
    else:
        m0 = (growth - 1.0) / x
        m1 = (growth - m0) / x
        m2 = (growth - 2.0 * m1) / x
    hazard, span = growth / curve.scale, age / curve.scale
    bend, cross = curve.shape * hazard, age * hazard
    return (
        Jet(
            span * m0, hazard, bend, span * age * m1, 0.0, cross, 0.0, span * age**2 * m2, 0.0, 0.0
        ),
        Jet(x - math.log(curve.scale), curve.shape, 0.0, age, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0),
    )


@helper
def _location_scale_jets(curve: Curve, age: float) -> tuple[Jet, Jet]:
    """Return the jets for H = F(z) and log h = log F'(z) + log(shape/age)."""
    new = age == 0.0
    age = _NEW * curve.scale if new else age
    k = curve.shape
    value = k * math.log(age / curve.scale)
    z = Jet(value, k / age, -k / age**2, value, -k, k / age, 0.0, value, -k, 0.0)
    spent, log_rate = standard_hazard(curve.family, value)
    rate = math.exp(log_rate)
    if curve.family == LOGLOGISTIC:
        slope, bend = 1.0 - rate, -rate * (1.0 - rate)
    else:
        slope, bend = rate - value, rate * (rate - value) - 1.0
    cumulative = _compose(spent, rate, rate * slope, z)
    if new:
        cumulative = Jet(0.0, cumulative.v, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    stretch = Jet(math.log(k / age), -1.0 / age, 1.0 / age**2, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    return cumulative, combine(1.0, _compose(log_rate, slope, bend, z), 1.0, stretch)


@helper
def jets(curve: Curve, age: float) -> tuple[Jet, Jet]:
    """Return the jets of H, up to a term that is free of the age, and of log h."""
    if curve.family == WEIBULL:
        log_age = weibull_log_age(curve, age)
        return weibull_jets(curve, age, log_age, exp(curve.shape * log_age))
    if curve.family == LOG_LINEAR:
        return _log_linear_jets(curve, age)
    return _location_scale_jets(curve, age)


@inline
def cancels(difference: float, at_stop: float, width: float, trend: float) -> bool:
    """Tell whether a difference of H lost digits, over a width that quadrature can cover."""
    return (width > 0.0) & (difference < 1e-4 * at_stop) & (width * abs(trend) < 1e-2)


@helper
def narrow_increment_jet(curve: Curve, age: float, width: float) -> Jet:
    """Return the jet of H(age + width) - H(age) by Gauss's two-point rule on h."""
    first = jets(curve, age + GAUSS_NODES[0] * width)[1]
    second = jets(curve, age + GAUSS_NODES[1] * width)[1]
    a, b = math.exp(first.f), math.exp(second.f)
    return combine(0.5 * width, _compose(a, a, a, first), 0.5 * width, _compose(b, b, b, second))
