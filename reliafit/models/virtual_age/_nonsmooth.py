"""Searches for baselines with knots, whose likelihood is not smooth in the effects.

Whenever an effect carries a failure's virtual age across a knot, the likelihood has a corner
(for a spline) or a jump (for a piecewise hazard). In the other coordinates it stays smooth, so
they are profiled out by Newton's method.
"""

import itertools
import math

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from reliafit._arrays import Flags, Floats
from reliafit.inference.newton import Box, Maximum
from reliafit.models.virtual_age._causes import AnyLikelihood
from reliafit.models.virtual_age._search import LARGE_FLEET, Grids, Search

_DROP = 2.0  # A 95% interval ends about this far below the maximum.


class CornerSearch(Search):
    """The search for a continuous hazard with corners. `effects` lists their free values."""

    def __init__(
        self, likelihood: AnyLikelihood, free: Flags, box: Box, effects: list[int]
    ) -> None:
        super().__init__(likelihood, free, box)
        self.effects, self.smooth = effects, free.copy()
        self.smooth[effects] = False

    def profile(self, start: Floats, tolerance: float = 1e-8) -> Maximum:
        """Return the maximum with the effects as they are at the start."""
        inside = np.clip(start, self.box.lower, self.box.upper)
        start = np.where(self.free, inside, start)
        return self.newton(start, self.smooth, tolerance, 100)

    def maximize(self, start: Floats, tolerance: float = 1e-12) -> Maximum:
        """Alternate Newton's method, which can stall at a corner, with the smooth profile."""
        value = -math.inf
        if self.likelihood.n_failures > LARGE_FLEET:
            # Among so many failures the corners are too slight to stall a search to within 0.01.
            found = self.newton(start, self.free, 2e-2, 10)
            if found.converged:
                return found
            start = found.x
        for _ in range(20):
            # Corners keep the gradient from vanishing, so a tight tolerance would never be met.
            rough = self.newton(start, self.free, 1e-3, 10)
            found = self.profile(rough.x)
            if rough.converged or not found.value > value + 1e-4:
                return found
            start, value = found.x, found.value
        return found._replace(converged=False)

    def with_curvature(self, found: Maximum) -> Maximum:
        """Return the maximum with a Hessian that is measured across the corners and jumps.

        The Hessian at a point misses them all. So the profile likelihood of the effects is
        examined over about the width of a confidence interval.
        """
        x, box, smooth = found.x, self.box, self.smooth.nonzero()[0].tolist()
        effects = [i for i in self.effects if box.lower[i] < x[i] < box.upper[i]]
        if not effects or not math.isfinite(found.value):
            return found
        information, response = self._profile_information(found, effects)
        hessian, own = found.hessian.copy(), found.hessian[np.ix_(smooth, smooth)]
        hessian[np.ix_(effects, smooth)] = -response @ own
        hessian[np.ix_(smooth, effects)] = -own @ response.T
        hessian[np.ix_(effects, effects)] = response @ own @ response.T - information
        return found._replace(hessian=hessian)

    def _profile_information(self, found: Maximum, effects: list[int]) -> tuple[Floats, Floats]:
        """Return the information on the effects, and how the smooth coordinates follow each."""
        x = found.x
        sides = [[self._side(found, i, sign) for sign in (-1.0, 1.0)] for i in effects]
        moves = np.array([[side.x - x for side in pair] for pair in sides])
        drops = np.array([[found.value - side.value for side in pair] for pair in sides])
        steps = np.array([moves[k, :, i] for k, i in enumerate(effects)])
        # This parabola falls as far over the two steps together as the profile does.
        size = np.sqrt(2.0 * np.maximum(drops, 0.0)).sum(axis=1) / np.abs(steps).sum(axis=1)
        correlation = np.eye(len(effects))
        for a, b in itertools.combinations(range(len(effects)), 2):
            mixed = sum(
                (2.0 * (i == j) - 1.0) * self.profile(x + moves[a, i] + moves[b, j]).value
                for i, j in itertools.product(range(2), repeat=2)
            )
            area = np.ptp(steps[a]) * np.ptp(steps[b]) * size[a] * size[b]
            correlation[a, b] = correlation[b, a] = -mixed / area if area > 0.0 else 0.0
        values, vectors = np.linalg.eigh(np.nan_to_num(correlation, posinf=0.0, neginf=0.0))
        information = (vectors * np.maximum(values, 0.02)) @ vectors.T * np.outer(size, size)
        response = (moves[:, 1] - moves[:, 0])[:, self.smooth] / np.ptp(steps, axis=1)[:, None]
        return information, response

    def _side(self, found: Maximum, i: int, sign: float) -> Maximum:
        """Return a point of the profile that is about `_DROP` below the maximum, or the bound."""
        point, step = found, 2.0 / math.sqrt(max(abs(found.hessian[i, i]), 1e3))
        for _ in range(20):
            start = point.x.copy()
            start[i] = found.x[i] + sign * step
            trial = self.profile(start, 1e-2)
            if not math.isfinite(trial.value) and point is not found:
                break
            point, drop = trial, found.value - trial.value
            if drop > 0.75 * _DROP or point.x[i] != start[i]:
                break
            step *= math.sqrt(_DROP / max(drop, _DROP / 16.0))
        return point


