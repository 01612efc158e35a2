"""The whole analysis on fleets with a known truth, and on awkward ones."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from _trials import TRIALS, cost_rate, least_cost_rate
from dated_fleets import dated, poisson_times
from trials import analysis

import reliafit as rf
from reliafit.policies import Periodic

NONE = {"wear": "none"} | dict.fromkeys(
    ["heterogeneity", "repeat_failures", "season", "calendar_change"], False
)
CASES = Path(__file__).parent / "data" / "cases"
run = cache(lambda name: analysis(name, 0))


@pytest.mark.parametrize(
    "name",
    [
        "steady",
        "lemons under PM",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("two kinds of PM", "PM does nothing", "design change")
        ),
        "late log",
        "whole days",
    ],
)
def test_verdicts_forecast_and_advice(name):
    (found, expected), truth = run(name), TRIALS[name]
    assert found.verdicts == json.loads(found.to_json())["verdicts"] == NONE | truth.verdicts
    assert found.outlook.forecast.fleet["expected"] == pytest.approx(expected, rel=0.25)
    plan = {each.kind or "pm": each.interval for each in found.advice.plan}
    assert truth.calendar or cost_rate(truth, plan) < 1.15 * least_cost_rate(truth)


@pytest.mark.lengthy
def test_the_advice_says_what_to_drop_and_what_was_never_tried():
    found = run("two kinds of PM")[0]
    overhaul, inspection = found.advice.kinds
    assert (overhaul.action, overhaul.untried, inspection.action) == ("schedule", True, "drop")
    truth, advice = TRIALS["two kinds of PM"], found.advice
    best = cost_rate(truth, {"overhaul": overhaul.interval})
    assert advice.saving == pytest.approx(
        1 - best / cost_rate(truth, {"overhaul": 300, "inspection": 49}), abs=0.05
    )
    assert advice.saving_lower < advice.saving < advice.saving_upper
    assert advice.p_saves == 1
    assert overhaul.near_best[0] < overhaul.interval < overhaul.near_best[1]
    todo = dict(found.headline)["What to do"]
    assert 'Drop PM "inspection"' in todo
    assert "try it on a few first" in todo


def test_evidence_of_none_is_told_from_no_evidence():
    said = dict(run("steady")[0].findings)
    assert "rules out" in said["Wear"]
    assert "does not pay" in said["PM interval"]
    small = rf.analyze(
        rf.Histories.from_times([[8, 70, 75], [55, 62], [3, 30, 95], [20]], end=100),
        failure_cost=9,
        pm_cost=1,
        pm_effect="perfect",
        n_resamples=0,
    )
    assert small.verdicts == NONE
    assert "cannot rule" in dict(small.findings)["Wear"]
    assert "cannot tell whether it pays" in dict(small.findings)["PM interval"]


def test_a_late_log_shows_what_repairs_do():
    said = dict(run("late log")[0].findings)
    assert "A repair undoes about" in said["Repairs"]
    assert run("late log")[0].parameters["estimate"]["repair_rho"] == pytest.approx(0.6, abs=0.15)


def test_a_late_log_that_cannot_tell_wear_from_repair_says_so():
    y = dated(poisson_times(30, 8, 0, 1500, power=3), 1500)
    rows = y.to_frame().query("time > 900")
    found = rf.analyze(
        rf.Histories.from_frame(rows[["system", "time", "event"]], since=900), n_resamples=0
    )
    assert found.verdicts["wear"] == "rising"
    assert "cannot tell" in dict(found.findings)["Repairs"]


@pytest.mark.parametrize("merge", [None, "2d"])
@pytest.mark.lengthy
def test_hidden_short_gaps_are_not_wear(merge):
    rng = np.random.default_rng(0)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.uniform(0, 500, 1500), "D")
    log = pd.DataFrame(
        {"system": rng.integers(15, size=1500), "date": dates.floor("s" if merge else "D")}
    )
    y = rf.Histories.from_frame(
        log.drop_duplicates(), in_service="2020-01-01", until="2021-05-14", merge_within=merge
    )
    found = rf.analyze(y, n_resamples=0)
    assert found.verdicts["wear"] == "none"
    assert any("never shows two failures" in each for each in found.assumptions)


@pytest.mark.lengthy
@pytest.mark.parametrize(("name", "most"), [("late_log", 40), ("monthly_pm", 30)])
def test_cases_that_were_once_far_off(name, most):
    found = rf.analyze(
        CASES / f"{name}.csv", horizon=365 if name == "late_log" else 200, n_resamples=0
    )
    assert 12 < found.outlook.forecast.fleet["expected"] < most


def test_the_bathtub_case_gets_advice():
    found = rf.analyze(
        CASES / "bathtub.csv", failure_cost=5, pm_cost=1, pm_effect="perfect", n_resamples=0
    )
    assert found.verdicts["wear"] == "bathtub"
    assert 0 < found.advice.optimum.interval < found.histories.end.max()


def test_replacement_names_the_systems_that_are_due():
    y = rf.PowerLawProcess.from_params({"scale": 100, "shape": 2.5}).sample(
        end=np.linspace(100, 300, 12), random_state=0
    )
    found = rf.analyze(y, failure_cost=1, replacement_cost=10, n_resamples=0)
    assert found.advice is None
    assert 11 in found.replacement.due
    assert 0 not in found.replacement.due
    assert "Due now: " in dict(found.headline)["What to do"]


def test_models_and_a_plan_override_the_choices():
    y = run("lemons under PM")[0].histories[:30]
    name, plan = "minimal, pm=perfect + frailty", Periodic(50.0)
    found = rf.analyze(y, models=[name], plan=plan, horizon=200, n_resamples=0)
    assert list(found.comparison.index) == [found.best_name] == [name]
    alone = rf.forecast(found.models[name], y, horizon=200, plan=plan).fleet["expected"]
    assert found.outlook.forecast.fleet["expected"] == pytest.approx(alone, rel=0.2)
    with pytest.raises(ValueError, match="choose among"):
        rf.analyze(y, models=["weibull"])
    other = rf.analyze(y, models={"law": rf.PowerLawProcess("gamma")}, n_resamples=0)
    assert other.verdicts["heterogeneity"]


def test_a_small_log_does_not_rule_out_a_small_season():
    """With some 50 failures in a quarter, chance alone moves its count by about 12%."""
    found = rf.analyze(dated(poisson_times(20, 10, 0, 1096, power=1), 1096), n_resamples=0)
    assert not found.verdicts["season"]
    assert 25 < int(re.search(r"over (\d+)% more", dict(found.findings)["Season"])[1]) < 60
