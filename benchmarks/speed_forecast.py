"""Time a forecast of 10,000 systems on 1,000 paths beside the simulator, and take its memory."""

import sys

import pandas as pd
from _measure import median_seconds, peak_mb, print_table

from reliafit import VirtualAgeCoxModel, forecast
from reliafit.datasets import make_virtual_age

N_SYSTEMS, N_PATHS, HORIZON = 10_000, 1000, 13.5


def main() -> int:
    """Print the table and return the exit status."""
    y = make_virtual_age(N_SYSTEMS, 20, covariate=None, rho=0.5, random_state=0)
    model = VirtualAgeCoxModel().fit(y)
    forecast(model, y[:10], horizon=HORIZON)
    seconds, found = median_seconds(lambda: forecast(model, y, horizon=HORIZON, n_paths=N_PATHS), 1)
    peak, n_events = peak_mb(), found.fleet["expected"] * N_PATHS
    alone, sample = median_seconds(lambda: model.sample(n_systems=100_000, end=HORIZON + 1), 5)
    row = {
        "failures_a_path": n_events / N_PATHS / N_SYSTEMS,
        "seconds": seconds,
        "ns_an_event": 1e9 * seconds / n_events,
        "simulator_ns": 1e9 * alone / sample.n_failures.sum(),
        "peak_mb": peak,
    }
    print_table(pd.DataFrame([row]))
    return int(peak > 1000 or row["ns_an_event"] > 2 * row["simulator_ns"])


if __name__ == "__main__":
    sys.exit(main())
