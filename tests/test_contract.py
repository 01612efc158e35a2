"""The contract that every estimator keeps. A new one is tested as soon as it is exported."""

import pickle

import numpy as np
import pandas as pd
import pytest
from contract_support import (
    ESTIMATORS,
    WITH_OWN_MODEL,
    build,
    fleet,
    quick_settings,
    with_numeric_target,
)
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.policies import Periodic

pytestmark = pytest.mark.filterwarnings(
    "ignore::reliafit.exceptions.FitWarning",
    "ignore::reliafit.exceptions.DataWarning",
    "ignore:The chains have not mixed",
)

PLAN = Periodic(3.0)
FEATURES = ["n_failures", "expected_failures", "martingale_residual", "intensity"]
X, Y = fleet()


@pytest.fixture(scope="module", params=WITH_OWN_MODEL, ids=lambda cls: cls.__name__)
def cls(request):
    return request.param


@pytest.fixture(scope="module")
def fitted(cls):
    return build(cls).fit(X, Y)


@pytest.fixture(params=[False, True], ids=["no_routing", "routing"])
def routing(request):
    with config_context(enable_metadata_routing=request.param):
        yield


def scores_by_hand(cls, data):
    def rows(index):
        return [part.iloc[index] if part is X else part[index] for part in data]

    folds = KFold(3).split(X)
    return [build(cls).fit(*rows(train)).score(*rows(test)) for train, test in folds]


def test_estimators_are_discovered():
    assert VirtualAgeCoxModel in ESTIMATORS


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    # The model that is written in plain Python takes over a minute.
    [pytest.param(c, marks=() if c in ESTIMATORS else pytest.mark.slow) for c in WITH_OWN_MODEL],
    ids=lambda cls: cls.__name__,
)
def test_scikit_learn_estimator_checks(estimator):
    results = check_estimator(with_numeric_target(estimator), on_fail=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    assert sum(r["status"] == "passed" for r in results) >= 40


def test_clone_forgets_the_fit_and_refits_alike(fitted):
    copy = clone(fitted)
    assert copy.get_params() == fitted.get_params()
    assert not hasattr(copy, "params_")
    assert copy.fit(X, Y) is copy
    assert_series_equal(copy.params_, fitted.params_)


def test_a_refit_leaves_nothing_behind(cls):
    refitted = build(cls).fit(X, Y).fit(Y)
    assert_series_equal(refitted.params_, build(cls).fit(Y).params_)
    assert not hasattr(refitted, "feature_names_in_")


def test_pickle(fitted):
    copy = pickle.loads(pickle.dumps(fitted))
    assert_array_equal(copy.score_samples(X, Y), fitted.score_samples(X, Y))
    assert_frame_equal(copy.summary(), fitted.summary())


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.score(X, Y),
        lambda model: model.predict(X),
        lambda model: model.predict_reliability(X, [1.0]),
        lambda model: model.transform(X, histories=Y),
        lambda model: model.sample(X, end=1.0),
        lambda model: model.residuals(X, Y),
        lambda model: model.confidence_interval(),
        lambda model: model.summary(),
    ],
)
def test_an_unfitted_model_says_so(cls, call):
    with pytest.raises(NotFittedError):
        call(build(cls))


@pytest.mark.usefixtures("routing")
def test_pipeline_with_a_column_transformer(cls):
    columns = ColumnTransformer(
        [
            ("number", StandardScaler(), ["load"]),
            ("label", OneHotEncoder(drop="first", sparse_output=False), ["site"]),
        ]
    )
    table = Y.attributes
    pipeline = make_pipeline(columns, build(cls)).fit(table, Y)
    encoded = pipeline[0].transform(table)
    direct = build(cls).fit(encoded, Y)
    assert pipeline.score(table, Y) == pytest.approx(direct.score(encoded, Y))
    ahead = {"histories": Y, "horizon": 2.0, "plan": PLAN}
    assert_allclose(pipeline.predict(table, **ahead), direct.predict(encoded, **ahead))
    assert_allclose(pipeline.fit_transform(table, Y), direct.transform(encoded, histories=Y))


