"""Workbooks with far cells and faulty cells, in each format."""

import struct
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from reliafit import read_histories
from reliafit.data._files import open_table, sheet_names
from reliafit.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")

CASES = Path(__file__).parent / "cases"
XLS = Path(__file__).parent / "workbooks" / "faulty.xls"
END_OF_TABLE = "</table:table>"


def edited(case, folder, *changes):
    with zipfile.ZipFile(CASES / case) as old, zipfile.ZipFile(folder / case, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for before, after in changes:
                text = text.replace(before, after)
            new.writestr(name, text)
    return folder / case


def xlsb(path, cells):
    def record(kind, content=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
            + bytes([len(content)])
            + content
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for (row, column), value in cells.items():
        kind, content = {
            str: lambda v: (6, wide(v)),
            float: lambda v: (5, struct.pack("<d", v)),
            bytes: lambda v: (3, v),
        }[type(value)](value)
        sheet += record(0, struct.pack("<I13x", row))
        sheet += record(kind, struct.pack("<I4x", column) + content)
    book = (
        record(156, bytes(8) + wide("rId1") + wide("Log")) + record(144) + record(157) + record(132)
    )
    link = '<Relationship Id="rId1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{}" Target="{}"/>'  # noqa: E501
    with zipfile.ZipFile(path, "w") as archive:
        for name, kind, target in [
            ("_rels/.rels", "officeDocument", "xl/workbook.bin"),
            ("xl/_rels/workbook.bin.rels", "worksheet", "worksheets/sheet1.bin"),
        ]:
            archive.writestr(name, f"<Relationships>{link.format(kind, target)}</Relationships>")
        archive.writestr("xl/workbook.bin", book)
        archive.writestr("xl/worksheets/sheet1.bin", sheet + record(146) + record(130))
    return path


def test_sheet_names(tmp_path):
    assert sheet_names(CASES / "far_cell.ods") == ["Log"]
    assert sheet_names(XLS) == ["Log", "Far"]
    (tmp_path / "broken").write_bytes(b"PK\x03\x04")
    for other in CASES / "log.json", tmp_path / "absent", tmp_path / "broken", pd.DataFrame():
        assert sheet_names(other) == []


@pytest.mark.parametrize("case", ["styled_blank.xlsx", "other_sheet_far.xlsx"])
@pytest.mark.parametrize("sheet", [None, "Sheet"])
def test_only_the_cells_in_use_count(case, sheet):
    h = read_histories(CASES / case, sheet=sheet)
    assert (h.n_failures.tolist(), h.end.tolist()) == ([1], [9])


@pytest.mark.parametrize("dimension", ["", '<dimension ref="A1:C3" />'])
def test_the_dimension_tag_is_not_trusted(tmp_path, dimension):
    changes = ('<dimension ref="A1:AH1048576" />', dimension), ('t="n" />', "><v>1</v></c>")
    with pytest.raises(DataError, match=r"column AH and row 1,048,576.*max_unpacked="):
        read_histories(edited("styled_blank.xlsx", tmp_path, *changes))


def test_a_far_cell_stops_only_its_own_sheet(tmp_path):
    with pytest.raises(DataError, match=r"far_cell.ods.*column ALM and row 90,004"):
        read_histories(CASES / "far_cell.ods")
    far = '<table:table-row table:number-rows-repeated="90000">'
    cell = '<table:table-row><table:table-cell office:value="1"/></table:table-row>'
    split = f'{END_OF_TABLE}<table:table table:name="Far">{cell}{far}'
    path = edited("far_cell.ods", tmp_path, (far, split))
    assert read_histories(path, sheet="Log").end.tolist() == [9]
    with pytest.warns(DataWarning, match="'Far' was not read"):
        assert read_histories(path).end.tolist() == [9]
    with pytest.raises(DataError, match="column IV and row 65,536"):
        read_histories(XLS, sheet="Far")


def test_repeated_cells_count(tmp_path):
    block = '<table:table-cell office:value="1" table:number-columns-repeated="1000"/>'
    with pytest.raises(DataError, match="max_unpacked="):
        read_histories(edited("far_cell.ods", tmp_path, ("<table:table-cell/>", block)))


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        ('office:value-type="string" office:string-value=""><text:p>#DIV/0!</text:p>', "#DIV/0!"),
        ('office:value-type="float" office:value="0"><text:p>Err:502</text:p>', "Err:502"),
        (">", "#NOT CALCULATED"),
    ],
)
def test_faulty_cells_of_an_ods(tmp_path, cell, shown):
    nine = 'office:value-type="float" office:value="9"><text:p>9</text:p>'
    note = '<table:table-cell office:value-type="string"><text:p>note</text:p></table:table-cell>'
    path = edited("far_cell.ods", tmp_path, (nine, f'table:formula="of:=1/0" {cell}'), (note, ""))
    with pytest.raises(DataError, match=f"row 3, system 'A': '{shown}'.*spreadsheet error"):
        read_histories(path)


def test_faulty_cells_of_an_xls():
    with pytest.warns(DataWarning, match="row 4, system 'A': '#DIV/0!' in column 'load'"):
        h = read_histories(XLS, sheet="Log")
    assert h.end.tolist() == [9, 4]
    assert h.attributes["load"].tolist() == [2.5, 3.5]
    assert h.attributes["bought"].tolist() == [pd.Timestamp("2020-01-31")] * 2


def test_an_xlsb(tmp_path):
    cells = {(1, 1): "time", (2, 1): 5.0, (3, 1): b"\x07"}
    table = open_table(xlsb(tmp_path / "log", cells), {})
    assert table.frame["time"].tolist() == [5, "#DIV/0!"]
    assert table.place(1).endswith("row 4")
    with pytest.raises(DataError, match="column XFD"):
        open_table(xlsb(tmp_path / "log", cells | {(10**6, 16383): 1.0}), {})


def test_cells_without_addresses(tmp_path):
    unaddressed = [(f' r="{column}{row}"', "") for column in "ABC" for row in "123"]
    path = edited("styled_blank.xlsx", tmp_path, *unaddressed, ('"n"><v>9', '"e"><v>#REF!'))
    with pytest.raises(DataError, match="row 3, system 'A': '#REF!'"):
        read_histories(path)
