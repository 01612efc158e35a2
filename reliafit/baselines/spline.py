"""The hazard whose log is piecewise linear in the log of the age.

Each piece is a Weibull hazard with a shape of its own, and these shapes are the coordinates.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from reliafit._arrays import Ints
from reliafit._jit import helper, inline
from reliafit._parameter import Parameter
from reliafit.baselines._callbacks import N_COORDINATES, Callbacks, Pointer, advanced
from reliafit.baselines._coordinate import Coordinate
from reliafit.baselines._defaults import vector_size
from reliafit.baselines._knots import WithKnots
from reliafit.baselines._spline_block import fill_block
from reliafit.baselines._spline_pieces import (
    ANCHOR,
    LOG_RATE,
    MOMENTS,
    N_FIELDS,
    SHAPE,
    SPAN,
    STOP,
    WEIGHT,
    moments_from_ends,
    piece_at,
)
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


@inline
def _locate(memory: Pointer, age: float) -> int:
    j = 0
    while age > piece_at(memory, j)[STOP]:
        j += 1
    return j


@helper
def _moments(piece: Pointer, first: bool, y: float) -> tuple[float, float, float, float]:
    """Return v h(v) at y, and the piece's three moments up to y."""
    weight, shape = piece[WEIGHT], piece[SHAPE]
    if first:
        density = weight * math.exp(shape * y)
        m0, m1, m2 = moments_from_ends(1.0 / shape, 0.0, 0.0, y, density)
        return density, m0, m1, m2
    growth, m0, m1, m2 = exponential_moments(shape, y)
    return weight * growth, weight * m0, weight * m1, weight * m2


@inline
def _density(piece: Pointer, age: float) -> float:
    """Return v h(v), the derivative of H in the log of the age."""
    return float(piece[WEIGHT] * (age / piece[ANCHOR]) ** piece[SHAPE])


@helper
def _within(piece: Pointer, age: float, width: float) -> float:
    """Return the cumulative hazard over an interval inside one piece."""
    if age == 0.0:
        return float(_density(piece, width) / piece[SHAPE])
    # Integrating back from the stop cannot overflow when the age is tiny.
    if piece[SHAPE] > 0.0:
        span = exponential_integral(-piece[SHAPE], math.log1p(width / age))
        return _density(piece, age + width) * span
    return _density(piece, age) * exponential_integral(piece[SHAPE], math.log1p(width / age))


def _set_coordinates(memory: Pointer, x: Pointer) -> None:
    log_rate = piece_at(memory, 0)[LOG_RATE]
    for j in range(int(memory[N_COORDINATES])):
        piece = piece_at(memory, j)
        piece[SHAPE], piece[LOG_RATE] = x[j], log_rate
        piece[WEIGHT] = piece[ANCHOR] * math.exp(log_rate)
        _, m0, m1, m2 = _moments(piece, j == 0, piece[SPAN])
        piece[MOMENTS], piece[MOMENTS + 1], piece[MOMENTS + 2] = m0, m1, m2
        log_rate += (x[j] - 1.0) * piece[SPAN]


def _log_hazard(memory: Pointer, age: float) -> float:
    piece = piece_at(memory, _locate(memory, age))
    trend = piece[SHAPE] - 1.0
    return float(piece[LOG_RATE] + (trend * math.log(age / piece[ANCHOR]) if trend else 0.0))


def _cumulative_hazard(memory: Pointer, age: float, width: float) -> float:
    total, piece, whole = 0.0, piece_at(memory, _locate(memory, age)), age == 0.0
    while width > piece[STOP] - age:
        total += piece[MOMENTS] if whole else _within(piece, age, piece[STOP] - age)
        age, width, whole = piece[STOP], width - (piece[STOP] - age), True
        piece = advanced(piece, N_FIELDS)
    return total + _within(piece, age, width)


