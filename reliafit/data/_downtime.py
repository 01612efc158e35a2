"""Reads when each failed system ran again, and joins the failures of one outage."""

import re
from collections.abc import Hashable

import numpy as np

from reliafit._arrays import Floats, Ints, keep_rows, owners
from reliafit.data._clock import DAY, Clock, read_dates
from reliafit.data._dates import holds_dates
from reliafit.data._events import join_failures
from reliafit.data._labels import listing, quote
from reliafit.data._layout import DAYS_PER_UNIT, Events, repeats_previous, time_order
from reliafit.data._log import RESTORED_COLUMN, Log
from reliafit.data._roles import named_unit
from reliafit.data._spans import Spans, running_max, search_within
from reliafit.data._words import FAIL, NOTHING, RESTORED

_HOURS_AND_MINUTES = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")


def read_restorations(log: Log, clock: Clock) -> None:
    """Give each failure row the time at which its system ran again; NaN if that is unknown."""
    table, failed = log.table, log.types == FAIL
    if (column := log.found["restored"]) is not None:
        if clock.dated and not holds_dates(table.frame[column]):
            table.refuse(
                f"Column {quote(column)} holds no dates, but the log has. If it says for how long "
                "systems were down, name it with downtime= in place of restored=."
            )
        restored = read_dates(table, column) if clock.dated else table.numbers(column)
    elif (column := log.found["downtime"]) is not None:
        restored = log.time + _durations(log, column, clock)
    elif (log.types == RESTORED).any():
        restored = _from_rows(log, clock)
    else:
        return
    table.reject(
        failed & (restored < log.time),
        lambda row: (
            f"the system is restored at {clock.show(restored[row])}, before its failure at "
            f"{clock.show(log.time[row])}. Correct one of the two, or leave {quote(column)} blank."
        ),
    )
    if (unknown := failed & np.isnan(restored)).any() and column != RESTORED_COLUMN:
        table.warn(
            f"the failure has no time of restoration. Such failures ({unknown.sum():,} in all) "
            "count, but add no downtime. Fill it in if you can.",
            int(unknown.argmax()),
        )
    log.restored = np.where(failed, restored, np.nan)
    log.types = np.where(log.types == RESTORED, NOTHING, log.types)


def _durations(log: Log, column: Hashable, clock: Clock) -> Floats:
    """Return a column of downtimes on the log's clock, in the unit that its name gives."""
    table, cells = log.table, log.table.frame[column]
    clocked = [_HOURS_AND_MINUTES.fullmatch(str(cell).strip()) for cell in cells.dropna()[:20]]
    own_unit = named_unit(log.found["time"]) if not clock.dated else clock.unit
    unit: str | None
    if cells.dtype.kind == "m":
        values, unit = cells.dt.total_seconds().to_numpy(float, na_value=np.nan), "seconds"
    elif clocked and all(clocked):
        parts = cells.astype(str).str.strip().str.extract(f"^{_HOURS_AND_MINUTES.pattern}$")
        table.reject(
            (parts[0].isna() & cells.notna()).to_numpy(),
            f"{quote(column)} is not written as hours:minutes, as the others are. Correct it.",
        )
        values, unit = parts.fillna({2: "0"}).to_numpy(float) @ [3600, 60, 1], "seconds"
    else:
        short = re.search(r"(?i)(?:^|[\W_])(h|min)s?\W*$", str(column))
        values, unit = table.numbers(column), named_unit(column)
        unit = unit or ({"h": "hours", "min": "minutes"}[short[1].lower()] if short else None)
    table.reject(values < 0, f"{quote(column)} is negative. Correct it, or leave it blank.")
    if unit not in DAYS_PER_UNIT or own_unit not in DAYS_PER_UNIT:
        if clock.dated:
            table.notes.append(f"{quote(column)} is in {clock.unit}, as its name gives no unit")
        return values * clock.step
    table.notes.append(f"{quote(column)} is in {unit}")
    return values * DAYS_PER_UNIT[unit] * (DAY if clock.dated else 1 / DAYS_PER_UNIT[own_unit])


