"""Indexing, cutting, copying and coercing histories."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import train_test_split

from reliafit.data import FAILURE, Events, Histories, as_histories, is_histories
from reliafit.exceptions import DataError, DataWarning


@pytest.fixture
def h():
    fleet = Histories.from_times([[1, 3], [], [2, 5, 7]], end=[4, 6, None])
    fleet = fleet.replace(
        ids=["a", "b", "c"], entry=[0, 5, 0], attributes=pd.DataFrame({"load": [1.0, 2.0, 3.0]})
    )
    sensors = {"system": list("aabc"), "time": [0, 3, 5, 0], "heat": [1, 2, 3, 4]}
    return fleet.with_covariates(pd.DataFrame(sensors))


@pytest.mark.parametrize(
    ("index", "positions"),
    [
        (slice(None, None, -1), [2, 1, 0]),
        ([2, 0, -1], [2, 0, 2]),
        (np.array([True, False, True]), [0, 2]),
        ((np.array([1, 0]), ...), [1, 0]),
        ([], []),
    ],
)
def test_subsets_carry_everything(h, index, positions):
    part = h[index]
    assert part.shape == (len(positions),)
    assert list(part.attributes.index) == list(part.ids) == ["abc"[i] for i in positions]
    assert part.attributes["load"].tolist() == [i + 1 for i in positions]
    assert [r.failure_times.tolist() for r in part] == [
        [[1, 3], [], [2, 5, 7]][i] for i in positions
    ]
    assert part.paths.values[:, 0].tolist() == [v for i in positions for v in [[1, 2], [3], [4]][i]]
    assert part.failure_stopped.tolist() == [i == 2 for i in positions]


@pytest.mark.parametrize("index", ["a", 3, -4, 1.0, [0.5], [3], [True], (0, 1), None])
def test_bad_indices(h, index):
    with pytest.raises(IndexError):
        h[index]


def test_records_repack(h):
    assert not hasattr(h[0], "__len__")
    assert (h[-1].id, h[-1].n_failures, h[-1].pm_times.size) == ("c", 3, 0)
    assert h[2] == h[1:][1] != h[0]
    assert as_histories(h) is h
    assert is_histories(np.asarray(h))
    assert as_histories(np.asarray(h)[[2, 0]]) == h[[2, 0]]
    assert as_histories([h[1:][1], h[0], h[1]]) == h[[2, 0, 1]]


@pytest.mark.parametrize("other", [None, [], [[1.0]], np.ones(3), pd.DataFrame({"a": [1]})])
def test_other_things_are_not_histories(other):
    assert not is_histories(other)
    with pytest.raises(DataError, match="Expected Histories"):
        as_histories(other)


def test_unlike_records_do_not_repack(h):
    records = [h[0], Histories.from_times([1])[0]]
    assert not is_histories(records)
    with pytest.raises(DataError, match="differ in"):
        as_histories(records)


def test_scikit_learn_splits_by_system(h):
    assert train_test_split(h, test_size=1, shuffle=False) == [h[:2], h[2:]]


@pytest.mark.parametrize(
    "clone", [lambda h: h[:], copy.deepcopy, lambda h: pickle.loads(pickle.dumps(h))]
)
def test_copies_are_equal_and_read_only(h, clone):
    other = clone(h)
    assert other == h
    per_system = [other.ids, other.entry, other.end, other.n_failures, other.failure_stopped]
    for array in [*other.events[:4], *other.paths[:3], *per_system]:
        assert array.flags.c_contiguous
        assert not array.flags.writeable


def test_the_caller_cannot_change_it():
    time, end, table = np.array([1.0]), np.array([2.0]), pd.DataFrame({"load": [3.0]})
    h = Histories(Events([0, 1], time, [FAILURE], [-1]), end=end, attributes=table)
    given = h.attributes
    time[0] = end[0] = table.iloc[0, 0] = given.iloc[0, 0] = 9
    assert (h.events.time[0], h.end[0], h.attributes.iloc[0, 0]) == (1, 2, 3)
    with pytest.raises(AttributeError, match="replace"):
        h.end = end


def test_equality_sees_every_part(h):
    changes = {"end": 9, "entry": 0, "ids": None, "paths": None, "attributes": None}
    changes |= {"failure_stopped": False, "events": h.events._replace(time=h.events.time / 2)}
    assert [name for name, value in changes.items() if h.replace(**{name: value}) == h] == []


def test_truncate(h):
    cut = h.truncate(2)
    assert_array_equal([cut.entry, cut.end, cut.n_failures], [[0, 2, 0], [2, 2, 2], [1, 0, 1]])
    assert not cut.failure_stopped.any()
    assert_array_equal(cut.paths.values[:, 0], [1, 3, 4])
    assert h.truncate(h.end) == h.truncate(np.inf) == h
    with pytest.raises(DataError, match="negative or missing"):
        h.truncate(np.nan)


@pytest.mark.parametrize("age", [0, 2, [1, 9, 5], 9])
def test_the_stopping_rule_survives_a_round_trip(h, age):
    cut = h.truncate(age)
    assert Histories.from_frame(cut.to_frame()).with_covariates(cut.covariates_frame()) == cut


def test_repeated_systems_warn_before_a_table_merges_them(h):
    with pytest.warns(DataWarning, match="share an id"):
        h[[0, 0]].to_frame()


def test_align_matches_ids_by_text():
    h = Histories.from_times([[1], [2]]).replace(ids=[7, 10])
    table = pd.DataFrame({"system": ["10", "007", "7"], "load": [1, 2, 3]})
    assert h.align(table).to_dict() == {"load": {7: 3, 10: 1}}
    assert h.align(table.set_index("system")).equals(h.align(table))
    assert h.align(table.set_index("system"), on=None).equals(h.align(table))
    with pytest.raises(DataError, match="no row for system 7"):
        h.align(table[:2])
    with pytest.raises(DataError, match="already has a row"):
        h.align(pd.concat([table, table]))


def test_repr(h):
    assert repr(h) == (
        "Histories(3 systems, 5 failures, ages 0 to 7, time_covariates=['heat'], "
        "attributes=['load'])"
    )
