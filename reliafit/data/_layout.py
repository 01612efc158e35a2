"""The flat arrays that hold events and covariate paths, and the operations on them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike, NDArray

from reliafit._arrays import Codes, Flags, Floats, Ints, frozen

FAILURE = -1
DAYS_PER_UNIT = {
    "seconds": 1 / 86_400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}


class Events(NamedTuple):
    """The failures and preventive maintenances (PM) of all systems.

    A system's rows are in order of time, with failures before PMs at one instant.

    Attributes
    ----------
    offsets : ndarray of int64, shape (n_systems + 1,)
        System ``i`` owns the rows ``offsets[i]:offsets[i + 1]``.
    time : ndarray of float64
        Age of the system.
    kind : ndarray of int32
        ``FAILURE``, or an index into ``Histories.pm_kinds``.
    cause : ndarray of int32
        Index into ``Histories.causes``; -1 for a PM and when there are no causes.
    cost : ndarray of float64 or None
        Cost of each event; NaN where it was not recorded.
    """

    offsets: Ints
    time: Floats
    kind: Codes
    cause: Codes
    cost: Floats | None = None

    @property
    def is_failure(self) -> Flags:
        """Which events are failures."""
        return np.equal(self.kind, FAILURE)

    @property
    def is_pm(self) -> Flags:
        """Which events are preventive maintenances."""
        return np.asarray(self.kind >= 0)


class CovariatePaths(NamedTuple):
    """Stepwise covariates: the value recorded at t holds on (t, next record].

    Attributes
    ----------
    offsets : ndarray of int64, shape (n_systems + 1,)
        System ``i`` owns the rows ``offsets[i]:offsets[i + 1]``.
    time : ndarray of float64
        Age at each record. A system's first value also holds before its first record.
    values : ndarray of float64, shape (n_rows, n_covariates)
        The recorded values.
    names : tuple of str
        Name of each column of `values`.
    """

    offsets: Ints
    time: Floats
    values: Floats
    names: tuple[str, ...]


class Calendar(NamedTuple):
    """What ties ages to dates.

    Attributes
    ----------
    in_service : ndarray of datetime64, shape (n_systems,)
        The date of each system's age 0.
    unit : str
        The unit of the ages, such as ``"days"``.
    """

    in_service: NDArray[np.datetime64]
    unit: str

    @property
    def step(self) -> np.timedelta64:
        """The length of the unit."""
        return np.timedelta64(round(DAYS_PER_UNIT[self.unit] * 86_400), "s")

    def dates(self, ages: ArrayLike) -> NDArray[np.datetime64]:
        """Return the dates, to the second, at which the systems reach these ages."""
        seconds = np.asarray(ages, dtype=float) * (self.step / np.timedelta64(1, "s"))
        return self.in_service + seconds.round().astype("timedelta64[s]")

    def ages(self, date: Any) -> Floats:
        """Return the systems' ages at a date, written as 2024-01-31."""
        instant = pd.Timestamp(pd.to_datetime(date, format="ISO8601", utc=True)).tz_localize(None)
        return (instant.to_datetime64() - self.in_service) / self.step


class Attributes(NamedTuple):
    """Rows of a per-system table, kept apart so that slicing does no pandas work."""

    table: pd.DataFrame
    rows: Ints


