import json
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from matplotlib.figure import Figure

from reliafit import Histories, ModelSelector, VirtualAgeCoxModel, analyze, plot
from reliafit.data import Calendar
from reliafit.evaluation._season import predicts_held_out_years
from reliafit.evaluation._trials import run_trial
from reliafit.policies import Periodic
from reliafit.report._fit import _affordable_replicates, parameter_table
from reliafit.terms import SinceFailure, SincePM

pytestmark = pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")

WEAR = {"scale": 100.0, "shape": 2.5, "repair_rho": 0.6}


def simulate(params, n_systems=60, end=800.0, plan=None, seed=0, **settings):
    truth = VirtualAgeCoxModel.from_params(params, **settings)
    return truth.sample(n_systems=n_systems, end=end, plan=plan, random_state=seed)


def dated_poisson(factor, years=4, n_systems=8, **changes):
    """Thin a constant rate by a function of the days since 1 January 2020."""
    rng, end = np.random.default_rng(0), 365.25 * years
    drawn = [np.sort(rng.uniform(0, end, rng.poisson(50 * years))) for _ in range(n_systems)]
    histories = Histories.from_times([t[rng.random(len(t)) < factor(t)] for t in drawn], end=end)
    dates = np.full(n_systems, "2020-01-01", "datetime64[s]")
    return histories.replace(calendar=Calendar(dates, "days"), **changes)


def winter(days):
    return 0.6 + 0.4 * np.cos(2 * np.pi * (days - 15) / 365.25)


FLEETS = {
    "frail": lambda: simulate(WEAR | {"frailty_variance": 0.5}, frailty="gamma"),
    "bursts": lambda: simulate(WEAR | {"since_failure_1": 2.0}, terms=[SinceFailure([3.0])]),
    "pm": lambda: simulate(
        {"scale": 100.0, "shape": 2.5, "since_pm_1": 3.5},
        n_systems=9,
        end=4000.0,
        plan=Periodic(150.0),
        repair="minimal",
        pm="perfect",
        terms=[SincePM([15.0])],
    ),
    "causes": lambda: simulate(
        {"scale_a": 100, "shape_a": 3, "repair_rho_a": 0.8}
        | {"scale_b": 150, "shape_b": 2, "repair_rho_b": 0.5},
        n_systems=9,
        end=2000.0,
        by_cause=True,
    ),
    "bathtub": lambda: simulate(
        {"early_scale": 50, "early_shape": 0.5, "wear_scale": 400, "wear_shape": 4},
        n_systems=30,
        end=600.0,
        baseline="bathtub",
        repair="minimal",
    ),
    "season": lambda: dated_poisson(winter),
    "change": lambda: dated_poisson(lambda t: np.where(t < 500, 0.3, 0.9), age_known=False),
}


@cache
def analysis(name):
    costs = {"failure_cost": 10, "pm_cost": 1, "pm_effect": "perfect"} if name == "frail" else {}
    return analyze(FLEETS[name](), n_resamples=5, horizon=30, **costs)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("name", "effects", "topic", "phrase"),
    [
        ("frail", {"frailty"}, "Heterogeneity", "Some systems fail more often"),
        ("bursts", {"since failure"}, "After a failure", "Failures come in bursts"),
        ("pm", {"since PM"}, "After PM", "PM may provoke failures"),
        ("causes", {"causes"}, "Wear", 'from "b" rises with age'),
        ("bathtub", {"bathtub", "spline"}, "Wear", "falls, then rises with age"),
        ("season", {"season"}, "Season", "highest in January"),
        ("change", {"change"}, "Change", "whole fleet rose"),
    ],
)
def test_each_effect_is_found_alone_and_reported(name, effects, topic, phrase):
    result = analysis(name)
    _, effect = result.best_name.split(" + ")
    assert effect in effects
    assert phrase in dict(result.findings)[topic]
    assert result.outlook.weights[result.best_name] > 0
    assert json.loads(result.to_json())["best_name"] == result.best_name


def test_a_frailty_restores_the_shape_and_the_repair_effect():
    result = analysis("frail")
    assert result.best_name == result.heterogeneity.model == "ara_inf + frailty"
    for name, truth in {"shape": 2.5, "repair_rho": 0.6, "frailty_variance": 0.5}.items():
        assert result.parameters["lower"][name] < truth < result.parameters["upper"][name]
    assert result.advice.model == result.best_name
    frailty = result.models[result.best_name].frailty_["mean"]
    assert list(result.heterogeneity.most_frail.index) == list(frailty.nlargest(5).index)


