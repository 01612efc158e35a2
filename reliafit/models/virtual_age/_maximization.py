"""Picks the searches that suit a model's baseline, its penalties and the size of its fleet."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from reliafit._arrays import Floats
from reliafit.inference.estimate import Estimate
from reliafit.inference.newton import Maximum
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.penalized import (
    choose_strengths,
    first_strengths,
    penalty_root,
    performance_iteration,
    with_penalty,
)
from reliafit.models.virtual_age._ages import STEADY
from reliafit.models.virtual_age._causes import AnyLikelihood
from reliafit.models.virtual_age._likelihood import Likelihood
from reliafit.models.virtual_age._nonsmooth import CornerSearch, JumpSearch
from reliafit.models.virtual_age._search import (
    LARGE_FLEET,
    Grids,
    Search,
    find_maximum,
    maxima_of_samples,
)
from reliafit.models.virtual_age._structure import Structure

_SAMPLE_FAILURES = 5000
# In squared standard errors. Among corners, so short a step misses the top by a few hundredths.
_TRUSTED_STEP = 0.15


@dataclass
class Maximization:
    """A fleet's likelihood, and the way to its highest maximum.

    `of_sample(k)` is the likelihood of every k-th system, `effects` lists the free values of the
    repair and PM effects, and `grids` has the coordinates to scan. Under a frailty, a search may
    leave each system's `cumulative` intensity at the estimate, which spares a pass.
    """

    likelihood: AnyLikelihood
    of_sample: Callable[[int], AnyLikelihood]
    n_systems: int
    space: ParameterSpace
    structure: Structure
    effects: list[int]
    grids: Grids
    cumulative: Floats | None = None

    def estimate(self, near: Floats | None, strengths: Floats | None) -> Estimate:
        """Return the estimate, starting from `near` and under `strengths` if these are given."""
        space = self.space
        if any(transform.penalties for transform in space.transforms):
            return self._penalized(near, strengths)
        found, unimodal = self._find_maximum(np.empty((0, len(space.names))), near)
        estimate = space.estimate(self._with_curvature(self.likelihood, found))
        estimate.unimodal = unimodal
        return estimate

    def _penalized(self, near: Floats | None, given: Floats | None) -> Estimate:
        space, unimodal = self.space, True
        last: Maximum | None = None

        def search(root: Floats, start: Floats | None) -> Maximum:
            nonlocal last, unimodal
            if start is not None:
                last = self._search(self.likelihood.penalized(root)).maximize(start)
            elif last is None or not (unimodal and self._is_large):
                last, unimodal = self._find_maximum(root, near)
            return last

        strengths, found = self._from_samples(near, given) or choose_strengths(space, search, given)
        likelihood = self.likelihood.penalized(penalty_root(space, strengths))
        found = self._with_curvature(likelihood, found)
        estimate = with_penalty(space.estimate(found), space, found, strengths)
        estimate.unimodal = unimodal
        return estimate

    def _from_samples(
        self, start: Floats | None, given: Floats | None
    ) -> tuple[Floats, Maximum] | None:
        """Return the strengths and the maximum of a large fleet, if it clearly has only one.

        Ever larger samples lead to it. A penalty is too slight to make another peak the highest.
        """
        space, (n_systems, n_failures), stages = self.space, self._size, []
        if not (self._is_large and self.structure.baseline.continuous):
            return None
        strengths = first_strengths(space) if given is None else given
        if start is None:
            search_for = partial(self._search_of_sample, penalty_root(space, strengths))
            pilot = next(maxima_of_samples(search_for, self._size, space.start, self.grids), None)
            if pilot is None:
                return None
            start, stride = pilot.x, min(n_failures // _SAMPLE_FAILURES, n_systems // 20)
            stages = [(stride, 2.0)] * (stride >= 4)
            # One step on each of these samples spares a pass over the next.
            stages += [(larger, np.inf) for larger in (16, 3) if stride >= 3 * larger]
        for stride, tolerance in [*stages, (1, _TRUSTED_STEP)]:
            evaluate = self._part(stride).across_corners().evaluate
            reached = performance_iteration(
                space, evaluate, start, strengths, given is None, tolerance
            )
            if reached is not None:
                strengths, start = reached[0], reached[1].x
        if reached and self.structure.frailty and isinstance(self.likelihood, Likelihood):
            self.cumulative = self.likelihood.cumulative_after_step(reached[1])
        return reached

    def _find_maximum(self, root: Floats, near: Floats | None) -> tuple[Maximum, bool]:
        search_for = partial(self._search_of_sample, root)
        return find_maximum(search_for, self._size, self.space, self.grids, near)

    def _with_curvature(self, likelihood: AnyLikelihood, found: Maximum) -> Maximum:
        search, structure = self._search(likelihood), self.structure
        if not isinstance(search, CornerSearch):
            return found
        # Among many failures, the corners add up to what `across_corners` expects of them.
        steady = all(effect.growth == STEADY for effect in structure.maintenance.effects)
        expected = steady and structure.baseline.continuous and self._is_large
        return found if expected else search.with_curvature(found)

    def _search(self, likelihood: AnyLikelihood) -> Search:
        space, baseline = self.space, self.structure.baseline
        if baseline.differentiable or not self.effects:
            return Search(likelihood, space.free, space.box)
        kind = CornerSearch if baseline.continuous else JumpSearch
        return kind(likelihood.across_corners(), space.free, space.box, self.effects)

    def _search_of_sample(self, root: Floats, stride: int) -> Search:
        return self._search(self._part(stride).penalized(root) if len(root) else self._part(stride))

    def _part(self, stride: int) -> AnyLikelihood:
        return self.likelihood if stride == 1 else self.of_sample(stride)

    @property
    def _is_large(self) -> bool:
        return self.likelihood.n_failures > LARGE_FLEET

    @property
    def _size(self) -> tuple[int, int]:
        """The numbers of systems that may be sampled, and of failures."""
        # A sample of the systems cannot lead to the maximum of a likelihood with jumps.
        return self.n_systems * self.structure.baseline.continuous, int(self.likelihood.n_failures)
