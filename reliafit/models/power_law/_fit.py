"""Maximum likelihood for the power law by cause, with or without a gamma frailty.

Cause q has the cumulative intensity exp(a_q) (t / unit_q)^shape_q. The times enter only through
each cause's count and sum of logs, and each system through its exposure E and its count n:

    log L = linear terms + sum over systems of log M(n, E)

The coordinates are a and log shape of each cause in turn, the frailty variance, and the
coefficients.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.polynomial import polyval

from reliafit._arrays import Flags, Floats
from reliafit._parameter import Parameter, Params
from reliafit._transform import ParameterTransform
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.objective import Derivatives, Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.power_law._causes import Failures

_ORDERS = np.arange(1.0, 15.0)
_SERIES = (-1.0) ** (_ORDERS + 1) / _ORDERS  # of log(1 + y)/y


class _Problem(NamedTuple):
    """Logs of ages are over each cause's unit, by (system, cause); `span` is log(end/entry)."""

    failures: Failures
    log_unit: Floats
    log_end: Floats
    span: Floats
    X: Floats
    n: Floats
    more_than: Floats  # the number of systems with more than k failures


def _log_ratio(y: Floats) -> list[Floats]:
    """Return g = log(1 + y)/y and its two derivatives, by series where the formulas cancel."""
    small = y < 0.05
    safe = np.where(small, 1.0, y)
    g = np.log1p(safe) / safe
    slope = (1.0 / (1.0 + safe) - g) / safe
    direct = g, slope, (-1.0 / (1.0 + safe) ** 2 - 2.0 * slope) / safe
    series = (polyval(y, np.polynomial.polynomial.polyder(_SERIES, k)) for k in range(3))
    return [np.where(small, near, far) for near, far in zip(series, direct, strict=True)]


