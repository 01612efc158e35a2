"""The flexible baselines, and one of a user's own, in fits and in every tool."""

import pickle
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from baseline_cases import CASES, KNOTS, case
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from reliafit import (
    Histories,
    VirtualAgeCoxModel,
    bootstrap,
    forecast,
    goodness_of_fit,
    load_model,
    optimize_pm,
)
from reliafit.baselines import Spline
from reliafit.effects import ARA, QuasiRenewal
from reliafit.exceptions import FitWarning
from reliafit.inference.objective import Objective
from reliafit.policies import AtFailureProbability, AtIntensity, AtVirtualAge, Periodic

NEW = ["gamma", "bathtub", "spline", "piecewise", "own"]
each_new = pytest.mark.parametrize("name", NEW)
lenient = pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")
EFFECTS = {
    "minimal": ("minimal", {}),
    "perfect": ("perfect", {}),
    "ara1": ("ara1", {"rho": 0.7}),
    "ara3": (ARA(3), {"rho": 0.6}),
    "ara_inf": ("ara_inf", {"rho": 0.6}),
    "qr": ("qr", {"ratio": 0.97}),
    "qr_ara": (QuasiRenewal("sqrt", age=ARA()), {"rho": 0.6, "ratio": 0.9}),
}


def simulated(name, repair="ara_inf", pm="ara_inf", n_systems=150, plan=None):
    baseline, params, _ = case(name)
    for prefix, effect in (("repair", repair), ("pm", pm)):
        params = params | {f"{prefix}_{key}": v for key, v in EFFECTS[effect][1].items()}
    settings = {"baseline": baseline, "repair": EFFECTS[repair][0], "pm": EFFECTS[pm][0]}
    truth = VirtualAgeCoxModel.from_params(params | {"coef_x": 0.5}, **settings)
    X = pd.DataFrame({"x": np.linspace(-1.0, 2.0, n_systems)})
    rules = {"end": 25.0, "n_failures": 12, "plan": plan or Periodic(6.1)}
    return truth, X, truth.sample(X, **rules, random_state=0)


@pytest.mark.lengthy
@each_new
@pytest.mark.parametrize(
    ("repair", "pm"), list(zip(EFFECTS, [*list(EFFECTS)[3:], *list(EFFECTS)[:3]], strict=True))
)
def test_a_simulated_truth_is_recovered_under_each_effect(name, repair, pm):
    truth, X, y = simulated(name, repair, pm)
    jagged = name == "piecewise" and (EFFECTS[repair][1] or EFFECTS[pm][1])
    with pytest.warns(FitWarning, match="jagged") if jagged else nullcontext():
        model = clone(truth).fit(X, y)
    assert model.converged_
    limits = model.confidence_interval(level=1.0 - 2.0 * stats.norm.sf(4.0))
    assert truth.params_.between(limits["lower"], limits["upper"]).all(), model.summary()
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X, y).sum())
    assert model.log_likelihood_ > truth.score_samples(X, y).sum() - 2.0


@pytest.mark.parametrize("name", CASES)
@lenient
def test_derivatives_agree_with_differences_of_the_scores(name):
    truth, X, y = simulated(name, "qr_ara", "ara3", n_systems=12)
    objective = clone(truth).fit(X, y).result_.objective()
    space, x = objective.space, objective.space.to_vector(truth.params_)
    values, gradients = objective.by_system(x)
    assert_allclose(values, Objective.values(objective, x), rtol=1e-9)
    found = objective.derivatives(x)
    assert found.value == pytest.approx(values.sum())
    assert_allclose(found.gradient[space.free], gradients.sum(axis=0)[space.free], atol=1e-7)
    for i in space.free.nonzero()[0]:
        move = 1e-6 * np.eye(len(x))[i]
        change = objective.values(x + move) - objective.values(x - move)
        assert_allclose(gradients[:, i], change / 2e-6, rtol=1e-5, atol=1e-5)
        change = objective.derivatives(x + move).gradient - objective.derivatives(x - move).gradient
        assert_allclose(
            found.hessian[i, space.free], change[space.free] / 2e-6, rtol=1e-4, atol=1e-3
        )
    assert pickle.loads(pickle.dumps(objective)).derivatives(x).value == found.value


@each_new
@pytest.mark.parametrize("plan", [AtVirtualAge(3.0), AtFailureProbability(0.7), AtIntensity(0.9)])
def test_plans_that_watch_the_state_give_exponential_residuals(name, plan):
    baseline, params, _ = case(name)
    params = params | {"repair_rho": 0.5}
    if isinstance(plan, AtIntensity) and name in ("bathtub", "spline"):
        # These hazards are infinite when new, so that PM would be due at once, for ever.
        params = params | {"early_shape" if name == "bathtub" else "shape_0": 1.0}
    truth = VirtualAgeCoxModel.from_params(params, baseline=baseline, pm="perfect")
    y = truth.sample(n_systems=200, n_failures=10, plan=plan, random_state=0)
    assert y.pm_kinds
    assert stats.kstest(truth.residuals(y)["residual"], "expon").pvalue > 1e-3


