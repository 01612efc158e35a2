"""When to maintain: the plan with the least cost per unit of time."""

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import flat_numbers, generator, one_of, real_number, whole_number
from reliafit._arrays import Floats
from reliafit._parallel import Parallel, delayed
from reliafit._parameter import Params
from reliafit._progress import progress_bar
from reliafit._warnings import warn
from reliafit.base._binding import typical_system
from reliafit.base._inputs import one_row
from reliafit.base._process import Process
from reliafit.data._fleet import Fleet
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.inference.intervals import normal_quantile
from reliafit.planning._costs import Costs, Prices
from reliafit.planning._optimum import PMOptimum
from reliafit.planning._outcome import bounds
from reliafit.planning._reach import warn_if_beyond_the_data, warn_if_it_pays_within_the_data
from reliafit.planning._search import least, near_best, scan, typical_life
from reliafit.policies import AtFailureProbability, AtIntensity, AtVirtualAge, Periodic, Policy
from reliafit.simulation.schedule import policies_of

_PLANS = (Periodic, AtVirtualAge, AtIntensity, AtFailureProbability)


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
    failure_downtime: float = 0.0,
    pm_downtime: float = 0.0,
    objective: str = "cost",
    discount_rate: float = 0.0,
    replace: str | None = None,
    other_pm: Policy | Sequence[Policy] | None = None,
    level: float = 0.9,
    n_paths: int = 4096,
    n_draws: int = 64,
    n_jobs: int | None = None,
    random_state: Any = 0,
    progress: bool | None = None,
) -> PMOptimum:
    """Find the PM interval, another plan's threshold or the time to replace that costs least.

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
    failure_downtime, pm_downtime : float, default=0
        The mean time for which a repair and a PM stop the system. It does not age meanwhile, so
        intervals and the horizon count running time, while cost rates are per unit of all time.
    objective : {"cost", "availability"}, default="cost"
        Whether to find the least cost rate, or the greatest share of time running.
    discount_rate : float, default=0
        The continuous rate of discount per unit of running time: 0.08 / 365 for 8% a year on a log
        in days. A cost rate is then the steady one with the same present worth.
    replace : {"age", "failures"}, optional
        Find the age, or the failure, at which to replace the system with a new one. `pm_cost` and
        `pm_downtime` are then those of a replacement, and its failure is paid for as any other.
    other_pm : policy or list of policies, optional
        PM of other kinds, or beside replacement, that goes on regardless. Its cost is left out.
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
        With ``interval``, ``cost_rate``, ``saving``, ``near_best`` and ``curve``.

    See Also
    --------
    analyze : Advises on every kind of PM, over all the models that fit.

    References
    ----------
    Barlow and Hunter, "Optimum preventive maintenance policies", 1960.

    Examples
    --------
    >>> from reliafit import PowerLawProcess, optimize_pm
    >>> model = PowerLawProcess.from_params({"scale": 100, "shape": 2})
    >>> round(optimize_pm(model, failure_cost=4, pm_cost=1, pm_effect="perfect").interval, 1)
    50.0
    """
    normal_quantile(level)
    downtimes = (
        real_number(failure_downtime, "failure_downtime"),
        real_number(pm_downtime, "pm_downtime"),
    )
    prices = _prices(failure_cost, pm_cost, downtimes, discount_rate, objective)
    _check_plan(plan, horizon, replace, pm_effect)
    model, X = unwrap(model, one_row(X))
    check_is_fitted(model)
    rng, system = generator(random_state), typical_system(model, X, covariates)
    system = _settled(system) if horizon is None else system
    process, renews, make = _effect(model, system, plan, kind, pm_effect, replace, other_pm)
    if horizon is None and not (renews or prices.discount or other_pm):
        process.require_long_run(kind)
    size = whole_number(n_paths, "n_paths", 32), int(rng.integers(2**62))
    others = policies_of(other_pm)
    costs = Costs(
        process, system, prices, make, renews, horizon, typical_life(process, system), *size, others
    )
    given = None if candidates is None else np.unique(flat_numbers(candidates, "candidates"))
    if make is None and given is not None and (np.any(given % 1) or given[0] < 1):
        raise ValueError("candidates are numbers of failures here; give whole numbers from 1.")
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
    best, loss = least(thresholds, rates, without, None if given is not None else (costs, plan))
    if math.isfinite(best) and plan in (Periodic, AtVirtualAge) and make is not None:
        warn_if_beyond_the_data(model, best, "best interval")
    warn_if_beyond_the_data(model, horizon or 0.0)
    if math.isinf(best) and horizon is None and plan is Periodic and make is not None:
        warn_if_it_pays_within_the_data(model, costs, thresholds, rates)
    _warn_of_limits(
        rates, without, horizon, given is None and math.isfinite(best) and make is not None
    )

    own = np.array([costs.frequencies(process.params, each) for each in [*thresholds, None]])
    at_best = costs.frequencies(process.params, best if math.isfinite(best) else None)
    draws = model.result_.draw(whole_number(n_draws, "n_draws"), rng) if n_draws else []
    drawn = _drawn_frequencies(costs, draws, thresholds, own, n_jobs, progress)
    smooth = given is None and make is not None
    optima = np.array(
        [least(thresholds, row[:-1], row[-1], None, smooth)[0] for row in prices.loss(drawn)]
        or [best]
    )
    lower, upper = bounds(optima, level)
    band = bounds(prices.cost_rate(drawn if len(drawn) else own[None])[:, :-1], level)
    curve = pd.DataFrame(band, pd.Index(thresholds, name="interval"), ["lower", "upper"])
    curve.insert(0, "cost_rate", prices.cost_rate(own[:-1]))
    cost, no_pm = float(prices.cost_rate(at_best)), float(prices.cost_rate(own[-1]))
    return PMOptimum(
        interval=best,
        plan=plan(best, kind=kind) if math.isfinite(best) and replace is None else None,
        cost_rate=cost,
        no_pm_cost_rate=no_pm,
        saving=1.0 - cost / no_pm if no_pm > 0 else 0.0,
        lower=float(min(lower, best)),
        upper=float(max(upper, best)),
        p_pays=float(np.isfinite(optima).mean()),
        curve=curve.assign(availability=prices.availability(own[:-1])) if any(downtimes) else curve,
        horizon=horizon,
        level=level,
        near_best=near_best(thresholds, rates, best, loss),
        availability=float(prices.availability(at_best)),
        no_pm_availability=float(prices.availability(own[-1])),
        replace=replace,
        due=_due(model, replace, best),
    )


