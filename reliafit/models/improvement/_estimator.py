"""The estimator for maintenance with random improvement factors."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import one_of, real_number, whole_number
from reliafit._arrays import Floats, owners
from reliafit._parameter import Params
from reliafit._transform import ParameterTransform
from reliafit.base._baseline import learn_baseline
from reliafit.base._model import RecurrentEventModel
from reliafit.base._process import Process
from reliafit.baselines import Baseline
from reliafit.baselines.registry import name_of
from reliafit.data import Histories
from reliafit.data._fleet import Fleet
from reliafit.exceptions import DataError
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.improvement._factors import AGE_PARAMETERS, FACTOR_LINKS
from reliafit.models.improvement._objective import ImprovementObjective
from reliafit.models.improvement._pieces import AFTER_FAILURE, cut
from reliafit.models.improvement._process import ImprovementProcess, paper_parameters
from reliafit.models.improvement._spacing import KnownFactors


class ImprovementFactorRegressor(RecurrentEventModel):
    """Maintenance whose effect is random.

    Each maintenance multiplies the virtual age by a factor a ~ Beta, and the hazard by a factor
    b ~ Gamma. The intensity is ``b_1 ... b_k h(virtual age) exp(coef'x)``. All kinds of PM share
    the two distributions.

    Parameters
    ----------
    baseline : str or Baseline, default="weibull"
        The hazard of a new system, as in `VirtualAgeCoxModel`. To fit one with jumps, such as
        ``"piecewise"``, fix ``age_mean`` and ``age_concentration``. One with knots needs
        ``method="qmc"``.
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
        ``"spacing"`` stops when no parameter moves by more than `tol` of its standard error,
        both taken on the log or logit scale.
    fixed : dict, optional
        Parameters to fix at known values.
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
    baseline_ : Baseline
        The baseline, with its knots as ages.
    penalty_strengths_ : ndarray
        For a baseline with knots, the strength of its roughness penalty.
    paper_params_ : Series
        The same as the paper's ``w``, ``tau`` (for a Weibull baseline), ``u``, ``v``, ``e``, ``c``.
    factors_ : DataFrame
        ``system``, ``time``, ``event``, ``a`` and ``b`` of each maintenance in the training data:
        posterior means, or the S step's values. Smaller is better for both.
    integration_error_ : float
        The standard error of ``log_likelihood_`` that comes from the integration.
    monte_carlo_error_ : Series
        What resampling over many maintenances adds to each estimate's error, as a share of it.
    undetermined_ : list of str
        The parameters of the factors that are weakly identified. Their intervals are their
        whole ranges.
    trace_ : DataFrame
        For ``"spacing"``, the parameters at each iteration.

    See Also
    --------
    VirtualAgeCoxModel : Gives every maintenance of a kind the same effect.

    References
    ----------
    Mimi Zhang and Min Xie, "An Ameliorated Improvement Factor Model for Imperfect Maintenance and
    Its Goodness of Fit".

    Examples
    --------
    >>> from reliafit import ImprovementFactorRegressor
    >>> factors = {"age_mean": 0.75, "age_concentration": 4, "hazard_mean": 3, "hazard_shape": 3}
    >>> truth = ImprovementFactorRegressor.from_params({"scale": 1, "shape": 3, **factors})
    >>> truth.paper_params_.tolist()
    [1.0, 3.0, 3.0, 1.0, 3.0, 1.0]
    """

    baseline_: Baseline
    undetermined_: list[str]

    def __init__(
        self,
        baseline: str | Baseline = "weibull",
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
            {"w": 1.0 / p["scale"], "tau": p["shape"]}
            if name_of(self.baseline_) == "weibull"
            else {}
        )
        return pd.Series(
            weibull | dict(zip("uvec", paper_parameters(self.result_.params), strict=True))
        )

    def _check_settings(self) -> None:
        one_of(self.method, "method", ("qmc", "spacing"))
        one_of(self.likelihood, "likelihood", ("complete", "last_interval"))
        one_of(self.after_failure, "after_failure", tuple(AFTER_FAILURE))
        whole_number(self.max_iter, "max_iter")
        if self.n_points not in [2**k for k in range(5, 17)]:
            raise ValueError(f"n_points is {self.n_points!r}; give a power of 2 from 32 to 65,536.")
        for name in ("penalty", "tol"):
            real_number(getattr(self, name), name)

    def _require_maintenance(self, histories: Histories) -> None:
        events = histories.events
        drawn = events.is_pm | (self.after_failure == "imperfect")
        followed = drawn & (events.time < histories.end[owners(events.offsets)])
        unknown = any(link.name not in (self.fixed or {}) for link in FACTOR_LINKS)
        if unknown and histories.n_failures.any() and not followed.any():
            raise DataError(
                "The histories hold no maintenance with operating time after it, so its effect "
                "cannot be learnt. Use VirtualAgeCoxModel or PowerLawProcess; or, to learn from "
                "the repairs, after_failure='imperfect'."
            )

    def _require_fittable(self, transform: ParameterTransform) -> None:
        name = name_of(self.baseline_)
        if transform.penalties and self.method == "spacing":
            raise ValueError(
                f"method='spacing' cannot choose the roughness penalty of the baseline {name!r}. "
                "Use method='qmc', or a baseline without knots, such as 'weibull' or 'bathtub'."
            )
        # Each particle's likelihood then jumps as its age passes a step, which no gradient shows.
        if not self.baseline_.continuous and not set(AGE_PARAMETERS) <= set(self.fixed or {}):
            raise ValueError(
                f"The baseline {name!r} has jumps, so the distribution of the age factor cannot be "
                "fitted with it. Use baseline='spline', which is as flexible and has none, or set "
                "age_mean and age_concentration with fixed=."
            )

    def _ages_at_failure(self, fleet: Fleet) -> Floats:
        """Return the virtual ages at failure if every factor a were its fixed or starting mean."""
        pieces, link = cut(fleet.histories, self.after_failure), FACTOR_LINKS[0]
        mean = link.parameters[0].check((self.fixed or {}).get("age_mean", 0.5))
        return np.repeat(KnownFactors(pieces).ages(mean)[0] + pieces.length, pieces.failures)

    def _parameter_transforms(
        self, fleet: Fleet | None, known: Collection[str]
    ) -> list[ParameterTransform]:
        self._check_settings()
        baseline = learn_baseline(self, fleet, self._ages_at_failure)
        if fleet is None:
            return [baseline.transform(1.0), *FACTOR_LINKS]
        self._require_maintenance(fleet.histories)
        transform = baseline.transform(fleet.typical_age())
        self._require_fittable(transform)
        return [transform, *FACTOR_LINKS]

    def _process(self, params: Params) -> Process:
        return ImprovementProcess(self, params, self.baseline_)

    def _objective(self, fleet: Fleet, space: ParameterSpace) -> Objective:
        return ImprovementObjective(self, self._process({}), fleet, space)
