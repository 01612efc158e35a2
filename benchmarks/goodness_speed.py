"""Time a replicate of the test of fit beside surpyval's, and the gain from a second core.

Run ``python benchmarks/goodness_speed.py`` on an idle machine. The exit status is 1 if a target is
missed.
"""

import sys
import time

import pandas as pd
from _measure import describe_machine, median_seconds, print_table
from _surpyval import fit_ara

from reliafit import VirtualAgeCoxModel, goodness_of_fit
from reliafit.datasets import make_virtual_age


def main() -> int:
    """Print both tables and return the exit status."""
    print(describe_machine("surpyval"))
    y = make_virtual_age(50, 20, covariate=None, random_state=0)
    model, rival = VirtualAgeCoxModel().fit(y), fit_ara(y)()
    goodness_of_fit(model, y, n_resamples=9)
    rival.cramer_von_mises(n_boot=1, random_state=0)
    ours = median_seconds(lambda: goodness_of_fit(model, y, n_resamples=499), 5)[0] / 499
    theirs = median_seconds(lambda: rival.cramer_von_mises(n_boot=10, random_state=0), 3)[0] / 10
    single = {"reliafit_ms": 1e3 * ours, "surpyval_ms": 1e3 * theirs, "speed_up": theirs / ours}
    print_table(pd.DataFrame([single]))

    def seconds(n: int, n_jobs: int) -> float:
        start = time.perf_counter()
        goodness_of_fit(model, y, n_resamples=n, n_jobs=n_jobs, random_state=0)
        return time.perf_counter() - start

    rows = [(n, seconds(n, 1), seconds(n, 2), target) for n, target in ((199, 0.8), (29_999, 1.6))]
    table = pd.DataFrame(rows, columns=["replicates", "one_core_s", "two_cores_s", "target"])
    table["speed_up"] = table["one_core_s"] / table["two_cores_s"]
    print_table(table)
    return int(single["speed_up"] < 100 or (table["speed_up"] < table["target"]).any())


if __name__ == "__main__":
    sys.exit(main())
