"""Draws of the parameters, from a posterior or from the distribution of the estimate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit.data import Histories
from reliafit.inference.estimate import Estimate
from reliafit.inference.parameters import ParameterSpace

_CANDIDATES = 512
_STEP, _TINY = 1e-5, 1e-300
_HEAVY_TAILS = stats.t(5)


def posterior_draws(estimate: Estimate, n: int, rng: np.random.Generator) -> list[Params]:
    """Return n of the posterior's draws, with as few repeats as can be."""
    assert estimate.draws is not None
    rows = estimate.draws.reshape(-1, len(estimate.params))
    rows = rows[np.resize(rng.permutation(len(rows)), n)]
    return [dict(zip(estimate.params, row, strict=True)) for row in rows.tolist()]


def normal_draws(
    space: ParameterSpace,
    estimate: Estimate,
    n: int,
    rng: np.random.Generator,
    late: Histories | None,
) -> list[Params]:
    """Return quasi-Monte Carlo draws that are normal on the scale of the Wald intervals.

    `late` holds the training data of a Poisson model, if they have delayed entry.
    """
    draws = _wald_draws(space, estimate, n, rng, stats.norm)[0]
    for name, variance in zip(estimate.params, estimate.covariance.diagonal(), strict=True):
        if variance and name in space.intercepts and space[name].positive:
            draws[name] = _straightened(space, estimate.params, name, draws, late)
    return _rows(draws)


def reweighted_draws(
    space: ParameterSpace,
    estimate: Estimate,
    target: Callable[[Params], float],
    n: int,
    rng: np.random.Generator,
) -> list[Params]:
    """Return draws by importance resampling, for a likelihood that is far from normal."""
    # Heavier tails than the normal's, so that the candidates cover the tails of the likelihood.
    candidates = _wald_draws(space, estimate, max(2 * n, _CANDIDATES), rng, _HEAVY_TAILS)
    return _resampled(*candidates, target, n, rng)


def _rows(draws: dict[str, Floats]) -> list[Params]:
    return [dict(zip(draws, row, strict=True)) for row in np.transpose([*draws.values()]).tolist()]


def _wald_draws(
    space: ParameterSpace, estimate: Estimate, n: int, rng: np.random.Generator, distribution: Any
) -> tuple[dict[str, Floats], Floats]:
    """Return draws by parameter, distributed so on each principal axis, and their log density."""
    errors = np.sqrt(np.abs(estimate.covariance.diagonal()))
    safe = np.where(errors > 0, errors, 1.0)
    variance, axes = np.linalg.eigh(estimate.covariance / np.outer(safe, safe))
    points = qmc.Sobol(len(errors), seed=rng).random_base2((n - 1).bit_length())[:n]
    root = (axes * np.sqrt(np.maximum(variance, 0.0)))[:, ::-1]  # the evenest points go widest
    z = distribution.ppf(np.clip(points, 1e-9, 1 - 1e-9))

    draws = {}
    for each, shift in zip(space.parameters, (z @ root.T * errors).T, strict=True):
        centre = estimate.params[each.name]
        if each.positive:
            draws[each.name] = centre * np.exp(np.clip(shift / centre, -50.0, 50.0))
        elif (each.lower, each.upper, each.closed) == (0.0, 1.0, False):
            logit = special.logit(centre) + shift / (centre * (1.0 - centre))
            draws[each.name] = special.expit(np.clip(logit, -30.0, 30.0))
        else:
            draws[each.name] = np.clip(centre + shift, each.lower, each.upper)
    return draws, distribution.logpdf(z) @ (variance[::-1] > 1e-12)


def _resampled(
    draws: dict[str, Floats],
    log_density: Floats,
    objective: Callable[[Params], float],
    n: int,
    rng: np.random.Generator,
) -> list[Params]:
    """Resample the draws by their importance weights, capped so that no single one prevails."""
    rows = _rows(draws)
    with np.errstate(all="ignore"):
        values = np.array([objective(row) for row in rows])
    weights = special.softmax(np.where(np.isfinite(values), values, -1e300) - log_density)
    order = weights.argsort()  # even steps along the Sobol' sequence would follow its pattern
    reached = np.minimum(weights[order], len(rows) ** -0.5).cumsum()
    chosen = order[reached.searchsorted((np.arange(n) + rng.random()) / n * reached[-1])]
    return [rows[k] for k in rng.permutation(chosen)]


def _straightened(
    space: ParameterSpace, best: Params, name: str, draws: dict[str, Floats], late: Histories | None
) -> Floats:
    """Make normal the log intensity, and not the log scale, which it is the shape times.

    Otherwise the joint errors of a scale far from the data and of its shape would not cancel.
    """

    def power(params: Params | dict[str, Floats]) -> Floats:
        return np.asarray(1.0 / np.log(space.multiplied(params, 1.0)[name] / params[name]))

    with np.errstate(all="ignore"):
        shift, ratio = np.log(draws[name] / best[name]), power(draws) / power(best)
        change = np.log(ratio)
    if not np.isfinite(change).all() or np.ptp(change) < 1e-9:
        return draws[name]
    if late is not None:
        shape = -float(power(best))
        moved = _keeping_count(late, best[name], shape, shift, change)
    else:
        # The log of the scale over the age at which the intensity is best known.
        distance = -(shift @ change) / (change @ change)
        moved = (distance + shift + distance * change) / ratio - distance
    return np.asarray(best[name] * np.exp(np.clip(moved, -200.0, 200.0)))


def _keeping_count(
    histories: Histories, scale: float, shape: float, shift: Floats, change: Floats
) -> Floats:
    """Return the changes of a power law's log scale that make its log expected count normal.

    A log that opens late fixes that count well, and the shape hardly at all. `shift` and `change`
    are the normal draws of the log scale and the log shape, less their estimates.
    """
    oldest = histories.end.max()
    entry, end = histories.at_risk.start / oldest, histories.at_risk.stop / oldest

    def log_count(power: float) -> float:
        return float(
            power * np.log(oldest / scale) + np.log(np.sum(end**power - entry**power) + _TINY)
        )

    derivative = (log_count(shape * (1 + _STEP)) - log_count(shape * (1 - _STEP))) / (2 * _STEP)
    wanted = log_count(shape) + derivative * change - shape * shift
    shapes = shape * np.exp(change)
    return np.asarray((np.array([log_count(each) for each in shapes]) - wanted) / shapes)
