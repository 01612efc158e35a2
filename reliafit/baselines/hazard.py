"""A baseline hazard with known parameters, as compiled code takes it.

Get a `Hazard` from ``Baseline.hazard(params)`` or ``BaselineTransform.hazard(x)``, and pass it to
a kernel. It has one type whatever the baseline, so the kernel is compiled and cached once. The
functions here are for kernels only, and their arrays must be contiguous.

============================================================  ==================================
``log_hazard(hazard, age)``                                   log h(age)
``cumulative_hazard(hazard, age, width)``                     H(age + width) - H(age)
``inverse_cumulative_hazard(hazard, age, amount)``            the width that gives this amount
``width_to_hazard(hazard, age, log_threshold)``               the width until h reaches a value
``log_hazards``, ``cumulative_hazards``, ``inverse_...s``     the same, on whole arrays
``set_coordinates(hazard, intercept, coordinates)``           moves a hazard, in place
============================================================  ==================================

Derivatives are in `reliafit.baselines.derivatives`.
"""

import math
from typing import NamedTuple, NoReturn

from reliafit._arrays import Floats, Ints
from reliafit._jit import helper, inline, lean_kernel
from reliafit.baselines._callbacks import (
    CUMULATIVE_HAZARD,
    CUMULATIVE_HAZARDS,
    FACTOR,
    INTERCEPT,
    INVERSE,
    INVERSES,
    LOG_HAZARD,
    LOG_HAZARDS,
    SET_COORDINATES,
    WIDTH_TO_HAZARD,
    evaluate,
    run,
)


class Hazard(NamedTuple):
    """A hazard function. Only `set_coordinates` changes it, so threads may share one.

    Attributes
    ----------
    memory : ndarray
        The addresses of the baseline's callbacks, its parameters, knots and other constants.
    n_coordinates : int
        How many coordinates the baseline has, apart from the intercept.
    pairs : ndarray of shape (n_pairs, 2)
        The pairs (i, j) of them, with i >= j, in which a second derivative can be nonzero.
    """

    memory: Floats
    n_coordinates: int
    pairs: Ints

    def with_flag(self, flag: int) -> "Hazard":
        """Return a copy in which ``SMOOTH`` or ``UNMIXED`` is set."""
        memory = self.memory.copy()
        memory[flag] = 1.0
        return self._replace(memory=memory)

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Hazard holds addresses that are valid in this process only. Keep the Baseline and "
            "its parameters, and build the Hazard where it is used."
        )


@inline
def _set_coordinates(memory: Floats, intercept: float, coordinates: Floats) -> None:
    memory[INTERCEPT], memory[FACTOR] = intercept, math.exp(intercept)
    run(memory, SET_COORDINATES, (memory, coordinates))


@inline
def set_coordinates(hazard: Hazard, intercept: float, coordinates: Floats) -> None:
    """Move a transform's hazard to an intercept and the baseline's own coordinates."""
    _set_coordinates(hazard.memory, intercept, coordinates)


@lean_kernel
def initialize(memory: Floats, intercept: float, coordinates: Floats) -> None:
    """Do as `set_coordinates`, from Python."""
    _set_coordinates(memory, intercept, coordinates)


@inline
def log_hazard(hazard: Hazard, age: float) -> float:
    """Return log h(age)."""
    memory = hazard.memory
    return float(memory[INTERCEPT] + evaluate(memory, LOG_HAZARD, (memory, float(age))))


@inline
def cumulative_hazard(hazard: Hazard, age: float, width: float) -> float:
    """Return H(age + width) - H(age), accurate however small the width is."""
    if width <= 0.0:
        return 0.0
    memory = hazard.memory
    amount = evaluate(memory, CUMULATIVE_HAZARD, (memory, float(age), float(width)))
    return float(memory[FACTOR] * amount)


@inline
def inverse_cumulative_hazard(hazard: Hazard, age: float, amount: float) -> float:
    """Return the width whose `cumulative_hazard` is `amount`; infinite if there is none."""
    if amount == math.inf:
        return math.inf
    memory = hazard.memory
    return evaluate(memory, INVERSE, (memory, float(age), amount / memory[FACTOR]))


@inline
def width_to_hazard(hazard: Hazard, age: float, log_threshold: float) -> float:
    """Return how much older a system gets before its log hazard first reaches a threshold."""
    if log_hazard(hazard, age) >= log_threshold:
        return 0.0
    memory = hazard.memory
    return evaluate(
        memory, WIDTH_TO_HAZARD, (memory, float(age), log_threshold - memory[INTERCEPT])
    )


@helper
def log_hazards(hazard: Hazard, age: Floats, out: Floats) -> None:
    """Fill `out` with the `log_hazard` at each age."""
    memory, intercept = hazard.memory, hazard.memory[INTERCEPT]
    run(memory, LOG_HAZARDS, (memory, len(out), age, out))
    for i in range(len(out) if intercept != 0.0 else 0):
        out[i] += intercept


@helper
def cumulative_hazards(
    hazard: Hazard, age: Floats, width: Floats, work: Floats, out: Floats
) -> None:
    """Fill `out` with each `cumulative_hazard`. The arrays are distinct, and of one length."""
    memory, factor = hazard.memory, hazard.memory[FACTOR]
    run(memory, CUMULATIVE_HAZARDS, (memory, len(out), age, width, work, out))
    for i in range(len(out) if factor != 1.0 else 0):
        out[i] *= factor


@helper
def inverse_cumulative_hazards(
    hazard: Hazard, age: Floats, amount: Floats, work: Floats, out: Floats
) -> None:
    """Fill `out` with each `inverse_cumulative_hazard`, on arrays as in `cumulative_hazards`."""
    if hazard.memory[FACTOR] == 1.0:
        run(hazard.memory, INVERSES, (hazard.memory, len(out), age, amount, work, out))
        return
    for i in range(len(out)):
        out[i] = inverse_cumulative_hazard(hazard, age[i], amount[i])


@lean_kernel
def evaluate_from_new(hazard: Hazard, operation: int, values: Floats, out: Floats) -> None:
    """Fill `out` with log h, H or the inverse of H, whichever callback `operation` names."""
    for i in range(len(values)):
        if operation == LOG_HAZARD:
            out[i] = log_hazard(hazard, values[i])
        elif operation == CUMULATIVE_HAZARD:
            out[i] = cumulative_hazard(hazard, 0.0, values[i])
        else:
            out[i] = inverse_cumulative_hazard(hazard, 0.0, values[i])
