"""Small dated fleets, built without the reader."""

import numpy as np

from reliafit import Histories
from reliafit.data import Calendar


def dated(times, end, in_service="2020-01-01", **changes):
    histories = Histories.from_times(times, end=end)
    dates = np.broadcast_to(np.array(in_service, "datetime64[s]"), len(histories)).copy()
    return histories.replace(calendar=Calendar(dates, "days"), **changes)


def poisson_times(n_systems, mean, start, end, power=1.0, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(mean, n_systems)
    return [start + (end - start) * np.sort(rng.random(n)) ** (1 / power) for n in counts]
