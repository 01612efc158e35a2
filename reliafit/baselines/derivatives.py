"""First and second derivatives of a hazard, in the age and in the baseline's own coordinates.

The coordinates are those of the `BaselineTransform` that built the hazard, counted from 0 without
the intercept. (In the intercept, the derivative of H is H, and that of log h is 1.)

``derivatives_at(hazard, age, out)`` fills a vector for one age, where the function is H(age).
``evaluate_block(hazard, start, width, columns)`` fills a column for each of the same entries, over
at most `BLOCK` intervals. There the function is H(start + width) - H(start), and "age" moves both
ends. `all_columns` does so from Python, for any number of intervals.

=====================================  =====================================================
``VALUE``, ``BY_AGE``, ``BY_AGE2``     the function, and its two derivatives in age
``by_coordinate(i)``                   its derivative in coordinate i
``by_age_and(i)``                      in age and coordinate i
``by_pair(hazard.n_coordinates, p)``   in the two coordinates ``hazard.pairs[p]``
``LOG_H +`` any of these               the same of log h, at the age or the interval's end
``HAZARD``, ``SPARE``                  in blocks only: h at the end, and a column for the caller
=====================================  =====================================================

A vector needs ``n_derivatives(hazard)`` entries, and ``empty_columns(hazard)`` makes room for a
block. At age 0, where h can be infinite, its value at a tiny age stands in for it. H(age) may
include a term that is free of the age, so use only its differences.
"""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, aligned, frozen
from reliafit._jit import helper, inline, lean_kernel, view
from reliafit.baselines._callbacks import DERIVATIVES, FACTOR, FILL_BLOCK, INTERCEPT, Pointer, run
from reliafit.baselines.hazard import Hazard

# A block holds whole groups of vectors, with all its columns in the first-level cache at once.
BLOCK = 160
HAZARD, SPARE, VALUE, BY_AGE, BY_AGE2 = 0, 1, 2, 4, 6
LOG_H = 1
NEARLY_NEW = 1e-12  # This share of the scale stands in for age 0.
LEAST_COLUMNS = 22  # A baseline with at most two coordinates may fill all of these.
_WORK_COLUMNS = 6


@inline
def by_coordinate(i: int) -> int:
    """Return the position of the derivative in coordinate i."""
    return 8 + 4 * i


@inline
def by_age_and(i: int) -> int:
    """Return the position of the second derivative in age and coordinate i."""
    return 10 + 4 * i


@inline
def by_pair(n_coordinates: int, pair: int) -> int:
    """Return the position of the second derivative in one of ``hazard.pairs``."""
    return 8 + 4 * n_coordinates + 2 * pair


@inline
def n_derivatives(hazard: Hazard) -> int:
    """Return the length of the vector that `derivatives_at` fills."""
    return by_pair(hazard.n_coordinates, len(hazard.pairs))


@inline
def work_start(size: int) -> int:
    """Return where a block's working memory starts, given the length of the vector."""
    return max(size, LEAST_COLUMNS) * BLOCK


@inline
def vectors_start(size: int) -> int:
    """Return where the two vectors start that follow a block's working columns."""
    return work_start(size) + _WORK_COLUMNS * BLOCK


@inline
def block_size(hazard: Hazard) -> int:
    """Return the length of the array that `evaluate_block` fills, with its working memory."""
    n = n_derivatives(hazard)
    return vectors_start(n) + 2 * n


def empty_columns(hazard: Hazard) -> Floats:
    """Make room for `evaluate_block`."""
    return aligned(block_size(hazard))


@view
def column(columns: Floats, k: int, n: int) -> Floats:
    """Return the first n entries of column k."""
    return columns[k * BLOCK : k * BLOCK + n]


@inline
def derivatives_at(hazard: Hazard, age: float, out: Floats) -> None:
    """Fill `out` with H and log h at an age, and their derivatives."""
    memory = hazard.memory
    run(memory, DERIVATIVES, (memory, float(age), out))
    if memory[INTERCEPT] != 0.0:
        out[LOG_H + VALUE] += memory[INTERCEPT]
        for k in range(VALUE, n_derivatives(hazard), 2):
            out[k] *= memory[FACTOR]


@helper
def evaluate_block(hazard: Hazard, start: Floats, width: Floats, columns: Floats) -> None:
    """Fill the columns for at most `BLOCK` intervals of age."""
    memory, n = hazard.memory, len(start)
    run(memory, FILL_BLOCK, (memory, n, start, width, columns))
    intercept, factor = memory[INTERCEPT], memory[FACTOR]
    if intercept != 0.0:
        for s in range(n):
            columns[(LOG_H + VALUE) * BLOCK + s] += intercept
        for k in range(HAZARD, n_derivatives(hazard), 2):
            values = column(columns, k, n)
            for s in range(n):
                values[s] *= factor


@lean_kernel
def _evaluate_all(
    hazard: Hazard, start: Floats, width: Floats, columns: Floats, out: Floats
) -> None:
    for first in range(0, len(start), BLOCK):
        last = min(first + BLOCK, len(start))
        evaluate_block(hazard, start[first:last], width[first:last], columns)
        for k in range(len(out)):
            for i in range(last - first):
                out[k, first + i] = 0.0 if k == SPARE else columns[k * BLOCK + i]


def all_columns(hazard: Hazard, start: Floats, width: Floats) -> Floats:
    """Return the columns of `evaluate_block` as rows, for any number of intervals."""
    out = np.empty((n_derivatives(hazard), len(start)))
    _evaluate_all(hazard, frozen(start), frozen(width), empty_columns(hazard), out)
    return out


class Derivatives(NamedTuple):
    """A value and its derivatives in the age and in two coordinates, for writing a baseline."""

    value: float
    age: float
    age2: float
    first: float
    age_first: float
    first2: float
    second: float
    age_second: float
    first_second: float
    second2: float


@inline
def store(
    out: Pointer, at: int, stride: int, d: Derivatives, n_coordinates: int, by_age: bool = True
) -> None:
    """Write the entries of a baseline that has at most two coordinates, `stride` apart."""
    out[at + VALUE * stride] = d.value
    if by_age:
        out[at + BY_AGE * stride], out[at + BY_AGE2 * stride] = d.age, d.age2
    if n_coordinates >= 1:
        out[at + by_coordinate(0) * stride] = d.first
        out[at + by_pair(n_coordinates, 0) * stride] = d.first2
    if n_coordinates >= 1 and by_age:
        out[at + by_age_and(0) * stride] = d.age_first
    if n_coordinates == 2:
        out[at + by_coordinate(1) * stride] = d.second
        out[at + by_age_and(1) * stride] = d.age_second
        out[at + by_pair(2, 1) * stride] = d.first_second
        out[at + by_pair(2, 2) * stride] = d.second2


@inline
def combine(s: float, a: Derivatives, t: float, b: Derivatives) -> Derivatives:
    """Return s a + t b."""
    return Derivatives(
        s * a.value + t * b.value,
        s * a.age + t * b.age,
        s * a.age2 + t * b.age2,
        s * a.first + t * b.first,
        s * a.age_first + t * b.age_first,
        s * a.first2 + t * b.first2,
        s * a.second + t * b.second,
        s * a.age_second + t * b.age_second,
        s * a.first_second + t * b.first_second,
        s * a.second2 + t * b.second2,
    )


@inline
def clear_at_age_zero(out: Pointer, size: int) -> None:
    """Set H and its derivatives to 0, apart from h, after they were taken at a tiny age."""
    for k in range(VALUE, size, 2):
        out[k] = out[k] if k == BY_AGE else 0.0
