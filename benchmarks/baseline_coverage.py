"""Coverage of the 95% Wald intervals of a virtual age model under the flexible baselines."""

import sys
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _measure import print_table, repeat, study_parser
from sklearn.base import clone

from reliafit import VirtualAgeCoxModel
from reliafit.baselines import Piecewise, Spline

KNOTS = [1.0, 2.5, 4.0]
BATHTUB = {"early_scale": 6.0, "early_shape": 0.6, "wear_scale": 4.0, "wear_shape": 4.0}
SPLINE = {"rate": 0.3, "shape_0": 0.7, "shape_1": 1.2, "shape_2": 3.0, "shape_3": 3.5}
LOGNORMAL = {"scale": 2.0, "sigma": 0.6}
STEPS = {"rate_0": 0.1, "rate_1": 0.25, "rate_2": 0.6, "rate_3": 1.2}
# The true baseline, its parameters, and the baseline that is fitted.
DESIGNS: dict[str, tuple[Any, dict[str, float], Any]] = {
    "weibull": ("weibull", {"scale": 3.0, "shape": 2.5}, "weibull"),
    "gamma": ("gamma", {"scale": 0.8, "shape": 3.3}, "gamma"),
    "bathtub": ("bathtub", BATHTUB, "bathtub"),
    "spline": (Spline(KNOTS), SPLINE, Spline(KNOTS)),
    "piecewise": (Piecewise(KNOTS), STEPS, Piecewise(KNOTS)),
    "spline, of a Weibull": ("weibull", {"scale": 3.0, "shape": 2.5}, "spline"),
    "spline, of a bathtub": ("bathtub", BATHTUB, "spline"),
    "spline, of a lognormal": ("lognormal", LOGNORMAL, "spline"),
    "piecewise, of a Weibull": ("weibull", {"scale": 3.0, "shape": 2.5}, "piecewise"),
    "large, spline, of a bathtub": ("bathtub", BATHTUB, "spline"),
    "large, 15 knots, of a bathtub": ("bathtub", BATHTUB, Spline(15)),
    "large, spline, of a lognormal": ("lognormal", LOGNORMAL, "spline"),
    "large, 15 knots, of a lognormal": ("lognormal", LOGNORMAL, Spline(15)),
}


def one_fleet(design: str, rng: np.random.Generator) -> dict[str, float]:
    baseline, params, fitted = DESIGNS[design]
    truth = VirtualAgeCoxModel.from_params(params | {"repair_rho": 0.6}, baseline=baseline)
    y = truth.sample(n_systems=3000 if "large" in design else 100, end=20.0, random_state=rng)
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        model = clone(truth).set_params(baseline=fitted).fit(y)
    seconds, limits = time.process_time() - started, model.confidence_interval()
    limits = limits.reindex(truth.params_.index)
    covered = truth.params_.between(limits["lower"], limits["upper"])
    return {
        "rho": covered["repair_rho"],
        "baseline": covered[list(params)].mean() if fitted == baseline else np.nan,
        "n_params": model.n_params_,
        "converged": model.converged_,
        "fit_ms": 1e3 * seconds,
    }


def main() -> int:
    """Print the table and return the exit status."""
    options, rows = study_parser(__doc__, 200).parse_args(), []
    for seed, design in enumerate(DESIGNS):
        found = repeat(partial(one_fleet, design), options.repeats, seed, options.jobs)
        table = pd.DataFrame(found, dtype=float)
        rows.append({"design": design, **table.mean(), "fit_ms": table["fit_ms"].median()})
    print_table(pd.DataFrame(rows))
    return 0


if __name__ == "__main__":
    sys.exit(main())
