"""Splits delimited text into cells."""

import csv
import io
import re
from collections.abc import Callable, Collection, Hashable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from reliafit.data._files._arrow import parse_regular
from reliafit.data._files._header import (
    SEARCHED,
    Row,
    filled,
    find_header,
    header_score,
    note_titles,
    tidy,
)
from reliafit.data._labels import factorize, label_text, quote
from reliafit.data._numbers import evident_mark
from reliafit.data._table import Origin, warn
from reliafit.exceptions import DataError

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}
_DECLARED = re.compile(rb'"?sep=(.)"?[^\n\w]*\n', re.IGNORECASE)
_SAMPLED = 200
_MANY_ROWS = 100_000
# Before 3.1, pandas' default parser of floats can be off in the last digit.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)

Numeric = Callable[[list[Hashable]], Collection[Hashable]]  # picks the columns of numbers


def _records(name: str, data: bytes, sep: str) -> Iterator[Row]:
    """Yield each record with its first line. This is slow, and serves the header and errors."""
    lines = (line.decode() for line in io.BytesIO(data))
    reader, line = csv.reader(lines, delimiter=sep, skipinitialspace=True), 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, line {line}: {error}. Check for an unclosed quote.") from error


def _separator(name: str, data: bytes, named: Collection[str], line: int | None) -> str:
    scores: dict[Any, Any] = {}
    tried = []
    for sep in _SEPARATORS:
        try:
            rows = list(islice(_records(name, data, sep), max(SEARCHED, line or 0)))
        except DataError:
            continue
        # A header that names several columns cannot be beaten by leaving it in one piece.
        if rows in tried or (_names_several(scores) and all(len(row) < 2 for _, row in rows)):
            continue
        tried.append(rows)
        if (header := find_header(rows, named, line)) is not None:
            cells = rows[header][1]
            # With a single column, the rows tell: its commas are then decimal marks.
            fitting = sum(len(row) == len(cells) for _, row in rows[header:])
            scores[sep] = header_score(cells, named), fitting
    return max(scores, key=scores.__getitem__, default=",")


def _names_several(scores: dict[str, Any]) -> bool:
    return any(score[0] >= 3 for score, _ in scores.values())


def _malformed(name: str, records: Iterator[Row], header: Row, sep: str) -> DataError:
    """Return the error for a file whose rows do not fit its header."""
    header_line, names = header
    line = header_line
    for line, cells in records:
        if line > header_line and len(cells) > len(names):
            return DataError(
                f"{name}, line {line}: there are {len(cells)} cells, but the header on line "
                f"{header_line}, {quote(sep.join(names))}, has {len(names)}. Quote the cells "
                f"that hold {sep!r}, or set sep= and header_row=."
            )
    return DataError(f"{name}, line {line}: a quote is never closed. Close it or remove it.")


def _float_columns(
    header: list[str], sample: list[Row], pick: Numeric, mark: str | None
) -> tuple[list[int], str]:
    """Return the columns whose first rows leave no doubt that they hold numbers, and the mark."""
    names: list[Hashable] = [label_text(cell) for cell in header]
    numeric = pick(names)
    columns = {
        i: np.array([cells[i] for _, cells in sample if len(cells) > i], dtype=object)
        for i, name in enumerate(names)
        if name in numeric
    }
    shown = {i: evident_mark(cells) for i, cells in columns.items()}
    whole = [i for i, cells in columns.items() if len(cells) and all(map(str.isdecimal, cells))]
    sure = mark or next(filter(None, shown.values()), None)
    floats = [i for i in columns if sure and (shown[i] == sure or i in whole)]
    return floats, sure or "."


