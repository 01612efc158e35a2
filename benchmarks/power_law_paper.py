"""Repeat table 2 of Almeida et al.: bias, root MSE and coverage of the frailty model.

Run ``python benchmarks/power_law_paper.py --repeats 100``; the paper uses 50,000. The frailty
variance is judged against the gamma law's, and as ``fleet_variance`` against that of the fleet's
own frailties, which is what the model estimates.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from _measure import describe_machine, print_table
from sklearn.exceptions import ConvergenceWarning

from reliafit import PLPFrailtyDPM
from reliafit.datasets import make_frailty

TRUTH = {
    "expected_failures_1": 9.46,
    "expected_failures_2": 12.69,
    "shape_1": 0.75,
    "shape_2": 1.25,
}
COLUMNS = [*TRUTH, "frailty_variance", "fleet_variance"]


def scenario(variance: float, n_systems: int, repeats: int) -> list[dict[str, object]]:
    """Fit simulated fleets with one short chain each. Unconverged fits are counted, and kept."""
    rng = np.random.default_rng([n_systems, int(10 * variance)])
    names, errors, covered, unconverged = (
        [*TRUTH, "frailty_variance", "frailty_variance"],
        [],
        [],
        0,
    )
    for _ in range(repeats):
        y = make_frailty(n_systems, variance, random_state=rng)
        truth = np.array([*TRUTH.values(), variance, y.attributes["true_frailty"].var()])
        model = PLPFrailtyDPM(500, 100, 1, thin=5, progress=False, random_state=rng).fit(y)
        lower, upper = model.confidence_interval().loc[names].to_numpy().T
        errors.append(model.params_[names].to_numpy() - truth)
        covered.append((lower <= truth) & (truth <= upper))
        unconverged += not model.converged_
    measures = {
        "bias": np.mean(errors, axis=0),
        "root_mse": np.sqrt(np.mean(np.square(errors), axis=0)),
        "coverage": np.mean(covered, axis=0),
    }
    design = {"variance": variance, "systems": n_systems, "unconverged": unconverged}
    return [
        {"measure": name, **design, **dict(zip(COLUMNS, values, strict=True))}
        for name, values in measures.items()
    ]


def main() -> None:
    """Print a table for each measure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100, help="fleets in each scenario")
    repeats = parser.parse_args().repeats
    if repeats < 1:
        parser.error("--repeats must be at least 1")
    print(describe_machine())
    warnings.simplefilter("ignore", ConvergenceWarning)
    rows = [row for v in (0.5, 1, 5) for m in (10, 50, 100) for row in scenario(v, m, repeats)]
    for _, table in pd.DataFrame(rows).groupby("measure", sort=False):
        print_table(table)
    print(f"{repeats} repeats in {time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
