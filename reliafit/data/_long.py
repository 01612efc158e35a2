"""Checks a table with a row per event, and turns it into the arguments of `Histories`."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Codes, Flags, Floats, Ints
from reliafit.data._ages import read_ages
from reliafit.data._dates import join_clock
from reliafit.data._doubts import check_kinds_have_events, check_rivals, check_systems
from reliafit.data._labels import encode, listing, quote
from reliafit.data._layout import Events, group_offsets, stopped_by_failure, time_order
from reliafit.data._roles import plain_name
from reliafit.data._table import Table, warn
from reliafit.data._words import END, ENTRY, FAIL, PM, read_events

MAX_COUNT = 10_000_000
STOP_COLUMN = "failure_stopped"

COLUMNS = ("system", "time", "event", "cause", "kind", "cost", "count")
_UNKNOWN_CAUSES = ("*", "?")
_INVERTED = (
    " If the 0/1 flags are inverted, swap them with event_map, as in {0: 'failure', 1: 'end'}."
)


@dataclass(frozen=True)
class Details:
    """The optional columns that describe an event."""

    cause: Hashable
    kind: Hashable
    cost: Hashable
    count: Hashable = None


def claim_details(table: Table, **names: Hashable) -> Details:
    """Find the optional columns."""
    return Details(**{role: table.claim(role, name) for role, name in names.items()})


def parse_long(
    table: Table,
    *,
    event_map: Mapping[Any, str] | None = None,
    max_count: int = MAX_COUNT,
    gaps: bool | None = None,
    in_service: Any = "in_service",
    unit: str | None = None,
    dayfirst: bool | None = None,
    systems: Table | None = None,
    **columns: Hashable,
) -> dict[str, Any]:
    """Return the constructor arguments for a long table; a role's column defaults to its name."""
    if unknown := sorted(columns.keys() - COLUMNS):
        raise TypeError(f"Unknown option {listing(unknown)}. The columns are {listing(COLUMNS)}.")
    names: dict[str, Hashable] = {role: columns.get(role, role) for role in COLUMNS}
    join_clock(table, names["time"])
    found = table.claim_all(names, required="time")
    if names["event"] is not None:
        check_kinds_have_events(table, found)
    details = Details(*(found[role] for role in ("cause", "kind", "cost", "count")))
    stop_column = table.claim(STOP_COLUMN, STOP_COLUMN)
    absent = {"system": "all rows belong to one system", "event": "every row is a failure"}
    assumed = {r: text for r, text in absent.items() if found[r] is None and names[r] is not None}
    table.notes += assumed.values()

    table.identify(found["system"])
    types, flags = read_events(table, found["event"], event_map)
    dates = {"in_service": in_service, "dayfirst": dayfirst, "systems": systems}
    ages, calendar = read_ages(
        table, found["time"], types, named=names["time"] != "time", gaps=gaps, unit=unit, **dates
    )
    entry, end, has_end_row = _windows(table, ages, types, flags)
    parts = assemble(table, ages, types, details, max_count)
    stopped = stopped_by_failure(parts["events"], end, has_end_row)
    if stop_column is not None:
        stopped[table.system[table.numbers(stop_column) == 0]] = False

    check_systems(table, found["system"], names["system"] == "system", has_end_row)
    for role in ("system", "time"):
        if role not in columns and plain_name(found[role]) == role:
            check_rivals(table, role, found[role], parts["ignored_columns"])
    for role, meaning in assumed.items() if parts["ignored_columns"] else ():
        warn(
            f"{table.prefix}There is no column {role!r}, so {meaning}. If one of "
            f"{listing(parts['ignored_columns'])} is that column, name it with {role}=; otherwise "
            f"pass {role}=None."
        )
    windows = {"entry": entry, "end": end, "failure_stopped": stopped}
    return parts | windows | {"calendar": calendar, "reading": table.reading()}


def _latest(table: Table, ages: Floats, rows: Ints | slice) -> Floats:
    """Return each system's greatest age among these rows; -inf if it has none."""
    latest = np.full(len(table.ids), -np.inf)
    np.maximum.at(latest, table.system[rows], ages[rows])
    return latest


def _boundary(table: Table, ages: Floats, chosen: Flags, name: str, hint: str = "") -> Floats:
    """Return the one age at which each system has an entry row, or an end row."""
    rows, different = chosen.nonzero()[0], np.zeros(len(ages), bool)
    boundary = _latest(table, ages, rows)
    different[rows] = ages[rows] != boundary[table.system[rows]]
    table.reject(
        different,
        lambda row: (
            f"there are two different {name}, at {ages[row]:.15g} and "
            f"{boundary[table.system[row]]:.15g}. Keep one per system.{hint}"
        ),
    )
    return boundary


