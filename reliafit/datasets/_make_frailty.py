"""Simulated fleets whose causes of failure share a frailty."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from reliafit._arguments import flat_numbers, generator, per_system, whole_number
from reliafit.data import Histories


def make_frailty(
    n_systems: int = 50,
    frailty_variance: float = 1.0,
    *,
    shape: ArrayLike = (0.75, 1.25),
    expected_failures: ArrayLike = (9.46, 12.69),
    end: ArrayLike = 20.0,
    random_state: int | np.random.Generator | None = None,
) -> Histories:
    """Simulate competing power laws that share a gamma frailty.

    The design and defaults are those of table 2 of Almeida et al., "Bayesian non-parametric
    frailty model for dependent competing risks in a repairable systems framework". The frailties
    are rescaled to a mean of exactly 1 over the fleet, as that model assumes.

    Parameters
    ----------
    n_systems : int, default=50
        Size of the fleet.
    frailty_variance : float, default=1.0
        Variance of the gamma distribution. The paper uses 0.5, 1 and 5; with 0 there is no frailty.
    shape : float or array-like of shape (n_causes,), default=(0.75, 1.25)
        The shape of each cause. Several causes are named 1, 2, ...; a single one has no name.
    expected_failures : float or array-like of shape (n_causes,), default=(9.46, 12.69)
        Each cause's mean number of failures by the latest `end`, at a frailty of 1.
    end : float or array-like of shape (n_systems,), default=20.0
        Age at which observation stops.
    random_state : int or numpy.random.Generator, optional
        Source of randomness.

    Returns
    -------
    Histories
        The failures of each system from new. ``attributes["true_frailty"]`` has its frailty.

    See Also
    --------
    reliafit.PLPFrailtyDPM : Fits such a fleet.

    Examples
    --------
    >>> make_frailty(n_systems=10, random_state=0).causes
    ('1', '2')
    """
    m = whole_number(n_systems, "n_systems")
    if not 0 <= frailty_variance < math.inf:
        raise ValueError(
            f"frailty_variance must be finite and at least 0; got {frailty_variance!r}."
        )
    shapes = flat_numbers(shape, "shape")
    means = flat_numbers(expected_failures, "expected_failures")
    ends = per_system(end, m, "end")
    if len(shapes) != len(means) or not len(shapes):
        raise ValueError("Give one shape and one value of expected_failures for each cause.")
    for name, values in {"shape": shapes, "expected_failures": means, "end": ends}.items():
        if not np.all((values > 0) & np.isfinite(values)):
            raise ValueError(f"{name} must be positive and finite.")

    rng, z = generator(random_state), np.ones(m)
    if frailty_variance:
        # On the log scale, as all the draws could underflow at a large variance.
        log_z = np.log(rng.gamma(1 + 1 / frailty_variance, size=m))
        log_z -= frailty_variance * rng.standard_exponential(m)
        z = np.exp(log_z - log_z.max())
        z /= z.mean()
    counts = rng.poisson(z[:, None] * means * (ends[:, None] / ends.max()) ** shapes)
    system, cause = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(shapes))
    time = ends[system] * (1.0 - rng.random(len(system))) ** (1.0 / shapes[cause])
    failures = pd.DataFrame({"system": system, "time": time, "event": "failure"})
    if len(shapes) > 1:
        failures["cause"] = (cause + 1).astype(str)
    stops = pd.DataFrame({"system": np.arange(m), "time": ends, "event": "end"})
    frame = pd.concat([failures, stops], ignore_index=True)
    return Histories.from_frame(frame.assign(true_frailty=z[frame["system"]]))
