"""Estimates, errors and intervals, against numerical derivatives and searches of the twin."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from virtual_age_cases import BASELINES, case, heat_paths, known, loads, settings
from virtual_age_twin import Twin, records

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.datasets import make_virtual_age
from reliafit.exceptions import FitWarning
from reliafit.policies import AtTimes

WEARING = [name for name in BASELINES if name != "exponential"]
PLAN = [AtTimes([2.5, 7.5, 12.5], kind="A"), AtTimes([5.0, 10.0], kind="B")]


def simulate(model, params, n_systems=50):
    X, paths = loads(n_systems), heat_paths(n_systems, [0, 4, 9], seed=1)
    truth = known(model, params | {"coef_load": 0.6, "coef_heat": -0.5})
    histories = truth.sample(X, end=15.0, plan=PLAN, covariates=paths, random_state=0)
    return X, histories, records(histories.to_frame(), X, paths)


def assert_is_the_twins_maximum(fitted, model, fleet):
    """Check the value, slope and curvature of the twin's log-likelihood at the estimate.

    A parameter that is held, or sits on a bound, stays where it is.
    """
    params = fitted.params_
    on_bound = (params < 1e-6) & params.index.str.contains("rho|offset")
    on_bound |= (params > 1 - 1e-6) & params.index.str.contains("rho")
    free = [name for name in params.index[~on_bound] if name not in (fitted.fixed or {})]
    stderr = fitted.stderr_[free].to_numpy()
    size = 2e-4
    steps = size * np.diag(stderr)

    def value(shift):
        moved = dict(zip(free, params[free].to_numpy() + shift, strict=True))
        return Twin(model, params.to_dict() | moved).log_likelihood(fleet)

    assert fitted.converged_
    top = value(0.0)
    assert fitted.log_likelihood_ == pytest.approx(top, rel=1e-10)
    up, down = (np.array([value(sign * step) for step in steps]) for sign in (1, -1))
    assert_allclose((up - down) / (2 * size), 0, atol=1e-3)
    if on_bound.any():
        return
    drops = 2 * top - up - down
    information = np.diag(drops) / size**2
    for i, j in combinations(range(len(free)), 2):
        joint = 2 * top - value(steps[i] + steps[j]) - value(-steps[i] - steps[j])
        information[i, j] = information[j, i] = (joint - drops[i] - drops[j]) / (2 * size**2)
    scaled = fitted.covariance_.loc[free, free] / np.outer(stderr, stderr)
    assert_allclose(scaled, np.linalg.inv(information), atol=2e-3)


@pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")
@pytest.mark.parametrize(
    ("baseline", "effects"),
    [
        *product(WEARING, ["ara_inf_pooled", "qr_reset"]),
        *product(["weibull"], ["memories", "qr_by_kind", "minimal_ara2", "ara1_minimal"]),
        *product(["exponential", "loglogistic"], ["qr_pooled", "perfect_minimal"]),
    ],
)
def test_fit_is_the_twins_maximum(baseline, effects):
    model, params = case(baseline, effects)
    X, histories, fleet = simulate(model, params)
    fitted = VirtualAgeCoxModel(**settings(model)).fit(X, histories)
    assert_is_the_twins_maximum(fitted, model, fleet)
    truth = Twin(model, params | {"coef_load": 0.6, "coef_heat": -0.5})
    assert fitted.log_likelihood_ >= truth.log_likelihood(fleet)


@pytest.mark.parametrize(
    ("baseline", "fixed"),
    [
        ("weibull", {"scale": 2.7}),
        ("weibull", {"shape": 3.0}),
        ("weibull", {"scale": 2.7, "coef_load": 0.4}),
        ("weibull", {"repair_rho": 0.5, "coef_heat": -0.3}),
        ("log_linear", {"rate": 0.1}),
        ("log_linear", {"slope": 0.4}),
        ("weibull3", {"offset": 1.0}),
        ("lognormal", {"scale": 2.7}),
    ],
)
def test_fixed_parameters_are_held_in_the_users_units(baseline, fixed):
    model, params = case(baseline, "ara_inf_pooled")
    X, histories, fleet = simulate(model, params)
    fitted = VirtualAgeCoxModel(fixed=fixed, **settings(model)).fit(X, histories)
    assert fitted.params_[list(fixed)].to_dict() == pytest.approx(fixed, rel=1e-12)
    assert (fitted.stderr_[list(fixed)] == 0).all()
    assert fitted.n_params_ == len(fitted.params_) - len(fixed)
    assert_is_the_twins_maximum(fitted, model, fleet)


@pytest.mark.filterwarnings("ignore::reliafit.exceptions.DataWarning")
def test_fit_with_ties_and_delayed_entry():
    model, params = case("weibull", "ara_inf_pooled")
    X, histories, _ = simulate(model, params)
    frame = histories.to_frame()
    frame = frame.assign(time=np.ceil(frame["time"] * 2) / 2)
    frame = frame[(frame["event"] != "failure") | (frame["time"] > 2.75)]
    entries = pd.DataFrame({"system": histories.ids, "time": 2.75, "event": "entry"})
    frame = pd.concat([frame[["system", "time", "event"]], entries], ignore_index=True)
    assert frame[frame["event"] == "failure"].duplicated().any()
    fitted = VirtualAgeCoxModel(unseen="none").fit(X, Histories.from_frame(frame))
    assert_is_the_twins_maximum(fitted, model, records(frame, X))


def test_minimal_repair_has_its_closed_form():
    times = np.array([3.0, 9.0, 14.0, 17.0, 21.0, 22.5, 24.0])
    fitted = VirtualAgeCoxModel(repair="minimal").fit(Histories.from_times(times, end=25.0))
    shape = len(times) / np.log(25.0 / times).sum()
    expected = {"scale": 25.0 / len(times) ** (1 / shape), "shape": shape}
    assert fitted.params_.to_dict() == pytest.approx(expected, rel=1e-6)
    assert fitted.stderr_["shape"] == pytest.approx(shape / np.sqrt(len(times)), rel=1e-5)


def test_time_covariates_can_be_left_out():
    X, histories, _ = simulate(*case("weibull", "ara_inf_pooled"))
    plain = Histories.from_frame(histories.to_frame()[["system", "time", "event"]])
    without = VirtualAgeCoxModel(time_covariates=[]).fit(X, histories)
    pd.testing.assert_series_equal(without.params_, VirtualAgeCoxModel().fit(X, plain).params_)


@pytest.fixture(scope="module")
def small_fit():
    histories = make_virtual_age(8, 10, random_state=0)
    X = histories.attributes[["x"]]
    return VirtualAgeCoxModel().fit(X, histories), records(histories.to_frame(), X)


def test_wald_intervals(small_fit):
    fitted, _ = small_fit
    reach = stats.norm.ppf(0.95) * np.outer(fitted.stderr_, [-1, 1])
    estimate = fitted.params_.to_numpy()[:, None]
    positive = fitted.params_.index.isin(["scale", "shape"])[:, None]
    expected = np.where(positive, estimate * np.exp(reach / estimate), estimate + reach)
    assert_allclose(fitted.confidence_interval(0.9, method="wald"), expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["scale", "shape", "repair_rho", "coef_x"])
def test_profile_limits_lose_the_chi_square_quantile(name, small_fit):
    fitted, fleet = small_fit
    model, _ = case("weibull", "ara_inf_pooled")
    others = fitted.params_.drop(name)
    ranges = {"scale": (0.5, 9), "shape": (1, 9), "repair_rho": (0, 1), "coef_x": (-5, 5)}

    def loss(values, limit):
        params = dict(zip(others.index, values, strict=True)) | {name: limit}
        return fitted.log_likelihood_ - Twin(model, params).log_likelihood(fleet)

    lower, upper = fitted.confidence_interval(0.9, method="profile").loc[name]
    assert lower < fitted.params_[name] < upper
    for limit in (lower, upper):
        bounds = [ranges[other] for other in others.index]
        best = optimize.minimize(loss, others, args=(limit,), bounds=bounds, tol=1e-12)
        assert best.fun == pytest.approx(stats.chi2.ppf(0.9, 1) / 2, abs=1e-3)


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_maximum_on_the_boundary(method):
    # Gaps that lengthen while each ends abruptly ask for better than perfect repair.
    histories = Histories.from_gaps([[4.0, 4.6, 5.1, 5.9, 6.2], [3.6, 4.9, 5.0, 5.5, 6.6]])
    with pytest.warns(FitWarning, match="repair_rho"):
        fitted = VirtualAgeCoxModel(repair="ara1").fit(histories)
    renewal = VirtualAgeCoxModel(repair="perfect").fit(histories)
    assert fitted.converged_
    assert fitted.params_["repair_rho"] == 1.0
    assert fitted.log_likelihood_ == pytest.approx(renewal.log_likelihood_, rel=1e-9)
    lower, upper = fitted.confidence_interval(method=method).loc["repair_rho"]
    assert 0 <= lower < upper == 1


@pytest.mark.parametrize("covariate", ["static", "increasing", "random_walk", None])
@pytest.mark.parametrize(("repair", "name"), [("ara_inf", "repair_rho"), ("qr", "repair_ratio")])
def test_the_papers_designs_are_recovered(covariate, repair, name):
    histories = make_virtual_age(400, covariate=covariate, repair=repair, rho=0.9, random_state=0)
    assert len(histories) == 400
    assert (histories.n_failures == 20).all()
    data = (histories.attributes[["x"]], histories) if covariate == "static" else (histories,)
    fitted = VirtualAgeCoxModel(repair=repair).fit(*data)
    truth = {"scale": 0.1 ** (-1 / 2.5), "shape": 2.5, name: 0.9}
    truth |= {"coef_x": 1.0} if covariate else {}
    assert list(fitted.params_.index) == list(truth)
    assert ((fitted.params_ - pd.Series(truth)).abs() < 4 * fitted.stderr_).all()


@pytest.mark.parametrize("option", ["covariate", "repair"])
def test_an_unknown_design_is_refused(option):
    with pytest.raises(ValueError, match=option):
        make_virtual_age(**{option: "other"})
