"""Time the mean cumulative function, with its variance, beside surpyval's on 100,000 failures.

Run ``python benchmarks/descriptive_speed.py``. The exit status is 1 if the target is missed.
"""

import sys

import numpy as np
import pandas as pd
from _measure import describe_machine, median_seconds, print_table
from surpyval.recurrent import NonParametricCounting

from reliafit import MeanCumulativeFunction, PowerLawProcess

TARGET = 5


def main() -> int:
    """Print the table and return the exit status."""
    truth = PowerLawProcess.from_params({"scale": 1.0, "shape": 2.0})
    histories = truth.sample(n_systems=1000, end=10.0, random_state=0)
    log = histories.to_frame()
    x, i, c = (
        log["time"].to_numpy(),
        log["system"].to_numpy(),
        (log["event"] == "end").to_numpy(int),
    )
    ours, mcf = median_seconds(lambda: MeanCumulativeFunction().fit(histories), 9)
    theirs, rival = median_seconds(lambda: NonParametricCounting.fit(x, i=i, c=c), 3)
    ages = np.arange(1.0, 10.0)
    gap = np.abs(mcf.predict(ages) - rival.mcf(ages)).max()
    row = {"reliafit_ms": 1e3 * ours, "surpyval_ms": 1e3 * theirs, "speed_up": theirs / ours}
    print(describe_machine("surpyval"))
    print_table(pd.DataFrame([{"failures": histories.n_failures.sum(), **row, "difference": gap}]))
    return int(theirs / ours < TARGET or gap > 1e-8)


if __name__ == "__main__":
    sys.exit(main())
