"""Step functions of time that multiply the intensity of a `VirtualAgeCoxModel`.

Each step has a parameter: the log of its factor on the intensity.
"""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any, ClassVar

import pandas as pd

from reliafit._nested import NestedParams

__all__ = ["ChangePoint", "Season", "SinceFailure", "SincePM"]

_MOST_STEPS = 60


def _is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and value is not True and least <= int(value) <= _MOST_STEPS


@dataclass(frozen=True)
class SinceEvent(NestedParams):
    """A step function of the time since an event."""

    name: ClassVar[str]
    knots: int | Sequence[float]

    def __post_init__(self) -> None:
        if _is_count(self.knots, 1):
            return
        try:
            times = tuple(map(float, self.knots))  # type: ignore[arg-type]
        except (TypeError, ValueError):
            times = ()
        if not times or not all(a < b for a, b in pairwise([0.0, *times, math.inf])):
            raise ValueError(
                f"knots is {self.knots!r}; give a whole number from 1 to {_MOST_STEPS}, or "
                "positive times in increasing order."
            )
        object.__setattr__(self, "knots", times)


@dataclass(frozen=True)
class SinceFailure(SinceEvent):
    """Repeat failures and bursts, or a quiet spell, after a failure.

    The parameter ``since_failure_1`` holds up to the first knot, ``since_failure_2`` from there to
    the second, and so on. After the last knot, and before any failure, the factor is 1.

    Parameters
    ----------
    knots : int or sequence of float, default=16
        The times since the last failure at which the steps end. A number places that many at
        quantiles of the gaps between failures, from the shortest to the longest.

    See Also
    --------
    SincePM : Follows the time since PM.
    reliafit.plot.term : Draws the fitted steps, with their band.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> from reliafit.datasets import load_valve_seats
    >>> model = VirtualAgeCoxModel(repair="minimal", terms=[SinceFailure(knots=[30, 90])])
    >>> list(model.fit(load_valve_seats()).params_.index)
    ['scale', 'shape', 'since_failure_1', 'since_failure_2']
    """

    name: ClassVar[str] = "since_failure"
    knots: int | Sequence[float] = 16


@dataclass(frozen=True)
class SincePM(SinceEvent):
    """Failures that PM provokes, or holds off for a while.

    The parameters are ``since_pm_1`` and so on, as for `SinceFailure`.

    Parameters
    ----------
    knots : int or sequence of float, default=12
        The times since the last PM, of any kind, at which the steps end. A number places that
        many, evenly on the log scale, among the shorter times from a PM to a failure.

    See Also
    --------
    SinceFailure : Follows the time since a failure.
    reliafit.plot.term : Draws the fitted steps, with their band.

    Examples
    --------
    A model in which the rate is about twice as high for a week after PM:

    >>> from reliafit import VirtualAgeCoxModel
    >>> params = {"scale": 100, "shape": 1, "since_pm_1": 0.7}
    >>> terms = [SincePM(knots=[7])]
    >>> model = VirtualAgeCoxModel.from_params(params, repair="minimal", pm="minimal", terms=terms)
    >>> float(model.params_["since_pm_1"])
    0.7
    """

    name: ClassVar[str] = "since_pm"
    knots: int | Sequence[float] = 12


@dataclass(frozen=True)
class Season(NestedParams):
    """A cycle over the year, for histories with dates.

    The year is cut into equal steps from 1 January. The parameters ``season_2`` and so on compare
    each step with the first.

    Parameters
    ----------
    n_steps : int, default=12
        The number of steps. Twelve follow the months to within three days.

    See Also
    --------
    ChangePoint : Makes one lasting step.
    reliafit.plot.term : Draws the fitted steps, with their band.

    Examples
    --------
    A model in which the rate is about twice as high in the second half of the year:

    >>> from reliafit import VirtualAgeCoxModel
    >>> params = {"scale": 100, "shape": 1, "season_2": 0.7}
    >>> terms = [Season(n_steps=2)]
    >>> model = VirtualAgeCoxModel.from_params(params, repair="minimal", terms=terms)
    >>> list(model.params_.index)
    ['scale', 'shape', 'season_2']
    """

    name: ClassVar[str] = "season"
    n_steps: int = 12

    def __post_init__(self) -> None:
        if not _is_count(self.n_steps, 2):
            raise ValueError(
                f"n_steps is {self.n_steps!r}; give a whole number from 2 to {_MOST_STEPS}."
            )


@dataclass(frozen=True)
class ChangePoint(NestedParams):
    """One step for the whole fleet, for histories with dates.

    The parameter ``change_point`` compares the intensity from the date on with that before it.

    Parameters
    ----------
    date : str or date, optional
        When the change came, as in ``"2021-06-30"``. By default it is searched for, with at
        least a tenth of the failures on either side.

    See Also
    --------
    Season : Repeats each year.
    reliafit.plot.term : Draws the fitted steps, with their band.

    Examples
    --------
    A model in which a new design about halves the rate:

    >>> from reliafit import VirtualAgeCoxModel
    >>> params = {"scale": 100, "shape": 1, "change_point": -0.7}
    >>> terms = [ChangePoint("2021-06-30")]
    >>> model = VirtualAgeCoxModel.from_params(params, repair="minimal", terms=terms)
    >>> list(model.params_.index)
    ['scale', 'shape', 'change_point']
    """

    name: ClassVar[str] = "change_point"
    date: str | dt.date | None = None

    def __post_init__(self) -> None:
        if self.date is None:
            return
        given = self.date if isinstance(self.date, str) else str(self.date)
        instant = pd.to_datetime(given, format="ISO8601", utc=True, errors="coerce")
        if pd.isna(instant):
            raise ValueError(f"date is {self.date!r}; write it as in '2021-06-30', or give None.")
        text = str(instant.tz_localize(None)).removesuffix(" 00:00:00")
        object.__setattr__(self, "date", text)


Term = SinceFailure | SincePM | Season | ChangePoint