def read_delimited(
    name: str,
    data: bytes,
    *,
    sep: str | None,
    decimal: str | None,
    header_row: int | None,
    named: Collection[str],
    numeric: Numeric,
) -> tuple[pd.DataFrame, Origin, list[str], str, str | None]:
    """Return the cells, their origin, notes, the separator, and any decimal mark seen."""
    if declared := _DECLARED.match(data):
        sep, data = sep or declared[1].decode(errors="replace"), data[declared.end() - 1 :]
    sep = {"tab": "\t", r"\t": "\t"}.get(sep or "", sep) or _separator(
        name, data, named, header_row
    )
    if len(sep) != 1 or not sep.isascii() or sep in '"\n':
        raise ValueError(f"sep is {sep!r}; give one character, such as ';', or 'tab'.")
    rows = list(islice(_records(name, data, sep), max(SEARCHED, header_row or 0) + _SAMPLED))
    at = find_header(rows[:-_SAMPLED] if len(rows) > 299 else rows, named, header_row)
    if at is None:
        where = "The file" if header_row is None else f"Line {header_row}"
        raise DataError(f"{name}: {where} is empty. A log needs a header and a row per event.")
    header, sample = list(rows[at][1]), rows[at + 1 :]
    if any(filled(cells[len(header) :]) for _, cells in sample):
        raise _malformed(
            name, (row for row in sample if filled(row[1][len(header) :])), rows[at], sep
        )
    width = max(len(cells) for _, cells in rows[at:])
    floats, mark = _float_columns(header, sample, numeric, decimal)
    body = io.BytesIO(data)
    start = sum(map(len, islice(body, sample[0][0] - 1))) if sample else len(data)
    frame = parse_regular(data, start, width, floats, sep, mark)
    try:
        frame = _parse(body, start, width, floats, sep, mark) if frame is None else frame
    except pd.errors.ParserError as error:
        raise _malformed(name, _records(name, data, sep), rows[at], sep) from error
    if frame.iloc[:, len(header) :].notna().any(axis=None):
        raise _malformed(name, _records(name, data, sep), rows[at], sep)
    frame, kept = tidy(frame, header)

    def line_of(row: int) -> int:
        if b'"' not in data:
            return sample[0][0] + int(kept[row])
        return next(islice(_records(name, data, sep), at + 1 + int(kept[row]), None))[0]

    if b'"' in data and data.count(b"\n", start) > len(kept):
        _warn_of_swallowed_rows(frame, sep, len(header), Origin(name, line_of))
    if len(frame) >= _MANY_ROWS:
        _categorize(frame)
    notes = [f"separated by {_SEPARATORS.get(sep, repr(sep))}"] * (len(header) > 1)
    notes += note_titles(name, rows, at, header_row is not None)
    return frame, Origin(name, line_of), notes, sep, mark if floats else None


def _categorize(frame: pd.DataFrame) -> None:
    """Turn text into categories, as pyarrow does, so that no later step hashes every cell."""
    for i in np.flatnonzero(frame.dtypes == np.dtype(object)).tolist():
        codes, distinct = factorize(frame.iloc[:, i])
        labels = pd.Index(distinct, dtype=object)
        frame.isetitem(i, pd.Categorical.from_codes(codes, labels, validate=False))


def _warn_of_swallowed_rows(frame: pd.DataFrame, sep: str, width: int, origin: Origin) -> None:
    """Warn of a cell with as many separators as its line breaks would have if they ended rows."""
    for _, cells in frame.select_dtypes("object").items():
        for text in cells.dropna().unique():
            if "\n" in text and text.count(sep) >= (width - 1) * text.count("\n"):
                line = origin.line_of(int((cells == text).argmax()))
                warn(
                    f"{origin.name}, line {line}: the quoted cell {quote(text)} seems to have "
                    "swallowed the rows after it. If it has, remove the stray quote."
                )
                return


def _parse(
    body: io.BytesIO, start: int, width: int, floats: list[int], sep: str, mark: str
) -> pd.DataFrame:
    def read(chosen: list[int]) -> pd.DataFrame:
        body.seek(start)
        return pd.read_csv(
            body,
            sep=sep,
            decimal=mark if mark != sep else ".",
            names=range(width),
            header=None,
            dtype={i: "float64" if i in chosen else "object" for i in range(width)},
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,  # in chunks, a row that is too long can pass unseen
            **_EXACT,
        )

    try:
        return read(floats if mark != sep else [])
    except pd.errors.EmptyDataError:
        return pd.DataFrame(columns=range(width))
    except ValueError:
        return read([])  # some cell is not a plain number: as text, it can be explained
