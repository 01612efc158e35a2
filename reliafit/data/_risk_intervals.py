"""Records cut into risk intervals, within which nothing happens and no covariate changes."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import inline, lean_kernel
from reliafit.data._histories import Histories
from reliafit.data._layout import FAILURE

IGNORED = -1  # This action does nothing.


class RiskIntervals(NamedTuple):
    """The pieces of all records, from age 0; system i owns ``offsets[i]:offsets[i + 1]``.

    At its `stop` an interval has `failures`, all of which see the same state, and then one
    maintenance, its `action`. Further actions at that instant get intervals of length 0, and
    each record closes with one that has no action. `row` is the covariate step in force.
    """

    offsets: Ints
    stop: Floats
    length: Floats
    at_risk: Floats
    failures: Floats
    action: Codes
    row: Ints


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


def cut(records: Records) -> RiskIntervals:
    """Cut records at their entries, events and covariate steps."""
    n_systems = len(records.end)
    room = len(records.time) + len(records.step_time) + 2 * n_systems
    out = RiskIntervals(
        np.zeros(n_systems + 1, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty(room),
        np.empty(room),
        np.empty(room, np.int32),
        np.empty(room, np.int64),
    )
    _cut(records, out)
    n = out.offsets[-1]
    return RiskIntervals._make([out.offsets, *(column[:n] for column in out[1:])])


@inline
def _put(out: RiskIntervals, s: int, now: float, stop: float, entry: float, row: int) -> None:
    at = np.uint64(s)  # This spares the test for a negative index on every access.
    out.stop[at], out.length[at], out.at_risk[at] = stop, stop - now, now >= entry
    out.row[at], out.failures[at], out.action[at] = row, 0.0, IGNORED


@inline
def _next_change(records: Records, system: int, row: int, now: float) -> tuple[int, float]:
    """Return the covariate step in force after `now`, and the age of the next step or the entry."""
    last_row, entry = records.step_offsets[system + 1] - 1, records.entry[system]
    while row < last_row and records.step_time[row + 1] <= now:
        row += 1
    step = records.step_time[row + 1] if row < last_row else math.inf
    return row, min(step, entry) if now < entry else step


@lean_kernel
def _cut(records: Records, out: RiskIntervals) -> None:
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
                if closing and row != before:  # These values hold from the end onwards.
                    _put(out, s, now, stop, entry, row)
                    s += 1
        out.offsets[system + 1] = s
