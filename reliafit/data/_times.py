"""Finds the time of each row of a log, from ages, gaps, durations or dates."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit.data._clock import check_unit, read_dates
from reliafit.data._dates import holds_dates
from reliafit.data._labels import quote
from reliafit.data._layout import DAYS_PER_UNIT
from reliafit.data._log import Log
from reliafit.data._roles import names_dates, names_gaps
from reliafit.data._table import Table
from reliafit.data._windows import read_starts_as_entries
from reliafit.data._words import IN_SERVICE

_TYPED_DECIMALS = 6


def is_dated(table: Table, column: Hashable) -> bool:
    """Whether a column of times holds dates."""
    return holds_dates(table.frame[column]) or (
        names_dates(column) and all_yyyymmdd(table.numbers(column))
    )


def all_yyyymmdd(numbers: Floats) -> bool:
    """Whether all the numbers could be dates, written as 20240131."""
    if not (numbers.min() >= 1950_01_01 and numbers.max() <= 2099_12_31):
        return False
    month, day = np.divmod(numbers % 10_000, 100)
    return bool(np.isin(month, range(1, 13)).all() and np.isin(day, range(1, 32)).all())


def complete_dates(table: Table, column: Hashable) -> Floats:
    """Return a column of dates, none of which may be missing."""
    times = read_dates(table, column)
    table.reject(np.isnan(times), f"{quote(column)} is missing. Fill it in or remove the row.")
    return times


def holds_gaps(log: Log, gaps: bool | None) -> bool:
    """Whether a log's numbers are the times between its rows."""
    return bool(gaps or (gaps is None and names_gaps(log.found["time"])))


def read_ages(log: Log, gaps: bool | None, unit: str | None) -> Floats:
    """Return the ages of a log that has no dates."""
    table, column = log.table, log.found["time"]
    name = quote(column)
    if names_dates(column) and log.is_guessed("time"):
        table.refuse(
            f"Column {name} is named like dates, but holds plain numbers. Format them as dates, "
            f"or pass time={name} if they are ages."
        )
    if (cells := table.frame[column]).dtype.kind == "m":
        unit = check_unit(unit or "days")
        table.frame = table.frame.copy()
        table.frame[column] = cells.dt.total_seconds() / (86_400 * DAYS_PER_UNIT[unit])
        table.notes.append(f"durations are in {unit}")
    elif unit is not None:
        refuse_date_options(log)
    log.time = ages = table.ages(column)
    read_starts_as_entries(log)
    table.reject(
        (log.types == IN_SERVICE) & (ages != 0),
        "a system enters service at age 0. Count ages from there, or use the event 'entry' if "
        "only the observation starts here.",
    )
    if not holds_gaps(log, gaps):
        return ages
    if table.thinned:
        table.refuse(
            f"Column {name} holds gaps, so where= would take time out of the records that it "
            "thins. Give those rows the meaning 'ignore' with event_map= instead."
        )
    table.notes.append(f"{name} holds gaps, summed per system in the order of the rows")
    return _summed(table, ages)


def refuse_date_options(log: Log) -> None:
    """Refuse the options that only a dated log can use."""
    log.table.refuse(
        f"unit= and in_service= turn dates into ages, but column {quote(log.found['time'])} holds "
        "plain numbers, which keep their unit. Leave the options out, or name the dates with time=."
    )


def _summed(table: Table, gaps: Floats) -> Floats:
    ages = np.asarray(pd.Series(gaps).groupby(table.system).cumsum(), dtype=np.float64)
    # Typed gaps of 0.1 and 0.2 should give the age that would be typed, 0.3.
    typed = np.array_equal(gaps, gaps.round(_TYPED_DECIMALS)) and ages.max() < 1e9
    return ages.round(_TYPED_DECIMALS) if typed else ages
