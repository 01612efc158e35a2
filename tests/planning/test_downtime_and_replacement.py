"""Availability, discounting and replacement, against closed forms and brute force."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, special

from reliafit import PowerLawProcess, VirtualAgeCoxModel, optimize_pm, read_histories
from reliafit.policies import Periodic

WEAR = {"scale": 100.0, "shape": 2.5}
MINIMAL = VirtualAgeCoxModel.from_params(WEAR, repair="minimal", pm="perfect")
IMPERFECT = VirtualAgeCoxModel.from_params(WEAR | {"repair_rho": 0.3, "pm_rho": 0.7})


def lowest(rate):
    return optimize.minimize_scalar(rate, bounds=(5, 500), options={"xatol": 1e-6})


def test_the_greatest_availability_has_barlow_and_hunters_form():
    found = optimize_pm(MINIMAL, 5, 1, failure_downtime=8, pm_downtime=1, objective="availability")
    best = 100 * (1 / (8 * 1.5)) ** 0.4
    down = 1 + 8 * (best / 100) ** 2.5
    assert found.interval == pytest.approx(best, rel=1e-4)
    assert found.availability == pytest.approx(best / (best + down))
    assert found.cost_rate == pytest.approx((1 + 5 * (best / 100) ** 2.5) / (best + down))
    assert found.curve["availability"].max() <= found.availability


def test_downtime_lengthens_the_cycle():
    def rate(t):
        return (1 + 5 * (t / 100) ** 2.5) / (t + 4 + 2 * (t / 100) ** 2.5)

    found, best = optimize_pm(MINIMAL, 5, 1, failure_downtime=2, pm_downtime=4), lowest(rate)
    assert (found.interval, found.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-4)
    assert [rate(t) / best.fun for t in found.near_best] == pytest.approx([1.05, 1.05], abs=0.003)


def test_discounting_under_minimal_repair():
    def worth(t, rate=0.01):
        return integrate.quad(lambda u: 0.025 * (u / 100) ** 1.5 * math.exp(-rate * u), 0, t)[0]

    best = lowest(lambda t: 0.01 * (5 * worth(t) + math.exp(-0.01 * t)) / -math.expm1(-0.01 * t))
    found = optimize_pm(MINIMAL, 5, 1, discount_rate=0.01)
    assert (found.interval, found.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-4)
    assert found.no_pm_cost_rate == pytest.approx(0.05 * special.gamma(3.5), rel=1e-4)
    found = optimize_pm(MINIMAL, 5, 1, discount_rate=0.01, horizon=100, candidates=[60.0])
    total = 5 * worth(60) + math.exp(-0.6) * (1 + 5 * worth(40))
    assert found.curve["cost_rate"][60.0] == pytest.approx(0.01 * total / -math.expm1(-1.0))


def lives(interval, end, n=20_000):
    """Return the failure times of the imperfect model, with a row for each life."""
    rng, times = np.random.default_rng(0), []
    now, age, next_pm = np.zeros(n), np.zeros(n), np.full(n, interval)
    while now.min() < end:
        gap = 100 * ((age / 100) ** 2.5 + rng.exponential(size=n)) ** 0.4 - age
        fails = now + gap < next_pm
        step = np.where(fails, gap, next_pm - now)
        now, age = now + step, (age + step) * np.where(fails, 0.7, 0.3)
        next_pm = np.where(fails, next_pm, next_pm + interval)
        times.append(np.where(fails, now, np.inf))
    return np.sort(np.column_stack(times), axis=1)


def test_discounting_and_downtime_under_imperfect_maintenance():
    times = lives(60.0, 3000)
    worth = 5 * np.exp(-0.004 * times).sum(axis=1).mean() + 1 / math.expm1(0.004 * 60)
    found = optimize_pm(IMPERFECT, 5, 1, discount_rate=0.004, candidates=[60.0])
    assert found.curve["cost_rate"][60.0] == pytest.approx(0.004 * worth, rel=0.02)
    down = 8 * np.sum((times > 600) & (times < 3000)) / len(times) / 2400 + 1 / 60
    found = optimize_pm(IMPERFECT, 5, 1, failure_downtime=8, pm_downtime=1, candidates=[60.0])
    assert found.curve["availability"][60.0] == pytest.approx(1 / (1 + down), rel=0.003)


def test_replacement_under_minimal_repair():
    model = PowerLawProcess.from_params(WEAR)
    by_age = optimize_pm(model, 1, 10, replace="age")
    assert by_age.interval == pytest.approx(100 * (10 / 1.5) ** 0.4, rel=1e-4)
    n = np.arange(1, 30)
    rates = (n + 10) / (100 * np.exp(special.gammaln(n + 0.4) - special.gammaln(n)))
    by_count = optimize_pm(model, 1, 10, replace="failures")
    assert by_count.cost_rate == pytest.approx(rates.min(), rel=0.003)
    assert rates[int(by_count.interval) - 1] == pytest.approx(rates.min(), rel=0.003)
    assert "replace at failure" in repr(by_count)


@pytest.mark.lengthy
def test_replacement_beside_pm_equals_brute_force():
    times, beside = lives(150.0, 1200), {"other_pm": Periodic(150.0), "discount_rate": 0.001}
    worth = np.exp(-0.001 * times)
    found = optimize_pm(IMPERFECT, 1, 3, replace="failures", candidates=[4], **beside)
    total = (worth[:, :4].sum(axis=1) + 3 * worth[:, 3]).mean() / (1 - worth[:, 3].mean())
    assert found.curve["cost_rate"][4] == pytest.approx(0.001 * total, rel=0.01)
    found = optimize_pm(IMPERFECT, 1, 3, replace="age", candidates=[400], **beside)
    total = ((worth * (times < 400)).sum(axis=1).mean() + 3 * math.exp(-0.4)) / -math.expm1(-0.4)
    assert found.curve["cost_rate"][400] == pytest.approx(0.001 * total, rel=0.01)


def test_the_systems_that_are_due_are_those_past_the_limit():
    y = PowerLawProcess.from_params(WEAR).sample(end=np.linspace(50, 400, 30), random_state=0)
    y = y.replace(retired=np.arange(30) == 29)
    found = optimize_pm(PowerLawProcess().fit(y), 1, 10, replace="age", n_draws=0)
    assert found.due == tuple(i for i in range(28, -1, -1) if y.end[i] >= found.interval) != ()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.lengthy
def test_steep_wear_with_imperfect_repair_ends():
    y = read_histories(Path(__file__).parents[1] / "data" / "cases" / "bathtub.csv")
    model = VirtualAgeCoxModel("bathtub", "ara1").fit(y)
    assert 0 < optimize_pm(model, 5, 1, pm_effect="perfect").interval < y.end.max()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"objective": "availability"}, "failure_downtime"),
        ({"failure_downtime": -1}, "failure_downtime"),
        ({"discount_rate": math.nan}, "discount_rate"),
        ({"replace": "never"}, "replace"),
        ({"replace": "failures", "horizon": 10}, "long run"),
        ({"replace": "failures", "candidates": [1.5]}, "whole numbers"),
        ({"other_pm": Periodic(5)}, "kind="),
    ],
)
def test_bad_requests(settings, message):
    with pytest.raises(ValueError, match=message):
        optimize_pm(MINIMAL, 5, 1, **settings)
