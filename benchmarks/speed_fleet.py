"""What a frailty, a spline and a term cost beside the plain fit, and how that grows."""

import sys
import warnings

import pandas as pd
from _measure import median_seconds, peak_mb, print_table

from reliafit import VirtualAgeCoxModel
from reliafit.terms import SinceFailure

TRUTH = {"scale": 2.5, "shape": 2.5, "repair_rho": 0.6, "frailty_variance": 0.5}
MODELS = {
    "plain": ({}, 1.0),
    "frailty": ({"frailty": "gamma"}, 2.0),
    "frailty, term": ({"frailty": "gamma", "terms": [SinceFailure()]}, 30.0),
    "spline, frailty, term": (
        {"baseline": "spline", "frailty": "gamma", "terms": [SinceFailure()]},
        30.0,
    ),
}


def main() -> int:
    """Print the table and return the exit status."""
    warnings.simplefilter("ignore", UserWarning)
    truth, rows = VirtualAgeCoxModel.from_params(TRUTH, frailty="gamma"), []
    small, large = (
        truth.sample(n_systems=n, n_failures=100, random_state=0) for n in (1000, 10_000)
    )
    for name, (settings, aim) in MODELS.items():
        model = VirtualAgeCoxModel(**settings)
        model.fit(small[:20])
        repeats = 1 if "terms" in settings else 7
        first, second = (
            median_seconds(lambda m=model, y=y: m.fit(y), repeats)[0] for y in (small, large)
        )
        rows.append(
            {
                "model": name,
                "seconds": first,
                "aim": aim,
                "growth": second / first,
                "peak_mb": peak_mb(),
            }
        )
    table = pd.DataFrame(rows)
    table.insert(2, "ratio", table["seconds"] / table["seconds"][0])
    print_table(table)
    met = (table["ratio"] <= table["aim"]) & (table["growth"] <= 12) & (table["peak_mb"] <= 1024)
    return int(not met.all())


if __name__ == "__main__":
    sys.exit(main())
