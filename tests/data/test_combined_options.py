"""The options for exports, in the combinations in which one could undo another."""

import io
import warnings

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from reliafit import Histories, read_histories
from reliafit.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")

LOG = "Asset,Date / 1,2022-01-11 / 1,2022-02-10 / 2,2022-01-21"
REGISTER = "Asset,Installed,Site / 1,2022-01-01,N / 2,2022-01-01,S / 3,2022-01-01,S"
NEW = {"in_service": "2022-01-01", "until": "2022-12-31"}


def frame(text):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")), dtype=str)


@pytest.fixture
def read(tmp_path):
    def read(log=LOG, **options):
        for name, text in {"log": log, **options}.items():
            if isinstance(text, str) and " / " in text:
                options[name] = tmp_path / f"{name}.csv"
                options[name].write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return read_histories(options.pop("log"), **options)

    return read


def test_an_ignored_row_keeps_its_system_and_its_window_without_until():
    log = {"system": ["a", "a", "b"], "time": [1, 5, 7], "event": ["F", "look", "look"]}
    h = Histories.from_frame(log, event_map={"look": "ignore"})
    assert (list(h.end), list(h.n_failures)) == ([5, 7], [1, 0])
    assert not h.failure_stopped.any()


@pytest.mark.parametrize("since", ["log", "system"])
def test_start_stop_rows_open_at_their_start(read, since):
    h = read("id,start,stop,event / a,0,10,1 / a,10,30,0 / b,5,20,1 / b,20,40,0", since=since)
    assert list(h.entry) == [0, 5]


def test_a_system_without_intervals_has_no_covariates(read):
    log = "id,start,stop,event,x / a,0,10,1,1 / a,10,30,0,2"
    options = {"systems": "id,k / a,1 / b,2", "time_covariates": ["x"]}
    with pytest.raises(DataError, match="'b' has no start/stop row"):
        read(log, until=60, **options)
    assert list(read(log, until="system", **options).ids) == ["a"]


@pytest.mark.parametrize("zone", ["+09:00", "-08:00"])
@pytest.mark.parametrize("parsed", [False, True])
def test_whole_days_are_those_of_the_logs_zone(zone, parsed):
    times = ["2021-12-31T23:30", "2022-01-01T00:30", "2022-01-31T23:30", "2022-02-01T00:30"]
    dates = pd.Series([time + zone for time in times])
    log = {"date": pd.to_datetime(dates) if parsed else dates}
    h = Histories.from_frame(log, in_service="unknown", since="2022-01-01", until="2022-01-31")
    assert_allclose([*h.events.time, *h.end], [1 / 48, 31 - 1 / 48, 31])


def test_a_limit_may_name_a_column_that_has_a_role(read):
    register = "Asset,Installed,Retired / 1,2022-01-01,2022-03-02 / 2,2022-01-01,"
    h = read(systems=register, since="Installed", until="Retired")
    assert h.age_known
    assert list(h.retired) == [True, False]


@pytest.mark.parametrize(("cell", "end"), [("20220302", 60), ("2022", (40 + 365) / 2)])
def test_numbers_that_are_dates_are_not_ages_at_retirement(read, cell, end):
    h = read(systems=f"Asset,Gone / 1,{cell} / 2,", retired="Gone", **NEW)
    assert list(h.retired) == [True, False]
    assert_allclose(h.end, [end, 365])


def test_years_and_flags_are_no_limits(read):
    register = "Asset,Year,Gone / 1,2022,0 / 2,2023,1"
    with pytest.raises(DataError, match="too coarse for until="):
        read(systems=register, in_service="2022-01-01", until="Year")
    with pytest.raises(DataError, match="'Gone' holds flags"):
        read(systems=register, retired="Gone", unmatched="drop", **NEW)


def test_a_stand_in_for_no_retirement_is_named(read):
    with pytest.warns(DataWarning, match="'3' is retired no later than"):
        read(systems="Asset,Retired / 1, / 2, / 3,1900-01-01", **NEW)


@pytest.mark.parametrize(("date", "verb"), [("1900-01-01", "opens"), ("2202-04-05", "closes")])
def test_a_stray_date_does_not_set_the_period_in_silence(read, date, verb):
    log = f"{LOG} / 2,2022-03-01 / 2,{date}"
    with pytest.warns(DataWarning, match=f"line 6, system '2': the log {verb} at {date}"):
        read(log, in_service="unknown", until="log")
    read(log, in_service="unknown", since="2022-01-01", until="2022-12-31")


