"""An improvement factor model with known parameters."""

import math
from typing import Any

import numpy as np
from scipy import special

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit.base._checks import refuse_failure_when_new, warn_of_unknown_ages, warn_of_unseen_past
from reliafit.base._process import Intensity, Process, Residuals
from reliafit.baselines.catalog import Baseline
from reliafit.data import Events
from reliafit.data._fleet import Ages, Fleet
from reliafit.models.improvement._fit import AXES
from reliafit.models.improvement._likelihood import Likelihood, Point
from reliafit.models.improvement._pieces import AFTER_FAILURE, DRAW, cut
from reliafit.models.improvement._simulate import Future, play_paths
from reliafit.models.improvement._spacing import KnownFactors
from reliafit.simulation.spec import SimulationSpec

_STATE_BUDGET = 2**22


class ImprovementProcess(Process):
    """Maintenance that multiplies the age and the hazard by hidden, random factors."""

    state_names = ("virtual_age", "hazard_factor")
    models_pm = True

    def __init__(self, model: Any, params: Params, baseline: Baseline) -> None:
        super().__init__(model, params)
        self.baseline, self.method, self.n_points = baseline, model.method, int(model.n_points)
        self.after_failure, self.chosen_likelihood = model.after_failure, model.likelihood

    def residuals(self, fleet: Fleet) -> Residuals:
        rows = super().residuals(fleet)
        if self.method == "spacing":
            point = self.point(fleet)
            known = KnownFactors(self.likelihood(fleet, True).pieces)
            with np.errstate(all="ignore"):
                factors = known.s_step(point, self.guess(fleet, point))
            life, failed, exposed = known.lives
            rows.residual[~rows.tied] = np.bincount(life, known.spent(point, factors))[
                failed | exposed
            ]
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

    def point(self, fleet: Fleet) -> Point:
        a, b, c, d = (axis.at(self.params) for axis in AXES)
        return Point(self.baseline.curve(self.params), self.log_risk(fleet), (a, b, c, d))

    def log_likelihood(self, fleet: Fleet) -> Floats:
        return self.likelihood(fleet).run(self.point(fleet), self.n_points).value

    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        point = self.point(fleet)
        rows = self.likelihood(fleet).run(point, self.n_points, ages=ages, after=after).rows.T
        if point.curve.shape < 1.0 and self.baseline.q is None and self.baseline.p == "shape":
            rows[1, rows[2] == 0.0] = math.inf  # the filter uses a stand-in for this pole
        return Intensity(rows[0], rows[1], dict(zip(self.state_names, rows[2:], strict=True)))

    def simulate(self, spec: SimulationSpec) -> Events:
        past, point = spec.past, self.point(spec.past)
        n_drawn = min(max(_STATE_BUDGET // len(past), 32), self.n_points)
        n_drawn = n_drawn if len(past.histories.events.time) else 1
        drawn = self.likelihood(past).run(point, self.n_points, n_drawn=n_drawn).drawn
        action = AFTER_FAILURE[self.after_failure]
        return spec.run(
            play_paths,
            Future(point.curve, point.log_risk, *paper_parameters(self.params), action, drawn),
        )

    def guess(self, fleet: Fleet, point: Point) -> Floats:
        """Return a posterior draw of the factors, as rows of logit a and log b.

        The S step keeps their order. That of the posterior means would follow the outcomes too
        closely, and double the fitted shape.
        """
        likelihood = self.likelihood(fleet)
        factors = likelihood.run(point, self.n_points, factors=True).factors
        a, b = factors[likelihood.pieces.action == DRAW, 2:].T
        return np.array([special.logit(a), np.log(b)])


def paper_parameters(params: Params) -> tuple[float, float, float, float]:
    """Return u, v, e and c."""
    mean, total, shape = params["age_mean"], params["age_concentration"], params["hazard_shape"]
    return mean * total, (1.0 - mean) * total, shape, shape / params["hazard_mean"]