def _inverse(memory: Pointer, age: float, amount: float) -> float:
    width, piece, whole = 0.0, piece_at(memory, _locate(memory, age)), age == 0.0
    while piece[STOP] < math.inf:
        rest = piece[MOMENTS] if whole else _within(piece, age, piece[STOP] - age)
        if amount <= rest:
            break
        age, width, whole = piece[STOP], width + (piece[STOP] - age), True
        amount, piece = amount - rest, advanced(piece, N_FIELDS)
    shape, density = piece[SHAPE], _density(piece, age)
    if width == 0.0 and shape > 0.0 and not density > 1e-100 * amount:
        return float(piece[ANCHOR] * (shape * amount / piece[WEIGHT]) ** (1.0 / shape) - age)
    return width + age * math.expm1(inverse_exponential_integral(shape, amount / density))


def _width_to_hazard(memory: Pointer, age: float, log_threshold: float) -> float:
    for j in range(_locate(memory, age), int(memory[N_COORDINATES])):
        piece = piece_at(memory, j)
        if piece[SHAPE] > 1.0:
            y = (log_threshold - piece[LOG_RATE]) / (piece[SHAPE] - 1.0)
            if piece[ANCHOR] * math.exp(y) <= piece[STOP]:
                return float(max(piece[ANCHOR] * math.exp(y) - age, 0.0))
    return math.inf


def _derivatives(memory: Pointer, age: float, out: Pointer) -> None:
    n, size, log_h = int(memory[N_COORDINATES]), vector_size(memory), advanced(out, LOG_H)
    for i in range(size):
        out[i] = 0.0
    at = NEARLY_NEW * piece_at(memory, 0)[ANCHOR] if age == 0.0 else age
    last, inverse = _locate(memory, at), 1.0 / at
    piece = piece_at(memory, last)
    y, trend = math.log(at / piece[ANCHOR]), piece[SHAPE] - 1.0
    density, m0, m1, m2 = _moments(piece, last == 0, y)
    hazard = density * inverse
    log_h[VALUE], log_h[by_age_and(last)] = piece[LOG_RATE] + trend * y, inverse
    log_h[BY_AGE], log_h[BY_AGE2] = trend * inverse, -trend * inverse**2
    out[BY_AGE], out[BY_AGE2] = hazard, hazard * trend * inverse
    # Beyond its piece, a shape moves log h by that piece's span. `later` is H beyond the piece.
    later = 0.0
    for j in range(last, -1, -1):
        if j < last:
            piece = piece_at(memory, j)
            y, m0, m1, m2 = piece[SPAN], piece[MOMENTS], piece[MOMENTS + 1], piece[MOMENTS + 2]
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
    knots : int or sequence of float, default=7
        The ages at which the shape changes, or how many to place at quantiles of the ages at
        failure. A third of these lie among the youngest ages, where the hazard bends most.

    See Also
    --------
    Piecewise : A hazard that is constant between knots.
    """

    intercepts = ("rate",)
    _callbacks = Callbacks(
        _set_coordinates,
        _log_hazard,
        _cumulative_hazard,
        _derivatives,
        _inverse,
        _width_to_hazard,
        fill_block,
    )

    def __init__(self, knots: int | Sequence[float] = 7) -> None:
        self.knots = knots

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

    def _ranks(self, count: int, n_ages: int) -> Ints:
        # The first piece spans many powers of ten, and a repair effect would absorb its misfit.
        n_young = count // 3
        even = super()._ranks(count - n_young, n_ages)
        below = n_ages / (len(even) + 1)
        young = np.geomspace(0.5 * min(math.sqrt(n_ages), below), below, n_young, endpoint=False)
        return np.concatenate([young.astype(np.int64) - 1, even])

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
        anchors, stops = [ages[0], *ages], [*ages, math.inf]
        for anchor, stop, span in zip(anchors, stops, self._spans(), strict=True):
            origin = math.log(anchor / ages[0])
            out += [stop, anchor, span, log_rate, origin] + [0.0] * (N_FIELDS - WEIGHT)
        return out

    def _spans(self) -> Sequence[float]:
        return [0.0, *(math.log(b / a) for a, b in itertools.pairwise(self._ages())), 0.0]
