"""Measure how often the trend tests and the comparison of MCFs reject at 5% when they should not.

Run ``python benchmarks/descriptive_levels.py``.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from _measure import print_table
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from reliafit import Histories, MeanCumulativeFunction, trend_test
from reliafit.exceptions import DataError

N_REPEATS = 500
METHODS = ("laplace", "mil_hdbk", "lewis_robinson", "cvm", "ad")


class Design(NamedTuple):
    n_systems: int
    n_each: int  # about, unless failure-stopped
    gap_shape: float = 1.0  # of gamma gaps; 1 makes a Poisson process
    unlike: bool = False  # whether rates differ between systems
    failure_stopped: bool = False
    pooled: bool = False


DESIGNS = (
    Design(1, 10),
    Design(1, 30),
    Design(1, 30, failure_stopped=True),
    Design(1, 30, 4.0),
    Design(1, 30, 0.5),
    Design(50, 3, pooled=True),
    Design(50, 3, unlike=True),
    Design(50, 3, 4.0, unlike=True),
    Design(50, 3, 0.5, unlike=True),
    Design(5, 10, 0.5, unlike=True, failure_stopped=True),
)


def simulate(design: Design, rng: np.random.Generator) -> Histories:
    m, n, shape = design[:3]
    gaps = rng.gamma(shape, 1 / shape, (m, n if design.failure_stopped else 4 * n + 40))
    times = gaps.cumsum(axis=1) / (rng.uniform(0.2, 1.8, (m, 1)) if design.unlike else 1.0)
    if design.failure_stopped:
        return Histories.from_times(list(times))
    end = n * rng.uniform(0.5, 1.5, m) if m > 1 else np.array([n])
    return Histories.from_times([t[t < e] for t, e in zip(times, end, strict=True)], end=end)


def trend_levels(design: Design, rng: np.random.Generator) -> dict[str, object]:
    rejected = dict.fromkeys(METHODS, 0)
    for _ in range(N_REPEATS):
        histories = simulate(design, rng)
        for method in METHODS:
            try:
                result = trend_test(histories, method, pooled=design.pooled)
            except DataError:  # too few failures, which is no rejection
                continue
            rejected[method] += result.pvalue < 0.05
    return design._asdict() | {method: 100 * n / N_REPEATS for method, n in rejected.items()}


def comparison_level(n_systems: int, rng: np.random.Generator) -> dict[str, object]:
    def group() -> MeanCumulativeFunction:
        return MeanCumulativeFunction().fit(simulate(Design(n_systems, 3, unlike=True), rng))

    rejected = sum(group().compare(group()).pvalue < 0.05 for _ in range(N_REPEATS))
    return {"systems_per_group": n_systems, "rejected": 100 * rejected / N_REPEATS}


def main() -> None:
    """Print the percentages rejected."""
    rng = np.random.default_rng(0)
    print_table(pd.DataFrame([trend_levels(design, rng) for design in DESIGNS]))
    print_table(pd.DataFrame([comparison_level(n, rng) for n in (10, 50)]))


if __name__ == "__main__":
    with threadpool_limits(limits=1):
        main()
