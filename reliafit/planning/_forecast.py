"""How many failures are coming: by system, for the fleet, over time and by cause."""

import datetime as dt
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from reliafit._arguments import generator, whole_number
from reliafit._arrays import Floats
from reliafit._parallel import Parallel, delayed
from reliafit._parameter import Params
from reliafit._progress import progress_bar
from reliafit._warnings import warn
from reliafit.base import split_inputs
from reliafit.base._binding import future_policies, horizons, present_fleet
from reliafit.base._printing import safe_to_print
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.inference.intervals import normal_quantile
from reliafit.planning._calendar import dated_curve, forecast_dates, forecast_period, time_until
from reliafit.planning._futures import Futures
from reliafit.planning._reach import warn_if_beyond_the_data
from reliafit.planning._service import in_service, own_horizons
from reliafit.policies import Plan
from reliafit.simulation.spec import MAX_EVENTS

_N_STEPS = 20
_PATHS_PER_DRAW = 8
_QUASI_RANDOM_PATHS, _MOST_QUASI_RANDOM_CELLS = 4096, 2**22


@dataclass(frozen=True, repr=False)
class Forecast:
    """Failures over the horizon. ``lower`` and ``upper`` bound the count that will be seen.

    ``expected`` and ``p_failure`` are at the estimated parameters, as from ``predict``; the bounds
    include their uncertainty.

    Attributes
    ----------
    systems : DataFrame
        ``expected``, ``lower``, ``upper`` and ``p_failure``, the chance of at least one, for each
        system in service.
    fleet : Series
        ``expected``, ``lower`` and ``upper`` of the total.
    curve : DataFrame
        The same by ``time`` from now. If the systems' horizons differ, each is at the same share
        of its own, and the times are those of the longest.
    causes : DataFrame
        The same by cause; empty unless the model has causes.
    paths : DataFrame
        Each simulated future's total as ``all``, and its count of each cause.
    level : float
        The probability between the bounds. Counts are whole, so it is a little more.
    exploded : float
        The share of futures in which some system's failures ran away. They count as infinite.
    dates : DataFrame or None
        If the log had dates, each system's ``start`` and ``end``. Where all systems share them,
        `curve` has a column ``date`` too.
    """

    systems: pd.DataFrame
    fleet: pd.Series
    curve: pd.DataFrame
    causes: pd.DataFrame
    paths: pd.DataFrame
    level: float
    exploded: float
    dates: pd.DataFrame | None = None

    def spares(self, service_level: float = 0.95, cause: str | None = None) -> float:
        """Return the least stock that covers the fleet's failures with this probability.

        Parameters
        ----------
        service_level : float, default=0.95
            The probability of not running out within the horizon, at one part a failure.
        cause : str, optional
            Count the failures of this cause only.

        Returns
        -------
        float
            A whole number, or infinity if too many futures explode.
        """
        if not 0.0 < service_level < 1.0:
            raise ValueError(
                f"service_level is {service_level!r}; give a probability such as 0.95."
            )
        if cause is not None and str(cause) not in self.causes.index:
            raise ValueError(f"cause is {cause!r}; the forecast has {list(self.causes.index)}.")
        if len(self.paths) * (1.0 - service_level) < 5:
            warn(
                "Too few futures lie beyond this service level to fix it. Raise n_paths.",
                FitWarning,
            )
        counts = self.paths.iloc[
            :, 0 if cause is None else 1 + list(self.causes.index).index(str(cause))
        ]
        return float(np.quantile(counts, service_level, method="inverted_cdf"))

    @property
    def period(self) -> str:
        """The time that the forecast covers, in words."""
        if self.dates is None:
            return f"within {self.curve.index[-1]:g}"
        return forecast_period(self.dates)

    def _title(self) -> str:
        expected, lower, upper = self.fleet
        return (
            f"Forecast: {expected:.4g} failures expected {self.period} "
            f"({self.level:.0%} interval {lower:.0f} to {upper:.0f}). The most at risk:"
        )

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.systems.nlargest(5, 'expected').round(3)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{self.systems.nlargest(5, 'expected').round(3).to_html()}"


