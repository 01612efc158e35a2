"""The sandwich covariance, clustered by system.

An estimate solves sum_i u_i(x) = Sx, where u_i is system i's score and S the curvature of any
penalty. With A the derivative of that equation, its covariance is

    inv(A) (sum_i (u_i - mean u)(u_i - mean u)' + S) inv(A)'

The S in the middle allows for the bias of smoothing. It makes the result the fit's own, Bayesian,
covariance when the model is true. There is no small-sample factor.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit._warnings import warn
from reliafit.baselines.transform import BaselineTransform
from reliafit.exceptions import DataError, FitWarning
from reliafit.inference.estimate import Estimate

if TYPE_CHECKING:
    from reliafit.inference.objective import Objective

FEW_SYSTEMS = 20
_JAGGED = 1.5  # This ratio of two variances shows that derivatives miss some of the information.


class Sandwich(NamedTuple):
    """The parts of the covariance, in the coordinates of a `ParameterSpace`.

    Attributes
    ----------
    bread : ndarray
        The inverse of A, with zeros for the coordinates that are held.
    scores : ndarray
        A row for each system.
    penalty : ndarray
        The matrix S.
    determined : ndarray of bool
        The coordinates that have an error.
    """

    bread: Floats
    scores: Floats
    penalty: Floats
    determined: Flags

    def covariance(self, observed: Flags) -> Floats:
        """Return the covariance of the coordinates, from the systems that were `observed`."""
        used = self.bread.any(axis=0)  # The derivatives in the others need not be finite.
        bread, scores = self.bread[:, used], self.scores[observed][:, used]
        influence = (scores - scores.mean(axis=0)) @ bread.T
        return np.asarray(influence.T @ influence + bread @ self.penalty[used][:, used] @ bread.T)


def observed_systems(objective: "Objective") -> Flags:
    """Flag the systems that were at risk for some time: the clusters."""
    histories = objective.fleet.histories
    return histories.end > histories.entry


def few_systems_warning(n_systems: int, n_estimated: int) -> str | None:
    """Return a warning, if there are too few clusters to trust a sandwich."""
    if n_systems >= max(FEW_SYSTEMS, 2 * n_estimated):
        return None
    return (
        f"Robust errors from only {n_systems} systems tend to be too small. Compare them with the "
        "model's own errors, and trust the larger."
    )


def _across_knots(
    parts: Sandwich, estimate: Estimate, jacobian: Floats, inside: Flags, jumps: bool
) -> Sandwich:
    """Take the bread from the fit, which measured the curvature across a baseline's corners."""
    size, inverse = np.linalg.norm(jacobian[:, inside], axis=1), np.zeros(jacobian.T.shape)
    size[size == 0.0] = np.inf
    inverse[inside] = np.linalg.pinv(jacobian[:, inside] / size[:, None]) / size
    bread = inverse @ estimate.covariance @ inverse.T
    measured, local = bread.diagonal(), parts.bread.diagonal()
    if jumps and np.any((measured > _JAGGED * local) | (local > _JAGGED * measured)):
        raise DataError(
            "The baseline hazard has jumps, which the systems' scores miss when repairs or PM move "
            "the age. For robust errors, use baseline='spline', or fix those effects."
        )
    return parts._replace(bread=bread, determined=measured > 0.0)


def robust_estimate(objective: "Objective", estimate: Estimate) -> Estimate:
    """Return a maximum likelihood estimate with the sandwich as its covariance.

    As in the fit, a parameter that is fixed or on a bound is taken as known.
    """
    space, observed = objective.space, observed_systems(objective)
    if observed.sum() < 2:
        raise DataError(
            "Robust errors come from the differences between systems, and only one was observed. "
            "Use method='wald' or 'profile'."
        )
    x = np.where(space.free, space.to_vector(estimate.params), space.start)
    inside = space.free & np.array([name not in estimate.on_bound for name in space.names])
    with np.errstate(all="ignore"):
        parts, jacobian = objective.sandwich(x, inside), space.to_params(x)[1]
        baselines = [t.baseline for t in space.transforms if isinstance(t, BaselineTransform)]
        if not all(each.differentiable for each in baselines):
            jumps = not all(each.continuous for each in baselines)
            parts = _across_knots(parts, estimate, jacobian, inside, jumps)
        covariance = jacobian @ parts.covariance(observed) @ jacobian.T
    if not np.isfinite(covariance).all():
        raise DataError(
            "The systems' scores overflow at this estimate, so it has no robust errors. Use a "
            "simpler model, or reliafit.bootstrap with kind='systems'."
        )
    if message := few_systems_warning(int(observed.sum()), int(parts.determined.sum())):
        warn(message, FitWarning)
    lost = [str(space.names[i]) for i in np.flatnonzero(inside & ~parts.determined)]
    undetermined = list(dict.fromkeys(estimate.undetermined + lost))
    return replace(estimate, covariance=covariance, undetermined=undetermined)
