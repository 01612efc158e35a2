"""Spreads failures over the time that their rounded record covers, and rounds simulated ones.

The spread depends on nothing but a system's own record, so it is the same for every model, fold
and order of rows. A rounded time's does not depend on any later failure either.
"""

import itertools

import numpy as np

from reliafit._arrays import Floats, Ints, keep_rows, owners
from reliafit._hashing import chained_keys, group_keys, uniforms
from reliafit.data._clock import DAY, Clock, as_times
from reliafit.data._downtime import failure_rows
from reliafit.data._grid import clock_times, found_resolution
from reliafit.data._histories import Histories
from reliafit.data._layout import select_events, time_order
from reliafit.data._spans import Spans, locate, search_within

_COARSE = 0.03  # of the mean time between failures
_SAMPLED, _FEWEST = (64, 256), 30


def spread(h: Histories) -> Histories:
    """Return the histories with each rounded or counted failure at a time that it could have."""
    if h.is_spread or (h.resolution is None and h.periods is None):
        return h
    events, failed = h.events, h.events.is_failure
    offsets, time = keep_rows(events.offsets, failed), events.time[failed]
    system, times = owners(offsets), events.time.copy()
    if h.periods is not None:
        period = locate(h.periods, system, time)
        low, high = h.periods.start[period], h.periods.stop[period]
        keys = group_keys(offsets, period - h.periods.offsets[system])[system]
        keys += chained_keys(offsets, np.zeros(len(time)))
    else:
        low, high, keys = _cells(h, offsets, time, times)
    moved = low + uniforms(keys) * (high - low)
    moved = moved[time_order(system, moved)]
    last = offsets[1:][h.failure_stopped & (h.n_failures > 0)] - 1
    moved[last] = np.maximum(moved[last], time[last])  # The record stops at this failure.
    return _with_failures_at(h, times, moved).replace(is_spread=True)


def _cells(h: Histories, offsets: Ints, time: Floats, times: Floats) -> tuple[Floats, Floats, Ints]:
    """Return the limits of each rounded failure, and its key. PM in `times` may be moved."""
    step, system, windows = h.resolution or 0.0, owners(offsets), h.windows
    window = locate(windows, system, time)
    opens, closes = windows.start[window], windows.stop[window]
    low = time - (0.0 if h.calendar is not None else 0.5 * step)
    high = low + step
    # A failure comes before a PM that has the same time, which stands in the middle of the step.
    events = h.events
    last = search_within(events.offsets, events.time, system, time, "right") - 1
    before_pm = events.is_pm[last]
    high[before_pm] -= 0.5 * step
    if h.calendar is not None:
        owner = owners(events.offsets)
        first = search_within(events.offsets, events.time, owner, events.time, "left")
        tied = events.is_pm & events.is_failure[first]
        times[tied] = np.minimum(times[tied] + 0.5 * step, h.end[owner[tied]])
    high = np.minimum(high, closes)
    low = np.maximum(np.minimum(low, high - 0.5 * step), opens)
    ticks = np.round((clock_times(events, h.calendar)) / (step * _clock(h).step) + 0.25)
    return low, high, chained_keys(offsets, ticks)


def _clock(h: Histories) -> Clock:
    return Clock(h.calendar and h.calendar.unit)


def _with_failures_at(h: Histories, times: Floats, moved: Floats) -> Histories:
    """Move the failures, which keep their order. Each outage moves with its failure."""
    events, failed, down = h.events, h.events.is_failure, h.downtime
    if down is not None:
        offsets = keep_rows(events.offsets, failed)
        failure = failed.cumsum()[failure_rows(events, down)] - 1
        start, more = moved[failure], failure + 1 < offsets[down.system + 1]
        following = np.append(moved, 0.0)[failure + 1]
        # Two failures may have come nearer than the first one's repair takes.
        limit = np.where(more, start + 0.9 * (following - start), h.end[down.system])
        stop = np.minimum(start + (down.stop - down.start), limit)
        down = Spans(down.offsets, start, np.where(np.isinf(down.stop) & ~more, np.inf, stop))
    times[failed] = moved
    order = time_order(owners(events.offsets), times, events.kind)
    events = select_events(events._replace(time=times), events.offsets, order)
    return h.replace(events, downtime=down)


def as_recorded(h: Histories, since: Floats) -> Histories:
    """Round or count the simulated failures after these ages, as the log would have."""
    if h.resolution is None and h.periods is None:
        return h
    events, failed = h.events, h.events.is_failure
    system, time = owners(events.offsets)[failed], events.time[failed]
    if h.periods is not None:
        moved = h.periods.stop[locate(h.periods, system, time)]
    elif h.calendar is None:
        assert h.resolution is not None
        moved = np.round(time / h.resolution) * h.resolution
    else:
        origin, step = as_times(h.calendar.in_service)[system], _clock(h).step
        tick = round((h.resolution or 0.0) * step)
        moved = (np.floor((origin + time * step) / tick) * tick - origin) / step
    windows = h.windows
    window = locate(windows, system, time)
    moved = np.clip(moved, np.maximum(windows.start[window], since[system]), windows.stop[window])
    moved, end = np.where(time > since[system], moved, time), h.end.copy()
    stopped = h.failure_stopped & (h.n_failures > 0)
    end[stopped] = moved[np.cumsum(h.n_failures)[stopped] - 1]
    h = _with_failures_at(h, events.time.copy(), moved).replace(is_spread=False)
    return h.truncate(end).replace(failure_stopped=h.failure_stopped, retired=h.retired)


def coarse_step(h: Histories) -> float | None:
    """Return the step of a grid that is coarse enough to bias a fit, if none was declared."""
    n = h._total_failures
    if h.resolution is not None or h.periods is not None or n < _FEWEST:
        return None
    least = _COARSE * float(h.exposure.sum()) / n
    wide = least * _clock(h).step
    for size in _SAMPLED:  # Exact times soon show two that are closer than a step.
        sample = sorted(clock_times(h.events, h.calendar, slice(size)).tolist())
        for a, b in itertools.pairwise(sample):
            if 1e-6 * wide < b - a < wide:
                return None
    step = found_resolution(clock_times(h.events, h.calendar), _clock(h))
    return step if step is not None and step >= least else None


def describe_step(h: Histories, step: float) -> str:
    """Return a resolution in words."""
    if h.calendar is None:
        return f"steps of {step:.6g}"
    seconds = round(step * _clock(h).step / 1e6, 3)
    names = {DAY / 1e6: "day", 3600: "hour", 60: "minute", 1: "second"}
    return (
        f"whole {names[seconds]}s" if seconds in names else f"steps of {step:.6g} {h.calendar.unit}"
    )
