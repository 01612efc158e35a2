"""The log-likelihood as a function of the fit's coordinates, with its derivatives."""

import math
import operator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from reliafit._arrays import Flags, Floats, frozen, keep_rows, owners
from reliafit.baselines.catalog import LEVEL, P, Q
from reliafit.baselines.curves import Curve
from reliafit.baselines.jets import curve_at
from reliafit.inference.newton import Maximum, maximizer
from reliafit.inference.noisy import NoisyDerivatives
from reliafit.inference.parameters import FIRST_AXIS, ParameterSpace, total_over_systems
from reliafit.models.masked._likelihood import Likelihood, Moments
from reliafit.models.masked._sockets import (
    GRADIENT,
    HESSIAN,
    N_TERMS,
    Lives,
    Sockets,
    complete_terms,
)


@dataclass(frozen=True)
class Surface:
    """A likelihood over coordinates. Coefficients act as each system's own shift of LEVEL."""

    likelihood: Likelihood
    space: ParameterSpace
    X: Floats

    def law(self, x: Floats) -> tuple[Curve, Floats]:
        """Return the curve and each system's log risk."""
        chart = self.space.transforms[0]
        curve = curve_at(chart.baseline.family, chart.unit, float(x[P]), float(x[Q]))
        return curve, frozen(x[LEVEL] + self.X @ x[FIRST_AXIS:])

    def exact(self, x: Floats, curvature: bool = True) -> tuple[float, NoisyDerivatives]:
        """Return the part of the systems on the lattice, with a Hessian by differences."""
        terms = self.likelihood.smooth(*self.law(x))[0]
        hessians, free = np.zeros((len(terms), 3, 3)), self.space.free
        moved = [i for i in (P, Q, LEVEL) if free[i] or (i == LEVEL and free[FIRST_AXIS:].any())]
        for i in moved if curvature else ():
            step = np.zeros(len(x))
            step[i] = 1e-7 * (1.0 if i == LEVEL else self.space.box.step[i])
            there = self.likelihood.smooth(*self.law(x + step))[0]
            hessians[:, i] = (there - terms)[:, GRADIENT] / step[i]
        hessians = np.tril(hessians) + np.tril(hessians, -1).transpose(0, 2, 1)
        gradient = total_over_systems(terms[:, GRADIENT], self.X)
        complete = total_over_systems(terms[:, HESSIAN], self.X)
        slope = NoisyDerivatives(
            gradient, total_over_systems(hessians, self.X), complete, np.zeros_like(complete)
        )
        return float(terms[:, 0].sum()), slope

    def sampled(
        self, x: Floats, systems: Flags, n_draws: int, sequential: bool = False, lives: bool = False
    ) -> tuple[Moments, NoisyDerivatives]:
        """Return some systems' part, by the identities of Fisher and of Louis."""
        likelihood, law = self.likelihood, self.law(x)
        draws = likelihood.draws(*law, systems, n_draws, sequential)
        found = likelihood.moments(*law, draws, lives)
        complete = total_over_systems(found.terms[:, HESSIAN], self.X)
        gradient = total_over_systems(found.terms[:, GRADIENT], self.X)
        noise = total_over_systems(found.noise, self.X)
        return found, NoisyDerivatives(
            gradient, complete + total_over_systems(found.variance, self.X), complete, noise
        )

    def slope(self, x: Floats, n_draws: int, curvature: bool = True) -> NoisyDerivatives:
        """Return the derivatives of the whole fleet."""
        parts = (
            self.exact(x, curvature)[1],
            self.sampled(x, ~self.likelihood.on_lattice, n_draws)[1],
        )
        return NoisyDerivatives._make(map(operator.add, *parts))

    def climb_exact(self, start: Floats, tolerance: float) -> Maximum:
        """Maximise the part of the systems on the lattice."""
        return _maximize_exact(self, start, self.space.free, self.space.box, tolerance, 100)

    def climb_complete(self, start: Floats, lives: Lives) -> Maximum:
        """Maximise the likelihood of known lives."""
        return _maximize_complete((self, lives), start, self.space.free, self.space.box, 1e-6, 100)

    def early(self, n_failures: int) -> Self:
        """Return the surface of each record's first failures, which the exact pass can afford."""
        sockets = self.likelihood.sockets
        system = owners(sockets.offsets)
        keep = np.arange(len(system)) - sockets.offsets[system] <= n_failures
        offsets, start = keep_rows(sockets.offsets, keep), frozen(sockets.start[keep])
        end = np.where(self.likelihood.n_failures > n_failures, start[offsets[1:] - 1], sockets.end)
        cut = Sockets(offsets, start, frozen(end), sockets.n_sockets)
        return replace(
            self, likelihood=replace(self.likelihood, sockets=cut, max_states=2**n_failures)
        )

    def crude_start(self) -> Floats:
        """Return the default coordinates, at the level that expects about the observed failures."""
        x, likelihood = self.space.start.copy(), self.likelihood
        sockets, n = likelihood.sockets, len(likelihood)
        counts = np.maximum(likelihood.n_failures / sockets.n_sockets, 1.0)
        lives = Lives(
            frozen(np.arange(n + 1), np.int64),
            frozen(sockets.end / counts),
            frozen(sockets.n_sockets * counts),
            frozen(np.zeros(n)),
        )
        spent = -_complete_terms(self, lives, x)[:, 0].sum()
        if self.space.free[LEVEL] and 0.0 < spent < math.inf:
            x[LEVEL] = math.log(likelihood.n_failures.sum() / spent)
        return x


def _complete_terms(surface: Surface, lives: Lives, x: Floats) -> Floats:
    terms = np.zeros((len(surface.X), N_TERMS))
    complete_terms(surface.likelihood.sockets, lives, *surface.law(x), terms)
    return terms


def _finite(value: float, free: Flags, hessian: Floats) -> float:
    return value if np.isfinite(hessian[free][:, free]).all() else -math.inf


def _exact(surface: Surface, x: Floats, free: Flags, gradient: Floats, hessian: Floats) -> float:
    value, (gradient[:], hessian[:], *_) = surface.exact(x)
    return _finite(value, free, hessian)


def _complete(
    problem: tuple[Surface, Lives], x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    surface, terms = problem[0], _complete_terms(*problem, x)
    gradient[:], hessian[:] = (
        total_over_systems(terms[:, GRADIENT], surface.X),
        total_over_systems(terms[:, HESSIAN], surface.X),
    )
    return _finite(float(terms[:, 0].sum()), free, hessian)


_maximize_exact = maximizer(_exact, compiled=False)
_maximize_complete = maximizer(_complete, compiled=False)
