"""The likelihood of a virtual age model, and its maximum."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit.base._printing import safe_to_print
from reliafit.baselines import get_baseline
from reliafit.baselines.transform import BaselineTransform, without_suffix
from reliafit.data._fleet import Fleet
from reliafit.data._labels import printable
from reliafit.inference.estimate import Estimate
from reliafit.inference.gamma_frailty import gamma_marginal, posterior_table
from reliafit.inference.newton import Maximum
from reliafit.inference.objective import Derivatives, Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.penalized import choose_strengths, penalty_root, with_penalty
from reliafit.inference.sampler import Sampling, sample_posterior
from reliafit.models.virtual_age._bayes import posterior_frailties
from reliafit.models.virtual_age._causes import AnyLikelihood, CausesLikelihood
from reliafit.models.virtual_age._change_point import SEARCH_FREEDOM
from reliafit.models.virtual_age._effects import HARM_GRID
from reliafit.models.virtual_age._learning import term_warnings
from reliafit.models.virtual_age._likelihood import Likelihood, SystemSums
from reliafit.models.virtual_age._nonsmooth import CornerSearch, JumpSearch
from reliafit.models.virtual_age._problem import make_problem
from reliafit.models.virtual_age._process import VirtualAgeProcess
from reliafit.models.virtual_age._search import LARGE_FLEET, RHO_GRID, Search, find_maximum

# Three standard errors, not two: the search over rho pushes the estimate away from a flat hazard.
_CLEAR_AGEING = 9.0
_SAMPLE_FAILURES = 5000
_SHARP = 0.01  # With so small a standard error of rho, the hazard is not flat.
_JUMPS = (
    "The baseline hazard has jumps, so the likelihood is jagged in the repair and PM effects, and "
    "their standard errors can be far too small. Use baseline='spline' to estimate them."
)


class VirtualAgeObjective(Objective):
    """The likelihood of a virtual age model, with analytic derivatives.

    With causes, it is the joint likelihood of the times and the causes.
    """

    process: VirtualAgeProcess
    sampling: Sampling | None = None

    def __init__(self, process: VirtualAgeProcess, fleet: Fleet, space: ParameterSpace) -> None:
        super().__init__(process, fleet, space)
        self._structure, self._baseline = process.structure, process.baseline
        self._baselines = [
            (transform, place.start)
            for transform, place in space.blocks()
            if isinstance(transform, BaselineTransform)
        ]
        self._n_own = len(self._baselines[0][0].names) + 2 * len(process.maintenance.effects)
        self._effects, self._rhos = np.zeros_like(space.free), []
        for transform, first in self._baselines:
            values = slice(first + len(transform.names), first + self._n_own)
            self._effects[values] = space.free[values]
            self._rhos += [i for i in range(values.start, values.stop, 2) if space.free[i]]
        self._variance = space.names.index("frailty_variance") if self._structure.frailty else -1

    def __getstate__(self) -> dict[str, object]:
        # The likelihood holds addresses, which another process must look up for itself.
        return {name: value for name, value in vars(self).items() if name != "_likelihood"}

    @cached_property
    def _likelihood(self) -> AnyLikelihood:
        return self._likelihood_of(self.fleet)

    def _likelihood_of(self, fleet: Fleet) -> AnyLikelihood:
        if self._structure.groups:
            return self.likelihood_by_cause(fleet)
        return self.likelihood_by_cause(fleet, self._structure.frailty).parts[0]

    def likelihood_by_cause(self, fleet: Fleet, frailty: bool = False) -> CausesLikelihood:
        """Return the likelihood of some whole records, whose parts may have a frailty each."""
        structure, parts, places, n = self._structure, [], [], len(self.space.names)
        shared = [i for i in range(len(self._baselines) * self._n_own, n) if i != self._variance]
        for q, (transform, first) in enumerate(self._baselines):
            hazard = transform.hazard(transform.start, with_intercept=False)
            n_free = int(self._effects[first : first + self._n_own].sum())
            parts.append(Likelihood(make_problem(hazard, structure, q, fleet, n_free, frailty)))
            places.append(np.array([*range(first, first + self._n_own), *shared]))
        counts = fleet.histories.n_failures
        return CausesLikelihood(parts, places, self._variance, counts, np.empty((0, n)))

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the fleet's log-likelihood, with its derivatives."""
        free, gradient, hessian = self.space.free.copy(), np.empty(len(x)), np.empty((len(x),) * 2)
        free[[first for _, first in self._baselines]] = False  # They would be profiled out.
        value = self._likelihood.evaluate(np.array(x, float), free, gradient, hessian)
        return Derivatives(value, gradient, hessian)

    def system_sums(self, x: Floats) -> SystemSums:
        """Return the two parts of each system's log-likelihood at a frailty of 1."""
        return self._likelihood.system_sums(np.array(x, float), self.space.free)

    def cumulative(self, x: Floats) -> Floats:
        """Return each system's cumulative intensity at a frailty of 1."""
        return self.system_sums(x).cumulative_intensity

    def total(self, x: Floats) -> float:
        """Return the fleet's log-likelihood."""
        return self.derivatives(x).value

    def values(self, x: Floats) -> Floats:
        """Return each system's log-likelihood."""
        return self.by_system(x)[0]

    def by_system(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each system's log-likelihood, and its gradient as a row."""
        (t, s, t_gradient, s_gradient), v = self.system_sums(x), self._variance
        if v < 0:
            return t - s, t_gradient - s_gradient
        frailty = gamma_marginal(self.fleet.histories.n_failures, s, x[v])
        gradients = t_gradient - frailty.mean[:, None] * s_gradient
        gradients[:, v] = frailty.d_v * self.space.free[v]
        return t + frailty.value, gradients

    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Search for the highest maximum, unless one lies near that of a unimodal original."""
        space = self.space
        if unknowable := self._rhos_without_ageing():
            other = type(self)(self.process, self.fleet, space.with_fixed(unknowable))
            other.strengths = self.strengths
            estimate = other.maximize(original)
            estimate.undetermined += list(unknowable)
            return estimate
        near = None
        if original is not None and original.unimodal and self._baseline.continuous:
            same = original.params.keys() == {each.name for each in space.parameters}
            near = (
                np.where(space.free, space.to_vector(original.params), space.start)
                if same
                else None
            )
        estimate = self._maximum(near)
        if self._rhos and not self._structure.maintenance.reduces_intensity:
            estimate.warnings += self._ageing_warnings(estimate)
        if self._effects.any() and not self._baseline.continuous:
            estimate.warnings.append(_JUMPS)
        return estimate

    def _maximum(self, near: Floats | None) -> Estimate:
        if any(transform.penalties for transform in self.space.transforms):
            return self._maximize_penalized(near)
        found, unimodal = self._find_maximum(np.empty((0, len(self.space.names))), near)
        estimate = self.space.estimate(self._with_curvature(self._likelihood, found))
        estimate.unimodal = unimodal
        return estimate

    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Maximise the likelihood or sample the posterior, and add what else the model reports."""
        if self.sampling is None:
            return self.completed(self.maximize(original))
        estimate = self.completed(sample_posterior(self, self.sampling, original))
        if "frailty_" in estimate.attributes and original is None:
            table = estimate.attributes["frailty_"]
            table[["mean", "sd", "lower", "upper"]] = posterior_frailties(self, estimate)
        return estimate

    def completed(self, estimate: Estimate) -> Estimate:
        """Add the frailties, the score of the times alone, and the warnings about the terms."""
        structure, histories = self._structure, self.fleet.histories
        if not (structure.terms or structure.frailty or structure.groups):
            return estimate
        process = self.process.with_params(estimate.params)
        estimate.warnings += term_warnings(structure, histories)
        if structure.frailty:
            variance = estimate.params["frailty_variance"]
            cumulative = self.cumulative(self.space.to_vector(estimate.params))
            table = posterior_table(histories.n_failures, cumulative, variance)
            table.index = pd.Index(histories.ids, name="system")
            estimate.attributes["frailty_"] = safe_to_print(table)
        if structure.searched:
            freedom = estimate.degrees_of_freedom or float(self.space.free.sum())
            estimate.degrees_of_freedom = freedom + SEARCH_FREEDOM
        if structure.groups:
            estimate.attributes["joint_log_likelihood_"] = estimate.log_likelihood
            estimate.objective = estimate.maximum
            estimate.log_likelihood = float(process.log_likelihood(self.fleet).sum())
        return estimate

    def importance_target(self) -> Callable[[Params], float] | None:
        """Return the likelihood if the baseline has three parameters or more, and no penalty.

        Such parameters trade off along a curved ridge, which normal draws fall off.
        """
        curved = len(self._baseline.parameters()) > 2
        penalized = any(transform.penalties for transform in self.space.transforms)
        size = self.fleet.histories.n_failures.sum() + 4 * len(self.fleet)
        if not curved or penalized or size > LARGE_FLEET:
            return None
        return lambda params: self.derivatives(self.space.to_vector(params)).value

    def _rhos_without_ageing(self) -> dict[str, float]:
        """Return the start of each free rho whose hazard is constant, for the age has no effect."""
        space, flat = self.space, self._baseline.flat
        return {
            str(space.names[i]): float(space.start[i])
            for transform, first in self._baselines
            if flat is not None
            and not self._structure.maintenance.reduces_intensity
            and flat.items() <= without_suffix(space.fixed, transform.suffix).items()
            for i in self._rhos
            if first <= i < first + self._n_own
        }

    def _maximize_penalized(self, near: Floats | None) -> Estimate:
        space = self.space
        unimodal: list[bool] = []
        visited: list[Maximum] = []
        pilot = self._fit_to_sample() if near is None else None

        def search(root: Floats, start: Floats | None) -> Maximum:
            if start is None and any(unimodal) and self._likelihood.n_failures > LARGE_FLEET:
                return visited[-1]  # The penalty is too slight to make another peak the highest.
            if start is None and pilot is not None:
                start = np.where(space.free, space.to_vector(pilot.params), space.start)
                unimodal.append(True)
            if start is None:
                found, only = self._find_maximum(root, near)
                unimodal.append(only)
            else:
                found = self._search(self._likelihood.penalized(root)).maximize(start)
            visited.append(found)
            return found

        strengths, found = choose_strengths(
            space, search, self.strengths, pilot.strengths if pilot else None
        )
        likelihood = self._likelihood.penalized(penalty_root(self.space, strengths))
        found = self._with_curvature(likelihood, found)
        estimate = with_penalty(self.space.estimate(found), self.space, found, strengths)
        estimate.unimodal = unimodal[-1]
        return estimate

    def _fit_to_sample(self) -> Estimate | None:
        """Return the fit to a few systems of a large fleet, if it clearly has one maximum."""
        n_failures = int(self.fleet.histories.n_failures.sum())
        stride = min(max(n_failures // _SAMPLE_FAILURES, 1), len(self.fleet) // 20, 16)
        if n_failures <= LARGE_FLEET or stride < 4 or not self._baseline.continuous:
            return None
        sample = VirtualAgeObjective(self.process, self.fleet[::stride], self.space)
        sample.strengths = self.strengths
        found = sample._maximize_penalized(None)
        return found if found.converged and found.unimodal else None

    def _search(self, likelihood: AnyLikelihood) -> Search:
        space, baseline = self.space, self._baseline
        if baseline.differentiable or not self._effects.any():
            return Search(likelihood, space.free, space.box)
        kind = CornerSearch if baseline.continuous else JumpSearch
        return kind(likelihood, space.free, space.box, self._effects)

    def _with_curvature(self, likelihood: AnyLikelihood, found: Maximum) -> Maximum:
        search = self._search(likelihood)
        return search.with_curvature(found) if isinstance(search, CornerSearch) else found

    def _find_maximum(self, root: Floats, near: Floats | None) -> tuple[Maximum, bool]:
        def search_for(stride: int) -> Search:
            part = self._likelihood if stride == 1 else self._likelihood_of(self.fleet[::stride])
            return self._search(part.penalized(root) if len(root) else part)

        harms = (self.space.box.lower < 0.0).tolist()
        grids = {i: HARM_GRID * harms[i] + RHO_GRID for i in self._rhos} | {
            first + i: tuple(grid)
            for transform, first in self._baselines
            for i, grid in transform.grids.items()
            if self.space.free[first + i]
        }
        # A sample of the systems cannot lead to the maximum of a likelihood with jumps.
        n_systems = len(self.fleet) if self._baseline.continuous else 0
        size = n_systems, int(self._likelihood.n_failures)
        return find_maximum(search_for, size, self.space, grids, near)

    def _ageing_warnings(self, estimate: Estimate) -> list[str]:
        """Warn if a hazard may be constant, for then the age has no effect."""
        baseline, findings = self._baseline, []
        if baseline.flat is not None and len(baseline.flat) == 1:
            ((stem, flat),) = baseline.flat.items()
            for name in (stem + suffix for suffix in self._structure.suffixes):
                value, i = estimate.params[name], list(estimate.params).index(name)
                if (value - flat) ** 2 < _CLEAR_AGEING * estimate.covariance[i, i]:
                    findings.append(
                        f"The {printable(name)} ({value:.3g}) is within three standard errors of "
                        f"{flat:g}"
                    )
        elif baseline.intercepts and not self._beats_a_constant_hazard(estimate):
            findings.append("The baseline fits little better than a constant hazard")
        return [
            f"{finding}, where age has no effect, so the repair and PM effects (rho) are barely "
            "identified. Compare with repair='minimal' and with baseline='exponential'."
            for finding in findings
        ]

    def _like(self, process: VirtualAgeProcess, space: ParameterSpace) -> "VirtualAgeObjective":
        """Return the objective of the same data under another structure."""
        return VirtualAgeObjective(process, self.fleet, space)

    def _beats_a_constant_hazard(self, estimate: Estimate) -> bool:
        """Test the likelihood ratio, unless the user has fixed part of the baseline."""
        space, constant = self.space, get_baseline("exponential")
        if any(name in space.fixed for transform, _ in self._baselines for name in transform.names):
            return True
        places = [list(estimate.params).index(str(space.names[i])) for i in self._rhos]
        errors = np.sqrt(estimate.covariance.diagonal()[places])
        if self.fleet.histories.n_failures.sum() > LARGE_FLEET and np.all(
            (errors > 0) & (errors < _SHARP)
        ):
            return True
        transforms = [
            constant.transform(t.typical_age, t.suffix) if isinstance(t, BaselineTransform) else t
            for t in space.transforms
        ]
        simple, process = ParameterSpace(transforms, space.fixed), copy.copy(self.process)
        process.baseline, process.structure = constant, replace(self._structure, baseline=constant)
        null = self._like(process, simple).maximize()
        n_rhos = len(self._rhos) if null.degrees_of_freedom else 0
        freedom = estimate.degrees_of_freedom or space.free.sum()
        # The threshold allows for one parameter of shape, and rises with each further one.
        further = max(freedom - n_rhos - (null.degrees_of_freedom or simple.free.sum()) - 1.0, 0.0)
        return bool(
            2.0 * (estimate.log_likelihood - null.log_likelihood) >= _CLEAR_AGEING + further
        )
