"""The log-likelihood with its gradient and Hessian, in one compiled pass.

With N failures, the intercept b, and T and S as in `_sums`,

    log L = N b + T - exp(b) S

so the best intercept is log(N/S). With a frailty, each system's exp(b) S enters as in
`gamma_frailty`. The coordinates are the intercept and those of the baseline, rho and the log ratio
of each effect, the levels of the terms, the frailty's variance, and the coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, counts_of
from reliafit._jit import allocating, check_interrupt, helper, inline, lean_kernel
from reliafit._vector_math import dot
from reliafit.baselines._callbacks import FIXED_AGES, SMOOTH
from reliafit.baselines.hazard import set_coordinates
from reliafit.inference.gamma_frailty import count_part, exposure_part, posterior_mean
from reliafit.inference.newton import Box, Maximum, newton_iteration
from reliafit.models.virtual_age._ageing import fill_ages, set_speeds
from reliafit.models.virtual_age._problem import Packed, Problem, unpacked
from reliafit.models.virtual_age._reduced_sums import sum_reduced_intervals
from reliafit.models.virtual_age._reductions import Reductions
from reliafit.models.virtual_age._scan import Solver
from reliafit.models.virtual_age._sums import sum_intervals

_NEAR_ENOUGH = 0.3  # Newton's method copes with an intercept that is this far from its best.


@helper
def _set_ages(problem: Problem, values: Floats, free: Flags) -> None:
    """Pass through the records once for each pair of free values, or once if there is none."""
    intervals, effects, ageing = problem.intervals, problem.effects, problem.ageing
    fixed = known = True
    for i in range(len(values)):
        fixed, known = fixed and not free[i], known and problem.aged_at[i] == values[i]
        problem.aged_at[i] = values[i]
    problem.hazard.memory[FIXED_AGES] = fixed
    if fixed and known:
        return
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
def _move_to(problem: Problem, x: Floats, free: Flags) -> None:
    """Set the hazard and the ages."""
    first = 1 + problem.hazard.n_coordinates
    last = first + 2 * len(problem.effects.memory)
    set_coordinates(problem.hazard, 0.0, x[1:first])
    if problem.reductions is None:
        _set_ages(problem, x[first:last], free[first:last])


@inline
def _sum(
    problem: Problem, reductions: Reductions | None, begin: int, end: int, x: Floats, free: Flags
) -> tuple[float, float]:
    """Return T and S. Since `reductions` is an argument, only one branch is compiled."""
    if reductions is None:
        return sum_intervals(problem, begin, end, x, free)
    return sum_reduced_intervals(problem, reductions, begin, end, x, free)


@helper
def _penalize(root: Floats, x: Floats, gradient: Floats, hessian: Floats) -> float:
    """Take the penalty off the derivatives, and return it, as `penalize` does in Python."""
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
def _add_group(
    problem: Problem, group: int, x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    """Add to the lower triangle the derivatives of one group of intervals; return its value."""
    sums, v, n = problem.sums, problem.variance, problem.counts[group]
    begin, end = problem.groups[group], problem.groups[group + 1]
    t, s = _sum(problem, problem.reductions, begin, end, x, free)
    if v < 0 and free[0]:
        x[0] = math.log(n / s)
    factor = math.exp(x[0])
    frailty = exposure_part(n, factor * s, x[v] if v >= 0 else 0.0)
    sums[0, -1, 0], sums[1, -1, 0] = n, s
    for i in range(len(x)):
        sums[1, i, 0] = problem.last_pass[group, i] = sums[1, -1, i]
        gradient[i] += sums[0, -1, i] - frailty.mean * factor * sums[1, -1, i]
        spread = frailty.variance * factor * factor * sums[1, -1, i]
        for j in range(i + 1):
            own = sums[0, i, j] - frailty.mean * factor * sums[1, i, j]
            hessian[i, j] += own + spread * sums[1, -1, j] if v >= 0 else own
    if v >= 0:
        for i in range(len(x)):
            hessian[max(i, v), min(i, v)] += frailty.d_v_s * factor * sums[1, -1, i]
        gradient[v] += frailty.d_v
        hessian[v, v] += frailty.d_v_v
    return float(n * x[0] + t + frailty.value)


@helper
def _add_groups(
    problem: Problem, x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    value, v = 0.0, problem.variance
    for i in range(len(x)):
        gradient[i], problem.last_pass[-1, i] = 0.0, x[i]
        for j in range(i + 1):
            hessian[i, j] = 0.0
    for group in range(len(problem.counts)):
        value += _add_group(problem, group, x, free, gradient, hessian)
    for k in range(len(problem.more_than)):
        n, (own, first, second) = problem.more_than[k], count_part(k, x[v])
        value += n * own
        gradient[v] += n * first
        hessian[v, v] += n * second
    return value


@helper
def _best_intercept(problem: Problem, variance: float) -> float:
    """Return the intercept at which the last pass would have had its highest value."""
    total = 0.0
    for system in range(len(problem.counts)):
        total += problem.last_pass[system, 0]
    intercept = math.log(problem.n_failures / total)
    for _ in range(50):
        first, second, factor = problem.n_failures, 0.0, math.exp(intercept)
        for system in range(len(problem.counts)):
            s = factor * problem.last_pass[system, 0]
            expected = s * posterior_mean(problem.counts[system], s, variance)
            first, second = first - expected, second + expected / (1.0 + variance * s)
        intercept += min(max(first / second, -1.0), 1.0)
        if not abs(first) > 1e-3 * second:
            break
    return intercept


@helper
def _log_likelihood(
    packed: Packed, x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    """Return log L less the penalty, and fill in its derivatives.

    A free intercept is first set to its best value; with a frailty, which takes a second pass for
    that, only if it is far off. Its derivatives are filled in either way.
    """
    problem, value = unpacked(packed), 0.0
    _move_to(problem, x, free)
    for attempt in range(2):
        value = _add_groups(problem, x, free, gradient, hessian)
        if attempt or problem.variance < 0 or not free[0]:
            break
        if abs(gradient[0]) < -_NEAR_ENOUGH * hessian[0, 0]:
            break
        x[0] = _best_intercept(problem, x[problem.variance])
    everything = 0.0
    for i in range(len(x)):
        for j in range(i + 1):
            hessian[j, i] = hessian[i, j]
            everything += hessian[i, j] if free[i] and free[j] else 0.0
    value -= _penalize(problem.penalty_root, x, gradient, hessian)
    return value if math.isfinite(everything) else -math.inf


_SOLVER = Solver(allocating(newton_iteration(_log_likelihood, compiled=True)), compiled=True)


@lean_kernel
def _evaluate(packed: Packed, x: Floats, free: Flags, gradient: Floats, hessian: Floats) -> float:
    return _log_likelihood(packed, x, free, gradient, hessian)


@lean_kernel
def _sums_by_system(
    problem: Problem, x: Floats, free: Flags, offsets: Ints, values: Floats, gradients: Floats
) -> None:
    """Fill in T and S and their gradients for each group of intervals, intercept included."""
    factor = math.exp(x[0])
    _move_to(problem, x, free)
    for system in range(len(offsets) - 1):
        check_interrupt()
        t, s = _sum(problem, problem.reductions, offsets[system], offsets[system + 1], x, free)
        n_failures = 0.0
        for k in range(offsets[system], offsets[system + 1]):
            n_failures += problem.intervals.failures[k]
        values[0, system], values[1, system] = t + n_failures * x[0], factor * s
        problem.sums[0, -1, 0], problem.sums[1, -1, 0] = n_failures, s
        for i in range(len(x)):
            gradients[0, system, i] = problem.sums[0, -1, i] if free[i] else 0.0
            gradients[1, system, i] = factor * problem.sums[1, -1, i] if free[i] else 0.0


class SystemSums(NamedTuple):
    """Each system's log intensities at failure and cumulative intensity, with gradients as rows."""

    log_intensity: Floats
    cumulative_intensity: Floats
    log_intensity_gradient: Floats
    cumulative_intensity_gradient: Floats


