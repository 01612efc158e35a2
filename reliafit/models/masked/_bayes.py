"""The posterior of a masked model: its priors, and where its chains start."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reliafit._arguments import generator
from reliafit._arrays import Floats, frozen, offsets_from_counts
from reliafit._parallel import Parallel, delayed
from reliafit.baselines.transform import BaselineTransform
from reliafit.inference.estimate import Estimate, invert_information
from reliafit.inference.priors import checked_priors
from reliafit.models.masked._chain import Posterior, run_chain
from reliafit.models.masked._objective import MaskedObjective
from reliafit.models.masked._prior_table import PriorTable, log_prior, start_within, tabulate


class BayesObjective(MaskedObjective):
    """The likelihood, with priors."""

    def _fit(self, original: Estimate | None) -> Estimate:
        model, space, likelihood = self.model, self.space, self.likelihood
        n_chains, n_jobs = model.n_chains, model.n_jobs
        lengths = int(model.n_warmup), int(model.n_draws)
        if original is not None:  # A bootstrap cannot afford the whole chains.
            n_chains, n_jobs, lengths = 1, 1, (min(lengths[0], 100), min(lengths[1], 400))
        with np.errstate(all="ignore"):
            priors = tabulate(space, self._priors())
            centre, cholesky = self._normal_approximation(priors)
        sockets, n_failures = likelihood.sockets, likelihood.n_failures
        items = offsets_from_counts(n_failures + np.minimum(n_failures, sockets.n_sockets))
        posterior = Posterior(sockets, frozen(self.fleet.X), priors, items)
        seeds = generator(model.random_state).integers(2**63, size=n_chains).tolist()
        chains = Parallel(n_jobs=n_jobs, prefer="threads")(
            delayed(_chain)(posterior, space.transforms[0], centre, cholesky, lengths, seed)
            for seed in seeds
        )
        draws = [list((space.to_params(x)[0] | space.fixed).values()) for x in np.vstack(chains)]
        names = [each.name for each in space.parameters]
        estimate = Estimate.from_draws(names, np.reshape(draws, (n_chains, lengths[1], -1)))
        return replace(estimate, n_iter=sum(lengths))

    def _priors(self) -> dict[str, Any]:
        """Return the priors. The gamma defaults are in units of component time per failure."""
        sockets = self.likelihood.sockets
        life = float(sockets.end @ sockets.n_sockets / self.likelihood.n_failures.sum())
        rescaled = {p.name: p for p in self.process.baseline.parameters(life) if p.positive}
        parameters = [rescaled.get(each.name, each) for each in self.space.parameters]
        return checked_priors(self.model.priors, parameters, self.space.fixed)

    def _normal_approximation(self, priors: PriorTable) -> tuple[Floats, Floats]:
        """Return a centre, and a Cholesky factor of the covariance given the slots."""
        free, everyone = self.space.free, np.ones(len(self.likelihood), bool)
        centre, precision = start_within(self.space, priors, self.first_guess())
        information = precision - self.sampled(centre, everyone, 40)[1].concave
        covariance, determined = invert_information(information, free)
        if (determined != free).any():
            covariance = np.diag(np.where(free, 1.0 / np.abs(information.diagonal()), 0.0))
        cholesky = np.zeros((len(centre), len(priors.coordinate)))
        cholesky[free] = np.linalg.cholesky(covariance[free][:, free])
        return centre, frozen(cholesky)


@np.errstate(all="ignore")
def _chain(
    posterior: Posterior,
    transform: BaselineTransform,
    centre: Floats,
    cholesky: Floats,
    lengths: tuple[int, int],
    seed: int,
) -> Floats:
    """Run a chain from an overdispersed start, so that R-hat can detect poor mixing.

    `lengths` are those of the warm-up and of the chain.
    """
    rng, out = np.random.default_rng(seed), np.empty((lengths[1], len(centre)))
    starts = (
        centre + 3.0 * 0.7**k * cholesky @ rng.standard_normal(cholesky.shape[1]) for k in range(30)
    )
    start = next((x for x in starts if log_prior(posterior.priors, x) > -math.inf), centre)
    hazard = transform.hazard(start, with_intercept=False)
    run_chain(posterior, hazard, start, cholesky, lengths[0], seed, out)
    return out