def _objective(
    problem: _Problem, x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    (number, log_age), X, n = problem.failures, problem.X, problem.n
    k = len(number)
    level, shape, variance, coefs = (
        x[0 : 2 * k : 2],
        np.exp(x[1 : 2 * k : 2]),
        x[2 * k],
        x[2 * k + 1 :],
    )
    levels, shapes, rest = np.arange(0, 2 * k, 2), np.arange(1, 2 * k, 2), slice(2 * k + 1, None)

    # Each cause's exposure, and its two derivatives in the log shape.
    top, depth = shape * problem.log_end, shape * problem.span
    at_end, missed = np.exp(level + top + (X @ coefs)[:, None]), np.exp(-depth)
    share, moment = -np.expm1(-depth), np.where(missed > 0.0, depth * missed, 0.0)
    spent, slope = at_end * share, at_end * (top * share + moment)
    bend = slope + at_end * (
        top * top * share + moment * (2.0 * top - np.where(missed > 0.0, depth, 0.0))
    )
    exposure = spent.sum(axis=1)
    rates = np.column_stack(
        [np.dstack([spent, slope]).reshape(len(n), -1), np.zeros(len(n)), exposure[:, None] * X]
    )

    growth = shape * (log_age - number * problem.log_unit)
    value = number @ (level + x[shapes]) + (growth - log_age).sum() + n @ X @ coefs
    damping = 1.0 / (1.0 + variance * exposure)
    frailty = (1.0 + variance * n) * damping
    gradient[:] = (
        np.concatenate([np.column_stack([number, number + growth]).ravel(), [0.0], n @ X])
        - frailty @ rates
    )
    hessian[:] = 0.0
    hessian[levels, levels], hessian[shapes, shapes] = -frailty @ spent, growth - frailty @ bend
    hessian[shapes, levels] = -frailty @ slope
    hessian[rest] = -(X.T * frailty) @ rates
    if variance == 0.0 and not free[2 * k]:
        value -= exposure.sum()
    else:
        y, ranks = variance * exposure, np.arange(len(problem.more_than))
        g, g1, g2 = _log_ratio(y)
        pull = ranks / (1.0 + variance * ranks)
        value += problem.more_than @ np.log1p(variance * ranks) - n @ np.log1p(y) - exposure @ g
        hessian += (rates.T * (variance * frailty * damping)) @ rates
        gradient[2 * k] = problem.more_than @ pull - n @ (exposure * damping) - exposure**2 @ g1
        hessian[2 * k] = hessian[:, 2 * k] = ((exposure - n) * damping**2) @ rates
        hessian[2 * k, 2 * k] = (
            n @ (exposure * damping) ** 2 - problem.more_than @ pull**2 - exposure**3 @ g2
        )
    hessian[:] = np.tril(hessian) + np.tril(hessian, -1).T
    return float(value) if np.isfinite(hessian).all() else -math.inf


class PowerLawTransform(ParameterTransform):
    """One cause's scale and shape, as its intercept and its log shape."""

    def __init__(self, scale: str, shape: str, unit: float, log_shape: float = 0.0) -> None:
        self.names, self.intercepts, self.unit = (scale, shape), (scale,), unit
        self.parameters = [Parameter(scale), Parameter(shape)]
        self.start, self.step = [0.0, log_shape], [5.0, 1.0]
        self.lower, self.upper = [-math.inf, math.log(0.005)], [math.inf, math.log(1000.0)]

    def with_fixed(self, fixed: Mapping[str, float]) -> Self:
        """Take a fixed scale as the unit, so that its coordinate stays at 0."""
        scale, shape = map(str, self.names)
        return type(self)(
            scale, shape, fixed.get(scale, self.unit), math.log(fixed.get(shape, 1.0))
        )

    def to_vector(self, params: Mapping[str, float]) -> Sequence[float]:
        """Return the coordinates."""
        scale, shape = (params[str(name)] for name in self.names)
        return [-shape * math.log(scale / self.unit), math.log(shape)]

    def to_params(self, x: Floats) -> tuple[Params, Floats]:
        """Return the scale and the shape, and their Jacobian."""
        shape = math.exp(x[1])
        scale = self.unit * math.exp(min(max(-x[0] / shape, -300.0), 300.0))
        jacobian = np.array([[-scale / shape, scale * x[0] / shape], [0.0, shape]])
        return dict(zip(map(str, self.names), (scale, shape), strict=True)), jacobian

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the scale for another intensity."""
        scale, shape = map(str, self.names)
        return {scale: params[scale] * np.exp(-log_factor / params[shape])}


class PowerLawObjective(Objective):
    """The joint likelihood of the times and the causes."""

    @np.errstate(divide="ignore")
    def __init__(
        self, process: Any, fleet: Fleet, failures: Failures, space: ParameterSpace
    ) -> None:
        super().__init__(process, fleet, space)
        histories, k = fleet.histories, len(failures.number)
        transforms: Any = space.transforms
        unit, seen = np.array([each.unit for each in transforms[:k]]), histories.end > 0
        end, n = histories.end[seen], histories.n_failures[seen]
        log_end, span = np.log(end[:, None] / unit), np.log(end / histories.entry[seen])[:, None]
        more_than = np.bincount(n)[:0:-1].cumsum()[::-1] if space.names[2 * k] else np.empty(0)
        self.problem = _Problem(
            failures, np.log(unit), log_end, span, fleet.X[seen], n.astype(float), more_than
        )

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the log-likelihood with its exact derivatives."""
        gradient, hessian = np.empty(len(x)), np.empty((len(x),) * 2)
        value = _objective(self.problem, x, self.space.free, gradient, hessian)
        return Derivatives(value, gradient, hessian)

    def _start(self) -> Floats:
        """Return each cause's shape as if all records were from new, and the matching intercept."""
        problem, x, free = self.problem, self.space.start.copy(), self.space.free
        (number, log_age), n, k = problem.failures, problem.n, len(problem.log_unit)
        intercepts, shapes = slice(0, 2 * k, 2), slice(1, 2 * k, 2)
        depth = number * (n @ problem.log_end / n.sum() + problem.log_unit) - log_age
        guess = np.clip(np.where(depth > 0, number / depth, 1.0), 0.1, 10.0)
        x[shapes] = np.where(free[shapes], np.log(guess), x[shapes])
        shape = np.exp(x[shapes])
        cumulative = np.exp(shape * problem.log_end) * -np.expm1(-shape * problem.span)
        total = np.exp(problem.X @ x[2 * k + 1 :]) @ cumulative
        x[intercepts] = np.where(free[intercepts], np.log(number / total), 0.0)
        return x

    @np.errstate(all="ignore")  # the estimate may lie far out, and is then warned of
    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Use Newton's method."""
        return self.space.estimate(self.newton(self._start(), 1e-12))

    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Report the log-likelihood of the times alone, and the joint one apart."""
        estimate = self.maximize()
        estimate.attributes["joint_log_likelihood_"] = estimate.log_likelihood
        if len(self.problem.log_unit) < 2:
            return estimate
        score = float(self.log_likelihood(estimate.params).sum())
        return replace(estimate, log_likelihood=score, objective=estimate.log_likelihood)
