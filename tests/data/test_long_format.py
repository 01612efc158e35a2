"""Building histories from a table with a row per event."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from reliafit.data import FAILURE, Histories
from reliafit.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def build(rows, extra=(), **options):
    frame = pd.DataFrame(rows, columns=["system", "time", "event", *extra])
    return Histories.from_frame(frame, **options)


@pytest.fixture
def log():
    rows = [
        (10, 5.0, "pm", None, "oil", 1.0, "b"),
        (10, 5.0, "failure", 10.0, None, 7.0, "b"),
        (10, 5.0, "failure", 2.0, None, 9.0, "b"),
        (10, 5.0, "failure", 2.0, None, 8.0, "b"),
        (10, 9.0, "end", None, None, None, "b"),
        (2, 1.0, "pm", None, None, None, "a"),
        (2, 2.0, "entry", None, None, None, None),
        (2, 4.0, "failure", 10.0, None, 3.0, "a"),
        (3, 6.0, "end", None, None, None, "c"),
    ]
    return pd.DataFrame(rows, columns=["system", "time", "event", "cause", "kind", "cost", "site"])


def test_layout(log):
    h = Histories.from_frame(log)
    assert h.ids.tolist() == [2, 3, 10]
    assert (h.causes, h.pm_kinds) == (("2", "10"), ("oil", "pm"))
    assert_array_equal(h.events.offsets, [0, 2, 2, 6])
    assert_array_equal(h.events.time, [1, 4, 5, 5, 5, 5])
    assert_array_equal(h.events.kind, [1, FAILURE, FAILURE, FAILURE, FAILURE, 0])
    assert_array_equal(h.events.cause, [-1, 1, 0, 0, 1, -1])
    assert_array_equal(h.events.cost, [np.nan, 3, 8, 9, 7, 1])
    assert_array_equal([h.entry, h.end, h.n_failures], [[2, 0, 0], [4, 6, 9], [1, 0, 3]])
    assert h.attributes["site"].to_dict() == {2: "a", 3: "c", 10: "b"}


@pytest.mark.parametrize("seed", range(5))
def test_row_order_does_not_matter_and_the_table_is_untouched(log, seed):
    shuffled = log.sample(frac=1, random_state=seed)
    before = shuffled.copy()
    assert Histories.from_frame(shuffled) == Histories.from_frame(log)
    pd.testing.assert_frame_equal(shuffled, before)


def test_round_trip(log):
    h = Histories.from_frame(log)
    assert Histories.from_frame(h.to_frame()) == h


def test_polars_gives_the_same(log):
    pl = pytest.importorskip("polars")
    columns = log.astype(object).where(log.notna(), None).to_dict("list")
    frame = pl.DataFrame(columns).with_columns(pl.col("event").cast(pl.Categorical))
    assert Histories.from_frame(frame) == Histories.from_frame(log)


def test_nullable_and_categorical_columns_give_the_same(log):
    other = log.convert_dtypes().astype({"system": "category", "kind": "category"})
    assert Histories.from_frame(other.drop(columns="site")) == Histories.from_frame(
        log.drop(columns="site")
    )


def test_natural_order_matches_a_plain_sort():
    def key(label):
        return re.sub(r"[0-9]+", lambda number: number[0].zfill(20), label), label

    rng = np.random.default_rng(0)
    labels = {"".join(rng.choice(list("00179Aaé-."), rng.integers(1, 7))) for _ in range(3000)}
    with pytest.warns(DataWarning, match="differ only in case"):
        h = build([(label, 1, "end") for label in labels])
    assert h.ids.tolist() == sorted(labels, key=key)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(1, 5, "failure"), (2, 5, "failure")], [True, True]),
        ([(1, 5, "failure"), (1, 5, "end"), (2, 6, "end")], [True, False]),
        ([(1, 5, "failure"), (1, 5, "end"), (2, 5, "end")], [False, False]),
        ([(1, 5, "failure"), (1, 6, "pm"), (2, 5, "failure"), (2, 7, "end")], [False, False]),
    ],
)
def test_stopping_rule(rows, expected):
    assert build(rows).failure_stopped.tolist() == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("A", -1, "failure")], "'time' is negative"),
        ([("A", np.nan, "failure")], "'time' is missing"),
        ([("A", np.inf, "end")], "'time' is infinite"),
        ([("A", "1,5", "end")], "'1,5' in column 'time' is not a number"),
        ([("A", 5, "pm"), ("A", 4, "end")], "after the end"),
        ([("A", 5, "entry"), ("A", 4, "end")], "after the end"),
        ([("A", 4, "end"), ("A", 5, "end")], "two different ends"),
        ([("A", 1, "entry"), ("A", 2, "entry")], "two different entries"),
        ([("A", 1, "failure"), ("A", 2, "entry")], "before the entry"),
        ([("A", 1, "broke")], "'broke'.*event_map"),
        ([("A", 1, None)], "event.* is missing"),
    ],
)
def test_bad_rows_are_named(rows, message):
    with pytest.raises(DataError, match=f"Row 1, system 'A': .*{message}"):
        build([("B", 9, "end"), *rows])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"time": []}, {}, "no rows"),
        ({"when": [1]}, {}, "no column 'time'"),
        ({"time": [1]}, {"cause": "mode"}, "no column 'mode'"),
        ({"time": [1], "Unit ID": [1], "Asset": [1]}, {}, "Choose with system="),
        ({"Time": [1], "TIME": [2]}, {}, "could each be"),
        ({"time": pd.to_datetime(["2024-01-01"])}, {}, "no in-service date"),
        ({"time": [1, 2], "system": ["a", " "]}, {}, "Row 1: the system id"),
        ({"time": [1], "count": [1.5]}, {}, "whole number"),
        ({"time": [1], "count": [1e300]}, {}, "max_count"),
        ({"time": [1], "count": [5]}, {"max_count": 3}, "max_count"),
        ({"time": [1], "count": [5], "event": ["end"]}, {}, "not a failure"),
        ({"time": [1, 2, 3], "event": [0, 0, 1]}, {}, "inverted"),
    ],
)
def test_bad_tables_are_refused(columns, options, message):
    with pytest.raises(DataError, match=message):
        Histories.from_frame(pd.DataFrame(columns), **options)


@pytest.mark.parametrize(
    ("name", "cells", "event_map"),
    [
        ("status", [1, 1, 0], None),
        ("status", [True, True, False], None),
        ("censored", [0.0, 0.0, 1.0], None),
        ("status", ["F", " Repair ", "SUSPENDED"], None),
        ("status", ["Broke", "broke", "sold"], {"broke": "failure", "Sold": "end"}),
        ("status", [False, False, True], {0: "failure", 1: "end"}),
    ],
)
def test_event_spellings(name, cells, event_map):
    frame = pd.DataFrame({"time": [1, 2, 3], name: cells})
    h = Histories.from_frame(frame, event=name, event_map=event_map)
    assert h == Histories.from_times([1, 2], end=3)


def test_times_alone_are_the_failures_of_one_system():
    assert Histories.from_frame(pd.DataFrame({"time": [0, 2]})) == Histories.from_times([0, 2])


def test_count_makes_ties_that_share_the_cost():
    h = build([(1, 2, "failure", 3, 6.0), (1, 4, "failure", 0, None)], ["count", "cost"])
    assert_array_equal([h.events.time, h.events.cost], np.full((2, 3), 2))
    assert h.end.tolist() == [4]


def test_missing_causes_become_unknown():
    with pytest.warns(DataWarning, match="Row 1, system 1: the cause is missing") as caught:
        h = build([(1, 1, "failure", "wear"), (1, 2, "failure", None)], ["cause"])
    assert [h.causes[code] for code in h.events.cause] == ["wear", "unknown"]
    assert caught[0].filename == __file__
    assert build([(1, 1, "failure", None)], ["cause"]).causes == ()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": [5, 2, 7]}, "look like gaps"),
        ({"time": [20240105, 20240301]}, "looks like dates"),
        ({"time": [1, 2], "crane": ["a", "b"]}, "one of 'crane'"),
        ({"time": [1], "event": ["end"], "cost": [5]}, "'cost' is ignored"),
    ],
)
def test_doubtful_tables_warn(columns, message):
    with pytest.warns(DataWarning, match=message):
        Histories.from_frame(pd.DataFrame(columns))


def test_varying_columns_are_reported():
    h = build([(1, 1, "failure", 5, 1), (1, 2, "end", 5, 2)], ["load", "hours"])
    assert list(h.attributes) == ["load"]
    assert h.ignored_columns == h[:1].ignored_columns == ("hours",)
