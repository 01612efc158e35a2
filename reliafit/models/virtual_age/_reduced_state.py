"""One system under a reduction of intensity: its state, and the hazard less the reduction.

A state is a row of the age since the system was last new, the reduction, the number of failures
since then, and the hazards at as many of the latest ones as a finite memory holds.
"""

import math

import numpy as np

from reliafit._arrays import Floats
from reliafit._jit import helper, inline, lean_kernel
from reliafit.base._process import Intensity
from reliafit.baselines.hazard import (
    Hazard,
    cumulative_hazard,
    inverse_cumulative_hazard,
    log_hazard,
)
from reliafit.data._fleet import Ages
from reliafit.data._risk_intervals import RiskIntervals
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.models.virtual_age._reductions import CLEAR, REDUCE, step_of

AGE, TAKEN, _COUNT, _RECENT = range(4)
# After so many doublings of a width, all that is left of the hazard is rounding error.
_MOST_DOUBLINGS = 44


def _new_states(process: KernelProcess, n: int) -> Floats:
    return np.zeros((n, _RECENT + max(int(process.effects.memory[0]), 0)))


@helper
def apply_step(hazard: Hazard, rho: float, state: Floats, step: int) -> None:
    """Update the state for a maintenance at its present age."""
    if step == CLEAR:
        state[AGE] = state[TAKEN] = state[_COUNT] = 0.0
    elif step == REDUCE:
        new, kept = math.exp(log_hazard(hazard, state[AGE])), (1.0 - rho) * state[TAKEN]
        memory, count = len(state) - _RECENT, int(state[_COUNT])
        if memory:
            place = _RECENT + count % memory
            kept -= rho * (1.0 - rho) ** memory * state[place] if count >= memory else 0.0
            state[place] = new
        state[TAKEN], state[_COUNT] = rho * new + max(kept, 0.0), count + 1.0


@inline
def reduced_hazard(hazard: Hazard, state: Floats, width: float) -> float:
    """Return the hazard less the reduction, after a further `width` of time."""
    return max(math.exp(log_hazard(hazard, state[AGE] + width)) - float(state[TAKEN]), 0.0)


@inline
def reduced_integral(hazard: Hazard, state: Floats, width: float) -> float:
    """Return the integral of `reduced_hazard` up to `width`."""
    return max(cumulative_hazard(hazard, state[AGE], width) - float(state[TAKEN]) * width, 0.0)


@helper
def reduced_inverse(hazard: Hazard, state: Floats, amount: float) -> float:
    """Return the width whose `reduced_integral` is `amount`; infinite if there is none."""
    width = inverse_cumulative_hazard(hazard, state[AGE], amount)
    if state[TAKEN] == 0.0 or not 0.0 < width < math.inf:
        return width
    for doublings in range(_MOST_DOUBLINGS + 1):
        if doublings == _MOST_DOUBLINGS:
            return math.inf
        width *= 2.0
        if reduced_integral(hazard, state, width) >= amount:
            break
    # The integral is convex, so Newton's method falls steadily to the root from above it.
    for _ in range(1000):
        excess = reduced_integral(hazard, state, width) - amount
        move = excess / reduced_hazard(hazard, state, width)
        if not 0.0 < move < width:
            break
        width -= move
        if move < 1e-9 * width:  # The error is now about the square of this share.
            break
    return width


def final_states(process: KernelProcess) -> Floats:
    """Return the state at the end of each record."""
    states = _new_states(process, len(process.records.end))
    _replay(process, states)
    return states


@lean_kernel
def _replay(process: KernelProcess, states: Floats) -> None:
    records = process.records
    for system in range(len(states)):
        state, now = states[system], 0.0
        for event in range(records.offsets[system], records.offsets[system + 1]):
            state[AGE], now = state[AGE] + (records.time[event] - now), records.time[event]
            step = step_of(process.effects, records.actions[records.kind[event] + 1])
            apply_step(process.hazard, process.values[0], state, step)
        state[AGE] += records.end[system] - now


def reduced_intensity_at(
    process: KernelProcess, intervals: RiskIntervals, ages: Ages, after: bool
) -> Intensity:
    """Evaluate the process at the given ages."""
    out = np.empty((4, len(ages.time)))
    _fill_intensity(process, intervals, ages, after, _new_states(process, 1)[0], out)
    return Intensity(out[0], out[1], {"virtual_age": out[2]}, out[3])


@lean_kernel
def _fill_intensity(
    process: KernelProcess,
    intervals: RiskIntervals,
    ages: Ages,
    after: bool,
    state: Floats,
    out: Floats,
) -> None:
    hazard, rho = process.hazard, process.values[0]
    for system in range(len(intervals.offsets) - 1):
        s, last = intervals.offsets[system], intervals.offsets[system + 1] - 1
        begin = total = since = state[AGE] = state[TAKEN] = state[_COUNT] = 0.0
        for query in range(ages.offsets[system], ages.offsets[system + 1]):
            time = ages.time[query]
            while True:
                stop, log_risk = intervals.stop[s], process.log_risk[system]
                if len(process.step_log_risk):
                    log_risk += process.step_log_risk[intervals.row[s]]
                passed = s < last and (time > stop or (after and time == stop))
                width, part = (stop if passed else time) - begin, 0.0
                if intervals.at_risk[s]:
                    part = math.exp(log_risk) * reduced_integral(hazard, state, width)
                if not passed:
                    break
                state[AGE] += width
                apply_step(hazard, rho, state, step_of(process.effects, intervals.action[s]))
                s, begin, total, since = s + 1, stop, total + part, since + part
            rate = reduced_hazard(hazard, state, width)
            out[0, query], out[3, query], since = total + part, since + part, -part
            out[1, query] = log_risk + math.log(rate) if rate else -math.inf
            out[2, query] = state[AGE] + width
