"""The runner under every bootstrap and study."""

import os
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest

from reliafit.exceptions import FitWarning, SimulationError
from reliafit.inference import replicates


def run(task, n, n_jobs=None, progress=False, seed=0):
    return replicates.run_replicates(task, n, np.random.default_rng(seed), n_jobs, progress, "Work")


def draw(number, rng):
    return rng.random(), os.getpid()


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_results_do_not_depend_on_the_backend(backend, monkeypatch):
    monkeypatch.setattr(replicates, "_START_UP_SECONDS", 0.0)

    def task(number, rng):
        return rng.random(), os.getpid()

    with joblib.parallel_config(backend=backend):
        values, processes = zip(*run(task, 50, 2).results.values(), strict=True)
    assert list(values) == [value for value, _ in run(task, 50).results.values()]
    assert len(set(values)) == 50
    assert (len(set(processes)) > 1) == (backend != "threading")


def test_a_longer_run_extends_a_shorter_one_and_the_seed_matters():
    short = run(draw, 5).results
    assert short.items() <= run(draw, 9).results.items()
    assert short != run(draw, 5, seed=1).results


def test_short_work_starts_no_process():
    assert {process for _, process in run(draw, 50, 2).results.values()} == {os.getpid()}


def test_failures_are_counted_and_reported():
    with pytest.warns(FitWarning, match="4 of 12 replicates failed.*ZeroDivisionError"):
        found = run(lambda number, rng: 1 / (number % 3), 12)
    assert list(found.errors) == [0, 3, 6, 9]
    assert len(found.results) == 8
    with pytest.raises(SimulationError, match="3 of 3 replicates failed"):
        run(lambda number, rng: 1 / 0, 3)


def test_the_progress_bar(capsys):
    run(draw, 7)
    assert not capsys.readouterr().err
    run(draw, 7, progress=True)
    assert "Work" in capsys.readouterr().err


INTERRUPTED = """
import os, pathlib, sys, time
import numpy as np
from reliafit.inference.replicates import run_replicates

def task(number, rng, folder=sys.argv[1]):
    pathlib.Path(folder, str(os.getpid())).touch()
    time.sleep(0.05)

try:
    run_replicates(task, 100_000, np.random.default_rng(0), 2, False, "")
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.lengthy
def test_ctrl_c_stops_the_workers(tmp_path):
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command = [sys.executable, "-c", handler + INTERRUPTED, str(tmp_path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as parent:
        try:
            while len(list(tmp_path.iterdir())) < 3 and parent.poll() is None:
                time.sleep(0.1)
            parent.send_signal(signal.SIGINT)
            assert parent.communicate(timeout=120)[0] == "stopped\n"
        finally:
            parent.kill()
    for file in tmp_path.iterdir():
        with pytest.raises(ProcessLookupError):
            os.kill(int(file.name), 0)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_stages_give_what_one_task_does_and_a_failed_replicate_skips_the_rest(n_jobs):
    def second(number, value):
        return value / (number % 7 != 3)

    stages = [lambda number, rng: rng.random(), second, lambda number, value: -value]
    with joblib.parallel_config(backend="threading"), pytest.warns(FitWarning, match="7 of 50"):
        found = run(replicates.Stages(stages), 50, n_jobs)
    expected = {k: -value for k, (value, _) in run(draw, 50).results.items() if k % 7 != 3}
    assert found.results == expected
    assert all(reason.startswith("ZeroDivisionError") for reason in found.errors.values())