def test_routing_carries_histories_to_transform(cls):
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), build(cls)).fit(X, Y)
        assert_array_equal(pipeline.transform(X, histories=Y)[:, 0], Y.n_failures)


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize("data", [(X, Y), (Y,)], ids=["with_X", "without_X"])
def test_cross_validation_and_search_in_two_processes(cls, data):
    expected = scores_by_hand(cls, data)
    result = cross_validate(build(cls), *data, cv=3, n_jobs=2, error_score="raise")
    assert_allclose(result["test_score"], expected)
    search = GridSearchCV(build(cls), {"horizon": [1.0, 2.0]}, cv=3, n_jobs=2, error_score="raise")
    search.fit(*data)
    assert search.best_score_ == pytest.approx(np.mean(expected))
    assert search.score(*data) == pytest.approx(build(cls).fit(*data).score(*data))
    assert search.predict(data[0]).shape == (len(Y),)


def test_score_is_the_weighted_mean_of_independent_systems(fitted):
    scores, weights = fitted.score_samples(X, Y), np.arange(len(Y))
    assert scores.shape == (len(Y),)
    assert fitted.score(X, Y) == pytest.approx(scores.mean())
    weighted = fitted.score(X, Y, sample_weight=weights)
    assert weighted == pytest.approx(np.average(scores, weights=weights))
    assert_allclose(fitted.score_samples(X.iloc[5:9], Y[5:9]), scores[5:9])


def test_fitted_attributes(fitted):
    names = list(fitted.params_.index)
    assert list(fitted.stderr_.index) == list(fitted.covariance_.columns) == names
    assert_allclose(np.sqrt(np.diag(fitted.covariance_)), fitted.stderr_)
    assert_array_equal(fitted.coef_, fitted.params_[["coef_load"]])
    assert abs(fitted.params_["coef_load"] - 0.7) < 4 * fitted.stderr_["coef_load"] < 1
    assert fitted.log_likelihood_ == pytest.approx(fitted.score_samples(X, Y).sum())
    assert fitted.n_iter_ >= 1


def test_maximum_likelihood_or_posterior_attributes(fitted):
    if hasattr(fitted, "posterior_"):
        assert fitted.posterior_.index.names == ["chain", "draw"]
        assert_allclose(fitted.posterior_[fitted.params_.index].mean(), fitted.params_)
        assert {"rhat", "ess"} <= set(fitted.diagnostics_)
    else:
        assert fitted.converged_
        assert fitted.aic_ == pytest.approx(2 * fitted.n_params_ - 2 * fitted.log_likelihood_)
        assert fitted.bic_ > fitted.aic_


def test_intervals_and_summary(fitted):
    wide, narrow = fitted.confidence_interval(), fitted.confidence_interval(level=0.5)
    assert list(wide) == ["lower", "upper"]
    assert (wide["lower"] <= narrow["lower"]).all()
    assert (narrow["lower"] < narrow["upper"]).all()
    assert (narrow["upper"] <= wide["upper"]).all()
    assert fitted.params_.between(wide["lower"], wide["upper"]).all()
    assert_frame_equal(fitted.summary()[["lower", "upper"]], wide)
    with pytest.raises(ValueError, match="level"):
        fitted.confidence_interval(level=95)


def test_array_columns_are_named_by_position(cls, fitted):
    params = build(cls).fit(X.to_numpy(), Y).params_
    assert params.to_dict() == fitted.params_.rename({"coef_load": "coef_x0"}).to_dict()


def test_fixed_holds_a_parameter(cls):
    model = build(cls, fixed={"coef_load": 0.25}).fit(X, Y)
    assert model.params_["coef_load"] == pytest.approx(0.25)
    assert model.stderr_["coef_load"] == 0
    with pytest.raises(ValueError, match="no_such_name"):
        build(cls, fixed={"no_such_name": 1.0}).fit(X, Y)


def test_from_params_rebuilds_the_model(cls, fitted):
    if hasattr(fitted, "posterior_"):
        pytest.skip("a posterior is more than its means")
    rebuilt = cls.from_params(fitted.params_.to_dict(), **quick_settings(cls))
    assert_series_equal(rebuilt.params_, fitted.params_)
    assert_allclose(rebuilt.score_samples(X, Y), fitted.score_samples(X, Y))


