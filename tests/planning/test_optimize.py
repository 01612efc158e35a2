"""The cheapest PM against closed forms and brute force."""

import math

import numpy as np
import pytest
from contract_support import WITH_OWN_MODEL, build, fleet
from scipy import integrate, optimize

from reliafit import ImprovementFactorRegressor, PowerLawProcess, VirtualAgeCoxModel, optimize_pm
from reliafit.baselines import Spline
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.policies import AtFailureProbability, AtIntensity, AtVirtualAge, Periodic


def minimal(shape, **settings):
    params = {"scale": 100.0, "shape": shape} | settings.pop("params", {})
    return VirtualAgeCoxModel.from_params(params, repair="minimal", **settings)


def barlow_hunter(scale, shape, ratio):
    return scale * (1 / (ratio * (shape - 1))) ** (1 / shape)


@pytest.mark.parametrize(("shape", "ratio"), [(1.2, 3), (2.5, 10), (6, 0.5), (2, 1e4)])
def test_minimal_repair_with_perfect_pm(shape, ratio):
    best = barlow_hunter(100, shape, ratio)
    found = optimize_pm(minimal(shape, pm="perfect"), failure_cost=ratio, pm_cost=1)
    assert found.interval == pytest.approx(best, rel=1e-4)
    assert found.cost_rate == pytest.approx(shape / (shape - 1) / best)
    assert (found.no_pm_cost_rate, found.saving) == (math.inf, 1)
    assert found.plan == Periodic(found.interval)


@pytest.mark.parametrize("plan", [AtVirtualAge, AtIntensity, AtFailureProbability])
def test_other_plans(plan):
    found = optimize_pm(minimal(2.5, pm="perfect"), 10, 1, plan=plan)
    best = barlow_hunter(100, 2.5, 10)
    assert found.cost_rate == pytest.approx(2.5 / 1.5 / best, rel=0.03)
    if plan is not AtFailureProbability:
        threshold = best if plan is AtVirtualAge else 0.025 * (best / 100) ** 1.5
        assert found.interval == pytest.approx(threshold, rel=0.05)


def test_age_replacement():
    def rate(age):
        survival = lambda t: math.exp(-((t / 100) ** 3))  # noqa: E731
        return (5 - 4 * survival(age)) / integrate.quad(survival, 0, age)[0]

    best = optimize.minimize_scalar(rate, bounds=(10, 200))
    model = VirtualAgeCoxModel.from_params(
        {"scale": 100, "shape": 3}, repair="perfect", pm="perfect"
    )
    found = optimize_pm(model, 5, 1, plan=AtVirtualAge)
    assert found.interval == pytest.approx(best.x, rel=0.05)
    assert found.cost_rate == pytest.approx(best.fun, rel=0.02)
    assert found.no_pm_cost_rate == pytest.approx(5 / (100 * math.gamma(4 / 3)), rel=0.01)


def test_imperfect_pm_in_the_long_run():
    # The age settles at T / rho before each PM, and (1 - rho) T / rho after it.
    wear = (1 - 0.4**2.5) / 0.6**2.5
    found = optimize_pm(minimal(2.5, params={"pm_rho": 0.6}), 10, 1)
    assert found.interval == pytest.approx(barlow_hunter(100, 2.5, 10 * wear), rel=0.03)


def test_a_horizon_equals_brute_force():
    def rate(n):
        return (n - 1 + 10 * n * (500 / n / 100) ** 2.5) / 500

    n = min(range(1, 100), key=rate)
    found = optimize_pm(minimal(2.5, pm="perfect"), 10, 1, horizon=500)
    assert (found.interval, found.cost_rate) == pytest.approx((500 / n, rate(n)))
    assert found.saving == pytest.approx(1 - rate(n) / rate(1))


@pytest.mark.parametrize("shape", [0.7, 1.0])
def test_pm_does_not_pay_without_wear(shape):
    found = optimize_pm(minimal(shape, pm="perfect"), 10, 1)
    assert (found.interval, found.plan, found.saving) == (math.inf, None, 0)
    assert "does not pay" in repr(found)


def test_a_verdict_that_rests_on_a_falling_tail_is_flagged():
    shapes = {"shape_0": 3.0, "shape_1": -2.0}
    settings = {"baseline": Spline([9.0]), "repair": "minimal"}
    truth = VirtualAgeCoxModel.from_params({"rate": 5.0} | shapes, **settings)
    model = VirtualAgeCoxModel(**settings).fit(truth.sample(n_systems=20, end=10, random_state=0))
    with pytest.warns(FitWarning, match="Give the system's life as horizon"):
        assert optimize_pm(model, 5, 1, pm_effect="perfect", n_draws=0).plan is None
    assert optimize_pm(model, 5, 1, pm_effect="perfect", horizon=10, n_draws=0).saving > 0.5


