"""What a fit needs to follow reductions of intensity along the records."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats
from reliafit._jit import inline, lean_kernel
from reliafit.baselines.hazard import Hazard
from reliafit.data._risk_intervals import IGNORED, RiskIntervals
from reliafit.models.virtual_age._ages import Effects

KEEP, REDUCE, CLEAR = range(3)


class Reductions(NamedTuple):
    """What happens to the reduction R at the end of each interval, and working memory.

    The entries of `hazard` are h, and its derivatives in each coordinate of the baseline and in
    each pair. `recent` has a row of them for each failure that a finite memory holds, and `taken`
    one for R and each of its first two derivatives in rho.
    """

    steps: Codes
    hazard: Floats
    recent: Floats
    taken: Floats


@inline
def step_of(effects: Effects, action: int) -> int:
    """Return what a maintenance does to the reduction."""
    if action == IGNORED:
        return KEEP
    return REDUCE if action == 0 else CLEAR if effects.renews[action] else KEEP


def make_reductions(
    hazard: Hazard, intervals: RiskIntervals, effects: Effects, ages: Floats
) -> Reductions:
    """Make room for a fit, and fill in the ages at the starts, which depend on no parameter."""
    n, memory = 1 + hazard.n_coordinates + len(hazard.pairs), max(int(effects.memory[0]), 0)
    steps = np.empty(len(ages), np.int32)
    _fill(intervals, effects, steps, ages)
    return Reductions(steps, np.empty(n), np.empty((memory, n)), np.empty((3, n)))


@lean_kernel
def _fill(intervals: RiskIntervals, effects: Effects, steps: Codes, ages: Floats) -> None:
    for system in range(len(intervals.offsets) - 1):
        age, last = 0.0, intervals.offsets[system + 1] - 1
        for s in range(intervals.offsets[system], last + 1):
            ages[s], steps[s] = age, CLEAR if s == last else step_of(effects, intervals.action[s])
            age = 0.0 if steps[s] == CLEAR else age + intervals.length[s]