def _prices(
    failure: Any, pm: Any, downtimes: tuple[float, float], discount: Any, objective: Any
) -> Prices:
    one_of(objective, "objective", ("cost", "availability"))
    costs = real_number(failure, "failure_cost"), real_number(pm, "pm_cost")
    prices = Prices(costs, downtimes, real_number(discount, "discount_rate"), objective != "cost")
    if prices.by_availability and (not all(downtimes) or prices.discount):
        raise ValueError(
            "objective='availability' needs failure_downtime and pm_downtime above 0, and takes "
            "no discount_rate."
        )
    if not (prices.by_availability or costs[1]):
        raise ValueError("pm_cost must be above 0: free PM would be done without end.")
    return prices


def _check_plan(plan: type, horizon: float | None, replace: str | None, pm_effect: Any) -> None:
    one_of(replace, "replace", (None, "age", "failures"))
    if horizon is not None and real_number(horizon, "horizon") == 0:
        raise ValueError("horizon must be above 0. Leave it out for the long run.")
    if plan not in _PLANS:
        raise ValueError(
            f"plan is {plan!r}; give one of the classes {[p.__name__ for p in _PLANS]}."
        )
    if replace and (plan is not Periodic or pm_effect is not None):
        raise ValueError("A replacement makes the system new, so leave out plan and pm_effect.")
    if replace == "failures" and horizon is not None:
        raise ValueError("replace='failures' is weighed in the long run. Leave out horizon.")


def _effect(
    model: Any,
    system: Fleet,
    plan: type,
    kind: str | None,
    effect: Any,
    replace: str | None,
    other_pm: Any,
) -> tuple[Process, bool, Any]:
    """Return the process, whether the plan's PM renews it, and the plan by its threshold."""
    others = policies_of(other_pm)
    if any(not isinstance(each, Policy) for each in others):
        raise ValueError("other_pm is for a new system. Give its intervals, as in Periodic(30).")
    if replace:
        return model.process_, True, Periodic if replace == "age" else None
    if others and (
        effect is not None or kind is None or any(each.kind in (None, kind) for each in others)
    ):
        raise ValueError(
            "With other_pm, give kind=, another kind in each policy, and no pm_effect."
        )
    process, renews = model.process_.with_pm_effect(effect, kind)
    renews &= len(system.histories.paths.time) <= 1 and not others
    make = partial(plan, kind=None if effect is not None else kind)
    if not (renews and plan is Periodic):
        if not process.models_pm or (effect and not process.follows_condition):
            raise ValueError(f"{type(model).__name__} can weigh only Periodic PM that renews it.")
        process.spec(system, [make(0.5)], [0.0])  # refuses a plan that it cannot follow
    return process, renews, make


def _warn_of_limits(rates: Floats, without: float, horizon: float | None, scanned: bool) -> None:
    edge = {0: "shortest"} | ({len(rates) - 1: "longest"} if horizon is None else {})
    if scanned and (side := edge.get(int(rates.argmin()))):
        warn(f"The cost still falls at the {side} interval tried. Check the costs.", FitWarning)
    if horizon is not None and np.isinf([*rates, without]).any():
        warn(
            "Under some of the plans, or without PM, a system's failures can run away before the "
            "horizon. Those cost rates count as infinite; a shorter horizon or another model may "
            "say more.",
            FitWarning,
        )


def _due(model: Any, replace: str | None, limit: float) -> tuple[Any, ...]:
    """Return the systems in service that have reached the limit for replacement."""
    if replace is None or model.result_.training is None:
        return ()
    histories = model.result_.training.histories
    reached = np.where(
        histories.retired, 0, histories.end if replace == "age" else histories.n_failures
    )
    order = np.argsort(-reached, kind="stable")
    return tuple(histories.ids[order[reached[order] >= limit]].tolist())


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
    return dataclasses.replace(system, histories=system.histories.replace(paths=last))


def _drawn_frequencies(
    costs: Costs,
    draws: list[Params],
    thresholds: Floats,
    own: Floats,
    n_jobs: int | None,
    progress: bool | None,
) -> Floats:
    """Return the frequencies under each draw, at each threshold and then without PM."""
    if len(draws) < 2:
        return np.empty((0, *own.shape))
    rough, best = costs.rougher(), costs.process.params

    def curve(params: Params) -> Floats:
        return np.array([rough.frequencies({**best, **params}, t) for t in [*thresholds, None]])

    rows = []
    with progress_bar(len(draws), "PM intervals", progress) as bar:
        for row in Parallel(n_jobs, require="sharedmem", return_as="generator")(
            map(delayed(curve), draws)
        ):
            rows.append(row)
            bar.update()
    # The rough curves share their noise with that of the estimate, so their ratio is accurate.
    with np.errstate(all="ignore"):
        correction = own / curve(best)
    return np.array(rows) * np.where(np.isfinite(correction) & (correction > 0), correction, 1.0)
