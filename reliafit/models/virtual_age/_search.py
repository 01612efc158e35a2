"""Finds the highest of the likelihood's maxima.

Small samples often have several in rho, some on a bound or in a narrow peak beside one. So each
rho is scanned over a grid that is dense at both ends, and Newton's method starts from every peak.
A large fleet is scanned through a sample of its systems, for as long as that gives a clear answer.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit.inference.newton import Box, Maximum
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.virtual_age._causes import AnyLikelihood

RHO_GRID = (0.0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999, 1.0)
LARGE_FLEET = 20_000  # failures
_SAMPLE_FAILURES = 1000
_MARGIN = 4.0  # A peak of the scan this far below the best is not refined.
_MOST_CORNERS = 27
_NEAR = 10.0  # This distance is in squared standard errors.

Grids = Mapping[int, Sequence[float]]


class Search:
    """Searches and scans of one likelihood, which is `ambiguous` if it may have several peaks."""

    def __init__(self, likelihood: AnyLikelihood, free: Flags, box: Box) -> None:
        self.likelihood, self.free, self.box = likelihood, free, box
        self.ambiguous = False

    def maximize(self, start: Floats, tolerance: float = 1e-12) -> Maximum:
        """Return the local maximum that is reached from a start."""
        # The Hessian is taken one step before the end; in a large fleet it changes far less.
        tolerance = 1e-8 if self.likelihood.n_failures > LARGE_FLEET else tolerance
        return self.newton(start, self.free, tolerance, 200)

    def newton(self, start: Floats, free: Flags, tolerance: float, max_iter: int) -> Maximum:
        """Run Newton's method on some of the coordinates."""
        return self.likelihood.maximize(start, free, self.box, tolerance, max_iter)

    def scan(self, best: Maximum, coordinate: int, grid: Sequence[float]) -> Maximum:
        """Profile one coordinate roughly, outwards from the best point, and refine its peaks."""
        others = self.free.copy()
        others[coordinate] = False
        at = float(best.x[coordinate])
        near = 0.03 * min(abs(at), grid[-1] - at)  # A closer node would find the best again.
        sides = []
        for side in ([v for v in grid if v < at - near][::-1], [v for v in grid if v > at + near]):
            found, k = [best], 0
            while k < len(side):
                start = (found[-1] if found[-1].converged else best).x.copy()
                start[coordinate] = side[k]
                # Far below the best, rough heights and fewer nodes are enough.
                below = min(best.value - found[-1].value, 1e3) if best.converged else 0.0
                tolerance = max(1.0, 0.5 * below)
                found.append(self.newton(start, others, tolerance, 30))
                far = best.value - found[-1].value > 8.0 * _MARGIN
                k += 2 if far and k + 2 < len(side) else 1
            sides.append(found[1:])
        line = [*sides[0][::-1], best, *sides[1]]
        heights = [-math.inf, *(point.value for point in line), -math.inf]
        self.ambiguous |= best.value - min(heights[1:-1]) < 5.0 * _MARGIN
        maxima = [best]
        for k, point in enumerate(line):
            below = best.value - point.value
            is_peak = heights[k] <= point.value >= heights[k + 2]
            self.ambiguous |= point is not best and is_peak and below < 3.0 * _MARGIN
            # A peak can hide between two nodes where the profile is nearly flat.
            if point is not best and below < (_MARGIN if is_peak else 0.5):
                maxima.append(self.maximize(point.x))
        return _highest(maxima)

    def explore(self, start: Floats, grids: Grids) -> Maximum:
        """Return the highest maximum that scans over the grids find."""
        best = self.maximize(start)
        waiting = list(grids)
        for _ in range(4 * len(grids)):
            if not waiting:
                break
            coordinate = waiting.pop(0)
            found = self.scan(best, coordinate, grids[coordinate])
            if found.value > best.value + 1e-6:
                waiting = [other for other in grids if other != coordinate]
            best = found
        if len(grids) > 1 and self.ambiguous:
            best = _highest([best, *map(self.maximize, _corners(start, grids))])
        return best


def _highest(found: Sequence[Maximum]) -> Maximum:
    """Return the first of the highest maxima, so that rounding does not decide between twins."""
    best = found[0]
    for other in found[1:]:
        if other.value > best.value + (1e-9 if best.converged else -1e-9):
            best = other
    return best


def _corners(start: Floats, grids: Grids) -> list[Floats]:
    """Return starts that move several coordinates at once, which scans along one can miss."""
    choices = [(grid[0], grid[len(grid) // 2], grid[-2]) for grid in grids.values()]
    if 3 ** len(choices) <= _MOST_CORNERS:
        corners = np.array(list(itertools.product(*choices)))
    else:
        rng = np.random.default_rng(0)
        corners = np.column_stack([rng.choice(values, _MOST_CORNERS) for values in choices])
    starts = np.tile(start, (len(corners), 1))
    starts[:, list(grids)] = corners
    return list(starts)


def find_maximum(
    search_for: Callable[[int], Search],
    size: tuple[int, int],
    space: ParameterSpace,
    grids: Grids,
    near: Floats | None,
) -> tuple[Maximum, bool]:
    """Return the highest maximum, and whether it is clearly the only one.

    `search_for(k)` gives the search on every k-th system, `size` the numbers of systems and
    failures, and `grids` the values to scan for each coordinate that can have several maxima.
    There is no scan if Newton's method from `near` ends close to it.
    """
    whole, free = search_for(1), space.free
    if near is not None:
        found = whole.maximize(near, 1e-8)
        index = free.nonzero()[0]
        moved = (found.x - near)[index]
        distance = -moved.dot(found.hessian[index[:, None], index].dot(moved))
        if found.converged and distance < _NEAR + 2 * len(moved):
            return found, True
    stride = min(size[1] // _SAMPLE_FAILURES, size[0] // 8)
    while stride >= 3:
        sample = search_for(stride)
        found = sample.explore(space.start, grids)
        if found.converged and not sample.ambiguous:
            found = whole.maximize(found.x)
            if found.converged:
                return found, True
        stride //= 8
    found = whole.explore(space.start, grids)
    return found, found.converged and not whole.ambiguous
