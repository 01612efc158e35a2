"""Sets of parameters that are as plausible as the estimate."""

import numpy as np
from scipy import special
from scipy.stats import qmc

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit._warnings import warn
from reliafit.base._results import Results
from reliafit.data._labels import listing
from reliafit.exceptions import FitWarning


def plausible_params(model: Results, n: int, rng: np.random.Generator) -> list[Params]:
    """Return n draws as the hooks take them, or the parameters alone if they are known.

    They come from the posterior, or else from the estimate's normal law on the scale of its
    Wald intervals, spread evenly by Sobol' points.
    """
    names, space = list(model._params), model._space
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
    value, covariance = np.array(list(model._params.values())), model._covariance
    errors = np.sqrt(np.abs(covariance.diagonal()))
    if not errors.any():
        return [model._params]
    safe = np.where(errors > 0, errors, 1.0)
    variance, axes = np.linalg.eigh(covariance / np.outer(safe, safe))
    points = qmc.Sobol(len(names), seed=rng).random_base2((n - 1).bit_length())[:n]
    root = (axes * np.sqrt(np.maximum(variance, 0.0)))[:, ::-1]  # the evenest points go widest
    shifts = special.ndtri(np.clip(points, 1e-9, 1 - 1e-9)) @ root.T * errors

    draws = {}
    for each, centre, shift in zip(space, value, shifts.T, strict=True):
        if each.positive:
            draws[each.name] = centre * np.exp(np.clip(shift / centre, -50.0, 50.0))
        elif (each.lower, each.upper, each.closed) == (0.0, 1.0, False):
            logit = special.logit(centre) + shift / (centre * (1.0 - centre))
            draws[each.name] = special.expit(np.clip(logit, -30.0, 30.0))
        else:
            draws[each.name] = np.clip(centre + shift, each.lower, each.upper)
    for name in model._level_names():
        if errors[names.index(name)] > 0:
            draws[name] = _straightened(model, name, draws)
    return [dict(zip(names, row, strict=True)) for row in np.transpose([*draws.values()]).tolist()]


def _straightened(model: Results, name: str, draws: dict[str, Floats]) -> Floats:
    """Make normal the log intensity, and not the log scale, which it is the shape times.

    Otherwise the joint errors of a scale far from the data and of its shape would not cancel.
    """

    def power(params: Params | dict[str, Floats]) -> Floats:
        return np.asarray(1.0 / np.log(model._multiplied(params, 1.0)[name] / params[name]))

    shift, ratio = np.log(draws[name] / model._params[name]), power(draws) / power(model._params)
    change = np.log(ratio)
    if np.ptp(change) < 1e-9:
        return draws[name]
    # The log of the scale over the age at which the intensity is best known.
    distance = -(shift @ change) / (change @ change)
    moved = (distance + shift + distance * change) / ratio - distance
    return np.asarray(model._params[name] * np.exp(np.clip(moved, -200.0, 200.0)))
