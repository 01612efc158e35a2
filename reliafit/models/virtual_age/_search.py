"""Finds the highest of the likelihood's maxima.

Small samples often have several in rho, some on a bound or in a narrow peak beside one. So each
rho is scanned over a grid that is dense at both ends, and Newton's method starts from every peak.
A large fleet is scanned through a sample of its systems, for as long as that gives a clear answer.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit.inference.newton import Box, Maximum
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.virtual_age._causes import AnyLikelihood
from reliafit.models.virtual_age._scan import HEIGHT, MARGIN, POINT

RHO_GRID = (0.0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999, 1.0)
LARGE_FLEET = 20_000  # failures
_SAMPLE_FAILURES, _STAGE = 1000, 16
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
        # The Hessian is taken one step before the end; with more failures it changes less.
        n_failures = self.likelihood.n_failures
        tolerance = max(tolerance, n_failures * (5e-9 if n_failures > LARGE_FLEET else 1e-12))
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
        lower = [node for node in grid if node < at - near]
        nodes = [*lower, at, *(node for node in grid if node > at + near)]
        line = np.empty((len(nodes), POINT + len(others)))
        line[:, HEIGHT] = math.nan
        line[len(lower)] = best.value, best.converged, *best.x.tolist()
        line[:, POINT + coordinate] = nodes
        self.likelihood.scan(line, others, self.box, best.hessian, coordinate, len(lower))
        visited = [(k, v) for k, v in enumerate(line[:, HEIGHT].tolist()) if not math.isnan(v)]
        heights = [-math.inf, *(height for _, height in visited), -math.inf]
        self.ambiguous |= best.value - min(heights[1:-1]) < 5.0 * MARGIN
        maxima = [best]
        for k, (row, height) in enumerate(visited):
            below, is_peak = best.value - height, heights[k] <= height >= heights[k + 2]
            self.ambiguous |= row != len(lower) and is_peak and below < 3.0 * MARGIN
            # A peak can hide between two nodes where the profile is nearly flat.
            if row != len(lower) and below < (MARGIN if is_peak else 0.5):
                maxima.append(self.maximize(line[row, POINT:]))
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


def maxima_of_samples(
    search_for: Callable[[int], Search], size: tuple[int, int], start: Floats, grids: Grids
) -> Iterator[Maximum]:
    """Yield the maximum of each of ever larger samples that clearly has only one."""
    stride = min(size[1] // _SAMPLE_FAILURES, size[0] // 8)
    while stride >= 3:
        sample = search_for(stride)
        found = sample.explore(start, grids)
        if found.converged and not sample.ambiguous:
            yield found
        stride //= 8


def maximum_near(search: Search, near: Floats) -> Maximum | None:
    """Return the maximum that Newton's method reaches from a point, if it lies close to it."""
    found, index = search.maximize(near, 1e-4), search.free.nonzero()[0]
    moved = (found.x - near).take(index)
    distance = -moved.dot(found.hessian.take(index, 0).take(index, 1).dot(moved))
    return found if found.converged and distance < _NEAR + 2 * len(moved) else None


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
    whole = search_for(1)
    if near is not None and (found := maximum_near(whole, near)) is not None:
        return found, True
    for pilot in maxima_of_samples(search_for, size, space.start, grids):
        start = pilot.x
        if min(size[1] // _SAMPLE_FAILURES, size[0]) >= _STAGE**2:
            # A sample of the size between spares a pass or two over the whole fleet.
            closer = search_for(_STAGE).maximize(start, 1.0)
            start = closer.x if closer.converged else start
        found = whole.maximize(start)
        if found.converged:
            return found, True
    found = whole.explore(space.start, grids)
    return found, found.converged and not whole.ambiguous
