"""Records cut into segments, within which the covariates and the speed of ageing are constant."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import allocating, helper, inline, lean_kernel, view
from reliafit._vector_math import exp
from reliafit.data import FAILURE, Histories
from reliafit.models.virtual_age._ages import (
    ALL,
    IGNORED,
    STEADY,
    Dual,
    Effects,
    clear,
    maintain,
    plain,
    plus,
    scaled,
    speed_exponent,
    tally,
)


class Segments(NamedTuple):
    """The pieces of all records, from age 0; system i owns ``offsets[i]:offsets[i + 1]``.

    At its `stop` a segment has `failures`, all of which see the same state, and then one
    maintenance, its `action`. Further actions at that instant get segments of length 0, and
    each record closes with one that has no action. `row` is the covariate step in force.
    Row ``1 + effect`` of `exponent` is the derivative of the log speed in that effect's log
    ratio; row 0, all zeros, serves the parameters that leave the speed alone.
    """

    offsets: Ints
    stop: Floats
    length: Floats
    exposed: Floats
    failures: Floats
    action: Codes
    row: Ints
    exponent: Floats


class Records(NamedTuple):
    """The arrays of `Histories` that the kernels read, and the action of each event kind."""

    offsets: Ints
    time: Floats
    kind: Codes
    actions: Ints
    entry: Floats
    end: Floats
    step_offsets: Ints
    step_time: Floats


def records_of(histories: Histories, actions: Ints) -> Records:
    """Pick the arrays that kernels read."""
    events, paths = histories.events, histories.paths
    return Records(*events[:3], actions, histories.entry, histories.end, paths.offsets, paths.time)


@allocating
def cut(records: Records, effects: Effects) -> Segments:
    """Cut records at their entries, events and covariate steps."""
    n_systems = len(records.end)
    room = len(records.time) + len(records.step_time) + 2 * n_systems
    n_rows = 1
    for growth in effects.growth:
        n_rows = n_rows if growth == STEADY else 1 + len(effects.growth)
    segments = Segments(
        np.zeros(n_systems + 1, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty(room),
        np.empty(room),
        np.empty(room, np.int32),
        np.empty(room, np.int64),
        np.zeros((n_rows, room)),
    )
    _cut(records, effects, segments, np.empty(len(effects.growth)))
    return segments


@inline
def _put(out: Segments, s: int, now: float, stop: float, entry: float, row: int) -> None:
    at = np.uint64(s)  # spares the test for a negative index on every access
    out.stop[at], out.length[at], out.exposed[at] = stop, stop - now, now >= entry
    out.row[at], out.failures[at], out.action[at] = row, 0.0, IGNORED


@inline
def _next_change(records: Records, system: int, row: int, now: float) -> tuple[int, float]:
    """Return the covariate step in force after `now`, and the age of the next step or the entry."""
    last_row, entry = records.step_offsets[system + 1] - 1, records.entry[system]
    while row < last_row and records.step_time[row + 1] <= now:
        row += 1
    step = records.step_time[row + 1] if row < last_row else math.inf
    return row, min(step, entry) if now < entry else step


@inline
def _set_exponents(effects: Effects, out: Segments, system: int, counts: Floats) -> None:
    for effect in range(len(counts)):
        counts[effect] = 0.0
    for s in range(out.offsets[system], out.offsets[system + 1]):
        for effect in range(len(counts)):
            out.exponent[1 + effect, s] = speed_exponent(effects.growth[effect], counts[effect])
        if out.action[s] != IGNORED:
            tally(effects, counts, out.action[s])


@lean_kernel
def _cut(records: Records, effects: Effects, out: Segments, counts: Floats) -> None:
    s = 0
    for system in range(len(records.end)):
        first, last = records.offsets[system], records.offsets[system + 1]
        times, kinds = records.time[first:last], records.kind[first:last]
        entry, now, n_tied = records.entry[system], 0.0, 0
        row, change = _next_change(records, system, records.step_offsets[system], now)
        for event in range(len(times) + 1):
            closing = event == len(times)
            stop = records.end[system] if closing else times[event]
            while change < stop:
                _put(out, s, now, change, entry, row)
                s, now = s + 1, change
                row, change = _next_change(records, system, row, now)
            _put(out, s, now, stop, entry, row)
            if not closing:
                out.action[s] = records.actions[kinds[event] + 1]
                n_tied = n_tied + 1 if event and stop == times[event - 1] else 0
                out.failures[s - n_tied] += kinds[event] == FAILURE
            s, now = s + 1, stop
            if change == stop:
                before = row
                row, change = _next_change(records, system, row, now)
                if closing and row != before:  # the values that hold from the end onwards
                    _put(out, s, now, stop, entry, row)
                    s += 1
        out.offsets[system + 1] = s
        if len(out.exponent) > 1:
            _set_exponents(effects, out, system, counts)


class Ageing(NamedTuple):
    """For each segment: the virtual age at its start, the age gained in it, and the log speed."""

    start: Floats
    width: Floats
    log_speed: Floats
    recent: Floats


@allocating
def empty_ageing(segments: Segments, effects: Effects) -> Ageing:
    """Make room for the ages, filled in for a speed of 1."""
    n = segments.offsets[-1]
    width = segments.length[:n].copy() if len(segments.exponent) > 1 else segments.length[:n]
    return Ageing(np.empty(n), width, np.zeros(n), np.empty((effects.depth, 4)))


@helper
def set_speeds(segments: Segments, values: Floats, out: Ageing) -> None:
    """Fill in the log speeds and widths, given rho and log ratio of each effect in turn."""
    if len(segments.exponent) == 1:
        return
    for effect in range(len(segments.exponent) - 1):
        exponent, log_ratio = segments.exponent[1 + effect], values[2 * effect + 1]
        for s in range(len(out.width)):
            out.log_speed[s] = exponent[s] * log_ratio + (out.log_speed[s] if effect else 0.0)
    for s in range(len(out.width)):
        out.width[s] = segments.length[s] * exp(out.log_speed[s])


@view
def exponent_row(segments: Segments, slot: int) -> Floats:
    """Return the derivative of the log speed in one of the effects' values."""
    return segments.exponent[(1 + slot // 2) * (slot % 2)]


@inline
def _kept(values: Floats, action: int, pair: tuple[int, int]) -> Dual:
    """Return 1 - rho of an action."""
    rho = 2 * action
    return Dual(1.0 - values[rho], -1.0 * (rho == pair[0]), -1.0 * (rho == pair[1]), 0.0)


@helper
def _sweep_steadily(
    segments: Segments,
    effects: Effects,
    values: Floats,
    pair: tuple[int, int],
    out: Ageing,
    slope: Floats,
    bend: Floats,
) -> None:
    """Do as `sweep` for a speed of 1 and no layers apart: the usual case, in a tighter loop."""
    known, keep, forgets = IGNORED, plain(1.0), False
    for system in range(len(segments.offsets) - 1):
        maintained, layer = plain(0.0), 0.0
        for s in range(
            np.uint64(segments.offsets[system]), np.uint64(segments.offsets[system + 1])
        ):
            out.start[s] = maintained.f + layer
            if pair[0] >= 0:
                slope[s], bend[s] = maintained.i, maintained.ij
            layer, action = layer + out.width[s], segments.action[s]
            if action < 0:
                continue
            if action != known:
                known, keep = action, _kept(values, action, pair)
                forgets = effects.memory[action] == ALL
            older = scaled(maintained, keep) if forgets else maintained
            maintained, layer = (
                plus(older, Dual(layer * keep.f, layer * keep.i, layer * keep.j, 0.0)),
                0.0,
            )


@helper
def sweep(
    segments: Segments,
    effects: Effects,
    values: Floats,
    pair: tuple[int, int],
    out: Ageing,
    slope: Floats,
    bend: Floats,
) -> None:
    """Fill in the ages, their derivative in value i, and the second one in values i and j.

    With a `pair` of (-1, -1), the derivatives are left alone.
    """
    i, j = pair
    if effects.depth == 0 and len(segments.exponent) == 1:
        _sweep_steadily(segments, effects, values, pair, out, slope, bend)
        return
    rate_i, rate_j = exponent_row(segments, i), exponent_row(segments, j)
    for system in range(len(segments.offsets) - 1):
        older = maintained = layer = plain(0.0)
        clear(out.recent)
        for s in range(segments.offsets[system], segments.offsets[system + 1]):
            at = abs(s)  # spares the test for a negative index on every access
            age = plus(maintained, layer)
            out.start[at] = age.f
            if i >= 0:
                slope[at], bend[at] = age.i, age.ij
            width, gain = out.width[at], out.width[at] * rate_i[at]
            layer = plus(layer, Dual(width, gain, width * rate_j[at], gain * rate_j[at]))
            action = segments.action[at]
            if action >= 0:
                keep = _kept(values, action, pair)
                older, maintained = maintain(older, out.recent, layer, effects.memory[action], keep)
                layer = plain(0.0)
