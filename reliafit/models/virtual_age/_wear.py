"""The state of a simulated system: its virtual age, and the factors on its intensity."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, frozen
from reliafit._jit import helper, inline, lean_kernel
from reliafit.data._risk_intervals import IGNORED, origin_of
from reliafit.inference.gamma_frailty import draw_frailty
from reliafit.models.virtual_age._ages import maintain, plain, speed_exponent, tally
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.models.virtual_age._terms import NO_TERMS, StepTerms, term_step
from reliafit.simulation.sample_paths import SamplePath, set_frailty

LAST_FAILURE, LAST_PM, N_FAILURES, CUMULATIVE = range(4)


class Wear(NamedTuple):
    """The age after the last maintenance and the part of it in old layers, and that since."""

    older: float
    maintained: float
    layer: float
    speed: float


class Start(NamedTuple):
    """Each system's `Wear`, layers and counts of maintenances at the end of its record."""

    wear: Floats
    recent: Floats
    counts: Floats


class Factors(NamedTuple):
    """The terms with their levels, and the variance of the frailty.

    `past` has a row for each system, unless there are neither: the ages at its last failure and
    its last PM, its number of failures, and its cumulative intensity at a frailty of 1.
    """

    terms: StepTerms
    levels: Floats
    variance: float
    past: Floats


NO_FACTORS = Factors(NO_TERMS, frozen([]), 0.0, frozen(np.empty((0, 4))))
_NEW = np.array([Wear(0.0, 0.0, 0.0, 1.0)])


def start_of(process: KernelProcess) -> Start:
    """Return the state from which each record continues."""
    records, effects = process.records, process.effects
    n = len(records.end)
    start = Start(
        _NEW.repeat(n, axis=0), np.zeros((n, effects.depth, 4)), np.zeros((n, len(effects.memory)))
    )
    if len(records.time) or np.count_nonzero(records.end) or len(records.origin):
        _replay(process, start)
    return start


@inline
def aged(wear: Wear, duration: float) -> Wear:
    """Return the state after some time without an event."""
    return Wear(wear.older, wear.maintained, wear.layer + wear.speed * duration, wear.speed)


@inline
def maintained(
    process: KernelProcess, wear: Wear, recent: Floats, counts: Floats, kind: int
) -> Wear:
    """Return the state after an event of this kind, and update the layers and the counts."""
    action, effects = process.records.actions[kind + 1], process.effects
    if action == IGNORED:
        return wear
    keep = plain(1.0 - process.values[2 * action])
    older, age = maintain(
        plain(wear.older), recent, plain(wear.layer), effects.memory[action], keep
    )
    tally(effects, counts, action)
    log_speed = 0.0
    for effect in range(len(counts)):
        if process.values[2 * effect + 1] != 0.0:
            exponent = speed_exponent(effects.growth[effect], counts[effect])
            log_speed += exponent * process.values[2 * effect + 1]
    return Wear(older.f, age.f, 0.0, math.exp(log_speed) if log_speed != 0.0 else 1.0)


@lean_kernel
def _replay(process: KernelProcess, out: Start) -> None:
    records = process.records
    for system in range(len(records.end)):
        recent, counts = out.recent[system], out.counts[system]
        wear, now = Wear(0.0, 0.0, 0.0, 1.0), origin_of(records, system)
        for event in range(records.offsets[system], records.offsets[system + 1]):
            wear, now = aged(wear, records.time[event] - now), records.time[event]
            wear = maintained(process, wear, recent, counts, records.kind[event])
        wear = aged(wear, records.end[system] - now)
        for k in range(4):
            out.wear[system, k] = wear[k]


@inline
def restore(start: Start, system: int, recent: Floats, counts: Floats) -> Wear:
    """Return a system's state at the start of a path, and copy its layers and counts."""
    for k in range(len(recent)):
        recent[k, 0] = start.recent[system, k, 0]
    for effect in range(len(counts)):
        counts[effect] = start.counts[system, effect]
    saved = start.wear[system]
    return Wear(saved[0], saved[1], saved[2], saved[3])


@helper
def begin_factors(factors: Factors, path: SamplePath) -> tuple[float, float, float]:
    """Draw the frailty of a path. Return it with the ages at the last failure and the last PM."""
    if len(factors.past) == 0:
        return 1.0, -math.inf, -math.inf
    past = factors.past[path.system]
    frailty = draw_frailty(path.out.stream, past[N_FAILURES], past[CUMULATIVE], factors.variance)
    set_frailty(path, frailty)
    return frailty, past[LAST_FAILURE], past[LAST_PM]


@helper
def risk_step(
    process: KernelProcess,
    factors: Factors,
    system: int,
    row: int,
    now: float,
    last: tuple[float, float],
) -> tuple[int, float, float]:
    """Return the covariate row in force just after `now`, the risk then, and when that changes.

    `last` has the ages at the last failure and the last PM.
    """
    times, last_row = process.records.step_time, process.records.step_offsets[system + 1] - 1
    log_risk, change = process.log_risk[system], math.inf
    if len(times):
        if row < last_row and times[row + 1] <= now:
            high = last_row  # A long past may lie before the start, so bisect.
            while row < high:
                middle = (row + high + 1) // 2
                row, high = (middle, high) if times[middle] <= now else (row, middle - 1)
        log_risk += process.step_log_risk[row]
        change = times[row + 1] if row < last_row else math.inf
    for t in range(len(factors.terms.kind)):
        slot, until = term_step(factors.terms, t, system, now, last[0], last[1])
        log_risk, change = log_risk + factors.levels[slot], min(change, until)
    return row, math.exp(log_risk), change
