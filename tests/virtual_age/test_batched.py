"""The fast paths of the simulator give the general simulator's paths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from reliafit import VirtualAgeCoxModel
from reliafit.baselines import Spline
from reliafit.models.virtual_age import _simulate
from reliafit.policies import AtTimes, Periodic

WEIBULL = {"scale": 2.0, "shape": 2.5}
MODELS = {
    "ara_inf": (WEIBULL | {"repair_rho": 0.6}, {}),
    "ara1": (WEIBULL | {"repair_rho": 0.6}, {"repair": "ara1"}),
    "minimal": ({"scale": 2.0, "shape": 0.6}, {"repair": "minimal"}),
    "perfect": (WEIBULL, {"repair": "perfect"}),
    "offset": (WEIBULL | {"offset": 1.0, "repair_rho": 0.3}, {"baseline": "weibull3"}),
    "lognormal": ({"scale": 1.0, "sigma": 0.5, "repair_rho": 0.5}, {"baseline": "lognormal"}),
    "spline": (
        {"rate": 0.5, "shape_0": 0.7, "shape_1": 2.5, "repair_rho": 0.5},
        {"baseline": Spline([1.0])},
    ),
    "dying out": ({"rate": 2.0, "slope": -1.0}, {"baseline": "log_linear", "repair": "minimal"}),
}


def both_ways(monkeypatch, call, name="simulate_batched"):
    used, fast_path = [], getattr(_simulate, name)
    monkeypatch.setattr(_simulate, name, lambda *a: used.append(1) or fast_path(*a))
    quick = call()
    assert used
    monkeypatch.setattr(_simulate, name, None)
    return quick, call()


def assert_same(quick, general):
    assert_array_equal(quick.events.offsets, general.events.offsets)
    assert_array_equal(quick.events.kind, general.events.kind)
    assert_allclose(quick.events.time, general.events.time, rtol=1e-11)


@pytest.mark.parametrize("name", MODELS)
def test_samples_agree(name, monkeypatch):
    params, settings = MODELS[name]
    model = VirtualAgeCoxModel.from_params(params | {"coef_x": 1.0}, **settings)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=250)})
    rules = {"end": rng.choice([0.0, 5.0, 60.0], 250), "n_failures": rng.choice([0, 3, 300], 250)}
    assert_same(*both_ways(monkeypatch, lambda: model.sample(X, **rules, random_state=1)))


@pytest.mark.parametrize("repair", ["ara1", "ara_inf"])
def test_predictions_after_a_past_with_pm_agree(repair, monkeypatch):
    params = WEIBULL | {"repair_rho": 0.4, "pm_rho": 0.7}
    model = VirtualAgeCoxModel.from_params(params, repair=repair)
    past = model.sample(n_systems=5, end=7.0, plan=Periodic(2.0), random_state=0)
    found = both_ways(monkeypatch, lambda: model.predict(past, horizon=40.0, plan=[], n_paths=128))
    assert_allclose(*found, rtol=1e-12)


def test_the_general_simulator_takes_over_at_a_long_path(monkeypatch):
    model = VirtualAgeCoxModel.from_params(WEIBULL | {"repair_rho": 0.6})
    counts = np.where(np.arange(300) == 200, 5000, 4)
    quick, general = both_ways(monkeypatch, lambda: model.sample(n_failures=counts, random_state=0))
    assert_array_equal(quick.n_failures, counts)
    assert_same(quick, general)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "plan",
    [
        Periodic(1.5, "a"),
        AtTimes([0.0, 2.0, 7.0, 9.5, 20.0], "b"),
        [Periodic(3.0, "a"), Periodic(1.0, "c"), AtTimes([9.0], "b")],
    ],
    ids=["periodic", "listed", "several"],
)
def test_samples_with_pm_and_frailty_agree(name, plan, monkeypatch):
    params, settings = MODELS[name]
    params = params | {"pm_a_rho": 0.7, "pm_b_rho": 0.4, "frailty_variance": 0.3}
    pm = {"a": "ara_inf", "b": "ara1", "c": "minimal"}
    model = VirtualAgeCoxModel.from_params(params, pm=pm, frailty="gamma", **settings)
    past = model.sample(end=np.linspace(0.0, 7.0, 200), plan=[], random_state=0)
    stops = {"end": np.resize([7.0, 20.0], 200)} | (
        {} if isinstance(plan, list) else {"n_failures": 9}
    )

    def call():
        sample = model.sample(histories=past, plan=plan, **stops, random_state=1)
        return sample, model.predict(past[::40], horizon=9.0, plan=plan, n_paths=64)

    quick, general = both_ways(monkeypatch, call, "simulate_batched_pm")
    assert_same(quick[0], general[0])
    assert_allclose(quick[1], general[1], rtol=1e-12)