def _from_rows(log: Log, clock: Clock) -> Floats:
    """Pair each failure with its system's next row of restoration."""
    rows = np.flatnonzero((log.types == FAIL) | (log.types == RESTORED))
    rows = rows[time_order(log.system[rows], log.time[rows], log.types[rows])]
    system, time, up = log.system[rows], log.time[rows], log.types[rows] == RESTORED
    # A system that is down, and fails at the instant at which it is restored, was restored first.
    same_system = np.diff(system, prepend=-1) == 0
    swap = np.flatnonzero(up & repeats_previous(system, time) & np.roll(~up & same_system, 1))
    swap = swap[~up[swap - 2] & (time[swap - 2] < time[swap])]
    for column in rows, up:
        column[swap - 1], column[swap] = column[swap], column[swap - 1]
    stray = up & ~(same_system & (~np.roll(up, 1) | (time == np.roll(time, 1))))
    log.table.reject(
        np.isin(np.arange(len(log.time)), rows[stray]),
        lambda row: (
            f"the system is restored at {clock.show(log.time[row])}, but no failure comes before "
            "that restoration. Add the failure, or remove the row."
        ),
    )
    following = -running_max(system[::-1], np.where(up, -time, -np.inf)[::-1])[::-1]
    # One failure after the last restoration is still under repair. Several lack their rows.
    open_ended = np.bincount(system[np.isinf(following)], minlength=len(log.table.ids))
    has_rows = np.bincount(system[up], minlength=len(open_ended)) > 0
    following[np.isinf(following) & (open_ended > 1)[system]] = np.nan
    if (silent := (open_ended == 1) & ~has_rows).any():
        log.table.warn(
            f"System {listing(log.table.ids[silent])} fails and is never restored, so it is taken "
            "as down until its record ends. If it ran again, add that row."
        )
    restored = np.full(len(log.time), np.nan)
    restored[rows] = following
    return restored


def join_outages(events: Events, down: Spans) -> tuple[Events, int]:
    """Join each failure that comes while its system is down into the one that stopped it."""
    failures = np.flatnonzero(events.is_failure)
    system, time = owners(events.offsets)[failures], events.time[failures]
    reached = np.append(running_max(down.system, down.stop), -np.inf)
    tied = repeats_previous(system, time)
    before, including = (
        search_within(down.offsets, down.start, system, time, side) for side in ("left", "right")
    )
    row = np.where(tied, including, before) - 1
    joins = np.zeros(len(events.time), bool)
    joins[failures] = (row >= down.offsets[system]) & (time < reached[row])
    return join_failures(events, joins), int(joins.sum())


def outages(events: Events, down: Spans, end: Floats) -> Spans:
    """Return a stretch from each incident to its latest restoration; infinite if past the end."""
    failed = events.is_failure
    offsets, time = keep_rows(events.offsets, failed), events.time[failed]
    incident = search_within(offsets, time, down.system, down.start, "right") - 1
    stop = np.full(len(time), np.nan)
    counted = incident >= offsets[down.system]
    np.fmax.at(stop, incident[counted], down.stop[counted])
    stop[stop > end[owners(offsets)]] = np.inf
    known = ~np.isnan(stop)
    return Spans(keep_rows(offsets, known), time[known], stop[known])


def failure_rows(events: Events, down: Spans) -> Ints:
    """Return the row of the failure with which each outage starts."""
    failed = events.is_failure
    offsets, time = keep_rows(events.offsets, failed), events.time[failed]
    return np.flatnonzero(failed)[
        search_within(offsets, time, down.system, down.start, "right") - 1
    ]


def restorations(events: Events, down: Spans) -> Floats:
    """Return the age at which the system ran again after each event; NaN if it has no outage."""
    restored = np.full(len(events.time), np.nan)
    restored[failure_rows(events, down)] = down.stop
    return restored
