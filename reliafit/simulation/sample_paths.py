"""Compiled scaffolding for simulators: random streams, the PM clock, and the output.

A family writes one function that simulates a single future of a single system, drawing from and
recording to a `SamplePath`. `simulation_kernel` turns it into a kernel that simulates them all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from reliafit._arrays import Codes, Flags, Floats, Ints
from reliafit._jit import check_interrupt, helper, inline, lean_kernel
from reliafit._random import Stream, start_stream, uniform
from reliafit.data import FAILURE
from reliafit.simulation.downtime import drawn_at

PERIODIC, VIRTUAL_AGE, INTENSITY, PROBABILITY = range(4)
FINISHED, FULL, EXPLODED, ENDLESS, UNUSUAL = range(5)
# The slots of Output.counters.
WRITTEN, STATUS, _EVENTS, _FAILURES, _STALLED, _DRAWS, _CURSOR = range(7)
N_COUNTERS = 7


class PMSchedule(NamedTuple):
    """When PM is due: at listed ages, and by rules that apply from `rules_from` onwards.

    A periodic rule first falls due at anchor + multiple x threshold, by system and rule.
    """

    offsets: Ints
    time: Floats
    kind: Codes
    rule: Ints
    threshold: Floats
    rule_kind: Ints
    any_kind_restarts: Flags
    rules_from: Floats
    anchor: Floats
    multiple: Floats


class Request(NamedTuple):
    """What to simulate: `n_paths` futures of each system, until `end` or `n_failures` more.

    SamplePath j of every system takes its first exponentials from row j of `table`. With `shared`,
    the rest of its random numbers are the same for every system too. Unless `first_path` is
    empty, a system's j counts from its entry in that. Unless `downtimes` is empty, a system is
    down for one of them after each failure, and first runs at its age in `restored`. Unless
    `factors` is empty, it has a factor on the intensity for each path of each system.
    """

    start: Floats
    end: Floats
    n_failures: Ints
    max_events: int
    schedule: PMSchedule
    seed: int
    shared: bool
    n_paths: int
    table: Floats
    first_path: Ints
    downtimes: Floats
    restored: Floats
    factors: Floats


class Output(NamedTuple):
    """The events of all paths, one after another, and the scratch space of the current one.

    `marks` has two hidden values for each event, and `frailty` one for each path. Both are empty
    unless they were asked for.
    """

    offsets: Ints
    time: Floats
    kind: Codes
    cause: Codes
    counters: Ints
    stream: Stream
    clock: Floats
    marks: Floats
    frailty: Floats
    down_until: Floats
    factor: Floats


class SamplePath(NamedTuple):
    """One future of one system."""

    system: int
    replicate: int
    start: float
    end: float
    request: Request
    out: Output


@inline
def draw_uniform(path: SamplePath) -> float:
    """Return a uniform number strictly between 0 and 1."""
    return uniform(path.out.stream)


@inline
def draw_exponential(path: SamplePath) -> float:
    """Return the model's integrated intensity until the next failure: an exponential number."""
    used = path.out.counters[_DRAWS]
    if used < path.request.table.shape[1]:
        path.out.counters[_DRAWS] += 1
        return path.request.table[path.replicate, used] / path.out.factor[0]
    return -math.log(draw_uniform(path)) / path.out.factor[0]


@inline
def set_marks(path: SamplePath, first: float, second: float) -> None:
    """Attach hidden values to the event that is recorded next. Other events have NaN."""
    row = path.out.counters[WRITTEN]
    if row < len(path.out.marks):
        path.out.marks[row, 0], path.out.marks[row, 1] = first, second


@inline
def set_frailty(path: SamplePath, frailty: float) -> None:
    """Note the frailty that the path drew."""
    if len(path.out.frailty):
        own = path.replicate % path.request.n_paths
        path.out.frailty[path.system * path.request.n_paths + own] = frailty


@inline
def next_pm(path: SamplePath) -> tuple[float, int, bool]:
    """Return the age and kind of the next PM by the clock, and whether it is a listed one."""
    schedule, cursor, clock = path.request.schedule, path.out.counters[_CURSOR], path.out.clock
    due, kind, listed = math.inf, 0, False
    if cursor < schedule.offsets[path.system + 1]:
        due, kind, listed = schedule.time[cursor], schedule.kind[cursor], True
    for r in range(len(schedule.rule)):
        if schedule.rule[r] == PERIODIC:
            time = max(clock[r, 0] + clock[r, 1] * schedule.threshold[r], path.start)
            if time < due:
                due, kind, listed = time, schedule.rule_kind[r], False
    return due, kind, listed


