"""The simulation study of Zhang and Xie, and the spread of the estimates on large fleets."""

import argparse
import itertools
import time
import warnings

import numpy as np
import pandas as pd
from _measure import describe_machine, print_table
from threadpoolctl import threadpool_limits

from reliafit import Histories, ImprovementFactorRegressor
from reliafit.datasets import make_improvement_factor
from reliafit.exceptions import DataError

TRUTH = pd.Series({"scale": 1.0, "shape": 3.0, "age_mean": 0.75, "hazard_mean": 3.0})
LIKELIHOODS = ("complete", "last_interval")


def fit_once(y: Histories, tau: float, method: str, likelihood: str) -> dict[str, float]:
    """Return the estimates of one fit and their squared errors; nothing if it is refused."""
    start = time.process_time()
    try:
        model = ImprovementFactorRegressor(method=method, likelihood=likelihood).fit(y)
    except DataError:
        return {}
    found = model.paper_params_
    return {
        "w": found["w"],
        "tau_hat": found["tau"],
        "mse_w": (found["w"] - 1.0) ** 2,
        "mse_tau": (found["tau"] - tau) ** 2,
        "converged": float(model.converged_),
        "seconds": time.process_time() - start,
    }


def run_grid(repeats: int, spacing_repeats: int) -> pd.DataFrame:
    """Return a row per fit. All methods see the same fleets."""
    rows = []
    cells = itertools.product((0.5, 1.0, 3.0), (20, 50, 100), np.arange(4, 11) / 10)
    for (cell, (tau, n, interval)), repeat in itertools.product(enumerate(cells), range(repeats)):
        rng = np.random.default_rng([cell, repeat])
        y = make_improvement_factor(n, interval, shape=tau, random_state=rng)
        methods = ("qmc", "spacing") if repeat < spacing_repeats else ("qmc",)
        for method, likelihood in itertools.product(methods, LIKELIHOODS):
            row = {"tau": tau, "n": n, "interval": interval, "repeat": repeat, "method": method}
            rows.append(row | {"likelihood": likelihood} | fit_once(y, tau, method, likelihood))
    return pd.DataFrame(rows)


def summarise(fits: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return means by group, with their Monte Carlo errors in brackets."""
    groups = fits.groupby([*by, "likelihood", "method"])
    table = pd.DataFrame({"fleets": groups.size(), "fitted": groups["w"].count()})
    for name in ("w", "tau_hat", "mse_w", "mse_tau"):
        pairs = zip(groups[name].mean(), groups[name].sem(), strict=True)
        table[name] = [f"{mean:.3g} ({error:.2g})" for mean, error in pairs]
    return table.join(groups[["converged", "seconds"]].mean()).reset_index()


def large_fleets(repeats: int) -> pd.DataFrame:
    """Compare the standard errors with the spread over fleets of 4,000 machines."""
    fleets = (make_improvement_factor(4000, 0.4, random_state=seed) for seed in range(repeats))
    models = [ImprovementFactorRegressor().fit(y) for y in fleets]
    found = pd.DataFrame([model.params_[TRUTH.index] for model in models])
    errors = pd.DataFrame([model.stderr_[TRUTH.index] for model in models])
    columns = {
        "truth": TRUTH,
        "mean": found.mean(),
        "spread": found.std(),
        "mean_stderr": errors.mean(),
        "within_3_stderr": ((found - TRUTH).abs() < 3 * errors).sum(),
    }
    return pd.DataFrame(columns).reset_index(names="parameter")


def main() -> None:
    """Print the studies."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100, help="fleets per cell; 0 skips")
    parser.add_argument("--spacing-repeats", type=int, default=10, help="those also for spacing")
    parser.add_argument("--large-repeats", type=int, default=30, help="fleets of 4,000; 0 skips")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(describe_machine("scipy"), end="\n\n")
    if options.repeats:
        fits = run_grid(options.repeats, options.spacing_repeats)
        print_table(summarise(fits, ["tau", "n", "interval"]))
        print("QMC, pooled over the intervals")
        print_table(summarise(fits[fits["method"] == "qmc"], ["tau", "n"]))
        print("The fleets that both methods saw, pooled over sizes and intervals")
        print_table(summarise(fits[fits["repeat"] < options.spacing_repeats], ["tau"]))
    if options.large_repeats:
        print_table(large_fleets(options.large_repeats))


if __name__ == "__main__":
    with threadpool_limits(limits=1):
        main()
