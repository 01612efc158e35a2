"""Simulated machines whose periodic maintenance has a random effect."""

import math

import numpy as np

from reliafit._arguments import whole_number
from reliafit.data import Histories
from reliafit.models.improvement import ImprovementFactorRegressor
from reliafit.policies import Periodic


def make_improvement_factor(
    n_systems: int = 100,
    interval: float = 0.5,
    *,
    end: float | None = None,
    shape: float = 3.0,
    scale: float = 1.0,
    age_mean: float = 0.75,
    age_concentration: float = 4.0,
    hazard_mean: float = 3.0,
    hazard_shape: float = 3.0,
    random_state: int | np.random.Generator | None = None,
) -> Histories:
    """Simulate machines that get periodic PM until their first failure.

    The design and defaults are those of Zhang and Xie, "An Ameliorated Improvement Factor Model
    for Imperfect Maintenance and Its Goodness of Fit": (w, tau, u, v, e, c) = (1, 3, 3, 1, 3, 1).

    Parameters
    ----------
    n_systems : int, default=100
        Size of the fleet. The paper uses 20, 50 and 100.
    interval : float, default=0.5
        Time between PMs. The paper uses 0.4 to 1.
    end : float, optional
        Censor the machines that reach this age. Give it if PM may keep a machine from ever failing.
    shape, scale : float, default=3.0 and 1.0
        The Weibull distribution of a life without PM.
    age_mean, age_concentration : float, default=0.75 and 4.0
        The beta distribution of the factor on the age: its mean, and the sum of its two shapes.
    hazard_mean, hazard_shape : float, default=3.0 and 3.0
        The gamma distribution of the factor on the hazard.
    random_state : int or numpy.random.Generator, optional
        Source of randomness.

    Returns
    -------
    Histories
        The PMs of each machine, and its failure or censoring.

    See Also
    --------
    reliafit.ImprovementFactorRegressor : Fits such a fleet.

    Examples
    --------
    >>> make_improvement_factor(n_systems=3, random_state=0).n_failures.tolist()
    [1, 1, 1]
    """
    if not 0 < interval < math.inf:
        raise ValueError(f"interval must be positive and finite; got {interval!r}.")
    model = ImprovementFactorRegressor.from_params(
        {
            "scale": scale,
            "shape": shape,
            "age_mean": age_mean,
            "age_concentration": age_concentration,
            "hazard_mean": hazard_mean,
            "hazard_shape": hazard_shape,
        }
    )
    return model.sample(
        n_systems=whole_number(n_systems, "n_systems"),
        end=end,
        n_failures=1,
        plan=Periodic(interval),
        random_state=random_state,
    )
