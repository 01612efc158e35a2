"""Time a virtual age fit beside surpyval's, and measure the memory of a million failures.

Run ``python benchmarks/virtual_age_speed.py``. The exit status is 1 if a target is missed.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from _measure import describe_machine, median_seconds, print_table

from reliafit import VirtualAgeCoxModel
from reliafit.datasets import make_virtual_age

# Systems, failures of each, the speed-up required, and how often to time surpyval.
DESIGNS = [(50, 20, 100, 5), (1000, 100, 150, 1)]
MEMORY_LIMIT_MB = 1000


def compare(n_systems: int, n_failures: int, target: int, repeats: int) -> dict[str, float]:
    """Fit ARA-infinity with both packages; reliafit's time includes its standard errors."""
    # Imported here to keep it out of the process whose memory is measured.
    from surpyval.recurrent import ARA

    histories = make_virtual_age(n_systems, n_failures, covariate=None, random_state=0)
    failures = histories.to_frame().query("event == 'failure'")
    x, i, c = failures["time"].to_numpy(), failures["system"].to_numpy(), np.zeros(len(failures))

    def fit() -> tuple[float, pd.Series]:
        model = VirtualAgeCoxModel().fit(histories)
        return model.log_likelihood_, model.stderr_

    fit()
    ARA.fit(x[:100], i=i[:100], c=c[:100], m=np.inf)
    ours, (log_likelihood, _) = median_seconds(fit, 20 * repeats)
    theirs, rival = median_seconds(lambda: ARA.fit(x, i=i, c=c, m=np.inf), repeats)
    gain = log_likelihood - rival.log_likelihood
    return {
        "systems": n_systems,
        "failures_each": n_failures,
        "reliafit_ms": 1e3 * ours,
        "surpyval_s": theirs,
        "speed_up": theirs / ours,
        "target": target,
        "log_likelihood_gain": gain,
        "met": theirs / ours >= target and gain >= -1e-11 * abs(log_likelihood),
    }


def fit_a_million() -> dict[str, float]:
    """Simulate and fit a million failures, and return the peak memory of the whole process."""
    VirtualAgeCoxModel().fit(make_virtual_age(covariate=None, random_state=0))
    histories = make_virtual_age(10_000, 100, covariate=None, random_state=0)
    seconds, model = median_seconds(lambda: VirtualAgeCoxModel().fit(histories), 3)
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6
    return {
        "failures": int(histories.n_failures.sum()),
        "fit_s": seconds,
        "peak_mb": peak_mb,
        "met": model.converged_ and peak_mb < MEMORY_LIMIT_MB,
    }


def main() -> int:
    """Print both tables and return the exit status."""
    print(describe_machine("surpyval"))
    # Memory comes first: a child's peak starts from its parent's size.
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        memory = pd.DataFrame([pool.submit(fit_a_million).result()])
    print_table(memory)
    speed = pd.DataFrame([compare(*design) for design in DESIGNS])
    print_table(speed)
    return int(not (memory["met"].all() and speed["met"].all()))


if __name__ == "__main__":
    sys.exit(main())
