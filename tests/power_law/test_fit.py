"""Maximum likelihood, against the twin and the models that it must equal."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from power_law import twin

from reliafit import Histories, MaskedSRPWeibull, PowerLawProcess, VirtualAgeCoxModel
from reliafit.datasets import make_frailty
from reliafit.exceptions import DataError, FitWarning


@pytest.fixture(scope="module")
def records():
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 300, 30) * (rng.random(30) < 0.4)
    z, end, x = rng.gamma(2, 0.5, 30), rng.uniform(400, 900, 30), rng.normal(1, 1, 30)
    return twin.draw(rng, z, [300, 400], [0.7, 1.8], end, entry, x, 0.4)


@pytest.mark.parametrize(
    ("frailty", "fixed"),
    [
        (None, {}),
        ("gamma", {}),
        (None, {"shape_a": 1.0, "coef_x0": 0.2}),
        ("gamma", {"scale_b": 350.0}),
        ("gamma", {"frailty_variance": 0.01}),
    ],
)
def test_maximum_and_covariance_are_the_twins(records, frailty, fixed):
    X, y = twin.covariate(records), twin.histories(records)
    model = PowerLawProcess(frailty, fixed=fixed).fit(X, y)
    params, free = model.params_.to_dict(), model.params_.index.drop(list(fixed))
    assert {name: params[name] for name in fixed} == pytest.approx(fixed)
    scores = [twin.log_density(params, r, joint=False) for r in records]
    assert_allclose(model.score_samples(X, y), scores, rtol=1e-10)
    assert model.log_likelihood_ == pytest.approx(sum(scores))
    assert model.aic_ == pytest.approx(2 * len(free) - 2 * sum(scores))
    errors = model.stderr_[free].to_numpy()

    def joint(move):
        moved = params | dict(zip(free, [params[k] for k in free] + move * errors, strict=True))
        return sum(twin.log_density(moved, r, joint=True) for r in records)

    assert model.joint_log_likelihood_ == pytest.approx(joint(0))
    steps = 1e-3 * np.eye(len(free))
    assert_allclose([(joint(a) - joint(-a)) / 2e-3 for a in steps], 0, atol=1e-4)
    bend = [
        [joint(a + b) - joint(a - b) - joint(b - a) + joint(-a - b) for a in steps] for b in steps
    ]
    covariance = model.covariance_.loc[free, free] / np.outer(errors, errors)
    assert_allclose(covariance, np.linalg.inv(-np.array(bend) / 4e-6), atol=1e-3)
    assert_allclose(np.diag(covariance), 1)


def test_equals_minimal_repair_with_mixed_stopping_rules():
    y = Histories.from_times([[1, 4, 6.5], [2, 3, 7, 9], [], [5.5]], end=[8, None, 3, 10])
    X = np.array([[0.0], [1.0], [0.5], [0.2]])
    ours, other = PowerLawProcess().fit(X, y), VirtualAgeCoxModel(repair="minimal").fit(X, y)
    assert_allclose(ours.summary(), other.summary(), rtol=1e-5)
    assert_allclose(ours.score_samples(X, y), other.score_samples(X, y), rtol=1e-6)


def test_shape_one_is_a_poisson_process():
    y = make_frailty(8, shape=1.4, expected_failures=3, random_state=0)
    expected = -y.n_failures * np.log(5) - y.end / 5
    ours = PowerLawProcess.from_params({"scale": 5, "shape": 1})
    masked = MaskedSRPWeibull.from_params({"scale": 15, "shape": 1}, n_sockets=3)
    assert_allclose([ours.score_samples(y), masked.score_samples(y)], [expected, expected])


def test_like_systems_have_no_frailty():
    y = Histories.from_times([[1, 5, 8], [2, 4, 9], [3, 6, 7]], end=10)
    with pytest.warns(FitWarning, match="bound"):
        model = PowerLawProcess("gamma").fit(y)
    assert model.params_["frailty_variance"] == 0
    assert model.log_likelihood_ == pytest.approx(PowerLawProcess().fit(y).log_likelihood_)


def test_reference_values(reference_data):
    cars, nist = (
        Histories.from_frame(pd.read_csv(reference_data / "real" / f"{name}.csv"))
        for name in ("warranty_cars", "nist_growth")
    )
    variance = PowerLawProcess("gamma").fit(cars).params_["frailty_variance"]
    assert variance == pytest.approx(1.07902, abs=1e-5)
    shape = PowerLawProcess().fit(nist).unbiased_shape().loc["shape", "estimate"]
    assert shape == pytest.approx(0.483506, abs=1e-6)


def test_bad_input_is_refused():
    y = Histories.from_times([[1, 2, 5], [3]], end=6)
    for settings in [{"frailty": "normal"}, {"min_cause_failures": -1}, {"fixed": {"rho": 1}}]:
        with pytest.raises(ValueError, match=next(iter(settings))):
            PowerLawProcess(**settings).fit(y)
    with pytest.raises(DataError, match=r"(?i)no failure"):
        PowerLawProcess().fit(Histories.from_times([[], []], end=6))
    with pytest.raises(DataError, match="0"):
        PowerLawProcess().fit(Histories.from_times([[0, 1, 2]], end=6))


@pytest.mark.parametrize("variance", [0.002, 0.7])
def test_values_and_gradients_by_system_are_the_twins(records, variance):
    model = PowerLawProcess("gamma").fit(twin.covariate(records), twin.histories(records))
    result = model.result_
    objective = result.objective()
    x = result.space.to_vector(result.estimate.params | {"frailty_variance": variance})

    def twins(point):
        params = result.space.to_params(point)[0]
        params |= result.space.uncentred(params)
        return np.array([twin.log_density(params, r, joint=True) for r in records])

    values, gradients = objective.by_system(x)
    assert_allclose(values, twins(x), rtol=1e-9)
    assert_allclose(gradients.sum(axis=0), objective.derivatives(x).gradient, atol=1e-9)
    for i, step in enumerate(1e-5 * np.eye(len(x))):
        ahead = 4 * twins(x + step) - twins(x + 2 * step) - 3 * twins(x)
        assert_allclose(gradients[:, i], ahead / 2e-5, rtol=1e-3, atol=1e-3)
