"""The posterior of the systems' frailties, over the draws of the parameters."""

from typing import Any

import numpy as np

from reliafit._arrays import Floats
from reliafit._interrupts import check_interrupt
from reliafit.inference.estimate import Estimate

_CELLS = 2**21
_FRAILTY_DRAWS = 8000


def posterior_frailties(objective: Any, estimate: Estimate) -> Floats:
    """Return the mean, standard deviation and 95% limits of each frailty, as a row."""
    assert estimate.draws is not None
    names, counts = list(estimate.params), objective.fleet.histories.n_failures
    rows = estimate.draws.reshape(-1, len(names))
    rows = rows[:: -(-len(rows) // min(max(_CELLS // len(counts), 50), 1000))]
    cumulative = np.empty((len(rows), len(counts)))
    for k, row in enumerate(rows.tolist()):
        check_interrupt()
        x = objective.space.to_vector(dict(zip(names, row, strict=True)))
        cumulative[k] = objective.cumulative(x)
    precision = 1.0 / np.maximum(rows[:, names.index("frailty_variance")], 1e-100)
    rng, table = np.random.default_rng(0), []
    size = max(_FRAILTY_DRAWS // len(rows), 1), len(rows)
    for count, exposure in zip(counts, cumulative.T, strict=True):
        check_interrupt()
        shape, rate = precision + count, precision + exposure
        mean = shape / rate
        limits = np.quantile(rng.standard_gamma(shape, size) / rate, [0.025, 0.975])
        table.append([mean.mean(), np.sqrt(mean.var() + np.mean(mean / rate)), *limits])
    return np.array(table)