def test_predict(cls, fitted):
    from_new = fitted.predict(X, plan=PLAN)
    assert_allclose(from_new, fitted.predict(X, horizon=np.median(Y.end), plan=PLAN))
    short = fitted.predict(X, horizon=2.0, plan=PLAN)
    assert_allclose(short, build(cls, horizon=2.0).fit(X, Y).predict(X, plan=PLAN))
    assert ((short > 0) & (short < from_new)).all()
    ahead = fitted.predict(X, histories=Y, horizon=2.0, plan=PLAN)
    assert not np.allclose(ahead, short)
    assert_allclose(fitted.predict(X.iloc[5:9], histories=Y[5:9], horizon=2, plan=PLAN), ahead[5:9])


def test_histories_alone_predict_from_the_present_state(cls):
    model = build(cls).fit(Y)
    expected = model.predict(None, histories=Y, plan=PLAN)
    assert_array_equal(model.predict(Y, plan=PLAN), expected)


@pytest.mark.parametrize("histories", [None, Y], ids=["new", "present"])
def test_reliability_falls_from_one_and_bounds_the_expected_count(fitted, histories):
    curve = fitted.predict_reliability(X, [0.0, 1.0, 4.0], histories=histories, plan=PLAN)
    assert curve.shape == (len(Y), 3)
    assert_allclose(curve[:, 0], 1)
    assert (np.diff(curve) < 0).all()
    assert (1 - curve[:, 2] < fitted.predict(X, histories=histories, horizon=4, plan=PLAN)).all()


def test_predictions_match_simulation(fitted):
    many = pd.DataFrame({"load": np.full(4000, 0.5)})
    counts = fitted.sample(many, end=4.0, plan=PLAN, random_state=0).n_failures
    expected = fitted.predict(many[:1], horizon=4.0, plan=PLAN)[0]
    survival = fitted.predict_reliability(many[:1], [4.0], plan=PLAN)[0, 0]
    for draws, mean in ((counts, expected), (counts == 0, survival)):
        assert abs(draws.mean() - mean) < 4 * draws.std() / np.sqrt(len(many))


def test_transform(cls, fitted):
    features = build(cls).set_output(transform="pandas").fit_transform(X, Y)
    assert list(features) == list(fitted.get_feature_names_out())
    assert list(features)[:4] == FEATURES
    assert_allclose(features, fitted.transform(X, histories=Y))
    assert_array_equal(features["n_failures"], Y.n_failures)
    assert_allclose(features["martingale_residual"], Y.n_failures - features["expected_failures"])
    with pytest.raises(ValueError, match="histories"):
        fitted.transform(X)


def test_residuals_add_up_to_the_expected_failures(fitted):
    table = fitted.residuals(X, Y)
    assert list(table) == ["system", "time", "residual", "censored"]
    assert (~table["censored"]).sum() == Y.n_failures.sum()
    assert table["censored"].sum() == len(Y)
    totals = table.groupby("system")["residual"].sum().loc[Y.ids]
    assert_allclose(totals, fitted.transform(X, histories=Y)[:, 1])


def test_sample_is_repeatable_and_stops_as_told(fitted):
    first, again, other = (fitted.sample(X, end=5.0, plan=PLAN, random_state=s) for s in (0, 0, 1))
    assert isinstance(first, Histories)
    assert_frame_equal(first.to_frame(), again.to_frame())
    assert not first.to_frame().equals(other.to_frame())
    assert_array_equal(first.end, np.full(len(X), 5.0))
    assert (fitted.sample(X, n_failures=2, plan=PLAN, random_state=0).n_failures == 2).all()
    with pytest.raises(ValueError, match="end"):
        fitted.sample(X, plan=PLAN)


def test_sample_like_copies_the_design(fitted):
    def design(histories):
        frame = histories.to_frame()
        return frame.loc[frame["event"] != "failure", ["system", "time", "event"]].to_numpy()

    copy = fitted.sample(X, like=Y, random_state=0)
    assert_array_equal(design(copy), design(Y))
    assert (copy.n_failures != Y.n_failures).any()
