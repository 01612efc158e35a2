"""The log-likelihood of a masked model over the optimiser's vector, and its maximum."""

import copy
import math
import operator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reliafit._arrays import Flags, Floats, frozen
from reliafit.baselines.hazard import Hazard
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.newton import Maximum
from reliafit.inference.noisy import NoisyDerivatives, maximize_noisy
from reliafit.inference.objective import Derivatives, Objective, sum_over_systems
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.penalized import (
    choose_strengths,
    penalized_newton,
    penalty_root,
    with_penalty,
)
from reliafit.models.masked._complete import (
    Lives,
    complete_terms,
    gradients_of,
    hessians_of,
    n_terms,
)
from reliafit.models.masked._likelihood import Likelihood, Moments

_EARLY_FAILURES = 8
_WANTED_ERROR = 0.1  # This is the Monte Carlo error as a share of a standard error.
_STEP = 1e-6


class MaskedObjective(Objective):
    """The likelihood, with the settings of its model.

    The gradient is the expected complete-data gradient (Fisher's identity): exact for the systems
    on the lattice, and a mean over draws of the slots for the others.
    """

    def __init__(self, model: Any, process: Any, fleet: Fleet, space: ParameterSpace) -> None:
        super().__init__(process, fleet, space)
        self.model = model
        self.likelihood: Likelihood = process.likelihood(fleet)

    def hazard(self, x: Floats) -> tuple[Hazard, Floats]:
        """Return the hazard without its intercept, and each system's log risk with it."""
        transform: Any = self.space.transforms[0]
        log_risk = frozen(x[0] + self.fleet.X @ x[len(transform.names) :])
        return transform.hazard(x, with_intercept=False), log_risk

    def values(self, x: Floats) -> Floats:
        """Return each system's log-likelihood."""
        return self.likelihood.filter(*self.hazard(x)).log_likelihood

    def by_system(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each system's log-likelihood, and its gradient as a row."""
        likelihood, (hazard, log_risk) = self.likelihood, self.hazard(x)
        terms = likelihood.smooth(hazard, log_risk)[0]
        if not likelihood.on_lattice.all():
            terms += self.sampled(x, ~likelihood.on_lattice, self.model.n_draws)[0].terms
            terms[:, 0] = self.values(x)
        gradients = gradients_of(terms, hazard)
        return terms[:, 0], np.hstack([gradients, gradients[:, :1] * self.fleet.X])

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the log-likelihood and its derivatives, with Monte Carlo error off the lattice."""
        if self.likelihood.on_lattice.all():
            return self.checked(self._exact(x, *self.hazard(x), True)[0])
        found = self.noisy_derivatives(x, self.model.n_draws)
        return self.checked(Derivatives(float(self.values(x).sum()), found.gradient, found.hessian))

    def checked(self, found: Derivatives) -> Derivatives:
        """Give the value -inf where the Hessian overflows, so that a line search steps back."""
        free = self.space.free
        sound = np.isfinite(found.hessian[free][:, free]).all()
        return found if sound else found._replace(value=-math.inf)

    def _exact(
        self, x: Floats, hazard: Hazard, log_risk: Floats, with_hessian: bool
    ) -> tuple[Derivatives, Floats]:
        """Return the part of the systems on the lattice, and their rows of terms.

        The Hessian is by differences of the gradient.
        """
        X, smooth = self.fleet.X, self.likelihood.smooth
        terms, free, box = smooth(hazard, log_risk)[0], self.space.free, self.space.box
        n, gradients = 1 + hazard.n_coordinates, gradients_of(terms, hazard)
        hessians = np.zeros((len(terms), n, n))
        for i in range(n if with_hessian else 0):
            if i == 0 and (free[0] or free[n:].any()):
                step, there = _STEP, smooth(hazard, frozen(log_risk + _STEP))[0]
            elif free[i]:
                step, moved = _STEP * box.step[i], x.copy()
                step = step if x[i] + step <= box.upper[i] else -step
                moved[i] += step
                there = smooth(*self.hazard(moved))[0]
            else:
                continue
            change = (gradients_of(there, hazard) - gradients) / step
            hessians[:, i, i:] = hessians[:, i:, i] = change[:, i:]
        sums = sum_over_systems(gradients, X), sum_over_systems(hessians, X)
        return Derivatives(float(terms[:, 0].sum()), *sums), terms

    def sampled(
        self, x: Floats, systems: Flags, n_draws: int, sequential: bool = False, lives: bool = False
    ) -> tuple[Moments, NoisyDerivatives]:
        """Return some systems' part, by the identities of Fisher and of Louis."""
        likelihood, (hazard, log_risk), X = self.likelihood, self.hazard(x), self.fleet.X
        draws = likelihood.draws(hazard, log_risk, systems, n_draws, sequential)
        found = likelihood.moments(hazard, log_risk, draws, lives)
        gradient = sum_over_systems(gradients_of(found.terms, hazard), X)
        complete = sum_over_systems(hessians_of(found.terms, hazard), X)
        hessian = complete + sum_over_systems(found.variance, X)
        return found, NoisyDerivatives(
            gradient, hessian, complete, sum_over_systems(found.noise, X)
        )

    def noisy_derivatives(
        self, x: Floats, n_draws: int, with_hessian: bool = True
    ) -> NoisyDerivatives:
        """Return the derivatives of the whole fleet, without the costly value."""
        hazard, log_risk = self.hazard(x)
        exact, terms = self._exact(x, hazard, log_risk, with_hessian)
        complete = sum_over_systems(hessians_of(terms, hazard), self.fleet.X)
        parts = exact.gradient, exact.hessian, complete, 0.0
        sampled = self.sampled(x, ~self.likelihood.on_lattice, n_draws)[1]
        return NoisyDerivatives(*map(operator.add, sampled, parts))

    def complete(self, x: Floats, lives: Lives) -> Derivatives:
        """Return the complete-data log-likelihood of these lives."""
        (hazard, log_risk), X = self.hazard(x), self.fleet.X
        terms = np.zeros((len(X), n_terms(hazard)))
        complete_terms(self.likelihood.sockets, lives, hazard, log_risk, terms)
        gradient = sum_over_systems(gradients_of(terms, hazard), X)
        hessian = sum_over_systems(hessians_of(terms, hazard), X)
        return Derivatives(float(terms[:, 0].sum()), gradient, hessian)

    def crude_start(self) -> Floats:
        """Return the default coordinates, scaled to expect about the observed failures."""
        space, likelihood = self.space, self.likelihood
        x, sockets, n = space.start.copy(), likelihood.sockets, len(likelihood)
        counts = np.maximum(likelihood.n_failures / sockets.n_sockets, 1.0)
        lives = Lives(
            frozen(np.arange(n + 1), np.int64),
            frozen(sockets.end / counts),
            frozen(sockets.n_sockets * counts),
            frozen(np.zeros(n)),
        )
        expected = -self.complete(x, lives).value
        if not 0.0 < expected < math.inf:
            return x
        log_factor = math.log(likelihood.n_failures.sum() / expected)
        if space.free[0]:
            x[0] += log_factor
        elif space.intercepts and not space.fixed.keys() & set(space.intercepts):
            scaled = space.to_vector(space.multiplied(space.to_params(x)[0], log_factor))
            x = np.where(space.free, np.clip(scaled, space.box.lower, space.box.upper), x)
        return x

    def early_records(self) -> "MaskedObjective":
        """Return the objective of each record's first failures, which is exact and cheap."""
        early = copy.copy(self)
        early.likelihood = self.likelihood.truncated(_EARLY_FAILURES)
        return early

    def first_guess(self) -> Floats:
        """Return the estimate from each record's first failures, unless it runs to a limit."""
        early, space = self.early_records(), self.space
        found = early.newton(early.crude_start(), 1e-2, 100)
        extreme = space.free & (np.abs(found.x) > 4.0 * space.box.step)
        sound = found.converged and not extreme[: len(space.transforms[0].names)].any()
        return found.x if sound else self.crude_start()

    @np.errstate(all="ignore")  # Trial steps may overflow, and are then shortened.
    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Use Newton's method. The value is right only if every system is on the lattice."""
        likelihood, space = self.likelihood, self.space
        if space.penalties():
            return self._maximize_penalized()
        if not likelihood.on_lattice.all():
            no_penalty = np.empty((0, len(space.names)))
            return space.estimate(*self._maximize_noisy(no_penalty, self.first_guess()), "n_draws")
        short = likelihood.n_failures.max() <= _EARLY_FAILURES
        found = self.newton(self.crude_start() if short else self.first_guess(), 1e-10, 100)
        return space.estimate(found, np.zeros_like(found.hessian), "n_draws")

    def _maximize_noisy(self, root: Floats, start: Floats) -> tuple[Maximum, Floats]:
        """Maximise log L - |root x|^2 / 2; also return the Monte Carlo variance of the gradient."""
        space, full, n_iter = self.space, self.model.n_draws, 0

        def evaluate(x: Floats, n_draws: int) -> NoisyDerivatives:
            penalty = root.T @ (root @ x), root.T @ root, root.T @ root, 0.0
            return NoisyDerivatives(*map(operator.sub, self.noisy_derivatives(x, n_draws), penalty))

        # Few draws come near; the full number finishes, and more if the error is still large.
        for n_draws, tolerance in (max(full // 10, 40), 0.3), (full, 0.05), (4 * full, 0.05):
            found, last, noise = maximize_noisy(
                partial(evaluate, n_draws=n_draws), start, space.free, space.box, tolerance
            )
            start, n_iter = found.x, n_iter + found.n_iter
            precise = noise < _WANTED_ERROR**2 * space.free.sum()
            if n_draws >= full and (precise or not found.converged):
                break
        return found._replace(n_iter=n_iter), last.noise

    def _maximize_penalized(self) -> Estimate:
        """Choose the penalty's strength, unless it is given, and maximise under it."""
        space, early, exact = self.space, self.early_records(), self.likelihood.on_lattice.all()
        maxima: dict[bytes, tuple[Maximum, Floats]] = {}

        def search(root: Floats, start: Floats | None) -> Maximum:
            # A second search under one penalty would differ from the first by noise alone.
            if not exact and root.tobytes() in maxima:
                return maxima[root.tobytes()][0]
            if start is None:
                start = penalized_newton(early, root, early.crude_start()).x
            if exact:
                return penalized_newton(self, root, start)
            found, noise = self._maximize_noisy(root, start)
            maxima[root.tobytes()] = found._replace(value=0.0), noise
            return maxima[root.tobytes()][0]

        strengths, found = choose_strengths(space, search, self.strengths)
        root, noise = penalty_root(space, strengths), np.zeros_like(found.hessian)
        if not exact:
            value = self.values(found.x).sum() - 0.5 * np.sum((root @ found.x) ** 2)
            found, noise = found._replace(value=float(value)), maxima[root.tobytes()][1]
        return with_penalty(space.estimate(found, noise, "n_draws"), space, found, strengths)

    @np.errstate(all="ignore")
    def log_likelihood_ratio(self, best: Estimate, constrained: Estimate) -> float:
        """Off the lattice, integrate the gradient, which is far less noisy than two filters."""
        if self.likelihood.on_lattice.all():
            return super().log_likelihood_ratio(best, constrained)
        whole = copy.copy(self)
        whole.space = self.space.all_free()
        start, stop = whole.space.to_vector(best.params), whole.space.to_vector(constrained.params)
        nodes, weights = np.polynomial.legendre.leggauss(4)
        points, moving = start + np.outer(0.5 + 0.5 * nodes, stop - start), start != stop
        n_draws = self.model.n_draws
        gradients = [whole.noisy_derivatives(x, n_draws, False).gradient[moving] for x in points]
        ratio = -0.5 * float(weights @ gradients @ (stop - start)[moving])
        if self.strengths is not None:
            root = penalty_root(whole.space, self.strengths)
            ratio += 0.5 * float(np.sum((root @ stop) ** 2) - np.sum((root @ start) ** 2))
        return ratio if math.isfinite(ratio) else math.inf

    def _fit(self, original: Estimate | None) -> Estimate:
        """Estimate the parameters. The other methods of estimation override this."""
        return self.maximize(original)

    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Estimate the parameters, and add the filter's log-likelihood with its error."""
        estimate = self._fit(original)
        process = self.process.with_params(estimate.params | self.space.fixed)
        found = self.likelihood.filter(*process.hazard(self.fleet))
        error = float(np.linalg.norm(found.error))
        if error > 2.0:
            estimate.warnings.append(
                f"The log-likelihood has a Monte Carlo error of {error:.1f}, enough to sway a "
                "comparison of models. The estimates do not depend on it. Raise n_particles."
            )
        n_exact = int(self.likelihood.exact.sum())
        estimate.attributes.update(n_exact_=n_exact, log_likelihood_error_=error)
        return replace(estimate, log_likelihood=float(found.log_likelihood.sum()))
