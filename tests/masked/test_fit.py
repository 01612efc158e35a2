"""Maximum likelihood and EM, against the twin, published values and known truths."""

import numpy as np
import pandas as pd
import pytest
from masked.twin import PARAMS, twins
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from reliafit import Histories, MaskedSRP, MaskedSRPWeibull
from reliafit.datasets import make_masked
from reliafit.exceptions import FitWarning

TRUTH = pd.Series({"scale": 7.734, "shape": 3.924})


def misses(model):
    return ((model.params_ - TRUTH) / model.stderr_).abs()


@pytest.mark.filterwarnings("ignore:.*not identified")
@pytest.mark.parametrize("baseline", PARAMS)
def test_estimates_and_covariance_match_the_twins_derivatives(baseline):
    X = np.random.default_rng(0).uniform(-1, 1, (60, 1))
    truth = MaskedSRP.from_params(
        PARAMS[baseline] | {"coef_x0": 0.5}, n_sockets=2, baseline=baseline
    )
    y = truth.sample(X, n_failures=4, random_state=0)
    model, systems = MaskedSRP(2, baseline).fit(X, y), twins(y, 2)
    lives, ages = (np.array([getattr(s, name) for s in systems]) for name in ("lives", "ages"))
    fleet = systems[0]
    fleet.lives, fleet.ages = lives, ages

    def value(shift):
        p = dict(model.params_ + shift * model.stderr_)
        return fleet.log_likelihood(p, baseline, np.exp(p["coef_x0"] * X[:, :, None])).sum()

    steps = 1e-3 * np.eye(len(model.params_))
    gradient = [(value(a) - value(-a)) / 2e-3 for a in steps]
    hessian = [
        [(value(a + b) - value(a - b) - value(b - a) + value(-a - b)) / 4e-6 for a in steps]
        for b in steps
    ]
    correlation = np.asarray(model.covariance_) / np.outer(model.stderr_, model.stderr_)
    assert model.converged_
    assert model.log_likelihood_ == pytest.approx(value(0.0), rel=1e-10)
    assert_allclose(np.linalg.solve(hessian, gradient), 0, atol=1e-3)
    assert_allclose(-np.linalg.inv(hessian), correlation, atol=5e-3)


@pytest.mark.parametrize("method", ["ml", "em"])
def test_cylinders(reference_data, method):
    frame = pd.read_csv(reference_data / "real" / "cylinder_occasions.csv")
    y = Histories.from_frame(frame.assign(time=frame["time"] / 365))
    model, exact = MaskedSRPWeibull(16, method).fit(y), method == "ml"
    assert model.n_exact_ == 120
    assert_allclose(model.params_, [8.32680, 3.91336], atol=2e-5 if exact else 0.01)
    assert_allclose(model.stderr_, [0.4473, 0.3069], atol=1e-4 if exact else 0.005)
    assert model.log_likelihood_ == pytest.approx(-254.34310, abs=1e-5 if exact else 1e-3)


@pytest.mark.parametrize(
    ("n_sockets", "end", "n_systems"),
    [(4, 16, 100), (16, 8, 100), (32, 8, 40), (200, 8, 8), (16, 30, 15), (4, 150, 15)],
)
def test_the_truth_is_recovered(n_sockets, end, n_systems):
    model = MaskedSRPWeibull(n_sockets).fit(make_masked(n_systems, n_sockets, end, random_state=0))
    assert model.converged_
    assert misses(model).max() < 3
    assert (model.stderr_ / TRUTH).max() < 0.15


@pytest.mark.parametrize(("n_sockets", "end", "n_systems"), [(4, 16, 60), (32, 8, 10)])
def test_em_agrees_with_ml(n_sockets, end, n_systems):
    y = make_masked(n_systems, n_sockets, end, random_state=2)
    ml, em = (MaskedSRPWeibull(n_sockets, method).fit(y) for method in ("ml", "em"))
    assert em.converged_
    assert ((em.params_ - ml.params_) / ml.stderr_).abs().max() < 0.15
    assert_allclose(em.stderr_, ml.stderr_, rtol=0.05)
    assert len(em.trace_) == em.n_iter_ + 1
    assert_allclose(em.trace_.iloc[-1][em.params_.index], em.params_)


