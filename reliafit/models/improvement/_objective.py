"""The penalised marginal likelihood of an improvement factor model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from reliafit._arrays import owners
from reliafit._parameter import Params
from reliafit.base._printing import safe_to_print
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.improvement._fit import Surface, judged, log_penalty
from reliafit.models.improvement._likelihood import integration_error
from reliafit.models.improvement._pieces import DRAW
from reliafit.models.improvement._spacing import iterate

_MOST_REWEIGHTED = 2000  # maintenances; with more, the estimate's normal distribution has to do
_ROUGH_POINTS = 256


class ImprovementObjective(Objective):
    """The likelihood, with the settings of its model."""

    def __init__(self, model: Any, process: Any, fleet: Fleet, space: ParameterSpace) -> None:
        super().__init__(process, fleet, space)
        self.model = model
        self.surface = Surface(
            process.likelihood(fleet, True), space, fleet.X, float(model.penalty)
        )

    def importance_target(self) -> Callable[[Params], float] | None:
        """Return the penalised likelihood, which is skewed unless the fleet is large."""
        likelihood, process = self.surface.likelihood, self.process
        n_maintenances = np.count_nonzero(likelihood.pieces.action == DRAW)
        if process.method != "qmc" or n_maintenances > _MOST_REWEIGHTED:
            return None

        def target(params: Params) -> float:
            point = process.with_params(params).point(self.fleet)
            value = likelihood.run(point, min(process.n_points, _ROUGH_POINTS)).value.sum()
            return float(value) + log_penalty(point.laws, self.surface.penalty)

        return target

    @np.errstate(all="ignore")  # trial steps may overflow, and are then shortened
    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Maximise the marginal likelihood."""
        return judged(self.surface, *self.surface.maximize(self.process.n_points))

    @np.errstate(all="ignore")
    def estimate(self, original: Estimate | None = None) -> Estimate:
        """Estimate by the model's `method`, and find each maintenance's factors."""
        surface, process, fleet, model = self.surface, self.process, self.fleet, self.model
        found, slope = surface.maximize(int(model.n_points))
        estimate, objective, own = judged(surface, found, slope), found.value, None
        if model.method == "spacing":
            errors = np.sqrt(surface.space.covariance(found).diagonal())
            guess = process.guess(fleet, surface.point(found.x))
            x, own, trace, settled = iterate(
                surface,
                found.x,
                np.where(errors > 0, errors, 1.0),
                guess,
                model.tol,
                model.max_iter,
            )
            found = found._replace(
                x=x, n_iter=len(trace) - 1, converged=settled and found.converged
            )
            estimate = judged(surface, found, slope)
            estimate.attributes["trace_"] = pd.DataFrame(self.space.uncentred(dict(trace)))

        likelihood = (
            surface.likelihood if model.likelihood == "complete" else process.likelihood(fleet)
        )
        out = likelihood.run(
            process.with_params(estimate.params | self.space.fixed).point(fleet),
            int(model.n_points),
            factors=True,
        )
        pieces = likelihood.pieces
        draws = pieces.action == DRAW
        a, b = out.factors[draws, :2].T if own is None else (special.expit(own[0]), np.exp(own[1]))
        is_pm = fleet.histories.events.is_pm
        is_pm = is_pm[is_pm | (model.after_failure == "imperfect")]
        factors = pd.DataFrame(
            {
                "system": fleet.histories.ids[owners(pieces.offsets)[draws]],
                "time": pieces.stop[draws],
                "event": np.where(is_pm, "pm", "failure"),
                "a": a,
                "b": b,
            }
        )
        estimate.attributes["factors_"] = safe_to_print(factors, "system")
        error = estimate.attributes["integration_error_"] = integration_error(out.islands)
        estimate.attributes["undetermined_"] = list(estimate.weakly_identified)
        if error > 2.0:
            estimate.warnings.append(
                f"The log-likelihood has an integration error of {error:.1f}, "
                "enough to sway a comparison of models. Raise n_points."
            )
        if model.likelihood == "last_interval":
            estimate.warnings.append(
                "likelihood='last_interval' is not a density of the data, so its estimates and "
                "errors are biased. Use it only to reproduce the paper."
            )
        return replace(estimate, log_likelihood=float(out.value.sum()), objective=objective)
