"""Time this checkout beside another, such as the last release, in alternating turns.

    python benchmarks/side_by_side.py PATH_OF_THE_OTHER_CHECKOUT [WORDS_IN_THE_JOBS ...]

Each has a process of its own, with one thread. The exit status is 1 if a job is 10% slower here.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import print_table

TURNS, TURN_SECONDS = 15, 0.05


def jobs(log: Path) -> dict[str, Callable[[], object]]:
    import reliafit as rf
    from reliafit import datasets
    from reliafit.policies import Periodic

    def fleet(n_systems: int, n_failures: int) -> rf.Histories:
        return datasets.make_virtual_age(n_systems, n_failures, covariate=None, random_state=0)

    ages, plan = rf.VirtualAgeCoxModel, Periodic(2.0)
    small, large, frail = (
        fleet(50, 20),
        fleet(1000, 100),
        datasets.make_frailty(1000, random_state=0),
    )
    fitted, masked = ages().fit(small), datasets.make_masked(random_state=0)
    with_pm = ages.from_params({"scale": 2.5, "shape": 2.5, "repair_rho": 0.3, "pm_rho": 0.7})
    improved = datasets.make_improvement_factor(random_state=0)
    mixture = rf.PLPFrailtyDPM(200, 100, 1, progress=False, random_state=0)
    return {
        "virtual age fit, 50 x 20": lambda: ages().fit(small),
        "virtual age fit, 1,000 x 100": lambda: ages().fit(large),
        "score, 1,000 x 100": lambda: fitted.score(large),
        "simulation": lambda: fitted.sample(n_systems=1000, n_failures=100, random_state=0),
        "simulation with PM": lambda: with_pm.sample(
            n_systems=5000, end=20, plan=plan, random_state=0
        ),
        "test of fit": lambda: rf.goodness_of_fit(fitted, small, n_resamples=49, progress=False),
        "forecast": lambda: rf.forecast(fitted, large[:200], horizon=5, progress=False),
        "power law fit": lambda: rf.PowerLawProcess().fit(frail),
        "gamma frailty fit": lambda: rf.PowerLawProcess("gamma").fit(frail),
        "mixture frailty fit": lambda: mixture.fit(frail),
        "masked fit": lambda: rf.MaskedSRPWeibull(n_sockets=16).fit(masked),
        "improvement factor fit": lambda: rf.ImprovementFactorRegressor().fit(improved),
        "reading a million rows": lambda: rf.read_histories(log),
    }


def serve(log: Path) -> None:
    """Print the names of the jobs, then the best time of each job that is asked for."""
    warnings.simplefilter("ignore")
    if hasattr(os, "sched_setaffinity"):  # Cores can differ in speed, so both sides use one.
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    work = jobs(log)
    print("|".join(work), flush=True)
    for name in sys.stdin:
        seconds: list[float] = []
        while sum(seconds) < TURN_SECONDS:
            started = time.process_time()
            work[name.strip()]()
            seconds.append(time.process_time() - started)
        print(min(seconds), flush=True)


def main(other: str, *words: str) -> int:
    """Print the table and return the exit status."""
    from speed_reading import write

    with tempfile.TemporaryDirectory() as folder:
        write(log := Path(folder) / "log.csv", 1_000_000)
        workers = [
            subprocess.Popen(
                [sys.executable, __file__, "--serve", log],
                env=os.environ | {"PYTHONPATH": str(root), "OMP_NUM_THREADS": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for root in (Path(__file__).resolve().parents[1], Path(other).resolve())
        ]

        def turn(worker: subprocess.Popen, name: str) -> float:
            print(name, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        names, rows = [worker.stdout.readline().strip() for worker in workers][-1].split("|"), []
        for name in (name for name in names if any(word in name for word in words or [""])):
            times = np.array([[turn(worker, name) for worker in workers] for _ in range(TURNS + 1)])
            here, there = 1e3 * times[1:].min(axis=0)
            rows.append({"job": name, "here_ms": here, "there_ms": there, "ratio": here / there})
        for worker in workers:
            worker.communicate()
    print_table(table := pd.DataFrame(rows))
    return int(table["ratio"].max() > 1.1)


if __name__ == "__main__":
    sys.exit(serve(Path(sys.argv[2])) if sys.argv[1] == "--serve" else main(*sys.argv[1:]))
