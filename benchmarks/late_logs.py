"""How often a log that opens late is noticed, and a fleet watched from new is taken for one.

Fleets are simulated with plain numpy, dated, and read as a user would read them.
"""

import sys
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from _measure import print_table, repeat, study_parser

from reliafit import Histories

SILENT_GAPS = 10
# The shape of the Weibull hazard, the share of age that a repair leaves, and the frailty variance.
PROCESSES = {
    "constant rate": (1.0, 1.0, 0.0),
    "constant rate, unlike units": (1.0, 1.0, 1.0),
    "shape 0.7, minimal repair": (0.7, 1.0, 0.0),
    "shape 2, minimal repair": (2.0, 1.0, 0.0),
    "shape 3, minimal repair": (3.0, 1.0, 0.0),
    "shape 3, ARA 0.3": (3.0, 0.7, 0.0),
    "shape 3, renewal": (3.0, 0.0, 0.0),
}


def failure_ages(rng, n_systems, n_failures, shape, left, variance):
    frailty = rng.gamma(1 / variance, variance, n_systems) if variance else np.ones(n_systems)
    virtual, age, ages = np.zeros(n_systems), np.zeros(n_systems), []
    for _ in range(n_failures):
        reached = (virtual**shape + rng.exponential(size=n_systems) / frailty) ** (1 / shape)
        age, virtual = age + reached - virtual, left * reached
        ages.append(age)
    return np.column_stack(ages)


def called_late(process, n_systems, n_seen, staggered, late, rng):
    """Watch a fleet for about `n_seen` failures a system, from new or ten mean gaps later."""
    typical = np.median(failure_ages(rng, 200, 400, *process[:2], 0.0), axis=0)
    counts = np.arange(1, 401)
    # The opening is ten of the gaps that the log then shows.
    gaps = (typical[n_seen:] - typical[:-n_seen]) / n_seen
    unseen = counts[np.argmax(typical[:-n_seen] >= SILENT_GAPS * gaps)] if late else 0
    opening, closing = (typical[unseen - 1] if late else 0.0), typical[unseen + n_seen - 1]
    spread = 0.5 * (closing - opening) * staggered
    installed = rng.uniform(0, spread, n_systems) - spread * late
    times = installed[:, None] + failure_ages(rng, n_systems, 8 * (unseen + n_seen), *process)
    system, seen = np.indices(times.shape)[0], (times > opening) & (times < closing)

    def dates(times):
        return pd.Timestamp("2000-01-01") + pd.to_timedelta(3000 * times / closing, "D")

    log = {"system": system[seen], "date": dates(times[seen])}
    with warnings.catch_warnings(record=True, action="always") as caught:
        Histories.from_frame(log | {"installed": dates(installed[system[seen]])}, until="log")
    return any("open late" in str(each.message) for each in caught)


def main() -> int:
    """Print the worst rate of each process over the designs, and return the exit status."""
    options = study_parser(__doc__, 100).parse_args()
    rows = []
    for seed, (name, process) in enumerate(PROCESSES.items()):
        rates = {
            late: [
                np.mean(repeat(trial, options.repeats, seed, options.jobs))
                for design in product((20, 100), (2, 10), (False, True))
                for trial in [partial(called_late, process, *design, late)]
            ]
            for late in (True, False)
        }
        rows.append({"process": name, "noticed": min(rates[True]), "mistaken": max(rates[False])})
    print_table(table := pd.DataFrame(rows))
    return int(table["noticed"].min() < 0.95 or table["mistaken"].max() > 0.05)


if __name__ == "__main__":
    sys.exit(main())
