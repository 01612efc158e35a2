import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from reliafit import Histories, PowerLawProcess
from reliafit.evaluation._candidates import BY_CAUSE, DPM_FRAILTY, GAMMA_FRAILTY, default_candidates
from reliafit.report._evidence import Evidence
from reliafit.report._fleet import Trend, _holm, measure_heterogeneity, measure_trends
from reliafit.report._fleet_findings import heterogeneity_findings, trend_findings
from reliafit.report._repair_findings import power_law_findings


def fleet(n_systems, **counts):
    causes = np.repeat(list(counts), list(counts.values()))
    rows = np.arange(len(causes))
    time = np.random.default_rng(0).random(len(rows))
    frame = pd.DataFrame({"system": rows % n_systems, "time": time, "cause": causes})
    return Histories.from_frame(frame.sort_values("time").assign(event="failure"))


def evidence(best, parameters=None, close=True, aic=(math.nan, 0.0, 30.0)):
    models = {
        best: SimpleNamespace(causes_=("a", "b"), pm_kinds_=()),
        "perfect": SimpleNamespace(repair="perfect", pm=None, pm_kinds_=("oil",)),
        "qr": SimpleNamespace(repair="qr", pm=None, pm_kinds_=("oil",)),
    }
    table = pd.DataFrame({"aic": aic, "close": close, "error": None}, index=list(models))
    estimates = pd.DataFrame(parameters, index=["estimate", "lower", "upper"]).T
    return Evidence(table, estimates, models, 10)


@pytest.mark.parametrize(
    ("histories", "expected"),
    [
        (fleet(1, a=20, b=20), {BY_CAUSE}),
        (fleet(9, a=40), {GAMMA_FRAILTY}),
        (fleet(10, a=40, b=3), {GAMMA_FRAILTY, DPM_FRAILTY}),
        (fleet(10, a=20, b=20), {BY_CAUSE, GAMMA_FRAILTY, DPM_FRAILTY}),
        (fleet(2001, a=2001), {GAMMA_FRAILTY}),
    ],
)
def test_power_law_candidates_suit_the_log(histories, expected):
    assert {name for name in default_candidates(histories, 0) if "power law" in name} == expected


def test_frailty_drops_the_causes_before_it_drops_out():
    histories = fleet(10, a=12, b=12)
    assert default_candidates(histories, 0)[GAMMA_FRAILTY].min_cause_failures == 10
    assert default_candidates(histories, 2)[GAMMA_FRAILTY].min_cause_failures == math.inf


def test_the_seed_reaches_the_chains():
    assert default_candidates(fleet(10, a=40), 0, random_state=7)[DPM_FRAILTY].random_state == 7


def test_frequent_causes_are_tested_with_holms_adjustment():
    assert [trend.cause for trend in measure_trends(fleet(2, a=20, b=20, c=3))] == [None, "a", "b"]
    adjusted = _holm([0.04, math.nan, 0.01, 0.03])
    assert adjusted == pytest.approx([0.06, math.nan, 0.03, 0.06], nan_ok=True)


@pytest.mark.parametrize(
    ("tests", "phrase"),
    [
        ((4, 1e-4, 4, 1e-4), "Failures come more often"),
        ((-2, 0.04, -4, 1e-4), "appear to come less often"),
        ((-1, 0.3, 4, 1e-4), "may come more often"),
        ((math.nan, math.nan, 4, 1e-4), "too few repeat failures to check"),
        ((1, 0.3, 1, 0.3), "no clear trend"),
        ((math.nan,) * 4, "too few"),
    ],
)
def test_trend_sentences_follow_the_robust_test(tests, phrase):
    assert phrase in dict(trend_findings([Trend(None, 50, *tests)], has_pm=False))["Trend"]


@pytest.mark.filterwarnings("ignore:The estimate lies on a bound")
@pytest.mark.parametrize(("counts", "named"), [([3] * 9 + [30], [9]), ([3] * 9 + [6], [])])
def test_frail_systems_are_named_only_if_systems_differ(counts, named):
    h = Histories.from_times([np.linspace(1, 9, n) for n in counts], end=10)
    model = PowerLawProcess("gamma", fixed={"shape": 1.0})
    spread = measure_heterogeneity(model.fit(h), None, h)
    assert list(spread.most_frail.index) == named
    for best, doubted in [(GAMMA_FRAILTY, False), ("minimal", bool(named))]:
        found = dict(heterogeneity_findings(spread, evidence(best)))
        assert ("Most frail" in found) == bool(named)
        assert ("caution" in found["Heterogeneity"]) == doubted


def test_a_best_power_law_claims_nothing_of_repairs_or_pm():
    shapes = {"shape_a": (2, 1.5, 3), "shape_b": (0.9, 0.7, 1.1)}
    close, clear = (evidence(DPM_FRAILTY, shapes, close) for close in (True, False))
    found = dict(power_law_findings(close, close))
    assert '"a" rises with age' in found["Wear"]
    assert '"b" shows no clear change' in found["Wear"]
    assert 'assume "as good as new" are not clearly worse' in found["Repairs"]
    assert "ignores PM" in found["PM"]
    assert "not settled" not in dict(power_law_findings(clear, clear))["Repairs"]
