"""Finds the gaps in a system's observation, from its entry and end rows."""

import numpy as np

from reliafit._arrays import Flags, Floats, Ints
from reliafit.data._clock import Clock
from reliafit.data._labels import encode
from reliafit.data._layout import repeats_previous, time_order
from reliafit.data._log import Log
from reliafit.data._spans import Spans, inside, spans_of
from reliafit.data._words import END, ENTRY, FAIL, IN_SERVICE, NOTHING, RETIRED


def read_starts_as_entries(log: Log) -> None:
    """Take the word "start" for an entry if a system has it at several times."""
    if not (rows := log.types == IN_SERVICE).any():
        return
    codes, words = encode(log.table.frame[log.found["event"]])
    rows &= np.array([*(word.casefold() == "start" for word in words), False])[codes]
    if np.bincount(log.system[_distinct(log, rows)], minlength=1).max() > 1:
        log.types = np.where(rows, ENTRY, log.types)
        log.table.notes.append("a system starts several times, so each start is an entry")


def _distinct(log: Log, chosen: Flags) -> Ints:
    """Return one of the chosen rows for each system and time, in their order."""
    rows = np.flatnonzero(chosen)
    rows = rows[time_order(log.system[rows], log.time[rows])]
    return rows[~repeats_previous(log.system[rows], log.time[rows])]


def _ranks(system: Ints) -> Ints:
    return np.arange(len(system)) - system.searchsorted(system)


def read_windows(log: Log, clock: Clock) -> Spans | None:
    """Return the gaps, on the log's clock. Afterwards a system has one entry and one end at most.

    A system's first window may lack its entry, or its last window its end.
    """
    if not (is_entry := log.types == ENTRY).any():
        return None
    n, is_end = len(log.table.ids), log.types == END
    entries, ends = _distinct(log, is_entry), _distinct(log, is_end)
    of_entry, of_end = log.system[entries], log.system[ends]
    n_entries, n_ends = np.bincount(of_entry, minlength=n), np.bincount(of_end, minlength=n)
    first_entry, first_end = np.full(n, np.inf), np.full(n, np.inf)
    np.minimum.at(first_entry, of_entry, log.time[entries])
    np.minimum.at(first_end, of_end, log.time[ends])
    retires = np.bincount(log.system[log.types == RETIRED], minlength=n) > 0
    from_new = (n_entries > 0) & (n_ends + retires > n_entries) & (first_end < first_entry)
    n_gaps = n_entries + from_new - 1
    # Any other count of rows is left for the check of single windows, which explains it.
    n_gaps[(n_ends != n_gaps) & (n_ends != n_gaps + 1)] = 0
    if not (n_gaps > 0).any():
        return None
    closing = ends[_ranks(of_end) < n_gaps[of_end]]
    opening = entries[(_ranks(of_entry) >= 1 - from_new[of_entry]) & (n_gaps[of_entry] > 0)]
    system, start, stop = log.system[closing], log.time[closing], log.time[opening]
    reject_overlaps(log, opening, stop, start, clock)
    previous = np.where(_ranks(system) > 0, np.roll(stop, 1), first_entry[system])
    backwards = (start < previous) & ~((_ranks(system) == 0) & from_new[system])
    log.table.reject(
        np.isin(np.arange(len(log.time)), closing[backwards]),
        "this end follows another end, with no entry between them. Add the entry, or remove one.",
    )
    gaps = spans_of(system, start, stop, n)
    last_start = np.full(n, -np.inf)
    last_start[system] = start
    inner_entry = is_entry & ((log.time > first_entry[log.system]) | from_new[log.system])
    inner = (inner_entry & (n_gaps[log.system] > 0)) | (
        is_end & (log.time <= last_start[log.system])
    )
    log.types = np.where(inner, NOTHING, log.types)
    log.table.reject(
        (log.types == FAIL) & inside(gaps, log.system, log.time),
        lambda row: (
            f"the failure at {clock.show(log.time[row])} lies between two windows of observation. "
            "Correct the entry and end rows, or remove the failure."
        ),
    )
    return gaps


def reject_overlaps(log: Log, rows: Ints, start: Floats, previous: Floats, clock: Clock) -> None:
    """Refuse a row that starts a stretch of observation before the previous one has stopped."""
    bad, times = np.zeros(len(log.time), bool), np.empty((len(log.time), 2))
    bad[rows], times[rows] = start < previous, np.column_stack([start, previous])
    log.table.reject(
        bad,
        lambda row: (
            f"observation starts at {clock.show(times[row, 0])}, but the stretch before it stops "
            f"only at {clock.show(times[row, 1])}. A system's windows and intervals must not "
            "overlap. Correct one of the two."
        ),
    )
