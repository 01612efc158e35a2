"""A rough profile of the likelihood along one coordinate, written once for kernels and Python."""

from collections.abc import Callable
from typing import Any

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit._jit import kernel
from reliafit.inference.newton import Box, Iteration, Maximum, follow_ridge, maximum_by

MARGIN = 4.0  # A peak of the scan this far below the best is not refined.
HEIGHT, CONVERGED, POINT = range(3)  # These are the columns of a line, with a row for each node.
_NO_LINE = np.empty((0, POINT))


class Solver:
    """Newton's method on an objective, and scans by it. One kernel does both, to compile once."""

    def __init__(self, iterate: Iteration, *, compiled: bool) -> None:
        def run(
            problem: Any,
            x: Floats,
            free: Flags,
            box: Box,
            tolerance: float,
            max_iter: int,
            hessian: Floats,
            line: Floats,
            coordinate: int,
            best: int,
        ) -> tuple[float, int, bool]:
            if coordinate < 0:
                return iterate(problem, x, free, box, tolerance, max_iter, hessian)
            work = np.empty((len(x), len(x)))
            for direction in range(-1, 2, 2):
                last, k = best, best + direction
                while 0 <= k < len(line):
                    point, start = line[k, POINT:], line[last if line[last, CONVERGED] else best]
                    for i in range(len(x)):
                        point[i] = point[i] if i == coordinate else start[POINT + i]
                    if last == best and line[best, CONVERGED]:
                        change = point[coordinate] - x[coordinate]
                        follow_ridge(point, free, box, hessian, coordinate, change)
                    # Far below the best, rough heights and fewer nodes are enough.
                    below = min(line[best, HEIGHT] - line[last, HEIGHT], 1e3)
                    rough = max(tolerance, 0.5 * below) if line[best, CONVERGED] else tolerance
                    height, _, converged = iterate(problem, point, free, box, rough, max_iter, work)
                    line[k, HEIGHT], line[k, CONVERGED], last = height, converged, k
                    far = line[best, HEIGHT] - height > 8.0 * MARGIN
                    k += 2 * direction if far and 0 <= k + 2 * direction < len(line) else direction
            return 0.0, 0, True

        self._run: Callable[..., tuple[float, int, bool]] = kernel(run) if compiled else run

    def maximize(
        self, problem: Any, start: Floats, free: Flags, box: Box, tolerance: float, max_iter: int
    ) -> Maximum:
        """Run Newton's method on the free coordinates."""
        return maximum_by(self._iterate, problem, start, free, box, tolerance, max_iter)

    def _iterate(self, *arguments: Any) -> tuple[float, int, bool]:
        return self._run(*arguments, _NO_LINE, -1, -1)

    def scan(
        self,
        problem: Any,
        line: Floats,
        free: Flags,
        box: Box,
        hessian: Floats,
        coordinate: int,
        best: int,
    ) -> None:
        """Fill in a line outwards from its row `best`, whose `hessian` is given.

        A node that is skipped keeps its height.
        """
        x = line[best, POINT:]
        self._run(problem, x, free, box, 1.0, 30, hessian, line, coordinate, best)
