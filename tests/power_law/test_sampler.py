"""The chain's posterior, against importance sampling and the closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from power_law import importance, twin
from scipy import stats

from reliafit import PLPFrailtyDPM
from reliafit.datasets import make_frailty


def record(a, b, end, entry=0.0, x=0.0):
    return twin.Record(np.array(a + b, float), np.repeat([0, 1], [len(a), len(b)]), end, entry, x)


EQUAL = [
    record([0.4, 2.0, 3.1, 7.7], [5.0, 8.2, 9.5], 10),
    record([1.2], [6.1, 7.0], 10),
    record([], [], 10),
]
UNEQUAL = [
    record([0.4, 2.0, 3.1, 7.7], [5.0, 8.2, 9.5], 10, x=1.0),
    record([3.2], [4.1, 6.0], 7, entry=2, x=-0.5),
    record([0.9, 1.6], [3.3], 4, x=0.5),
    record([], [8.4], 9, entry=5, x=0.0),
]
PRIORS = {"concentration_prior": (2, 1), "precision_prior": (3, 1.5), "mean_prior": (-0.4, 2)}
CASES = {
    "closed forms": (EQUAL, {}),
    "general chain": (EQUAL, {"closed_form": False}),
    "unequal windows and a covariate": (UNEQUAL, {}),
    "other priors": (UNEQUAL, {"zeta": 1, **PRIORS}),
}


def assert_same_mean(name, chain, values, weights, largest_error):
    """Within four Monte Carlo errors, which must be small enough to mean something."""
    batches, mean = np.reshape(chain, (80, -1)).mean(axis=1), weights @ values
    error = np.sqrt(batches.var(ddof=1) / 80 + weights**2 @ (values - mean) ** 2)
    assert error < largest_error, name
    assert abs(batches.mean() - mean) < 4 * error, (name, batches.mean(), mean, error)


@pytest.mark.lengthy
@pytest.mark.parametrize("case", CASES)
def test_posterior_equals_that_of_importance_sampling(case):
    records, settings = CASES[case]
    X, y = twin.covariate(records), twin.histories(records)
    model = PLPFrailtyDPM(10_000, random_state=0, **settings).fit(*((X, y) if X.any() else (y,)))
    weights, draws, mixture, z = importance.posterior(
        records, model, 200_000, np.random.default_rng(0)
    )
    assert set(draws) == set(model.posterior_)
    for name, values in draws.items():
        for cut in np.quantile(values, [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf"):
            assert_same_mean(
                name, model.posterior_[name].to_numpy() < cut, values < cut, weights, 0.01
            )
    for name, values in mixture.items():
        assert_same_mean(name, model.mixture_[name].to_numpy(), values, weights, 0.02)
    mean = weights @ z
    assert_allclose(model.frailty_["mean"], mean, atol=0.025)
    assert_allclose(model.frailty_["sd"], np.sqrt(weights @ (z - mean) ** 2), atol=0.02)
    for column, share in {"lower": 0.025, "upper": 0.975}.items():
        assert_allclose(weights @ (z < model.frailty_[column].to_numpy()), share, atol=0.006)


@pytest.mark.parametrize("zeta", [1, 2])
def test_general_chain_and_closed_forms_give_the_gamma_posteriors(zeta):
    y = make_frailty(12, expected_failures=(0.8, 1.5), random_state=0)
    exact = PLPFrailtyDPM(zeta=zeta, random_state=0).fit(y)
    chain = PLPFrailtyDPM(zeta=zeta, closed_form=False, random_state=0).fit(y)
    for cause, rows in y.to_frame().query("event == 'failure'").groupby("cause", observed=True):
        depth = np.log(20 / rows["time"]).sum()
        laws = {
            f"shape_{cause}": stats.gamma(len(rows) + 1 - zeta, scale=1 / depth),
            f"expected_failures_{cause}": stats.gamma(len(rows), scale=1 / 12),
        }
        for name, law in laws.items():
            assert_allclose([exact.params_[name], exact.stderr_[name]], [law.mean(), law.std()])
            assert stats.kstest(chain.posterior_[name], law.cdf).pvalue > 1e-3
    assert_allclose(chain.frailty_["mean"], exact.frailty_["mean"], atol=0.07)


def test_draws_depend_on_the_seed_and_not_on_the_jobs():
    y = twin.histories(UNEQUAL)
    one, two, other = (
        PLPFrailtyDPM(300, n_jobs=jobs, random_state=seed).fit(y).posterior_
        for jobs, seed in [(1, 0), (2, 0), (1, 1)]
    )
    assert one.equals(two)
    assert not one.equals(other)


def test_a_short_chain_warns():
    y = make_frailty(300, expected_failures=(0.2, 0.3), random_state=0)
    with pytest.warns(UserWarning, match="(?i)r-?hat|effective|mix"):
        model = PLPFrailtyDPM(20, 0, thin=1, random_state=0).fit(y)
    assert not model.converged_
