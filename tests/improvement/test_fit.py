"""Estimates, their errors, the flags and the spacing algorithm."""

import numpy as np
import pandas as pd
import pytest
from improvement.twin import FACTORS, PARAMS, distributions, histories, known
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, cross_val_score

from reliafit import ImprovementFactorRegressor, VirtualAgeCoxModel, read_histories
from reliafit.datasets import make_improvement_factor
from reliafit.exceptions import DataError, DataWarning, FitWarning
from reliafit.policies import Periodic

pytestmark = pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")


@pytest.fixture(scope="module")
def fleet():
    return make_improvement_factor(100, 0.5, random_state=0)


@pytest.fixture(scope="module")
def spacing(fleet):
    return ImprovementFactorRegressor(method="spacing").fit(fleet)


@pytest.mark.lengthy
def test_a_large_fleet_recovers_the_truth():
    model = ImprovementFactorRegressor().fit(make_improvement_factor(4000, 0.4, random_state=0))
    truth = pd.Series({"scale": 1.0, "shape": 3.0, "age_mean": 0.75, "hazard_mean": 3.0})
    errors = model.stderr_[truth.index]
    assert model.converged_
    assert ((model.params_[truth.index] - truth).abs() < 3 * errors).all()
    assert np.abs(np.log2(errors / [0.05, 0.15, 0.09, 0.8])).max() < 1


def test_the_printed_likelihood_is_biased_and_says_so():
    y = make_improvement_factor(500, 0.4, random_state=0)
    with pytest.warns(FitWarning, match="not a density"):
        model = ImprovementFactorRegressor(likelihood="last_interval").fit(y)
    assert model.paper_params_["w"] > 2
    assert model.log_likelihood_ == pytest.approx(known(dict(model.params_)).score(y) * 500)


@pytest.mark.parametrize("penalty", [1.0, 4.0])
def test_the_fit_maximises_the_documented_penalised_likelihood(fleet, penalty):
    model = ImprovementFactorRegressor(penalty=penalty).fit(fleet)

    def objective(x):
        params = dict(zip(PARAMS, np.exp(x), strict=True)) | {"age_mean": special.expit(x[2])}
        cost = np.sum((x[2:] - [0, 1.5, 0, 1.5]) ** 2) / (2 * 1.5**2)
        return known(params).score_samples(fleet).sum() - penalty * cost

    x = np.log(model.params_[list(PARAMS)].to_numpy())
    x[2] = special.logit(model.params_["age_mean"])
    slopes = [(objective(x + step) - objective(x - step)) / 2e-4 for step in 1e-4 * np.eye(6)]
    assert_allclose(slopes, 0, atol=0.1)


@pytest.mark.parametrize("after_failure", ["renew", "minimal", "imperfect"])
def test_covariates_and_censoring_are_recovered(after_failure):
    X, truth = np.random.default_rng(0).normal(size=(200, 1)), PARAMS | {"coef_x0": 0.5}
    y = known(truth, after_failure=after_failure).sample(
        X, end=1.7, n_failures=4, plan=Periodic(0.5), random_state=0
    )
    model = ImprovementFactorRegressor(after_failure=after_failure, n_points=256).fit(X, y)
    misses = ((model.params_ - pd.Series(truth)) / model.stderr_).abs()
    assert (misses[["scale", "shape", "age_mean", "hazard_mean", "coef_x0"]] < 3).all()


def test_an_undetermined_spread_is_flagged_and_gets_its_whole_range(fleet):
    with pytest.warns(FitWarning, match="cannot determine.*age_concentration"):
        model = ImprovementFactorRegressor().fit(fleet)
    assert "age_concentration" in model.undetermined_
    intervals = model.confidence_interval()
    assert intervals.loc["age_concentration"].tolist()[-2:] == [0, np.inf]
    assert np.isfinite(intervals.loc["shape"]).all()


def test_the_papers_parameters():
    found = known().paper_params_.to_dict()
    assert found == pytest.approx(
        {"w": 1 / 1.2, "tau": 2.2, "u": 2.4, "v": 1.6, "e": 5, "c": 5 / 1.3}
    )


