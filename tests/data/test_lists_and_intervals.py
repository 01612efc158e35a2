"""Building histories from lists of times or gaps, and from start/stop rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from reliafit.data import Histories
from reliafit.exceptions import DataError


def test_times_and_gaps_agree():
    h = Histories.from_times([[1, 3], [], [2]], end=[4, 5, None])
    assert h == Histories.from_gaps([[1, 2], [], [2]], end=[4, 5, np.nan])
    assert_array_equal([h.ids, h.end, h.n_failures], [[0, 1, 2], [4, 5, 2], [2, 0, 1]])
    assert h.failure_stopped.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("times", "counts"),
    [([], [0]), (pd.Series([1, 2], index=[5, 6]), [2]), (np.ones((2, 3)), [3, 3])],
)
def test_shapes_of_lists(times, counts):
    assert Histories.from_times(times, end=9).n_failures.tolist() == counts


def test_rounding_does_not_push_a_gap_past_the_end():
    assert Histories.from_gaps([0.1, 0.2], end=0.3).events.time.tolist() == [0.1, 0.3]


@pytest.mark.parametrize("make", [Histories.from_times, Histories.from_gaps])
@pytest.mark.parametrize(
    ("lists", "end", "message"),
    [
        ([[1], [3, -1]], None, "Row 1, system 1: .* negative"),
        ([[1], [np.nan]], None, "Row 0, system 1: .* missing"),
        ([[1], []], None, "System 1 has no failure and no end"),
        ([[1], [9]], 5, "system 1: .* after the end"),
        ([[1], [2]], [3, 4, 5], "each of the 2 systems"),
        ([[1], 2], None, "list of numbers per system"),
        (3.0, None, "list of numbers per system"),
    ],
)
def test_bad_lists(make, lists, end, message):
    with pytest.raises(DataError, match=message):
        make(lists, end)


@pytest.fixture
def intervals():
    rows = [(1, 4, 6, 0, 2.0, 5), (1, 0, 4, 1, 1.0, 5), (1, 4, 4, 1, 9.0, 5)]
    rows += [(2, 2, 3, 0, 3.0, 7), (2, 3, 8, 1, 4.0, 7)]
    return pd.DataFrame(rows, columns=["system", "start", "stop", "event", "heat", "size"])


def test_intervals(intervals):
    h = Histories.from_intervals(intervals, covariates=["heat"])
    assert_array_equal(h.events.time, [4, 4, 8])
    assert_array_equal([h.entry, h.end, h.failure_stopped], [[0, 2], [6, 8], [0, 1]])
    assert_array_equal(h.covariates_frame(), [[1, 0, 1], [1, 4, 2], [2, 2, 3], [2, 3, 4]])
    assert h.attributes.to_dict("list") == {"size": [5, 7]}


@pytest.mark.parametrize(("start", "message"), [(3, "must not overlap"), (7, "stops bef")])
def test_bad_intervals(intervals, start, message):
    intervals.loc[0, "start"] = start
    with pytest.raises(DataError, match=f"system 1: .*{message}"):
        Histories.from_intervals(intervals)
