"""The spline's derivatives over a block of intervals, in loops that are vectorised.

No loop looks up an interval's piece. Each takes one piece, and clips all the intervals to it.
"""

import math

from reliafit._jit import helper, inline
from reliafit._vector_math import exp, log
from reliafit.baselines._callbacks import (
    FIXED_AGES,
    N_COORDINATES,
    SMOOTH,
    UNMIXED,
    Pointer,
    advanced,
    distinct_pointers,
)
from reliafit.baselines._defaults import block_by_rows, cancels, redo_by_quadrature, vector_size
from reliafit.baselines._spline_pieces import (
    ANCHOR,
    LOG_RATE,
    ORIGIN,
    SHAPE,
    SPAN,
    STOP,
    WEIGHT,
    moments_from_ends,
    piece_at,
)
from reliafit.baselines.derivatives import (
    BLOCK,
    BY_AGE,
    BY_AGE2,
    HAZARD,
    LOG_H,
    NEARLY_NEW,
    VALUE,
    by_age_and,
    by_coordinate,
    by_pair,
    work_start,
)

# Each end of an interval has three working columns. Ages are logs of ratios to the first knot.
_LOG_AGE, _DENSITY, _TREND, _END = (BLOCK * k for k in range(4))
_MIXED = (by_age_and(0) - by_coordinate(0)) * BLOCK
_LOG = LOG_H * BLOCK
_LEAST_SHAPE = 0.02  # Nearer to 0, the closed forms of the moments lose too many digits.


@helper
def _fill_ends(memory: Pointer, n: int, start: Pointer, width: Pointer, work: Pointer) -> None:
    """Fill the working columns with the log age, log h and its slope in the log age."""
    distinct_pointers()
    first = piece_at(memory, 0)
    inverse, log_rate, trend = 1.0 / first[ANCHOR], first[LOG_RATE], first[SHAPE] - 1.0
    for s in range(n):
        stop = start[s] + width[s]
        work[_LOG_AGE + s] = log(NEARLY_NEW if start[s] == 0.0 else start[s] * inverse)
        work[_END + _LOG_AGE + s] = log(NEARLY_NEW if stop == 0.0 else stop * inverse)
    for s in range(n):
        work[_DENSITY + s] = log_rate + trend * work[_LOG_AGE + s]
        work[_END + _DENSITY + s] = log_rate + trend * work[_END + _LOG_AGE + s]
        work[_TREND + s] = work[_END + _TREND + s] = trend
    for j in range(1, int(memory[N_COORDINATES])):
        piece = piece_at(memory, j)
        knot, begin, log_rate, trend = (
            piece[ANCHOR],
            piece[ORIGIN],
            piece[LOG_RATE],
            piece[SHAPE] - 1.0,
        )
        for s in range(n):
            _enter(work, s, start[s] > knot, begin, log_rate, trend)
            _enter(work, _END + s, start[s] + width[s] > knot, begin, log_rate, trend)


@inline
def _enter(
    work: Pointer, at: int, beyond: bool, begin: float, log_rate: float, trend: float
) -> None:
    own, earlier = log_rate + trend * (work[_LOG_AGE + at] - begin), work[_DENSITY + at]
    earlier_trend = work[_TREND + at]
    work[_DENSITY + at] = own if beyond else earlier
    work[_TREND + at] = trend if beyond else earlier_trend


@helper
def _fill_by_age(
    memory: Pointer, n: int, start: Pointer, width: Pointer, columns: Pointer, work: Pointer
) -> None:
    """Fill in the derivatives in age. The working columns get the densities, then h and 1/age."""
    distinct_pointers()
    tiny = NEARLY_NEW * piece_at(memory, 0)[ANCHOR]
    for s in range(n):
        columns[(LOG_H + VALUE) * BLOCK + s] = work[_END + _DENSITY + s]
    for s in range(n):
        work[_DENSITY + s] = exp(work[_DENSITY + s])
        work[_END + _DENSITY + s] = exp(work[_END + _DENSITY + s])
    for s in range(n):
        begin, stop = start[s], start[s] + width[s]
        before, after = work[_DENSITY + s], work[_END + _DENSITY + s]
        inverse = 1.0 / (tiny if stop == 0.0 else stop)
        slope = work[_END + _TREND + s] * inverse
        rise_before = before * work[_TREND + s] / begin
        rise = (0.0 if stop == 0.0 else after * slope) - (0.0 if begin == 0.0 else rise_before)
        columns[HAZARD * BLOCK + s], columns[VALUE * BLOCK + s] = after, 0.0
        columns[BY_AGE * BLOCK + s], columns[BY_AGE2 * BLOCK + s] = after - before, rise
        columns[(LOG_H + BY_AGE) * BLOCK + s] = slope
        columns[(LOG_H + BY_AGE2) * BLOCK + s] = -slope * inverse
        work[_DENSITY + s], work[_END + _DENSITY + s] = before * begin, after * stop
        work[_TREND + s], work[_END + _TREND + s] = 0.0 if begin == 0.0 else before, inverse


