"""Newton's method in a box, written once for compiled and for plain Python objectives."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit._interrupts import check_interrupt
from reliafit._jit import allocating, helper, kernel


class Box(NamedTuple):
    """The region searched. `step` is the size of a large move in each coordinate."""

    lower: Floats
    upper: Floats
    step: Floats


class Maximum(NamedTuple):
    """Where a search ended."""

    value: float
    x: Floats
    hessian: Floats
    n_iter: int
    converged: bool


# objective(problem, x, free, gradient, hessian) returns the value and fills the derivatives in
# the free coordinates. It may overwrite a coordinate of x that it profiles out.
DerivativeFunction = Callable[[Any, Floats, Flags, Floats, Floats], float]
Iteration = Callable[[Any, Floats, Flags, Box, float, int, Floats], tuple[float, int, bool]]
Maximizer = Callable[[Any, Floats, Flags, Box, float, int], Maximum]


@helper
def _cholesky_solve(
    hessian: Floats, gradient: Floats, moving: Flags, ridge: Floats, factor: Floats, out: Floats
) -> bool:
    """Solve (diag(ridge) - H) out = gradient; false if that matrix is not positive."""
    n = len(gradient)
    for i in range(n):
        for j in range(i + 1):
            entry = -hessian[i, j] if moving[i] and moving[j] else 0.0
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = entry / factor[j, j]
                continue
            size = abs(hessian[i, i]) + 1e-100
            entry = entry + ridge[i] if moving[i] else size
            if not entry > 1e-13 * size:
                return False
            factor[i, i] = math.sqrt(entry)
        out[i] = gradient[i] if moving[i] else 0.0
        for k in range(i):
            out[i] -= factor[i, k] * out[k]
        out[i] /= factor[i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            out[i] -= factor[k, i] * out[k]
        out[i] /= factor[i, i]
    return True


@allocating
def _direction(
    x: Floats, free: Flags, box: Box, gradient: Floats, hessian: Floats, out: Floats
) -> float:
    """Fill `out` with an ascent step that stays off active bounds; return gradient . step."""
    n = len(x)
    moving, factor, ridge = np.empty(n, np.bool_), np.empty((n, n)), np.empty(n)
    steepness = 1.0
    for i in range(n):
        moving[i] = free[i] and not _blocked(x, box, i, gradient[i])
        if moving[i] and box.step[i] < math.inf:
            steepness += abs(gradient[i]) * box.step[i]
    # Where the objective is not concave, a ridge in units of large moves acts as a trust region.
    damping = 0.0
    while damping < 1e300:
        for i in range(n):
            ridge[i] = damping * steepness / box.step[i] ** 2
        if not _cholesky_solve(hessian, gradient, moving, ridge, factor, out):
            damping = max(4.0 * damping, 1e-6)
            continue
        gain, settled = 0.0, True
        for i in range(n):
            if moving[i] and _blocked(x, box, i, out[i]):
                moving[i], settled, damping = False, False, 0.0
            elif moving[i]:
                gain += gradient[i] * out[i]
        if settled:
            return gain
    return math.nan


@helper
def _blocked(x: Floats, box: Box, i: int, push: float) -> bool:
    return (push < 0.0 and x[i] <= box.lower[i]) or (push > 0.0 and x[i] >= box.upper[i])


@helper
def _longest_move(x: Floats, box: Box, step: Floats) -> float:
    """Return the largest share of `step` that is no large move and stays inside the box."""
    share = 1.0
    for i in range(len(x)):
        if step[i] != 0.0:
            room = box.upper[i] - x[i] if step[i] > 0.0 else x[i] - box.lower[i]
            large = max(box.step[i], 0.5 * abs(x[i]))
            share = min(share, min(room * (1.0 + 1e-12), large) / abs(step[i]))
    return share


@helper
def _move(x: Floats, box: Box, step: Floats, share: float, out: Floats) -> None:
    for i in range(len(x)):
        moved = min(max(x[i] + share * step[i], box.lower[i]), box.upper[i])
        out[i] = moved if step[i] != 0.0 else x[i]


@helper
def _copy(x: Floats, hessian: Floats, x_out: Floats, hessian_out: Floats) -> None:
    # Loops compile much faster than assignments to slices.
    for i in range(len(x)):
        x_out[i] = x[i]
        for j in range(len(x)):
            hessian_out[i, j] = hessian[i, j]


def _copy_in_python(x: Floats, hessian: Floats, x_out: Floats, hessian_out: Floats) -> None:
    x_out[:], hessian_out[:] = x, hessian


@allocating
def follow_ridge(x: Floats, free: Flags, box: Box, hessian: Floats, i: int, change: float) -> None:
    """Move the free coordinates of a maximum as its Hessian says they follow a change in x[i]."""
    gradient, step = np.empty(len(x)), np.zeros(len(x))
    for j in range(len(x)):
        gradient[j] = hessian[j, i] * change
    if _direction(x, free, box, gradient, hessian, step) < math.inf:
        _move(x, box, step, _longest_move(x, box, step), x)


@kernel
def _compiled_direction(
    x: Floats, free: Flags, box: Box, gradient: Floats, hessian: Floats, out: Floats
) -> float:
    return _direction(x, free, box, gradient, hessian, out)


def _direction_from_python(
    x: Floats, free: Flags, box: Box, gradient: Floats, hessian: Floats, out: Floats
) -> float:
    # A few coordinates do not repay the time to compile.
    direction = _compiled_direction if len(x) > 12 else _direction
    return direction(x, free, box, gradient, hessian, out)


def ascent(
    x: Floats, free: Flags, box: Box, gradient: Floats, hessian: Floats
) -> tuple[Floats, float]:
    """Return one safeguarded Newton step, and twice the gain that the full one promises."""
    step, moved = np.zeros(len(x)), np.empty(len(x))
    gain = _direction_from_python(x, free, box, gradient, hessian, step)
    _move(x, box, step, _longest_move(x, box, step), moved)
    return moved - x, gain


def newton_iteration(objective: DerivativeFunction, *, compiled: bool = False) -> Iteration:
    """Return Newton's method on an objective, as a function for Python or for kernels.

    It stops when a step promises less than half of `tolerance`, and takes that last step on trust.
    """
    direction, copy = (_direction, _copy) if compiled else (_direction_from_python, _copy_in_python)

    def iterate(
        problem: Any,
        x: Floats,
        free: Flags,
        box: Box,
        tolerance: float,
        max_iter: int,
        hessian: Floats,
    ) -> tuple[float, int, bool]:
        """Move `x` to the maximum and fill `hessian`; return the rest of a `Maximum`."""
        n = len(x)
        trial, step, gradient = np.empty(n), np.empty(n), np.empty(n)
        new_gradient, new_hessian = np.empty(n), np.empty((n, n))
        value = objective(problem, x, free, gradient, hessian)
        if not math.isfinite(value):
            return -math.inf, 0, False
        for iteration in range(1, max_iter + 1):
            gain = direction(x, free, box, gradient, hessian, step)
            if not gain < math.inf:
                return value, iteration, False
            share = _longest_move(x, box, step)
            if gain < tolerance:
                if share == 1.0:
                    _move(x, box, step, share, x)
                    value += 0.5 * gain
                return value, iteration, True
            rounding = 1e-13 * (1.0 + abs(value))
            while True:
                check_interrupt()
                _move(x, box, step, share, trial)
                new_value = objective(problem, trial, free, new_gradient, new_hessian)
                if value + 1e-4 * share * gain - rounding <= new_value < math.inf:
                    break
                share *= 0.3
                if share * gain < rounding:  # Rounding would hide any further ascent.
                    return value, iteration, math.isfinite(new_value)
            value = new_value
            copy(trial, new_hessian, x, hessian)
            gradient, new_gradient = new_gradient, gradient
        return value, max_iter, False

    return iterate


def maximum_by(
    iterate: Iteration,
    problem: Any,
    start: Floats,
    free: Flags,
    box: Box,
    tolerance: float,
    max_iter: int,
) -> Maximum:
    """Return the maximum that an iteration reaches from a start."""
    x, hessian = start.copy(), np.empty((len(start), len(start)))
    value, n_iter, converged = iterate(problem, x, free, box, tolerance, max_iter, hessian)
    return Maximum(value, x, hessian, n_iter, converged)


def maximizer(objective: DerivativeFunction) -> Maximizer:
    """Return a function (problem, start, free, box, tolerance, max_iter) that finds a maximum."""
    return functools.partial(maximum_by, newton_iteration(objective))
