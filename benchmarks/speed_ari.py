"""Time fits of a reduction of intensity beside surpyval's, and check that the answers agree."""

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd
from _measure import median_seconds, print_table
from speed_peers import arrays
from surpyval.recurrent import ARI as PeerARI

from reliafit import VirtualAgeCoxModel
from reliafit.effects import ARI

TRUTH = {"scale": 1.0, "shape": 2.5, "repair_rho": 0.5}
# Each memory, with the speed-up that it aims at on 1,000 systems of 100 failures.
TARGETS = {1: 20, None: 100}


def race(memory: int | None, n_systems: int, n_failures: int) -> dict[str, Any]:
    """Fit one simulated fleet with both packages."""
    truth = VirtualAgeCoxModel.from_params(TRUTH, repair=ARI(memory))
    data = arrays(y := truth.sample(n_systems=n_systems, n_failures=n_failures, random_state=0))
    model = VirtualAgeCoxModel(repair=ARI(memory)).fit(y)
    ours, _ = median_seconds(lambda: model.fit(y), 9)
    theirs, rival = median_seconds(lambda: PeerARI.fit(**data, m=memory or np.inf), 1)
    return {
        "memory": str(memory or "all"),
        "reliafit_ms": 1e3 * ours,
        "surpyval_ms": 1e3 * theirs,
        "speed_up": theirs / ours,
        "target": TARGETS[memory],
        "agree": bool(abs(model.log_likelihood_ - rival.log_likelihood) < 1e-4),
    }


def main() -> int:
    """Print the table and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=1000, help="the size of the fleet")
    parser.add_argument("--failures", type=int, default=100, help="failures of each system")
    flags = parser.parse_args()
    print_table(table := pd.DataFrame([race(m, flags.systems, flags.failures) for m in TARGETS]))
    return int(not (table["agree"] & (table["speed_up"] >= table["target"])).all())


if __name__ == "__main__":
    sys.exit(main())
