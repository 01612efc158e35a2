"""Puts all the systems of a dated log on one clock, and reads dates on it."""

from typing import Any

import numpy as np
import pandas as pd

from reliafit._arguments import flat_numbers
from reliafit._arrays import Floats, owners
from reliafit.data import Calendar, Histories, Spans
from reliafit.data._clock import DAY, as_instants, option_date
from reliafit.data._store import SPANS
from reliafit.exceptions import DataError

_REST = DAY - DAY / 86_400  # from midnight to the day's last second


def calendar_of(histories: Histories) -> Calendar:
    """Return the calendar, or refuse a log that has none."""
    if histories.calendar is None:
        raise DataError("scale='calendar' needs a log with dates. Use scale='age'.")
    return histories.calendar


def on_one_clock(histories: Histories, origin: np.datetime64 | None = None) -> Histories:
    """Return the histories with times that count from one date: by default, the first entry."""
    calendar, events = calendar_of(histories), histories.events
    start = calendar.dates(histories.entry).min() if origin is None else origin

    def elapsed(ages: Floats, systems: Any = slice(None)) -> Floats:
        # By way of dates, so that events at one instant stay tied.
        dates = Calendar(calendar.in_service[systems], calendar.unit).dates(ages)
        return np.asarray((dates - start) / calendar.step)

    def on_clock(spans: Spans | None) -> Spans | None:
        if spans is None:
            return None
        open_ended = np.isinf(spans.stop)
        stop = elapsed(np.where(open_ended, 0.0, spans.stop), spans.system)
        start = elapsed(spans.start, spans.system)
        return Spans(spans.offsets, start, np.where(open_ended, np.inf, stop))

    return histories.replace(
        events._replace(time=elapsed(events.time, owners(events.offsets))),
        entry=elapsed(histories.entry),
        end=elapsed(histories.end),
        calendar=Calendar(np.full(len(histories), start), calendar.unit),
        paths=None,
        **{name: on_clock(getattr(histories, name)) for name in SPANS},
    )


def clock_of(histories: Histories) -> Calendar:
    """Return a calendar for any number of times, given histories that are on one clock."""
    calendar = calendar_of(histories)
    return Calendar(calendar.in_service[:1], calendar.unit)


def are_dates(times: Any) -> bool:
    """Tell dates, and text that should be dates, from numbers."""
    kind = pd.api.types.infer_dtype(np.ravel(times))
    return kind in ("string", "date", "datetime", "datetime64", "mixed")


def clock_times(times: Any, clock: Calendar, end: float) -> Floats:
    """Return dates as times on a clock that stops at `end`. A date includes its whole day."""
    if not are_dates(times):
        return flat_numbers(times, "times")
    found = []
    for date in pd.Index(np.ravel(times)):
        time, whole_day = option_date(date, "times")
        first, last = (clock.ages(as_instants(time + rest))[0] for rest in (0, whole_day * _REST))
        found.append(max(first, min(last, end)))
    return np.array(found)
