"""The fit: coefficients by partial likelihood, then a smoothed baseline given them."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import linalg

from reliafit._arrays import Flags, Floats, owners
from reliafit.data._fleet import Fleet
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate, invert_information
from reliafit.inference.newton import Box, Maximum, maximizer
from reliafit.inference.objective import Derivatives, Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.robust import Sandwich, few_systems_warning, observed_systems
from reliafit.models.andersen_gill._partial import PartialLikelihood
from reliafit.models.andersen_gill._steps import Steps

_RUNAWAY = 1e3  # An error of so many large moves means that a coefficient is heading for infinity.


class _Smoothing(Objective):
    """The Poisson likelihood of the failures in each piece, given its exposure to risk."""

    def __init__(self, whole: "RatesObjective", counts: Floats, exposure: Floats) -> None:
        steps, fixed = whole.steps, whole.space.fixed
        own = {name: fixed[name] for name in steps.estimated if name in fixed}
        super().__init__(whole.process, whole.fleet, ParameterSpace([steps], own))
        self.design, self.counts, self.exposure = steps.design, counts, exposure
        self.strengths = whole.strengths

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the log-likelihood, less a constant, with its derivatives."""
        design, log_rates = self.design, self.design @ x
        expected = self.exposure * np.exp(log_rates)
        value = float(self.counts @ log_rates - expected.sum())
        return Derivatives(value, (self.counts - expected) @ design, -design.T * expected @ design)