@each_new
@lenient
def test_every_tool(name, tmp_path):
    truth, X, y = simulated(name, pm="perfect", n_systems=40)
    model = clone(truth).set_params(baseline=truth.baseline if name == "own" else name).fit(X, y)
    model.save(tmp_path / "model.reliafit")
    loaded = load_model(tmp_path / "model.reliafit")
    assert loaded.baseline_ == model.baseline_
    assert loaded.score(X, y) == model.score(X, y)
    known = VirtualAgeCoxModel.from_params(model.params_, baseline=model.baseline_, pm="perfect")
    assert known.score(X, y) == pytest.approx(model.score(X, y))

    lower, upper = loaded.result_.interval("coef_x", 1.96, "profile")
    assert_allclose([lower, upper], model.confidence_interval().loc["coef_x"], atol=0.03)
    assert loaded.result_.profile("coef_x")(model.params_["coef_x"]) == pytest.approx(0, abs=0.02)
    limits = bootstrap(model, X, y, n_resamples=9, plan=Periodic(6.1), random_state=0)
    assert np.isfinite(limits.confidence_interval(0.8)).all(axis=None)
    test = goodness_of_fit(model, X, y, n_resamples=9, plan=Periodic(6.1), random_state=0)
    assert test.n_failed == 0
    expected = truth.predict(X, histories=y, horizon=5.0).sum()
    fleet = forecast(model, X, y, horizon=5.0, plan=[], n_paths=256, random_state=0).fleet
    assert fleet["lower"] < expected < fleet["upper"]
    advice = [
        optimize_pm(each, 8, 1, X=X[20:21], n_paths=256, n_draws=8) for each in (model, truth)
    ]
    assert advice[0].cost_rate == pytest.approx(advice[1].cost_rate, rel=0.3)


@each_new
@lenient
def test_the_unit_of_time_does_not_matter(name):
    truth, _, y = simulated(name, "ara_inf", "minimal", 60, plan=Periodic(100.0))
    model = VirtualAgeCoxModel(truth.baseline if name == "own" else name)
    times = [
        y.events.time[a:b] for a, b in zip(*(y.events.offsets[i:] for i in (0, 1)), strict=False)
    ]
    one, other = (
        clone(model).fit(Histories.from_times([unit * t for t in times], unit * y.end))
        for unit in (1.0, 8760.0)
    )
    shift = y.n_failures.sum() * np.log(8760.0)
    assert other.log_likelihood_ + shift == pytest.approx(one.log_likelihood_, abs=1e-3)
    assert other.params_["repair_rho"] == pytest.approx(one.params_["repair_rho"], abs=1e-4)


def test_the_spline_costs_about_a_weibull_when_that_is_true_and_wins_when_it_is_not():
    for name, flexible in (("weibull", False), ("bathtub", True)):
        _, X, y = simulated(name)
        spline, weibull = (VirtualAgeCoxModel(each).fit(X, y) for each in ("spline", "weibull"))
        assert (spline.n_params_ > weibull.n_params_ + 2.0) == flexible
        assert (spline.aic_ < weibull.aic_ - 10.0) == flexible
        assert spline.aic_ < weibull.aic_ + 2.0
        assert spline.baseline_.describe(spline.params_) == CASES[name][3]


@pytest.mark.parametrize("name", ["gamma", "bathtub", "spline", "piecewise"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_constant_hazard_gives_a_warning(name):
    truth = VirtualAgeCoxModel.from_params({"scale": 1.0}, baseline="exponential", repair="minimal")
    with pytest.warns(FitWarning) as caught:
        VirtualAgeCoxModel(name).fit(truth.sample(n_systems=30, end=10.0, random_state=0))
    assert any("age has no effect" in str(each.message) for each in caught)


@pytest.mark.parametrize("shape", [0.7, 2.5])
def test_a_bathtub_collapses_to_the_weibull_that_is_true(shape):
    truth = VirtualAgeCoxModel.from_params({"scale": 1.0, "shape": shape}, repair="perfect")
    for seed in range(10):
        y = truth.sample(n_systems=30, n_failures=10, random_state=seed)
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            model = VirtualAgeCoxModel("bathtub", repair="perfect").fit(y)
        assert model.converged_
        assert model.log_likelihood_ >= clone(truth).fit(y).log_likelihood_ - 1e-6
        assert model.log_likelihood_ == pytest.approx(model.score_samples(y).sum())


@lenient
def test_knots_can_be_searched_and_must_be_ages_for_known_parameters():
    _, X, y = simulated("spline", n_systems=60)
    search = GridSearchCV(VirtualAgeCoxModel(Spline()), {"baseline__knots": [[0.1], KNOTS]}, cv=2)
    assert search.fit(X, y).best_estimator_.baseline_ == Spline(KNOTS)
    with pytest.raises(ValueError, match="needs the ages of its knots"):
        VirtualAgeCoxModel.from_params({"rate": 1.0}, baseline="spline")


@pytest.mark.parametrize(
    ("under_minimal", "under_ara", "kept"), [(9, 9, True), (7, 9, False), (9, 7, False)]
)
def test_the_weibulls_ages_place_knots_only_if_they_clearly_win(
    under_minimal, under_ara, kept, monkeypatch
):
    truth = VirtualAgeCoxModel.from_params({"scale": 1.0, "shape": 0.7, "repair_rho": 0.6})
    y = truth.sample(n_systems=50, n_failures=20, random_state=0)
    since_new = np.sort(y.events.time)

    def aic(self, fleet, ages, minimal):
        rival = np.allclose(np.sort(ages), since_new)
        return (under_minimal if minimal else under_ara) if rival else 0.0

    monkeypatch.setattr(VirtualAgeCoxModel, "_aic_with_knots", aic)
    knots = VirtualAgeCoxModel("spline").fit(y).baseline_.knots
    assert np.allclose(knots, Spline().resolved(since_new).knots) != kept
