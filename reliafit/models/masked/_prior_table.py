"""Priors on the parameters, as tables over the coordinates of the chain."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from reliafit._arrays import Floats, Ints, frozen
from reliafit._jit import helper
from reliafit.inference.parameters import ParameterSpace

_NODES = 2001


class PriorTable(NamedTuple):
    """The log prior of each free coordinate, tabulated so that any distribution can be compiled.

    The coordinate of a Weibull scale is tabulated after division by the shape, since that ratio
    depends on the scale alone. `log_shape` is then the position of the log shape, and otherwise -1.
    """

    coordinate: Ints
    log_shape: Ints
    nodes: Floats
    log_density: Floats
    lower: Floats
    upper: Floats


def tabulate(space: ParameterSpace, priors: Mapping[str, Any]) -> PriorTable:
    """Tabulate each prior finely over its bulk, and coarsely far into its tails."""
    transform: Any = space.transforms[0]
    free, own = np.flatnonzero(space.free), transform.coordinates
    (nodes, log_density), log_shape = np.empty((2, len(free), 2 * _NODES)), np.full(len(free), -1)
    for row, i in enumerate(free.tolist()):
        prior, step = priors[str(space.names[i])], _step(space, i)
        # The parameter is reference x exp(power x node), or reference x node for a power of 0.
        reference, power = (own[i].reference, own[i].power) if i < len(own) else (1.0, 0.0)
        if i < len(own) and own[i].shape is not None:
            log_shape[row] = space.names.index(own[i].shape)
        bulk = prior.ppf(special.ndtr(np.linspace(-7.0, 7.0, _NODES))) / reference
        bulk = np.log(bulk) / power if power else bulk
        # A parameter on its own scale, as a user's may be, can lie many steps from 0.
        centre = 0.0 if power else space.start[i]
        wide = centre + step * np.sinh(np.linspace(-5.0, 5.0, _NODES))
        bulk = np.where(np.abs(bulk - centre) < 300 * step, bulk, centre)
        nodes[row] = np.sort(np.append(wide, bulk))
        values = reference * (np.exp(power * nodes[row]) if power else nodes[row])
        log_density[row] = prior.logpdf(values) + power * nodes[row]
    log_density[~np.isfinite(log_density)] = -np.inf
    tables = map(frozen, (nodes, log_density, space.box.lower, space.box.upper))
    return PriorTable(frozen(free, np.int64), frozen(log_shape, np.int64), *tables)


def _step(space: ParameterSpace, i: int) -> float:
    return float(space.box.step[i]) if space.box.step[i] < math.inf else 1.0


@helper
def log_prior(priors: PriorTable, x: Floats) -> float:
    """Return the log prior density of the coordinates, up to a constant."""
    total = 0.0
    for row, i in enumerate(priors.coordinate):
        nodes, table, value = priors.nodes[row], priors.log_density[row], x[i]
        if priors.log_shape[row] >= 0:
            log_shape = x[priors.log_shape[row]]
            value, total = value * math.exp(-log_shape), total - log_shape
        if not (priors.lower[i] <= x[i] <= priors.upper[i] and nodes[0] < value < nodes[-1]):
            return -math.inf
        low, high = 0, len(nodes) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if nodes[middle] <= value else (low, middle)
        share = (value - nodes[low]) / (nodes[high] - nodes[low])
        total += (1.0 - share) * table[low] + share * table[high]
    return total if total > -math.inf else -math.inf


def start_within(space: ParameterSpace, priors: PriorTable, guess: Floats) -> tuple[Floats, Floats]:
    """Move a guess into the bulk of the priors, and return a precision matrix as wide as that."""
    x, precision = guess.copy(), np.zeros((len(guess), len(guess)))
    # A scale comes after the shapes, since its coordinate moves with one of them.
    for row in np.argsort(priors.log_shape, kind="stable"):
        i, shape, nodes = priors.coordinate[row], priors.log_shape[row], priors.nodes[row]
        direction, stretch = np.eye(len(x))[i], 1.0
        mass = np.cumsum(np.exp(priors.log_density[row, 1:]) * np.diff(nodes))
        low, high = nodes[1:][np.searchsorted(mass, mass[-1] * np.array([1e-3, 0.999]))]
        if shape >= 0:
            stretch = math.exp(x[shape])
            x[i] = stretch * np.clip(x[i] / math.exp(guess[shape]), low, high)
            direction[shape] = -x[i]
        else:
            x[i] = np.clip(x[i], low, high)
        x[i] = np.clip(x[i], priors.lower[i], priors.upper[i])
        width = min(stretch * (high - low) / 6.0, 2.0 * _step(space, i))
        precision += np.outer(direction, direction) / max(width, 1e-150) ** 2
    return x, precision
