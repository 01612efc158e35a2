"""The two sums of the log-likelihood over any run of risk intervals, with their derivatives.

With a, w and A an interval's starting age, width and speed, and n its failures,

    T = sum of n (log A + log h(a + w) + eta)
    S = sum of exp(eta) (H(a + w) - H(a))

where the linear predictor eta is coef'x plus the level of each term. Both leave out the
intercept and the frailty. Intervals are taken in blocks, whose columns stay in the
processor's cache and are filled and summed by flat, vectorised loops.
"""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit._jit import helper, inline, summing, view
from reliafit._vector_math import dot, dot3, exp
from reliafit.baselines.derivatives import (
    BLOCK,
    BY_AGE,
    BY_AGE2,
    HAZARD,
    LOG_H,
    SPARE,
    VALUE,
    by_age_and,
    by_coordinate,
    by_pair,
    evaluate_block,
)
from reliafit.models.virtual_age._ageing import exponent_row
from reliafit.models.virtual_age._problem import Problem
from reliafit.models.virtual_age._terms import Slots

_WEIGHT = SPARE  # This column holds exp(eta), or 0 where the system is not at risk.


class Block(NamedTuple):
    """The intervals ``first:last``, with the columns of their hazard."""

    first: int
    last: int
    columns: Floats
    failures: Floats
    width: Floats


class _Direction(NamedTuple):
    """The derivatives of the starting age and of the log speed in one value of an effect."""

    age: Floats
    speed: Floats
    moves_speed: bool


@view
def _column(block: Block, k: int) -> Floats:
    return block.columns[k * BLOCK : k * BLOCK + len(block.width)]


@inline
def _first_level(problem: Problem) -> int:
    return 1 + problem.hazard.n_coordinates + 2 * len(problem.effects.memory)


@helper
def set_weights(problem: Problem, block: Block, x: Floats) -> float:
    """Fill the column of weights, and return the sum of n times the linear predictor."""
    weight, at_risk = _column(block, _WEIGHT), problem.intervals.at_risk[block.first : block.last]
    levels, coefs = x[_first_level(problem) :], x[len(x) - len(problem.design) :]
    predicts = len(coefs) + len(problem.slots) > 0
    for s in range(len(weight)):
        weight[s] = 0.0 if predicts else at_risk[s]
    if not predicts:
        return 0.0
    for k in range(len(coefs)):
        covariate, coef = problem.design[k, block.first : block.last], coefs[k]
        for s in range(len(weight)):
            weight[s] += coef * covariate[s]
    for t in range(len(problem.slots)):
        slot = problem.slots[t, block.first : block.last]
        for s in range(len(weight)):
            weight[s] += levels[np.uint16(slot[s])]
    total = dot(weight, block.failures)
    for s in range(len(weight)):
        weight[s] = at_risk[s] * exp(weight[s])
    return total


@summing
def _effect_gradient(block: Block, i: _Direction, terms: Floats) -> tuple[float, float]:
    """Return the derivatives of T and S in a value of an effect; `terms` gets the parts of S's."""
    weight, hazard = _column(block, _WEIGHT), _column(block, HAZARD)
    by_age, log_by_age = _column(block, BY_AGE), _column(block, LOG_H + BY_AGE)
    of_t = of_s = 0.0
    for s in range(len(weight)):
        terms[s] = part = weight[s] * by_age[s] * i.age[s]
        of_t += block.failures[s] * log_by_age[s] * i.age[s]
        of_s += part
    for s in range(len(weight) if i.moves_speed else 0):
        part = weight[s] * hazard[s] * block.width[s] * i.speed[s]
        terms[s] += part
        of_t += block.failures[s] * (1.0 + log_by_age[s] * block.width[s]) * i.speed[s]
        of_s += part
    return of_t, of_s


@summing
def _effect_baseline_hessian(block: Block, i: _Direction, coordinate: int) -> tuple[float, float]:
    """Return the second derivatives of T and S in a value of an effect and one of the baseline."""
    weight, hazard = _column(block, _WEIGHT), _column(block, HAZARD)
    mixed = _column(block, by_age_and(coordinate))
    log_mixed = _column(block, LOG_H + by_age_and(coordinate))
    log_by_own = _column(block, LOG_H + by_coordinate(coordinate))
    of_t = of_s = 0.0
    for s in range(len(weight)):
        of_t += block.failures[s] * log_mixed[s] * i.age[s]
        of_s += weight[s] * mixed[s] * i.age[s]
    for s in range(len(weight) if i.moves_speed else 0):
        gain = block.width[s] * i.speed[s]
        of_t += block.failures[s] * log_mixed[s] * gain
        of_s += weight[s] * hazard[s] * log_by_own[s] * gain
    return of_t, of_s


