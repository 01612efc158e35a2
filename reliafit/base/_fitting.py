"""The half of the contract that gives a model its parameters, and reports on them."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit._warnings import warn
from reliafit.base._covariates import (
    Covariates,
    centred,
    keep_paths,
    observed_rows,
    redundant_columns,
)
from reliafit.base._fleet import Fleet, coef_names
from reliafit.base._hooks import ModelHooks
from reliafit.base._inputs import column_names, covariate_matrix, split_inputs
from reliafit.data import Histories
from reliafit.data._labels import listing
from reliafit.exceptions import DataError, DataWarning, FitWarning
from reliafit.inference.estimate import Estimate
from reliafit.inference.intervals import normal_quantile, profile_interval, wald_interval


@dataclass(frozen=True)
class Training:
    """The problem that was solved, kept for profile intervals. The fleet is not centred."""

    fleet: Fleet
    fixed: Params
    redundant: list[str]


class Fitting(ModelHooks):
    """`fit`, `from_params` and the intervals."""

    _space: list[Parameter]
    _training: Training | None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the parameters.

        Parameters
        ----------
        X : array-like of shape (n_systems, n_covariates), Histories or None
            Static covariates. Without any, pass the histories here.
        y : Histories, optional
            The event histories, in the order of the rows of `X`.

        Returns
        -------
        self
            The fitted model.
        """
        self._forget()
        fleet = self._training_fleet(*split_inputs(X, y))
        histories, columns = fleet.histories, fleet.all_columns
        self._learn_structure(histories)
        n_failures = int(histories.n_failures.sum())
        if n_failures == 0 or not np.any(histories.end > histories.entry):
            raise DataError(
                f"The histories hold no {'failures' if n_failures == 0 else 'operating time'}, so "
                "there is nothing to fit. Check the event and time columns, or observe longer."
            )
        self._check_fleet(fleet)

        rows = observed_rows(fleet) if columns else fleet.X
        self._space = self._parameters(fleet.typical_age()) + _coefficients(columns, rows)
        fixed = _checked(getattr(self, "fixed", None) or {}, self._space, "fixed")
        given = [column for column in columns if f"coef_{column}" in fixed]
        redundant = coef_names(tuple(redundant_columns(rows, columns, skip=given)))
        fixed |= dict.fromkeys(redundant, 0.0)
        self.n_params_ = len(self._space) - len(fixed)
        if n_failures < self.n_params_:
            raise DataError(
                f"Too few failures: {n_failures} cannot determine {self.n_params_} parameters. "
                "Use a simpler model or fewer covariates, or hold some with fixed=."
            )

        centre = {}
        if columns and self._can_centre(fixed):
            centre = dict(zip(columns, rows.mean(axis=0).tolist(), strict=True))
        self._covariates = Covariates(columns, histories.time_covariates, centre)
        self._training = Training(fleet, fixed, redundant)
        self._publish(self._maximize(centred(fleet, centre), self._space, fixed))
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
        params, fixed = dict(params), dict(getattr(model, "fixed", None) or {})
        if clash := [name for name in fixed if params.get(name, fixed[name]) != fixed[name]]:
            raise ValueError(f"params and fixed disagree on {listing(clash)}. Give each once.")
        params |= fixed
        model._assume_structure(list(params))
        columns = tuple(name[5:] for name in params if str(name).startswith("coef_"))
        timed = model._timed_covariates()
        wanted = tuple(dict.fromkeys(columns + (timed or ())))
        model._space = model._parameters(1.0) + _coefficients(wanted, np.zeros((1, len(wanted))))
        values = _checked(params, model._space, "params")
        if missing := [each.name for each in model._space if each.name not in values]:
            raise ValueError(f"params lacks {listing(missing)}. Give a value for each.")
        model._covariates, model._training = Covariates(columns, timed), None
        model.n_params_ = len(values) - len(fixed)
        ordered = {each.name: values[each.name] for each in model._space}
        model._publish(Estimate(ordered, np.zeros((len(values),) * 2), math.nan, n_iter=0))
        return model

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        names = self.params_.index
        return pd.DataFrame(self._user_covariance, index=names, columns=names, copy=True)

    def confidence_interval(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return an interval for each parameter.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        method : {"wald", "profile"}, optional
            Wald intervals, the default, are taken on the log scale for positive parameters.
            Profile likelihood intervals refit the model, and hold up better in small samples
            and near a bound.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` by parameter, inside its range. One that has no standard
            error gets the whole range as its Wald interval.
        """
        check_is_fitted(self)
        z = normal_quantile(level)
        if method not in (None, "wald", "profile"):
            raise ValueError(f"method is {method!r}; choose 'wald' or 'profile'.")
        limits = []
        for each, value, stderr in zip(self._space, self.params_, self.stderr_, strict=True):
            if method == "profile" and self._training and each.name not in self._training.fixed:
                limits.append(profile_interval(each, value, stderr, z, self._profile(each.name)))
            else:
                limits.append(wald_interval(each, value, stderr, z))
        return pd.DataFrame(limits, index=self.params_.index, columns=["lower", "upper"])

    def summary(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return the estimates with their errors and intervals.

        Parameters
        ----------
        level, method
            As in `confidence_interval`.

        Returns
        -------
        DataFrame
            ``estimate``, ``stderr``, ``lower`` and ``upper`` by parameter.
        """
        intervals = self.confidence_interval(level, method)
        return pd.DataFrame({"estimate": self.params_, "stderr": self.stderr_}).join(intervals)

    def _forget(self) -> None:
        """Drop an earlier fit, so that a failed one does not leave half of each."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)

    def _training_fleet(self, X: Any, histories: Histories) -> Fleet:
        values, columns = (np.empty((len(histories), 0)), ()) if X is None else covariate_matrix(X)
        self.n_features_in_ = len(columns)
        if columns and column_names(X) is not None:
            self.feature_names_in_ = np.array(columns, dtype=object)
        timed = self._timed_covariates()
        if timed is None:
            timed = histories.time_covariates
        elif histories.time_covariates and not hasattr(self, "time_covariates"):
            warn(
                f"{type(self).__name__} does not use the time-dependent covariates "
                f"{listing(histories.time_covariates)}. VirtualAgeCoxModel does.",
                DataWarning,
            )
        if both := [name for name in columns if name in timed]:
            raise DataError(
                f"{listing(both)} is both a column of X and a time-dependent covariate. Rename one."
            )
        return Fleet(keep_paths(histories, timed), np.array(values), columns)

    def _can_centre(self, fixed: Params) -> bool:
        names = self._level_names()
        return bool(names) and not any(name in fixed for name in names)

    def _uncentred(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return the user's parameters for those of the hooks, which may be arrays of draws."""
        centre = self._covariates.centre
        if not centre:
            return dict(params)
        shift = sum(params[f"coef_{column}"] * value for column, value in centre.items())
        with np.errstate(all="ignore"):  # `_doubts` reports an overflow
            return self._multiplied(params, -shift)

    def _user_estimates(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Return the values and the covariance for covariates that are not centred."""
        values = np.array(list(estimate.params.values()))
        if not self._covariates.centre:
            return values, estimate.covariance
        # A complex step gives the Jacobian to full precision.
        steps = 1e-40 * np.where(values == 0.0, 1.0, np.abs(values))
        nudged = dict(zip(estimate.params, values[:, None] + 1j * np.diag(steps), strict=True))
        with np.errstate(all="ignore"):
            jacobian = np.imag(list(self._uncentred(nudged).values())) / steps
            covariance = jacobian @ estimate.covariance @ jacobian.T
        kept = [name not in self._level_names() for name in estimate.params]
        covariance[np.ix_(kept, kept)] = estimate.covariance[np.ix_(kept, kept)]
        return np.array(list(self._uncentred(estimate.params).values())), covariance

    def _publish(self, estimate: Estimate) -> None:
        training = self._training
        if training is not None:  # held values come back exactly as they were given
            estimate = replace(estimate, params={**estimate.params, **training.fixed})
        self._params, self._covariance = estimate.params, estimate.covariance
        names = _index(tuple(estimate.params)).view()
        values, covariance = self._user_estimates(estimate)
        stderr = np.sqrt(np.abs(covariance.diagonal()))
        unknown = estimate.undetermined + (training.redundant if training else [])
        stderr[[name in unknown for name in estimate.params]] = math.nan
        self.params_ = pd.Series(values, index=names, copy=False)
        self.stderr_ = pd.Series(stderr, index=names, copy=False)
        self._user_covariance = covariance
        self.coef_ = np.array([self._params[name] for name in coef_names(self._covariates.names)])
        self.log_likelihood_ = float(estimate.log_likelihood)
        self.aic_ = 2.0 * (self.n_params_ - self.log_likelihood_)
        self.bic_ = self.horizon_ = math.nan
        # A bound of the search that is not one of the parameter means there is no maximum.
        self.converged_ = bool(estimate.converged) and all(
            estimate.params[each.name] in (each.lower, each.upper)
            for each in self._space
            if each.name in estimate.on_bound
        )
        self.n_iter_ = int(estimate.n_iter)
        self.warnings_: list[str] = []
        for name, value in estimate.attributes.items():
            setattr(self, name, value)
        if training is None:
            return
        histories = training.fleet.histories
        self.bic_ = self.aic_ + self.n_params_ * (math.log(histories.n_failures.sum()) - 2.0)
        self.horizon_ = _median(histories.end - histories.entry)
        if not self.converged_:
            self._doubt(
                f"{type(self).__name__} did not converge, so its estimates may be far off. Use a "
                "simpler model, or hold a parameter with fixed=.",
                ConvergenceWarning,
            )
        for doubt in [*self._doubts(estimate, training, values), *estimate.doubts]:
            self._doubt(doubt, FitWarning)

    def _doubt(self, message: str, category: type[Warning]) -> None:
        self.warnings_.append(message)
        warn(message, category)

    def _doubts(self, estimate: Estimate, training: Training, values: Floats) -> list[str]:
        doubts = []
        if training.redundant:
            doubts.append(
                f"The covariates {listing(name[5:] for name in training.redundant)} are constant, "
                "or collinear with earlier ones, so their coefficients are held at 0. Leave them "
                "out to silence this."
            )
        if estimate.on_bound:
            at = ", ".join(f"{name} = {self.params_[name]:.4g}" for name in estimate.on_bound)
            doubts.append(
                f"The estimate lies on a bound ({at}). It has no standard error there, and the "
                "others take it as known; use confidence_interval(method='profile')."
            )
        errors = np.sqrt(np.abs(estimate.covariance.diagonal()))
        vague = [
            each.name
            for each, error in zip(self._space, errors, strict=True)
            if each.name not in estimate.on_bound
            and (each.name in estimate.undetermined or _is_vague(each, self._params, error))
        ]
        if vague:
            doubts.append(
                f"{listing(vague)}: not identified by these data, so the estimate means little. "
                "Use a simpler model, or hold it with fixed=."
            )
        if self._covariates.centre and not all(
            1e-150 < value < 1e150
            for each, value in zip(self._space, values, strict=True)
            if each.name in self._level_names()
        ):
            doubts.append(
                f"{listing(self._level_names())} refers to covariates of 0, so far from the data "
                "that it overflows. Scores and predictions are right; centre the covariates to "
                "get a readable value."
            )
        return doubts

    def _profile(self, name: str) -> Any:
        """Return the fall of the log-likelihood as a function of one held parameter."""
        training = self._training
        assert training is not None
        centre = {} if name in self._level_names() else self._covariates.centre
        fleet = centred(training.fleet, centre)

        def drop(value: float) -> float:
            fixed = {**training.fixed, name: value}
            try:
                return (
                    self.log_likelihood_ - self._maximize(fleet, self._space, fixed).log_likelihood
                )
            except DataError:  # no parameters give the data a positive density
                return math.inf

        return drop


@functools.lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names), dtype=object)


def _median(values: Floats) -> float:
    """Do as numpy.median, whose overhead would be a twentieth of a small fit."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2.0


def _coefficients(columns: tuple[str, ...], rows: Floats) -> list[Parameter]:
    spreads = rows.std(axis=0) if columns else ()
    return [
        Parameter(name, lower=-math.inf, start=0.0, unit=1.0 / (float(spread) or 1.0))
        for name, spread in zip(coef_names(columns), spreads, strict=True)
    ]


def _checked(values: Mapping[str, float], space: list[Parameter], argument: str) -> Params:
    known = {each.name: each for each in space}
    values = dict(values)
    if unknown := [name for name in values if name not in known]:
        raise ValueError(
            f"{argument} names {listing(unknown)}, which this model does not have. "
            f"Its parameters are {listing(known, limit=50)}."
        )
    return {name: known[name].check(value) for name, value in values.items()}


def _is_vague(parameter: Parameter, params: Params, stderr: float) -> bool:
    """Tell whether a standard error is so large that the estimate says next to nothing."""
    if parameter.positive:
        return stderr > 5.0 * params[parameter.name]
    return stderr > min(0.5 * (parameter.upper - parameter.lower), 20.0 * parameter.unit)
