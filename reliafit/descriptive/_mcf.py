"""The mean cumulative function: Nelson's estimate, with the variance of Lawless and Nadeau."""

from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import flat_numbers, one_of
from reliafit._arrays import Floats
from reliafit._warnings import warn
from reliafit.base import split_inputs
from reliafit.data import Histories
from reliafit.descriptive._calendar import are_dates, clock_of, clock_times, on_one_clock
from reliafit.descriptive._jumps import Jumps
from reliafit.descriptive._select import with_times
from reliafit.descriptive._terminal import terminal_mean
from reliafit.exceptions import DataError, DataWarning
from reliafit.inference.intervals import normal_quantile


@dataclass(frozen=True, repr=False)
class MCFComparison:
    """The difference between the mean cumulative functions of two independent groups.

    Attributes
    ----------
    statistic, pvalue : float
        The robust test of Lawless and Nadeau, which is standard normal if the two are equal and
        positive where the first is higher; and its two-sided p-value. With ``terminal=True``, the
        test is of the difference at the oldest age of both.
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
    A system is at risk within its windows of observation, unless it is down.

    Parameters
    ----------
    cause : str, optional
        Count the failures of this cause only.
    cost : bool, default=False
        Add up the failures' costs, not their number.
    scale : {"age", "calendar"}, default="age"
        For a dated log, ``"calendar"`` lines the systems up by date. The methods then take dates,
        each of which includes its whole day, or times since the first entry.
    terminal : bool, default=False
        Count the failures per system put into service, of which some retire and fail no more. By
        default, retirement only ends a record, and the curve is that of a system that stays.

    Attributes
    ----------
    times_, mcf_, variance_, at_risk_ : ndarray
        The ages at which the curve jumps, its value and variance there, and the systems at risk.
    end_ : float
        The oldest age observed. Beyond it the curve is unknown.
    dates_ : DatetimeIndex or None
        On the calendar scale, the dates of `times_`, which count from the first entry.

    See Also
    --------
    trend_test : Tests whether the curve bends.
    reliafit.plot.mcf : Draws it.

    References
    ----------
    Lawless and Nadeau, "Some simple robust methods for the analysis of recurrent events", 1995.

    Ghosh and Lin, "Nonparametric analysis of recurrent events and death", 2000.

    Examples
    --------
    >>> from reliafit import MeanCumulativeFunction
    >>> from reliafit.datasets import load_valve_seats
    >>> MeanCumulativeFunction().fit(load_valve_seats()).predict([400]).round(4)
    array([0.6585])
    """

    def __init__(
        self, cause: Any = None, cost: bool = False, *, scale: str = "age", terminal: bool = False
    ) -> None:
        self.cause = cause
        self.cost = cost
        self.scale = scale
        self.terminal = terminal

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
        one_of(self.scale, "scale", ("age", "calendar"))
        one_of(self.terminal, "terminal", (False, True))
        histories = split_inputs(X, y)[1]
        if histories.periods is not None:
            histories = with_times(histories, "The curve between the limits of the periods")
        if self.terminal and not histories.retired.any():
            warn(
                "No system is marked as retired, so terminal=True changes nothing. Read the log "
                "with retired=, or with rows whose event is 'retired'.",
                DataWarning,
            )
        self._estimate(on_one_clock(histories) if self.scale == "calendar" else histories)
        self._warn_of_holes()
        return self

    def _estimate(self, histories: Histories) -> Self:
        self._histories = histories
        if self.terminal:
            curve = terminal_mean(histories, self.cause, self.cost)
            self.times_, self.mcf_, self.variance_, at_risk = curve
        else:
            jumps = Jumps.of(histories, self.cause, self.cost)
            at_risk, rate = jumps.rates()
            self.times_, self.mcf_ = jumps.times, rate.cumsum()
            self.variance_ = jumps.variance(at_risk, rate)
        self.at_risk_, self.end_ = at_risk.astype(int), float(histories.end.max())
        if len(histories) == 1:
            self.variance_ = np.full(len(at_risk), np.nan)  # one system has no spread to measure
        self.dates_ = self._index(self.times_) if self.scale == "calendar" else None
        return self

    def _warn_of_holes(self) -> None:
        windows = self._histories.windows
        order = np.argsort(windows.start)
        reached = np.append(0.0, np.maximum.accumulate(windows.stop[order])[:-1])
        if (unseen := windows.start[order] > reached).any():
            i = unseen.argmax()
            warn(
                f"No system is observed from {self._named(reached[i], windows.start[order][i])}, "
                "so the curve leaves out the failures of that stretch.",
                DataWarning,
            )

    def _index(self, times: Floats) -> pd.Index:
        if self.scale == "calendar":
            return pd.DatetimeIndex(clock_of(self._histories).dates(times), name="date")
        return pd.Index(times, name="time")

    def _named(self, *times: float) -> str:
        if self.scale == "calendar":
            return " to ".join(f"{date:%Y-%m-%d}" for date in self._index(np.array(times)))
        clock = "age" if self._histories.age_known else "time"
        return f"{clock} {' to '.join(f'{time:g}' for time in times)}"

    def _at(self, values: Floats, times: ArrayLike) -> Floats:
        if self.scale == "calendar":
            ages = clock_times(times, clock_of(self._histories), self.end_)
        else:
            ages = flat_numbers(times, "times")
        if (beyond := ages > self.end_).any():
            last = "the oldest " * (self.scale == "age" and self._histories.age_known)
            warn(
                f"The curve is unknown, and NaN, beyond {last}{self._named(self.end_)}.",
                DataWarning,
            )
        found = np.append(0.0, values)[np.searchsorted(self.times_, ages, "right")]
        return np.where(beyond, np.nan, found)

    def predict(self, times: ArrayLike) -> Floats:
        """Return the curve at these ages.

        Parameters
        ----------
        times : array-like
            Ages, or dates on the calendar scale. Beyond `end_` the result is NaN, with a warning.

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
        if are_dates(times):
            index: pd.Index = pd.to_datetime(np.ravel(times), format="ISO8601").rename("date")
        else:
            index = self._index(flat_numbers(times, "times"))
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
        if self.terminal != other.terminal:
            raise DataError("Only one curve allows for retirement. Give both the same terminal=.")
        if self.scale != other.scale:
            raise DataError("One curve is by age and the other by date. Give both the same scale.")
        if self.scale == "age":
            return self._compare(other, level)
        clocks = [clock_of(each._histories) for each in (self, other)]
        if clocks[0].unit != clocks[1].unit:
            raise DataError("The two logs have different units of time. Read both with one unit=.")
        origin = min(clock.in_service[0] for clock in clocks)
        first, second = (
            clone(each)._estimate(on_one_clock(each._histories, origin)) for each in (self, other)
        )
        return cast(MCFComparison, first._compare(second, level))

    def _robust_test(self, other: "MeanCumulativeFunction", times: Floats) -> float:
        groups = [Jumps.of(each._histories, each.cause, each.cost, times) for each in (self, other)]
        (n_a, rate_a), (n_b, rate_b) = (group.rates() for group in groups)
        total = np.maximum(n_a + n_b, 1.0)
        parts = groups[0].influence(n_b / total, rate_a), groups[1].influence(n_a / total, rate_b)
        spread = float(np.linalg.norm(np.concatenate(parts)))
        if spread == 0.0:
            raise DataError("The groups have no failures at ages at which both are observed.")
        return float((n_a * n_b / total) @ (rate_a - rate_b)) / spread

    def _compare(self, other: "MeanCumulativeFunction", level: float) -> MCFComparison:
        times = np.union1d(self.times_, other.times_)
        statistic = self._robust_test(other, times)
        times = times[times <= min(self.end_, other.end_)]
        gap = self.predict(times) - other.predict(times)
        stderr = np.hypot(self.standard_error(times), other.standard_error(times))
        if self.terminal:
            statistic = float(gap[-1] / stderr[-1])
        reach = normal_quantile(level) * stderr
        columns = {"difference": gap, "stderr": stderr, "lower": gap - reach, "upper": gap + reach}
        curve = pd.DataFrame(columns, index=self._index(times))
        return MCFComparison(statistic, float(2.0 * special.ndtr(-abs(statistic))), curve)
