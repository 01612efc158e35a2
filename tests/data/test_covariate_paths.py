"""Time-dependent covariates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from reliafit.data import Histories
from reliafit.exceptions import DataError, DataWarning


@pytest.fixture
def h():
    return Histories.from_times([[1], [2]], end=5)


def sensors(*rows):
    return pd.DataFrame(rows, columns=["system", "time", "x"])


def test_paths_are_empty_by_default(h):
    assert (h.paths.values.shape, h.paths.offsets.tolist()) == ((0, 0), [0, 0, 0])
    assert list(h.covariates_frame()) == ["system", "time"]


def test_rows_are_sorted_and_the_future_is_kept(h):
    table = sensors(("1", 9, 3), ("0", 0, 1), ("1", 0, 2), ("1", 0, 2))
    assert_array_equal(
        h.with_covariates(table).covariates_frame(), [[0, 0, 1], [1, 0, 2], [1, 9, 3]]
    )


def test_a_shared_path(h):
    shared = h.with_covariates(pd.DataFrame({"time": [0, 3], "x": [1, 2]}), system=None)
    assert_array_equal(shared.paths.offsets, [0, 2, 4])
    assert_array_equal(shared.paths.values[:, 0], [1, 2, 1, 2])


def test_merging_equals_looking_each_column_up(h):
    rng = np.random.default_rng(0)

    def draw(*names):
        keys = [
            (s, t) for s in (0, 1) for t in np.unique([rng.integers(3), *rng.integers(9, size=4)])
        ]
        frame = pd.DataFrame(keys, columns=["system", "time"])
        return frame.assign(**{name: rng.random(len(keys)) for name in names})

    for _ in range(10):
        old, new = draw("a", "b"), draw("c", "a")
        merged = h.replace(entry=2).with_covariates(old).with_covariates(new).covariates_frame()
        assert list(merged) == ["system", "time", "a", "b", "c"]
        assert len(merged) == len(pd.concat([old, new]).drop_duplicates(["system", "time"]))
        for row in merged.itertuples():
            for name, source in {"a": new, "b": old, "c": new}.items():
                own = source[source["system"] == row.system]
                latest = max((own["time"] <= row.time).sum() - 1, 0)
                assert getattr(row, name) == own[name].iloc[latest]


@pytest.mark.parametrize(("fill", "value"), [("first", 7), (0, 0), ({"x": 2.5}, 2.5)])
def test_fill(h, fill, value):
    filled = h.with_covariates(sensors((0, 0, 1), (1, 3, 7)), fill=fill)
    assert_array_equal(filled.covariates_frame(), [[0, 0, 1], [1, 0, value], [1, 3, 7]])


def test_a_number_fills_a_system_without_readings(h):
    filled = h.with_covariates(sensors((1, 3, 7)), fill=4)
    assert_array_equal(filled.covariates_frame(), [[0, 0, 4], [1, 0, 4], [1, 3, 7]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 3, 7)], "system 1 start at 3.*fill="),
        ([], "no covariate row for system 1.*fill="),
        ([(1, 0, np.nan)], "Row 1, system 1: 'x' is missing"),
        ([(1, 0, "hot")], "Row 1, system 1: 'hot' in column 'x'"),
        ([(1, 0, 1), (1, 0, 2)], "system 1: another row gives different values"),
    ],
)
def test_bad_series(h, rows, message):
    with pytest.raises(DataError, match=message):
        h.with_covariates(sensors((0, 0, 1), *rows))


def test_rows_of_other_systems_are_reported(h):
    with pytest.warns(DataWarning, match="left out: 1"):
        h[:1].with_covariates(sensors((0, 0, 1), (1, 0, 2)))
