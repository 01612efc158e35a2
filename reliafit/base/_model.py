"""The base class of every model: scikit-learn's interface, over a process and an objective."""

import os
from abc import ABCMeta, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import RegressorTags
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import generator
from reliafit._arrays import Floats
from reliafit._nested import split_params, with_params
from reliafit._parameter import Params
from reliafit._transform import ParameterTransform
from reliafit.base._alignment import row_labels, warn_if_shuffled
from reliafit.base._binding import (
    fleet_for,
    future_policies,
    horizons,
    observed_fleet,
    present_fleet,
    starting_records,
    training_fleet,
)
from reliafit.base._bootstrap import run_bootstrap
from reliafit.base._fitting import assume_params, fit_fleet, forget
from reliafit.base._inputs import column_names, split_inputs
from reliafit.base._new_systems import with_attributes
from reliafit.base._predictions import FEATURES, expected_counts, features, reliability
from reliafit.base._printing import fitted_html, safe_to_print
from reliafit.base._process import Process
from reliafit.base._replicates import Replicator
from reliafit.base._reporting import by_name
from reliafit.base._result import FitResult
from reliafit.base._sampling import (
    grid_step,
    sample_histories,
    sample_with_latent,
    spec_like,
    stopping_rules,
)
from reliafit.base._saving import save_model
from reliafit.base._weights import mean_score, repeat_systems
from reliafit.baselines.registry import get_baseline
from reliafit.data._fleet import Fleet
from reliafit.effects import named_effect
from reliafit.inference.intervals import normal_quantile
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.policies import Plan
from reliafit.simulation.spec import MAX_EVENTS


