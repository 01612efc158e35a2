import numpy as np
import pandas as pd
import pytest
from dated_fleets import dated
from matplotlib.dates import num2date
from matplotlib.figure import Figure

from reliafit import PowerLawProcess, VirtualAgeCoxModel, forecast, plot
from reliafit.exceptions import DataError

FLEET = dated([[10.0], [20.0, 30.0], [50.0]], [366, 100, 366], retired=[False, True, False])
RATE = PowerLawProcess.from_params({"scale": 10, "shape": 1})


@pytest.mark.parametrize(
    "horizon",
    [
        [10.0, np.nan, 30.0],
        pd.Series([10.0, 99.0, 30.0]),
        pd.Series({2: 30.0, 1: 99.0, 0: 10.0}),
        pd.Series({2: 30.0, 0: 10.0}),
    ],
)
def test_covariates_and_horizons_line_up_without_the_retired(horizon):
    model = PowerLawProcess.from_params({"scale": 10, "shape": 1, "coef_load": np.log(2)})
    found = forecast(model, pd.DataFrame({"load": [0.0, 5.0, 1.0]}), FLEET, horizon)
    assert found.systems["expected"].to_dict() == pytest.approx({0: 1.0, 2: 6.0})
    assert found.fleet["expected"] == pytest.approx(7.0)
    assert found.dates.index.tolist() == [0, 2]


def test_a_retired_fleet_has_no_forecast():
    with pytest.raises(DataError, match="retired"):
        forecast(RATE, FLEET.replace(retired=True), horizon=10)


@pytest.mark.parametrize("repair", ["minimal", "perfect"])
def test_a_retired_system_has_no_future(repair):
    model = VirtualAgeCoxModel.from_params({"scale": 10, "shape": 1}, repair=repair, pm=None)
    assert model.predict(FLEET, horizon=20) == pytest.approx([2, 0, 2], rel=0.02)
    assert model.predict_reliability(FLEET, [10])[:, 0] == pytest.approx(np.exp([-1, 0, -1]))
    for rule in ({"end": 500}, {"n_failures": 3}):
        longer = model.sample(histories=FLEET, random_state=0, **rule)
        assert longer[1] == FLEET[1]
        assert longer.end[0] > 366


def test_a_replicate_keeps_retirements_and_unknown_ages():
    twin = RATE.sample(like=FLEET.replace(age_known=False), random_state=0)
    assert twin.retired.tolist() == [False, True, False]
    assert twin.end.tolist() == [366, 100, 366]
    assert not twin.age_known


def test_a_forecast_prints_in_dates():
    year = repr(forecast(RATE, FLEET, horizon=365))
    assert "73 failures expected from 2021-01-01 until the end of 2021-12-31" in year
    assert "until 2021-03-15" in repr(forecast(RATE, FLEET, horizon="2021-03-15"))


def test_plots_show_dates_though_records_end_days_apart():
    fleet = FLEET.replace(end=[364, 100, 368])
    ax = plot.forecast(forecast(RATE, fleet, horizon=365), ax=Figure().subplots())
    assert [f"{date:%F}" for date in num2date(ax.get_xlim())] == ["2021-01-01", "2022-01-01"]
    for ax in (
        plot.timeline(fleet, ax=Figure().subplots()),
        plot.mcf(fleet, RATE, scale="calendar", ax=Figure().subplots()),
    ):
        assert ax.get_xlabel() == "Date"
        assert f"{num2date(ax.dataLim.x0):%F}" == "2020-01-01"
