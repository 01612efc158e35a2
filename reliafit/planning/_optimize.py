"""When to maintain: the plan with the least cost per unit of time."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import flat_numbers, generator, real_number, whole_number
from reliafit._arrays import Floats
from reliafit._parallel import Parallel, delayed
from reliafit._parameter import Params
from reliafit._progress import progress_bar
from reliafit._warnings import warn
from reliafit.base._binding import typical_system
from reliafit.base._inputs import one_row
from reliafit.data._fleet import Fleet
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.inference.intervals import normal_quantile
from reliafit.planning._costs import Costs
from reliafit.planning._reach import warn_if_beyond_the_data
from reliafit.planning._search import least, scan, typical_life
from reliafit.policies import AtFailureProbability, AtIntensity, AtVirtualAge, Periodic, Policy

_PLANS = (Periodic, AtVirtualAge, AtIntensity, AtFailureProbability)


@dataclass(frozen=True, repr=False)
class PMOptimum:
    """The cheapest plan for preventive maintenance (PM).

    Attributes
    ----------
    interval : float
        The best interval, or threshold of another plan. It is infinite where PM does not pay.
    plan : policy or None
        That plan, to pass to `forecast` or ``predict`` for a model that knows the effect of PM.
    cost_rate, no_pm_cost_rate : float
        The cost per unit of time under it, and without PM. The latter is infinite in the long
        run if failures come ever faster.
    saving : float
        The share of the cost without PM that is saved.
    lower, upper : float
        The interval for `interval`, from the uncertainty of the parameters.
    p_pays : float
        The share of parameter draws under which some PM pays.
    curve : DataFrame
        ``cost_rate``, and its pointwise ``lower`` and ``upper``, by ``interval``.
    horizon : float or None
        The age to which costs are counted; None for the long run.
    level : float
        The level of the intervals.
    """

    interval: float
    plan: Policy | None
    cost_rate: float
    no_pm_cost_rate: float
    saving: float
    lower: float
    upper: float
    p_pays: float
    curve: pd.DataFrame
    horizon: float | None
    level: float

    def __repr__(self) -> str:
        span = "in the long run" if self.horizon is None else f"until age {self.horizon:g}"
        if self.plan is None:
            return f"PM does not pay {span}: without it the cost rate is {self.cost_rate:.4g}."
        limits = f", {self.level:.0%} interval {self.lower:.4g} to {self.upper:.4g}"
        return (
            f"Best plan {span}: {type(self.plan).__name__}({self.interval:.4g})"
            f"{limits if self.lower < self.upper else ''}. Cost rate {self.cost_rate:.4g}, "
            f"against {self.no_pm_cost_rate:.4g} without PM."
        )


def optimize_pm(
    model: Any,
    failure_cost: float,
    pm_cost: float,
    *,
    X: Any = None,
    plan: type = Periodic,
    kind: str | None = None,
    horizon: float | None = None,
    pm_effect: str | float | None = None,
    covariates: Any = None,
    candidates: ArrayLike | None = None,
    level: float = 0.9,
    n_paths: int = 4096,
    n_draws: int = 64,
    n_jobs: int | None = None,
    random_state: Any = 0,
    progress: bool | None = None,
) -> PMOptimum:
    """Find the PM interval, or another plan's threshold, with the least cost per unit of time.

    Parameters
    ----------
    model : estimator
        A fitted model, or a Pipeline, search or selector around one.
    failure_cost, pm_cost : float
        The cost of one failure with its repair, and of one PM.
    X : array-like of shape (1, n_covariates), optional
        The covariates of the system, which starts new. By default the training data's mean.
    plan : type, default=Periodic
        `Periodic`, `AtVirtualAge`, `AtIntensity` or `AtFailureProbability`.
    kind : str, optional
        The kind of PM, if the model has several.
    horizon : float, optional
        Count costs up to this age. By default, take the long-run rate, which must then exist.
    pm_effect : "perfect" or float, optional
        What PM does, in place of what the model learnt; required if it learnt nothing.
        ``"perfect"`` makes the system new, and suits any model. A number is the share of virtual
        age removed, for a `VirtualAgeCoxModel`.
    covariates : DataFrame, optional
        The path of any time-dependent covariates. By default they stay at their training mean.
    candidates : array-like, optional
        Choose among these thresholds only.
    level : float, default=0.9
        The level of the intervals.
    n_paths : int, default=4096
        Simulated lives where there is no closed form. All thresholds share their random numbers.
    n_draws : int, default=64
        Parameter draws, for the intervals. 0 leaves them out.
    n_jobs, random_state, progress
        As in `forecast`.

    Returns
    -------
    PMOptimum
        With ``interval``, ``cost_rate``, ``saving`` and ``curve``.

    Examples
    --------
    >>> from reliafit import PowerLawProcess, optimize_pm
    >>> model = PowerLawProcess.from_params({"scale": 100, "shape": 2})
    >>> round(optimize_pm(model, failure_cost=4, pm_cost=1, pm_effect="perfect").interval, 1)
    50.0
    """
    normal_quantile(level)
    prices = real_number(failure_cost, "failure_cost"), real_number(pm_cost, "pm_cost")
    if prices[1] == 0 or (horizon is not None and real_number(horizon, "horizon") == 0):
        raise ValueError("pm_cost and horizon must be above 0: free PM would be done without end.")
    if plan not in _PLANS:
        raise ValueError(
            f"plan is {plan!r}; give one of the classes {[p.__name__ for p in _PLANS]}."
        )
    model, X = unwrap(model, one_row(X))
    check_is_fitted(model)
    rng = generator(random_state)
    process, renews = model.process_.with_pm_effect(pm_effect, kind)
    system = typical_system(model, X, covariates)
    system = _settled(system) if horizon is None else system
    renews &= len(system.histories.paths.time) <= 1
    make = partial(plan, kind=None if pm_effect is not None else kind)
    if not (renews and plan is Periodic):
        if not process.models_pm or (pm_effect and not process.follows_condition):
            raise ValueError(f"{type(model).__name__} can weigh only Periodic PM that renews it.")
        process.spec(system, [make(0.5)], [0.0])  # refuses a plan that it cannot follow
    if horizon is None and not renews:
        process.require_long_run(kind)
    life = typical_life(process, system)
    costs = Costs(
        process,
        system,
        *prices,
        make,
        renews,
        horizon,
        life,
        whole_number(n_paths, "n_paths", 32),
        int(rng.integers(2**62)),
    )

    given = None if candidates is None else np.unique(flat_numbers(candidates, "candidates"))
    rate = partial(costs.rate, process.params)
    thresholds, rates = (
        (given, np.array([*map(rate, given)])) if given is not None else scan(costs, plan)
    )
    without = rate(None)
    if math.isinf(without) and np.isinf(rates).all():
        raise ValueError(
            "Failures come ever faster under every plan, so there is no finite cost rate. Give a "
            "horizon, or a shorter one."
        )
    best, cost = least(thresholds, rates, without, None if given is not None else (costs, plan))
    if math.isfinite(best) and plan in (Periodic, AtVirtualAge):
        warn_if_beyond_the_data(model, best, "best interval")
    warn_if_beyond_the_data(model, horizon or 0.0)
    edge = {0: "shortest"} | ({len(rates) - 1: "longest"} if horizon is None else {})
    if given is None and math.isfinite(best) and (side := edge.get(int(rates.argmin()))):
        warn(f"The cost still falls at the {side} interval tried. Check the costs.", FitWarning)

    if horizon is not None and np.isinf([*rates, without]).any():
        warn(
            "Under some of the plans, or without PM, a system's failures can run away before the "
            "horizon. Those cost rates count as infinite; a shorter horizon or another model may "
            "say more.",
            FitWarning,
        )

    draws = model.result_.draw(whole_number(n_draws, "n_draws"), rng) if n_draws else []
    curves = _drawn_curves(costs, draws, thresholds, rates, without, n_jobs, progress)
    optima = np.array(
        [least(thresholds, row[:-1], row[-1], None, given is None)[0] for row in curves] or [best]
    )
    tails = [0.5 - 0.5 * level, 0.5 + 0.5 * level]
    lower, upper = np.quantile(optima, tails, method="inverted_cdf")
    band = (
        np.quantile(curves[:, :-1], tails, axis=0, method="inverted_cdf")
        if len(curves)
        else [rates] * 2
    )
    return PMOptimum(
        interval=best,
        plan=plan(best, kind=kind) if math.isfinite(best) else None,
        cost_rate=cost,
        no_pm_cost_rate=without,
        saving=1.0 - cost / without if without > 0 else 0.0,
        lower=float(min(lower, best)),
        upper=float(max(upper, best)),
        p_pays=float(np.isfinite(optima).mean()),
        curve=pd.DataFrame(
            {"cost_rate": rates, "lower": band[0], "upper": band[1]},
            pd.Index(thresholds, name="interval"),
        ),
        horizon=horizon,
        level=level,
    )


def _settled(system: Fleet) -> Fleet:
    """Return the system with the last values of its covariates, which hold in the long run."""
    paths = system.histories.paths
    if len(paths.time) <= 1:
        return system
    warn(
        "In the long run only the last values of the time-dependent covariates count. Give a "
        "horizon to follow their whole path.",
        DataWarning,
    )
    last = paths._replace(offsets=np.array([0, 1]), time=np.zeros(1), values=paths.values[-1:])
    return replace(system, histories=system.histories.replace(paths=last))


def _drawn_curves(
    costs: Costs,
    draws: list[Params],
    thresholds: Floats,
    rates: Floats,
    without: float,
    n_jobs: int | None,
    progress: bool | None,
) -> Floats:
    """Return a row of rates for each draw, followed by its rate without PM."""
    if len(draws) < 2:
        return np.empty((0, len(rates) + 1))
    rough, own = costs.rougher(), costs.process.params

    def curve(params: Params) -> Floats:
        return np.array([rough.rate({**own, **params}, t) for t in [*thresholds, None]])

    rows = []
    with progress_bar(len(draws), "PM intervals", progress) as bar:
        for row in Parallel(n_jobs, require="sharedmem", return_as="generator")(
            map(delayed(curve), draws)
        ):
            rows.append(row)
            bar.update()
    # The rough curves share their noise with that of the estimate, so their ratio is accurate.
    with np.errstate(all="ignore"):
        correction = np.append(rates, without) / curve(own)
    return np.array(rows) * np.where(np.isfinite(correction) & (correction > 0), correction, 1.0)
