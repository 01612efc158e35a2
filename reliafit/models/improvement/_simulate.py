"""Simulates onwards from filtered states, drawing both factors at each maintenance."""

import math
from typing import NamedTuple

from reliafit._arrays import Floats
from reliafit._jit import helper
from reliafit._random import log_gamma
from reliafit.baselines.curves import Curve, increment, width_to_spend
from reliafit.models.improvement._pieces import DRAW, RENEW
from reliafit.simulation.sample_paths import (
    SamplePath,
    draw_exponential,
    draw_uniform,
    later,
    next_pm,
    record_failure,
    record_pm,
    simulation_kernel,
)


class Future(NamedTuple):
    """The paper's parameters, and each system's states as the filter draws them."""

    curve: Curve
    log_risk: Floats
    u: float
    v: float
    e: float
    c: float
    after_failure: int
    drawn: Floats


@helper
def _play(future: Future, path: SamplePath) -> None:
    curve, stream, now = future.curve, path.out.stream, path.start
    state = future.drawn[path.system, int(draw_uniform(path) * future.drawn.shape[1])]
    age = state[0]
    log_factor = state[1] + (log_gamma(stream, state[2]) if state[2] < math.inf else 0.0)
    budget = draw_exponential(path)
    while True:
        due, kind, listed = next_pm(path)
        factor = math.exp(log_factor)
        gap = width_to_spend(curve, age, budget / factor)
        if due > path.end or due == math.inf or (due > now and gap <= due - now):
            now = min(later(path, now, gap), due)
            if not record_failure(path, now, -1):
                return
            age, budget, action = age + gap, draw_exponential(path), future.after_failure
        else:
            if not record_pm(path, due, kind, listed):
                return
            budget = max(budget - factor * increment(curve, age, due - now), 0.0)
            age, now, action = age + (due - now), due, DRAW
        if action == RENEW:
            age, log_factor = 0.0, future.log_risk[path.system]
        elif action == DRAW:
            age /= 1.0 + math.exp(log_gamma(stream, future.v) - log_gamma(stream, future.u))
            log_factor += log_gamma(stream, future.e) - math.log(future.c)


play_paths = simulation_kernel(_play)
