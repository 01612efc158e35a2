"""The bias-corrected shape and the current MTBF."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from reliafit import Histories, PowerLawProcess
from reliafit.exceptions import DataWarning


@pytest.mark.parametrize("failure_stopped", [True, False])
def test_exact_intervals_cover(failure_stopped):
    """A record enters only through its count and sum of logs, so one fit serves for each count."""
    rng, shape, size = np.random.default_rng(0), 0.6, 40_000
    arrivals = rng.standard_exponential((size, 40)).cumsum(axis=1)
    counts = np.full(size, 5) if failure_stopped else (arrivals < 9).sum(axis=1)
    shapes, mtbfs = [], []
    for n in np.unique(counts[counts > 1]):
        times = arrivals[counts == n, :n] ** (1 / shape)
        end = times[:, -1] if failure_stopped else np.full(len(times), 9 ** (1 / shape))
        estimate = n / np.log(end[:, None] / times).sum(axis=1)
        y = Histories.from_times(times[0], end=None if failure_stopped else end[0])
        model = PowerLawProcess().fit(y)
        mtbf, points = model.current_mtbf(level=0.8), end / (n * estimate)
        assert mtbf["estimate"] == pytest.approx(points[0])
        mtbfs.append(np.outer(points * shape * end ** (shape - 1), mtbf / points[0]))
        shapes.append(np.outer(estimate / shape, model.unbiased_shape(0.8) / estimate[0]))
    shapes, mtbfs = np.vstack(shapes), np.vstack(mtbfs)  # as multiples of the truth
    assert shapes[:, 0].mean() == pytest.approx(1, abs=0.015)
    assert_allclose([np.mean(shapes[:, 1] > 1), np.mean(shapes[:, 2] < 1)], 0.1, atol=0.006)
    misses = np.array([np.mean(mtbfs[:, 1] > 1), np.mean(mtbfs[:, 2] < 1)])
    # The count is discrete, so the time-stopped interval is conservative.
    assert np.all((misses < 0.106) & (misses > (0.094 if failure_stopped else 0.04))), misses


def test_fleet_shape_leaves_out_stopping_failures_and_late_entries():
    frame = Histories.from_times([[1, 4, 6], [2, 3, 9], [5, 6]], end=[8, None, 7]).to_frame()
    frame.loc[len(frame), ["system", "time", "event"]] = 2, 1.0, "entry"
    with pytest.warns(DataWarning, match="delayed entry"):
        found = PowerLawProcess().fit(Histories.from_frame(frame)).unbiased_shape()
    depth = np.log([8 / 1, 8 / 4, 8 / 6, 9 / 2, 9 / 3]).sum()
    assert_allclose(found.loc["shape"], np.array([4, *stats.gamma(5).interval(0.95)]) / depth)


def test_mtbf_at_another_age_is_by_the_delta_method():
    model = PowerLawProcess().fit(Histories.from_times([[1, 4, 6], [2, 3, 8]], end=[7, 9]))
    scale, shape = model.params_
    slope = np.array([shape / scale, -1 / shape - np.log(12 / scale)])
    reach = stats.norm.ppf(0.975) * np.sqrt(slope @ model.covariance_ @ slope)
    expected = 12 / shape / (12 / scale) ** shape * np.exp([0, -reach, reach])
    assert_allclose(model.current_mtbf(time=12), expected, rtol=1e-4)


def test_known_parameters_have_no_bias_and_no_present_age():
    model = PowerLawProcess.from_params({"scale": 2, "shape": 1})
    with pytest.raises(ValueError, match="no bias"):
        model.unbiased_shape()
    with pytest.raises(ValueError, match="time="):
        model.current_mtbf()
    assert model.current_mtbf(time=3)["estimate"] == pytest.approx(2)
