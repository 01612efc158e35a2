"""Finds the sheet of a workbook that holds the table, and reads it."""

import io
import zipfile
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from reliafit.data._files._guards import Limits, TooLargeError, readable
from reliafit.data._files._header import SEARCHED, Row, find_header, header_score, note_titles, tidy
from reliafit.data._files._ods import OpenDocument
from reliafit.data._files._sheet import Sheet, Workbook
from reliafit.data._files._xls import LegacyExcel
from reliafit.data._files._xlsx import ZippedExcel
from reliafit.data._labels import listing, quote
from reliafit.data._table import Origin, warn
from reliafit.exceptions import DataError

ZIP, _COMPOUND_FILE = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
WORKBOOKS = (*ZIP, _COMPOUND_FILE)


class _Candidate(NamedTuple):
    sheet: Sheet
    rows: list[Row]  # the first few
    header: int
    score: int

    @property
    def width(self) -> int:
        return len(self.sheet.cells[self.header])

    def may_continue(self, chosen: "_Candidate") -> bool:
        """Whether it has numbers, and a known header or the width of the chosen table."""
        numeric = any(not isinstance(cell, str) for _, row in self.rows for cell in row)
        return numeric and (self.score > 0 or self.width == chosen.width)


def zipped_format(archive: zipfile.ZipFile) -> type[ZippedExcel | OpenDocument] | None:
    """Return the kind of workbook that a zip archive is, if any."""
    names = {name.lower() for name in archive.namelist()}
    if names & {"xl/workbook.xml", "xl/workbook.bin"}:
        return ZippedExcel
    return OpenDocument if {"mimetype", "content.xml"} <= names else None


def open_workbook(data: bytes, limits: Limits) -> Workbook:
    """Return a workbook, with none of its sheets loaded."""
    with readable(limits.name, "workbook"):
        if data.startswith(_COMPOUND_FILE):
            return LegacyExcel(data, limits)
        return (zipped_format(zipfile.ZipFile(io.BytesIO(data))) or ZippedExcel)(data, limits)


def _candidates(
    book: Workbook, titles: list[str], name: str, named: Collection[str], header_row: int | None
) -> dict[str, _Candidate]:
    """Return the sheets that have a header. One that is too large does not stop the others."""
    found, refused = {}, []
    for title in titles:
        try:
            with readable(name, "workbook"):
                sheet = book.sheet(title)
        except TooLargeError as error:
            refused.append((title, error))
            continue
        rows: list[Row] = list(
            enumerate(sheet.cells[: max(SEARCHED, header_row or 0)], sheet.top + 1)
        )
        if (at := find_header(rows, named, header_row)) is not None:
            found[title] = _Candidate(sheet, rows, at, header_score(sheet.cells[at], named)[0])
    if refused and not any(candidate.score >= 2 for candidate in found.values()):
        raise refused[0][1]
    for title, reason in refused:
        warn(f"{reason} Sheet {quote(title)} was not read; confirm the right one with sheet=.")
    return found


def read_workbook(
    data: bytes,
    limits: Limits,
    *,
    sheet: str | None,
    header_row: int | None,
    named: Collection[str],
) -> tuple[pd.DataFrame, Origin, list[str]]:
    """Return the cells of the one sheet that holds a table, their origin, and notes."""
    name, book = limits.name, open_workbook(data, limits)
    if sheet is not None and sheet not in book.titles:
        raise DataError(f"{name}: sheet= must be one of {listing(book.titles)}.")
    found = _candidates(book, book.titles if sheet is None else [sheet], name, named, header_row)
    if not found:
        raise DataError(f"{name}: The workbook is empty. A log needs a header and a row per event.")
    enough = min(2, max(candidate.score for candidate in found.values()))
    titles = [title for title, candidate in found.items() if candidate.score >= enough]
    if len(titles) > 1:
        raise DataError(f"{name}: The sheets {listing(titles)} hold tables. Choose with sheet=.")
    chosen = found.pop(titles[0])
    if others := [title for title, other in found.items() if other.may_continue(chosen)]:
        warn(
            f"{name}: Only sheet {quote(titles[0])} was read. If {listing(others)} holds more of "
            "the table, put it all on one sheet; otherwise confirm with sheet=."
        )
    (cells, top, left), rows, at, _ = chosen
    frame = pd.DataFrame(cells[at + 1 :], columns=range(chosen.width), dtype=object)
    frame, kept = tidy(frame.mask(frame == ""), cells[at], left)
    notes = [f"sheet {quote(titles[0])}", *note_titles(name, rows, at, header_row is not None)]
    return frame, Origin(name, lambda row: top + at + 2 + int(kept[row]), "row"), notes


def with_durations(frame: pd.DataFrame) -> pd.DataFrame:
    """Give the columns that hold only durations their type."""
    for i in range(frame.shape[1]):
        if pd.api.types.infer_dtype(frame.iloc[:, i]) == "timedelta":
            frame.isetitem(i, pd.to_timedelta(frame.iloc[:, i]).array)
    return frame
