"""The short cuts of large penalised fits, and a spline's corners, against the slow ways."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.baselines import Spline
from reliafit.datasets import make_virtual_age
from reliafit.models.virtual_age import _maximization, _search
from reliafit.terms import SinceFailure

BATHTUB = {"rate": 0.3, "shape_0": 0.6, "shape_1": 1.5, "shape_2": 4.0, "repair_rho": 0.6}
KNOTS = Spline([1.0, 3.0])
EXTRAS = {"frailty_variance": 0.5, "since_failure_1": 1.0, "since_failure_2": 0.4}
SETTINGS = {"baseline": KNOTS, "frailty": "gamma", "terms": [SinceFailure([0.1, 0.5])]}


@pytest.fixture(scope="module")
def large():
    truth = VirtualAgeCoxModel.from_params(BATHTUB | EXTRAS, **SETTINGS)
    return truth.sample(n_systems=1000, n_failures=25, random_state=0)


@pytest.mark.parametrize(
    "changes",
    [{}, {"baseline": "spline", "terms": [SinceFailure()]}, {"fixed": {"repair_rho": 0.6}}],
    ids=["true knots", "default knots", "fixed rho"],
)
def test_performance_iteration_gives_the_thorough_fit(large, changes, monkeypatch):
    if changes.get("baseline") == "spline":  # Placing the knots takes fits of its own.
        changes = changes | {
            "baseline": VirtualAgeCoxModel(**SETTINGS | changes).fit(large).baseline_
        }
    with monkeypatch.context() as patch:
        patch.setattr(_maximization, "choose_strengths", None)  # The short cut must not fall back.
        quick = VirtualAgeCoxModel(**SETTINGS | changes).fit(large)
    monkeypatch.setattr(_maximization, "LARGE_FLEET", np.inf)
    slow = VirtualAgeCoxModel(**SETTINGS | changes).fit(large)
    assert quick.converged_
    # Both searches may stop a seventh of a standard error short.
    assert ((quick.params_ - slow.params_).abs() <= 0.15 * slow.stderr_).all()
    if "baseline" not in changes:  # Only a right model gives corners their expected curvature.
        assert_allclose(quick.stderr_, slow.stderr_, rtol=0.05)
    assert_allclose(quick.penalty_strengths_, slow.penalty_strengths_, rtol=0.05)
    assert quick.log_likelihood_ == pytest.approx(quick.score_samples(large).sum(), abs=0.05)
    assert_allclose(quick.frailty_["mean"], quick.transform(large)[:, -1], rtol=1e-5)


def test_the_frailties_of_a_large_fit_allow_for_its_covariates(large):
    X = np.random.default_rng(0).normal(5.0, 1.0, (len(large), 1))
    model = VirtualAgeCoxModel(**SETTINGS).fit(X, large)
    assert_allclose(model.frailty_["mean"], model.transform(X, histories=large)[:, -1], rtol=1e-5)


def test_a_large_fit_recovers_the_truth_and_survives_a_failed_short_cut(large, monkeypatch):
    monkeypatch.setattr(_maximization, "performance_iteration", lambda *arguments: None)
    model = VirtualAgeCoxModel(**SETTINGS).fit(large)
    assert ((model.params_ - pd.Series(BATHTUB | EXTRAS)) / model.stderr_).abs().max() < 3.5


def test_a_sample_on_the_way_does_not_move_the_maximum(monkeypatch):
    y = make_virtual_age(3000, 100, covariate=None, random_state=0)
    staged = VirtualAgeCoxModel().fit(y)
    monkeypatch.setattr(_search, "_STAGE", np.inf)
    direct = VirtualAgeCoxModel().fit(y)
    assert not staged.params_.equals(direct.params_)  # They took different paths.
    assert ((staged.params_ - direct.params_).abs() < 0.01 * direct.stderr_).all()


@pytest.mark.parametrize(
    ("baseline", "params"),
    [("lognormal", {"scale": 2.0, "sigma": 0.6}), ("gamma", {"scale": 0.5, "shape": 6.0})],
)
def test_rho_does_not_absorb_a_bend_of_the_hazard_at_young_ages(baseline, params):
    truth = VirtualAgeCoxModel.from_params(params | {"repair_rho": 0.6}, baseline=baseline)
    model = VirtualAgeCoxModel("spline").fit(truth.sample(n_systems=3000, end=20, random_state=0))
    assert abs(model.params_["repair_rho"] - 0.6) < 3.0 * model.stderr_["repair_rho"]


def test_the_expected_hessian_is_the_curvature_over_many_corners(large):
    result = VirtualAgeCoxModel(**SETTINGS).fit(large).result_
    objective, x = result.objective(), result.space.to_vector(result.params)
    i = result.space.names.index("repair_rho")
    step = 0.01 * np.eye(len(x))[i]
    slopes = [objective.derivatives(x + sign * step).gradient[i] for sign in (-1, 1)]
    curvature = (slopes[1] - slopes[0]) / 0.02
    assert objective.expected_hessian(x)[i, i] == pytest.approx(curvature, rel=0.05)
    assert objective.derivatives(x).hessian[i, i] != pytest.approx(curvature, rel=0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_hiding_the_start_of_a_log_does_not_make_rho_surer():
    truth = VirtualAgeCoxModel.from_params(BATHTUB, baseline=KNOTS)
    whole = truth.sample(n_systems=100, end=30, random_state=0)
    entries = pd.DataFrame({"system": whole.ids, "time": 8.0, "event": "entry"})
    late = Histories.from_frame(pd.concat([whole.to_frame().query("time > 8"), entries]))
    errors = [VirtualAgeCoxModel(KNOTS).fit(y).stderr_["repair_rho"] for y in (whole, late)]
    assert errors[0] < errors[1] < 3.0 * errors[0]
