"""What a frailty, a spline and a term cost beside the plain fit, and how that grows."""

import os
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from _measure import in_new_process, median_seconds, peak_mb, print_table

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.baselines import Spline
from reliafit.terms import SinceFailure

SHARED = {"repair_rho": 0.6, "frailty_variance": 0.5}
BATHTUB = {"rate": 0.3, "shape_0": 0.6, "shape_1": 1.5, "shape_2": 4.0}
# The spline and the term have nothing to find in the first fleet, and much in the second.
TRUTHS: dict[str, tuple[dict[str, float], dict[str, Any]]] = {
    "Weibull": ({"scale": 2.5, "shape": 2.5}, {}),
    "bathtub, bursts": (
        BATHTUB | {"since_failure_1": 1.0, "since_failure_2": 0.4},
        {"baseline": Spline([1.0, 3.0]), "terms": [SinceFailure([0.1, 0.5])]},
    ),
}
MODELS: dict[str, tuple[dict[str, Any], float]] = {
    "plain": ({}, 1.0),
    "frailty": ({"frailty": "gamma"}, 2.0),
    "frailty, term": ({"frailty": "gamma", "terms": [SinceFailure()]}, np.inf),
    "spline, frailty, term": (
        {"baseline": "spline", "frailty": "gamma", "terms": [SinceFailure()]},
        30.0,
    ),
}


def seconds(name: str, y: Histories, repeats: int) -> float:
    return median_seconds(lambda: VirtualAgeCoxModel(**MODELS[name][0]).fit(y), repeats)[0]


def turn(name: str, small: Histories, large: Histories) -> list[float]:
    """Return three times, and the last again without what the system took to supply memory."""
    times, before = [seconds("plain", small, 7), seconds(name, small, 3)], os.times().system
    whole = seconds(name, large, 1)
    return [*times, whole, whole - (os.times().system - before)]


def measure(truth: str, name: str) -> dict[str, Any]:
    """Time a model in turns with the plain one, and with itself on ten times the fleet."""
    warnings.simplefilter("ignore", UserWarning)
    params, settings = TRUTHS[truth]
    model = VirtualAgeCoxModel.from_params(SHARED | params, frailty="gamma", **settings)
    small, large = (
        model.sample(n_systems=n, n_failures=100, random_state=0) for n in (1000, 10_000)
    )
    seconds(name, small, 1)
    turns = np.array([turn(name, small, large) for _ in range(7)])
    ratio, growth, computing = np.median(turns[:, 1:] / turns[:, [0, 1, 1]], axis=0)
    return {
        "truth": truth,
        "model": name,
        "seconds": np.median(turns[:, 1]),
        "ratio": 1.0 if name == "plain" else ratio,
        "aim": MODELS[name][1],
        "growth": growth,
        "without_paging": computing,
        "peak_mb": peak_mb(),
    }


def main() -> int:
    """Print the table and return the exit status."""
    table = pd.DataFrame([in_new_process(measure, t, name) for t in TRUTHS for name in MODELS])
    print_table(table)
    met = (table["ratio"] <= table["aim"]) & (table["growth"] <= 12) & (table["peak_mb"] <= 1024)
    return int(not met.all())


if __name__ == "__main__":
    sys.exit(main())
