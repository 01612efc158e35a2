"""How many failures are coming: by system, for the fleet, over time and by cause."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reliafit._arguments import generator, whole_number
from reliafit._arrays import Floats
from reliafit._parallel import Parallel, delayed
from reliafit._parameter import Params
from reliafit._progress import progress_bar
from reliafit._warnings import warn
from reliafit.base import split_inputs
from reliafit.base._binding import future_policies, present_fleet
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.inference.intervals import normal_quantile
from reliafit.planning._forecaster import FleetForecaster
from reliafit.planning._futures import N_STEPS, PATHS_PER_DRAW, Futures
from reliafit.planning._mixture import Settings
from reliafit.planning._outcome import Forecast, Simulated, assemble, bounds
from reliafit.planning._reach import warn_if_beyond_the_data
from reliafit.planning._service import in_service, time_ahead
from reliafit.policies import Plan, Policy
from reliafit.simulation.spec import MAX_EVENTS

_QUASI_RANDOM_PATHS, _MOST_QUASI_RANDOM_CELLS = 4096, 2**22


class _Part(NamedTuple):
    """Some systems' rows, their means by step and cause, and the same for each future."""

    systems: Floats
    mean_steps: Floats
    mean_causes: Floats
    steps: Floats
    causes: Floats


def _closed_form(futures: Futures) -> tuple[Floats, Floats, Floats] | None:
    """Return the means by system, by step and by cause, if the model has them exactly."""
    process, past = futures.process, futures.past
    spec = futures.spec()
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
    process = futures.process
    counts, means = futures.count(draws, n_each, seed), _closed_form(futures)
    if means is None and small:
        means = _simulated_means(futures, _QUASI_RANDOM_PATHS, process.seed, True)
    elif means is None and len(draws) > 1:
        means = _simulated_means(futures, max(len(counts.steps) // 4, 1), seed + 2**32, False)
    elif means is None:
        means = counts.systems.mean(axis=0), counts.steps.mean(axis=0), counts.causes.mean(axis=0)
    spec = futures.spec()
    p_failure = -np.expm1(-process.cumulative_intensity(spec, spec.request.end[:, None]))
    rows = np.column_stack([means[0], bounds(counts.systems, level), p_failure])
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
        A fitted model or `FleetForecaster`, or a Pipeline, search or selector around one.
    X, y
        The systems, as for ``fit``. Each is followed from the end of its own record. Retired
        systems are left out.
    horizon : float, array-like of shape (n_systems,) or date, optional
        How far ahead; by default as in ``predict``. If the log had dates, it may be the date to
        which to forecast, such as ``"2025-12-31"``.
    plan : policy, "continue", or a list of them, optional
        Future PM, from `reliafit.policies`; or each system's PM as in its record. By default a
        model has none, and a `FleetForecaster` continues it.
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
        With ``systems``, ``fleet``, ``curve``, ``causes``, ``cost``, ``downtime`` and
        ``spares(service_level)``.

    See Also
    --------
    FleetForecaster : Mixes models, and allows for drift.
    backtest : Shows how such forecasts would have done in the past.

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
    model, X = unwrap(model, X, FleetForecaster)
    if isinstance(model, FleetForecaster):
        settings = Settings(plan, covariates, level, n_paths, max_events, n_jobs, progress)
        return model._forecast(X, histories, horizon, settings, rng)  # noqa: SLF001
    past = present_fleet(model, X, histories, covariates)[in_service(histories)]
    ahead = time_ahead(model, horizon, histories)
    warn_if_beyond_the_data(model, float((past.histories.end + ahead).max()))
    policies = future_policies(model, plan, histories)
    if any(isinstance(each, Policy) for each in policies) and not model.process_.models_pm:
        warn(
            f"{type(model).__name__} has no notion of PM, so the plan has no effect on this "
            "forecast. Use a VirtualAgeCoxModel, with pm='perfect' if the data held no PM.",
            DataWarning,
        )
    futures = Futures(model.process_, past, ahead, policies, N_STEPS, max_events)
    draws = model.result_.draw(-(-n_paths // PATHS_PER_DRAW), rng)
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
    totals = mean_steps.cumsum(), mean_causes, steps.cumsum(axis=1), causes, model.causes_
    result = assemble(Simulated(np.vstack(rows), *totals), histories, ahead, level, rng)
    if result.exploded or np.isinf(result.fleet["expected"]):
        warn(
            f"In {result.exploded:.1%} of the futures some system's failures come ever faster, or "
            "pass max_events. These count as infinite, so a mean or a bound may be too; use the "
            "quantiles, a shorter horizon or another model.",
            FitWarning,
        )
    return result
