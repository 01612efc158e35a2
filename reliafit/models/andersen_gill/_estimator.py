"""The Andersen-Gill estimator."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from reliafit._arguments import flat_numbers, one_of
from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit._transform import ParameterTransform
from reliafit.base._model import RecurrentEventModel
from reliafit.base._printing import safe_to_print
from reliafit.base._process import Process
from reliafit.base._reporting import report
from reliafit.baselines import Piecewise
from reliafit.data._fleet import Fleet, coef_names
from reliafit.inference.intervals import normal_quantile, profile_interval
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.andersen_gill._objective import RatesObjective
from reliafit.models.andersen_gill._process import ProportionalRates
from reliafit.models.andersen_gill._steps import Steps

_MOST_KNOTS = 20


class AndersenGill(RecurrentEventModel):
    """The semiparametric rate model of Andersen and Gill, with errors clustered by system.

    The rate of failure at age t is ``h(t) exp(coef'x(t))``, where h may have any shape. The
    coefficients maximise Cox's partial likelihood. Their robust errors hold even if systems differ
    in other ways, or failures come in bursts. PM is ignored, and causes are pooled.

    Scores, predictions and samples need a density, so they come from a Poisson process with a
    smoothed h: constant between knots, and after the last.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default="efron"
        The approximation for failures at one age.
    baseline : "piecewise" or Piecewise, default="piecewise"
        The knots of the smoothed baseline, which the coefficients do not depend on. By default
        their number is the cube root of that of the failures, up to 20.
    time_covariates : list of str, optional
        The time-dependent covariates to use; by default all that the histories carry.
    fixed : dict, optional
        Parameters to hold at known values, other than knots.
    horizon : float, optional
        The default horizon of `predict`.
    random_state : int, Generator or RandomState, optional
        The default seed of `sample`.

    Attributes
    ----------
    params_ : Series
        The smoothed baseline, then the coefficients. The rate is ``1 / scale`` at first, and
        ``ratio_<j> / scale`` after the age ``knot_<j> * scale``.
        `reliafit.base.RecurrentEventModel` lists the attributes that all models have.
    stderr_ : Series
        The robust errors.
    partial_log_likelihood_ : float
        The maximised log partial likelihood. ``log_likelihood_`` is that of the smoothed model,
        which compares with any other model's.
    baseline_ : Piecewise
        The smoothed baseline, with the ages of its knots.
    penalty_strengths_ : ndarray
        The strength of the penalty on its steps, as chosen from the data.

    See Also
    --------
    VirtualAgeCoxModel : A full model with covariates, repairs and PM.
    MeanCumulativeFunction : The same curve without covariates.

    References
    ----------
    Andersen and Gill, "Cox's regression model for counting processes: a large sample study", 1982.

    Examples
    --------
    >>> from reliafit import AndersenGill
    >>> from reliafit.datasets import load_cgd
    >>> y = load_cgd()
    >>> model = AndersenGill().fit(y.attributes[["treat"]] == "rIFN-g", y)
    >>> model.summary().loc["coef_treat", ["estimate", "stderr"]].round(2).tolist()
    [-1.1, 0.31]
    """

    coef_: Floats
    partial_log_likelihood_: float
    baseline_: Piecewise

    def __init__(
        self,
        ties: str = "efron",
        *,
        baseline: str | Piecewise = "piecewise",
        time_covariates: Sequence[str] | None = None,
        fixed: Mapping[str, float] | None = None,
        horizon: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.ties = ties
        self.baseline = baseline
        self.time_covariates = time_covariates
        self.fixed = fixed
        self.horizon = horizon
        self.random_state = random_state

    @property
    def naive_stderr_(self) -> pd.Series:
        """The errors that hold if the failures are a Poisson process, given the covariates."""
        result = self.result_
        if result.training is None:
            return self.stderr_.copy()
        covariance = cast(RatesObjective, result.objective()).naive_covariance(result.estimate)
        naive = replace(result.estimate, covariance=covariance)
        stderr = report(result.space, naive, result.redundant).stderr
        return safe_to_print(pd.Series(stderr, self.params_.index))

    def cumulative_baseline(self, times: ArrayLike) -> Floats:
        """Return Breslow's estimate of the expected failures by each age, for covariates of 0.

        Parameters
        ----------
        times : array-like of shape (n_times,)
            The ages. A failure at one of them counts.

        Returns
        -------
        ndarray of shape (n_times,)
            A step function, which is flat wherever no system was observed. A model from
            `from_params` has no data, and gives the integral of its smoothed baseline.
        """
        result, ages = self.result_, flat_numbers(times, "times")
        if result.training is None:
            baseline, rates = cast(ProportionalRates, self.process_).baseline()
            return baseline.cumulative_hazard(ages, rates)
        partial, centre = cast(RatesObjective, result.objective()).partial, result.space.centre
        shift = self.coef_ @ [centre.get(name, 0.0) for name in result.covariates.names]
        with np.errstate(over="ignore"):  # The fit has warned of that.
            steps = np.append(0.0, partial.breslow(self.coef_).cumsum() * np.exp(-shift))
        return steps[partial.sets.ages.searchsorted(ages, "right")]

    def confidence_interval(
        self, level: float = 0.95, method: str | None = None, **options: Any
    ) -> pd.DataFrame:
        """Return an interval for each parameter.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        method : {"wald", "robust", "profile", "bootstrap"}, optional
            The first two are the same here, and the default. The others assume a Poisson process.
            Only the coefficients have a profile, that of the partial likelihood: the baseline's
            parameters keep their Wald intervals.
        **options
            For ``"bootstrap"``, as in `reliafit.base.RecurrentEventModel`.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` by parameter.
        """
        profiled, result = method == "profile", self.result_
        table = super().confidence_interval(level, None if profiled else method, **options)
        for name in coef_names(result.covariates.names) if profiled and result.training else ():
            if name not in result.space.fixed:
                start = self.params_[name], self.stderr_[name], normal_quantile(level)
                table.loc[name] = profile_interval(result.space[name], *start, result.profile(name))
        return table

    def _parameter_transforms(
        self, fleet: Fleet | None, known: Collection[str]
    ) -> list[ParameterTransform]:
        one_of(self.ties, "ties", ("efron", "breslow"))
        if not isinstance(self.baseline, Piecewise) and self.baseline != "piecewise":
            raise ValueError(
                f"baseline is {self.baseline!r}; give 'piecewise' or a Piecewise. For another "
                "baseline, use VirtualAgeCoxModel(repair='minimal', pm=None)."
            )
        n_known = sum(str(name).startswith("knot_") for name in known)
        if fleet is None:
            return [Steps([math.nan] * n_known, 1.0)]
        if n_known:
            raise ValueError("fixed names a knot. Give baseline=Piecewise(knots=ages) instead.")
        if "baseline_" not in vars(self):  # A model that is being loaded keeps its knots.
            ages = fleet.failures().time
            default = Piecewise(min(round(len(ages) ** (1 / 3)), _MOST_KNOTS))
            given = self.baseline if isinstance(self.baseline, Piecewise) else default
            self.baseline_ = given.resolved(ages)
        return [Steps(self.baseline_._ages(), fleet.typical_age())]

    def _process(self, params: Params) -> Process:
        return ProportionalRates(self, params)

    def _objective(self, fleet: Fleet, space: ParameterSpace) -> Objective:
        return RatesObjective(self._process({}), fleet, space, self.ties == "efron")
