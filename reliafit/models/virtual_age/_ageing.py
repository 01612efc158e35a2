"""The virtual age at the start of each risk interval, with its derivatives in the effects."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit._jit import helper, inline, lean_kernel, view
from reliafit._vector_math import exp
from reliafit.data._risk_intervals import IGNORED, RiskIntervals
from reliafit.models.virtual_age._ages import (
    ALL,
    Dual,
    Effects,
    clear,
    maintain,
    maintain_one,
    plain,
    plus,
    speed_exponent,
    tally,
)


class Ageing(NamedTuple):
    """For each interval: the virtual age at its start, the age gained in it, and the log speed.

    Row ``1 + effect`` of `exponent` is the derivative of the log speed in that effect's log
    ratio. Row 0, all zeros, serves the parameters that leave the speed alone.
    """

    start: Floats
    width: Floats
    log_speed: Floats
    exponent: Floats
    recent: Floats


def empty_ageing(intervals: RiskIntervals, effects: Effects) -> Ageing:
    """Make room for the ages, filled in for a speed of 1."""
    n, n_effects, steady = (
        len(intervals.length),
        len(effects.growth),
        not any(effects.growth.tolist()),
    )
    exponent = np.zeros((1 if steady else 1 + n_effects, n))
    if not steady:
        _set_exponents(intervals, effects, np.empty(n_effects), exponent)
    width = intervals.length if steady else intervals.length.copy()
    return Ageing(np.empty(n), width, np.zeros(n), exponent, np.empty((effects.depth, 4)))


@lean_kernel
def _set_exponents(intervals: RiskIntervals, effects: Effects, counts: Floats, out: Floats) -> None:
    for system in range(len(intervals.offsets) - 1):
        for effect in range(len(counts)):
            counts[effect] = 0.0
        for s in range(intervals.offsets[system], intervals.offsets[system + 1]):
            for effect in range(len(counts)):
                out[1 + effect, s] = speed_exponent(effects.growth[effect], counts[effect])
            if intervals.action[s] != IGNORED:
                tally(effects, counts, intervals.action[s])


@helper
def set_speeds(intervals: RiskIntervals, values: Floats, out: Ageing) -> None:
    """Fill in the log speeds and widths, given rho and log ratio of each effect in turn."""
    if len(out.exponent) == 1:
        return
    for effect in range(len(out.exponent) - 1):
        exponent, log_ratio = out.exponent[1 + effect], values[2 * effect + 1]
        for s in range(len(out.width)):
            out.log_speed[s] = exponent[s] * log_ratio + (out.log_speed[s] if effect else 0.0)
    for s in range(len(out.width)):
        out.width[s] = intervals.length[s] * exp(out.log_speed[s])


@view
def exponent_row(ageing: Ageing, slot: int) -> Floats:
    """Return the derivative of the log speed in one of the effects' values."""
    return ageing.exponent[(1 + slot // 2) * (slot % 2)]


@inline
def _kept(values: Floats, action: int, pair: tuple[int, int]) -> Dual:
    """Return 1 - rho of an action, which may be `IGNORED`."""
    rho = 2 * action
    kept = 1.0 - values[np.uint64(max(rho, 0))] * (action >= 0)
    return Dual(kept, -1.0 * (rho == pair[0]), -1.0 * (rho == pair[1]), 0.0)


@helper
def _fill_ages_at_unit_speed(
    intervals: RiskIntervals,
    effects: Effects,
    values: Floats,
    pair: tuple[int, int],
    out: Ageing,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Do as `fill_ages` for a speed of 1 and no layers apart: the usual case, in tighter loops."""
    start, width, actions, unlimited = out.start, out.width, intervals.action, True
    for memory in effects.memory:
        unlimited &= memory == ALL
    for system in range(len(intervals.offsets) - 1):
        age, layer = plain(0.0), 0.0
        first, last = intervals.offsets[system], intervals.offsets[system + 1]
        for s in range(np.uint64(first), np.uint64(last)):
            start[s], action = age.f + layer, actions[s]
            if pair[0] >= 0:
                gradient[s], hessian[s] = age.i, age.ij
            if unlimited:  # No action is then a factor of 1, which spares a branch.
                age = maintain_one(age, width[s], ALL, _kept(values, action, pair))
            elif action < 0:
                layer += width[s]
            else:
                keep = _kept(values, action, pair)
                age, layer = maintain_one(age, layer + width[s], effects.memory[action], keep), 0.0


@helper
def fill_ages(
    intervals: RiskIntervals,
    effects: Effects,
    values: Floats,
    pair: tuple[int, int],
    out: Ageing,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Fill in the ages, their derivative in value i, and the second one in values i and j.

    With a `pair` of (-1, -1), the derivatives are left alone.
    """
    i, j = pair
    if effects.depth == 0 and len(out.exponent) == 1:
        _fill_ages_at_unit_speed(intervals, effects, values, pair, out, gradient, hessian)
        return
    rate_i, rate_j = exponent_row(out, i), exponent_row(out, j)
    for system in range(len(intervals.offsets) - 1):
        older = maintained = layer = plain(0.0)
        clear(out.recent)
        for s in range(intervals.offsets[system], intervals.offsets[system + 1]):
            at = abs(s)  # This spares the test for a negative index on every access.
            age = plus(maintained, layer)
            out.start[at] = age.f
            if i >= 0:
                gradient[at], hessian[at] = age.i, age.ij
            width, gain = out.width[at], out.width[at] * rate_i[at]
            layer = plus(layer, Dual(width, gain, width * rate_j[at], gain * rate_j[at]))
            action = intervals.action[at]
            if action >= 0:
                keep = _kept(values, action, pair)
                older, maintained = maintain(older, out.recent, layer, effects.memory[action], keep)
                layer = plain(0.0)
