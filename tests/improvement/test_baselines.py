"""Every kind of baseline: the derivatives, the fit, and the combinations that are refused."""

import numpy as np
import pandas as pd
import pytest
from baseline_cases import GompertzMakeham
from improvement.twin import BASELINES, FACTORS, known
from numpy.testing import assert_allclose

from reliafit import ImprovementFactorRegressor, load_model
from reliafit.baselines import Piecewise, Spline
from reliafit.inference.objective import Objective
from reliafit.policies import Periodic

pytestmark = pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")

CASES = {name: (name, params) for name, params in BASELINES.items()}
CASES["own"] = GompertzMakeham(), {"floor": 0.3, "rate": 0.2, "growth": 1.5}
STEPS = {"rate_0": 0.3, "rate_1": 0.8, "rate_2": 2.0}
AGE = {name: FACTORS[name] for name in ("age_mean", "age_concentration")}


def simulate(case, n_systems):
    baseline, params = CASES[case]
    truth = params | FACTORS | {"coef_x0": 0.5}
    X = np.random.default_rng(0).normal(size=(n_systems, 1))
    y = known(truth, baseline=baseline).sample(X, end=2.2, plan=Periodic(0.5), random_state=0)
    return baseline, truth, X, y


@pytest.mark.parametrize("likelihood", ["complete", "last_interval"])
@pytest.mark.parametrize("case", CASES)
def test_derivatives_equal_finite_differences(case, likelihood):
    baseline, truth, X, y = simulate(case, 6)
    model = ImprovementFactorRegressor(baseline, likelihood=likelihood, n_points=64, fixed=truth)
    result = model.fit(X, y).result_
    objective = result.objective(result.space.all_free())
    x, free = objective.space.to_vector(truth), objective.space.free
    (values, gradients), expected = objective.by_system(x), Objective.by_system(objective, x)
    assert_allclose(values, expected[0], rtol=1e-10)
    assert_allclose(gradients[:, free], expected[1][:, free], rtol=1e-4, atol=1e-4)
    found, expected = objective.derivatives(x), Objective.derivatives(objective, x)
    assert_allclose(found.gradient, gradients.sum(axis=0), atol=1e-10)
    both = np.ix_(free, free)
    assert_allclose(found.hessian[both], expected.hessian[both], rtol=5e-3, atol=5e-3)


@pytest.mark.lengthy
@pytest.mark.parametrize("case", ["gamma", "bathtub", "own"])
def test_a_fit_recovers_the_truth(case):
    baseline, truth, X, y = simulate(case, 200)
    model = ImprovementFactorRegressor(baseline, n_points=128).fit(X, y)
    assert model.converged_
    assert model.log_likelihood_ > known(truth, baseline=baseline).score_samples(X, y).sum()
    intervals = model.confidence_interval(0.999)
    assert pd.Series(truth)[intervals.index].between(intervals.lower, intervals.upper).all()


@pytest.mark.parametrize("case", ["gamma", "bathtub"])
def test_spacing_stays_near_its_start(case):
    baseline, _, X, y = simulate(case, 100)
    model = ImprovementFactorRegressor(baseline, "spacing", fixed=FACTORS, n_points=128).fit(X, y)
    moved = (model.trace_.iloc[0] - model.params_).abs() / model.stderr_
    assert model.converged_
    assert moved[model.stderr_ > 0].max() < 2


@pytest.mark.parametrize(
    ("truth", "baseline", "fixed"),
    [
        (known(), "spline", None),
        (known(STEPS | FACTORS, baseline=Piecewise([0.4, 0.8])), Piecewise([0.4, 0.8]), AGE),
    ],
    ids=["spline", "piecewise"],
)
def test_a_baseline_with_knots_is_fitted_and_saved(truth, baseline, fixed, tmp_path):
    fleet = truth.sample(n_systems=150, end=2.2, plan=Periodic(0.5), random_state=0)
    model = ImprovementFactorRegressor(baseline, fixed=fixed, n_points=256).fit(fleet)
    assert model.converged_
    assert model.n_params_ < len(model.params_) - len(fixed or {})
    assert model.score(fleet) == pytest.approx(truth.score(fleet), abs=0.05)
    model.save(tmp_path / "model.reliafit")
    assert load_model(tmp_path / "model.reliafit").score(fleet) == model.score(fleet)


def test_what_cannot_be_fitted_names_what_can():
    fleet = known().sample(n_systems=30, end=2.2, plan=Periodic(0.5), random_state=0)
    with pytest.raises(ValueError, match=r"has jumps.*'spline'.*fixed="):
        ImprovementFactorRegressor("piecewise").fit(fleet)
    with pytest.raises(ValueError, match=r"roughness penalty.*method='qmc'"):
        ImprovementFactorRegressor(Spline(3), "spacing").fit(fleet)
