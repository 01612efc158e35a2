"""Turns dates into ages, by each system's in-service date."""

import datetime as dt
from collections.abc import Hashable
from typing import Any

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit.data._dates import Instants, day_first, instants, is_written_date
from reliafit.data._labels import listing, match, quote
from reliafit.data._layout import DAYS_PER_UNIT, Calendar
from reliafit.data._table import Table


def per_system(table: Table, dates: Instants, known: Instants | None = None) -> Instants:
    """Return each system's one in-service date among the rows that have one; NaT if none do."""
    starts = np.full(len(table.ids), np.datetime64("NaT", "us"))
    given = ~np.isnat(dates)
    starts[table.system[given]] = dates[given]
    if known is not None:
        starts = np.where(np.isnat(known), starts, known)
    table.reject(
        given & (dates != starts[table.system]),
        lambda row: (
            f"there are two in-service dates, {_shown(dates[row])} and "
            f"{_shown(starts[table.system[row]])}. Keep one per system."
        ),
    )
    return starts


def _shown(date: np.datetime64) -> str:
    return str(np.datetime_as_string(date, unit="auto"))


def ages_from(table: Table, column: Hashable, dates: Instants, calendar: Calendar) -> Floats:
    """Return the time from each row's system's in-service date to the row's date."""
    table.reject(np.isnat(dates), f"{quote(column)} is missing. Fill it in or remove the row.")
    return (dates - calendar.in_service[table.system]) / calendar.step


def check_unit(unit: str) -> str:
    """Return the plural name of a unit of time."""
    name = str(unit).casefold().removesuffix("s") + "s"
    name = {"hs": "hours", "ds": "days"}.get(name, name)
    if name not in DAYS_PER_UNIT:
        raise ValueError(f"unit is {unit!r}; give one of {listing(DAYS_PER_UNIT)}.")
    return name


def read_dates(
    table: Table,
    column: Hashable,
    service_rows: Flags,
    *,
    in_service: Any,
    dayfirst: bool | None,
    unit: str,
    systems: Table | None,
) -> tuple[Floats, Calendar]:
    """Return the ages for a column of dates, and the calendar that they count by."""
    one_date = isinstance(in_service, dt.date | np.datetime64) or (
        is_written_date(str(in_service)) and in_service not in table.unclaimed
    )
    if one_date:
        table.frame = table.frame.assign(**{str(in_service): in_service})
        table.unclaimed.append(in_service := str(in_service))
    holders = [table] if systems is None else [table, systems]
    holders = [t for t in holders if t.candidates("in_service", in_service)] or [table]
    sources = [(t, c) for t in holders if (c := t.claim("in_service", in_service)) is not None]
    dayfirst = day_first([(table, column), *sources], dayfirst)

    dates, starts = instants(table, column, dayfirst), None
    for source, start_column in sources:
        found = per_system(source, instants(source, start_column, dayfirst))
        found = np.append(found, np.datetime64("NaT", "us"))[match(table.ids, source.ids)]
        starts = per_system(table, found[table.system], starts)
    starts = per_system(table, np.where(service_rows, dates, np.datetime64("NaT", "us")), starts)
    table.reject(
        np.isnat(starts)[table.system],
        f"column {quote(column)} holds dates, but the system has no in-service date to count its "
        "age from. Give a column or one date for all with in_service=, or add a row with the "
        "event 'in service'.",
    )
    calendar = Calendar(starts, check_unit(unit))
    ages = ages_from(table, column, dates, calendar)
    table.reject(
        ages < 0,
        lambda row: (
            f"{_shown(dates[row])} is before the in-service date, "
            f"{_shown(starts[table.system[row]])}. Correct one of the two."
        ),
    )
    table.notes.append(f"dates became ages in {calendar.unit} since each system entered service")
    return ages, calendar
