"""Finds the row that names the columns, and cuts the table below it."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Ints
from reliafit.data._files._units import is_unit
from reliafit.data._labels import factorize_text, label_text, listing
from reliafit.data._numbers import parse_numbers
from reliafit.data._roles import could_name_role, roles_of
from reliafit.data._table import warn

SEARCHED = 100  # rows in which the header is looked for
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")

Row = tuple[int, Sequence[Any]]  # a line's number, and its cells


def filled(cells: Sequence[Any]) -> list[str]:
    """Return the text of the cells that are not blank."""
    return [text for cell in cells if (text := label_text(cell))]


def _n_numbers(texts: list[str]) -> int:
    return int(np.isfinite(parse_numbers(np.array(texts, dtype=object), ".")[0]).sum())


def _n_known(texts: list[str], named: Collection[str]) -> int:
    roles = {role for text in texts if could_name_role(text) for role in roles_of(text)}
    return len(roles) + 2 * sum(text.casefold() in named for text in texts)


def header_score(cells: Sequence[Any], named: Collection[str]) -> tuple[int, bool, bool, int]:
    """Return how much a row looks like the header, given the columns that the user named."""
    texts = filled(cells)
    wordy = bool(texts) and not _n_numbers(texts) and not any(map(_DATE.match, texts))
    timed = any("time" in roles_of(text) for text in texts if could_name_role(text))
    return _n_known(texts, named), wordy, timed, len(texts)


def _under_header(rows: list[Row], at: int) -> bool:
    """Whether a row gives the units of the one above, though "hours" could name a column too."""
    texts = filled(rows[at][1])
    if not at or not all(map(is_unit, texts)):
        return False
    above = filled(rows[at - 1][1])
    below = max((len(filled(cells)) for _, cells in rows[at + 1 : at + 4]), default=0)
    n_words = sum(text[0].isalpha() for text in texts)
    return header_score(above, ())[1] and len(above) >= below > n_words


def find_header(rows: list[Row], named: Collection[str], line: int | None) -> int | None:
    """Return the position of the header among a file's first rows; None if they are blank."""
    usable = {i: filled(row[1]) for i, row in enumerate(rows) if line in (None, row[0])}
    known = {i: _n_known(texts, named) for i, texts in usable.items() if texts}
    known = {i: n for i, n in known.items() if line or not _under_header(rows, i)}
    most = max(known.values(), default=0)
    best = [i for i in known if known[i] == most]
    return max(best, key=lambda i: header_score(rows[i][1], named), default=None)


def note_titles(name: str, rows: list[Row], header: int, stated: bool) -> list[str]:
    """Say which rows above the header are left out, and warn of those that look like data."""
    titles = [(line, filled(cells)) for line, cells in rows[:header] if filled(cells)]
    width = len(filled(rows[header][1]))
    doubtful = [line for line, texts in titles if len(texts) >= width and _n_numbers(texts)]
    if doubtful and not stated:
        warn(
            f"{name}: line {listing(doubtful)} looks like data, but is above the header on line "
            f"{rows[header][0]} and was left out. Move it, or set header_row=."
        )
    return [f"the header is on line {rows[header][0]}, below a title"] if titles else []


def tidy(
    frame: pd.DataFrame, header: Sequence[Any], left: int = 0
) -> tuple[pd.DataFrame, Ints | range]:
    """Name the columns and drop blank rows and columns. Also return the rows that were kept."""
    names = [label_text(cell) for cell in header] + [""] * (frame.shape[1] - len(header))
    columns = [i for i, name in enumerate(names) if name or _has_content(frame[i]).any()]
    rows: Any = range(len(frame))
    blank = rows
    # Cheapest first: a column of floats settles nearly every row.
    for i in sorted(columns, key=lambda i: frame[i].dtype.kind != "f"):
        if blank is rows:
            blank = np.flatnonzero(~_has_content(frame[i]))
        else:
            blank = blank[~_has_content(frame[i].iloc[blank])]
    frame = frame[columns].set_axis([names[i] or f"column {left + i + 1}" for i in columns], axis=1)
    if len(blank):
        rows = np.delete(np.arange(len(rows)), blank)
        frame = frame.iloc[rows].reset_index(drop=True)
    return frame, rows


def _has_content(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind == "f":
        return cells.notna().to_numpy()
    codes, texts = factorize_text(cells)
    return np.append(texts != "", False)[codes]
