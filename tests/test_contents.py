"""Awkward and bad contents, for every estimator and every tool."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from contract_support import ESTIMATORS, build, fleet_table
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.exceptions import ConvergenceWarning

import reliafit
from reliafit import Histories, PowerLawProcess, VirtualAgeCoxModel
from reliafit.exceptions import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOG = fleet_table().query("system < 24")


# Each subject takes (X, y), and returns numbers that no unit should change.
def estimator(cls, X, y):
    model = build(cls).fit(X, y)
    limits = model.confidence_interval().drop(model.params_.filter(like="coef_").index)
    assert (limits["lower"] >= 0).all()
    assert (limits.filter(regex="rho|age_mean", axis=0) <= 1).all(axis=None)
    score = model.score(X, y) + y.n_failures.mean() * np.log(y.end.max())
    return [score, model.residuals(X, y)["residual"].sum()]


def selector(X, y):
    candidates = {"ages": VirtualAgeCoxModel(), "power law": PowerLawProcess()}
    return reliafit.ModelSelector(candidates, cv=2).fit(X, y).results_["cv_diff"]


def goodness_of_fit(X, y):
    return reliafit.goodness_of_fit(VirtualAgeCoxModel(), X, y, 3, random_state=0).statistics


def bootstrap(X, y):
    return reliafit.bootstrap(PowerLawProcess(), X, y, "systems", 3, random_state=0).params["shape"]


def simulation_study(X, y):
    truth = PowerLawProcess().fit(X, y)
    return reliafit.simulation_study(truth, None, 2, X=X, like=y, random_state=0).loc[
        "shape", ["mse"]
    ]


def forecast(X, y):
    return reliafit.forecast(PowerLawProcess().fit(X, y), X, y, y.end.max() / 4, n_paths=16).fleet[
        :1
    ]


def optimize_pm(X, y):
    model = VirtualAgeCoxModel(repair="minimal", pm="perfect").fit(X, y)
    return [y.end.max() / reliafit.optimize_pm(model, 5, 1, n_draws=0).interval]


def mcf(X, y):
    return reliafit.MeanCumulativeFunction().fit(y).predict([y.end.max() / 2])


def trend_test(X, y):
    return [reliafit.trend_test(y).statistic]


TOOLS = [selector, goodness_of_fit, bootstrap, simulation_study, forecast, optimize_pm]
DESCRIPTIVE = [mcf, trend_test]
SUBJECTS = {cls.__name__: partial(estimator, cls) for cls in ESTIMATORS}
SUBJECTS |= {tool.__name__: tool for tool in TOOLS + DESCRIPTIVE}
# A chain's path changes with rounding, so its results agree only within their Monte Carlo error.
TOLERANCE = {"PLPFrailtyDPM": 0.05}


def run(name, log=LOG, covariates=lambda X: X, paths=None):
    y = Histories.from_frame(log)
    y = y if paths is None else y.with_covariates(paths)
    found = np.asarray(SUBJECTS[name](covariates(y.attributes[["load"]]), y), dtype=float)
    assert np.isfinite(found).all()
    return found


def same(name, **changes):
    assert_allclose(run(name, **changes), run(name), rtol=TOLERANCE.get(name, 1e-3), atol=1e-6)


def plus(*rows):
    return pd.concat([LOG, pd.DataFrame(rows, columns=list(LOG)[:3])], ignore_index=True)


def shuffled_rows(name):
    log = LOG.sample(frac=1, random_state=0)
    before = log.copy()
    assert_allclose(run(name, log), run(name), rtol=1e-12)
    assert_frame_equal(log, before)


def gaps_for_ages(name):
    log = LOG.query("event == 'failure'")
    gaps = log["time"] - log.groupby("system")["time"].shift(fill_value=0)
    with pytest.warns(DataWarning, match="look like gaps"):
        run(
            name,
            pd.concat([log.assign(time=gaps), LOG.query("event == 'pm'")]).sort_values(
                "system", kind="stable"
            ),
        )


def ties_and_odd_endings(name):
    end = LOG.query("system == 2")["time"].max()
    log = plus((0, 2.0, "failure"), (0, 2.0, "failure"), (2, end, "failure"))
    run(
        name,
        log.query("not (system == 3 and event == 'failure' or system == 4 and event == 'end')"),
    )


def tiny_times(name):
    same(name, log=LOG.assign(time=LOG["time"] * 1e-9))


def huge_times(name):
    same(name, log=LOG.assign(time=LOG["time"] * 1e9))


def epoch_seconds(name):
    same(name, covariates=lambda X: 1.7e9 + 3e7 * X)


def bad_rows(name):
    rows = [(5, time, "failure") for time in (-1, np.nan, np.inf, 99)] + [(5, 99, "end")]
    for row in rows:
        with pytest.raises(DataError, match=r"Row \d+, system 5"):
            run(name, plus(row))


def failure_at_age_zero(name):
    if name == "mcf":
        assert run(name, plus((17, 0.0, "failure"))) == pytest.approx(run(name) + 1 / 24)
    elif name == "trend_test":
        run(name, plus((17, 0.0, "failure")))
    else:
        with pytest.raises(ValueError, match=r"ystem 17.*age 0"):
            run(name, plus((17, 0.0, "failure")))


def missing_cause(name):
    with pytest.warns(DataWarning, match="'unknown'"):
        y = Histories.from_frame(LOG.assign(cause=np.where(LOG["system"] % 2, "wear", None)))
    assert y.causes == ("unknown", "wear")
    with warnings.catch_warnings(action="ignore"):
        if name in ("bootstrap", "simulation_study"):  # their parameters are named by cause
            assert "shape_unknown" in PowerLawProcess().fit(y).params_
        else:
            assert np.isfinite(SUBJECTS[name](None, y)).all()


def no_failures(name):
    if name == "mcf":
        assert run(name, LOG.query("event != 'failure'")) == 0
    else:
        with pytest.raises(ValueError, match="failures"):
            run(name, LOG.query("event != 'failure'"))


def too_few_failures(name):
    log = LOG.drop(LOG.query("event == 'failure'").index[1:])
    with pytest.raises(ValueError, match="failures"):
        run(name, log)


def missing_values_or_text(name):
    for bad in (np.nan, "high"):
        with pytest.raises(ValueError, match="pressure"):
            run(name, covariates=lambda X, bad=bad: X.assign(pressure=[bad, *range(len(X) - 1)]))


def redundant_covariates(name):
    with pytest.warns(UserWarning, match="copy.*one"):
        same(name, covariates=lambda X: X.assign(copy=2 * X["load"], one=1.0))


def sensors(name):
    paths = pd.DataFrame({"time": [0, 4, 50], "heat": [0, 1, 9]})
    assert_allclose(run(name, paths=paths), run(name, paths=paths[:2]), rtol=1e-6)
    with pytest.raises(DataError, match=r"system 0 start at 4.*fill="):
        run(name, paths=paths[1:])


FOR_ALL = [shuffled_rows, gaps_for_ages, ties_and_odd_endings, tiny_times, huge_times, bad_rows]
FOR_ALL += [failure_at_age_zero, missing_cause, no_failures, sensors]
FOR_MODELS = [epoch_seconds, too_few_failures, missing_values_or_text, redundant_covariates]


@pytest.mark.parametrize(
    ("name", "case"),
    [
        (name, case)
        for name, subject in SUBJECTS.items()
        for case in FOR_ALL + FOR_MODELS * (subject not in DESCRIPTIVE)
    ],
)
def test_contents(name, case):
    case(name)


@pytest.mark.parametrize("cls", ESTIMATORS, ids=lambda cls: cls.__name__)
def test_a_simulation_stops_at_its_cap(cls):
    model = build(cls).fit(Histories.from_frame(LOG))
    with pytest.raises(reliafit.exceptions.SimulationError, match="max_events=50"):
        model.sample(n_systems=9, end=1e6, plan=[], max_events=50)


@pytest.mark.parametrize("cls", ESTIMATORS, ids=lambda cls: cls.__name__)
def test_a_likelihood_without_a_maximum_is_never_passed_in_silence(cls):
    y = Histories.from_frame(
        {
            "system": [*range(9)] * 2,
            "time": [1.0] * 9 + [2.0] * 9,
            "event": ["pm"] * 9 + ["failure"] * 9,
        }
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            converged = build(cls).fit(y).converged_
        except DataError:
            return
    assert any(issubclass(each.category, ConvergenceWarning) for each in caught) != converged
    assert caught
