"""The hazard that is constant between knots. Its coordinates are the logs of the rates."""

import math
from collections.abc import Mapping, Sequence

from reliafit._jit import inline
from reliafit._parameter import Parameter
from reliafit.baselines._callbacks import CONSTANTS, N_COORDINATES, Callbacks, Pointer, advanced
from reliafit.baselines._coordinate import NO_INTERCEPT, Coordinate
from reliafit.baselines._knots import WithKnots
from reliafit.baselines.base import Pairs
from reliafit.baselines.derivatives import BY_AGE, LOG_H, VALUE, by_age_and, by_coordinate, by_pair

_STOP, _REFERENCE, _RATE, _LOG_RATE, _N_FIELDS = range(5)


@inline
def _piece(memory: Pointer, j: int) -> Pointer:
    return advanced(memory, CONSTANTS + j * _N_FIELDS)


@inline
def _locate(memory: Pointer, age: float) -> int:
    j = 0
    while age > _piece(memory, j)[_STOP]:
        j += 1
    return j


def _set_coordinates(memory: Pointer, x: Pointer) -> None:
    for j in range(int(memory[N_COORDINATES])):
        piece = _piece(memory, j)
        piece[_RATE] = piece[_REFERENCE] * math.exp(x[j])
        piece[_LOG_RATE] = math.log(piece[_RATE])


def _log_hazard(memory: Pointer, age: float) -> float:
    return float(_piece(memory, _locate(memory, age))[_LOG_RATE])


def _cumulative_hazard(memory: Pointer, age: float, width: float) -> float:
    total, piece = 0.0, _piece(memory, _locate(memory, age))
    while width > piece[_STOP] - age:
        total += piece[_RATE] * (piece[_STOP] - age)
        age, width, piece = piece[_STOP], width - (piece[_STOP] - age), advanced(piece, _N_FIELDS)
    return float(total + piece[_RATE] * width)


def _inverse(memory: Pointer, age: float, amount: float) -> float:
    width, piece = 0.0, _piece(memory, _locate(memory, age))
    while amount > piece[_RATE] * (piece[_STOP] - age) and piece[_STOP] < math.inf:
        amount -= piece[_RATE] * (piece[_STOP] - age)
        age, width, piece = piece[_STOP], width + (piece[_STOP] - age), advanced(piece, _N_FIELDS)
    return float(width + amount / piece[_RATE])


def _width_to_hazard(memory: Pointer, age: float, log_threshold: float) -> float:
    for j in range(_locate(memory, age) + 1, int(memory[N_COORDINATES])):
        if _piece(memory, j)[_LOG_RATE] >= log_threshold:
            return float(_piece(memory, j - 1)[_STOP] - age)
    return math.inf


def _derivatives(memory: Pointer, age: float, out: Pointer) -> None:
    n, last, start = int(memory[N_COORDINATES]), _locate(memory, age), 0.0
    for i in range(by_pair(n, n)):
        out[i] = 0.0
    for j in range(last + 1):
        piece = _piece(memory, j)
        amount = piece[_RATE] * (min(age, piece[_STOP]) - start)
        out[VALUE] += amount
        out[by_coordinate(j)] = out[by_pair(n, j)] = amount
        start = piece[_STOP]
    out[BY_AGE] = out[by_age_and(last)] = _piece(memory, last)[_RATE]
    out[LOG_H + VALUE], out[LOG_H + by_coordinate(last)] = _piece(memory, last)[_LOG_RATE], 1.0


class Piecewise(WithKnots):
    """A hazard that is constant between knots.

    The parameters are ``rate_0`` up to the first knot, ``rate_1`` up to the second, and so on. A
    fit penalises the differences of their logs, with a strength that is chosen from the data.

    Parameters
    ----------
    knots : int or sequence of float, default=5
        The ages at which the hazard steps, or how many to place at quantiles of the ages at
        failure.

    See Also
    --------
    Spline : A flexible hazard without jumps, which suits imperfect repair better.
    """

    allows_failure_when_new = True
    continuous = False
    _callbacks = Callbacks(
        _set_coordinates, _log_hazard, _cumulative_hazard, _derivatives, _inverse, _width_to_hazard
    )

    @property
    def intercepts(self) -> tuple[str, ...]:
        """All the rates."""
        return tuple(f"rate_{j}" for j in range(self._n_pieces()))

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        """List the rate in each piece."""
        return [Parameter(name, start=1.0 / unit) for name in self.intercepts]

    def limit(self, params: Mapping[str, float]) -> float:
        """Return the last rate."""
        return params[self.intercepts[-1]]

    def _coordinates(self, unit: float) -> list[Coordinate]:
        rates = (Coordinate(name, 0.0, -40.0, 40.0, 2.0, 1.0 / unit) for name in self.intercepts)
        return [NO_INTERCEPT, *rates]

    def _constants(self, coordinates: Sequence[Coordinate]) -> list[float]:
        reference = coordinates[1].reference
        return [v for stop in (*self._ages(), math.inf) for v in (stop, reference, 0.0, 0.0)]

    def _pairs(self, n_coordinates: int) -> Pairs:
        return tuple((j, j) for j in range(n_coordinates))