@summing
def _effect_effect_hessian(
    block: Block, i: _Direction, j: _Direction, age_ij: Floats
) -> tuple[float, float]:
    """Return the second derivatives of T and S in two values of the effects."""
    weight, hazard = _column(block, _WEIGHT), _column(block, HAZARD)
    by_age, by_age2 = _column(block, BY_AGE), _column(block, BY_AGE2)
    log_by_age, log_by_age2 = _column(block, LOG_H + BY_AGE), _column(block, LOG_H + BY_AGE2)
    of_t = of_s = 0.0
    for s in range(len(weight)):
        both = i.age[s] * j.age[s]
        of_t += block.failures[s] * (log_by_age2[s] * both + log_by_age[s] * age_ij[s])
        of_s += weight[s] * (by_age2[s] * both + by_age[s] * age_ij[s])
    for s in range(len(weight) if i.moves_speed or j.moves_speed else 0):
        gain_i, gain_j = block.width[s] * i.speed[s], block.width[s] * j.speed[s]
        extra, gain_ij = gain_i * (j.age[s] + gain_j) + gain_j * i.age[s], gain_i * j.speed[s]
        of_t += block.failures[s] * (log_by_age2[s] * extra + log_by_age[s] * gain_ij)
        of_s += weight[s] * hazard[s] * (log_by_age[s] * extra + gain_ij)
    return of_t, of_s


@inline
def _add(sums: Floats, i: int, j: int, terms: tuple[float, float]) -> None:
    sums[0, i, j] += terms[0]
    sums[1, i, j] += terms[1]


