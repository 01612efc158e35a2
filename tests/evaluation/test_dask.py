"""The same calls on a real cluster of worker processes, on loopback."""

import os

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

from reliafit import PowerLawProcess, bootstrap, goodness_of_fit, simulation_study
from reliafit.datasets import load_valve_seats
from reliafit.inference.replicates import run_replicates

Y = load_valve_seats()
MODEL = PowerLawProcess().fit(Y)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.lengthy
def test_every_tool_gives_the_results_of_one_process(client):
    def results():
        return [
            goodness_of_fit(MODEL, Y, n_resamples=30, random_state=0).replicates,
            bootstrap(MODEL, Y, kind="systems", n_resamples=30, random_state=0).params,
            simulation_study(MODEL, n_repeats=30, like=Y, random_state=0),
        ]

    with joblib.parallel_config(backend="dask"):
        remote = results()
    for there, here in zip(remote, results(), strict=True):
        assert_frame_equal(there, here, check_exact=True)


def test_the_data_is_unpacked_once_by_each_worker(client, tmp_path):
    class Task:
        def __init__(self):
            self.data = np.arange(1e6)

        def __setstate__(self, state):
            vars(self).update(state)
            with (tmp_path / str(os.getpid())).open("a") as file:
                file.write("x")

        def __call__(self, number, rng):
            return self.data[number]

    with joblib.parallel_config(backend="dask"):
        found = run_replicates(Task(), 200, np.random.default_rng(0), None, False, "")
    assert list(found.results.values()) == list(range(200))
    assert {file.read_text() for file in tmp_path.iterdir()} == {"x"}


def test_a_worker_lost_mid_run(client, tmp_path):
    home, lost = os.getpid(), tmp_path / "lost"
    settings = {"n_resamples": 80, "random_state": 0}
    expected = bootstrap(MODEL, Y, **settings).params
    fatal = expected["shape"].iloc[50]

    def dies_once(model):
        if os.getpid() != home and model.params_["shape"] == fatal and not lost.exists():
            lost.touch()
            os._exit(1)
        return 0.0

    with joblib.parallel_config(backend="dask"):
        found = bootstrap(MODEL, Y, statistic=dies_once, **settings)
    assert lost.exists()
    assert found.n_failed == 0
    assert_frame_equal(found.params, expected, check_exact=True)
