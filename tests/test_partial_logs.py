"""Windows, downtime, retirement, rounding and counts, from the reader to the models."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import reliafit as rf
from reliafit import Histories, PowerLawProcess, VirtualAgeCoxModel, cli, read_histories
from reliafit.exceptions import DataError, DataWarning

DATA = Path(__file__).parent / "data"
COUNTS = json.loads((DATA / "reference" / "counts.json").read_text())["cases"]
RATE = {"baseline": "exponential", "repair": "minimal"}


def log(rows, **options):
    return Histories.from_frame(pd.DataFrame(rows, columns=["system", "time", "event"]), **options)


def counts():
    return Histories.from_counts(pd.read_csv(DATA / "reference" / "counts_cgd_60d.csv"))


def whole_days(seed=0, **options):
    rng = np.random.default_rng(seed)
    days = pd.to_timedelta(rng.integers(1, 1000, size=2000), "D")
    frame = pd.DataFrame(
        {"system": rng.integers(20, size=2000), "date": pd.Timestamp("2020-01-01") + days}
    )
    return Histories.from_frame(frame, in_service="2020-01-01", until="2022-09-26", **options)


PARTIAL = {
    "windows": lambda: read_histories(DATA / "cases" / "windows.csv"),
    "downtime": lambda: read_histories(DATA / "cases" / "downtime.csv"),
    "counts": counts,
    "rounded": lambda: whole_days(resolution="auto"),
}


def test_the_rate_is_per_time_observed_and_running():
    windows, downtime = PARTIAL["windows"](), PARTIAL["downtime"]()
    assert (windows.n_failures.sum(), windows.exposure.sum()) == (3, 1600)
    assert downtime.n_failures.sum() == 3
    assert (downtime.end - downtime.entry - downtime.exposure).sum() == pytest.approx(29)
    for y in windows, downtime:
        rate = 3 / y.exposure.sum()
        assert VirtualAgeCoxModel(**RATE).fit(y).log_likelihood_ == pytest.approx(
            3 * np.log(rate) - 3
        )
        assert PowerLawProcess(fixed={"shape": 1}).fit(y).params_["scale"] == pytest.approx(
            1 / rate
        )


def test_real_windows_and_downtime(reference_data):
    y = read_histories(reference_data / "logs" / "vehicle_windows.csv")
    assert (len(y), y.n_failures.sum(), len(y.windows.start)) == (10, 239, 169)
    assert y.exposure.sum() == pytest.approx(83_731, abs=0.5)
    options = {"system": ["System", "nodenum"], "time": "Prob Started", "restored": "Prob Fixed"}
    options |= {"event": None, "in_service": "unknown", "until": "log"}
    y = read_histories(reference_data / "logs" / "lanl.csv.xz", **options)
    assert (len(y), y.n_failures.sum()) == (1544, 16_417)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", PARTIAL)
def test_frames_slices_and_saved_models_keep_everything(name, tmp_path):
    y = PARTIAL[name]()
    again = Histories.from_frame(y.to_frame())
    model = VirtualAgeCoxModel(**RATE).fit(y)
    model.save(tmp_path / "model")
    loaded = rf.load_model(tmp_path / "model")
    assert loaded.result_.training.histories == model.result_.training.histories
    for other in again, y[::-1][::-1], y.truncate(y.end):
        assert_allclose(other.exposure, y.exposure)
        assert other.resolution == y.resolution
        assert_allclose(loaded.score_samples(other), model.score_samples(y))


def test_truncating_forgets_later_windows_and_restorations():
    y = log(
        [
            (1, 0, "entry"),
            (1, 10, "failure"),
            (1, 14, "restored"),
            (1, 20, "end"),
            (1, 30, "entry"),
            (1, 50, "end"),
        ]
    )
    assert [y.truncate(age).exposure[0] for age in (12, 25, 40)] == [10, 16, 26]
    assert y.truncate(12).downtime.stop.tolist() == [np.inf]


@pytest.mark.parametrize(
    "rows",
    [
        [("A", 0, "entry"), ("A", 5, "entry"), ("A", 10, "end"), ("A", 20, "end")],
        [
            ("A", 0, "entry"),
            ("A", 5, "end"),
            ("A", 7, "failure"),
            ("A", 9, "entry"),
            ("A", 20, "end"),
        ],
        [("A", 3, "restored"), ("A", 5, "failure"), ("A", 20, "end")],
    ],
    ids=["overlap", "outside", "restored first"],
)
def test_impossible_rows_are_named(rows):
    with pytest.raises(DataError, match=r"(?is)(?=.*'A')(?=.*row)"):
        log(rows)


def test_impossible_columns_are_named():
    with pytest.raises(DataError, match=r"(?is)(?=.*'A')(?=.*row)"):
        Histories.from_counts({"system": ["A"], "start": [0], "stop": [3], "count": [-1]})
    with pytest.raises(DataError, match=r"(?is)(?=.*'A')(?=.*row)"):
        Histories.from_frame({"system": ["A"], "time": [5], "up": [4]}, restored="up", until=9)


@pytest.mark.parametrize("model", [rf.MaskedSRPWeibull(2), rf.ImprovementFactorRegressor()])
@pytest.mark.parametrize("name", ["windows", "downtime", "counts"])
def test_a_model_that_cannot_names_one_that_can(model, name):
    with pytest.raises(DataError, match="VirtualAgeCoxModel"):
        model.fit(PARTIAL[name]())


@pytest.mark.parametrize("case", COUNTS)
@pytest.mark.parametrize("family", ["power law", "virtual age"])
def test_counts_agree_with_r(case, family):
    y, wanted, frailty = counts(), COUNTS[case], "gamma" if "gamma" in case else None
    model = (
        PowerLawProcess(frailty)
        if family == "power law"
        else VirtualAgeCoxModel(repair="minimal", frailty=frailty)
    )
    model.fit(y.attributes[["treat"]] if "treat" in case else None, y)
    names, rows = list(wanted["params"]), pd.read_csv(DATA / "reference" / wanted["data"])
    assert_allclose(model.params_[names], [wanted["params"][n] for n in names], rtol=1e-5)
    assert_allclose(model.stderr_[names], [wanted["se"][n] for n in names], rtol=1e-3)
    footing = special.gammaln(rows["count"] + 1) - rows["count"] * np.log(
        rows["stop"] - rows["start"]
    )
    assert model.log_likelihood_ == pytest.approx(wanted["loglik"] + footing.sum(), abs=1e-6)


def test_a_model_with_memory_warns_of_counts():
    with pytest.warns(DataWarning, match="counted by period"):
        VirtualAgeCoxModel(repair="perfect").fit(counts())


def test_the_command_reads_counts(capsys):
    assert (
        cli.main(["analyze", str(DATA / "reference" / "counts_cgd_60d.csv"), "--resamples", "19"])
        == 0
    )
    assert "76 failures" in capsys.readouterr().out


def test_whole_days_are_not_wear():
    with pytest.warns(DataWarning, match="resolution='auto'"):
        naive = VirtualAgeCoxModel(repair="perfect").fit(whole_days())
    assert naive.params_["shape"] > 1 + 3 * naive.stderr_["shape"]
    y = whole_days(resolution="auto")
    model = VirtualAgeCoxModel(repair="perfect").fit(y)
    assert y.resolution == 1
    assert abs(model.params_["shape"] - 1) < 2 * model.stderr_["shape"]
    assert_array_equal(model.score_samples(y[::-1]), model.score_samples(y)[::-1])
    assert not np.any(model.sample(like=y, random_state=0).events.time % 1)


def test_the_terminal_mean_agrees_with_r(reference_data):
    frame = pd.read_csv(reference_data / "real" / "readmission.csv")
    frame.loc[(frame["event"] == "end") & (frame["death"] == 1), "event"] = "retired"
    y = Histories.from_frame(frame[["system", "time", "event"]])
    found = rf.MeanCumulativeFunction(terminal=True).fit(y)
    assert_allclose(found.predict([365, 1825]), [0.601310, 1.380912], atol=1e-6)
    assert_allclose(found.standard_error([365, 1825]), [0.072752, 0.124241], atol=1e-6)


def test_availability_intervals_cover_the_truth():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        up, down = rng.exponential(90, (15, 40)), rng.gamma(2, 5, (15, 40))
        time = (up + down).cumsum(axis=1) - down
        seen = time < 1500
        frame = {"system": np.nonzero(seen)[0], "time": time[seen], "down": down[seen]}
        table = rf.availability(Histories.from_frame(frame, downtime="down", until=1500))
        covered.append((table["lower"] < [90, 10, 0.9]) & (table["upper"] > [90, 10, 0.9]))
    assert np.mean(covered, axis=0).min() >= 0.88  # three standard errors below 95%


def test_downtime_lowers_the_forecast_and_is_simulated():
    time = np.arange(1, 100) * 20.0 - 10
    y = Histories.from_frame({"time": time, "down": np.full(99, 10.0)}, downtime="down", until=1980)
    model = VirtualAgeCoxModel(**RATE).fit(y)
    assert model.predict(y, horizon=2000)[0] == pytest.approx(100, rel=0.02)
    assert np.diff(model.sample(like=y, random_state=0).events.time).min() >= 10