class _Part(NamedTuple):
    """Some systems' rows, their means by step and cause, and the same for each future."""

    systems: Floats
    mean_steps: Floats
    mean_causes: Floats
    steps: Floats
    causes: Floats


def _bounds(counts: Floats, level: float) -> Floats:
    tails = [0.5 - 0.5 * level, 0.5 + 0.5 * level]
    return np.quantile(counts, tails, axis=0, method="inverted_cdf").T


def _closed_form(futures: Futures) -> tuple[Floats, Floats, Floats] | None:
    """Return the means by system, by step and by cause, if the model has them exactly."""
    process, past = futures.process, futures.past
    spec = process.spec(past, futures.policies, past.histories.end + futures.horizon)
    if len(process.downtimes) or not process.has_exact_mean(spec):
        return None
    shares = np.arange(1, futures.n_steps + 1) / futures.n_steps
    means = [
        process.expected_failures(spec.until(past.histories.end + share * futures.horizon))
        for share in shares
    ]
    by_cause = process.expected_by_cause(spec).sum(axis=0)
    return means[-1], np.diff(np.sum(means, axis=1), prepend=0.0), by_cause


def _simulated_means(
    futures: Futures, n_paths: int, seed: int, quasi_random: bool
) -> tuple[Floats, Floats, Floats]:
    params = [futures.process.params]
    means = [
        [
            counts.mean(axis=0)
            for counts in part.count(params, n_paths, seed + k * (not quasi_random), quasi_random)
        ]
        for k, part in enumerate(futures.parts(n_paths, n_paths))
    ]
    systems, steps, causes = zip(*means, strict=True)
    return np.concatenate(systems), np.sum(steps, axis=0), np.sum(causes, axis=0)


