"""Measure what a second core gains in a test of fit, on a short run and on a long one."""

import sys
import time

import pandas as pd
from _measure import print_table

from reliafit import VirtualAgeCoxModel, goodness_of_fit
from reliafit.datasets import make_virtual_age

TARGETS = {199: 0.8, 29_999: 1.6}


def main() -> int:
    """Print the table and return the exit status."""
    y = make_virtual_age(50, 20, covariate=None, random_state=0)
    model = VirtualAgeCoxModel().fit(y)

    def seconds(n: int, n_jobs: int) -> float:
        start = time.perf_counter()
        goodness_of_fit(model, y, n_resamples=n, n_jobs=n_jobs, random_state=0)
        return time.perf_counter() - start

    seconds(9, 1)
    rows = [(n, seconds(n, 1), seconds(n, 2), target) for n, target in TARGETS.items()]
    table = pd.DataFrame(rows, columns=["replicates", "one_core_s", "two_cores_s", "target"])
    table["speed_up"] = table["one_core_s"] / table["two_cores_s"]
    print_table(table)
    return int((table["speed_up"] < table["target"]).any())


if __name__ == "__main__":
    sys.exit(main())
