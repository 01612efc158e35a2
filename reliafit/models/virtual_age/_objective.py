"""The likelihood of a virtual age model, and its maximum."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit.baselines import get_baseline
from reliafit.baselines.transform import BaselineTransform
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.newton import Maximum
from reliafit.inference.objective import Derivatives, Objective
from reliafit.inference.parameters import ParameterSpace, checked_values
from reliafit.inference.penalized import choose_strengths, penalty_root, with_penalty
from reliafit.models.virtual_age._likelihood import log_likelihood, sums_by_system
from reliafit.models.virtual_age._nonsmooth import CornerSearch, JumpSearch
from reliafit.models.virtual_age._problem import Problem, make_problem
from reliafit.models.virtual_age._process import VirtualAgeProcess
from reliafit.models.virtual_age._search import RHO_GRID, Search, find_maximum

# Three standard errors, not two: the search over rho pushes the estimate away from a flat hazard.
_CLEAR_AGEING = 9.0
_JUMPS = (
    "The baseline hazard has jumps, so the likelihood is jagged in the repair and PM effects, and "
    "their standard errors can be far too small. Use baseline='spline' to estimate them."
)


class SystemSums(NamedTuple):
    """Each system's log intensities at failure and integrated intensity, with gradients as rows."""

    log_intensity: Floats
    cumulative_intensity: Floats
    log_intensity_gradient: Floats
    cumulative_intensity_gradient: Floats


