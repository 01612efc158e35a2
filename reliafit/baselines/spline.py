"""The hazard whose log is piecewise linear in the log of the age.

Each piece is a Weibull hazard with a shape of its own, and these shapes are the coordinates. In
a piece, with y the log of the age over its anchor, h(v) dv = weight e^(shape y) dy. The anchor is
the knot at which the piece starts, or the first knot for piece 0, where y is negative.
"""

import math
from collections.abc import Mapping, Sequence

from reliafit._jit import helper, inline
from reliafit._parameter import Parameter
from reliafit.baselines._callbacks import CONSTANTS, N_COORDINATES, Callbacks, Pointer, advanced
from reliafit.baselines._coordinate import Coordinate
from reliafit.baselines._defaults import vector_size
from reliafit.baselines._knots import WithKnots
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
from reliafit.baselines.log_linear import (
    exponential_integral,
    exponential_moments,
    inverse_exponential_integral,
)
from reliafit.baselines.weibull import limit_for

# A piece's span is y at its stop, and its moments are the integrals of y^k h(v) dv over all of it.
_STOP, _ANCHOR, _SPAN, _LOG_RATE, _WEIGHT, _SHAPE, _MOMENTS = range(7)
_N_FIELDS = _MOMENTS + 3


@inline
def _piece(memory: Pointer, j: int) -> Pointer:
    return advanced(memory, CONSTANTS + j * _N_FIELDS)


@inline
def _locate(memory: Pointer, age: float) -> int:
    j = 0
    while age > _piece(memory, j)[_STOP]:
        j += 1
    return j


@helper
def _moments(piece: Pointer, first: bool, y: float) -> tuple[float, float, float, float]:
    """Return v h(v) at y, and the piece's three moments up to y."""
    weight, shape = piece[_WEIGHT], piece[_SHAPE]
    if first:
        density = weight * math.exp(shape * y)
        m0 = density / shape
        m1 = (density * y - m0) / shape
        return density, m0, m1, (density * y * y - 2.0 * m1) / shape
    growth, m0, m1, m2 = exponential_moments(shape, y)
    return weight * growth, weight * m0, weight * m1, weight * m2


@inline
def _density(piece: Pointer, age: float) -> float:
    """Return v h(v), the derivative of H in the log of the age."""
    return float(piece[_WEIGHT] * (age / piece[_ANCHOR]) ** piece[_SHAPE])


@helper
def _within(piece: Pointer, age: float, width: float) -> float:
    """Return the cumulative hazard over an interval inside one piece."""
    if age == 0.0:
        return float(_density(piece, width) / piece[_SHAPE])
    # Integrating back from the stop cannot overflow when the age is tiny.
    if piece[_SHAPE] > 0.0:
        span = exponential_integral(-piece[_SHAPE], math.log1p(width / age))
        return _density(piece, age + width) * span
    return _density(piece, age) * exponential_integral(piece[_SHAPE], math.log1p(width / age))


def _set_coordinates(memory: Pointer, x: Pointer) -> None:
    log_rate = _piece(memory, 0)[_LOG_RATE]
    for j in range(int(memory[N_COORDINATES])):
        piece = _piece(memory, j)
        piece[_SHAPE], piece[_LOG_RATE] = x[j], log_rate
        piece[_WEIGHT] = piece[_ANCHOR] * math.exp(log_rate)
        _, m0, m1, m2 = _moments(piece, j == 0, piece[_SPAN])
        piece[_MOMENTS], piece[_MOMENTS + 1], piece[_MOMENTS + 2] = m0, m1, m2
        log_rate += (x[j] - 1.0) * piece[_SPAN]


def _log_hazard(memory: Pointer, age: float) -> float:
    piece = _piece(memory, _locate(memory, age))
    trend = piece[_SHAPE] - 1.0
    return float(piece[_LOG_RATE] + (trend * math.log(age / piece[_ANCHOR]) if trend else 0.0))


def _cumulative_hazard(memory: Pointer, age: float, width: float) -> float:
    total, piece, whole = 0.0, _piece(memory, _locate(memory, age)), age == 0.0
    while width > piece[_STOP] - age:
        total += piece[_MOMENTS] if whole else _within(piece, age, piece[_STOP] - age)
        age, width, whole = piece[_STOP], width - (piece[_STOP] - age), True
        piece = advanced(piece, _N_FIELDS)
    return total + _within(piece, age, width)


def _inverse(memory: Pointer, age: float, amount: float) -> float:
    width, piece, whole = 0.0, _piece(memory, _locate(memory, age)), age == 0.0
    while piece[_STOP] < math.inf:
        rest = piece[_MOMENTS] if whole else _within(piece, age, piece[_STOP] - age)
        if amount <= rest:
            break
        age, width, whole = piece[_STOP], width + (piece[_STOP] - age), True
        amount, piece = amount - rest, advanced(piece, _N_FIELDS)
    shape, density = piece[_SHAPE], _density(piece, age)
    if width == 0.0 and shape > 0.0 and not density > 1e-100 * amount:
        return float(piece[_ANCHOR] * (shape * amount / piece[_WEIGHT]) ** (1.0 / shape) - age)
    return width + age * math.expm1(inverse_exponential_integral(shape, amount / density))


