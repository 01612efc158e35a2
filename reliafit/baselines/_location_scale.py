"""Hazards with H(v) = F(z) and z = shape log(v/scale), for a standard distribution's F.

The coordinates are the logs of the shape and of the scale. These hazards have one peak at most.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from reliafit._jit import inline
from reliafit.baselines._callbacks import CONSTANTS, LOG_HAZARD, Callbacks, Pointer, evaluate
from reliafit.baselines._coordinate import Coordinate
from reliafit.baselines._defaults import gauss_rule, vector_size
from reliafit.baselines.base import Baseline
from reliafit.baselines.derivatives import (
    LOG_H,
    NEARLY_NEW,
    Derivatives,
    clear_at_age_zero,
    combine,
    store,
)

_REFERENCE, SCALE, SHAPE = range(CONSTANTS, CONSTANTS + 3)


class ScaleAndShape(Baseline):
    """A baseline whose coordinates are the logs of a shape and a scale, with no intercept."""

    def _unit(self, params: Mapping[str, float]) -> float:
        return params["scale"]

    def _constants(self, coordinates: Sequence[Coordinate]) -> list[float]:
        return [coordinates[2].reference, 0.0, 0.0]


def set_shape_and_scale(memory: Pointer, x: Pointer) -> None:
    """Set the coordinates of a `ScaleAndShape`."""
    memory[SHAPE], memory[SCALE] = math.exp(x[0]), memory[_REFERENCE] * math.exp(x[1])


@inline
def _standardized(memory: Pointer, age: float) -> float:
    return float(memory[SHAPE] * math.log(age / memory[SCALE]))


@inline
def _chain_rule(value: float, first: float, second: float, z: Derivatives) -> Derivatives:
    """Return the derivatives of F(z), given F and its first and second derivatives at z."""
    return Derivatives(
        value,
        first * z.age,
        first * z.age2 + second * z.age * z.age,
        first * z.first,
        first * z.age_first + second * z.age * z.first,
        first * z.first2 + second * z.first * z.first,
        first * z.second,
        first * z.age_second + second * z.age * z.second,
        first * z.first_second + second * z.first * z.second,
        first * z.second2 + second * z.second * z.second,
    )


def _width_to_hazard(memory: Pointer, age: float, log_threshold: float) -> float:
    """Bisect to the threshold or to the peak, which lies below `high`."""
    low, high = age, max(age, memory[SCALE] * (3.0 + 2.0 * memory[SHAPE]))
    while high - low > 1e-14 * high and high > 1e-100 * memory[SCALE]:
        middle = 0.5 * (low + high)
        here = evaluate(memory, LOG_HAZARD, (memory, middle))
        if (
            here >= log_threshold
            or evaluate(memory, LOG_HAZARD, (memory, middle * 1.0000001)) < here
        ):
            high = middle
        else:
            low = middle
    return high - age if evaluate(memory, LOG_HAZARD, (memory, high)) >= log_threshold else math.inf


def location_scale_callbacks(
    standard: Callable[[float], tuple[float, float]],
    quantile: Callable[[float], float],
    log_hazard_derivatives: Callable[[float, float], tuple[float, float]],
    when_new: Callable[[float, float], float],
) -> Callbacks:
    """Return the callbacks for a standard distribution.

    ``standard(z)`` gives its cumulative hazard and log hazard, `quantile` inverts the former,
    and ``log_hazard_derivatives(z, hazard)`` differentiates the latter twice.
    ``when_new(scale, shape)`` is the log hazard at age 0.
    """

    def log_hazard(memory: Pointer, age: float) -> float:
        if age == 0.0:
            return when_new(memory[SCALE], memory[SHAPE])
        return math.log(memory[SHAPE] / age) + standard(_standardized(memory, age))[1]

    def cumulative_hazard(memory: Pointer, age: float, width: float) -> float:
        if width * max(memory[SHAPE], 1.0) < 1e-4 * age:
            return gauss_rule(memory, age, width)
        at_stop = standard(_standardized(memory, age + width))[0]
        return at_stop - standard(_standardized(memory, age))[0]

    def inverse(memory: Pointer, age: float, amount: float) -> float:
        at_start = standard(_standardized(memory, age))[0]
        if amount < 1e-8 * at_start:
            return amount * math.exp(-evaluate(memory, LOG_HAZARD, (memory, age)))
        stop = memory[SCALE] * math.exp(quantile(at_start + amount) / memory[SHAPE])
        return float(max(stop - age, 0.0))

    def derivatives(memory: Pointer, age: float, out: Pointer) -> None:
        at, k = NEARLY_NEW * memory[SCALE] if age == 0.0 else age, memory[SHAPE]
        value = _standardized(memory, at)
        z = Derivatives(value, k / at, -k / at**2, value, k / at, value, -k, 0.0, -k, 0.0)
        cumulative, log_rate = standard(value)
        rate = math.exp(log_rate)
        first, second = log_hazard_derivatives(value, rate)
        log_jacobian = Derivatives(
            math.log(k / at), -1.0 / at, 1.0 / at**2, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        )
        log_h = combine(1.0, _chain_rule(log_rate, first, second, z), 1.0, log_jacobian)
        store(out, 0, 1, _chain_rule(cumulative, rate, rate * first, z), 2)
        store(out, LOG_H, 1, log_h, 2)
        if age == 0.0:
            clear_at_age_zero(out, vector_size(memory))

    return Callbacks(
        set_shape_and_scale, log_hazard, cumulative_hazard, derivatives, inverse, _width_to_hazard
    )
