"""The posterior of a virtual age model."""

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit._interrupts import check_interrupt
from reliafit.inference.estimate import Estimate
from reliafit.inference.sampler import Sampling, sample_posterior
from reliafit.models.virtual_age._objective import VirtualAgeObjective

_CELLS = 2**21
_FRAILTY_DRAWS = 8000


class BayesObjective(VirtualAgeObjective):
    """The likelihood, whose estimate is a posterior under the settings in `sampling`."""

    sampling: Sampling

    def total(self, x: Floats) -> float:
        """Return the fleet's log-likelihood."""
        return self.derivatives(x).value

    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Sample the posterior, and add what the model reports besides."""
        estimate = self.completed(sample_posterior(self, self.sampling, original))
        if "frailty_" in estimate.attributes and original is None:
            table = estimate.attributes["frailty_"]
            table[["mean", "sd", "lower", "upper"]] = self._frailties(estimate).to_numpy()
        return estimate

    def _frailties(self, estimate: Estimate) -> pd.DataFrame:
        """Summarise each system's frailty, which is gamma given each draw of the parameters."""
        assert estimate.draws is not None
        names, counts = list(estimate.params), self.fleet.histories.n_failures
        rows = estimate.draws.reshape(-1, len(names))
        rows = rows[:: -(-len(rows) // min(max(_CELLS // len(counts), 50), 1000))]
        cumulative = np.empty((len(rows), len(counts)))
        for k, row in enumerate(rows.tolist()):
            check_interrupt()
            x = self.space.to_vector(dict(zip(names, row, strict=True)))
            cumulative[k] = self.system_sums(x).cumulative_intensity
        precision = 1.0 / np.maximum(rows[:, names.index("frailty_variance")], 1e-100)
        rng, table = np.random.default_rng(0), []
        size = max(_FRAILTY_DRAWS // len(rows), 1), len(rows)
        for count, exposure in zip(counts, cumulative.T, strict=True):
            check_interrupt()
            shape, rate = precision + count, precision + exposure
            mean = shape / rate
            limits = np.quantile(rng.standard_gamma(shape, size) / rate, [0.025, 0.975])
            table.append([mean.mean(), np.sqrt(mean.var() + np.mean(mean / rate)), *limits])
        return pd.DataFrame(table)
