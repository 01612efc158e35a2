"""The mean function per system put into service, where systems retire (Ghosh and Lin, 2000).

With S the Kaplan-Meier chance of being in service and R the rate among those that are, the mean
is mu(t) = sum of S(u-) dR(u). A system's influence on it is A(t) - mu(t) D(t), where D is its
influence on the cumulative hazard of retirement, and A sums its influences on R weighted by S
and on that hazard weighted by mu.
"""

from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit.data import Histories
from reliafit.data._layout import time_order
from reliafit.descriptive._jumps import Jumps, chosen_failures


class TerminalMean(NamedTuple):
    """The curve at each age of a failure or a retirement."""

    times: Floats
    mean: Floats
    variance: Floats
    at_risk: Floats


def terminal_mean(histories: Histories, cause: Any, cost: bool) -> TerminalMean:
    """Estimate the curve. A system that is down is still in service, and counts as at risk."""
    system, age, size = chosen_failures(histories, cause, cost)
    retired = np.flatnonzero(histories.retired)
    system, age = np.append(system, retired), np.append(age, histories.end[retired])
    order = time_order(system, age)
    size, leaves = np.append(size, 0.0 * retired)[order], (order >= len(size)).astype(float)
    jumps = Jumps.placed(histories.windows, system[order], age[order], size, None)
    at_risk, rate = jumps.rates()
    hazard = jumps._replace(size=leaves).rates()[1]
    in_service = np.append(1.0, np.cumprod(1.0 - hazard))[:-1]
    mean = np.cumsum(in_service * rate)

    def sum_of_squares(sizes: Floats) -> Floats:
        own = jumps._replace(size=sizes)
        return own.variance(*own.rates())

    scale = max(np.abs(mean).max(initial=0.0), 1e-300)
    a = (size * in_service[jumps.place] + mean[jumps.place] * leaves) / scale
    aa, dd = sum_of_squares(a), sum_of_squares(leaves)
    ad, share = 0.5 * (sum_of_squares(a + leaves) - aa - dd), mean / scale
    variance = scale**2 * np.maximum(aa - 2.0 * share * ad + share**2 * dd, 0.0)
    return TerminalMean(jumps.times, mean, variance, at_risk)
