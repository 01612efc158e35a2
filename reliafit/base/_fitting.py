"""The part of the contract that gives a model its parameters."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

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
from reliafit.base._inputs import column_names, covariate_matrix, split_inputs
from reliafit.base._results import Results, Training
from reliafit.data import Histories
from reliafit.data._labels import listing
from reliafit.exceptions import DataError, DataWarning
from reliafit.inference.estimate import Estimate


class Fitting(Results):
    """`fit` and `from_params`."""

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
        self._check_settings()
        self._original = None
        return self._fit_fleet(self._training_fleet(*split_inputs(X, y)))

    def _fit_fleet(self, fleet: Fleet) -> Self:
        histories, columns = fleet.histories, fleet.all_columns
        self._learn_structure(histories)
        n_failures = int(histories.n_failures.sum())
        if n_failures == 0 or not np.any(histories.end > histories.entry):
            raise DataError(
                f"The histories hold no {'failures' if n_failures == 0 else 'operating time'}, so "
                "there is nothing to fit. Check the event and time columns, or observe longer."
            )
        self._check_fleet(fleet)

        rows = self._set_space_for(fleet)
        fixed = _checked(getattr(self, "fixed", None) or {}, self._space, "fixed")
        given = [column for column in columns if f"coef_{column}" in fixed]
        redundant = coef_names(tuple(redundant_columns(rows, columns, skip=given)))
        fixed |= dict.fromkeys(redundant, 0.0)
        self.n_params_ = len(self._space) - len(fixed)
        if n_failures < self.n_params_:
            raise DataError(
                f"Too few failures: {n_failures} cannot determine {self.n_params_} parameters "
                f"(n_samples={len(fleet)}). Use a simpler model or fewer covariates, or hold some "
                "with fixed=."
            )

        centre = {}
        if columns and self._can_centre(fixed):
            centre = dict(zip(columns, rows.mean(axis=0).tolist(), strict=True))
        self._covariates = Covariates(columns, histories.time_covariates, centre)
        self._training = Training(fleet, fixed, redundant)
        self._publish(self._estimate(centred(fleet, centre), self._space, fixed))
        self._original = None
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
        model._check_settings()
        params, fixed = dict(params), dict(getattr(model, "fixed", None) or {})
        if clash := [name for name in fixed if params.get(name, fixed[name]) != fixed[name]]:
            raise ValueError(f"params and fixed disagree on {listing(clash)}. Give each once.")
        params |= fixed
        model._assume_structure(list(params))
        columns = tuple(name[5:] for name in params if str(name).startswith("coef_"))
        timed = model._timed_covariates()
        wanted = tuple(dict.fromkeys(columns + (timed or ())))
        model._set_space(1.0, wanted, np.zeros((1, len(wanted))))
        values = _checked(params, model._space, "params")
        if missing := [each.name for each in model._space if each.name not in values]:
            raise ValueError(f"params lacks {listing(missing)}. Give a value for each.")
        model._covariates, model._training = Covariates(columns, timed), None
        model.n_params_ = len(values) - len(fixed)
        ordered = {each.name: values[each.name] for each in model._space}
        model._publish(Estimate(ordered, np.zeros((len(values),) * 2), math.nan, n_iter=0))
        return model

    def _set_space(self, unit: float, columns: tuple[str, ...], rows: Floats) -> None:
        self._space = self._parameters(unit) + _coefficients(columns, rows)

    def _set_space_for(self, fleet: Fleet) -> Floats:
        """List the parameters for training data, and return its rows of covariates."""
        rows = observed_rows(fleet) if fleet.all_columns else fleet.X
        self._set_space(fleet.typical_age(), fleet.all_columns, rows)
        return rows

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
