"""The two simulators: exact inversion across covariate steps, and trials on a time grid.

A failure comes when the intensity, integrated over the intervals between PMs and covariate steps,
reaches a unit exponential threshold. On the grid each node adds intensity x step to the integral,
which gives it the failure probability 1 - exp(-intensity x step).
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit._jit import check_interrupt, helper, inline, lean_kernel
from reliafit.baselines.hazard import (
    cumulative_hazard,
    inverse_cumulative_hazard,
    log_hazard,
    width_to_hazard,
)
from reliafit.data import Events
from reliafit.data._risk_intervals import IGNORED
from reliafit.models.virtual_age._ages import maintain, plain, speed_exponent, tally
from reliafit.models.virtual_age._batched import can_simulate_batched, simulate_batched
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.simulation.sample_paths import (
    ENDLESS,
    EXPLODED,
    INTENSITY,
    PROBABILITY,
    VIRTUAL_AGE,
    SamplePath,
    draw_exponential,
    later,
    next_pm,
    record_failure,
    record_pm,
    simulation_kernel,
    stop,
)
from reliafit.simulation.spec import SimulationSpec

_NODES_PER_LIFE = 1000
_MOST_NODES = 10**9


class _Wear(NamedTuple):
    """The age after the last maintenance and the part of it in old layers, and that since."""

    older: float
    maintained: float
    layer: float
    speed: float


_NEW = np.array([_Wear(0.0, 0.0, 0.0, 1.0)])


class _Model(NamedTuple):
    """The process, each system's state at the start, and the layers and counts of one path.

    `integrated` is the intensity integrated since the last maintenance. A negative `step` asks for
    exact inversion, and 0 for a grid that follows the time to failure.
    """

    process: KernelProcess
    step: float
    integrated: Floats
    wear: Floats
    first_recent: Floats
    first_counts: Floats
    recent: Floats
    counts: Floats


def simulate(process: KernelProcess, spec: SimulationSpec, integrated: Floats) -> Events:
    """Continue each record of the process."""
    n, depth, n_effects = len(integrated), process.effects.depth, len(process.effects.memory)
    model = _Model(
        process,
        -1.0 if spec.step is None else spec.step,
        integrated,
        _NEW.repeat(n, axis=0),
        np.zeros((n, depth, 4)),
        np.zeros((n, n_effects)),
        np.zeros((depth, 4)),
        np.empty(n_effects),
    )
    if len(process.records.time) or process.records.end.any():
        _replay(model)
    return spec.run(
        _simulate_paths, model, simulate_batched if can_simulate_batched(process, spec) else None
    )


@inline
def _aged(wear: _Wear, duration: float) -> _Wear:
    return _Wear(wear.older, wear.maintained, wear.layer + wear.speed * duration, wear.speed)


@inline
def _maintained(
    process: KernelProcess, wear: _Wear, recent: Floats, counts: Floats, kind: int
) -> _Wear:
    action, effects = process.records.actions[kind + 1], process.effects
    if action == IGNORED:
        return wear
    keep = plain(1.0 - process.values[2 * action])
    older, age = maintain(
        plain(wear.older), recent, plain(wear.layer), effects.memory[action], keep
    )
    tally(effects, counts, action)
    log_speed = 0.0
    for effect in range(len(counts)):
        if process.values[2 * effect + 1] != 0.0:
            exponent = speed_exponent(effects.growth[effect], counts[effect])
            log_speed += exponent * process.values[2 * effect + 1]
    return _Wear(older.f, age.f, 0.0, math.exp(log_speed) if log_speed != 0.0 else 1.0)


@lean_kernel
def _replay(model: _Model) -> None:
    """Bring each system to its state at the end of its record."""
    records = model.process.records
    for system in range(len(records.end)):
        recent, counts = model.first_recent[system], model.first_counts[system]
        wear, now = _Wear(0.0, 0.0, 0.0, 1.0), 0.0
        for event in range(records.offsets[system], records.offsets[system + 1]):
            wear, now = _aged(wear, records.time[event] - now), records.time[event]
            wear = _maintained(model.process, wear, recent, counts, records.kind[event])
        wear = _aged(wear, records.end[system] - now)
        for k in range(4):
            model.wear[system, k] = wear[k]


@inline
def _restore(model: _Model, system: int) -> _Wear:
    for k in range(len(model.recent)):
        model.recent[k, 0] = model.first_recent[system, k, 0]
    for effect in range(len(model.counts)):
        model.counts[effect] = model.first_counts[system, effect]
    saved = model.wear[system]
    return _Wear(saved[0], saved[1], saved[2], saved[3])


@inline
def _covariate_step(
    process: KernelProcess, system: int, row: int, now: float
) -> tuple[int, float, float]:
    """Return the row in force just after `now`, the risk on it, and when it ends."""
    times, last = process.records.step_time, process.records.step_offsets[system + 1] - 1
    if len(times) == 0:
        return row, math.exp(process.log_risk[system]), math.inf
    if row < last and times[row + 1] <= now:
        high = last  # A long past may lie before the start, so bisect.
        while row < high:
            middle = (row + high + 1) // 2
            row, high = (middle, high) if times[middle] <= now else (row, middle - 1)
    risk = math.exp(process.log_risk[system] + process.step_log_risk[row])
    return row, risk, times[row + 1] if row < last else math.inf


@inline
def _next_maintenance(
    process: KernelProcess,
    path: SamplePath,
    now: float,
    wear: _Wear,
    risk: float,
    integrated: float,
) -> tuple[float, int, bool]:
    """Return the next PM as `next_pm` does, by the clock or by the system's condition."""
    pm_time, kind, listed = next_pm(path)
    schedule, age = path.request.schedule, wear.maintained + wear.layer
    if now < schedule.rules_from[path.system]:
        return pm_time, kind, listed
    for r in range(len(schedule.rule)):
        trigger = schedule.threshold[r]
        if schedule.rule[r] == VIRTUAL_AGE:
            width = max(trigger - age, 0.0)
        elif schedule.rule[r] == INTENSITY:
            width = width_to_hazard(process.hazard, age, math.log(trigger / (risk * wear.speed)))
        elif schedule.rule[r] == PROBABILITY:
            left = (trigger - integrated) / risk
            width = inverse_cumulative_hazard(process.hazard, age, left) if left > 0.0 else 0.0
        else:
            continue
        if now + width / wear.speed < pm_time:
            pm_time, kind, listed = now + width / wear.speed, schedule.rule_kind[r], False
    return pm_time, kind, listed


