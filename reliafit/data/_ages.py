"""Finds the age at each row of a log, from ages, gaps, durations or dates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints
from reliafit.data._dates import holds_dates
from reliafit.data._labels import quote
from reliafit.data._layout import DAYS_PER_UNIT, Calendar
from reliafit.data._roles import names_dates, names_gaps
from reliafit.data._service import check_unit, read_dates
from reliafit.data._table import Table, warn
from reliafit.data._words import END, IN_SERVICE

_TYPED_DECIMALS = 6


def read_ages(
    table: Table,
    column: Hashable,
    types: Ints,
    *,
    named: bool,
    gaps: bool | None,
    unit: str | None,
    **dates: Any,
) -> tuple[Floats, Calendar | None]:
    """Return the ages, and the calendar if they come from dates. `named`: by the user."""
    cells, name = table.frame[column], quote(column)
    if holds_dates(cells) or (names_dates(column) and _all_yyyymmdd(table.numbers(column))):
        if gaps:
            table.refuse(f"Column {name} holds dates, which cannot be gaps. Leave out gaps=.")
        return read_dates(table, column, types == IN_SERVICE, unit=unit or "days", **dates)
    if names_dates(column) and not named:
        table.refuse(
            f"Column {name} is named like dates, but holds plain numbers. Format them as dates, "
            f"or pass time={name} if they are ages."
        )
    if cells.dtype.kind == "m":
        unit = check_unit(unit or "days")
        table.frame = table.frame.copy()
        table.frame[column] = cells.dt.total_seconds() / (86_400 * DAYS_PER_UNIT[unit])
        table.notes.append(f"durations are in {unit}")
    elif unit is not None or dates["in_service"] not in ("in_service", None):
        table.refuse(
            f"unit= and in_service= turn dates into ages, but column {name} holds plain numbers, "
            "which keep their unit. Leave the options out, or name the dates with time=."
        )
    ages = table.ages(column)
    table.reject(
        (types == IN_SERVICE) & (ages != 0),
        "a system enters service at age 0. Count ages from there, or use the event 'entry' if "
        "only the observation starts here.",
    )
    if gaps or (gaps is None and names_gaps(column)):
        table.notes.append(f"{name} holds gaps, summed per system in the order of the rows")
        return _summed(table, ages), None
    _warn_of_dates(table, column, ages)
    if gaps is None and not (types == END).any():
        _warn_of_gaps(table, ages, types)
    return ages, None


def _summed(table: Table, gaps: Floats) -> Floats:
    ages = np.asarray(pd.Series(gaps).groupby(table.system).cumsum(), dtype=np.float64)
    # Typed gaps of 0.1 and 0.2 should give the age that would be typed, 0.3.
    typed = np.array_equal(gaps, gaps.round(_TYPED_DECIMALS)) and ages.max() < 1e9
    return ages.round(_TYPED_DECIMALS) if typed else ages


def _all_yyyymmdd(numbers: Floats) -> bool:
    if not (numbers.min() >= 1950_01_01 and numbers.max() <= 2099_12_31):
        return False
    month, day = np.divmod(numbers % 10_000, 100)
    return bool(np.isin(month, range(1, 13)).all() and np.isin(day, range(1, 32)).all())


def _warn_of_dates(table: Table, column: Hashable, ages: Floats) -> None:
    if _all_yyyymmdd(ages):
        warn(
            f"{table.place(0)}: column {quote(column)} looks like dates written as yyyymmdd, but "
            "was read as ages. If it holds dates, name it 'date'."
        )


def _warn_of_gaps(table: Table, ages: Floats, types: Ints) -> None:
    """Warn when rows are grouped by system, and yet their times go both up and down."""
    within = np.diff(table.system) == 0
    if np.count_nonzero(~within) + 1 != len(table.ids):
        return
    # A log may list a system's failures, and then its PMs.
    order = np.argsort(types, kind="stable")
    alike = (np.diff(table.system[order]) == 0) & (np.diff(types[order]) == 0)
    steps = np.where(alike, np.diff(ages[order]), 0.0)
    if (steps > 0).any() and (steps < 0).any():
        row = int(order[1:][steps < 0].min())
        warn(
            f"{table.place(row)}: times go up and down and there are no "
            "end rows, so these look like gaps between failures. They were read as cumulative "
            "ages. Pass gaps=True if they are gaps, or gaps=False if they are ages."
        )
