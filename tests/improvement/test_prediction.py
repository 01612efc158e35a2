"""What follows from the posterior of the factors, and simulation."""

import numpy as np
import pytest
from improvement.twin import (
    AFTER_FAILURE,
    PARAMS,
    Twin,
    distributions,
    hazard_functions,
    histories,
    known,
)
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit, softmax

from reliafit import ImprovementFactorRegressor
from reliafit.datasets import make_improvement_factor
from reliafit.policies import AtTimes, Periodic

RECORD = [(0.5, "pm"), (0.7, "failure"), (0.9, "pm"), (1.3, "failure"), (1.5, "pm"), (1.9, "end")]
LONG = [(0.3 * k, "pm") for k in range(1, 10)] + [(2.8, "failure"), (3.0, "end")]


@pytest.mark.parametrize("after_failure", AFTER_FAILURE)
@pytest.mark.parametrize("record", [RECORD, LONG], ids=["short", "resampled"])
def test_factors_are_posterior_means(record, after_failure):
    model = ImprovementFactorRegressor(after_failure=after_failure, fixed=PARAMS, n_points=8192)
    factors = model.fit(histories(record)).factors_
    twin = Twin(record, after_failure=after_failure, n=200_000)
    events = ("pm", "failure") if after_failure == "imperfect" else ("pm",)
    assert list(zip(factors.time, factors.event, strict=True)) == [
        row for row in record if row[1] in events
    ]
    assert_allclose(factors[["a", "b"]], [list(map(twin.mean, f)) for f in twin.factors], rtol=0.02)


@pytest.mark.parametrize("after_failure", AFTER_FAILURE)
def test_state_reliability_and_residuals_are_given_the_past(after_failure):
    model, y = known(after_failure=after_failure), histories(RECORD)
    twin = Twin(RECORD, after_failure=after_failure)
    table = model.set_output(transform="pandas").transform(y)
    state = table[["virtual_age", "hazard_factor", "intensity"]].iloc[0]
    hidden = (twin.age, twin.factor, twin.factor * twin.h(twin.age))
    assert_allclose(state, list(map(twin.mean, hidden)), rtol=0.02)
    expected = [twin.mean(np.exp(-twin.cumulative(t))) for t in (0.2, 0.6)]
    assert_allclose(model.predict_reliability(y, [0.2, 0.6])[0], expected, atol=0.005)
    residuals = model.residuals(y)
    assert_allclose(residuals.residual, twin.residuals, rtol=0.02)
    assert residuals.censored.tolist() == [False, False, True]


def test_prediction_follows_the_posterior_and_the_plan():
    model, y = known(after_failure="minimal"), histories(RECORD)
    twin = Twin(RECORD, after_failure="minimal")
    assert model.predict(y, horizon=0.6)[0] == pytest.approx(
        twin.mean(twin.cumulative(0.6)), rel=0.04
    )
    before = twin.cumulative(0.3)
    a, b = (distribution.rvs(twin.n, random_state=twin.rng) for distribution in twin.distributions)
    twin.age, twin.factor = a * (twin.age + 0.3), b * twin.factor
    after, plan = twin.cumulative(0.5), AtTimes([2.2])
    found = model.predict(y, horizon=0.8, plan=plan)[0]
    assert found == pytest.approx(twin.mean(before + after), rel=0.04)
    found = model.predict_reliability(y, [0.8], plan=plan)[0, 0]
    assert found == pytest.approx(twin.mean(np.exp(-before - after)), abs=0.005)


@pytest.mark.parametrize("after_failure", AFTER_FAILURE)
def test_continuation_starts_from_the_posterior(after_failure):
    y, twin = histories(*[RECORD] * 3000), Twin(RECORD, after_failure=after_failure)
    future = known(after_failure=after_failure).sample(histories=y, end=2.3, random_state=0)
    assert future[0].failure_times[:2].tolist() == [0.7, 1.3]
    p = twin.mean(np.exp(-twin.cumulative(0.4)))
    assert np.mean(future.n_failures == 2) == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / 3000))


@pytest.mark.parametrize("after_failure", AFTER_FAILURE)
def test_residuals_of_simulated_fleets_are_unit_exponential(after_failure):
    model = known(after_failure=after_failure, n_points=256)
    y = model.sample(n_systems=600, n_failures=3, plan=Periodic(0.6), random_state=0)
    assert stats.kstest(model.residuals(y).residual, "expon").pvalue > 0.001


def test_parameter_draws_follow_the_likelihood():
    # With one free parameter, the distribution that the draws aim at can be integrated on a grid.
    fixed = {"scale": 1, "shape": 3, "age_concentration": 4, "hazard_mean": 3, "hazard_shape": 3}
    y = make_improvement_factor(25, 0.5, random_state=0)
    model = ImprovementFactorRegressor(fixed=fixed).fit(y)
    logits = np.linspace(-6, 6, 121)
    known = (ImprovementFactorRegressor.from_params(fixed | {"age_mean": a}) for a in expit(logits))
    weights = softmax([each.score(y) * len(y) for each in known] - logits**2 / (2 * 1.5**2))
    mean = weights @ logits
    drawn = logit([row["age_mean"] for row in model.result_.draw(256, np.random.default_rng(0))])
    assert drawn.mean() == pytest.approx(mean, abs=0.05)
    assert drawn.var() == pytest.approx(weights @ (logits - mean) ** 2, rel=0.15)


@pytest.mark.parametrize("after_failure", AFTER_FAILURE)
def test_sample_returns_the_factors_that_it_used(after_failure):
    model = known(after_failure=after_failure)
    design = {"n_systems": 500, "n_failures": 3, "plan": Periodic(0.4), "random_state": 0}
    y, latent = model.sample(**design, return_latent=True)
    events = latent.events
    assert np.array_equal(y.events.time, model.sample(**design).events.time)
    drawn = (events.event == "pm") | (after_failure == "imperfect")
    for name, distribution in zip("ab", distributions(PARAMS), strict=True):
        assert events[name].notna().equals(drawn)
        assert stats.kstest(events[name][drawn], distribution.cdf).pvalue > 0.001
    # Given the true factors, the intensity integrated between failures is unit exponential.
    H, residuals = hazard_functions("weibull", PARAMS)[0], []
    for _, record in events.groupby("system"):
        now, age, factor, total = 0.0, 0.0, 1.0, 0.0
        for row in record.itertuples():
            total += factor * (H(age + row.time - now) - H(age))
            now, age = row.time, age + row.time - now
            if row.event == "failure":
                residuals.append(total)
                total = 0.0
            if not np.isnan(row.a):
                age, factor = row.a * age, row.b * factor
            elif after_failure == "renew":
                age, factor = 0.0, 1.0
    assert stats.kstest(residuals, "expon").pvalue > 0.001


def test_a_censored_system_leaves_no_factors_on_the_next_one():
    latent = known().sample(
        n_systems=200, end=1.5, plan=Periodic(1.0), random_state=0, return_latent=True
    )[1]
    assert latent.events.a.notna().equals(latent.events.event == "pm")