def test_em_agrees_with_ml_with_covariates_and_another_baseline():
    X = pd.DataFrame({"load": np.random.default_rng(0).uniform(2, 4, 60)})
    params = PARAMS["log_linear"] | {"coef_load": 0.3}
    y = MaskedSRP.from_params(params, n_sockets=3, baseline="log_linear").sample(
        X, end=3, random_state=0
    )
    ml, em = (MaskedSRP(3, "log_linear", method).fit(X, y) for method in ("ml", "em"))
    assert ((em.params_ - ml.params_) / ml.stderr_).abs().max() < 0.15
    assert_allclose(em.stderr_, ml.stderr_, rtol=0.05)
    assert_allclose(em.trace_.iloc[-1][em.params_.index], em.params_)


def test_em_warns_when_cut_short():
    with pytest.warns(ConvergenceWarning):
        model = MaskedSRPWeibull(4, "em", max_iter=1).fit(make_masked(30, 4, 16, random_state=0))
    assert not model.converged_


@pytest.mark.parametrize(("end", "n_systems", "shape"), [(8, 1500, 3.64), (16, 300, 1.02)])
@pytest.mark.filterwarnings("ignore:.*Monte Carlo error")
def test_the_sequential_sampler_is_biased_and_says_so(end, n_systems, shape):
    y = make_masked(n_systems, 4, end, random_state=0)
    with pytest.warns(FitWarning, match="biased"):
        paper = MaskedSRPWeibull(4, "em", socket_sampler="sequential", n_draws=40).fit(y)
    ours = MaskedSRPWeibull(4).fit(y)
    assert misses(ours).max() < 3
    assert paper.params_["shape"] == pytest.approx(shape, abs=0.2)
    assert paper.params_["shape"] < ours.params_["shape"] - 3 * ours.stderr_["shape"]


def test_a_fit_does_not_depend_on_the_unit_of_time():
    y = make_masked(30, 4, 12, random_state=0)
    frame = y.to_frame()
    seconds = Histories.from_frame(frame.assign(time=frame["time"] * 3e7))
    one, other = MaskedSRPWeibull(4).fit(y), MaskedSRPWeibull(4).fit(seconds)
    assert_allclose(other.params_, one.params_ * [3e7, 1], rtol=1e-6)
    assert_allclose(other.stderr_, one.stderr_ * [3e7, 1], rtol=1e-5)


def test_profile_limits_lie_where_the_likelihood_has_fallen():
    y = make_masked(20, 4, 12, random_state=0)
    model = MaskedSRPWeibull(4).fit(y)
    limits = model.confidence_interval(method="profile")
    for shape in limits.loc["shape"]:
        fixed = MaskedSRPWeibull(4, fixed={"shape": shape}).fit(y)
        assert model.log_likelihood_ - fixed.log_likelihood_ == pytest.approx(1.9207, abs=0.005)
    rough = MaskedSRPWeibull(4, max_states=0).fit(y).confidence_interval(method="profile")
    assert (rough - limits).abs().div(model.stderr_, axis=0).max(axis=None) < 0.2


def test_a_large_monte_carlo_error_is_reported():
    y = make_masked(30, 16, 40, random_state=0)
    with pytest.warns(FitWarning, match="Monte Carlo error") as caught:
        model = MaskedSRPWeibull(16, n_particles=32, n_draws=10).fit(y)
    assert model.n_exact_ == 0
    assert any("n_particles" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:.*Monte Carlo error")
def test_a_very_long_history():
    y = make_masked(1, 4, 9000, random_state=0)
    model = MaskedSRPWeibull(4, n_draws=200).fit(y)
    assert y.n_failures[0] > 5000
    assert model.converged_
    assert misses(model).max() < 3
    assert model.residuals(y)["residual"].mean() == pytest.approx(1, abs=0.05)
