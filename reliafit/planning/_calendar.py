"""Reads a forecast in dates, where the log had them."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit.base._printing import safe_to_print
from reliafit.data import Histories
from reliafit.data._labels import listing


def time_until(horizon: Any, histories: Histories) -> Any:
    """Return the time from each record's end to a date. Any other horizon passes through."""
    if not isinstance(horizon, str | dt.date | np.datetime64):
        return horizon
    if histories.calendar is None:
        raise ValueError(f"horizon is {horizon!r}, but the log had no dates. Give a number.")
    try:
        ahead = histories.calendar.ages(horizon) - histories.end
    except ValueError:
        raise ValueError(
            f"horizon is {horizon!r}; give a number, or a date as 2025-12-31."
        ) from None
    if not (ahead >= 0).all():
        raise ValueError(
            f"horizon is {horizon}, before the record of system "
            f"{listing(histories.ids[~(ahead >= 0)])} ends. Give a later date."
        )
    return ahead


def forecast_dates(histories: Histories, ahead: Floats) -> pd.DataFrame | None:
    """Return the dates between which each system is forecast."""
    if (calendar := histories.calendar) is None:
        return None
    ends = {"start": calendar.dates(histories.end), "end": calendar.dates(histories.end + ahead)}
    return safe_to_print(pd.DataFrame(ends, index=pd.Index(histories.ids, name="system")))


def end_of_day(instant: pd.Timestamp) -> str:
    """Name the day that a midnight closes."""
    return f"the end of {instant - pd.Timedelta(days=1):%Y-%m-%d}"


def forecast_period(dates: pd.DataFrame) -> str:
    """Say from when and until when a forecast runs."""
    starts, ends = (
        list(dict.fromkeys(f"{date:%Y-%m-%d}" for date in (dates[name].min(), dates[name].max())))
        for name in ("start", "end")
    )
    start = starts[0] if len(starts) == 1 else f"the end of each record ({' to '.join(starts)})"
    if len(ends) > 1:
        return f"from {start} until between {' and '.join(ends)}"
    last = dates["end"].max()
    closes_month = last == last.normalize() and last.day == 1
    return f"from {start} until {end_of_day(last) if closes_month else ends[0]}"


def dated_curve(curve: pd.DataFrame, dates: pd.DataFrame | None) -> pd.DataFrame:
    """Add the date of each step, if it is the same for all systems."""
    if dates is None or (dates.nunique() > 1).any():
        return curve
    start, end = dates.iloc[0]
    return curve.assign(date=pd.date_range(start, end, periods=len(curve)).round("s"))
