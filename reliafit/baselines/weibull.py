"""The Weibull hazard, H(v) = ((v + offset)/scale)^shape less its value at age 0.

The exponential, the three-parameter Weibull, the bathtub and the power law all use these
functions. A kernel that needs no other baseline can call them on a `WeibullHazard` directly.
The coordinates are the log of the shape and then the offset, for the baselines that have them.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit._jit import helper, inline
from reliafit._parameter import Parameter
from reliafit._vector_math import exp, log
from reliafit.baselines._callbacks import (
    CONSTANTS,
    FIXED_AGES,
    N_COORDINATES,
    Callbacks,
    Pointer,
    distinct_pointers,
)
from reliafit.baselines._coordinate import Coordinate, log_shape
from reliafit.baselines._defaults import cancels, redo_by_quadrature
from reliafit.baselines.base import Baseline
from reliafit.baselines.derivatives import (
    BLOCK,
    HAZARD,
    LEAST_COLUMNS,
    LOG_H,
    NEARLY_NEW,
    Derivatives,
    combine,
    store,
)

_SCALE, _SHAPE, _OFFSET = range(CONSTANTS, CONSTANTS + 3)
_CANCELS, _LOG_START, _LOG_STOP, _START, _STOP = (
    BLOCK * k for k in range(LEAST_COLUMNS, LEAST_COLUMNS + 5)
)
_NARROW = 1e-2  # A difference below this share of H has lost two digits.


class WeibullHazard(NamedTuple):
    """The parameters of a Weibull hazard."""

    scale: float
    shape: float
    offset: float


@helper
def weibull_log_hazard(w: WeibullHazard, age: float) -> float:
    """Return log h(age)."""
    if w.shape == 1.0:
        return -math.log(w.scale)
    return math.log(w.shape / w.scale) + (w.shape - 1.0) * math.log((age + w.offset) / w.scale)


@helper
def weibull_cumulative_hazard(w: WeibullHazard, age: float, width: float) -> float:
    """Return H(age + width) - H(age), accurate however small the width is."""
    if width <= 0.0:
        return 0.0
    start = age + w.offset
    at_stop = ((start + width) / w.scale) ** w.shape
    return -at_stop * math.expm1(-w.shape * math.log1p(width / start)) if start else at_stop


@helper
def weibull_inverse(w: WeibullHazard, age: float, amount: float) -> float:
    """Return the width over which the cumulative hazard is `amount`."""
    start = age + w.offset
    at_start = (start / w.scale) ** w.shape
    if amount >= _NARROW * at_start:
        return w.scale * (at_start + amount) ** (1.0 / w.shape) - start
    return start * math.expm1(math.log1p(amount / at_start) / w.shape)


@inline
def _log_age(w: WeibullHazard, age: float) -> float:
    return log(NEARLY_NEW if age + w.offset == 0.0 else (age + w.offset) * (1.0 / w.scale))


@inline
def _of_shifted_age(
    value: float, age: float, age2: float, shape: float, age_shape: float, shape2: float
) -> Derivatives:
    """Complete the derivatives of a function of age + offset, which are equal in the two."""
    return Derivatives(value, age, age2, shape, age_shape, shape2, age, age2, age_shape, age2)


@inline
def _from_power(
    w: WeibullHazard, age: float, log_age: float, power: float
) -> tuple[Derivatives, Derivatives]:
    """Return the derivatives of H = `power` and of log h, without a branch."""
    new = age + w.offset == 0.0
    inverse = 1.0 / (NEARLY_NEW * w.scale if new else age + w.offset)
    z, hazard = w.shape * log_age, w.shape * power * inverse
    power = 0.0 if new else power
    trend = 0.0 if new else (w.shape - 1.0) * inverse
    cumulative = _of_shifted_age(
        power, hazard, hazard * trend, power * z, hazard * (1.0 + z), power * z * (1.0 + z)
    )
    log_h = log(w.shape / w.scale) + z - log_age
    return cumulative, _of_shifted_age(log_h, trend, -trend * inverse, 1 + z, w.shape * inverse, z)


@inline
def weibull_derivatives(w: WeibullHazard, age: float) -> tuple[Derivatives, Derivatives]:
    """Return the derivatives of H and of log h, in the age, the log shape and the offset."""
    log_age = _log_age(w, age)
    return _from_power(w, age, log_age, exp(w.shape * log_age))


@inline
def _read(memory: Pointer) -> WeibullHazard:
    return WeibullHazard(memory[_SCALE], memory[_SHAPE], memory[_OFFSET])


def _set_coordinates(memory: Pointer, x: Pointer) -> None:
    memory[_SHAPE] = math.exp(x[0]) if memory[N_COORDINATES] >= 1 else 1.0
    memory[_OFFSET] = x[1] if memory[N_COORDINATES] == 2 else 0.0


def _log_hazard(memory: Pointer, age: float) -> float:
    return weibull_log_hazard(_read(memory), age)


def _cumulative_hazard(memory: Pointer, age: float, width: float) -> float:
    return weibull_cumulative_hazard(_read(memory), age, width)


def _inverse(memory: Pointer, age: float, amount: float) -> float:
    return weibull_inverse(_read(memory), age, amount)


def _width_to_hazard(memory: Pointer, age: float, log_threshold: float) -> float:
    w = _read(memory)
    if w.shape <= 1.0:
        return math.inf
    log_age = (log_threshold - math.log(w.shape / w.scale)) / (w.shape - 1.0)
    return max(w.scale * math.exp(log_age) - w.offset - age, 0.0)


def _derivatives(memory: Pointer, age: float, out: Pointer) -> None:
    n = int(memory[N_COORDINATES])
    cumulative, log_h = weibull_derivatives(_read(memory), age)
    store(out, 0, 1, cumulative, n)
    store(out, LOG_H, 1, log_h, n)


@inline
def _fill_rows(
    w: WeibullHazard,
    n: int,
    start: Pointer,
    width: Pointer,
    columns: Pointer,
    n_coordinates: int,
    by_age: bool,
) -> None:
    # Constant strides into one array let the compiler see that the stores do not overlap.
    for s in range(n):
        before = _from_power(w, start[s], columns[_LOG_START + s], columns[_START + s])[0]
        stop = start[s] + width[s]
        after, log_h = _from_power(w, stop, columns[_LOG_STOP + s], columns[_STOP + s])
        columns[_CANCELS + s] = cancels(after.value - before.value, after.value, width[s])
        store(columns, s, BLOCK, combine(1.0, after, -1.0, before), n_coordinates, by_age)
        store(columns, LOG_H * BLOCK + s, BLOCK, log_h, n_coordinates, by_age)
        if by_age:
            columns[HAZARD * BLOCK + s] = after.age


def _block(memory: Pointer, n: int, start: Pointer, width: Pointer, columns: Pointer) -> None:
    distinct_pointers()
    w = _read(memory)
    # Three short loops overlap their long chains of arithmetic better than one long loop.
    for s in range(n):
        columns[_LOG_START + s] = _log_age(w, start[s])
        columns[_LOG_STOP + s] = _log_age(w, start[s] + width[s])
    for s in range(n):
        columns[_START + s] = exp(w.shape * columns[_LOG_START + s])
        columns[_STOP + s] = exp(w.shape * columns[_LOG_STOP + s])
    if memory[N_COORDINATES] == 2:
        _fill_rows(w, n, start, width, columns, 2, True)
    elif memory[FIXED_AGES]:
        _fill_rows(w, n, start, width, columns, 1, False)
    else:
        _fill_rows(w, n, start, width, columns, 1, True)
    n_cancelled = 0
    for s in range(n):  # Unlike the next loop, this one is vectorised.
        n_cancelled += columns[_CANCELS + s] != 0.0
    for s in range(n if n_cancelled else 0):
        if columns[_CANCELS + s]:
            redo_by_quadrature(memory, start[s], width[s], columns[_STOP + s], columns, s)


@helper
def _raise_to(n: int, values: Pointer, exponent: float) -> None:
    for i in range(n):
        values[i] = log(values[i])
    for i in range(n):
        values[i] = exp(exponent * values[i])


def _log_hazards(memory: Pointer, n: int, age: Pointer, out: Pointer) -> None:
    w = _read(memory)
    at_scale, rate = weibull_log_hazard(w, w.scale - w.offset), 1.0 / w.scale
    for i in range(n):
        change = (w.shape - 1.0) * log((age[i] + w.offset) * rate)
        out[i] = at_scale + (change if w.shape != 1.0 else 0.0)


def _cumulative_hazards(
    memory: Pointer, n: int, age: Pointer, width: Pointer, work: Pointer, out: Pointer
) -> None:
    """Use the plain formula in vectorised loops, then redo the entries where it lost digits."""
    w, rate = _read(memory), 1.0 / memory[_SCALE]
    for i in range(n):
        work[i], out[i] = (age[i] + w.offset) * rate, (age[i] + width[i] + w.offset) * rate
    _raise_to(n, work, w.shape)
    _raise_to(n, out, w.shape)
    for i in range(n):
        out[i] -= work[i]
    for i in range(n):
        if not out[i] > _NARROW * work[i]:
            out[i] = weibull_cumulative_hazard(w, age[i], width[i])


def _inverses(
    memory: Pointer, n: int, age: Pointer, amount: Pointer, work: Pointer, out: Pointer
) -> None:
    w, rate = _read(memory), 1.0 / memory[_SCALE]
    for i in range(n):
        work[i] = (age[i] + w.offset) * rate
    _raise_to(n, work, w.shape)
    for i in range(n):
        out[i] = work[i] + amount[i]
    _raise_to(n, out, 1.0 / w.shape)
    for i in range(n):
        if amount[i] >= _NARROW * work[i]:
            out[i] = w.scale * out[i] - (age[i] + w.offset)
        else:
            out[i] = weibull_inverse(w, age[i], amount[i])


def scale_for(scale: Any, shape: Any, log_factor: Any) -> Any:
    """Return the scale of exp(log_factor) times a Weibull hazard."""
    return scale * np.exp(-log_factor / shape)


def limit_for(shape: float, constant: float) -> float:
    """Return the limit of a Weibull hazard that would be `constant` with a shape of 1."""
    return math.inf if shape > 1.0 else constant if shape == 1.0 else 0.0


class Weibull(Baseline):
    """The hazard with H(v) = (v/scale)^shape."""

    intercepts = ("scale",)
    flat: Mapping[str, float] = {"shape": 1.0}
    _callbacks = Callbacks(
        _set_coordinates,
        _log_hazard,
        _cumulative_hazard,
        _derivatives,
        _inverse,
        _width_to_hazard,
        _block,
        _log_hazards,
        _cumulative_hazards,
        _inverses,
    )

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List ``scale`` and ``shape``."""
        return [Parameter("scale", start=unit), _SHAPE_PARAMETER]

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the scale for exp(log_factor) times the hazard."""
        return {"scale": scale_for(params["scale"], self._shape(params), log_factor)}

    def limit(self, params: Mapping[str, float]) -> float:
        """Return the limit of the hazard at great ages."""
        return limit_for(self._shape(params), 1.0 / params["scale"])

    def _shape(self, params: Mapping[str, Any]) -> Any:
        return params["shape"]

    def _moments(self, params: Mapping[str, float], risk: float) -> Floats:
        orders = np.array([1.0, 2.0])
        powers = orders / self._shape(params)
        standard = np.exp(special.gammaln(1.0 + powers) - powers * math.log(risk))
        return np.asarray(standard * params["scale"] ** orders)

    def _unit(self, params: Mapping[str, float]) -> float:
        return params["scale"]

    def _coordinates(self, unit: float) -> list[Coordinate]:
        return [Coordinate("scale", reference=unit, power=-1.0, shape="shape"), _LOG_SHAPE]

    def _constants(self, coordinates: Sequence[Coordinate]) -> list[float]:
        return [coordinates[0].reference, 1.0, 0.0]


_SHAPE_PARAMETER, _LOG_SHAPE = Parameter("shape"), log_shape("shape")