class RatesObjective(Objective):
    """Two estimating equations: the vector has the baseline's coordinates, then coefficients."""

    def __init__(self, process: Any, fleet: Fleet, space: ParameterSpace, efron: bool) -> None:
        super().__init__(process, fleet, space)
        self.steps, self.partial = cast(Steps, space.transforms[0]), PartialLikelihood(fleet, efron)
        n = len(self.steps.names)
        self.own, self.coefs = slice(n), slice(n, None)

    @cached_property
    def _counts(self) -> Floats:
        """The failures of each system in each piece."""
        sets, n = self.partial.sets, len(self.steps.names)
        piece = self.steps.knots.searchsorted(sets.ages)[owners(sets.offsets)]
        cells = np.bincount(sets.system[sets.spell] * n + piece, sets.failures, len(self.fleet) * n)
        return np.asarray(cells, float).reshape(-1, n)

    @cached_property
    def _estimable(self) -> Flags:
        """The free coordinates, less the coefficients of which the risk sets say nothing."""
        free = self.space.free
        return np.append(free[self.own], self.partial.contrasted(free[self.coefs]))

    def _exposure(self, coefs: Floats) -> tuple[Floats, Floats]:
        """Return time at risk times risk by system and piece, and the gradient of each total."""
        sets, edges = self.partial.sets, [0.0, *self.steps.knots, math.inf]
        X, n = sets.X + self.partial.centre, len(edges) - 1
        risk = np.exp(X @ coefs) / self.steps.unit
        exposure, gradient = np.empty((len(self.fleet), n)), np.empty((n, len(coefs)))
        for j in range(n):
            start, stop = (np.clip(age, edges[j], edges[j + 1]) for age in (sets.start, sets.stop))
            amount = risk * (stop - start)
            exposure[:, j], gradient[j] = (
                np.bincount(sets.system, amount, len(exposure)),
                amount @ X,
            )
        return exposure, gradient

    def _parts(self, x: Floats, inside: Flags) -> tuple[Sandwich, Floats]:
        """Return the sandwich, and the covariance that holds for a Poisson process."""
        own, coefs, design = self.own, self.coefs, self.steps.design
        rates, (exposure, gradient) = np.exp(design @ x[own]), self._exposure(x[coefs])
        expected, penalty = exposure * rates, self.penalty_information(x)
        scores, of_coefs = self.partial.scores(x[coefs])
        information = linalg.block_diag(design.T * expected.sum(axis=0) @ design, of_coefs)
        inverse, determined = invert_information(information + penalty, inside & self._estimable)
        # The baseline is fitted given the coefficients, and so inherits their error.
        carry = np.eye(len(x))
        carry[own, coefs] = -inverse[own, own] @ (design.T * rates) @ gradient
        scores = np.hstack([(self._counts - expected) @ design, scores])
        return Sandwich(carry @ inverse, scores, penalty, determined), carry @ inverse @ carry.T

    def sandwich(self, x: Floats, inside: Flags) -> Sandwich:
        """Return the parts of the joint covariance of the baseline and the coefficients."""
        return self._parts(x, inside)[0]

    def naive_covariance(self, estimate: Estimate) -> Floats:
        """Return the covariance of the parameters if the failures were a Poisson process."""
        x = self.space.to_vector(estimate.params)
        inside = np.array([name not in estimate.undetermined for name in self.space.names])
        jacobian = self.space.to_params(x)[1]
        return np.asarray(jacobian @ self._parts(x, inside)[1] @ jacobian.T)

    def _coefficients(self) -> tuple[Maximum, Flags]:
        """Return the maximum of the partial likelihood, and flag the coefficients it determines."""
        space, coefs = self.space, self.coefs
        box, free = Box._make(limit[coefs] for limit in space.box), self._estimable[coefs]
        found = _newton(self.partial, space.start[coefs], free, box, 1e-11, 200)
        if not math.isfinite(found.value):
            raise DataError(
                "The partial likelihood overflows where the search starts. Check the values in "
                "fixed=, and the covariates for outliers."
            )
        covariance, determined = invert_information(-found.hessian, free)
        return found, determined & (np.sqrt(covariance.diagonal()) < _RUNAWAY * box.step)

    @np.errstate(all="ignore")  # The line search steps back from overflow.
    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Solve both equations. The estimate's `maximum` is the log partial likelihood."""
        space, partial, (found, determined) = self.space, self.partial, self._coefficients()
        counts = self._counts.sum(axis=0)
        smooth = _Smoothing(self, counts, self._exposure(found.x)[0].sum(axis=0)).maximize()
        self.strengths, n_free = smooth.strengths, int(self._estimable[self.coefs].sum())
        x = np.append(self.steps.to_vector(smooth.params), found.x)
        inside = np.append([n not in smooth.undetermined for n in self.steps.names], determined)
        (parts, naive), (params, jacobian) = self._parts(x, inside), space.to_params(x)
        observed = observed_systems(self)
        covariance = parts.covariance(observed) if observed.sum() > 1 else naive
        at_failures = (partial.at_failures + counts.sum() * partial.centre) @ found.x
        return Estimate(
            params,
            jacobian @ covariance @ jacobian.T,
            smooth.log_likelihood + float(at_failures - counts.sum() * math.log(self.steps.unit)),
            found.converged and smooth.converged,
            found.n_iter,
            on_bound=smooth.on_bound,
            undetermined=[
                str(space.names[i]) for i in np.flatnonzero(space.free & ~parts.determined)
            ],
            warnings=self._doubts(int(observed.sum()), n_free),
            attributes=smooth.attributes | {"partial_log_likelihood_": found.value},
            objective=found.value,
            degrees_of_freedom=cast(float, smooth.degrees_of_freedom) + n_free,
            strengths=smooth.strengths,
        )

    def _doubts(self, n_systems: int, n_coefs: int) -> list[str]:
        warnings = []
        if n_systems == 1:
            warnings.append(
                "Robust errors need several systems, so stderr_ holds the naive ones, which take "
                "the failures to be a Poisson process."
            )
        elif message := few_systems_warning(n_systems, n_coefs):
            warnings.append(message)
        if len(self.partial.sets.ages) == 1:
            warnings.append(
                "All failures are at one age, so the smoothed baseline means little. Check the "
                "time column."
            )
        return warnings

    def log_likelihood_ratio(self, best: Estimate, constrained: Estimate) -> float:
        """Return the fall of the partial likelihood, which only a coefficient can cause."""
        held = (each.name for each in self.steps.parameters if each.name in self.space.fixed)
        if any(self.space.fixed[name] != best.params[name] for name in held):
            raise ValueError(
                "The partial likelihood does not depend on the baseline. Profile a coefficient."
            )
        return super().log_likelihood_ratio(best, constrained)


def _fill_derivatives(
    partial: PartialLikelihood, x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    value, gradient[:], hessian[:] = partial.derivatives(x)
    return value


_newton = maximizer(_fill_derivatives)
