"""Exact results for reliability growth, after Crow."""

import math

import numpy as np
from scipy import optimize, special, stats

from reliafit._arrays import Flags, Floats, Ints, counts_of, owners
from reliafit.data import Histories


def exposed_from_new(histories: Histories) -> Flags:
    """Flag the systems that were at risk throughout, from age 0."""
    return np.asarray((histories.entry == 0) & (counts_of(histories.at_risk.offsets) == 1))


def unbiased_shapes(histories: Histories, codes: Ints, n_causes: int, level: float) -> Floats:
    """Return rows of (estimate, lower, upper), from the failure times given their number.

    Given the count, log(end/t) is exponential with rate `shape` for every failure but one that
    stopped the observation. Time not at risk spoils that, so such systems are left out.
    """
    events = histories.events
    failed = events.is_failure
    system = owners(events.offsets)[failed]
    used = exposed_from_new(histories)[system]
    used[np.cumsum(histories.n_failures)[histories.failure_stopped] - 1] = False
    depth = np.log(histories.end[system] / events.time[failed])
    count = np.bincount(codes[used], minlength=n_causes)
    total = np.bincount(codes[used], depth[used], n_causes)
    tails = special.gammaincinv(count[:, None], [0.5 - 0.5 * level, 0.5 + 0.5 * level])
    enough = (count > 1) & (total > 0)
    return np.column_stack([count - 1, tails]) / np.where(enough, total, np.nan)[:, None]


def mtbf_factors(n: int, failure_stopped: bool, level: float) -> Floats:
    """Return the factors on the estimated current MTBF that give its exact interval.

    With y = n^2 x true intensity / estimate: for a failure-stopped record, y is a product of
    gammas of shapes n - 1 and n. For a time-stopped one, the count given the sum of logs has
    probabilities proportional to y^k / (k! (k - 1)!), and the interval is conservative.
    """
    tail = 0.5 - 0.5 * level
    nodes = special.ndtr(np.linspace(-8.0, 8.0, 801))
    weights, gammas = np.gradient(nodes), stats.gamma(n).ppf(np.clip(nodes, 1e-300, 1 - 1e-16))

    def beyond(log_y: float, most: int) -> float:
        """Return a probability that rises with y from 0 to 1."""
        if failure_stopped:
            return float(
                weights @ special.gammainc(n - 1, math.exp(log_y) / gammas) / weights.sum()
            )
        centre = max(int(math.exp(0.5 * log_y)), 1)
        reach = 30 + 10 * math.isqrt(centre)
        k = np.arange(max(centre - reach, 1), centre + reach)
        chance = special.softmax(k * log_y - special.gammaln(k + 1) - special.gammaln(k))
        return float(chance[k > most].sum())

    def solve(most: int, target: float) -> float:
        middle = 2.0 * math.log(n)
        return optimize.brentq(lambda s: beyond(s, most) - target, middle - 40.0, middle + 6.0)

    return n**2 * np.exp([-solve(n, 1.0 - tail), -solve(n - 1, tail)])
