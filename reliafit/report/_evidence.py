"""What the findings rest on, and the phrases that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from reliafit.baselines import get_baseline
from reliafit.data import Histories

LEVEL = 0.95
_DECISIVE_AIC = 10.0


class Finding(NamedTuple):
    """A few sentences on one topic."""

    topic: str
    text: str


@dataclass(frozen=True)
class Evidence:
    """What findings rest on: the tables of an `Analysis`, and the fitted candidates by name."""

    comparison: pd.DataFrame
    parameters: pd.DataFrame
    models: Mapping[str, Any]
    n_systems: int
    age_known: bool = True
    poisson_only: bool = False
    trend_found: bool = False  # by a test that does not assume a Poisson process
    suffix: str = ""  # of the parameters of one cause

    @property
    def best(self) -> Any:
        """The best model."""
        return self.models[self.comparison.index[0]]

    @property
    def rivals(self) -> list[str]:
        """The names of the other candidates that held-out scores cannot tell from the best."""
        others = self.comparison.iloc[1:]
        return list(others.index[others["close"]])

    @property
    def equally_good(self) -> list[str]:
        """The rivals that the likelihood does not rule out either.

        Held-out scores from a few systems are too noisy to reject even a hopeless model.
        """
        aic = self.comparison["aic"]
        excess = aic - aic.bfill().iloc[0]  # a Bayesian best has none, so the next stands in
        return [name for name in self.rivals if not excess[name] > _DECISIVE_AIC]

    @property
    def alone(self) -> bool:
        """Whether the best model had nothing to be compared with."""
        return bool(self.comparison["error"].isna().sum() == 1)

    def estimate(self, name: str) -> list[float]:
        """Return a parameter's estimate and the two ends of its interval."""
        return [
            self.parameters[column][name + self.suffix] for column in ("estimate", "lower", "upper")
        ]

    def side(self, name: str, value: float) -> int:
        """Return +1 or -1 if a parameter's interval is all above or below ``value``, else 0."""
        _, lower, upper = self.estimate(name)
        return int(lower > value) - int(upper < value)

    @property
    def by_cause(self) -> dict[str, "Evidence"]:
        """The evidence on each cause that the best model tells apart."""
        causes = getattr(self.best, "causes_", ())
        return {cause: replace(self, suffix=f"_{cause}") for cause in causes}

    @property
    def flat(self) -> Mapping[str, float] | None:
        """The parameters that shape the hazard, from young to old, as they are if it is flat."""
        return flat_values(self.best)

    @property
    def phases(self) -> list[tuple[int, str]]:
        """Each clear rise (+1) or fall (-1) of the hazard in turn, with its steepest parameter."""
        flat = self.flat or {}
        clear = [(side, name) for name in flat if (side := self.side(name, flat[name]))]
        return [
            max(run, key=lambda phase: phase[0] * self.estimate(phase[1])[0])
            for _, run in groupby(clear, key=lambda phase: phase[0])
        ]

    @property
    def ageing(self) -> int | None:
        """The hazard's direction as by `side`, or None if it has no single direction."""
        if self.flat is None or len(phases := self.phases) > 1:
            return None
        return phases[0][0] if phases else 0

    def quote_ageing(self) -> str:
        """Return the parameters that show how the hazard changes, in words."""
        names = [name for _, name in self.phases] or list(self.flat or ())
        if not self.phases and len(names) > 1:
            return "at any age"
        return "; ".join(map(self.quote, names))

    def quote(self, name: str, label: str | None = None) -> str:
        """Return a parameter's estimate and interval in words."""
        return quote_estimate(label or name, *self.estimate(name))


def flat_values(model: Any) -> Mapping[str, float] | None:
    """Return the values of a model's parameters that make its hazard constant, if there are any."""
    baseline = getattr(model, "baseline_", None)
    if baseline is None:
        baseline = get_baseline(getattr(model, "baseline", "weibull"))  # a power law has none
    return baseline.flat


def is_extended(model: Any) -> bool:
    """Tell whether a model is one that only the stepwise search reaches."""
    return hasattr(model, "terms_") and bool(
        model.terms_ or model.frailty or model.by_cause or len(flat_values(model) or ()) > 1
    )


def as_resolved(model: Any) -> Any:
    """Return an unfitted copy of a virtual age model that keeps its knots and its date."""
    return clone(model).set_params(baseline=model.baseline_, terms=model.terms_)


def quote_estimate(label: str, estimate: float, lower: float, upper: float) -> str:
    """Return an estimate and its interval in words."""
    if np.isnan(lower) or np.isnan(upper):
        return f"{label} {figure(estimate)}, with no usable interval"
    return f"{label} {figure(estimate)}, {LEVEL:.0%} interval {figure(lower)} to {figure(upper)}"


def figure(value: float) -> str:
    """Return three significant digits, with no exponent for everyday sizes."""
    rounded = f"{value:.3g}"
    return f"{float(rounded):,.0f}" if 999 < abs(value) < 1e9 else rounded


def count_figure(value: float) -> str:
    """Return an expected number of failures: whole, unless it is small."""
    return f"{value:,.{0 if value >= 10 else 1}f}"


def duration(length: float, histories: Histories) -> str:
    """Return a length of time with its unit."""
    unit = "time units" if histories.calendar is None else histories.calendar.unit
    size = f"{length:,.0f}" if 100 <= length < 1e9 else figure(length)
    return f"{size} {unit.removesuffix('s') if size == '1' else unit}"


def listed(items: list[str]) -> str:
    """Join alternatives in words."""
    return " or ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