@summing
def _two_dots(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[float, float]:
    first = second = 0.0
    for s in range(len(a)):
        first += a[s] * b[s]
        second += c[s] * d[s]
    return first, second


@inline
def column_sums(block: Block, k: int) -> tuple[float, float]:
    """Return what one of the hazard's columns adds to T and to S."""
    weight, log_h = _column(block, _WEIGHT), _column(block, LOG_H + k)
    return _two_dots(block.failures, log_h, weight, _column(block, k))


@inline
def _direction(problem: Problem, block: Block, slot: int, rank: int) -> _Direction:
    age, speed = problem.age_gradient[rank], exponent_row(problem.ageing, slot)
    return _Direction(age[block.first : block.last], speed[block.first : block.last], slot % 2 == 1)


@summing
def _baseline_gradient(block: Block, i: int, terms: Floats) -> tuple[float, float]:
    """Return the derivatives of T and S in a coordinate; `terms` gets the parts of S's."""
    weight, derivative = _column(block, _WEIGHT), _column(block, by_coordinate(i))
    of_log_h, of_t, of_s = _column(block, LOG_H + by_coordinate(i)), 0.0, 0.0
    for s in range(len(weight)):
        terms[s] = part = weight[s] * derivative[s]
        of_t += block.failures[s] * of_log_h[s]
        of_s += part
    return of_t, of_s


@helper
def add_baseline_terms(problem: Problem, block: Block, free: Flags) -> None:
    """Add the derivatives in the coordinates of the baseline."""
    weight, n, pairs = _column(block, _WEIGHT), problem.hazard.n_coordinates, problem.hazard.pairs
    for i in range(n):
        if free[1 + i]:
            _add(problem.sums, -1, 1 + i, _baseline_gradient(block, i, problem.terms[1 + i]))
    for pair in range(len(pairs)):
        i, j = 1 + pairs[pair, 0], 1 + pairs[pair, 1]
        if not (free[i] and free[j]):
            continue
        if not len(problem.spans):
            _add(problem.sums, i, j, column_sums(block, by_pair(n, pair)))
        elif i == j:
            problem.sums[1, i, i] += dot(weight, _column(block, by_pair(n, pair)))
        else:
            problem.sums[1, i, j] = problem.spans[j - 1] * problem.sums[1, -1, i]


@helper
def _add_effect_terms(problem: Problem, block: Block, free: Flags) -> None:
    sums, first, rank, pair = problem.sums, 1 + problem.hazard.n_coordinates, 0, 0
    for slot in range(2 * len(problem.effects.memory)):
        i = first + slot
        if not free[i]:
            continue
        own = _direction(problem, block, slot, rank)
        _add(sums, -1, i, _effect_gradient(block, own, problem.terms[i]))
        for j in range(1, first):
            if free[j]:
                _add(sums, i, j, _effect_baseline_hessian(block, own, j - 1))
        other_rank = 0
        for other_slot in range(slot + 1):
            if free[first + other_slot]:
                other = _direction(problem, block, other_slot, other_rank)
                age_ij = problem.age_hessian[pair][block.first : block.last]
                _add(sums, i, first + other_slot, _effect_effect_hessian(block, own, other, age_ij))
                other_rank, pair = other_rank + 1, pair + 1
        rank += 1


@inline
def _is_dense(problem: Problem, j: int) -> bool:
    """Tell whether a coordinate has a row in `terms`, as all but the levels and the variance do."""
    return not _first_level(problem) <= j < len(problem.terms) - len(problem.design)


@helper
def add_covariate_terms(problem: Problem, block: Block, free: Flags) -> None:
    """Add the derivatives in the coefficients, once the earlier rows of `terms` are filled."""
    weight, cumulative, sums = _column(block, _WEIGHT), _column(block, VALUE), problem.sums
    first = len(free) - len(problem.design)
    for i in range(first, len(free)):
        if not free[i]:
            continue
        covariate, terms = problem.design[i - first, block.first : block.last], problem.terms[i]
        for s in range(len(weight)):
            terms[s] = weight[s] * cumulative[s] * covariate[s]
        _add(sums, -1, i, (dot(block.failures, covariate), dot3(weight, cumulative, covariate)))
        for j in range(1, i + 1):
            if free[j] and _is_dense(problem, j):
                sums[1, i, j] += dot(covariate, problem.terms[j])


@inline
def _add_to_slots(problem: Problem, slot: Slots, i: int, j: int) -> None:
    """Add two rows of `terms` by slot, which takes little longer than one."""
    first, of_i, of_j = _first_level(problem), problem.terms[i], problem.terms[j]
    row_i, row_j = problem.sums[1, i, first:], problem.sums[1, j, first:]
    for s in range(len(slot)):
        at = np.uint16(slot[s])
        row_i[at] += of_i[s]
        row_j[at] += of_j[s]


@helper
def add_level_terms(problem: Problem, block: Block, free: Flags) -> None:
    """Add the derivatives in the levels of the terms, each interval to its own slots."""
    weight, cumulative, sums = _column(block, _WEIGHT), _column(block, VALUE), problem.sums
    first, wanted = _first_level(problem), False
    for i in range(first, first + problem.n_levels):
        wanted |= free[i]
    for t in range(len(problem.slots) if wanted else 0):
        slot = problem.slots[t, block.first : block.last]
        of_t, of_s = sums[0, -1, first:], sums[1, -1, first:]
        for s in range(len(weight)):
            of_t[np.uint16(slot[s])] += block.failures[s]
            of_s[np.uint16(slot[s])] += weight[s] * cumulative[s]
        for other in range(t):
            crossed = problem.slots[other, block.first : block.last]
            for s in range(len(weight)):
                sums[1, first + slot[s], first + crossed[s]] += weight[s] * cumulative[s]
        waiting = 0
        for j in range(1, len(free)):
            if not (free[j] and _is_dense(problem, j)):
                continue
            if waiting:
                _add_to_slots(problem, slot, waiting, j)
            waiting = 0 if waiting else j
        terms, row = problem.terms[waiting], sums[1, waiting, first:]
        for s in range(len(weight) if waiting else 0):
            row[np.uint16(slot[s])] += terms[s]


@helper
def complete_levels(problem: Problem) -> None:
    """Fill in the levels' diagonal, and move what was added above it to the lower triangle."""
    sums, first = problem.sums, _first_level(problem)
    for i in range(first, first + problem.n_levels):
        sums[1, i, i] = sums[1, -1, i]
        for j in range(1, first):
            sums[1, i, j] = sums[1, j, i]


@helper
def sum_intervals(
    problem: Problem, begin: int, end: int, x: Floats, free: Flags
) -> tuple[float, float]:
    """Return T and S over the intervals ``begin:end``, and put their derivatives in `sums`.

    The ages and the hazard must have been set.
    """
    sums, ageing = problem.sums, problem.ageing
    for i in range(len(free) + 1):
        for j in range(len(free)):
            sums[0, i, j] = sums[1, i, j] = 0.0
    t = s = 0.0
    for first in range(begin, end, BLOCK):
        last = min(first + BLOCK, end)
        failures, width = problem.intervals.failures[first:last], ageing.width[first:last]
        block = Block(first, last, problem.columns, failures, width)
        evaluate_block(problem.hazard, ageing.start[first:last], width, problem.columns)
        t += set_weights(problem, block, x)
        t += dot(failures, ageing.log_speed[first:last]) if len(ageing.exponent) > 1 else 0.0
        of_t, of_s = column_sums(block, VALUE)
        t, s = t + of_t, s + of_s
        add_baseline_terms(problem, block, free)
        _add_effect_terms(problem, block, free)
        add_covariate_terms(problem, block, free)
        add_level_terms(problem, block, free)
    complete_levels(problem)
    return t, s
