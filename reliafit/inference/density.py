"""The posterior density of any `Objective`, on a scale without the parameters' bounds.

Each free coordinate x is a function of a number u that is standard normal under the default prior:

    x = lower + width * Phi(u)           uniform, between two bounds
    x = bound - mean * log Phi(-u)       exponential, away from one
    x = centre + sd * u                  normal, which for a positive parameter is of its log

The coordinates are unit-free, and so these priors are too. A user's prior takes the place of the
normal density of its u, with the Jacobian from u to the parameter as the user sees it.
"""

import contextlib
import copy
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit.inference.objective import Derivatives, Objective
from reliafit.inference.parameters import ParameterSpace

_SD_IN_STEPS = 1.25
_INTERCEPT_SD = 10.0
_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
_STEP = 1e-6


class Scale:
    """The map from u to the free coordinates of a space. Arrays have a row for each point."""

    def __init__(self, space: ParameterSpace, priors: Mapping[str, Any]) -> None:
        self.space, self.free = space, np.flatnonzero(space.free)
        self.lower, self.upper = space.box.lower[self.free], space.box.upper[self.free]
        self._typical = {each.name: each.start for each in space.parameters} | space.fixed
        self._penalized = np.zeros(len(space.names))
        for penalty in space.penalties():
            self._penalized[penalty.diagonal() > 0.0] = np.count_nonzero(penalty.diagonal())
        rows = np.array([self._describe(i, priors) for i in self.free.tolist()]).reshape(-1, 3)
        n_bounds, self.origin, self.size = rows.T
        self.one_sided, self.two_sided = (np.flatnonzero(n_bounds == n) for n in (1, 2))
        self.bounded = np.flatnonzero(n_bounds)

    def _describe(self, i: int, priors: Mapping[str, Any]) -> tuple[int, float, float]:
        """Return the number of a coordinate's bounds, and the origin and size of its map."""
        space, name = self.space, str(self.space.names[i])
        parameter, lower, upper = space[name], space.box.lower[i], space.box.upper[i]
        ends = np.array([parameter.lower, parameter.upper])
        if name in priors and name not in space.intercepts and not self._penalized[i]:
            ends = np.clip(priors[name].support(), *ends)
        if np.isfinite(ends).all() and not (parameter.positive and ends[0] == 0.0):
            with contextlib.suppress(ValueError):  # An open end may have no coordinate.
                lower, upper = np.clip(sorted(self._at(i, end) for end in ends), lower, upper)
            return 2, lower, upper - lower
        if not parameter.positive and np.isfinite(ends).any():
            end, inward = (ends[0], 1.0) if np.isfinite(ends[0]) else (ends[1], -1.0)
            bound = self._at(i, end)
            return 1, bound, self._at(i, end + inward * parameter.unit) - bound
        step = space.box.step[i]
        sd = _SD_IN_STEPS * step if np.isfinite(step) else _INTERCEPT_SD
        # A penalty ties coordinates together, and their priors must not add up to a narrow one.
        return 0, self._at(i, parameter.start), sd * math.sqrt(max(self._penalized[i], 1.0))

    def _at(self, i: int, value: float) -> float:
        return float(self.space.to_vector(self._typical | {str(self.space.names[i]): value})[i])

    def to_vectors(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the space's whole vectors, and the derivative of each free coordinate in its u."""
        moved, slope = u.copy(), np.ones(u.shape)
        if len(self.two_sided):
            own = u[:, self.two_sided]
            moved[:, self.two_sided] = special.ndtr(own)
            slope[:, self.two_sided] = np.exp(-0.5 * own**2 - _LOG_ROOT_TWO_PI)
        if len(self.one_sided):
            own = u[:, self.one_sided]
            moved[:, self.one_sided] = away = -special.log_ndtr(-own)
            slope[:, self.one_sided] = np.exp(away - 0.5 * own**2 - _LOG_ROOT_TWO_PI)
        x = np.empty((len(u), len(self.space.start)))
        x[:] = self.space.start
        x[:, self.free] = self.origin + self.size * moved
        return x, self.size * slope

    def near(self, x: Floats) -> Floats:
        """Return the u of a vector, which is first moved a little way off any bound."""
        u = (x[self.free] - self.origin) / self.size
        u[self.one_sided] = -np.expm1(-u[self.one_sided])
        u[self.bounded] = special.ndtri(np.clip(u[self.bounded], 0.02, 0.98))
        return np.asarray(u)


class Density:
    """The log posterior density of u, up to a constant.

    `priors` are the user's, and `root` is that of the penalties, as in `penalized`.
    """

    def __init__(self, objective: Objective, priors: Mapping[str, Any], root: Floats) -> None:
        self.objective, self.priors, self.root = objective, priors, root
        self.space, self.scale = objective.space, Scale(objective.space, priors)
        self.n = len(self.scale.free)
        self._names = [str(self.space.names[i]) for i in self.scale.free]
        self._default = np.array([name not in priors for name in self._names], float)
        self._uncentres = bool(self.space.centre and priors.keys() & set(self.space.intercepts))
        self._blocks = [
            (transform, place)
            for transform, place in self.space.blocks()
            if transform.parameters and (self._uncentres or priors.keys() & set(transform.names))
        ]

    def for_thread(self) -> Self:
        """Return a copy that shares no working memory."""
        other = copy.copy(self)
        other.objective = copy.copy(self.objective)
        return other

    def start(self, params: Params) -> Floats:
        """Return the u of some parameters, having moved them to where the user's priors allow."""
        space = self.space
        for name in sorted(self.priors, key=lambda name: name in space.intercepts):
            shown, prior = space.uncentred(params)[name], self.priors[name]
            mass = prior.cdf([space[name].lower, space[name].upper])
            low, high = prior.ppf(mass[0] + np.array([0.01, 0.99]) * (mass[1] - mass[0]))
            if not np.isfinite(prior.logpdf(shown)):
                moved = float(np.clip(shown, low, high))
                params = params | {name: moved * (params[name] / shown if shown else 1.0)}
        return self.scale.near(space.to_vector(params))

    def _given(self, x: Floats, slope: Floats) -> Floats:
        """Return the log density that the user's priors put on u."""
        values: dict[str, Floats] = {}
        slopes: dict[str, Floats] = {}
        for transform, place in self._blocks:
            rows = {row.tobytes(): row for row in x[:, place]}
            mapped = {key: transform.to_params(row) for key, row in rows.items()}
            points = [mapped[row.tobytes()] for row in x[:, place]]
            for k, name in enumerate(each.name for each in transform.parameters):
                values[name] = np.array([params[name] for params, _ in points])
                if name in self.priors:
                    i = list(transform.names).index(name)
                    slopes[name] = np.array([jacobian[k, i] for _, jacobian in points])
        # Only a scale depends on coordinates other than its own, so the Jacobian is triangular.
        total = np.zeros(len(x))
        for name, prior in self.priors.items():
            value, derivative = values[name], slopes[name]
            if self._uncentres and name in self.space.intercepts:
                nudged = self.space.uncentred(values | {name: value + 1e-20j * derivative})[name]
                value, derivative = nudged.real, 1e20 * nudged.imag
            stretch = np.abs(derivative * slope[:, self._names.index(name)])
            total += prior.logpdf(value) + np.log(stretch)
        return total

    def _inside(self, x: Floats) -> Any:
        own = x[..., self.scale.free]
        return ((own >= self.scale.lower) & (own <= self.scale.upper)).all(axis=-1)

    @np.errstate(all="ignore")
    def values(self, u: Floats) -> Floats:
        """Return the log density at each row."""
        x, slope = self.scale.to_vectors(u)
        total = -0.5 * (u**2 @ self._default + np.sum((x @ self.root.T) ** 2, axis=1))
        inside = self._inside(x)
        if self.priors and inside.any():
            total[inside] += self._given(x[inside], slope[inside])
        inside &= np.isfinite(total)
        if inside.any():
            total[inside] += self.objective.totals(x[inside])
        return np.where(inside & np.isfinite(total), total, -np.inf)

    def with_gradient(self, u: Floats, likelihood: Any = None) -> tuple[float, Floats]:
        """Return the log density at a point, and its gradient. `likelihood` replaces the true."""
        (x,), (slope,) = self.scale.to_vectors(u[None])
        if not self._inside(x):
            return -math.inf, np.zeros(self.n)
        value, gradient, _ = (likelihood or self.objective.derivatives)(x)
        rough, pull = self.root @ x, self._default * u
        value -= 0.5 * (rough @ rough + pull @ u)
        gradient = (gradient - rough @ self.root)[self.scale.free] * slope - pull
        if self.priors:
            points = u + _STEP * np.eye(self.n + 1, self.n, -1)
            given = self._given(*self.scale.to_vectors(points))
            value += given[0]
            gradient += np.nan_to_num((given[1:] - given[0]) / _STEP, posinf=0.0, neginf=0.0)
        if not math.isfinite(value + gradient.sum()):
            return -math.inf, np.zeros(self.n)
        return float(value), gradient

    def curvature(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the principal precisions at a point, none below the prior's, and their axes."""
        centre = self.scale.to_vectors(u[None])[0][0]
        at = self.objective.derivatives(centre)
        hessian = np.nan_to_num(at.hessian) * np.outer(self.space.free, self.space.free)

        def quadratic(x: Floats) -> Derivatives:  # It is smooth where the likelihood has corners.
            return Derivatives(0.0, at.gradient + hessian @ (x - centre), hessian)

        here = self.with_gradient(u, quadratic)[1]
        second = np.zeros((self.n, self.n))
        for i, move in enumerate(np.eye(self.n)):
            for step in (1e-4, -1e-4):
                value, gradient = self.with_gradient(u + step * move, quadratic)
                if value > -math.inf:
                    second[i] = (gradient - here) / step
                    break
        precisions, axes = np.linalg.eigh(-0.5 * (second + second.T))
        return np.maximum(np.abs(precisions), 1.0), axes
