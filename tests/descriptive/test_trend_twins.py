from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from reliafit import Histories, trend_test
from reliafit.descriptive._quadratic import chi_square_sum_tail
from reliafit.exceptions import DataError

RENEWAL = ("lewis_robinson", "cvm", "ad")
METHODS = ("laplace", "mil_hdbk", *RENEWAL)
TIMES = np.array([3.0, 11, 12, 20, 24, 25, 29])


def test_tails():
    for x in (1e-3, 1.0, 10.0, 300.0):
        for n in (1, 5):
            tail = chi_square_sum_tail(np.full(n, 2.0), 2 * x)
            assert tail == pytest.approx(stats.chi2.sf(x, n), rel=1e-8, abs=0)


@pytest.mark.parametrize("end", [None, 31.0])
def test_one_system_equals_the_definitions(end):
    u = TIMES / end if end else TIMES[:-1] / TIMES[-1]
    cv = stats.variation(np.diff(TIMES, prepend=0), ddof=1)
    z, s = (u.mean() - 0.5) * np.sqrt(12 * len(u)), (np.arange(10**5) + 0.5) / 10**5
    squares = len(u) * (u.searchsorted(s) / len(u) - s) ** 2 / cv**2
    expected = [z, -2 * np.log(u).sum(), z / cv, squares.mean(), (squares / s / (1 - s)).mean()]
    h = Histories.from_times(TIMES, end=end)
    for pooled in (False, True):
        results = [trend_test(h, method, pooled=pooled) for method in METHODS]
        assert [r.statistic for r in results] == pytest.approx(expected, rel=1e-4)
        assert {r.direction for r in results} == {"increasing"}
    assert results[1].pvalue == pytest.approx(2 * stats.chi2.cdf(expected[1], 2 * len(u)))
    assert f"statistic {z:.3f}" in repr(results[0])


def test_delayed_entry_and_total_time_on_test():
    rows = [(1, 2, "failure"), (1, 6, "end"), (2, 4, "entry"), (2, 5, "failure"), (2, 9, "failure")]
    h = Histories.from_frame(pd.DataFrame(rows, columns=["system", "time", "event"]))
    assert trend_test(h).statistic == pytest.approx((2 - 3 + 5 - 6.5) / np.sqrt((36 + 25) / 12))
    pooled = (2 + 6 - 11) / np.sqrt(2 * 11**2 / 12)
    assert trend_test(h, pooled=True).statistic == pytest.approx(pooled)


def test_fleet_moments_are_those_of_all_orders(monkeypatch):
    weights = []
    monkeypatch.setattr(
        "reliafit.descriptive._trend_statistics.chi_square_sum_tail",
        lambda w, x: weights.append(w) or 1.0,
    )
    orders = product(permutations([1.0, 2, 7, 4]), permutations([30.0, 10]))
    fleets = [Histories.from_gaps([list(a), list(b), [5.0]], end=50) for a, b in orders]
    z = np.array([trend_test(h, "lewis_robinson").statistic for h in fleets])
    assert (z.mean(), z.var()) == pytest.approx((0, 1))
    for method in ("cvm", "ad"):
        mean = np.mean([trend_test(h, method).statistic for h in fleets])
        assert mean == pytest.approx(weights[-1].sum())


def fleet(rng, gap_shape, power=1.0):
    """Unlike systems with short records, unequal ends, and delayed entry for half of them."""
    times = rng.gamma(gap_shape, 1 / gap_shape, (40, 60)).cumsum(axis=1)
    times = (times / rng.uniform(0.3, 2, (40, 1))) ** (1 / power)
    end = rng.uniform(3, 6, 40) ** (1 / power)
    entry = np.arange(40) % 2 * end / 4
    seen = [t[(t > a) & (t < b)] for t, a, b in zip(times, entry, end, strict=True)]
    return Histories.from_times(seen, end=end).replace(entry=entry)


@pytest.mark.parametrize(("gap_shape", "methods"), [(1, METHODS), (0.5, RENEWAL), (4, RENEWAL)])
def test_pvalues_are_uniform_without_trend(gap_shape, methods):
    rng = np.random.default_rng(0)
    fleets = [fleet(rng, gap_shape) for _ in range(250)]
    for method in methods:
        pvalues = np.array([trend_test(h, method).pvalue for h in fleets])
        assert stats.kstest(pvalues, "uniform").pvalue > 1e-3, method
        assert stats.binomtest(int(np.sum(pvalues < 0.05)), 250, 0.05).pvalue > 1e-3, method


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("power", "direction"), [(3.0, "increasing"), (0.3, "decreasing")])
def test_a_trend_is_found(method, power, direction):
    result = trend_test(fleet(np.random.default_rng(0), 1, power), method)
    assert result.pvalue < 0.01
    assert result.direction == direction


def test_ties_are_no_trend_in_a_fleet():
    plain = [[2.0, 5, 6], [1.0, 7]]
    tied = [np.repeat(times, 2) for times in plain]
    a, b = (trend_test(Histories.from_times(t, end=9), "lewis_robinson") for t in (plain, tied))
    assert a.statistic == b.statistic


def test_ad_takes_failures_on_the_edges():
    assert 0 < trend_test(Histories.from_times([0, *TIMES, 29]), "ad").pvalue < 1


@pytest.mark.parametrize(
    ("times", "method", "message"),
    [
        ([1.0, 3], "cvm", "needs 3"),
        ([[1.0], [2.0], [3.0]], "lewis_robinson", "there are 0"),
    ],
)
def test_refusals(times, method, message):
    with pytest.raises(DataError, match=message):
        trend_test(Histories.from_times(times), method)
