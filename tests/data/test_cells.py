"""Rows of units and totals, written dates, full-width text, and the types of attributes."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from reliafit import Histories, read_histories
from reliafit.data._dates import day_first, holds_dates, instants, shown_day_first
from reliafit.data._files import open_table
from reliafit.data._labels import label_text
from reliafit.data._table import Table
from reliafit.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")

CASES = Path(__file__).parent / "cases"
AGES = "Asset,Hours,Event,Cost / A,10,F,5 / A,20,end, / B,15,end,"
DATED = "Asset,Date,Cost / A,2024-01-05,5 / B,2024-02-05,7"


@pytest.fixture
def write(tmp_path, parser):
    def write(rows, name="log.csv"):
        (tmp_path / name).write_text(rows.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def wide(text):
    return "".join(c if c in ", /" else chr(ord(c) + 0xFEE0) for c in text)


def dates_of(*texts):
    table = Table({"date": texts})
    return instants(table, "date", day_first([(table, "date")], None))


@pytest.mark.parametrize(
    ("log", "footer"),
    [
        *((AGES, f"{word},45,,5") for word in ("Total", "SUM", "Grand total:", wide("Total"))),
        *((AGES, row) for row in ("Total: 3 rows", "(3 rows affected)", ",,Total,5", ",45,,5")),
        *((DATED, row) for row in ("Total,,12", ",Total,12", "Total,2 jobs,12", "B Total,,7")),
    ],
)
def test_a_total_is_left_out(write, log, footer):
    table, n = open_table(write(f"{log} / {footer}"), {}), log.count(" / ")
    assert len(table.frame) == n
    assert f"1 row of totals was left out (line {n + 2})" in table.notes


def test_lines_stay_right_past_units_and_subtotals(write):
    rows = "Asset,Hours,Event / ,h, / A,10,F / Subtotal,10, /  / B,{},F / Subtotal,5, / Total,15,"
    h = read_histories(write(rows.format(5)))
    assert h.end.tolist() == [10, 5]
    assert "3 rows of totals were left out (line 4, 7, 8)" in h.reading[0]
    with pytest.raises(DataError, match="line 6, system 'B'"):
        read_histories(write(rows.format(-5)))


def test_a_total_that_could_be_a_system_warns(write):
    with pytest.warns(DataWarning, match="line 4: 'Total'.*left out"):
        assert len(open_table(write("Asset,Hours / A,10 / B,15 / Total,25"), {}).frame) == 2
    with pytest.warns(DataWarning, match="line 5: 'Total' was read as data"):
        assert len(open_table(write(f"{AGES} / Total,25,end,"), {}).frame) == 4


@pytest.mark.parametrize(
    "rows",
    [
        "Site,Date / Total,2024-01-05 / Shell,2024-01-06",
        "Note,Hours / Total loss,10 / Leak,20 / Low count,30",
        "Asset,Hours,Damage / A,10,Total / B,20,Partial / C,,Total",
        "Asset,Hours / A,- / B,20 / C,30",
    ],
)
def test_data_is_not_taken_for_totals_or_units(write, rows):
    assert len(open_table(write(rows), {}).frame) == rows.count(" / ")


@pytest.mark.parametrize("units", [",h,,", "-,[hours],-,(EUR)", "id,operating hours,text,$"])
def test_a_row_of_units_is_left_out(write, units):
    h = read_histories(write(AGES.replace(" / ", f" / {units} / ", 1)))
    assert "1 row of units was left out (line 2: " in h.reading[0]
    assert h == read_histories(write(AGES))


def test_units_are_not_taken_for_the_header(write):
    table = open_table(write("Tag,Raised,Spent / ,dd/mm/yyyy,hours / A,31/01/2024,2"), {})
    assert table.frame.to_dict("list") == {"Tag": ["A"], "Raised": ["31/01/2024"], "Spent": ["2"]}


def test_units_that_say_gaps_are_heeded(write):
    path = write("Asset,Time / ,hours between failures / A,10 / A,20")
    assert read_histories(path).end.tolist() == [30]
    with pytest.warns(DataWarning, match="'hours between failures' under column 'Time'.*gaps="):
        open_table(path, {"time": "Time"})


def test_full_width_text(write):
    rows = "Asset,Date,Event,Cost / P1,2024-01-05 12:00,failure,1.5 / P1,2024-01-09,end,"
    units = write("Asset,Installed / P1,2024-01-01", "units.csv")
    assert read_histories(write(wide(rows)), systems=units) == read_histories(
        write(rows), systems=units
    )
    assert label_text("m\u00b2 \u2460") == "m\u00b2 \u2460"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2017/12/01 15:15:00+00", "2017-12-01T15:15"),
        ("6/21/2005 10:54", "2005-06-21T10:54"),
        ("21.06.2005 10.30", "2005-06-21T10:30"),
        ("2024-01-15 12:00 CET", "2024-01-15T11:00"),
        ("2024-07-15 12:00 CEST", "2024-07-15T10:00"),
        ("2024-01-15 12:05 AM EST", "2024-01-15T05:05"),
        ("2024-01-15T12:00:01.25-0330", "2024-01-15T15:30:01.25"),
        ("2024-01-15 24:00", "2024-01-16"),
        ("15-Jan-72", "1972-01-15"),
        ("Sept 3rd, 68", "2068-09-03"),
        ("04MAR2021:10:00:00", "2021-03-04T10:00"),
        ("2024\u5e741\u67085\u65e5", "2024-01-05"),
    ],
)
def test_written_dates(text, expected):
    assert dates_of(text)[0] == np.datetime64(expected)


@pytest.mark.parametrize(
    "text", ["32-Mar-24", "2023-02-29", "2024-00-10", "2024-01-05 25:00", "1 Marble 2024"]
)
def test_impossible_dates(text):
    with pytest.raises(DataError, match="is not a date"):
        dates_of(text)


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs time.tzset")
@pytest.mark.parametrize("local", ["UTC0", "CET-1CEST", "CST6CDT"])
def test_the_local_zone_does_not_matter(monkeypatch, local):
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", local)
            time.tzset()
            h = read_histories(CASES / "named_zones.csv", unit="hours")
            assert (h.events.time[0], h.end[0]) == (379 * 24 + 11, 561 * 24 + 10)
            with pytest.raises(DataError, match=r"'CST'.*offset from UTC"):
                dates_of("2024-01-15 12:00 CST")
    finally:
        time.tzset()


def test_short_years_and_day_32_in_files():
    assert read_histories(CASES / "short_year.csv", until="system").end.tolist() == [19052]
    with pytest.raises(DataError, match=r"line 2.*'32-Mar-24'.*not a date"):
        read_histories(CASES / "day_32.csv")


@pytest.mark.parametrize("form", ["%Y/%m/%d %H:%M:%S+00", "%m/%d/%Y %H:%M", "%d %b %Y %I:%M %p"])
def test_many_dates_agree_with_pandas(form):
    dates = pd.date_range("1999-01-01", periods=5000, freq="1013min")
    np.testing.assert_array_equal(dates_of(*dates.strftime(form)), dates.to_numpy())


def test_dates_after_many_blanks():
    assert holds_dates(pd.Series([None] * 1500 + [" ", "NA"] * 200 + ["2024-01-05"]))


def test_iso_dates_show_no_order():
    assert shown_day_first([(Table({"date": ["2024-01-05"]}), "date")], None) is None


def test_date_attributes(write):
    rows = (
        "iso,clear,unclear,version / 2020-01-02,31/01/2020,01/02/2020,1.2.10 / ,01/02/2020,,1.3.11"
    )
    table = open_table(write(rows), {})
    assert table.extra("iso").tolist() == [pd.Timestamp("2020-01-02"), pd.NaT]
    assert table.extra("clear")[1] == pd.Timestamp("2020-02-01")
    assert table.extra("unclear")[0] == "01/02/2020"
    table.dayfirst = True
    assert table.extra("unclear")[0] == pd.Timestamp("2020-02-01")
    assert table.extra("version")[0] == "1.2.10"


def test_date_attributes_survive_csv(tmp_path):
    days = ["2020-01-02", "2021-03-04"]
    log = {"system": ["a", "b"], "time": [1, 2], "event": "F", "batch": days}
    h = Histories.from_frame(log | {"bought": np.array(days, "datetime64[us]")})
    h.to_csv(tmp_path / "log.csv")
    back = read_histories(tmp_path / "log.csv")
    assert back.attributes["bought"].dtype.kind == "M"
    assert back.attributes["batch"].tolist() == days
    assert back == h


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#REF!", "#NAME?", "#WERT!", "Err:502"])
@pytest.mark.parametrize("value", [2.5, "North"])
def test_an_error_cell_is_missing(write, cell, value):
    path = write(f"system,time,x / A,1,{value} / A,2,{cell} / B,3,{value}")
    with pytest.warns(DataWarning, match="line 3, system 'A': .* in column 'x'.*missing"):
        assert read_histories(path).attributes["x"].tolist() == [value, value]


@pytest.mark.parametrize(("good", "slip"), [("10.5", "1O.5"), ("2020-01-02", "2020-01-32")])
def test_a_slip_is_named(write, good, slip):
    path = write(f"system,time,x / A,1,{good} / B,2,{slip} / C,3,{good}")
    with pytest.warns(DataWarning, match=f"line 3, system 'B': '{slip}' in column 'x'.*as text"):
        assert read_histories(path).attributes["x"].tolist() == [good, slip, good]
