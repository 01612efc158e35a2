"""The estimates from a bootstrap's replicates, and the intervals that they give."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from reliafit._arguments import generator, whole_number
from reliafit._arrays import Floats
from reliafit._warnings import warn
from reliafit.base._printing import safe_to_print
from reliafit.base._replicates import Replicator
from reliafit.exceptions import FitWarning
from reliafit.inference.intervals import normal_quantile
from reliafit.inference.replicates import run_replicates


def named_values(result: Any, taken: Container[Any]) -> dict[Any, float]:
    """Return what a user's statistic gave, under names that are not yet taken."""
    if isinstance(result, dict | pd.Series):
        values = {name: float(value) for name, value in result.items()}
    elif np.ndim(result) == 0:
        values = {"statistic": float(result)}
    else:
        values = {f"statistic_{i}": float(value) for i, value in enumerate(np.ravel(result))}
    return {f"statistic_{name}" if name in taken else name: v for name, v in values.items()}


@dataclass(frozen=True)
class _Estimates:
    replicator: Replicator
    function: Callable[[Any], Any] | None

    def of(self, model: Any) -> dict[Any, float]:
        """Return the parameters, and the values of the function, by name."""
        values = dict(zip(model.result_.params, model.params_.tolist(), strict=True))
        if self.function is None:
            return values
        return values | named_values(self.function(model), values)

    def __call__(self, number: int, rng: np.random.Generator) -> tuple[dict[Any, float], bool]:
        model = self.replicator.refit(self.replicator.draw(rng))
        return self.of(model), model.converged_


@dataclass(frozen=True, repr=False)
class BootstrapResult:
    """The estimates from each replicate of a bootstrap.

    Attributes
    ----------
    estimate : Series
        The parameters of the fitted model, then the values of any statistic.
    params : DataFrame
        The parameters, with a row for each replicate that did not fail. One is NaN where a
        replicate lacked it, as when a rare cause did not occur.
    statistics : DataFrame
        The same for the values of the statistic; it has no column if there was none.
    n_failed : int
        The number of replicates that raised an error.
    errors : dict
        How many failed for each reason.
    n_unconverged : int
        The number whose fit did not converge. They are kept, since leaving them out would bias
        the intervals too.
    """

    estimate: pd.Series
    params: pd.DataFrame
    statistics: pd.DataFrame
    n_failed: int
    errors: dict[str, int]
    n_unconverged: int

    def confidence_interval(self, level: float = 0.95, method: str = "bc") -> pd.DataFrame:
        """Return an interval for each parameter, and each value of the statistic.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        method : {"bc", "percentile"}, default="bc"
            Efron's bias-corrected percentiles, or plain ones, which double the bias of an
            estimate in small samples.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``.
        """
        if method not in ("bc", "percentile"):
            raise ValueError(f"method is {method!r}; choose 'bc' or 'percentile'.")
        z, table = normal_quantile(level), self.params.join(self.statistics)
        limits = [
            _limits(table[name].dropna().to_numpy(), value, z, method == "bc")
            for name, value in self.estimate.items()
        ]
        return safe_to_print(pd.DataFrame(limits, self.estimate.index, ["lower", "upper"]))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return the estimates with their bootstrap errors and intervals.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``stderr``, ``lower`` and ``upper``.
        """
        table = {"estimate": self.estimate, "stderr": self.params.join(self.statistics).std()}
        return safe_to_print(pd.DataFrame(table).join(self.confidence_interval(level)))

    def _title(self) -> str:
        return f"Bootstrap: {len(self.params)} replicates, {self.n_failed} failed; 95% intervals"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.summary()}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{self.summary().to_html()}"


def _limits(draws: Floats, estimate: float, z: float, corrected: bool) -> Floats:
    if len(draws) == 0:
        return np.full(2, np.nan)
    below = (np.sum(draws < estimate) + 0.5 * np.sum(draws == estimate) + 0.5) / (len(draws) + 1)
    shift = 2.0 * special.ndtri(below) if corrected else 0.0
    tails = special.ndtr(shift + np.array([-z, z]))
    with np.errstate(invalid="ignore"):  # between infinite values
        limits = np.quantile(draws, tails, method="weibull")
    return np.asarray(
        np.where(np.isnan(limits), np.quantile(draws, tails, method="nearest"), limits)
    )


def run_bootstrap(
    replicator: Replicator,
    function: Callable[[Any], Any] | None,
    n_resamples: int,
    random_state: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> BootstrapResult:
    """Refit the model to replicates, and gather its parameters and a function of it."""
    task, n = _Estimates(replicator, function), whole_number(n_resamples, "n_resamples")
    estimate = safe_to_print(pd.Series(task.of(replicator.model)))
    found = run_replicates(task, n, generator(random_state), n_jobs, progress, "Bootstrap")
    rows = [values for values, _ in found.results.values()]
    table = pd.DataFrame(rows, index=pd.Index(list(found.results), name="replicate"))
    table = safe_to_print(table.reindex(columns=estimate.index))
    names = replicator.model.params_.index
    unconverged = count_unconverged([converged for _, converged in found.results.values()])
    errors = len(found.errors), found.reasons
    return BootstrapResult(estimate, table[names], table.drop(columns=names), *errors, unconverged)


def count_unconverged(converged: list[bool]) -> int:
    """Count the refits that did not converge, and warn if they are more than one in twenty."""
    count = converged.count(False)
    if count > 0.05 * len(converged):
        warn(
            f"{count} of {len(converged)} refits did not converge. They are kept, but the model "
            "may be too rich for the data.",
            FitWarning,
        )
    return count
