"""The callbacks of a baseline that gives only two formulas, with finite-difference derivatives.

The memory holds the formulas' addresses, a description of each coordinate, and a row of
parameters for each point of the difference stencil. Row 0 is the point itself, and row 1 the
stencil's centre, which keeps clear of the bounds. Four rows follow for each coordinate, at
-2, -1, 1 and 2 steps, and then two for each pair, with both a step down and both a step up.
"""

import math
from collections.abc import Sequence
from typing import Any

from numba import carray, cfunc, njit, types
from numba.core.errors import NumbaError
from numba.np.unsafe.ndarray import to_fixed_tuple

from reliafit._jit import helper, inline
from reliafit.baselines._callbacks import (
    CONSTANTS,
    N_COORDINATES,
    POINTER,
    UNIT,
    Callbacks,
    Pointer,
    advanced,
    as_float,
    evaluate,
)
from reliafit.baselines._coordinate import Coordinate
from reliafit.baselines._defaults import careful_difference, vector_size
from reliafit.baselines.derivatives import (
    BY_AGE,
    BY_AGE2,
    LOG_H,
    NEARLY_NEW,
    VALUE,
    by_age_and,
    by_coordinate,
    by_pair,
    clear_at_age_zero,
)

_LOG_FORMULA, _CUMULATIVE_FORMULA, _DESCRIPTIONS = range(CONSTANTS, CONSTANTS + 3)
_REFERENCE, _POWER, _LOWER, _UPPER, _OFF_CENTRE, _N_FIELDS = range(6)
_STEP = 2e-4
_STEPS = (-2.0, -1.0, 1.0, 2.0)

# The machine code is kept here and not on the class, which may be pickled by value.
_COMPILED: dict[tuple[type, int], tuple[list[float], list[Any]]] = {}


def _compile(baseline: type, name: str, n: int) -> Any:
    """Compile a formula. It is not cached, since it may use anything in its own module."""
    if not hasattr(baseline, name):
        raise TypeError(f"{baseline.__name__} must define the static method {name}(age, ...).")
    function = getattr(baseline, name)
    formula = njit(error_model="numpy")(getattr(function, "py_func", function))

    def at_row(age: float, row: Pointer) -> float:
        return float(formula(age, *to_fixed_tuple(carray(row, n), n)))

    try:
        return cfunc(types.float64(types.float64, POINTER), error_model="numpy")(at_row)
    except (NumbaError, TypeError) as error:
        raise TypeError(
            f"numba cannot compile {baseline.__name__}.{name}. It must be a static method that "
            f"takes the age and the {n} parameters as numbers, and calls only functions of math "
            "and numpy, or ones decorated with numba.njit."
        ) from error


def constants(baseline: type, coordinates: Sequence[Coordinate]) -> list[float]:
    """Return the memory for a class's formulas, which are compiled on their first use."""
    n = len(coordinates)
    if (baseline, n) not in _COMPILED:
        names = ("log_hazard_formula", "cumulative_hazard_formula")
        compiled = [_compile(baseline, name, n) for name in names]
        _COMPILED.setdefault((baseline, n), ([as_float(f.address) for f in compiled], compiled))
    described = [v for c in coordinates for v in (c.reference, c.power, c.lower, c.upper, 0.0)]
    return _COMPILED[baseline, n][0] + described + [0.0] * (n * (2 + 4 * n + n * (n - 1)))


@inline
def _description(memory: Pointer, i: int) -> Pointer:
    return advanced(memory, _DESCRIPTIONS + _N_FIELDS * i)


@inline
def _row(memory: Pointer, row: int) -> Pointer:
    n = int(memory[N_COORDINATES])
    return advanced(_description(memory, n), row * n)


@inline
def _at(memory: Pointer, formula: int, age: float, row: int) -> float:
    return evaluate(memory, formula, (age, _row(memory, row)))


@inline
def _parameter(description: Pointer, x: float) -> float:
    return float(description[_REFERENCE] * (math.exp(x) if description[_POWER] else x))


@inline
def five_point(
    far_below: float, below: float, centre: float, above: float, far_above: float, step: float
) -> tuple[float, float]:
    """Return the first and second derivatives, with errors of the order of step^4."""
    first = (8.0 * (above - below) - (far_above - far_below)) / (12.0 * step)
    near, far = (above - centre) + (below - centre), (far_above - centre) + (far_below - centre)
    return first, (16.0 * near - far) / (12.0 * step * step)


