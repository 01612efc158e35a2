import numpy as np
import pytest
from dated_fleets import dated

from reliafit import Histories, MeanCumulativeFunction, trend_test
from reliafit.exceptions import DataError, DataWarning


def regular_fleet(rng, n_systems, late):
    """Gaps of 80 to 100, watched for 2,000 from a random time."""
    ages = rng.uniform(80, 100, (n_systems, 60)).cumsum(axis=1)
    times = ages - rng.uniform(1000, 1900, (n_systems, 1))
    seen = [row[(row > 0) & (row < 2000)] for row in times]
    if late:
        return Histories.from_times([row + 500 for row in seen], end=2500).replace(entry=500)
    return Histories.from_times(seen, end=2000).replace(age_known=False)


@pytest.mark.slow
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("n_systems", [1, 4])
@pytest.mark.parametrize("method", ["lewis_robinson", "cvm", "ad"])
def test_gap_tests_hold_their_level_from_a_random_time(method, n_systems, late):
    rng, n = np.random.default_rng(0), 400
    pvalues = [trend_test(regular_fleet(rng, n_systems, late), method).pvalue for _ in range(n)]
    assert np.mean(np.less(pvalues, 0.05)) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / n)


def test_laplace_keeps_the_whole_window():
    histories = Histories.from_times([50, 70, 90], end=100).replace(age_known=False)
    assert trend_test(histories).statistic == pytest.approx((70 - 50) / (100 / np.sqrt(12 * 3)))


# The first fails on January 6 and 21; the second starts on January 11, and fails on the 21st.
STAGGERED = dated([[5.0, 20.0], [10.0]], [30, 20], ["2020-01-01", "2020-01-11"])


def test_the_mean_function_by_date():
    curve = MeanCumulativeFunction(scale="calendar").fit(STAGGERED)
    assert curve.dates_.strftime("%F").tolist() == ["2020-01-06", "2020-01-21"]
    days = ["2020-01-05", "2020-01-06", "2020-01-20", "2020-01-21", "2020-01-31"]
    assert curve.predict(days).tolist() == [0, 1, 1, 2, 2]
    assert curve.confidence_interval(days).index.strftime("%F").tolist() == days
    with pytest.warns(DataWarning, match="beyond 2020-01-31"):
        assert np.isnan(curve.predict("2020-02-01")).all()
    with pytest.raises(DataError, match="dates"):
        MeanCumulativeFunction(scale="calendar").fit(STAGGERED.replace(calendar=None))


def test_curves_are_compared_on_the_same_dates():
    later = dated([[2.0], []], 20, "2020-01-11")
    first, second = (MeanCumulativeFunction(scale="calendar").fit(h) for h in (STAGGERED, later))
    difference = first.compare(second).curve["difference"]
    assert difference.index.day.tolist() == [6, 13, 21]
    assert difference.tolist() == [1.0, 0.5, 1.5]