def test_bursts_are_not_called_unlike_systems():
    result = analysis("bursts")
    assert not result.verdicts["heterogeneity"]
    assert result.verdicts["repeat_failures"]
    assert result.interval_kind == "profile likelihood and Wald"
    assert "After a failure" in result.to_html()


@pytest.mark.parametrize("seed", range(3))
def test_a_plain_fleet_keeps_its_plain_model(seed):
    selector = ModelSelector().fit(simulate(WEAR, n_systems=9, end=3000.0, seed=seed))
    assert len(selector.steps_) == 4
    assert not any("+" in name for name in selector.estimators_)


def test_tiny_logs_and_given_candidates_are_not_searched():
    assert ModelSelector().fit(simulate(WEAR, n_systems=6, end=180.0)).steps_.empty
    selector = ModelSelector({"mine": VirtualAgeCoxModel()}).fit(FLEETS["frail"]())
    assert selector.steps_.empty
    assert list(selector.estimators_) == ["mine"]


def test_a_season_needs_two_years_and_must_recur():
    assert "season" not in set(ModelSelector().fit(dated_poisson(winter, 1.5)).steps_["effect"])
    once = dated_poisson(lambda t: np.where((t > 400) & (t < 490), 1.0, 0.2))
    assert not predicts_held_out_years(VirtualAgeCoxModel("exponential", "minimal").fit(once))


def test_the_search_does_not_depend_on_the_workers():
    histories = FLEETS["frail"]()[:9]
    alone = ModelSelector().fit(histories)
    with parallel_config("threading"):
        shared = ModelSelector(n_jobs=2).fit(histories)
    pd.testing.assert_frame_equal(alone.steps_, shared.steps_, check_exact=True)
    pd.testing.assert_frame_equal(alone.results_, shared.results_, check_exact=True)


def best(name):
    return analysis(name).models[analysis(name).best_name]


@pytest.mark.parametrize("name", ["bursts", "pm", "season", "change"])
def test_a_term_is_drawn_with_its_band(name):
    term = best(name).terms_[0].name
    ax = plot.term(best(name), term, ax=Figure().subplots())
    assert ax.lines[0].get_ydata()[:-1] == pytest.approx(best(name).term_factors(term)["factor"])
    assert len(ax.collections) == 1
    with pytest.raises(ValueError, match="this model has"):
        plot.term(best(name), "weather")


def test_the_model_plots_take_causes_and_frailty():
    ax = plot.virtual_age(best("causes"), analysis("causes").histories, ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines] == ["a", "b"]
    ax = plot.frailties(best("frail"), ax=Figure().subplots())
    assert "95% interval" in ax.get_legend_handles_labels()[1]


@pytest.mark.lengthy
def test_no_cause_gets_both_a_flexible_baseline_and_an_estimated_repair():
    fitted = []

    def spy(name, *rest):
        fitted.append(name)
        return run_trial(name, *rest)

    with mock.patch("reliafit.evaluation._stepwise.run_trial", spy):
        assert ModelSelector().fit(FLEETS["causes"]()).best_name_.endswith("causes")
    both = {name for name in fitted if "causes" in name and ("spline" in name or "bathtub" in name)}
    assert both == {"minimal + spline + causes", "minimal + bathtub + causes"}


@pytest.mark.lengthy
@pytest.mark.parametrize(("name", "said"), [("causes", True), ("bathtub", False), ("frail", False)])
def test_the_report_says_when_it_left_out_a_baseline_for_each_cause(name, said):
    assert ("a bathtub curve for each cause" in " ".join(analysis(name).assumptions)) == said


def test_a_fit_by_cause_with_several_maxima_gets_fewer_refits():
    truth = {"scale_a": 100, "shape_a": 3, "repair_rho_a": 0.8, "scale_b": 150, "shape_b": 1.1}
    histories = simulate(truth | {"repair_rho_b": 0.5}, n_systems=30, by_cause=True)
    pooled, by_cause = (VirtualAgeCoxModel(by_cause=each).fit(histories) for each in (False, True))
    assert not by_cause.result_.estimate.unimodal
    assert _affordable_replicates(pooled) == 199
    assert _affordable_replicates(by_cause) == 39
    assert parameter_table(pooled)[1] == "profile likelihood"
    assert parameter_table(by_cause)[1] == "Wald"
