"""The paper's spacing-likelihood algorithm, which estimates each maintenance's own factors.

The S step spreads three sets of probabilities evenly: those of the factors a, of the factors b,
and of the failure times given the factors. The L step fits the parameters as if the factors were
known (see `_spacing_fit`). A censored life adds its log survival to the spacings of the
failure times.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from reliafit._arrays import Flags, Floats, Ints
from reliafit._jit import kernel
from reliafit.baselines.derivatives import BY_AGE, HAZARD, VALUE, all_columns
from reliafit.models.improvement._likelihood import ModelValues
from reliafit.models.improvement._pieces import DRAW, RENEW, Pieces
from reliafit.models.improvement._points import log_gamma_quantile, logit_beta_quantile

_TIED = 1e-9  # Each spacing gains this, so that equal times do not make the product 0.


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


def _backward(factor: Floats, weight: Floats) -> Floats:
    """Return the derivative of the sum of weight x out in each out[s], later ones included."""
    later = _forward(np.roll(factor[::-1], -1), weight[::-1])[::-1]
    return weight + later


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

    def ages(self, a: Floats | float) -> tuple[Floats, Floats]:
        """Return by piece the virtual age at its start, and the share that is kept at its end."""
        keep = self._continues.copy()
        keep[self.draws] = a
        return _forward(keep, self.pieces.length), keep

    def evaluate(
        self, values: ModelValues, factors: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return by piece the baseline's columns, the log risk, the age at its end, and a."""
        pieces, (age, keep) = self.pieces, self.ages(special.expit(factors[0]))
        log_b = np.zeros(len(age))
        log_b[self.draws] = factors[1]
        start = np.where(pieces.from_zero, 0.0, age)
        columns = all_columns(values.hazard, start, pieces.length + (age - start))
        log_risk = np.repeat(values.log_risk, np.diff(pieces.offsets)) + _forward(
            self._continues, log_b
        )
        return columns, log_risk, age + pieces.length, keep

    def cumulative_intensity(self, values: ModelValues, factors: Floats) -> Floats:
        """Return the intensity integrated over each piece."""
        columns, log_risk, _, _ = self.evaluate(values, factors)
        return self.pieces.counted * np.exp(log_risk) * columns[VALUE]

    def time_spacings(self, values: ModelValues, factors: Floats) -> tuple[float, Floats]:
        """Return the mean log spacing of the lives' probabilities, and its gradient."""
        columns, log_risk, age, keep = self.evaluate(values, factors)
        (life, failed, exposed), risk = self.lives, self.pieces.counted * np.exp(log_risk)
        cumulative = np.bincount(life, risk * columns[VALUE])
        order = np.flatnonzero(failed & exposed)
        order = order[np.argsort(cumulative[order], kind="stable")]
        survival = np.exp(-cumulative[order])
        gaps = _TIED - np.diff(np.concatenate([[1.0], survival, [0.0]]))
        by_life = np.where(failed, 0.0, -1.0)
        by_life[order] = survival * (1.0 / gaps[:-1] - 1.0 / gaps[1:])
        weight = risk * by_life[life]
        by_age = _backward(
            keep, weight * np.where(self.pieces.from_zero, columns[HAZARD], columns[BY_AGE])
        )
        by_log_b = _backward(self._continues, weight * columns[VALUE])
        a = keep[self.draws]
        gradient = np.array(
            [by_age[self.draws + 1] * age[self.draws] * a * (1.0 - a), by_log_b[self.draws + 1]]
        )
        n = exposed.sum() + 1
        return float(np.log(gaps).sum() - cumulative[~failed].sum()) / n, gradient / n

    def s_step(self, values: ModelValues, start: Floats) -> Floats:
        """Maximise the spacing function, keeping the factors in the order of `start`."""
        k, order = len(self.draws), np.argsort(start, axis=1, kind="stable")
        if k == 0:
            return start
        logit_mean, log_total, log_mean, log_shape = values.factor_coordinates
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
            value, gradient = self.time_spacings(values, factors)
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
