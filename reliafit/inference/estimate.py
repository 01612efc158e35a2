"""The result of a fit, and its covariance from the curvature of the likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from reliafit._arrays import Flags, Floats
from reliafit._jit import lean_kernel
from reliafit._parameter import Params
from reliafit.inference.newton import Box, Maximum
from reliafit.inference.posterior import moments

_FLAT = 1e-11  # A direction has no curvature below this, on a scale where each coordinate has 1.


@dataclass
class Estimate:
    """What an `Objective` finds.

    Attributes
    ----------
    params : dict
        Every parameter, fixed ones included, in the model's order.
    covariance : ndarray
        Their covariance, with zeros for those that are fixed or undetermined.
    log_likelihood : float
        The sum of the scores of the training systems.
    converged : bool
        Whether the search met its tolerance.
    n_iter : int
        Its number of iterations.
    on_bound, undetermined : list of str
        Parameters at the edge of the searched region, and those with no standard error.
    weakly_identified : list of str
        Parameters whose standard error is too little informed by the data to make an interval.
    warnings : list of str
        Further reasons to doubt the fit; each becomes a `FitWarning`.
    attributes : dict
        Further fitted attributes for the estimator, by name.
    draws : ndarray of shape (n_chains, n_draws, n_params), optional
        The posterior, of which `params` and `covariance` are the moments.
    marginals : dict
        Frozen scipy distributions of the parameters whose posterior is known, and independent.
    objective : float, optional
        The maximised function, if it is not `log_likelihood`.
    degrees_of_freedom : float, optional
        The effective number of parameters, if it is not that of the free ones. It is NaN for a
        model that has no AIC.
    strengths : ndarray, optional
        The strength of each of the space's penalties, if it has any.
    unimodal : bool
        Whether the likelihood clearly had one peak, so that refits may start from it.
    """

    params: Params
    covariance: Floats
    log_likelihood: float
    converged: bool = True
    n_iter: int = 1
    on_bound: list[str] = field(default_factory=list)
    undetermined: list[str] = field(default_factory=list)
    weakly_identified: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    draws: Floats | None = None
    marginals: dict[str, Any] = field(default_factory=dict)
    objective: float | None = None
    degrees_of_freedom: float | None = None
    strengths: Floats | None = None
    unimodal: bool = False

    @property
    def maximum(self) -> float:
        """The value of the maximised function."""
        return self.log_likelihood if self.objective is None else self.objective

    @classmethod
    def from_draws(
        cls, names: Sequence[str], draws: Floats, marginals: dict[str, Any] | None = None
    ) -> Self:
        """Summarise a posterior. The log-likelihood is left for the caller to set."""
        mean, covariance = moments(draws)
        for name, marginal in (marginals or {}).items():
            i = names.index(name)
            covariance[i] = covariance[:, i] = 0.0
            mean[i], covariance[i, i] = marginal.stats()
        params = dict(zip(names, mean.tolist(), strict=True))
        return cls(params, covariance, math.nan, draws=draws, marginals=marginals or {})


def on_bounds(x: Floats, free: Flags, box: Box) -> list[int]:
    """Return the free coordinates that lie on a bound."""
    limits = zip(free.tolist(), box.lower.tolist(), x.tolist(), box.upper.tolist(), strict=True)
    return [i for i, (own, low, at, high) in enumerate(limits) if own and (at <= low or at >= high)]


def estimate_at(
    found: Maximum,
    free: Flags,
    box: Box,
    coordinate_names: Sequence[str | None],
    params: Params,
    jacobian: Floats,
) -> Estimate:
    """Return the estimate at a maximum, given the parameters there and their Jacobian."""
    on_bound = on_bounds(found.x, free, box)
    inside = free.copy()
    for i in on_bound:
        inside[i] = False
    # The curvature across a bound says nothing of the spread, so errors are conditional on it.
    covariance, determined = invert_information(-found.hessian, inside)
    flags = zip(coordinate_names, free.tolist(), determined.tolist(), strict=True)
    return Estimate(
        params,
        jacobian.dot(covariance).dot(jacobian.T),
        found.value,
        found.converged,
        found.n_iter,
        on_bound=[str(coordinate_names[i]) for i in on_bound],
        undetermined=[str(name) for name, own, known in flags if own and not known],
    )


@lean_kernel
def _invert_if_regular(information: Floats, wanted: Flags, out: Floats) -> bool:
    """Invert the wanted part by sweeping; false unless it is clearly curved in all directions."""
    n = len(wanted)
    for i in range(n):
        for j in range(i + 1):
            out[i, j] = out[j, i] = -information[i, j] if wanted[i] and wanted[j] else 0.0
    for k in range(n):
        if not wanted[k]:
            continue
        pivot = -out[k, k]
        if not 0.0 < pivot < math.inf:
            return False
        for i in range(n):
            for j in range(i + 1):
                if i != k and j != k:
                    out[i, j] = out[j, i] = out[i, j] + out[i, k] * (out[k, j] / pivot)
        for i in range(n):
            out[i, k] = out[k, i] = out[i, k] / pivot
        out[k, k] = 1.0 / pivot
    trace = 0.0  # This bounds the inverse of the least curvature.
    for i in range(n):
        trace += out[i, i] * information[i, i] if wanted[i] else 0.0
    return trace < 1e-3 / _FLAT


def invert_information(information: Floats, wanted: Flags) -> tuple[Floats, Flags]:
    """Invert the wanted part of an information matrix, and flag the coordinates it determines.

    A coordinate is undetermined if it has a part in a direction with no curvature.
    """
    covariance, wanted = np.zeros(information.shape), wanted.copy()
    if _invert_if_regular(np.array(information, float, order="C"), wanted, covariance):
        return covariance, wanted
    covariance[:], diagonal = 0.0, information.diagonal()
    determined = wanted & (diagonal > 0.0) & (diagonal < np.inf)
    index = determined.nonzero()[0]
    size = np.sqrt(diagonal[index])
    scaled = information[index[:, None], index] / size / size[:, None]
    if len(index) == 0 or not np.isfinite(scaled).all():
        return covariance, np.zeros_like(wanted)
    # numpy.linalg.eigh spends several times as long on its checks as on so small a matrix.
    curvature, directions, _ = lapack.dsyev(scaled, lower=True)
    curved = curvature > _FLAT
    if not curved.all():
        determined[index] = np.abs(directions[:, ~curved]).max(axis=1) < 1e-3
        curvature, directions = curvature[curved], directions[:, curved]
    directions = directions / size[:, None]
    covariance[index[:, None], index] = (directions / curvature) @ directions.T
    return covariance, determined