@pytest.mark.parametrize("where", [{"Asset": 1}, {"Site": "N"}])
def test_where_empties_a_pm_table_that_has_no_wanted_row(read, where):
    log = "Asset,Date,Site / 1,2022-01-11,N / 2,2022-01-21,S"
    h = read(log, pm_log="Asset,Date,Site / 3,2022-01-15,S", where=where, **NEW)
    assert (list(h.ids), len(h.events.time)) == (["1"], 1)
    assert "pm_log.csv: 1 row left out by where=" in h.reading


def test_where_warns_of_systems_that_it_cannot_judge(read):
    log = "Asset,Date,Site / 1,2022-01-11,N / 2,2022-01-21,S / 2,2022-01-25,S"
    with pytest.warns(DataWarning, match="'Site', which the register lacks.*'3'"):
        read(log, systems="Asset,Size / 1,5 / 2,6 / 3,7", where={"Site": "N"}, **NEW)


def test_a_filter_on_the_status_does_not_hide_the_job_types(read):
    log = "Asset,Date,Job Type,Status / 1,2022-01-11,Breakdown,DONE / 1,2022-01-12,Breakdown,OPEN"
    log += " / 1,2022-01-13,Inspection,DONE / 1,2022-01-14,Breakdown,DONE"
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        read(log, where={"Status": "DONE"}, **NEW)
    assert any("If one of 'Job Type' is that column" in str(each.message) for each in raised)
    with pytest.raises(DataError, match="'Job Type' seems to say what kind of job"):
        read(log, **NEW)


def test_a_mistyped_word_is_not_ignored_in_silence():
    log = {"time": [1, 2, 3, 4], "event": ["Breakdown", "Brekdown", "PM01", "PM02"]}
    words = {"Breakdown": "failure", "PM01": "pm", "*": "ignore"}
    with pytest.warns(DataWarning, match="'Brekdown' was read as 'ignore'"):
        Histories.from_frame(log, event_map=words)


def test_a_pm_in_both_tables_is_named(read):
    log = "Asset,Date,Event / 1,2022-01-11,failure / 1,2022-01-15,pm"
    with pytest.warns(DataWarning, match="repeats 1 PM"):
        read(log, pm_log="Asset,Date / 1,2022-01-15", **NEW)


@pytest.mark.parametrize(("own", "listed"), [("007", "7"), ("p-1", "P1"), ("u\u0308", "\xfc")])
def test_ids_that_the_register_spells_otherwise(read, own, listed):
    log, register = f"{LOG} / {own},2022-03-01", f"{REGISTER} / {listed},2022-01-01,N"
    with pytest.raises(DataError, match="The register has"):
        read(log, systems=register, until="log")
    with pytest.warns(DataWarning, match=f"though the register has '{listed}'"):
        read(log, systems=register, until="log", unmatched="drop")


def test_an_unmatched_id_is_printed_as_text(read):
    with pytest.raises(DataError, match="has no row in the register") as raised:
        read(f"{LOG} / \x1b[2J,2022-03-01", systems=REGISTER, until="log")
    assert "\x1b" not in str(raised.value)


def test_a_row_without_an_id_is_unmatched(read):
    h = read(f"{LOG} / ,2022-03-01", systems=REGISTER, until="log", unmatched="drop")
    assert list(h.n_failures) == [2, 1, 0]
    assert "log.csv: 1 row left out as unmatched, naming no system" in h.reading


@pytest.mark.parametrize("index", ["Asset", ["Site", "Asset"]])
def test_a_register_may_have_its_ids_in_the_index(read, index):
    h = read(systems=frame(REGISTER).set_index(index), until="log")
    assert list(h.attributes["Site"]) == ["N", "S", "S"]


def test_errors_name_the_table_at_fault(read):
    with pytest.raises(DataError, match=r"^pm_log: The table has no rows"):
        read(pm_log=frame(LOG)[:0], **NEW)
    with pytest.raises(DataError, match=r"^systems: Row 1, system '1'"):
        read(systems=frame("Asset,Site / 1,N / 1,S"), **NEW)
    with pytest.raises(DataError, match=r"\blog\.csv: Column 'Date' is named like dates"):
        read("Asset,Date / 1,44515", pm_log=LOG)


@pytest.mark.parametrize(
    "options",
    [{"event_map": ["F"]}, {"where": {"time": []}}, {"system": []}, {"since": True}],
    ids=lambda options: next(iter(options)),
)
def test_options_of_the_wrong_form_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}="):
        Histories.from_frame({"time": [1, 2], "event": "F"}, **options)


def test_the_remedy_for_cancelled_jobs_keeps_rows_without_a_status():
    log = {"time": [1, 2, 3, 4], "event": "F", "Order Status": ["Done", "Void", None, "Done"]}
    with pytest.warns(DataWarning, match=r"\['Done', ''\]"):
        Histories.from_frame(log, system=None)
