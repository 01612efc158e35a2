"""A mixture of multivariate t distributions, fitted to weighted points: a sampler's proposal."""

from typing import NamedTuple

import numpy as np
from scipy import special

from reliafit._arrays import Floats

_FREEDOM = 7.0
_WIDE_SHARE, _WIDE_FACTOR = 0.1, 2.0
_MOST_COMPONENTS = 6


class Mixture(NamedTuple):
    """The share, the centre and the Cholesky factor of each component."""

    shares: Floats
    centres: Floats
    factors: Floats

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Return n points."""
        chosen = rng.choice(len(self.shares), n, p=self.shares)
        z = rng.standard_normal((n, self.centres.shape[1]))
        z *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (n, 1)))
        for k, (centre, factor) in enumerate(zip(self.centres, self.factors, strict=True)):
            z[chosen == k] = centre + z[chosen == k] @ factor.T
        return z

    def by_component(self, points: Floats) -> Floats:
        """Return the log of each share times its density, up to a constant, as a row."""
        z = (points - self.centres[:, None]) @ np.linalg.inv(self.factors).transpose(0, 2, 1)
        heights = np.log(self.shares) - np.log(self.factors.diagonal(0, 1, 2)).sum(axis=1)
        power = 0.5 * (_FREEDOM + points.shape[1])
        return np.asarray(heights[:, None] - power * np.log1p((z**2).sum(axis=2) / _FREEDOM))

    def log_density(self, points: Floats) -> Floats:
        """Return the log density, up to a constant that all mixtures share."""
        return np.asarray(np.logaddexp.reduce(self.by_component(points), axis=0))

    def covariance(self) -> Floats:
        """Return the covariance that the mixture would have with normal components."""
        apart = self.centres - self.shares @ self.centres
        within = np.tensordot(self.shares, self.factors @ self.factors.transpose(0, 2, 1), 1)
        return np.asarray(within + (apart.T * self.shares) @ apart)

    def defended(self) -> "Mixture":
        """Add a wide component, so that no tail of the target is left out."""
        wide = _WIDE_FACTOR * np.linalg.cholesky(self.covariance())
        return Mixture(
            np.append((1.0 - _WIDE_SHARE) * self.shares, _WIDE_SHARE),
            np.vstack([self.centres, self.shares @ self.centres]),
            np.concatenate([self.factors, wide[None]]),
        )

    def refitted(self, points: Floats, log_weights: Floats, rng: np.random.Generator) -> "Mixture":
        """Return a mixture with as many components as the weighted points can determine, by EM."""
        n, kept = points.shape[1], np.isfinite(log_weights)
        if kept.sum() <= 2 * n:  # The target is far narrower than this mixture.
            return self._replace(factors=self.factors / 4.0)
        points, weights = points[kept], special.softmax(log_weights[kept])
        weights = np.minimum(weights, len(weights) ** -0.5)
        weights *= weights.sum() / (weights @ weights)  # They now add up to the effective number.
        whole = _fit(points, weights[None], self.covariance(), 2.0 * n)
        count = int(min(weights.sum() / (4 * n * (n + 3)), _MOST_COMPONENTS))
        if count < 2:
            return whole
        centres = points[rng.choice(len(points), count, False, weights / weights.sum())]
        mixture = Mixture(np.full(count, 1.0 / count), centres, whole.factors.repeat(count, 0))
        for _ in range(15):
            members = special.softmax(mixture.by_component(points), axis=0) * weights
            mixture = _fit(points, members + 1e-12, 0.5 * whole.covariance(), n)
        return mixture


def _fit(points: Floats, members: Floats, guess: Floats, strength: float) -> Mixture:
    """Return a component for each row of weights. A guess at the covariance counts as points."""
    sizes = members.sum(axis=1)
    centres = members @ points / sizes[:, None]
    apart = points - centres[:, None]
    scatter = (apart.transpose(0, 2, 1) * members[:, None]) @ apart
    covariances = (scatter + strength * guess) / (sizes + strength)[:, None, None]
    return Mixture(sizes / sizes.sum(), centres, np.linalg.cholesky(covariances))
