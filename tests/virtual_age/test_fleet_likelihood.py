"""Frailty, terms and causes in random mixes, against the twin and against differences."""

import numpy as np
import pandas as pd
import pytest
from fleet_twin import Twin, random_log, random_model
from numpy.testing import assert_allclose
from scipy import stats

from reliafit import PowerLawProcess, VirtualAgeCoxModel
from reliafit.base._binding import training_fleet
from reliafit.base._fitting import transforms_for
from reliafit.datasets import make_frailty
from reliafit.inference.gamma_frailty import gamma_marginal
from reliafit.inference.parameters import ParameterSpace
from reliafit.policies import Periodic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def case(seed):
    rng = np.random.default_rng(seed)
    y, (settings, params) = random_log(rng), random_model(rng)
    X = pd.DataFrame({"load": rng.normal(size=len(y))}, index=y.ids)
    twins = [Twin(settings, params, y[[i]], X["load"].iloc[i]) for i in range(len(y))]
    return X, y, settings, params, twins


@pytest.mark.parametrize("seed", range(16))
def test_scores_and_frailties_are_the_twins(seed):
    X, y, settings, params, twins = case(seed)
    model = VirtualAgeCoxModel.from_params(params, **settings)
    assert_allclose(model.score_samples(X, y), [t.log_likelihood() for t in twins], atol=1e-6)
    if settings["frailty"]:
        features = model.set_output(transform="pandas").transform(X, histories=y)
        assert_allclose(features["frailty"], [t.mean_frailty() for t in twins], rtol=1e-6)


@pytest.mark.parametrize("seed", range(16, 32))
def test_the_objective_is_the_twins_and_has_its_derivatives(seed):
    X, y, settings, params, twins = case(seed)
    model = VirtualAgeCoxModel(**settings)
    fleet = training_fleet(model, X, y)
    space = ParameterSpace(transforms_for(model, fleet, (), fleet.all_columns, np.eye(2)))
    objective, x, free = model._objective(fleet, space), space.to_vector(params), space.free
    values, gradients = objective.by_system(x)
    assert_allclose(values, [t.log_likelihood(joint=True) for t in twins], atol=1e-6)
    value, gradient, hessian = objective.derivatives(x)
    assert value == pytest.approx(values.sum(), rel=1e-12)
    assert_allclose(gradient[free], gradients.sum(axis=0)[free], rtol=1e-9, atol=1e-9)
    for i in np.flatnonzero(free):
        step = 1e-6 * np.eye(len(x))[i]
        above, below = objective.by_system(x + step), objective.by_system(x - step)
        assert_allclose(gradients[:, i], (above[0] - below[0]) / 2e-6, rtol=1e-5, atol=1e-5)
        change = (above[1] - below[1]).sum(axis=0) / 2e-6
        assert_allclose(hessian[i, free], change[free], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("seed", range(32, 44))
def test_simulated_failures_follow_the_intensity(seed):
    """Failures less the compensator have mean 0, and the chance of none is as predicted."""
    X, y, settings, params, _ = case(seed)
    model = VirtualAgeCoxModel.from_params(params, **settings)
    rows = np.repeat(np.arange(len(y)), 400)
    loads, past = X.to_numpy()[rows], y[rows]
    loads = pd.DataFrame(loads, columns=["load"])
    future = model.sample(loads, histories=past, end=900.0, plan=Periodic(70.0), random_state=seed)
    before, after = (model.transform(loads, histories=each)[:, :2] for each in (past, future))
    failures, expected = (after - before).T
    assert abs((failures - expected).sum()) < 4 * np.sqrt(expected.sum())
    calm = model.predict_reliability(X, 900.0 - y.end[:1], histories=y, plan=Periodic(70.0))[0, 0]
    assert stats.binomtest(int((failures[:400] == 0).sum()), 400, calm).pvalue > 1e-4


@pytest.mark.parametrize("variance", [0.0, 1e-14, 1e-9])
def test_a_tiny_variance_is_accurate(variance):
    n, cumulative = np.array([0, 3, 500]), np.array([0.2, 9.0, 480.0])
    found, score = gamma_marginal(n, cumulative, variance), ((n - cumulative) ** 2 - n) / 2
    assert_allclose(found.value, -cumulative + variance * score, rtol=1e-12)
    assert_allclose(found.d_v, score, rtol=1e-4)


@pytest.mark.parametrize("by_cause", [False, True])
def test_minimal_repair_with_a_frailty_is_the_power_law(by_cause):
    y = make_frailty(40, random_state=0)
    ours = VirtualAgeCoxModel(repair="minimal", frailty="gamma", by_cause=by_cause).fit(y)
    theirs = PowerLawProcess("gamma", min_cause_failures=0 if by_cause else np.inf).fit(y)
    names = theirs.params_.index
    assert_allclose(ours.params_[names], theirs.params_, rtol=1e-5)
    assert_allclose(ours.stderr_[names], theirs.stderr_, rtol=1e-4)
    assert ours.aic_ == pytest.approx(theirs.aic_)
    assert_allclose(ours.residuals(y)["residual"], theirs.residuals(y)["residual"], rtol=1e-4)
    ahead = {"histories": y, "horizon": 5.0}
    assert_allclose(ours.predict(**ahead), theirs.predict(**ahead), rtol=0.05 if by_cause else 1e-4)
