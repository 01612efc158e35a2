"""Opens a file as a table, by what its first bytes say it is."""

import os
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from reliafit.data._files._cells import FileTable
from reliafit.data._files._content import count_lines, read_content
from reliafit.data._files._decoding import as_utf8
from reliafit.data._files._delimited import read_delimited
from reliafit.data._files._guards import Limits
from reliafit.data._files._json import is_json, read_json
from reliafit.data._files._parquet import is_parquet, read_parquet
from reliafit.data._files._totals import find_totals
from reliafit.data._files._units import read_units
from reliafit.data._files._workbook import WORKBOOKS, open_workbook, read_workbook, with_durations
from reliafit.data._labels import label_text, listing
from reliafit.data._roles import candidates, roles_of
from reliafit.data._table import Origin, Table
from reliafit.exceptions import DataError

_DEFAULT = Limits("")


def sheet_names(path: Any) -> list[str]:
    """Return the sheets of a workbook; none for any other file, or one that cannot be read."""
    # Looking into a pipe would use it up.
    if not (isinstance(path, str | os.PathLike) and os.path.isfile(path)):  # noqa: PTH113
        return []
    limits = Limits(os.fspath(path))
    try:
        data = read_content(limits, packed_only=True).data
        return open_workbook(data, limits).titles if data.startswith(WORKBOOKS) else []
    except DataError:
        return []


def _numbered(names: list[Any], named: list[str]) -> list[Any]:
    """Number the repeats of a column name, unless it matters which of them is meant."""
    seen: Counter[Any] = Counter()
    numbered = []
    for name in names:
        seen[name] += not (roles_of(name) or str(name).casefold() in (*named, "count"))
        numbered.append(f"{name} ({seen[name]})" if seen[name] > 1 else name)
    return numbered


def _without(frame: pd.DataFrame, origin: Origin, rows: list[int]) -> tuple[pd.DataFrame, Origin]:
    kept = np.delete(np.arange(len(frame)), rows)
    renumbered = origin._replace(line_of=lambda row: origin.line_of(int(kept[row])))
    return frame.iloc[kept].reset_index(drop=True), renumbered


def _without_units_and_totals(
    frame: pd.DataFrame, origin: Origin, named: list[str]
) -> tuple[pd.DataFrame, Origin, list[str]]:
    """Leave out the rows that a spreadsheet has beside its data, and return notes on them."""
    notes: list[str] = []
    if units := read_units(frame, origin, named):
        frame, origin = _without(frame.set_axis(units.names, axis=1), origin, [0])
        notes.append(units.note)
    if totals := find_totals(frame, origin):
        lines = listing(map(origin.line_of, totals), 5)
        count = "1 row of totals was" if len(totals) == 1 else f"{len(totals)} rows of totals were"
        notes.append(f"{count} left out ({origin.noun} {lines})")
        frame, origin = _without(frame, origin, totals)
    return frame, origin, notes


def open_table(
    source: Any,
    columns: Mapping[str, Hashable],
    *,
    all_numeric: bool = False,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    max_rows: int = _DEFAULT.max_rows,
    max_bytes: int = _DEFAULT.max_bytes,
    max_unpacked: int = _DEFAULT.max_unpacked,
) -> Table:
    """Return a file, or a frame, as a table. `columns` names the column for each role."""
    if not isinstance(source, str | os.PathLike):
        return Table(source)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal is {decimal!r}; give '.' or ','.")
    if header_row is not None and not (isinstance(header_row, int) and header_row >= 1):
        raise ValueError(f"header_row is {header_row!r}; give a line's number, counted from 1.")
    name, seen = os.fspath(source), None
    limits = Limits(name, max_rows, max_bytes, max_unpacked)
    data, packing, sheet = read_content(limits, sheet)
    named = [label_text(c).casefold() for role, c in columns.items() if c not in (role, None)]

    def numbers(header: list[Hashable]) -> list[Hashable]:
        found = {role: candidates(header, name, role) for role, name in columns.items()}
        numeric = header if all_numeric else [*found.get("time", []), *found.get("cost", [])]
        labels = [c for role in ("system", "cause", "kind", "event") for c in found.get(role, [])]
        return [column for column in numeric if column not in labels]

    if data.startswith(WORKBOOKS):
        frame, origin, notes = read_workbook(
            data, limits, sheet=sheet, header_row=header_row, named=named
        )
    elif is_parquet(data):
        frame, origin, notes = read_parquet(data, limits)
    elif is_json((text := as_utf8(name, data, encoding))[0]):
        frame, origin, notes = read_json(text[0], limits, sheet)
        sep = ","  # as between commas, 1.234 is a decimal
    else:
        data, encoding = text
        if len(data) > max_rows:  # a row takes at least a byte
            limits.check_rows(count_lines(data) - 1)
        frame, origin, notes, sep, seen = read_delimited(
            name,
            data,
            sep=sep,
            decimal=decimal,
            header_row=header_row,
            named=named,
            numeric=numbers,
        )
        notes = [f"{encoding} text", *notes, *["decimal commas"] * (seen == ",")]
    left_out: list[str] = []
    if not is_parquet(data):
        frame, origin, left_out = _without_units_and_totals(frame, origin, named)
    frame.columns = _numbered(list(frame.columns), named)
    if data.startswith(WORKBOOKS):
        frame = with_durations(frame)
    table = FileTable(frame, origin, sep, decimal or seen, decimal is not None)
    table.notes += [*packing, *notes, *left_out]
    return table
