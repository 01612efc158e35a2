import math

import numpy as np
import pandas as pd
import pytest

from reliafit import Histories
from reliafit.evaluation._candidates import BY_CAUSE, DPM_FRAILTY, GAMMA_FRAILTY, default_candidates
from reliafit.report._fleet import _holm, measure_trends


def fleet(n_systems, **counts):
    causes = np.repeat(list(counts), list(counts.values()))
    rows = np.arange(len(causes))
    time = np.random.default_rng(0).random(len(rows))
    frame = pd.DataFrame({"system": rows % n_systems, "time": time, "cause": causes})
    return Histories.from_frame(frame.sort_values("time").assign(event="failure"))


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
