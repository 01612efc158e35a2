"""The result of a fit, and its covariance from the curvature of the likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from reliafit._arrays import Flags, Floats
from reliafit._parameter import Params
from reliafit.inference.newton import Box, Maximum
from reliafit.inference.posterior import moments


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


def estimate_at(
    found: Maximum,
    free: Flags,
    box: Box,
    coordinate_names: Sequence[str | None],
    params: Params,
    jacobian: Floats,
) -> Estimate:
    """Return the estimate at a maximum, given the parameters there and their Jacobian."""
    on_bound = free & ((found.x <= box.lower) | (found.x >= box.upper))
    # The curvature across a bound says nothing of the spread, so errors are conditional on it.
    covariance, determined = invert_information(-found.hessian, free & ~on_bound)
    return Estimate(
        params,
        jacobian @ covariance @ jacobian.T,
        found.value,
        found.converged,
        found.n_iter,
        on_bound=[str(coordinate_names[i]) for i in on_bound.nonzero()[0].tolist()],
        undetermined=[str(coordinate_names[i]) for i in (free & ~determined).nonzero()[0].tolist()],
    )


def invert_information(information: Floats, wanted: Flags) -> tuple[Floats, Flags]:
    """Invert the wanted part of an information matrix, and flag the coordinates it determines.

    A coordinate is undetermined if it has a part in a direction with no curvature.
    """
    covariance = np.zeros(information.shape)
    diagonal = information.diagonal()
    determined = wanted & (diagonal > 0.0) & (diagonal < np.inf)
    index = determined.nonzero()[0]
    size = np.sqrt(diagonal[index])
    scaled = information[index[:, None], index] / size / size[:, None]
    if len(index) == 0 or not np.isfinite(scaled).all():
        return covariance, np.zeros_like(wanted)
    # numpy.linalg.eigh spends several times as long on its checks as on so small a matrix.
    curvature, directions, _ = lapack.dsyev(scaled, lower=True)
    curved = curvature > 1e-11
    if not curved.all():
        determined[index] = np.abs(directions[:, ~curved]).max(axis=1) < 1e-3
        curvature, directions = curvature[curved], directions[:, curved]
    directions = directions / size[:, None]
    covariance[index[:, None], index] = (directions / curvature) @ directions.T
    return covariance, determined
