"""Simulation studies: how well an estimator recovers a known truth."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import generator, whole_number
from reliafit._arrays import Floats
from reliafit._warnings import warn
from reliafit.base import RecurrentEventModel
from reliafit.base._bootstrap import named_values
from reliafit.base._printing import safe_to_print
from reliafit.data._labels import listing
from reliafit.evaluation._rescaling import rescaled_truth
from reliafit.evaluation._unwrap import seeded_clone, unfrozen, unwrap
from reliafit.exceptions import DataWarning
from reliafit.inference.intervals import normal_quantile
from reliafit.inference.replicates import run_replicates

_COLUMNS = ["estimate", "lower", "upper"]


class _Fit(NamedTuple):
    """A row for each of `names`: the truth, the estimate, and the limits of its interval."""

    names: list[Any]
    table: Floats
    converged: bool
    incomparable: list[str]


@dataclass(frozen=True)
class _Sampler:
    """Draws (X, y, true values) from a model. `outer` is the model with its preprocessing."""

    model: RecurrentEventModel
    outer: Any
    true: dict[Any, float]

    def __call__(self, rng: np.random.Generator, X: Any = None, **arguments: Any) -> Any:
        if callable(X):
            X = X(arguments["n_systems"], rng)
        y = self.model.sample(unwrap(self.outer, X)[1], **arguments, random_state=rng)
        return X.set_axis(y.ids) if isinstance(X, pd.DataFrame) else X, y, self.true


@dataclass(frozen=True)
class _Study:
    cells: list[tuple[Callable[..., Any], dict[str, Any]]]
    estimator: Any
    statistic: Callable[[Any], Any] | None
    level: float
    method: str | None

    def __call__(self, number: int, rng: np.random.Generator) -> _Fit:
        draw, arguments = self.cells[number % len(self.cells)]
        X, y, true = draw(rng, **arguments)
        model, seen = unwrap(clone(self.estimator).fit(*((y,) if X is None else (X, y))), X)
        given = unwrap(draw.outer, X)[1] if isinstance(draw, _Sampler) else X
        true, incomparable = (
            (true, []) if seen is given else rescaled_truth(true, model, given, seen)
        )
        limits = model.confidence_interval(self.level, self.method, random_state=rng).to_numpy()
        rows = dict(zip(model.params_.index, np.column_stack([model.params_, limits]), strict=True))
        rows |= _statistic_rows(self.statistic, model)
        table = np.array([[true.get(name, np.nan), *row] for name, row in rows.items()])
        return _Fit(list(rows), table, model.converged_, incomparable)


def _statistic_rows(statistic: Callable[[Any], Any] | None, model: Any) -> dict[Any, Any]:
    if statistic is None:
        return {}
    result = statistic(model)
    table = result if isinstance(result, pd.DataFrame) else None
    values = named_values(result if table is None else table["estimate"], model.params_)
    limits = np.full((len(values), 2), np.nan) if table is None else table[_COLUMNS[1:]].to_numpy()
    return dict(zip(values, np.column_stack([[*values.values()], limits]), strict=True))


def simulation_study(
    truth: Any,
    estimator: Any = None,
    n_repeats: int = 200,
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    statistic: Callable[[Any], Any] | None = None,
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
    truth : estimator or callable
        A fitted model, usually from ``from_params``. For any other design, a function of a
        generator, `sample_args` and the names in `grid`, which returns ``(X, y, true)``: the data,
        and the true values by name.
    estimator : estimator, optional
        What to fit: a model, or a Pipeline or search around one. By default, the truth's like.
    n_repeats : int, default=200
        Data sets for each point of the grid.
    grid : dict, optional
        Lists of values, for parameters of the truth or arguments of ``sample`` such as
        ``n_systems``. Every combination is studied.
    statistic : callable, optional
        A function of a fitted model, as in `bootstrap`, whose values get rows too. If it returns
        a table of ``estimate``, ``lower`` and ``upper``, their coverage is measured.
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

    See Also
    --------
    bootstrap : Gives intervals for one fit.

    Examples
    --------
    >>> from reliafit import PowerLawProcess, simulation_study
    >>> truth = PowerLawProcess.from_params({"scale": 10, "shape": 2})
    >>> simulation_study(truth, n_repeats=5, grid={"n_systems": [5, 20]}, end=30).shape
    (4, 14)
    """
    n_repeats, grid = whole_number(n_repeats, "n_repeats", 2), dict(grid or {})
    normal_quantile(level)
    if not all(len(values) for values in grid.values()):
        raise ValueError("grid has an empty list. Give at least one value for each name.")
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    if hasattr(truth, "fit"):
        _check_names(unwrap(truth)[0], grid, sample_args)
        cells = [_cell(truth, sample_args | point, statistic) for point in points]
    elif callable(truth) and estimator is not None:
        cells = [(truth, sample_args | point) for point in points]
    else:
        raise TypeError("truth must be a fitted model, or a function together with an estimator.")
    estimator = seeded_clone(unfrozen(truth if estimator is None else estimator))
    task = _Study(cells, estimator, statistic, level, interval)
    found = run_replicates(
        task, len(cells) * n_repeats, generator(random_state), n_jobs, progress, "Study"
    )

    if lost := {name for fit in found.results.values() for name in fit.incomparable}:
        warn(
            f"The estimator's preprocessing changes the meaning of {listing(sorted(lost))}, so "
            "they are not compared with the truth. Study the model without it.",
            DataWarning,
        )
    fits: list[list[_Fit]] = [[] for _ in cells]
    for number, fit in found.results.items():
        fits[number % len(cells)].append(fit)
    everywhere = next(iter(found.results.values())).names
    tables = [_errors(own, everywhere, n_repeats) for own in fits]
    if not grid:
        return tables[0]
    keys = [tuple(v if np.isscalar(v) else str(v) for v in point.values()) for point in points]
    return pd.concat(tables, keys=keys, names=[*grid, "parameter"])


