"""Finds the step to which a log's times were rounded."""

import math

import numpy as np

from reliafit._arrays import Floats, owners
from reliafit.data._clock import DAY, Clock, as_times
from reliafit.data._layout import Calendar, Events

_FEW_TIMES = 10  # So few can share a large step by chance.
_TOLERANCE = 1e-4  # of a step
_MOST_STEPS = 1e9


def grid_step(values: Floats) -> float | None:
    """Return the greatest step that divides all differences, by Euclid's algorithm; else None."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return None
    least = max(distinct[-1] - distinct[0], abs(distinct[-1]) * 1e-3) / _MOST_STEPS
    gaps = np.diff(distinct)
    gaps = np.sort(gaps[gaps > 1e-2 * least])  # Smaller ones are errors of arithmetic.
    step = gaps[0] if len(gaps) else 0.0
    while step > least:
        multiples = np.round(gaps / step)
        off = np.abs(gaps - multiples * step) > _TOLERANCE * step
        if not off.any():
            return float(f"{gaps.sum() / multiples.sum():.12g}")
        k = off.argmax()
        step = gaps[0] / round(gaps[0] / _common_step(gaps[k], step, least))
    return None


def _common_step(a: float, b: float, least: float) -> float:
    while b > least and (rest := abs(math.remainder(a, b))) > _TOLERANCE * b:
        a, b = b, rest
    return max(b, 0.5 * least)


def clock_times(events: Events, calendar: Calendar | None, rows: slice = slice(None)) -> Floats:
    """Return the times of the failures on the log's own clock, with dates to the millisecond."""
    failed = events.kind[rows] < 0
    if calendar is None:
        return events.time[rows][failed]
    origin = as_times(calendar.in_service)[owners(events.offsets)[rows][failed]]
    return np.round(origin + events.time[rows][failed] * Clock(calendar.unit).step, -3)


def found_resolution(times: Floats, clock: Clock) -> float | None:
    """Return the step of the grid that failures lie on, in the unit of the ages."""
    if not len(times):
        return None
    if len(np.unique(times)) >= _FEW_TIMES:
        if not clock.dated:
            return grid_step(times)
        whole = times.astype(np.int64)
        return float(np.gcd.reduce(whole - whole[0])) / clock.step
    steps = (DAY, 3600e6, 60e6, 1e6) if clock.dated else 10.0 ** -np.arange(7)
    on_grid = (s for s in steps if np.allclose(times / s, np.round(times / s), rtol=0, atol=1e-7))
    step = next(on_grid, None)
    # Ages far below 1 lie near 0, which is on every grid.
    return None if step is None or step > times.max() > 0 else float(step / clock.step)


def read_resolution(value: object, events: Events, calendar: Calendar | None) -> float | None:
    """Return the resolution for the option's value."""
    clock = Clock(calendar and calendar.unit)
    if value is None:
        return None
    if isinstance(value, str) and value == "auto":
        return found_resolution(clock_times(events, calendar), clock)
    return clock.span(value, "resolution") or None
