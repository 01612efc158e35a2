"""The simulator for several causes, each of which has its own age and exponential threshold."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, frozen
from reliafit._jit import check_interrupt, helper, inline
from reliafit.baselines.hazard import Hazard, cumulative_hazard, inverse_cumulative_hazard
from reliafit.data import FAILURE, Events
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
    """The first cause's process and the shared factors; all the rest is stacked by cause.

    `codes` labels the causes in the output. The last four hold the state of one path.
    """

    process: KernelProcess
    factors: Factors
    memory: Floats
    values: Floats
    start: Start
    codes: Codes
    wear: Floats
    recent: Floats
    counts: Floats
    threshold: Floats


def simulate_causes(
    processes: Sequence[KernelProcess], factors: Factors, codes: Sequence[int], spec: SimulationSpec
) -> Events:
    """Continue each record, under a process for each cause."""
    start, n = Start._make(map(np.stack, zip(*map(start_of, processes), strict=True))), len(codes)
    model = _Model(
        processes[0],
        factors,
        np.stack([process.hazard.memory for process in processes]),
        frozen([process.values for process in processes]),
        start,
        frozen(codes, np.int32),
        np.zeros((n, 4)),
        np.zeros((n, *start.recent.shape[2:])),
        np.zeros((n, start.counts.shape[2])),
        np.empty(n),
    )
    return spec.run(_simulate_paths, model)


@inline
def _hazard(model: _Model, q: int) -> Hazard:
    return Hazard(model.memory[q], model.process.hazard.n_coordinates, model.process.hazard.pairs)


@inline
def _wear(model: _Model, q: int) -> Wear:
    return Wear(model.wear[q, 0], model.wear[q, 1], model.wear[q, 2], model.wear[q, 3])


@inline
def _set_wear(model: _Model, q: int, wear: Wear) -> None:
    model.wear[q, 0], model.wear[q, 1], model.wear[q, 2], model.wear[q, 3] = wear


@helper
def _maintain(model: _Model, q: int, kind: int) -> None:
    p = model.process
    own = KernelProcess(
        _hazard(model, q), p.effects, model.values[q], p.records, p.log_risk, p.step_log_risk
    )
    _set_wear(model, q, maintained(own, _wear(model, q), model.recent[q], model.counts[q], kind))


@helper
def _first_failure(model: _Model, risk: float) -> tuple[int, float]:
    """Return the cause that would fail first if the risk stayed as it is, and how soon."""
    first, soonest = 0, math.inf
    for q in range(len(model.codes)):
        wear, amount = _wear(model, q), model.threshold[q] / risk
        width = inverse_cumulative_hazard(_hazard(model, q), wear.maintained + wear.layer, amount)
        if math.isnan(width) or wear.speed == math.inf:
            return q, math.nan
        if width / wear.speed < soonest:
            first, soonest = q, width / wear.speed
    return first, soonest


@helper
def _advance(model: _Model, risk: float, duration: float) -> None:
    for q in range(len(model.codes)):
        wear = _wear(model, q)
        age, width = wear.maintained + wear.layer, wear.speed * duration
        used = risk * cumulative_hazard(_hazard(model, q), age, width)
        model.threshold[q] = max(model.threshold[q] - used, 0.0)
        _set_wear(model, q, aged(wear, duration))


@helper
def _simulate_path(model: _Model, path: SamplePath) -> None:
    system, now, start = path.system, path.start, model.start
    frailty, last_failure, last_pm = begin_factors(model.factors, path)
    for q in range(len(model.codes)):
        own = Start(start.wear[q], start.recent[q], start.counts[q])
        _set_wear(model, q, restore(own, system, model.recent[q], model.counts[q]))
        model.threshold[q] = draw_exponential(path) / frailty
    row = model.process.records.step_offsets[system]
    while True:
        check_interrupt()
        row, risk, change = risk_step(
            model.process, model.factors, system, row, now, (last_failure, last_pm)
        )
        pm_time, kind, listed = next_pm(path)
        limit, (cause, gap) = min(pm_time, change, path.end), _first_failure(model, risk)
        if math.isnan(gap) or min(now + gap, pm_time, path.end) == math.inf:
            stop(path, EXPLODED if math.isnan(gap) else ENDLESS)
            return
        if limit > now and gap <= limit - now:
            now = min(later(path, now, gap), limit)
            down = is_down(path, now)
            if not record_failure(path, now, model.codes[cause]):
                return
            _advance(model, risk, gap)
            if not down:
                _maintain(model, cause, FAILURE)
                last_failure = now
            model.threshold[cause] = draw_exponential(path) / frailty
            continue
        if limit == path.end and pm_time > limit:
            return
        _advance(model, risk, limit - now)
        now = limit
        if pm_time == now and not record_pm(path, now, kind, listed):
            return
        for q in range(len(model.codes) if pm_time == now else 0):
            _maintain(model, q, kind)
            last_pm = now


_simulate_paths = simulation_kernel(_simulate_path)
