"""Time the power law models in CPU seconds, and measure the sampler's memory.

Run ``python benchmarks/power_law_speed.py``. The exit status is 1 if a target is missed. The
warranty data is read from the folder named by ``RELIAFIT_REFERENCE_DATA``, and skipped without it.
"""

import os
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from _measure import describe_machine, print_table
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from reliafit import Histories, PLPFrailtyDPM, PowerLawProcess
from reliafit.datasets import make_frailty

Row = dict[str, object]
LEAST_DRAWS_PER_SECOND = 200
GROWTH_LIMIT = 15.0  # for ten times the systems
MEMORY_LIMIT_MB = 2000
LEAST_SPEED_UP = 5


def cpu_seconds(call: Callable[[], object], repeats: int = 1) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    return statistics.median(seconds)


def mixing(cars: Histories, seed: int) -> Row:
    """Time a default fit, with its warm-up and diagnostics."""
    model = PLPFrailtyDPM(progress=False, random_state=seed)
    seconds = cpu_seconds(partial(model.fit, cars))
    ess = model.diagnostics_.loc["frailty_variance", "ess"]
    return {
        "seed": seed,
        "variance": model.params_["frailty_variance"],
        "sd": model.stderr_["frailty_variance"],
        "ess": ess,
        "seconds": seconds,
        "ess_per_second": ess / seconds,
        "met": ess / seconds >= LEAST_DRAWS_PER_SECOND,
    }


def growth() -> Row:
    """Fit 2,000 and 20,000 systems. One sweep per draw keeps the default's memory in less time."""
    model, row = PLPFrailtyDPM(thin=1, progress=False, random_state=0), {}
    for m in (2000, 20_000):
        y = make_frailty(m, expected_failures=(0.3, 0.4), random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            seconds = cpu_seconds(partial(model.fit, y))
        row[f"sweep_ms_{m}"] = 1e3 * seconds / (model.n_chains * model.n_iter_)
    ratio = row["sweep_ms_20000"] / row["sweep_ms_2000"]
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6
    met = ratio < GROWTH_LIMIT and peak_mb < MEMORY_LIMIT_MB
    return {**row, "ratio": ratio, "peak_mb": peak_mb, "met": met}


def compare() -> Row:
    """Fit 100,000 failures with both packages; reliafit's time includes its standard errors."""
    # Imported here to keep it out of the measured memory.
    from surpyval.recurrent import CrowAMSAA

    truth = PowerLawProcess.from_params({"scale": 10.0, "shape": 1.5})
    y = truth.sample(n_systems=1000, n_failures=100, random_state=0)
    failures = y.to_frame().query("event == 'failure'")
    x, i = failures["time"].to_numpy(), failures["system"].to_numpy()
    model, rival = PowerLawProcess().fit(y), CrowAMSAA.fit(x, i=i)
    ours = cpu_seconds(lambda: model.fit(y).stderr_, 21)
    theirs = cpu_seconds(lambda: CrowAMSAA.fit(x, i=i), 3)
    gap = abs(rival.params[1] - model.params_["shape"])
    return {
        "reliafit_ms": 1e3 * ours,
        "surpyval_ms": 1e3 * theirs,
        "speed_up": theirs / ours,
        "difference_in_shape": gap,
        "met": theirs / ours >= LEAST_SPEED_UP and gap < 1e-3,
    }


def main() -> int:
    """Print the tables and return the exit status."""
    print(describe_machine("surpyval"))
    PLPFrailtyDPM(random_state=0).fit(make_frailty(10, random_state=0))
    tables = []
    with threadpool_limits(limits=1):
        if folder := os.environ.get("RELIAFIT_REFERENCE_DATA"):
            cars = Histories.from_frame(pd.read_csv(Path(folder) / "real" / "warranty_cars.csv"))
            tables.append(pd.DataFrame([mixing(cars, seed) for seed in range(3)]))
        else:
            print("Warranty data skipped: RELIAFIT_REFERENCE_DATA is not set.")
        tables += [pd.DataFrame([growth()]), pd.DataFrame([compare()])]
    for table in tables:
        print_table(table)
    return int(not all(table["met"].all() for table in tables))


if __name__ == "__main__":
    sys.exit(main())
