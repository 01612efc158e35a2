"""Wald and profile likelihood intervals that stay inside a parameter's range."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from reliafit._parameter import Parameter


def normal_quantile(level: float) -> float:
    """Return the z that puts a share `level` of a standard normal within +-z."""
    if not 0.0 < level < 1.0:
        raise ValueError(f"level is {level!r}; give a probability between 0 and 1, such as 0.95.")
    return float(special.ndtri(0.5 + 0.5 * level))


def wald_interval(
    parameter: Parameter, value: float, stderr: float, z: float
) -> tuple[float, float]:
    """Return value +- z errors, on the log or logit scale of an open range.

    Without an error, it is the whole range.
    """
    if not math.isfinite(stderr):
        return parameter.lower, parameter.upper
    if parameter.positive and value > 0.0:
        with np.errstate(over="ignore"):
            factor = float(np.exp(z * stderr / value))
        return value / factor, value * factor
    if (parameter.lower, parameter.upper, parameter.closed) == (0.0, 1.0, False) and stderr > 0.0:
        lower, upper = special.expit(
            special.logit(value) + np.array([-z, z]) * stderr / (value * (1.0 - value))
        )
        return float(lower), float(upper)
    return max(value - z * stderr, parameter.lower), min(value + z * stderr, parameter.upper)


def profile_interval(
    parameter: Parameter, value: float, stderr: float, z: float, drop: Callable[[float], float]
) -> tuple[float, float]:
    """Return the outermost values at which the profile log-likelihood has fallen by z^2 / 2.

    `drop` gives that fall with the parameter fixed at a value. A side on which it never falls
    so far gets the end of the range.
    """
    to_value = math.exp if parameter.positive else float
    centre = math.log(value) if parameter.positive else value
    unit = 1.0 if parameter.positive else parameter.unit
    spread = stderr / value if parameter.positive else stderr
    first = min(z * spread, unit) if spread > 0.0 else 0.1 * unit

    def excess(x: float) -> float:
        # The root of the deviance is nearly linear, so few refits find the crossing.
        return math.sqrt(min(2.0 * max(drop(to_value(x)), 0.0), 1e6)) - z

    def limit(sign: float, edge: float) -> float:
        reach = 40.0 if parameter.positive else min(abs(edge - centre), 1e4 * unit)
        if not parameter.closed:
            reach *= 1.0 - 1e-9
        distances = [first * 2.0**k for k in range(60) if first * 2.0**k < reach] + [reach]
        bounded = math.isfinite(parameter.upper - parameter.lower)
        if bounded:  # there may be a second mode further out, so look at the whole side
            distances = sorted({*distances, *np.linspace(0.0, reach, 11)[1:]})
        inside, outside = 0.0, None
        for distance in distances:
            point = min(max(centre + sign * distance, parameter.lower), parameter.upper)
            if excess(point if bounded else centre + sign * distance) <= 0.0:
                inside, outside = distance, None
            elif outside is None:
                outside = distance
                if not bounded:
                    break
        if outside is None:
            return edge
        crossing = optimize.brentq(
            lambda d: excess(centre + sign * d) if d > 0.0 else -z,
            inside,
            outside,
            xtol=1e-7 * first,
        )
        return to_value(centre + sign * crossing)

    return limit(-1.0, parameter.lower), limit(1.0, parameter.upper)
