"""Reads the options `since`, `until` and `retired` as a time for each system."""

import datetime as dt
import numbers
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit.data._clock import DAY, Clock, option_date, read_dates
from reliafit.data._columns import holds_years
from reliafit.data._dates import holds_dates, is_written_date, zone_offsets
from reliafit.data._labels import listing, quote
from reliafit.data._log import Log
from reliafit.data._register import holders, per_system
from reliafit.data._roles import candidates
from reliafit.data._service import Source, year_bounds
from reliafit.data._table import Table
from reliafit.data._times import all_yyyymmdd
from reliafit.data._words import IN_SERVICE
from reliafit.exceptions import DataError

LOG, SYSTEM = "log", "system"
_FEWEST_OTHERS, _STRAY_SPANS = 4, 3.0
_FORMS = "Give a date as 2024-01-31, an age, a column, 'log' or 'system'."


class Limit(NamedTuple):
    """An option's value, and the column that it names, if it names one."""

    option: str
    value: Any
    source: Source | None = None

    @property
    def given(self) -> bool:
        """Whether the option is in use."""
        return self.value is not None


class Scale(NamedTuple):
    """What a limit is measured against. `origin` is each system's time of age 0, if known."""

    logs: list[Log]
    clock: Clock
    origin: Floats | None


def claim_limit(option: str, value: Any, tables: list[Table]) -> Limit:
    """Return `since` or `until`, having claimed any column that it names."""
    for table in reversed(tables) if isinstance(value, str) and value not in (LOG, SYSTEM) else ():
        # The column may have another role too, such as that of the in-service dates.
        if found := candidates(list(table.frame.columns), value, ""):
            return Limit(option, value, (table, table.assign(option, found[0])))
    return Limit(option, value)


def claim_retired(name: Hashable, tables: list[Table], clock: Clock) -> Limit:
    """Return `retired`. A column is guessed only if it holds times on the log's own clock."""
    if name is None:
        return Limit("retired", None)
    for table in reversed(holders(tables, "retired", name)):
        if name != "retired":
            return Limit("retired", name, (table, table.claim("retired", name)))
        if any(_fits(table, c, clock) for c in table.candidates("retired", name)):
            column = table.claim("retired", name)
            table.unclaimed.append(column)  # a guess takes no attribute away
            return Limit("retired", name, (table, column))
        if table.frame[table.candidates("retired", name)[0]].notna().any():
            table.warn(
                f"Column {quote(table.candidates('retired', name)[0])} was not used for "
                f"retirements, since it holds no {'dates' if clock.dated else 'ages'}. Confirm "
                "with retired=None, or name a column that does with retired=."
            )
    if name != "retired":
        columns = [column for table in tables for column in table.frame.columns]
        tables[0].refuse(
            f"There is no column {quote(name)} to use for retired; the columns are "
            f"{listing(columns, 30)}. Name one with retired=."
        )
    return Limit("retired", None)


def _fits(table: Table, column: Hashable, clock: Clock) -> bool:
    if holds_dates(table.frame[column]) or clock.dated:
        cells = table.frame[column]
        return clock.dated and (holds_dates(cells) or holds_years(cells))
    try:
        values = table.copy().numbers(column)
    except DataError:
        return False
    return bool(((values > 0) & (values != 1)).any())


def limit_times(limit: Limit, scale: Scale) -> tuple[Floats, Floats]:
    """Return each system's limit, NaN for none, and the last time that is within it.

    The two differ where `until` is a whole day: the midnight that ends it belongs to the next.
    """
    log, n = scale.logs[0], len(scale.logs[0].table.ids)
    whole_day: Any = False
    if not limit.given:
        times = np.full(n, np.nan)
    elif limit.source is not None:
        times, whole_day = _from_column(limit, *limit.source, scale)
    elif isinstance(limit.value, str) and limit.value in (LOG, SYSTEM):
        times = _from_rows(limit, scale)
        if limit.option == "until" and limit.value == LOG:
            return times, np.full(n, job_times(log).max())
    else:
        time, whole_day = _from_value(limit, scale)
        times = np.broadcast_to(time, n)
    if whole_day and limit.option != "retired":
        times = _local_midnights(times + DAY * (limit.option == "until"), log)
    return times, times - (whole_day and limit.option == "until")


def _local_midnights(days: Floats, log: Log) -> Floats:
    """Return when days begin in the log's time zone, which is that of the row nearest to each."""
    cells, order = log.table.frame[log.found["time"]], np.argsort(log.time)
    distinct, day = np.unique(days, return_inverse=True)
    between = (log.time[order[1:]] + log.time[order[:-1]]) / 2
    rows, nearest = np.unique(order[between.searchsorted(distinct)], return_inverse=True)
    return np.asarray(days - zone_offsets(cells.iloc[rows])[nearest][day])


def job_times(log: Log) -> Floats:
    """Return the times of the rows, but for those that only say when a system entered service."""
    installed = log.types == IN_SERVICE
    return log.time[~installed] if installed.any() and not installed.all() else log.time


def row_extremes(logs: list[Log], latest: bool) -> Floats:
    """Return the time of each system's first or last row; NaN if it has none."""
    extreme, blank = (np.maximum, -np.inf) if latest else (np.minimum, np.inf)
    times = np.full(len(logs[0].table.ids), blank)
    for log in logs:
        rows = slice(None) if latest else log.types != IN_SERVICE
        extreme.at(times, log.system[rows], log.time[rows])
    return np.where(np.isinf(times), np.nan, times)


