"""Tests of whether a model fits at all, calibrated by a parametric bootstrap."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reliafit._arguments import generator, whole_number
from reliafit._arrays import Floats
from reliafit._warnings import warn
from reliafit.base._bootstrap import count_unconverged
from reliafit.base._process import Process
from reliafit.base._replicates import Replicator
from reliafit.data._fleet import Fleet
from reliafit.evaluation._distances import (
    compared_ages,
    distances,
    in_order,
    kaplan_meier,
    martingale_supremum,
)
from reliafit.evaluation._prepare import model_and_fleet
from reliafit.exceptions import DataError, DataWarning
from reliafit.inference.replicates import Replicates, Stages, run_replicates
from reliafit.policies import Plan

_NAMES = ["ks", "cvm", "ad", "martingale"]
_MANY_TIES = 0.1  # share of failures
_GRID = np.linspace(0.0, 1.0, 101)
_GRID_RESIDUALS = np.append(-np.log1p(-_GRID[:-1]), np.inf)


@dataclass(frozen=True, repr=False)
class GoodnessOfFitResult:
    """Four tests of fit, from one set of replicates. A small p-value speaks against the model.

    Attributes
    ----------
    statistics, pvalues, pvalue_errors : Series
        For ``ks``, ``cvm``, ``ad`` and ``martingale``: the observed statistic, its p-value, and
        the Monte Carlo standard error of that.
    pvalue : float
        One p-value for all four: how often a replicate's smallest is as small as the observed.
        Ties go by the largest standardised statistic.
    replicates : DataFrame
        The statistics of each replicate that did not fail.
    envelope : DataFrame
        The Kaplan-Meier distribution of 1 - exp(-residual), which should be uniform: ``observed``,
        and the pointwise 95% band ``lower`` to ``upper`` of the replicates.
    n_failed : int
        The number of replicates that raised an error.
    errors : dict
        How many failed for each reason.
    n_unconverged : int
        The number whose fit did not converge; they are kept.
    """

    statistics: pd.Series
    pvalues: pd.Series
    pvalue_errors: pd.Series
    pvalue: float
    replicates: pd.DataFrame
    envelope: pd.DataFrame
    n_failed: int
    errors: dict[str, int]
    n_unconverged: int

    def summary(self) -> pd.DataFrame:
        """Return the tests as a table.

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue`` and ``pvalue_error`` by test.
        """
        columns = {"statistic": self.statistics, "pvalue": self.pvalues}
        return pd.DataFrame(columns | {"pvalue_error": self.pvalue_errors})

    def _title(self) -> str:
        return (
            f"Goodness of fit: p = {self.pvalue:.3g} for the four tests together "
            f"({len(self.replicates)} replicates, {self.n_failed} failed)"
        )

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.summary().round(4)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{self.summary().round(4).to_html()}"


class _Measures(NamedTuple):
    statistics: list[float]
    curve: Floats
    n_tied: int
    converged: bool


def _measure(fleet: Fleet, process: Process, converged: bool) -> _Measures:
    failures, complete, censored = in_order(process.residuals(fleet))
    if len(failures) == 0:
        raise DataError("The histories hold no failures, so the fit cannot be tested.")
    residuals, below = kaplan_meier(complete, censored)
    ages, seen = compared_ages(failures, fleet.histories)
    expected = process.intensity(fleet, seen).compensator.reshape(len(fleet), -1)
    statistics = [*distances(residuals, below), martingale_supremum(failures, ages, expected)]
    if any(map(math.isnan, statistics)):
        raise DataError("The residuals are not finite under this model. Check its parameters.")
    curve = np.concatenate([[0.0], below])[residuals.searchsorted(_GRID_RESIDUALS, side="right")]
    return _Measures(statistics, curve, len(failures) - len(complete), converged)


@dataclass(frozen=True)
class _Test:
    replicator: Replicator
    refit: bool

    def draw(self, number: int, rng: np.random.Generator) -> Fleet:
        return self.replicator.draw(rng)

    def fit(self, number: int, fleet: Fleet) -> tuple[Fleet, Process, bool]:
        if self.refit:
            return fleet, *self.replicator.refit_process(fleet)
        return fleet, self.replicator.model.process_, True

    def measure(self, number: int, fitted: tuple[Fleet, Process, bool]) -> _Measures:
        return _measure(*fitted)


def _combined_pvalue(values: Floats, pvalues: Floats) -> float:
    """Rank the first row among all by its smallest p-value.

    Each test has its own worst row, so smallest p-values are often tied. Unbroken, such ties would
    make the test reject too seldom, and never with few replicates.
    """
    smallest = pvalues.min(axis=1)
    with np.errstate(all="ignore"):  # A statistic that is constant or infinite breaks no tie.
        excess = np.fmax.reduce((values - values.mean(axis=0)) / values.std(axis=0), axis=1)
    tied = (smallest == smallest[0]) & ~(excess < excess[0])
    return float(((smallest < smallest[0]) | tied).mean())


def goodness_of_fit(
    model: Any,
    X: Any,
    y: Any = None,
    n_resamples: int = 999,
    plan: Plan = None,
    *,
    n_jobs: int | None = None,
    random_state: Any = None,
    progress: bool | None = None,
) -> GoodnessOfFitResult:
    """Test whether a model could have produced the data.

    Three distances compare the residuals with the unit exponential distribution. They have little
    power against a wrong trend, so the fourth test is the supremum over age of the fleet's
    martingale residual. Each replicate simulates a fleet of the same design, and refits the model.

    Parameters
    ----------
    model : estimator
        A model, or a Pipeline, search or selector around one; it is fitted if it is not yet. A
        model from ``from_params`` is tested as it stands, with no refit.
    X, y
        The data, as for ``fit``.
    n_resamples : int, default=999
        The number of replicates. No p-value can be below 1 / (n_resamples + 1).
    plan, n_jobs, random_state, progress
        As in `bootstrap`.

    Returns
    -------
    GoodnessOfFitResult
        With ``statistics``, ``pvalues`` and ``n_failed``.

    See Also
    --------
    ModelSelector : Compares models with each other.
    reliafit.plot.residuals : Draws the result.

    Examples
    --------
    >>> from reliafit import PowerLawProcess, goodness_of_fit
    >>> from reliafit.datasets import load_valve_seats
    >>> result = goodness_of_fit(PowerLawProcess(), load_valve_seats(), n_resamples=19)
    >>> list(result.pvalues.index)
    ['ks', 'cvm', 'ad', 'martingale']
    """
    n = whole_number(n_resamples, "n_resamples")
    model, fleet = model_and_fleet(model, X, y)
    observed = _measure(fleet, model.process_, True)
    n_failures = fleet.total_failures
    if observed.n_tied > _MANY_TIES * n_failures:
        warn(
            f"{observed.n_tied} of {n_failures} failures are tied with an earlier one. Replicates "
            "have no ties, so each tie counts as one residual, and the test may reject the model "
            "for that alone. Record finer times, or count simultaneous failures as one.",
            DataWarning,
        )
    test = _Test(Replicator.of(model, fleet, plan), model.result_.training is not None)
    task = Stages([test.draw, test.fit, test.measure])
    found: Replicates[_Measures] = run_replicates(
        task, n, generator(random_state), n_jobs, progress, "Goodness of fit"
    )
    measures = list(found.results.values())
    table = np.array([each.statistics for each in [observed, *measures]])
    # A row's p-value is the share of all rows that are at least as large.
    every_p = np.column_stack([(len(t) - np.sort(t).searchsorted(t)) / len(t) for t in table.T])
    pvalues, names = every_p[0], pd.Index(_NAMES)
    errors = np.sqrt(pvalues * (1.0 - pvalues) / len(measures))
    lower, upper = np.quantile([each.curve for each in measures], [0.025, 0.975], axis=0)
    band = {"observed": observed.curve, "lower": lower, "upper": upper}
    return GoodnessOfFitResult(
        statistics=pd.Series(table[0], names, name="statistic"),
        pvalues=pd.Series(pvalues, names, name="pvalue"),
        pvalue_errors=pd.Series(errors, names, name="pvalue"),
        pvalue=_combined_pvalue(table, every_p),
        replicates=pd.DataFrame(table[1:], pd.Index(list(found.results), name="replicate"), names),
        envelope=pd.DataFrame(band, index=pd.Index(_GRID, name="probability")),
        n_failed=len(found.errors),
        errors=found.reasons,
        n_unconverged=count_unconverged([each.converged for each in measures]),
    )
