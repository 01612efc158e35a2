"""Builds, merges and cuts the stepwise paths of time-dependent covariates."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from reliafit._arrays import Flags, Floats, keep_rows, owners, take_groups
from reliafit.data._clock import Clock, as_times
from reliafit.data._dates import day_first, holds_dates
from reliafit.data._labels import as_text, listing, match, quote
from reliafit.data._layout import (
    Calendar,
    CovariatePaths,
    group_offsets,
    repeats_previous,
    select_paths,
    time_order,
)
from reliafit.data._roles import named_unit
from reliafit.data._table import Table, warn
from reliafit.data._times import complete_dates
from reliafit.exceptions import DataError

Fill = Literal["first"] | float | Mapping[str, float] | None


def claim_covariates(table: Table, names: Sequence[Hashable], option: str) -> list[Hashable]:
    """Find the named columns; a single string is one name."""
    wanted = [names] if isinstance(names, str) else list(names)
    return [table.claim(option, name, required=True) for name in wanted]


def table_paths(
    table: Table, time: Floats, columns: list[Hashable], used: Flags | None = None
) -> CovariatePaths:
    """Return a path for each system of the table."""
    values = np.column_stack([table.finite(column) for column in columns])
    order = time_order(table.system, time)
    if used is not None:
        order = order[used[order]]
    repeated = repeats_previous(table.system[order], time[order])
    at = np.flatnonzero(repeated)
    conflict = np.zeros(len(time), bool)
    conflict[order[at]] = (values[order[at]] != values[order[at - 1]]).any(axis=1)
    table.reject(
        conflict,
        lambda row: f"another row gives different values at time {time[row]:.15g}. Keep one.",
    )
    rows = order[~repeated]
    offsets = group_offsets(table.system[rows], len(table.ids))
    return CovariatePaths(offsets, time[rows], values[rows], tuple(map(str, columns)))


def parse_paths(
    table: Table,
    ids: NDArray[Any],
    entry: Floats,
    *,
    system: Any,
    time: Hashable,
    columns: Sequence[Hashable] | None,
    fill: Fill,
    calendar: Calendar | None,
    dayfirst: tuple[bool | None, bool | None],
) -> CovariatePaths:
    """Return a path for each of `ids` that starts no later than its entry.

    `dayfirst` holds the order of dates that was stated for this table, and that of the log.
    """
    if isinstance(system, list):
        system_column: Any = [table.claim("system", part, required=True) for part in system]
        time_column = table.claim("time", time, required=True)
    else:
        found = table.claim_all({"system": system, "time": time}, required="time")
        system_column, time_column = found["system"], found["time"]
    table.identify(system_column)
    names = table.unclaimed if columns is None else claim_covariates(table, columns, "columns")
    if not names:
        table.refuse("The table has no covariate. Add a column beside the system and the time.")
    source = np.zeros(len(ids), np.int64) if system_column is None else match(ids, table.ids)
    dated = holds_dates(table.frame[time_column])
    if not dated and calendar and (unit := named_unit(time_column)) not in (None, calendar.unit):
        table.refuse(
            f"Column {quote(time_column)} counts {unit}, but the log's dates became ages in "
            f"{calendar.unit}. Give the readings by date, or read the log with another unit=."
        )
    if system is not None and system_column is None and len(ids) > 1:
        _warn_of_ids(table, names, ids)
    times = _dates(table, time_column, calendar, *dayfirst) if dated else table.ages(time_column)
    try:
        paths = table_paths(table, times, names)
    except DataError as error:
        hint = " To use only some columns, list them in columns=." * (len(names) > 1)
        raise DataError(f"{error}{hint}") from None

    # An absent system takes an empty group, added after the others.
    source[source < 0] = len(table.ids)
    offsets = np.append(paths.offsets, paths.offsets[-1])
    paths = select_paths(paths, *take_groups(offsets, source))
    if dated and calendar is not None:
        paths = paths_by_age(paths, as_times(calendar.in_service), Clock(calendar.unit).step)
    paths = _fill_start(paths, ids, entry, fill)
    unused = np.setdiff1d(np.arange(len(table.ids)), source)
    if system_column is not None and len(unused):
        warn(
            "The covariate rows of systems that are not in the histories were left out: "
            f"{listing(table.ids[unused])}. Check the ids, or remove these rows."
        )
    return paths


def _warn_of_ids(table: Table, names: Sequence[Hashable], ids: NDArray[Any]) -> None:
    for name in names:
        if set(as_text(np.asarray(table.frame[name].unique(), object))) == set(as_text(ids)):
            warn(
                f"{table.prefix}Column {quote(name)} holds the ids of the systems, but was taken "
                "for a covariate that they share. Name it with system=, or pass system=None."
            )


def _dates(
    table: Table,
    column: Hashable,
    calendar: Calendar | None,
    stated: bool | None,
    of_log: bool | None,
) -> Floats:
    if calendar is None:
        table.refuse(
            f"Column {quote(column)} holds dates, but the log has none to count ages from. Give "
            "the readings by age, or read the log from dates too."
        )
    try:
        table.dayfirst = day_first([(table, column)], stated)
    except DataError:
        if of_log is None:
            raise
        table.dayfirst = of_log
        table.notes.append("day and month are in the log's order")
    return complete_dates(table, column)


def paths_by_age(paths: CovariatePaths, origin: Floats, step: float) -> CovariatePaths:
    """Count from each system's origin. Of the readings before it, the last holds at age 0."""
    system = owners(paths.offsets)
    ages = np.maximum((paths.time - origin[system]) / step, 0.0)
    keep = ~np.roll(repeats_previous(system, ages), -1)
    return select_paths(paths._replace(time=ages), keep_rows(paths.offsets, keep), keep)


