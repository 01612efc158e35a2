"""Reduction of intensity, against the twin, surpyval's estimates and closed forms."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from fleet_twin import ARITwin, random_ari_model, random_log
from numpy.testing import assert_allclose
from scipy import stats

from reliafit import VirtualAgeCoxModel, forecast, load_model, optimize_pm, read_histories
from reliafit.base._binding import training_fleet
from reliafit.base._fitting import transforms_for
from reliafit.effects import ARI
from reliafit.exceptions import SimulationError
from reliafit.inference.parameters import ParameterSpace
from reliafit.policies import AtIntensity, AtVirtualAge, Periodic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WEAR = {"scale": 1.0, "shape": 2.5, "repair_rho": 0.5}


def known(params=WEAR, repair="ari_inf", **settings):
    return VirtualAgeCoxModel.from_params(params, repair=repair, **settings)


def case(seed):
    rng = np.random.default_rng(seed)
    y, (settings, params) = random_log(rng), random_ari_model(rng)
    X = pd.DataFrame({"load": rng.normal(size=len(y))}, index=y.ids)
    twins = [ARITwin(settings, params, y[[i]], X["load"].iloc[i]) for i in range(len(y))]
    return X, y, settings, params, twins


@pytest.mark.parametrize("memory", [1, 2, 13, None])
def test_the_dump_trucks_match_the_reference(memory, reference_data):
    cases = json.loads((reference_data / "reference" / "ari.json").read_text())["cases"]
    expected, names = cases[f"dump_trucks/m={memory or 'inf'}"], ["scale", "shape", "rho"]
    y = read_histories(reference_data / "real" / "dump_trucks.csv")
    model = VirtualAgeCoxModel(repair=ARI(memory)).fit(y)
    assert model.log_likelihood_ == pytest.approx(expected["loglik"], abs=1e-5)
    assert_allclose(model.params_, [expected["params"][name] for name in names], rtol=1e-5)
    assert_allclose(model.stderr_, [expected["se"][name] for name in names], rtol=1e-5)


@pytest.mark.parametrize("seed", range(14))
def test_scores_and_the_objective_are_the_twins(seed):
    X, y, settings, params, twins = case(seed)
    truth = VirtualAgeCoxModel.from_params(params, **settings)
    assert_allclose(truth.score_samples(X, y), [t.log_likelihood() for t in twins], atol=1e-6)
    model = VirtualAgeCoxModel(**settings)
    fleet = training_fleet(model, X, y)
    space = ParameterSpace(transforms_for(model, fleet, (), fleet.all_columns, np.eye(2)))
    objective, x = model._objective(fleet, space), space.to_vector(params)
    assert_allclose(objective.values(x), [t.log_likelihood(joint=True) for t in twins], atol=1e-6)
    check_derivatives(objective, x)


def check_derivatives(objective, x):
    (values, gradients), free = objective.by_system(x), objective.space.free
    value, gradient, hessian = objective.derivatives(x)
    assert value == pytest.approx(values.sum(), rel=1e-12)
    assert_allclose(gradient[free], gradients.sum(axis=0)[free], rtol=1e-9, atol=1e-9)
    for i in np.flatnonzero(free):
        # A slope is per day, over hundreds of days.
        size = 1e-8 if objective.space.names[i].startswith("slope") else 1e-6
        above, below = (objective.by_system(x + h * np.eye(len(x))[i]) for h in (size, -size))
        assert_allclose(gradients[:, i], (above[0] - below[0]) / (2 * size), rtol=1e-5, atol=1e-5)
        change = (above[1] - below[1]).sum(axis=0) / (2 * size)
        assert_allclose(hessian[i, free], change[free], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("baseline", "params"),
    [
        ("weibull3", WEAR | {"offset": 0.4}),
        ("gamma", WEAR),
        ("exponential", {"scale": 1.0, "repair_rho": 0.3}),
    ],
)
def test_other_baselines_have_their_derivatives_over_long_records(baseline, params):
    truth = known(params, ARI(3), baseline=baseline)
    y = truth.sample(n_systems=2, n_failures=200, random_state=0)
    model = VirtualAgeCoxModel(baseline, ARI(3))
    fleet = training_fleet(model, None, y)
    space = ParameterSpace(transforms_for(model, fleet, (), (), np.empty((0, 0))))
    objective, x = model._objective(fleet, space), space.to_vector(params)
    assert_allclose(objective.values(x), truth.score_samples(y), rtol=1e-9)
    check_derivatives(objective, x)


@pytest.mark.parametrize("seed", range(14, 22))
def test_continued_records_follow_the_intensity(seed):
    X, y, settings, params, _ = case(seed)
    model = VirtualAgeCoxModel.from_params(params, **settings)
    rows = np.repeat(np.arange(len(y)), 400)
    loads, past = pd.DataFrame(X.to_numpy()[rows], columns=["load"]), y[rows]
    future = model.sample(loads, histories=past, end=900.0, plan=Periodic(70.0), random_state=seed)
    before, after = (model.transform(loads, histories=each)[:, :2] for each in (past, future))
    failures, expected = (after - before).T
    assert abs((failures - expected).sum()) < 4 * np.sqrt(expected.sum())


@pytest.mark.parametrize("method", ["exact", "grid"])
@pytest.mark.parametrize("repair", ["ari1", ARI(3), "ari_inf"])
def test_a_fit_recovers_the_truth(repair, method):
    settings = {"repair": repair, "pm": "perfect", "frailty": "gamma"}
    truth = known(WEAR | {"frailty_variance": 0.3}, **settings)
    y = truth.sample(n_systems=200, end=9.0, plan=Periodic(4.0), method=method, random_state=0)
    model = VirtualAgeCoxModel(**settings).fit(y)
    assert (abs(model.params_ - truth.params_) < 4 * model.stderr_).all()
    assert model.stderr_["repair_rho"] < 0.05


@pytest.mark.parametrize("rho", [0.5, 1.0])
def test_residuals_are_exponential(rho):
    model = known(WEAR | {"repair_rho": rho})
    y = model.sample(n_systems=200, n_failures=20, random_state=0)
    assert stats.kstest(model.residuals(y)["residual"], "expon").pvalue > 1e-3


def test_a_constant_hazard_gives_geometric_rates():
    truth = known({"scale": 2.0, "repair_rho": 0.2}, baseline="exponential")
    y = truth.sample(n_systems=2000, n_failures=5, random_state=0)
    gaps = np.diff(y.events.time.reshape(-1, 5), prepend=0.0)
    assert_allclose(gaps.mean(axis=0), 2.0 / 0.8 ** np.arange(5), rtol=4 / math.sqrt(2000))
    model = VirtualAgeCoxModel("exponential", "ari_inf").fit(y)
    assert abs(model.params_["repair_rho"] - 0.2) < 4 * model.stderr_["repair_rho"] < 0.05
    cured = known({"scale": 2.0, "repair_rho": 1.0}, baseline="exponential")
    with pytest.raises(SimulationError, match="stop failing"):
        cured.sample(n_systems=1, n_failures=2, random_state=0)


def test_plans_watch_the_reduced_intensity():
    model = known(pm="perfect")
    events = model.sample(n_systems=1, end=60.0, plan=AtIntensity(3.0), random_state=0).events
    new = taken = 0.0
    for time, is_pm in zip(events.time, events.is_pm, strict=True):
        rate = 2.5 * (time - new) ** 1.5 - taken
        assert rate == pytest.approx(3.0) if is_pm else rate < 3.0
        new, taken = (time, 0.0) if is_pm else (new, taken + 0.5 * rate)
    assert events.is_pm.any()
    events = model.sample(n_systems=1, end=7.0, plan=AtVirtualAge(2.0), random_state=0).events
    assert_allclose(events.time[events.is_pm], [2.0, 4.0, 6.0])


def test_without_a_reduction_the_tools_give_the_power_law():
    model, costs = known(WEAR | {"repair_rho": 0.0}, pm="perfect"), (5.0, 1.0)
    y = model.sample(n_systems=1, end=1.0, random_state=0)
    assert_allclose(model.predict(y, horizon=1.0), 2.0**2.5 - 1.0, rtol=0.01)
    assert optimize_pm(model, *costs).interval == pytest.approx((5 * 1.5) ** -0.4, rel=0.03)


def test_a_fitted_model_forecasts_advises_and_is_saved(tmp_path):
    y = known().sample(n_systems=40, end=4.0, random_state=0)
    model = VirtualAgeCoxModel(repair="ari1").set_params(repair__memory=None).fit(y)
    ahead = model.sample(histories=y[np.tile(np.arange(40), 100)], end=5.0, random_state=0)
    expected = ahead.n_failures.sum() / 100 - y.n_failures.sum()
    assert model.predict(y, horizon=1.0).sum() == pytest.approx(expected, rel=0.03)
    assert forecast(model, y, horizon=1.0).fleet["expected"] == pytest.approx(expected, rel=0.05)
    assert 0.0 < optimize_pm(model, 5.0, 1.0, pm_effect="perfect").interval < math.inf
    with pytest.raises(ValueError, match="minimal or perfect"):
        optimize_pm(model, 5.0, 1.0, pm_effect=0.5)
    with pytest.raises(ValueError, match="no long-run"):
        optimize_pm(known(pm="minimal"), 5.0, 1.0)
    model.save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert loaded.repair == ARI()
    assert loaded.score(y) == model.score(y)


@pytest.mark.parametrize(
    ("baseline", "name", "flat"), [("weibull", "shape", 1), ("log_linear", "slope", 0)]
)
def test_a_falling_hazard_ends_on_the_bound(baseline, name, flat):
    y = known({"scale": 1.0, "shape": 0.5}, "minimal").sample(n_systems=30, end=30, random_state=0)
    with pytest.warns(UserWarning, match=name):
        assert VirtualAgeCoxModel(baseline, "ari1").fit(y).params_[name] == flat


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"baseline": "lognormal", "pm": None}, "Lognormal baseline cannot promise"),
        ({"baseline": "spline", "pm": None}, "Spline baseline cannot promise"),
        ({"fixed": {"shape": 0.8}, "pm": None}, "never falls"),
        ({}, "minimal or perfect"),
        ({"pm": "qr"}, "minimal or perfect"),
        ({"pm": "ari1"}, "only repairs"),
    ],
)
def test_what_could_make_the_intensity_negative_is_refused(settings, message):
    y = known(pm="perfect").sample(n_systems=10, end=5.0, plan=Periodic(2.0), random_state=0)
    with pytest.raises(ValueError, match=message):
        VirtualAgeCoxModel(repair="ari1", **settings).fit(y)


def test_known_parameters_must_not_fall():
    with pytest.raises(ValueError, match="never falls"):
        known({"rate": 1.0, "slope": -0.1, "repair_rho": 0.5}, baseline="log_linear")
