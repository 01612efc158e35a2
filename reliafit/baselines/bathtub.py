"""The sum of a falling and a rising Weibull hazard.

Each part has two coordinates: the log of its shape, and the log of a factor on its hazard.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from reliafit._jit import inline
from reliafit._parameter import Parameter
from reliafit.baselines._callbacks import CONSTANTS, Callbacks, Pointer, advanced
from reliafit.baselines._coordinate import NO_INTERCEPT, Coordinate
from reliafit.baselines.base import Baseline
from reliafit.baselines.derivatives import (
    BY_AGE,
    BY_AGE2,
    LOG_H,
    VALUE,
    Derivatives,
    by_age_and,
    by_coordinate,
    by_pair,
)
from reliafit.baselines.weibull import (
    WeibullHazard,
    limit_for,
    scale_for,
    weibull_cumulative_hazard,
    weibull_derivatives,
    weibull_log_hazard,
)

_SCALE, _SHAPE, _LOG_FACTOR, _FACTOR, _N_FIELDS = range(5)
_PARTS = ("early", "wear")
# Without a bound, a spike on a failure that ends the longest record makes the likelihood infinite.
_STEEPEST = 20.0
_FLATTEST = 0.1  # A flatter part that fades out would get a scale that overflows.


@inline
def _part(memory: Pointer, k: int) -> tuple[WeibullHazard, float, float]:
    """Return one part's Weibull hazard, the factor on it, and the log of that factor."""
    own = advanced(memory, CONSTANTS + k * _N_FIELDS)
    return WeibullHazard(own[_SCALE], own[_SHAPE], 0.0), own[_FACTOR], own[_LOG_FACTOR]


def _set_coordinates(memory: Pointer, x: Pointer) -> None:
    for k in range(2):
        own = advanced(memory, CONSTANTS + k * _N_FIELDS)
        own[_SHAPE], own[_LOG_FACTOR] = math.exp(x[2 * k]), x[2 * k + 1]
        own[_FACTOR] = math.exp(own[_LOG_FACTOR])


def _log_hazard(memory: Pointer, age: float) -> float:
    (early, _, log_early), (wear, _, log_wear) = _part(memory, 0), _part(memory, 1)
    log_early += weibull_log_hazard(early, age)
    return float(np.logaddexp(log_early, log_wear + weibull_log_hazard(wear, age)))


def _cumulative_hazard(memory: Pointer, age: float, width: float) -> float:
    total = 0.0
    for k in range(2):
        part, factor, _ = _part(memory, k)
        total += factor * weibull_cumulative_hazard(part, age, width)
    return total


@inline
def _add(out: Pointer, k: int, weight: float, d: Derivatives) -> None:
    """Add a part's derivatives in the age and in its own log shape."""
    out[BY_AGE] += weight * d.age
    out[BY_AGE2] += weight * d.age2
    out[by_coordinate(2 * k)], out[by_age_and(2 * k)] = weight * d.first, weight * d.age_first
    out[by_pair(4, 5 * k)] = weight * d.first2


def _derivatives(memory: Pointer, age: float, out: Pointer) -> None:
    for i in range(by_pair(4, 10)):
        out[i] = 0.0
    first, second, log_h = _part(memory, 0), _part(memory, 1), advanced(out, LOG_H)
    parts = weibull_derivatives(first[0], age), weibull_derivatives(second[0], age)
    early, wear = parts[0][1], parts[1][1]
    log_parts = first[2] + early.value, second[2] + wear.value
    log_h[VALUE] = np.logaddexp(log_parts[0], log_parts[1])
    for k in range(2):
        (d, log_d), factor, i = parts[k], _part(memory, k)[1], 2 * k + 1
        _add(out, k, factor, d)
        out[VALUE] += factor * d.value
        out[by_coordinate(i)] = out[by_pair(4, 7 * k + 2)] = factor * d.value
        out[by_age_and(i)], out[by_pair(4, 7 * k + 1)] = factor * d.age, factor * d.first
        share = log_h[by_coordinate(i)] = math.exp(log_parts[k] - log_h[VALUE])
        _add(log_h, k, share, log_d)
    # The Hessian of a log of a sum also has the covariance of the two parts' gradients.
    both = log_h[by_coordinate(1)] * log_h[by_coordinate(3)]
    by_age, contrast = early.age - wear.age, (early.first, 1.0, -wear.first, -1.0)
    log_h[BY_AGE2] += both * by_age**2
    for i in range(4):
        log_h[by_age_and(i)] += both * by_age * contrast[i]
        for j in range(i + 1):
            log_h[by_pair(4, i * (i + 1) // 2 + j)] += both * contrast[i] * contrast[j]


class Bathtub(Baseline):
    """The hazard with H(v) = (v/early_scale)^early_shape + (v/wear_scale)^wear_shape."""

    intercepts = ("early_scale", "wear_scale")
    flat: Mapping[str, float] = {"early_shape": 1.0, "wear_shape": 1.0}
    _callbacks = Callbacks(_set_coordinates, _log_hazard, _cumulative_hazard, _derivatives)

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List the scale and the shape of the early failures, then those of wear."""
        return [
            Parameter("early_scale", start=unit),
            Parameter("early_shape", _FLATTEST, 1.0, closed=True, start=0.6),
            Parameter("wear_scale", start=unit),
            Parameter("wear_shape", 1.0, _STEEPEST, closed=True, start=2.5),
        ]

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return both scales for exp(log_factor) times the hazard."""
        return {
            f"{part}_scale": scale_for(params[f"{part}_scale"], params[f"{part}_shape"], log_factor)
            for part in _PARTS
        }

    def limit(self, params: Mapping[str, float]) -> float:
        """Return the limit of the hazard at great ages."""
        return sum(limit_for(params[f"{p}_shape"], 1.0 / params[f"{p}_scale"]) for p in _PARTS)

    def _unit(self, params: Mapping[str, float]) -> float:
        return min(params["early_scale"], params["wear_scale"])

    def _coordinates(self, unit: float) -> list[Coordinate]:
        return [
            NO_INTERCEPT,
            Coordinate("early_shape", math.log(0.6), math.log(_FLATTEST), 0.0, 0.5),
            Coordinate("early_scale", -0.7, -60.0, 25.0, 2.0, unit, -1.0, "early_shape"),
            Coordinate("wear_shape", math.log(2.5), 0.0, math.log(_STEEPEST), 0.5),
            Coordinate("wear_scale", -0.7, -200.0, 200.0, 2.0, unit, -1.0, "wear_shape"),
        ]

    def _constants(self, coordinates: Sequence[Coordinate]) -> list[float]:
        return [coordinates[2].reference, 1.0, 0.0, 1.0, coordinates[4].reference, 1.0, 0.0, 1.0]

    def _grids(self, unit: float) -> Mapping[str, Sequence[float]]:
        return {"wear_shape": [math.log(shape) for shape in (1.0, 1.5, 2.5, 4.0, 8.0, _STEEPEST)]}
