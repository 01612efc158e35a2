"""The sums T and S of `_sums` under a reduction of intensity, with their derivatives.

The hazard h gives way to h - R, where R is constant between failures. With q = 1 - rho and a
memory of m, failure n at hazard h_n makes it

    R_n = rho h_n + q R_(n-1) - rho q^m h_(n-m)

R is linear in the hazards, so its derivatives in the baseline follow the same recursion. They are
taken off the columns of each block, which `_sums` then adds up as it would a plain hazard's.
"""

import math

from reliafit._arrays import Flags, Floats
from reliafit._jit import helper, inline
from reliafit.baselines.derivatives import (
    BLOCK,
    HAZARD,
    LOG_H,
    SPARE,
    VALUE,
    by_coordinate,
    by_pair,
    evaluate_block,
)
from reliafit.models.virtual_age._problem import Problem
from reliafit.models.virtual_age._reductions import CLEAR, REDUCE, Reductions
from reliafit.models.virtual_age._sums import (
    Block,
    add_baseline_terms,
    add_covariate_terms,
    add_level_terms,
    column_sums,
    complete_levels,
    set_weights,
)


@inline
def _place(n: int, entry: int, s: int) -> int:
    """Return where the columns hold, for interval s, the integral of an entry of `Reductions`."""
    if entry == 0:
        return VALUE * BLOCK + s
    return (by_coordinate(entry - 1) if entry <= n else by_pair(n, entry - 1 - n)) * BLOCK + s


@helper
def _forgotten(rho: float, memory: int) -> tuple[float, float, float]:
    """Return the weight rho q^m of the hazard that leaves the memory, and its two derivatives."""
    if memory == 0:
        return 0.0, 0.0, 0.0
    q, m = 1.0 - rho, float(memory)
    first, second = m * q ** (m - 1.0), m * (m - 1.0) * q ** max(m - 2.0, 0.0)
    return rho * q**m, q**m - rho * first, rho * second - 2.0 * first


@inline
def _read_hazard(problem: Problem, s: int, out: Floats) -> None:
    """Fill in h at the end of interval s with its derivatives, from those of log h."""
    n, pairs, columns = problem.hazard.n_coordinates, problem.hazard.pairs, problem.columns
    out[0], at = columns[HAZARD * BLOCK + s], LOG_H * BLOCK + s
    for i in range(1, 1 + n):
        out[i] = out[0] * columns[_place(n, i, at)]
    for p in range(len(pairs)):
        cross = out[1 + pairs[p, 0]] * columns[_place(n, 1 + pairs[p, 1], at)]
        out[1 + n + p] = out[0] * columns[_place(n, 1 + n + p, at)] + cross


@inline
def _reduce_integral(problem: Problem, taken: Floats, s: int, width: float) -> None:
    """Take R off the integrals over interval s, and add the derivatives of S in rho."""
    n, columns, sums = problem.hazard.n_coordinates, problem.columns, problem.sums
    rho, exposure = 1 + n, columns[SPARE * BLOCK + s] * width
    for entry in range(taken.shape[1]):
        columns[_place(n, entry, s)] -= taken[0, entry] * width
    problem.terms[rho, s] = -exposure * taken[1, 0]
    sums[1, -1, rho] -= exposure * taken[1, 0]
    sums[1, rho, rho] -= exposure * taken[2, 0]
    for i in range(1, rho):
        sums[1, rho, i] -= exposure * taken[1, i]


@inline
def _reduce_log(problem: Problem, work: Reductions, s: int, failures: float) -> None:
    """Put log(h - R) in the place of log h, and add the derivatives of T in rho."""
    n, pairs, columns = problem.hazard.n_coordinates, problem.hazard.pairs, problem.columns
    taken, hazard, sums, rho, at = work.taken, work.hazard, problem.sums, 1 + n, LOG_H * BLOCK + s
    rate = max(hazard[0] - taken[0, 0], 0.0)
    columns[_place(n, 0, at)], inverse = math.log(rate) if rate else -math.inf, 1.0 / rate
    by_rho = -taken[1, 0] * inverse
    sums[0, -1, rho] += failures * by_rho
    sums[0, rho, rho] -= failures * (taken[2, 0] * inverse + by_rho * by_rho)
    for i in range(1, rho):
        columns[_place(n, i, at)] = by_own = (hazard[i] - taken[0, i]) * inverse
        sums[0, rho, i] -= failures * (taken[1, i] * inverse + by_rho * by_own)
    for p in range(len(pairs)):
        entry, i, j = 1 + n + p, 1 + pairs[p, 0], 1 + pairs[p, 1]
        cross = columns[_place(n, i, at)] * columns[_place(n, j, at)]
        columns[_place(n, entry, at)] = (hazard[entry] - taken[0, entry]) * inverse - cross


@inline
def _repair(work: Reductions, count: int, rho: float, last: tuple[float, float, float]) -> None:
    """Take one step of the recursion, after `count` earlier failures."""
    taken, memory, q = work.taken, len(work.recent), 1.0 - rho
    row = count % memory if memory else 0
    for entry in range(len(work.hazard)):
        new, old = work.hazard[entry], work.recent[row, entry] if 0 < memory <= count else 0.0
        taken[2, entry] = q * taken[2, entry] - 2.0 * taken[1, entry] - last[2] * old
        taken[1, entry] = new + q * taken[1, entry] - taken[0, entry] - last[1] * old
        taken[0, entry] = rho * new + (q * taken[0, entry] - last[0] * old)
        if memory:
            work.recent[row, entry] = new


@helper
def _reduce_block(problem: Problem, work: Reductions, block: Block, rho: float, count: int) -> int:
    """Reduce the columns, and return the number of failures since the system was new."""
    last, steps = _forgotten(rho, len(work.recent)), work.steps[block.first : block.last]
    for s in range(len(steps)):
        for entry in range(len(work.hazard) if count == 0 else 0):
            work.taken[0, entry] = work.taken[1, entry] = work.taken[2, entry] = 0.0
        _reduce_integral(problem, work.taken, s, block.width[s])
        if block.failures[s] or steps[s] == REDUCE:
            _read_hazard(problem, s, work.hazard)
        if block.failures[s]:
            _reduce_log(problem, work, s, block.failures[s])
        if steps[s] == REDUCE:
            _repair(work, count, rho, last)
            count += 1
        elif steps[s] == CLEAR:
            count = 0
    return count


@helper
def sum_reduced_intervals(
    problem: Problem, work: Reductions, begin: int, end: int, x: Floats, free: Flags
) -> tuple[float, float]:
    """Do as `sum_intervals`, over the intervals of whole systems."""
    sums, ageing, rho = problem.sums, problem.ageing, x[1 + problem.hazard.n_coordinates]
    for i in range(len(free) + 1):
        for j in range(len(free)):
            sums[0, i, j] = sums[1, i, j] = 0.0
    t, s, count = 0.0, 0.0, 0
    for first in range(begin, end, BLOCK):
        last = min(first + BLOCK, end)
        failures, width = problem.intervals.failures[first:last], ageing.width[first:last]
        block = Block(first, last, problem.columns, failures, width)
        evaluate_block(problem.hazard, ageing.start[first:last], width, problem.columns)
        t += set_weights(problem, block, x)
        count = _reduce_block(problem, work, block, rho, count)
        of_t, of_s = column_sums(block, VALUE)
        t, s = t + of_t, s + of_s
        add_baseline_terms(problem, block, free)
        add_covariate_terms(problem, block, free)
        add_level_terms(problem, block, free)
    complete_levels(problem)
    return t, s
