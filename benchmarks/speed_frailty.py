"""Measure the frailty sampler's mixing on the warranty data, and its memory on a large fleet."""

import sys
import warnings

import pandas as pd
from _measure import median_seconds, peak_mb, print_table, reference_file

from reliafit import Histories, PLPFrailtyDPM, read_histories
from reliafit.datasets import make_frailty

LEAST_DRAWS_PER_SECOND = 200
MEMORY_LIMIT_MB = 2000


def mixing(cars: Histories, seed: int) -> dict[str, float]:
    """Time a default fit, with its warm-up and diagnostics."""
    seconds, model = median_seconds(lambda: PLPFrailtyDPM(random_state=seed).fit(cars), 1)
    ess = model.diagnostics_.loc["frailty_variance", "ess"]
    variance = model.params_["frailty_variance"]
    return {"seed": seed, "variance": variance, "seconds": seconds, "ess_a_second": ess / seconds}


def main() -> int:
    """Print the tables and return the exit status."""
    warnings.simplefilter("ignore")
    # One sweep per draw takes the default's memory in less time.
    y = make_frailty(20_000, expected_failures=(0.3, 0.4), random_state=0)
    PLPFrailtyDPM(thin=1, random_state=0).fit(y)
    print(f"Peak memory at 20,000 systems: {(peak := peak_mb()):.0f} MB")
    cars = read_histories(reference_file("warranty_cars"))
    print_table(table := pd.DataFrame([mixing(cars, seed) for seed in range(3)]))
    return int(peak > MEMORY_LIMIT_MB or table["ess_a_second"].min() < LEAST_DRAWS_PER_SECOND)


if __name__ == "__main__":
    sys.exit(main())
