"""What was known of a fleet at a past time, and what happened next."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints, owners
from reliafit.data import Histories
from reliafit.data._grid import read_resolution
from reliafit.data._spans import elapsed, search_within
from reliafit.exceptions import DataError

DEFAULT_SHARE = 0.1  # of the span, for a horizon


class Timeline(NamedTuple):
    """A clock that all systems share, which shows ``age + offset``, and the log's span on it."""

    offset: Floats
    start: float
    stop: float

    @property
    def span(self) -> float:
        """The length of the log."""
        return self.stop - self.start


def shared_clock(h: Histories) -> Timeline:
    """Return the calendar, or for a log of ages a clock on which all records end at 0."""
    offset = -h.end
    if h.calendar is not None:
        offset = (h.calendar.in_service - h.calendar.in_service.min()) / h.calendar.step
    watched = h.end > h.entry if (h.end > h.entry).any() else slice(None)
    return Timeline(
        offset, float((h.entry + offset)[watched].min()), float((h.end + offset)[watched].max())
    )


def cutting_clock(h: Histories) -> Timeline:
    """Return the clock on which a log can be cut without a look at its future."""
    if h.calendar is None and (h.failure_stopped | h.retired).any():
        # To count back from such an end would reveal when it comes.
        return Timeline(np.zeros(len(h)), float(h.entry.min()), float(np.quantile(h.end, 0.75)))
    return shared_clock(h)


def cut_times(clock: Timeline, horizon: float, n: int) -> Floats:
    """Return times from the middle of the log to one horizon before its end."""
    if not 0.0 < horizon < clock.span:
        raise DataError(
            f"A horizon of {horizon:.4g} cannot be back-tested on a log that spans "
            f"{clock.span:.4g}. Give a shorter one, above 0."
        )
    last = clock.span - horizon
    first = 0.5 * clock.span if last > 0.6 * clock.span else 0.6 * last
    return clock.start + np.linspace(last, first, n)[::-1]


def failures_until(h: Histories, ages: Floats) -> Ints:
    """Count each system's failures up to each of its row of ages."""
    system = np.repeat(np.arange(len(h)), ages.shape[1])
    before = np.append(0, np.cumsum(h.events.is_failure))
    rows = search_within(h.events.offsets, h.events.time, system, ages.ravel(), "right")
    return np.asarray(before[rows].reshape(ages.shape) - before[h.events.offsets[:-1], None])


def observed_until(h: Histories, ages: Floats) -> Floats:
    """Return the time for which each system was observed, up to each of its row of ages."""
    if h.unobserved is None:
        return np.clip(ages, h.entry[:, None], h.end[:, None]) - h.entry[:, None]
    return elapsed(h.windows, np.repeat(np.arange(len(h)), ages.shape[1]), ages.ravel()).reshape(
        ages.shape
    )


class Cut(NamedTuple):
    """A fleet at a cut-off, for the systems that had entered by then.

    `rows` has their positions, and `past` their records. `horizon` is 0 for those whose records
    had ended. `failures` followed in the `share` of the horizon that each was observed for.
    """

    time: float
    label: Any
    rows: Ints
    past: Histories
    clock: Timeline
    horizon: Floats
    failures: Ints
    share: Floats


def cut_at(h: Histories, clock: Timeline, time: float, horizon: float) -> Cut:
    """Return the fleet at a time of the clock."""
    rows = np.flatnonzero(h.entry + clock.offset < time)
    own, age = h[rows], time - clock.offset[rows]
    past = _without_hindsight(own.truncate(age), h)
    ahead = np.where(own.end > age, horizon, 0.0)
    # Counted periods move the cut back to where the last whole one ended.
    window = past.end[:, None] + np.outer(ahead, [0.0, 1.0 + 1e-12])
    if own.periods is not None:
        window[:, 1] = own.truncate(window[:, 1]).end
    failures, seen = (
        np.diff(count(own, window))[:, 0] for count in (failures_until, observed_until)
    )
    label: Any = time
    if h.calendar is not None:
        label = pd.Timestamp(h.calendar.in_service.min() + time * h.calendar.step)
    known = Timeline(clock.offset[rows], clock.start, time)
    return Cut(time, label, rows, past, known, ahead, failures, np.minimum(seen / horizon, 1.0))


def past_cuts(h: Histories, horizon: float | None, n: int) -> tuple[list[Cut], float]:
    """Return the cut-offs after which something was observed, and their horizon."""
    clock = cutting_clock(h)
    horizon = DEFAULT_SHARE * clock.span if horizon is None else horizon
    cuts = (cut_at(h, clock, time, horizon) for time in cut_times(clock, horizon, n))
    return [cut for cut in cuts if cut.share.any() and cut.past.exposure.any()], horizon


def _without_hindsight(past: Histories, whole: Histories) -> Histories:
    """Drop the labels, and the resolution, that only later rows gave the log."""
    events, changes = past.events, {}
    codes = {}
    for name, column in ("causes", events.cause), ("pm_kinds", events.kind):
        used = np.unique(column[column >= 0])
        changes[name] = tuple(getattr(past, name)[code] for code in used)
        codes[name] = np.where(column >= 0, used.searchsorted(column), column)
    past = past.replace(events._replace(cause=codes["causes"], kind=codes["pm_kinds"]), **changes)
    if whole.resolution and whole.resolution == read_resolution(
        "auto", whole.events, whole.calendar
    ):
        return past.replace(
            resolution=read_resolution("auto", past.events, past.calendar) or whole.resolution
        )
    return past


def failure_times(h: Histories, clock: Timeline) -> Floats:
    """Return the time of each failure on a clock."""
    return np.asarray((h.events.time + clock.offset[owners(h.events.offsets)])[h.events.is_failure])
