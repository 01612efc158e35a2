"""Recognises a row of units under the header."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from reliafit.data._dates import is_written_date
from reliafit.data._labels import label_text, listing, quote
from reliafit.data._numbers import MISSING, parse_numbers
from reliafit.data._roles import names_gaps
from reliafit.data._table import Origin, warn

_MEASURE = (
    r"h|hrs?|hours?|std|stunden|d|days?|tage|wks?|weeks?|mo|months?|y|yrs?|years?|s|secs?|seconds?"
    r"|mins?|minutes?|[kcm]?m|kilomet(er|re)s?|mi|miles?|ft|in|cycles?|starts|k?g|t|l|[km]?wh?|k?v"
    r"|a|hz|rpm|bar|psi|[km]?pa|(\u00b0|deg ?)[cf]|usd|eur|gbp|chf|jpy|cad|aud|dollars?|euros?"
    r"|k?[$\u20ac\u00a3\u00a5%]|count|pcs|date|utc|tbf|cumulative"
)
_DATE_FORMAT = r"(?=.*(yy|jj|hh))[dmyhstj]+([-/.: ]+[dmyhstj]+)*"
_QUALIFIER = r"in|operating|running|engine|cumulative|total|time|thousands?( of)?|x? ?1,?000"
_UNIT = re.compile(
    rf"(({_QUALIFIER}) )*(({_MEASURE})\.?(/\w+)?|{_DATE_FORMAT}|(?<=time )(?=between|since))"
    r"(,? ?(between|since|from|of|per|cumulative)\b.*| ?\(.*\))?",
    re.I,
)
# What stands in a row of units under a column that has none.
_FILLER = re.compile(r"[-\u2013\u2014]+|[(\[]\s*([^\d\s].*|1,?000 ?\D+|\d ?=.*)?[)\]]")
_TYPE = re.compile(r"id|no\.?|#|name|text|code|type|string|units?|\w+(/\w+)+|.*=.*", re.I)
_SAMPLED = 50


class Units(NamedTuple):
    """The columns' names, with any unit that changes their meaning, and a note on the row."""

    names: list[str]
    note: str


def is_unit(text: str) -> bool:
    """Whether text is a unit, a date format, a remark in brackets or a dash."""
    return bool(_UNIT.fullmatch(text) or _FILLER.fullmatch(text))


def value_kind(text: str) -> str:
    """Return "blank", "date", "number" or "text"."""
    if text in MISSING:
        return "blank"
    if is_written_date(text):
        return "date"
    cell = np.array([text], dtype=object)
    return "text" if all(parse_numbers(cell, mark)[1][0] for mark in ".,") else "number"


def row_texts(frame: pd.DataFrame, rows: slice | list[int]) -> list[list[str]]:
    """Return the text of each cell of some rows."""
    cells = frame.iloc[rows].to_numpy(object)
    return [["" if pd.isna(cell) else label_text(cell) for cell in row] for row in cells]


def _holds_values(texts: list[str]) -> bool:
    # A duration or a time of day is a value too.
    values = [value_kind(t) != "text" or bool(re.search(r"\d:\d\d", t)) for t in texts if t]
    return 2 * sum(values) > len(values)


def _is_row_of_units(frame: pd.DataFrame, first: list[str]) -> bool:
    if not all(not text or is_unit(text) or _TYPE.fullmatch(text) for text in first):
        return False
    below = map(list, zip(*row_texts(frame, slice(1, _SAMPLED)), strict=True))
    columns = [(text, cells) for text, cells in zip(first, below, strict=True) if text]
    # A system called "A" or "H" is no unit: a unit stands over numbers or dates.
    labels = [(t, cells) for t, cells in columns if not _holds_values(cells) and any(cells)]
    if any(
        t in cells or (len(t) < 3 and t.isalpha() and not _TYPE.fullmatch(t)) for t, cells in labels
    ):
        return False
    return any(is_unit(text) and _holds_values(cells) for text, cells in columns)


def read_units(frame: pd.DataFrame, origin: Origin, named: Collection[str]) -> Units | None:
    """Return what the first row says, if it is a row of units."""
    if len(frame) < 2 or not _is_row_of_units(frame, first := row_texts(frame, [0])[0]):
        return None
    where, names = f"{origin.noun} {origin.line_of(0)}", list(frame.columns)
    for i, (name, unit) in enumerate(zip(frame.columns, first, strict=True)):
        joined = f"{name} ({unit.strip('()[]')})"
        if names_gaps(joined) == names_gaps(name) and not re.search(r"\d ?=|= ?\d", unit):
            continue
        if name.casefold() in named:  # it must keep the name by which it was asked for
            warn(
                f"{origin.name}, {where}: {quote(unit)} under column {quote(name)} was not used. "
                "Make sure that gaps= or event_map= says the same."
            )
        else:
            names[i] = joined
    return Units(names, f"1 row of units was left out ({where}: {listing(filter(None, first))})")
