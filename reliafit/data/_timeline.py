"""Puts histories back on their log's own clock, where all the systems share one time."""

from typing import Any

import numpy as np

from reliafit._arrays import Floats, owners
from reliafit.data._clock import DAY, Clock, as_times
from reliafit.data._histories import Histories


def clock_of(h: Histories) -> Clock:
    """Return the clock by which the histories were logged."""
    return Clock(h.calendar and h.calendar.unit)


def times_at(h: Histories, ages: Floats, systems: Any = slice(None)) -> Floats:
    """Return the times at which systems reach these ages, with dates to the millisecond."""
    if h.calendar is None:
        return ages
    return np.round(as_times(h.calendar.in_service)[systems] + ages * clock_of(h).step, -3)


def event_times(h: Histories) -> Floats:
    """Return the time of each event."""
    return times_at(h, h.events.time, owners(h.events.offsets))


def ages_at(h: Histories, time: float) -> Floats:
    """Return each system's age at a time."""
    return np.asarray(time - times_at(h, 0.0 * h.end)) / clock_of(h).step


def show_day(time: float) -> str:
    """Return the day of a dated log's time."""
    return Clock("days").show(np.floor(time / DAY) * DAY)
