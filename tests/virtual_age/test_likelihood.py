"""The likelihood and the state at known parameters, against the twin and against quadrature."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from virtual_age_cases import BASELINES, EFFECTS, awkward_fleet, case, known
from virtual_age_twin import Twin, cumulative_hazard, hazard, records

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.effects import ARA, QuasiRenewal

pytestmark = pytest.mark.filterwarnings("ignore::reliafit.exceptions.DataWarning")

COEFS = {"coef_load": 0.6, "coef_heat": -0.8}
WEIBULL = BASELINES["weibull"]


@pytest.fixture(scope="module")
def fleet():
    return awkward_fleet()


@pytest.fixture(scope="module")
def delayed_fleet():
    return awkward_fleet(delayed=True)


def one_system(failures, end):
    events = ["failure"] * len(failures) + ["end"]
    frame = pd.DataFrame({"system": 0, "time": [*failures, end], "event": events})
    return Histories.from_frame(frame), records(frame)[0]


@pytest.mark.parametrize(
    ("baseline", "law"),
    [
        ("weibull", stats.weibull_min(2.4, scale=3.0)),
        ("exponential", stats.expon(scale=2.5)),
        ("log_linear", stats.gompertz(0.12 / 0.45, scale=1 / 0.45)),
        ("weibull3", stats.truncweibull_min(3.0, 1.2 / 3.5, np.inf, loc=-1.2, scale=3.5)),
        ("lognormal", stats.lognorm(0.5, scale=2.8)),
        ("loglogistic", stats.fisk(3.5, scale=2.8)),
    ],
)
def test_twin_baselines_are_the_usual_laws(baseline, law):
    for age in (0.7, 2.0, 5.0):
        params = BASELINES[baseline]
        assert cumulative_hazard(baseline, params, age) == pytest.approx(-law.logsf(age))
        assert hazard(baseline, params, age) == pytest.approx(law.pdf(age) / law.sf(age))


def test_tied_failures_solved_on_paper():
    # H(v) = v^2. Both failures at 2 see h(2) = 4; two repairs leave age 1/2, and 3/2 at the end.
    model = VirtualAgeCoxModel.from_params({"scale": 1.0, "shape": 2.0, "repair_rho": 0.5})
    histories, _ = one_system([2.0, 2.0], 3.0)
    assert model.score(histories) == pytest.approx(2 * math.log(4) - 4 - (1.5**2 - 0.5**2))


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize("baseline", BASELINES)
def test_score_equals_the_twin(baseline, effects, fleet, delayed_fleet):
    model, params = case(baseline, effects, **COEFS)
    for X, histories, systems in (fleet, delayed_fleet):
        expected = [Twin(model, params).log_density(record) for record in systems]
        assert_allclose(known(model, params).score_samples(X, histories), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("baseline", "overrides"),
    [
        ("weibull", {"shape": 0.4, "repair_rho": 1.0}),
        ("weibull", {"shape": 1.0, "repair_rho": 0.0, "pm_A_rho": 1.0}),
        ("weibull", {"shape": 40.0}),
        ("log_linear", {"slope": -0.7}),
        ("log_linear", {"slope": 0.0}),
        ("log_linear", {"slope": 1e-11}),
        ("weibull3", {"offset": 0.0}),
        ("weibull3", {"offset": 1e9, "scale": 1e6}),
        ("lognormal", {"scale": 0.01, "sigma": 0.1}),
        ("lognormal", {"scale": 500.0, "sigma": 0.4}),
        ("loglogistic", {"scale": 1e-3, "shape": 30.0}),
        ("loglogistic", {"shape": 0.5}),
    ],
)
def test_score_at_extreme_parameters(baseline, overrides, fleet):
    X, histories, systems = fleet
    model, params = case(baseline, "memories", **COEFS, **overrides)
    expected = [Twin(model, params).log_density(record) for record in systems]
    assert_allclose(known(model, params).score_samples(X, histories), expected, rtol=1e-9)


@pytest.mark.parametrize("baseline", BASELINES)
def test_score_equals_numerical_integration_of_the_intensity(baseline, delayed_fleet):
    X, histories, systems = delayed_fleet
    model, params = case(baseline, "qr_reset", **COEFS)
    twin, expected = Twin(model, params), []
    for record in systems[:5]:
        jumps = {row[0] for row in record.events + record.steps} | {record.entry, record.end}
        area = sum(
            integrate.quad(lambda t, r=record: twin.intensity(r, t), a, b, epsabs=1e-11)[0]
            for a, b in pairwise(sorted(t for t in jumps if record.entry <= t <= record.end))
        )
        failures = [time for time, event, _ in record.events if event == "failure"]
        expected.append(sum(math.log(twin.intensity(record, t)) for t in failures) - area)
    assert_allclose(known(model, params).score_samples(X, histories)[:5], expected, rtol=1e-8)


@pytest.mark.parametrize("baseline", BASELINES)
def test_close_ages_do_not_cancel(baseline):
    histories, record = one_system([7.0, 7 + 1e-6, 7 + 1e-6 + 1e-10, 7 + 1e-6 + 1.001e-10], 8.0)
    model, params = case(baseline, "ara1_ignored", repair_rho=0.3)
    residuals = known(model, params).residuals(histories)["residual"]
    assert_allclose(residuals, Twin(model, params).walk(record)[1], rtol=1e-9)


def test_short_window_at_a_great_age_does_not_cancel():
    # H is 1e18 at entry, and the window adds about 1e4.
    rows = {
        "system": 0,
        "time": [1e6, 1e6 + 2e-9, 1e6 + 4e-9],
        "event": ["entry", "failure", "end"],
    }
    frame = pd.DataFrame(rows)
    model, params = case("weibull", "minimal", scale=1.0, shape=3.0)
    expected = Twin(model, params).log_likelihood(records(frame))
    score = known(model, params).score(Histories.from_frame(frame))
    assert score == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("effects", ["ara1_ignored", "ara_inf_pooled", "memories", "qr_reset"])
@pytest.mark.parametrize("baseline", ["weibull", "log_linear", "weibull3"])
def test_features_equal_the_twin(baseline, effects, delayed_fleet):
    X, histories, systems = delayed_fleet
    model, params = case(baseline, effects, **COEFS)
    estimator, twin = known(model, params), Twin(model, params)
    features = estimator.set_output(transform="pandas").transform(X, histories=histories)
    for record, (_, row) in zip(systems, features.iterrows(), strict=True):
        logs, residuals = twin.walk(record)
        machine = twin.machine(record, record.end, just_after=True)
        expected = {
            "n_failures": len(logs),
            "expected_failures": sum(residuals),
            "martingale_residual": len(logs) - sum(residuals),
            "intensity": machine.intensity(record.end, just_after=True),
            "virtual_age": machine.age(record.end),
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("baseline", BASELINES)
def test_residuals_equal_the_twin(baseline, delayed_fleet):
    X, histories, systems = delayed_fleet
    model, params = case(baseline, "qr_by_kind", **COEFS)
    table = known(model, params).residuals(X, histories)
    for system, record in zip(histories.ids, systems, strict=True):
        *complete, censored = Twin(model, params).walk(record)[1]
        rows = table[table["system"] == system]
        failures = rows[~rows["censored"]]
        assert_array_equal(failures["time"], [r[0] for r in record.events if r[1] == "failure"])
        assert_allclose(failures["residual"], complete, rtol=1e-10)
        assert rows.loc[rows["censored"], "residual"].sum() == pytest.approx(censored)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("minimal", {}), ("ara_inf", {"repair_rho": 0.0})),
        (("perfect", {}), ("ara_inf", {"repair_rho": 1.0})),
        (("perfect", {}), ("ara1", {"repair_rho": 1.0})),
        (("perfect", {}), ("qr", {"repair_ratio": 1.0})),
        (("kijima1", {"repair_rho": 0.3}), (ARA(memory=1), {"repair_rho": 0.3})),
        (("kijima2", {"repair_rho": 0.3}), (ARA(memory=50), {"repair_rho": 0.3})),
        (
            ("qr", {"repair_ratio": 0.9}),
            (QuasiRenewal(age=ARA()), {"repair_ratio": 0.9, "repair_rho": 1.0}),
        ),
    ],
)
def test_equivalent_effects_agree(first, second):
    histories = Histories.from_times([[1.0, 2.5, 2.9, 6.0], [4.0], []], end=7.0)
    scores = [
        VirtualAgeCoxModel.from_params(WEIBULL | params, repair=repair).score_samples(histories)
        for repair, params in (first, second)
    ]
    assert_allclose(*scores, rtol=1e-12)


@pytest.mark.parametrize("effects", ["minimal", "ara_inf_pooled", "memories"])
def test_shape_one_is_a_homogeneous_poisson_process(effects, fleet):
    X, histories, _ = fleet
    model, params = case("weibull", effects, shape=1.0, coef_load=0.0, coef_heat=0.0)
    expected = -histories.n_failures * math.log(3.0) - histories.end / 3.0
    assert_allclose(known(model, params).score_samples(X, histories), expected, rtol=1e-12)


def test_score_minus_truncated_score_is_the_predictive_density():
    model, params = case("weibull", "ara1_ignored")
    histories, record = one_system([1.0, 2.5, 6.0], 7.0)
    twin, estimator = Twin(model, params), known(model, params)
    before, after = twin.machine(record, 6.0), twin.machine(record, 7.0)
    expected = math.log(before.intensity(6.0)) - before.integrate(4, 6) - after.integrate(6, 7)
    difference = estimator.score(histories) - estimator.score(histories.truncate(4.0))
    assert difference == pytest.approx(expected, rel=1e-12)
