"""Penalised fits of a normal likelihood, whose marginal likelihood has a closed form."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from reliafit._parameter import Parameter
from reliafit._transform import ParameterTransform
from reliafit.inference.estimate import invert_information
from reliafit.inference.objective import Derivatives, Objective
from reliafit.inference.parameters import ParameterSpace

N = 12
DIFFERENCES = np.diff(np.eye(N), axis=0)
PENALTY = DIFFERENCES.T @ DIFFERENCES


class Steps(ParameterTransform):
    def __init__(self, prefix):
        self.names = [f"{prefix}{j}" for j in range(N)]
        self.parameters = [Parameter(name, lower=-math.inf) for name in self.names]
        self.start, self.step, self.penalties = [0.0] * N, [10.0] * N, [PENALTY]
        self.lower, self.upper = [-math.inf] * N, [math.inf] * N

    def with_fixed(self, fixed):
        other = Steps(self.names[0][0])
        other.start = [fixed.get(name, 0.0) for name in self.names]
        return other

    def to_vector(self, params):
        return [params[name] for name in self.names]

    def to_params(self, x):
        return dict(zip(self.names, x, strict=True)), np.eye(N)


class Normal(Objective):
    def derivatives(self, x):
        residual = self.fleet - x
        return Derivatives(-0.5 * residual @ residual, residual, -np.eye(len(x)))


def best_strength(y):
    """The differences of y are normal, with a variance that depends on the strength."""

    def deviance(log_strength):
        variance = DIFFERENCES @ DIFFERENCES.T + np.eye(N - 1) / math.exp(log_strength)
        return np.linalg.slogdet(variance)[1] + np.diff(y) @ np.linalg.solve(variance, np.diff(y))

    return math.exp(optimize.minimize_scalar(deviance, bounds=(-6, 6), method="bounded").x)


def test_each_strength_maximises_the_marginal_likelihood():
    noise = np.random.default_rng(0).normal(size=(2, N))
    y = noise + np.outer([2.0, 9.0], np.sin(np.arange(N) / 2))
    estimate = Normal(None, y.ravel(), ParameterSpace([Steps("a"), Steps("b")])).maximize()
    assert_allclose(estimate.strengths, [best_strength(row) for row in y], rtol=0.01)
    smoother = np.linalg.inv(np.eye(2 * N) + np.kron(np.diag(estimate.strengths), PENALTY))
    fitted = smoother @ y.ravel()
    assert_allclose(list(estimate.params.values()), fitted, atol=1e-8)
    assert_allclose(estimate.covariance, smoother, atol=1e-10)
    assert estimate.degrees_of_freedom == pytest.approx(np.trace(smoother))
    assert estimate.log_likelihood == pytest.approx(-0.5 * np.sum((y.ravel() - fitted) ** 2))


def test_smooth_data_leave_only_the_null_space():
    y = 3.0 + 0.1 * np.cos(np.arange(N))
    estimate = Normal(None, y, ParameterSpace([Steps("a")])).maximize()
    assert estimate.degrees_of_freedom == pytest.approx(1.0, abs=0.01)


def test_a_profile_at_fixed_strengths_is_the_normal_posterior():
    y, space = 3.0 * np.sin(np.arange(N) / 2), ParameterSpace([Steps("a")])
    best = Normal(None, y, space).maximize()
    moved = best.params["a3"] + 2.0 * math.sqrt(best.covariance[3, 3])
    profile = Normal(None, y, space.with_fixed({"a3": moved}))
    profile.strengths = best.strengths
    assert profile.log_likelihood_ratio(best, profile.maximize()) == pytest.approx(2.0)


@pytest.mark.parametrize("least", [1.0, 1e-7, 1e-13, 0.0, -0.01])
def test_information_is_inverted_as_far_as_it_is_curved(least):
    rng = np.random.default_rng(0)
    vectors, units = np.linalg.qr(rng.normal(size=(4, 4)))[0], np.array([1e-6, 1.0, 3.0, 1e5])
    information = np.full((5, 5), np.nan)
    information[1:, 1:] = (vectors * [least, 1.0, 2.0, 3.0]) @ vectors.T * np.outer(units, units)
    covariance, determined = invert_information(information, np.arange(5) > 0)
    assert determined.tolist() == [False] + [least > 1e-10] * 4
    assert np.isfinite(covariance).all()
    if least > 1e-10:
        expected = (vectors / [least, 1.0, 2.0, 3.0]) @ vectors.T / np.outer(units, units)
        np.testing.assert_allclose(covariance, np.pad(expected, (1, 0)), rtol=1e-6)
