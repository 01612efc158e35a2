"""Records cut into segments, within which the covariates and the speed of ageing are constant."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import helper, kernel, view
from reliafit._vector_math import exp
from reliafit.data import FAILURE, Histories
from reliafit.models.virtual_age._ages import (
    IGNORED,
    STEADY,
    Dual,
    Effects,
    clear,
    maintain,
    plain,
    plus,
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


def cut(records: Records, effects: Effects) -> Segments:
    """Cut records at their entries, events and covariate steps."""
    n_systems = len(records.end)
    room = len(records.time) + len(records.step_time) + 2 * n_systems
    n_rows = 1 + len(effects.growth) * bool((effects.growth != STEADY).any())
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


@helper
def tied_failures(records: Records, system: int, event: int) -> int:
    """Count the failures at the instant of `event`, from it onwards."""
    last = event
    while last < records.offsets[system + 1] and records.time[last] == records.time[event]:
        if records.kind[last] != FAILURE:
            break
        last += 1
    return last - event


@kernel
def _cut(records: Records, effects: Effects, out: Segments, counts: Floats) -> None:
    s = 0
    for system in range(len(records.end)):
        event, row = records.offsets[system], records.step_offsets[system]
        last_row = records.step_offsets[system + 1] - 1
        entry, end = records.entry[system], records.end[system]
        now, counted, closed = 0.0, event, False
        for effect in range(len(counts)):
            counts[effect] = 0.0
        while not closed:
            pending = event < records.offsets[system + 1]
            stop = records.time[event] if pending else end
            while row < last_row and records.step_time[row + 1] <= now:
                row += 1
            if row < last_row:
                stop = min(stop, records.step_time[row + 1])
            if now < entry:
                stop = min(stop, entry)
            out.stop[s], out.length[s], out.exposed[s] = stop, stop - now, now >= entry
            out.row[s], out.failures[s], out.action[s] = row, 0.0, IGNORED
            for effect in range(len(out.exponent) - 1):
                out.exponent[1 + effect, s] = speed_exponent(effects.growth[effect], counts[effect])
            if pending and records.time[event] == stop:
                if event >= counted:
                    counted = event + tied_failures(records, system, event)
                    out.failures[s] = counted - event
                out.action[s] = records.actions[records.kind[event] + 1]
                if out.action[s] != IGNORED:
                    tally(effects, counts, out.action[s])
                event += 1
            elif not pending and stop == end:
                closed = row >= last_row or records.step_time[row + 1] > end
            now, s = stop, s + 1
        out.offsets[system + 1] = s


class Ageing(NamedTuple):
    """For each segment: the virtual age at its start, the age gained in it, and the log speed."""

    start: Floats
    width: Floats
    log_speed: Floats
    recent: Floats


def empty_ageing(segments: Segments, effects: Effects) -> Ageing:
    """Make room for the ages, filled in for a speed of 1."""
    n = segments.offsets[-1]
    return Ageing(
        np.empty(n), segments.length[:n].copy(), np.zeros(n), np.empty((effects.depth, 4))
    )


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
                rho = 2 * action
                keep = Dual(1.0 - values[rho], -1.0 * (rho == i), -1.0 * (rho == j), 0.0)
                older, maintained = maintain(older, out.recent, layer, effects.memory[action], keep)
                layer = plain(0.0)