@helper
def _fill_by_shape(
    memory: Pointer,
    j: int,
    n: int,
    start: Pointer,
    width: Pointer,
    columns: Pointer,
    work: Pointer,
    own: Pointer,
    second: Pointer,
    by_age: bool,
) -> None:
    """Fill in the derivatives in shape j, and add its piece to H, which has the later ones."""
    distinct_pointers()
    n_pieces, piece = int(memory[N_COORDINATES]), piece_at(memory, j)
    low, high, span = piece[ANCHOR] if j else -math.inf, piece[STOP], piece[SPAN]
    at_low, at_high = piece[WEIGHT], piece_at(memory, min(j + 1, n_pieces - 1))[WEIGHT]
    origin, inverse_shape = piece[ORIGIN], 1.0 / piece[SHAPE]
    for s in range(n):
        begin, stop = start[s], start[s] + width[s]
        y0, density0 = work[_LOG_AGE + s] - origin, work[_DENSITY + s]
        y1, density1 = work[_END + _LOG_AGE + s] - origin, work[_END + _DENSITY + s]
        y0, density0 = (y0, density0) if begin > low else (0.0, at_low)
        y1, density1 = (y1, density1) if stop <= high else (span, at_high)
        m0, m1, m2 = moments_from_ends(inverse_shape, y0, density0, y1, density1)
        m0, m1, m2 = (m0, m1, m2) if (begin <= high) & (stop > low) else (0.0, 0.0, 0.0)
        y0, y1 = y0 if begin <= high else span, y1 if stop > low else 0.0
        # Beyond its piece, a shape moves log h by that piece's span.
        later, hazard, inverse = (
            columns[VALUE * BLOCK + s],
            columns[HAZARD * BLOCK + s],
            work[_END + _TREND + s],
        )
        if by_age:
            own[_MIXED + s] = (0.0 if stop == 0.0 else hazard * y1) - work[_TREND + s] * y0
            own[_LOG + _MIXED + s] = inverse if (stop > low) & (stop <= high) else 0.0
        own[s], own[_LOG + s] = m1 + span * later, y1
        second[s] = m2 + span * span * later
        columns[VALUE * BLOCK + s] = later + m0


@helper
def _fill_by_two_shapes(memory: Pointer, n: int, columns: Pointer) -> None:
    n_pieces = int(memory[N_COORDINATES])
    for i in range(n_pieces):
        later = advanced(columns, by_coordinate(i) * BLOCK)
        diagonal = advanced(columns, by_pair(n_pieces, i * (i + 3) // 2) * BLOCK)
        for s in range(n):
            diagonal[_LOG + s] = 0.0
        for j in range(i):
            span = piece_at(memory, j)[SPAN]
            pair = advanced(columns, by_pair(n_pieces, i * (i + 1) // 2 + j) * BLOCK)
            for s in range(n):
                pair[s], pair[_LOG + s] = span * later[s], 0.0


@helper
def _fill_in_closed_form(
    memory: Pointer, n: int, start: Pointer, width: Pointer, columns: Pointer, least_shape: float
) -> None:
    work = advanced(columns, work_start(vector_size(memory)))
    _fill_ends(memory, n, start, width, work)
    _fill_by_age(memory, n, start, width, columns, work)
    n_pieces = int(memory[N_COORDINATES])
    for j in range(n_pieces - 1, -1, -1):
        own = advanced(columns, by_coordinate(j) * BLOCK)
        second = advanced(columns, by_pair(n_pieces, j * (j + 3) // 2) * BLOCK)
        _fill_by_shape(
            memory, j, n, start, width, columns, work, own, second, not memory[FIXED_AGES]
        )
    if not memory[UNMIXED]:
        _fill_by_two_shapes(memory, n, columns)
    n_cancelled = 0
    for s in range(n):  # Unlike the next loop, this one is vectorised.
        n_cancelled += cancels(columns[VALUE * BLOCK + s], work[_END + _DENSITY + s], width[s])
    for s in range(n if n_cancelled else 0):
        density = work[_END + _DENSITY + s]
        if cancels(columns[VALUE * BLOCK + s], density, width[s]):
            redo_by_quadrature(memory, start[s], width[s], density / least_shape, columns, s)


@helper
def _remove_corners(
    memory: Pointer, n: int, start: Pointer, width: Pointer, columns: Pointer
) -> None:
    for j in range(1, int(memory[N_COORDINATES])):
        piece = piece_at(memory, j)
        knot = piece[ANCHOR]
        jump = piece[WEIGHT] * (piece[SHAPE] - piece_at(memory, j - 1)[SHAPE]) / knot**2
        for s in range(n):
            crosses = (start[s] <= knot) & (knot < start[s] + width[s])
            columns[BY_AGE2 * BLOCK + s] -= jump if crosses else 0.0


def fill_block(memory: Pointer, n: int, start: Pointer, width: Pointer, columns: Pointer) -> None:
    """Fill the columns of `evaluate_block`."""
    least_shape = 1.0
    for j in range(int(memory[N_COORDINATES])):
        least_shape = min(least_shape, abs(piece_at(memory, j)[SHAPE]))
    if least_shape < _LEAST_SHAPE:
        block_by_rows(memory, n, start, width, columns)
    else:
        _fill_in_closed_form(memory, n, start, width, columns, least_shape)
    if memory[SMOOTH] and not memory[FIXED_AGES]:
        _remove_corners(memory, n, start, width, columns)
