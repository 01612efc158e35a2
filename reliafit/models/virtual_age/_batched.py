"""A fast path for simulations in which nothing happens but failures.

One sample path is a chain of logs and powers, each waiting for the last. A batch of paths, with a
failure each per round, can use vector instructions. The paths draw the same random numbers as in
the general simulator, which takes over at the first one that does anything unusual.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints
from reliafit._jit import allocating, check_interrupt, helper, kernel
from reliafit._random import Stream, next_uniform, stream_state
from reliafit._vector_math import log
from reliafit.baselines.hazard import inverse_cumulative_hazards
from reliafit.data import FAILURE
from reliafit.inference.gamma_frailty import draw_frailty
from reliafit.models.virtual_age._ages import STEADY, merge, plain, scaled
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.models.virtual_age._wear import CUMULATIVE, N_FAILURES
from reliafit.simulation.sample_paths import FINISHED, FULL, STATUS, UNUSUAL, Output, Request
from reliafit.simulation.spec import SimulationSpec

BATCH_SIZE = 96
MOST_ROUNDS = 2048


class Batch(NamedTuple):
    """Some paths. `left` counts down the failures still wanted, and is 0 once a path has ended."""

    streams: Stream
    replicate: Ints
    left: Ints
    n_failed: Ints
    end: Floats
    risk: Floats
    now: Floats
    maintained: Floats
    age: Floats
    amount: Floats
    gap: Floats
    work: Floats


def can_simulate_batched(process: KernelProcess, spec: SimulationSpec) -> bool:
    """Tell whether nothing acts but failures, PM by the clock, and constant factors."""
    effects = process.effects
    others = len(process.records.step_time) + len(spec.request.downtimes) + effects.depth
    steady = max(effects.growth.tolist()) == STEADY
    return spec.step is None and steady and not (others or spec.watches_condition)


@allocating
def empty_batch(n: int) -> Batch:
    """Make room for n paths."""
    i, f = np.empty((3, n), np.int64), np.empty((8, n))
    return Batch(
        np.empty(n, np.uint64), i[0], i[1], i[2], f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7]
    )


@helper
def start_batch(batch: Batch, model: Any, request: Request, out: Output, first: int) -> None:
    """Put each path at the end of its system's record, and draw its frailty."""
    past, variance = model.factors.past, model.factors.variance
    for k in range(len(batch.now)):
        system, replicate = divmod(first + k, request.n_paths)
        replicate += request.first_path[system] if len(request.first_path) else 0
        batch.streams[k] = stream_state(request.seed, replicate if request.shared else first + k)
        batch.replicate[k], batch.n_failed[k] = replicate, 0
        batch.now[k], batch.end[k] = request.start[system], request.end[system]
        batch.left[k] = request.n_failures[system] if batch.now[k] < batch.end[k] else 0
        batch.risk[k] = math.exp(model.process.log_risk[system])
        batch.risk[k] *= request.factors[first + k] if len(request.factors) else 1.0
        if variance:
            n, cumulative = past[system, N_FAILURES], past[system, CUMULATIVE]
            frailty = draw_frailty(batch.streams[k : k + 1], n, cumulative, variance)
            batch.risk[k] *= frailty
            if len(out.frailty):
                out.frailty[first + k] = frailty
        batch.maintained[k] = model.start.wear[system, 1]
        batch.age[k] = model.start.wear[system, 1] + model.start.wear[system, 2]


@helper
def _draw(batch: Batch, table: Floats, number: int) -> None:
    """Draw each path's exponential threshold; an ended path costs less with an infinite one."""
    if number < table.shape[1]:
        for k in range(len(batch.amount)):
            batch.amount[k] = table[batch.replicate[k], number]
    else:
        for k in range(len(batch.amount)):
            batch.streams[k], batch.amount[k] = next_uniform(batch.streams[k])
        for k in range(len(batch.amount)):
            batch.amount[k] = -log(batch.amount[k])
    for k in range(len(batch.amount)):
        batch.amount[k] = batch.amount[k] / batch.risk[k] if batch.left[k] else math.inf


@helper
def _fail(batch: Batch, process: KernelProcess, times: Floats) -> tuple[int, int]:
    """Let each gap pass and repair; count the paths that go on, and the unusual ones."""
    n_going = n_unusual = 0
    for k in range(len(batch.gap)):
        going, now, gap, end = batch.left[k] != 0, batch.now[k], batch.gap[k], batch.end[k]
        fails = going & (gap <= end - now)
        n_unusual += going & ((not now + gap > now) | (fails & (now + gap == math.inf)))
        times[k] = batch.now[k] = min(now + gap, end)
        batch.n_failed[k] += fails
        batch.left[k] = batch.left[k] - 1 if fails else 0
        n_going += batch.left[k] != 0
    keep, memory = plain(1.0 - process.values[0]), process.effects.memory[0]
    for k in range(len(batch.gap)):
        newest = scaled(plain(batch.age[k] - batch.maintained[k] + batch.gap[k]), keep)
        repaired = merge(plain(batch.maintained[k]), newest, memory, keep).f
        batch.maintained[k] = batch.age[k] = repaired if batch.left[k] else 0.0
    return n_going, n_unusual


@helper
def _simulate_rounds(batch: Batch, process: KernelProcess, request: Request, times: Floats) -> bool:
    """Fill a row of `times` per round; false if a path is unusual or too long."""
    for number in range(min(len(times), request.max_events)):
        _draw(batch, request.table, number)
        inverse_cumulative_hazards(process.hazard, batch.age, batch.amount, batch.work, batch.gap)
        n_going, n_unusual = _fail(batch, process, times[number])
        if n_unusual or not n_going:
            return not n_unusual
    return False


@helper
def _write_out(batch: Batch, times: Floats, out: Output, first: int) -> int:
    """Copy the paths to the output, and return how many fit."""
    for k in range(len(batch.n_failed)):
        start = out.offsets[first + k]
        if start + batch.n_failed[k] > len(out.time):
            return k
        time = out.time[start : start + batch.n_failed[k]]
        for number in range(len(time)):
            time[number] = times[number, k]
        out.offsets[first + k + 1] = start + len(time)
    return len(batch.n_failed)


@kernel
def simulate_batched(model: Any, request: Request, out: Output, first: int) -> int:
    """Simulate paths as a kernel from `simulation_kernel` does."""
    n_paths, times, done = len(out.offsets) - 1, np.empty((MOST_ROUNDS, BATCH_SIZE)), first
    out.counters[STATUS] = FINISHED
    while done < n_paths and out.counters[STATUS] == FINISHED:
        check_interrupt()
        batch = empty_batch(min(BATCH_SIZE, n_paths - done))
        start_batch(batch, model, request, out, done)
        if _simulate_rounds(batch, model.process, request, times):
            n_written = _write_out(batch, times, out, done)
            out.counters[STATUS] = FULL if n_written < len(batch.now) else FINISHED
            done += n_written
        else:
            out.counters[STATUS] = UNUSUAL
    out.kind[out.offsets[first] : out.offsets[done]] = FAILURE
    out.cause[out.offsets[first] : out.offsets[done]] = -1
    return done
