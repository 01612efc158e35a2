"""Simulates onwards from filtered states, drawing both factors at each maintenance."""

import math
from typing import NamedTuple

from reliafit._arrays import Floats
from reliafit._jit import check_interrupt, helper
from reliafit._random import log_gamma
from reliafit.baselines.hazard import Hazard, cumulative_hazard, inverse_cumulative_hazard
from reliafit.models.improvement._pieces import DRAW, RENEW
from reliafit.simulation.sample_paths import (
    SamplePath,
    draw_exponential,
    draw_uniform,
    later,
    next_pm,
    record_failure,
    record_pm,
    set_marks,
    simulation_kernel,
)


class SimulationModel(NamedTuple):
    """The paper's parameters, and each system's states as the filter draws them."""

    hazard: Hazard
    log_risk: Floats
    u: float
    v: float
    e: float
    c: float
    after_failure: int
    drawn: Floats


@helper
def _simulate(model: SimulationModel, path: SamplePath) -> None:
    hazard, stream, now = model.hazard, path.out.stream, path.start
    state = model.drawn[path.system, int(draw_uniform(path) * model.drawn.shape[1])]
    age = state[0]
    log_factor = state[1] + (log_gamma(stream, state[2]) if state[2] < math.inf else 0.0)
    threshold = draw_exponential(path)
    while True:
        check_interrupt()
        pm_time, kind, listed = next_pm(path)
        factor, wait = math.exp(log_factor), pm_time - now
        gap = inverse_cumulative_hazard(hazard, age, threshold / factor)
        fails = pm_time > path.end or pm_time == math.inf or (wait > 0.0 and gap <= wait)
        if fails:
            now = min(later(path, now, gap), pm_time)
            if now > path.end:  # This ends the path, so its factors need not be drawn.
                record_failure(path, now, -1)
                return
            age, threshold, action = age + gap, draw_exponential(path), model.after_failure
        else:
            threshold = max(threshold - factor * cumulative_hazard(hazard, age, wait), 0.0)
            age, now, action = age + wait, pm_time, DRAW
        if action == RENEW:
            age, log_factor = 0.0, model.log_risk[path.system]
        elif action == DRAW:
            inverse_a = 1.0 + math.exp(log_gamma(stream, model.v) - log_gamma(stream, model.u))
            log_b = log_gamma(stream, model.e) - math.log(model.c)
            age, log_factor = age / inverse_a, log_factor + log_b
            if len(path.out.marks):
                set_marks(path, 1.0 / inverse_a, math.exp(log_b))
        if not (record_failure(path, now, -1) if fails else record_pm(path, now, kind, listed)):
            return


simulate_paths = simulation_kernel(_simulate)
