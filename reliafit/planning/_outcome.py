"""A forecast as users get it, put together from simulated futures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit._warnings import warn
from reliafit.base._printing import safe_to_print
from reliafit.data import Histories
from reliafit.exceptions import FitWarning
from reliafit.planning._amounts import recorded_amounts, simulated_totals
from reliafit.planning._calendar import dated_curve, forecast_dates, forecast_period

_COLUMNS = ["expected", "lower", "upper"]


@dataclass(frozen=True, repr=False)
class Forecast:
    """Failures over the horizon. ``lower`` and ``upper`` bound the count that will be seen.

    ``expected`` and ``p_failure`` are at the estimated parameters, as from ``predict``; the bounds
    include their uncertainty. From a `FleetForecaster`, the fleet's ``expected`` is the median of
    its futures, which the systems and the causes share in proportion to their means.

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
        The same by cause; empty unless the model has causes, or a forecaster's log.
    paths : DataFrame
        Each simulated future's total as ``all``, and its count of each cause.
    level : float
        The probability between the bounds. Counts are whole, so it is a little more.
    exploded : float
        The share of futures in which some system's failures ran away. They count as infinite.
    dates : DataFrame or None
        If the log had dates, each system's ``start`` and ``end``. Where all systems share them,
        `curve` has a column ``date`` too.
    cost, downtime : Series or None
        ``expected``, ``lower`` and ``upper`` of the total over the fleet's failures, if the log had
        costs or downtime. They come from the same futures, and leave out PM.
    """

    systems: pd.DataFrame
    fleet: pd.Series
    curve: pd.DataFrame
    causes: pd.DataFrame
    paths: pd.DataFrame
    level: float
    exploded: float
    dates: pd.DataFrame | None = None
    cost: pd.Series | None = None
    downtime: pd.Series | None = None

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


class Simulated(NamedTuple):
    """The systems' rows; the expected running total and causes; and the last two by future."""

    systems: Floats
    expected: Floats
    expected_causes: Floats
    running: Floats
    causes: Floats
    names: tuple[str, ...]


def bounds(counts: Floats, level: float) -> Floats:
    """Return the two ends of the interval of each column."""
    tails = [0.5 - 0.5 * level, 0.5 + 0.5 * level]
    return np.quantile(counts, tails, axis=0, method="inverted_cdf").T


def assemble(
    found: Simulated, log: Histories, ahead: Floats, level: float, rng: np.random.Generator
) -> Forecast:
    """Return the forecast for the systems of a log that are in service."""
    running, histories = found.running, log[~log.retired]
    times = pd.Index(np.linspace(0.0, ahead.max(), running.shape[1] + 1), name="time")
    curve = np.vstack([np.zeros(3), np.column_stack([found.expected, bounds(running, level)])])
    by_cause = (
        np.column_stack([found.expected_causes, bounds(found.causes, level)])
        if found.names
        else None
    )
    dates, amounts = forecast_dates(histories, ahead), {}
    counts, expected = (
        (found.causes, found.expected_causes)
        if found.names
        else (running[:, -1:], found.expected[-1:])
    )
    for name, recorded in recorded_amounts(log, found.names).items():
        mean = expected @ [each.mean() for each in recorded]
        amounts[name] = pd.Series(
            [mean, *bounds(simulated_totals(counts, recorded, rng), level)], _COLUMNS
        )
    ids, names = pd.Index(histories.ids, name="system"), pd.Index(found.names, name="cause")
    totals = np.column_stack([running[:, -1], found.causes])
    return Forecast(
        systems=safe_to_print(pd.DataFrame(found.systems, ids, [*_COLUMNS, "p_failure"])),
        fleet=pd.Series(curve[-1], index=_COLUMNS),
        curve=dated_curve(pd.DataFrame(curve, times, _COLUMNS), dates),
        causes=safe_to_print(pd.DataFrame(by_cause, names, _COLUMNS, float)),
        paths=safe_to_print(pd.DataFrame(totals, columns=["all", *found.names])),
        level=level,
        exploded=float(np.isinf(running[:, -1]).mean()),
        dates=dates,
        **amounts,
    )
