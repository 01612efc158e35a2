"""What follows from an observed history, against enumeration and the renewal equation."""

import numpy as np
import pandas as pd
import pytest
from masked.twin import Twin, hazards, renewals, twins
from numpy.testing import assert_allclose
from scipy import stats

from reliafit import Histories, MaskedSRPWeibull
from reliafit.datasets import make_masked

LIFE = {"scale": 3.0, "shape": 3.0}
TIMES = [[], [2.0], [1.0, 2.2, 2.9, 3.8, 4.6], [2.5, 2.5, 4.0, 5.0]]
FLEET = Histories.from_times(TIMES, end=5.0)
X = np.array([[-1.0], [0.0], [0.5], [1.0]])
RISKS = np.exp(0.4 * X[:, 0])
SYSTEMS = list(zip(twins(FLEET, 3), RISKS, strict=True))


@pytest.fixture(params=["exact", "particles"])
def case(request):
    """A model, and the relative error allowed to it."""
    rough = {"max_states": 0, "n_particles": 2**16, "n_draws": 40_000}
    settings, tolerance = ({}, 1e-9) if request.param == "exact" else (rough, 0.02)
    return MaskedSRPWeibull.from_params(LIFE | {"coef_x0": 0.4}, n_sockets=3, **settings), tolerance


def test_first_failure_probabilities(case):
    model, tolerance = case
    chances = [twin.chances(LIFE, "weibull", risk) @ twin.first for twin, risk in SYSTEMS]
    table = model.first_failure_probability(X, FLEET)
    assert table["time"].tolist() == [time for times in TIMES for time in times]
    assert_allclose(table["probability"], np.concatenate(chances), atol=tolerance)


def test_residuals_are_minus_the_log_chance_of_each_quiet_spell(case):
    model, tolerance = case
    expected = []
    for times, risk in zip(TIMES, RISKS, strict=True):
        stops = times if 5.0 in times else [*times, 5.0]
        for k, stop in enumerate(stops):
            ends = times[k - 1] if k else 0.0, stop
            before, after = (
                Twin(times[:k], e, 3).log_likelihood(LIFE, "weibull", risk) for e in ends
            )
            expected.append(before - after)
    assert_allclose(model.residuals(X, FLEET)["residual"], expected, rtol=tolerance, atol=1e-12)


def test_the_filtered_state(case):
    model, tolerance = case
    table = model.set_output(transform="pandas").transform(X, histories=FLEET)
    for i, (twin, risk) in enumerate(SYSTEMS):
        hazard = risk * hazards("weibull", LIFE, np.maximum(twin.ages, 1e-30))[0]
        rows = [hazard.sum(1), twin.ages.mean(1), (twin.ages == 5).sum(1)]
        found = table.iloc[i][["intensity", "component_age", "original_components"]]
        assert_allclose(found, rows @ twin.chances(LIFE, "weibull", risk), tolerance, tolerance)


def test_reliability_given_the_history(case):
    model, tolerance = case
    found = model.predict_reliability(X, [0.1, 0.5], histories=FLEET)
    for row, times, risk in zip(found, TIMES, RISKS, strict=True):
        now, *later = (
            Twin(times, e, 3).log_likelihood(LIFE, "weibull", risk) for e in (5, 5.1, 5.5)
        )
        assert_allclose(row, np.exp(later - now), rtol=tolerance)


def expected_failures(twin, risk, horizon):
    return twin.chances(LIFE, "weibull", risk) @ renewals(LIFE, twin.ages, horizon, risk).sum(1)


def test_predictions_solve_the_renewal_equation(case):
    model = case[0]
    expected = [expected_failures(twin, risk, 2.0) for twin, risk in SYSTEMS]
    assert_allclose(model.predict(X, histories=FLEET, horizon=2), expected, rtol=0.015)
    from_new = [3 * renewals(LIFE, 0.0, 8.0, risk) for risk in RISKS]
    assert_allclose(model.predict(X, horizon=8), from_new, rtol=0.01)


@pytest.mark.parametrize("max_states", [0, 2**17])
def test_continuations_start_from_the_filtered_ages(max_states):
    n, times = 3000, TIMES[2]
    model = MaskedSRPWeibull.from_params(LIFE, n_sockets=3, max_states=max_states, n_particles=256)
    past = Histories.from_times([times] * n, end=5.0)
    whole = model.sample(histories=past, end=6.0, random_state=0)
    pd.testing.assert_frame_equal(whole.truncate(5.0).to_frame(), past.to_frame())
    added, twin = whole.n_failures - len(times), Twin(times, 5.0, 3)
    assert abs(added.mean() - expected_failures(twin, 1.0, 1.0)) < 4 * stats.sem(added)
    quiet = np.exp(Twin(times, 6.0, 3).log_likelihood(LIFE) - twin.log_likelihood(LIFE))
    assert stats.binomtest(int((added == 0).sum()), n, quiet).pvalue > 1e-3


@pytest.mark.lengthy
def test_residuals_of_long_histories_are_unit_exponential():
    model = MaskedSRPWeibull.from_params(LIFE, n_sockets=5)
    residuals = model.residuals(model.sample(n_systems=20, n_failures=100, random_state=0))
    assert stats.kstest(residuals["residual"], "expon").pvalue > 1e-3


def test_make_masked_follows_the_papers_design():
    y = make_masked(4000, 4, 8, random_state=0)
    assert y.end.mean() == pytest.approx(8, abs=0.015)
    assert y.end.var() == pytest.approx(0.05, rel=0.12)
    y = make_masked(4000, 4, 16, end_variance=0, random_state=0)
    assert set(y.end) == {16}
    expected = 4 * renewals({"scale": 7.734, "shape": 3.924}, 0.0, 16.0)
    assert abs(y.n_failures.mean() - expected) < 4 * stats.sem(y.n_failures)


@pytest.mark.parametrize("name", ["n_systems", "n_sockets", "end", "end_variance", "shape"])
def test_make_masked_refuses_negative_settings(name):
    with pytest.raises(ValueError, match=name):
        make_masked(**{name: -1})
