"""What all workbook formats share: the cells that a sheet uses, and the memory that they need.

calamine allocates the whole rectangle around a sheet's cells, and aborts the process if it cannot.
It also reports a cell that shows an error as blank. So each sheet is scanned before it is loaded.
"""

import io
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from reliafit.data._files._guards import Limits, library
from reliafit.data._labels import quote

NOT_CALCULATED = "#NOT CALCULATED"
_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_BYTES_PER_CELL = 32
_BYTES_PER_FILLER = 128  # with all its copies: the file's size sets no bound on such cells


class Sheet(NamedTuple):
    """The rectangle of cells in use, and the number of rows and columns before it."""

    cells: list[list[Any]]
    top: int = 0
    left: int = 0


class Workbook(Protocol):
    """The sheets of a workbook, each loaded when it is asked for."""

    titles: list[str]

    def sheet(self, title: str) -> Sheet: ...


def error_text(code: int) -> str:
    """Return what Excel shows for an error code of its binary formats."""
    return _ERROR_CODES.get(code, "#N/A")


def _column_letters(column: int) -> str:
    return (_column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


@dataclass
class UsedRange:
    """The bounds of the cells that hold something, counted from 0, and the faulty ones."""

    top: int = 2**63
    left: int = 2**63
    bottom: int = -1
    right: int = -1
    n_stored: int = 0
    repeated_text: int = 0
    faults: list[tuple[range, range, str]] = field(default_factory=list)

    def add(self, row: int, column: int, fault: str = "", height: int = 1, width: int = 1) -> None:
        """Include a cell, or a block of its repeats."""
        self.n_stored += 1
        self.top, self.bottom = min(self.top, row), max(self.bottom, row + height - 1)
        self.left, self.right = min(self.left, column), max(self.right, column + width - 1)
        if fault:
            self.faults.append((range(row, row + height), range(column, column + width), fault))

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.bottom + 1 - self.top, 0), max(self.right + 1 - self.left, 0)

    def check(self, title: str, limits: Limits) -> None:
        """Refuse a sheet that is past a limit."""
        height, width = self.shape
        limits.check_rows(height - 1)
        fillers = max(height * width - self.n_stored, 0)
        limits.check_unpacked(
            self.n_stored * _BYTES_PER_CELL + fillers * _BYTES_PER_FILLER + self.repeated_text,
            f"The cells of sheet {quote(title)} reach column {_column_letters(self.right)} and "
            f"row {self.bottom + 1:,}, and would take",
            "Delete any stray cells far from the table, save it as CSV",
        )


def load_sheet(data: bytes, title: str, used: UsedRange, limits: Limits) -> Sheet:
    """Return a scanned sheet, with what each faulty cell shows."""
    used.check(title, limits)
    if not used.n_stored:
        return Sheet([])
    calamine = library("python_calamine", "excel", limits.name)
    content = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_name(title)
    cells = content.to_python(skip_empty_area=True) if content.height else []
    top, left = content.start if cells else (used.top, used.left)
    if not used.faults:
        return Sheet(cells, top, left)
    # Faulty cells may lie outside the rectangle that calamine found.
    above, before = max(top - used.top, 0), max(left - used.left, 0)
    top, left = top - above, left - before
    width = max(used.right + 1 - left, before + content.width)
    cells[:0] = [[] for _ in range(above)]
    cells += [[] for _ in range(used.bottom + 1 - top - len(cells))]
    for row in cells:
        row[:0] = [""] * before
        row += [""] * (width - len(row))
    for rows, columns, text in used.faults:
        for i in rows:
            cells[i - top][columns.start - left : columns.stop - left] = [text] * len(columns)
    return Sheet(cells, top, left)
