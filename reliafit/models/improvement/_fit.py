"""Maximises the penalised marginal likelihood."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from reliafit._arrays import Floats, frozen
from reliafit._parameter import Parameter
from reliafit._transform import Link
from reliafit.baselines.catalog import LEVEL, P, Q
from reliafit.baselines.jets import curve_at
from reliafit.data._labels import listing
from reliafit.inference.estimate import Estimate
from reliafit.inference.newton import Maximum
from reliafit.inference.noisy import NoisyDerivatives, maximize_noisy
from reliafit.inference.parameters import ParameterSpace, total_over_systems
from reliafit.models.improvement._likelihood import Likelihood, Point, integration_error
from reliafit.models.improvement._particles import AGE_MEAN, HAZARD_MEAN, HAZARD_SHAPE, N_OWN
from reliafit.models.improvement._points import ISLANDS

AXES = (
    Link(Parameter("age_mean", upper=1.0), "logit", 0.0, -7.0, 7.0, 1.5),
    Link(Parameter("age_concentration"), "log", 1.5, -2.0, 9.0, 1.5),
    Link(Parameter("hazard_mean"), "log", 0.0, -9.0, 9.0, 1.0),
    Link(Parameter("hazard_shape"), "log", 1.5, -3.0, 9.0, 1.5),
)
LAWS = slice(AGE_MEAN, N_OWN)
_CENTRES, _PENALTY_SD = np.array([0.0, 1.5, 0.0, 1.5]), 1.5
# A coordinate is undetermined if the data alone leave it a larger standard error than this.
_VAGUE = (2.0, 1.0, 2.0, 1.0)
_FEW_POINTS = 128


def log_penalty(laws: ArrayLike, penalty: float) -> float:
    """Return what the penalty adds to the log-likelihood."""
    return -0.5 * penalty * float(np.sum(np.subtract(laws, _CENTRES) ** 2)) / _PENALTY_SD**2


@dataclass(frozen=True)
class Surface:
    """The penalised log-likelihood over the fit's coordinates."""

    likelihood: Likelihood
    space: ParameterSpace
    X: Floats
    penalty: float

    def point(self, x: Floats) -> Point:
        """Return the parameters as the filter takes them."""
        chart = self.space.transforms[0]
        curve = curve_at(chart.baseline.family, chart.unit, float(x[P]), float(x[Q]))
        return Point(curve, frozen(x[LEVEL] + self.X @ x[N_OWN:]), tuple(x[LAWS].tolist()))

    def penalised(self, x: Floats) -> tuple[float, Floats, Floats]:
        """Return the penalty's value, gradient and Hessian."""
        weight, offset = np.zeros((2, len(x)))
        weight[LAWS], offset[LAWS] = self.penalty / _PENALTY_SD**2, x[LAWS] - _CENTRES
        return log_penalty(x[LAWS], self.penalty), -weight * offset, -np.diag(weight)

    def _short_hessian(self, x: Floats, n_points: int, gradient: Floats) -> Floats:
        """Difference the gradient of the systems whose likelihood is smooth."""

        def gradient_at(x: Floats) -> Floats:
            return self.likelihood.run(
                self.point(x), n_points, short_only=True, derivatives=True
            ).gradient

        here = gradient * ~self.likelihood.long[:, None]
        hessians, free = np.zeros((len(here), N_OWN, N_OWN)), self.space.free
        moved = free[:N_OWN].copy()
        moved[LEVEL] |= free[N_OWN:].any()
        for i in np.flatnonzero(moved):
            step = np.zeros(len(x))
            step[i] = 1e-4 * (1.0 if i == LEVEL else self.space.box.step[i])
            hessians[:, i] = (gradient_at(x + step) - here) / step[i]
        return total_over_systems(0.5 * (hessians + hessians.transpose(0, 2, 1)), self.X)

    def slope(
        self, x: Floats, n_points: int, curvature: Floats | str = "squares"
    ) -> NoisyDerivatives:
        """Return the derivatives.

        The Hessian is given, or from the `"squares"` of the gradient's increments, or for the
        smooth systems from `"differences"` of their gradient.
        """
        total, long = partial(total_over_systems, X=self.X), self.likelihood.long
        out = self.likelihood.run(self.point(x), n_points, derivatives=True)
        value, gradient, bend = self.penalised(x)
        hessian = concave = bend - total(out.squares)
        noise, slack, of_long = np.zeros_like(bend), 1e-3, np.zeros_like(bend)
        if long.any():
            apart = out.islands[:, :, :N_OWN] * long[:, None, None]
            noise = total(apart.transpose(0, 2, 1) @ apart) / (ISLANDS * (ISLANDS - 1))
            of_long = total(out.squares * long[:, None, None])
            slack = 0.5 + 4.0 * integration_error(out.islands[long])
        if not isinstance(curvature, str):
            hessian = curvature
        elif curvature == "differences":
            hessian = bend + self._short_hessian(x, n_points, out.gradient) - of_long
        value, gradient = value + float(out.value.sum()), gradient + total(out.gradient)
        return NoisyDerivatives(gradient, hessian, concave, noise, value, slack)

    def start(self) -> Floats:
        """Return the default coordinates, at a level that expects about the observed failures."""
        x = self.space.start.copy()
        if self.space.free[HAZARD_MEAN]:  # so that log b has a mean of about 0
            x[HAZARD_MEAN] = 0.5 / max(math.exp(x[HAZARD_SHAPE]), 1.0)
        n_failures = self.likelihood.pieces.failures.sum()
        for _ in range(3 if self.space.free[LEVEL] else 0):
            excess = (
                self.likelihood.run(self.point(x), 32, derivatives=True).gradient[:, LEVEL].sum()
            )
            change = -math.log1p(-excess / n_failures) if excess < n_failures else 0.0
            x[LEVEL] += change if math.isfinite(change) else 0.0
            if abs(change) < 1.0:
                break
        return x

    def maximize(self, n_points: int) -> tuple[Maximum, NoisyDerivatives]:
        """Climb on few points, with a cheap and then the true curvature; finish on all points."""
        free, box, chains = self.space.free, self.space.box, self.likelihood.longest_chains
        # Every system has the same integration error, so a larger fleet needs more points.
        few = min(max(2 ** int(chains.sum() // 8).bit_length(), _FEW_POINTS), n_points)
        # Squares estimate the information of a whole fleet, not of a part picked by its outcome.
        if chains[self.likelihood.long].sum() > 0.05 * chains.sum():
            rough = maximize_noisy(
                partial(self.slope, n_points=min(_FEW_POINTS, few)), self.start(), free, box, 0.3
            )[0]
            found, slope, _ = maximize_noisy(
                partial(self.slope, n_points=n_points), rough.x, free, box, 0.02
            )
            return found._replace(n_iter=rough.n_iter + found.n_iter), slope
        rough = maximize_noisy(
            partial(self.slope, n_points=max(few // 4, 32)), self.start(), free, box, 0.2, 12
        )[0]
        close = self._settle(rough.x, few)[0]
        # Along the curved ridge of age against hazard, the Hessian is telling only at a maximum.
        # So that of the few points is kept, unless all of them put the maximum somewhere else.
        held = partial(self.slope, n_points=n_points, curvature=close.hessian)
        found, slope, noise = maximize_noisy(held, close.x, free, box, 1e-3, 5)
        moved = (found.x - close.x)[free]
        if (
            not found.converged
            or -moved @ close.hessian[free][:, free] @ moved > 0.1 + 10.0 * noise
        ):
            found, slope = self._settle(found.x, n_points)
        return found._replace(n_iter=rough.n_iter + close.n_iter + found.n_iter), slope

    def _settle(self, x: Floats, n_points: int) -> tuple[Maximum, NoisyDerivatives]:
        """Climb with the true curvature, which may be that of a saddle on the way."""
        curved = partial(self.slope, n_points=n_points, curvature="differences")
        return maximize_noisy(curved, x, self.space.free, self.space.box, 2e-3, concave=False)[:2]


def judged(surface: Surface, found: Maximum, slope: NoisyDerivatives) -> Estimate:
    """Return the estimate, with the Monte Carlo error in its covariance and weak laws flagged."""
    space = surface.space
    estimate = space.estimate(found, slope.noise, "n_points")
    variances = space.covariance(found).diagonal()
    for i, limit in enumerate(_VAGUE, AGE_MEAN):
        from_data = 1.0 / variances[i] - surface.penalty / _PENALTY_SD**2 if variances[i] else 0.0
        if space.free[i] and from_data < limit**-2:
            estimate.weakly_identified.append(str(space.names[i]))
    if estimate.weakly_identified:
        estimate.warnings.append(
            f"The data cannot determine {listing(estimate.weakly_identified)}. Such an estimate "
            "and its error "
            f"{'come mostly from the penalty' if surface.penalty else 'mean little'}, and its "
            "interval is the whole range. More systems would help, or hold it with fixed=."
        )
    return estimate
