"""The fast path of `_batched`, for simulations with PM by the clock.

In each round, every path has its next event, which is a failure or a PM. The PM is either one
periodic rule or a list of ages.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints, frozen
from reliafit._jit import allocating, check_interrupt, helper, kernel
from reliafit._random import next_uniform
from reliafit._vector_math import log
from reliafit.baselines.hazard import cumulative_hazards, inverse_cumulative_hazards
from reliafit.data import FAILURE
from reliafit.data._risk_intervals import IGNORED
from reliafit.models.virtual_age._ages import merge, plain, scaled
from reliafit.models.virtual_age._batched import (
    BATCH_SIZE,
    MOST_ROUNDS,
    Batch,
    empty_batch,
    start_batch,
)
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.simulation.sample_paths import (
    FINISHED,
    FULL,
    STATUS,
    UNUSUAL,
    Output,
    PMSchedule,
    Request,
)
from reliafit.simulation.spec import SimulationSpec


class _Clocks(NamedTuple):
    """Each path's next PM, and its place in the list or its count of intervals from an anchor."""

    due: Floats
    kind: Ints
    row: Ints
    last_row: Ints
    anchor: Floats
    multiple: Floats
    maintained: Ints
    n_events: Ints
    used: Floats
    spare: Floats


def with_simple_schedule(spec: SimulationSpec) -> SimulationSpec | None:
    """Return the spec with one periodic rule or with a list alone, if it can have either."""
    request, schedule = spec.request, spec.request.schedule
    if not len(schedule.rule) or (len(schedule.rule) == 1 and not len(schedule.time)):
        return spec
    if request.n_failures.max() >= 0:
        return None
    pm, no_rules = (
        spec.scheduled_pm(request.end),
        {k: getattr(schedule, k)[:0] for k in ("rule", "threshold")},
    )
    listed = {"offsets": pm.offsets, "time": frozen(pm.time), "kind": frozen(pm.kind, np.int32)}
    return spec.changed(schedule=schedule._replace(**listed, **no_rules))


@allocating
def _empty_clocks(n: int) -> _Clocks:
    i, f = np.zeros((5, n), np.int64), np.zeros((5, n))
    return _Clocks(f[0], i[0], i[1], i[2], f[1], f[2], i[3], i[4], f[3], f[4])


@helper
def _start_clocks(batch: Batch, clocks: _Clocks, request: Request, first: int) -> None:
    schedule = request.schedule
    for k in range(len(batch.now)):
        system = (first + k) // request.n_paths
        batch.left[k] = request.n_failures[system]  # A PM can fall at the very start and end.
        clocks.row[k], clocks.last_row[k] = schedule.offsets[system], schedule.offsets[system + 1]
        if len(schedule.rule):
            clocks.anchor[k], clocks.multiple[k] = (
                schedule.anchor[system, 0],
                schedule.multiple[system, 0],
            )
            clocks.kind[k] = schedule.rule_kind[0]
            clocks.due[k] = max(
                clocks.anchor[k] + clocks.multiple[k] * schedule.threshold[0], batch.now[k]
            )


@helper
def _advance_clocks(batch: Batch, clocks: _Clocks, schedule: PMSchedule) -> None:
    """Find the next PM of the paths that have just had one, as `record_pm` and `next_pm` do."""
    if len(schedule.rule):
        interval = schedule.threshold[0]
        for k in range(len(clocks.due)):
            done, anchor, multiple = clocks.maintained[k] != 0, clocks.anchor[k], clocks.multiple[k]
            overdue = done & (clocks.due[k] != anchor + multiple * interval)
            anchor, multiple = (
                clocks.due[k] if overdue else anchor,
                1.0 if overdue else multiple + done,
            )
            clocks.anchor[k], clocks.multiple[k] = anchor, multiple
            clocks.due[k] = anchor + multiple * interval if done else clocks.due[k]
        return
    for k in range(len(clocks.due)):
        clocks.row[k] += clocks.maintained[k]
        row = np.uint64(min(clocks.row[k], len(schedule.time) - 1))
        clocks.due[k] = schedule.time[row] if clocks.row[k] < clocks.last_row[k] else math.inf
        clocks.kind[k] = schedule.kind[row]


@helper
def _draw(batch: Batch, clocks: _Clocks, table: Floats) -> None:
    """Draw a threshold after each failure; after a PM, take off what was used."""
    for k in range(len(batch.work)):
        state, batch.work[k] = next_uniform(batch.streams[k])
        takes = (clocks.maintained[k] == 0) & (batch.n_failed[k] >= table.shape[1])
        batch.streams[k] = state if takes else batch.streams[k]
    for k in range(len(batch.work)):
        batch.work[k] = -log(batch.work[k])
    for k in range(len(batch.work) if table.shape[1] else 0):
        if batch.n_failed[k] < table.shape[1]:
            batch.work[k] = table[batch.replicate[k], batch.n_failed[k]]
    for k in range(len(batch.work)):
        left = max(batch.amount[k] - clocks.used[k], 0.0)
        amount = left if clocks.maintained[k] else batch.work[k] / batch.risk[k]
        batch.amount[k] = amount if batch.left[k] else math.inf


