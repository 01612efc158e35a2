"""Fits with a frailty, terms and causes: recovery, warnings, refusals and every tool."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, special, stats
from sklearn.base import clone

from reliafit import (
    Histories,
    VirtualAgeCoxModel,
    bootstrap,
    forecast,
    goodness_of_fit,
    load_model,
    optimize_pm,
)
from reliafit.baselines import Spline
from reliafit.exceptions import DataError, FitWarning
from reliafit.policies import AtVirtualAge, Periodic
from reliafit.terms import ChangePoint, Season, SinceFailure, SincePM

WEAR = {"scale": 200.0, "shape": 2.5, "repair_rho": 0.6}
PLAN = Periodic(300.0)


def dated(n_systems, days=1500, spread=700):
    """Return records without events, of systems that were installed over some time."""
    new = pd.Timestamp("2020-01-01") + pd.to_timedelta(
        np.linspace(0, spread, n_systems).round(), "D"
    )
    log = {"system": np.arange(n_systems), "installed": new, "event": ["end"] * n_systems}
    return Histories.from_frame(log | {"date": new + pd.Timedelta(days=days)})


def simulated(params, n_systems=200, plan=None, **settings):
    truth = VirtualAgeCoxModel.from_params(params, **settings)
    return truth.sample(like=dated(n_systems), plan=plan, random_state=0)


def assert_recovered(model, truth):
    errors = (model.params_ - pd.Series(truth)) / model.stderr_
    assert errors[list(truth)].abs().max(skipna=False) < 4, errors


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        (SinceFailure([5, 20]), {"since_failure_1": 1.5, "since_failure_2": 0.7}),
        (SincePM([10, 30]), {"since_pm_1": 1.2, "since_pm_2": 0.5}),
        (Season(4), {"season_2": 0.3, "season_3": 0.6, "season_4": 0.3}),
        (ChangePoint("2023-03-01"), {"change_point": -0.7}),
    ],
)
def test_each_term_is_recovered_and_detected(term, levels):
    truth = WEAR | {"pm_rho": 0.3, "frailty_variance": 0.5} | levels
    settings = {"frailty": "gamma", "terms": [term]}
    model = VirtualAgeCoxModel(**settings).fit(simulated(truth, plan=PLAN, **settings))
    assert_recovered(model, truth)
    assert model.likelihood_ratio_tests()["p_value"].max() < 1e-6
    assert 5 < model.n_params_ <= len(truth)
    factors = model.term_factors(term.name)
    assert (factors["lower"] <= factors["factor"]).all()
    assert np.ptp(np.log(factors["factor"])) == pytest.approx(
        max(map(abs, levels.values())), abs=0.3
    )


def test_the_date_of_a_change_is_found_and_paid_for():
    y = simulated(WEAR | {"change_point": 0.8}, terms=[ChangePoint("2023-03-01")])
    searched = VirtualAgeCoxModel(terms=[ChangePoint()]).fit(y)
    assert abs(pd.Timestamp(searched.terms_[0].date) - pd.Timestamp("2023-03-01")).days < 20
    given = VirtualAgeCoxModel(terms=searched.terms_).fit(y)
    assert searched.aic_ == pytest.approx(given.aic_ + 4)
    p_values = [model.likelihood_ratio_tests()["p_value"].item() for model in (given, searched)]
    assert p_values[0] < p_values[1] < 1e-6


def test_a_failure_on_the_date_of_a_change_comes_after_it():
    log = {"system": 1, "date": ["2020-01-11", "2020-01-21"], "event": ["failure", "end"]}
    y = Histories.from_frame(pd.DataFrame(log).assign(installed="2020-01-01"))
    params, terms = {"scale": 1.0, "change_point": 1.0}, [ChangePoint("2020-01-11")]
    model = VirtualAgeCoxModel.from_params(
        params, baseline="exponential", repair="minimal", terms=terms
    )
    assert model.score(y) == pytest.approx(1.0 - 10.0 - 10.0 * np.e, abs=1e-4)


BY_CAUSE = {
    "scale_seal": 300.0,
    "shape_seal": 3.0,
    "repair_rho_seal": 0.8,
    "pm_rho_seal": 0.2,
    "scale_motor": 400.0,
    "shape_motor": 2.0,
    "repair_rho_motor": 0.3,
    "pm_rho_motor": 0.5,
    "since_failure_1": 1.0,
    "frailty_variance": 0.4,
}


@cache
def everything():
    settings = {"frailty": "gamma", "by_cause": True}
    y = simulated(BY_CAUSE, 120, PLAN, terms=[SinceFailure([15])], **settings)
    return VirtualAgeCoxModel(terms=[SinceFailure([15]), Season(3)], **settings).fit(y), y


def test_causes_are_recovered():
    model, y = everything()
    assert_recovered(model, BY_CAUSE)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(y).sum())
    assert model.joint_log_likelihood_ < model.log_likelihood_
    features = clone(model).set_output(transform="pandas").fit_transform(y)
    assert_allclose(features["frailty"], model.frailty_["mean"])


def test_the_tools_take_everything_at_once(tmp_path):
    model, y = everything()
    ahead = forecast(model, y, horizon=200.0, plan=PLAN, n_paths=256)
    future = model.sample(histories=y, end=1700.0, plan=PLAN, random_state=1)
    seen = (future.n_failures - y.n_failures).sum()
    assert abs(seen - ahead.fleet["expected"]) < 4 * np.sqrt(seen)
    assert ahead.causes["expected"].sum() == pytest.approx(ahead.fleet["expected"])
    residuals = model.residuals(y)
    assert residuals["residual"].sum() / (~residuals["censored"]).sum() == pytest.approx(
        1, abs=0.05
    )
    assert goodness_of_fit(model, y, n_resamples=4).statistics.notna().all(axis=None)
    assert bootstrap(model, y, n_resamples=4).params.shape == (4, len(model.params_))
    assert optimize_pm(model, 10, 1, horizon=1500, n_paths=64, n_draws=4).cost_rate > 0
    with pytest.raises(ValueError, match="Periodic or AtTimes"):
        model.predict(horizon=10.0, plan=AtVirtualAge(100.0))
    model.save(tmp_path / "m")
    loaded = load_model(tmp_path / "m")
    assert loaded.terms_ == model.terms_
    assert loaded.score(y) == model.score(y)
    assert_frame_equal(loaded.frailty_, model.frailty_)
    assert_frame_equal(loaded.term_factors("season"), model.term_factors("season"))


@pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")
def test_learnt_knots_and_dates_are_saved(tmp_path):
    y = simulated(WEAR, 40)
    model = VirtualAgeCoxModel("spline", terms=[SinceFailure(3), ChangePoint()]).fit(y)
    model.save(tmp_path / "m")
    loaded = load_model(tmp_path / "m")
    assert (loaded.terms, loaded.terms_) == (model.terms, model.terms_)
    assert loaded.score(y) == model.score(y)


def test_a_new_system_integrates_over_the_frailty():
    """Under renewal, the long-run rate is the mean of 1 / (mean life), which is z^(1/shape)."""
    params = {"scale": 1.0, "shape": 2.0, "frailty_variance": 0.5}
    model = VirtualAgeCoxModel.from_params(params, repair="perfect", frailty="gamma")
    mean = integrate.quad(lambda z: z**0.5 * stats.gamma.pdf(z, 2, scale=0.5), 0, np.inf)[0]
    advice = optimize_pm(model, 1.0, 100.0, pm_effect="perfect", candidates=[1.0], n_paths=2**15)
    assert advice.no_pm_cost_rate == pytest.approx(mean / special.gamma(1.5), rel=0.03)
    assert model.predict_reliability(None, [1.0]).item() == pytest.approx(1.5**-2)


def test_a_system_without_dates_has_the_mean_season_and_lives_after_a_change():
    params = {"scale": 1.0, "season_2": np.log(3.0), "change_point": np.log(5.0)}
    terms = [Season(2), ChangePoint("2020-01-01")]
    model = VirtualAgeCoxModel.from_params(
        params, baseline="exponential", repair="minimal", terms=terms
    )
    assert model.predict(horizon=1.0).item() == pytest.approx(10.0)


def test_a_variance_of_0_is_a_result_with_a_one_sided_interval(recwarn):
    ages = np.sqrt(np.arange(1.0, 11.0))
    y = Histories.from_times([ages] * 20, end=3.2)
    model = VirtualAgeCoxModel(repair="minimal", frailty="gamma").fit(y)
    assert (model.params_["frailty_variance"], model.warnings_, len(recwarn)) == (0.0, [], 0)
    lower, upper = model.confidence_interval().loc["frailty_variance"]
    at_upper = clone(model).set_params(fixed={"frailty_variance": upper}).fit(y)
    assert lower == 0.0
    assert 2 * (model.log_likelihood_ - at_upper.log_likelihood_) == pytest.approx(3.84, abs=0.01)
    assert model.likelihood_ratio_tests()["p_value"]["frailty"] == 1.0


def test_terms_have_nested_parameters():
    model = VirtualAgeCoxModel(terms=[SinceFailure(), Season()])
    model.set_params(terms__since_failure__knots=3, terms__1__n_steps=4)
    assert clone(model).terms == [SinceFailure(3), Season(4)]


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"terms": [Season()]}, DataError, "needs dates"),
        ({"terms": [SincePM()]}, DataError, "No failure follows a PM"),
        ({"terms": ["season"]}, ValueError, "reliafit.terms"),
        ({"terms": [SinceFailure(), SinceFailure(2)]}, ValueError, "twice"),
        ({"by_cause": True}, DataError, "cause column"),
        ({"frailty": "lognormal"}, ValueError, "'gamma'"),
    ],
)
def test_what_the_data_cannot_support_is_refused(settings, error, message):
    with pytest.raises(error, match=message):
        VirtualAgeCoxModel(**settings).fit(Histories.from_times([[1, 3, 4], [2, 5]], end=6))


def test_a_change_outside_the_log_is_refused():
    with pytest.raises(DataError, match="outside the log"):
        VirtualAgeCoxModel(terms=[ChangePoint("2031-01-01")]).fit(simulated(WEAR, 10))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"terms": [Season()]}, "less than two years"),
        ({"baseline": "spline", "repair": "minimal", "terms": [ChangePoint()]}, "started together"),
        ({"baseline": "spline", "repair": "perfect", "terms": [SinceFailure()]}, "the same thing"),
    ],
)
def test_confounded_terms_warn(settings, message):
    y = VirtualAgeCoxModel.from_params(WEAR).sample(like=dated(50, 600, 0), random_state=0)
    with pytest.warns(FitWarning, match=message):
        VirtualAgeCoxModel(**settings).fit(y)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_bursts_do_not_keep_a_spline_from_finding_minimal_repair():
    hump = {"rate": 0.03, "shape_0": 1.0, "shape_1": 4.0, "shape_2": -3.0, "since_failure_1": 2.5}
    terms = [SinceFailure([1.0])]
    truth = VirtualAgeCoxModel.from_params(
        hump, baseline=Spline([300.0, 450.0]), repair="minimal", terms=terms
    )
    y = truth.sample(n_systems=60, end=800, random_state=0)
    assert VirtualAgeCoxModel().fit(y).params_["repair_rho"] > 0.1  # The Weibull is misled.
    minimal, free = (
        VirtualAgeCoxModel("spline", r, terms=terms).fit(y) for r in ("minimal", "ara_inf")
    )
    assert free.log_likelihood_ > minimal.log_likelihood_ - 0.5
    assert free.params_["repair_rho"] < 0.01


def test_a_searched_change_that_chance_explains_is_flagged():
    with pytest.warns(FitWarning, match="there may be no change"):
        model = VirtualAgeCoxModel(terms=[ChangePoint()]).fit(simulated(WEAR, 40))
    assert model.likelihood_ratio_tests()["p_value"].item() > 0.05
    y = simulated(WEAR | {"change_point": 1.0}, 40, terms=[ChangePoint("2023-01-01")])
    assert not VirtualAgeCoxModel(terms=[ChangePoint()]).fit(y).warnings_


@pytest.mark.parametrize("method", ["wald", "robust"])
def test_a_clear_variance_has_its_interval_on_the_log_scale(method):
    y = simulated(WEAR | {"frailty_variance": 0.5}, 60, frailty="gamma")
    row = VirtualAgeCoxModel(frailty="gamma").fit(y).summary(method=method).loc["frailty_variance"]
    assert row["lower"] * row["upper"] == pytest.approx(row["estimate"] ** 2)
