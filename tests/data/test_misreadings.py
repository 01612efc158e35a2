"""Ordinary files that are easy to misread in silence."""

import datetime as dt

import pandas as pd
import pytest

from reliafit import Histories, read_histories
from reliafit.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def write(tmp_path, parser):
    def write(rows, name="log.csv"):
        (tmp_path / name).write_text(rows.replace(" / ", "\n") + "\n")
        return tmp_path / name

    return write


def workbook(path, *sheets):
    import openpyxl

    book = openpyxl.Workbook()
    for k, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Page {k + 1}")
        for row in rows:
            sheet.append(row)
    book.save(path / "log.xlsx")
    return path / "log.xlsx"


@pytest.mark.parametrize(
    ("name", "one_fails"),
    [
        ("Status (1=failed, 0=censored)", True),
        ("Status (0=failed, 1=censored)", False),
        ("Status (censored=1)", False),
        ("Failed (0 = suspended)", True),
        ("uncensored", True),
        ("Censored (yes/no)", False),
    ],
)
def test_flags_follow_their_header(write, name, one_fails):
    h = read_histories(write(f'Unit,Hours,"{name}" / A,10,1 / B,20,0'), event=name)
    assert h.n_failures.tolist() == [one_fails, not one_fails]


@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("Cumulative time between failures", 25),
        ("TBF (cumulative)", 25),
        ("Time (TBF)", 55),
        ("Hours (since last failure)", 55),
        ("Days since previous failure", 55),
    ],
)
def test_gaps_or_ages_by_name(write, name, last):
    assert read_histories(write(f"Asset,{name} / A,10 / A,20 / A,25")).end[0] == last


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            'Asset,Hours,Event,Note / A,10,F,"Leak / A,20,F,ok / A,30,F,2" valve',
            "line 2.*swallowed",
        ),
        ('Asset,Note,Hours / A,",10 / A,",20 / A,x,30', "line 2.*swallowed"),
        ("Asset,Hours,Event / A,100,F / A,50,PM / A,200,F / A,30,PM", "look like gaps"),
        ("Asset;Hours / A;5 / A;7,250 / A;9,125", "read as 7250"),
        ("Asset;km;Firmware / A;12.500;2.1 / A;23.450;2.1", "read as 12.5;"),
        ("Asset,Hours / A,10 / B,15 / Total,25", "line 4.*sums up"),
        ("Asset,Hours,Event,Version / A,10,F,1.1 / B,15,F,1.10", "the same number"),
        ("system,time,event,mileage / A,1,F,10 / A,2,F,30", "'mileage' ignored"),
    ],
)
def test_doubts_are_voiced(write, rows, message):
    with pytest.warns(DataWarning) as caught:
        read_histories(write(rows))
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()


@pytest.mark.parametrize(
    ("rows", "message", "remedy"),
    [
        (
            "Asset,System,Hours,Event / 1,Oil,1,F / 2,Oil,2,F",
            "each be the system",
            {"system": "Asset"},
        ),
        ("Asset,Age (h),Time,Event / A,10,2,F / B,20,1,F", "each be the time", {"time": "Age (h)"}),
        ("Asset,Hours,Kind / A,10,failure / B,20,failure", "no event column", {"event": "Kind"}),
    ],
)
def test_two_readings_are_refused(write, rows, message, remedy):
    with pytest.raises(DataError, match=message):
        read_histories(write(rows))
    assert read_histories(write(rows), **remedy).n_failures.tolist() == [1, 1]


@pytest.mark.parametrize(
    "rows",
    [
        "Machine,P1,Date,2024-01-01 /  / Hours,Event / 10,F / 20,F",
        "Machine,P1 / Hours / 10 / 20",
        'Unit,Hours,Event,Note,Note / A,10,F,a,b / A,20,F,"c\nd",e',
        "Hours,Cost / 10,$ - / 20,$ 5",
        "Date,Time,Installed / 2021-03-04,10:00,2021-03-04 / 2021-03-04,8:00 PM,2021-03-04",
        "Date,Installed / 2021-03-04 05:00 UTC-05:00,04MAR2021 / 2021-03-04 22:00 GMT+2,04MAR2021",
        'Date,Installed / "Thu, 04 Mar 2021 10:00",2021-03-04 / 2021-03-04 20:00,2021-03-04',
    ],
)
def test_ordinary_exports(write, rows):
    dated = {"unit": "hours", "until": "system"}
    h = read_histories(write(rows), **dated if "Installed" in rows else {})
    assert h.events.time.tolist() == [10, 20]


def test_other_tables_take_the_logs_id_column(write):
    log = write("Tag,Hours / 1,10 / 2,40")
    sensors, units = (
        write("Tag,Hours,Temp / 1,0,60 / 2,0,90", "s"),
        write("Tag,Load / 2,5 / 1,3", "u"),
    )
    h = read_histories(log, system="Tag", sensors=sensors, systems=units)
    assert h.covariates_frame()["Temp"].tolist() == [60, 90]
    assert h.attributes["Load"].tolist() == [3, 5]
    with pytest.warns(DataWarning, match="'Tag' holds the ids"):
        h.with_covariates({"Tag": [1, 2], "time": [0, 5], "Temp": [60, 90]})


def test_other_tables_must_agree_with_a_dated_log(write):
    log = write("Asset,Date,Installed,Event / A,2021-03-04,2021-01-01,end")
    with pytest.raises(DataError, match=r"counts hours.*in days"):
        read_histories(log, sensors=write("Asset,Hours,Temp / A,0,60", "s"))
    with pytest.raises(DataError, match="two in-service dates"):
        read_histories(log, systems=write("Asset,Installed / A,2020-01-01", "u"))


@pytest.mark.parametrize("cell", ["#VALUE!", "#N/A", "=A2*2"])
def test_a_faulty_cell_is_no_blank_row(tmp_path, cell):
    with pytest.raises(DataError, match="row 3"):
        read_histories(workbook(tmp_path, [["TBF"], [10], [cell], [30]]))


def test_workbooks_with_durations_and_with_more_sheets(tmp_path):
    assert read_histories(workbook(tmp_path, [["Age"], [dt.timedelta(hours=36)]])).end[0] == 1.5
    with pytest.warns(DataWarning, match="'Page 2' holds more"):
        read_histories(workbook(tmp_path, [["Hours", "Event"], [10, "F"]], [[40, "F"], [50, "F"]]))


def test_small_parquet_files_with_lists(tmp_path):
    log = pd.DataFrame({"system": [1, 1, 2], "time": [1, 2, 3], "event": "F"})
    log.assign(tags=[["a"], ["b", "c"], []]).to_parquet(tmp_path / "log")
    assert read_histories(tmp_path / "log").n_failures.tolist() == [2, 1]


def test_attributes_keep_their_types_through_csv(tmp_path):
    attributes = {"version": ["1.1", "1.10"], "code": ["-1", "1E5"], "region": ["NA", "NA"]}
    attributes |= {"spare": [True, False], "answer": ["True", "False"], "Count": [3, 4]}
    log = pd.DataFrame({"system": ["a", "b"], "time": [1, 2], "event": "F", **attributes})
    h = Histories.from_frame(log, count=None)
    h.to_csv(tmp_path / "log.csv")
    assert read_histories(tmp_path / "log.csv") == h
    with pytest.raises(ValueError, match="'count' would be read back"):
        Histories.from_frame(log.rename(columns=str.lower), count=None).to_csv(tmp_path / "log.csv")
