"""Scans the sheets of Excel's zipped formats, .xlsx and .xlsb."""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from typing import IO
from xml.etree import ElementTree as ET
from xml.parsers import expat

from reliafit.data._files._guards import Limits
from reliafit.data._files._sheet import NOT_CALCULATED, Sheet, UsedRange, error_text, load_sheet
from reliafit.data._labels import quote

_SHARED = re.compile(r"xl/(_rels/)?(workbook|styles|sharedStrings)\.[a-z.]+", re.I)
_FILLED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>(?!</c>)')
_PLAIN = re.compile(rb'<c r="[A-Z]+\d+"(?: s="\d+"| t="(?!e")\w+")* ?/?>')
_CHUNK = 2**22
# Record types of [MS-XLSB].
_ROW, _VALUES, _ERRORS, _SHEET = 0, range(2, 12), (3, 11), 156


class ZippedExcel:
    """An .xlsx or .xlsb workbook."""

    def __init__(self, data: bytes, limits: Limits) -> None:
        self._data, self._limits = data, limits
        archive = self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._members = {member.filename.lower(): member for member in archive.infolist()}
        self._shared_size = sum(
            member.file_size for name, member in self._members.items() if _SHARED.fullmatch(name)
        )
        limits.check_unpacked(self._shared_size, "The workbook unpacks to")
        self._binary = "xl/workbook.bin" in self._members
        part = "workbook.bin" if self._binary else "workbook.xml"
        links = ET.fromstring(self._open(f"_rels/{part}.rels").read())
        targets = {link.get("Id"): link.attrib["Target"] for link in links}
        sheets = (_binary_sheets if self._binary else _xml_sheets)(self._open(part))
        self._parts = {title: targets.get(key, "") for title, key in sheets}
        self.titles = [title for title, part in self._parts.items() if part]

    def _member(self, part: str) -> zipfile.ZipInfo:
        path = part if part.startswith("xl/") else posixpath.join("xl", part)
        return self._members[posixpath.normpath(path).lstrip("/").lower()]

    def _open(self, part: str) -> IO[bytes]:
        return self._archive.open(self._member(part))

    def sheet(self, title: str) -> Sheet:
        size = self._shared_size + self._member(self._parts[title]).file_size
        self._limits.check_unpacked(size, f"Sheet {quote(title)} unpacks to")
        with self._open(self._parts[title]) as part:
            used = _scan_binary(part) if self._binary else _scan_plain(part)
            if used is None:
                part.seek(0)
                used = _XmlScanner().scan(part)
        return load_sheet(self._data, title, used, self._limits)


def _xml_sheets(part: IO[bytes]) -> Iterator[tuple[str, str]]:
    for sheet in ET.parse(part).iterfind(".//{*}sheet"):
        yield sheet.attrib["name"], next(v for name, v in sheet.items() if name.endswith("}id"))


@lru_cache(maxsize=2**14)
def _column_index(letters: str) -> int:
    """Return 0 for A, 26 for AA."""
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(letters.upper()[::-1])) - 1


def _scan_plain(part: IO[bytes]) -> UsedRange | None:
    """Scan a sheet several times faster, unless it has formulas, errors or unusual markup."""
    used, rest = UsedRange(), b""
    while block := part.read(_CHUNK):
        xml, found, rest = (rest + block).rpartition(b"</row>")
        n_cells = len(re.findall(rb"<c[\s>/]", xml))
        if not found or re.search(rb"<f[\s>/]|:c>", xml) or len(_PLAIN.findall(xml)) != n_cells:
            return None
        if cells := _FILLED.findall(xml):
            rows = [int(number) - 1 for number in {number for _, number in cells}]
            columns = [_column_index(name.decode()) for name in {name for name, _ in cells}]
            used.add(min(rows), min(columns))
            used.add(max(rows), max(columns))
            used.n_stored += len(cells) - 2
    return used


class _XmlScanner:
    """Finds the cells with a value or a formula. The sheet's own dimension tag may be wrong."""

    def __init__(self) -> None:
        self._used = UsedRange()
        self._row = self._column = -1
        self._type: str | None = None  # None outside a cell
        self._value = ""
        self._filled = self._formula = self._in_value = False

    def scan(self, part: IO[bytes]) -> UsedRange:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        parser.ParseFile(part)
        return self._used

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._type, self._value = attributes.get("t", "n"), ""
            self._filled = self._formula = False
            if address := attributes.get("r"):
                letters = address.rstrip("0123456789")
                self._row, self._column = int(address[len(letters) :]) - 1, _column_index(letters)
            else:
                self._column += 1
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        else:
            self._filled, self._in_value = True, tag == "v"
            self._formula |= tag == "f"

    def _text(self, text: str) -> None:
        if self._in_value:
            self._value += text.strip()

    def _end(self, tag: str) -> None:
        self._in_value = False
        if self._type is None or tag.rpartition(":")[2] != "c":
            return
        if self._formula and not self._value and self._type != "str":
            self._used.add(self._row, self._column, NOT_CALCULATED)
        elif self._filled:
            self._used.add(self._row, self._column, self._value if self._type == "e" else "")
        self._type = None


def _records(part: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield the type and content of each record. Both type and size have 7 bits to a byte."""
    data, at = part.read(), 0

    def number() -> int:
        nonlocal at
        value = 0
        for shift in (0, 7, 14, 21):
            value, at = value | (data[at] & 127) << shift, at + 1
            if data[at - 1] < 128:
                break
        return value

    while at < len(data):
        kind, size = number(), number()
        yield kind, data[at : at + size]
        at += size


def _binary_sheets(part: IO[bytes]) -> Iterator[tuple[str, str]]:
    for kind, record in _records(part):
        if kind == _SHEET and (length := struct.unpack_from("<i", record, 8)[0]) >= 0:
            end = 12 + 2 * length
            yield record[end + 4 :].decode("utf-16-le"), record[12:end].decode("utf-16-le")


def _scan_binary(part: IO[bytes]) -> UsedRange:
    used, row = UsedRange(), 0
    for kind, record in _records(part):
        if kind == _ROW:
            row = int.from_bytes(record[:4], "little")
        elif kind in _VALUES:
            fault = error_text(record[8]) if kind in _ERRORS else ""
            used.add(row, int.from_bytes(record[:4], "little"), fault)
    return used
