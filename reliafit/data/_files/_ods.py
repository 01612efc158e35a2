"""Scans the sheets of an OpenDocument workbook."""

import io
import zipfile
from typing import NamedTuple
from xml.parsers import expat

from reliafit.data._files._guards import Limits
from reliafit.data._files._sheet import NOT_CALCULATED, Sheet, UsedRange, load_sheet

_CELLS = ("table:table-cell", "table:covered-table-cell")
_VALUES = {f"office:{kind}value" for kind in ("", "string-", "date-", "time-", "boolean-")}
_TEXT_COPIES = 4


class _Table(NamedTuple):
    start: int  # the byte offsets of its opening and closing tags
    stop: int
    used: UsedRange


class OpenDocument:
    """An .ods workbook."""

    def __init__(self, data: bytes, limits: Limits) -> None:
        self._limits = limits
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = ("mimetype", "META-INF/manifest.xml", "content.xml")
            size = sum(archive.getinfo(name).file_size for name in names)
            limits.check_unpacked(size, "The workbook unpacks to")
            self._parts = {name: archive.read(name) for name in names}
        if b"encryption-data" in self._parts["META-INF/manifest.xml"]:
            raise ValueError("it is encrypted")
        self._xml = self._parts.pop("content.xml")
        self._tables = _Scanner().scan(self._xml)
        self.titles = list(self._tables)

    def sheet(self, title: str) -> Sheet:
        # calamine loads every sheet of an .ods, so it is given a workbook with only this one.
        table, tables = self._tables[title], list(self._tables.values())
        head = self._xml[: tables[0].start]
        tail = b"</table:table></office:spreadsheet></office:body></office:document-content>"
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, content in self._parts.items():
                archive.writestr(name, content)
            archive.writestr("content.xml", head + self._xml[table.start : table.stop] + tail)
        return load_sheet(packed.getvalue(), title, table.used, self._limits)


class _Scanner:
    """Finds the cells in use, without expanding repeated rows and columns."""

    def __init__(self) -> None:
        self._parser = expat.ParserCreate()
        self._tables: dict[str, _Table] = {}
        self._title, self._offset, self._used = "", 0, UsedRange()
        self._row = self._column = self._depth = 0
        self._height, self._shown = 1, False
        self._cell: dict[str, str] = {}
        self._texts: list[str] = []

    def scan(self, xml: bytes) -> dict[str, _Table]:
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._texts.append
        self._parser.Parse(xml, True)
        return self._tables

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += tag == "table:table"
        if self._depth != 1:
            return
        if tag in _CELLS:
            self._cell, self._shown = attributes, False
            self._texts.clear()
        elif tag == "text:p":
            self._shown = True
        elif tag == "table:table-row":
            self._column = 0
            self._height = max(int(attributes.get("table:number-rows-repeated", 1)), 1)
        elif tag == "table:table":
            self._title, self._offset = attributes["table:name"], self._parser.CurrentByteIndex
            self._row, self._used = 0, UsedRange()

    def _end(self, tag: str) -> None:
        if self._depth == 1:
            if tag in _CELLS:
                self._end_cell()
            elif tag == "table:table-row":
                self._row += self._height
            elif tag == "table:table":
                stop = self._parser.CurrentByteIndex
                self._tables[self._title] = _Table(self._offset, stop, self._used)
        self._depth -= tag == "table:table"

    def _end_cell(self) -> None:
        cell, text, fault = self._cell, "".join(self._texts).strip(), ""
        width = max(int(cell.get("table:number-columns-repeated", 1)), 1)
        filled = cell.get("office:value-type") == "string" or not _VALUES.isdisjoint(cell)
        formula = "table:formula" in cell
        if cell.get("calcext:value-type") == "error" or (
            formula and text.startswith(("#", "Err:")) and not cell.get("office:string-value")
        ):
            fault = text or "#N/A"
        elif formula and not filled and not self._shown:  # a result of "" has an empty paragraph
            fault = NOT_CALCULATED
        if filled or fault:
            self._used.add(self._row, self._column, fault, self._height, width)
            length = len(text) + len(cell.get("office:string-value", ""))
            self._used.repeated_text += _TEXT_COPIES * length * (self._height * width - 1)
        self._column += width
