"""Time the Andersen-Gill fit beside surpyval's, and check that the answers agree."""

import sys

import numpy as np
import pandas as pd
from _measure import print_table
from speed_peers import Race, arrays, run
from surpyval.recurrent import AndersenGill as Rival

from reliafit import AndersenGill, PowerLawProcess

TARGET = 1.0
TRUTH = {"scale": 1.0, "shape": 2.0, "coef_x0": 0.3, "coef_x1": -0.2, "coef_x2": 0.0}


def race() -> Race:
    X = np.random.default_rng(0).normal(size=(1000, 3))
    y = PowerLawProcess.from_params(TRUTH).sample(X, n_failures=100, random_state=0)
    data = arrays(y)
    Z = X[pd.Index(y.ids).get_indexer(data["i"])]
    return Race(
        lambda: AndersenGill().fit(X, y),
        lambda: Rival.fit(Z=Z, **data),
        lambda a, b: np.allclose(a.coef_, b.params, rtol=0, atol=1e-6),
        3,
    )


def main() -> int:
    """Print the table and return the exit status."""
    row = {"task": "Andersen-Gill fit, 1,000 x 100", **run(race()), "target": TARGET}
    print_table(pd.DataFrame([row]))
    return int(not (row["agree"] and row["speed_up"] >= TARGET))


if __name__ == "__main__":
    sys.exit(main())
