"""The joint likelihood of the times and the causes, from each cause's own."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from reliafit._arrays import Flags, Floats, Ints
from reliafit.inference.gamma_frailty import gamma_marginal
from reliafit.inference.newton import Box, Maximum, newton_iteration
from reliafit.inference.penalized import penalize
from reliafit.models.virtual_age._likelihood import Likelihood, SystemSums
from reliafit.models.virtual_age._scan import Solver


@dataclass(frozen=True)
class CausesLikelihood:
    """Does as a `Likelihood` for several causes, which may share a frailty.

    The parts have no frailty and no penalty. `places` has the positions of each one's coordinates,
    `variance` that of the frailty's variance or -1, and `counts` each system's failures.
    """

    parts: list[Likelihood]
    places: list[Ints]
    variance: int
    counts: Ints
    root: Floats

    @property
    def n_failures(self) -> float:
        """The number of failures of all causes."""
        return float(self.counts.sum())

    def penalized(self, root: Floats) -> Self:
        """Return the likelihood less half the sum of squares of ``root @ x``."""
        return replace(self, root=root)

    def across_corners(self) -> Self:
        """Return the likelihood whose Hessian allows for the corners of the hazards."""
        return replace(self, parts=[part.across_corners() for part in self.parts])

    def system_sums(self, x: Floats, free: Flags, groups: Ints | None = None) -> SystemSums:
        """Return the two parts of the log-likelihood at a frailty of 1, by system or group."""
        n = len(self.counts) if groups is None else len(groups) - 1
        values, gradients = np.zeros((2, n)), np.zeros((2, n, len(x)))
        for part, place in zip(self.parts, self.places, strict=True):
            sums = part.system_sums(x[place], free[place], groups)
            values += sums[:2]
            gradients[:, :, place] += sums[2:]
        return SystemSums(values[0], values[1], gradients[0], gradients[1])

    def _add_parts(
        self, parts: list[Likelihood], x: Floats, free: Flags, gradient: Floats, hessian: Floats
    ) -> float:
        value, gradient[:], hessian[:] = 0.0, 0.0, 0.0
        for part, place in zip(parts, self.places, strict=True):
            own, first, second = x[place], np.empty(len(place)), np.empty((len(place),) * 2)
            value += part.evaluate(own, free[place], first, second)
            x[place[0]] = own[0]
            gradient[place] += first
            hessian[np.ix_(place, place)] += second
        return value

    def weighted_hessian(
        self, x: Floats, free: Flags, groups: Ints, of_t: Floats, of_s: Floats
    ) -> Floats:
        """Return the Hessian of a weighted sum of the groups' T, less one of their S."""
        as_given, hessian = free.copy(), np.empty((len(x),) * 2)
        as_given[self._intercepts()] = False
        parts = [part.weighted(of_s, of_t, groups) for part in self.parts]
        self._add_parts(parts, x.copy(), as_given, np.empty(len(x)), hessian)
        return hessian

    def _intercepts(self) -> list[int]:
        return [place[0] for place in self.places]

    def evaluate(self, x: Floats, free: Flags, gradient: Floats, hessian: Floats) -> float:
        """Return the value and fill in the derivatives; free intercepts may be profiled out."""
        if self.variance < 0:
            value = self._add_parts(self.parts, x, free, gradient, hessian)
        else:
            value = self._with_frailty(x, free, gradient, hessian)
        value -= penalize(self.root, x, gradient, hessian)
        return value if np.isfinite(hessian[free][:, free]).all() else -math.inf

    def _with_frailty(self, x: Floats, free: Flags, gradient: Floats, hessian: Floats) -> float:
        v, as_given, wanted = self.variance, free.copy(), free.copy()
        as_given[self._intercepts()], wanted[self._intercepts()] = False, True
        t, s, _, s_gradient = self.system_sums(x, wanted)
        frailty = gamma_marginal(self.counts, s, x[v])
        # The derivatives are those at the posterior mean frailties, plus terms of their variance.
        weighted = [part.weighted(frailty.mean) for part in self.parts]
        self._add_parts(weighted, x, as_given, gradient, hessian)
        hessian += (s_gradient.T * frailty.variance) @ s_gradient
        hessian[v] = hessian[:, v] = frailty.d_v_s @ s_gradient
        gradient[v], hessian[v, v] = frailty.d_v.sum(), frailty.d_v_v.sum()
        return float(t.sum() + frailty.value.sum())

    def move_intercepts(self, start: Floats, free: Flags) -> None:
        """Move intercepts that are far off to their best values without a frailty."""
        if self.variance >= 0:
            moved, only = start.copy(), np.zeros_like(free)
            only[self._intercepts()] = free[self._intercepts()]
            self._add_parts(self.parts, moved, only, moved.copy(), np.empty((len(start),) * 2))
            start[:] = np.where(np.abs(moved - start) > 0.5, moved, start)

    @np.errstate(all="ignore")  # The line search steps back from overflow.
    def maximize(
        self, start: Floats, free: Flags, box: Box, tolerance: float, max_iter: int
    ) -> Maximum:
        """Run Newton's method on the free coordinates."""
        return _SOLVER.maximize(self, start, free, box, tolerance, max_iter)

    @np.errstate(all="ignore")
    def scan(
        self, line: Floats, free: Flags, box: Box, hessian: Floats, coordinate: int, best: int
    ) -> None:
        """Profile one coordinate roughly, as `Solver.scan` does."""
        _SOLVER.scan(self, line, free, box, hessian, coordinate, best)


_newton = newton_iteration(CausesLikelihood.evaluate)


def _iterate(likelihood: CausesLikelihood, x: Floats, free: Flags, *rest: Any) -> Any:
    likelihood.move_intercepts(x, free)
    return _newton(likelihood, x, free, *rest)


_SOLVER = Solver(_iterate, compiled=False)

AnyLikelihood = Likelihood | CausesLikelihood
