"""The options that turn a work-order export into histories."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from reliafit import Histories, read_histories
from reliafit.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")

LOG = """Asset,Date,Type,Status,Cost
A,2021-12-30,Breakdown,DONE,5
A,2022-01-11,Breakdown,DONE,10
A,2022-01-21,Inspection,DONE,oops
B,2022-01-31 18:00,Breakdown,closed,20
B,2022-01-05,Breakdown,VOID,30
C,2022-01-15,Inspection,DONE,
B,2022-02-01,Breakdown,DONE,40
"""
REGISTER = """Asset,Installed,Retired,Site
A,2021-01-01,,N
B,2022-01-01,,N
C,2021-01-01,2022-01-20,S
D,2021-01-01,,S
E,2022-03-01,,S
F,2020-01-01,2021-06-01,S
"""
OPTIONS = {
    "event": "Type",
    "event_map": {"Breakdown": "failure", "*": "ignore"},
    "where": {"Status": ["DONE", "CLOSED"]},
    "since": "2022-01-01",
    "until": "2022-01-31",
}


@pytest.fixture
def write(tmp_path):
    def write(text, name="log.csv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n"))
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    def read(log=LOG, register=REGISTER, **options):
        return read_histories(
            write(log), systems=write(register, "assets.csv"), **OPTIONS | options
        )

    return read


def test_an_export_solved_on_paper(read):
    h = read()
    assert h.ids.tolist() == ["A", "B", "C", "D"]
    assert_array_equal([h.entry, h.end], [[365, 0, 365, 365], [396, 31, 384, 396]])
    assert_array_equal([h.n_failures, h.retired], [[1, 1, 0, 0], [0, 0, 1, 0]])
    assert_array_equal([h.events.time, h.events.cost], [[375, 30.75], [10, 20]])
    assert_array_equal(h.exposure, [31, 31, 19, 31])
    assert not h.failure_stopped.any()
    assert h.attributes["Site"].tolist() == ["N", "N", "S", "S"]


def test_every_row_and_system_is_accounted_for(read):
    told = " ".join(read().reading)
    for part in (
        "1 row left out by where=",
        "2 rows ignored",
        "1 row left out as before the log opens",
        "1 row left out as after the log closes",
        "1 system left out as gone before",
        "1 system left out as new after",
    ):
        assert part in told


def test_the_order_of_rows_does_not_matter(read):
    header, *rows = LOG.splitlines()
    assert read("\n".join([header, *rows[::-1]])) == read()


def test_retirement_and_unknown_ages_survive_frames_slices_and_files(read, tmp_path):
    h = read(in_service="unknown")
    assert_array_equal([h.entry, h.end], [[0] * 5, [31, 31, 19, 31, 31]])
    assert not h[1:3].age_known
    assert h[1:3].retired.tolist() == [False, True]
    assert Histories.from_frame(h.to_frame(), retired=None) == h
    h.to_csv(tmp_path / "again.csv")
    assert read_histories(tmp_path / "again.csv", retired=None) == h
    assert h != h.replace(retired=False)


def test_truncating_at_a_date_keeps_that_day_and_no_later_retirement(read):
    h = read()
    assert h.truncate("2022-01-10").n_failures.sum() == 0
    known = h.truncate("2022-01-11")
    assert_array_equal([known.n_failures, known.end], [[1, 0, 0, 0], [376, 11, 376, 376]])
    assert not h.truncate("2022-01-19").retired.any()
    assert h.truncate("2022-01-20").retired[2]
    with pytest.raises(DataError, match="no dates"):
        Histories.from_times([1, 2]).truncate("2022-01-01")


def test_where_on_the_register_removes_systems_and_their_rows(read):
    assert read(where={"Site": "S"}, event_map={"*": "failure"}, cost=None).ids.tolist() == [
        "C",
        "D",
    ]
    assert read(system_options={"where": {"Site": "N"}}).ids.tolist() == ["A", "B"]


def test_a_status_of_the_register_is_not_that_of_the_jobs(read):
    register = "Asset,Installed,Status / A,2021-01-01,ACTIVE / B,2021-01-01,ACTIVE / C,2021-01-01,X"
    assert len(read(register=register)) == 3


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Z,2022-01-09,Breakdown,DONE,1", "line 9, system 'Z': Z has no row in the register"),
        ("E,2022-01-09,Breakdown,DONE,1", "before the in-service date, 2022-03-01"),
        ("C,2022-01-25,Breakdown,DONE,1", "after the retirement at 2022-01-20"),
        ("G,2022-01-25,Breakdown,DONE,1", "no in-service date"),
    ],
)
def test_unmatched_rows_are_refused_or_counted(read, row, message):
    register = REGISTER + "G,,,S\n" * row.startswith("G")
    with pytest.raises(DataError, match=f"{message}.*unmatched='drop'"):
        read(LOG + row, register)
    h = read(LOG + row, register, unmatched="drop")
    assert "1 row left out as unmatched" in " ".join(h.reading)
    assert (h.ids.tolist(), h.n_failures.sum()) == (["A", "B", "C", "D"], 2)


def test_a_failure_on_the_day_of_retirement_counts(read):
    h = read(LOG + "C,2022-01-20 12:00,Breakdown,DONE,1")
    assert (h.n_failures[2], h.end[2], h.retired[2]) == (1, 384.5, True)


@pytest.mark.parametrize(
    ("options", "entry", "end"),
    [
        ({"since": "log", "until": "log"}, [9.5, 9.5], [41, 41]),
        ({"since": "system", "until": "system"}, [9.5, 19.5], [30, 40]),
        ({"since": 15, "until": 35.0}, [15, 15], [35, 35]),
        ({"since": "From", "until": "To"}, [2, 4], [51, 61]),
    ],
)
def test_forms_of_since_and_until(options, entry, end):
    def day(n):
        return (pd.Timestamp("2020-01-01") + pd.to_timedelta(n, "D")).strftime("%Y-%m-%d")

    log = {"system": list("AABB"), "date": day([10, 30, 20, 40]), "installed": "2020-01-01"}
    log |= {"From": day([2, 2, 4, 4]), "To": day([50, 50, 60, 60])}
    h = Histories.from_frame(log, **options)
    assert_array_equal([h.entry, h.end], [entry, end])


def test_a_record_opens_at_the_start_of_its_first_day():
    log = {"system": ["A", "B"], "date": ["2020-01-05 06:00", "2020-01-07 18:00"]}
    h = Histories.from_frame(log, in_service="unknown", until="log")
    assert_array_equal([h.events.time, h.end], [[0.25, 2.75], [2.75, 2.75]])


def test_ages_with_a_register_of_final_ages(write):
    log, register = write("Unit,Hours / A,10 / A,70"), write("Unit,Now / A,50 / B,80", "r.csv")
    h = read_histories(log, systems=register, until="Now")
    assert_array_equal([h.n_failures, h.end], [[1, 0], [50, 80]])


def test_patterns_in_event_words():
    words = ["fault_a", "Fault_test", "PM", "ok", None, "end"]
    meanings = {"fault*": "failure", "fault_t*": "ignore", "": "pm", "*": "ignore"}
    h = Histories.from_frame({"time": range(1, 7), "event": words}, event_map=meanings)
    assert_array_equal([h.events.time, h.events.kind], [[1, 5], [-1, 0]])
    assert h.end.tolist() == [6]


def test_unknown_job_types_are_all_listed_with_counts():
    words = ["Repair done"] * 3 + ["PM07"] * 2 + ["Cancelled repair"]
    with pytest.raises(DataError) as error:
        Histories.from_frame({"time": range(6), "event": words})
    assert "'Repair done' (3), 'PM07' (2), 'Cancelled repair' (1)" in str(error.value)
    assert "{'Repair done': 'failure', 'Cancelled repair': 'ignore'}" in str(error.value)


def test_merging_matches_a_plain_loop():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"system": rng.integers(5, size=400), "time": rng.integers(300, size=400)})
    log = log.assign(cost=rng.integers(1, 9, 400), event="failure").sort_values(["system", "time"])
    incidents, previous = [], None
    for system, time, cost, _ in log.itertuples(index=False):
        if previous and previous[0] == system and time - previous[1] < 3:
            incidents[-1][1] += cost
        else:
            incidents.append([time, cost])
        previous = system, time
    h = Histories.from_frame(log, merge_within=3)
    assert_array_equal(np.column_stack([h.events.time, h.events.cost]), incidents)
    assert f"{400 - len(incidents)} rows merged" in " ".join(h.reading)


@pytest.mark.parametrize("unit", ["seconds", "days", "years"])
def test_a_gap_of_exactly_the_span_is_not_merged(unit):
    dates = pd.date_range("2020-01-01 00:07", periods=500, freq="h")
    options = {"in_service": "1931-03-07", "since": "log", "unit": unit}
    assert Histories.from_frame({"date": dates}, merge_within="1h", **options).n_failures == 500
    assert Histories.from_frame({"date": dates}, merge_within="61min", **options).n_failures == 1


def test_a_pm_table_with_kinds_and_the_repairs_of_failures(write):
    log = write("Unit,Hours,Event / A,10,F / A,12,PM / A,30,end")
    pm = write("Unit,Hours,Task,Cost / A,10,oil,1 / A,20,belt,2 / B,5,oil,3", "pm.csv")
    h = read_histories(log, pm_log=pm, pm_options={"kind": "Task"})
    assert (h.ids.tolist(), h.pm_kinds) == (["A", "B"], ("belt", "oil", "pm"))
    assert_array_equal([h.events.time, h.events.kind], [[10, 12, 20, 5], [-1, 2, 0, 1]])
    assert_allclose(h.events.cost, [np.nan, np.nan, 2, 3])
    assert "1 row left out as the repair" in " ".join(h.reading)


def test_log_register_and_pm_in_one_workbook(tmp_path):
    sheets = {
        "Assets": {"Tag": ["A", "B"], "Installed": pd.Timestamp("2020-01-01")},
        "Failures": {"Tag": ["A"], "Date": pd.Timestamp("2020-01-03")},
        "PM": {"Tag": ["B"], "Date": pd.Timestamp("2020-01-05")},
    }
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    common = {"sheet": "Failures", "system": "Tag", "until": "2020-01-10"}
    h = read_histories(path, systems="Assets", pm_log="PM", **common)
    assert_array_equal([h.events.time, h.end, h.n_failures], [[2, 4], [10, 10], [1, 0]])
    spelled = {
        "systems": path,
        "system_options": {"sheet": "Assets"},
        "pm_options": {"sheet": "PM"},
    }
    assert read_histories(path, **spelled, **common) == h


def test_a_key_of_two_columns_in_all_tables(write):
    log = write("Site,Unit,time / a/b,c,1 / a,b/c,2")
    register = write("Unit,Site,load / c,a/b,1 / b/c,a,2 / c,a,3", "r.csv")
    h = read_histories(log, system=["Site", "Unit"], systems=register, until=9)
    assert sorted(zip(h.attributes["load"], h.n_failures, strict=True)) == [(1, 1), (2, 1), (3, 0)]


def test_start_stop_rows_from_a_file_with_dates(write):
    rows = "id,start,stop,status,heat / 1,2020-01-03,2020-01-05,0,7 / 1,2020-01-05,2020-01-09,1,8"
    h = read_histories(write(rows), in_service="2020-01-01", time_covariates=["heat"])
    assert (h.entry[0], h.events.time[0]) == (2, 8)
    assert h.covariates_frame()[["time", "heat"]].to_numpy().tolist() == [[2, 7], [4, 8]]


def test_sensor_dates_take_the_logs_day_order_unless_they_show_their_own(write):
    h = read_histories(write("Date,Event,Installed / 25/03/2020,end,01/02/2020"))
    for date, age in ("02/03/2020", 30), ("02/14/2020", 13):
        found = h.with_covariates({"date": ["2020-01-01", date], "heat": [1, 2]})
        assert found.paths.time.tolist() == [0, age]


@pytest.mark.parametrize("odd", ["NORTH", "Nroth", "West"])
def test_one_odd_cell_is_named(write, odd):
    rows = ["A,1,F,North", "A,2,F,North", f"A,3,F,{odd}", "A,4,F,North", "B,1,F,S", "B,2,F,S"]
    with pytest.warns(DataWarning, match=f"'Site'.*line 4, system 'A' has '{odd}'"):
        read_histories(write(" / ".join(["Asset,time,event,Site", *rows])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": "soon"}, "since= is 'soon'"),
        ({"until": "2022-02-30"}, "until= is '2022-02-30'"),
        ({"until": "2022"}, "may be a date or an age"),
        ({"since": "2023-01-01"}, "closes before it opens"),
        ({"where": {"State": "x"}}, "no column 'State' for where="),
        ({"where": {"Status": "DNOE"}}, "No row has 'DNOE'.*'DONE'"),
        ({"retired": "Gone"}, "no column 'Gone'"),
        ({"merge_within": "soon"}, "merge_within= is 'soon'"),
        ({"unmatched": "keep"}, "unmatched= is 'keep'"),
        ({"system_options": {"time": "x"}}, "system_options= has no option 'time'"),
        ({"system_options": {"on": "Site"}}, "already has a row"),
    ],
)
def test_wrong_options_name_the_cause(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(**options)


def test_two_columns_that_fit_are_listed():
    log = {"Rig_ID": [1, 1, 2], "Opened": ["2020-01-01"] * 3, "Closed": ["2020-01-02"] * 3}
    with pytest.raises(DataError, match="'Opened', 'Closed' could each be the time"):
        Histories.from_frame(log)


def test_filtering_gaps_would_lose_time():
    log = {"TBF": [5, 3, 9], "job": ["a", "b", "a"]}
    with pytest.raises(DataError, match="holds gaps"):
        Histories.from_frame(log, where={"job": "a"})


def noticed(rng, shape, silence, n_systems, spread, repair):
    """Tell whether a simulated dated log, with about five failures a system, is called late."""
    installed, rows = rng.uniform(0, spread, n_systems), []
    for system, start in enumerate(installed):
        draws = rng.exponential(size=80)
        ages = (draws ** (1 / shape)).cumsum() if repair else draws.cumsum() ** (1 / shape)
        stop = spread + silence + (5 if repair else 5 ** (1 / shape))
        times = start + ages
        seen = times[(times < stop) & (times > (spread + silence) * (silence > 0))]
        rows += [(system, time, start) for time in seen]
    system, *times = map(np.array, zip(*rows, strict=True))
    date, start = (pd.Timestamp("2000-01-01") + pd.to_timedelta(100 * t, "D") for t in times)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Histories.from_frame({"system": system, "date": date, "installed": start}, until="log")
    return any("open late" in str(each.message) for each in caught)


@pytest.mark.parametrize("spread", [0.0, 2.0])
@pytest.mark.parametrize(("shape", "repair"), [(1.0, False), (3.0, False), (3.0, True)])
def test_late_logs_are_told_from_young_fleets(shape, repair, spread):
    rng = np.random.default_rng(0)
    assert np.mean([noticed(rng, shape, 0, 20, spread, repair) for _ in range(40)]) <= 0.05
    if shape == 1 or repair:
        assert np.mean([noticed(rng, shape, 10, 20, spread, repair) for _ in range(40)]) >= 0.95


def test_cancelled_jobs_do_not_count_as_failures_in_silence():
    log = {"time": [1, 2, 3], "event": "F", "Order Status": ["Done", "Cancelled", "Open"]}
    with pytest.warns(DataWarning, match=r"where={'Order Status': \['Done', 'Open'\]}"):
        Histories.from_frame(log, system=None)
