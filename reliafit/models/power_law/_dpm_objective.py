"""The posterior of the Dirichlet process frailty model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reliafit._arguments import generator
from reliafit._arrays import Floats
from reliafit._parallel import Parallel, delayed
from reliafit._parameter import Parameter
from reliafit._progress import progress_bar
from reliafit._transform import Link
from reliafit.data._fleet import Fleet, coef_names
from reliafit.data._labels import quote
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.posterior import draws_table
from reliafit.models.power_law._causes import Failures
from reliafit.models.power_law._chain import Kept, Lengths, run_chain
from reliafit.models.power_law._growth import exposed_from_new
from reliafit.models.power_law._mixture import MixturePrior
from reliafit.models.power_law._posterior import (
    closed_forms,
    frailty_table,
    pooled_distribution,
    set_up,
)
from reliafit.models.power_law._regression import LEAST_SHAPE, Regression

_KEPT_FRAILTIES = 2**24  # over all chains, as 4-byte floats
_LEAST_KEPT_DRAWS = 200


class ExpectedFailures(Link):
    """A cause's expected failures by the reference time, which is that cause's intercept."""

    def __init__(self, name: str) -> None:
        super().__init__(Parameter(name), "log", 0.0, -math.inf, math.inf, 1.0)
        self.intercepts = (name,)

    def multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        """Return the expected failures for another intensity."""
        return {name: params[name] * np.exp(log_factor) for name in self.intercepts}


class MixtureObjective(Objective):
    """The likelihood under the fitted frailty distribution, and the sampler that fits it."""

    def __init__(
        self, model: Any, process: Any, fleet: Fleet, failures: Failures, space: ParameterSpace
    ) -> None:
        super().__init__(process, fleet, space)
        self.model, self.failures = model, failures
        self.n_draws, self.n_warmup, self.thin = model.n_draws, model.n_warmup, model.thin
        self.n_chains, self.n_jobs, self.progress = model.n_chains, model.n_jobs, model.progress

    def _refuse_improper(self, regression: Regression) -> None:
        if len(regression.risk) < 2:
            raise DataError(
                "One sample is one system, and 1 sample has no frailty. Use PowerLawProcess."
            )
        improper = (regression.number + 1 <= self.model.zeta) | (regression.log_age > -1e-9)
        for q in np.flatnonzero(improper & regression.free_shape).tolist():
            subject = (
                f"Cause {quote(self.model.causes_[q])} has"
                if self.model.causes_
                else "The histories have"
            )
            raise DataError(
                f"{subject} too few failures ({regression.number[q]:.0f}) for a proper posterior: "
                f"it takes more than zeta - 1 = {self.model.zeta - 1:g}, not all at the longest "
                "record's end. Pool rare causes with min_cause_failures, or fix the shape with "
                "fixed=."
            )

    def _run(self, regression: Regression, regress: bool, fleet: Fleet, rng: Any) -> list[Kept]:
        prior = MixturePrior(
            *map(
                float,
                (
                    *self.model.concentration_prior,
                    *self.model.precision_prior,
                    *self.model.mean_prior,
                ),
            )
        )
        whole = max(_KEPT_FRAILTIES // len(fleet), _LEAST_KEPT_DRAWS) // self.n_chains + 1
        lengths = Lengths(
            *map(int, (self.n_warmup, self.n_draws, self.thin, min(whole, self.n_draws)))
        )
        n_failures, total = fleet.histories.n_failures.astype(float), self.n_warmup + self.n_draws
        with progress_bar(total * self.n_chains, "Sampling", self.progress) as bar:
            return list(
                Parallel(n_jobs=self.n_jobs, require="sharedmem")(
                    delayed(run_chain)(
                        prior, regression, regress, n_failures, lengths, seed, bar.update
                    )
                    for seed in rng.integers(2**63, size=self.n_chains).tolist()
                )
            )

    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Sample the posterior; for a bootstrap's replicate, by one short chain."""
        if original is not None:
            self.n_draws, self.n_warmup = min(self.n_draws, 100), min(self.n_warmup, 40)
            self.n_chains, self.n_jobs, self.progress = 1, 1, False
        fleet, parameters, fixed = self.fleet, self.space.parameters, self.space.fixed
        histories, names = fleet.histories, [each.name for each in parameters]
        of_causes = names[: names.index("frailty_variance")]
        values = [fixed.get(name, math.nan) for name in of_causes + coef_names(fleet.columns)]
        setup = set_up(fleet, self.failures, self.model.zeta, np.array(values))
        self._refuse_improper(setup.regression)
        alike = (
            np.ptp(histories.end) == 0 and exposed_from_new(histories).all() and not fleet.columns
        )
        marginals = (
            dict(zip(of_causes, closed_forms(setup.regression), strict=True))
            if alike and self.model.closed_form
            else {}
        )
        rng = generator(self.model.random_state)
        chains = self._run(setup.regression, not marginals, fleet, rng)

        kept, first_coef = np.array([chain.draws for chain in chains]), len(of_causes) + 1
        draws = np.empty((*kept.shape[:2], len(names)))
        draws[..., :first_coef] = kept[..., :first_coef]
        free_coefs = [i for i in range(first_coef, len(names)) if names[i] not in fixed]
        draws[..., free_coefs] = kept[..., first_coef:-2] @ setup.unwhiten.T
        marginals = {name: marginal for name, marginal in marginals.items() if name not in fixed}
        for i, name in enumerate(names):
            if name in fixed or name in marginals:
                draws[..., i] = (
                    fixed[name]
                    if name in fixed
                    else marginals[name].rvs(kept.shape[:2], random_state=rng)
                )
        estimate = Estimate.from_draws(names, draws, marginals)

        process = self.process.with_params(estimate.params)
        process.distribution, n_divergent = (
            pooled_distribution(chains),
            sum(c.n_divergent for c in chains),
        )
        score = float(process.log_likelihood(fleet).sum())
        estimate.attributes |= {
            "frailty_law_": process.distribution,
            "frailty_": frailty_table(chains, histories.ids),
            "mixture_": draws_table(kept[..., -2:], ["concentration", "n_components"]),
            "n_divergent_": n_divergent,
            "joint_log_likelihood_": process.joint_log_likelihood(fleet, score),
        }
        return replace(
            estimate,
            log_likelihood=score,
            degrees_of_freedom=math.nan,
            n_iter=(self.n_warmup + self.n_draws) * self.thin,
            warnings=self._sampler_warnings(n_divergent, draws[..., : len(of_causes) // 2]),
        )

    def _sampler_warnings(self, n_divergent: int, shapes: Floats) -> list[str]:
        warnings, n_trajectories = [], self.n_chains * self.n_draws * self.thin
        if n_divergent > 1e-3 * n_trajectories:
            warnings.append(
                f"{n_divergent} of {n_trajectories} Hamiltonian trajectories diverged, so "
                "the largest frailties may be poorly explored. Raise n_warmup, and compare runs."
            )
        if (
            self.fleet.histories.entry.all()
            and self.model.zeta >= 1
            and shapes.min() < 4 * LEAST_SHAPE
        ):
            warnings.append(
                "Every system has delayed entry, so the prior piles up at a shape of 0, and the "
                f"chain has gone to its floor of {LEAST_SHAPE}. Use zeta=0, or PowerLawProcess."
            )
        return warnings
