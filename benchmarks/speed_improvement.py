"""Speed of an improvement factor fit, beside plain numpy and scipy, and by length of record."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from _measure import median_seconds, print_table
from scipy import optimize, special
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from reliafit import Histories, ImprovementFactorRegressor
from reliafit.datasets import make_improvement_factor
from reliafit.policies import Periodic

N_POINTS, INTERVAL, TARGET = 1024, 0.5, 20


def plain_fit(y: Histories) -> tuple[np.ndarray, np.ndarray]:
    """Fit the paper's design; return the estimates and their standard errors.

    Every coordinate of the points is a permutation of one grid, so that an evaluation needs only
    two sets of quantiles. Machines share the work for their common PMs.
    """
    counts = np.diff(y.events.offsets) - 1
    last = y.end - INTERVAL * counts
    ranks = (qmc.Sobol(2 * counts.max() + 2, seed=0).random(N_POINTS).T * N_POINTS).astype(int)
    grid = (np.arange(N_POINTS) + 0.5) / N_POINTS

    def loss(x: np.ndarray) -> float:
        scale, k, _, total, mean, shape = np.exp(x)
        a = special.betaincinv(total * special.expit(x[2]), total * special.expit(-x[2]), grid)
        b = special.gammaincinv(shape, grid) * mean / shape
        age, factor, cumulative = (
            np.zeros(N_POINTS),
            np.full(N_POINTS, scale**-k),
            np.zeros(N_POINTS),
        )
        value = -np.sum((x[2:] - [0.0, 1.5, 0.0, 1.5]) ** 2) / (2 * 1.5**2)
        for j in range(counts.max() + 1):
            final = age + last[counts == j, None]
            hazard = factor * k * final ** (k - 1)
            density = hazard * np.exp(factor * age**k - hazard * final / k - cumulative)
            value += np.log(density.mean(axis=1) + 1e-300).sum()
            cumulative = cumulative + factor * ((age + INTERVAL) ** k - age**k)
            age, factor = (age + INTERVAL) * a[ranks[2 * j]], factor * b[ranks[2 * j + 1]]
        return -value

    x = optimize.minimize(loss, [0.0, 0.0, 0.0, 1.5, 0.0, 1.5], method="L-BFGS-B").x
    steps, hessian = 1e-3 * np.eye(6), np.zeros((6, 6))
    for i, j in zip(*np.triu_indices(6), strict=True):
        along, across = steps[i] + steps[j], steps[i] - steps[j]
        change = loss(x + along) + loss(x - along) - loss(x + across) - loss(x - across)
        hessian[i, j] = hessian[j, i] = change / 4e-6
    params, jacobian = np.exp(x), np.exp(x)
    params[2] = special.expit(x[2])
    jacobian[2] = params[2] * (1 - params[2])
    return params, jacobian * np.sqrt(np.linalg.inv(hessian).diagonal())


def beside_plain(seed: int) -> dict[str, float]:
    """Time both fits on a fleet of 100 machines, and compare their results."""
    y = make_improvement_factor(100, INTERVAL, random_state=seed)
    ours = median_seconds(lambda: ImprovementFactorRegressor().fit(y), 3)[0]
    plain, (params, errors) = median_seconds(lambda: plain_fit(y), 1)
    model = ImprovementFactorRegressor().fit(y)
    return {
        "reliafit_s": ours,
        "plain_s": plain,
        "speed_up": plain / ours,
        "gap_in_stderr": np.abs((model.params_ - params) / errors).max(),
        "stderr_gap": np.abs(model.stderr_ / errors - 1).max(),
    }


def by_length(n_pms: int) -> dict[str, float]:
    """Time the likelihood of 20 systems that are never renewed."""
    factors = {"age_mean": 0.6, "age_concentration": 4, "hazard_mean": 1, "hazard_shape": 50}
    model = ImprovementFactorRegressor.from_params(
        {"scale": 1.2, "shape": 2.2, **factors}, after_failure="minimal"
    )
    y = model.sample(n_systems=20, end=0.4 * n_pms + 0.2, plan=Periodic(0.4), random_state=0)
    seconds = median_seconds(partial(model.score, y), 3)[0]
    return {"maintenances": n_pms, "seconds": seconds, "us_each": 1e6 * seconds / (20 * n_pms)}


def main() -> int:
    """Print the timings; return 1 if a target is missed."""
    warnings.simplefilter("ignore")
    ImprovementFactorRegressor().fit(make_improvement_factor(random_state=99))
    fits = pd.DataFrame([beside_plain(seed) for seed in range(7)])
    print_table(fits.agg(["min", "median", "max"]).reset_index(names="over 7 fleets"))
    lengths = pd.DataFrame([by_length(n) for n in (25, 50, 100, 200)])
    print_table(lengths)
    linear = lengths["us_each"].iloc[-1] < 1.5 * lengths["us_each"].iloc[0]
    agree = fits["gap_in_stderr"].max() < 0.5
    return int(fits["speed_up"].median() < TARGET or not linear or not agree)


if __name__ == "__main__":
    with threadpool_limits(limits=1):
        sys.exit(main())
