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
from reliafit.inference.estimate import Estimate, on_bounds
from reliafit.inference.gamma_frailty import gamma_marginal, posterior_table
from reliafit.inference.objective import Derivatives, Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.sampler import Sampling, sample_posterior
from reliafit.models.virtual_age._bayes import posterior_frailties
from reliafit.models.virtual_age._causes import AnyLikelihood, CausesLikelihood
from reliafit.models.virtual_age._change_point import SEARCH_FREEDOM, search_warnings
from reliafit.models.virtual_age._complete import lacks_failures
from reliafit.models.virtual_age._effects import HARM_GRID
from reliafit.models.virtual_age._learning import term_warnings
from reliafit.models.virtual_age._likelihood import Likelihood, SystemSums
from reliafit.models.virtual_age._maximization import Maximization
from reliafit.models.virtual_age._problem import make_problem
from reliafit.models.virtual_age._process import VirtualAgeProcess
from reliafit.models.virtual_age._search import (
    LARGE_FLEET,
    RHO_GRID,
    Grids,
    Search,
    maximum_near,
)

# Three standard errors, not two: the search over rho pushes the estimate away from a flat hazard.
_CLEAR_AGEING = 9.0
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
        free = space.free.tolist()
        self._effects: list[int] = []  # These are the positions of their free values.
        self._rhos: list[int] = []
        for transform, first in self._baselines:
            values = range(first + len(transform.names), first + self._n_own)
            self._effects += [i for i in values if free[i]]
            self._rhos += [i for i in values[::2] if free[i]]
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
        return self._likelihood_of_cause(fleet, 0, self._structure.frailty)

    def _likelihood_of_cause(self, fleet: Fleet, q: int, frailty: bool) -> Likelihood:
        transform, first = self._baselines[q]
        n_free = len([i for i in self._effects if first <= i < first + self._n_own])
        return Likelihood(make_problem(transform, self._structure, q, fleet, n_free, frailty))

    def likelihood_by_cause(self, fleet: Fleet) -> CausesLikelihood:
        """Return the likelihood of some whole records, with a part for each cause."""
        parts, places, n = [], [], len(self.space.names)
        shared = [i for i in range(len(self._baselines) * self._n_own, n) if i != self._variance]
        for q, (_, first) in enumerate(self._baselines):
            parts.append(self._likelihood_of_cause(fleet, q, False))
            places.append(np.array([*range(first, first + self._n_own), *shared]))
        counts = fleet.histories.n_failures
        return CausesLikelihood(parts, places, self._variance, counts, np.empty((0, n)))

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the fleet's log-likelihood, with its derivatives."""
        return self._derivatives(self._likelihood, x)

    def expected_hessian(self, x: Floats) -> Floats:
        """Return the Hessian with the expected curvature of any corners of the hazard."""
        return self._derivatives(self._likelihood.across_corners(), x).hessian

    def _derivatives(self, likelihood: AnyLikelihood, x: Floats) -> Derivatives:
        free, gradient, hessian = self.space.free.copy(), np.empty(len(x)), np.empty((len(x),) * 2)
        free[[first for _, first in self._baselines]] = False  # They would be profiled out.
        value = likelihood.evaluate(np.array(x, float), free, gradient, hessian)
        return Derivatives(value, gradient, hessian)

    def system_sums(self, x: Floats) -> SystemSums:
        """Return the two parts of each system's log-likelihood at a frailty of 1."""
        return self._likelihood.system_sums(np.array(x, float), self.space.free)

    def cumulative(self, x: Floats) -> Floats:
        """Return each system's cumulative intensity at a frailty of 1."""
        none = np.zeros(len(x), bool)
        return self._likelihood.system_sums(np.array(x, float), none).cumulative_intensity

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
        estimate = self._maximum(None if original is None else self._near(original))
        if self._rhos and not self._structure.maintenance.reduces_intensity:
            estimate.warnings += self._ageing_warnings(estimate)
        if self._effects and not self._baseline.continuous:
            estimate.warnings.append(_JUMPS)
        return estimate

    def _near(self, original: Estimate) -> Floats | None:
        """Return the point from which a refit needs no scan, if there is one."""
        space = self.space
        same = original.params.keys() == {each.name for each in space.parameters}
        if not (same and original.unimodal and self._baseline.continuous):
            return None
        return np.where(space.free, space.to_vector(original.params), space.start)

    def refitter(self, original: Estimate) -> Callable[[Fleet], VirtualAgeProcess | None] | None:
        """Return Newton's method from the original, if a full refit would start with that."""
        space, near = self.space, self._near(original)
        plain = type(self) is VirtualAgeObjective and self.sampling is None
        if near is None or not plain or space.penalties() or self._rhos_without_ageing():
            return None
        if original.on_bound or self._structure.groups or not self._baseline.differentiable:
            return None
        process = self.process.with_params(space.fixed)
        process.centre = space.centre

        def refit(fleet: Fleet) -> VirtualAgeProcess | None:
            if lacks_failures(fleet := process.completed(fleet)):
                return None
            likelihood = self._likelihood_of_cause(
                fleet.centred(space.centre), 0, self._structure.frailty
            )
            found = maximum_near(Search(likelihood, space.free, space.box), near)
            if found is None or on_bounds(found.x, space.free, space.box):
                return None
            fitted = process.with_params(space.to_params(found.x)[0] | space.fixed)
            fitted.reuse_intervals(fleet, likelihood.problem.intervals)
            return fitted

        return refit

    def _maximum(self, near: Floats | None) -> Estimate:
        search = Maximization(
            self._likelihood,
            lambda stride: self._likelihood_of(self.fleet[::stride]),
            len(self.fleet),
            self.space,
            self._structure,
            self._effects,
            self._grids(),
        )
        estimate = search.estimate(near, self.strengths)
        if search.cumulative is not None:
            self._add_frailties(estimate, search.cumulative)
        return estimate

    def _add_frailties(self, estimate: Estimate, cumulative: Floats) -> None:
        histories, variance = self.fleet.histories, estimate.params["frailty_variance"]
        table = posterior_table(histories.n_failures, cumulative, variance)
        table.index = pd.Index(histories.ids, name="system")
        estimate.attributes["frailty_"] = safe_to_print(table)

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
        if structure.frailty and "frailty_" not in estimate.attributes:
            self._add_frailties(estimate, self.cumulative(self.space.to_vector(estimate.params)))
        if structure.searched:
            freedom = estimate.degrees_of_freedom or float(self.space.free.sum())
            estimate.degrees_of_freedom = freedom + SEARCH_FREEDOM
            estimate.warnings += search_warnings(estimate)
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
        size = self.fleet.total_failures + 4 * len(self.fleet)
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

    def _grids(self) -> Grids:
        lower = self.space.box.lower.tolist()
        return {i: HARM_GRID * (lower[i] < 0.0) + RHO_GRID for i in self._rhos} | {
            first + i: tuple(grid)
            for transform, first in self._baselines
            for i, grid in transform.grids.items()
            if self.space.free[first + i]
        }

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
        if self.fleet.total_failures > LARGE_FLEET and np.all((errors > 0) & (errors < _SHARP)):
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
