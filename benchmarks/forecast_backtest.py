"""Fit on the first part of each record, forecast the rest, and see whether the interval held.

Run ``python benchmarks/forecast_backtest.py``. The real data is read from the folder named by
RELIAFIT_REFERENCE_DATA. The exit status is 1 if a family's 90% intervals cover under 85% or over
95% of its simulated fleets.
"""

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _families import Family, families
from _measure import print_table, reference_file, repeat, study_parser
from sklearn.base import clone

from reliafit import (
    Histories,
    MaskedSRPWeibull,
    PLPFrailtyDPM,
    PowerLawProcess,
    VirtualAgeCoxModel,
    forecast,
    read_histories,
)

KNOWN = 2 / 3  # the share of each record that is fitted
REAL = [
    ("cylinder_occasions", MaskedSRPWeibull(16)),
    ("cylinder_occasions", PowerLawProcess()),
    ("warranty_cars", PLPFrailtyDPM(random_state=0, progress=False)),
    ("warranty_cars", PowerLawProcess(frailty="gamma")),
    ("offroad_engines", VirtualAgeCoxModel(repair="ara1", pm="perfect")),
    ("offroad_engines", PowerLawProcess()),
]


def back_test(model: Any, y: Histories, cut: Any, plan: Any, seed: Any = 0) -> dict[str, Any]:
    past = y.truncate(cut)
    fitted = clone(model).fit(past)
    found = forecast(fitted, past, horizon=y.end - past.end, plan=plan, random_state=seed).fleet
    seen = int(y.n_failures.sum() - past.n_failures.sum())
    return {"seen": seen, **found, "covered": found["lower"] <= seen <= found["upper"]}


def simulated(family: Family, rng: np.random.Generator) -> dict[str, Any]:
    return back_test(family.truth, family.draw(rng), KNOWN * family.end, family.plan, rng)


def main() -> int:
    """Print both tables and return the exit status."""
    options, rows = study_parser(__doc__, 400).parse_args(), []
    warnings.simplefilter("ignore")
    for seed, (name, family) in enumerate(families().items()):
        found = repeat(partial(simulated, family), options.repeats, seed, options.jobs)
        rows.append({"family": name, "fleets": options.repeats, **pd.DataFrame(found).mean()})
    print_table(table := pd.DataFrame(rows))

    rows = []
    for name, model in REAL:
        y = read_histories(reference_file(name))
        # One age for all: a record that ends at a failure must not set its own cut.
        found = back_test(model, y, KNOWN * np.median(y.end), [])
        rows.append({"data": name, "model": repr(model), **found})
    print_table(pd.DataFrame(rows))
    return int(not table["covered"].between(0.85, 0.95).all())


if __name__ == "__main__":
    sys.exit(main())
