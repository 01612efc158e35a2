"""Simulates sockets onwards from filtered ages: whichever component is due first fails."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats
from reliafit._jit import helper, inline
from reliafit.baselines.curves import Curve, width_to_spend
from reliafit.data import Events
from reliafit.models.masked._likelihood import Likelihood
from reliafit.models.masked._sockets import Sockets
from reliafit.simulation.sample_paths import (
    SamplePath,
    draw_exponential,
    draw_uniform,
    later,
    record_failure,
    simulation_kernel,
)
from reliafit.simulation.spec import SimulationSpec

_STATE_BUDGET = 2**24  # slots in all the drawn states


class _Model(NamedTuple):
    """`drawn` holds states as the filter gives them. `due` is a heap of coming failure times."""

    sockets: Sockets
    curve: Curve
    log_risk: Floats
    drawn: Codes
    due: Floats


def simulate(
    likelihood: Likelihood, curve: Curve, log_risk: Floats, spec: SimulationSpec
) -> Events:
    """Continue each record, each path from a state drawn given the record."""
    n, request = len(likelihood), spec.request
    drawn = np.zeros((n, 1, 1), np.int32)
    if likelihood.width > 1:
        n_drawn = min(max(_STATE_BUDGET // (n * likelihood.width), 32), 2048)
        drawn = likelihood.filter(curve, log_risk, n_drawn=n_drawn).drawn
    most_new = request.max_events + int(request.n_failures.max()) + 4
    room = min(int(likelihood.sockets.n_sockets.max()), likelihood.width + most_new)
    return spec.run(_play_paths, _Model(likelihood.sockets, curve, log_risk, drawn, np.empty(room)))


@helper
def _push(heap: Floats, size: int, time: float) -> None:
    while size > 0 and heap[(size - 1) // 2] > time:
        heap[size], size = heap[(size - 1) // 2], (size - 1) // 2
    heap[size] = time


@helper
def _replace_first(heap: Floats, size: int, time: float) -> None:
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= time:
            break
        heap[at], at = heap[child], child
    heap[at] = time


@inline
def _remaining(curve: Curve, path: SamplePath, age: float, risk: float) -> float:
    """Draw the rest of a life. The first of n like components to fail has n times the risk."""
    return width_to_spend(curve, age, draw_exponential(path) / risk) if risk else math.inf


@helper
def _play(model: _Model, path: SamplePath) -> None:
    sockets, curve, system, now = model.sockets, model.curve, path.system, path.start
    start = sockets.start[sockets.offsets[system] : sockets.offsets[system + 1]]
    state = model.drawn[system, int(draw_uniform(path) * model.drawn.shape[1])]
    risk, size = math.exp(model.log_risk[system]), state[0] + (len(start) > 1)
    originals = sockets.n_sockets[system] - size
    original_due = now + _remaining(curve, path, now, originals * risk)
    for w in range(size):
        age = now - start[state[w] if w else len(start) - 1]
        _push(model.due, w, now + _remaining(curve, path, age, risk))
    while True:
        renewed = size > 0 and model.due[0] < original_due
        now = later(path, now, (model.due[0] if renewed else original_due) - now)
        if not record_failure(path, now, -1):
            return
        due = now + _remaining(curve, path, 0.0, risk)
        if renewed:
            _replace_first(model.due, size, due)
        else:
            _push(model.due, size, due)
            size, originals = size + 1, originals - 1
            original_due = now + _remaining(curve, path, now, originals * risk)


_play_paths = simulation_kernel(_play)