def _width_to_hazard(memory: Pointer, age: float, log_threshold: float) -> float:
    for j in range(_locate(memory, age), int(memory[N_COORDINATES])):
        piece = _piece(memory, j)
        if piece[_SHAPE] > 1.0:
            y = (log_threshold - piece[_LOG_RATE]) / (piece[_SHAPE] - 1.0)
            if piece[_ANCHOR] * math.exp(y) <= piece[_STOP]:
                return float(max(piece[_ANCHOR] * math.exp(y) - age, 0.0))
    return math.inf


def _derivatives(memory: Pointer, age: float, out: Pointer) -> None:
    n, size, log_h = int(memory[N_COORDINATES]), vector_size(memory), advanced(out, LOG_H)
    for i in range(size):
        out[i] = 0.0
    at = NEARLY_NEW * _piece(memory, 0)[_ANCHOR] if age == 0.0 else age
    last, inverse = _locate(memory, at), 1.0 / at
    piece = _piece(memory, last)
    y, trend = math.log(at / piece[_ANCHOR]), piece[_SHAPE] - 1.0
    density, m0, m1, m2 = _moments(piece, last == 0, y)
    hazard = density * inverse
    log_h[VALUE], log_h[by_age_and(last)] = piece[_LOG_RATE] + trend * y, inverse
    log_h[BY_AGE], log_h[BY_AGE2] = trend * inverse, -trend * inverse**2
    out[BY_AGE], out[BY_AGE2] = hazard, hazard * trend * inverse
    # Beyond its piece, a shape moves log h by that piece's span. `later` is H beyond the piece.
    later = 0.0
    for j in range(last, -1, -1):
        if j < last:
            piece = _piece(memory, j)
            y, m0, m1, m2 = piece[_SPAN], piece[_MOMENTS], piece[_MOMENTS + 1], piece[_MOMENTS + 2]
        log_h[by_coordinate(j)], out[by_age_and(j)] = y, hazard * y
        out[by_coordinate(j)] = m1 + y * later
        out[by_pair(n, j * (j + 3) // 2)] = m2 + y * y * later
        for i in range(j + 1, last + 1):
            out[by_pair(n, i * (i + 1) // 2 + j)] = y * out[by_coordinate(i)]
        later += m0
    out[VALUE] = later
    if age == 0.0:
        clear_at_age_zero(out, size)


class Spline(WithKnots):
    """A hazard whose log is continuous, and linear in the log of the age between knots.

    The parameters are ``rate``, the hazard at the first knot, and a Weibull shape for each piece:
    ``shape_0`` up to the first knot, ``shape_1`` up to the second, and so on. The hazard rises
    where the shape is above 1. A fit penalises the differences between the shapes, and so shrinks
    towards a Weibull, with a strength that is chosen from the data.

    Parameters
    ----------
    knots : int or sequence of float, default=5
        The ages at which the shape changes, or how many to place at quantiles of the ages at
        failure.

    See Also
    --------
    Piecewise : A hazard that is constant between knots.
    """

    intercepts = ("rate",)
    _callbacks = Callbacks(
        _set_coordinates, _log_hazard, _cumulative_hazard, _derivatives, _inverse, _width_to_hazard
    )

    @property
    def flat(self) -> Mapping[str, float]:
        """A shape of 1 in every piece."""
        return {f"shape_{j}": 1.0 for j in range(self._n_pieces())}

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List ``rate`` and the shapes, of which the first is positive so that H is finite."""
        first, *others = self.flat
        shapes = [Parameter(first), *(Parameter(name, lower=-math.inf) for name in others)]
        return [Parameter("rate", start=1.0 / unit), *shapes]

    def limit(self, params: Mapping[str, float]) -> float:
        """Return the limit of the hazard at great ages."""
        ages = self._ages()
        at_last_knot = math.exp(self.log_hazard(ages[-1], params))
        return limit_for(params[f"shape_{len(ages)}"], at_last_knot)

    def _unit(self, params: Mapping[str, float]) -> float:
        return 1.0 / params["rate"]

    def _coordinates(self, unit: float) -> list[Coordinate]:
        shapes = [
            Coordinate(name, 1.5, -200.0 if j else 0.005, 200.0, 1.0, power=0.0)
            for j, name in enumerate(self.flat)
        ]
        start = 0.0 if self.needs_ages else 0.5 * math.log(self._ages()[0] / unit)
        return [Coordinate("rate", start, reference=1.0 / unit), *shapes]

    def _constants(self, coordinates: Sequence[Coordinate]) -> list[float]:
        ages, log_rate, out = self._ages(), math.log(coordinates[0].reference), []
        for anchor, stop in zip([ages[0], *ages], [*ages, math.inf], strict=True):
            span = math.log(stop / anchor) if stop < math.inf else 0.0
            out += [stop, anchor, span, log_rate] + [0.0] * (_N_FIELDS - _WEIGHT)
        return out
