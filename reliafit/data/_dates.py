"""Reads dates as people write them."""

import datetime as dt
import re
from collections.abc import Hashable
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import Ints
from reliafit.data._date_forms import DateFields, Instants, has_date_form, split_dates, unknown_zone
from reliafit.data._labels import as_text, factorize_text, label_text, listing, narrow, quote
from reliafit.data._numbers import MISSING
from reliafit.data._roles import names_dates, plain_name
from reliafit.data._table import Table

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?", re.I)
# A version such as 1.2.10, or a location such as 01-02-03, only looks like a date.
_CODE = re.compile(r"\d\d?([-.])\d\d?\1\d\d")
_SAMPLED, _BLOCK = 100, 1000


def holds_dates(cells: pd.Series) -> bool:
    """Whether there is a date among a column's first cells that are not blank."""
    if cells.dtype.kind != "O":
        return cells.dtype.kind == "M"
    blocks = (cells.iloc[k : k + _BLOCK].dropna() for k in range(0, len(cells), _BLOCK))
    filled = (cell for block in blocks for cell in block if label_text(cell) not in MISSING)
    return any(
        isinstance(cell, dt.date) or has_date_form(label_text(cell))
        for cell in islice(filled, _SAMPLED)
    )


def is_written_date(text: str) -> bool:
    return has_date_form(narrow(text))


def join_clock(table: Table, name: Hashable) -> None:
    """Add a column called Time, if it holds times of day, to the one column of dates."""
    clocks = [column for column in table.unclaimed if plain_name(column) == "time"]
    dates = [c for c in table.unclaimed if (names_dates(c) if name == "time" else c == name)]
    if len(clocks) != 1 or len(dates) != 1 or table.frame[clocks[0]].dtype.kind != "O":
        return
    codes, times = factorize_text(table.frame[clocks[0]])
    if not (len(times) and all(map(_TIME_OF_DAY.fullmatch, times))):
        return
    if not holds_dates(days := table.frame[dates[0]]):
        return
    clock = np.append(" " + times, "")[codes]
    codes, texts = factorize_text(days if days.dtype.kind == "O" else days.astype(object))
    day = np.array([*(text.removesuffix(" 00:00:00") for text in texts), ""], object)[codes]
    table.frame = table.frame.copy()
    table.frame[dates[0]] = day + np.where(codes < 0, "", clock)
    table.unclaimed.remove(clocks[0])
    table.notes.append(f"{quote(clocks[0])} is the time of day")


def _orders_shown(texts: NDArray[np.object_], fields: DateFields) -> dict[bool | None, str]:
    """Return a date with the day first (True), the month first (False) or either (None)."""
    telling = fields.swappable & (fields.month != fields.day)
    first, second = fields.month > 12, fields.day > 12
    kinds = {True: first & ~second, False: second & ~first, None: first == second}
    return {
        order: texts[rows.argmax()] for order, k in kinds.items() if (rows := k & telling).any()
    }


def _year_in_doubt(fields: DateFields) -> NDArray[np.bool_]:
    return fields.year_in_doubt & (fields.month != fields.day)


def day_first(columns: list[tuple[Table, Hashable]], stated: bool | None) -> bool:
    """Return whether the day comes before the month, as the columns together show."""
    return bool(shown_day_first(columns, stated))


def shown_day_first(columns: list[tuple[Table, Hashable]], stated: bool | None) -> bool | None:
    """Do as `day_first`, but return None if no date depends on the order, as with 2024-01-31."""
    if stated is not None:
        return stated
    shown: dict[bool | None, str] = {}
    for table, column in columns:
        if table.frame[column].dtype.kind == "O":
            texts = factorize_text(table.frame[column])[1]
            fields = split_dates(texts)
            if len(doubtful := texts[_year_in_doubt(fields)]):
                _refuse_order(table, column, f"the year of {quote(doubtful[0])} may come first")
            shown = _orders_shown(texts, fields) | shown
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
    return True in shown if shown else None


def _refuse_order(table: Table, column: Hashable, problem: str) -> None:
    table.refuse(
        f"In column {quote(column)}, {problem}. Pass dayfirst=True for day, month, year, or "
        "dayfirst=False for month, day, year."
    )


def _not_a_date(text: str, column: Hashable, dayfirst: bool) -> str:
    where = f"{quote(text)} in column {quote(column)}"
    if zone := unknown_zone(text):
        return (
            f"{where} ends in {quote(zone)}, which is not the name of exactly one time zone. "
            "Write the offset from UTC, as in 2024-01-31 08:30 -06:00, or remove the zones."
        )
    return (
        f"{where} is not a date{', with the day first' * bool(dayfirst)}. Write it as 2024-01-31, "
        "or 2024-01-31 08:30."
    )


def instants(table: Table, column: Hashable, dayfirst: bool) -> Instants:
    """Return a column of dates, with NaT where it is missing. Time zones are brought to UTC."""
    cells = table.frame[column]
    if cells.dtype.kind == "M":
        utc = pd.DatetimeIndex(pd.to_datetime(cells, utc=True))
        return utc.tz_localize(None).to_numpy().astype("datetime64[us]")
    codes, texts = factorize_text(cells)
    dates = split_dates(texts).instants(dayfirst)
    bad = np.append(np.isnat(dates) & ~np.isin(texts, MISSING), False)
    table.reject(bad[codes], lambda row: _not_a_date(texts[codes[row]], column, dayfirst))
    return np.append(dates, np.datetime64("NaT", "us"))[codes]


def zone_offsets(cells: pd.Series) -> Ints:
    """Return the microseconds by which each date's time zone is ahead of UTC; 0 if it has none."""
    return split_dates(as_text(cells.to_numpy(dtype=object))).ahead


def certain_dates(texts: NDArray[np.object_], dayfirst: bool | None) -> Instants | None:
    """Return texts as dates, NaT for those that are not; None if that would be a guess."""
    if not any(has_date_form(text) and not _CODE.fullmatch(text) for text in texts[:_SAMPLED]):
        return None
    fields = split_dates(texts)
    if dayfirst is None:
        orders = set(shown := _orders_shown(texts, fields)) - {None}
        if (shown and len(orders) != 1) or _year_in_doubt(fields).any():
            return None
        dayfirst = True in orders
    return fields.instants(dayfirst)