def _set_coordinates(memory: Pointer, x: Pointer) -> None:
    n = int(memory[N_COORDINATES])
    for i in range(n):
        own = _description(memory, i)
        centre = min(max(x[i], own[_LOWER] + 2.0 * _STEP), own[_UPPER] - 2.0 * _STEP)
        own[_OFF_CENTRE] = x[i] - centre
        at_centre = _parameter(own, centre)
        for row in range(1, 2 + 4 * n + n * (n - 1)):
            _row(memory, row)[i] = at_centre
        _row(memory, 0)[i] = _parameter(own, x[i])
        for k in range(4):
            _row(memory, 2 + 4 * i + k)[i] = _parameter(own, centre + _STEPS[k] * _STEP)
    row = 2 + 4 * n
    for i in range(n):
        for j in range(i):
            for side in range(2):
                _row(memory, row)[i] = _row(memory, 3 + 4 * i + side)[i]
                _row(memory, row)[j] = _row(memory, 3 + 4 * j + side)[j]
                row += 1


def _log_hazard(memory: Pointer, age: float) -> float:
    return _at(memory, _LOG_FORMULA, age, 0)


def _cumulative_hazard(memory: Pointer, age: float, width: float) -> float:
    at_start = _at(memory, _CUMULATIVE_FORMULA, age, 0) if age > 0.0 else 0.0
    at_stop = _at(memory, _CUMULATIVE_FORMULA, age + width, 0)
    return careful_difference(memory, age, width, at_start, at_stop)


@helper
def _by_coordinates(memory: Pointer, formula: int, age: float, out: Pointer) -> None:
    """Fill in a formula's value and its derivatives in the coordinates."""
    n, centre = int(memory[N_COORDINATES]), _at(memory, formula, age, 1)
    out[VALUE] = _at(memory, formula, age, 0)
    row = 2 + 4 * n
    for i in range(n):
        first, diagonal = 2 + 4 * i, by_pair(n, i * (i + 3) // 2)
        out[by_coordinate(i)], out[diagonal] = five_point(
            _at(memory, formula, age, first),
            _at(memory, formula, age, first + 1),
            centre,
            _at(memory, formula, age, first + 2),
            _at(memory, formula, age, first + 3),
            _STEP,
        )
        off_centre = _description(memory, i)[_OFF_CENTRE]
        out[by_coordinate(i)] += out[diagonal] * off_centre
        for j in range(i):
            down, up = _at(memory, formula, age, row), _at(memory, formula, age, row + 1)
            along_both = ((down - centre) + (up - centre)) / _STEP**2
            mixed = 0.5 * (along_both - out[diagonal] - out[by_pair(n, j * (j + 3) // 2)])
            out[by_pair(n, i * (i + 1) // 2 + j)] = mixed
            out[by_coordinate(i)] += mixed * _description(memory, j)[_OFF_CENTRE]
            out[by_coordinate(j)] += mixed * off_centre
            row += 2


@helper
def _log_hazard_by_age(memory: Pointer, age: float, out: Pointer) -> None:
    """Fill in the derivatives of log h that involve the age."""
    step, least = _STEP * age, 1e-5 * memory[UNIT]
    # A hazard that is finite at age 0 changes too little over a step in proportion to the age.
    if step < least and math.isfinite(_at(memory, _LOG_FORMULA, 0.0, 0)):
        step = least
    centre = max(age, 2.0 * step)
    first, second = five_point(
        _at(memory, _LOG_FORMULA, centre - 2.0 * step, 0),
        _at(memory, _LOG_FORMULA, centre - step, 0),
        _at(memory, _LOG_FORMULA, centre, 0),
        _at(memory, _LOG_FORMULA, centre + step, 0),
        _at(memory, _LOG_FORMULA, centre + 2.0 * step, 0),
        step,
    )
    out[BY_AGE], out[BY_AGE2] = first + second * (age - centre), second
    for i in range(int(memory[N_COORDINATES])):
        mixed = 0.0
        for sign in (-1.0, 1.0):
            up = _at(memory, _LOG_FORMULA, centre + sign * step, 4 + 4 * i)
            mixed += sign * (up - _at(memory, _LOG_FORMULA, centre + sign * step, 3 + 4 * i))
        out[by_age_and(i)] = mixed / (4.0 * step * _STEP)


def _derivatives(memory: Pointer, age: float, out: Pointer) -> None:
    new, log_h = age == 0.0, advanced(out, LOG_H)
    age = NEARLY_NEW * memory[UNIT] if new else age
    _by_coordinates(memory, int(_LOG_FORMULA), age, log_h)
    _log_hazard_by_age(memory, age, log_h)
    hazard = out[BY_AGE] = math.exp(log_h[VALUE])
    if new:
        clear_at_age_zero(out, vector_size(memory))
        if not math.isfinite(_at(memory, _LOG_FORMULA, 0.0, 0)):
            return
    else:
        _by_coordinates(memory, int(_CUMULATIVE_FORMULA), age, out)
    out[BY_AGE2] = hazard * log_h[BY_AGE]
    for i in range(int(memory[N_COORDINATES])):
        out[by_age_and(i)] = hazard * log_h[by_coordinate(i)]


CALLBACKS = Callbacks(_set_coordinates, _log_hazard, _cumulative_hazard, _derivatives)
