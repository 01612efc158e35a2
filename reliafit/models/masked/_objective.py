"""The likelihood of a masked model, and the three ways to estimate from it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arguments import generator
from reliafit.data._fleet import Fleet
from reliafit.data._labels import listing
from reliafit.inference.estimate import Estimate
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.masked._bayes import sample_posterior
from reliafit.models.masked._fit import fall_between, fit_em, fit_ml, with_likelihood
from reliafit.models.masked._priors import default_prior
from reliafit.models.masked._surface import Surface


class MaskedObjective(Objective):
    """The likelihood, with the settings of its model."""

    def __init__(self, model: Any, process: Any, fleet: Fleet, space: ParameterSpace) -> None:
        super().__init__(process, fleet, space)
        self.model = model
        self.surface = Surface(process.likelihood(fleet), space, fleet.X)

    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Use Newton's method."""
        return fit_ml(self.surface, self.model.n_draws)

    def log_likelihood_ratio(self, best: Estimate, constrained: Estimate) -> float:
        """Integrate the gradient, where the values have Monte Carlo error."""
        if self.surface.likelihood.on_lattice.all():
            return super().log_likelihood_ratio(best, constrained)
        space = self.space.all_free()
        ends = space.to_vector(best.params), space.to_vector(constrained.params)
        return fall_between(replace(self.surface, space=space), *ends, self.model.n_draws)

    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Estimate by the model's `method`."""
        if self.model.method == "ml":
            estimate = self.maximize()
        elif self.model.method == "em":
            estimate = self._fit_em()
        else:
            estimate = self._fit_bayes(original is not None)
        likelihood = self.surface.likelihood
        process = self.process.with_params(estimate.params | self.space.fixed)
        found = likelihood.filter(*process.hazard(self.fleet))
        return with_likelihood(
            estimate, found.log_likelihood, found.error, int(likelihood.exact.sum())
        )

    def _fit_em(self) -> Estimate:
        sequential = self.model.socket_sampler == "sequential"
        estimate = fit_em(self.surface, self.model.n_draws, sequential, self.model.max_iter)
        rows = self.space.uncentred(dict(estimate.attributes["trace_"].items()))
        estimate.attributes["trace_"] = pd.DataFrame(rows)
        if sequential:
            estimate.warnings.append(
                "The paper's sequential sampler ignores which components survived, so its "
                "estimates and errors are biased once sockets fail more than once. Use it only "
                "to reproduce the paper."
            )
        return estimate

    def _fit_bayes(self, replicate: bool) -> Estimate:
        sockets, given = self.surface.likelihood.sockets, dict(self.model.priors or {})
        life = float(sockets.end @ sockets.n_sockets / self.surface.likelihood.n_failures.sum())
        priors = {
            each.name: default_prior(each, life)
            for each in self.space.parameters
            if each.name not in self.space.fixed
        }
        for name, prior in given.items():
            if name not in priors or not (hasattr(prior, "logpdf") and hasattr(prior, "dist")):
                raise ValueError(
                    f"priors has {name!r}: {prior!r}. Give frozen continuous scipy.stats "
                    f"distributions for any of {listing(priors)}."
                )
        model = self.model
        n_chains, n_jobs, lengths = model.n_chains, model.n_jobs, (model.n_warmup, model.n_draws)
        if replicate:  # a bootstrap cannot afford the whole chains
            n_chains, n_jobs, lengths = 1, 1, (min(lengths[0], 100), min(lengths[1], 400))
        seeds = generator(self.model.random_state).integers(2**63, size=n_chains).tolist()
        lengths = int(lengths[0]), int(lengths[1])
        points = sample_posterior(self.surface, priors | given, seeds, lengths, n_jobs)
        draws = [
            list({**self.surface.space.to_params(x)[0], **self.space.fixed}.values())
            for x in np.concatenate(points)
        ]
        names = [each.name for each in self.space.parameters]
        estimate = Estimate.from_draws(names, np.reshape(draws, (*points.shape[:2], -1)))
        return replace(estimate, n_iter=sum(lengths))
