"""Time masked Weibull fits, and measure their memory and their growth with the fleet."""

import math
import sys

import pandas as pd
from _measure import median_seconds, peak_mb, print_table, reference_file

from reliafit import Histories, MaskedSRPWeibull, read_histories
from reliafit.datasets import make_masked

# Systems, sockets, mean end of observation, and the seconds allowed.
DESIGNS = [(100, 16, 8, 1.0), (400, 16, 8, math.inf), (100, 32, 8, 20.0), (1, 4, 9000, math.inf)]
MEMORY_LIMIT_MB = 1000
GROWTH_LIMIT = 6.0  # for four times the systems


def time_fit(name: str, histories: Histories, n_sockets: int, target: float) -> dict[str, object]:
    """Time the default fit, standard errors included."""
    model = MaskedSRPWeibull(n_sockets)
    first, _ = median_seconds(lambda: model.fit(histories), 1)
    seconds, _ = median_seconds(lambda: model.fit(histories), 9 if first < 0.5 else 1)
    return {
        "data": name,
        "systems": len(histories),
        "sockets": n_sockets,
        "failures": int(histories.n_failures.sum()),
        "exact": model.n_exact_,
        "log_likelihood_error": model.log_likelihood_error_,
        "seconds": seconds,
        "target": target,
        "met": model.converged_ and seconds < target,
    }


def main() -> int:
    """Print the tables and return the exit status."""
    rows = [
        time_fit(f"end {end}", make_masked(n, m, end, random_state=0), m, target)
        for n, m, end, target in DESIGNS
    ]
    rows.append(
        time_fit("cylinders", read_histories(reference_file("cylinder_occasions")), 16, 0.05)
    )
    speed = pd.DataFrame(rows)
    print_table(speed)
    growth = speed["seconds"][1] / speed["seconds"][0]
    print_table(pd.DataFrame([{"time_for_4x_systems": growth, "peak_mb": peak_mb()}]))
    return int(not (speed["met"].all() and growth < GROWTH_LIMIT and peak_mb() < MEMORY_LIMIT_MB))


if __name__ == "__main__":
    sys.exit(main())
