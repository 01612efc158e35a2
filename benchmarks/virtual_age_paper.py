"""Repeat the study of mean squared errors by Brenière, Doyen and Bérenguer.

Run ``python benchmarks/virtual_age_paper.py``. The design is the default of `make_virtual_age`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from _measure import print_table

from reliafit import VirtualAgeCoxModel
from reliafit.datasets import make_virtual_age

TRUTH = pd.Series({"shape": 2.5, "coef_x": 1.0})
# The errors that the paper prints, by (systems, failures of each).
PUBLISHED = {
    (50, 20): {"coef_x": 0.014},
    (5, 15): {"shape": 0.20},
    (15, 5): {"shape": 0.12},
    (5, 25): {"coef_x": 0.13},
    (25, 5): {"coef_x": 0.06},
}


def squared_errors(n_systems: int, n_failures: int, rng: np.random.Generator) -> pd.Series:
    """Simulate and fit one fleet."""
    histories = make_virtual_age(n_systems, n_failures, random_state=rng)
    with warnings.catch_warnings(action="ignore"):
        model = VirtualAgeCoxModel().fit(histories.attributes[["x"]], histories)
    return (model.params_[TRUTH.index] - TRUTH) ** 2


def main() -> None:
    """Print each mean squared error with its Monte Carlo error, beside the paper's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1000)
    repeats = parser.parse_args().repeats
    rng, rows = np.random.default_rng(0), []
    for size, published in PUBLISHED.items():
        errors = pd.DataFrame([squared_errors(*size, rng) for _ in range(repeats)])
        rows += [
            (*size, name, errors[name].mean(), errors[name].sem(), published.get(name, np.nan))
            for name in TRUTH.index
        ]
    columns = ["systems", "failures_each", "parameter", "mse", "monte_carlo_se", "paper"]
    print_table(pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