def _windows(table: Table, ages: Floats, types: Ints, flags: bool) -> tuple[Floats, Floats, Flags]:
    """Return each system's entry and end, and whether it has an end row."""
    system, hint = table.system, _INVERTED if flags else ""
    entry = np.maximum(_boundary(table, ages, types == ENTRY, "entries"), 0.0)
    end = _boundary(table, ages, types == END, "ends", hint)
    if flags:
        several = np.bincount(system[types == END], minlength=len(end)) > 1
        table.reject(several[system] & (types == END), f"there are several ends. Keep one.{hint}")
    has_end_row = end >= 0
    if not has_end_row.all():
        end = np.where(has_end_row, end, _latest(table, ages, slice(None)))
    table.reject(
        ages > end[system],
        lambda row: (
            f"the event at {ages[row]:.15g} is after the end of observation at "
            f"{end[system[row]]:.15g}. Correct one of the two; times are cumulative ages.{hint}"
        ),
    )
    table.reject(
        (types == FAIL) & (ages < (entry[system] if entry.any() else 0.0)),
        lambda row: (
            f"the failure at {ages[row]:.15g} is before the entry at {entry[system[row]]:.15g}. "
            "Move the entry earlier, or remove the failure."
        ),
    )
    return entry, end, has_end_row


def _copies(table: Table, column: Hashable, types: Ints, max_count: int) -> Ints | Flags:
    """Return the number of events that each row stands for; flags if no row is more than one."""
    copies = (types == FAIL) | (types == PM)
    if column is None:
        return copies
    counts, failure, name = table.numbers(column), types == FAIL, quote(column)
    if np.isnan(counts).all():
        return copies
    table.reject(
        failure & ~((counts >= 0) & (counts == np.floor(counts))),
        f"{name} must be a whole number of failures, 0 or more. Correct it, or pass count=None.",
    )
    table.reject(
        ~failure & ~(np.isnan(counts) | (counts == 0) | (counts == 1)),
        f"{name} counts tied failures, but this row is not a failure. Write a row for each PM "
        "and each system's end, or pass count=None.",
    )
    added = np.where(failure, np.clip(counts - 1, 0, max_count + 1), 0)
    if added.sum() > max_count:
        table.reject(
            np.arange(len(added)) == added.argmax(),
            f"{name} would add more than {max_count:,} failures to the table. Correct it, or "
            "raise max_count.",
        )
    return np.where(failure, counts, copies).astype(np.int64)


def _codes(
    table: Table, column: Hashable, chosen: Flags, default: str, blanks: tuple[str, ...] = ()
) -> tuple[Codes, tuple[str, ...], Flags]:
    """Return the chosen rows' codes (-1 elsewhere), the labels, and the rows given the default."""
    if column is None:
        return chosen.astype(np.int32) - 1, (default,) * bool(chosen.any()), chosen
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
    codes, causes, missing = _codes(table, column, failure, "unknown", _UNKNOWN_CAUSES)
    if np.array_equal(missing, failure):
        return np.full(len(failure), -1, np.int32), ()
    if missing.any():
        warn(
            f"{table.place(int(missing.argmax()))}: the cause is missing. Such failures "
            f"({missing.sum()} in all) were given the cause 'unknown'. Fill in column "
            f"{quote(column)}, or pass cause=None to ignore causes."
        )
    return codes, causes


def _costs(table: Table, column: Hashable, copies: Ints | Flags) -> Floats | None:
    """Return each row's cost, shared equally among the events that it stands for."""
    cost, name = table.numbers(column), quote(column)
    if np.isnan(cost).all():
        return None
    table.reject(np.isinf(cost), f"{name} is infinite. Correct it or leave it blank.")
    lost = (copies == 0) & (np.abs(cost) > 0)
    if lost.any():
        warn(
            f"{table.place(int(lost.argmax()))}: {name} is ignored on rows that are neither a "
            f"failure nor a PM ({lost.sum()} in all). Move it to an event if it should count."
        )
    return cost / np.maximum(copies, 1)


def assemble(
    table: Table, ages: Floats, types: Ints, details: Details, max_count: int = MAX_COUNT
) -> dict[str, Any]:
    """Return the constructor arguments that do not concern the observation windows."""
    copies = _copies(table, details.count, types, max_count)
    cause, causes = _causes(table, details.cause, (types == FAIL) & (copies > 0))
    kind, pm_kinds, _ = _codes(table, details.kind, types == PM, "pm")  # -1 marks a failure
    cost = None if details.cost is None else _costs(table, details.cost, copies)

    order = time_order(table.system, ages, kind, cause, *([] if cost is None else [cost]))
    rows = order.repeat(copies[order])
    offsets = group_offsets(table.system[rows], len(table.ids))
    events = Events(
        offsets, ages[rows], kind[rows], cause[rows], None if cost is None else cost[rows]
    )
    attributes, ignored = table.split_extras()
    return {
        "events": events,
        "ids": table.ids,
        "causes": causes,
        "pm_kinds": pm_kinds,
        "attributes": attributes,
        "ignored_columns": ignored,
    }
