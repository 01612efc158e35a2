"""Every tool gives the serial result, for every family, wherever it runs and however seeded."""

from functools import cache
from itertools import product

import joblib
import numpy as np
import pytest
from contract_support import ESTIMATORS, build, fleet
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_val_score

import reliafit
from reliafit import PLPFrailtyDPM, PowerLawProcess, VirtualAgeCoxModel
from reliafit.datasets import load_valve_seats
from reliafit.inference import replicates
from reliafit.policies import Periodic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X, Y = (part[:20] for part in fleet())
PLAN = Periodic(3.0)
SEEDS = {"number": lambda: 7, "generator": lambda: np.random.default_rng(7)}
FAMILIES = {cls.__name__: (cls, {}) for cls in ESTIMATORS} | {
    "frailty": (PowerLawProcess, {"frailty": "gamma"}),
    "bayes": (reliafit.MaskedSRP, {"method": "bayes", "n_draws": 60, "n_warmup": 60}),
}


def fit(model, n_jobs, random_state):
    if "n_jobs" in model.get_params():
        model.set_params(n_jobs=n_jobs)
    return model.fit(X, Y).params_


def parametric_bootstrap(model, **options):
    return reliafit.bootstrap(model, X, Y, n_resamples=6, **options).params


def systems_bootstrap(model, **options):
    return reliafit.bootstrap(model, X, Y, "systems", 6, **options).params


def confidence_interval(model, **options):
    return model.fit(X, Y).confidence_interval(0.5, "bootstrap", n_resamples=20, **options)


def goodness_of_fit(model, **options):
    return reliafit.goodness_of_fit(model, X, Y, 6, **options).replicates


def simulation_study(model, **options):
    return reliafit.simulation_study(model.fit(X, Y), n_repeats=6, X=X, like=Y, **options)


def forecast(model, **options):
    return reliafit.forecast(model.fit(X, Y), X, Y, 2.0, PLAN, n_paths=64, **options).systems


def optimize_pm(model, **options):
    options |= {"X": X[:1], "n_paths": 64, "n_draws": 4, "candidates": [1, 2, 4], "horizon": 8}
    return reliafit.optimize_pm(model.fit(X, Y), 5, 1, pm_effect=_pm_effect(model), **options).curve


def _pm_effect(model):
    return None if isinstance(model, WITH_PM) else "perfect"


def selector(model, **options):
    found = reliafit.ModelSelector({"a": model, "b": PowerLawProcess()}, 2, **options).fit(X, Y)
    return found.held_out_scores_


def cross_validation(model, n_jobs, random_state):
    return cross_val_score(model, X, Y, cv=2, n_jobs=n_jobs, error_score="raise")


def search(model, n_jobs, random_state):
    found = GridSearchCV(model, {"horizon": [1.0, 2.0]}, cv=2, n_jobs=n_jobs).fit(X, Y)
    return found.cv_results_["mean_test_score"]


WITH_PM = VirtualAgeCoxModel, reliafit.ImprovementFactorRegressor
TOOLS = [
    fit,
    parametric_bootstrap,
    systems_bootstrap,
    confidence_interval,
    goodness_of_fit,
    simulation_study,
    forecast,
    optimize_pm,
    selector,
    cross_validation,
    search,
]


def run(tool, family, seed, n_jobs):
    cls, settings = FAMILIES[family]
    model = build(cls, random_state=SEEDS[seed](), **settings)
    return tool(model, n_jobs=n_jobs, random_state=SEEDS[seed]())


@cache
def serial(*case):
    return run(*case, n_jobs=1)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def workers(backend, request, monkeypatch):
    monkeypatch.setattr(replicates, "_START_UP_SECONDS", 0.0)  # Even short work is sent out.
    if backend == "dask":
        request.getfixturevalue("client")
    return lambda: joblib.parallel_config(backend=backend)


def cases():
    """The default run takes each tool with each family once, through backends and seeds in turn."""
    places = list(product(["threading", "loky", "dask"], SEEDS))
    for k, (backend, seed) in enumerate(places):
        for (i, tool), (j, family) in product(enumerate(TOOLS), enumerate(FAMILIES)):
            quick = (i + j) % len(places) == k and FAMILIES[family][0] is not PLPFrailtyDPM
            name = f"{backend}-{seed}-{tool.__name__}-{family}"
            marks = () if quick or (k == 1 and tool is fit) else pytest.mark.slow
            yield pytest.param(backend, tool, family, seed, id=name, marks=marks)


@pytest.mark.parametrize(("backend", "tool", "family", "seed"), list(cases()))
def test_the_serial_result(workers, tool, family, seed):
    expected = serial(tool, family, seed)
    with workers():
        assert_array_equal(run(tool, family, seed, n_jobs=2), expected)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("backend", ["threading", "loky", "dask"])
def test_the_whole_analysis(workers, seed):
    def analysis(n_jobs):
        options = {"n_resamples": 19, "n_jobs": n_jobs, "random_state": SEEDS[seed]()}
        return reliafit.analyze(load_valve_seats(), horizon=100, **options).to_json()

    expected = analysis(1)
    with workers():
        assert analysis(2) == expected
