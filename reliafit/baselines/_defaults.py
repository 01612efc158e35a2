"""The callbacks that a baseline need not write, since they follow from its others."""

import math

from reliafit._jit import helper, inline
from reliafit.baselines._callbacks import (
    CUMULATIVE_HAZARD,
    DERIVATIVES,
    INVERSE,
    LOG_HAZARD,
    N_COORDINATES,
    N_PAIRS,
    PAIRS,
    UNIT,
    Callbacks,
    Pointer,
    advanced,
    evaluate,
    run,
)
from reliafit.baselines.derivatives import (
    BLOCK,
    BY_AGE,
    BY_AGE2,
    HAZARD,
    LOG_H,
    VALUE,
    by_age_and,
    by_coordinate,
    by_pair,
    vectors_start,
)

_GAUSS_NODES = (0.5 - 0.5 / math.sqrt(3.0), 0.5 + 0.5 / math.sqrt(3.0))
_CANCELLED = 1e-4  # A difference below this share of H has lost four digits.
_ROUNDING = 1e-12  # H is taken to be at least this accurate.


@inline
def vector_size(memory: Pointer) -> int:
    """Return the length of the vector of derivatives."""
    return by_pair(int(memory[N_COORDINATES]), int(memory[N_PAIRS]))


@inline
def gauss_rule(memory: Pointer, age: float, width: float) -> float:
    """Return the integral of h over a narrow interval, by Gauss's two-point rule."""
    first = evaluate(memory, LOG_HAZARD, (memory, age + _GAUSS_NODES[0] * width))
    second = evaluate(memory, LOG_HAZARD, (memory, age + _GAUSS_NODES[1] * width))
    return 0.5 * width * (math.exp(first) + math.exp(second))


@inline
def cancels(difference: float, at_stop: float, width: float) -> bool:
    """Tell whether a difference of H has lost digits."""
    return (width > 0.0) & (difference < _CANCELLED * at_stop)


@helper
def careful_difference(
    memory: Pointer, age: float, width: float, at_start: float, at_stop: float
) -> float:
    """Return H(age + width) - H(age) from H at both ends, or by quadrature if they cancel."""
    difference = at_stop - at_start
    if not cancels(difference, at_stop, width):
        return math.inf if at_stop == math.inf else difference
    # The rule is wrong across a knot or a steep fall, which shows as more than rounding error.
    integral = gauss_rule(memory, age, width)
    return integral if abs(integral - difference) <= _ROUNDING * at_stop else difference


@helper
def redo_by_quadrature(
    memory: Pointer, age: float, width: float, at_stop: float, columns: Pointer, s: int
) -> None:
    """Replace row s of a block by Gauss's rule on h, on the terms of `careful_difference`."""
    if not abs(gauss_rule(memory, age, width) - columns[VALUE * BLOCK + s]) <= _ROUNDING * at_stop:
        return
    size, n, row = vector_size(memory), int(memory[N_COORDINATES]), advanced(columns, s)
    work = advanced(columns, vectors_start(size))
    log_h, pairs = advanced(work, LOG_H), advanced(memory, int(memory[PAIRS]))
    for k in range(VALUE, size, 2):
        row[k * BLOCK] = 0.0
    for node in _GAUSS_NODES:
        run(memory, DERIVATIVES, (memory, age + node * width, work))
        weight, by_age = 0.5 * width * math.exp(log_h[VALUE]), log_h[BY_AGE]
        row[VALUE * BLOCK] += weight
        for k in range(BY_AGE, size, 2):
            row[k * BLOCK] += weight * log_h[k]
        row[BY_AGE2 * BLOCK] += weight * by_age * by_age
        for i in range(n):
            row[by_age_and(i) * BLOCK] += weight * by_age * log_h[by_coordinate(i)]
        for p in range(int(memory[N_PAIRS])):
            i, j = by_coordinate(int(pairs[2 * p])), by_coordinate(int(pairs[2 * p + 1]))
            row[by_pair(n, p) * BLOCK] += weight * log_h[i] * log_h[j]


