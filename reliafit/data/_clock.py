"""The scale on which a log's rows are timed, and the dates and spans that options give."""

import datetime as dt
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit.data._date_forms import Instants
from reliafit.data._dates import day_first, instants
from reliafit.data._labels import listing
from reliafit.data._layout import DAYS_PER_UNIT
from reliafit.data._table import Table

DAY = 86_400e6  # dates are counted in microseconds since 1970, which floats hold exactly
_DATE_STEPS = (DAY, 3600e6, 60e6, 1e6, 1e3)
_NUMBER_STEPS = tuple(10.0**-k for k in range(7))
_UNIT_NAMES = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour"}
_UNIT_NAMES |= {"d": "day", "w": "week", "y": "year"}


@dataclass(frozen=True)
class Clock:
    """A log is timed by ages, or by dates, which become ages in `unit`."""

    unit: str | None = None

    @property
    def dated(self) -> bool:
        """Whether the times are dates."""
        return self.unit is not None

    @property
    def step(self) -> float:
        """The length of one unit of age."""
        return 1.0 if self.unit is None else round(DAYS_PER_UNIT[self.unit] * 86_400) * 1e6

    def show(self, time: Any) -> str:
        """Return a time for a message."""
        if not self.dated:
            return f"{time:.15g}"
        return str(np.datetime_as_string(as_instants(time), unit="auto")).replace("T", " ")

    def resolution(self, times: Floats) -> float:
        """Return the step of the grid that the times lie on, or else their least distance."""
        for step in _DATE_STEPS if self.dated else _NUMBER_STEPS:
            multiples = times / step
            if np.allclose(multiples, multiples.round(), rtol=0.0, atol=1e-9):
                return step
        steps = np.diff(np.unique(times))
        return float(steps.min(initial=times.max())) if not self.dated else 1.0

    def opening(self, first: Any, times: Floats) -> Any:
        """Return when a record opens, just before its first row, so that the row counts."""
        if not self.dated:
            return np.maximum(first - self.resolution(times) / 2, 0.0)
        midnight = np.floor(first / DAY) * DAY
        return np.where(midnight < first, midnight, first - self.resolution(times) / 2)

    def closing(self, times: Floats) -> float:
        """Return when a log closes: at its last row, or after that day if it has dates alone."""
        return float(times.max()) + DAY * (self.dated and self.resolution(times) == DAY)

    def span(self, value: Any, option: str) -> float:
        """Return a length of time, such as ``"1h"`` or a number of units, in units of age."""
        text = re.fullmatch(r"([\d.]+(?:e[-+]?\d+)?) *([a-z]*)", str(value).strip().casefold())
        try:
            if isinstance(value, dt.timedelta | np.timedelta64):
                days = pd.Timedelta(value) / pd.Timedelta(days=1)
            elif text and text[2]:
                days = float(text[1]) * DAYS_PER_UNIT[check_unit(text[2])]
            elif 0 <= float(value) < np.inf:
                return float(value)
            else:
                raise ValueError(value)
        except (TypeError, ValueError):
            raise ValueError(
                f"{option}= is {value!r}; give a time such as '30min', '1h' or '1d', or a number "
                "in the unit of the ages."
            ) from None
        if not self.dated:
            raise ValueError(
                f"{option}= is {value!r}, but the log has no dates. Give a number in its own unit."
            )
        return days * DAY / self.step


def check_unit(unit: str) -> str:
    """Return the plural name of a unit of time."""
    name = str(unit).casefold()
    name = _UNIT_NAMES.get(name) or _UNIT_NAMES.get(name := name.removesuffix("s"), name)
    if (name := name + "s") not in DAYS_PER_UNIT:
        raise ValueError(f"unit is {unit!r}; give one of {listing(DAYS_PER_UNIT)} with unit=.")
    return name


def as_times(dates: Any) -> Floats:
    """Return dates as times, with NaN for NaT."""
    dates = np.asarray(dates, "datetime64[us]")
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64))


def as_instants(times: Any) -> Instants:
    """Return finite times as dates."""
    return np.asarray(np.round(times)).astype(np.int64).astype("datetime64[us]")


def read_dates(table: Table, column: Hashable) -> Floats:
    """Return a column of dates as times, in the table's order of day and month."""
    if table.dayfirst is not None:
        return as_times(instants(table, column, table.dayfirst))
    return as_times(instants(table, column, day_first([(table, column)], None)))


def option_date(date: Any, option: str, dayfirst: bool | None = None) -> tuple[float, bool]:
    """Return a date's time, and whether it stands for a whole day, having no time of day."""
    table = Table({option: [date]})
    table.dayfirst = dayfirst
    try:
        (time,) = read_dates(table, option)
    except ValueError:
        time = np.nan
    if np.isnan(time):
        raise ValueError(f"{option} is {date!r}; write a date as 2024-01-31.")
    whole_day = ":" not in date if isinstance(date, str) else not isinstance(date, dt.datetime)
    return float(time), whole_day and time % DAY == 0
