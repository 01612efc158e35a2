import numpy as np
import pytest
from scipy import stats

from reliafit import Histories, read_histories, trend_test
from reliafit.descriptive._quadratic import limit_tail
from reliafit.exceptions import DataError

METHODS = ["laplace", "mil_hdbk", "lewis_robinson", "cvm", "ad"]


def test_reference_values(reference_data):
    cars, loader = (
        read_histories(reference_data / "real" / f"{n}.csv")
        for n in ("warranty_cars", "lhd_single")
    )
    for method, values in {
        "lewis_robinson": [-5.246, -4.706, -2.490],
        "cvm": [2.841, 2.301, 0.623],
    }.items():
        found = [trend_test(cars, method, cause, pooled=True).statistic for cause in "123"]
        assert found == pytest.approx(values, abs=6e-4)
    assert trend_test(cars, "cvm", 3, pooled=True).pvalue == pytest.approx(0.0196, abs=1e-4)
    assert trend_test(loader).statistic == pytest.approx(0.605, abs=5e-4)
    assert trend_test(loader, "lewis_robinson").statistic == pytest.approx(0.681, abs=5e-4)


def test_tail_probabilities_match_the_published_points():
    assert [limit_tail("cvm", x) for x in (0.34730, 0.46136, 0.74346)] == pytest.approx(
        [0.1, 0.05, 0.01], abs=1e-5
    )
    assert [limit_tail("ad", x) for x in (1.933, 2.492)] == pytest.approx([0.1, 0.05], abs=1e-4)


def test_a_stopping_failure_only_ends_the_window():
    stopped, timed = Histories.from_times([6, 8, 9, 10]), Histories.from_times([6, 8, 9], end=10)
    for pooled in (False, True):
        assert trend_test(stopped, pooled=pooled).statistic == pytest.approx(
            trend_test(timed).statistic
        )
    assert trend_test(timed, "mil_hdbk").statistic == pytest.approx(-2 * np.log(0.6 * 0.8 * 0.9))


def fleet(rng, n_systems, n_failures, shape=1.0, spread=0.0, stopped=False, entry=0.0):
    rates = np.exp(spread * rng.standard_normal((n_systems, 1)))
    times = entry + np.cumsum(rng.weibull(shape, (n_systems, 12 * n_failures)) / rates, axis=1)
    if stopped:
        return Histories.from_times(list(times[:, :n_failures])).replace(entry=entry)
    ends = entry + n_failures * rng.uniform(0.7, 1.3, n_systems)
    return Histories.from_times([t[t < e] for t, e in zip(times, ends, strict=True)], ends).replace(
        entry=entry
    )


NULLS = {
    "one": (METHODS, False, {"n_systems": 1, "n_failures": 60}),
    "stopped": (METHODS, False, {"n_systems": 10, "n_failures": 8, "stopped": True}),
    "unequal": (METHODS, False, {"n_systems": 40, "n_failures": 4, "spread": 0.5, "entry": 3.0}),
    "pooled": (METHODS, True, {"n_systems": 30, "n_failures": 3}),
    "renewal": (METHODS[2:], False, {"n_systems": 3, "n_failures": 60, "shape": 2.0}),
}


@pytest.mark.slow
@pytest.mark.parametrize("null", NULLS)
def test_level(null):
    (methods, pooled, design), rng, n = NULLS[null], np.random.default_rng(0), 500
    fleets = [fleet(rng, **design) for _ in range(n)]
    low, high = stats.binom.interval(1 - 0.01 / 23, n, 0.05)  # simultaneous over all the cases
    for method in methods:
        rejected = sum(trend_test(h, method, pooled=pooled).pvalue < 0.05 for h in fleets)
        assert low <= rejected <= high, method


@pytest.mark.parametrize("method", METHODS)
def test_finds_wear(method):
    result = trend_test(
        Histories.from_times(np.sqrt(np.random.default_rng(0).random(80)), end=1), method
    )
    assert result.pvalue < 0.01
    assert result.direction == "increasing"


@pytest.mark.parametrize(
    ("times", "method", "message"),
    [
        ([5.0], "laplace", "no failure"),
        ([0.0, 1, 3], "mil_hdbk", "very start"),
        ([1, 2, 3], "cvm", "all equal"),
    ],
)
def test_degenerate_data(times, method, message):
    with pytest.raises(DataError, match=message):
        trend_test(Histories.from_times(times), method)
