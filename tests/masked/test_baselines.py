"""Baselines beyond the classical six, a user's among them, under each method of estimation."""

import math

import numpy as np
import pandas as pd
import pytest
from masked.twin import FLEXIBLE, KNOTS, twins
from numpy.testing import assert_allclose

from reliafit import Histories, MaskedSRP, load_model
from reliafit.baselines import Baseline, Parameter, Piecewise
from reliafit.datasets import make_masked
from reliafit.exceptions import FitWarning

BASELINES = {"gamma": "gamma", "bathtub": "bathtub", "piecewise": Piecewise(KNOTS)}


class OwnWeibull(Baseline):
    def parameters(self, unit=1.0):
        return [Parameter("scale", start=unit), Parameter("shape")]

    @staticmethod
    def log_hazard_formula(age, scale, shape):
        return math.log(shape / scale) + (shape - 1.0) * math.log(age / scale)

    @staticmethod
    def cumulative_hazard_formula(age, scale, shape):
        return (age / scale) ** shape


def truth_of(name, n_sockets=3, **coefficients):
    params = FLEXIBLE[name] | coefficients
    return MaskedSRP.from_params(params, n_sockets=n_sockets, baseline=BASELINES[name])


def errors(model, truth):
    return ((model.params_ - pd.Series(truth)) / model.stderr_).abs()


@pytest.mark.parametrize("name", FLEXIBLE)
def test_the_score_equals_enumeration(name):
    y = Histories.from_times([[], [2.0], [1.0, 1.7, 2.9, 3.3, 4.8], [2.0, 2.0, 6.0]], end=6.0)
    expected = [twin.log_likelihood(FLEXIBLE[name], name) for twin in twins(y, 3)]
    assert_allclose(truth_of(name).score_samples(y), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in ("gamma", "bathtub") for method in ("ml", "em")]
    + [pytest.param(name, "bayes", marks=pytest.mark.slow) for name in ("gamma", "bathtub")]
    + [("piecewise", "ml")],
)
def test_the_truth_is_recovered(name, method):
    y = truth_of(name).sample(n_systems=150, end=5, random_state=0)
    settings = {"n_draws": 200} if method == "em" else {}
    model = MaskedSRP(3, BASELINES[name], method, random_state=0, **settings).fit(y)
    assert model.converged_
    assert errors(model, FLEXIBLE[name]).max() < 3


@pytest.mark.parametrize("name", FLEXIBLE)
def test_derivatives_match_differences_of_the_values(name):
    X = np.random.default_rng(0).uniform(-1, 1, (100, 1))
    y = truth_of(name, coef_x0=0.5).sample(X, end=5, random_state=0)
    result = MaskedSRP(3, BASELINES[name]).fit(X, y).result_
    objective, free = result.objective(), result.space.free
    x = result.space.to_vector(result.params) - 0.05 * free
    (values, gradients), found = objective.by_system(x), objective.derivatives(x)
    assert_allclose(values, objective.values(x), rtol=1e-12)
    assert_allclose(found.gradient, gradients.sum(axis=0), atol=1e-9)
    for i in np.flatnonzero(free):
        step = 1e-5 * np.eye(len(x))[i]
        above, below = objective.by_system(x + step), objective.by_system(x - step)
        assert_allclose(gradients[:, i], (above[0] - below[0]) / 2e-5, atol=1e-6)
        row = (above[1] - below[1]).sum(axis=0) / 2e-5
        assert_allclose(found.hessian[i, free], row[free], rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("method", ["ml", "em", "bayes"])
def test_a_baseline_of_ones_own_fits_as_the_built_in_one(method):
    y = make_masked(60, 4, 10, random_state=0)
    own, weibull = (
        MaskedSRP(4, baseline, method, random_state=0).fit(y)
        for baseline in (OwnWeibull(), "weibull")
    )
    exact = method == "ml"
    assert errors(own, weibull.params_).max() < (1e-3 if exact else 0.15)
    assert_allclose(own.stderr_, weibull.stderr_, rtol=1e-3 if exact else 0.06)


@pytest.mark.parametrize("name", ["spline", "piecewise"])
def test_learnt_knots_are_saved(name, tmp_path):
    y = make_masked(60, 4, 10, random_state=0)
    model = MaskedSRP(4, name).fit(y)
    assert model.converged_
    assert model.n_params_ < len(model.params_)
    model.save(tmp_path / "model.reliafit")
    loaded = load_model(tmp_path / "model.reliafit")
    assert loaded.baseline_ == model.baseline_
    assert_allclose(loaded.score_samples(y), model.score_samples(y), rtol=1e-12)


@pytest.mark.parametrize("name", ["spline", "piecewise"])
def test_a_penalised_fit_by_monte_carlo_agrees_with_the_exact_one(name):
    y = make_masked(60, 4, 12, random_state=0)
    exact, rough = MaskedSRP(4, name).fit(y), MaskedSRP(4, name, max_states=0).fit(y)
    assert rough.converged_
    # Where the marginal likelihood is flat, noise moves the strength far, so compare at one.
    objective = exact.result_.objective()
    objective.strengths = rough.penalty_strengths_
    assert errors(rough, objective.maximize().params).max() < 0.15
    assert rough.n_params_ == pytest.approx(exact.n_params_, abs=0.2)


@pytest.mark.parametrize("method", ["em", "bayes"])
def test_a_penalised_baseline_needs_ml(method):
    with pytest.raises(ValueError, match="Use method='ml'"):
        MaskedSRP(4, "spline", method).fit(make_masked(20, 4, 10, random_state=0))


def test_a_spline_with_more_freedom_than_failures_warns():
    y = make_masked(n_systems=6, n_sockets=8, end=4, random_state=0)
    with pytest.warns(FitWarning, match="effective parameters for 2 failures"):
        MaskedSRP(8, "spline").fit(y)
