"""The paper's spacing-likelihood algorithm, which estimates each maintenance's own factors.

The S step spreads three sets of probabilities evenly: those of the factors a, of the factors b,
and of the failure times given the factors. The L step fits the parameters as if the factors were
known. A censored life adds its log survival to the spacings of the failure times.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

from reliafit._arrays import Flags, Floats, Ints
from reliafit._jit import kernel
from reliafit.baselines.blocks import BY_AGE, BY_P, BY_PP, HAZARD, LOG_H, RISE, all_columns
from reliafit.baselines.catalog import LEVEL, P, Q
from reliafit.inference.newton import maximizer
from reliafit.inference.parameters import total_over_systems
from reliafit.models.improvement._fit import LAWS, Surface
from reliafit.models.improvement._likelihood import Point
from reliafit.models.improvement._particles import N_OWN
from reliafit.models.improvement._pieces import DRAW, RENEW, Pieces
from reliafit.models.improvement._points import log_gamma_quantile, logit_beta_quantile

_TIED = 1e-9  # added to each spacing, so that equal times do not make the product 0


@kernel
def _recur(factor: Floats, gain: Floats, out: Floats) -> None:
    """Fill in out[s + 1] = factor[s] (out[s] + gain[s]), from out[0] = 0."""
    out[0] = 0.0
    for s in range(len(out) - 1):
        out[s + 1] = factor[s] * (out[s] + gain[s]) if factor[s] else 0.0


def _forward(factor: Floats, gain: Floats) -> Floats:
    out = np.empty(len(factor))
    _recur(np.array(factor, dtype=float), np.array(gain, dtype=float), out)
    return out


def _backward(factor: Floats, slope: Floats) -> Floats:
    """Return the derivative of the sum of slope x out in each out[s], later ones included."""
    later = _forward(np.roll(factor[::-1], -1), slope[::-1])[::-1]
    return slope + later


@dataclass(frozen=True)
class KnownFactors:
    """Records whose maintenances have known factors: a row of logit a and a row of log b."""

    pieces: Pieces

    @cached_property
    def draws(self) -> Ints:
        """The pieces that end in a maintenance."""
        return np.flatnonzero(self.pieces.action == DRAW)

    @cached_property
    def _continues(self) -> Floats:
        continues = self.pieces.action != RENEW
        continues[self.pieces.offsets[1:] - 1] = False
        return continues.astype(float)

    @cached_property
    def lives(self) -> tuple[Ints, Flags, Flags]:
        """Number the stretches between failures; flag those that fail, and those that count."""
        closes = self.pieces.failures > 0
        closes[self.pieces.offsets[1:] - 1] = True
        life: Ints = np.cumsum(closes) - closes
        exposed = np.bincount(life, self.pieces.counted * self.pieces.length) > 0
        return life, self.pieces.failures[closes] > 0, exposed

    def evaluate(self, point: Point, factors: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return by piece the curve's columns, the log of the risk, the age at its end, and a."""
        pieces, keep, log_b = self.pieces, self._continues.copy(), np.zeros(len(self.pieces.stop))
        keep[self.draws], log_b[self.draws] = special.expit(factors[0]), factors[1]
        age = _forward(keep, pieces.length)
        start = np.where(pieces.from_zero, 0.0, age)
        columns = all_columns(point.curve, start, pieces.length + (age - start))
        log_risk = np.repeat(point.log_risk, np.diff(pieces.offsets)) + _forward(
            self._continues, log_b
        )
        return columns, log_risk, age + pieces.length, keep

    def spent(self, point: Point, factors: Floats) -> Floats:
        """Return the hazard spent in each piece."""
        columns, log_risk, _, _ = self.evaluate(point, factors)
        return self.pieces.counted * np.exp(log_risk) * columns[RISE]

    def time_spacings(self, point: Point, factors: Floats) -> tuple[float, Floats]:
        """Return the mean log spacing of the lives' probabilities, and its gradient."""
        columns, log_risk, age, keep = self.evaluate(point, factors)
        (life, failed, exposed), risk = self.lives, self.pieces.counted * np.exp(log_risk)
        spent = np.bincount(life, risk * columns[RISE])
        order = np.flatnonzero(failed & exposed)
        order = order[np.argsort(spent[order], kind="stable")]
        survival = np.exp(-spent[order])
        gaps = _TIED - np.diff(np.concatenate([[1.0], survival, [0.0]]))
        by_life = np.where(failed, 0.0, -1.0)
        by_life[order] = survival * (1.0 / gaps[:-1] - 1.0 / gaps[1:])
        weight = risk * by_life[life]
        by_age = _backward(
            keep, weight * np.where(self.pieces.from_zero, columns[HAZARD], columns[BY_AGE])
        )
        by_log_b = _backward(self._continues, weight * columns[RISE])
        a = keep[self.draws]
        gradient = np.array(
            [by_age[self.draws + 1] * age[self.draws] * a * (1.0 - a), by_log_b[self.draws + 1]]
        )
        n = exposed.sum() + 1
        return float(np.log(gaps).sum() - spent[~failed].sum()) / n, gradient / n

    def s_step(self, point: Point, guess: Floats) -> Floats:
        """Maximise the spacing function, keeping the factors in the order of `guess`."""
        k, order = len(self.draws), np.argsort(guess, axis=1, kind="stable")
        if k == 0:
            return guess
        logit_mean, log_total, log_mean, log_shape = point.laws
        u, v = math.exp(log_total) * special.expit([logit_mean, -logit_mean])
        shape = np.exp(log_shape)

        def place(logs: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            """Return the factors, the spacings, and in order the probabilities and densities."""
            gaps = special.softmax(logs.reshape(2, k + 1), axis=1)
            below = np.clip(gaps.cumsum(axis=1)[:, :k], 1e-15, 1.0 - 1e-15)
            logit, log_g = logit_beta_quantile(u, v, below[0]), log_gamma_quantile(shape, below[1])
            log_density = np.array(
                [
                    u * special.log_expit(logit)
                    + v * special.log_expit(-logit)
                    - special.betaln(u, v),
                    shape * log_g - np.exp(log_g) - special.gammaln(shape),
                ]
            )
            factors = np.empty((2, k))
            np.put_along_axis(
                factors, order, np.array([logit, log_g + log_mean - log_shape]), axis=1
            )
            return factors, gaps, below, np.exp(log_density)

        def loss(logs: Floats) -> tuple[float, Floats]:
            factors, gaps, below, density = place(logs)
            value, gradient = self.time_spacings(point, factors)
            by_below = np.take_along_axis(gradient, order, axis=1) / density
            by_gap = np.pad(by_below[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
            by_log = gaps * (by_gap - (by_below * below).sum(axis=1, keepdims=True) - 1.0) + 1.0 / (
                k + 1
            )
            value += np.log(gaps).sum() / (k + 1)
            return (
                (-(k + 1) * value, -(k + 1) * by_log.ravel())
                if math.isfinite(value)
                else (1e300, 0 * logs)
            )

        found = optimize.minimize(
            loss,
            np.zeros(2 * k + 2),
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": 40, "ftol": 1e-7},
        )
        return place(found.x)[0]


def _law_terms(x: Floats, factors: Floats) -> tuple[float, Floats]:
    """Return the log-likelihood of the factors under their laws, and its gradient."""
    logit_mean, log_total, log_mean, log_shape = x
    mean = special.expit(logit_mean)
    total = np.exp(log_total)
    shape = np.exp(log_shape)
    k = factors.shape[1]
    u, v = mean * total, (1.0 - mean) * total
    log_a, log_rest = special.log_expit(factors[0]).sum(), special.log_expit(-factors[0]).sum()
    by_u = log_a - k * (special.digamma(u) - special.digamma(total))
    by_v = log_rest - k * (special.digamma(v) - special.digamma(total))
    ratio = np.exp(factors[1] - log_mean).sum()
    fit = factors[1].sum() + k * (log_shape - log_mean) - ratio
    value = (
        u * log_a + v * log_rest - k * (special.betaln(u, v) + special.gammaln(shape)) + shape * fit
    )
    by_shape = shape * (fit + k * (1.0 - special.digamma(shape)))
    return value, np.array(
        [u * (1.0 - mean) * (by_u - by_v), u * by_u + v * by_v, shape * (ratio - k), by_shape]
    )


def _known_likelihood(
    problem: tuple[Surface, KnownFactors, Floats],
    x: Floats,
    free: Flags,
    gradient: Floats,
    hessian: Floats,
) -> float:
    surface, known, factors = problem
    pieces, (columns, log_risk, _, _) = known.pieces, known.evaluate(surface.point(x), factors)
    risk, n = pieces.counted * np.exp(log_risk), pieces.failures

    def by_system(k: int, of_failures: Floats | float | None = None) -> Floats:
        terms = n * (columns[LOG_H + k] if of_failures is None else of_failures) - risk * columns[k]
        return np.add.reduceat(terms, pieces.offsets[:-1])

    slopes, bends = np.zeros((len(surface.X), N_OWN)), np.zeros((len(surface.X), N_OWN, N_OWN))
    slopes[:, LEVEL], bends[:, LEVEL, LEVEL] = by_system(RISE, 1.0), by_system(RISE, 0.0)
    for i in (P, Q):
        slopes[:, i] = by_system(BY_P + i)
        bends[:, i, LEVEL] = bends[:, LEVEL, i] = by_system(BY_P + i, 0.0)
        bends[:, i, P], bends[:, i, Q] = by_system(BY_PP + i), by_system(BY_PP + i + 1)
    value, gradient[:], hessian[:] = surface.penalised(x)
    gradient += total_over_systems(slopes, surface.X)
    hessian += total_over_systems(bends, surface.X)
    of_laws, slope = _law_terms(x[LAWS], factors)
    gradient[LAWS] += slope
    hessian[LAWS, LAWS] += [
        (_law_terms(x[LAWS] + move, factors)[1] - slope) / 1e-6 for move in 1e-6 * np.eye(4)
    ]
    return float(value + of_laws + n @ log_risk + by_system(RISE).sum())


_l_step = maximizer(_known_likelihood, compiled=False)


def iterate(
    surface: Surface, start: Floats, errors: Floats, guess: Floats, tol: float, max_iter: int
) -> tuple[Floats, Floats, pd.DataFrame, bool]:
    """Alternate the two steps until no coordinate moves by more than `tol` of its error.

    Returns the coordinates, the factors, the trace and whether it stopped for that reason.
    """
    space, known = surface.space, KnownFactors(surface.likelihood.pieces)
    x, trace = start, [space.to_params(start)[0]]
    for _ in range(max_iter):
        guess = known.s_step(surface.point(x), guess)
        found = _l_step((surface, known, guess), x, space.free, space.box, 1e-8, 100)
        settled = bool(found.converged and np.all(np.abs(found.x - x) <= tol * errors))
        x = found.x
        trace.append(space.to_params(x)[0])
        if settled:
            break
    return x, guess, pd.DataFrame(trace).rename_axis("iteration"), settled
