"""The penalised marginal likelihood of an improvement factor model."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from scipy import special

from reliafit._arrays import Flags, Floats, frozen, owners
from reliafit._parameter import Params
from reliafit.base._printing import safe_to_print
from reliafit.baselines.transform import BaselineTransform
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.newton import Maximum
from reliafit.inference.noisy import NoisyDerivatives
from reliafit.inference.objective import Derivatives, Objective, sum_over_systems
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.penalized import choose_strengths, with_penalty
from reliafit.models.improvement._factors import (
    AGE_PARAMETERS,
    FACTOR_LINKS,
    flag_weakly_identified,
    log_penalty,
)
from reliafit.models.improvement._filter import Results
from reliafit.models.improvement._likelihood import Likelihood, ModelValues, integration_error
from reliafit.models.improvement._pieces import DRAW
from reliafit.models.improvement._points import ISLANDS
from reliafit.models.improvement._search import maximize_in_stages
from reliafit.models.improvement._spacing import KnownFactors
from reliafit.models.improvement._spacing_fit import SpacingFit

_MOST_REWEIGHTED = 2000  # With more maintenances, the estimate's normal distribution has to do.
_IMPORTANCE_POINTS = 256
_STEP, _STEP_ACROSS_KNOTS = 1e-4, 2e-2


class ImprovementObjective(Objective):
    """The likelihood that the model's settings choose. The fit adds `penalty` to it.

    The vector has the intercept, the baseline's own coordinates, the four of the factors, and
    then the coefficients.
    """

    def __init__(self, model: Any, process: Any, fleet: Fleet, space: ParameterSpace) -> None:
        super().__init__(process, fleet, space)
        self.model, self.penalty_weight = model, float(model.penalty)
        self.likelihood: Likelihood = process.likelihood(fleet, True)
        self.transform = cast(BaselineTransform, space.transforms[0])
        first = len(self.transform.names)
        self.factors = slice(first, first + len(FACTOR_LINKS))

    def model_values(self, x: Floats) -> ModelValues:
        """Return the parameters as the filter takes them."""
        a, b, c, d = x[self.factors].tolist()
        log_risk = frozen(x[0] + self.fleet.X @ x[self.factors.stop :])
        return ModelValues(self.transform.hazard(x, with_intercept=False), log_risk, (a, b, c, d))

    def log_likelihood(self, params: Params) -> Floats:
        """Return each system's log-likelihood under parameters by name."""
        values = self.process.with_params(params).model_values(self.fleet)
        return self.likelihood.run(values, self.process.n_points).value

    def by_system(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each system's log-likelihood, and its gradient as a row."""
        out = self._filter(x, self.process.n_points)
        return out.value, np.hstack([out.gradient, out.gradient[:, :1] * self.fleet.X])

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the fleet's log-likelihood, with its derivatives."""
        out = self._filter(x, self.process.n_points)
        gradient = sum_over_systems(out.gradient, self.fleet.X)
        hessian = self._hessian(x, self.process.n_points, out)
        return Derivatives(float(out.value.sum()), gradient, hessian)

    def penalty(self, x: Floats, root: Floats | None = None) -> Derivatives:
        """Return what the factors' penalty adds, and a roughness penalty of |root x|^2 / 2."""
        root = np.empty((0, len(x))) if root is None else root
        own, rough = self.factors, root @ x
        of_factors = log_penalty(x[own], self.penalty_weight)
        value = of_factors.value - 0.5 * float(rough @ rough)
        gradient, hessian = -rough @ root, -root.T @ root
        gradient[own] += of_factors.gradient
        hessian[own, own] += of_factors.hessian
        return Derivatives(value, gradient, hessian)

    def penalty_information(self, x: Floats) -> Floats:
        """Return the curvature of the roughness penalty and of the factors' together."""
        return super().penalty_information(x) - self.penalty(x).hessian

    def _filter(self, x: Floats, n_points: int, short_only: bool = False) -> Results:
        values = self.model_values(x)
        return self.likelihood.run(values, n_points, short_only=short_only, derivatives=True)

    def _hessian(self, x: Floats, n_points: int, out: Results) -> Floats:
        """Difference the gradient, or take outer products where resampling makes it jump."""
        resampled, space, size = self.likelihood.resampled, self.space, self.factors.stop
        here = out.gradient * ~resampled[:, None]
        hessians, needed = np.zeros((len(here), size, size)), space.free[:size].copy()
        needed[0] |= space.free[size:].any()
        for i in np.flatnonzero(needed):
            # The gradient jumps as a particle's age passes a knot, so a step must span many jumps.
            jumps = space.names[i] in AGE_PARAMETERS and not self.transform.baseline.differentiable
            move, large = np.zeros(len(x)), space.box.step[i]
            move[i] = (_STEP_ACROSS_KNOTS if jumps else _STEP) * (
                large if large < math.inf else 1.0
            )
            move[i] *= -1.0 if x[i] + move[i] > space.box.upper[i] else 1.0
            hessians[:, i] = (self._filter(x + move, n_points, True).gradient - here) / move[i]
        hessians = 0.5 * (hessians + hessians.transpose(0, 2, 1))
        hessians[resampled] = -out.outer_products[resampled]
        return sum_over_systems(hessians, self.fleet.X)

    def _penalized_derivatives(
        self,
        root: Floats,
        x: Floats,
        n_points: int,
        hessian: Floats | Literal["differences"] | None = None,
    ) -> NoisyDerivatives:
        """Return the derivatives for a search; by default with a Hessian from outer products."""
        total, resampled = partial(sum_over_systems, X=self.fleet.X), self.likelihood.resampled
        out, penalty = self._filter(x, n_points), self.penalty(x, root)
        concave = penalty.hessian - total(out.outer_products)
        noise, slack = np.zeros_like(concave), 1e-3
        if resampled.any():
            deviations = out.islands[:, :, :-1] * resampled[:, None, None]
            noise = total(deviations.transpose(0, 2, 1) @ deviations) / (ISLANDS * (ISLANDS - 1))
            slack = 0.5 + 4.0 * integration_error(out.islands[resampled])
        if hessian is None:
            hessian = concave
        elif isinstance(hessian, str):
            hessian = penalty.hessian + self._hessian(x, n_points, out)
        value, gradient = penalty.value + out.value.sum(), penalty.gradient + total(out.gradient)
        return NoisyDerivatives(gradient, hessian, concave, noise, float(value), slack)

    def _start(self) -> Floats:
        """Return the default coordinates, scaled to expect about the observed failures."""
        space, x = self.space, self.space.start.copy()
        mean, shape = space.names.index("hazard_mean"), space.names.index("hazard_shape")
        if space.free[mean]:  # This gives log b a mean of about 0.
            x[mean] = 0.5 / max(math.exp(x[shape]), 1.0)
        n_failures = self.likelihood.pieces.failures.sum()
        scalable = space.intercepts and not space.fixed.keys() & set(space.intercepts)
        for _ in range(3 if scalable else 0):
            excess = self._filter(x, 32).gradient[:, 0].sum()
            change = -math.log1p(-excess / n_failures) if -math.inf < excess < n_failures else 0.0
            if space.free[0]:
                x[0] += change
            else:
                scaled = space.to_vector(space.multiplied(space.to_params(x)[0], change))
                x = np.where(space.free, np.clip(scaled, space.box.lower, space.box.upper), x)
            if abs(change) < 1.0:
                break
        return x

    def _search(self) -> tuple[Maximum, Floats, Floats]:
        """Return the maximum, its gradient's Monte Carlo variance, and the roughness strengths."""
        noises: dict[bytes, Floats] = {}

        def search(root: Floats, start: Floats | None) -> Maximum:
            found, last = maximize_in_stages(
                partial(self._penalized_derivatives, root),
                self._start() if start is None else start,
                self.space,
                self.likelihood,
                self.process.n_points,
            )
            noises[found.x.tobytes()] = last.noise
            return found

        strengths, found = choose_strengths(self.space, search, self.strengths)
        return found, noises[found.x.tobytes()], strengths

    def _estimate_at(self, found: Maximum, noise: Floats, strengths: Floats) -> Estimate:
        """Return the estimate, with the Monte Carlo error in its covariance."""
        space, own = self.space, self.factors
        estimate = with_penalty(space.estimate(found, noise, "n_points"), space, found, strengths)
        variances = space.covariance(found).diagonal()
        flag_weakly_identified(estimate, variances[own], space.free[own], self.penalty_weight)
        return estimate

    def importance_target(self) -> Callable[[Params], float] | None:
        """Return the penalised likelihood, which is skewed unless the fleet is large."""
        likelihood, process = self.likelihood, self.process
        n_maintenances = np.count_nonzero(likelihood.pieces.action == DRAW)
        if process.method != "qmc" or n_maintenances > _MOST_REWEIGHTED or self.transform.penalties:
            return None

        def target(params: Params) -> float:
            values = process.with_params(params).model_values(self.fleet)
            value = likelihood.run(values, min(process.n_points, _IMPORTANCE_POINTS)).value.sum()
            return float(value) + log_penalty(values.factor_coordinates, self.penalty_weight).value

        return target

    @np.errstate(all="ignore")  # Trial steps may overflow, and are then shortened.
    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Maximise the penalised marginal likelihood."""
        return self._estimate_at(*self._search())

    @np.errstate(all="ignore")
    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Estimate by the model's `method`, and find each maintenance's factors."""
        process, fleet, model = self.process, self.fleet, self.model
        found, noise, strengths = self._search()
        estimate, factors = self._estimate_at(found, noise, strengths), None
        if model.method == "spacing":
            estimate, factors = self._by_spacing(found, noise)
        complete = self.likelihood if model.likelihood == "complete" else process.likelihood(fleet)
        values = process.with_params(estimate.params | self.space.fixed).model_values(fleet)
        out = complete.run(values, process.n_points, factors=True)
        draws = complete.pieces.action == DRAW
        factors = out.factors[draws, :2].T if factors is None else factors
        estimate.attributes["factors_"] = self._table(draws, factors)
        error = estimate.attributes["integration_error_"] = integration_error(out.islands)
        estimate.attributes["undetermined_"] = list(estimate.weakly_identified)
        if error > 2.0:
            estimate.warnings.append(
                f"The log-likelihood has an integration error of {error:.1f}, "
                "enough to sway a comparison of models. Raise n_points."
            )
        if model.likelihood == "last_interval":
            estimate.warnings.append(
                "likelihood='last_interval' is not a density of the data, so its estimates and "
                "errors are biased. Use it only to reproduce the paper."
            )
        return replace(estimate, log_likelihood=float(out.value.sum()), objective=found.value)

    def _by_spacing(self, found: Maximum, noise: Floats) -> tuple[Estimate, Floats]:
        """Go on from the maximum by the spacing algorithm; also return its rows of a and b."""
        space, known = self.space, KnownFactors(self.likelihood.pieces)
        errors = np.sqrt(space.covariance(found).diagonal())
        fit = SpacingFit(known, self.fleet.X, space, self.model_values, self.penalty)
        x, (logit_a, log_b), trace, converged = fit.iterate(
            found.x,
            self.process.draw_factors(self.fleet, self.model_values(found.x)),
            self.model.tol * np.where(errors > 0, errors, 1.0),
            self.model.max_iter,
        )
        found = found._replace(x=x, n_iter=len(trace) - 1, converged=converged and found.converged)
        estimate = self._estimate_at(found, noise, np.empty(0))
        estimate.attributes["trace_"] = pd.DataFrame(space.uncentred(dict(trace)))
        return estimate, np.array([special.expit(logit_a), np.exp(log_b)])

    def _table(self, draws: Flags, factors: Floats) -> pd.DataFrame:
        """Return the table of the maintenances, which end the pieces flagged in `draws`."""
        histories, pieces = self.fleet.histories, self.likelihood.pieces
        is_pm = histories.events.is_pm
        is_pm = is_pm[is_pm | (self.model.after_failure == "imperfect")]
        table = {
            "system": histories.ids[owners(pieces.offsets)[draws]],
            "time": pieces.stop[draws],
            "event": np.where(is_pm, "pm", "failure"),
            "a": factors[0],
            "b": factors[1],
        }
        return safe_to_print(pd.DataFrame(table), "system")
