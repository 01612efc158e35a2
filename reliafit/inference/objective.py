"""A likelihood bound to data. By default its derivatives are numerical."""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit._interrupts import check_interrupt
from reliafit._parameter import Params
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate, invert_information
from reliafit.inference.newton import Maximum, maximizer
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.penalized import maximize_penalized, penalty_root
from reliafit.inference.robust import Sandwich

_STEP = 1e-4


class Derivatives(NamedTuple):
    """A log-likelihood with its gradient and Hessian, which matter in the free coordinates only."""

    value: float
    gradient: Floats
    hessian: Floats


class Objective:
    """The log-likelihood of a fleet, as a function of the vector of a `ParameterSpace`.

    This class needs only the values. A family overrides what it can do better.

    Parameters
    ----------
    process : Process
        The model, whose own parameters do not matter.
    fleet : Fleet
        The data, with centred covariates.
    space : ParameterSpace
        The parameters.

    Attributes
    ----------
    strengths : ndarray or None
        The strengths of the space's penalties, if they are not to be chosen from the data. Only
        `maximize` applies the penalties.
    """

    strengths: Floats | None = None

    def __init__(self, process: Any, fleet: Fleet, space: ParameterSpace) -> None:
        self.process, self.fleet, self.space = process, fleet, space

    def log_likelihood(self, params: Params) -> Floats:
        """Return each system's log-likelihood under parameters by name."""
        return np.asarray(self.process.with_params(params).log_likelihood(self.fleet))

    def values(self, x: Floats) -> Floats:
        """Return each system's log-likelihood."""
        return self.log_likelihood(self.space.to_params(x)[0] | self.space.fixed)

    def total(self, x: Floats) -> float:
        """Return the fleet's log-likelihood."""
        return float(self.values(x).sum())

    def totals(self, rows: Floats) -> Floats:
        """Return the fleet's log-likelihood at each of many vectors."""
        out = np.empty(len(rows))
        for k, x in enumerate(rows):
            check_interrupt()
            out[k] = self.total(x)
        return out

    def _stencil(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the steps of differences, and the nearest point whose neighbours are in range."""
        box = self.space.box
        steps = _STEP * np.where(np.isfinite(box.step), box.step, 1.0)
        return steps, np.where(self.space.free, np.clip(x, box.lower + steps, box.upper - steps), x)

    def by_system(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each system's log-likelihood, and its gradient as a row."""
        (steps, centre), values = self._stencil(x), self.values(x)
        gradients = np.zeros((len(values), len(x)))
        for i, move in enumerate(np.diag(steps)):
            if self.space.free[i]:
                change = self.values(centre + move) - self.values(centre - move)
                gradients[:, i] = change / (2.0 * steps[i])
        return values, gradients

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the fleet's log-likelihood, with its derivatives."""

        def total(point: Floats) -> float:
            return float(self.values(point).sum())

        (steps, centre), free = self._stencil(x), np.flatnonzero(self.space.free)
        moves, middle = np.diag(steps), total(centre)
        gradient, second, hessian = np.zeros(len(x)), np.zeros(len(x)), np.zeros((len(x),) * 2)
        for i in free:
            above, below = total(centre + moves[i]), total(centre - moves[i])
            gradient[i] = (above - below) / (2.0 * steps[i])
            second[i] = above + below - 2.0 * middle
            hessian[i, i] = second[i] / steps[i] ** 2
        for i, j in combinations(free, 2):
            both = moves[i] + moves[j]
            mixed = total(centre + both) + total(centre - both) - 2.0 * middle
            hessian[i, j] = (mixed - second[i] - second[j]) / (2.0 * steps[i] * steps[j])
            hessian[j, i] = hessian[i, j]
        if np.array_equal(centre, x):
            return Derivatives(middle, gradient, hessian)
        return Derivatives(total(x), gradient + hessian @ (x - centre), hessian)

    @np.errstate(all="ignore")  # the line search steps back from overflow
    def newton(self, start: Floats, tolerance: float = 1e-7, max_iter: int = 200) -> Maximum:
        """Return the maximum that Newton's method reaches from a start."""
        return _newton(self, start, self.space.free, self.space.box, tolerance, max_iter)

    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Return the maximum likelihood estimate.

        `original` is the estimate that these data were simulated or resampled from, if they were.
        """
        if self.space.penalties():
            return maximize_penalized(self)
        return self.space.estimate(self.newton(self.space.start))

    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Estimate the parameters in the way that the model's settings ask for."""
        return self.maximize(original)

    def refitter(self, original: Estimate) -> Callable[[Fleet], Any] | None:
        """Return a short cut to the process that fits data simulated from `original`, if any.

        It takes a fleet like this one, but not centred. It gives None unless it surely converged.
        """
        return None

    def log_likelihood_ratio(self, best: Estimate, constrained: Estimate) -> float:
        """Return how far the objective at a point of a profile lies below its maximum."""
        return best.maximum - constrained.maximum

    def penalty_information(self, x: Floats) -> Floats:
        """Return the curvature that the penalties add to the information, at `strengths`."""
        if self.strengths is None or not len(self.strengths):
            return np.zeros((len(x),) * 2)
        root = penalty_root(self.space, self.strengths)
        return root.T @ root

    def sandwich(self, x: Floats, inside: Flags) -> Sandwich:
        """Return the parts of the robust covariance of the coordinates flagged as `inside`."""
        penalty = self.penalty_information(x)
        bread, determined = invert_information(penalty - self.derivatives(x).hessian, inside)
        return Sandwich(bread, self.by_system(x)[1], penalty, determined)

    def importance_target(self) -> Callable[[Params], float] | None:
        """Return the maximised function, if normal draws of the estimate need reweighting by it."""
        return None


def sum_over_systems(by_system: Floats, X: Floats) -> Floats:
    """Sum each system's gradient or Hessian, and extend that to the coefficients.

    A coefficient acts as each system's own shift of the intercept, which is coordinate 0.
    """
    if by_system.ndim == 2:
        return np.concatenate([by_system.sum(axis=0), by_system[:, 0] @ X])
    n_own = by_system.shape[1]
    out, own, coefs = np.empty((n_own + X.shape[1],) * 2), slice(n_own), slice(n_own, None)
    out[own, own] = by_system.sum(axis=0)
    out[coefs, own] = X.T @ by_system[:, 0]
    out[own, coefs] = out[coefs, own].T
    out[coefs, coefs] = (X.T * by_system[:, 0, 0]) @ X
    return out


def _fill_derivatives(
    objective: Objective, x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    value, gradient[:], hessian[:] = objective.derivatives(x)
    return value


_newton = maximizer(_fill_derivatives)
