"""Maximum likelihood for a model that supplies no derivatives."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit._parameter import Parameter, Params
from reliafit.inference.estimate import Estimate, estimate_at
from reliafit.inference.newton import Box, maximizer

_STEP = 1e-4


def _differences(
    problem: tuple[Callable[[Floats], float], Box],
    x: Floats,
    free: Flags,
    gradient: Floats,
    hessian: Floats,
) -> float:
    """Take central differences about the nearest point whose neighbours are in the box."""
    function, box = problem
    steps = _STEP * box.step
    centre = np.where(free, np.clip(x, box.lower + steps, box.upper - steps), x)
    moves, middle = np.diag(steps), function(centre)
    gradient[:], hessian[:] = 0.0, 0.0
    bends = np.zeros(len(x))
    for i in np.flatnonzero(free):
        above, below = function(centre + moves[i]), function(centre - moves[i])
        gradient[i] = (above - below) / (2.0 * steps[i])
        bends[i] = above + below - 2.0 * middle
        hessian[i, i] = bends[i] / steps[i] ** 2
    for i, j in combinations(np.flatnonzero(free), 2):
        both = moves[i] + moves[j]
        bend = function(centre + both) + function(centre - both) - 2.0 * middle
        hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / (2.0 * steps[i] * steps[j])
    if np.array_equal(centre, x):
        return middle
    gradient += hessian @ (x - centre)
    return function(x)


def maximize_numerically(
    log_likelihood: Callable[[Params], float], parameters: Sequence[Parameter], fixed: Params
) -> Estimate:
    """Maximise a function of named parameters, with positive ones on the log scale."""
    names = [each.name for each in parameters]
    logged = np.array([each.positive for each in parameters])
    free = np.array([name not in fixed for name in names])
    start = np.array([fixed.get(each.name, each.start) for each in parameters])
    start[logged] = np.log(start[logged])
    unit = np.where(logged, 1.0, [each.unit for each in parameters])
    margin = np.array([0.0 if each.closed else 1e-9 for each in parameters]) * unit
    box = Box(
        np.where(logged, start - 50.0, [each.lower for each in parameters] + margin),
        np.where(logged, start + 50.0, [each.upper for each in parameters] - margin),
        unit,
    )

    def params_at(x: Floats) -> Params:
        values = (
            math.exp(value) if log else float(value) for value, log in zip(x, logged, strict=True)
        )
        return {**dict(zip(names, values, strict=True)), **fixed}

    maximize = maximizer(_differences, compiled=False)
    with np.errstate(all="ignore"):  # the line search steps back from overflow
        found = maximize((lambda x: log_likelihood(params_at(x)), box), start, free, box, 1e-7, 200)
    params = params_at(found.x)
    jacobian = np.diag(np.where(logged, list(params.values()), 1.0))
    return estimate_at(found, free, box, names, params, jacobian)
