"""Finds the date on which each system entered service, from which its age counts."""

import datetime as dt
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import Floats
from reliafit.data._attributes import constant_within
from reliafit.data._clock import Clock, as_times, option_date, read_dates
from reliafit.data._columns import claim_fitting, holds_years, id_columns, service_columns
from reliafit.data._dates import is_written_date
from reliafit.data._labels import listing, match, quote
from reliafit.data._log import Log
from reliafit.data._register import holders, per_system
from reliafit.data._table import Table
from reliafit.data._words import IN_SERVICE

UNKNOWN = "unknown"
Source = tuple[Table, Hashable]


class NoServiceDates(dict[str, Any]):
    """The remedy for a dated log that has no in-service dates at all, which `analyze` accepts."""


def claim_service(in_service: Any, tables: list[Table]) -> list[Source]:
    """Claim the columns of in-service dates, in the log and in the register."""
    if in_service is None or _is_one_date(in_service, tables):
        return []
    found = holders(tables, "in_service", in_service)
    if not found and in_service == "in_service":
        found = [table for table in reversed(tables) if service_columns(table)][:1]
    elif not found:
        columns = [column for table in tables for column in table.frame.columns]
        tables[0].refuse(
            f"There is no column {quote(in_service)} to use for in_service; the columns are "
            f"{listing(columns, 30)}. With in_service=, name one, or give a date as 2024-01-31, "
            "or 'unknown'."
        )
    return [(t, claim_fitting(t, "in_service", in_service, service_columns)) for t in found]


def _is_one_date(in_service: Any, tables: list[Table]) -> bool:
    return isinstance(in_service, dt.date | np.datetime64) or (
        is_written_date(str(in_service)) and not holders(tables, "in_service", in_service)
    )


def service_dates(
    log: Log, register: Table | None, sources: list[Source], in_service: Any, clock: Clock
) -> Floats:
    """Return each system's in-service date; NaN where nothing gives one."""
    table, ids = log.table, log.table.ids
    tables = [table] if register is None else [table, register]
    found = [_from_column(log, *source, ids, clock) for source in sources]
    if (rows := log.types == IN_SERVICE).any():
        found.append(_one_each(table, np.where(rows, log.time, np.nan), ids, clock))
    if in_service is not None and not sources and _is_one_date(in_service, tables):
        found.append(np.full(len(ids), option_date(in_service, "in_service", table.dayfirst)[0]))
    if not found:
        _refuse_undated(log, tables)
    dates = found[0]
    for more in found[1:]:
        _check_agreement(log, dates, more, clock)
        dates = np.where(np.isnan(dates), more, dates)
    table.notes.append(f"dates became ages in {clock.unit} since each system entered service")
    return dates


def _one_each(table: Table, dates: Floats, ids: NDArray[Any], clock: Clock) -> Floats:
    return per_system(table, dates, ids, "in-service dates", clock.show)


def _check_agreement(log: Log, dates: Floats, more: Floats, clock: Clock) -> None:
    log.table.reject(
        (np.abs(dates - more) > 0)[log.system],
        lambda row: (
            f"there are two in-service dates, {clock.show(dates[log.system[row]])} and "
            f"{clock.show(more[log.system[row]])}. Keep one per system."
        ),
    )


def _from_column(
    log: Log, table: Table, column: Hashable, ids: NDArray[Any], clock: Clock
) -> Floats:
    if table is log.table:
        _check_key(log, column)
    if not holds_years(table.frame[column]):
        return _one_each(table, read_dates(table, column), ids, clock)
    start, stop = year_bounds(table, column, ids, "in-service years")
    # A row in that very year shows that the system was in service by then.
    first = np.full(len(ids), np.inf)
    np.minimum.at(first, log.system, log.time)
    return (start + np.where((start <= first) & (first < stop), first, stop)) / 2


def year_bounds(
    table: Table, column: Hashable, ids: NDArray[Any], what: str
) -> tuple[Floats, Floats]:
    """Return when the year that a column gives for each system starts, and when it stops."""
    years = per_system(table, table.numbers(column), ids, what, "{:.0f}".format)
    start, stop = (
        as_times(pd.to_datetime(pd.Series(years + k).astype("Int64").astype(str), format="%Y",
                                errors="coerce"))
        for k in (0, 1)
    )  # fmt: skip
    table.notes.append(f"{quote(column)} gives only a year, so the middle of that year was taken")
    return start, stop


def _check_key(log: Log, column: Hashable) -> None:
    """Refuse a key under which the dates differ, where another column would explain them."""
    table, key = log.table, log.found["system"]
    if key is None or isinstance(key, list) or constant_within(table, column, key):
        return
    for other in id_columns(table):
        if constant_within(table, column, other):
            table.refuse(
                f"The ids in column {quote(key)} come with two in-service dates or more, while "
                f"each {quote(other)} has one. If that is the system, pass system={quote(other)}.",
                {"system": other},
            )


def _refuse_undated(log: Log, tables: list[Table]) -> None:
    likely = [column for table in tables for column in service_columns(table, sure=False)]
    hint = f" {listing(likely)} may be that column." if likely else ""
    log.table.reject(
        np.arange(len(log.types)) == 0,
        f"column {quote(log.found['time'])} holds dates, but the system has no in-service date to "
        "count its age from. Give a column or one date for all with in_service=, a register with "
        "systems=, or a row with the event 'in service'. If the ages are not known, pass "
        f"in_service='unknown'.{hint}",
        NoServiceDates(in_service=likely[0] if likely else UNKNOWN),
    )


def in_register(register: Table | None, ids: NDArray[Any]) -> NDArray[np.bool_]:
    """Flag the systems that the register lists; all, if there is none."""
    return np.ones(len(ids), bool) if register is None else match(ids, register.ids) >= 0
