"""The mean cumulative function: Nelson's estimate, with the variance of Lawless and Nadeau."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from reliafit._arrays import Floats, Ints, owners
from reliafit._warnings import warn
from reliafit.base import split_inputs
from reliafit.base._inputs import flat_numbers
from reliafit.data import Histories
from reliafit.data._labels import listing
from reliafit.descriptive._select import failures_of
from reliafit.exceptions import DataError, DataWarning
from reliafit.inference.intervals import normal_quantile


class _Jumps(NamedTuple):
    """Each event's system, size and place among the distinct `times`.

    System i is at risk at ``times[first[i]:last[i]]``.
    """

    times: Floats
    system: Ints
    size: Floats
    place: Ints
    first: Ints
    last: Ints

    @classmethod
    def of(cls, histories: Histories, cause: Any, cost: bool, times: Floats | None = None) -> Self:
        """Pick the events, and place them among their own times or among the given ones."""
        events, chosen = histories.events, failures_of(histories, cause)
        size, system = np.ones(chosen.sum()), owners(events.offsets)[chosen]
        if cost:
            if events.cost is None:
                raise DataError("The histories have no costs. Name their column with cost=.")
            size = events.cost[chosen]
            if np.isnan(size).any():
                missing = histories.ids[np.unique(system[np.isnan(size)])]
                raise DataError(f"A failure of system {listing(missing)} has no cost. Fill it in.")
        if times is None:
            times, place = np.unique(events.time[chosen], return_inverse=True)
        else:
            place = np.searchsorted(times, events.time[chosen])
        # A system is at risk after its entry; at it too, if that is 0 or it fails there.
        first = np.where(histories.entry > 0, np.searchsorted(times, histories.entry, "right"), 0)
        at_entry = place < first[system]
        first[system[at_entry]] = place[at_entry]
        return cls(
            times, system, size, place, first, np.searchsorted(times, histories.end, "right")
        )

    def running(self, place: Ints, values: Floats | None = None) -> Floats:
        """Return, at each time, the sum of the values placed at or before it."""
        return np.bincount(place, values, len(self.times) + 1)[:-1].cumsum().astype(float)

    def rates(self) -> tuple[Floats, Floats]:
        """Return at each time the number at risk, and their mean jump."""
        at_risk = self.running(self.first) - self.running(self.last)
        return at_risk, np.bincount(self.place, self.size, len(self.times)) / np.maximum(at_risk, 1)

    def influence(self, weight: Floats, rate: Floats) -> Floats:
        """Return each system's sum over its times at risk of weight x (its jump - the mean)."""
        expected = np.append(0.0, np.cumsum(weight * rate))
        own = np.bincount(self.system, self.size * weight[self.place], len(self.first))
        return own - (expected[self.last] - expected[self.first])

    def variance(self, at_risk: Floats, rate: Floats) -> Floats:
        """Return at each time the sum of the systems' squared influences until then.

        A system at risk has the influence B - C, where C is common to all and B changes only at
        its own events. So running sums of B and B^2 do, in place of a table of systems x times.
        """
        common = np.append(0.0, np.cumsum(rate / at_risk))
        jump, opening = self.size / at_risk[self.place], common[self.first]
        total = np.bincount(self.system, jump, len(self.first))
        after = np.cumsum(jump) + (opening - (np.cumsum(total) - total))[self.system]
        closing = opening + total

        def at_risk_sum(power: int) -> Floats:
            rise = after**power - (after - jump) ** power
            entered = self.running(self.first, opening**power) + self.running(self.place, rise)
            return entered - self.running(self.last, closing**power)

        current = at_risk_sum(2) - 2.0 * common[1:] * at_risk_sum(1) + at_risk * common[1:] ** 2
        return np.maximum(
            current + self.running(self.last, (closing - common[self.last]) ** 2), 0.0
        )


@dataclass(frozen=True, repr=False)
class MCFComparison:
    """The difference between the mean cumulative functions of two independent groups.

    Attributes
    ----------
    statistic, pvalue : float
        The robust test of Lawless and Nadeau, which is standard normal if the two are equal and
        positive where the first is higher; and its two-sided p-value.
    curve : DataFrame
        ``difference``, ``stderr`` and the pointwise ``lower`` and ``upper``, by ``time``.
    """

    statistic: float
    pvalue: float
    curve: pd.DataFrame

    def __repr__(self) -> str:
        return f"Comparison of two MCFs: z = {self.statistic:.3f}, p = {self.pvalue:.3g}"