@inline
def _record(path: SamplePath, time: float, kind: int, cause: int) -> bool:
    out, row = path.out, path.out.counters[WRITTEN]
    if row == len(out.time):
        return stop(path, FULL)
    if out.counters[_EVENTS] > path.request.max_events:
        return stop(path, EXPLODED)
    out.time[row], out.kind[row], out.cause[row] = time, kind, cause
    out.counters[WRITTEN] += 1
    return True


@inline
def stop(path: SamplePath, status: int) -> bool:
    """Note why the path cannot go on, and return False."""
    path.out.counters[STATUS] = status
    return False


@inline
def record_pm(path: SamplePath, time: float, kind: int, listed: bool) -> bool:
    """Record a PM and restart the clocks that count from it; False if the path must stop."""
    schedule, clock = path.request.schedule, path.out.clock
    path.out.counters[_CURSOR if listed else _EVENTS] += 1
    for r in range(len(schedule.rule)):
        restarts = schedule.any_kind_restarts[r] or schedule.rule_kind[r] == kind
        if restarts and time >= schedule.rules_from[path.system]:
            # Counting multiples, not adding intervals, keeps rounding from building up.
            if time == clock[r, 0] + clock[r, 1] * schedule.threshold[r]:
                clock[r, 1] += 1.0
            else:
                clock[r, 0], clock[r, 1] = time, 1.0
    return _record(path, time, kind, -1)


@inline
def later(path: SamplePath, now: float, gap: float) -> float:
    """Return now + gap, moved on where rounding would make a tie."""
    counters = path.out.counters
    counters[_STALLED] = 0 if now + gap > now else counters[_STALLED] + 1
    return now + gap if counters[_STALLED] == 0 else now + (abs(now) * 2.0**-52 + 1e-300)


@inline
def is_down(path: SamplePath, time: float) -> bool:
    """Tell whether the system is down, so that a failure at this age does not happen."""
    return bool(time < path.out.down_until[0])


@inline
def record_failure(path: SamplePath, time: float, cause: int) -> bool:
    """Record a failure unless the system is down or past its end; False if the path must stop."""
    counters, wanted = path.out.counters, path.request.n_failures[path.system]
    if not time <= path.end or time == math.inf:
        return stop(path, ENDLESS if path.end == math.inf else FINISHED)
    if counters[_STALLED] > 20:
        return stop(path, EXPLODED)
    if len(path.request.downtimes):
        if is_down(path, time):
            return True
        path.out.down_until[0] = time + drawn_at(path.request.downtimes, time)
    counters[_FAILURES] += 1
    counters[_EVENTS] += wanted < 0
    return _record(path, time, FAILURE, cause) and counters[_FAILURES] != wanted


@helper
def _begin(request: Request, out: Output, number: int) -> SamplePath:
    system, replicate = number // request.n_paths, number % request.n_paths
    replicate += request.first_path[system] if len(request.first_path) else 0
    out.down_until[0] = request.restored[system] if len(request.downtimes) else -math.inf
    out.factor[0] = request.factors[number] if len(request.factors) else 1.0
    for slot in range(STATUS, N_COUNTERS):
        out.counters[slot] = 0
    out.counters[WRITTEN] = out.offsets[number]
    out.counters[_CURSOR] = request.schedule.offsets[system]
    start_stream(out.stream, request.seed, replicate if request.shared else number)
    for r in range(len(request.schedule.rule)):
        out.clock[r, 0] = request.schedule.anchor[system, r]
        out.clock[r, 1] = request.schedule.multiple[system, r]
    return SamplePath(system, replicate, request.start[system], request.end[system], request, out)


SimulationKernel = Callable[[Any, Request, Output, int], int]


def simulation_kernel(simulate: Callable[[Any, SamplePath], None]) -> SimulationKernel:
    """Return a kernel that starts at a given path, and returns the first that it did not end."""

    def simulate_paths(model: Any, request: Request, out: Output, first: int) -> int:
        for number in range(first, len(out.offsets) - 1):
            if number % 16 == 0:  # A short path takes little longer than the check.
                check_interrupt()
            path = _begin(request, out, number)
            if request.n_failures[path.system] != 0:
                simulate(model, path)
            if out.counters[STATUS] != FINISHED:
                return number
            out.offsets[number + 1] = out.counters[WRITTEN]
        return len(out.offsets) - 1

    return lean_kernel(simulate_paths)


@helper
def _simulate_schedule(model: int, path: SamplePath) -> None:
    while True:
        time, kind, listed = next_pm(path)
        if time > path.end or not record_pm(path, time, kind, listed):
            return


simulate_schedule = simulation_kernel(_simulate_schedule)
