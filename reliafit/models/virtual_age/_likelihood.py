"""The log-likelihood with its gradient and Hessian, in one compiled pass.

With a, w and A a segment's starting age, width and speed, and n its failures,

    log L = N level + T - exp(level) S
    T = sum of n (log A + log h(a + w) + coef'x)
    S = sum of exp(coef'x) (H(a + w) - H(a))

so the best level is log(N/S). The coordinates are those of the baseline's chart, then rho and
log ratio of each effect, then the coefficients. Segments are taken in blocks, whose columns
stay in the processor's cache and are filled and summed by flat, vectorised loops.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, aligned
from reliafit._jit import helper, inline, summing, view
from reliafit._vector_math import dot, dot3, exp
from reliafit.baselines.blocks import (
    BLOCK,
    BY_AGE,
    BY_AGE2,
    BY_AGE_P,
    BY_P,
    BY_PP,
    HAZARD,
    LOG_H,
    N_COLUMNS,
    RISE,
    SPARE,
    evaluate_curve,
)
from reliafit.baselines.catalog import LEVEL, P, Q
from reliafit.baselines.jets import curve_at
from reliafit.inference.newton import maximizer
from reliafit.inference.parameters import FIRST_AXIS
from reliafit.models.virtual_age._ages import Effects
from reliafit.models.virtual_age._segments import Segments
from reliafit.models.virtual_age._sweep import Ageing, empty_ageing, exponent_row, set_speeds, sweep

_WEIGHT = SPARE  # exp(coef'x) of the exposed segments


class Problem(NamedTuple):
    """The data of a fit, and its working memory.

    `design` has a row of values for each covariate. `slope` and `bend` hold the derivatives of
    the starting ages in the free values of the effects, and in pairs of them. `sums` holds the
    Hessians of T and S, each with the gradient as a last row.
    """

    family: int
    unit: float
    n_failures: float
    effects: Effects
    segments: Segments
    design: Floats
    ageing: Ageing
    slope: Floats
    bend: Floats
    columns: Floats
    rates: Floats
    sums: Floats


def make_problem(
    family: int, unit: float, effects: Effects, segments: Segments, design: Floats, n_free: int
) -> Problem:
    """Make room for a fit in which `n_free` values of the effects are estimated."""
    n, n_coordinates = segments.offsets[-1], FIRST_AXIS + 2 * len(effects.memory) + len(design)
    return Problem(
        family,
        float(unit),
        float(segments.failures[:n].sum()),
        effects,
        segments,
        design,
        empty_ageing(segments, effects),
        np.empty((n_free, n)),
        np.empty((n_free * (n_free + 1) // 2, n)),
        aligned(N_COLUMNS * BLOCK),
        np.empty((n_coordinates, BLOCK)),
        np.empty((2, n_coordinates + 1, n_coordinates)),
    )


class _Block(NamedTuple):
    first: int
    last: int
    columns: Floats
    failures: Floats
    width: Floats


class _Direction(NamedTuple):
    """The derivatives of the starting age and of the log speed in one value of an effect."""

    age: Floats
    speed: Floats


@view
def _column(block: _Block, k: int) -> Floats:
    return block.columns[k * BLOCK : k * BLOCK + len(block.width)]


@helper
def _add_risks(problem: Problem, block: _Block, coefs: Floats) -> float:
    """Set the weights exp(coef'x) of the exposed segments; return the sum of n coef'x."""
    weight, exposed = _column(block, _WEIGHT), problem.segments.exposed[block.first : block.last]
    for s in range(len(weight)):
        weight[s] = 0.0 if len(coefs) else exposed[s]
    if len(coefs) == 0:
        return 0.0
    for k in range(len(coefs)):
        covariate, coef = problem.design[k, block.first : block.last], coefs[k]
        for s in range(len(weight)):
            weight[s] += coef * covariate[s]
    total = dot(weight, block.failures)
    for s in range(len(weight)):
        weight[s] = exposed[s] * exp(weight[s])
    return total


@summing
def _effect_slope(block: _Block, i: _Direction, rate: Floats) -> tuple[float, float]:
    """Return the derivatives of T and S in a value of an effect; `rate` gets the terms of S's."""
    weight, hazard = _column(block, _WEIGHT), _column(block, HAZARD)
    rise, trend = _column(block, BY_AGE), _column(block, LOG_H + BY_AGE)
    for s in range(len(weight)):
        rate[s] = weight[s] * (rise[s] * i.age[s] + hazard[s] * block.width[s] * i.speed[s])
    of_t = of_s = 0.0
    for s in range(len(weight)):
        at_stop = i.age[s] + block.width[s] * i.speed[s]
        of_t += block.failures[s] * (i.speed[s] + trend[s] * at_stop)
        of_s += rate[s]
    return of_t, of_s


@summing
def _effect_with_curve(block: _Block, i: _Direction, coordinate: int) -> tuple[float, float]:
    """Return the second derivatives of T and S in a value of an effect and in P or Q."""
    weight, hazard = _column(block, _WEIGHT), _column(block, HAZARD)
    rise = _column(block, BY_AGE_P + coordinate)
    trend = _column(block, LOG_H + BY_AGE_P + coordinate)
    response = _column(block, LOG_H + BY_P + coordinate)
    of_t = of_s = 0.0
    for s in range(len(weight)):
        gain = block.width[s] * i.speed[s]
        of_t += block.failures[s] * trend[s] * (i.age[s] + gain)
        of_s += weight[s] * (rise[s] * i.age[s] + hazard[s] * response[s] * gain)
    return of_t, of_s


@summing
def _effect_with_effect(
    block: _Block, i: _Direction, j: _Direction, bend: Floats
) -> tuple[float, float]:
    """Return the second derivatives of T and S in two values of the effects."""
    weight, hazard = _column(block, _WEIGHT), _column(block, HAZARD)
    rise, rise_v = _column(block, BY_AGE), _column(block, BY_AGE2)
    trend, trend_v = _column(block, LOG_H + BY_AGE), _column(block, LOG_H + BY_AGE2)
    of_t = of_s = 0.0
    for s in range(len(weight)):
        gain_i, gain_j = block.width[s] * i.speed[s], block.width[s] * j.speed[s]
        both, gain_ij = i.age[s] * j.age[s], gain_i * j.speed[s]
        extra = gain_i * (j.age[s] + gain_j) + gain_j * i.age[s]
        of_t += block.failures[s] * (trend_v[s] * (both + extra) + trend[s] * (bend[s] + gain_ij))
        from_start = rise_v[s] * both + rise[s] * bend[s]
        of_s += weight[s] * (from_start + hazard[s] * (trend[s] * extra + gain_ij))
    return of_t, of_s


@inline
def _add(sums: Floats, i: int, j: int, terms: tuple[float, float]) -> None:
    sums[0, i, j] += terms[0]
    sums[1, i, j] += terms[1]


@inline
def _direction(problem: Problem, block: _Block, slot: int, rank: int) -> _Direction:
    speed = exponent_row(problem.segments, slot)
    return _Direction(
        problem.slope[rank][block.first : block.last], speed[block.first : block.last]
    )


@helper
def _add_curve_terms(problem: Problem, block: _Block, free: Flags) -> None:
    weight, sums = _column(block, _WEIGHT), problem.sums
    for i in range(P, Q + 1):
        if not free[i]:
            continue
        rate, change = problem.rates[i], _column(block, BY_P + i)
        for s in range(len(weight)):
            rate[s] = weight[s] * change[s]
        of_t = dot(block.failures, _column(block, LOG_H + BY_P + i))
        _add(sums, -1, i, (of_t, dot(weight, change)))
        for j in range(P, i + 1):
            of_t = dot(block.failures, _column(block, LOG_H + BY_PP + i + j))
            _add(sums, i, j, (of_t, dot(weight, _column(block, BY_PP + i + j))))


@helper
def _add_effect_terms(problem: Problem, block: _Block, free: Flags) -> None:
    sums, rank, pair = problem.sums, 0, 0
    for slot in range(2 * len(problem.effects.memory)):
        i = FIRST_AXIS + slot
        if not free[i]:
            continue
        along = _direction(problem, block, slot, rank)
        _add(sums, -1, i, _effect_slope(block, along, problem.rates[i]))
        for j in range(P, Q + 1):
            if free[j]:
                _add(sums, i, j, _effect_with_curve(block, along, j))
        other_rank = 0
        for other in range(slot + 1):
            if free[FIRST_AXIS + other]:
                across = _direction(problem, block, other, other_rank)
                bend = problem.bend[pair][block.first : block.last]
                _add(sums, i, FIRST_AXIS + other, _effect_with_effect(block, along, across, bend))
                other_rank, pair = other_rank + 1, pair + 1
        rank += 1


@helper
def _add_covariate_terms(problem: Problem, block: _Block, free: Flags) -> None:
    weight, spent, sums = _column(block, _WEIGHT), _column(block, RISE), problem.sums
    first = len(free) - len(problem.design)
    for i in range(first, len(free)):
        if not free[i]:
            continue
        covariate, rate = problem.design[i - first, block.first : block.last], problem.rates[i]
        for s in range(len(weight)):
            rate[s] = weight[s] * spent[s] * covariate[s]
        _add(sums, -1, i, (dot(block.failures, covariate), dot3(weight, spent, covariate)))
        for j in range(i + 1):
            if free[j] and j != LEVEL:
                sums[1, i, j] += dot(covariate, problem.rates[j])


@helper
def _set_ages(problem: Problem, values: Floats, free: Flags) -> None:
    """Sweep the records once for each pair of free values, or once if there is none."""
    segments, effects, ageing = problem.segments, problem.effects, problem.ageing
    set_speeds(segments, values, ageing)
    rank = pair = 0
    for i in range(len(values)):
        if free[i]:
            for j in range(i + 1):
                if free[j]:
                    slope, bend = problem.slope[rank], problem.bend[pair]
                    sweep(segments, effects, values, (i, j), ageing, slope, bend)
                    pair += 1
            rank += 1
    if rank == 0:
        sweep(segments, effects, values, (-1, -1), ageing, ageing.start, ageing.start)


@helper
def log_likelihood(
    problem: Problem, x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    """Return log L and fill in its derivatives. A free level is set to its best value first."""
    first_coef, sums, ageing = len(x) - len(problem.design), problem.sums, problem.ageing
    _set_ages(problem, x[FIRST_AXIS:first_coef], free[FIRST_AXIS:first_coef])
    curve = curve_at(problem.family, problem.unit, x[P], x[Q])
    for i in range(len(x) + 1):
        for j in range(len(x)):
            sums[0, i, j] = sums[1, i, j] = 0.0
    t = s = 0.0
    for first in range(0, len(ageing.start), BLOCK):
        last = min(first + BLOCK, len(ageing.start))
        failures, width = problem.segments.failures[first:last], ageing.width[first:last]
        block = _Block(first, last, problem.columns, failures, width)
        evaluate_curve(curve, ageing.start[first:last], width, problem.columns, free[Q])
        t += _add_risks(problem, block, x[first_coef:]) + dot(failures, _column(block, LOG_H))
        t += dot(failures, ageing.log_speed[first:last])
        s += dot(_column(block, _WEIGHT), _column(block, RISE))
        _add_curve_terms(problem, block, free)
        _add_effect_terms(problem, block, free)
        _add_covariate_terms(problem, block, free)

    if free[LEVEL]:
        x[LEVEL] = math.log(problem.n_failures / s)
    factor = math.exp(x[LEVEL])
    sums[0, -1, LEVEL], sums[1, -1, LEVEL] = problem.n_failures, s
    for i in range(len(x)):
        sums[1, max(i, LEVEL), min(i, LEVEL)] = sums[1, -1, i]
    everything = 0.0
    for i in range(len(x)):
        gradient[i] = sums[0, -1, i] - factor * sums[1, -1, i]
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = sums[0, i, j] - factor * sums[1, i, j]
            everything += hessian[i, j] if free[i] and free[j] else 0.0
    value = problem.n_failures * x[LEVEL] + t - factor * s
    return value if math.isfinite(everything) else -math.inf


maximize = maximizer(log_likelihood, compiled=True)