class Likelihood:
    """The kernels, bound to one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._packed, self.n_failures = problem, problem.packed(), problem.n_failures

    def penalized(self, root: Floats) -> "Likelihood":
        """Return the likelihood less half the sum of squares of ``root @ x``."""
        return Likelihood(self.problem._replace(penalty_root=root))

    def across_corners(self) -> "Likelihood":
        """Return the likelihood whose Hessian allows for the corners of the hazard.

        Where h' jumps, the exact Hessian has the jump's part in S, but misses its part in T, which
        no failure falls on exactly. The two cancel on average, so this one leaves out both.
        """
        return Likelihood(self.problem._replace(hazard=self.problem.hazard.with_flag(SMOOTH)))

    def weighted(
        self, of_s: Floats, of_t: Floats | None = None, groups: Ints | None = None
    ) -> "Likelihood":
        """Return the likelihood with weights on the S and any on the T, by system or group."""
        intervals = self.problem.intervals
        sizes = counts_of(intervals.offsets if groups is None else groups)
        intervals = intervals._replace(at_risk=intervals.at_risk * np.repeat(of_s, sizes))
        if of_t is not None:
            intervals = intervals._replace(failures=intervals.failures * np.repeat(of_t, sizes))
        return Likelihood(self.problem._replace(intervals=intervals))

    def evaluate(self, x: Floats, free: Flags, gradient: Floats, hessian: Floats) -> float:
        """Return the value and fill in the derivatives; a free intercept may be profiled out."""
        return _evaluate(self._packed, x, free, gradient, hessian)

    def maximize(
        self, start: Floats, free: Flags, box: Box, tolerance: float, max_iter: int
    ) -> Maximum:
        """Run Newton's method on the free coordinates."""
        return _SOLVER.maximize(self._packed, start, free, box, tolerance, max_iter)

    def scan(
        self, line: Floats, free: Flags, box: Box, hessian: Floats, coordinate: int, best: int
    ) -> None:
        """Profile one coordinate roughly, as `Solver.scan` does."""
        _SOLVER.scan(self._packed, line, free, box, hessian, coordinate, best)

    def cumulative_after_step(self, end: Maximum) -> Floats | None:
        """Return each group's cumulative intensity after a short Newton step from the last pass.

        A step of d standard errors leaves a relative error of about d^2 / 2 over the failures, and
        ten times that in some groups. The result is None if that could show in five digits.
        """
        x = end.x
        sums, step = self.problem.last_pass[:-1], x - self.problem.last_pass[-1]
        if -step @ end.hessian @ step > 5e-7 * self.n_failures:
            return None
        change = sums[:, 1:] @ step[1:] / np.where(sums[:, 0] > 0.0, sums[:, 0], 1.0)
        return np.asarray(sums[:, 0] * np.exp(x[0] + change))

    def system_sums(self, x: Floats, free: Flags, groups: Ints | None = None) -> SystemSums:
        """Return the two parts of the log-likelihood at a frailty of 1, by system or group."""
        groups = self.problem.intervals.offsets if groups is None else groups
        n = len(groups) - 1
        values, gradients = np.empty((2, n)), np.empty((2, n, len(x)))
        _sums_by_system(self.problem, x, free, groups, values, gradients)
        return SystemSums(values[0], values[1], gradients[0], gradients[1])
