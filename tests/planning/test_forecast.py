"""Forecasts against closed forms, the renewal equation and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from contract_support import WITH_OWN_MODEL, build, fleet
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from reliafit import Histories, MaskedSRPWeibull, PowerLawProcess, VirtualAgeCoxModel, forecast
from reliafit.exceptions import DataWarning, FitWarning
from reliafit.policies import Periodic

WEIBULL = {"scale": 2.0, "shape": 2.5}
RECORDS = Histories.from_times([[1.0, 2.5], [], [0.5]], end=[3.0, 1.0, 2.0])
NEW = Histories.from_times([[]], end=0.0)


def renewal_function(end, n=2000):
    """Solve M(t) = F(t) + integral of F(t - s) dM(s) by the midpoint rule."""
    cdf, step = stats.weibull_min(WEIBULL["shape"], scale=WEIBULL["scale"]).cdf, end / n
    half, rises = cdf((np.arange(n) + 0.5) * step), np.zeros(n)
    for k in range(n):
        rises[k] = (cdf((k + 1) * step) + rises[:k] @ (half[k:0:-1] - 1)) / (1 - half[0])
    return rises.cumsum()


@pytest.mark.parametrize(
    "model",
    [
        PowerLawProcess.from_params(WEIBULL),
        VirtualAgeCoxModel.from_params(WEIBULL, repair="minimal"),
    ],
)
def test_a_poisson_model_has_poisson_counts(model):
    found = forecast(model, RECORDS, horizon=2.0, n_paths=20_000)
    means = ((RECORDS.end + 2) / 2) ** 2.5 - (RECORDS.end / 2) ** 2.5
    assert_allclose(found.systems["expected"], means)
    assert_allclose(found.systems["p_failure"], -np.expm1(-means))
    total = stats.poisson(means.sum())
    assert found.paths["all"].var() == pytest.approx(total.var(), rel=0.04)
    assert_allclose(found.fleet, [means.sum(), *total.interval(0.9)], atol=1)
    assert_allclose(found.systems[["lower", "upper"]].T, stats.poisson.interval(0.9, means), atol=1)
    assert found.spares(0.99) == pytest.approx(total.ppf(0.99), abs=1)
    halfway = ((RECORDS.end + 1) / 2) ** 2.5 - (RECORDS.end / 2) ** 2.5
    assert found.curve.loc[1.0, "expected"] == pytest.approx(halfway.sum())


@pytest.mark.parametrize(
    ("model", "sockets"),
    [
        (VirtualAgeCoxModel.from_params(WEIBULL, repair="perfect"), 1),
        (MaskedSRPWeibull.from_params(WEIBULL, n_sockets=3), 3),
    ],
)
def test_perfect_repair_gives_the_renewal_function(model, sockets):
    curve = forecast(model, NEW, horizon=8.0).curve["expected"]
    # Two errors of a plain mean over 4,096 paths; the count's standard deviation is under 1.
    assert_allclose(curve.iloc[1:] / sockets, renewal_function(8.0)[99::100], atol=2 / 4096**0.5)


def test_pm_and_future_covariates_by_hand():
    model = VirtualAgeCoxModel.from_params(
        WEIBULL | {"coef_x": np.log(3)}, repair="minimal", pm="perfect", time_covariates=["x"]
    )
    y = NEW.with_covariates(pd.DataFrame({"time": [0.0], "x": [0.0]}))
    hotter = pd.DataFrame({"time": [0.0, 4.0], "x": [0.0, 1.0]})
    for covariates, expected in (None, 3), (hotter, 1 + 1 + 3):
        found = forecast(model, y, horizon=6.0, plan=Periodic(2.0), covariates=covariates)
        assert found.fleet["expected"] == pytest.approx(expected)


def test_causes_add_up():
    rates = {"scale_a": 1.0, "shape_a": 1.0, "scale_b": 0.25, "shape_b": 1.0}
    found = forecast(PowerLawProcess.from_params(rates), RECORDS, horizon=2.0, n_paths=8000)
    assert found.causes["expected"].to_dict() == pytest.approx({"a": 6, "b": 24})
    assert_array_equal(found.paths["a"] + found.paths["b"], found.paths["all"])
    assert found.spares(0.9, "b") == pytest.approx(stats.poisson(24).ppf(0.9), abs=1)


def test_the_fleet_shares_the_error_of_the_parameters():
    y = Histories.from_times([[0.5]] * 100 + [[]] * 100, end=1.0)
    found = forecast(PowerLawProcess(fixed={"shape": 1}).fit(y), y, horizon=1.0, n_paths=8000)
    # Poisson noise, and as much again from a rate that rests on 100 failures.
    assert found.paths["all"].var() == pytest.approx(200, rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_back_test_covers():
    truth = VirtualAgeCoxModel.from_params(WEIBULL | {"repair_rho": 0.5})
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(80):
        y = truth.sample(n_systems=10, end=15.0, random_state=rng)
        past = y.truncate(8.0)
        found = forecast(VirtualAgeCoxModel().fit(past), past, horizon=7.0, n_paths=256).fleet
        covered += found["lower"] <= (y.n_failures - past.n_failures).sum() <= found["upper"]
    assert stats.binomtest(covered, 80, 0.9).pvalue > 0.001


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("cls", WITH_OWN_MODEL, ids=lambda cls: cls.__name__)
def test_every_model_agrees_with_its_predictions(cls):
    X, y = fleet()
    pipeline, ahead = make_pipeline(StandardScaler(), build(cls)).fit(X, y), {"horizon": 2.0}
    X, y, ahead["plan"] = X[:6], y[:6], Periodic(3.0)
    found = forecast(pipeline, X, y, n_paths=128, **ahead)
    assert_allclose(found.systems["expected"], pipeline.predict(X, histories=y, **ahead))
    assert found.fleet["lower"] < found.fleet["expected"] < found.fleet["upper"]


def test_threads_do_not_change_the_result():
    model = VirtualAgeCoxModel.from_params(WEIBULL, repair="perfect")
    y = model.sample(n_systems=300, end=2.0, random_state=0)
    one, two = (forecast(model, y, horizon=1.0, n_jobs=n).systems for n in (1, 2))
    assert_frame_equal(one, two)


def test_explosion_is_not_averaged_away():
    model = VirtualAgeCoxModel.from_params(WEIBULL | {"repair_ratio": 0.5}, repair="qr")
    with pytest.warns(FitWarning, match="ever faster"):
        found = forecast(model, NEW, horizon=3.5)
    assert 0.3 < found.exploded < 0.7  # the gaps add up to 3.55 on average
    assert found.fleet["expected"] == found.fleet["upper"] == np.inf
    assert np.isfinite(found.fleet["lower"])


def test_a_forecast_in_dates():
    log = {"system": list("aabb"), "date": ["2024-01-11", "2024-03-01", "2024-02-01", "2024-03-01"]}
    log |= {"event": ["failure", "end"] * 2, "installed": ["2024-01-01"] * 2 + ["2024-01-21"] * 2}
    y, model = Histories.from_frame(log), PowerLawProcess.from_params({"scale": 10, "shape": 1})
    found = forecast(model, y, horizon="2024-03-31")
    assert found.fleet["expected"] == pytest.approx(6)
    assert found.curve["date"].iloc[[0, -1]].tolist() == list(
        pd.to_datetime(["2024-03-01", "2024-03-31"])
    )
    with pytest.raises(ValueError, match="later date"):
        forecast(model, y, horizon="2024-02-01")
    with pytest.raises(ValueError, match="no dates"):
        forecast(model, RECORDS, horizon="2024-02-01")


def test_bad_requests():
    y = fleet()[1]
    model = VirtualAgeCoxModel().fit(y)
    with pytest.raises(ValueError, match="horizon"):
        forecast(model, y, horizon=-1.0, plan=[])
    with pytest.raises(ValueError, match="overhaul"):
        forecast(model, y, horizon=1.0, plan=Periodic(1.0, kind="overhaul"))
    with pytest.warns(DataWarning, match="far beyond the data"):
        found = forecast(model, y[:1], horizon=30.0, plan=[])
    with pytest.raises(ValueError, match="service_level"):
        found.spares(95)


def test_a_series_of_horizons_goes_by_its_ids():
    model = PowerLawProcess.from_params({"scale": 100, "shape": 2})
    h = Histories.from_times([[10], [20]], end=[50, 200])
    horizon = pd.Series([100, 10], index=[1, 0])
    assert_allclose(forecast(model, h, horizon=horizon).systems["expected"], [0.11, 5.0])
    assert_allclose(model.predict(h, horizon=horizon), [0.11, 5.0])
    assert h.truncate(horizon).end.tolist() == [10, 100]


def test_a_plan_that_the_model_ignores_is_warned_of():
    with pytest.warns(DataWarning, match="plan has no effect"):
        forecast(PowerLawProcess.from_params(WEIBULL), RECORDS, horizon=1, plan=Periodic(0.5))