class JumpSearch(CornerSearch):
    """The search for a hazard with jumps, where derivatives in the effects mean nothing."""

    def maximize(self, start: Floats, tolerance: float = 1e-12) -> Maximum:
        """Return the profile at the start, since only `explore` can move the effects."""
        return self.profile(start, 1e-10)

    def explore(self, start: Floats, grids: Grids) -> Maximum:
        """Maximise the profile likelihood of the effects."""
        self.ambiguous = True
        return self.maximize(max(self._evolve(start), key=lambda point: point.value).x)

    def _evolve(self, start: Floats) -> list[Maximum]:
        """Return every point of the profile that differential evolution visits."""
        effects, visited = self.effects, [best := self.profile(start)]

        def loss(values: Floats) -> float:
            nonlocal best
            point = best.x.copy()
            point[effects] = values
            visited.append(found := self.profile(point, 1e-2))
            best = found if found.value > best.value else best
            return min(-found.value, 1e100)

        # The seeds are fixed, so that a fit gives the same result on every call.
        shares = qmc.LatinHypercube(len(effects), seed=0).random(12 + 10 * len(effects))
        rhos, log_ratios = np.clip(1.1 * shares - 0.05, 0.0, 1.0), 4.0 * (shares - 0.5) ** 3
        optimize.differential_evolution(
            loss,
            optimize.Bounds(self.box.lower[effects], self.box.upper[effects]),
            strategy="randtobest1bin",
            maxiter=40 * len(effects),
            tol=0.0,
            atol=0.3,
            recombination=0.9,
            seed=0,
            polish=False,
            init=np.where(self.box.upper[effects] == 1.0, rhos, log_ratios),
        )
        return visited

    def _profile_information(self, found: Maximum, effects: list[int]) -> tuple[Floats, Floats]:
        """Fit a quadratic whose contour encloses all high points, even along a narrow ridge."""
        depth = 2.0 * _DROP
        high = [p.x - found.x for p in self._evolve(found.x) if p.value > found.value - depth]
        moves = np.reshape(high, (-1, len(found.x)))
        own = moves[:, effects]
        if len(own) < 3 * len(effects) or np.linalg.matrix_rank(own) < len(effects):
            return super()._profile_information(found, effects)
        shape = np.linalg.pinv(own.T @ own)
        farthest = ((own @ shape) * own).sum(axis=1).max()
        return shape * 2.0 * depth / farthest, shape @ own.T @ moves[:, self.smooth]
