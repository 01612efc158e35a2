"""Repairs and PM whose rho may be negative."""

import numpy as np
import pytest
from fleet_twin import Twin, random_log
from numpy.testing import assert_allclose
from pandas import DataFrame

from reliafit import VirtualAgeCoxModel, load_model
from reliafit.effects import ARA, QuasiRenewal
from reliafit.exceptions import SimulationError
from reliafit.planning import optimize_pm
from reliafit.policies import Periodic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ALL, ONE = ARA(harmful=True), ARA(1, harmful=True)
WEAR = {"scale": 1.0, "shape": 2.5}


@pytest.mark.parametrize(("effect", "word"), [(ALL, "ara_inf"), (ONE, "ara1")])
def test_scores_are_the_twins(effect, word):
    y = random_log(np.random.default_rng(0))
    X = DataFrame({"load": np.linspace(-1, 1, len(y))}, index=y.ids)
    params = {"scale": 400.0, "shape": 1.6, "repair_rho": -0.2, "pm_rho": -0.1}
    params |= {"coef_load": 0.4, "coef_heat": -0.3}
    settings = {"baseline": "weibull", "repair": word, "pm": word, "by_cause": False}
    twins = [Twin(settings, params, y[[i]], X["load"].iloc[i]) for i in range(len(y))]
    model = VirtualAgeCoxModel.from_params(
        params, repair=effect, pm=effect, time_covariates=["heat"], unseen="none"
    )
    assert_allclose(model.score_samples(X, y), [t.log_likelihood() for t in twins], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "rhos"),
    [
        ({"repair": ALL, "pm": "perfect"}, {"repair_rho": -0.1}),
        ({"repair": "ara_inf", "pm": ONE}, {"repair_rho": 0.6, "pm_rho": -0.8}),
        ({"repair": ALL, "pm": ALL}, {"repair_rho": 0.4, "pm_rho": 0.9}),
    ],
)
def test_a_fit_recovers_the_truth_and_is_saved(settings, rhos, tmp_path):
    truth = VirtualAgeCoxModel.from_params(WEAR | rhos, **settings)
    y = truth.sample(n_systems=300, n_failures=8, plan=Periodic(1.3), random_state=0)
    model = VirtualAgeCoxModel(**settings).fit(y)
    assert (abs(model.params_ - truth.params_) < 4 * model.stderr_).all()
    assert (model.stderr_[list(rhos)] < 0.2).all()
    model.save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert (loaded.repair, loaded.pm) == (model.repair, model.pm)
    assert loaded.score(y) == model.score(y)


@pytest.mark.parametrize("seed", range(6))
def test_a_small_fleet_reaches_the_top_of_the_profile(seed):
    truth = VirtualAgeCoxModel.from_params(WEAR | {"repair_rho": -0.05}, repair=ALL)
    y = truth.sample(n_systems=2, n_failures=8, random_state=seed)
    profile = [
        VirtualAgeCoxModel(repair=ALL, fixed={"repair_rho": rho}).fit(y).log_likelihood_
        for rho in (-5, -2, -0.7, -0.3, -0.1, -0.03, 0, 0.1, 0.4, 0.8, 1)
    ]
    assert VirtualAgeCoxModel(repair=ALL).fit(y).log_likelihood_ > max(profile) - 1e-6


@pytest.mark.parametrize("method", ["exact", "grid"])
@pytest.mark.parametrize(
    ("baseline", "params"), [("weibull", WEAR), ("log_linear", {"rate": 1.0, "slope": 1.0})]
)
def test_compounding_harm_explodes(baseline, params, method):
    params = params | {"repair_rho": -50.0}
    model = VirtualAgeCoxModel.from_params(params, baseline=baseline, repair=ALL)
    with pytest.raises(SimulationError, match="explodes"):
        model.sample(n_systems=3, end=20.0, method=method, random_state=0)


def test_compounding_harm_has_no_long_run():
    model = VirtualAgeCoxModel.from_params(WEAR | {"repair_rho": -0.1, "pm_rho": 0.8}, repair=ALL)
    with pytest.raises(ValueError, match="no long-run cost rate"):
        optimize_pm(model, 5, 1)


def test_only_a_harmful_effect_takes_a_negative_rho():
    params = WEAR | {"repair_rho": -0.1}
    with pytest.raises(ValueError, match="repair_rho"):
        VirtualAgeCoxModel.from_params(params)
    VirtualAgeCoxModel.from_params(params | {"repair_ratio": 1.1}, repair=QuasiRenewal(age=ALL))
    assert VirtualAgeCoxModel(repair="ara1").set_params(repair__harmful=True).repair == ONE
    with pytest.raises(ValueError, match="harmful"):
        ARA(harmful="yes")
