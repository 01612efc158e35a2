"""A shortcut for simulations in which nothing happens but failures.

One path is a chain of logs and powers, each waiting for the last. Many paths played abreast, a
failure each per round, fill the processor's vector lanes. They draw the same random numbers as in
the general simulator, which takes over at the first path that does anything unusual.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints
from reliafit._jit import allocating, check_interrupt, helper, kernel
from reliafit._random import Stream, next_uniform, stream_state
from reliafit._vector_math import log
from reliafit.baselines.bulk import widths_to_spend
from reliafit.data import FAILURE
from reliafit.models.virtual_age._ages import ALL, STEADY
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.simulation.sample_paths import FINISHED, FULL, STATUS, UNUSUAL, Output, Request
from reliafit.simulation.spec import SimulationSpec

_LANES = 96
_MOST_ROUNDS = 2048


class _Lanes(NamedTuple):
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


def can_play_abreast(process: KernelProcess, spec: SimulationSpec) -> bool:
    """Tell whether there is no PM, covariate step, grid, change of speed or layer kept apart."""
    schedule, effects = spec.request.schedule, process.effects
    others = len(schedule.time) + len(schedule.rule) + len(process.records.step_time)
    return (
        spec.step is None and others + effects.depth == 0 and max(effects.growth.tolist()) == STEADY
    )


@allocating
def _empty_lanes(n: int) -> _Lanes:
    i, f = np.empty((3, n), np.int64), np.empty((8, n))
    return _Lanes(
        np.empty(n, np.uint64), i[0], i[1], i[2], f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7]
    )


@helper
def _line_up(lanes: _Lanes, model: Any, request: Request, first: int) -> None:
    for k in range(len(lanes.now)):
        system, replicate = divmod(first + k, request.n_paths)
        lanes.streams[k] = stream_state(request.seed, replicate if request.shared else first + k)
        lanes.replicate[k], lanes.n_failed[k] = replicate, 0
        lanes.now[k], lanes.end[k] = request.start[system], request.end[system]
        lanes.left[k] = request.n_failures[system] if lanes.now[k] < lanes.end[k] else 0
        lanes.risk[k] = math.exp(model.process.log_risk[system])
        lanes.maintained[k] = model.wear[system, 1]
        lanes.age[k] = model.wear[system, 1] + model.wear[system, 2]


@helper
def _draw(lanes: _Lanes, table: Floats, number: int) -> None:
    """Draw the rise of H until each path's next failure; an ended path costs less with none."""
    if number < table.shape[1]:
        for k in range(len(lanes.amount)):
            lanes.amount[k] = table[lanes.replicate[k], number]
    else:
        for k in range(len(lanes.amount)):
            lanes.streams[k], lanes.amount[k] = next_uniform(lanes.streams[k])
        for k in range(len(lanes.amount)):
            lanes.amount[k] = -log(lanes.amount[k])
    for k in range(len(lanes.amount)):
        lanes.amount[k] = lanes.amount[k] / lanes.risk[k] if lanes.left[k] else math.inf


@helper
def _fail(lanes: _Lanes, process: KernelProcess, times: Floats) -> tuple[int, int]:
    """Let each gap pass and repair; count the paths that go on, and the unusual ones."""
    n_going = n_unusual = 0
    for k in range(len(lanes.gap)):
        going, now, gap, end = lanes.left[k] != 0, lanes.now[k], lanes.gap[k], lanes.end[k]
        fails = going & (gap <= end - now)
        n_unusual += going & ((not now + gap > now) | (fails & (now + gap == math.inf)))
        times[k] = lanes.now[k] = min(now + gap, end)
        lanes.n_failed[k] += fails
        lanes.left[k] = lanes.left[k] - 1 if fails else 0
        n_going += lanes.left[k] != 0
    keep, forgets = 1.0 - process.values[0], process.effects.memory[0] == ALL
    for k in range(len(lanes.gap)):
        spared = 0.0 if forgets else lanes.maintained[k]
        repaired = spared + keep * (lanes.age[k] - spared + lanes.gap[k])
        lanes.maintained[k] = lanes.age[k] = repaired if lanes.left[k] else 0.0
    return n_going, n_unusual


@helper
def _play_rounds(lanes: _Lanes, process: KernelProcess, request: Request, times: Floats) -> bool:
    """Fill a row of `times` per round; false if a path is unusual or too long."""
    for number in range(min(len(times), request.max_events)):
        _draw(lanes, request.table, number)
        widths_to_spend(process.curve, lanes.age, lanes.amount, lanes.work, lanes.gap)
        n_going, n_unusual = _fail(lanes, process, times[number])
        if n_unusual or not n_going:
            return not n_unusual
    return False


@helper
def _write_out(lanes: _Lanes, times: Floats, out: Output, first: int) -> int:
    """Copy the paths to the output, and return how many fit."""
    for k in range(len(lanes.n_failed)):
        start = out.offsets[first + k]
        if start + lanes.n_failed[k] > len(out.time):
            return k
        time = out.time[start : start + lanes.n_failed[k]]
        for number in range(len(time)):
            time[number] = times[number, k]
        out.offsets[first + k + 1] = start + len(time)
    return len(lanes.n_failed)


@kernel
def play_abreast(model: Any, request: Request, out: Output, first: int) -> int:
    """Play paths as a kernel from `simulation_kernel` does."""
    n_paths, times, done = len(out.offsets) - 1, np.empty((_MOST_ROUNDS, _LANES)), first
    out.counters[STATUS] = FINISHED
    while done < n_paths and out.counters[STATUS] == FINISHED:
        check_interrupt()
        lanes = _empty_lanes(min(_LANES, n_paths - done))
        _line_up(lanes, model, request, done)
        if _play_rounds(lanes, model.process, request, times):
            n_written = _write_out(lanes, times, out, done)
            out.counters[STATUS] = FULL if n_written < len(lanes.now) else FINISHED
            done += n_written
        else:
            out.counters[STATUS] = UNUSUAL
    out.kind[out.offsets[first] : out.offsets[done]] = FAILURE
    out.cause[out.offsets[first] : out.offsets[done]] = -1
    return done
