"""Repeat the 32 scenarios of Rodrigues et al., with the default fit and with their sampler.

Run ``python benchmarks/masked_paper.py``. The error of a fit is the mean absolute error of the
component's reliability at 100 ages, up to the true 99.9% quantile. Coverage is that of the 95%
intervals. A fleet with under two failures cannot be fitted, and is left out of ``fleets``.
"""

import argparse
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from _measure import describe_machine, print_table
from scipy import stats
from threadpoolctl import threadpool_limits

from reliafit import Histories, MaskedSRPWeibull
from reliafit.datasets import make_masked

TRUTH = pd.Series({"scale": 7.734, "shape": 3.924})
LIFE = stats.weibull_min(TRUTH["shape"], scale=TRUTH["scale"])
AGES = np.linspace(0.0, LIFE.ppf(0.999), 101)[1:]
SCENARIOS = list(product((4, 8), (4, 8, 16, 32), (10, 50, 100, 200)))


def assess(model: MaskedSRPWeibull, histories: Histories) -> dict[str, float]:
    """Fit one fleet, and compare the result with the truth."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        model.fit(histories)
        seconds = time.process_time() - start
        limits, curve = model.confidence_interval(), model.component_reliability(AGES)["estimate"]
    covered = (limits["lower"] <= TRUTH) & (limits["upper"] >= TRUTH)
    return {
        "mae": np.abs(curve - LIFE.sf(AGES)).mean(),
        "shape": model.params_["shape"],
        "cover_shape": covered["shape"],
        "cover_scale": covered["scale"],
        "converged": model.converged_,
        "seconds": seconds,
    }


def compare(histories: Histories, n_sockets: int, n_draws: int) -> dict[str, float]:
    """Assess both methods on one fleet; ``seq_`` marks the sequential sampler."""
    paper = MaskedSRPWeibull(n_sockets, "em", socket_sampler="sequential", n_draws=n_draws)
    theirs = {f"seq_{name}": value for name, value in assess(paper, histories).items()}
    return assess(MaskedSRPWeibull(n_sockets), histories) | theirs


def main() -> None:
    """Print the means by scenario, then pooled over the sizes of fleet."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100, help="fleets in each scenario")
    parser.add_argument("--draws", type=int, default=1000, help="for the sequential sampler")
    options = parser.parse_args()
    print(describe_machine())
    compare(make_masked(3, 32, 8, random_state=0), 32, options.draws)  # compiles the kernels
    rows = []
    with threadpool_limits(limits=1):
        for (end, m, n), repeat in product(SCENARIOS, range(options.repeats)):
            histories = make_masked(
                n, m, end, random_state=np.random.default_rng([end, m, n, repeat])
            )
            if histories.n_failures.sum() >= len(TRUTH):
                scenario = {"end": end, "sockets": m, "systems": n}
                rows.append(scenario | compare(histories, m, options.draws))
    table = pd.DataFrame(rows)
    for keys in (["end", "sockets", "systems"], ["end", "sockets"], ["end"]):
        groups = table.groupby(keys)
        means = groups[list(table.columns[3:])].mean()
        print_table(means.assign(fleets=groups.size()).reset_index())


if __name__ == "__main__":
    main()
