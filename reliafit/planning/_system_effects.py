"""How each system has lately fared against a model, with old periods discounted.

A system's factor is gamma with the shape k + N and the rate k + E, for its discounted failures N
and expected failures E. The discount and k are averaged by how well they foretold the log's own
later periods. That the model needs no factors has a prior of 1/2.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from reliafit._arrays import Floats

_HALF_LIVES = np.array([1.5, 3.0, 6.0, 12.0, 24.0, 100.0])  # in periods
_PRIOR_COUNTS = 2.0 ** np.array([-3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 8])
_SURPRISE = 8.0  # A loss of log-likelihood beyond this counts for less and less.
_MEMORY = 5.0  # The half-life of the evidence on those two.


class SystemEffects(NamedTuple):
    """The mean and the variance of each system's factor."""

    mean: Floats
    variance: Floats


def _discounted(table: Floats, until: int) -> Floats:
    """Return each system's sum over the earlier periods, with a row for each half-life."""
    return np.asarray(0.5 ** (np.arange(until)[::-1] / _HALF_LIVES[:, None]) @ table[:, :until].T)


def find_system_effects(seen: Floats, expected: Floats, ahead: float) -> SystemEffects:
    """Return the effects from tables by system and period, for forecasts of `ahead` periods."""
    n, n_periods = seen.shape
    totals = expected.sum(axis=0)
    # The fleet's own level is left to the drift.
    expected = expected * np.divide(seen.sum(axis=0), totals, np.zeros(n_periods), where=totals > 0)
    width, k = int(np.clip(round(ahead), 2, n_periods // 5)), _PRIOR_COUNTS[:, None, None]
    gains, recency, squares, count = [], [], np.zeros((len(k), len(_HALF_LIVES))), 0.0
    for origin in range(n_periods - width, width - 1, -width):
        later, means = (table[:, origin : origin + width].sum(axis=1) for table in (seen, expected))
        if not means.any():
            continue
        ratios = (k + _discounted(seen, origin)) / (k + _discounted(expected, origin))
        ratios *= means.sum() / (ratios @ means)[:, :, None]
        weight, failed = 0.5 ** ((n_periods - width - origin) / _MEMORY), later > 0
        gains.append(np.append(np.log(ratios[:, :, failed]) @ later[failed], 0.0))
        recency.append(weight)
        squares += np.sum((later - ratios * means) ** 2, axis=2)
        count += means.sum()
    if n == 1 or not count:
        return SystemEffects(np.ones(n), np.zeros(n))
    # Failures that come in clusters say less than their number suggests.
    losses = (np.max(gains, axis=1, keepdims=True) - gains) / max(squares.min() / count, 1.0)
    # One upheaval must not outweigh all the periods since.
    evidence = -_SURPRISE * (recency @ np.log1p(losses / _SURPRISE))
    weights = special.softmax(evidence + np.append(np.zeros(squares.size), np.log(squares.size)))
    rates = k + _discounted(expected, n_periods)
    ratios = (k + _discounted(seen, n_periods)) / rates
    mean = weights[:-1] @ ratios.reshape(-1, n) + weights[-1]
    second = weights[:-1] @ (ratios * (ratios + 1.0 / rates)).reshape(-1, n) + weights[-1]
    recent = _discounted(expected, n_periods)[1]
    scale = recent.sum() / (recent @ mean)
    return SystemEffects(scale * mean, scale**2 * np.maximum(second - mean**2, 0.0))
