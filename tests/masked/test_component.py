"""What is read off a component's life, against scipy."""

import numpy as np
import pytest
from masked.twin import PARAMS, hazards
from numpy.testing import assert_allclose
from scipy import integrate, stats

from reliafit import MaskedSRP, MaskedSRPWeibull
from reliafit.datasets import make_masked


@pytest.mark.parametrize("baseline", PARAMS)
def test_quantities_match_quadrature(baseline):
    model = MaskedSRP.from_params(
        PARAMS[baseline] | {"coef_x0": 0.5}, n_sockets=4, baseline=baseline
    )
    X, ages = [[0.6]], np.array([0.5, 2.0, 7.0])

    def survival(v):
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(0.3) * hazards(baseline, PARAMS[baseline], v)[1])

    mean = integrate.quad(survival, 0, np.inf)[0]
    variance = integrate.quad(lambda v: 2 * v * survival(v), 0, np.inf)[0] - mean**2
    assert_allclose(model.component_reliability(ages, X)["estimate"], survival(ages), rtol=1e-9)
    assert_allclose(survival(model.life_quantile([0.1, 0.9], X)["estimate"]), [0.9, 0.1], rtol=1e-8)
    assert model.mean_life(X)["estimate"] == pytest.approx(mean, rel=1e-6)
    moments = model.failure_time_moments([1, 3], X)[["mean", "variance"]]
    assert_allclose(moments, np.outer([1, 3], [mean, variance]), rtol=1e-6)


@pytest.fixture(scope="module")
def fitted():
    return MaskedSRPWeibull(16).fit(make_masked(random_state=0))


def test_intervals_follow_the_delta_method(fitted):
    def logs(point):
        life = stats.weibull_min(point[1], scale=point[0])
        return np.log([life.mean(), life.ppf(0.1), 2 * life.var(), -life.logsf(5)])

    at = fitted.params_.to_numpy()
    gradients = np.array([(logs(at + step) - logs(at - step)) / 2e-5 for step in 1e-5 * np.eye(2)])
    errors = np.sqrt(np.diag(gradients.T @ np.asarray(fitted.covariance_) @ gradients))
    expected = np.exp(logs(at)[:, None] + np.outer(stats.norm.ppf(0.95) * errors, [0, -1, 1]))
    found = [
        fitted.mean_life(level=0.9),
        fitted.life_quantile(0.1, level=0.9).iloc[0],
        fitted.failure_time_moments(2, level=0.9).filter(like="variance").iloc[0],
        -np.log(fitted.component_reliability(5, level=0.9).iloc[0, [0, 2, 1]]),
    ]
    assert_allclose(found, expected, rtol=1e-6)
    assert fitted.component_reliability(0).iloc[0].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("life_quantile", 10, "B10"),
        ("failure_time_moments", 0, "whole"),
        ("failure_time_moments", 1.5, "whole"),
        ("component_reliability", -1, "times"),
    ],
)
def test_bad_arguments_are_refused(fitted, name, value, message):
    with pytest.raises(ValueError, match=message):
        getattr(fitted, name)(value)