class RecurrentEventModel(TransformerMixin, BaseEstimator, metaclass=ABCMeta):
    """A model of the failures of repairable systems, as a scikit-learn estimator.

    One sample is one system. ``y`` holds the `Histories`, and ``X`` static covariates, which
    multiply the intensity by ``exp(coef'x)``. Without covariates, pass the histories as ``X``.

    A family defines ``_parameter_transforms`` and ``_process``, and may define ``_objective``. The
    constructor parameters ``fixed``, ``horizon``, ``time_covariates`` and ``random_state`` are
    honoured if it has them.

    Attributes
    ----------
    params_, stderr_ : Series
        Estimates and standard errors by name, in the user's units. A fixed parameter has error 0,
        and one on a bound or not identified has NaN.
    covariance_ : DataFrame
        The covariance of the estimates, with zeros for those that have no error.
    coef_ : ndarray
        The coefficients of the static covariates, then of the time-dependent ones.
    log_likelihood_ : float
        The sum of `score_samples` over the training data.
    n_params_ : int or float
        The number of estimated parameters; under a penalty, the effective number.
    aic_, bic_ : float
        Information criteria; lower is better. The BIC's sample size is the number of failures.
    converged_ : bool
        Whether the search met its tolerance.
    n_iter_ : int
        Its number of iterations.
    warnings_ : list of str
        The warnings that `fit` raised about the estimates.
    horizon_ : float
        The median length of the training records: the default horizon of `predict`.
    causes_, pm_kinds_ : tuple of str
        The failure causes that the model tells apart, and the kinds of PM that it has seen.
    n_features_in_ : int
        The number of static covariates.
    feature_names_in_ : ndarray of str
        Their names, if `X` had any.
    process_ : Process
        The model at its estimate, as tools use it.
    result_ : FitResult
        The fit, with its uncertainty and its training data.
    """

    # With metadata routing on, these reach the model without a set_*_request call.
    __metadata_request__predict: ClassVar[dict[str, Any]] = dict.fromkeys(
        ["histories", "horizon", "plan", "covariates", "n_paths", "max_events"], True
    )
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"sample_weight": True}
    __metadata_request__score: ClassVar[dict[str, Any]] = {"sample_weight": True}
    __metadata_request__transform: ClassVar[dict[str, Any]] = {"histories": True}

    #: The default interval of a posterior: "hpd" or "equal_tailed".
    _credible: ClassVar[str] = "equal_tailed"
    # Whether a simulated replicate can be fitted in the original's parameter space.
    _keeps_space: ClassVar[bool] = False

    causes_: tuple[str, ...]
    pm_kinds_: tuple[str, ...]
    converged_: bool
    aic_: float
    horizon_: float
    _result: FitResult

    @abstractmethod
    def _parameter_transforms(
        self, fleet: Fleet | None, known: Collection[str]
    ) -> list[ParameterTransform]:
        """Check the settings, and return the parameters other than the coefficients.

        They follow from the training data, or else from the names that are `known` to
        `from_params`. So this is also where a family learns its structure, such as `causes_`.
        """

    @abstractmethod
    def _process(self, params: Params) -> Process:
        """Return the model under these parameters. They may be empty, for checking data."""

    def _objective(self, fleet: Fleet, space: ParameterSpace) -> Objective:
        """Return the likelihood of a fleet whose covariates are centred."""
        return Objective(self._process({}), fleet, space)

    @property
    def result_(self) -> FitResult:
        """The fit, with its uncertainty and its training data."""
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._result

    @property
    def process_(self) -> Process:
        """The model at its estimate."""
        return self.result_.process()

    # Searches and bootstraps make many fits whose tables nobody reads.
    @cached_property
    def params_(self) -> pd.Series:
        """The estimates."""
        return by_name(self.result_.reported.values, self.result_.params)

    @cached_property
    def stderr_(self) -> pd.Series:
        """Their standard errors."""
        return by_name(self.result_.reported.stderr, self.result_.params)

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        names, covariance = self.params_.index, self.result_.reported.covariance
        return safe_to_print(pd.DataFrame(covariance, names, names, copy=True))

    def set_params(self, **params: Any) -> Self:
        """Change settings, or their own settings, as in ``repair__memory=2``.

        Parameters
        ----------
        **params
            The new values. An effect or a baseline is replaced by a changed copy, since other
            estimators may share it.

        Returns
        -------
        self
            The model.
        """
        direct, nested = split_params(params)
        current = self.get_params(deep=False) | direct
        for name, changes in nested.items():
            named: Any = get_baseline if name == "baseline" else named_effect
            # An unknown name is left for scikit-learn to refuse.
            direct[name] = name in current and with_params(current[name], changes, named, name)
        return super().set_params(**direct)

    def fit(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Estimate the parameters.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), Histories or None
            Static covariates. Without any, pass the histories here.
        y : Histories, optional
            The event histories, in the order of the rows of `X`.
        sample_weight : array-like of shape (n_systems,), optional
            How many like systems each record stands for: whole numbers from 0. The fit is that
            of the data with each system repeated so often.

        Returns
        -------
        self
            The fitted model.
        """
        forget(self)
        X, histories = repeat_systems(*split_inputs(X, y), sample_weight)
        fleet = training_fleet(self, X, histories)
        if fleet.columns and row_labels(X) is None:
            warn_if_shuffled(fleet.X, histories)
        self.n_features_in_ = len(fleet.columns)
        if fleet.columns and column_names(X) is not None:
            self.feature_names_in_ = np.array(fleet.columns, dtype=object)
        fit_fleet(self, fleet)
        return self

    @classmethod
    def from_params(cls, params: Mapping[str, float], **constructor_args: Any) -> Self:
        """Build a fitted model with known parameters.

        Parameters
        ----------
        params : dict or Series
            A value for every parameter that is not in ``fixed``, by name. ``coef_<column>``
            adds a covariate.
        **constructor_args
            Passed to the constructor.

        Returns
        -------
        model
            It scores, predicts and samples. Its standard errors are 0.

        Examples
        --------
        >>> from reliafit import VirtualAgeCoxModel
        >>> truth = VirtualAgeCoxModel.from_params({"scale": 9, "shape": 2, "repair_rho": 0.5})
        >>> len(truth.sample(n_systems=3, end=50))
        3
        """
        model = cls(**constructor_args)
        assume_params(model, params)
        return model

    def score_samples(self, X: Any, y: Any = None) -> Floats:
        """Return the log-density of each system's failure times.

        It is the same quantity for every model, so models can be compared by it.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_systems,)
            Given the covariates and the PM times, with every constant kept.
        """
        return self.process_.log_likelihood(observed_fleet(self, X, y))

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-density per system. Higher is better.

        Parameters
        ----------
        X, y
            As in `fit`.
        sample_weight : array-like of shape (n_systems,), optional
            Weights of the systems in the mean.

        Returns
        -------
        float
            The mean of `score_samples`.
        """
        return mean_score(self.score_samples(X, y), sample_weight, X, y)

    def residuals(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Return the integrated intensity between failures: unit exponential under the model.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        DataFrame
            ``system``, ``time``, ``residual`` and ``censored``: a row for each failure, and a
            censored one for any time observed after a system's last. A tied failure after the
            first has residual 0.
        """
        fleet = observed_fleet(self, X, y)
        rows = self.process_.residuals(fleet)
        table = pd.DataFrame(rows._replace(system=fleet.histories.ids[rows.system])._asdict())
        return safe_to_print(table.drop(columns="tied"), "system")

    def transform(self, X: Any, *, histories: Any = None) -> Any:
        """Describe each system as it stands at the end of its record, after any event there.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), Histories or None
            Static covariates, or the histories when there are none.
        histories : Histories, optional
            Required when `X` holds covariates.

        Returns
        -------
        ndarray of shape (n_systems, n_features)
            ``n_failures``; ``expected_failures``, the intensity integrated over the record;
            ``martingale_residual``, their difference; ``intensity``; then the model's hidden
            state. Where the intensity is infinite for an instant, as just after a renewal with
            a shape below 1, it is the mean over the next thousandth of the system's age.
        """
        return features(self.process_, observed_fleet(self, X, histories))

    def fit_transform(
        self, X: Any, y: Any = None, *, histories: Any = None, sample_weight: Any = None
    ) -> Any:
        """Fit, then transform the same systems.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.
        histories : Histories, optional
            The histories, in a pipeline whose `y` is the target of a later step.

        Returns
        -------
        ndarray of shape (n_systems, n_features)
            As from `transform`.
        """
        histories = y if histories is None else histories
        # A subclass may define a fit that takes no weights.
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self.fit(X, histories, **weights).transform(X, histories=histories)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            Not used: the features do not depend on them.

        Returns
        -------
        ndarray of str
            The names.
        """
        return np.array(FEATURES + self.process_.state_names, dtype=object)

    def predict(
        self,
        X: Any = None,
        *,
        histories: Any = None,
        horizon: ArrayLike | None = None,
        plan: Plan = None,
        covariates: Any = None,
        n_paths: int = 4096,
        max_events: int = MAX_EVENTS,
    ) -> Floats:
        """Return the expected number of failures of each system over the next `horizon`.

        Closed forms are used where they exist. Otherwise the result is a quasi-Monte Carlo mean,
        which is the same on every call and does not depend on the other systems. If the
        training data had downtime, a system that fails is down for a like time.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), Histories or None
            Static covariates, or the histories when there are none.
        histories : Histories, optional
            Predict from the end of each record. Without histories, systems are new.
        horizon : float or array-like of shape (n_systems,), optional
            By default the constructor's, or else the median length of the training records.
        plan : policy, "continue", or a list of them, optional
            Future PM, from `reliafit.policies`; or each system's PM as in its record. By default
            there is none.
        covariates : DataFrame, optional
            Future paths of time-dependent covariates, as in `sample`. By default, those that
            the histories carry, with the last value holding.
        n_paths : int, default=4096
            Simulated futures per system.
        max_events : int, default=100,000
            As in `sample`.

        Returns
        -------
        ndarray of shape (n_systems,)
            The expected counts; 0 for a retired system.

        Raises
        ------
        SimulationError
            If a simulated future explodes, so that the mean may be infinite.
        """
        past = present_fleet(self, X, histories, covariates)
        policies = future_policies(self, plan, past.histories)
        end = past.histories.end + horizons(self, horizon, past.histories)
        return expected_counts(self.process_, past, policies, end, n_paths, max_events)

    def predict_reliability(
        self,
        X: Any,
        times: ArrayLike,
        *,
        histories: Any = None,
        plan: Plan = None,
        covariates: Any = None,
    ) -> Floats:
        """Return the probability that a system does not fail within each of `times`.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), Histories or None
            Static covariates, or the histories when there are none.
        times : array-like of shape (n_times,)
            Durations from the end of each record, or from new.
        histories, plan, covariates
            As in `predict`.

        Returns
        -------
        ndarray of shape (n_systems, n_times)
            The probabilities; 1 for a retired system.
        """
        past = present_fleet(self, X, histories, covariates)
        return reliability(self.process_, past, future_policies(self, plan, past.histories), times)

    def sample(
        self,
        X: Any = None,
        *,
        n_systems: int | None = None,
        end: ArrayLike | None = None,
        n_failures: ArrayLike | None = None,
        plan: Plan = None,
        covariates: Any = None,
        like: Any = None,
        random_state: Any = None,
        histories: Any = None,
        method: str = "exact",
        step: float | None = None,
        max_events: int = MAX_EVENTS,
        return_latent: bool = False,
    ) -> Any:
        """Simulate event histories.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), optional
            Static covariates. New systems carry them as attributes.
        n_systems : int, optional
            By default as many as `X`, `covariates`, `end` or `n_failures` describe, or else 1.
        end : float or array-like of shape (n_systems,), optional
            Stop at this age.
        n_failures : int or array-like of shape (n_systems,), optional
            Stop at this many new failures; with `end`, at whichever comes first.
        plan : policy or list of policies, optional
            When PM is done, from `reliafit.policies`.
        covariates : DataFrame or callable, optional
            Paths of time-dependent covariates, with the columns ``system`` (left out for one
            shared path), ``time`` and one per covariate; or a function of (n_systems, generator)
            that draws such a table.
        like : Histories, optional
            Copy each system's windows, stopping rule, retirement, PM times and covariate paths,
            whether ages are known, and any rounding or counting. Downtime is drawn from theirs. A
            `plan` takes over after a system's last recorded PM.
        random_state : int, Generator or RandomState, optional
            By default the constructor's.
        histories : Histories, optional
            Continue these records. The result holds their past and the new events. The record of
            a retired system stays as it is.
        method : {"exact", "grid"}, default="exact"
            Invert the integrated intensity, or try for a failure at each node of a time grid.
        step : float, optional
            The step of the grid. By default a thousandth of the present mean time to failure.
        max_events : int, default=100,000
            The most events of one system, beyond those asked for by `n_failures` or `like`.
        return_latent : bool, default=False
            Also return the truth that a log would not show.

        Returns
        -------
        Histories
            The simulated systems.
        latent : Bunch
            Only with `return_latent`. Its table ``systems`` has each system's ``frailty``, if the
            model has one. Its table ``events`` has the ``system``, ``time`` and ``event`` of what
            the model simulated, with any hidden labels: the ``socket`` of a masked failure, or
            the factors ``a`` and ``b`` of a random maintenance.

        Raises
        ------
        SimulationError
            If a system passes `max_events`, or can never reach `n_failures`.
        """
        process = self.process_
        rng = generator(
            getattr(self, "random_state", None) if random_state is None else random_state
        )
        if like is not None and not (end is n_failures is histories is None):
            raise ValueError("like= sets the stopping rules: leave out end, n_failures, histories.")
        if n_systems is None and X is None:
            rules = (np.asarray(rule) for rule in (end, n_failures))
            n_systems = max((len(rule) for rule in rules if rule.ndim), default=None)
        X, start = starting_records(
            X, histories if like is None else like, covariates, rng, n_systems
        )
        if like is None:
            policies, stops = (
                future_policies(self, plan, start),
                stopping_rules(start, end, n_failures),
            )
            start = start if start.end.any() else with_attributes(start, X)
            spec = process.spec(fleet_for(self, X, start), policies, *stops, None, max_events)
            spec = spec.with_downtime(process.downtimes)
        else:
            spec = spec_like(process, fleet_for(self, X, start), plan, max_events)
        spec, latent = replace(spec, step=grid_step(process, method, step)), None
        if return_latent:
            sample, latent = sample_with_latent(process, spec, rng, start)
        else:
            sample = sample_histories(process, spec, rng, start)
        # The covariate paths that the model does not use are kept too.
        sample = sample.replace(paths=start.paths) if start.paths.names else sample
        return (sample, latent) if return_latent else sample

    def confidence_interval(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        n_resamples: int = 999,
        plan: Plan = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Return an interval for each parameter.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        method : str, optional
            ``"wald"``, the default of likelihood fits, works on the log scale for positive
            parameters. ``"robust"`` does the same with sandwich errors, which take only the
            systems to be independent, and need 20 or more of them. ``"profile"`` refits the
            model, and holds up better in small samples and near a bound. ``"bootstrap"`` simulates
            and refits. Bayesian fits default to ``"credible"``, which is whichever of ``"hpd"``
            and ``"equal_tailed"`` the model's paper uses.
        n_resamples, plan, n_jobs, random_state
            For ``"bootstrap"``, which is the parametric one of `reliafit.bootstrap`.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` by parameter, inside its range. One that has no standard
            error gets the whole range as its Wald interval.
        """
        result = self.result_
        normal_quantile(level)
        if method == "bootstrap" and result.training is not None:
            replicator = Replicator.of(self, result.training, plan)
            found = run_bootstrap(replicator, None, n_resamples, random_state, n_jobs, None)
            return found.confidence_interval(level)
        limits = result.intervals(level, method)
        return safe_to_print(pd.DataFrame(limits, self.params_.index, ["lower", "upper"]))

    def summary(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return the estimates with their errors and intervals.

        Parameters
        ----------
        level, method
            As in `confidence_interval`.

        Returns
        -------
        DataFrame
            ``estimate``, ``stderr``, ``lower`` and ``upper`` by parameter. With ``"robust"``, the
            errors are the robust ones too.
        """
        if method == "robust":
            robust = self.result_.robust()
            columns = [
                robust.reported.values,
                robust.reported.stderr,
                robust.intervals(level, "wald"),
            ]
            names = ["estimate", "stderr", "lower", "upper"]
            return safe_to_print(pd.DataFrame(np.column_stack(columns), self.params_.index, names))
        intervals = self.confidence_interval(level, method)
        table = pd.DataFrame({"estimate": self.params_, "stderr": self.stderr_})
        return safe_to_print(table.join(intervals))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a file that `reliafit.load_model` reads in any later release.

        The file holds no code. It does hold the training data, which profile intervals and
        bootstraps need. An existing file is replaced only by a complete new one.

        Parameters
        ----------
        path : str or path
            Where to write; by convention it ends in ``.reliafit``.
        """
        save_model(self, path)

    @property
    def _repr_html_(self) -> Any:
        return partial(fitted_html, self) if self.__sklearn_is_fitted__() else super()._repr_html_

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle: dict[str, str] = super()._repr_mimebundle_(**kwargs)
        return bundle | ({"text/html": fitted_html(self)} if self.__sklearn_is_fitted__() else {})

    def __sklearn_is_fitted__(self) -> bool:
        return "converged_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        # `predict` gives a number for each row, but partial_dependence asks for this tag.
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags(poor_score=True)
        return tags
