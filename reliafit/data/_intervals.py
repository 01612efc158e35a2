"""Start/stop rows, as in R's survival package."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints
from reliafit.data._clock import DAY, Clock
from reliafit.data._covariates import table_paths
from reliafit.data._labels import quote
from reliafit.data._layout import CovariatePaths, time_order
from reliafit.data._log import Log
from reliafit.data._roles import stem
from reliafit.data._spans import Spans, spans_of
from reliafit.data._times import complete_dates
from reliafit.data._windows import reject_overlaps
from reliafit.data._words import END, FAIL, IGNORE, NOTHING, meanings_of


class Intervals(NamedTuple):
    """Each system's first start, its gaps and its covariates, on the log's clock."""

    entry: Floats
    gaps: Spans
    paths: CovariatePaths | None


def read_intervals(log: Log, covariates: Sequence[Hashable], clock: Clock) -> Intervals:
    """Check that no intervals overlap. Afterwards only a system's last row can be its end."""
    table, stops, column = log.table, log.time, log.found["start"]
    starts = complete_dates(table, column) if clock.dated else table.ages(column)
    table.reject(stops < starts, "the interval stops before it starts. Correct one of the two.")

    order = time_order(log.system, starts, stops, log.types)
    changes = np.flatnonzero(np.diff(log.system[order])) + 1
    first, last = order[np.append(0, changes)], order[np.append(changes - 1, -1)]
    previous = np.empty(len(order))
    previous[order] = np.roll(stops[order], 1)
    previous[first] = starts[first]
    if log.holds_counts:
        previous += _whole_last_days(log, starts, previous, first, clock)
        table.reject(log.time == starts, "the period has no length. Correct its start or stop.")
        log.period_start, stops = starts, log.time
        table.notes.append("each row counts the failures of a period")
    reject_overlaps(log, np.arange(len(starts)), starts, previous, clock)
    hole = starts > previous
    gaps = spans_of(log.system[hole], previous[hole], starts[hole], len(table.ids))
    is_last = np.zeros(len(order), bool)
    is_last[last] = True
    entry = np.full(len(table.ids), np.nan)
    entry[log.system[first]] = starts[first]
    paths = None
    if covariates:
        # The value of an empty interval never holds, unless it is the only one.
        lasting = (stops > starts) | (is_last & (stops == entry[log.system]))
        paths = table_paths(table, starts, list(covariates), lasting)
    log.looks_inverted = _looks_inverted(log, is_last, bool(covariates))
    log.types = np.where(log.types == IGNORE, END, log.types)
    log.types[(log.types == END) & ~is_last] = NOTHING
    log.has_flags = False
    return Intervals(entry, gaps, paths)


def _whole_last_days(log: Log, starts: Floats, previous: Floats, first: Ints, clock: Clock) -> Any:
    """Let periods such as 1 to 31 January include their last day, and return what each gains."""
    if not clock.dated or (starts % DAY).any() or (log.time % DAY).any():
        return 0.0
    holes = np.delete(starts - previous, first)
    if (holes == 0).any() or not (holes == DAY).any():
        return 0.0
    log.time, gain = log.time + DAY, np.full(len(starts), DAY)
    log.table.notes.append("a period includes its last day")
    gain[first] = 0.0
    return gain


def _looks_inverted(log: Log, is_last: Flags, has_covariates: bool) -> bool:
    """Whether the rows without an event are the very rows after which a record goes on."""
    ends = log.types == END
    # A change of covariates ends an interval too, in a record that stops at its one failure.
    explained = has_covariates and not any(w in stem(log.found["event"]) for w in ("cens", "susp"))
    if not log.has_flags or explained or is_last.all():
        return False
    return bool(np.mean(ends[is_last]) < 0.5 and np.mean(ends[~is_last]) > 0.9)


def warn_of_inversion(log: Log) -> None:
    """Warn that the 0/1 flags of start/stop rows seem to be the wrong way round."""
    log.table.warn(
        f"In column {quote(log.found['event'])}, the rows read as an end are followed by more "
        "rows, and records stop at a failure, so the 0/1 flags look inverted. Say what they mean, "
        f"as in event_map={swapped_flags(log)}."
    )


def swapped_flags(log: Log) -> dict[int, str]:
    """Return the meanings of 0 and 1 that are the reverse of the usual ones for the column."""
    one_fails = meanings_of(["1"], log.found["event"], None)[0] == FAIL
    return {0: "failure", 1: "end"} if one_fails else {1: "failure", 0: "end"}
