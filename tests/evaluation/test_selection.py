import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RepeatedKFold,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from reliafit import Histories, ModelSelector, PowerLawProcess, VirtualAgeCoxModel
from reliafit._warnings import warn
from reliafit.evaluation._candidates import default_candidates
from reliafit.evaluation._folds import make_folds
from reliafit.evaluation._unwrap import unwrap
from reliafit.exceptions import DataError, DataWarning, FitWarning

CONSTANT = VirtualAgeCoxModel(baseline="exponential", repair="minimal")
RENEWAL = VirtualAgeCoxModel(repair="perfect")
PAIR = {"constant": CONSTANT, "renewal": RENEWAL}


class Doubtful(VirtualAgeCoxModel):
    def fit(self, X, y=None):
        warn(f"doubt about {self.repair}", FitWarning)
        return super().fit(X, y)


class Impossible(VirtualAgeCoxModel):
    def score_samples(self, X, y=None):
        return super().score_samples(X, y) - np.inf


class Lucky(VirtualAgeCoxModel):
    def score_samples(self, X, y=None):
        return super().score_samples(X, y) + 1e-10


def renewal_fleet(n_systems, n_failures=6):
    rng = np.random.default_rng(0)
    times = np.cumsum(10 * rng.weibull(3, (n_systems, n_failures)), axis=1)
    return Histories.from_times(list(times), end=times[:, -1] + 1)


@pytest.fixture(scope="module")
def fleet():
    return renewal_fleet(20)


@pytest.fixture(scope="module")
def X(fleet):
    load = np.random.default_rng(1).normal(50, 10, len(fleet))
    return pd.DataFrame({"load": load}, index=fleet.ids)


def test_scores_and_paired_error_match_hand_computation(fleet):
    constant, renewal = np.empty((2, len(fleet)))
    for train, test in KFold(5, shuffle=True, random_state=0).split(fleet.ids):
        rate = fleet.n_failures[train].sum() / fleet.end[train].sum()
        constant[test] = fleet.n_failures[test] * np.log(rate) - rate * fleet.end[test]
        renewal[test] = clone(RENEWAL).fit(fleet[train]).score_samples(fleet[test])
    difference = constant - renewal
    total = fleet.n_failures.sum()
    log_likelihood = total * np.log(total / fleet.end.sum()) - total

    results = ModelSelector(PAIR).fit(fleet).results_

    assert list(results.index) == ["renewal", "constant"]
    assert results["error"].isna().all()
    assert results.loc["renewal", ["cv_diff", "cv_diff_se"]].tolist() == [0, 0]
    expected = {
        "cv_score": constant.mean(),
        "cv_diff": difference.mean(),
        "cv_diff_se": difference.std(ddof=1) / np.sqrt(len(fleet)),
        "log_likelihood": log_likelihood,
        "n_params": 1,
        "aic": 2 - 2 * log_likelihood,
    }
    assert results.loc["constant"].drop("error").to_dict() == pytest.approx(expected)


def test_candidates_share_folds_even_when_these_are_random(fleet):
    twins = {"a": CONSTANT, "b": CONSTANT}
    results = ModelSelector(twins, cv=KFold(4, shuffle=True)).fit(fleet).results_
    assert results["cv_diff_se"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("cv", "groups"),
    [
        (RepeatedKFold(n_splits=4, n_repeats=2, random_state=0), None),
        (GroupKFold(2), np.arange(20) % 4),
        ([(np.arange(15), np.arange(15, 20))], None),
    ],
)
def test_splitters_agree_with_scikit_learn(fleet, cv, groups):
    selector = ModelSelector({"renewal": RENEWAL}, cv=cv).fit(fleet, groups=groups)
    expected = cross_val_score(RENEWAL, fleet, cv=cv, groups=groups).mean()
    assert selector.results_["cv_score"].iloc[0] == pytest.approx(expected)
    assert selector.held_out_scores_.index.is_unique