class MeanCumulativeFunction(BaseEstimator):
    """The mean number or cost of failures per system up to each age, with no model.

    The variance is robust: it holds whatever the dependence between a system's failures, but
    needs some ten systems or more. With delayed entry, the curve counts from the first entry.

    Parameters
    ----------
    cause : str, optional
        Count the failures of this cause only.
    cost : bool, default=False
        Add up the failures' costs, not their number.

    Attributes
    ----------
    times_, mcf_, variance_, at_risk_ : ndarray
        The ages at which the curve jumps, its value and variance there, and the systems at risk.
    end_ : float
        The oldest age observed. Beyond it the curve is unknown.

    Examples
    --------
    >>> from reliafit import MeanCumulativeFunction
    >>> from reliafit.datasets import load_valve_seats
    >>> MeanCumulativeFunction().fit(load_valve_seats()).predict([400]).round(4)
    array([0.6585])
    """

    def __init__(self, cause: Any = None, cost: bool = False) -> None:
        self.cause = cause
        self.cost = cost

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the curve.

        Parameters
        ----------
        X, y
            The histories, in either place. Covariates are not used.

        Returns
        -------
        self
            The fitted estimate.
        """
        self._histories = histories = split_inputs(X, y)[1]
        jumps = _Jumps.of(histories, self.cause, self.cost)
        at_risk, rate = jumps.rates()
        self.times_, self.mcf_, self.at_risk_ = jumps.times, rate.cumsum(), at_risk.astype(int)
        self.variance_, self.end_ = jumps.variance(at_risk, rate), float(histories.end.max())
        if len(histories) == 1:
            self.variance_ = np.full(len(rate), np.nan)  # one system has no spread to measure
        order = np.argsort(histories.entry)
        reached = np.append(0.0, np.maximum.accumulate(histories.end[order])[:-1])
        if (unseen := histories.entry[order] > reached).any():
            i = unseen.argmax()
            warn(
                f"No system is observed from age {reached[i]:g} to {histories.entry[order][i]:g}, "
                "so the curve leaves out the failures of that stretch.",
                DataWarning,
            )
        return self

    def _at(self, values: Floats, times: ArrayLike) -> Floats:
        ages = flat_numbers(times, "times")
        if (beyond := ages > self.end_).any():
            warn(
                f"The curve is unknown, and NaN, beyond the oldest age {self.end_:g}.", DataWarning
            )
        found = np.append(0.0, values)[np.searchsorted(self.times_, ages, "right")]
        return np.where(beyond, np.nan, found)

    def predict(self, times: ArrayLike) -> Floats:
        """Return the curve at these ages.

        Parameters
        ----------
        times : array-like
            Ages. Beyond `end_` the result is NaN, with a warning.

        Returns
        -------
        ndarray
            The mean number or cost per system.
        """
        check_is_fitted(self)
        return self._at(self.mcf_, times)

    def standard_error(self, times: ArrayLike) -> Floats:
        """Return the robust standard error of the curve.

        Parameters
        ----------
        times : array-like
            As in `predict`.

        Returns
        -------
        ndarray
            The errors; NaN if there is only one system.
        """
        check_is_fitted(self)
        return np.sqrt(self._at(self.variance_, times))

    def confidence_interval(self, times: ArrayLike, level: float = 0.95) -> pd.DataFrame:
        """Return pointwise intervals, on the log scale where the curve is positive.

        Parameters
        ----------
        times : array-like
            As in `predict`.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` by time.
        """
        value, reach = self.predict(times), normal_quantile(level) * self.standard_error(times)
        signed = np.array([-reach, reach])
        lower, upper = np.where(
            value > 0, value * np.exp(signed / np.where(value > 0, value, np.inf)), value + signed
        )
        index = pd.Index(flat_numbers(times, "times"), name="time")
        return pd.DataFrame({"lower": lower, "upper": upper}, index=index)

    def compare(self, other: "MeanCumulativeFunction", level: float = 0.95) -> MCFComparison:
        """Compare this curve with that of another group of systems, over the ages of both.

        Parameters
        ----------
        other : MeanCumulativeFunction
            Fitted to other systems.
        level : float, default=0.95
            The level of the band.

        Returns
        -------
        MCFComparison
            With ``statistic``, ``pvalue`` and ``curve``.
        """
        check_is_fitted(self)
        check_is_fitted(other)
        if self.cost != other.cost or min(len(self._histories), len(other._histories)) < 2:
            raise DataError(
                "Compare counts with counts or costs with costs, of 2 or more systems each."
            )
        times = np.union1d(self.times_, other.times_)
        groups = [
            _Jumps.of(each._histories, each.cause, each.cost, times) for each in (self, other)
        ]
        (n_a, rate_a), (n_b, rate_b) = (group.rates() for group in groups)
        total = np.maximum(n_a + n_b, 1.0)
        parts = groups[0].influence(n_b / total, rate_a), groups[1].influence(n_a / total, rate_b)
        spread = float(np.linalg.norm(np.concatenate(parts)))
        if spread == 0.0:
            raise DataError("The groups have no failures at ages at which both are observed.")
        statistic = float((n_a * n_b / total) @ (rate_a - rate_b)) / spread
        times = times[times <= min(self.end_, other.end_)]
        gap = self.predict(times) - other.predict(times)
        stderr = np.hypot(self.standard_error(times), other.standard_error(times))
        reach = normal_quantile(level) * stderr
        columns = {"difference": gap, "stderr": stderr, "lower": gap - reach, "upper": gap + reach}
        curve = pd.DataFrame(columns, index=pd.Index(times, name="time"))
        return MCFComparison(statistic, float(2.0 * special.ndtr(-abs(statistic))), curve)
