from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from reliafit.report._evidence import Evidence
from reliafit.report._findings import findings

WEAR = {"shape": (2.5, 2.0, 3.0)}
INFANT = {"shape": (0.6, 0.4, 0.8)}
FLAT = {"shape": (1.2, 0.9, 1.5)}
HALF = {"repair_rho": (0.5, 0.3, 0.7)}


def model(repair, baseline="weibull", pm=None):
    kinds = tuple(pm) if isinstance(pm, dict) else ("pm",) * (pm is not None)
    return SimpleNamespace(repair=repair, baseline=baseline, pm=pm, pm_kinds_=kinds)


def sentences(best, parameters, close=(), aic=(0, 5, 5)):
    models = {
        "best": best,
        "minimal": model("minimal"),
        "constant rate": model("minimal", "exponential"),
    }
    comparison = pd.DataFrame(
        {"n_params": [3, 2, 1], "aic": aic, "error": None}, index=list(models)
    ).assign(close=[name in ("best", *close) for name in models])
    table = pd.DataFrame(parameters, index=["estimate", "lower", "upper"]).T
    evidence = Evidence(comparison, table, models, n_systems=10)
    return dict(findings(evidence, evidence))


@pytest.mark.parametrize(
    ("best", "parameters", "topic", "phrase"),
    [
        (model("minimal"), WEAR, "Wear", "The failure rate rises with age"),
        (model("minimal"), FLAT, "Wear", "No clear evidence"),
        (model("minimal"), {"shape": (3.0, np.nan, np.nan)}, "Wear", "No clear evidence"),
        (model("minimal", "log_linear"), {"slope": (-2, -3, -1)}, "Wear", "falls with age"),
        (model("minimal", "exponential"), {}, "Wear", "No evidence of wear"),
        (model("perfect", "lognormal"), {}, "Wear", "peaks"),
        (model("perfect"), WEAR, "Wear", "not by itself show a long-run trend"),
        (model("ara1"), WEAR | HALF, "Repairs", "50% of the age gained since"),
        (model("ara_inf"), INFANT | HALF, "Repairs", "no benefit"),
        (model("perfect"), INFANT, "Repairs", "no benefit"),
        (model("ara_inf"), FLAT | HALF, "Repairs", "cannot be judged"),
        (model("ara1"), WEAR | {"repair_rho": (0.5, 0, 0.9)}, "Repairs", "rule out no effect."),
        (model("qr"), FLAT | {"repair_ratio": (0.9, 0.8, 0.95)}, "Repairs", "get shorter"),
        (model("qr"), WEAR | {"repair_ratio": (0.9, 0.8, 1.05)}, "Repairs", "no clear change"),
        (model("minimal", pm="perfect"), WEAR, "PM", "to age 0"),
        (
            model("minimal", pm={"oil": "ara_inf", "wash": "minimal"}),
            WEAR | {"pm_oil_rho": (0.2, 0.1, 0.3)},
            "PM",
            '"oil" removes 20%',
        ),
        (model("minimal"), WEAR | {"coef_x": (np.log(2), 0.1, 1)}, "Covariates", "per unit 2,"),
        (model("minimal"), WEAR | {"coef_x": (0.5, -0.1, 1)}, "Covariates", "No clear link"),
    ],
)
def test_sentences_follow_the_intervals(best, parameters, topic, phrase):
    assert phrase in sentences(best, parameters)[topic]


def test_close_rivals_weaken_the_claims():
    firm = sentences(model("ara1"), WEAR | HALF)
    weak = sentences(model("ara1"), WEAR | HALF, close=["minimal", "constant rate"])
    for topic, hedge in [
        ("Model", 'simpler "constant rate" or "minimal"'),
        ("Wear", "tentative"),
        ("Repairs", "not settled"),
    ]:
        assert hedge in weak[topic]
        assert hedge not in firm[topic]


def test_rivals_that_the_likelihood_rejects_are_named_but_weaken_nothing():
    firm = sentences(model("ara1"), WEAR | HALF)
    noisy = sentences(model("ara1"), WEAR | HALF, ["minimal", "constant rate"], aic=(0, 20, 60))
    assert "constant rate" in noisy["Model"]
    assert (noisy["Wear"], noisy["Repairs"]) == (firm["Wear"], firm["Repairs"])