@helper
def _try_nodes(
    process: KernelProcess,
    wear: _Wear,
    risk: float,
    threshold: float,
    grid: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Try for a failure at nodes first, first + step, ... up to `room`, all measured from now.

    Returns the node of the failure (infinite if none, NaN if there are too many to try), the
    threshold left, and the next node.
    """
    first, step, room = grid
    age, node = wear.maintained + wear.layer, first
    for k in range(1, _MOST_NODES):
        if node > room or node == math.inf:
            return math.inf, threshold, node
        if k % 4096 == 0:
            check_interrupt()
        rate = risk * wear.speed * math.exp(log_hazard(process.hazard, age + wear.speed * node))
        threshold -= rate * step
        if threshold <= 0.0:
            return node, 0.0, node
        node = first + k * step
    return math.nan, threshold, node


@inline
def _grid_step(model: _Model, wear: _Wear, risk: float, room: float) -> float:
    if model.step > 0.0:
        return model.step
    life = inverse_cumulative_hazard(model.process.hazard, wear.maintained + wear.layer, 1.0 / risk)
    return min(life / wear.speed, room) / _NODES_PER_LIFE


@helper
def _simulate_path(model: _Model, path: SamplePath) -> None:  # noqa: C901
    process, hazard, system = model.process, model.process.hazard, path.system
    now, wear, integrated = path.start, _restore(model, system), model.integrated[system]
    row, risk, change = _covariate_step(process, system, process.records.step_offsets[system], now)
    threshold, step, node = draw_exponential(path), 0.0, 0.0
    while True:
        pm_time, kind, listed = _next_maintenance(process, path, now, wear, risk, integrated)
        limit, age = min(pm_time, change, path.end), wear.maintained + wear.layer
        gap = inverse_cumulative_hazard(hazard, age, threshold / risk) / wear.speed
        if model.step >= 0.0 and (gap < math.inf or limit < math.inf):
            if step == 0.0:
                step = node = _grid_step(model, wear, risk, path.end - now)
            gap = math.inf
            if step > 0.0:
                gap, threshold, node = _try_nodes(
                    process, wear, risk, threshold, (node, step, limit - now)
                )
        if math.isnan(gap) or wear.speed == math.inf:
            stop(path, EXPLODED)
            return
        if limit > now and gap <= limit - now and gap < math.inf:
            time = min(later(path, now, gap), limit)
            if not record_failure(path, time, -1):
                return
            wear = _maintained(process, _aged(wear, gap), model.recent, model.counts, -1)
            now, threshold, integrated, step = time, draw_exponential(path), 0.0, 0.0
            continue
        if limit == math.inf:
            stop(path, ENDLESS)
            return
        if limit == path.end and pm_time > limit:
            return
        used = risk * cumulative_hazard(hazard, age, wear.speed * (limit - now))
        threshold = max(threshold - used, 0.0) if model.step < 0.0 else threshold
        wear, integrated, node, now = (
            _aged(wear, limit - now),
            integrated + used,
            node - (limit - now),
            limit,
        )
        if pm_time == now:
            if not record_pm(path, now, kind, listed):
                return
            wear, integrated = _maintained(process, wear, model.recent, model.counts, kind), 0.0
        if change == now:
            row, risk, change = _covariate_step(process, system, row, now)


_simulate_paths = simulation_kernel(_simulate_path)