class VirtualAgeObjective(Objective):
    """The likelihood of a virtual age model, with analytic derivatives."""

    def __init__(self, process: VirtualAgeProcess, fleet: Fleet, space: ParameterSpace) -> None:
        super().__init__(process, fleet, space)
        transform = space.transforms[0]
        assert isinstance(transform, BaselineTransform)
        first, n_effects = len(transform.names), len(process.maintenance.effects)
        self._transform, self._effects = transform, slice(first, first + 2 * n_effects)
        self._rhos = [i for i in range(first, first + 2 * n_effects, 2) if space.free[i]]

    def __getstate__(self) -> dict[str, object]:
        # The problem holds addresses, which another process must look up for itself.
        return {name: value for name, value in vars(self).items() if name != "_problem"}

    @cached_property
    def _problem(self) -> Problem:
        return self._problem_of(self.fleet)

    def _problem_of(self, fleet: Fleet) -> Problem:
        hazard = self._transform.hazard(self._transform.start, with_intercept=False)
        n_free = int(self.space.free[self._effects].sum())
        return make_problem(hazard, self.process.maintenance, fleet, n_free)

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the fleet's log-likelihood, with its derivatives."""
        free, gradient, hessian = self.space.free.copy(), np.empty(len(x)), np.empty((len(x),) * 2)
        free[0] = False  # A free intercept would be profiled out.
        value = log_likelihood(self._problem, np.array(x, float), free, gradient, hessian)
        return Derivatives(value, gradient, hessian)

    def system_sums(self, x: Floats) -> SystemSums:
        """Return the two parts of each system's log-likelihood."""
        values, gradients = np.empty((2, len(self.fleet))), np.empty((2, len(self.fleet), len(x)))
        sums_by_system(self._problem, np.array(x, float), self.space.free, values, gradients)
        gradients[:, :, ~self.space.free] = 0.0
        return SystemSums(values[0], values[1], gradients[0], gradients[1])

    def by_system(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each system's log-likelihood, and its gradient as a row."""
        t, s, t_gradient, s_gradient = self.system_sums(x)
        return t - s, t_gradient - s_gradient

    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Search for the highest maximum, unless one lies near that of a unimodal original."""
        space, flat = self.space, self._transform.baseline.flat
        if self._rhos and flat is not None and flat.items() <= space.fixed.items():
            # Under a constant hazard the age has no effect, so no rho can be estimated.
            unknowable = {str(space.names[i]): float(space.start[i]) for i in self._rhos}
            other = VirtualAgeObjective(self.process, self.fleet, space.with_fixed(unknowable))
            other.strengths = self.strengths
            estimate = other.maximize(original)
            estimate.undetermined += list(unknowable)
            return estimate
        near = None
        if original is not None and original.unimodal and self._transform.baseline.continuous:
            near = np.where(space.free, space.to_vector(original.params), space.start)
        if self._transform.penalties:
            estimate = self._maximize_penalized(near)
        else:
            found, unimodal = self._find_maximum(self._problem, near)
            estimate = space.estimate(self._with_curvature(self._problem, found))
            estimate.unimodal = unimodal
        if self._rhos:
            estimate.warnings += self._ageing_warnings(estimate)
        if space.free[self._effects].any() and not self._transform.baseline.continuous:
            estimate.warnings.append(_JUMPS)
        return estimate

    def _maximize_penalized(self, near: Floats | None) -> Estimate:
        unimodal = []

        def search(root: Floats, start: Floats | None) -> Maximum:
            problem = self._problem._replace(penalty_root=root)
            if start is None:
                found, only = self._find_maximum(problem, near)
                unimodal.append(only)
            else:
                found = self._search(problem).maximize(start)
            return found

        strengths, found = choose_strengths(self.space, search, self.strengths)
        problem = self._problem._replace(penalty_root=penalty_root(self.space, strengths))
        found = self._with_curvature(problem, found)
        estimate = with_penalty(self.space.estimate(found), self.space, found, strengths)
        estimate.unimodal = unimodal[-1]
        return estimate

    def _search(self, problem: Problem) -> Search:
        space, baseline = self.space, self._transform.baseline
        if baseline.differentiable or not space.free[self._effects].any():
            return Search(problem, space.free, space.box)
        effects: Flags = np.zeros_like(space.free)
        effects[self._effects] = space.free[self._effects]
        kind = CornerSearch if baseline.continuous else JumpSearch
        return kind(problem, space.free, space.box, effects)

    def _with_curvature(self, problem: Problem, found: Maximum) -> Maximum:
        search = self._search(problem)
        return search.with_curvature(found) if isinstance(search, CornerSearch) else found

    def _find_maximum(self, whole: Problem, near: Floats | None) -> tuple[Maximum, bool]:
        def search_for(stride: int) -> Search:
            if stride == 1:
                return self._search(whole)
            part = self._problem_of(self.fleet[::stride])
            return self._search(part._replace(penalty_root=whole.penalty_root))

        grids = dict.fromkeys(self._rhos, RHO_GRID) | {
            i: tuple(grid) for i, grid in self._transform.grids.items() if self.space.free[i]
        }
        # A sample of the systems cannot lead to the maximum of a likelihood with jumps.
        n_systems = len(self.fleet) if self._transform.baseline.continuous else 0
        return find_maximum(search_for, (n_systems, int(whole.n_failures)), self.space, grids, near)

    def _ageing_warnings(self, estimate: Estimate) -> list[str]:
        """Warn if the hazard may be constant, for then the age has no effect."""
        baseline = self._transform.baseline
        if baseline.flat is not None and len(baseline.flat) == 1:
            ((name, flat),) = baseline.flat.items()
            value, i = estimate.params[name], list(estimate.params).index(name)
            if (value - flat) ** 2 >= _CLEAR_AGEING * estimate.covariance[i, i]:
                return []
            finding = f"The {name} ({value:.3g}) is within three standard errors of {flat:g}"
        elif baseline.intercepts and not self._beats_a_constant_hazard(estimate):
            finding = "The baseline fits little better than a constant hazard"
        else:
            return []
        return [
            f"{finding}, where age has no effect, so the repair and PM effects (rho) are barely "
            "identified. Compare with repair='minimal' and with baseline='exponential'."
        ]

    def _beats_a_constant_hazard(self, estimate: Estimate) -> bool:
        """Test the likelihood ratio, unless the user has fixed part of the baseline."""
        space = self.space
        if any(name in space.fixed for name in self._transform.names):
            return True
        constant = get_baseline("exponential").transform(self._transform.typical_age)
        simple = ParameterSpace([constant, *space.transforms[1:]], space.fixed)
        null = VirtualAgeObjective(self.process, self.fleet, simple).maximize()
        freedom = estimate.degrees_of_freedom or space.free.sum()
        # The threshold allows for one parameter of shape, and rises with each further one.
        further = max(freedom - simple.free.sum() - 1.0, 0.0)
        return bool(
            2.0 * (estimate.log_likelihood - null.log_likelihood) >= _CLEAR_AGEING + further
        )


def pilot_ages(process: VirtualAgeProcess, fleet: Fleet, fixed: Mapping[str, float]) -> Floats:
    """Return the virtual ages at failure under a process that is fitted without covariates."""
    links = process.maintenance.links()
    names = {link.name for link in links}
    known = checked_values({k: v for k, v in dict(fixed).items() if k in names}, links, "fixed")
    space = ParameterSpace([process.baseline.transform(fleet.typical_age()), *links], known)
    plain = Fleet(fleet.histories.replace(paths=None), fleet.X[:, :0], ())
    params = VirtualAgeObjective(process, plain, space).maximize().params
    return process.with_params(params).intensity(plain, plain.failures()).state["virtual_age"]
