"""Maximum likelihood for the power law by cause, with or without a gamma frailty.

Cause q has the cumulative intensity exp(a_q) (t / unit_q)^shape_q. The times enter only through
each cause's count and sum of logs, and each system through its count n and its cumulative
intensity S:

    log L = linear terms + sum over systems of the log mean of z^n exp(-z S)

The coordinates are a and log shape of each cause in turn, the frailty variance, and the
coefficients.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints, keep_rows, owners
from reliafit._interrupts import check_interrupt
from reliafit.base._counts import maximize_from
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.gamma_frailty import gamma_marginal
from reliafit.inference.objective import Derivatives, Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.sampler import Sampling, sample_posterior
from reliafit.models.power_law._causes import Failures, count_failures

_CELLS = 2**18


class _Cumulative(NamedTuple):
    """Cumulative intensities at a frailty of 1.

    The first three are by system and cause: the value, and its two derivatives in the log shape.
    `total` sums over the causes, and `gradient` has its derivatives in every coordinate.
    """

    value: Floats
    first: Floats
    second: Floats
    total: Floats
    gradient: Floats


class PowerLawObjective(Objective):
    """The joint likelihood of the times and the causes.

    `causes` has the position of each failure's cause. With `sampling`, the estimate is a posterior.
    """

    sampling: Sampling | None = None

    @np.errstate(divide="ignore")
    def __init__(
        self, process: Any, fleet: Fleet, causes: Ints, n_causes: int, space: ParameterSpace
    ) -> None:
        super().__init__(process, fleet, space)
        histories, self.causes, self.n_causes = fleet.histories, causes, n_causes
        self.failures, self.seen = count_failures(histories, causes, n_causes), histories.end > 0
        at_start = space.to_params(space.start)[0] | space.fixed
        unit = np.array([at_start[str(name)] for name in space.names[0 : 2 * n_causes : 2]])
        self.n, self.X = histories.n_failures[self.seen], fleet.X[self.seen]
        # From here on there is a row for each stretch at risk; `first` has each system's first.
        at_risk = histories.at_risk
        kept = at_risk.stop > 0
        stop, self.first = at_risk.stop[kept], keep_rows(at_risk.offsets, kept)[:-1][self.seen]
        self.owner = (
            slice(None) if len(stop) == len(self.n) else owners(np.append(self.first, len(stop)))
        )
        self.log_unit, self.log_end = np.log(unit), np.log(stop[:, None] / unit)
        self.log_span = np.log(stop / at_risk.start[kept])[:, None]

    def _by_system(self, values: Floats, axis: int = 0) -> Floats:
        """Sum over each system's stretches at risk."""
        return (
            values
            if len(self.log_end) == len(self.n)
            else np.add.reduceat(values, self.first, axis)
        )

    def _split(self, x: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Return the intercepts, the log shapes, the frailty variance and the coefficients."""
        k = 2 * self.n_causes
        return x[0:k:2], x[1:k:2], x[k], x[k + 1 :]

    def _cumulative(self, x: Floats) -> _Cumulative:
        intercept, log_shape, _, coefs = self._split(x)
        shape, k = np.exp(log_shape), 2 * self.n_causes
        power, span = shape * self.log_end, shape * self.log_span
        at_end = np.exp(intercept + power + (self.X @ coefs)[self.owner, None])
        before_entry = np.exp(-span)
        observed, span = -np.expm1(-span), np.where(before_entry > 0.0, span, 0.0)
        value, first = at_end * observed, at_end * (power * observed + span * before_entry)
        second = first + at_end * (power**2 * observed + span * before_entry * (2 * power - span))
        value, first, second = map(self._by_system, (value, first, second))
        total, gradient = value.sum(axis=1), np.zeros((len(value), len(x)))
        gradient[:, 0:k:2], gradient[:, 1:k:2] = value, first
        gradient[:, k + 1 :] = total[:, None] * self.X
        return _Cumulative(value, first, second, total, gradient)

    def _log_intensities(self, x: Floats, failures: Failures, X: Any) -> tuple[Floats, Floats]:
        """Return the sum of log intensities at the failures, and its gradient, for each row."""
        (intercept, log_shape, _, coefs), (number, log_age) = self._split(x), failures
        power, k = np.exp(log_shape) * (log_age - number * self.log_unit), 2 * self.n_causes
        gradient = np.zeros((*power.shape[:-1], len(x)))
        gradient[..., 0:k:2], gradient[..., 1:k:2] = number, number + power
        gradient[..., k + 1 :] = X
        value = number @ (intercept + log_shape) + (power - log_age).sum(axis=-1) + X @ coefs
        return value, gradient

    def values(self, x: Floats) -> Floats:
        """Return each system's log-likelihood."""
        return self.by_system(x)[0]

    def totals(self, rows: Floats) -> Floats:
        """Return the fleet's log-likelihood at each of many vectors."""
        size = max(_CELLS // (self.log_end.size + int(self.n.max())), 1)
        return np.concatenate([self._totals(rows[k : k + size]) for k in range(0, len(rows), size)])

    def _totals(self, rows: Floats) -> Floats:
        check_interrupt()
        (number, log_age), k = self.failures, 2 * self.n_causes
        intercept, log_shape, variance = rows[:, 0:k:2], rows[:, 1:k:2], rows[:, k, None]
        shape, log_risk = np.exp(log_shape), rows[:, k + 1 :] @ self.X.T
        value = (intercept + log_shape) @ number + shape @ (log_age - number * self.log_unit)
        value += log_risk @ self.n - log_age.sum()
        at_end = np.exp(
            intercept[:, None] + shape[:, None] * self.log_end + log_risk[:, self.owner, None]
        )
        cumulative = np.sum(at_end * -np.expm1(-shape[:, None] * self.log_span), axis=2)
        cumulative = self._by_system(cumulative, 1)
        if not variance.any():
            return np.asarray(value - cumulative.sum(axis=1))
        variance = np.maximum(variance, 1e-100)
        more_than = len(self.n) - np.bincount(self.n).cumsum()
        value += np.log1p(variance * np.arange(len(more_than))) @ more_than
        exposure = (1.0 / variance + self.n) * np.log1p(variance * cumulative)
        return np.asarray(value - exposure.sum(axis=1))

    def by_system(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each system's log-likelihood, and its exact gradient."""
        histories, k = self.fleet.histories, self.n_causes
        cells = np.repeat(np.arange(len(histories)), histories.n_failures) * k + self.causes
        failures = count_failures(histories, cells, len(histories) * k)
        values, gradients = self._log_intensities(
            x,
            Failures._make(each.reshape(-1, k) for each in failures),
            histories.n_failures[:, None] * self.fleet.X,
        )
        cumulative = self._cumulative(x)
        frailty = gamma_marginal(self.n, cumulative.total, x[2 * k])
        values[self.seen] += frailty.value
        gradients[self.seen] -= frailty.mean[:, None] * cumulative.gradient
        gradients[self.seen, 2 * k] = frailty.d_v
        return values, gradients

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the log-likelihood with its exact derivatives."""
        v, number = 2 * self.n_causes, self.failures.number
        intercepts, shapes = np.arange(0, v, 2), np.arange(1, v, 2)
        at_failures, gradient = self._log_intensities(x, self.failures, np.dot(self.n, self.X))
        cumulative, hessian = self._cumulative(x), np.zeros((len(x),) * 2)
        if x[v] == 0.0 and not self.space.free[v]:
            value, mean = at_failures - cumulative.total.sum(), np.ones(len(self.n))
        else:
            frailty = gamma_marginal(self.n, cumulative.total, x[v])
            value, mean = at_failures + frailty.value.sum(), frailty.mean
            gradient[v] = frailty.d_v.sum()
            hessian += (cumulative.gradient.T * frailty.variance) @ cumulative.gradient
            hessian[v] = hessian[:, v] = frailty.d_v_s @ cumulative.gradient
            hessian[v, v] = frailty.d_v_v.sum()
        hessian[intercepts, intercepts] -= mean @ cumulative.value
        hessian[shapes, shapes] += gradient[shapes] - number - mean @ cumulative.second
        hessian[shapes, intercepts] -= mean @ cumulative.first
        hessian[v + 1 :] -= (self.X.T * mean) @ cumulative.gradient
        hessian = np.tril(hessian) + np.tril(hessian, -1).T
        total = float(value) if np.isfinite(hessian).all() else -math.inf
        return Derivatives(total, gradient - mean @ cumulative.gradient, hessian)

    def _start(self) -> Floats:
        """Return each cause's shape as if all records were from new, and the matching intercept."""
        x, free = self.space.start.copy(), self.space.free
        (number, log_age), n, k = self.failures, self.n, self.n_causes
        intercepts, shapes = slice(0, 2 * k, 2), slice(1, 2 * k, 2)
        log_end = self.log_end[np.append(self.first[1:], len(self.log_end)) - 1]
        log_ratios = number * (n @ log_end / n.sum() + self.log_unit) - log_age
        guess = np.clip(np.where(log_ratios > 0, number / log_ratios, 1.0), 0.1, 10.0)
        x[shapes] = np.where(free[shapes], np.log(guess), x[shapes])
        shape = np.exp(x[shapes])
        cumulative = np.exp(shape * self.log_end) * -np.expm1(-shape * self.log_span)
        total = np.exp(self.X @ x[2 * k + 1 :]) @ self._by_system(cumulative)
        x[intercepts] = np.where(free[intercepts], np.log(number / total), 0.0)
        return x

    @np.errstate(all="ignore")  # the estimate may lie far out, and is then warned of
    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Use Newton's method."""
        return self.space.estimate(self.newton(self._start(), 1e-12))

    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Report the log-likelihood of the times alone, and the joint one apart."""
        sampling = self.sampling
        estimate = sample_posterior(self, sampling, original) if sampling else self.maximize()
        estimate.attributes["joint_log_likelihood_"] = estimate.log_likelihood
        if self.n_causes < 2:
            return estimate
        score = float(self.log_likelihood(estimate.params).sum())
        return replace(estimate, log_likelihood=score, objective=estimate.log_likelihood)


class CountsObjective(Objective):
    """The likelihood of counts by period, whose fit starts from that of their spread times."""

    def __init__(self, spread: PowerLawObjective) -> None:
        super().__init__(spread.process, spread.fleet, spread.space)
        self.spread = spread

    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Use Newton's method."""
        return maximize_from(self, self.spread.maximize())

    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Return the maximum or the posterior."""
        sampling = self.spread.sampling
        estimate = sample_posterior(self, sampling, original) if sampling else self.maximize()
        estimate.attributes["joint_log_likelihood_"] = estimate.log_likelihood
        return estimate
