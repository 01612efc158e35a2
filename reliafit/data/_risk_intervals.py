"""Records cut into risk intervals, within which nothing happens and no covariate changes."""

import math
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints, frozen
from reliafit._jit import inline, lean_kernel
from reliafit.data._fleet import Ages
from reliafit.data._histories import Histories
from reliafit.data._layout import FAILURE
from reliafit.data._spans import Spans

IGNORED = -1  # This action does nothing.


class RiskIntervals(NamedTuple):
    """The pieces of all records, from new; system i owns ``offsets[i]:offsets[i + 1]``.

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
    """The arrays of `Histories` that the kernels read, and the action of each event kind.

    `origin` has the time at which each system was new. It is empty if that is 0 for all.
    """

    offsets: Ints
    time: Floats
    kind: Codes
    actions: Ints
    entry: Floats
    end: Floats
    step_offsets: Ints
    step_time: Floats
    toggles: Ages
    origin: Floats


NO_TOGGLES = Ages(frozen([], np.int64), frozen([]))


def toggles_of(spans: Spans | None) -> Ages:
    """Return the ages at which systems stop and resume being at risk, in turn."""
    if spans is None:
        return NO_TOGGLES
    return Ages(frozen(2 * spans.offsets, np.int64), frozen(np.column_stack(spans[1:]).ravel()))


def records_of(histories: Histories, actions: Ints, origin: Floats | None = None) -> Records:
    """Pick the arrays that kernels read."""
    events, paths = histories.events, histories.paths
    limits = histories.entry, histories.end, paths.offsets, paths.time
    origin = NO_TOGGLES.time if origin is None else frozen(origin)
    toggles = toggles_of(histories.not_at_risk)
    return Records(events.offsets, events.time, events.kind, actions, *limits, toggles, origin)


@inline
def origin_of(records: Records, system: int) -> float:
    """Return the time at which a system was new."""
    return float(records.origin[system]) if len(records.origin) else 0.0


@inline
def first_toggle(toggles: Ages, system: int) -> int:
    """Return the position of a system's first toggle."""
    return int(toggles.offsets[system]) if len(toggles.time) else 0


@inline
def next_toggle(toggles: Ages, system: int, k: int, now: float) -> tuple[int, float]:
    """Return the first toggle after `now`, from k on, and its age. It is even while at risk."""
    last = first_toggle(toggles, system + 1)
    while k < last and toggles.time[k] <= now:
        k += 1
    return k, toggles.time[k] if k < last else math.inf


def cut(records: Records, stops: bool = True) -> RiskIntervals:
    """Cut records at their entries, events, covariate steps, gaps and downtime.

    Without `stops` these are left empty, and so are the rows if no covariate has steps.
    """
    n_systems = len(records.end)
    room = len(records.time) + len(records.step_time) + len(records.toggles.time)
    room += 2 * n_systems
    out = RiskIntervals(
        np.zeros(n_systems + 1, np.int64),
        np.empty(room * stops),
        np.empty(room),
        np.empty(room),
        np.empty(room),
        np.empty(room, np.int32),
        np.empty(room if stops or len(records.step_time) else 0, np.int64),
    )
    _cut(tuple(records), tuple(out))  # numba finds the types of plain tuples faster.
    n = out.offsets.item(-1)
    offsets, stop, length, at_risk, failures, action, row = out
    return RiskIntervals(
        offsets, stop[:n], length[:n], at_risk[:n], failures[:n], action[:n], row[:n]
    )


@inline
def _put(out: RiskIntervals, s: int, now: float, stop: float, at_risk: bool, row: int) -> None:
    at = np.uint64(s)  # This spares the test for a negative index on every access.
    out.length[at], out.at_risk[at] = stop - now, at_risk
    out.failures[at], out.action[at] = 0.0, IGNORED
    if len(out.stop):
        out.stop[at] = stop
    if len(out.row):
        out.row[at] = row


@inline
def _next_change(
    records: Records, system: int, row: int, k: int, now: float
) -> tuple[int, int, bool, float]:
    """Return the covariate step and toggle after `now`, whether at risk, and until when."""
    last_row, entry = records.step_offsets[system + 1] - 1, records.entry[system]
    while row < last_row and records.step_time[row + 1] <= now:
        row += 1
    k, change = next_toggle(records.toggles, system, k, now)
    if row < last_row and records.step_time[row + 1] < change:
        change = records.step_time[row + 1]
    return row, k, now >= entry and k % 2 == 0, entry if now < entry < change else change


@lean_kernel
def _cut(fields: tuple[Any, ...], columns: tuple[Any, ...]) -> None:
    records, out, s = Records(*fields), RiskIntervals(*columns), 0
    for system in range(len(records.end)):
        first, last = records.offsets[system], records.offsets[system + 1]
        times, kinds = records.time[first:last], records.kind[first:last]
        now, n_tied = origin_of(records, system), 0
        row, k = records.step_offsets[system], first_toggle(records.toggles, system)
        row, k, at_risk, change = _next_change(records, system, row, k, now)
        for event in range(len(times) + 1):
            closing = event == len(times)
            stop = records.end[system] if closing else times[event]
            while change < stop:
                _put(out, s, now, change, at_risk, row)
                s, now = s + 1, change
                row, k, at_risk, change = _next_change(records, system, row, k, now)
            _put(out, s, now, stop, at_risk, row)
            if not closing:
                out.action[s] = records.actions[kinds[event] + 1]
                n_tied = n_tied + 1 if event and stop == times[event - 1] else 0
                out.failures[s - n_tied] += kinds[event] == FAILURE
            s, now = s + 1, stop
            if change == stop:
                before = row
                row, k, at_risk, change = _next_change(records, system, row, k, now)
                if closing and row != before:  # These values hold from the end onwards.
                    _put(out, s, now, stop, at_risk, row)
                    s += 1
        out.offsets[system + 1] = s
