"""Reads dates as people write them."""

import datetime as dt
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit.data._labels import as_text, listing, quote
from reliafit.data._numbers import MISSING
from reliafit.data._roles import names_dates, plain_name
from reliafit.data._table import Table

Instants = NDArray[np.datetime64]

_CLOCK = r"((?:[T ,]+\d\d?:\d\d.*)?)"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_CLOCK}")
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)()")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{{4}}|\d\d){_CLOCK}")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_SPELLED = re.compile(
    rf"(?:[a-z]{{3,9}}, )?(?:{_DAY}[- /]?{_MONTH},?[- /]?|{_MONTH} {_DAY},?[- /])(?:\d{{4}}|\d\d)"
    + _CLOCK,
    re.I,
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?", re.I)
# dateutil reads the sign after a zone's name as POSIX does: the reverse of what people mean.
_NAMED_OFFSET = re.compile(r" ?(?:UTC|GMT) ?([-+])(\d\d?):?(\d\d)?$", re.I)
_FORMS = (_YEAR_FIRST, _YEAR_LAST, _SPELLED)
_LAST_SHORT_YEAR = 68  # as in POSIX: 68 is 2068, and 69 is 1969


def holds_dates(cells: pd.Series) -> bool:
    """Whether a column's first cells are dates."""
    if cells.dtype.kind != "O":
        return cells.dtype.kind == "M"
    return any(
        isinstance(cell, dt.date) or is_written_date(str(cell).strip()) for cell in cells[:100]
    )


def is_written_date(text: str) -> bool:
    return any(form.fullmatch(text) for form in _FORMS)


def _distinct(cells: pd.Series) -> tuple[NDArray[np.intp], NDArray[np.object_]]:
    codes, distinct = pd.factorize(cells)
    return codes, as_text(np.asarray(distinct, dtype=object))


def join_clock(table: Table, name: Hashable) -> None:
    """Add a column called Time, if it holds times of day, to the one column of dates."""
    clocks = [column for column in table.unclaimed if plain_name(column) == "time"]
    dates = [c for c in table.unclaimed if (names_dates(c) if name == "time" else c == name)]
    if len(clocks) != 1 or len(dates) != 1 or table.frame[clocks[0]].dtype.kind != "O":
        return
    codes, times = _distinct(table.frame[clocks[0]])
    if not (len(times) and all(map(_TIME_OF_DAY.fullmatch, times))):
        return
    if not holds_dates(days := table.frame[dates[0]]):
        return
    clock = np.append(" " + times, "")[codes]
    codes, texts = _distinct(days if days.dtype.kind == "O" else days.astype(object))
    day = np.array([*(text.removesuffix(" 00:00:00") for text in texts), ""], object)[codes]
    table.frame = table.frame.copy()
    table.frame[dates[0]] = day + np.where(codes < 0, "", clock)
    table.unclaimed.remove(clocks[0])
    table.notes.append(f"{quote(clocks[0])} is the time of day")


def day_first(columns: list[tuple[Table, Hashable]], stated: bool | None) -> bool:
    """Return whether the day comes before the month, as the columns together show."""
    if stated is not None:
        return stated
    shown: dict[bool | None, str] = {}
    for table, column in columns:
        if table.frame[column].dtype.kind == "O":
            for text in _distinct(table.frame[column])[1]:
                if (parts := _YEAR_LAST.fullmatch(text)) and int(parts[1]) != int(parts[2]):
                    first, second = int(parts[1]) > 12, int(parts[2]) > 12
                    shown.setdefault(None if first == second else first, text)
                    if len(parts[3]) == 2 and "-" in text[:3]:
                        _refuse_order(table, column, f"the year of {quote(text)} may come first")
    table, column = columns[0]
    if True in shown and False in shown:
        table.refuse(
            f"The dates {listing([shown[True], shown[False]])} put day and month in different "
            "orders. Write them all as 2024-01-31."
        )
    if list(shown) == [None]:
        _refuse_order(table, column, f"day and month cannot be told apart in {quote(shown[None])}")
    if shown:
        table.notes.append(f"the {'day' if True in shown else 'month'} comes first in dates")
    return True in shown


def _refuse_order(table: Table, column: Hashable, problem: str) -> None:
    table.refuse(
        f"In column {quote(column)}, {problem}. Pass dayfirst=True for day, month, year, or "
        "dayfirst=False for month, day, year."
    )


def _standard(text: str, dayfirst: bool) -> str | None:
    """Return a date in a form that can be read in one way only, or None if it is not one."""
    text = _NAMED_OFFSET.sub(lambda zone: f" {zone[1]}{zone[2]:0>2}:{zone[3] or '00'}", text)
    if parts := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        year, month, day, clock = parts.groups()
    elif parts := _YEAR_LAST.fullmatch(text):
        month, day, year, clock = parts.groups()
        month, day = (day, month) if dayfirst else (month, day)
        if len(year) == 2:
            year = ("20" if int(year) <= _LAST_SHORT_YEAR else "19") + year
    else:
        return text if _SPELLED.fullmatch(text) else None
    return (
        f"{year}-{month:0>2}-{day:0>2} {clock.lstrip('T ,')}".strip() if int(month) < 13 else None
    )


def _to_utc(values: Any, **options: Any) -> Instants:
    parsed = pd.DatetimeIndex(pd.to_datetime(values, utc=True, errors="coerce", **options))
    return parsed.tz_localize(None).to_numpy().astype("datetime64[us]")


def instants(table: Table, column: Hashable, dayfirst: bool) -> Instants:
    """Return a column of dates, with NaT where it is missing. Time zones are brought to UTC."""
    cells = table.frame[column]
    if cells.dtype.kind == "M":
        return _to_utc(cells)
    codes, texts = _distinct(cells)
    standard = np.array([_standard(text, dayfirst) for text in texts], dtype=object)
    dates = _to_utc(standard, format="ISO8601")
    if (other := np.isnat(dates)).any():
        dates[other] = _to_utc(standard[other], format="mixed")
    bad = np.append(np.isnat(dates) & ~np.isin(texts, MISSING), False)
    table.reject(
        bad[codes],
        lambda row: (
            f"{quote(texts[codes[row]])} in column {quote(column)} is not a date"
            f"{', with the day first' * dayfirst}. Write it as 2024-01-31, or 2024-01-31 08:30."
        ),
    )
    return np.append(dates, np.datetime64("NaT", "us"))[codes]