@helper
def _pass_time(batch: Batch, clocks: _Clocks, times: Floats, kinds: Codes) -> tuple[int, int]:
    """Move each path to its next event; count the paths that go on, and the unusual ones."""
    n_going = n_unusual = 0
    for k in range(len(batch.gap)):
        going, now, gap = batch.left[k] != 0, batch.now[k], batch.gap[k]
        limit = min(clocks.due[k], batch.end[k])
        fails = going & (limit > now) & (gap <= limit - now)
        maintains = going & (not fails) & (clocks.due[k] <= batch.end[k])
        n_unusual += (going & ((gap != gap) | (min(now + gap, limit) == math.inf))) | (
            fails & (not now + gap > now)
        )
        times[k] = batch.now[k] = min(now + gap, limit) if fails else limit if going else now
        batch.gap[k] = gap if fails else limit - now if maintains else 0.0
        kinds[k], clocks.maintained[k] = FAILURE if fails else clocks.kind[k], maintains
        batch.n_failed[k] += fails
        clocks.n_events[k] += fails | maintains
        batch.left[k] = batch.left[k] - fails if fails | maintains else 0
        n_going += batch.left[k] != 0
    return n_going, n_unusual


@helper
def _maintain(batch: Batch, process: KernelProcess, kinds: Codes) -> None:
    for code in range(len(process.records.actions)):
        action = process.records.actions[code]
        acts = action != IGNORED
        keep = plain(1.0 - process.values[2 * action] if acts else 1.0)
        memory = process.effects.memory[action] if acts else 1
        for k in range(len(kinds)):
            newest = scaled(plain(batch.age[k] - batch.maintained[k] + batch.gap[k]), keep)
            age, own = (
                merge(plain(batch.maintained[k]), newest, memory, keep).f,
                kinds[k] == code - 1,
            )
            batch.age[k] = age if own else batch.age[k]
            batch.maintained[k] = age if own & acts else batch.maintained[k]


@helper
def _simulate_rounds(
    batch: Batch,
    clocks: _Clocks,
    process: KernelProcess,
    request: Request,
    events: tuple[Floats, Codes],
) -> bool:
    """Fill a row of times and kinds per round; false if a path is unusual or too long."""
    for number in range(min(len(events[0]), request.max_events)):
        _advance_clocks(batch, clocks, request.schedule)
        _draw(batch, clocks, request.table)
        inverse_cumulative_hazards(process.hazard, batch.age, batch.amount, batch.work, batch.gap)
        n_going, n_unusual = _pass_time(batch, clocks, events[0][number], events[1][number])
        if n_unusual or not n_going:
            return not n_unusual
        for k in range(len(batch.gap)):  # The others need no integral, and take a quick one.
            batch.work[k] = batch.gap[k] if clocks.maintained[k] else batch.age[k] + 1.0
        cumulative_hazards(process.hazard, batch.age, batch.work, clocks.spare, clocks.used)
        _maintain(batch, process, events[1][number, : len(batch.gap)])
    return False


@helper
def _write_out(n_events: Ints, events: tuple[Floats, Codes], out: Output, first: int) -> int:
    """Copy the paths to the output, and return how many fit."""
    for k in range(len(n_events)):
        start, stop = out.offsets[first + k], out.offsets[first + k] + n_events[k]
        if stop > len(out.time):
            return k
        time, kind = out.time[start:stop], out.kind[start:stop]
        for number in range(len(time)):
            time[number], kind[number] = events[0][number, k], events[1][number, k]
        out.offsets[first + k + 1] = stop
    return len(n_events)


@kernel
def simulate_batched_pm(model: Any, request: Request, out: Output, first: int) -> int:
    """Simulate paths as a kernel from `simulation_kernel` does."""
    n_paths, done = len(out.offsets) - 1, first
    events = np.empty((MOST_ROUNDS, BATCH_SIZE)), np.empty((MOST_ROUNDS, BATCH_SIZE), np.int32)
    out.counters[STATUS] = FINISHED
    while done < n_paths and out.counters[STATUS] == FINISHED:
        check_interrupt()
        n = min(BATCH_SIZE, n_paths - done)
        batch, clocks = empty_batch(n), _empty_clocks(n)
        start_batch(batch, model, request, out, done)
        _start_clocks(batch, clocks, request, done)
        if _simulate_rounds(batch, clocks, model.process, request, events):
            n_written = _write_out(clocks.n_events, events, out, done)
            out.counters[STATUS] = FULL if n_written < n else FINISHED
            done += n_written
        else:
            out.counters[STATUS] = UNUSUAL
    out.cause[out.offsets[first] : out.offsets[done]] = -1
    return done
