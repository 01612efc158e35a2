"""What the findings rest on, and the phrases that they share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reliafit.data import Histories

LEVEL = 0.95
_DECISIVE_AIC = 10.0

# By baseline: the parameter that sets the hazard's direction, and its value for a flat hazard.
AGEING = {"weibull": ("shape", 1.0), "log_linear": ("slope", 0.0)}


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
        return [self.parameters[column][name] for column in ("estimate", "lower", "upper")]

    def side(self, name: str, value: float) -> int:
        """Return +1 or -1 if a parameter's interval is all above or below ``value``, else 0."""
        _, lower, upper = self.estimate(name)
        return int(lower > value) - int(upper < value)

    @property
    def ageing(self) -> int | None:
        """The hazard's direction as by `side`, or None if it has no single direction."""
        if self.best.baseline == "exponential":
            return 0
        return self.side(*AGEING[self.best.baseline]) if self.best.baseline in AGEING else None

    def quote(self, name: str, label: str | None = None) -> str:
        """Return a parameter's estimate and interval in words."""
        return quote_estimate(label or name, *self.estimate(name))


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