@helper
def block_by_rows(
    memory: Pointer, n: int, start: Pointer, width: Pointer, columns: Pointer
) -> None:
    """Fill a block from the derivatives at both ends of each interval."""
    size = vector_size(memory)
    before = advanced(columns, vectors_start(size))
    after = advanced(before, size)
    reached = math.nan
    for s in range(n):
        # An interval that goes on from the last, but for rounding, starts with its derivatives.
        before, after = after, before
        if not abs(start[s] - reached) <= 4e-16 * reached:
            run(memory, DERIVATIVES, (memory, start[s], before))
        reached = start[s] + width[s]
        run(memory, DERIVATIVES, (memory, reached, after))
        for k in range(VALUE, size, 2):
            columns[k * BLOCK + s] = after[k] - before[k]
            columns[(LOG_H + k) * BLOCK + s] = after[LOG_H + k]
        columns[HAZARD * BLOCK + s] = after[BY_AGE]
        if cancels(after[VALUE] - before[VALUE], after[VALUE], width[s]):
            redo_by_quadrature(memory, start[s], width[s], after[VALUE], columns, s)
            reached = math.nan  # The quadrature works in the same memory.


def _inverse(memory: Pointer, age: float, amount: float) -> float:
    """Solve by Newton's method on the logs of width and amount, within a shrinking bracket."""
    if not amount > 0.0:
        return 0.0 if amount <= 0.0 else math.nan
    width = amount * math.exp(-evaluate(memory, LOG_HAZARD, (memory, age)))
    if not 0.0 < width < math.inf:
        width = memory[UNIT]
    low, high, last_step = 0.0, math.inf, math.inf
    for _ in range(300):
        reached = evaluate(memory, CUMULATIVE_HAZARD, (memory, age, width))
        low, high = (width, high) if reached < amount else (low, width)
        rate = math.exp(evaluate(memory, LOG_HAZARD, (memory, age + width)))
        step = math.log(amount / reached) * reached / (width * rate)
        if abs(step) < 1e-10 and abs(reached - amount) < 1e-6 * amount:
            return width * math.exp(step)
        guess, bracketed = (
            width * math.exp(min(max(step, -20.0), 20.0)),
            0.0 < low < high < math.inf,
        )
        if bracketed and not (low < guess < high and abs(step) < 0.5 * last_step):
            guess = math.sqrt(low) * math.sqrt(high)
        elif not low < guess < high:
            guess = width * (1e3 if reached < amount else 1e-3)
        if not 1e-300 < guess < 1e300 or high - low < 1e-15 * low:
            return math.inf if guess >= 1e300 else guess
        width, last_step = guess, abs(math.log(guess / width))
    return width


def _width_to_hazard(memory: Pointer, age: float, log_threshold: float) -> float:
    """Step through the ages, finely near a typical life, and bisect the first crossing."""
    life = evaluate(memory, INVERSE, (memory, 0.0, 1.0))
    life = life if life < math.inf else memory[UNIT]
    low, high = age, max(1.1 * age, 1e-6 * life)
    while not evaluate(memory, LOG_HAZARD, (memory, high)) >= log_threshold:
        if not 0.0 < high < 1e12 * max(life, age):
            return math.inf
        low, high = high, high * (1.1 if 0.01 * life < high < 100.0 * life else 3.0)
    for _ in range(52):
        middle = 0.5 * (low + high)
        reached = evaluate(memory, LOG_HAZARD, (memory, middle)) >= log_threshold
        low, high = (low, middle) if reached else (middle, high)
    return high - age


def _log_hazards(memory: Pointer, n: int, age: Pointer, out: Pointer) -> None:
    for i in range(n):
        out[i] = evaluate(memory, LOG_HAZARD, (memory, age[i]))


def _cumulative_hazards(
    memory: Pointer, n: int, age: Pointer, width: Pointer, work: Pointer, out: Pointer
) -> None:
    for i in range(n):
        empty = width[i] <= 0.0
        out[i] = 0.0 if empty else evaluate(memory, CUMULATIVE_HAZARD, (memory, age[i], width[i]))


def _inverses(
    memory: Pointer, n: int, age: Pointer, amount: Pointer, work: Pointer, out: Pointer
) -> None:
    for i in range(n):
        never = amount[i] == math.inf
        out[i] = math.inf if never else evaluate(memory, INVERSE, (memory, age[i], amount[i]))


def _required() -> None:
    """Stand in for a callback that every baseline has."""


DEFAULTS = Callbacks(
    set_coordinates=_required,
    log_hazard=_required,
    cumulative_hazard=_required,
    derivatives=_required,
    inverse=_inverse,
    width_to_hazard=_width_to_hazard,
    block=block_by_rows,
    log_hazards=_log_hazards,
    cumulative_hazards=_cumulative_hazards,
    inverses=_inverses,
)
