"""Simulation-based calibration of ``method="bayes"``, on five systems with a few failures each.

Run ``python benchmarks/bayes_calibration.py``. Each trial draws parameters from the priors,
simulates a fleet and fits it. If the posterior is right, the rank of the truth among its draws is
uniform (Talts et al., 2018). Choosing fleets by their number of failures does not change that.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from _measure import describe_machine, print_table, repeat, study_parser
from scipy import stats

from reliafit import PowerLawProcess, VirtualAgeCoxModel

WEIBULL = {"scale": stats.lognorm(0.3, scale=5.0), "shape": stats.lognorm(0.3, scale=1.8)}
FRAILTY, RHO = {"frailty_variance": stats.expon(scale=0.5)}, {"repair_rho": stats.uniform()}
CASES = {
    "power law, frailty": (PowerLawProcess, {"frailty": "gamma"}, WEIBULL | FRAILTY),
    "ARA inf": (VirtualAgeCoxModel, {}, WEIBULL | RHO),
    "ARA inf, frailty": (VirtualAgeCoxModel, {"frailty": "gamma"}, WEIBULL | RHO | FRAILTY),
}


def trial(case: str, rng: np.random.Generator) -> pd.DataFrame:
    cls, settings, priors = CASES[case]
    while True:
        truth = {name: prior.rvs(random_state=rng) for name, prior in priors.items()}
        fleet = cls.from_params(truth, **settings).sample(n_systems=5, end=12.0, random_state=rng)
        if 5 <= fleet.n_failures.sum() <= 40:
            break
    model = cls(**settings, method="bayes", priors=priors, n_draws=250, random_state=rng).fit(fleet)
    return model.diagnostics_.assign(rank=(model.posterior_ < pd.Series(truth)).mean())


def main() -> None:
    """Print the test of uniform ranks, and the coverage, for each parameter of each model."""
    options = study_parser(__doc__, 100).parse_args()
    print(describe_machine())
    start = time.perf_counter()
    for case in CASES:
        found = pd.concat(repeat(partial(trial, case), options.repeats, 0, options.jobs))
        rows = []
        for name, own in found.groupby(level=0, sort=False):
            counts = np.histogram(own["rank"], 10, (0.0, 1.0))[0]
            rows.append(
                {
                    "model": case,
                    "parameter": name,
                    "p_uniform": stats.chisquare(counts).pvalue,
                    "covered_95": own["rank"].between(0.025, 0.975).mean(),
                    "median_ess": own["ess"].median(),
                    "rhat_over_1.05": (own["rhat"] > 1.05).mean(),
                }
            )
        print_table(pd.DataFrame(rows))
    print(f"{time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
