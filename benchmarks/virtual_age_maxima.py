"""Count how often a fit on a small fleet reaches the maximum that a dense search finds.

Run ``python benchmarks/virtual_age_maxima.py``. The exit status is 1 below 99%.
The search shares no code with reliafit.
"""

import argparse
import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from _measure import print_table
from numpy.typing import NDArray

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.effects import ARA
from reliafit.policies import Periodic

Array = NDArray[np.float64]

TOLERANCE = 1e-4
MIN_FAILURES = 8
SHAPE_RANGE = (0.02, 200.0)
GOLDEN = (np.sqrt(5) - 1) / 2


def random_fleet(rng: np.random.Generator) -> tuple[Histories, int | None, bool]:
    """Draw a fleet of 1 to 8 systems; also return the memory of its effects and if it has PM."""
    memory, with_pm = [1, 2, None][rng.integers(3)], bool(rng.integers(2))
    while True:
        shape = rng.uniform(0.5, 1.0) if rng.random() < 0.3 else rng.uniform(1.0, 4.0)
        rhos = np.clip(rng.uniform(-0.1, 1.1, size=2), 0, 1)
        params = {"scale": 1.0, "shape": shape, "repair_rho": rhos[0]}
        params |= {"pm_rho": rhos[1]} if with_pm else {}
        truth = VirtualAgeCoxModel.from_params(params, repair=ARA(memory), pm=ARA(memory))
        histories = truth.sample(
            n_systems=int(rng.integers(1, 9)),
            n_failures=int(rng.integers(3, 16)),
            end=rng.uniform(3, 12) if rng.integers(2) else None,
            plan=Periodic(rng.uniform(0.7, 2.0)) if with_pm else None,
            random_state=rng,
        )
        has_pm = (histories.to_frame()["event"] == "pm").any()
        if histories.n_failures.sum() >= MIN_FAILURES and has_pm == with_pm:
            return histories, memory, with_pm


def interval_ages(frame: pd.DataFrame, memory: int | None, rhos: Array) -> tuple[Array, Array]:
    """Return the ages at the start and end of the interval before each row, by row of `rhos`."""
    keep = {"failure": 1 - rhos[:, :1], "pm": 1 - rhos[:, -1:], "end": 1.0}
    starts, stops = [], []
    for _, rows in frame.groupby("system", sort=False):
        layers = np.zeros((len(rhos), len(rows)))
        gaps = np.diff(rows["time"], prepend=0.0)
        for k, (gap, event) in enumerate(zip(gaps, rows["event"], strict=True)):
            starts.append(layers.sum(axis=1))
            stops.append(starts[-1] + gap)
            layers[:, k] = gap
            layers[:, 0 if memory is None else max(0, k + 1 - memory) : k + 1] *= keep[event]
    return np.array(starts).T, np.array(stops).T


def profile(frame: pd.DataFrame, memory: int | None, rhos: Array) -> Array:
    """Maximise over scale (closed form) and shape (concave: golden section) at each of `rhos`."""
    starts, stops = interval_ages(frame, memory, rhos)
    failed = (frame["event"] == "failure").to_numpy()
    n, unit = failed.sum(), stops.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        log_starts, log_stops = np.log(starts / unit), np.log(stops / unit)
    log_ages = log_stops[:, failed].sum(axis=1)

    def value(log_shape: Array) -> Array:
        shape = np.exp(log_shape)[:, None]
        exposure = (np.exp(shape * log_stops) - np.exp(shape * log_starts)).sum(axis=1)
        return (
            n * (np.log(n / exposure / unit[:, 0]) + log_shape - 1) + (shape[:, 0] - 1) * log_ages
        )

    low, high = (np.full(len(rhos), np.log(limit)) for limit in SHAPE_RANGE)
    inner = low + GOLDEN * (high - low)
    best = value(inner)
    for _ in range(28):
        trial = low + high - inner
        trial_value = value(trial)
        better = trial_value > best
        loser = np.where(better, inner, trial)
        inner, best = np.where(better, trial, inner), np.maximum(best, trial_value)
        low, high = np.where(loser < inner, loser, low), np.where(loser > inner, loser, high)
    return best


def dense_search(frame: pd.DataFrame, memory: int | None, with_pm: bool) -> tuple[float, Array]:
    """Search a grid that holds both bounds and crowds near them, then zoom in on its best point."""
    near = np.logspace(-7, -2, 6 if with_pm else 50)
    axis = np.unique(np.r_[np.linspace(0, 1, 41 if with_pm else 1001), near[-2:], 1 - near])
    axes = [axis] * (1 + with_pm)
    for _ in range(6):
        rhos = np.array(list(product(*axes)))
        values = profile(frame, memory, rhos)
        best = rhos[values.argmax()]
        for k, rho in enumerate(best):
            at = np.searchsorted(axes[k], rho)
            below, above = axes[k][max(at - 1, 0)], axes[k][min(at + 1, len(axes[k]) - 1)]
            axes[k] = np.union1d(np.linspace(below, rho, 5), np.linspace(rho, above, 5))
    return float(values.max()), best


def trial(seed: int) -> dict[str, object]:
    """Fit one random fleet, and search it."""
    histories, memory, with_pm = random_fleet(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        model = VirtualAgeCoxModel(repair=ARA(memory), pm=ARA(memory)).fit(histories)
    maximum, rhos = dense_search(histories.to_frame(), memory, with_pm)
    return {
        "seed": seed,
        "memory": str(memory or "all"),
        "pm": with_pm,
        "failures": histories.n_failures.sum(),
        "shortfall": maximum - model.log_likelihood_,
        "on_boundary": np.isin(rhos, [0, 1]).any(),
        "converged": model.converged_,
        "fitted": model.params_.round(4).tolist(),
        "searched_rhos": rhos.round(7).tolist(),
    }


def main() -> int:
    """Print the disagreements and the share reached, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    results = pd.DataFrame([trial(args.first_seed + k) for k in range(args.fleets)])
    reached = results["shortfall"] <= TOLERANCE
    disagreements = results[~reached | (results["shortfall"] < -TOLERANCE)]
    if len(disagreements):
        print_table(disagreements)
    print(
        f"{reached.sum()} of {len(results)} fits are within {TOLERANCE} of the search or above it."
        f"\n{results['on_boundary'].sum()} maxima are on a boundary; the fleets have "
        f"{results['failures'].min()} to {results['failures'].max()} failures."
    )
    return int(reached.mean() < 0.99)


if __name__ == "__main__":
    sys.exit(main())