def test_forward_validation_matches_hand_computation_with_delayed_entry():
    times = {1: np.arange(1.0, 40.0, 2.0), 2: np.array([31.5, 34.0, 38.5])}
    rows = [(system, t, "failure") for system in times for t in times[system]]
    rows += [(2, 30.0, "entry"), (1, 40.0, "end"), (2, 42.0, "end")]
    h = Histories.from_frame(pd.DataFrame(rows, columns=["system", "time", "event"]))
    failures = np.concatenate(list(times.values()))

    def exposure(age):
        return (np.clip(age, h.entry, h.end) - h.entry).sum()

    expected = 0.0
    for fold in make_folds(5, h, None, 0):
        rate = np.sum(failures <= fold.start) / exposure(fold.start)
        count = np.sum((failures > fold.start) & (failures <= fold.stop))
        expected += count * np.log(rate) - rate * (exposure(fold.stop) - exposure(fold.start))

    selector = ModelSelector({"constant": CONSTANT}).fit(h)
    assert selector.validation_ == "time"
    assert selector.results_["cv_score"].iloc[0] == pytest.approx(expected / 2)


def test_cuts_neither_see_the_future_nor_sit_on_failures():
    times = np.arange(1.0, 21.0)
    folds = make_folds(5, Histories.from_times(times.tolist(), end=25), None, 0)
    assert len(folds) == 5
    for number, fold in enumerate(folds):
        assert fold.start not in times
        delayed = np.where(times > fold.start, times + 3.3, times)
        moved = make_folds(5, Histories.from_times(delayed.tolist(), end=25), None, 0)
        assert moved[number].start == fold.start


def test_rounding_does_not_break_a_tie(fleet):
    assert ModelSelector({"a": RENEWAL, "b": Lucky(repair="perfect")}).fit(fleet).best_name_ == "a"


def test_one_system_is_enough_to_find_renewal():
    assert ModelSelector(PAIR).fit(renewal_fleet(1, 60)).best_name_ == "renewal"


def test_failed_candidates_get_a_row_with_the_reason(fleet):
    candidates = {
        "typo": VirtualAgeCoxModel(repair="perfekt"),
        "infinite": Impossible(repair="perfect"),
        "foreign": LinearRegression(),
        "fine": CONSTANT,
    }
    with pytest.warns(FitWarning, match="other than the data") as caught:
        results = ModelSelector(candidates).fit(fleet).results_
    assert [str(each.message).split("'")[1] for each in caught] == ["typo", "foreign"]
    assert list(results.index) == ["fine", "typo", "infinite", "foreign"]
    assert results["cv_score"].isna().tolist() == [False, True, True, True]
    assert "perfekt" in results["error"]["typo"]
    assert "not finite" in results["error"]["infinite"]


def test_an_unexpected_error_in_a_built_in_model_is_raised(fleet, monkeypatch):
    def broken(self, *args):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(PowerLawProcess, "fit", broken)
    with pytest.raises(EOFError, match="The candidate 'broken'"):
        ModelSelector({"broken": PowerLawProcess(), "fine": CONSTANT}).fit(fleet)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": {"typo": VirtualAgeCoxModel(repair="perfekt")}}, "No candidate.*perfekt"),
        ({"estimators": [CONSTANT]}, "must be a dict"),
        ({"estimators": {}}, "must be a dict"),
        ({"cv": 1}, "at least 2"),
        ({"cv": []}, "no folds"),
    ],
)
def test_bad_settings(fleet, options, message):
    with pytest.raises(ValueError, match=message):
        ModelSelector(**options).fit(fleet)


@pytest.mark.parametrize(("times", "message"), [([[], []], "no failures"), ([[3.0]], "Too few")])
def test_too_little_data(times, message):
    with pytest.raises(DataError, match=message):
        ModelSelector().fit(Histories.from_times(times, end=5.0))


def test_only_the_best_candidate_warns_and_only_once(fleet):
    candidates = {repair: Doubtful(repair=repair) for repair in ("minimal", "perfect")}
    with pytest.warns(FitWarning) as caught:
        selector = ModelSelector(candidates).fit(fleet)
    assert [str(warning.message) for warning in caught] == ["doubt about perfect"]
    assert selector.candidate_warnings_["minimal"][0] == "doubt about minimal"


