"""Turns the rows of a log into the flat arrays of events."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reliafit._arrays import Codes, Flags, Floats, Ints, keep_rows, owners
from reliafit.data._labels import encode, match, quote
from reliafit.data._layout import Events, select_events, time_moves
from reliafit.data._log import Log
from reliafit.data._table import Table
from reliafit.data._words import END, FAIL, PM, RETIRED
from reliafit.exceptions import DataError

MAX_COUNT = 10_000_000
_UNKNOWN_CAUSES = ("*", "?")


class Rows(NamedTuple):
    """A log's rows, each of which stands for `copies` events. A kind of -1 marks a failure."""

    system: Ints
    age: Floats
    copies: Ints | Flags
    kind: Codes
    cause: Codes
    cost: Floats | None
    pm_kinds: tuple[str, ...]
    causes: tuple[str, ...]


def read_counts(log: Log, max_count: int) -> tuple[Ints | Flags, Ints | None]:
    """Return the events that each row stands for, and the systems that each id does, if not one."""
    table, column, failure = log.table, log.found["count"], log.types == FAIL
    copies = failure | (log.types == PM)
    if column is None or (np.isnan(counts := table.numbers(column)).all() and not log.holds_counts):
        return copies, None
    name, whole = quote(column), (counts >= 0) & (counts == np.floor(counts))
    table.reject(
        failure & ~whole,
        f"{name} must be a whole number of failures, 0 or more. Correct it"
        + ("." if log.holds_counts else ", or pass count=None."),
    )
    alone = np.bincount(log.system[copies], minlength=len(table.ids))[log.system] == 0
    group = np.isin(log.types, (END, RETIRED)) & whole & (counts > 1) & alone & table.has_ids
    table.reject(
        ~(failure | group | np.isnan(counts) | (counts == 0) | (counts == 1)),
        f"{name} counts tied failures, or like systems that never failed, but this row is not a "
        "failure, nor the only row of its id. Write a row for each PM and each system's end, or "
        "pass count=None.",
    )
    added = np.where(failure | group, np.clip(counts - 1, 0, max_count + 1), 0)
    if added.sum() > max_count:
        table.reject(
            np.arange(len(added)) == added.argmax(),
            f"{name} would add more than {max_count:,} failures or systems to the table. Correct "
            "it, or raise max_count=.",
        )
    sizes = None
    if group.any():
        sizes = np.ones(len(table.ids), np.int64)
        sizes[log.system[group]] = counts[group]
        table.notes.append(f"{name} on an end row is a number of systems")
    return np.where(failure, counts, copies).astype(np.int64), sizes


def _codes(
    table: Table, column: Hashable, chosen: Flags, default: str, blanks: tuple[str, ...] = ()
) -> tuple[Codes, tuple[str, ...], Flags]:
    """Return the chosen rows' codes (-1 elsewhere), the labels, and the rows given the default."""
    if column is None:
        return np.subtract(chosen, 1, dtype=np.int32), (default,) * bool(chosen.any()), chosen
    found, labels = table.labels(table.frame[column][chosen])
    defaulted = np.zeros(len(chosen), bool)
    blank = np.append(np.isin(labels, blanks), True)
    defaulted[chosen] = blank[found]
    if defaulted.any():
        merged, labels = encode(pd.Series(np.where(blank, default, np.append(labels, default))))
        found = merged[found]
    codes = np.full(len(chosen), -1, np.int32)
    codes[chosen] = found
    return codes, tuple(labels), defaulted


def _causes(table: Table, column: Hashable, failure: Flags) -> tuple[Codes, tuple[str, ...]]:
    if column is not None:
        codes, causes, missing = _codes(table, column, failure, "unknown", _UNKNOWN_CAUSES)
    if column is None or np.array_equal(missing, failure):
        return np.full(len(failure), -1, np.int32), ()
    if missing.any():
        table.warn(
            f"the cause is missing. Such failures ({missing.sum()} in all) were given the cause "
            f"'unknown'. Fill in column {quote(column)}, or pass cause=None to ignore causes.",
            int(missing.argmax()),
        )
    return codes, causes


def _readable_costs(log: Log, column: Hashable) -> Floats:
    """Return the costs. A bad cell is an error only in a column that the user asked for."""
    table = log.table
    try:
        return table.numbers(column)
    except DataError as error:
        if not log.is_guessed("cost") or (rows := getattr(error, "rows", None)) is None:
            raise
        bad = np.isin(table.positions, rows)
    rest, costs = table.copy(), np.full(len(bad), np.nan)
    rest.leave_out(bad, None)
    costs[~bad] = rest.numbers(column)
    table.warn(
        f"{quote(table.frame[column].iloc[bad.argmax()])} in column {quote(column)} is not a "
        f"number. Such costs ({bad.sum():,} in all) count as not recorded. Check the row, whose "
        "cells may have shifted, or pass cost=None.",
        int(bad.argmax()),
    )
    return costs


