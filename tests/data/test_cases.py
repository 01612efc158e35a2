"""Small invented logs, each of which stands for a kind of fault."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from reliafit import Histories, read_histories
from reliafit.data._assumptions import read_with_assumptions
from reliafit.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parent / "cases"
UNKNOWN = {"in_service": "unknown", "until": "log"}
PUMPS = {"systems": CASES / "pumps_assets.csv", "in_service": "Bought", "until": "2022-12-31"}


def read(name, **options):
    return read_histories(CASES / f"{name}.csv", **options)


@pytest.mark.parametrize(
    ("name", "options", "systems", "failures"),
    [
        ("no_end", {"systems": CASES / "no_end_register.csv", "until": "2023-12-31"}, 8, 15),
        ("other_work", {"event_map": {"Breakdown": "failure", "*": "ignore"}} | UNKNOWN, 2, 4),
        ("other_work", {"event_map": {"*": "ignore"}} | UNKNOWN, 2, 4),
        ("bursts", {"merge_within": "1h", "in_service": "unknown"}, 2, 8),
        ("pumps", PUMPS | {"since": "2022-01-01"}, 3, 5),
        ("intervals", {"event_map": {1: "failure", 0: "end"}}, 3, 6),
        ("names", UNKNOWN, 3, 6),
        ("two_keys", {"system": ["Site", "Unit"]}, 4, 7),
        ("two_keys", {"system": "Site,Unit"}, 4, 7),
        ("blank_event", {"event_map": {"ECC": "failure", "": "end"}}, 3, 2),
        ("retired", {}, 2, 3),
        ("group_ends", {}, 503, 3),
        ("unknown_age", UNKNOWN, 8, 32),
    ],
)
def test_counts(name, options, systems, failures):
    h = read(name, **options)
    assert (len(h), h.n_failures.sum()) == (systems, failures)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("late_log", {"until": "log"}, "open late.*since="),
        ("names", {"in_service": "unknown"}, "no end rows.*until="),
        ("intervals", {"event": "CENSOR"}, "followed by more rows.*inverted"),
        ("labour_hours", {"event": None}, "not ages.*time='Opened'"),
        ("gaps_interleaved", {}, "look like gaps"),
        ("two_keys", {"event": None}, r"system=\['Site', 'Unit'\]"),
        ("shifted_cell", {"event": None}, "line 3, system 'A': 't start' in column 'Cost'"),
    ],
)
def test_warnings(name, options, message):
    with pytest.warns(DataWarning, match=message):
        read(name, **options)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("unknown_age", {}, "in_service='unknown'"),
        ("pumps", {"systems": CASES / "pumps_assets.csv"}, "'Bought' may be that column"),
        ("pumps", {"systems": CASES / "pumps_assets_short.csv"}, "P3 has no row in the register"),
        ("pumps", {"systems": CASES / "pumps_assets_two_ids.csv"}, "system_options={'on'"),
        ("shifted_cell", {"event": None, "cost": "Cost"}, "'t start' in column 'Cost'"),
        ("blank_event", {"event_map": {"ECC": "failure"}}, "what a blank means"),
    ],
)
def test_errors(name, options, message):
    with pytest.raises(DataError, match=message):
        read(name, **options)


def test_inverted_flags_in_a_frame_of_intervals():
    frame = pd.read_csv(CASES / "intervals.csv")
    with pytest.warns(DataWarning, match="inverted"):
        Histories.from_intervals(frame, event="CENSOR")
    flipped = frame.assign(status=1 - frame.pop("CENSOR"))
    with pytest.warns(DataWarning, match="inverted"):
        Histories.from_intervals(flipped)


def test_retirements_and_pm():
    assert read("retired").retired.all()
    h = read("no_end", systems=CASES / "no_end_register.csv", until="2023-12-31")
    assert h.ids[h.retired].tolist() == ["K2"]
    h = read("pumps", pm_log=CASES / "pumps_pm.csv", since="2022-01-01", **PUMPS)
    assert np.count_nonzero(h.events.kind >= 0) == 4


def test_a_year_is_its_middle():
    h = read("year_installed", since="2019-01-01", until="log")
    assert h.calendar.in_service.astype("M8[D]").astype(str).tolist() == [
        "1961-07-02",
        "1974-07-02",
    ]
    assert "middle of that year" in h.reading[0]


def test_assumptions_are_the_options_that_they_name():
    h, said = read_with_assumptions(CASES / "late_log.csv")
    assert h == read("late_log", since="log", until="log", resolution="auto")
    assert ["until=" in said[0], "since=" in said[1], len(said)] == [True, True, 3]
    assert "resolution=" in said[2]
    with pytest.warns(DataWarning):
        strict = read("late_log")
    again, same = read_with_assumptions(strict)
    np.testing.assert_allclose([again.entry, again.end], [h.entry, h.end])
    assert same == said


def test_what_is_stated_is_not_assumed():
    h, said = read_with_assumptions(CASES / "late_log.csv", since=0, until="2023-12-31")
    assert (h.entry.max(), said) == (0, [])


def test_unknown_ages_bursts_and_inverted_flags_are_assumed_aloud():
    h, said = read_with_assumptions(CASES / "bursts.csv")
    assert (h.age_known, h.n_failures.sum()) == (False, 32)
    assert all(option in " ".join(said) for option in ("in_service=", "since=", "merge_within="))
    h, said = read_with_assumptions(CASES / "intervals.csv")
    assert h.n_failures.sum() == 6
    assert "inverted" in said[0]


def test_an_early_end_is_a_retirement_and_a_failure_at_age_zero_is_in_the_first_step():
    log = {"system": list("AABCC"), "event": ["failure", "end", "end", "failure", "end"]}
    log["date"] = ["2020-01-01", "2020-12-31", "2020-12-31", "2020-03-01", "2020-06-01"]
    h, said = read_with_assumptions(Histories.from_frame(log, in_service="2020-01-01"))
    assert h.retired.tolist() == [False, False, True]
    assert (h.events.time.tolist(), h.resolution) == ([0, 60], 1)  # Models spread it over its day.
    assert "more than 19 days" in said[0]
    assert "within the first" in said[1]
