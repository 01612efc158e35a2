"""The best plan for PM or for replacement, as users get it."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from reliafit.policies import Policy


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
    near_best : tuple of float
        The shortest and the longest interval that come within 5% of the best.
    availability, no_pm_availability : float
        The share of time for which the system runs, under the plan and without PM. Where there
        is downtime, `curve` has a column ``availability`` too.
    replace : {None, "age", "failures"}
        If given, `interval` is the age or the failure at which to replace, and `plan` is None.
    due : tuple
        In that case, the training systems in service that have reached it, the furthest first.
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
    near_best: tuple[float, float] = (math.nan, math.nan)
    availability: float = 1.0
    no_pm_availability: float = 1.0
    replace: str | None = None
    due: tuple[Any, ...] = ()

    def __repr__(self) -> str:
        span = "in the long run" if self.horizon is None else f"until age {self.horizon:g}"
        if math.isinf(self.interval):
            what = "Replacement" if self.replace else "PM"
            return f"{what} does not pay {span}: without it the cost rate is {self.cost_rate:.4g}."
        limits = f", {self.level:.0%} interval {self.lower:.4g} to {self.upper:.4g}"
        plan = f"{type(self.plan).__name__}({self.interval:.4g})"
        if self.replace:
            plan = f"replace at {'age' if self.replace == 'age' else 'failure'} {self.interval:.4g}"
        return (
            f"Best plan {span}: {plan}"
            f"{limits if self.lower < self.upper else ''}. Cost rate {self.cost_rate:.4g}, "
            f"against {self.no_pm_cost_rate:.4g} without {'it' if self.replace else 'PM'}."
            + f" Availability {self.availability:.2%}."
            * (self.availability < 1.0)
        )
