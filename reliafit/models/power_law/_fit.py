"""Maximum likelihood for the power law by cause, with or without a gamma frailty.

Cause q has the cumulative intensity exp(a_q) (t / unit_q)^shape_q. The times enter only through
each cause's count and sum of logs, and each system through its exposure E and its count n:

    log L = linear terms + sum over systems of log M(n, E)

The coordinates are a by cause, log shape by cause, the frailty variance, and the coefficients.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from reliafit._arrays import Flags, Floats
from reliafit._parameter import Parameter, Params
from reliafit.base._fleet import Fleet
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate, estimate_at
from reliafit.inference.newton import Box, maximizer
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
    level, shape, variance, coefs = x[:k], np.exp(x[k : 2 * k]), x[2 * k], x[2 * k + 1 :]
    levels, shapes, rest = np.arange(k), np.arange(k, 2 * k), slice(2 * k + 1, None)

    # Each cause's exposure, and its two derivatives in the log shape.
    top, depth = shape * problem.log_end, shape * problem.span
    at_end, missed = np.exp(level + top + (X @ coefs)[:, None]), np.exp(-depth)
    share, moment = -np.expm1(-depth), np.where(missed > 0.0, depth * missed, 0.0)
    spent, slope = at_end * share, at_end * (top * share + moment)
    bend = slope + at_end * (
        top * top * share + moment * (2.0 * top - np.where(missed > 0.0, depth, 0.0))
    )
    exposure = spent.sum(axis=1)
    rates = np.column_stack([spent, slope, np.zeros(len(n)), exposure[:, None] * X])

    growth = shape * (log_age - number * problem.log_unit)
    value = number @ (level + x[shapes]) + (growth - log_age).sum() + n @ X @ coefs
    damping = 1.0 / (1.0 + variance * exposure)
    frailty = (1.0 + variance * n) * damping
    gradient[:] = np.concatenate([number, number + growth, [0.0], n @ X]) - frailty @ rates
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


_maximize = maximizer(_objective, compiled=False)


@np.errstate(all="ignore")  # trial steps may overflow, and are then shortened
def fit(
    fleet: Fleet, failures: Failures, parameters: Sequence[Parameter], fixed: Params
) -> Estimate:
    """Return the estimate of the joint likelihood of times and causes.

    The parameters are each cause's scale and shape in turn, any variance, and the coefficients.
    """
    histories, k = fleet.histories, len(failures.number)
    given = [each.name for each in parameters]
    coefs = parameters[len(given) - len(fleet.columns) :]
    variance = "frailty_variance" if "frailty_variance" in given else None
    names = [*given[: 2 * k : 2], *given[1 : 2 * k : 2], variance, *(each.name for each in coefs)]
    free = np.array([name is not None and name not in fixed for name in names])
    # A held scale becomes the unit, so that its coordinate stays at 0.
    unit = np.array([fixed.get(name, histories.end.max()) for name in given[: 2 * k : 2]])
    seen = histories.end > 0
    end, n = histories.end[seen], histories.n_failures[seen]
    log_end, span = np.log(end[:, None] / unit), np.log(end / histories.entry[seen])[:, None]
    more_than = np.bincount(n)[:0:-1].cumsum()[::-1] if variance else np.empty(0)
    problem = _Problem(
        failures, np.log(unit), log_end, span, fleet.X[seen], n.astype(float), more_than
    )

    log_depth = failures.number * (n @ np.log(end) / n.sum()) - failures.log_age
    guess = np.clip(np.where(log_depth > 0, failures.number / log_depth, 1.0), 0.1, 10.0)
    shape = np.array(
        [fixed.get(name, start) for name, start in zip(given[1::2], guess, strict=False)]
    )
    gamma = np.array([fixed.get(each.name, 0.0) for each in coefs])
    spent = np.exp(problem.X @ gamma) @ (np.exp(shape * log_end) * -np.expm1(-shape * span))
    level = np.where(free[:k], np.log(failures.number / spent), 0.0)
    spread = fixed.get(variance, 0.5) if variance else 0.0
    start = np.concatenate([level, np.log(shape), [spread], gamma])
    box = Box(
        np.array([-np.inf] * k + [math.log(0.005)] * k + [0.0] + [-np.inf] * len(coefs)),
        np.array([np.inf] * k + [math.log(1000.0)] * k + [1e4] + [np.inf] * len(coefs)),
        np.array([5.0] * k + [1.0] * k + [1.0] + [2.0 * each.unit for each in coefs]),
    )
    found = _maximize(problem, start, free, box, 1e-12, 200)
    if not math.isfinite(found.value):
        raise DataError("The likelihood overflows. Check the values in fixed=, and the covariates.")

    x, jacobian = found.x, np.eye(len(start))
    shape = np.exp(x[k : 2 * k])
    scale = unit * np.exp(np.clip(-x[:k] / shape, -300.0, 300.0))
    own = np.arange(k)
    jacobian[own, own], jacobian[own, own + k] = -scale / shape, scale * x[:k] / shape
    jacobian[own + k, own + k] = shape
    values, rows = np.concatenate([scale, shape, x[2 * k :]]), [names.index(name) for name in given]
    params = dict(zip(given, values[rows].tolist(), strict=True))
    return estimate_at(found, free, box, names, params, jacobian[rows])