def _costs(log: Log, copies: Ints | Flags) -> Floats | None:
    """Return each row's cost, shared equally among the events that it stands for."""
    table, column = log.table, log.found["cost"]
    if column is None or np.isnan(cost := _readable_costs(log, column)).all():
        return None
    name = quote(column)
    table.reject(np.isinf(cost), f"{name} is infinite. Correct it or leave it blank.")
    if (lost := (copies == 0) & (np.abs(cost) > 0)).any():
        table.warn(
            f"{name} is ignored on rows that are neither a failure nor a PM ({lost.sum()} in "
            "all). Move it to an event if it should count.",
            int(lost.argmax()),
        )
    return cost / np.maximum(copies, 1)


def describe_rows(log: Log, ages: Floats, copies: Any) -> Rows:
    """Return the rows with their causes, kinds and costs."""
    table, found = log.table, log.found
    cause, causes = _causes(table, found["cause"], (log.types == FAIL) & copies.astype(bool))
    kind, pm_kinds, _ = _codes(table, found["kind"], log.types == PM, "pm")
    cost = _costs(log, copies)
    return Rows(log.system, ages, copies, kind, cause, cost, pm_kinds, causes)


def with_pm(rows: Rows, pm: Rows) -> Rows:
    """Return a log's rows followed by those of its PM table."""
    both = rows, pm
    kinds = encode(pd.Series([*rows.pm_kinds, *pm.pm_kinds], dtype=object))[1]
    recoded = [np.append(match(np.array(r.pm_kinds, object), kinds), -1)[r.kind] for r in both]
    costs = [np.full(len(r.age), np.nan) if r.cost is None else r.cost for r in both]
    copies: Any = np.concatenate([r.copies for r in both])
    return Rows(
        np.concatenate([r.system for r in both]),
        np.concatenate([r.age for r in both]),
        copies,
        np.concatenate(recoded).astype(np.int32),
        np.concatenate([r.cause for r in both]),
        None if rows.cost is None and pm.cost is None else np.concatenate(costs),
        tuple(kinds),
        rows.causes,
    )


def sorted_events(rows: Rows, n_systems: int) -> Events:
    """Return the events, in an order that does not depend on that of the rows."""
    system, age, copies, kind, cause, cost = rows[:6]
    events = Events(np.empty(0, np.int64), age, kind, cause, cost)
    kept = np.flatnonzero(copies) if copies.dtype == bool else np.arange(len(age)).repeat(copies)
    system, events = system.take(kept), select_events(events, events.offsets, kept)
    columns: list[Any] = [column for column in events[1:] if column is not None]
    moved, source = time_moves(system, *columns)
    for column in system, *columns:
        column[moved] = column[source]
        column.setflags(write=False)  # Then `Histories` need not copy it.
    return events._replace(offsets=system.searchsorted(np.arange(n_systems + 1)))


def follows_within(events: Events, span: float) -> Flags:
    """Flag the failures that come less than `span` after their system's previous failure."""
    failures = np.flatnonzero(events.is_failure)
    system, age = owners(events.offsets)[failures], events.time[failures]
    # Ages are rounded, and a gap of exactly `span` must not count as less.
    close = np.diff(age) < span - 4 * np.spacing(age[1:])
    follows = np.zeros(len(events.time), bool)
    follows[failures[1:]] = close & (system[1:] == system[:-1])
    return follows


def merge_incidents(events: Events, span: float) -> tuple[Events, int]:
    """Join each run of failures into its first, which takes their costs. Count those joined."""
    joins = follows_within(events, span)
    return join_failures(events, joins), int(joins.sum())


def join_failures(events: Events, joins: Flags) -> Events:
    """Leave out the flagged failures, and add their costs to the last one before them."""
    if events.cost is not None:
        failure, row = events.is_failure, np.arange(len(joins))
        incident = np.where(joins, np.maximum.accumulate(np.where(failure & ~joins, row, 0)), row)
        total: Any = pd.Series(events.cost).groupby(incident).transform("sum", min_count=1)
        events = events._replace(cost=total.to_numpy())
    return select_events(events, keep_rows(events.offsets, ~joins), ~joins)