def owned(values: Any, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return a read-only array that the caller cannot change: a copy, unless it is one."""
    whole = type(values) is np.ndarray and values.base is None and values.flags.c_contiguous
    if whole and values.dtype == dtype and not values.flags.writeable:
        return values
    copy = np.array(values, dtype=dtype, order="C")
    copy.setflags(write=False)
    return copy


def own_events(events: Events) -> Events:
    """Return a read-only copy with the standard types."""
    return Events(
        owned(events.offsets, np.int64),
        owned(events.time),
        owned(events.kind, np.int32),
        owned(events.cause, np.int32),
        None if events.cost is None else owned(events.cost),
    )


_NO_STEPS = owned(np.empty(0)), owned(np.empty((0, 0)))


def own_paths(paths: CovariatePaths | None, n_systems: int) -> CovariatePaths:
    """Return a read-only copy with the standard types; empty paths for None."""
    if paths is None or not paths.names:
        return CovariatePaths(frozen(np.zeros(n_systems + 1, np.int64), np.int64), *_NO_STEPS, ())
    return CovariatePaths(
        owned(paths.offsets, np.int64), owned(paths.time), owned(paths.values), tuple(paths.names)
    )


def select_events(events: Events, offsets: Ints, rows: Ints | Flags) -> Events:
    """Return the chosen rows, grouped by new offsets."""
    cost = None if events.cost is None else events.cost[rows]
    return Events(offsets, events.time[rows], events.kind[rows], events.cause[rows], cost)


def select_paths(paths: CovariatePaths, offsets: Ints, rows: Ints | Flags) -> CovariatePaths:
    """Return the chosen rows, grouped by new offsets."""
    return CovariatePaths(offsets, paths.time[rows], paths.values[rows], paths.names)


def group_offsets(system: Ints, n_systems: int) -> Ints:
    """Return the offsets that rows have once they are sorted by system."""
    return np.concatenate(([0], np.cumsum(np.bincount(system, minlength=n_systems))))


def repeats_previous(system: Ints, time: Floats) -> Flags:
    """Flag the rows with the same system and time as the row before."""
    same = np.zeros(len(time), dtype=bool)
    same[1:] = (system[1:] == system[:-1]) & (time[1:] == time[:-1])
    return same


def time_order(system: Ints, time: Floats, *tie_breakers: NDArray[Any]) -> Ints:
    """Return the order by system, then time, then each tie breaker."""
    grouped = not np.any(system[1:] < system[:-1])
    order = np.arange(len(system)) if grouped else np.argsort(system, kind="stable")
    owner, age = (system, time) if grouped else (system[order], time[order])
    if np.any((age[1:] < age[:-1]) & (owner[1:] == owner[:-1])):
        # Two plain sorts are several times faster than one lexsort.
        by_time = np.argsort(time)
        order = by_time[np.argsort(system[by_time] * len(time) + np.arange(len(time)))]
        age = time[order]
    if tie_breakers:
        tied = repeats_previous(owner, age)
        tied[:-1] |= tied[1:]
        rows = order[tied]
        order[tied] = rows[np.lexsort([key[rows] for key in (*tie_breakers[::-1], time, system)])]
    return order


def time_moves(system: Ints, time: Floats, *tie_breakers: NDArray[Any]) -> tuple[Any, Ints]:
    """Return the places that `time_order` may change, and their rows. A tidy log has few."""
    if not np.any(system[1:] < system[:-1]):
        tied = np.flatnonzero((time[1:] <= time[:-1]) & (system[1:] == system[:-1]))
        if np.array_equal(time[tied], time[tied + 1]) and len(tied) < len(time) // 16:
            rows = np.union1d(tied, tied + 1)
            return rows, rows[time_order(*(key[rows] for key in (system, time, *tie_breakers)))]
    return slice(None), time_order(system, time, *tie_breakers)


def stopped_by_failure(events: Events, end: Floats, has_end_row: Flags | bool = True) -> Flags:
    """Flag the records that end on a failure, unless by an end row at an age shared by others."""
    stopped = events.offsets[1:] > events.offsets[:-1]
    last = events.offsets[1:][stopped] - 1
    stopped[stopped] = (events.kind[last] == FAILURE) & (events.time[last] == end[stopped])
    if stopped.any():
        ages, own = np.sort(end), end[stopped]
        shared = np.zeros(len(end), bool)
        shared[stopped] = ages.searchsorted(own, "right") - ages.searchsorted(own, "left") > 1
        stopped &= ~(shared & has_end_row)
    return stopped
