"""The cost and the downtime of simulated failures, drawn from those of real ones."""

import numpy as np

from reliafit._arrays import Floats
from reliafit.base._causes import OTHER
from reliafit.data import Histories
from reliafit.data._downtime import failure_rows

_ENOUGH = 5  # A cause with fewer recorded values borrows those of all causes.
_MOST_VALUES = 256


def recorded_amounts(log: Histories, causes: tuple[str, ...]) -> dict[str, list[Floats]]:
    """Return the ``cost`` and ``downtime`` of the failures of each cause, where there are any."""
    events, columns = log.events, {}
    if events.cost is not None:
        columns["cost"] = np.where(events.is_failure, events.cost, np.nan)
    if (down := log.downtime) is not None:
        columns["downtime"] = np.full(len(events.time), np.nan)
        columns["downtime"][failure_rows(events, down)] = down.stop - down.start
    other = causes.index(OTHER) if OTHER in causes else -1
    group = np.array([*(causes.index(c) if c in causes else other for c in log.causes), -1])[
        events.cause
    ]
    found = {}
    for name, values in columns.items():
        if (known := np.isfinite(values)).any():
            own = [values[known & (group == k)] for k in range(len(causes))] or [values[known]]
            found[name] = [each if len(each) >= _ENOUGH else values[known] for each in own]
    return found


def simulated_totals(counts: Floats, recorded: list[Floats], rng: np.random.Generator) -> Floats:
    """Return a total for each row of counts by cause, by the Bayesian bootstrap."""
    finite, totals = np.isfinite(counts).all(axis=1), np.zeros(len(counts))
    for n, values in zip(counts[finite].astype(np.int64).T, recorded, strict=True):
        bins = np.array_split(np.sort(values), min(len(values), _MOST_VALUES))
        shares = rng.dirichlet([len(each) for each in bins], len(n))
        totals[finite] += rng.multinomial(n, shares) @ [each.mean() for each in bins]
    return np.where(finite, totals, np.inf)
