"""The log-likelihood with its gradient and Hessian, in one compiled pass.

With N failures, the intercept b, and T and S as in `_sums`,

    log L = N b + T - exp(b) S

so the best intercept is log(N/S). The coordinates are the intercept and those of the baseline,
then rho and the log ratio of each effect, then the coefficients.
"""

import math

from reliafit._arrays import Flags, Floats
from reliafit._jit import check_interrupt, helper, lean_kernel
from reliafit._vector_math import dot
from reliafit.baselines.hazard import set_coordinates
from reliafit.inference.newton import maximizer
from reliafit.models.virtual_age._ageing import fill_ages, set_speeds
from reliafit.models.virtual_age._problem import Problem
from reliafit.models.virtual_age._sums import sum_intervals


@helper
def _set_ages(problem: Problem, values: Floats, free: Flags) -> None:
    """Pass through the records once for each pair of free values, or once if there is none."""
    intervals, effects, ageing = problem.intervals, problem.effects, problem.ageing
    set_speeds(intervals, values, ageing)
    rank = pair = 0
    for i in range(len(values)):
        if free[i]:
            for j in range(i + 1):
                if free[j]:
                    gradient, hessian = problem.age_gradient[rank], problem.age_hessian[pair]
                    fill_ages(intervals, effects, values, (i, j), ageing, gradient, hessian)
                    pair += 1
            rank += 1
    if rank == 0:
        fill_ages(intervals, effects, values, (-1, -1), ageing, ageing.start, ageing.start)


@helper
def _move_to(problem: Problem, x: Floats, free: Flags) -> int:
    """Set the hazard and the ages, and return the position of the first coefficient."""
    first_effect, first_coef = 1 + problem.hazard.n_coordinates, len(x) - len(problem.design)
    set_coordinates(problem.hazard, 0.0, x[1:first_effect])
    _set_ages(problem, x[first_effect:first_coef], free[first_effect:first_coef])
    return first_coef


@helper
def _penalize(root: Floats, x: Floats, gradient: Floats, hessian: Floats) -> float:
    """Take the penalty off the derivatives, and return it."""
    penalty = 0.0
    for k in range(len(root)):
        roughness = dot(root[k], x)
        penalty += 0.5 * roughness**2
        for i in range(len(x)):
            gradient[i] -= roughness * root[k, i]
            for j in range(len(x)):
                hessian[i, j] -= root[k, i] * root[k, j]
    return penalty


@helper
def _log_likelihood(
    problem: Problem, x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    """Return log L less the penalty, and fill in its derivatives.

    A free intercept is first set to its best value. Its derivatives are filled in either way.
    """
    sums, coefs = problem.sums, x[_move_to(problem, x, free) :]
    t, s = sum_intervals(
        problem, problem.intervals.offsets[0], len(problem.ageing.start), coefs, free
    )
    if free[0]:
        x[0] = math.log(problem.n_failures / s)
    factor = math.exp(x[0])
    sums[0, -1, 0], sums[1, -1, 0] = problem.n_failures, s
    everything = 0.0
    for i in range(len(x)):
        sums[1, i, 0] = sums[1, -1, i]
        gradient[i] = sums[0, -1, i] - factor * sums[1, -1, i]
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = sums[0, i, j] - factor * sums[1, i, j]
            everything += hessian[i, j] if free[i] and free[j] else 0.0
    value = problem.n_failures * x[0] + t - factor * s
    value -= _penalize(problem.penalty_root, x, gradient, hessian)
    return value if math.isfinite(everything) else -math.inf


maximize = maximizer(_log_likelihood, compiled=True)


@lean_kernel
def log_likelihood(
    problem: Problem, x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    """Evaluate the objective of `maximize` once."""
    return _log_likelihood(problem, x, free, gradient, hessian)


@lean_kernel
def sums_by_system(
    problem: Problem, x: Floats, free: Flags, values: Floats, gradients: Floats
) -> None:
    """Fill in each system's T and S and their gradients, with the intercept included."""
    offsets, factor = problem.intervals.offsets, math.exp(x[0])
    coefs = x[_move_to(problem, x, free) :]
    for system in range(len(offsets) - 1):
        check_interrupt()
        t, s = sum_intervals(problem, offsets[system], offsets[system + 1], coefs, free)
        n_failures = 0.0
        for k in range(offsets[system], offsets[system + 1]):
            n_failures += problem.intervals.failures[k]
        values[0, system], values[1, system] = t + n_failures * x[0], factor * s
        problem.sums[0, -1, 0], problem.sums[1, -1, 0] = n_failures, s
        for i in range(len(x)):
            gradients[0, system, i] = problem.sums[0, -1, i]
            gradients[1, system, i] = factor * problem.sums[1, -1, i]
