"""Simulation and prediction. Each statistical check fails by chance about once in 10,000."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from virtual_age_cases import BASELINES, awkward_fleet, case, event_times, heat_paths, known, loads
from virtual_age_twin import Twin, records

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.exceptions import SimulationError
from reliafit.policies import AtTimes, Periodic

ALPHA = 1e-4
COEFS = {"coef_load": 0.6, "coef_heat": -0.8}
PLAN = [Periodic(2.0, kind="A"), Periodic(4.7, kind="B")]
SHARED_PATH = pd.DataFrame({"time": [0.0, 1.0, 2.5, 4.0], "heat": [0.0, -1.5, 1.0, -0.5]})


def copies(times, end, n_systems):
    return Histories.from_times([times] * n_systems, end=end)


@pytest.mark.parametrize("effects", ["memories", "qr_reset", "qr_by_kind"])
@pytest.mark.parametrize("baseline", BASELINES)
def test_the_twin_finds_unit_exponential_residuals(baseline, effects):
    model, params = case(baseline, effects, **COEFS)
    X, paths = loads(80), heat_paths(80, [0, 1, 3, 6, 10, 15], seed=1)
    histories = known(model, params).sample(
        X, n_failures=12, plan=PLAN, covariates=paths, random_state=0
    )
    twin = Twin(model, params)
    residuals = np.array([twin.walk(r)[1][:-1] for r in records(histories.to_frame(), X, paths)])
    assert residuals.shape == (80, 12)
    assert stats.kstest(residuals.ravel(), "expon").pvalue > ALPHA


@pytest.mark.parametrize(
    ("baseline", "overrides"),
    [("weibull", {}), ("weibull", {"shape": 0.5}), ("log_linear", {"slope": -0.01})],
)
def test_residuals_of_a_large_fleet_are_independent_unit_exponentials(baseline, overrides):
    estimator = known(*case(baseline, "ara_inf_pooled", **COEFS, **overrides))
    X, paths = loads(4000), heat_paths(4000, np.arange(12), seed=1)
    histories = estimator.sample(
        X, n_failures=10, plan=Periodic(3.0), covariates=paths, random_state=0
    )
    table = estimator.residuals(X, histories)
    residuals = table.loc[~table["censored"], "residual"].to_numpy()
    assert stats.kstest(residuals, "expon").pvalue > ALPHA
    assert stats.spearmanr(residuals[1:], residuals[:-1]).pvalue > ALPHA


@pytest.mark.parametrize(
    ("baseline", "effects"),
    [("weibull", "ara_inf_pooled"), ("log_linear", "qr_reset"), ("lognormal", "memories")],
)
def test_the_two_simulators_agree_in_distribution(baseline, effects):
    estimator = known(*case(baseline, effects, coef_heat=-0.8))
    design = {"n_systems": 1500, "n_failures": 3, "plan": PLAN, "covariates": SHARED_PATH}
    exact = np.array(event_times(estimator.sample(**design, random_state=0)))
    grid = estimator.sample(**design, method="grid", step=0.005, random_state=1)
    assert stats.ks_2samp(exact, np.array(event_times(grid))).pvalue.min() > ALPHA


def test_grid_failures_fall_on_the_grid_with_the_papers_probability():
    model, params = case("weibull", "ara1_ignored")
    histories = known(model, params).sample(
        n_systems=4000, n_failures=1, method="grid", step=0.5, random_state=0
    )
    nodes = histories.end / 0.5
    assert_allclose(nodes, np.round(nodes), atol=1e-9)
    rates = 2.4 / 3.0 * (0.5 * np.arange(1, 6) / 3.0) ** 1.4
    probability = 1 - np.exp(-0.5 * rates.sum())
    assert stats.binomtest(int((nodes < 5.5).sum()), 4000, probability).pvalue > ALPHA


def test_minimal_repair_counts_are_poisson():
    counts = (
        known(*case("weibull", "minimal")).sample(n_systems=5000, end=6, random_state=0).n_failures
    )
    mean = 2.0**2.4
    assert abs(counts.mean() - mean) < 4 * np.sqrt(mean / 5000)
    assert abs(counts.var() - mean) < 4 * np.sqrt((mean + 2 * mean**2) / 5000)


def test_the_first_stopping_rule_reached_wins():
    estimator = known(*case("weibull", "ara1_ignored"))
    histories = estimator.sample(n_systems=200, end=6.0, n_failures=3, random_state=0)
    by_count = histories.n_failures == 3
    assert 0 < by_count.sum() < 200
    assert histories.n_failures.max() == 3
    assert (histories.end[by_count] < 6).all()
    assert (histories.end[~by_count] == 6).all()


def test_covariates_may_be_drawn_by_a_function():
    estimator = known(*case("weibull", "ara1_ignored", coef_heat=2.0))

    def draw(n_systems, generator):
        return heat_paths(n_systems, [0, 2, 4], seed=generator)

    first, second = (
        estimator.sample(n_systems=300, end=7.0, covariates=draw, random_state=0) for _ in range(2)
    )
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())
    fitted = VirtualAgeCoxModel(repair="ara1").fit(first)
    assert abs(fitted.params_["coef_heat"] - 2.0) < 4 * fitted.stderr_["coef_heat"]


@pytest.mark.parametrize("effects", ["ara1_ignored", "memories", "qr_reset"])
def test_continuation_keeps_the_past_and_its_state(effects):
    model, params = case("weibull", effects)
    estimator = known(model, params)
    past = estimator.sample(n_systems=300, end=9.0, plan=PLAN, random_state=0)
    whole = estimator.sample(histories=past, n_failures=2, plan=PLAN, random_state=1)
    assert_array_equal(whole.n_failures, past.n_failures + 2)
    assert_allclose(estimator.score_samples(whole.truncate(9.0)), estimator.score_samples(past))
    residuals = []
    for record in records(whole.to_frame()):
        record.entry = 9.0
        residuals += Twin(model, params).walk(record)[1][-3:-1]
    assert stats.kstest(residuals, "expon").pvalue > ALPHA


@pytest.mark.filterwarnings("ignore::reliafit.exceptions.DataWarning")
def test_like_copies_entry_stopping_rule_pm_and_covariates():
    X, histories, systems = awkward_fleet(delayed=True)
    model, params = case("weibull", "memories", **COEFS)
    estimator = known(model, params)
    copy = estimator.sample(X, like=histories, random_state=0)
    assert_array_equal(copy.ids, histories.ids)
    assert_array_equal(copy.entry, histories.entry)
    for i, (old, new) in enumerate(zip(systems, records(copy.to_frame(), X), strict=True)):
        if i % 2 and old.events[-1][1] == "failure":
            assert copy.n_failures[i] == histories.n_failures[i]
        elif i % 2 == 0 or old.events[-1][0] > old.events[-2][0]:
            assert new.end == old.end
        pm = [row for row in old.events if row[1] == "pm" and row[0] <= new.end]
        assert [row for row in new.events if row[1] == "pm"] == pm
        assert all(row[0] > old.entry for row in new.events if row[1] == "failure")
        new.steps = old.steps
        expected = Twin(model, params).log_density(new)
        assert estimator.score_samples(X, copy)[i] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("baseline", "repair", "params", "stop"),
    [
        ("weibull", "qr", {"scale": 1.0, "shape": 2.0, "repair_ratio": 0.5}, {"end": 100.0}),
        ("log_linear", "minimal", {"rate": 0.1, "slope": -1.0}, {"n_failures": 50}),
    ],
    ids=["explodes", "never_fails_again"],
)
def test_a_life_that_cannot_reach_its_stop_is_an_error(baseline, repair, params, stop):
    estimator = VirtualAgeCoxModel.from_params(params, baseline=baseline, repair=repair)
    with pytest.raises(SimulationError):
        estimator.sample(n_systems=3, **stop, random_state=0)


def test_the_cap_on_events_is_stated_and_adjustable():
    estimator = known(*case("exponential", "minimal"))
    design = {"n_systems": 1, "end": 1000.0, "random_state": 0}
    with pytest.raises(SimulationError, match="max_events"):
        estimator.sample(**design, max_events=100)
    assert estimator.sample(**design, max_events=1000).n_failures[0] > 100


@pytest.mark.parametrize("baseline", BASELINES)
def test_reliability_follows_the_state_the_plan_and_the_future_sensors(baseline):
    X, histories, systems = awkward_fleet()
    model, params = case(baseline, "qr_reset", **COEFS)
    times = [0.0, 0.5, 2.0, 4.0]
    reliability = known(model, params).predict_reliability(
        X, times, histories=histories, plan=AtTimes([12.75], kind="A")
    )
    for record, row in zip(systems, reliability, strict=True):
        record.entry, expected = record.end, []
        for time in times:
            record.end = record.entry + time
            if record.end > 12.75 and (12.75, "pm", "A") not in record.events:
                record.events.append((12.75, "pm", "A"))
            expected.append(np.exp(-Twin(model, params).walk(record)[1][-1]))
        assert_allclose(row, expected, rtol=1e-9)


def test_minimal_repair_prediction_is_exact():
    estimator = known(*case("weibull", "minimal", coef_load=0.6))
    X, factor = loads(3), np.exp(0.6 * loads(3)["load"])
    assert_allclose(estimator.predict(X, horizon=6.0), factor * 2**2.4, rtol=1e-10)
    ahead = estimator.predict(X, histories=copies([1.0], 3.0, 3), horizon=6.0)
    assert_allclose(ahead, factor * (3**2.4 - 1), rtol=1e-10)


@pytest.mark.parametrize("effects", ["minimal_ara2", "ara_inf_pooled", "qr_reset"])
def test_prediction_is_the_mean_of_simulated_futures(effects):
    estimator = known(*case("weibull", effects, coef_heat=-0.8))
    past = copies([1.0, 1.7], 2.2, 6000)
    past = past.with_covariates(SHARED_PATH.merge(pd.Series(past.ids, name="system"), how="cross"))
    counts = estimator.sample(histories=past, end=9.2, plan=PLAN, random_state=0).n_failures - 2
    predicted = estimator.predict(past[:1], horizon=7.0, plan=PLAN, n_paths=8192)[0]
    assert abs(predicted - counts.mean()) < 4 * stats.sem(counts)