def _from_rows(limit: Limit, scale: Scale) -> Floats:
    log, clock = scale.logs[0], scale.clock
    times, n = job_times(log), len(log.table.ids)
    if clock.dated and limit.value == LOG:
        _warn_of_stray_date(log, times, limit.option, clock)
    if limit.option == "until":
        own = limit.value == SYSTEM
        return row_extremes(scale.logs, True) if own else np.full(n, clock.closing(times))
    first = row_extremes(scale.logs, False) if limit.value == SYSTEM else np.full(n, times.min())
    return np.asarray(clock.opening(first, times))


def _warn_of_stray_date(log: Log, times: Floats, option: str, clock: Clock) -> None:
    """Warn if a limit rests on a date far from all the others: a slip, or a stand-in for none."""
    extreme = times.max() if option == "until" else times.min()
    others = times[times != extreme]
    if len(others) < max(_FEWEST_OTHERS, len(times) / 2):
        return
    if (gap := np.abs(others - extreme).min()) > max(_STRAY_SPANS * np.ptp(others), 365 * DAY):
        log.table.warn(
            f"the log {'closes' if option == 'until' else 'opens'} at {clock.show(extreme)}, "
            f"{gap / DAY:,.0f} days from its nearest other date, and all that time counts as "
            f"observed. Correct the date, or give the real limit with {option}=.",
            int(np.argmax(log.time == extreme)),
        )


def _from_column(limit: Limit, table: Table, column: Hashable, scale: Scale) -> tuple[Floats, bool]:
    ids, clock = scale.logs[0].table.ids, scale.clock
    what = f"values of {quote(column)}"
    if clock.dated and holds_years(table.frame[column]):
        return _from_years(limit, table, column, scale), False
    if not (holds_dates(table.frame[column]) or (clock.dated and _holds_yyyymmdd(table, column))):
        ages = per_system(table, table.numbers(column), ids, what, Clock().show)
        table.reject(table.numbers(column) < 0, f"{quote(column)} is negative. Give an age.")
        if limit.option == "retired" and set(ages[~np.isnan(ages)]) in ({0, 1}, {0}, {1}):
            table.refuse(
                f"Column {quote(column)} holds flags, which do not say when a system left "
                "service. Name a column of dates or ages with retired=."
            )
        if clock.dated and not np.isnan(ages).all():
            table.notes.append(f"{quote(column)} holds ages in {clock.unit}")
        return _from_ages(limit, ages, scale), False
    if not clock.dated:
        table.refuse(
            f"Column {quote(column)} holds dates, but the log has ages. Give {limit.option}= as "
            "ages too, or name the log's dates with time=."
        )
    times = per_system(table, read_dates(table, column), ids, what, clock.show)
    return times, not (times % DAY > 0).any()


def _holds_yyyymmdd(table: Table, column: Hashable) -> bool:
    values = table.numbers(column)
    return bool(len(given := values[~np.isnan(values)])) and all_yyyymmdd(given)


def _from_years(limit: Limit, table: Table, column: Hashable, scale: Scale) -> Floats:
    """Return retirements that are known by year: midway through what their rows leave of it."""
    if limit.option != "retired":
        table.refuse(
            f"Column {quote(column)} seems to hold years, which are too coarse for "
            f"{limit.option}=. Write them as dates, such as 2024-01-31."
        )
    start, stop = year_bounds(table, column, scale.logs[0].table.ids, "years of retirement")
    last = np.fmax(row_extremes(scale.logs, True), np.nan if scale.origin is None else scale.origin)
    return (np.where((start <= last) & (last < stop), last, start) + stop) / 2


def _from_ages(limit: Limit, ages: Any, scale: Scale) -> Floats:
    if not scale.clock.dated or np.isnan(ages).all():
        return np.asarray(ages, float)
    if scale.origin is None:
        scale.logs[0].table.refuse(
            f"{limit.option}= gives an age, but the systems' ages are unknown. Give a date."
        )
    return np.asarray(scale.origin + ages * scale.clock.step)


def _from_value(limit: Limit, scale: Scale) -> tuple[Any, bool]:
    table, value, option = scale.logs[0].table, limit.value, limit.option
    if isinstance(value, dt.date | np.datetime64) or is_written_date(str(value)):
        if not scale.clock.dated:
            table.refuse(f"{option}= is the date {value}, but the log has ages. Give an age.")
        try:
            return option_date(value, option, table.dayfirst)
        except ValueError:
            table.refuse(f"{option}= is {value!r}, which is no clear date. Write it as 2024-01-31.")
    if scale.clock.dated and re.fullmatch(r"(19|20)\d\d(\d{4})?", str(value)):
        table.refuse(
            f"{option}= is {value}, which may be a date or an age. Write a date as "
            f"{str(value)[:4]}-01-01, or an age as {value}.0."
        )
    try:
        age = float(value) if isinstance(value, str | numbers.Real) else np.nan
    except ValueError:
        age = np.nan
    if not 0 <= age < np.inf:
        table.refuse(
            f"{option}= is {value!r}. {_FORMS} The columns are {listing(table.frame.columns, 30)}."
        )
    return _from_ages(limit, age, scale), False
