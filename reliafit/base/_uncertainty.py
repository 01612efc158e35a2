"""Sets of parameters that are as plausible as the estimate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit._warnings import warn
from reliafit.base._predicting import Predicting
from reliafit.base._results import Results
from reliafit.data import Histories
from reliafit.data._labels import listing
from reliafit.exceptions import FitWarning

_CANDIDATES = 512
_STEP, _TINY = 1e-5, 1e-300
_HEAVY_TAILS = stats.t(5)


def plausible_params(model: Predicting, n: int, rng: np.random.Generator) -> list[Params]:
    """Return n draws as the hooks take them, or the parameters alone if they are known.

    They come from the posterior, or else from the estimate's normal law on the scale of its
    Wald intervals, spread evenly by Sobol' points, and reweighed if the model asks for that.
    """
    names = list(model._params)
    if model._draws is not None:
        rows = model._draws.reshape(-1, len(names))
        rows = rows[np.resize(rng.permutation(len(rows)), n)]
        return [dict(zip(names, row, strict=True)) for row in rows.tolist()]
    if model._unidentified:
        warn(
            f"The data do not identify {listing(model._unidentified)}, and the intervals leave "
            "that uncertainty out, so they may be too narrow.",
            FitWarning,
        )
    if not model._covariance.diagonal().any():
        return [model._params]
    training = model._training
    objective = training and model._skewed_objective(model._centred(training.fleet))
    if objective:
        # Heavier tails than the normal's, so that the candidates reach all that is plausible.
        candidates = _wald_draws(model, max(2 * n, _CANDIDATES), rng, _HEAVY_TAILS)
        return _reweighed(*candidates, objective, n, rng)
    draws = _wald_draws(model, n, rng, stats.norm)[0]
    for name in model._level_names():
        if model._covariance.diagonal()[names.index(name)]:
            draws[name] = _straightened(model, name, draws)
    return _rows(draws)


def _rows(draws: dict[str, Floats]) -> list[Params]:
    return [dict(zip(draws, row, strict=True)) for row in np.transpose([*draws.values()]).tolist()]


def _wald_draws(
    model: Results, n: int, rng: np.random.Generator, law: Any
) -> tuple[dict[str, Floats], Floats]:
    """Return draws by parameter, by this law on each principal axis, and their log density."""
    errors = np.sqrt(np.abs(model._covariance.diagonal()))
    safe = np.where(errors > 0, errors, 1.0)
    variance, axes = np.linalg.eigh(model._covariance / np.outer(safe, safe))
    points = qmc.Sobol(len(errors), seed=rng).random_base2((n - 1).bit_length())[:n]
    root = (axes * np.sqrt(np.maximum(variance, 0.0)))[:, ::-1]  # the evenest points go widest
    z = law.ppf(np.clip(points, 1e-9, 1 - 1e-9))

    draws = {}
    for each, shift in zip(model._space, (z @ root.T * errors).T, strict=True):
        centre = model._params[each.name]
        if each.positive:
            draws[each.name] = centre * np.exp(np.clip(shift / centre, -50.0, 50.0))
        elif (each.lower, each.upper, each.closed) == (0.0, 1.0, False):
            logit = special.logit(centre) + shift / (centre * (1.0 - centre))
            draws[each.name] = special.expit(np.clip(logit, -30.0, 30.0))
        else:
            draws[each.name] = np.clip(centre + shift, each.lower, each.upper)
    return draws, law.logpdf(z) @ (variance[::-1] > 1e-12)


def _reweighed(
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


def _straightened(model: Predicting, name: str, draws: dict[str, Floats]) -> Floats:
    """Make normal the log intensity, and not the log scale, which it is the shape times.

    Otherwise the joint errors of a scale far from the data and of its shape would not cancel.
    """

    def power(params: Params | dict[str, Floats]) -> Floats:
        return np.asarray(1.0 / np.log(model._multiplied(params, 1.0)[name] / params[name]))

    shift, ratio = np.log(draws[name] / model._params[name]), power(draws) / power(model._params)
    change = np.log(ratio)
    if np.ptp(change) < 1e-9:
        return draws[name]
    if (late := _late_poisson_records(model)) is not None:
        shape = -float(power(model._params))
        moved = _keeping_count(late, model._params[name], shape, shift, change)
    else:
        # The log of the scale over the age at which the intensity is best known.
        distance = -(shift @ change) / (change @ change)
        moved = (distance + shift + distance * change) / ratio - distance
    return np.asarray(model._params[name] * np.exp(np.clip(moved, -200.0, 200.0)))


def _late_poisson_records(model: Predicting) -> Histories | None:
    """Return the training data of a Poisson model with no effect of PM, if any entry is delayed."""
    if model._training is None or model._knows_pm():
        return None
    fleet = model._training.fleet
    histories = fleet.histories
    if histories.entry.any() and model._mean_is_exact(
        model._design(fleet[:1], [], histories.end[:1])
    ):
        return histories
    return None


def _keeping_count(
    histories: Histories, scale: float, shape: float, shift: Floats, change: Floats
) -> Floats:
    """Return the changes of a power law's log scale that make its log expected count normal.

    A log that opens late fixes that count well, and the shape hardly at all. `shift` and `change`
    are the normal draws of the log scale and the log shape, less their estimates.
    """
    oldest = histories.end.max()
    entry, end = histories.entry / oldest, histories.end / oldest

    def log_count(power: float) -> float:
        return float(
            power * np.log(oldest / scale) + np.log(np.sum(end**power - entry**power) + _TINY)
        )

    slope = (log_count(shape * (1 + _STEP)) - log_count(shape * (1 - _STEP))) / (2 * _STEP)
    wanted = log_count(shape) + slope * change - shape * shift
    shapes = shape * np.exp(change)
    return np.asarray((np.array([log_count(each) for each in shapes]) - wanted) / shapes)