def _check_names(model: RecurrentEventModel, grid: dict[str, Any], given: dict[str, Any]) -> None:
    check_is_fitted(model)
    allowed = set(inspect.signature(model.sample).parameters) - {"random_state"}
    unknown = [name for name in grid if name not in allowed and name not in model.params_]
    if unknown := unknown + [name for name in given if name not in allowed]:
        raise ValueError(
            f"{listing(unknown)} is neither an argument of sample nor, in grid, one of the "
            f"truth's parameters {listing(model.params_.index)}."
        )
    if callable(given.get("X")) and "n_systems" not in {**given, **grid}:
        raise ValueError("X is a function, so give n_systems too.")


def _cell(
    truth: Any, point: dict[str, Any], statistic: Callable[[Any], Any] | None
) -> tuple[Callable[..., Any], dict[str, Any]]:
    model = unwrap(truth)[0]
    params = {name: value for name, value in point.items() if name in model.params_}
    if params:
        model = type(model).from_params({**model.params_, **params}, **model.get_params())
    derived = {name: row[0] for name, row in _statistic_rows(statistic, model).items()}
    sampler = _Sampler(model, truth, {**model.params_, **derived})
    return sampler, {name: value for name, value in point.items() if name not in params}


def _errors(fits: list[_Fit], default_names: list[Any], n_repeats: int) -> pd.DataFrame:
    names = list(dict.fromkeys(name for fit in fits for name in fit.names)) or default_names
    values = np.full((4, len(fits), len(names)), np.nan)
    for i, fit in enumerate(fits):
        values[:, i, [names.index(name) for name in fit.names]] = fit.table.T
    true, estimate, lower, upper = (pd.DataFrame(part, columns=names) for part in values)
    error = estimate - true
    covered = ((lower <= true) & (upper >= true)).astype(float)
    columns = {"true": true.mean().where(true.nunique() > 1, true.max()), "mean": estimate.mean()}
    with np.errstate(all="ignore"):  # an estimate that ran away gives an infinite error
        terms = {
            "bias": error,
            "mse": error**2,
            "nmse": (error / true.where(true != 0)) ** 2,
            "coverage": covered.where(error.notna() & lower.notna()),
        }
        for name, term in terms.items():
            columns |= {name: term.mean(), f"{name}_se": term.sem()}
        columns |= {"width": (upper - lower).median(), "n_fitted": estimate.count()}
    unconverged = sum(not fit.converged for fit in fits)
    table = pd.DataFrame(columns).assign(n_failed=n_repeats - len(fits), n_unconverged=unconverged)
    return safe_to_print(table.rename_axis("parameter"))
