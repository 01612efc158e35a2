"""The time and memory of a fit to a log that opens late."""

import sys

import numpy as np
import pandas as pd
from _late import late_log
from _measure import median_seconds, peak_mb, print_table

from reliafit import VirtualAgeCoxModel

# The systems, the frailty's variance, and the days over which they entered service.
CASES = [
    (200, 0, 3e3),
    (200, 0.5, 3e3),
    (200, 0, 3e4),
    (200, 0, 3e5),
    (1000, 0, 3e3),
    (10_000, 0, 3e3),
    (10_000, 0.5, 3e3),
]


def main() -> int:
    """Print the table and return the exit status."""
    rows = []
    for n, variance, past in CASES:
        histories = late_log(np.random.default_rng(0), n, variance, past)
        model = VirtualAgeCoxModel(frailty="gamma" if variance else None)
        model.fit(histories[:100])
        seconds = median_seconds(lambda m=model, y=histories: m.fit(y), 1 if n > 1000 else 3)[0]
        rows.append((n, variance, past, seconds, peak_mb()))
    table = pd.DataFrame(rows, columns=["systems", "frailty", "past", "seconds", "peak_mb"])
    print_table(table)
    t = table["seconds"]
    met = t[0] < 2 and t[1] < 10 and t[3] < 1.5 * t[2] and t[5] < 12 * t[4]
    return int(not (met and table["peak_mb"].max() < 1024))


if __name__ == "__main__":
    sys.exit(main())
