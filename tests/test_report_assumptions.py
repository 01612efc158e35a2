import json
import re

import numpy as np
import pandas as pd
import pytest
from dated_fleets import dated, poisson_times

import reliafit as rf
from reliafit.evaluation._candidates import has_unseen_past
from reliafit.exceptions import DataError, DataWarning
from reliafit.report._covariates import covariate_table
from reliafit.report._summary import summarize


def test_a_late_log_gets_a_forecast_of_a_year():
    fleet = dated(poisson_times(8, 20, 36_525, 37_986), 37_986, "1920-01-01", entry=36_525)
    found = rf.analyze(fleet, n_resamples=0)
    assert found.verdicts["wear"] == "none"
    assert found.data.period == "2020-01-01 to the end of 2023-12-31"
    assert "from 1 January 2024 to 31 December 2024" in dict(found.findings)["Forecast"]
    per_year = fleet.n_failures.sum() / 4
    assert found.outlook.forecast.fleet["expected"] == pytest.approx(per_year, rel=0.25)
    assert json.loads(found.to_json())["assumptions"] == found.assumptions


def test_a_moment_unseen_is_not_a_late_log():
    fleet = dated(poisson_times(8, 10, 400, 1000), 1000)
    assert not has_unseen_past(fleet.replace(entry=2))
    assert has_unseen_past(fleet.replace(entry=400))
    busy = dated(poisson_times(30, 50, 400, 1000), 1000)
    assert has_unseen_past(busy.replace(entry=[400] + [0] * 29))


def test_with_unknown_ages_a_trend_is_never_wear():
    fleet = dated(poisson_times(6, 30, 0, 1000, power=2.5), 1000, age_known=False)
    costs = {"failure_cost": 5, "pm_cost": 1, "pm_effect": "perfect"}
    found = rf.analyze(fleet, n_resamples=19, **costs)
    assert (found.verdicts["wear"], found.verdicts["calendar_change"]) == ("none", True)
    assert re.search("rate (has risen|rose)", found.headline[0].text)
    assert found.advice is None
    assert not re.search(r"(?i)\b(wear|ageing)\b", repr(found))


def test_a_few_failures_as_the_log_opens_are_no_trend():
    # The gaps read the same in both directions, so they have no trend. The systems fail in step,
    # which in a larger fleet would be evidence of a change at a date.
    times = [np.cumsum([0.01, 150, 90, 120 + i, 200, 120 + i, 90, 150]) for i in range(12)]
    found = rf.analyze(dated(times, 1000, age_known=False), n_resamples=0)
    assert not found.verdicts["calendar_change"]


def test_the_period_of_a_log_of_whole_days_starts_with_its_first_row():
    fleet = dated([[0.5, 9.5]], 10.5, "2023-01-12T12:00", age_known=False)
    assert summarize(fleet, "", (), None).period == "2023-01-13 to the end of 2023-01-22"


@pytest.mark.parametrize("model", [rf.VirtualAgeCoxModel(repair="ara1"), rf.MaskedSRPWeibull(4)])
def test_a_model_with_memory_warns_of_unknown_ages(model):
    fleet = dated(poisson_times(4, 4, 0, 100), 100, age_known=False)
    rf.VirtualAgeCoxModel(repair="minimal").fit(fleet)
    with pytest.warns(DataWarning, match="ages are unknown"):
        model.fit(fleet)


def test_a_retired_system_is_not_one_to_look_at():
    times = poisson_times(1, 60, 0, 500) + poisson_times(1, 60, 0, 1000)
    times += poisson_times(6, 5, 0, 1000)
    fleet = dated(times, [500] + [1000] * 7, retired=np.arange(8) == 0, age_known=False)
    found = rf.analyze(fleet, n_resamples=0)
    assert found.heterogeneity.most_frail.index.tolist() == [1]
    assert 0 not in found.outlook.forecast.systems.index
    assert "the 7 systems in service" in dict(found.findings)["Forecast"]
    assert "1 retired" in repr(found)
    assert rf.analyze(fleet.replace(retired=True), n_resamples=0).outlook is None


def test_a_forecast_far_from_the_recent_rate_is_explained():
    fleet = dated(poisson_times(6, 40, 0, 1000, power=4), 1000)
    text = dict(rf.analyze(fleet, horizon=300, n_resamples=0).findings)["Forecast"]
    recent = np.sum(fleet.events.time > 700)
    assert f"last 300 days would give {round(recent, -1)}; the forecast is higher because" in text
    assert "rises with age" in text


def test_a_date_is_a_covariate_in_years():
    built = pd.DataFrame({"built": pd.to_datetime(["2004-01-01", "2000-01-01"])})
    table = covariate_table(dated([[1.0], [2.0]], 5, attributes=built), ["built"])
    assert table.to_dict("list") == {"built (years after 2000-01-01)": [4.0, 0.0]}


def test_a_covariate_that_changes_is_refused_with_the_odd_cell():
    note = "Column 'site' differs in row 7 of system 'A'."
    fleet = dated([[1.0], [2.0]], 5, ignored_columns=["site"], reading=["Other.", note])
    with pytest.raises(DataError, match=rf"with_covariates\. {note}"):
        covariate_table(fleet, ["site"])


def test_reader_options_need_a_file():
    with pytest.raises(ValueError, match="until="):
        rf.analyze(dated([[1.0], [2.0]], 5), until="2024-01-01")