def _forecast_part(
    futures: Futures, draws: list[Params], n_each: int, seed: int, level: float, small: bool
) -> _Part:
    process, start = futures.process, futures.past.histories.end
    counts, means = futures.count(draws, n_each, seed), _closed_form(futures)
    if means is None and small:
        means = _simulated_means(futures, _QUASI_RANDOM_PATHS, process.seed, True)
    elif means is None and len(draws) > 1:
        means = _simulated_means(futures, max(len(counts.steps) // 4, 1), seed + 2**32, False)
    elif means is None:
        means = counts.systems.mean(axis=0), counts.steps.mean(axis=0), counts.causes.mean(axis=0)
    spec = process.spec(futures.past, futures.policies, start + futures.horizon)
    p_failure = -np.expm1(-process.cumulative_intensity(spec, spec.request.end[:, None]))
    rows = np.column_stack([means[0], _bounds(counts.systems, level), p_failure])
    return _Part(rows, means[1], means[2], counts.steps, counts.causes)


def forecast(
    model: Any,
    X: Any,
    y: Any = None,
    horizon: ArrayLike | dt.date | None = None,
    plan: Plan = None,
    covariates: Any = None,
    level: float = 0.9,
    *,
    n_paths: int = 1024,
    max_events: int = MAX_EVENTS,
    n_jobs: int | None = None,
    random_state: Any = 0,
    progress: bool | None = None,
) -> Forecast:
    """Forecast failures from each system's present state.

    Each simulated future has one draw of the parameters for the whole fleet, so the fleet's
    interval does not shrink as if the systems' errors were independent.

    Parameters
    ----------
    model : estimator
        A fitted model, or a Pipeline, search or selector around one.
    X, y
        The systems, as for ``fit``. Each is followed from the end of its own record. Retired
        systems are left out.
    horizon : float, array-like of shape (n_systems,) or date, optional
        How far ahead; by default as in ``predict``. If the log had dates, it may be the date to
        which to forecast, such as ``"2025-12-31"``.
    plan : policy or list of policies, optional
        Future PM, from `reliafit.policies`. By default there is none.
    covariates : DataFrame, optional
        Future paths of time-dependent covariates. By default the last value holds.
    level : float, default=0.9
        The probability between the bounds.
    n_paths : int, default=1024
        The number of simulated futures.
    max_events : int, default=100,000
        A system with more events than this in one future has exploded.
    n_jobs : int, optional
        Threads, for large fleets. The result does not depend on them.
    random_state : int, Generator or RandomState, default=0
        The seed.
    progress : bool, optional
        Whether to show a progress bar; by default, for long runs on a terminal.

    Returns
    -------
    Forecast
        With ``systems``, ``fleet``, ``curve``, ``causes`` and ``spares(service_level)``.

    Examples
    --------
    >>> from reliafit import PowerLawProcess, forecast
    >>> from reliafit.datasets import load_valve_seats
    >>> y = load_valve_seats()
    >>> round(float(forecast(PowerLawProcess().fit(y), y, horizon=100).fleet["expected"]))
    11
    """
    normal_quantile(level)
    n_paths, rng = whole_number(n_paths, "n_paths", 16), generator(random_state)
    X, histories = split_inputs(X, y)
    model, X = unwrap(model, X)
    past = present_fleet(model, X, histories, covariates)[in_service(histories)]
    horizon = getattr(model, "horizon", None) if horizon is None else horizon
    horizon, histories = own_horizons(horizon, histories), past.histories
    ahead = horizons(model, time_until(horizon, histories), past)
    warn_if_beyond_the_data(model, float((past.histories.end + ahead).max()))
    policies = future_policies(model, plan)
    if policies and not model.process_.models_pm:
        warn(
            f"{type(model).__name__} has no notion of PM, so the plan has no effect on this "
            "forecast. Use a VirtualAgeCoxModel, with pm='perfect' if the data held no PM.",
            DataWarning,
        )
    futures = Futures(model.process_, past, ahead, policies, _N_STEPS, max_events)
    draws = model.result_.draw(-(-n_paths // _PATHS_PER_DRAW), rng)
    n_each = -(-n_paths // len(draws))
    parts, small = (
        futures.parts(n_paths, n_each),
        len(past) * _QUASI_RANDOM_PATHS <= _MOST_QUASI_RANDOM_CELLS,
    )
    seeds, found = rng.integers(2**62, size=len(parts)).tolist(), []
    with progress_bar(len(past), "Forecast", progress) as bar:
        for part in Parallel(n_jobs, require="sharedmem", return_as="generator")(
            delayed(_forecast_part)(part, draws, n_each, seed, level, small)
            for part, seed in zip(parts, seeds, strict=True)
        ):
            found.append(part)
            bar.update(len(part.systems))
    rows, *sums = zip(*found, strict=True)
    mean_steps, mean_causes, steps, causes = (np.sum(part, axis=0) for part in sums)
    running, columns = steps.cumsum(axis=1), ["expected", "lower", "upper"]
    times = pd.Index(np.linspace(0.0, ahead.max(), _N_STEPS + 1), name="time")
    curve = np.vstack(
        [np.zeros(3), np.column_stack([mean_steps.cumsum(), _bounds(running, level)])]
    )
    by_cause = np.column_stack([mean_causes, _bounds(causes, level)]) if model.causes_ else None
    dates = forecast_dates(histories, ahead)
    ids, names = pd.Index(histories.ids, name="system"), pd.Index(model.causes_, name="cause")
    totals = np.column_stack([running[:, -1], causes])
    result = Forecast(
        systems=safe_to_print(pd.DataFrame(np.vstack(rows), ids, [*columns, "p_failure"])),
        fleet=pd.Series(curve[-1], index=columns),
        curve=dated_curve(pd.DataFrame(curve, times, columns), dates),
        causes=safe_to_print(pd.DataFrame(by_cause, names, columns, float)),
        paths=safe_to_print(pd.DataFrame(totals, columns=["all", *model.causes_])),
        level=level,
        exploded=float(np.isinf(running[:, -1]).mean()),
        dates=dates,
    )
    if result.exploded or np.isinf(curve[-1, 0]):
        warn(
            f"In {result.exploded:.1%} of the futures some system's failures come ever faster, or "
            "pass max_events. These count as infinite, so a mean or a bound may be too; use the "
            "quantiles, a shorter horizon or another model.",
            FitWarning,
        )
    return result
