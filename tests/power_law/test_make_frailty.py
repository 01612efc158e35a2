"""The simulated design of the paper."""

import numpy as np
import pytest
from scipy import stats

from reliafit.datasets import make_frailty


def test_frailties_counts_and_times_follow_the_design():
    end = np.tile([5.0, 20.0], 1500)
    y = make_frailty(3000, 0.5, end=end, random_state=0)
    z, frame = y.attributes["true_frailty"].to_numpy(), y.to_frame()
    assert z.mean() == pytest.approx(1)
    assert stats.kstest(z, stats.gamma(2, scale=0.5).cdf).pvalue > 1e-3
    for cause, shape, alpha in [("1", 0.75, 9.46), ("2", 1.25, 12.69)]:
        rows, mean = frame[frame["cause"] == cause], z * alpha * (end / 20) ** shape
        assert abs(len(rows) - mean.sum()) < 4 * np.sqrt(mean.sum())
        excess = np.bincount(rows["system"], minlength=3000) - mean
        assert excess @ excess / mean.sum() == pytest.approx(1, abs=0.15)
        assert stats.kstest((rows["time"] / end[rows["system"]]) ** shape, "uniform").pvalue > 1e-3


def test_one_cause_without_frailty():
    y = make_frailty(4, 0, shape=2, expected_failures=3, random_state=0)
    assert y.causes == ()
    assert y.attributes["true_frailty"].tolist() == [1] * 4


@pytest.mark.parametrize(
    "settings",
    [{"n_systems": 0}, {"frailty_variance": -1}, {"shape": 1}, {"shape": (0, 1)}, {"end": 0}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        make_frailty(**settings)
