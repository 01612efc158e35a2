"""The likelihood of failures that were counted by period, under a Poisson process.

A period of width w with n failures and the cumulative intensity S has the probability
S^n exp(-S)/n!. The score adds log n! - n log w, which makes it the density of times that are
spread evenly over their periods. A gamma frailty is integrated out as it is for exact times.
"""

from typing import Any

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit.data._fleet import Ages, Fleet
from reliafit.data._spans import locate
from reliafit.inference.estimate import Estimate
from reliafit.inference.gamma_frailty import log_marginal
from reliafit.inference.objective import Objective
from reliafit.inference.penalized import maximize_penalized, penalized_newton


def log_likelihood_of_counts(process: Any, fleet: Fleet) -> Floats:
    """Return each system's score, under a process whose failures leave no mark."""
    histories, failures = fleet.histories, fleet.failures()
    periods, variance = histories.periods, process.params.get("frailty_variance", 0.0)
    assert periods is not None
    stops = Ages(periods.offsets, periods.stop).followed_by(histories.end)
    found = process.with_params({"frailty_variance": 0.0}).intensity(fleet, stops)
    last = stops.offsets[1:] - 1
    counts = np.bincount(locate(periods, failures.system, failures.time), None, len(periods.stop))
    terms = special.xlogy(
        counts, np.delete(found.increments, last) / (periods.stop - periods.start)
    )
    frailty = log_marginal(histories.n_failures, found.compensator[last], variance)
    return np.asarray(np.bincount(periods.system, terms, len(fleet)) + frailty)


@np.errstate(all="ignore")  # The line search steps back from overflow.
def maximize_from(objective: Objective, spread: Estimate) -> Estimate:
    """Return the maximum for counts, from the estimate for their spread times."""
    space = objective.space
    start = np.where(space.free, space.to_vector(spread.params), space.start)
    if not space.penalties():
        return space.estimate(objective.newton(start, 1e-9))
    return maximize_penalized(
        objective, lambda root, x: penalized_newton(objective, root, start if x is None else x)
    )
