"""Simulates sockets onwards from filtered ages, keeping each one's next failure in a heap.

Sockets are numbered from 0 in the order of their first failures. In a record that is continued,
those that have failed already take the lowest numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import check_interrupt, helper, inline
from reliafit.baselines.hazard import Hazard, inverse_cumulative_hazard
from reliafit.data import Events
from reliafit.models.masked._likelihood import Likelihood
from reliafit.models.masked._sockets import Sockets
from reliafit.simulation.sample_paths import (
    SamplePath,
    draw_exponential,
    draw_uniform,
    later,
    record_failure,
    set_marks,
    simulation_kernel,
)
from reliafit.simulation.spec import SimulationSpec

_STATE_BUDGET = 2**24  # This bounds the slots in all the drawn states.


class _Heap(NamedTuple):
    """The next failure time of each socket that has failed before, with the earliest first."""

    time: Floats
    socket: Ints


class _Model(NamedTuple):
    """`drawn` holds states as the filter gives them."""

    sockets: Sockets
    hazard: Hazard
    log_risk: Floats
    drawn: Codes
    heap: _Heap


def simulate(
    likelihood: Likelihood, hazard: Hazard, log_risk: Floats, spec: SimulationSpec
) -> Events:
    """Continue each record, each path from a state drawn given the record."""
    n, request = len(likelihood), spec.request
    drawn = np.zeros((n, 1, 1), np.int32)
    if likelihood.width > 1:
        n_drawn = min(max(_STATE_BUDGET // (n * likelihood.width), 32), 2048)
        drawn = likelihood.filter(hazard, log_risk, n_drawn=n_drawn).drawn
    most_new = request.max_events + int(request.n_failures.max()) + 4
    room = min(int(likelihood.sockets.n_sockets.max()), likelihood.width + most_new)
    heap = _Heap(np.empty(room), np.empty(room, np.int64))
    return spec.run(_simulate_paths, _Model(likelihood.sockets, hazard, log_risk, drawn, heap))


@inline
def _push(heap: _Heap, size: int, time: float) -> None:
    """Add a socket, whose number is the count of those before it."""
    at = size
    while at > 0 and heap.time[(at - 1) // 2] > time:
        parent = (at - 1) // 2
        heap.time[at], heap.socket[at], at = heap.time[parent], heap.socket[parent], parent
    heap.time[at], heap.socket[at] = time, size


@inline
def _replace_first(heap: _Heap, size: int, time: float) -> None:
    """Give the socket that has just failed its next failure time."""
    at, socket = 0, heap.socket[0]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and heap.time[child + 1] < heap.time[child]
        if heap.time[child] >= time:
            break
        heap.time[at], heap.socket[at], at = heap.time[child], heap.socket[child], child
    heap.time[at], heap.socket[at] = time, socket


@inline
def _residual_life(hazard: Hazard, path: SamplePath, age: float, risk: float) -> float:
    """Draw the rest of a life. The first of n like components to fail has n times the risk."""
    return (
        inverse_cumulative_hazard(hazard, age, draw_exponential(path) / risk) if risk else math.inf
    )


@helper
def _simulate_path(model: _Model, path: SamplePath) -> None:
    sockets, hazard, system, now = model.sockets, model.hazard, path.system, path.start
    start = sockets.start[sockets.offsets[system] : sockets.offsets[system + 1]]
    state = model.drawn[system, int(draw_uniform(path) * model.drawn.shape[1])]
    risk, size = math.exp(model.log_risk[system]), state[0] + (len(start) > 1)
    originals = sockets.n_sockets[system] - size
    next_original = now + _residual_life(hazard, path, now, originals * risk)
    for w in range(size):
        age = now - start[state[w] if w else len(start) - 1]
        _push(model.heap, w, now + _residual_life(hazard, path, age, risk))
    while True:
        check_interrupt()
        renewed = size > 0 and model.heap.time[0] < next_original
        now = later(path, now, (model.heap.time[0] if renewed else next_original) - now)
        set_marks(path, float(model.heap.socket[0] if renewed else size), math.nan)
        if not record_failure(path, now, -1):
            return
        next_failure = now + _residual_life(hazard, path, 0.0, risk)
        if renewed:
            _replace_first(model.heap, size, next_failure)
        else:
            _push(model.heap, size, next_failure)
            size, originals = size + 1, originals - 1
            next_original = now + _residual_life(hazard, path, now, originals * risk)


_simulate_paths = simulation_kernel(_simulate_path)
