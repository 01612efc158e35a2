"""The estimator for maintenance with random improvement factors."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from reliafit._arrays import Floats, owners
from reliafit._parameter import Parameter, Params
from reliafit.base._checks import refuse_failure_when_new, warn_of_unknown_ages, warn_of_unseen_past
from reliafit.base._design import Design
from reliafit.base._fleet import Ages, Fleet, Residuals, Trace
from reliafit.base._inputs import one_of, real_number, whole_number
from reliafit.base._printing import safe_to_print
from reliafit.base._with_baseline import WithBaseline
from reliafit.data import Events, Histories
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate
from reliafit.models.improvement._fit import AXES, Surface, judged, log_penalty, surface_of
from reliafit.models.improvement._likelihood import Likelihood, Point, integration_error
from reliafit.models.improvement._pieces import AFTER_FAILURE, DRAW, cut
from reliafit.models.improvement._simulate import Future, play_paths
from reliafit.models.improvement._spacing import KnownFactors, iterate

_MOST_REWEIGHED = 2000  # maintenances; with more, the estimate's normal law has to do
_ROUGH_POINTS = 256
_STATE_BUDGET = 2**22


class ImprovementFactorRegressor(WithBaseline):
    """Maintenance whose effect is random.

    Each maintenance multiplies the virtual age by a factor a ~ Beta, and the hazard by a factor
    b ~ Gamma. The intensity is ``b_1 ... b_k h(virtual age) exp(coef'x)``. All kinds of PM share
    the two laws.

    Parameters
    ----------
    baseline : str, default="weibull"
        The hazard of a new system, as in `VirtualAgeCoxModel`.
    method : {"qmc", "spacing"}, default="qmc"
        Maximise the marginal likelihood, integrated by quasi-Monte Carlo; or go on from there
        with the paper's spacing-likelihood algorithm. With that, `residuals` are the paper's too:
        given the factors from an S step on the histories in hand, and under `likelihood`.
    likelihood : {"complete", "last_interval"}, default="complete"
        What is maximised. ``"last_interval"`` is the paper's printed likelihood, which is biased;
        it is for reproduction. Scores always use the complete one.
    after_failure : {"renew", "minimal", "imperfect"}, default="renew"
        A failure starts a new life, changes nothing, or draws the two factors as a PM does.
    penalty : float, default=1.0
        The weight of normal penalties, of SD 1.5, on logit ``age_mean`` and log ``hazard_mean``
        about 0, and on the logs of the two spreads about 1.5. 0 gives plain maximum likelihood.
    n_points : int, default=1024
        The number of quasi-random points: a power of 2, from 32 to 65,536. A system with more than
        six maintenances between renewals gets four times as many, which are resampled.
    tol, max_iter : float and int, default=0.1 and 20
        ``"spacing"`` stops when no parameter moves by more than `tol` of its standard error.
    fixed : dict, optional
        Parameters to hold at known values.
    horizon : float, optional
        The default horizon of `predict`.
    random_state : int, Generator or RandomState, optional
        The default seed of `sample`. The points use an integer given here, or else 0, so that
        fits and scores are repeatable.

    Attributes
    ----------
    params_ : Series
        The baseline's parameters; ``age_mean`` and ``age_concentration``, the mean of a and the
        sum of its two shapes; ``hazard_mean`` and ``hazard_shape`` of b; and the coefficients.
        `reliafit.base.RecurrentEventModel` lists the attributes that all models have.
    paper_params_ : Series
        The same as the paper's ``w``, ``tau`` (for a Weibull baseline), ``u``, ``v``, ``e``, ``c``.
    factors_ : DataFrame
        ``system``, ``time``, ``event``, ``a`` and ``b`` of each maintenance in the training data:
        posterior means, or the S step's values. Smaller is better for both.
    integration_error_ : float
        The standard error of ``log_likelihood_`` that comes from the integration.
    monte_carlo_error_ : Series
        What resampling over long chains adds to each estimate's error, as a share of it.
    undetermined_ : list of str
        The parameters of the factors that the data leave open. Their intervals are their ranges.
    trace_ : DataFrame
        For ``"spacing"``, the parameters at each iteration.

    References
    ----------
    Mimi Zhang and Min Xie, "An Ameliorated Improvement Factor Model for Imperfect Maintenance and
    Its Goodness of Fit".

    Examples
    --------
    >>> from reliafit import ImprovementFactorRegressor
    >>> laws = {"age_mean": 0.75, "age_concentration": 4, "hazard_mean": 3, "hazard_shape": 3}
    >>> truth = ImprovementFactorRegressor.from_params({"scale": 1, "shape": 3, **laws})
    >>> truth.paper_params_.tolist()
    [1.0, 3.0, 3.0, 1.0, 3.0, 1.0]
    """

    _state_names = ("virtual_age", "hazard_factor")
    _models_pm = True

    def __init__(
        self,
        baseline: str = "weibull",
        method: str = "qmc",
        likelihood: str = "complete",
        after_failure: str = "renew",
        penalty: float = 1.0,
        *,
        n_points: int = 1024,
        tol: float = 0.1,
        max_iter: int = 20,
        fixed: Mapping[str, float] | None = None,
        horizon: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.baseline = baseline
        self.method = method
        self.likelihood = likelihood
        self.after_failure = after_failure
        self.penalty = penalty
        self.n_points = n_points
        self.tol = tol
        self.max_iter = max_iter
        self.fixed = fixed
        self.horizon = horizon
        self.random_state = random_state

    @property
    def paper_params_(self) -> pd.Series:
        """The parameters under the paper's names."""
        check_is_fitted(self)
        p = self.params_
        weibull = (
            {"w": 1.0 / p["scale"], "tau": p["shape"]} if self._baseline.name == "weibull" else {}
        )
        return pd.Series(weibull | dict(zip("uvec", _paper_laws(self._params), strict=True)))

    def _residual_rows(self, params: Params, fleet: Fleet) -> Residuals:
        rows = super()._residual_rows(params, fleet)
        if self.method == "spacing":
            point = self._point(params, fleet)
            known = KnownFactors(self._likelihood(fleet, True).pieces)
            with np.errstate(all="ignore"):
                factors = known.s_step(point, self._guess(fleet, point))
            life, failed, exposed = known.lives
            rows.residual[~rows.tied] = np.bincount(life, known.spent(point, factors))[
                failed | exposed
            ]
        return rows

    def _check_settings(self) -> None:
        super()._check_settings()
        one_of(self.method, "method", ("qmc", "spacing"))
        one_of(self.likelihood, "likelihood", ("complete", "last_interval"))
        one_of(self.after_failure, "after_failure", tuple(AFTER_FAILURE))
        whole_number(self.max_iter, "max_iter")
        if self.n_points not in [2**k for k in range(5, 17)]:
            raise ValueError(f"n_points is {self.n_points!r}; give a power of 2 from 32 to 65,536.")
        for name in ("penalty", "tol"):
            real_number(getattr(self, name), name)

    def _parameters(self, unit: float) -> list[Parameter]:
        laws = [
            Parameter(str(axis.name), upper=1.0 if axis.link == "logit" else math.inf)
            for axis in AXES
        ]
        return self._baseline.parameters(unit) + laws

    def _check_fleet(self, fleet: Fleet) -> None:
        if not self._baseline.allows_failure_when_new:
            refuse_failure_when_new(fleet.histories)
        if self.after_failure != "minimal":
            warn_of_unseen_past(fleet.histories)
        warn_of_unknown_ages(fleet.histories)

    def _likelihood(self, fleet: Fleet, as_chosen: bool = False) -> Likelihood:
        last_interval = as_chosen and self.likelihood == "last_interval"
        return Likelihood(
            cut(fleet.histories, self.after_failure, last_interval), self._fixed_seed()
        )

    def _point(self, params: Params, fleet: Fleet) -> Point:
        a, b, c, d = (axis.at(params) for axis in AXES)
        return Point(self._baseline.curve(params), fleet.log_risk(params), (a, b, c, d))

    def _log_density(self, params: Params, fleet: Fleet) -> Floats:
        return self._likelihood(fleet).run(self._point(params, fleet), int(self.n_points)).value

    def _skewed_objective(self, fleet: Fleet) -> Callable[[Params], float] | None:
        likelihood = self._likelihood(fleet, True)
        n_maintenances = np.count_nonzero(likelihood.pieces.action == DRAW)
        if self.method != "qmc" or n_maintenances > _MOST_REWEIGHED:
            return None

        def objective(params: Params) -> float:
            point = self._point(params, fleet)
            value = likelihood.run(point, min(int(self.n_points), _ROUGH_POINTS)).value.sum()
            return float(value) + log_penalty(point.laws, float(self.penalty))

        return objective

    def _trace(self, params: Params, fleet: Fleet, ages: Ages, after: bool) -> Trace:
        point = self._point(params, fleet)
        rows = self._likelihood(fleet).run(point, int(self.n_points), ages=ages, after=after).rows.T
        if point.curve.shape < 1.0 and self._baseline.q is None and self._baseline.p == "shape":
            rows[1, rows[2] == 0.0] = math.inf  # the filter uses a stand-in for this pole
        return Trace(rows[0], rows[1], dict(zip(self._state_names, rows[2:], strict=True)))

    def _simulate(self, params: Params, design: Design) -> Events:
        past, point = design.past, self._point(params, design.past)
        n_drawn = min(max(_STATE_BUDGET // len(past), 32), int(self.n_points))
        n_drawn = n_drawn if len(past.histories.events.time) else 1
        drawn = self._likelihood(past).run(point, int(self.n_points), n_drawn=n_drawn).drawn
        action = AFTER_FAILURE[self.after_failure]
        return design.run(
            play_paths, Future(point.curve, point.log_risk, *_paper_laws(params), action, drawn)
        )

    def _surface(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Surface:
        likelihood = self._likelihood(fleet, True)
        return surface_of(self._baseline, likelihood, fleet, parameters, fixed, float(self.penalty))

    @np.errstate(all="ignore")  # trial steps may overflow, and are then shortened
    def _maximize(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Estimate:
        surface = self._surface(fleet, parameters, fixed)
        return judged(surface, *surface.maximize(int(self.n_points)))

    def _guess(self, fleet: Fleet, point: Point) -> Floats:
        """Return a posterior draw of the factors, as rows of logit a and log b.

        The S step keeps their order. That of the posterior means would follow the outcomes too
        closely, and double the fitted shape.
        """
        likelihood = self._likelihood(fleet)
        factors = likelihood.run(point, int(self.n_points), factors=True).factors
        a, b = factors[likelihood.pieces.action == DRAW, 2:].T
        return np.array([special.logit(a), np.log(b)])

    def _learn_structure(self, histories: Histories) -> None:
        super()._learn_structure(histories)
        events = histories.events
        drawn = (events.kind >= 0) | (self.after_failure == "imperfect")
        followed = drawn & (events.time < histories.end[owners(events.offsets)])
        unknown = any(axis.name not in (self.fixed or {}) for axis in AXES)
        if unknown and histories.n_failures.any() and not followed.any():
            raise DataError(
                "The histories hold no maintenance with operating time after it, so its effect "
                "cannot be learnt. Use VirtualAgeCoxModel or PowerLawProcess; or, to learn from "
                "the repairs, after_failure='imperfect'."
            )

    @np.errstate(all="ignore")
    def _estimate(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Estimate:
        surface = self._surface(fleet, parameters, fixed)
        found, slope = surface.maximize(int(self.n_points))
        estimate, objective, own = judged(surface, found, slope), found.value, None
        if self.method == "spacing":
            errors = np.sqrt(surface.space.covariance(found).diagonal())
            guess = self._guess(fleet, surface.point(found.x))
            x, own, trace, settled = iterate(
                surface, found.x, np.where(errors > 0, errors, 1.0), guess, self.tol, self.max_iter
            )
            found = found._replace(
                x=x, n_iter=len(trace) - 1, converged=settled and found.converged
            )
            estimate = judged(surface, found, slope)
            estimate.attributes["trace_"] = pd.DataFrame(self._uncentred(dict(trace)))

        likelihood = (
            surface.likelihood if self.likelihood == "complete" else self._likelihood(fleet)
        )
        out = likelihood.run(
            self._point({**estimate.params, **fixed}, fleet), int(self.n_points), factors=True
        )
        pieces = likelihood.pieces
        draws = pieces.action == DRAW
        a, b = out.factors[draws, :2].T if own is None else (special.expit(own[0]), np.exp(own[1]))
        kinds = fleet.histories.events.kind
        is_pm = kinds[(kinds >= 0) | (self.after_failure == "imperfect")] >= 0
        factors = pd.DataFrame(
            {
                "system": fleet.histories.ids[owners(pieces.offsets)[draws]],
                "time": pieces.stop[draws],
                "event": np.where(is_pm, "pm", "failure"),
                "a": a,
                "b": b,
            }
        )
        self.factors_ = safe_to_print(factors, "system")
        self.integration_error_, self.undetermined_ = (
            integration_error(out.islands),
            list(estimate.vague),
        )
        if self.integration_error_ > 2.0:
            estimate.doubts.append(
                f"The log-likelihood has an integration error of {self.integration_error_:.1f}, "
                "enough to sway a comparison of models. Raise n_points."
            )
        if self.likelihood == "last_interval":
            estimate.doubts.append(
                "likelihood='last_interval' is not a density of the data, so its estimates and "
                "errors are biased. Use it only to reproduce the paper."
            )
        return replace(estimate, log_likelihood=float(out.value.sum()), objective=objective)


def _paper_laws(params: Params) -> tuple[float, float, float, float]:
    """Return u, v, e and c."""
    mean, total, shape = params["age_mean"], params["age_concentration"], params["hazard_shape"]
    return mean * total, (1.0 - mean) * total, shape, shape / params["hazard_mean"]
