"""Dates and spans of time that are given as options."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd


def last_instant(date: Any, option: str) -> tuple[np.datetime64, bool]:
    """Return the instant at which a date is over, and whether it stands for a whole day."""
    try:
        stamp = pd.Timestamp(pd.to_datetime(date, format="ISO8601", utc=True)).tz_localize(None)
    except ValueError:
        raise ValueError(f"{option} is {date!r}; write a date as 2024-01-31.") from None
    whole_day = ":" not in date if isinstance(date, str) else not isinstance(date, dt.datetime)
    whole_day &= stamp == stamp.normalize()
    return (stamp + pd.Timedelta(days=whole_day)).to_datetime64(), whole_day
