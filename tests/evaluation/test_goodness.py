"""Tests of fit: their statistics, level and power."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from contract_support import WITH_OWN_MODEL, build, fleet
from joblib import parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from reliafit import Histories, PowerLawProcess, VirtualAgeCoxModel, goodness_of_fit
from reliafit.base._binding import fleet_for
from reliafit.base._replicates import Replicator
from reliafit.datasets import make_frailty, make_virtual_age
from reliafit.evaluation._distances import distances, kaplan_meier
from reliafit.evaluation._goodness import _combined_pvalue
from reliafit.exceptions import DataWarning
from reliafit.policies import AtTimes, Periodic

X, Y = fleet()
UNIT_RATE = PowerLawProcess.from_params({"scale": 1.0, "shape": 1.0})
AGES = VirtualAgeCoxModel.from_params({"scale": 1, "shape": 2.5, "repair_rho": 0.5, "pm_rho": 0.7})


def test_censored_distances_equal_quadrature_of_scipys_kaplan_meier():
    rng = np.random.default_rng(0)
    residuals, censored = rng.exponential(size=25), rng.random(25) < 0.3
    u = -np.expm1(-residuals)
    cdf = stats.ecdf(stats.CensoredData.right_censored(u, censored)).cdf.evaluate

    def integral(weight):
        return integrate.quad(
            lambda x: (cdf(x) - x) ** 2 * weight(x), 0, u.max(), points=u, limit=500
        )[0]

    ks = max(np.abs(cdf(side) - u).max() for side in (u, u - 1e-13))
    expected = [5 * ks, 25 * integral(lambda x: 1), 25 * integral(lambda x: 1 / (x * (1 - x)))]
    parts = np.sort(residuals[~censored]), np.sort(residuals[censored])
    assert_allclose(distances(*kaplan_meier(*parts)), expected, rtol=1e-7)


def test_known_parameters_give_the_textbook_test():
    gaps = np.random.default_rng(1).exponential(1.2, 40)
    found = goodness_of_fit(UNIT_RATE, Histories.from_gaps(gaps), random_state=0)
    textbook, ages = stats.kstest(gaps, "expon"), gaps.cumsum()
    assert found.statistics["ks"] == pytest.approx(textbook.statistic * 40**0.5)
    assert abs(found.pvalues["ks"] - textbook.pvalue) < 4 * found.pvalue_errors["ks"] < 0.07
    supremum = np.abs([np.arange(40) - ages, np.arange(1, 41) - ages]).max()
    assert found.statistics["martingale"] == pytest.approx(supremum / 40**0.5)
    exceeding = (found.replicates >= found.statistics).sum()
    assert_allclose(found.pvalues, (1 + exceeding) / 1000)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("rule", [{"end": 5.0}, {"n_failures": 8}], ids=str)
def test_p_values_are_uniform_under_the_truth(rule):
    rng, plan, n = np.random.default_rng(0), Periodic(1.5), 60
    fleets = (AGES.sample(n_systems=10, plan=plan, random_state=rng, **rule) for _ in range(n))
    found = [goodness_of_fit(clone(AGES), y, n_resamples=9, random_state=rng) for y in fleets]
    # Uniform on 0.1, ..., 1.
    assert_allclose(np.mean([f.pvalues for f in found], axis=0), 0.55, atol=3.5 * 0.287 / n**0.5)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (
            VirtualAgeCoxModel(repair="minimal"),
            make_virtual_age(rho=0.5, covariate=None, random_state=0),
        ),
        (
            VirtualAgeCoxModel(repair="perfect"),
            make_virtual_age(rho=0.5, covariate=None, random_state=0),
        ),
        (PowerLawProcess(), make_frailty(100, shape=1, expected_failures=5, random_state=0)),
    ],
    ids=["minimal", "perfect", "no frailty"],
)
def test_a_wrong_model_is_rejected(model, y):
    assert goodness_of_fit(model, y, n_resamples=39, random_state=0).pvalues["ad"] <= 0.05


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("cls", WITH_OWN_MODEL, ids=lambda cls: cls.__name__)
def test_every_model_works_in_a_pipeline_and_in_threads(cls):
    pipeline = make_pipeline(StandardScaler(), build(cls)).fit(X[:25], Y[:25])
    settings = {"n_resamples": 4, "random_state": 0}
    found = goodness_of_fit(pipeline, X[:25], Y[:25], **settings)
    with parallel_config(backend="threading", n_jobs=2):
        direct = goodness_of_fit(pipeline[-1], pipeline[0].transform(X[:25]), Y[:25], **settings)
    assert found.n_failed == 0
    assert (found.replicates > 0).all(axis=None)
    assert_frame_equal(found.replicates, direct.replicates)


def test_a_warm_refit_equals_a_fit_from_scratch():
    y = make_virtual_age(30, 10, covariate=None, random_state=0)
    model, rng = VirtualAgeCoxModel().fit(y), np.random.default_rng(0)
    replicator = Replicator.of(model, model.result_.training, None)
    for replicate in (replicator.draw(rng) for _ in range(30)):
        cold = VirtualAgeCoxModel().fit(replicate.histories)
        assert_allclose(replicator.refit(replicate).params_, cold.params_, rtol=1e-4)


def test_pm_goes_on_after_the_record():
    y = AGES.sample(n_systems=10, n_failures=6, plan=Periodic(1.0), random_state=0)
    replicate = Replicator.of(AGES, fleet_for(AGES, None, y), None).draw(np.random.default_rng(1))
    pm = replicate.histories.to_frame().query("event == 'pm'").groupby("system").size()
    assert (replicate.histories.end > y.end + 1).any()
    assert_allclose(pm, np.floor(replicate.histories.end))

    uneven = AGES.sample(n_systems=10, n_failures=6, plan=AtTimes([0.5, 0.7, 2]), random_state=0)
    with pytest.warns(DataWarning, match="not periodic.*plan="):
        goodness_of_fit(AGES, uneven, n_resamples=2)


def test_doubtful_inputs_warn():
    tied = Histories.from_times([[1, 1, 2, 2, 3], [1, 2, 2]], end=4)
    with pytest.warns(DataWarning, match="3 of 8 failures are tied"):
        goodness_of_fit(UNIT_RATE, tied, n_resamples=2)
    with pytest.warns(DataWarning, match="fitted to other data"):
        goodness_of_fit(PowerLawProcess().fit(Y[:30]), Y[30:], n_resamples=2)
    with pytest.raises(ValueError, match="n_resamples"):
        goodness_of_fit(UNIT_RATE, Y, n_resamples=0)


def test_the_martingale_gap_of_a_large_fleet_is_near_the_exact_supremum():
    model = PowerLawProcess.from_params({"scale": 1, "shape": 3})
    y = model.sample(n_systems=20_000, end=2, random_state=0)
    ages = np.sort(y.events.time)
    gaps = np.arange(len(ages)) - len(y) * ages**3
    exact = max(np.abs([gaps, gaps + 1]).max(), abs(len(ages) - 8 * len(y))) / len(ages) ** 0.5
    found = goodness_of_fit(model, y, n_resamples=1).statistics["martingale"]
    # Between 16 ages, a Brownian motion strays by about 1/4.
    assert exact - 0.5 < found <= exact + 1e-9


def test_the_combined_p_value_is_uniform_over_exchangeable_rows():
    table = pd.DataFrame(np.random.default_rng(0).gamma(2.0, size=(20, 4)))
    turns = [table.iloc[np.roll(np.arange(20), k)] for k in range(20)]
    found = [
        _combined_pvalue(each.values, each.rank(ascending=False).values / 20) for each in turns
    ]
    assert sorted(found) == pytest.approx(np.arange(1, 21) / 20)


@pytest.mark.parametrize("settings", [{}, {"frailty": "gamma"}, {"fixed": {"shape": 2.0}}])
def test_the_quick_refit_is_the_full_one(settings, monkeypatch):
    y = make_virtual_age(20, 10, random_state=0)
    X = y.attributes
    model = VirtualAgeCoxModel(**settings).fit(X, y)
    with mock.patch("reliafit.base._replicates.fit_result", side_effect=AssertionError):
        quick = goodness_of_fit(model, X, y, 9, random_state=0)
    monkeypatch.setattr(VirtualAgeCoxModel, "_keeps_space", False)
    full = goodness_of_fit(model, X, y, 9, random_state=0)
    assert quick.n_failed == 0
    np.testing.assert_allclose(quick.replicates, full.replicates, rtol=1e-4)
