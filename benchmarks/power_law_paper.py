"""Repeat table 2 of Almeida et al.: bias, root MSE and coverage of the frailty model.

Run ``python benchmarks/power_law_paper.py``; the paper uses 50,000 repeats. The frailty variance is
judged against the gamma law's, and as ``fleet_variance`` against that of the fleet's own frailties,
which is what the model estimates.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from _measure import print_table, study_parser

from reliafit import PLPFrailtyDPM, simulation_study
from reliafit.datasets import make_frailty

TRUTH = {
    "expected_failures_1": 9.46,
    "expected_failures_2": 12.69,
    "shape_1": 0.75,
    "shape_2": 1.25,
}
GRID = {"variance": [0.5, 1, 5], "n_systems": [10, 50, 100]}


def draw(rng: np.random.Generator, variance: float, n_systems: int) -> tuple[Any, ...]:
    y = make_frailty(n_systems, variance, random_state=rng)
    own = y.attributes["true_frailty"].var()
    return None, y, TRUTH | {"frailty_variance": variance, "fleet_variance": own}


def fleet_variance(model: PLPFrailtyDPM) -> pd.DataFrame:
    return model.summary().loc[["frailty_variance"]].set_axis(["fleet_variance"])


def main() -> None:
    """Print a table for each measure. Each fit is one short chain."""
    options = study_parser(__doc__, 100).parse_args()
    warnings.simplefilter("ignore")
    model = PLPFrailtyDPM(500, 100, 1, thin=5, progress=False)
    table = simulation_study(
        draw,
        model,
        options.repeats,
        grid=GRID,
        statistic=fleet_variance,
        n_jobs=options.jobs,
        random_state=0,
    )
    table["root_mse"] = np.sqrt(table["mse"])
    for measure in ("bias", "root_mse", "coverage", "n_failed", "n_unconverged"):
        print(measure)
        print_table(table[measure].unstack().reset_index())


if __name__ == "__main__":
    main()
