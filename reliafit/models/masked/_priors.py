"""Priors on the parameters, as tables over the coordinates of the chain."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from reliafit._arrays import Floats, Ints, frozen
from reliafit._parameter import Parameter
from reliafit.baselines.catalog import LEVEL, P
from reliafit.baselines.curves import WEIBULL
from reliafit.inference.parameters import ParameterSpace

_NODES = 2001


def default_prior(parameter: Parameter, life: float) -> Any:
    """Return the paper's Gamma(0.01, 0.01), in units of a crude life, or a vague stand-in."""
    if parameter.positive:
        unit = {"scale": life, "rate": 1.0 / life}.get(parameter.name, 1.0)
        return stats.gamma(0.01, scale=100.0 * unit)
    if parameter.name == "offset":
        return stats.expon(scale=parameter.unit)
    return stats.norm(0.0, 10.0 * parameter.unit)


class Priors(NamedTuple):
    """The log prior of each free coordinate, tabulated so that any law can be compiled.

    The Weibull level is tabulated against level/shape, which depends on the scale alone.
    """

    coordinate: Ints
    nodes: Floats
    log_density: Floats


def tabulate(space: ParameterSpace, priors: Mapping[str, Any]) -> Priors:
    """Tabulate each prior finely over its bulk, and coarsely far into its tails."""
    free, unit = np.flatnonzero(space.free), space.transforms[0].unit
    nodes, log_density = np.empty((2, len(free), 2 * _NODES))
    for row, i in enumerate(free.tolist()):
        name, step = str(space.names[i]), _step(space, i)
        # The parameter is factor x exp(sign x coordinate), or the coordinate itself for sign 0.
        sign = {"shape": 1, "sigma": -1, "rate": 1, "scale": -1 if i == LEVEL else 1}.get(name, 0)
        factor = {"scale": unit, "rate": 1.0 / unit}.get(name, 1.0)
        bulk = priors[name].ppf(special.ndtr(np.linspace(-7.0, 7.0, _NODES)))
        bulk = sign * np.log(bulk / factor) if sign else bulk
        wide = step * np.sinh(np.linspace(-5.0, 5.0, _NODES))
        nodes[row] = np.sort(np.append(wide, np.where(np.abs(bulk) < 300 * step, bulk, 0.0)))
        values = factor * np.exp(sign * nodes[row]) if sign else nodes[row]
        log_density[row] = priors[name].logpdf(values) + sign * nodes[row]
    log_density[~np.isfinite(log_density)] = -np.inf
    return Priors(frozen(free, np.int64), frozen(nodes), frozen(log_density))


def _step(space: ParameterSpace, i: int) -> float:
    return 1.0 if i == LEVEL else float(space.box.step[i])


def start_within(space: ParameterSpace, priors: Priors, guess: Floats) -> tuple[Floats, Floats]:
    """Move a guess into the bulk of the priors, and return a precision matrix as wide as that."""
    x, precision = guess.copy(), np.zeros((len(guess), len(guess)))
    for i, nodes, log_density in zip(*priors, strict=True):
        along, stretch = np.eye(len(x))[i], 1.0
        mass = np.cumsum(np.exp(log_density[1:]) * np.diff(nodes))
        low, high = nodes[1:][np.searchsorted(mass, mass[-1] * np.array([1e-3, 0.999]))]
        if i == LEVEL and space.transforms[0].baseline.family == WEIBULL:
            stretch = math.exp(x[P])
            x[i] = stretch * np.clip(x[i] / math.exp(guess[P]), low, high)
            along[P] = -x[i]
        else:
            x[i] = np.clip(np.clip(x[i], low, high), space.box.lower[i], space.box.upper[i])
        width = min(stretch * (high - low) / 6.0, 2.0 * _step(space, i))
        precision += np.outer(along, along) / max(width, 1e-150) ** 2
    return x, precision
