"""The simulation study of Zhang and Xie, and the spread of the estimates on large fleets.

Run ``python benchmarks/improvement_paper.py``. One seed gives every method the same fleets.
"""

import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from _measure import print_table, study_parser

from reliafit import ImprovementFactorRegressor, simulation_study
from reliafit.datasets import make_improvement_factor

TRUTH = {"scale": 1.0, "w": 1.0, "age_mean": 0.75, "hazard_mean": 3.0}
LIKELIHOODS = ("complete", "last_interval")
GRID = {"shape": [0.5, 1.0, 3.0], "n_systems": [20, 50, 100], "interval": np.arange(4, 11) / 10}


def draw(rng: np.random.Generator, shape: float = 3.0, **design: Any) -> tuple[Any, ...]:
    y = make_improvement_factor(**design, shape=shape, random_state=rng)
    return None, y, TRUTH | {"shape": shape}


def rate(model: ImprovementFactorRegressor) -> pd.Series:
    return model.paper_params_[["w"]]


def run_grid(methods: list[str], repeats: int, jobs: int) -> pd.DataFrame:
    """Return the errors of w, and of tau, which is the shape, in each cell."""
    tables = {
        (likelihood, method): simulation_study(
            draw,
            ImprovementFactorRegressor(method=method, likelihood=likelihood),
            repeats,
            grid=GRID,
            statistic=rate,
            n_jobs=jobs,
            random_state=0,
        )
        for likelihood, method in product(LIKELIHOODS, methods)
    }
    table = pd.concat(tables, names=["likelihood", "method"]).query("parameter in ['w', 'shape']")
    return table[["mean", "bias_se", "mse", "mse_se", "n_failed", "n_unconverged"]]


def pooled(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return means over the other names of the grid, with their Monte Carlo errors."""
    groups = table.groupby(["likelihood", "method", "parameter", *by])
    errors = groups[["bias_se", "mse_se"]].agg(lambda se: np.sqrt((se**2).mean() / len(se)))
    counts = groups[["n_failed", "n_unconverged"]].sum()
    return groups[["mean", "mse"]].mean().join([errors, counts]).reset_index()


def large_fleets(repeats: int, jobs: int) -> pd.DataFrame:
    """Compare the standard errors with the spread over fleets of 4,000 machines."""
    table = simulation_study(
        partial(draw, interval=0.4),
        ImprovementFactorRegressor(),
        repeats,
        statistic=lambda model: model.stderr_,
        level=0.9973,
        n_jobs=jobs,
        random_state=0,
        n_systems=4000,
    )
    stderr = table["mean"].filter(like="statistic_").rename(lambda name: name[len("statistic_") :])
    table = table.assign(spread=table["bias_se"] * repeats**0.5, mean_stderr=stderr)
    table = table.rename(columns={"coverage": "within_3_stderr"}).dropna(
        subset=["spread", "mean_stderr"]
    )
    return table[["true", "mean", "spread", "mean_stderr", "within_3_stderr"]].reset_index()


def main() -> None:
    """Print the studies. A count of 0 skips one."""
    parser = study_parser(__doc__, 100)
    parser.add_argument("--spacing-repeats", type=int, default=10, help="for both methods")
    parser.add_argument("--large-repeats", type=int, default=30, help="fleets of 4,000")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.repeats:
        table = run_grid(["qmc"], options.repeats, options.jobs)
        print_table(table.reset_index())
        print_table(pooled(table, ["shape", "n_systems"]))
    if options.spacing_repeats:
        table = run_grid(["qmc", "spacing"], options.spacing_repeats, options.jobs)
        print_table(pooled(table, ["shape"]))
    if options.large_repeats:
        print_table(large_fleets(options.large_repeats, options.jobs))


if __name__ == "__main__":
    main()
