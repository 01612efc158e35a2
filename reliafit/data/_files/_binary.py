"""Reads the cells of workbooks and Parquet files, through optional libraries."""

import importlib
import io
import re
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from reliafit.data._files._faulty import column_number, show_faulty_cells
from reliafit.data._files._header import SEARCHED, find_header, header_score, note_titles, tidy
from reliafit.data._labels import listing, quote
from reliafit.data._table import Origin, warn
from reliafit.exceptions import DataError

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_BYTES_PER_CELL = 32  # every cell of a sheet's extent takes memory, even a blank one


def _library(module: str, extra: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"{name}: Reading this format needs an extra: pip install 'reliafit[{extra}]'."
        ) from error


@contextmanager
def _readable(name: str, what: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the parsers raise errors of their own, and Rust panics
        raise DataError(
            f"{name}: This is not a readable {what} ({error}). Save it again, without a "
            "password, or as CSV."
        ) from error


def check_rows(name: str, n_rows: int, max_rows: int) -> None:
    """Refuse a file with too many rows."""
    if n_rows > max_rows:
        raise DataError(f"{name}: The file has more than {max_rows:,} rows. Raise max_rows=.")


def _unpacked_size(data: bytes) -> int:
    if not data.startswith(b"PK"):
        return len(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes = [sum(member.file_size for member in archive.infolist())]
        for member in (m for m in archive.namelist() if m.startswith("xl/worksheets/")):
            with archive.open(member) as sheet:
                extent = _EXTENT.search(sheet.read(4096))
            if extent:
                width = column_number(extent[1])
                sizes.append(width * int(extent[2]) * _BYTES_PER_CELL)
    return max(sizes)


def _may_be_data(score: int, cells: list[Any], rows: list[Any], at: int, width: int) -> bool:
    """Tell whether a sheet has numbers, and a known header or the width of the chosen table."""
    numeric = any(not isinstance(cell, str) for _, row in rows for cell in row)
    return numeric and (score > 0 or len(cells[at]) == width)


def read_workbook(
    name: str,
    data: bytes,
    *,
    sheet: str | None,
    header_row: int | None,
    named: Collection[str],
    max_rows: int,
    max_unpacked: int,
) -> tuple[pd.DataFrame, Origin, list[str]]:
    """Return the cells of the one sheet that holds a table, their origin, and notes."""
    calamine = _library("python_calamine", "excel", name)
    with _readable(name, "workbook"):
        if (size := _unpacked_size(data)) > max_unpacked:
            raise DataError(
                f"{name}: The workbook unpacks to {size:,} bytes, over the limit of "
                f"{max_unpacked:,}. Save it as CSV, or raise max_unpacked=."
            )
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise DataError(f"{name}: sheet= must be one of {listing(book.sheet_names)}.")
        found = {}
        for title in book.sheet_names if sheet is None else [sheet]:
            content = book.get_sheet_by_name(title)
            check_rows(name, content.height - 1, max_rows)
            cells = content.to_python(skip_empty_area=False) if content.height else []
            rows = list(enumerate(cells[: max(SEARCHED, header_row or 0)], 1))
            if (at := find_header(rows, named, header_row)) is not None:
                found[title] = header_score(cells[at], named)[0], cells, rows, at
    if not found:
        raise DataError(f"{name}: The workbook is empty. A log needs a header and a row per event.")
    enough = min(2, max(score for score, *_ in found.values()))
    titles = [title for title, (score, *_) in found.items() if score >= enough]
    if len(titles) > 1:
        raise DataError(f"{name}: The sheets {listing(titles)} hold tables. Choose with sheet=.")
    _, cells, rows, at = found[titles[0]]
    if others := [t for t in found if t != titles[0] and _may_be_data(*found[t], len(cells[at]))]:
        warn(
            f"{name}: Only sheet {quote(titles[0])} was read. If {listing(others)} holds more of "
            "the table, put it all on one sheet; otherwise confirm with sheet=."
        )
    with _readable(name, "workbook"):
        show_faulty_cells(data, titles[0], cells)
    frame = pd.DataFrame(cells[at + 1 :], columns=range(len(cells[at])), dtype=object)
    frame = frame.mask(frame == "")
    for column in frame:
        if pd.api.types.infer_dtype(frame[column]) == "timedelta":
            frame[column] = pd.to_timedelta(frame[column])
    frame, kept = tidy(frame, cells[at])
    notes = [f"sheet {quote(titles[0])}", *note_titles(name, rows, at, header_row is not None)]
    return frame, Origin(name, lambda row: at + 2 + int(kept[row]), "row"), notes


def read_parquet(name: str, data: bytes, max_rows: int) -> tuple[pd.DataFrame, Origin, list[str]]:
    """Return a Parquet file's table, its origin, and notes."""
    parquet = _library("pyarrow.parquet", "parquet", name)
    with _readable(name, "Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        check_rows(name, file.metadata.num_rows, max_rows)
        frame = file.read().to_pandas()
    frame = frame.reset_index(drop=not any(frame.index.names))
    return frame, Origin(name, lambda row: row + 1, "row"), ["Parquet"]
