"""The Dirichlet process frailty on real data and known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from power_law import twin

from reliafit import Histories, PLPFrailtyDPM, PowerLawProcess
from reliafit.datasets import make_frailty
from reliafit.exceptions import DataError


def test_warranty_cars(reference_data):
    y = Histories.from_frame(pd.read_csv(reference_data / "real" / "warranty_cars.csv"))
    model = PLPFrailtyDPM(random_state=0).fit(y)
    table_3 = [
        [0.300, 0.035, 0.236, 0.372],
        [0.409, 0.044, 0.327, 0.500],
        [0.698, 0.067, 0.574, 0.835],
        [0.173, 0.020, 0.136, 0.214],
        [0.198, 0.021, 0.159, 0.242],
        [0.253, 0.024, 0.208, 0.302],
    ]
    found = pd.concat([model.params_, model.stderr_, model.confidence_interval()], axis=1)
    assert_allclose(found[:6], table_3, atol=1e-3)
    assert model.params_["frailty_variance"] == pytest.approx(1.66, abs=0.1)
    assert model.stderr_["frailty_variance"] == pytest.approx(0.44, abs=0.05)
    assert_allclose(model.frailty_.loc[[1, 17, 26, 161], "mean"], [2.45, 5, 7.9, 11], rtol=0.06)
    assert model.converged_
    assert np.isnan(model.aic_)
    assert list(model.diagnostics_) == ["rhat", "ess", "geweke"]


def test_recovers_the_truth_from_unequal_windows():
    rng, m = np.random.default_rng(0), 200
    z, end, x = rng.gamma(2, 0.5, m), rng.uniform(3, 20, m), rng.normal(1, 1, m)
    z, entry = z / z.mean(), end * rng.choice([0, 0.4], m)
    scale, shape = np.array([4, 7]), np.array([0.7, 1.6])
    records = twin.draw(rng, z, scale, shape, end, entry, x, 0.5)
    model = PLPFrailtyDPM(400, 100, 2, random_state=0)
    model.fit(twin.covariate(records), twin.histories(records))
    truth = np.array([*shape, *(end.max() / scale) ** shape, z.var(ddof=1), 0.5])
    assert np.all(np.abs(model.params_ - truth) < 3.5 * model.stderr_)
    assert np.all(model.stderr_ < 0.2 * truth)
    assert np.mean((model.frailty_["lower"] < z) & (z < model.frailty_["upper"])) > 0.88


def test_two_groups_score_better_than_under_a_gamma_frailty():
    rng = np.random.default_rng(0)
    train, test = (
        twin.histories(
            twin.draw(rng, np.tile([0.2, 1.8], 75), [2], [1.3], rng.uniform(10, 20, 150)), "a"
        )
        for _ in range(2)
    )
    model = PLPFrailtyDPM(500, 100, 2, random_state=0).fit(train)
    gain = model.score_samples(test) - PowerLawProcess("gamma").fit(train).score_samples(test)
    assert gain.mean() > 3 * gain.std() / np.sqrt(len(gain))
    low, between, high = model.frailty_density([0.2, 0.8, 1.8])
    assert between < min(low, high) / 3
    z = np.geomspace(1e-6, 50, 3000)
    density = model.frailty_density(z)
    assert_allclose([np.trapezoid(density, z), np.trapezoid(z * density, z)], 1, atol=2e-3)


@pytest.mark.parametrize("closed_form", [True, False])
def test_held_parameters_leave_the_others_their_gammas(closed_form):
    y = make_frailty(10, random_state=0)
    fixed = {"shape_1": 1.0, "expected_failures_2": 11.0}
    free = PLPFrailtyDPM(random_state=0).fit(y)
    model = PLPFrailtyDPM(closed_form=closed_form, fixed=fixed, random_state=0).fit(y)
    assert model.params_[list(fixed)].to_dict() == pytest.approx(fixed)
    rest = ["shape_2", "expected_failures_1", "frailty_variance"]
    assert np.all((model.params_ - free.params_)[rest].abs() < 0.12 * free.stderr_[rest])


@pytest.mark.parametrize(
    "settings",
    [
        {"n_draws": 1},
        {"thin": 0},
        {"zeta": -1},
        {"precision_prior": (0, 1)},
        {"mean_prior": (0, 1, 2)},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        PLPFrailtyDPM(**settings).fit(make_frailty(5, random_state=0))


def test_what_the_model_cannot_do_is_refused():
    with pytest.raises(DataError, match="PowerLawProcess"):
        PLPFrailtyDPM().fit(Histories.from_times([1, 2, 3], end=4))
    with pytest.raises(ValueError, match="cannot be fixed"):
        PLPFrailtyDPM(fixed={"frailty_variance": 1}).fit(make_frailty(5, random_state=0))
    with pytest.raises(ValueError, match="no finite set"):
        PLPFrailtyDPM.from_params({"shape": 1})
