"""The simulators for a reduction of intensity. They work as those of `_simulate` and `_competing`.

The grid, and plans that watch the state, are for a model with a single cause.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, frozen
from reliafit._jit import check_interrupt, helper, inline
from reliafit.baselines.hazard import Hazard, width_to_hazard
from reliafit.data import Events
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.models.virtual_age._reduced_state import (
    AGE,
    TAKEN,
    apply_step,
    final_states,
    reduced_hazard,
    reduced_integral,
    reduced_inverse,
)
from reliafit.models.virtual_age._reductions import step_of
from reliafit.models.virtual_age._simulate import MOST_NODES, NODES_PER_LIFE
from reliafit.models.virtual_age._wear import Factors, begin_factors, risk_step
from reliafit.simulation.sample_paths import (
    ENDLESS,
    EXPLODED,
    INTENSITY,
    PROBABILITY,
    VIRTUAL_AGE,
    SamplePath,
    draw_exponential,
    is_down,
    later,
    next_pm,
    record_failure,
    record_pm,
    simulation_kernel,
    stop,
)
from reliafit.simulation.spec import SimulationSpec


class _Model(NamedTuple):
    """The first cause's process and what the causes share; from `memory` on, a row for each cause.

    `step` and `integrated` are as in `_simulate`. The last two hold the state of one path.
    """

    process: KernelProcess
    factors: Factors
    step: float
    integrated: Floats
    memory: Floats
    rho: Floats
    codes: Codes
    start: Floats
    state: Floats
    threshold: Floats


def simulate_reduced(
    processes: Sequence[KernelProcess],
    factors: Factors,
    codes: Sequence[int],
    spec: SimulationSpec,
    integrated: Floats,
) -> Events:
    """Continue each record, under a process for each cause. `codes` labels them in the output."""
    start = np.stack([final_states(process) for process in processes])
    model = _Model(
        processes[0],
        factors,
        -1.0 if spec.step is None else spec.step,
        integrated,
        np.stack([process.hazard.memory for process in processes]),
        frozen([process.values[0] for process in processes]),
        frozen(codes, np.int32),
        start,
        np.empty((len(codes), start.shape[2])),
        np.empty(len(codes)),
    )
    return spec.run(_simulate_paths, model)


@inline
def _hazard(model: _Model, q: int) -> Hazard:
    return Hazard(model.memory[q], model.process.hazard.n_coordinates, model.process.hazard.pairs)


@helper
def _next_maintenance(
    model: _Model, path: SamplePath, now: float, risk: float, integrated: float
) -> tuple[float, int, bool]:
    """Return the next PM as `next_pm` does, by the clock or by the system's condition."""
    pm_time, kind, listed = next_pm(path)
    schedule, hazard, state = path.request.schedule, model.process.hazard, model.state[0]
    for r in range(len(schedule.rule) if now >= schedule.rules_from[path.system] else 0):
        trigger = schedule.threshold[r]
        if schedule.rule[r] == VIRTUAL_AGE:
            width = max(trigger - state[AGE], 0.0)
        elif schedule.rule[r] == INTENSITY:
            width = width_to_hazard(hazard, state[AGE], math.log(trigger / risk + state[TAKEN]))
        elif schedule.rule[r] == PROBABILITY:
            left = (trigger - integrated) / risk
            width = reduced_inverse(hazard, state, left) if left > 0.0 else 0.0
        else:
            continue
        if now + width < pm_time:
            pm_time, kind, listed = now + width, schedule.rule_kind[r], False
    return pm_time, kind, listed


@helper
def _first_failure(model: _Model, risk: float) -> tuple[int, float]:
    """Return the cause that would fail first if the risk stayed as it is, and how soon."""
    first, soonest = 0, math.inf
    for q in range(len(model.codes)):
        width = reduced_inverse(_hazard(model, q), model.state[q], model.threshold[q] / risk)
        if math.isnan(width):
            return q, width
        if width < soonest:
            first, soonest = q, width
    return first, soonest


@helper
def _try_nodes(
    model: _Model, risk: float, first: float, step: float, room: float
) -> tuple[float, float]:
    """Try for a failure at nodes first, first + step, ... up to `room`, all measured from now.

    Returns the node of the failure (infinite if none, NaN if there are too many) and the next.
    """
    node = first
    for k in range(1, MOST_NODES):
        if node > room or node == math.inf:
            return math.inf, node
        if k % 4096 == 0:
            check_interrupt()
        rate = risk * reduced_hazard(model.process.hazard, model.state[0], node)
        model.threshold[0] -= rate * step
        if model.threshold[0] <= 0.0:
            return node, node
        node = first + k * step
    return math.nan, node


@helper
def _advance(model: _Model, risk: float, duration: float) -> float:
    """Let time pass, and return the intensity integrated over it."""
    total = 0.0
    for q in range(len(model.codes)):
        used = risk * reduced_integral(_hazard(model, q), model.state[q], duration)
        if model.step < 0.0:
            model.threshold[q] = max(model.threshold[q] - used, 0.0)
        model.state[q, AGE], total = model.state[q, AGE] + duration, total + used
    return total


@helper
def _maintain(model: _Model, q: int, action: int) -> None:
    step = step_of(model.process.effects, action)
    apply_step(_hazard(model, q), model.rho[q], model.state[q], step)


@helper
def _simulate_path(model: _Model, path: SamplePath) -> None:  # noqa: C901
    process, system, now = model.process, path.system, path.start
    frailty, last_failure, last_pm = begin_factors(model.factors, path)
    for q in range(len(model.codes)):
        for k in range(model.state.shape[1]):
            model.state[q, k] = model.start[q, system, k]
        model.threshold[q] = draw_exponential(path) / frailty
    row, integrated = process.records.step_offsets[system], model.integrated[system]
    step = node = 0.0
    while True:
        check_interrupt()
        last = last_failure, last_pm
        row, risk, change = risk_step(process, model.factors, system, row, now, last)
        pm_time, kind, listed = _next_maintenance(model, path, now, risk, integrated)
        limit, (cause, gap) = min(pm_time, change, path.end), _first_failure(model, risk)
        if min(now + gap, pm_time, path.end) == math.inf:
            stop(path, ENDLESS)
            return
        if model.step >= 0.0 and step == 0.0:
            life = reduced_inverse(process.hazard, model.state[0], 1.0 / risk)
            step = node = model.step or min(life, path.end - now) / NODES_PER_LIFE
        if step > 0.0:
            gap, node = _try_nodes(model, risk, node, step, limit - now)
        if math.isnan(gap) or min(gap, limit) == math.inf:
            stop(path, EXPLODED if math.isnan(gap) else ENDLESS)
            return
        if limit > now and gap <= limit - now:
            now = min(later(path, now, gap), limit)
            down = is_down(path, now)
            if not record_failure(path, now, model.codes[cause]):
                return
            _advance(model, risk, gap)
            if not down:
                _maintain(model, cause, process.records.actions[0])
                integrated, last_failure = 0.0, now
            model.threshold[cause], step = draw_exponential(path) / frailty, 0.0
            continue
        if limit == path.end and pm_time > limit:
            return
        integrated += _advance(model, risk, limit - now)
        node, now = node - (limit - now), limit
        if pm_time == now:
            if not record_pm(path, now, kind, listed):
                return
            for q in range(len(model.codes)):
                _maintain(model, q, process.records.actions[kind + 1])
            integrated, last_pm = 0.0, now


_simulate_paths = simulation_kernel(_simulate_path)
