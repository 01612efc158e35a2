"""Quasi-random points, and the quantiles that turn them into factors.

Every coordinate of the points is a permutation of one grid of probabilities, so an evaluation
needs each distribution's quantiles on that grid alone. They are smooth in the normal score, and
are interpolated from a few exact ones.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special
from scipy.stats import qmc

from reliafit._arrays import Codes, Floats, frozen

ISLANDS = 4
N_SOBOL, _N_COORDINATES = 16, 128
_N_NODES = 33
_STEP = 1e-5


class Grid(NamedTuple):
    """`ranks` has a permutation for each coordinate. `spline` maps the `nodes` to the grid."""

    ranks: Codes
    nodes: Floats
    spline: Floats


@functools.lru_cache(maxsize=8)
def grid_of(n_points: int, seed: int) -> Grid:
    """Return scrambled Sobol' points, each quarter of which is an even set of its own.

    Past the first coordinates, where so few points pair badly, the quarters are shuffled.
    """
    rng = np.random.default_rng(seed)
    ranks = (qmc.Sobol(N_SOBOL, seed=rng).random(n_points).T * n_points).astype(np.int32)
    repeated = np.resize(ranks, (_N_COORDINATES - N_SOBOL, n_points))
    shuffled = rng.permuted(repeated.reshape(len(repeated), ISLANDS, -1), axis=2)
    # Each point is the mean normal score of its stratum, which serves the tails better than the
    # middle probability would.
    edges = special.ndtri(np.linspace(0.0, 1.0, n_points + 1))
    scores = -np.diff(np.exp(-0.5 * edges**2)) * n_points / np.sqrt(2.0 * np.pi)
    nodes = np.linspace(scores[0], scores[-1], _N_NODES)
    spline = interpolate.make_interp_spline(nodes, np.eye(_N_NODES), k=5)(scores)
    ranks = np.vstack([ranks, shuffled.reshape(repeated.shape)])
    return Grid(frozen(ranks, np.int32), special.ndtr(nodes), spline)


def logit_beta_quantile(u: Floats, v: Floats, p: Floats) -> Floats:
    """Return the logit of a beta quantile, also where the quantile rounds to 0 or 1."""
    low = p < special.betainc(u, v, 0.5)
    a, b, tail = np.where(low, u, v), np.where(low, v, u), np.where(low, p, 1.0 - p)
    x = special.betaincinv(a, b, tail)
    leading = (np.log(tail * a) + special.betaln(a, b)) / a
    logit = np.where(x > 1e-100, special.logit(np.maximum(x, 1e-100)), leading)
    return np.where(low, logit, -logit)


def log_gamma_quantile(shape: Floats, p: Floats) -> Floats:
    """Return the log of a quantile of the standard gamma distribution, even if it underflows."""
    x = special.gammaincinv(shape, p)
    leading = (np.log(p) + special.gammaln(shape + 1.0)) / shape
    return np.where(x > 1e-100, np.log(np.maximum(x, 1e-100)), leading)


@functools.lru_cache(maxsize=8)
def age_table(n_points: int, seed: int, logit_mean: float, log_concentration: float) -> Floats:
    """Return rows of a on the grid, and of its derivatives in these two coordinates."""
    grid = grid_of(n_points, seed)
    logit = logit_mean + np.array([[0.0], [_STEP], [0.0]])
    total = np.exp(log_concentration + np.array([[0.0], [0.0], [_STEP]]))
    u, v = total * special.expit(logit), total * special.expit(-logit)
    table = logit_beta_quantile(u, v, grid.nodes) @ grid.spline.T
    a = special.expit(table[0])
    return frozen(np.vstack([a, a * (1.0 - a) * (table[1:] - table[0]) / _STEP]))


@functools.lru_cache(maxsize=8)
def hazard_table(n_points: int, seed: int, log_shape: float, counts: tuple[int, ...]) -> Floats:
    """Return, for each count, rows of log Gamma(shape + count) and of its derivative."""
    grid = grid_of(n_points, seed)
    shapes = np.exp(log_shape + np.array([0.0, _STEP])) + np.array(counts)[:, None]
    table = log_gamma_quantile(shapes[:, :, None], grid.nodes) @ grid.spline.T
    table[:, 1] = (table[:, 1] - table[:, 0]) / _STEP
    return frozen(table)
