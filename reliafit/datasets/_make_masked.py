"""Simulated fleets whose logs do not say which component was replaced."""

import math

import numpy as np
from scipy import optimize, special

from reliafit._arguments import generator, whole_number
from reliafit.data import Histories
from reliafit.models.masked import MaskedSRPWeibull


def _weibull_ends(mean: float, variance: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw from the Weibull distribution that has this mean and variance."""
    target = math.log1p(variance / mean**2)

    def excess(power: float) -> float:  # the power is 1/shape
        return special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) - target

    power = optimize.brentq(excess, 0.0, 2.0 + target)
    return mean / special.gamma(1 + power) * rng.standard_exponential(size) ** power


def make_masked(
    n_systems: int = 100,
    n_sockets: int = 16,
    end: float = 4.0,
    *,
    end_variance: float = 0.05,
    shape: float = 3.924,
    scale: float = 7.734,
    random_state: int | np.random.Generator | None = None,
) -> Histories:
    """Simulate systems of like components, without recording which one each failure replaced.

    The design and defaults are those of Rodrigues et al., "Estimation of component reliability in
    repairable series systems with masked cause of failure by means of latent variables". Lives
    are Weibull, by default with mean 7 and variance 4.

    Parameters
    ----------
    n_systems : int, default=100
        Size of the fleet.
    n_sockets : int, default=16
        Components in each system.
    end : float, default=4.0
        Mean age at which observation stops. The paper uses 4 and 8.
    end_variance : float, default=0.05
        Variance of that age, which is Weibull. With 0, all systems stop at `end`.
    shape, scale : float, default=3.924 and 7.734
        The Weibull distribution of a component's life.
    random_state : int or numpy.random.Generator, optional
        Source of randomness.

    Returns
    -------
    Histories
        The failures of each system from new, and its end of observation.

    See Also
    --------
    reliafit.MaskedSRPWeibull : Fits such a fleet.

    Examples
    --------
    >>> make_masked(n_systems=3, end=8, end_variance=0, random_state=0).end.tolist()
    [8.0, 8.0, 8.0]
    """
    if not 0 < end < math.inf:
        raise ValueError(f"end must be positive and finite; got {end!r}.")
    if not 0 <= end_variance < math.inf:
        raise ValueError(f"end_variance must be finite and at least 0; got {end_variance!r}.")
    rng = generator(random_state)
    ends = _weibull_ends(end, end_variance, whole_number(n_systems, "n_systems"), rng)
    model = MaskedSRPWeibull.from_params({"scale": scale, "shape": shape}, n_sockets=n_sockets)
    return model.sample(n_systems=n_systems, end=ends, random_state=rng)