def _fill_values(fill: Any, names: tuple[str, ...]) -> Floats:
    values = [fill.get(name) if isinstance(fill, Mapping) else fill for name in names]
    if not all(isinstance(v, int | float | np.number) and np.isfinite(v) for v in values):
        raise ValueError(
            f"fill must be 'first', a finite number, or a dict with one for each of "
            f"{listing(names)}; got {fill!r}."
        )
    return np.array(values, dtype=float)


def _fill_start(
    paths: CovariatePaths, ids: NDArray[Any], entry: Floats, fill: Fill
) -> CovariatePaths:
    """Add a row at age 0 to each path that starts after its system's entry."""
    constant = None if fill is None or fill == "first" else _fill_values(fill, paths.names)
    first, empty = paths.offsets[:-1], np.diff(paths.offsets) == 0
    start = np.where(empty, np.inf, np.append(paths.time, np.inf)[first])
    late = start > entry
    if constant is None and empty.any():
        raise DataError(
            f"There is no covariate row for system {listing(ids[empty])}. Check the ids, which "
            "are matched by their text, or give the value to assume with fill=<number>."
        )
    if fill is None and late.any():
        i = late.argmax()
        raise DataError(
            f"The covariates of system {quote(ids[i])} start at {start[i]:.15g}, after its "
            f"observation does at {entry[i]:.15g} ({late.sum()} of {len(ids)} systems start late). "
            "Pass fill='first' to extend the first value back, or "
            "fill=<number> to assume that value."
        )
    at = first[late]
    return CovariatePaths(
        paths.offsets + np.concatenate(([0], np.cumsum(late))),
        np.insert(paths.time, at, 0.0),
        np.insert(paths.values, at, paths.values[at] if constant is None else constant, axis=0),
        paths.names,
    )


def merge_paths(old: CovariatePaths, new: CovariatePaths) -> CovariatePaths:
    """Return both sets of columns on the union of their times; a new column replaces its name."""
    names = tuple(dict.fromkeys(old.names + new.names))
    if len(names) == len(new.names):
        return new._replace(values=new.values[:, [*map(new.names.index, names)]], names=names)
    system = np.concatenate([owners(old.offsets), owners(new.offsets)])
    time = np.concatenate([old.time, new.time])
    order = time_order(system, time)
    system, time, is_old = system[order], time[order], order < len(old.time)
    keep = ~np.roll(repeats_previous(system, time), -1)

    values = np.empty((np.count_nonzero(keep), len(names)))
    for paths, own in ((old, is_old), (new, ~is_old)):
        current = np.maximum(np.cumsum(own) - 1, paths.offsets[system])[keep]
        values[:, [*map(names.index, paths.names)]] = paths.values[current]
    offsets = group_offsets(system[keep], len(old.offsets) - 1)
    return CovariatePaths(offsets, time[keep], values, names)


def truncate_paths(paths: CovariatePaths, limit: Floats) -> CovariatePaths:
    """Drop the rows after each system's limit, but for its first, which moves to the limit."""
    if not paths.names:
        return paths
    row_limit = limit[owners(paths.offsets)]
    keep = paths.time <= row_limit
    keep[paths.offsets[:-1]] = True
    clipped = paths._replace(time=np.minimum(paths.time, row_limit))
    return select_paths(clipped, keep_rows(paths.offsets, keep), keep)
