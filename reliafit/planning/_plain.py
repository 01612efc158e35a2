"""The plain forecast from recent months, which any other has to beat."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit.planning._cutoffs import Cut, failures_until, observed_until

_LOOK_BACK, _N_WINDOWS = 2.5, 5  # in horizons


class Plain(NamedTuple):
    """Each system's expected failures, and the log of the factor to each end of the interval."""

    expected: Floats
    reach: float


def plain_forecast(cut: Cut, z: float) -> Plain:
    """Shrink each system's recent count toward the fleet's, by the method of moments.

    The interval follows from how much the fleet's count changed from one window to the next.
    """
    past, horizon = cut.past, float(cut.horizon.max())
    now = cut.time - cut.clock.offset
    recent = now[:, None] - [_LOOK_BACK * horizon, 0.0]
    counts, exposure = (np.diff(f(past, recent))[:, 0] for f in (failures_until, observed_until))
    watched = exposure > 0.0
    rate = max(counts.sum(), 0.5) / exposure.sum()
    means = rate * exposure
    excess = np.mean((counts - means)[watched] ** 2 - means[watched])
    k = np.mean(means[watched] ** 2) / max(excess, means[watched].mean() / 1000.0)

    n = int(np.clip(cut.clock.span / horizon + 1e-6, 2, _N_WINDOWS))
    edges = now[:, None] - min(horizon, cut.clock.span / n) * np.arange(n, -1, -1)
    totals, seen = (np.diff(f(past, edges)).sum(axis=0) for f in (failures_until, observed_until))
    logs = np.log((totals + 0.5)[seen > 0] / seen[seen > 0])
    spread = np.sqrt(np.mean(np.diff(logs) ** 2)) if len(logs) > 1 else 1.0
    return Plain(cut.horizon * rate * (counts + k) / (means + k), z * float(spread))
