"""Simulated fleets that follow published designs."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit.data import Histories
from reliafit.models.virtual_age import VirtualAgeCoxModel

_N_STEPS = 11
_WALK_LIMIT = 2
# The name of each repair's parameter, and its value in the paper.
_REPAIRS = {
    "ara_inf": ("repair_rho", 0.7),
    "ara1": ("repair_rho", 0.7),
    "qr": ("repair_ratio", 0.9),
}


def _increasing_steps(n_systems: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Return running sums of uniform jumps, scaled to stay below 1; a row per system."""
    return rng.uniform(size=(n_systems, _N_STEPS)).cumsum(axis=1) / _N_STEPS


def _random_walk(n_systems: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Return walks on -2, ..., 2 that start at 0 and turn back at the edges; a row per system."""
    levels = np.zeros((n_systems, _N_STEPS))
    for step in range(1, _N_STEPS):
        level = levels[:, step - 1]
        move = rng.choice([-1.0, 1.0], size=n_systems)
        levels[:, step] = level + np.where(np.abs(level) == _WALK_LIMIT, -np.sign(level), move)
    return levels


_PATHS = {"increasing": _increasing_steps, "random_walk": _random_walk}


def _path_table(levels: NDArray[np.float64]) -> pd.DataFrame:
    """Put a row of levels per system, one for each unit of time, in the long format."""
    system, time = np.indices(levels.shape).reshape(2, -1)
    return pd.DataFrame({"system": system, "time": time.astype(float), "x": levels.ravel()})


def make_virtual_age(
    n_systems: int = 50,
    n_failures: int = 20,
    *,
    covariate: str | None = "static",
    repair: str = "ara_inf",
    shape: float = 2.5,
    scale: float | None = None,
    rho: float | None = None,
    coef: float = 1.0,
    random_state: int | np.random.Generator | None = None,
) -> Histories:
    """Simulate a fleet with a Weibull baseline, imperfect repair and one covariate, ``x``.

    The designs and defaults are those of Brenière, Doyen and Bérenguer, "Virtual age models with
    time-dependent covariates: a framework for simulation, parametric inference and quality of
    estimation".

    Parameters
    ----------
    n_systems : int, default=50
        Size of the fleet.
    n_failures : int, default=20
        Each system is observed until it has failed this many times.
    covariate : {"static", "increasing", "random_walk"} or None, default="static"
        ``"static"`` is uniform on (0, 1). The next two change at ages 1, 2, ..., 10:
        ``"increasing"`` climbs within (0, 1) by uniform jumps, and ``"random_walk"`` moves between
        neighbours in -2, ..., 2, starting from 0. None gives no covariate.
    repair : {"ara_inf", "ara1", "qr"}, default="ara_inf"
        Effect of a repair.
    shape : float, default=2.5
        Weibull shape.
    scale : float, optional
        Weibull scale; ``0.1 ** (-1 / shape)`` by default.
    rho : float, optional
        ``repair_rho`` (0.7 by default), or ``repair_ratio`` for ``"qr"`` (0.9 by default).
    coef : float, default=1.0
        Coefficient of the covariate.
    random_state : int or numpy.random.Generator, optional
        Source of randomness.

    Returns
    -------
    Histories
        A static covariate is in ``attributes``; a time-dependent one travels with the histories.

    See Also
    --------
    reliafit.VirtualAgeCoxModel : Fits such a fleet.

    Examples
    --------
    >>> fleet = make_virtual_age(n_systems=3, n_failures=5, random_state=0)
    >>> fleet.n_failures.tolist(), list(fleet.attributes)
    ([5, 5, 5], ['x'])
    """
    if covariate not in (None, "static", *_PATHS):
        raise ValueError(
            f"covariate must be one of {[None, 'static', *_PATHS]}; got {covariate!r}."
        )
    if repair not in _REPAIRS:
        raise ValueError(f"repair must be one of {list(_REPAIRS)}; got {repair!r}.")
    rng = np.random.default_rng(random_state)
    effect_name, default_rho = _REPAIRS[repair]
    params = {
        "scale": 0.1 ** (-1 / shape) if scale is None else scale,
        "shape": shape,
        effect_name: default_rho if rho is None else rho,
    }
    if covariate is not None:
        params["coef_x"] = coef
    X = pd.DataFrame({"x": rng.uniform(size=n_systems)}) if covariate == "static" else None
    paths = _path_table(_PATHS[covariate](n_systems, rng)) if covariate in _PATHS else None
    model = VirtualAgeCoxModel.from_params(
        params, repair=repair, time_covariates=None if paths is None else ["x"]
    )
    return model.sample(
        X, n_systems=n_systems, n_failures=n_failures, covariates=paths, random_state=rng
    )
