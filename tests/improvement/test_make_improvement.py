"""The paper's simulation design."""

import numpy as np
import pytest

from reliafit.datasets import make_improvement_factor

# Mean repairs of 100 machines over 1,000 fleets, from table 3 of Zhang and Xie.
REPAIRS = {0.4: 141.838, 0.5: 111.871, 0.6: 91.043, 0.7: 75.358, 0.8: 61.62, 0.9: 48.873, 1: 37.19}


@pytest.mark.parametrize("interval", REPAIRS)
def test_mean_repair_counts_are_the_papers(interval):
    y = make_improvement_factor(50_000, interval, random_state=0)
    counts = np.diff(y.events.offsets) - y.n_failures
    error = counts.std() * np.sqrt(1 / 50_000 + 1 / 100_000)
    assert counts.mean() == pytest.approx(REPAIRS[interval] / 100, abs=4 * error)


def test_end_censors_the_survivors():
    y = make_improvement_factor(200, end=0.8, random_state=0)
    assert set(y.n_failures) == {0, 1}
    assert np.array_equal(y.n_failures == 0, y.end == 0.8)


@pytest.mark.parametrize("name", ["n_systems", "interval", "age_mean", "hazard_shape"])
def test_bad_arguments_are_named(name):
    with pytest.raises(ValueError, match=name):
        make_improvement_factor(**{name: -1})
