"""The coverage of 95% Wald, profile and bootstrap intervals for a virtual age model.

Run ``python benchmarks/interval_coverage.py``. The fleets are from `make_virtual_age`, without its
covariate, and all three methods see the same ones.
"""

from functools import partial

import numpy as np
import pandas as pd
from _measure import print_table, repeat, study_parser

from reliafit import VirtualAgeCoxModel
from reliafit.datasets import make_virtual_age

TRUTH = pd.Series({"scale": 0.1 ** (-1 / 2.5), "shape": 2.5, "repair_rho": 0.7})
METHODS = ("wald", "profile", "bootstrap")


def covered(size: tuple[int, int], n_resamples: int, rng: np.random.Generator) -> np.ndarray:
    model = VirtualAgeCoxModel().fit(make_virtual_age(*size, covariate=None, random_state=rng))
    limits = [
        model.confidence_interval(0.95, method, n_resamples=n_resamples, random_state=rng)
        for method in METHODS
    ]
    return np.array([TRUTH.between(each["lower"], each["upper"]) for each in limits])


def main() -> None:
    """Print a table for each size of fleet."""
    parser = study_parser(__doc__, 300)
    parser.add_argument("--resamples", type=int, default=199)
    options = parser.parse_args()
    print(f"Standard error of a coverage of 0.95: {(0.95 * 0.05 / options.repeats) ** 0.5:.3f}")
    for size in (5, 15), (50, 20):
        found = repeat(partial(covered, size, options.resamples), options.repeats, 0, options.jobs)
        table = pd.DataFrame(np.mean(found, axis=0), pd.Index(METHODS, name="method"), TRUTH.index)
        print_table(table.reset_index().assign(systems=size[0], failures_each=size[1]))


if __name__ == "__main__":
    main()
