"""The marginal likelihood, against quadrature, plain Monte Carlo and simpler models."""

import numpy as np
import pytest
from improvement.twin import (
    AFTER_FAILURE,
    BASELINES,
    FACTORS,
    PARAMS,
    Twin,
    distributions,
    fitted_objective,
    hazard_functions,
    histories,
    known,
)
from numpy.testing import assert_allclose
from scipy import integrate

from reliafit import ImprovementFactorRegressor, PowerLawProcess, VirtualAgeCoxModel
from reliafit.policies import Periodic

pytestmark = pytest.mark.filterwarnings("ignore::reliafit.exceptions.FitWarning")

SEVERAL = [(0.3, "pm"), (0.7, "pm"), (1.0, "failure"), (1.2, "pm"), (1.6, "failure"), (1.9, "end")]
TIED = [(0.4, "pm"), (0.9, "failure"), (0.9, "failure"), (0.9, "pm"), (1.3, "failure")]
LATE = [(0.3, "pm"), (0.5, "entry"), (0.8, "pm"), (1.1, "failure"), (1.5, "end")]
SHARP = {"age_mean": 0.6, "age_concentration": 1e7, "hazard_mean": 1.0, "hazard_shape": 1e8}
STEADY = PARAMS | {"hazard_mean": 1.0, "hazard_shape": 20.0}
# Allowed to the integration, beside four standard errors of the twin.
QMC_ERROR = 0.005


@pytest.mark.parametrize("likelihood", ["complete", "last_interval"])
@pytest.mark.parametrize("event", ["failure", "end"])
@pytest.mark.parametrize("shape", [0.5, 1.0, 3.0])
def test_one_maintenance_equals_adaptive_quadrature(shape, event, likelihood):
    params = PARAMS | {"shape": shape}
    (H, h), complete = hazard_functions("weibull", params), likelihood == "complete"

    def integrand(b, a):
        prior = a**1.4 * (1 - a) ** 0.6 * b**4 * np.exp(-5 * b / 1.3)
        cumulative = b * H(0.6 * a + 0.5) + complete * (H(0.6) - b * H(0.6 * a))
        return prior * np.exp(-cumulative) * (b * h(0.6 * a + 0.5) if event == "failure" else 1.0)

    of_a, of_b = distributions(params)
    constant = of_a.pdf(0.5) * of_b.pdf(1.0) / (0.5**2 * np.exp(-5 / 1.3))
    exact = np.log(constant * integrate.dblquad(integrand, 0, 1, 0, 20, epsabs=1e-9)[0])
    found = fitted_objective([[(0.6, "pm"), (1.1, event)]], params, likelihood=likelihood)
    assert found[0] == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize("likelihood", ["complete", "last_interval"])
@pytest.mark.parametrize("after_failure", AFTER_FAILURE)
@pytest.mark.parametrize("baseline", BASELINES)
def test_several_maintenances_equal_plain_monte_carlo(baseline, after_failure, likelihood):
    params, last = BASELINES[baseline] | FACTORS, likelihood == "last_interval"
    twin = Twin(SEVERAL, params, baseline, after_failure, last_interval=last, n=50_000)
    found = fitted_objective(
        [SEVERAL], params, baseline=baseline, after_failure=after_failure, likelihood=likelihood
    )
    assert found[0] == pytest.approx(twin.log_likelihood, abs=4 * twin.error + QMC_ERROR)


@pytest.mark.filterwarnings("ignore::reliafit.exceptions.DataWarning")
@pytest.mark.parametrize("after_failure", AFTER_FAILURE)
@pytest.mark.parametrize("record", [SEVERAL, TIED, LATE], ids=["plain", "ties", "late"])
def test_scores_are_complete_with_covariates_ties_and_delayed_entry(record, after_failure):
    twin = Twin(record, after_failure=after_failure, risk=np.exp(0.4))
    params = PARAMS | {"coef_x0": 0.8}
    model = known(params, after_failure=after_failure, likelihood="last_interval")
    found = model.score_samples([[0.5]], histories(record))[0]
    assert found == pytest.approx(twin.log_likelihood, abs=4 * twin.error + QMC_ERROR)


def test_density_and_survival_sum_to_one():
    nodes, weights = np.polynomial.legendre.leggauss(24)
    pms = [(0.4, "pm"), (0.8, "pm"), (1.2, "pm")]
    records = [[*pms[:k], (0.4 * k + 0.2 * (x + 1), "failure")] for k in range(4) for x in nodes]
    density = np.exp(known().score_samples(histories(*records, [*pms, (1.6, "end")])))
    assert density @ np.append(np.tile(0.2 * weights, 4), 1.0) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("after_failure", AFTER_FAILURE)
def test_fifty_maintenances_equal_a_large_particle_filter(after_failure):
    model = known(STEADY, after_failure=after_failure)
    record = [(0.2 * k, "pm") for k in range(1, 51)]
    record += [(t, "failure") for t in (2.1, 2.95, 5.5, 8.3, 9.1)] + [(10.1, "end")]
    twin = Twin(record, STEADY, after_failure=after_failure, resample=True)
    assert model.score(histories(record)) == pytest.approx(twin.log_likelihood, abs=0.1)


@pytest.mark.parametrize(
    ("after_failure", "repair"),
    [("renew", "perfect"), ("minimal", "minimal"), ("imperfect", "ara_inf")],
)
def test_concentrated_factors_are_ara_over_fifty_maintenances(after_failure, repair):
    params = BASELINES["weibull"] | {"pm_rho": 0.4}
    params |= {"repair_rho": 0.4} if after_failure == "imperfect" else {}
    ara = VirtualAgeCoxModel.from_params(params, repair=repair, pm="ara_inf")
    y = ara.sample(n_systems=4, end=15.1, plan=Periodic(0.3), random_state=0)
    model = known(PARAMS | SHARP, after_failure=after_failure)
    assert_allclose(model.score_samples(y), ara.score_samples(y), atol=1e-3)


def test_minimal_repair_without_pm_is_the_power_law():
    y = histories([(0.5, "failure"), (1.4, "failure"), (2.0, "end")])
    expected = PowerLawProcess.from_params(BASELINES["weibull"]).score(y)
    assert known(after_failure="minimal").score(y) == pytest.approx(expected, rel=1e-10)


def test_the_score_after_a_truncation_is_the_predictive_density():
    model, y = known(after_failure="minimal"), histories(SEVERAL[:3])
    twin = Twin([*SEVERAL[:2], (0.8, "end")], after_failure="minimal")
    density = twin.mean(twin.factor * twin.h(twin.age + 0.2) * np.exp(-twin.cumulative(0.2)))
    assert model.score(y) - model.score(y.truncate(0.8)) == pytest.approx(np.log(density), abs=0.01)


@pytest.mark.parametrize("n_pms", [4, 50])
def test_the_integration_error_matches_the_spread_over_point_sets(n_pms):
    y = known(STEADY, after_failure="minimal").sample(
        n_systems=5, end=0.4 * n_pms + 0.3, plan=Periodic(0.4), random_state=0
    )
    settings = {"after_failure": "minimal", "fixed": STEADY, "n_points": 256}
    fits = [ImprovementFactorRegressor(**settings, random_state=k).fit(y) for k in range(20)]
    spread = np.std([fit.log_likelihood_ for fit in fits], ddof=1)
    assert 1 / 3 < np.mean([fit.integration_error_ for fit in fits]) / spread < 3
