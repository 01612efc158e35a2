"""Held-out scores on real fleets: a spline with a frailty and `SinceFailure`, and plain models.

Ages count from the opening of each log, as if every system had been new then.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from _measure import print_table, reference_file
from sklearn.base import clone
from sklearn.model_selection import KFold

from reliafit import PowerLawProcess, VirtualAgeCoxModel, read_histories
from reliafit.terms import SinceFailure

# What a prototype with 12 steps in each of two time scales gained over the best plain model.
PROTOTYPE = {
    "lanl_cluster_2": 850,
    "lanl_cluster_3": 20,
    "lanl_cluster_16": 286,
    "lanl_cluster_18": 448,
    "lanl_cluster_20": 347,
    "iron_mains": 30,
}
PLAIN = [
    *(VirtualAgeCoxModel(repair=each) for each in ("minimal", "perfect", "ara1", "ara_inf", "qr")),
    *(VirtualAgeCoxModel("log_linear", each) for each in ("minimal", "ara_inf")),
    VirtualAgeCoxModel("lognormal", "perfect"),
    PowerLawProcess("gamma"),
]


def held_out(model, y) -> np.ndarray:
    scores = np.empty(len(y))
    for train, test in KFold(5, shuffle=True, random_state=0).split(scores):
        scores[test] = clone(model).fit(y[train]).score_samples(y[test])
    return scores


def main() -> int:
    """Print the table and return the exit status."""
    warnings.simplefilter("ignore", UserWarning)
    rows, folder = [], reference_file("any").parent.parent / "fleets"
    for name, prototype in PROTOTYPE.items():
        y = read_histories(folder / f"{name}.csv", in_service="unknown")
        y = y.replace(age_known=True)  # As in the prototype, all count as new when the log opens.
        best = max((held_out(model, y) for model in PLAIN), key=np.sum)
        for repair in ("minimal", "ara_inf"):
            model = VirtualAgeCoxModel("spline", repair, frailty="gamma", terms=[SinceFailure()])
            started = time.perf_counter()
            gain = held_out(model, y) - best
            rows.append(
                {
                    "fleet": name,
                    "repair": repair,
                    "gain": gain.sum(),
                    "stderr": gain.std(ddof=1) * np.sqrt(len(y)),
                    "of_prototype": gain.sum() / prototype,
                    "fit_s": (time.perf_counter() - started) / 5,
                }
            )
    print_table(table := pd.DataFrame(rows))
    return int(table["of_prototype"].min() < 0.85)


if __name__ == "__main__":
    sys.exit(main())
