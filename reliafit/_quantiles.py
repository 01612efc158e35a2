"""Knots at quantiles of observed times."""

import numpy as np

from reliafit._arrays import Floats, Ints


def knots_between(times: Floats, ranks: Ints, lone: float) -> list[float]:
    """Return a knot above the time of each rank, from 0, and fewer where the times are tied.

    Each lies between two of the times, so that rounding cannot move one across it. If all the
    times are equal, the one knot is `lone` times as large.
    """
    ordered = np.sort(times)
    steps = np.flatnonzero(ordered[1:] > ordered[:-1] * (1.0 + 1e-6))
    if not len(steps):
        return [lone * float(ordered[0])]
    chosen = np.unique(steps[np.minimum(steps.searchsorted(ranks), len(steps) - 1)])
    return list((0.5 * (ordered[chosen] + ordered[chosen + 1])).tolist())
