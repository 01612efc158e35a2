"""The hazard whose log is linear in the age. Its coordinate is the slope."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from reliafit._arrays import Floats
from reliafit._jit import helper, inline
from reliafit._parameter import Parameter
from reliafit.baselines._callbacks import CONSTANTS, Callbacks, Pointer
from reliafit.baselines._coordinate import Coordinate
from reliafit.baselines.base import Baseline
from reliafit.baselines.derivatives import LOG_H, Derivatives, store

_RATE, _LOG_RATE, _SLOPE = range(CONSTANTS, CONSTANTS + 3)
_RECIPROCALS = tuple(1.0 / k for k in range(1, 19))


@inline
def exponential_integral(slope: float, width: float) -> float:
    """Return the integral of e^(slope t) over (0, width)."""
    return math.expm1(slope * width) / slope if slope != 0.0 else width


@inline
def inverse_exponential_integral(slope: float, amount: float) -> float:
    """Return the width whose `exponential_integral` is `amount`; infinite if there is none."""
    if slope == 0.0:
        return amount
    return math.log1p(slope * amount) / slope if slope * amount > -1.0 else math.inf


@helper
def exponential_moments(slope: float, width: float) -> tuple[float, float, float, float]:
    """Return e^(slope width), and the integrals of t^k e^(slope t) over (0, width) up to k = 2."""
    x = slope * width
    growth = math.exp(x)
    # The recurrence cancels for small x, so there it is run downwards from a series.
    if abs(x) < 0.5:
        m2, term = 0.0, 1.0
        for k in range(16):
            m2 += term * _RECIPROCALS[k + 2]
            term *= x * _RECIPROCALS[k]
        m1 = 0.5 * (growth - x * m2)
        m0 = growth - x * m1
    else:
        m0 = (growth - 1.0) / x
        m1 = (growth - m0) / x
        m2 = (growth - 2.0 * m1) / x
    return growth, width * m0, width**2 * m1, width**3 * m2


def _set_coordinates(memory: Pointer, x: Pointer) -> None:
    memory[_SLOPE] = x[0]


@helper
def _log_hazard(memory: Pointer, age: float) -> float:
    return float(memory[_LOG_RATE] + memory[_SLOPE] * age)


def _cumulative_hazard(memory: Pointer, age: float, width: float) -> float:
    at_start = memory[_RATE] * math.exp(memory[_SLOPE] * age)
    return float(at_start * exponential_integral(memory[_SLOPE], width))


def _inverse(memory: Pointer, age: float, amount: float) -> float:
    relative = amount / memory[_RATE] * math.exp(-memory[_SLOPE] * age)
    return inverse_exponential_integral(memory[_SLOPE], relative)


def _width_to_hazard(memory: Pointer, age: float, log_threshold: float) -> float:
    slope = memory[_SLOPE]
    return (log_threshold - _log_hazard(memory, age)) / slope if slope > 0.0 else math.inf


def _derivatives(memory: Pointer, age: float, out: Pointer) -> None:
    rate, slope = memory[_RATE], memory[_SLOPE]
    growth, m0, m1, m2 = exponential_moments(slope, age)
    h = rate * growth
    cumulative = Derivatives(
        rate * m0, h, slope * h, rate * m1, age * h, rate * m2, 0.0, 0.0, 0.0, 0.0
    )
    log_h = Derivatives(_log_hazard(memory, age), slope, 0.0, age, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    store(out, 0, 1, cumulative, 1)
    store(out, LOG_H, 1, log_h, 1)


class LogLinear(Baseline):
    """The hazard h(v) = rate e^(slope v), with a slope of either sign."""

    allows_failure_when_new = True
    intercepts = ("rate",)
    flat: Mapping[str, float] = {"slope": 0.0}
    _callbacks = Callbacks(
        _set_coordinates, _log_hazard, _cumulative_hazard, _derivatives, _inverse, _width_to_hazard
    )

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List ``rate`` and ``slope``."""
        slope = Parameter("slope", lower=-math.inf, start=0.0, unit=1.0 / unit)
        return [Parameter("rate", start=1.0 / unit), slope]

    def limit(self, params: Mapping[str, float]) -> float:
        """Return the limit of the hazard at great ages."""
        slope = params["slope"]
        return math.inf if slope > 0.0 else params["rate"] if slope == 0.0 else 0.0

    def _moments(self, params: Mapping[str, float], risk: float) -> Floats:
        # Under a falling hazard some lives never end.
        return np.full(2, np.inf) if params["slope"] < 0.0 else super()._moments(params, risk)

    def _unit(self, params: Mapping[str, float]) -> float:
        return 1.0 / params["rate"]

    def _coordinates(self, unit: float) -> list[Coordinate]:
        slope = Coordinate("slope", 0.1 / unit, step=1.0 / unit, power=0.0)
        return [Coordinate("rate", reference=1.0 / unit), slope]

    def _constants(self, coordinates: Sequence[Coordinate]) -> list[float]:
        return [coordinates[0].reference, math.log(coordinates[0].reference), 0.0]
