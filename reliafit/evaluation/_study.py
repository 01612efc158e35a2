"""Simulation studies: how well an estimator recovers a known truth."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from reliafit.base import RecurrentEventModel
from reliafit.base._inputs import generator, whole_number
from reliafit.data._labels import listing
from reliafit.evaluation._unwrap import unwrap
from reliafit.inference.intervals import normal_quantile
from reliafit.inference.replicates import run_replicates


class _Cell(NamedTuple):
    """One point of the grid."""

    truth: RecurrentEventModel
    sample_args: dict[str, Any]


@dataclass(frozen=True)
class _Study:
    cells: list[_Cell]
    truth: Any
    estimator: Any
    level: float
    method: str | None

    def __call__(self, number: int, rng: np.random.Generator) -> tuple[list[str], Any, bool]:
        truth, arguments = self.cells[number % len(self.cells)]
        X = arguments.get("X")
        if callable(X):
            X = X(arguments["n_systems"], rng)
        y = truth.sample(**{**arguments, "X": unwrap(self.truth, X)[1]}, random_state=rng)
        if isinstance(X, pd.DataFrame):
            X = X.set_axis(y.ids)
        model = unwrap(clone(self.estimator).fit(*((y,) if X is None else (X, y))))[0]
        limits = model.confidence_interval(self.level, self.method, random_state=rng).to_numpy()
        table = np.column_stack([model.params_.to_numpy(), limits])
        return list(model.params_.index), table, model.converged_


def simulation_study(
    truth: Any,
    estimator: Any = None,
    n_repeats: int = 200,
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    level: float = 0.95,
    interval: str | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    progress: bool | None = None,
    **sample_args: Any,
) -> pd.DataFrame:
    """Simulate from a known model, refit, and measure the errors, to see how much data is enough.

    Parameters
    ----------
    truth : estimator
        A fitted model, usually from ``from_params``.
    estimator : estimator, optional
        What to fit: a model, or a Pipeline or search around one. By default, the truth's like.
    n_repeats : int, default=200
        Data sets for each point of the grid.
    grid : dict, optional
        Lists of values, for parameters of the truth or arguments of ``sample`` such as
        ``n_systems``. Every combination is studied.
    level : float, default=0.95
        The level of the intervals whose coverage is measured.
    interval : str, optional
        Their ``method``, as in ``confidence_interval``.
    n_jobs, random_state, progress
        As in `bootstrap`.
    **sample_args
        Passed to ``truth.sample``. ``X`` may be a function of (n_systems, generator) that draws
        the covariates afresh.

    Returns
    -------
    DataFrame
        A row for each parameter, under each point of any grid: ``true``, ``mean``, ``bias``,
        ``mse``, ``nmse`` (over the square of the truth) and ``coverage``; their Monte Carlo errors
        ``bias_se``, ``mse_se``, ``nmse_se`` and ``coverage_se``; the median ``width`` of the
        intervals; and the counts ``n_fitted``, ``n_failed`` and ``n_unconverged``. Fits that did
        not converge are kept.

    Examples
    --------
    >>> from reliafit import PowerLawProcess, simulation_study
    >>> truth = PowerLawProcess.from_params({"scale": 10, "shape": 2})
    >>> simulation_study(truth, n_repeats=5, grid={"n_systems": [5, 20]}, end=30).shape
    (4, 14)
    """
    n_repeats, model, grid = (
        whole_number(n_repeats, "n_repeats", 2),
        unwrap(truth)[0],
        dict(grid or {}),
    )
    normal_quantile(level)
    allowed = set(inspect.signature(model.sample).parameters) - {"random_state"}
    unknown = [name for name in grid if name not in allowed and name not in model.params_]
    if unknown := unknown + [name for name in sample_args if name not in allowed]:
        raise ValueError(
            f"{listing(unknown)} is neither an argument of sample nor, in grid, one of the "
            f"truth's parameters {listing(model.params_.index)}."
        )
    if callable(sample_args.get("X")) and "n_systems" not in {**sample_args, **grid}:
        raise ValueError("X is a function, so give n_systems too.")
    if not all(len(values) for values in grid.values()):
        raise ValueError("grid has an empty list. Give at least one value for each name.")
    places = list(np.ndindex(*map(len, grid.values())))
    points = [
        {name: grid[name][i] for name, i in zip(grid, place, strict=True)} for place in places
    ]
    cells = [_cell(model, point, sample_args) for point in points]
    task = _Study(cells, truth, _seeded(truth if estimator is None else estimator), level, interval)
    found = run_replicates(
        task, len(cells) * n_repeats, generator(random_state), n_jobs, progress, "Study"
    )

    fits: list[list[Any]] = [[] for _ in cells]
    for number, fit in found.results.items():
        fits[number % len(cells)].append(fit)
    tables = [
        _errors(cell.truth.params_, own, n_repeats) for cell, own in zip(cells, fits, strict=True)
    ]
    if not grid:
        return tables[0]
    keys = [tuple(v if np.isscalar(v) else str(v) for v in point.values()) for point in points]
    return pd.concat(tables, keys=keys, names=[*grid, "parameter"])


def _cell(model: RecurrentEventModel, point: dict[str, Any], sample_args: dict[str, Any]) -> _Cell:
    params = {name: value for name, value in point.items() if name in model.params_}
    if params:
        model = type(model).from_params({**model.params_, **params}, **model.get_params())
    return _Cell(model, sample_args | {k: v for k, v in point.items() if k not in params})


def _seeded(estimator: Any) -> Any:
    """Return a copy with no open seed, so that results do not differ by run."""
    settings = estimator.get_params().items()
    seeds = {k: 0 for k, v in settings if k.split("__")[-1] == "random_state" and v is None}
    return clone(estimator).set_params(**seeds)


def _errors(true: pd.Series, fits: list[Any], n_repeats: int) -> pd.DataFrame:
    names = list(dict.fromkeys(name for own, _, _ in fits for name in own)) or list(true.index)
    values = np.full((3, len(fits), len(names)), np.nan)
    for i, (own, table, _) in enumerate(fits):
        values[:, i, [names.index(name) for name in own]] = table.T
    estimate, lower, upper = (pd.DataFrame(part, columns=names) for part in values)
    true = true.reindex(names)
    error = estimate - true
    covered = ((lower <= true) & (upper >= true)).astype(float).where(error.notna())
    columns = {"true": true, "mean": estimate.mean()}
    with np.errstate(all="ignore"):  # an estimate that ran away gives an infinite error
        terms = {
            "bias": error,
            "mse": error**2,
            "nmse": (error / true.where(true != 0)) ** 2,
            "coverage": covered,
        }
        for name, term in terms.items():
            columns |= {name: term.mean(), f"{name}_se": term.sem()}
        columns |= {"width": (upper - lower).median(), "n_fitted": estimate.count()}
    unconverged = sum(not converged for _, _, converged in fits)
    table = pd.DataFrame(columns).assign(n_failed=n_repeats - len(fits), n_unconverged=unconverged)
    return table.rename_axis("parameter")
