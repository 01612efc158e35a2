"""The two simulators: exact inversion across covariate steps, and trials on a time grid.

A failure comes when the intensity, integrated over the intervals between PMs and covariate steps,
reaches a unit exponential threshold. On the grid each node adds intensity x step to the integral,
which gives it the failure probability 1 - exp(-intensity x step). A frailty divides the
thresholds, so plans that watch the intensity see it at a frailty of 1.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit._jit import check_interrupt, helper, inline
from reliafit.baselines.hazard import (
    cumulative_hazard,
    inverse_cumulative_hazard,
    log_hazard,
    width_to_hazard,
)
from reliafit.data import Events
from reliafit.models.virtual_age._batched import can_simulate_batched, simulate_batched
from reliafit.models.virtual_age._batched_pm import simulate_batched_pm, with_simple_schedule
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.models.virtual_age._wear import (
    Factors,
    Start,
    Wear,
    aged,
    begin_factors,
    maintained,
    restore,
    risk_step,
    start_of,
)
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

NODES_PER_LIFE = 1000
MOST_NODES = 10**9


class _Model(NamedTuple):
    """The process, each system's state at the start, and the layers and counts of one path.

    `integrated` is the intensity integrated since the last maintenance. A negative `step` asks for
    exact inversion, and 0 for a grid that follows the time to failure.
    """

    process: KernelProcess
    factors: Factors
    step: float
    integrated: Floats
    start: Start
    recent: Floats
    counts: Floats


def simulate(
    process: KernelProcess, factors: Factors, spec: SimulationSpec, integrated: Floats
) -> Events:
    """Continue each record of the process."""
    step, effects = -1.0 if spec.step is None else spec.step, process.effects
    recent, counts = np.zeros((effects.depth, 4)), np.empty(len(effects.memory))
    model = _Model(process, factors, step, integrated, start_of(process), recent, counts)
    schedule = spec.request.schedule
    if len(factors.levels) or not can_simulate_batched(process, spec):
        return spec.run(_simulate_paths, model)
    if not len(schedule.time) + len(schedule.rule):
        return spec.run(_simulate_paths, model, simulate_batched)
    simple = with_simple_schedule(spec)
    has_pm = simple is not None and len(simple.request.schedule.time) + len(
        simple.request.schedule.rule
    )
    return (simple or spec).run(_simulate_paths, model, simulate_batched_pm if has_pm else None)


@inline
def _next_maintenance(
    process: KernelProcess,
    path: SamplePath,
    now: float,
    wear: Wear,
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
    wear: Wear,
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
    for k in range(1, MOST_NODES):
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
def _grid_step(model: _Model, wear: Wear, risk: float, room: float) -> float:
    if model.step > 0.0:
        return model.step
    life = inverse_cumulative_hazard(model.process.hazard, wear.maintained + wear.layer, 1.0 / risk)
    return min(life / wear.speed, room) / NODES_PER_LIFE


@helper
def _simulate_path(model: _Model, path: SamplePath) -> None:  # noqa: C901
    process, hazard, system = model.process, model.process.hazard, path.system
    now, integrated, row = (
        path.start,
        model.integrated[system],
        process.records.step_offsets[system],
    )
    wear = restore(model.start, system, model.recent, model.counts)
    frailty, last_failure, last_pm = begin_factors(model.factors, path)
    threshold, step, node = draw_exponential(path) / frailty, 0.0, 0.0
    has_terms, risk, change = len(model.factors.levels) > 0, 1.0, now
    while True:
        if has_terms:  # A season has steps without end, even if nothing fails.
            check_interrupt()
        if has_terms or change == now:
            last = last_failure, last_pm
            row, risk, change = risk_step(process, model.factors, system, row, now, last)
        pm_time, kind, listed = _next_maintenance(process, path, now, wear, risk, integrated)
        limit, age = min(pm_time, change, path.end), wear.maintained + wear.layer
        gap = inverse_cumulative_hazard(hazard, age, threshold / risk) / wear.speed
        never = has_terms and gap == math.inf
        if model.step >= 0.0 and (gap < math.inf or limit < math.inf):
            if step == 0.0:
                step = node = _grid_step(model, wear, risk, path.end - now)
            if step > 0.0:  # Otherwise no time is left, or the next failure comes at once.
                gap, threshold, node = _try_nodes(
                    process, wear, risk, threshold, (node, step, limit - now)
                )
        if math.isnan(gap) or wear.speed == math.inf:
            stop(path, EXPLODED)
            return
        if limit > now and gap <= limit - now and gap < math.inf:
            time = min(later(path, now, gap), limit)
            wear, down = aged(wear, gap), is_down(path, time)
            if not record_failure(path, time, -1):
                return
            if not down:
                wear = maintained(process, wear, model.recent, model.counts, -1)
                integrated, last_failure = 0.0, time
            now, threshold, step = time, draw_exponential(path) / frailty, 0.0
            continue
        if limit == math.inf or (never and min(pm_time, path.end) == math.inf):
            stop(path, ENDLESS)
            return
        if limit == path.end and pm_time > limit:
            return
        used = risk * cumulative_hazard(hazard, age, wear.speed * (limit - now))
        threshold = max(threshold - used, 0.0) if model.step < 0.0 else threshold
        wear, integrated, node, now = (
            aged(wear, limit - now),
            integrated + used,
            node - (limit - now),
            limit,
        )
        if pm_time == now:
            if not record_pm(path, now, kind, listed):
                return
            wear, integrated = maintained(process, wear, model.recent, model.counts, kind), 0.0
            last_pm = now


_simulate_paths = simulation_kernel(_simulate_path)