def test_many_ties_warn():
    h = Histories.from_times([[2.0, 2.0, 5.0]] * 5, end=6.0)
    with pytest.warns(DataWarning, match="5 of 15 failures are tied"):
        ModelSelector({"constant": CONSTANT}).fit(h)


def test_acts_as_the_best_model_through_a_search_and_a_pipeline(fleet, X):
    pipeline = make_pipeline(StandardScaler(), VirtualAgeCoxModel())
    search = GridSearchCV(pipeline, {"virtualagecoxmodel__repair": ["minimal", "perfect"]}, cv=2)
    selector = ModelSelector({"constant": CONSTANT, "search": search}, cv=2).fit(X, fleet)
    selector = pickle.loads(pickle.dumps(selector))
    Z = ((X - X.mean()) / X.std(ddof=0)).to_numpy()
    direct = clone(RENEWAL).fit(Z, fleet)

    assert selector.best_name_ == "search"
    assert selector.results_["n_params"].tolist() == [3, 2]
    for call in (
        lambda m, x: m.score(x, fleet, sample_weight=np.arange(20.0)),
        lambda m, x: m.score_samples(x, fleet),
        lambda m, x: m.predict_reliability(x, [1.0, 5.0], histories=fleet),
        lambda m, x: np.asarray(m.transform(x, histories=fleet)),
        lambda m, x: m.residuals(x, fleet)["residual"],
        lambda m, x: m.sample(x, n_failures=2, random_state=0).end,
        lambda m, x: m.summary().to_numpy(),
    ):
        assert_allclose(call(selector, X), call(direct, Z), rtol=1e-6)


def test_predicts_without_covariates(fleet):
    selector = ModelSelector({"constant": CONSTANT}).fit(fleet)
    rate = fleet.n_failures.sum() / fleet.end.sum()
    assert_allclose(selector.predict(fleet, horizon=7.0), 7 * rate, rtol=1e-6)


def test_workers_do_not_change_the_results(fleet, X):
    serial = ModelSelector(PAIR)
    parallel = clone(serial).set_params(n_jobs=2)
    pd.testing.assert_frame_equal(serial.fit(X, fleet).results_, parallel.fit(X, fleet).results_)


def test_unwrap_applies_every_step_of_nested_pipelines(fleet, X):
    inner = make_pipeline(FunctionTransformer(np.sqrt), "passthrough", clone(RENEWAL))
    model, Z = unwrap(make_pipeline(FunctionTransformer(np.log), inner).fit(X, fleet), X)
    assert model is inner[-1]
    assert_allclose(Z, np.sqrt(np.log(X)))


def test_unwrap_refuses_what_holds_no_model(X):
    with pytest.raises(NotFittedError):
        unwrap(ModelSelector(), X)
    with pytest.raises(TypeError, match="holds no reliafit model"):
        unwrap(LinearRegression().fit(X, X["load"]), X)


def test_default_candidates_are_limited_by_the_failures():
    assert list(default_candidates(renewal_fleet(1, 7), 0)) == ["constant rate"]
    assert "minimal" in default_candidates(renewal_fleet(1, 8), 0)
    assert "ara1" not in default_candidates(renewal_fleet(1, 8), 0)
    assert "ara1" in default_candidates(renewal_fleet(1, 12), 0)
    assert "ara1" not in default_candidates(renewal_fleet(1, 12), 1)


@pytest.mark.parametrize(
    ("kinds", "any_pm", "by_kind"),
    [([], False, False), (["oil", "overhaul"], True, True), (["oil", "oil"], True, False)],
)
def test_default_candidates_follow_the_pm_in_the_log(fleet, kinds, any_pm, by_kind):
    frame = fleet.to_frame()
    for age, kind in enumerate(kinds, start=12):
        pm = pd.DataFrame({"system": fleet.ids, "time": age, "event": "pm", "kind": kind})
        frame = pd.concat([frame, pm])
    selector = ModelSelector(cv=2).fit(Histories.from_frame(frame))
    assert selector.results_["error"].isna().all()
    assert selector.results_.index.str.contains("pm").any() == any_pm
    assert selector.results_.index.str.contains("by kind").any() == by_kind
