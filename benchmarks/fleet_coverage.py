"""Coverage of intervals with unlike units, and the level of the tests of frailty and terms."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from _measure import print_table, repeat, study_parser

from reliafit import Histories, VirtualAgeCoxModel
from reliafit.terms import ChangePoint, Season, SinceFailure

TRUTH = {"scale": 200.0, "shape": 2.5, "repair_rho": 0.6, "frailty_variance": 0.5}
END = 1500.0
EFFECTS = {
    "frailty": {"frailty": "gamma"},
    "season": {"terms": [Season()]},
    "change_point": {"terms": [ChangePoint()]},
    "since_failure": {"terms": [SinceFailure()]},
}


def fleet(rng, variance: float, n_systems: int = 100) -> Histories:
    """Simulate with plain numpy, for systems that are installed over two years."""
    frailty = rng.gamma(1 / variance, variance, n_systems) if variance else np.ones(n_systems)
    scale, shape, rho = TRUTH["scale"], TRUTH["shape"], TRUTH["repair_rho"]
    virtual, age, ages = np.zeros(n_systems), np.zeros(n_systems), []
    while age.min() < END:
        reached = (virtual**shape + scale**shape * rng.exponential(size=n_systems) / frailty) ** (
            1 / shape
        )
        age, virtual = age + reached - virtual, (1 - rho) * reached
        ages.append(age)
    ages = np.column_stack([*ages, np.full(n_systems, END)])
    system, kept = np.indices(ages.shape)[0], ages <= END
    new = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(730, size=n_systems), "D")
    log = {"system": system[kept], "installed": new[system[kept]]}
    log["date"] = log["installed"] + pd.to_timedelta(ages[kept], "D")
    return Histories.from_frame(log | {"event": np.where(ages[kept] < END, "failure", "end")})


def covered(rng) -> list[bool]:
    model = VirtualAgeCoxModel(frailty="gamma").fit(fleet(rng, TRUTH["frailty_variance"]))
    limits = model.confidence_interval()
    return [limits["lower"][name] < value < limits["upper"][name] for name, value in TRUTH.items()]


def rejected(effect: str, rng) -> bool:
    model = VirtualAgeCoxModel(**EFFECTS[effect]).fit(fleet(rng, 0.0))
    return bool(model.likelihood_ratio_tests()["p_value"][effect] < 0.05)


def main() -> int:
    """Print both tables and return the exit status."""
    options = study_parser(__doc__, 1000).parse_args()
    coverage = np.mean(repeat(covered, options.repeats, 0, options.jobs), axis=0)
    print_table(pd.DataFrame({"parameter": list(TRUTH), "coverage": coverage}))
    n = options.repeats // 4
    levels = [np.mean(repeat(partial(rejected, effect), n, 1, options.jobs)) for effect in EFFECTS]
    print_table(pd.DataFrame({"test": list(EFFECTS), "fleets": n, "rejected": levels}))
    too_high = max(levels) > 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / n)
    return int(too_high or coverage.min() < 0.92 or coverage.max() > 0.98)


if __name__ == "__main__":
    sys.exit(main())
