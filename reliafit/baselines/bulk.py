"""The functions of `curves` on whole arrays, in vectorised loops where the curve is a Weibull.

Those loops use the plain formulas. The few entries where these lose digits are then done again.
"""

import math

from reliafit._arrays import Floats
from reliafit._jit import helper
from reliafit._vector_math import exp, log
from reliafit.baselines.curves import WEIBULL, Curve, increment, log_hazard, width_to_spend

_NARROW = 1e-2  # a share of H below which a difference has lost two digits


@helper
def _raise_to(values: Floats, exponent: float) -> None:
    # Two short loops overlap their long chains of arithmetic better than one long loop.
    for i in range(len(values)):
        values[i] = log(values[i])
    for i in range(len(values)):
        values[i] = exp(exponent * values[i])


@helper
def _weibull_spent(curve: Curve, age: Floats, out: Floats) -> None:
    rate = 1.0 / curve.scale
    for i in range(len(out)):
        out[i] = (age[i] + curve.offset) * rate
    _raise_to(out, curve.shape)


@helper
def increments(curve: Curve, age: Floats, width: Floats, work: Floats, out: Floats) -> None:
    """Fill `out` with the `increment` over each width. All arrays have one length."""
    weibull = curve.family == WEIBULL
    if weibull:
        for i in range(len(out)):
            work[i] = age[i] + width[i]
        _weibull_spent(curve, work, out)
        _weibull_spent(curve, age, work)
    for i in range(len(out)):
        out[i] -= work[i]
    for i in range(len(out)):
        if not (weibull and out[i] > _NARROW * work[i]):
            out[i] = increment(curve, age[i], width[i])


@helper
def widths_to_spend(curve: Curve, age: Floats, amount: Floats, work: Floats, out: Floats) -> None:
    """Fill `out` with the `width_to_spend` each amount. All arrays have one length."""
    weibull = curve.family == WEIBULL
    if weibull:
        _weibull_spent(curve, age, work)
        for i in range(len(out)):
            out[i] = work[i] + amount[i]
        _raise_to(out, 1.0 / curve.shape)
    for i in range(len(out)):
        if weibull and amount[i] >= _NARROW * work[i]:
            out[i] = curve.scale * out[i] - (age[i] + curve.offset)
        else:
            out[i] = width_to_spend(curve, age[i], amount[i])


@helper
def log_hazards(curve: Curve, age: Floats, out: Floats) -> None:
    """Fill `out` with the `log_hazard` at each age."""
    if curve.family == WEIBULL and curve.shape != 1.0:
        level, rate = math.log(curve.shape / curve.scale), 1.0 / curve.scale
        for i in range(len(out)):
            out[i] = level + (curve.shape - 1.0) * log((age[i] + curve.offset) * rate)
    else:
        for i in range(len(out)):
            out[i] = log_hazard(curve, age[i])