@pytest.mark.parametrize("last", ["end", "pm"])
def test_a_log_with_no_maintenance_to_learn_from_names_another_model(last):
    y = histories(*([(t, "failure"), (2.5 * t, "failure"), (20, last)] for t in range(1, 7)))
    with pytest.raises(DataError, match=r"no maintenance.*VirtualAgeCoxModel"):
        ImprovementFactorRegressor().fit(y)


def test_delayed_entry_warns():
    y = histories([(0.2, "entry"), (0.5, "pm"), (1.0, "failure")])
    with pytest.warns(DataWarning):
        ImprovementFactorRegressor(fixed=PARAMS).fit(y)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "em"),
        ("likelihood", "paper"),
        ("after_failure", "perfect"),
        ("penalty", -1),
        ("tol", np.nan),
        ("n_points", 1000),
        ("max_iter", 0),
    ],
)
def test_bad_settings_are_named(fleet, name, value):
    with pytest.raises(ValueError, match=name):
        ImprovementFactorRegressor(**{name: value}).fit(fleet)


def test_the_spacing_trace_runs_from_the_qmc_estimate_to_the_result(fleet, spacing):
    start, trace = ImprovementFactorRegressor().fit(fleet), spacing.trace_[list(PARAMS)]
    assert_allclose(trace.iloc[0], start.params_)
    assert_allclose(trace.iloc[-1], spacing.params_)
    assert spacing.converged_
    assert len(trace) == spacing.n_iter_ + 1
    # The rule holds in the search's coordinates, and the path depends on the processor.
    space = start.result_.space
    path = np.array([space.to_vector(row) for _, row in trace.iterrows()])
    by_params = np.linalg.inv(space.to_params(path[0])[1])
    errors = np.sqrt((by_params @ start.result_.estimate.covariance @ by_params.T).diagonal())
    *earlier, last = (np.abs(np.diff(path, axis=0)) / errors).max(axis=1)
    assert last <= spacing.tol < min(earlier)


def test_the_s_step_places_the_factors_at_quantiles_of_their_distributions(spacing):
    for name, distribution in zip("ab", distributions(spacing.params_), strict=True):
        assert stats.kstest(spacing.factors_[name], distribution.cdf).statistic < 0.05


def test_spacing_admits_that_it_ran_out_of_iterations(fleet):
    with pytest.warns(ConvergenceWarning):
        model = ImprovementFactorRegressor(method="spacing", tol=1e-9, max_iter=2).fit(fleet)
    assert not model.converged_
    assert len(model.trace_) == 3


def test_the_l_step_maximises_the_censored_likelihood_given_the_factors():
    y = make_improvement_factor(80, 0.6, end=1.1, random_state=0)
    model = ImprovementFactorRegressor(method="spacing", fixed=FACTORS).fit(y)
    maintained = y.end > 0.6
    a, b = np.ones((2, 80))
    a[maintained], b[maintained] = model.factors_.a, model.factors_.b
    first = np.minimum(y.end, 0.6)
    age = a * first + y.end - first

    def log_likelihood(scale, k):
        cumulative = (first**k + b * (age**k - (a * first) ** k)) / scale**k
        return y.n_failures @ np.log(b * k * age ** (k - 1) / scale**k) - cumulative.sum()

    x = model.params_[["scale", "shape"]].to_numpy()
    slopes = [(log_likelihood(*x + d) - log_likelihood(*x - d)) / 2e-5 for d in 1e-5 * np.eye(2)]
    assert_allclose(slopes, 0, atol=0.01)


def test_offroad_engines_cross_validate_beside_a_virtual_age_model(reference_data):
    y = read_histories(reference_data / "real" / "offroad_engines.csv")
    model = ImprovementFactorRegressor(after_failure="imperfect").fit(y)
    assert model.converged_
    assert (model.factors_.event == "pm").sum() == 52
    folds = KFold(5, shuffle=True, random_state=0)
    rivals = (model, VirtualAgeCoxModel(repair="ara1", pm="perfect"))
    ours, theirs = (cross_val_score(rival, y, cv=folds).mean() for rival in rivals)
    assert ours == pytest.approx(theirs, abs=0.1)
