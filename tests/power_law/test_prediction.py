"""Predictions, residuals and simulation, against sums over the law of the frailty."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from power_law import twin
from scipy import special, stats

from reliafit import PLPFrailtyDPM, PowerLawProcess

TRUTH = {"scale_a": 4.0, "shape_a": 0.7, "scale_b": 6.0, "shape_b": 1.8, "coef_x0": 0.4}
RECORDS = [
    twin.Record(np.array([1.0, 4, 5, 7]), np.array([0, 1, 1, 0]), 8.0, 0.0, 0.5),
    twin.Record(np.array([6.0]), np.array([1]), 9.0, 3.0, -1.0),
    twin.Record(np.empty(0), np.empty(0, int), 5.0, 0.0, 1.0),
]
X, Y = twin.covariate(RECORDS), twin.histories(RECORDS)


@pytest.fixture(scope="module", params=["none", "gamma", "dpm"])
def case(request):
    """A model, its parameters as the twin takes them, and its frailty as atoms with weights."""
    params = TRUTH
    if request.param == "none":
        model, z, p = PowerLawProcess.from_params(TRUTH), np.ones(1), np.ones(1)
    elif request.param == "gamma":
        model = PowerLawProcess.from_params(TRUTH | {"frailty_variance": 0.5}, frailty="gamma")
        z = np.geomspace(1e-7, 40, 2000)
        p = special.softmax(2 * np.log(z) - 2 * z)
    else:
        rng = np.random.default_rng(0)
        frailty, x = rng.gamma(2, 0.5, 40), rng.normal(size=40)
        fleet = twin.draw(rng, frailty, [4, 6], [0.7, 1.8], 10.0, 0.0, x, 0.4)
        model = PLPFrailtyDPM(500, random_state=0).fit(x[:, None], twin.histories(fleet))
        params = model.params_.to_dict()
        # Predictions take the posterior mean of the expected failures at the average covariate.
        shift = np.exp((model.posterior_["coef_x0"] - params["coef_x0"]) * x.mean())
        for q in "ab":
            alpha = np.mean(model.posterior_[f"expected_failures_{q}"] * shift)
            params[f"scale_{q}"] = 10 / alpha ** (1 / params[f"shape_{q}"])
        del params["frailty_variance"]
        z, p = model.frailty_law_.to_numpy().T

    def joint(r, age):
        """The weight of each frailty and the record up to an age, but for a constant."""
        spent = twin.cumulative(params, r, r.entry, age).sum()
        return p * z ** np.sum(r.times <= age) * np.exp(-z * spent)

    def given(r, age):
        return joint(r, age) / joint(r, age).sum()

    return SimpleNamespace(model=model, params=params, z=z, p=p, joint=joint, given=given)


def test_score_integrates_the_frailty_out(case):
    assert case.p @ case.z == pytest.approx(1)
    for r, score in zip(RECORDS, case.model.score_samples(X, Y), strict=True):
        spent = twin.cumulative(case.params, r, r.entry, r.end).sum()
        rates = twin.log_density(case.params, r, joint=False) + spent
        assert score == pytest.approx(rates + np.log(case.joint(r, r.end).sum()))


def test_predictions_use_each_systems_record(case):
    model = case.model
    ahead = np.array([twin.cumulative(case.params, r, r.end, r.end + 2) for r in RECORDS])
    laws = np.array([case.given(r, r.end) for r in RECORDS])
    frailty, survival = laws @ case.z, (laws * np.exp(-np.outer(ahead.sum(axis=1), case.z))).sum(1)
    assert_allclose(model.transform(X, histories=Y)[:, -1], frailty)
    assert_allclose(model.predict_by_cause(X, histories=Y, horizon=2), frailty[:, None] * ahead)
    assert_allclose(model.predict(X, histories=Y, horizon=2), frailty * ahead.sum(axis=1))
    assert_allclose(model.predict_reliability(X, [2], histories=Y)[:, 0], survival)
    new = [twin.cumulative(case.params, r, 0, 2) for r in RECORDS]
    assert_allclose(model.predict_by_cause(X, horizon=2), new)


def test_score_less_that_of_the_past_is_the_predictive_density(case):
    r, past = RECORDS[0], Y.truncate(6)
    found = case.model.score_samples(X, Y) - case.model.score_samples(X, past)
    shape = np.array([case.params["shape_a"], case.params["shape_b"]])
    rate = case.z * (shape / 7 @ twin.cumulative(case.params, r, 0, 7))
    density = rate * np.exp(-case.z * twin.cumulative(case.params, r, 6, 8).sum())
    assert found[0] == pytest.approx(np.log(case.given(r, 6) @ density))


def test_residuals_are_log_survival_given_the_past(case):
    expected = [
        -np.log(case.given(r, a) @ np.exp(-case.z * twin.cumulative(case.params, r, a, b).sum()))
        for r in RECORDS
        for a, b in zip([r.entry, *r.times], [*r.times, r.end], strict=True)
    ]
    assert_allclose(case.model.residuals(X, Y)["residual"], expected)


@pytest.mark.parametrize("continued", [False, True])
def test_simulated_counts_and_times_by_cause(case, continued):
    r, m = RECORDS[0], 4000
    start, law = (r.end, case.given(r, r.end)) if continued else (0, case.p)
    past = twin.histories([r] * m) if continued else None
    y = case.model.sample(np.full((m, 1), r.x), histories=past, end=12, random_state=0)
    new = y.to_frame().query("event == 'failure' and time > @start")
    ahead = twin.cumulative(case.params, r, start, 12)
    for q, name in enumerate("ab"):
        rows = new[new["cause"] == name]
        counts = np.bincount(rows["system"], minlength=m)
        for k in (0, 2, 5):
            chance = law @ stats.poisson.cdf(k, case.z * ahead[q])
            assert stats.binomtest(int(np.sum(counts <= k)), m, chance).pvalue > 1e-4
        spent = twin.cumulative(case.params, r, start, rows[["time"]].to_numpy())[:, q]
        assert stats.kstest(spent / ahead[q], "uniform").pvalue > 1e-4


def test_failure_stopped_simulation_has_exponential_residuals(case):
    x = np.zeros((1000, 1))
    y = case.model.sample(x, n_failures=3, random_state=0)
    assert stats.kstest(case.model.residuals(x, y)["residual"], "expon").pvalue > 1e-3


def test_predictions_do_not_depend_on_the_covariates_origin():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 1))
    y = twin.histories(twin.draw(rng, 1.0, [4, 6], [0.7, 1.8], 10.0, 0.0, x[:, 0], 0.4))
    near, far = (PLPFrailtyDPM(500, random_state=0).fit(x + s, y).predict(x + s) for s in (0, 10))
    assert_allclose(near, far, rtol=0.03)
