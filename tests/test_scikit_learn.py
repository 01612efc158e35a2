"""Models among scikit-learn's tools: order of rows, weights, nested settings and wrappers."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from contract_support import ESTIMATORS, build, fleet
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import partial_dependence
from sklearn.linear_model import Ridge
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import reliafit
from reliafit import ForecastScorer, ModelSelector, PowerLawProcess, VirtualAgeCoxModel
from reliafit.baselines import Spline
from reliafit.effects import ARA, QuasiRenewal
from reliafit.exceptions import DataError, DataWarning
from reliafit.policies import Periodic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X, Y = (part[:30] for part in fleet())
SHUFFLED = X.sample(frac=1, random_state=0)
COUNTS = np.arange(len(Y)) % 3
ROWS = np.repeat(np.arange(len(Y)), COUNTS)
FEW = {"n_resamples": 4, "random_state": 0}
TOOLS = {
    "bootstrap": lambda m, X: reliafit.bootstrap(m, X, Y, **FEW).params,
    "goodness_of_fit": lambda m, X: reliafit.goodness_of_fit(m, X, Y, **FEW).replicates,
    "forecast": lambda m, X: reliafit.forecast(m, X, Y, 2.0, n_paths=32).systems,
    "study": lambda m, X: reliafit.simulation_study(m, None, 3, X=X, like=Y, random_state=0),
    "scorer": lambda m, X: ForecastScorer()(m, X, Y),
    "selector": lambda m, X: ModelSelector({"m": m}, 2).fit(X, Y).score_samples(X, Y),
}


def scaled(model, *later):
    return Pipeline([("scale", StandardScaler()), ("model", model), *later])


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("ids_in", ["index", "column"])
def test_tools_refuse_rows_out_of_order_behind_a_scaler(tool, ids_in):
    good, bad = (t if ids_in == "index" else t.reset_index() for t in (X, SHUFFLED))
    columns = make_column_transformer((StandardScaler(), ["load"]))
    pipeline = Pipeline([("columns", columns), ("model", PowerLawProcess())]).fit(good, Y)
    with pytest.raises(ValueError, match="another order"):
        TOOLS[tool](pipeline, bad)


def test_a_pipeline_notices_rows_out_of_order():
    with pytest.warns(DataWarning, match="'load' in another order"):
        scaled(PowerLawProcess()).fit(SHUFFLED, Y)
    labelled = scaled(PowerLawProcess()).set_output(transform="pandas")
    with pytest.raises(DataError, match="another order"):
        labelled.fit(SHUFFLED, Y)
    with pytest.raises(DataError, match="another order"):
        cross_val_score(labelled, SHUFFLED, Y, error_score="raise")
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        scaled(PowerLawProcess()).fit(Y.align(SHUFFLED), Y)


def test_row_numbers_are_not_taken_for_ids():
    numbered = Y.replace(ids=np.arange(1, len(Y) + 1))
    scores = cross_val_score(PowerLawProcess(), X.reset_index(drop=True), numbered)
    assert_array_equal(scores, cross_val_score(PowerLawProcess(), X, Y))


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("frozen", ["all", "last step"])
def test_a_frozen_estimator_acts_as_its_model(tool, frozen):
    pipeline = scaled(PowerLawProcess()).fit(X, Y)
    steps = [pipeline.steps[0], ("model", FrozenEstimator(pipeline[-1]))]
    wrapped = FrozenEstimator(pipeline) if frozen == "all" else Pipeline(steps)
    assert_array_equal(TOOLS[tool](wrapped, X), TOOLS[tool](pipeline, X))


def test_a_frozen_candidate_is_scored_as_it_is():
    model = PowerLawProcess().fit(Y[:10])
    found = ModelSelector({"old": FrozenEstimator(model)}).fit(Y[10:])
    assert_allclose(found.held_out_scores_["old"], model.score_samples(Y[10:]))


def test_a_frozen_model_in_the_optimiser():
    model, options = VirtualAgeCoxModel().fit(Y), {"n_paths": 64, "n_draws": 2, "horizon": 8}
    plain, frozen = (
        reliafit.optimize_pm(each, 5, 1, **options) for each in (model, FrozenEstimator(model))
    )
    assert_array_equal(plain.curve, frozen.curve)


@pytest.mark.parametrize("wrap", [lambda m: m, scaled, lambda m: ModelSelector({"m": m}, 2)])
def test_partial_dependence_is_the_closed_form(wrap):
    model = PowerLawProcess(horizon=4.0)
    found = partial_dependence(wrap(clone(model)).fit(X, Y), X, ["load"], grid_resolution=3)
    p = model.fit(X, Y).params_
    expected = (4.0 / p["scale"]) ** p["shape"] * np.exp(p["coef_load"] * found["grid_values"][0])
    assert_allclose(found["average"][0], expected, rtol=1e-6)


def test_nested_parameters_replace_a_shared_effect():
    shared = QuasiRenewal(age=ARA(1))
    model, other = VirtualAgeCoxModel(repair=shared, pm=shared), VirtualAgeCoxModel(repair=shared)
    assert model.get_params()["repair__age__memory"] == 1
    model.set_params(repair__age__memory=3, pm__growth="log")
    assert (model.repair, model.pm) == (QuasiRenewal(age=ARA(3)), QuasiRenewal("log", ARA(1)))
    assert other.repair is shared
    assert repr(shared) == "QuasiRenewal(growth='linear', age=ARA(memory=1))"
    assert {pickle.loads(pickle.dumps(shared))} == {clone(other).repair}
    assert model.set_params(**model.get_params()).repair == QuasiRenewal(age=ARA(3))
    assert model.set_params(pm="ara1", pm__memory=2).pm == ARA(2)
    by_kind = {"oil": "ara1", "wash": None}
    assert model.set_params(pm=by_kind, pm__oil__memory=2).pm == {"oil": ARA(2), "wash": None}
    assert by_kind["oil"] == "ara1"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"repair": "minimal", "repair__memory": 2}, "has no parameters"),
        ({"repair": "qr", "repair__age__memory": 2}, "repair__age is None"),
        ({"repair__memry": 2}, "Choose from.*memory"),
        ({"repair__memory": 0}, "whole number"),
        ({"repar__memory": 2}, "Invalid parameter"),
    ],
)
def test_bad_nested_parameters(changes, message):
    with pytest.raises(ValueError, match=message):
        VirtualAgeCoxModel(repair=ARA()).set_params(**changes)


def test_nested_parameters_replace_a_shared_baseline():
    shared = Spline(knots=3)
    for baseline in (shared, "spline"):
        model = VirtualAgeCoxModel(baseline=baseline).set_params(baseline__knots=5)
        assert (model.baseline, shared.knots) == (Spline(knots=5), 3)


def test_a_search_over_the_memory():
    pipeline = scaled(VirtualAgeCoxModel())
    nested, whole = (
        GridSearchCV(pipeline, grid, cv=2).fit(X, Y).cv_results_["mean_test_score"]
        for grid in ({"model__repair__memory": [1, 2]}, {"model__repair": [ARA(1), ARA(2)]})
    )
    assert_array_equal(nested, whole)


@pytest.mark.parametrize("cls", ESTIMATORS)
def test_weights_repeat_systems(cls):
    weights = pd.Series(COUNTS, Y.ids)[::-1]
    weighted, repeated = build(cls).fit(X, Y, weights), build(cls).fit(X.iloc[ROWS], Y[ROWS])
    assert_array_equal(weighted.params_, repeated.params_)
    assert_array_equal(weighted.stderr_, repeated.stderr_)


@pytest.mark.parametrize(
    ("weights", "message"), [(0.5, "fraction"), (0, "zero"), (-1, "negative"), ([1, 2], "each")]
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        PowerLawProcess().fit(Y, sample_weight=weights)


@pytest.mark.parametrize("scoring", [None, ForecastScorer()])
def test_weights_through_a_pipeline_in_a_search(scoring):
    folds = list(KFold(2).split(X))
    copies = [[np.flatnonzero(np.isin(ROWS, part)) for part in fold] for fold in folds]
    grid, pipeline = {"model__horizon": [1.0]}, scaled(PowerLawProcess())
    repeated = GridSearchCV(pipeline, grid, cv=copies, scoring=scoring).fit(X.iloc[ROWS], Y[ROWS])
    with config_context(enable_metadata_routing=True):
        pipeline[0].set_fit_request(sample_weight=True)
        if sklearn.__version__.startswith("1.6."):  # Its pipelines must ask for the weights too.
            pipeline.set_score_request(sample_weight=True)
        weighted = GridSearchCV(pipeline, grid, cv=folds, scoring=scoring)
        weighted.fit(X, Y, sample_weight=COUNTS)
    assert weighted.best_score_ == pytest.approx(repeated.best_score_)
    assert_allclose(
        weighted.best_estimator_[-1].params_, repeated.best_estimator_[-1].params_, 1e-6
    )


def test_the_selector_keeps_like_systems_in_one_fold():
    model, folds = PowerLawProcess(), list(KFold(2).split(X))
    found = ModelSelector({"m": model}, folds).fit(X, Y, sample_weight=COUNTS)
    scores = np.concatenate(
        [
            clone(model).fit(X.iloc[a], Y[a], COUNTS[a]).score_samples(X.iloc[b], Y[b])
            for a, b in folds
        ]
    )
    assert found.results_["cv_score"].item() == pytest.approx(np.average(scores, weights=COUNTS))
    assert_array_equal(found.best_estimator_.params_, model.fit(X, Y, COUNTS).params_)


def test_the_forecast_score_is_the_deviance_of_the_closed_form():
    model = PowerLawProcess.from_params({"scale": 3.0, "shape": 1.5})
    expected = (Y.end / 3) ** 1.5 - (0.25 * Y.end / 3) ** 1.5
    table = Y.to_frame().query("event == 'failure'")
    late = table[table["time"] > 0.25 * Y.end[table["system"]]]
    counts = np.bincount(late["system"], minlength=len(Y))
    assert ForecastScorer(0.25)(model, Y) == pytest.approx(-mean_poisson_deviance(counts, expected))


@pytest.mark.parametrize("cls", ESTIMATORS)
def test_the_forecast_score_follows_the_recorded_pm(cls):
    model, past = build(cls).fit(X, Y), Y.truncate(Y.end / 2)
    expected = model.predict(X, histories=past, horizon=Y.end / 2, plan=Periodic(3.0), n_paths=512)
    deviance = mean_poisson_deviance(Y.n_failures - past.n_failures, expected)
    assert ForecastScorer()(model, X, Y) == pytest.approx(-deviance)


def test_a_model_in_the_middle_of_a_pipeline():
    target, values = np.sin(np.arange(len(Y))), StandardScaler().fit_transform(X)
    features = PowerLawProcess().fit(values, Y).transform(values, histories=Y)
    pipeline = scaled(PowerLawProcess(), ("ridge", Ridge()))
    with config_context(enable_metadata_routing=True):
        found = pipeline.fit(X, target, histories=Y).predict(X, histories=Y)
    assert_allclose(found, Ridge().fit(features, target).predict(features))
    with pytest.raises(DataError, match="enable_metadata_routing"):
        pipeline.predict(X)
    with pytest.raises(TypeError, match=r"pipeline\[:2\]"):
        reliafit.forecast(pipeline, X, Y)
    alone = Pipeline([("model", PowerLawProcess()), ("ridge", Ridge())])
    assert np.isfinite(cross_val_score(alone, Y, target, cv=2)).all()


@pytest.mark.parametrize("cls", ESTIMATORS)
def test_the_memory_layout_of_x_does_not_matter(cls):
    values = np.random.default_rng(0).normal(size=(len(Y), 3))
    by_row, by_column = (build(cls).fit(np.array(values, order=order), Y) for order in "CF")
    assert_array_equal(by_row.params_, by_column.params_)


@pytest.mark.parametrize("tool", ["bootstrap", "goodness_of_fit", "selector"])
def test_a_tool_seeds_the_sampler_that_it_fits(tool):
    model = build(reliafit.PLPFrailtyDPM, random_state=None)
    assert_array_equal(TOOLS[tool](model, X), TOOLS[tool](model, X))
