"""Logs with dates, and the per-system and sensor tables that go with them."""

import pandas as pd
import pytest

from reliafit import Histories, read_histories
from reliafit.exceptions import DataError, DataWarning

LOG = pd.DataFrame(
    {
        "Asset": ["007", "007", "7"],
        "Date": pd.to_datetime(["2024-01-03", "2024-03-01", "2024-02-25"]),
        "Status": ["failure", "end", "end"],
        "Installed": pd.to_datetime(["2024-01-01", "2024-01-01", "2024-02-05"]),
    }
)
EXPECTED = Histories.from_times([[2], []], end=[60, 20]).replace(ids=["007", "7"])


@pytest.fixture
def write(tmp_path, parser):
    def write(content, name="log.csv", **options):
        text = content if isinstance(content, str) else content.to_csv(index=False, **options)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d/%m/%y",
        "%d %b %Y",
        "%B %d, %Y",
        "%Y%m%d",
        "%Y-%m-%dT08:00+02:00",
    ],
)
def test_dates_become_ages(write, form):
    assert read_histories(write(LOG, date_format=form)) == EXPECTED


def test_dates_in_a_frame_and_in_a_workbook(tmp_path):
    LOG.to_excel(tmp_path / "log.xlsx", index=False)
    assert read_histories(tmp_path / "log.xlsx") == Histories.from_frame(LOG) == EXPECTED
    assert Histories.from_frame(LOG, unit="hours").end.tolist() == [1440, 480]


def test_other_ways_to_give_the_in_service_date(write):
    bare = LOG.drop(columns="Installed")
    rows = LOG[1:].assign(Date=LOG["Installed"], Status="In service")[list(bare)]
    assert Histories.from_frame(pd.concat([rows, bare])) == EXPECTED
    assert Histories.from_frame(bare, in_service="2024-01-01").end.tolist() == [60, 55]
    units = write("Unit;Commissioned;load\n7;05.02.2024;1,5\n007;01.01.2024;2\n", "units.csv")
    h = read_histories(write(bare), systems=units, dayfirst=True)
    assert h.end.tolist() == [60, 20]
    assert h.attributes["load"].tolist() == [2, 1.5]


def test_day_and_month_are_never_guessed(write):
    path = write(LOG[:2], date_format="%d/%m/%Y")
    with pytest.raises(DataError, match=r"cannot be told apart.*dayfirst="):
        read_histories(path)
    assert read_histories(path, dayfirst=True) == EXPECTED[:1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Installed": [None, None, "2024-01-01"]}, "line 2, system '007': .*no in-service date"),
        ({"Installed": ["2024-01-01", "2024-01-02", "2024-01-01"]}, "two in-service dates"),
        ({"Installed": "2024-02-01"}, "line 2, system '007': 2024-01-03 is before"),
        ({"Date": ["2024-01-03", "2024-02-30", "2024-03-01"]}, "line 3.*'2024-02-30'.*not a date"),
        ({"Date": ["13/01/2024", "02/14/2024", "02/15/2024"]}, "different orders"),
        ({"Date": [45294, 45352, 45347]}, "named like dates"),
    ],
)
def test_bad_dates_are_refused(write, change, message):
    with pytest.raises(DataError, match=message):
        read_histories(write(LOG.assign(**change)))


def test_sensor_readings_by_date(write):
    rows = "Unit ID;Timestamp;heat\n7;2024-02-01;1,5\n007;2024-01-11;3\n7;2024-02-06 12:00;2\n"
    log, sensors = write(LOG), write(rows, "heat.csv")
    with pytest.raises(DataError, match=r"system '007' start at 10.*fill="):
        read_histories(log, sensors=sensors)
    found = read_histories(log, sensors=sensors, fill=0.0).covariates_frame()
    assert found.to_numpy().tolist() == [
        ["007", 0, 0],
        ["007", 10, 3],
        ["7", 0, 1.5],
        ["7", 1.5, 2],
    ]


def test_a_per_system_table_is_matched_by_text(write):
    assert EXPECTED.align(write("Asset,load\n7,1\n007,2\n"))["load"].tolist() == [2, 1]
    with pytest.raises(DataError, match="no row for system '007'"):
        EXPECTED.align(write("Asset,load\n7,1\n07,2\n"))
    with pytest.warns(DataWarning, match="System '8' has no row in the log"):
        read_histories(write(LOG), systems=write("Asset,load\n7,1\n007,2\n8,3\n", "units.csv"))
