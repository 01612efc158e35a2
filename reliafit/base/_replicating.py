"""Data sets like the observed one, and the model refitted to them: the core of every bootstrap."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from reliafit._arrays import Floats, owners
from reliafit._warnings import warn
from reliafit.base._calendar import latest
from reliafit.base._design import Design
from reliafit.base._fleet import Fleet
from reliafit.base._inputs import generator, whole_number
from reliafit.base._predicting import Predicting
from reliafit.base._printing import safe_to_print
from reliafit.data import Histories
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.inference.intervals import normal_quantile
from reliafit.inference.replicates import run_replicates
from reliafit.policies import Periodic, Plan, Policy

_JITTER = 0.02  # the share by which the intervals of a periodic schedule may differ


def periodic_plan(histories: Histories) -> list[Policy] | None:
    """Return the schedule that the fleet's PM follows, or None if it is not periodic."""
    events, owner = histories.events, owners(histories.events.offsets)
    plan: list[Policy] = []
    for code in np.unique(events.kind[events.kind >= 0]).tolist():
        chosen = events.kind == code
        time, system = events.time[chosen], owner[chosen]
        first = np.diff(system, prepend=-1) != 0
        gaps = np.where(first, time, np.diff(time, prepend=0.0))
        gaps = gaps[~first | ((histories.entry[system] == 0) & histories.age_known)]
        interval = float(np.median(gaps)) if len(gaps) else 0.0
        waited = histories.end - np.maximum(latest(events, chosen, 0.0), histories.entry)
        regular = interval > 0 and np.allclose(gaps, interval, rtol=_JITTER, atol=0.0)
        if not regular or waited.max() > interval * (1.0 + _JITTER):
            return None
        plan.append(Periodic(interval, histories.pm_kinds[code]))
    return plan


@dataclass(frozen=True)
class Replicator:
    """Draws fleets like `fleet`, whose covariates are not centred, and refits `model` to them.

    With a `design` they are simulated from the model. Without, the systems are resampled.
    """

    model: Any
    fleet: Fleet
    design: Design | None

    @classmethod
    def of(
        cls, model: Predicting, fleet: Fleet, plan: Plan, parametric: bool = True
    ) -> "Replicator":
        """Prepare the simulation, continuing the PM of a life that outlasts its record."""
        if not parametric:
            return cls(model, fleet, None)
        histories = fleet.histories
        if plan is None and model._models_pm and histories.failure_stopped.any():
            plan = periodic_plan(histories) if model._knows_pm() else []
            if plan is None:
                warn(
                    "A simulated life can outlast its recorded PM times, and gets no PM after "
                    "them, because the schedule is not periodic. Pass plan= to say how PM goes on.",
                    DataWarning,
                )
        return cls(model, fleet, model._design_like(model._centred(fleet), plan))

    def draw(self, rng: np.random.Generator) -> Fleet:
        """Return one replicate of the data."""
        if self.design is None:
            return self.fleet[rng.integers(len(self.fleet), size=len(self.fleet))]
        paths = self.fleet.histories.paths
        return replace(self.fleet, histories=self.model._sample(self.design, rng, paths))

    def refit(self, fleet: Fleet) -> Any:
        """Return a copy of the model, fitted to a replicate."""
        twin = object.__new__(type(self.model))  # a shallow copy, without pickle's protocol
        vars(twin).update(vars(self.model) | self.model._replicate_settings(), _original=self.model)
        if hasattr(twin, "random_state"):  # unseeded chains would make results differ by run
            twin.random_state = self.model._fixed_seed()
        return twin._fit_fleet(fleet)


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
        values = dict(zip(model._params, model.params_.tolist(), strict=True))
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
