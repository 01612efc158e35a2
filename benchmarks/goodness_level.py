"""How often the tests of fit reject a true model, and how often a wrong one.

Run ``python benchmarks/goodness_level.py``. With 19 replicates a p-value is 0.05 when none exceeds
the data, which is a test of level 5% like any other, only with less power. The exit status is 1 if
a target is missed.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _families import Family, families
from _measure import print_table, repeat, study_parser
from _options import OPTIONS
from scipy import stats
from sklearn.base import clone

from reliafit import PowerLawProcess, VirtualAgeCoxModel, goodness_of_fit

TESTS = ["combined", "ks", "cvm", "ad", "martingale"]
AGES = VirtualAgeCoxModel.from_params({"scale": 1.0, "shape": 2.5, "repair_rho": 0.5})
FRAIL = PowerLawProcess.from_params(
    {"scale": 1.0, "shape": 1.0, "frailty_variance": 1.0}, frailty="gamma"
)
# What is fitted, the truth, its stopping rule, and the fleet sizes; the last has a target.
WRONG = {
    "minimal repair": (VirtualAgeCoxModel(repair="minimal"), AGES, {"n_failures": 20}, (5, 15, 50)),
    "perfect repair": (VirtualAgeCoxModel(repair="perfect"), AGES, {"n_failures": 20}, (5, 15, 50)),
    "no frailty": (PowerLawProcess(), FRAIL, {"end": 5.0}, (10, 30, 100)),
}


def rejections(model: Any, y: Any, n: int, rng: np.random.Generator, plan: Any = None) -> pd.Series:
    result = goodness_of_fit(model, y, n_resamples=n, plan=plan, random_state=rng)
    rejected = {"combined": result.pvalue <= 0.05, **(result.pvalues <= 0.05)}
    return pd.Series(rejected | {"failed": result.n_failed / n}, dtype=float)


def true_model(family: Family, stopped: str, rng: np.random.Generator) -> pd.Series:
    by_count = {"end": None, "n_failures": family.n_failures} if stopped == "failure" else {}
    return rejections(clone(family.truth), family.draw(rng, **by_count), 19, rng, family.plan)


def with_option(name: str, rng: np.random.Generator) -> pd.Series:
    model, draw = OPTIONS[name]
    return rejections(clone(model), draw(rng), 19, rng)


def wrong_model(name: str, n_systems: int, rng: np.random.Generator) -> pd.Series:
    model, truth, rule, _ = WRONG[name]
    return rejections(model, truth.sample(n_systems=n_systems, **rule, random_state=rng), 39, rng)


def level(repeats: int, jobs: int) -> pd.DataFrame:
    """Return the rates, with a band that holds for all of them at once with probability 99%.

    The combined test must also lie within a 99% band of its own.
    """
    designs = [
        (name, rule, partial(true_model, family, rule), repeats // (4 if family.slow else 1))
        for name, family in families().items()
        for rule in ("time", "failure")
    ]
    designs += [(name, "time", partial(with_option, name), repeats // 2) for name in OPTIONS]
    rows = []
    for seed, (name, stopped, trial, n) in enumerate(designs):
        rates = pd.DataFrame(repeat(trial, n, seed, jobs)).mean()
        band = stats.binom.interval(1 - 0.01 / (len(designs) * len(TESTS)), n, 0.05)
        low, high = np.divide(band, n)
        least, most = np.divide(stats.binom.interval(0.99, n, 0.05), n)
        met = rates[TESTS].between(low, high).all() and least <= rates["combined"] <= most
        design = {"family": name, "stopped": stopped, "data_sets": n}
        print(f"{name}, {stopped}-stopped: {rates['combined']:.3f}", file=sys.stderr)
        rows.append({**design, **rates, "low": low, "high": high, "met": met})
    return pd.DataFrame(rows)


def power(repeats: int, jobs: int) -> pd.DataFrame:
    rows = []
    for name, (*_, sizes) in WRONG.items():
        for size in sizes:
            found = repeat(partial(wrong_model, name, size), repeats, size, jobs)
            rates = pd.DataFrame(found).mean()
            met = size != sizes[-1] or rates["ad"] >= 0.9
            rows.append({"fitted": name, "systems": size, **rates, "met": met})
    return pd.DataFrame(rows)


def main() -> int:
    """Print both tables and return the exit status."""
    options = study_parser(__doc__, 400).parse_args()
    met = True
    for study, repeats in (power, options.repeats // 4), (level, options.repeats):
        print_table(table := study(repeats, options.jobs))
        met &= table["met"].all()
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
