"""Fit each family to a fleet and to one ten times as large.

Memory is the peak of what the fit allocates, which tracemalloc sees for numpy and numba alike.
"""

import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from _families import Family, families
from _measure import median_seconds, print_table
from sklearn.base import clone

SYSTEMS = {
    "virtual age": 10_000,
    "power law": 10_000,
    "gamma frailty": 10_000,
    "masked": 1000,
    "mixture frailty": 2000,
    "improvement factor": 300,
}
MOST_GROWTH = dict.fromkeys(SYSTEMS, 15) | {"improvement factor": 12}


def measure(family: Family, n_systems: int) -> np.ndarray:
    y = family.draw(np.random.default_rng(0), n_systems=n_systems)
    clone(family.truth).fit(y[:100])
    seconds = median_seconds(lambda: clone(family.truth).fit(y), 3)[0]
    tracemalloc.start()
    clone(family.truth).fit(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 1e6])


def main() -> int:
    """Print the table and return the exit status."""
    warnings.simplefilter("ignore")
    rows = []
    for name, family in families().items():
        small, large = (measure(family, SYSTEMS[name] * factor) for factor in (1, 10))
        rows.append((name, SYSTEMS[name], *small, *(large / small)))
    columns = ["family", "systems", "seconds", "mb", "time_x10", "memory_x10"]
    print_table(table := pd.DataFrame(rows, columns=columns))
    return int((table[columns[-2:]].max(axis=1) > table["family"].map(MOST_GROWTH)).any())


if __name__ == "__main__":
    sys.exit(main())
