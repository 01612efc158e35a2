"""The Andersen-Gill model against R, a plain twin and closed forms."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from reliafit import AndersenGill, Histories, MeanCumulativeFunction, forecast
from reliafit.baselines import Piecewise
from reliafit.datasets import load_valve_seats
from reliafit.exceptions import FitWarning

REFERENCE = Path(__file__).parent / "data" / "reference"
CASES = json.loads((REFERENCE / "andersen_gill.json").read_text())["cases"]


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_r_survival(request, name, timed):
    case, folder = CASES[name], REFERENCE
    if name.startswith("readmission"):  # Its covariates change with time.
        folder, timed = request.getfixturevalue("reference_data") / "reference", True
    rows, columns, ties = pd.read_csv(folder / case["data"]), case["covariates"], case["ties"]
    y = Histories.from_intervals(rows, system="id", covariates=columns if timed else ())
    X = None if timed else rows.groupby("id")[columns].first()
    model, names = AndersenGill(ties).fit(X, y), [f"coef_{column}" for column in columns]
    found = {"coef": model.params_, "se_robust": model.stderr_, "se_naive": model.naive_stderr_}
    for key, values in found.items():
        assert_allclose(values[names], [case[key][column] for column in columns], rtol=1e-5)
    assert model.partial_log_likelihood_ == pytest.approx(case["loglik"], abs=1e-5)
    assert_allclose(
        model.cumulative_baseline(case["times"]), case["cumulative_baseline_breslow"], 1e-5
    )


def late_and_tied():
    """Start/stop rows with delayed entry, many ties and a covariate that changes."""
    rng, rows = np.random.default_rng(0), []
    for system in range(30):
        load, ages = rng.normal(), np.sort(rng.choice(25, 6, replace=False))
        for k in range(5):
            rows.append((system, *ages[k : k + 2], int(rng.random() < 0.6), load, rng.normal()))
    rows = pd.DataFrame(rows, columns=["system", "start", "stop", "event", "load", "heat"])
    y = Histories.from_intervals(rows, covariates=["heat"])
    return rows, rows.groupby("system")[["load"]].first(), y


def twin(rows, coefs, ties):
    start, stop, event = rows[["start", "stop", "event"]].to_numpy().T
    risk, total = np.exp(rows[["load", "heat"]].to_numpy() @ coefs), 0.0
    for age in np.unique(stop[event == 1]):
        failing, at_risk = risk[(stop == age) & (event == 1)], risk[(start < age) & (age <= stop)]
        gone = np.arange(len(failing)) / len(failing) * (ties == "efron")
        total += np.log(failing / (at_risk.sum() - gone * failing.sum())).sum()
    return total


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_twin_peaks_at_the_estimate_and_falls_to_the_profile_limits(ties):
    rows, X, y = late_and_tied()
    model = AndersenGill(ties).fit(X, y)
    assert model.partial_log_likelihood_ == pytest.approx(twin(rows, model.coef_, ties))
    for move in 1e-5 * np.eye(2):
        assert (
            abs(twin(rows, model.coef_ + move, ties) - twin(rows, model.coef_ - move, ties)) < 1e-9
        )
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X, y).sum())
    limit = model.confidence_interval(method="profile").loc["coef_heat", "upper"]
    held = AndersenGill(ties, fixed={"coef_heat": limit}).fit(X, y)
    drop = model.partial_log_likelihood_ - twin(rows, held.coef_, ties)
    assert 2 * drop == pytest.approx(stats.chi2(1).ppf(0.95), rel=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_huge_risk_that_leaves_does_not_spoil_the_sums():
    rows, X, _ = late_and_tied()
    rows.loc[rows["stop"].idxmax(), "heat"] = 40.0
    y = Histories.from_intervals(rows, covariates=["heat"])
    model = AndersenGill(fixed={"coef_load": 0.0, "coef_heat": 1.0}).fit(X, y)
    assert model.partial_log_likelihood_ == pytest.approx(twin(rows, [0.0, 1.0], "efron"), rel=1e-9)


def test_without_covariates_the_baseline_is_the_mean_cumulative_function():
    y, ages = load_valve_seats(), [0.0, 200.0, 400.0, 653.0]
    expected = MeanCumulativeFunction().fit(y).predict(ages)
    assert_allclose(AndersenGill().fit(y).cumulative_baseline(ages), expected)


def test_a_constant_rate_has_the_closed_form_errors():
    """Two groups with one length of record: the log rate of each is that of a sample mean."""
    rng, group = np.random.default_rng(0), np.arange(60) % 2
    counts = rng.poisson(5 * (1 + group) * rng.gamma(2, 0.5, 60))
    y = Histories.from_times([np.sort(rng.uniform(0, 8, n)) for n in counts], end=8.0)
    model = AndersenGill(baseline=Piecewise([4.0]), fixed={"ratio_1": 1.0}).fit(group[:, None], y)
    plain, scale = counts[group == 0], model.params_["scale"]
    assert scale == pytest.approx(8 / plain.mean())
    assert model.stderr_["scale"] / scale == pytest.approx(plain.std() / plain.mean() / 30**0.5)
    assert model.naive_stderr_["scale"] / scale == pytest.approx(plain.sum() ** -0.5)


def test_simulation_follows_the_knots_and_the_covariate():
    params = {"scale": 0.5, "ratio_1": 3.0, "knot_1": 4.0, "coef_heat": np.log(2)}
    model = AndersenGill.from_params(params, time_covariates=["heat"])
    heat = pd.DataFrame({"time": [0.0, 1.0, 3.0], "heat": [0.0, 1.0, -1.0]})
    ages, cumulative = [0, 1, 2, 3, 4], np.cumsum([0, 2, 4, 12, 3])
    assert_allclose(model.predict(None, horizon=4.0, covariates=heat), 21.0)
    assert_allclose(model.cumulative_baseline([1.0, 3.0]), [2.0, 10.0])
    y = model.sample(n_systems=500, end=4.0, covariates=heat, random_state=0)
    assert abs(y.n_failures.mean() - 21) < 4 * np.sqrt(21 / 500)
    assert stats.kstest(np.interp(y.events.time, ages, cumulative) / 21, "uniform").pvalue > 1e-3


@pytest.mark.filterwarnings("ignore:The horizon reaches")
def test_a_forecast_includes_the_error_of_the_baseline():
    y = load_valve_seats()
    model = AndersenGill().fit(y)
    for draw in model.result_.draw(8, np.random.default_rng(0)):
        assert draw["knot_1"] * draw["scale"] == pytest.approx(model.baseline_.knots[0], rel=1e-6)
    fitted, known = (
        forecast(each, y, horizon=2000.0, random_state=0).fleet
        for each in (model, AndersenGill.from_params(model.params_))
    )
    assert fitted["upper"] - fitted["lower"] > 2 * (known["upper"] - known["lower"])


def test_what_the_data_cannot_tell_is_warned_of():
    y = load_valve_seats()
    shared = y.with_covariates(pd.DataFrame({"time": [0.0, 300.0], "heat": [0.1, 0.7]}))
    with pytest.warns(FitWarning, match="coef_heat.*not identified"):
        assert AndersenGill().fit(shared).coef_ == 0
    with pytest.warns(FitWarning, match="coef_x0.*not identified"):
        AndersenGill().fit((y.n_failures > 0)[:, None] * 1.0, y)
    with pytest.warns(FitWarning, match="naive"):
        alone = AndersenGill().fit(Histories.from_times(np.arange(1.0, 30.0) ** 0.5, end=6.0))
    assert_allclose(alone.stderr_, alone.naive_stderr_)


@pytest.mark.parametrize(
    "settings", [{"ties": "exact"}, {"baseline": "weibull"}, {"fixed": {"knot_1": 1.0}}]
)
def test_bad_settings(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        AndersenGill(**settings).fit(load_valve_seats())
