"""Opens a file as a table, by what its first bytes say it is."""

import os
from collections import Counter
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from reliafit.data._files._binary import check_rows, read_parquet, read_workbook
from reliafit.data._files._cells import FileTable
from reliafit.data._files._decoding import as_utf8
from reliafit.data._files._delimited import read_delimited
from reliafit.data._roles import candidates, roles_of
from reliafit.data._table import Table
from reliafit.exceptions import DataError

FILE_OPTIONS = (
    *("encoding", "sep", "decimal", "header_row", "sheet"),
    *("max_rows", "max_bytes", "max_unpacked"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _content(name: str, max_bytes: int) -> bytes:
    try:
        with Path(name).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size, and may have no end.
            data = b"" if size > max_bytes else file.read(None if size else max_bytes + 1)
    except OSError as error:
        raise DataError(f"{name}: {error.strerror}. Give the path of a readable file.") from error
    if max(size, len(data)) > max_bytes:
        raise DataError(f"{name}: The file has more than {max_bytes:,} bytes. Raise max_bytes=.")
    if data.startswith(b"\x1f\x8b"):
        raise DataError(f"{name}: This is a gzip archive. Unpack it first.")
    return data


def _count_lines(data: bytes) -> int:
    """Do as `bytes.count`, several times faster."""
    cells, size = np.frombuffer(data, np.uint8), 2**18
    return sum(int(np.count_nonzero(cells[k : k + size] == 10)) for k in range(0, len(cells), size))


def _numbered(names: list[Any], named: list[str]) -> list[Any]:
    """Number the repeats of a column name, unless it matters which of them is meant."""
    seen: Counter[Any] = Counter()
    numbered = []
    for name in names:
        seen[name] += not (roles_of(name) or str(name).casefold() in (*named, "count"))
        numbered.append(f"{name} ({seen[name]})" if seen[name] > 1 else name)
    return numbered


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
    max_rows: int = 50_000_000,
    max_bytes: int = 4 * 2**30,
    max_unpacked: int = 2**30,
) -> Table:
    """Return a file, or a frame, as a table. `columns` names the column for each role."""
    if not isinstance(source, str | os.PathLike):
        return Table(source)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal is {decimal!r}; give '.' or ','.")
    if header_row is not None and not (isinstance(header_row, int) and header_row >= 1):
        raise ValueError(f"header_row is {header_row!r}; give a line's number, counted from 1.")
    name, seen = os.fspath(source), None
    data = _content(name, max_bytes)
    named = [str(c).strip().casefold() for role, c in columns.items() if c not in (role, None)]

    def numbers(header: list[Hashable]) -> list[Hashable]:
        found = {role: candidates(header, name, role) for role, name in columns.items()}
        numeric = header if all_numeric else [*found.get("time", []), *found.get("cost", [])]
        labels = [c for role in ("system", "cause", "kind", "event") for c in found.get(role, [])]
        return [column for column in numeric if column not in labels]

    if data.startswith(_WORKBOOKS):
        limits = {"max_rows": max_rows, "max_unpacked": max_unpacked}
        frame, origin, notes = read_workbook(
            name, data, sheet=sheet, header_row=header_row, named=named, **limits
        )
    elif data.startswith(b"PAR1") and (data.endswith(b"\0PAR1") or not data[:100].isascii()):
        frame, origin, notes = read_parquet(name, data, max_rows)
    else:
        data, encoding = as_utf8(name, data, encoding)
        if len(data) > max_rows:  # a row takes at least a byte
            check_rows(name, _count_lines(data) - 1, max_rows)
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
    frame.columns = _numbered(list(frame.columns), named)
    table = FileTable(frame, origin, sep, decimal or seen, decimal is not None)
    table.notes += notes
    return table
