"""Reads Excel 97-2003 workbooks, through xlrd: calamine loads all sheets, and hides errors."""

import datetime as dt
import io
import re
from typing import Any

from reliafit.data._files._guards import Limits, library
from reliafit.data._files._sheet import Sheet, UsedRange, error_text

_ELAPSED = re.compile(r"\[(h+|m+|s+)\]", re.I)


class LegacyExcel:
    """An .xls workbook."""

    def __init__(self, data: bytes, limits: Limits) -> None:
        limits.check_unpacked(len(data), "The workbook takes")
        self._limits, self._xlrd = limits, library("xlrd", "excel", limits.name)
        self._book = self._xlrd.open_workbook(
            file_contents=data,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,
        )
        self.titles: list[str] = self._book.sheet_names()

    def sheet(self, title: str) -> Sheet:
        content, used = self._book.sheet_by_name(title), UsedRange()
        self._book.unload_sheet(title)
        blank = (self._xlrd.XL_CELL_EMPTY, self._xlrd.XL_CELL_BLANK)
        filled = [
            (row, column)
            for row in range(content.nrows)
            for column, kind in enumerate(content.row_types(row))
            if kind not in blank
        ]
        for row, column in filled:
            used.add(row, column)
        used.check(title, self._limits)
        height, width = used.shape
        cells: list[list[Any]] = [[""] * width for _ in range(height)]
        for row, column in filled:
            cells[row - used.top][column - used.left] = self._value(content.cell(row, column))
        return Sheet(cells, used.top, used.left) if cells else Sheet([])

    def _value(self, cell: Any) -> Any:
        xlrd, book = self._xlrd, self._book
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return error_text(cell.value)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value
        if _ELAPSED.search(book.format_map[book.xf_list[cell.xf_index].format_key].format_str):
            return dt.timedelta(milliseconds=round(cell.value * 86_400_000))
        try:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        except OverflowError:
            return cell.value
        if 0 <= cell.value < 1:
            return moment.time()
        return moment if cell.value % 1 else moment.date()
