"""The forecaster, back-tests, PM that continues, and forecasts of cost and downtime."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dated_fleets import dated, poisson_times
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import reliafit as rf
from reliafit import FleetForecaster, Histories, VirtualAgeCoxModel, backtest, forecast, plot
from reliafit.exceptions import DataError, DataWarning, FitWarning
from reliafit.policies import Periodic

RATE = VirtualAgeCoxModel("exponential", "minimal")
RENEWED = VirtualAgeCoxModel.from_params({"scale": 45, "shape": 3}, repair="minimal", pm="perfect")
pytestmark = pytest.mark.filterwarnings("ignore:The estimate lies on a bound")


def changing(factor, n=40, seed=0):
    """Thin a rate of 0.06 by a function of the system and the day."""
    rng = np.random.default_rng(seed)
    drawn = poisson_times(n, 60, 0, 1000, seed=seed)
    return dated([t[rng.random(len(t)) < factor(i, t)] for i, t in enumerate(drawn)], 1000)


@cache
def fallen():
    y = changing(lambda i, t: np.where(t < 700, 1.0, 0.3))
    return y, FleetForecaster({"rate": RATE}).fit(y)


def test_a_rate_that_has_fallen_is_followed():
    y, forecaster = fallen()
    found = forecast(forecaster, y, horizon=100)
    assert found.fleet["expected"] == pytest.approx(72, rel=0.2)
    assert found.systems["expected"].sum() == pytest.approx(found.fleet["expected"])
    assert found.fleet["expected"] == pytest.approx(found.paths["all"].median(), abs=1)
    assert forecaster.drift_.min() > 0.99
    assert forecaster.weights_.sum() == pytest.approx(1)


def test_the_drift_falls_away_where_the_model_is_right():
    y = changing(lambda i, t: 1.0)
    forecaster = FleetForecaster({"rate": RATE}).fit(y)
    assert forecaster.drift_.max() < 0.5
    assert_allclose(forecaster.predict(y, horizon=100), RATE.fit(y).predict(y, horizon=100), 0.05)


def test_a_lemon_that_was_fixed_is_forgiven():
    y = changing(lambda i, t: np.where((i < 10) == (t < 600), 1.0, 0.15), n=20)
    expected = FleetForecaster({"rate": RATE}).fit(y).predict(y, horizon=100)
    assert y.n_failures[10:].mean() < y.n_failures[:10].mean()
    assert expected[10:].mean() > expected.mean() > expected[:10].max()


def test_drift_multiplies_the_intensity_and_not_the_count():
    model = VirtualAgeCoxModel.from_params({"scale": 1, "shape": 2}, repair="perfect")
    past = rf.base._binding.one_system(model, None)
    spec = model.process_.spec(past, [], [500.0]).changed(n_paths=2)
    factors = np.array([1.0, 4.0])
    factors.setflags(write=False)
    counts = np.diff(model.process_.simulate(spec.changed(factors=factors)).offsets)
    assert counts == pytest.approx(np.array([500, 1000]) / special.gamma(1.5), rel=0.07)


def test_it_is_cloned_saved_and_the_same_on_any_workers(tmp_path):
    y, forecaster = fallen()
    forecaster.save(tmp_path / "f.reliafit")
    loaded = rf.load_model(tmp_path / "f.reliafit")
    for other in loaded, clone(loaded).set_params(n_jobs=2).fit(y):
        assert_array_equal(other.predict(y), forecaster.predict(y))
        pd.testing.assert_frame_equal(other.backtest_.table, forecaster.backtest_.table)
    assert forecaster.predict(y[:5]).sum() == pytest.approx(
        forecaster.predict(y)[:5].sum(), rel=0.15
    )


def test_covariates_pipelines_late_entry_and_retirement():
    y = changing(lambda i, t: (t > 200) * (1.0 if i % 2 else 0.25), n=20)
    y = y.replace(entry=200.0, retired=np.arange(20) == 0)
    X = pd.DataFrame({"load": np.arange(20) % 2})
    inner = FleetForecaster({"scaled": make_pipeline(StandardScaler(), RATE)})
    for model in make_pipeline(StandardScaler(), FleetForecaster()), inner:
        found = forecast(model.fit(X, y), X, y, horizon=100).systems["expected"]
        assert list(found.index) == list(range(1, 20))
        assert found[1::2].mean() == pytest.approx(1.5, rel=0.25)
        assert found[::2].mean() == pytest.approx(6, rel=0.25)
    assert inner.predict(X)[1] > 2 * inner.predict(X)[0] > 0  # new systems


def test_a_model_that_explodes_or_fails_loses_its_weight():
    y, forecaster = fallen()
    wild = VirtualAgeCoxModel("exponential", "qr", fixed={"repair_ratio": 0.5, "scale": 50.0})
    models = {"rate": RATE, "wild": wild, "causes": VirtualAgeCoxModel(by_cause=True)}
    with pytest.warns(FitWarning, match="has no weight"):
        mixed = FleetForecaster(models).fit(y)
    assert mixed.weights_[["wild", "causes"]].tolist() == [0, 0]
    assert len(mixed.notes_) == 2
    assert mixed.predict(y).sum() == pytest.approx(forecaster.predict(y).sum(), rel=0.1)


def test_a_short_log_and_a_far_horizon_are_warned_of():
    y = Histories.from_times([[3.0, 8.0, 9.5], [7.0, 9.0], []], end=10)
    with pytest.warns(FitWarning, match="too short to back-test"):
        forecaster = FleetForecaster().fit(y)
    assert forecaster.backtest_ is None
    with pytest.warns(DataWarning, match="far beyond the data"):
        forecaster.predict(y, horizon=50)
    with pytest.raises(DataError, match="shorter"):
        backtest(RATE, y, horizon=50)


def test_the_scores_by_hand():
    y = changing(lambda i, t: 0.2 + 0.02 * i)
    found = backtest(RATE, y)
    counts = np.array([np.histogram(r.failure_times, 20, (0, 1000))[0] for r in y])
    assert list(found.table.index) == list(
        pd.Timestamp("2020-01-01") + pd.to_timedelta(range(500, 1000, 100), "D")
    )
    row, seen, r = found.table.iloc[0], counts[:, 10:12].sum(axis=1), counts[:, 5:10].sum(axis=1)
    k = r.mean() ** 2 / max(r.var() - r.mean(), r.mean() / 1000)
    plain = 0.4 * r.mean() * (r + k) / (r.mean() + k)
    d = np.sqrt(
        np.mean(np.diff(np.log(counts[:, :10].sum(axis=0).reshape(5, 2).sum(axis=1) + 0.5)) ** 2)
    )
    assert row["observed"] == seen.sum()
    assert row["plain_upper"] == pytest.approx(plain.sum() * np.exp(1.645 * d), rel=1e-4)
    assert row["plain_deviance"] == pytest.approx(2 * special.kl_div(seen, plain).mean())
    assert row["deviance"] == pytest.approx(
        2 * special.kl_div(seen, counts[:, :10].mean() * 2).mean()
    )
    assert found.deviance_ratio > 1  # A constant rate misses how the systems differ.
    assert len(plot.backtest(found, ax=Figure().subplots()).get_legend_handles_labels()[1]) == 4


@pytest.mark.lengthy
def test_nothing_after_a_cut_off_reaches_its_forecast():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(1, 1000, 400), "D")
    log = pd.DataFrame({"system": rng.integers(8, size=400), "date": days, "event": "failure"})
    log["cause"] = rng.choice(["a", "b"], 400)
    late = log["date"] > "2021-06-01"
    other = log[~late | (log["system"] > 2)].copy()
    other.loc[late, "cause"] = "Alpha"
    other.loc[late, "date"] += pd.Timedelta(hours=7)
    other.loc[1000] = [0, pd.Timestamp("2021-06-10"), "retired", None]
    other.loc[1001] = [5, pd.Timestamp("2021-06-10"), "pm", None]
    options = {"in_service": "2020-01-01", "until": "2022-09-26", "resolution": "auto"}
    first, second = (
        backtest(FleetForecaster(), Histories.from_frame(each, **options), n_origins=2).table
        for each in (log, other)
    )
    columns = ["expected", "lower", "upper", "plain_expected", "plain_upper"]
    assert_array_equal(first[columns].iloc[0], second[columns].iloc[0])
    assert first["expected"].iloc[1] != second["expected"].iloc[1]


def test_records_that_stop_at_a_failure_are_cut_at_a_common_age():
    y = RENEWED.sample(n_systems=20, n_failures=10, random_state=0)
    assert (backtest(rf.PowerLawProcess(), y).table.index > 0).all()


def test_monthly_pm_goes_on():
    y = rf.read_histories(Path(__file__).parents[1] / "data" / "cases" / "monthly_pm.csv")
    model = VirtualAgeCoxModel(repair="minimal", pm="perfect").fit(y)
    for each in model, FleetForecaster().fit(y):
        found = forecast(each, y, horizon=200, plan="continue").fleet
        assert found["lower"] < 18 < found["upper"] < 50


def test_pm_continues_by_the_calendar_and_by_age_kind_by_kind():
    rows = []
    for system, start in enumerate(pd.date_range("2020-01-10", periods=6, freq="47D")):
        rows += [
            (system, start, day, "pm", "oil")
            for day in pd.date_range(start, "2021-12-15", freq="MS")
        ]
        rows += [
            (system, start, day, "pm", "wash")
            for day in pd.date_range(start, "2021-12-15", freq=f"{50 + system}D")[1:]
        ]
    frame = pd.DataFrame(rows, columns=["system", "in_service", "date", "event", "kind"])
    y = Histories.from_frame(frame, until="2021-12-15")
    for plan in "continue", ["continue", Periodic(10.0, "wash")]:
        future = RENEWED.sample(histories=y, end=y.end + 365, plan=plan, random_state=0).to_frame()
        for system, own in future[future["time"] > y.end[future["system"]]].groupby("system"):
            oil, wash = (own.loc[own["kind"] == kind, "time"] for kind in ("oil", "wash"))
            dates = y.calendar.in_service[system] + pd.to_timedelta(oil, "D").round("s")
            assert list(dates) == list(pd.date_range("2022-01-01", periods=12, freq="MS"))
            assert_allclose(np.diff(wash), 50 + system if plan == "continue" else 10)


def test_another_plan_changes_the_forecast():
    y = RENEWED.sample(n_systems=20, end=600.0, plan=Periodic(40.0), random_state=0)
    forecaster = FleetForecaster().fit(y)
    assert forecaster.predict(y, horizon=120).sum() == pytest.approx(60 * (40 / 45) ** 3, rel=0.2)
    assert forecaster.predict(y, horizon=120, plan=Periodic(20.0)).sum() == pytest.approx(
        120 * (20 / 45) ** 3, rel=0.4
    )


@pytest.mark.parametrize("model", [rf.PowerLawProcess(), FleetForecaster()], ids=str)
def test_cost_downtime_and_causes_are_coherent(model):
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(0, 1000, (10, 60)), axis=1).ravel()
    log = pd.DataFrame({"system": np.arange(600) // 60, "time": time, "down": 0.001})
    log["cause"] = rng.choice(["seal", "motor"], 600, p=[0.8, 0.2])
    log["cost"] = np.where(log["cause"] == "seal", 10.0, 500.0)
    y = Histories.from_frame(log, downtime="down", until=1000)
    found = forecast(model.fit(y), y, horizon=100)
    assert_array_equal(found.paths["all"], found.paths["seal"] + found.paths["motor"])
    assert found.causes["expected"].sum() == pytest.approx(found.fleet["expected"])
    costs = found.paths @ pd.Series({"all": 0, "seal": 10, "motor": 500})
    assert found.cost["expected"] == pytest.approx(
        found.causes["expected"] @ pd.Series({"seal": 10, "motor": 500})
    )
    assert found.cost["upper"] == pytest.approx(
        costs.quantile(0.95, interpolation="higher"), rel=0.01
    )
    assert_allclose(found.downtime, 0.001 * found.fleet, rtol=1e-6)
    assert forecast(RATE.fit(fallen()[0]), fallen()[0]).cost is None


def test_score_takes_weights_as_a_model_does():
    y = rf.datasets.load_valve_seats()
    forecaster = FleetForecaster([rf.PowerLawProcess()]).fit(y)
    first = pd.Series(np.arange(len(y)) == 0, y.ids, dtype=float)
    found = forecaster.score(y, sample_weight=first[::-1])
    assert found == pytest.approx(forecaster.score_samples(y)[0])
    with pytest.raises(ValueError, match="negative"):
        forecaster.score(y, sample_weight=-first)
