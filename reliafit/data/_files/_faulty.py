"""Finds the cells of an .xlsx sheet that hold an error or a formula with no result.

The workbook library reports them as blank, and a row of them would vanish without a word.
"""

import io
import re
import zipfile
from typing import Any
from xml.etree import ElementTree as ET

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>/]*)>(.*?)</(?:\w+:)?c>', re.S)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def column_number(letters: bytes) -> int:
    """Return 1 for A, 27 for AA."""
    return sum((letter - ord("@")) * 26**i for i, letter in enumerate(letters[::-1]))


def _sheet_xml(data: bytes, title: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        book = ET.fromstring(archive.read("xl/workbook.xml"))
        links = ET.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == title)
        key = next(value for name, value in sheet.items() if name.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def show_faulty_cells(data: bytes, title: str, cells: list[list[Any]]) -> None:
    """Write what each such cell shows into the rows of its sheet."""
    xml = _sheet_xml(data, title) if data.startswith(b"PK") else b""
    if b't="e"' not in xml and not _FORMULA.search(xml):
        return
    for letters, number, attributes, content in _CELL.findall(xml):
        value = _VALUE.search(content)
        if value and b't="e"' in attributes:
            text = value[1].decode()
        elif not value and _FORMULA.search(content) and b't="str"' not in attributes:
            text = "#NOT CALCULATED"
        else:
            continue
        row, column = int(number) - 1, column_number(letters) - 1
        if column < len(cells[0]):
            cells += [[""] * len(cells[0]) for _ in range(row + 1 - len(cells))]
            cells[row][column] = text