@pytest.mark.filterwarnings("error")
def test_a_hazard_that_always_falls_is_not_flagged():
    model = PowerLawProcess().fit(minimal(0.7).sample(n_systems=50, end=1000, random_state=0))
    assert optimize_pm(model, 5, 1, pm_effect="perfect", n_draws=0).plan is None


def test_the_interval_of_the_optimum_equals_the_delta_method():
    truth = PowerLawProcess.from_params({"scale": 100, "shape": 2.5})
    model = PowerLawProcess().fit(truth.sample(n_systems=200, end=150, random_state=0))
    found = optimize_pm(model, 4, 1, pm_effect="perfect", n_draws=256)
    slope = optimize.approx_fprime(model.params_, lambda p: np.log(barlow_hunter(*p, 4)))
    width = 2 * 1.645 * np.sqrt(slope @ model.covariance_ @ slope)
    assert np.log(found.upper / found.lower) == pytest.approx(width, rel=0.15)
    assert found.p_pays == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("cls", WITH_OWN_MODEL, ids=lambda cls: cls.__name__)
def test_every_model_prices_a_renewal_as_it_predicts(cls):
    model = build(cls).fit(fleet()[1])
    found = optimize_pm(model, 5, 1, pm_effect="perfect", horizon=12, candidates=[3.0], n_draws=2)
    failures = model.predict(None, horizon=3.0, plan=[])[0]
    assert found.curve.loc[3.0, "cost_rate"] == pytest.approx((3 + 20 * failures) / 12, rel=0.02)


def test_bad_requests():
    y = fleet()[1]
    with_pm = VirtualAgeCoxModel().fit(y)
    without = VirtualAgeCoxModel().fit(minimal(2.5).sample(n_systems=30, end=200, random_state=0))
    for model, settings, message in [
        (with_pm, {"failure_cost": -1}, "failure_cost"),
        (with_pm, {"pm_cost": -1}, "pm_cost"),
        (with_pm, {"horizon": -1}, "horizon"),
        (with_pm, {"kind": "overhaul"}, "overhaul"),
        (without, {}, "pm_effect='perfect'"),
        (PowerLawProcess().fit(y), {}, "pm_effect='perfect'"),
        (minimal(2.5, pm="ara1", params={"pm_rho": 0.5}), {}, "horizon"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimize_pm(model, **{"failure_cost": 5, "pm_cost": 1} | settings)
    with pytest.warns(DataWarning, match="far beyond the data"):
        optimize_pm(with_pm, 5, 1, horizon=30, candidates=[2.0], n_draws=0)


def test_the_long_run_of_random_maintenance_equals_age_replacement():
    factors = {"age_mean": 0.5, "age_concentration": 4, "hazard_mean": 1.2, "hazard_shape": 5}
    model = ImprovementFactorRegressor.from_params({"scale": 1, "shape": 3} | factors)
    found = optimize_pm(model, 4, 1, pm_effect="perfect")
    renewal = VirtualAgeCoxModel.from_params({"scale": 1, "shape": 3}, repair="perfect")
    expected = optimize_pm(renewal, 4, 1, pm_effect="perfect")
    assert found.cost_rate == pytest.approx(expected.cost_rate, rel=0.01)
    assert found.no_pm_cost_rate == pytest.approx(4 / math.gamma(4 / 3), rel=0.02)
    assert optimize_pm(model, 1.1, 5, pm_effect="perfect", candidates=[0.5, 1]).plan is None


def test_pm_that_removes_only_the_newest_layer_has_no_long_run():
    with pytest.raises(ValueError, match="no long-run cost rate"):
        optimize_pm(minimal(2, params={"pm_rho": 1.0}, pm="ara1"), 4, 1)


def test_the_long_run_has_the_last_covariate_values():
    model = minimal(2, params={"coef_z": 1.0}, pm="perfect", time_covariates=["z"])
    with pytest.warns(DataWarning, match="only the last values"):
        found = optimize_pm(model, 4, 1, covariates={"time": [0, 1e4], "z": [0, 2]})
    assert found.interval == pytest.approx(barlow_hunter(100 / math.e, 2, 4), rel=1e-4)


def test_an_optimum_beyond_the_scan_is_warned_of():
    with pytest.warns(FitWarning, match="longest interval"):
        optimize_pm(minimal(2, pm="perfect"), 1, 1e12)
