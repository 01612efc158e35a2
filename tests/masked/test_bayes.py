"""The posterior, against integration of the twin on a grid."""

import numpy as np
import pandas as pd
import pytest
from masked.twin import PARAMS, twins
from numpy.testing import assert_allclose
from scipy import special, stats

from reliafit import Histories, MaskedSRP, MaskedSRPWeibull
from reliafit.datasets import make_masked

PRIORS = {
    "scale": stats.lognorm(0.15, scale=3.3),
    "shape": stats.gamma(20, scale=0.14),
    "sigma": stats.uniform(0.3, 0.4),
    "rate": stats.gamma(9, scale=0.02),
    "slope": stats.norm(0.3, 0.15),
    "offset": stats.gamma(4, scale=0.2),
    "coef_x0": stats.norm(0.2, 0.3),
}


def grid_posterior(baseline, priors, X, y):
    n = 60 if len(priors) < 3 else 26
    axes = []
    for prior in priors.values():
        edges = np.linspace(*prior.ppf([1e-5, 1 - 1e-5]), n + 1)
        axes.append((edges[1:] + edges[:-1]) / 2)
    grid = pd.MultiIndex.from_product(axes, names=priors).to_frame(index=False)
    p = {name: grid[name].to_numpy()[:, None, None] for name in grid}
    log_density = sum(prior.logpdf(grid[name]) for name, prior in priors.items())
    for i, twin in enumerate(twins(y, 2)):
        risk = 1.0 if X is None else np.exp(p["coef_x0"] * X[i, 0])
        log_density += twin.log_likelihood(p, baseline, risk)
    return grid, special.softmax(log_density)


@pytest.mark.parametrize(
    ("baseline", "covariate"), [*((name, False) for name in PARAMS), ("weibull", True)]
)
def test_the_posterior_matches_grid_integration(baseline, covariate):
    X = np.linspace(0, 2, 6)[:, None] if covariate else None
    params = PARAMS[baseline] | ({"coef_x0": 0.3} if covariate else {})
    truth = MaskedSRP.from_params(params, n_sockets=2, baseline=baseline)
    y = truth.sample(X, n_systems=6, n_failures=4, random_state=0)
    priors = {name: PRIORS[name] for name in params}
    model = MaskedSRP(2, baseline, "bayes", priors=priors, n_draws=4000, random_state=0).fit(X, y)
    grid, weights = grid_posterior(baseline, priors, X, y)
    mean = weights @ grid
    deviation = np.sqrt(weights @ (grid - mean) ** 2)
    assert model.diagnostics_["rhat"].max() < 1.01
    assert model.diagnostics_["ess"].min() > 1000
    assert ((model.params_ - mean) / deviation * model.diagnostics_["ess"] ** 0.5).abs().max() < 4
    assert_allclose(model.stderr_[grid.columns], deviation, rtol=0.06)


@pytest.mark.parametrize("days", [False, True])
def test_cylinders(reference_data, days):
    frame = pd.read_csv(reference_data / "real" / "cylinder_occasions.csv")
    y = Histories.from_frame(frame.assign(time=frame["time"] / (1 if days else 365)))
    # In days, the default prior must do what the paper's does in years.
    priors = None if days else dict.fromkeys(["scale", "shape"], stats.gamma(0.01, scale=100))
    model = MaskedSRPWeibull(16, "bayes", priors=priors, random_state=0).fit(y)
    unit = [365 if days else 1, 1]
    assert_allclose(model.params_ / unit, [8.414, 3.888], atol=0.03)
    assert_allclose(model.stderr_ / unit, [0.467, 0.306], rtol=0.05)


@pytest.fixture(scope="module")
def skewed():
    model = MaskedSRPWeibull(16, "bayes", n_draws=1000, random_state=0)
    return model.fit(make_masked(30, random_state=0))


def shortest(values, level):
    values, inside = np.sort(values), int(level * len(values))
    start = np.argmin(values[inside:] - values[:-inside])
    return values[start], values[start + inside]


def test_intervals_are_the_shortest(skewed):
    draws = skewed.posterior_
    assert draws.index.names == ["chain", "draw"]
    assert len(draws) == 4000
    assert_allclose(
        skewed.confidence_interval(0.9).loc["scale"], shortest(draws["scale"], 0.9), rtol=2e-3
    )
    life = draws["scale"] * special.gamma(1 + 1 / draws["shape"])
    assert_allclose(skewed.mean_life(level=0.9), [life.mean(), *shortest(life, 0.9)], rtol=2e-3)
    alive = np.exp(-((5 / draws["scale"]) ** draws["shape"]))
    found = skewed.component_reliability([5]).iloc[0]
    assert_allclose(found, [alive.mean(), *shortest(alive, 0.95)], rtol=2e-3)


def test_chains_depend_on_the_seed_but_not_on_the_jobs(skewed):
    y, settings = make_masked(30, random_state=0), skewed.get_params()
    assert MaskedSRPWeibull(**settings | {"n_jobs": 2}).fit(y).posterior_.equals(skewed.posterior_)
    other = MaskedSRPWeibull(**settings | {"random_state": 1}).fit(y)
    assert not other.posterior_.equals(skewed.posterior_)


def test_short_chains_warn():
    model = MaskedSRPWeibull(4, "bayes", n_draws=10, n_warmup=0, random_state=0)
    with pytest.warns(UserWarning, match="(?i)chain|r-?hat|converge"):
        model.fit(make_masked(10, 4, 60, random_state=0))
