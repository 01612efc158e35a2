"""An improvement factor model with known parameters."""

from typing import Any

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit.base._checks import refuse_failure_when_new, warn_of_unknown_ages, warn_of_unseen_past
from reliafit.base._process import Intensity, Process
from reliafit.base._residuals import Residuals
from reliafit.baselines import Baseline
from reliafit.data import Events
from reliafit.data._fleet import Ages, Fleet
from reliafit.models.improvement._factors import FACTOR_LINKS
from reliafit.models.improvement._likelihood import Likelihood, ModelValues
from reliafit.models.improvement._pieces import AFTER_FAILURE, DRAW, cut
from reliafit.models.improvement._simulate import SimulationModel, simulate_paths
from reliafit.models.improvement._spacing import KnownFactors
from reliafit.simulation.spec import SimulationSpec

_MOST_STATES = 2**22


class ImprovementProcess(Process):
    """Maintenance that multiplies the age and the hazard by hidden, random factors."""

    state_names = ("virtual_age", "hazard_factor")
    mark_names = ("a", "b")
    models_pm = True

    def __init__(self, model: Any, params: Params, baseline: Baseline) -> None:
        super().__init__(model, params)
        self.baseline, self.method, self.n_points = baseline, model.method, int(model.n_points)
        self.after_failure, self.chosen_likelihood = model.after_failure, model.likelihood

    def residuals(self, fleet: Fleet) -> Residuals:
        rows = super().residuals(fleet)
        if self.method == "spacing":
            values = self.model_values(fleet)
            known = KnownFactors(self.likelihood(fleet, True).pieces)
            with np.errstate(all="ignore"):
                factors = known.s_step(values, self.draw_factors(fleet, values))
            life, failed, exposed = known.lives
            rows.residual[~rows.tied] = np.bincount(
                life, known.cumulative_intensity(values, factors)
            )[failed | exposed]
        return rows

    def check(self, fleet: Fleet) -> None:
        if not self.baseline.allows_failure_when_new:
            refuse_failure_when_new(fleet.histories)
        if self.after_failure != "minimal":
            warn_of_unseen_past(fleet.histories)
        warn_of_unknown_ages(fleet.histories)

    def likelihood(self, fleet: Fleet, as_chosen: bool = False) -> Likelihood:
        last_interval = as_chosen and self.chosen_likelihood == "last_interval"
        return Likelihood(cut(fleet.histories, self.after_failure, last_interval), self.seed)

    def model_values(self, fleet: Fleet) -> ModelValues:
        a, b, c, d = (link.at(self.params) for link in FACTOR_LINKS)
        return ModelValues(self.baseline.hazard(self.params), self.log_risk(fleet), (a, b, c, d))

    def log_likelihood(self, fleet: Fleet) -> Floats:
        return self.likelihood(fleet).run(self.model_values(fleet), self.n_points).value

    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        values = self.model_values(fleet)
        rows = self.likelihood(fleet).run(values, self.n_points, ages=ages, after=after).rows.T
        return Intensity(rows[0], rows[1], dict(zip(self.state_names, rows[2:], strict=True)))

    def simulate(self, spec: SimulationSpec) -> Events:
        past, values = spec.past, self.model_values(spec.past)
        n_drawn = min(max(_MOST_STATES // len(past), 32), self.n_points)
        n_drawn = n_drawn if len(past.histories.events.time) else 1
        drawn = self.likelihood(past).run(values, self.n_points, n_drawn=n_drawn).drawn
        action = AFTER_FAILURE[self.after_failure]
        return spec.run(
            simulate_paths,
            SimulationModel(
                values.hazard, values.log_risk, *paper_parameters(self.params), action, drawn
            ),
        )

    def draw_factors(self, fleet: Fleet, values: ModelValues) -> Floats:
        """Return a posterior draw of the factors, as rows of logit a and log b.

        The S step keeps their order. That of the posterior means would follow the outcomes too
        closely, and double the fitted shape.
        """
        likelihood = self.likelihood(fleet)
        factors = likelihood.run(values, self.n_points, factors=True).factors
        a, b = factors[likelihood.pieces.action == DRAW, 2:].T
        return np.array([special.logit(a), np.log(b)])


def paper_parameters(params: Params) -> tuple[float, float, float, float]:
    """Return u, v, e and c."""
    mean, total, shape = params["age_mean"], params["age_concentration"], params["hazard_shape"]
    return mean * total, (1.0 - mean) * total, shape, shape / params["hazard_mean"]
